"""A beam's limits as convex programmes, and the order in which they are tried."""

import math
from typing import Protocol

import numpy as np

from beamctl.synthesis._beam.mask import Bound
from beamctl.synthesis._beam.result import LowerBound
from beamctl.synthesis._core.numeric import from_db, to_db
from beamctl.synthesis.methods._common.problem import Design, Problem

from ._first_order import FirstOrder
from ._statement import MARGIN_DB, Outcome, Programme
from ._working_set import WorkingSet

# The values of these constants are empirical. Each comment says what its constant trades.

# An open-ended wide null is held 20 dB under the rounding error, which would hide any more depth,
# and no deeper than −100 dB. Depth costs gain.
_WIDE_NULL_UNDER_ROUNDING = 10
_DEEPEST_WIDE_NULL = from_db(-100.0)
# With no stated limit on loss, the most gain that such a null may cost: 10 dB, as ‖w‖.
_MAX_NORM_FOR_WIDE_NULL = from_db(10)
# Where nulls and sidelobes must be lowered together, the sidelobes stay this far above the nulls.
_SIDELOBES_OVER_NULLS = from_db(40)
# Leaving room for rounding lowers a limit to no less than this share of its amplitude: by 20 dB at
# a point, where depth is cheap, and by 4.4 dB over a zone, where it costs gain.
_LEAST_POINT_SHARE = 0.1
_LEAST_ZONE_SHARE = 0.6
# Newton's steps take a time that grows as N³, and are the quicker up to about 200 channels. Up to
# the first size they are kept for their exactness. Up to the second they are kept where first-order
# steps do badly: on a cut, and for a level that is lowered with no limit on loss.
_MOST_NEWTON_CHANNELS = 256
_MOST_NEWTON_CHANNELS_IF_HARD = 512


class Settings(Protocol):
    """The method's options, which its package describes."""

    @property
    def tolerance_db(self) -> float: ...

    @property
    def robustness(self) -> float: ...


def optimum(problem: Problem, options: Settings) -> Design:
    """Return the best weights with `problem.look @ w == 1`, and what is proved of them."""
    bounds = [b for b in (*problem.bounds, *problem.derived_rows) if b.kind != "reference"]
    stated = {b: from_db(b.level_db) for b in bounds if b.level_db is not None}
    open_nulls = [b for b in bounds if b.level_db is None and b.is_null]
    open_zones = [b for b in bounds if b.level_db is None and not b.is_null]
    if any(bound.is_point and bound.kind == "null" for bound in problem.bounds):
        _ = problem.null_rows  # This refuses a null that the array cannot tell from the beam.

    for programme in _programmes(problem, stated, open_nulls, open_zones):
        outcome = _solve(problem, programme, options.tolerance_db, options.robustness)
        if _is_acceptable(problem, programme, outcome, stated):
            break
    else:
        if stated:
            return _nearest(problem, stated, options)
    # The floor is a sidelobe level only if the sidelobes were all that was lowered or held.
    if open_zones and outcome.floor > 0 and not open_nulls and not stated:
        return Design(outcome.weights, bound=LowerBound(sidelobe_db=to_db(outcome.floor)))
    return Design(outcome.weights)


def _solve(
    problem: Problem, programme: Programme, tolerance_db: float, robustness: float
) -> Outcome:
    """Solve a programme by the method that suits the array's size."""
    solver = WorkingSet if _suits_newton(problem, programme) else FirstOrder
    return solver(problem, programme, tolerance_db, robustness).solve()


def _suits_newton(problem: Problem, programme: Programme) -> bool:
    limits_loss = min(problem.max_norm, problem.max_magnitude) < math.inf
    is_hard = problem.model.domain.is_cut or (bool(programme.goals) and not limits_loss)
    return problem.channels <= (_MOST_NEWTON_CHANNELS_IF_HARD if is_hard else _MOST_NEWTON_CHANNELS)


def _programmes(
    problem: Problem, stated: dict[Bound, float], open_nulls: list[Bound], open_zones: list[Bound]
) -> list[Programme]:
    """Return the programmes to try in turn, from the one that gives the nulls the most."""
    # Rounding leaves an error of about this amplitude in every direction.
    rounding = math.sqrt(problem.error_variance * np.sum(np.abs(problem.look) ** 4))
    tightened = {}
    for bound, limit in stated.items():
        least_share = _LEAST_POINT_SHARE if bound.is_point else _LEAST_ZONE_SHARE
        room = problem.allowance * rounding
        if bound.is_point and problem.beam.quantisation == "search" and problem.allowance < 1:
            room = 0.0  # The search mends a point at no cost, and depth may cost gain or pointing.
        with_room = max(limit - room, limit * least_share)
        tightened[bound] = with_room * from_db(-MARGIN_DB)
    depth = max(rounding / _WIDE_NULL_UNDER_ROUNDING, _DEEPEST_WIDE_NULL)
    wide_nulls = {bound: depth for bound in open_nulls if not bound.is_point}
    point_nulls = [bound for bound in open_nulls if bound.is_point]

    programmes = []
    # An exact null takes a degree of freedom for each frequency and polarisation.
    equalities = len(point_nulls) * (1 + len(problem.others)) * problem.model.components
    if equalities < problem.channels:
        goals = dict.fromkeys(open_zones, 1.0)
        programmes.append(Programme(tightened | wide_nulls, goals, point_nulls))
        if open_nulls and stated:
            # Keep the nulls, and give the stated limits whatever room they leave.
            programmes.append(Programme(wide_nulls, stated, point_nulls))
    if open_nulls:
        # Keep the stated limits, and make the nulls only as deep as they can be.
        goals = dict.fromkeys(open_nulls, 1.0) | dict.fromkeys(open_zones, _SIDELOBES_OVER_NULLS)
        programmes.append(Programme(tightened, goals, []))
    return programmes


def _is_acceptable(
    problem: Problem, programme: Programme, outcome: Outcome, stated: dict[Bound, float]
) -> bool:
    """Return whether an outcome serves the beam, so that no further programme need be tried."""
    if not outcome.feasible:
        return False
    # A wide null has no bottom, so with no limit on loss it must not be bought at any price.
    holds_wide_null = any(bound.level_db is None for bound in programme.limits)
    too_lossy = np.linalg.norm(outcome.weights) > _MAX_NORM_FOR_WIDE_NULL
    if holds_wide_null and problem.max_norm == math.inf and too_lossy:
        return False
    if stated and programme.goals == stated:  # They were only lowered, so they may not hold.
        return _meets(problem, outcome)
    return True


def _nearest(problem: Problem, stated: dict[Bound, float], options: Settings) -> Design:
    """With no room to spare, get as far below the stated limits, or as near them, as can be."""
    programme = Programme(limits={}, goals=stated, exact_nulls=[])
    outcome = _solve(problem, programme, options.tolerance_db, options.robustness)
    floor = outcome.floor
    if not floor and not _suits_newton(problem, programme):
        return Design(outcome.weights, bound=LowerBound())  # There is no room, and no proof either.
    if floor <= 1 and not _meets(problem, outcome) and not problem.expired():
        # The limits are missed, but not proved out of reach: the ridge may be the cause. Without
        # it the bound is tighter, though the weights are of use only if nothing rounds them.
        trusting = _solve(problem, programme, options.tolerance_db, robustness=0.0)
        floor = max(floor, trusting.floor)
        if not problem.error_variance and _meets(problem, trusting):
            outcome = trusting
    return Design(outcome.weights, bound=LowerBound(shortfall_db=to_db(floor)))


def _meets(problem: Problem, outcome: Outcome) -> bool:
    """Return whether the checker passes the weights at every frequency."""
    return not problem.check_band(outcome.weights).unmet
