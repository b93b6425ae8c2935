"""One convex programme of `minimax` on a large array, solved with no N × N matrix.

Like `_working_set`, this is an exchange method, but each round has a fixed amount of work:

1. Take some steps of the method of multipliers (`_multipliers`) on each zone's directions.
2. Ask the checker for the true peaks of the pattern, which lie between those.
3. Stop if the limits hold there and the cost is within the tolerance of the solver's own value, or
   if the rounds have stopped gaining.
4. Otherwise admit the peaks that are nearly active (`_sampled_zone`), and go on from 1.

The solver's value only estimates the optimum, so it is never reported. What is reported as proved
comes from `FirstOrder._floor`, which holds for any multipliers at all.
"""

import math
from functools import partial

import numpy as np

from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import Complexes, from_db
from beamctl.synthesis._model.operator import Recomputed
from beamctl.synthesis.methods._common.problem import Problem

from ._multipliers import Balls, Multipliers
from ._sampled_zone import SampledZone
from ._statement import Outcome, Peaks, Programme, Statement

# The values of these constants are empirical. Each comment says what its constant trades.

# The steps between updates of the multipliers, and the updates in the first round and in each
# other. More converge further on directions that the next exchange will change anyway.
_STEPS = 15
_FIRST_UPDATES = 3
_UPDATES = 2
# The least penalty: times 1/(Na²) for goals of amplitude a, or as it is where the cost is ‖w‖².
# With more, the multipliers settle in fewer updates, but each needs more steps.
_PENALTY = 5.0
# Caps on the work: in all, and without a gain. Past them, the best weights so far are the answer.
_MOST_ROUNDS = 30
_PATIENCE = 5
# The dual of an infeasible programme is unbounded, and the solver's value then grows a hundredfold
# in a round. That proves nothing, but past this many times the cost it ends the attempt.
_HOPELESS = 30.0
# The optimum drives a few channels at the edge ten or twenty times as hard as the mean, for some
# hundredths of a dB. The weak ones then fall below the attenuators' range, which costs the codes a
# whole dB. So the mean is kept 12.5 dB above that floor, as long as this leaves 12 dB for a taper.
_MEAN_OVER_FLOOR = from_db(12.5)
_LEAST_PEAK_OVER_MEAN = from_db(12.0)


class _Weights:
    """The weights themselves, as the vectors of so many balls: one for all, or one for each."""

    def __init__(self, balls: int) -> None:
        self._balls = balls

    def pattern(self, weights: Complexes) -> Complexes:
        return weights.reshape(self._balls, -1)

    def transpose(self, values: Complexes) -> Complexes:
        return values.ravel()


class FirstOrder:
    """The directions that stand for a programme's zones, and the solver that works on them.

    Parameters
    ----------
    problem
        The beam and the array.
    programme
        What to hold and what to lower.
    tolerance_db, robustness
        As in the method's `Options`.
    """

    def __init__(
        self, problem: Problem, programme: Programme, tolerance_db: float, robustness: float
    ) -> None:
        self._problem = problem
        self._programme = programme
        self._tolerance = 10 ** (tolerance_db / 10) - 1  # As a fraction of the cost, a power.
        self._statement = statement = Statement(problem, programme, robustness)
        channels = problem.channels
        penalty = _PENALTY
        if programme.goals:
            penalty /= channels * max(programme.goals.values()) ** 2

        self._zones = {
            (band, bound): SampledZone(statement, band, bound, penalty)
            for band in range(len(statement.bands))
            for bound in statement.amplitudes
        }
        self._norm, self._magnitudes = (
            Balls(
                fields=_Weights(count),
                amplitudes=np.full(count, limit),
                is_goal=False,
                penalties=np.full(count, penalty),
                shifts=np.zeros((count, channels // count), complex),
            )
            for count, limit in zip((1, channels), self._loss_limits(), strict=True)
        )
        groups = [*(zone.balls for zone in self._zones.values()), self._norm, self._magnitudes]
        groups = [balls for balls in groups if np.isfinite(balls.amplitudes).any()]
        self._solver = Multipliers(statement.equalities(), groups, statement.ridge, penalty)

    def _loss_limits(self) -> tuple[float, float]:
        """Return the most that ‖w‖ and each |wₙ| may be, for the beam and for the attenuators."""
        problem = self._problem
        max_norm, max_magnitude = self._statement.loss_limits()
        if problem.least_ratio:
            peak_over_mean = 1 / (problem.least_ratio * _MEAN_OVER_FLOOR)
            mean = 1 / float(np.abs(problem.look).sum())
            max_magnitude = min(max_magnitude, mean * max(peak_over_mean, _LEAST_PEAK_OVER_MEAN))
        return max_norm, max_magnitude

    def solve(self) -> Outcome:
        """Iterate until the limits hold and the cost has settled, or no more is gained."""
        solver = self._solver
        best_weights = solver.weights
        best = (math.inf, math.inf)
        idle: list[Complexes] = []
        for round_ in range(_MOST_ROUNDS):
            last_value = solver.value
            for _ in range(_UPDATES if round_ else _FIRST_UPDATES):
                solver.iterate(_STEPS, self._problem.expired)
            violation, cost, peaks = self._judge(solver.weights)
            idle.append(solver.weights)
            if (violation, cost) < best:
                best_weights = solver.weights
                best = (violation, cost)
                idle = [best_weights]

            # A value that is still falling shows that the steps have not found L's minimum.
            has_settled = solver.value > last_value - self._tolerance / 10 * cost
            if best[0] <= 1 and has_settled and best[1] <= solver.value * (1 + self._tolerance):
                break
            if solver.value > _HOPELESS * cost or not solver.groups or self._problem.expired():
                break
            if len(idle) > _PATIENCE:
                # The peaks are wandering between the samples. By convexity the mean of those
                # rounds is no worse than they are, and it is usually better than the best of them.
                mean = np.mean(idle, axis=0)
                violation, cost, _ = self._judge(mean)
                if (violation, cost) < best:
                    best_weights = mean
                    best = (violation, cost)
                break
            self._exchange(peaks)
        return Outcome(best_weights, best[0] <= 1, self._floor())

    def _judge(self, weights: Complexes) -> tuple[float, float, list[Peaks]]:
        """Return the worst limit ratio, or 1 if all hold; the cost; and the peaks."""
        limit_ratio, goal_ratio, peaks = self._statement.find_peaks(weights)
        cost = goal_ratio + self._statement.ridge @ np.abs(weights) ** 2
        return max(limit_ratio, 1.0), float(cost), peaks

    def _exchange(self, peaks: list[Peaks]) -> None:
        solver = self._solver
        self._statement.follow_references(solver.weights)
        self._norm.amplitudes[:], self._magnitudes.amplitudes[:] = self._loss_limits()
        for band, bound, directions, ratios in peaks:
            self._zones[band, bound].exchange(directions, ratios, solver.weights, solver.level)

    def _floor(self) -> float:
        """Return the amplitude ratio that the multipliers prove the goals cannot go below, or 0.

        Take any vectors yₘ, one for each direction, and any z, one number for each channel. If the
        goals' amplitude ratios are at most τ, and each |wₙ| is at most m, then::

            τ Σ aₘ‖yₘ‖ + m‖z‖₁ ≥ |c·w|,      c = Σ yₘᴴAₘ + z*

        With l the unit row in the beam's direction and l·w = 1, write w = l* + w⊥. A limit on loss
        gives ‖w⊥‖ ≤ s, and so |c·w| ≥ |c·l*| − s‖c⊥‖. The multipliers are the y and z that make
        this tight. It needs neither convergence nor the operator, since c is summed plainly. With
        no limit on loss there is no s, and nothing is proved.
        """
        problem = self._problem
        max_norm = min(problem.max_norm, problem.max_magnitude * math.sqrt(problem.channels))
        if self._programme.limits or max_norm == math.inf:
            return 0.0
        row = np.zeros(problem.channels, complex)  # c
        total = 0.0  # Σ aₘ‖yₘ‖
        for zone in self._zones.values():
            multipliers = zone.balls.multipliers
            active = np.flatnonzero(multipliers.any(axis=1))
            if zone.band or zone.bound in problem.derived_rows or not len(active):
                continue
            rows = partial(problem.checker.rows, bound=zone.bound, rough=True)
            values = np.zeros((len(active), problem.checker.components), complex)
            values[:, : multipliers.shape[1]] = multipliers[active].conj()
            row += problem.reduce(Recomputed(zone.directions[active], rows).transpose(values))
            total += np.linalg.norm(multipliers, axis=1) @ zone.balls.amplitudes
        if not total:
            return 0.0

        allowed = 0.0  # m‖z‖₁
        if problem.max_magnitude < math.inf:
            row += self._magnitudes.multipliers.ravel().conj()
            allowed = problem.max_magnitude * np.abs(self._magnitudes.multipliers).sum()
        spare = math.sqrt(max(max_norm**2 - 1, 0))  # s
        look = problem.look
        along = row @ look.conj()
        least = abs(along) - spare * np.linalg.norm(row - along * look) - allowed

        # Levels count from the field in the beam's direction, which may have a second component.
        ahead = problem.rows(Directions.of(problem.beam.direction))[0].astype(complex)
        matched = ahead @ look.conj()
        across = np.linalg.norm(ahead - np.outer(matched, look), 2)
        most_reference = np.linalg.norm(matched) + spare * across
        return max(float(least / (total * most_reference)), 0.0)
