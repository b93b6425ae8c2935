"""The method of multipliers [1]_, for weights under bounds on amplitude.

It solves the programme of `_statement` by products with the array's operator alone. Each inequality
says that a vector Fₘ, linear in the weights, lies in a ball of radius bₘ. That vector is the field
in one direction, one weight, or all the weights. A limit has bₘ = aₘ, and a goal bₘ = τaₘ with
τ = √t. With a penalty μₘ and a scaled multiplier uₘ for each ball, the augmented Lagrangian is::

    L(w, τ) = τ² + Σ ρₙ|wₙ|² + Σ μₘ (‖Fₘ + uₘ‖ − bₘ)₊² − Σ μₘ‖uₘ‖²

It is convex and has a gradient. Its minimum over τ is found exactly, and that over w roughly, by
L-BFGS [2]_ within the equalities. Each uₘ then becomes the part of Fₘ + uₘ that lies outside its
ball, which is a step uphill on the dual. So the constraints come to hold with a finite μ.

A step takes one product with the operator and one with its transpose. The fields are linear in the
step's length, so the line search needs no more.

References
----------
.. [1] M. R. Hestenes, "Multiplier and gradient methods", Journal of Optimization Theory and
   Applications 4(5), 1969.
.. [2] J. Nocedal and S. J. Wright, "Numerical Optimization", 2006, sections 7.2 and 17.4.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from beamctl.synthesis._core.numeric import Complexes, Floats, Integers

# The values of these constants are empirical. Each comment says what its constant trades.

_MEMORY = 12  # Pairs that L-BFGS keeps. More model the curvature better, and slow each step.
_FLAT_ENOUGH = 0.3  # A line search ends once the slope has fallen to this share of its first.
_MOST_TRIALS = 12  # In one line search.
_MOST_LEVEL_STEPS = 50  # Newton's method needs under ten; this ends a cycle that rounding makes.
# Penalties are set so that each ‖u‖ is this share of its radius. Less needs fewer updates, but
# makes L harder to minimise. A lone ball adds only one stiff direction, so it can be stiffer.
_SOFTNESS = 0.07
_SOFTNESS_ALONE = 0.025
_SLOWEST_CHANGE = 0.5  # The factors by which a penalty may change at one update.
_FASTEST_CHANGE = 10.0
# The preconditioner takes out the stiffest balls that are near their bounds, if their penalties
# are this many times the least. More rows make each step dearer, so there are more only if they are
# very stiff, as in a deep wide null, where one that was left out would stall the steps.
_STIFF = 3.0
_STIFF_ROWS = 100
_VERY_STIFF = 300.0
_MOST_STIFF_ROWS = 400
_NEAR_BOUND = 0.8
_STIFFEST_IN_SINGLE = 1e3  # Against the mean curvature. Stiffer rows need double precision.
_LEAST_CURVATURE = 0.1  # Against the least penalty. It stands in while no ball is overshot.
_RANK_TOLERANCE = 1e-12  # Equalities are dependent only if they are so to rounding error.
_TINY = 1e-300  # Keeps a divisor from being zero.


class LinearMap(Protocol):
    """A matrix A, (M, C, N), as its products."""

    def pattern(self, weights: Complexes) -> Complexes:
        """Return A·w, (M, C)."""

    def transpose(self, values: Complexes) -> Complexes:
        """Return Σ values·A, (N,)."""


@runtime_checkable
class MapWithRows(LinearMap, Protocol):
    """A map whose rows can be had, and have about unit length."""

    def rows(self, index: Integers) -> Complexes:
        """Return K of the rows, (K, C, N)."""


@dataclass
class Balls:
    """M bounds ‖Aₘw‖ ≤ bₘ of one kind.

    Attributes
    ----------
    fields
        A.
    amplitudes, is_goal
        a, (M,), and whether the radii are τa rather than a.
    penalties, shifts
        μ, (M,), and u, (M, C).
    """

    fields: LinearMap
    amplitudes: Floats
    is_goal: bool
    penalties: Floats
    shifts: Complexes

    @property
    def multipliers(self) -> Complexes:
        """The dual variables μu, (M, C)."""
        return self.penalties[:, None] * self.shifts


class Multipliers:
    """The weights, on their way to the optimum.

    Parameters
    ----------
    equalities
        E, (L, N): the first row times w is 1, and the others are 0.
    groups
        The inequalities. They may be changed between calls of `iterate`.
    ridge
        ρ, (N,).
    least_penalty
        No ball's μ falls below this.

    Attributes
    ----------
    weights, level
        w, (N,), and τ.
    value
        L at the end of the last `iterate`. Only if that were exact would it bound the optimum.
    """

    def __init__(
        self, equalities: Complexes, groups: list[Balls], ridge: Floats, least_penalty: float
    ) -> None:
        self.groups = groups
        self._ridge = ridge
        self._least_penalty = least_penalty
        _, strengths, basis = np.linalg.svd(equalities, full_matrices=False)
        self._fixed = basis[strengths > _RANK_TOLERANCE * strengths[0]]
        wanted = np.eye(len(equalities))[0]
        self.weights: Complexes = np.linalg.lstsq(equalities, wanted, _RANK_TOLERANCE)[0]
        self.level = 0.0
        self.value = 0.0
        self._pairs: deque[tuple[Complexes, Complexes, float]] = deque(maxlen=_MEMORY)

    def iterate(self, steps: int, expired: Callable[[], bool]) -> None:
        """Take up to so many `steps` of L-BFGS, and then update the multipliers and penalties."""
        if not self.groups:
            return  # With no inequalities, the least-squares start is the answer.
        groups = self.groups
        sizes = [len(group.amplitudes) for group in groups]
        self._ends = np.cumsum(sizes)[:-1]
        self._amplitudes = np.concatenate([group.amplitudes for group in groups])
        self._penalties = np.concatenate([group.penalties for group in groups])
        self._is_goal = np.repeat([group.is_goal for group in groups], sizes)
        self._goal_amplitudes = self._amplitudes * self._is_goal
        self._limit_amplitudes = self._amplitudes - self._goal_amplitudes
        self._shifted = [group.fields.pattern(self.weights) + group.shifts for group in groups]
        squares = _products(self._shifted, self._shifted)
        gradient, outside = self._gradient(squares)
        precondition = self._preconditioner(np.sqrt(squares))

        for _ in range(steps):
            direction = -self._inverse_hessian(gradient, precondition)
            slope = float(np.vdot(gradient, direction).real)
            if not slope < 0 or expired():
                break
            changes = [group.fields.pattern(direction).astype(complex) for group in groups]
            length = self._line_search(direction, changes, squares, slope)
            self.weights = self.weights + length * direction
            for shifted, change in zip(self._shifted, changes, strict=True):
                shifted += length * change
            squares = _products(self._shifted, self._shifted)
            before = gradient
            gradient, outside = self._gradient(squares)
            step = length * direction
            curvature = float(np.vdot(step, gradient - before).real)
            if curvature > 0:
                self._pairs.append((step, gradient - before, curvature))

        self.value = self.level**2 + float(self._ridge @ np.abs(self.weights) ** 2)
        for group, shifts in zip(groups, outside, strict=True):
            rise = _products([shifts], [shifts]) - _products([group.shifts], [group.shifts])
            self.value += float(group.penalties @ rise)
            group.shifts = shifts
            self._set_penalties(group)

    def _set_penalties(self, group: Balls) -> None:
        """Move each penalty towards that which its multiplier calls for; μu stays as it is.

        Multipliers differ a thousandfold, between the main lobe's edge or a deep null and a far
        sidelobe. With one penalty for all, either the first would take hundreds of updates to
        build up, or the steps would be a thousand times too short for the rest.
        """
        radii = group.amplitudes * (self.level if group.is_goal else 1.0)
        softness = _SOFTNESS if len(radii) > 1 else _SOFTNESS_ALONE
        wanted = np.linalg.norm(group.shifts, axis=1) / np.maximum(softness * radii, _TINY)
        factors = np.clip(wanted, _SLOWEST_CHANGE, _FASTEST_CHANGE)
        penalties = np.maximum(group.penalties * factors, self._least_penalty)
        group.shifts = group.shifts * (group.penalties / penalties)[:, None]
        group.penalties = penalties

    def _overshoots(self, lengths: Floats) -> tuple[Integers, Floats]:
        """Minimise L over τ; return the balls that `lengths` then overshoot, and by what share.

        The condition is τ = Σ μa (length − τa)₊ over the goals. That is convex and piecewise
        linear, so Newton's method ends in a few steps, once no ball enters or leaves the sum.
        """
        count = -1
        for _ in range(_MOST_LEVEL_STEPS):
            radii = self._radii()
            over = np.flatnonzero(lengths > radii)
            if len(over) == count:
                break
            count = len(over)
            goals = over[self._is_goal[over]]
            pulls = self._penalties[goals] * self._amplitudes[goals]
            self.level = float(pulls @ lengths[goals] / (1 + pulls @ self._amplitudes[goals]))
        return over, 1 - radii[over] / lengths[over]

    def _radii(self) -> Floats:
        return self._limit_amplitudes + self.level * self._goal_amplitudes

    def _gradient(self, squares: Floats) -> tuple[Complexes, list[Complexes]]:
        """Return ∂L/∂w* within the equalities, and the part of each F + u outside its ball."""
        over, shares = self._overshoots(np.sqrt(squares))
        all_shares = np.zeros(len(squares))
        all_shares[over] = shares
        gradient = self._ridge * self.weights
        outside: list[Complexes] = []
        for group, shifted, own in zip(
            self.groups, self._shifted, np.split(all_shares, self._ends), strict=True
        ):
            outside.append(shifted * own[:, None])
            if own.any():
                pulls = outside[-1].conj() * group.penalties[:, None]
                gradient += group.fields.transpose(pulls).conj()
        return self._within_equalities(gradient), outside

    def _within_equalities(self, vector: Complexes) -> Complexes:
        return vector - ((self._fixed @ vector).conj() @ self._fixed).conj()

    def _line_search(
        self, direction: Complexes, changes: list[Complexes], squares: Floats, first_slope: float
    ) -> float:
        """Return a length α at which L has nearly stopped falling, by secants on its slope."""
        # ‖F + u + αΔF‖² = squares + 2α·linear + α²·quadratic
        linear = _products(self._shifted, changes)
        quadratic = _products(changes, changes)
        ridge_linear = np.vdot(self._ridge * self.weights, direction).real
        ridge_quadratic = self._ridge @ np.abs(direction) ** 2

        def slope_at(length: float) -> float:
            rates = linear + length * quadratic
            lengths = np.sqrt(np.abs(squares + length * (linear + rates)))
            over, shares = self._overshoots(lengths)
            of_ridge = ridge_linear + length * ridge_quadratic
            return float(of_ridge + (self._penalties[over] * shares) @ rates[over])

        low, low_slope = 0.0, first_slope
        high, high_slope = np.inf, 0.0
        length = 1.0
        for _ in range(_MOST_TRIALS):
            slope = slope_at(length)
            if abs(slope) <= -_FLAT_ENOUGH * first_slope:
                return length
            if slope > 0:
                high, high_slope = length, slope
            else:
                low, low_slope = length, slope
            if high == np.inf:
                length *= 3
            else:
                # A kink can hold a secant at one end, so it is kept a tenth of the way from each.
                share = low_slope / (low_slope - high_slope)
                length = low + (high - low) * min(max(share, 0.1), 0.9)
        return low

    def _inverse_hessian(
        self, gradient: Complexes, precondition: Callable[[Complexes], Complexes]
    ) -> Complexes:
        """Apply the inverse Hessian of L-BFGS, by its two-loop recursion."""
        vector = gradient.copy()
        shares = []
        for step, change, curvature in reversed(self._pairs):
            shares.append(np.vdot(step, vector).real / curvature)
            vector -= shares[-1] * change
        vector = precondition(vector)
        if self._pairs:
            _, change, curvature = self._pairs[-1]
            vector *= curvature / np.vdot(change, precondition(change)).real
        for (step, change, curvature), share in zip(self._pairs, reversed(shares), strict=True):
            vector += (share - np.vdot(change, vector).real / curvature) * step
        return self._within_equalities(vector)

    def _preconditioner(self, lengths: Floats) -> Callable[[Complexes], Complexes]:
        """Return the inverse of hI + Σ μAᴴA, with the sum over a few stiff rows.

        A deep null or the main lobe's edge needs great penalties, which would shorten every step.
        But it spans few dimensions, so its curvature can be inverted outright. All else counts as
        its mean, h.
        """
        channels = len(self.weights)
        radii = self._radii()
        sizes = [len(group.amplitudes) for group in self.groups]
        has_rows = np.repeat([isinstance(g.fields, MapWithRows) for g in self.groups], sizes)
        stiffness = self._penalties * (has_rows & (lengths > _NEAR_BOUND * radii))
        chosen = np.zeros(len(radii), bool)
        least = self._least_penalty
        count = np.clip(np.sum(stiffness > _VERY_STIFF * least), _STIFF_ROWS, _MOST_STIFF_ROWS)
        chosen[np.argsort(-stiffness, kind="stable")[:count]] = True
        chosen &= stiffness > _STIFF * least

        # A ball that is overshot curves by μ along one of its 2C real axes, and by μ times the
        # share outside along the others. Rows have about unit length.
        shares = np.maximum(1 - radii / np.maximum(lengths, _TINY), 0)
        axes = np.repeat([2 * group.shifts.shape[1] for group in self.groups], sizes)
        curvatures = np.where(chosen, least, self._penalties) * ((shares > 0) + (axes - 1) * shares)
        of_balls = max(curvatures.sum() / (2 * channels), _LEAST_CURVATURE * least)
        mean_curvature = self._ridge.mean() + of_balls

        stiffest = self._penalties[chosen].max(initial=0) / mean_curvature
        dtype = np.complex64 if stiffest < _STIFFEST_IN_SINGLE else np.complex128
        parts = [np.zeros((0, channels), dtype)]
        for group, own in zip(self.groups, np.split(chosen, self._ends), strict=True):
            if own.any() and isinstance(group.fields, MapWithRows):
                scales = np.sqrt(group.penalties[own] / mean_curvature).astype(dtype)
                rows = group.fields.rows(np.flatnonzero(own)).astype(dtype) * scales[:, None, None]
                parts.append(rows.reshape(-1, channels))
        stiff = np.vstack(parts)
        fixed = self._fixed.astype(dtype)
        stiff -= (stiff @ fixed.conj().T).dot(fixed)
        values, vectors = np.linalg.eigh(stiff @ stiff.conj().T)
        strong = values > 1
        # These rows are orthogonal, with the squared lengths λ/(1 + λ), as Woodbury's formula has.
        basis = (vectors[:, strong] / np.sqrt(1 + values[strong])).conj().T @ stiff

        def precondition(vector: Complexes) -> Complexes:
            along = basis @ vector.astype(dtype)
            return (vector - (along.conj() @ basis).conj()) / mean_curvature

        return precondition


def _products(first: Sequence[Complexes], second: Sequence[Complexes]) -> Floats:
    """Return Re(firstᴴ·second) for each ball of each group, end to end."""
    pairs = zip(first, second, strict=True)
    products = (a.view(float) * b.view(float) for a, b in pairs)
    return np.concatenate([each @ np.ones(each.shape[1]) for each in products])
