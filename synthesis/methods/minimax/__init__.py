"""`minimax`: the lowest sidelobes, or the most gain under the stated limits.

For a pencil beam that is a convex problem. It is solved on a working set of directions, to which
the checker's worst points are added round by round, so the result holds between grid points.

`_programmes` turns a beam into convex programmes, and `_statement` gives the terms of one. On a
small array `_working_set` chooses its directions, and `_interior_point` solves it by Newton's
method. On a large one `_first_order` does the same by `_multipliers`, with only products of the
array's operator. `_difference` makes a difference beam out of a few such problems.
"""

from typing import Annotated

from msgspec import Meta

from beamctl.synthesis._aim.aim import THE_BEAMS_LIMITS
from beamctl.synthesis._core.directions import Spec
from beamctl.synthesis.methods._common.problem import Design, Problem, UnsuitableError

from ._difference import best_difference
from ._programmes import optimum

DIFFERENCE = True
LEAVES_ROOM = True


class Options(Spec, frozen=True, kw_only=True):
    """Settings of `minimax`.

    Attributes
    ----------
    tolerance_db
        The iteration stops once its cost is within this many dB of the optimum: as proved, or on a
        large array as estimated.
    robustness
        How many times over the error power of the calibration and the parts counts against an
        open-ended level. 0 trusts them fully.

    Notes
    -----
    It refuses lower bounds, flat tops and further beams, which are not convex.

    - `bound.sidelobe_db` is given when open-ended sidelobes are the only limit on the pattern, and
      `bound.shortfall_db` when there is no room to spare. They are tight with `quantise: none` on
      clean patterns. A difference beam, or a limit on pointing or axial ratio, gets neither.
    - An open-ended wide null goes 20 dB below the rounding error (−100 dB unquantised), unless that
      would cost over 10 dB of gain.
    - A difference beam's lobes are held equal. If only unequal ones meet the limits, they may
      differ by up to 3 dB, with a warning. Over a band its null squints, so an open-ended one is
      exact at the main frequency alone.
    - In first-order steps, the mean weight stays 12.5 dB above the attenuators' floor, or within 12
      dB of the largest weight for parts of little range.
    """

    tolerance_db: Annotated[float, Meta(ge=0.005, le=3)] = 0.1
    robustness: Annotated[float, Meta(ge=0, le=1e4)] = 4.0


def synthesise(problem: Problem, options: Options) -> Design:
    """Serve the stated limits, then open-ended nulls, then open-ended sidelobes, then gain.

    Parameters
    ----------
    problem
        The beam, on the N working channels of the array.
    options
        The tolerance, and how far to distrust the patterns and the parts.

    Returns
    -------
    Design
        Complex weights, (N,). It has a lower bound, in dB, on the sidelobe level if only that was
        to be lowered, or on the shortfall if the stated limits left no room. On a large array
        either needs a limit on loss.

    Raises
    ------
    UnsuitableError
        If the beam has a lower bound on its level, or the array has no width for its difference.
    BadInputError
        If the array cannot tell a null's direction from the beam's.
    """
    beam = problem.beam
    if beam.flat_top or any(bound.sign < 0 for bound in problem.bounds):
        raise UnsuitableError(
            "minimax serves pencil beams and difference beams, and a lower bound on the level is "
            "not convex; use alternating"
        )
    design = best_difference(problem, options) if beam.difference else optimum(problem, options)
    design.aim = THE_BEAMS_LIMITS
    # These limits are held by conditions that are enough but not needed, so nothing is proved.
    if problem.derived_rows or beam.max_axial_ratio_db is not None:
        design.bound = None
    return design
