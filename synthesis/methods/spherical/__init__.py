"""Seehausen's synthesis for elements on a sphere.

Expand the target in spherical harmonics, divide each degree by the array's modal gain, and sample
the result at the elements. G. Seehausen, "Pattern Synthesis of Spherical Arrays".
"""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from beamctl.synthesis._aim.aim import THE_BEAMS_LIMITS, Aim
from beamctl.synthesis._checker.verdict import Verdict
from beamctl.synthesis._core.directions import Spec
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import Complexes
from beamctl.synthesis.methods._common.best_so_far import Best
from beamctl.synthesis.methods._common.paper_form import Form, as_published
from beamctl.synthesis.methods._common.problem import Design, Problem, UnsuitableError
from beamctl.synthesis.methods._common.target_pattern import target_amplitude

from ._layout import find_sphere
from ._refine import refine
from ._series import Series, element_degree

_MAX_DEGREE = 100
_EXTRA_DEGREES = 2  # The modal gains fade over a few degrees past ka; the loading drops the rest.
# Tried in turn. A heavier loading keeps more gain, and a lighter one follows the target better.
_LOADINGS_DB = (-3.0, -15.0, -30.0)
_NO_LOADING_DB = -200.0
_Coefficient = Annotated[float, Meta(ge=-1e6, le=1e6)]


class Options(Spec, frozen=True, kw_only=True):
    """The settings of `spherical`.

    Attributes
    ----------
    degree
        The paper's N, where the series stops. By default a little over ka.
    legendre
        A target about the beam's direction, Σ Aₙ Pₙ(cos γ), in place of the one made from the beam.
    loading_db
        A degree whose modal gain is this far under the strongest is reached only by half.
        By default a few loadings are tried, the heaviest first.
    refine
        Adjust the target until the beam's limits hold. False gives the paper's single step.
    form
        `paper` is that single step, with a plain division by each modal gain, and N = ka − P.

    Notes
    -----
    It refuses elements that are more than 3 % of the radius off a sphere (15 % for fitted phase
    centres) or lie near a plane, patterns that do not cover the whole sphere or lack a common
    phase, and problems of over 1 GiB.

    It warns when the sampling condition fails. On Gauss-Legendre rings that is the paper's K > N +
    P and L > 2(N + P); elsewhere, a spacing over 180°/(N + P). P is the element pattern's degree.
    """

    degree: Annotated[int, Meta(ge=1, le=_MAX_DEGREE)] | None = None
    legendre: Annotated[tuple[_Coefficient, ...], Meta(max_length=_MAX_DEGREE + 1)] | None = None
    loading_db: Annotated[float, Meta(ge=-200, le=0)] | None = None
    refine: bool = True
    form: Form = "extended"

    def __post_init__(self) -> None:
        if self.legendre is not None and not any(self.legendre):
            raise BadInputError("legendre needs a coefficient that is not zero")


def synthesise(problem: Problem, options: Options) -> Design:
    """Return the weights, with a warning if the elements sample the sphere too sparsely.

    Parameters
    ----------
    problem
        The beam, on the N working channels of the array.
    options
        Where the series stops, its target, and its loading.

    Returns
    -------
    Design
        Complex weights, (N,), at any scale.

    Raises
    ------
    UnsuitableError
        If the elements are not on a sphere, the patterns lack part of the sphere or their true
        phase, or the degree is too high for them or for memory.
    """
    sphere = find_sphere(problem)
    model = problem.model
    beam = problem.beam
    if not model.domain.is_sphere:
        raise UnsuitableError(
            "the method spherical needs patterns over the whole sphere, "
            f"but these cover {model.domain}; use auto"
        )
    if options.form == "paper":
        published = {
            "loading_db": _NO_LOADING_DB,
            "degree": max(int(sphere.ka + 1e-6) - element_degree(problem, sphere), 1),
        }
        options = as_published(problem, options, {"refine": False}, published)
    degree = options.degree or math.ceil(sphere.ka - 1e-6) + _EXTRA_DEGREES
    most = int(90 / model.step_deg)  # Four samples to a period of the highest harmonic.
    if degree > most:
        if options.degree:
            raise UnsuitableError(
                f"degree {degree} is beyond this sphere, whose ka is {sphere.ka:.3g}; "
                f"use at most {most}"
            )
        degree = most
    series = Series(problem, sphere, degree)
    if options.degree:
        sampled_degree = degree + element_degree(problem, sphere)
    else:  # By default the paper's N is ka − P, so its condition on N + P falls on ka.
        sampled_degree = int(sphere.ka + 1e-6)
    target = _target(problem, series, options)
    best = Best(problem)
    limited = min(problem.max_norm, problem.max_magnitude) < math.inf
    for loading_db in _loadings_db(options):
        if options.refine and (beam.shapes_pattern or limited):
            refine(problem, series.to_weights(loading_db), target, best)
        else:
            best.offer(series.to_weights(loading_db) @ target)
        if problem.expired() or (best.verdict and _is_settled(best.verdict)):
            break
    # A target that the user gave says more than the beam's limits do.
    aim = Aim() if options.legendre or not options.refine else THE_BEAMS_LIMITS
    return best.design(*sphere.sampling_warnings(sampled_degree), aim=aim)


def _loadings_db(options: Options) -> tuple[float, ...]:
    """Return the loadings to try, the heaviest first."""
    if options.loading_db is not None:
        return (options.loading_db,)
    if options.legendre:  # A target that the user gave is to be reproduced.
        return _LOADINGS_DB[-1:]
    return _LOADINGS_DB


def _is_settled(verdict: Verdict) -> bool:
    """Return whether every limit holds, with no open-ended sidelobes left to lower."""
    bounds = [finding.bound for finding in verdict.findings]
    return not verdict.unmet and all(b.level_db is not None or b.kind == "null" for b in bounds)


def _target(problem: Problem, series: Series, options: Options) -> Complexes:
    """Return the coefficients, (K,), of the options' target, or else of the beam's own."""
    directions = problem.model.lattice.directions
    beam = problem.beam
    if options.legendre:
        cosines = directions.vectors @ beam.direction.unit_vector()
        return series.of_pattern(np.polynomial.legendre.legval(cosines, options.legendre))
    if beam.is_shaped or beam.sidelobes:
        amplitude = target_amplitude(problem, directions)
        if amplitude.any():  # A lobe may be too narrow to show on the lattice.
            return series.of_pattern(amplitude)
    return series.of_impulse()
