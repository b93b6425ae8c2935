"""Adjusting the target's harmonics until the array's own pattern meets the beam's limits.

This goes beyond the paper. Each round minimises the squared excess over the limits by L-BFGS, among
the weights that the series can give, and then adds the checker's worst points to the samples.
"""

import math
from collections.abc import Callable

import numpy as np

from beamctl.synthesis._beam.polarisation import amplitude
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import Complexes, Floats, from_db
from beamctl.synthesis._model.operator import combine
from beamctl.synthesis.methods._common.best_so_far import Best
from beamctl.synthesis.methods._common.problem import Problem, Samples

# The values of these constants are empirical. Each comment says what its constant trades.

# Caps on the work: rounds, and L-BFGS steps in each.
_ROUNDS = 8
_STEPS = 60
# A quadratic penalty always leaves some excess, so it aims inside the limits: by these ratios, and
# by so many RMS rounding errors. More is safer, but puts tight masks out of reach.
_MARGIN = from_db(-1.0)
_LOSS_MARGIN = from_db(-0.15)
_ROUNDING_SIGMAS = 2.0
# Each round aims this far under the open-ended sidelobes, down to the deepest. The step's decibels
# are halved whenever it breaks a stated limit.
_GOAL_STEP = from_db(-5.0)
_DEEPEST_GOAL = from_db(-80.0)
_RIDGE = 1e-5  # The price of ‖w‖²: enough to prefer gain where the limits leave a choice.
# The rounds end at this cost if the limits hold, or when it changes by under this share.
_SMALL_COST = 1e-2
_LEAST_PROGRESS = 0.03


def refine(problem: Problem, to_weights: Complexes, target: Complexes, best: Best) -> None:
    """Offer `best` the weights of ever better targets, starting from the coefficients `target`.

    Parameters
    ----------
    problem, best
        The beam, and the keeper of its best weights.
    to_weights
        (N, K): turns a pattern's coefficients into weights.
    target
        (K,).
    """
    nulls = problem.null_rows
    to_weights = to_weights - nulls.conj().T @ (nulls @ to_weights)
    weights: Complexes = to_weights @ target
    verdict = best.offer(weights)
    if verdict is None:
        return
    # The same moves as the coefficients make, in at most N variables.
    squares, axes = np.linalg.eigh(to_weights @ to_weights.conj().T)
    keep = squares > 1e-10 * squares[-1]
    moves = axes[:, keep] * np.sqrt(squares[keep] / squares[-1])
    if problem.beam.flat_top:
        weights = weights / np.abs(weights).max() * problem.checker.look.norm / verdict.reference
    else:
        # Hold the field in the beam's direction at 1, by taking it out of every move.
        weights = weights / (problem.look @ weights)
        along = problem.look @ moves
        moves = moves - np.outer(moves @ along.conj(), along) / np.vdot(along, along)
    samples = problem.samples
    samples = samples[(samples.lower > 0) | (np.minimum(samples.upper, samples.goal) < np.inf)]
    open_ended = np.isfinite(samples.goal).any()
    step = _GOAL_STEP
    previous_cost = math.inf
    for _ in range(_ROUNDS):
        if problem.expired():
            return
        lower, upper = _aims(problem, samples, weights, step)
        weights, cost = _descend(problem, _Misfit(problem, samples, lower, upper), weights, moves)
        verdict = best.offer(weights)
        if verdict is None:
            return
        if open_ended:
            if verdict.unmet:
                step = math.sqrt(step)
        else:
            met = not verdict.unmet and cost < _SMALL_COST
            stalled = abs(cost - previous_cost) < _LEAST_PROGRESS * cost
            if met or stalled:
                return
        previous_cost = cost
        worst = [f.directions for f in verdict.findings if f.bound.kind != "null"]
        if len(extra := Directions.join(worst)):
            samples += problem.across_band(extra)


def _rounding(problem: Problem) -> float:
    """Return the field to allow for the parts' rounding in any direction, per unit of ‖w‖."""
    return _ROUNDING_SIGMAS * math.sqrt(problem.error_variance / problem.channels)


def _aims(
    problem: Problem, samples: Samples, weights: Complexes, goal_step: float
) -> tuple[Floats, Floats]:
    """Return bounds a little inside the beam's, and under the present open-ended sidelobes."""
    held = samples.lower > 0
    room = np.full(len(samples), _MARGIN)
    room[held] = np.maximum((samples.lower[held] / samples.upper[held]) ** 0.25, _MARGIN)
    upper = samples.upper * room
    if (free := np.isfinite(samples.goal)).any():
        peak = float(np.max(amplitude(combine(samples.rows[free], weights)) / samples.goal[free]))
        floor = max(_rounding(problem) * float(np.linalg.norm(weights)), _DEEPEST_GOAL)
        upper = np.minimum(upper, max(peak * goal_step, floor) * samples.goal)
    return samples.lower / room, upper


class _Misfit:
    """The squared relative excess over the bounds and the loss limits."""

    def __init__(self, problem: Problem, samples: Samples, lower: Floats, upper: Floats) -> None:
        self._problem = problem
        self._rows = samples.rows
        self._lower = lower
        self._upper = upper
        # An excess counts against the band between two limits, or else against the limit itself.
        self._unit = np.maximum(np.where(lower > 0, np.minimum(upper - lower, lower), upper), 1e-4)
        # Room for rounding is left under each limit, unless no weights could leave that much.
        rounding = _rounding(problem)
        self._rounding = np.where((lower == 0) & (upper > 2 * rounding), rounding, 0)
        # A loss is one term against many samples, so its weight grows with their number.
        self._loss_weight = 10.0 * max(len(samples), 100)

    def __call__(self, weights: Complexes) -> tuple[float, Complexes]:
        """Return the cost, and its derivative by the weights' conjugates."""
        problem = self._problem
        field = combine(self._rows, weights)
        level = np.maximum(amplitude(field), 1e-20)
        norm = float(np.linalg.norm(weights))
        upper = self._upper - self._rounding * norm
        excess = (np.maximum(level - upper, 0) - np.maximum(self._lower - level, 0)) / self._unit
        by_field = (field.conj() * (excess / self._unit / level)[:, None]).astype(field.dtype)
        flat_rows = self._rows.reshape(-1, problem.channels)
        gradient = (by_field.ravel() @ flat_rows).conj().astype(complex)
        gradient += (excess / self._unit) @ self._rounding * weights / norm
        cost = float(excess @ excess)

        look = problem.look @ weights
        sizes = np.maximum(np.abs(weights), 1e-20)
        gain = max(float(abs(look)), 1e-20)
        cost += _RIDGE * norm**2
        gradient += _RIDGE * weights
        for size, limit in ((np.array([norm]), problem.max_norm), (sizes, problem.max_magnitude)):
            ratio = size / (gain * limit * _LOSS_MARGIN)
            over = np.maximum(ratio - 1, 0)
            cost += self._loss_weight * float(np.mean(over**2))
            by_log_size = self._loss_weight * over * ratio / len(size)
            # The ratio rises with the size, and falls with the field in the beam's direction.
            through_size = by_log_size * weights / size**2
            through_gain = by_log_size.sum() * look * problem.look.conj() / gain**2
            gradient += through_size - through_gain
        return cost, gradient


def _descend(
    problem: Problem,
    misfit: Callable[[Complexes], tuple[float, Complexes]],
    start: Complexes,
    moves: Complexes,
) -> tuple[Complexes, float]:
    """Minimise the misfit over `start + moves @ x`; return the weights, (N,), and their cost."""
    from scipy.optimize import minimize

    def objective(variables: Floats) -> tuple[float, Floats]:
        cost, gradient = misfit(start + moves @ variables.view(complex))
        return cost, 2 * (gradient.conj() @ moves).conj().view(float)

    def stop_when_expired(_: Floats) -> None:
        if problem.expired():
            raise StopIteration

    found = minimize(
        objective,
        np.zeros(2 * moves.shape[1]),
        jac=True,
        method="L-BFGS-B",
        callback=stop_when_expired,
        options={"maxiter": _STEPS, "maxfun": 2 * _STEPS, "ftol": 1e-5},
    )
    return start + moves @ found.x.view(complex), float(found.fun)
