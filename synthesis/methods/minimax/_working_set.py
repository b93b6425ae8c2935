"""One convex programme of `minimax`, solved on a growing working set of directions.

A bound holds over a whole zone, so the programme has infinitely many constraints, of which few are
active at the optimum. This is an exchange method that only ever adds:

1. Sample each zone coarsely. Those directions are the first working set.
2. Solve on the working set (`_interior_point`), only as accurately as it deserves so far.
3. Ask the checker for the true peaks of the pattern, which lie between the samples.
4. Stop if the limits hold there too and the cost is within the tolerance of the lower bound.
5. Otherwise admit the peaks that are active or nearly so, and resume 2 from the same iterate.

The working set's programme is a relaxation of the whole, so its lower bound holds for the whole.
"""

import math

import numpy as np

from beamctl.synthesis._beam.mask import Bound
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import Complexes, Floats
from beamctl.synthesis.methods._common.problem import Problem

from ._interior_point import Cones, Solver, least_power, positive_solver
from ._statement import Outcome, Peaks, Programme, Statement

# The values of these constants are empirical. Each comment says what its constant trades.

# The first working set: directions for each channel over the whole domain, and every so many of
# the points on a zone's edge. More make each step dearer; fewer need more rounds.
_FIRST_PER_CHANNEL = 3
_EDGE_STRIDE = 4
_NEARLY_ACTIVE = 0.9  # A peak at this share of its bound's power is admitted; the same trade.
# A round is solved to this share of the error that the working set itself still makes. Finer
# work would be undone by the next admission.
_ACCURACY_SHARE = 0.4
_FASTEST_REFINEMENT = 5  # That error is trusted to fall by at most this factor in a round.

# Caps on the work. Past them, the best weights so far are the answer.
_MAX_ROUNDS = 30
_MAX_STEPS = 25  # In each round.
_MAX_ROW_VALUES = 1 << 25  # 512 MiB of rows.

_INFEASIBLE_BY = 1.001  # A certificate of infeasibility must hold by more than rounding error.


class WorkingSet:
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
        self._no_cones = self._cones(0, None, Directions([], []))
        cones = self._no_cones
        for band in range(len(statement.bands)):
            for bound in statement.amplitudes:
                directions = statement.samples(band, bound, _FIRST_PER_CHANNEL, _EDGE_STRIDE)
                cones += self._cones(band, bound, directions)
        self._solver = Solver(statement.equalities(), cones, self._losses(), statement.ridge)

    def solve(self) -> Outcome:
        """Iterate until the limits hold and the cost nears its bound, or they cannot hold."""
        solver = self._solver
        best_weights = solver.weights
        best_violation = math.inf
        best_cost = math.inf
        lower_bound = 0.0
        sampling_error = 1.0  # How far the working set misjudges the cost, as a fraction of it.
        for _ in range(_MAX_ROUNDS):
            accuracy = max(_ACCURACY_SHARE * sampling_error, self._tolerance / 2)
            may_be_feasible = self._converge(accuracy)
            if self._problem.others:
                # The limits move with the references, so an earlier round's bound has lapsed.
                lower_bound = solver.lower_bound
            else:
                lower_bound = max(lower_bound, solver.lower_bound)

            # Judge the weights at their true peaks: by feasibility first, and then by cost.
            weights = solver.weights
            limit_ratio, goal_ratio, peaks = self._statement.find_peaks(weights)
            cost = goal_ratio + solver.ridge @ np.abs(weights) ** 2
            violation = max(limit_ratio, 1.0)
            if (violation, cost) < (best_violation, best_cost):
                best_weights = weights
                best_violation = violation
                best_cost = cost

            if best_violation <= 1 and best_cost <= lower_bound * (1 + self._tolerance):
                break
            if not may_be_feasible or not len(solver.ratios):
                break
            if solver.cones.rows.size > _MAX_ROW_VALUES or self._problem.expired():
                break

            seen_error = max(cost / solver.cost - 1, limit_ratio - 1)
            sampling_error = min(max(seen_error, sampling_error / _FASTEST_REFINEMENT), 1.0)
            new_cones = self._nearly_active(peaks, weights)
            self._follow_references(new_cones)
            solver.admit(new_cones)
        return Outcome(best_weights, best_violation <= 1, self._floor())

    def _converge(self, accuracy: float) -> bool:
        """Solve on the working set to a relative accuracy; return False if it is infeasible."""
        solver = self._solver
        if not len(solver.ratios):
            return True  # With no inequalities, the least-squares start is the answer.
        for _ in range(_MAX_STEPS):
            if self._problem.expired():
                break
            solver.step(least_gap=accuracy / 2 * max(solver.lower_bound, 0))
            feasible = solver.worst_limit_ratio <= 1 + accuracy / 2
            if feasible and solver.cost <= solver.lower_bound * (1 + accuracy):
                break
            # The dual of an infeasible programme is unbounded. So a lower bound far above the
            # cost is the sign that a certificate is worth its solve.
            if solver.lower_bound > 2 * solver.cost and self._proved_infeasible():
                return False
        return True

    def _proved_infeasible(self) -> bool:
        """Return whether the limits' multipliers are a certificate of infeasibility.

        Feasible weights have every rₘ ≤ 1, and so Σ λₘrₘ ≤ Σ λₘ. There are none if even the least
        value of the left side is greater than the right.
        """
        solver = self._solver
        limits = solver.cones[~solver.cones.is_goal]
        form = limits.quadratic_form() + np.diag(solver.loss_multipliers @ solver.losses)
        total = limits.multipliers.sum() + solver.loss_multipliers.sum()
        return bool(total > 0 and least_power(form, solver.equalities)[1] > _INFEASIBLE_BY * total)

    def _nearly_active(self, peaks: list[Peaks], weights: Complexes) -> Cones:
        """Return the cones to admit. A point is in the working set from the start."""
        sampled_goal_ratio = self._solver.cost - self._solver.ridge @ np.abs(weights) ** 2
        cones = self._no_cones
        for band, bound, directions, ratios in peaks:
            if not bound.is_point:
                active_ratio = sampled_goal_ratio if bound in self._programme.goals else 1.0
                nearly_active = ratios > _NEARLY_ACTIVE * active_ratio
                cones += self._cones(band, bound, directions[nearly_active])
        return cones

    def _follow_references(self, new_cones: Cones) -> None:
        """Rescale each frequency's limits by its present field in the beam's direction."""
        solver = self._solver
        growth = self._statement.follow_references(solver.weights)
        for cones in (solver.cones, new_cones):
            cones.limits *= growth[cones.band]
        solver.losses = self._losses()

    def _floor(self) -> float:
        """Return the amplitude ratio that the multipliers prove the goals cannot go below.

        The solver's own bound is for its programme, with the ridge and the margins. This one drops
        them, keeps only the main frequency, and lets the field in the beam's direction have any
        polarisation. So it holds for all weights within the loss limits.

        Let S = Σ λₘQₘ over the goals and the losses, and let B be the most that the losses' terms
        can add to wᴴSw. A maximum is at least a weighted mean, so over the goals::

            max rₘ ≥ (min wᴴSw − B) / Σ λₘ

        With A the rows in the beam's direction, the minimum over ‖Aw‖ = 1 is the reciprocal of the
        largest eigenvalue of A S⁻¹Aᴴ.
        """
        solver = self._solver
        problem = self._problem
        goals = solver.cones[solver.cones.is_goal & (solver.cones.band == 0)]
        if self._programme.limits or not len(goals.limits):
            return 0.0
        # Each loss's term Σ dₙ|wₙ|² is at most Σ dₙ·max|wₙ|², and at most max dₙ·‖w‖².
        losses = solver.loss_multipliers[:, None] * solver.losses
        budgets = np.minimum(
            losses.sum(axis=1) * problem.max_magnitude**2,
            losses.max(axis=1, initial=0) * problem.max_norm**2,
        )
        stated = np.isfinite(budgets)  # A limit that the beam does not state proves nothing.
        form = goals.quadratic_form() + np.diag(losses[stated].sum(axis=0))
        look_rows = problem.rows(Directions.of(problem.beam.direction))[0].astype(complex)
        responses = positive_solver(form)(look_rows.conj().T)
        least = 1 / np.linalg.eigvalsh(look_rows @ responses)[-1]
        return math.sqrt(max(least - budgets[stated].sum(), 0) / goals.multipliers.sum())

    def _losses(self) -> Floats:
        """Return the diagonals of Q, (J, N): one for the gain loss, and N for the EIRP loss."""
        channels = self._problem.channels
        max_norm, max_magnitude = self._statement.loss_limits()
        rows = [np.zeros((0, channels))]
        if max_norm < math.inf:
            rows.append(np.ones((1, channels)) / max_norm**2)
        if max_magnitude < math.inf:
            rows.append(np.eye(channels) / max_magnitude**2)
        return np.vstack(rows)

    def _cones(self, band: int, bound: Bound | None, directions: Directions) -> Cones:
        """Return a bound's cones in some directions, at the frequency whose index is `band`."""
        rows = self._statement.bands[band].rows(directions, bound).astype(complex, copy=False)
        count = len(rows)
        amplitudes: Floats = np.ones(count)
        if bound is not None:
            amplitudes *= self._statement.amplitudes[bound] * bound.shape(directions)
        return Cones(
            rows=rows,
            limits=amplitudes * self._statement.references[band],
            is_goal=np.full(count, bound in self._programme.goals),
            band=np.full(count, band),
            multipliers=np.zeros(count),
            slacks=np.zeros(count),
        )
