"""From the iterations' rough answers to the best weights near them.

Stated limits come first, with a margin for rounding; then open-ended limits; then gain.
"""

import numpy as np

from beamctl.synthesis._aim.aim import THE_BEAMS_LIMITS
from beamctl.synthesis._checker.verdict import Verdict
from beamctl.synthesis._core.numeric import Complexes
from beamctl.synthesis.methods._common.best_so_far import Best
from beamctl.synthesis.methods._common.problem import Design

from .newton import SLACK
from .penalty import Aim, Limits
from .projections import Bounds
from .starts import starts as fresh_starts

# The values of these constants are empirical. Each comment says what its constant trades.

# The penalty parameter μ, for each channel: to compare starts, then to finish one while the checker
# adds points. A smaller μ holds the limits more closely, but converges only from nearby.
_ROUGH_MU = (0.1, 0.01)
_FINE_MU = (0.01, 0.003, 0.001, 0.001, 0.0003, 0.0003, 0.0003)
# Decibels of level that a decibel of gain is worth: at first, where a limit is at stake, and at
# most, however much rounding error long weights bring.
_LOSS_WEIGHT = 0.1
_LEAST_LOSS_WEIGHT = 0.003
_MOST_LOSS_WEIGHT = 0.4
# The shares of their margins that the stated limits keep while goals are pressed again. Less
# leaves the goals more, but protects the limits less from rounding.
_MARGIN_SHARES = (0.5, 0.1)
_SETTLED_DB = 0.05  # A round that moves no level by more than this is the last.
_HOPELESS_DB = 3.0  # A shortfall that is not worth giving up nearly all the gain for.
_WORTH_EASING_DB = 1  # Open-ended nulls are given up only for this much less shortfall.
_WORK = 8e6  # Samples by channels by starts that the polish takes on.


def polish(bounds: Bounds, candidates: Complexes) -> Design:
    """Return the best weights to be reached from the candidates, (N, S)."""
    problem = bounds.problem
    count = int(np.clip(_WORK / bounds.samples.rows.size, 2, 8))
    order = np.argsort(bounds.distance(candidates), kind="stable")
    # Half are the closest to the bounds; the rest are the most efficient of the others.
    rest = order[count // 2 :]
    rest = rest[np.argsort(np.abs(candidates[:, rest]).max(axis=0), kind="stable")]
    chosen = list(candidates.T[np.r_[order[: count // 2], rest][:count]].astype(complex))
    search = _Search(bounds)
    weights, verdict = search.run(chosen)
    if verdict.unmet and len(bounds.nulls) and not problem.expired():
        search.limits.release_nulls()
        eased, new_verdict = search.run([*fresh_starts(bounds, count, 0).T, weights])
        if (
            not new_verdict.unmet
            or new_verdict.shortfall_db < verdict.shortfall_db - _WORTH_EASING_DB
        ):
            warning = "the open-ended nulls were eased in favour of the stated limits"
            return Design(eased, [warning], aim=THE_BEAMS_LIMITS)
    return Design(weights, aim=THE_BEAMS_LIMITS)


def polish_warm_start(bounds: Bounds) -> Design | None:
    """Return the best weights near a like beam's, if there is one and they meet the limits."""
    start = bounds.problem.start
    if start is None:
        return None
    weights, verdict = _Search(bounds).run([start])
    return None if verdict.unmet else Design(weights, aim=THE_BEAMS_LIMITS)


class _Search:
    """The order in which the aims are tried, and the descent for each."""

    def __init__(self, bounds: Bounds) -> None:
        self._problem = bounds.problem
        self.limits = Limits(bounds)

    def run(self, starts: list[Complexes]) -> tuple[Complexes, Verdict]:
        """Return the best weights from these starts, and the checker's verdict on them."""
        has_goal = self.limits.has_goal
        # Press the goals at once. Only if that breaks a stated limit, meet those first.
        if has_goal:
            weights, verdict = self._finish(self._choose(starts, "goal"), "goal")
            if not verdict.unmet:
                return weights, verdict
            starts = [weights, *starts]
        weights, verdict = self._meet(starts)
        if has_goal and not verdict.unmet:
            for share in _MARGIN_SHARES:
                start = self._choose([weights], "goal", share)
                lowered, new_verdict = self._finish(start, "goal", share=share)
                if not new_verdict.unmet:
                    return lowered, new_verdict
        return weights, verdict

    def _meet(self, starts: list[Complexes]) -> tuple[Complexes, Verdict]:
        """Meet the stated limits, giving up gain if need be, or else miss them by the least."""
        best = Best(self._problem)
        weights, verdict = self._finish(self._choose(starts, "margin"), "margin")
        best.offer(weights)
        if verdict.unmet:
            if verdict.shortfall_db < _HOPELESS_DB:
                loss_weight = _LEAST_LOSS_WEIGHT
            else:
                loss_weight = _LOSS_WEIGHT / 3
            start = self._choose([weights, *starts[:3]], "shortfall", loss_weight=loss_weight)
            best.offer(self._finish(start, "shortfall", loss_weight=loss_weight)[0])
        assert best.weights is not None
        assert best.verdict is not None
        return best.weights, best.verdict

    def _choose(
        self,
        starts: list[Complexes],
        aim: Aim,
        share: float = 1.0,
        loss_weight: float = _LOSS_WEIGHT,
    ) -> Complexes:
        """Descend roughly from each start, on one penalty, and return the best end."""
        weights = self._scaled(starts[0])
        penalty = self.limits.penalty(weights, aim, share)
        ends = []
        for start in starts:
            point = penalty.balance(start, _ROUGH_MU[0] * len(start))
            for mu in _ROUGH_MU:
                point = penalty.minimise(point, mu * len(start), loss_weight, self._problem.expired)
            ends.append(point)
            if self._problem.expired():
                break
        return min(ends, key=lambda end: end.cost).weights

    def _finish(
        self, weights: Complexes, aim: Aim, share: float = 1.0, loss_weight: float = _LOSS_WEIGHT
    ) -> tuple[Complexes, Verdict]:
        """Descend until the checker finds nothing worse between the samples than on them."""
        problem = self._problem
        verdict = problem.check_band(weights)
        point = None
        least_loss_weight = loss_weight / 3 if aim == "goal" else loss_weight
        for turn, mu in enumerate(np.multiply(_FINE_MU, len(weights))):
            if problem.expired():
                break
            self.limits.extend(verdict)
            penalty = self.limits.penalty(weights, aim, share)
            point = point or penalty.balance(weights, mu)
            # Long weights raise the rounding error, so gain is worth more the nearer that is.
            noise = self.limits.noise_ratio(weights, aim, point.scalars[SLACK])
            loss_weight = min(max(least_loss_weight, noise), _MOST_LOSS_WEIGHT)
            point = penalty.minimise(point, mu, loss_weight, problem.expired)
            weights = point.weights
            before = verdict
            verdict = problem.check_band(weights)
            moved_db = max(
                (
                    abs(old.reached_db - new.reached_db)
                    for old, new in zip(before.findings, verdict.findings, strict=True)
                    if new.bound.kind != "null"
                ),
                default=0.0,
            )
            # Limits that hold with their margins need not settle as finely as a level to lower.
            settled_db = 6 * _SETTLED_DB if aim == "margin" else _SETTLED_DB
            settled = not verdict.unmet and moved_db < settled_db
            # Ten more rounds like this one would not make up the shortfall.
            out_of_reach = verdict.shortfall_db > max(_HOPELESS_DB / 3, 10 * moved_db)
            if turn > 0 and (settled or out_of_reach):
                break
        return weights, verdict

    def _scaled(self, weights: Complexes) -> Complexes:
        """Scale weights so that their reference is 1."""
        problem = self._problem
        reference = problem.check(weights).reference / problem.checker.look.norm
        return weights / (np.abs(weights).max() * reference)
