"""Synthesis methods, each a module of this package that bears its name.

An outside package adds one with an entry point in the group `beamctl.methods`.
"""

from pkgutil import iter_modules
from typing import Any, Protocol

import msgspec
import numpy as np

from beamctl.synthesis._beam.mask import bounds_of
from beamctl.synthesis._beam.spec import Beam
from beamctl.synthesis._checker.verdict import Verdict
from beamctl.synthesis._core.errors import BadInputError, BeamctlError
from beamctl.synthesis._core.input_errors import in_plain_words
from beamctl.synthesis._core.plugins import PlugIns, has_attributes

from ._common.problem import Design, Problem, Samples, UnsuitableError

__all__ = ["Design", "Method", "Problem", "Samples", "UnsuitableError", "Verdict", "method_names"]

_BUILT_IN = [module.name for module in iter_modules(__path__) if module.name[0] != "_"]


class Method(Protocol):
    """What a method's module holds.

    It may also set `DIFFERENCE`, if it makes difference beams, and `LEAVES_ROOM`, if it heeds
    `Problem.allowance` and so is worth running again when rounding breaks a limit.

    Attributes
    ----------
    Options
        The method's settings. A beam's `options` are checked against this class and converted to
        it.
    """

    Options: type[msgspec.Struct]

    def synthesise(self, problem: Problem, options: Any) -> Design:
        """Find weights for a beam.

        Parameters
        ----------
        problem
            The beam, on the N working channels of the array.
        options
            An instance of `Options`.

        Returns
        -------
        Design
            Complex weights, (N,), at any scale. The caller rounds them and checks them.

        Raises
        ------
        UnsuitableError
            With the reason, if the method cannot serve this array or this beam.
        """


_METHODS: PlugIns[Method] = PlugIns(
    kind="method",
    built_in={name: f"{__name__}.{name}" for name in _BUILT_IN},
    group="beamctl.methods",
    accepts=has_attributes("Options", "synthesise"),
    expected="a module or object with `Options` and `synthesise`",
)


def method_names() -> list[str]:
    """Return the name of every installed method.

    Returns
    -------
    list of str
        In alphabetical order, built-in and outside ones alike. Each may be a beam's `method`.
    """
    return _METHODS.names()


def find_method(name: str) -> Method:
    """Return the method of that name."""
    if name in _BUILT_IN or name in method_names():
        return _METHODS.find(name)
    raise BadInputError(f"there is no method {name!r}; use auto, {', '.join(method_names())}")


def candidates(beam: Beam) -> list[str]:
    """Return the beam's method, or those that `auto` tries until one serves the beam."""
    if beam.method != "auto":
        return [beam.method]
    if beam.difference:
        return _difference_candidates(beam)
    if beam.is_shaped:
        return ["alternating", "wtls"]
    limited = beam.max_gain_loss_db is not None or beam.max_eirp_loss_db is not None
    if beam.shapes_pattern or limited:
        return ["minimax"] if beam.options else ["minimax", "alternating"]
    return ["steer"]


def _difference_candidates(beam: Beam) -> list[str]:
    """Return a taper first, unless the beam wants levels as low as possible or has options."""
    names = ["bayliss", "minimax", "lcmv"]
    if beam.options:
        known = {name: find_method(name).Options.__struct_fields__ for name in names}
        return [name for name in names if set(beam.options) <= set(known[name])] or names
    bounds = bounds_of(beam)
    if any(bound.level_db is None and not bound.is_null for bound in bounds):
        return names[1:]
    return names


def load_methods() -> None:
    """Import the built-in methods and list the others, so that no request waits for a disk."""
    for name in _BUILT_IN:
        find_method(name)
    method_names()


def method_options(name: str, beam: Beam) -> msgspec.Struct:
    """Return the beam's options, checked against the method."""
    kind = find_method(name).Options
    try:
        return msgspec.convert(beam.options, kind)
    except msgspec.ValidationError as error:
        fault = in_plain_words(error, kind)
        raise BadInputError(f"bad options for the method {name}: {fault}") from None


def run_method(name: str, problem: Problem) -> Design:
    """Run a method with the beam's options; raise `UnsuitableError` if it cannot serve the beam."""
    method = find_method(name)
    if problem.beam.difference and not getattr(method, "DIFFERENCE", False):
        raise UnsuitableError(f"the method {name} makes no difference beams; use auto")
    design = method.synthesise(problem, method_options(name, problem.beam))
    if not (np.isfinite(design.weights).all() and design.weights.any()):
        raise BeamctlError(f"the method {name} found no usable weights; try another")
    return design
