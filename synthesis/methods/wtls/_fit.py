"""A beam's limits as the target S and the weights W, and how each step's misses change them."""

import math

import numpy as np

from beamctl.synthesis._beam.polarisation import amplitude
from beamctl.synthesis._checker.verdict import Verdict
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import TINY, Complexes, Floats, from_db
from beamctl.synthesis._model.operator import combine
from beamctl.synthesis.methods._common.problem import Problem, Samples, UnsuitableError
from beamctl.synthesis.methods._common.target_pattern import (
    co_polar_rows,
    natural_width_deg,
    target_amplitude,
)

from ._step import Equations, solve

# The values of these constants are empirical. Each comment says what its constant trades.

# A share is multiplied by its error ratio, clipped to this range, to this power. A higher power is
# quicker, but oscillates.
_EXPONENT = 1.5
_ERROR_RANGE = (0.05, 20)
_LEAST_SHARE = 1e-9  # Of a first share. One that reached zero could never grow again.
_ADMITTED = 0.1  # The most that the checker's new points share among them; more upsets the fit.
_FADE = 0.5  # In each step, of the shares where nothing is limited: they only guide the start.
# The losses respond to their penalties far less than a sidelobe does to its share.
_LOSS_EXPONENT = 15.0
_PENALTY_GROWTH_RANGE = (0.3, 3)  # In one step, against oscillation.
_PENALTY_RANGE = (1e-3, 1e30)  # So that a penalty can neither vanish nor overflow.
# The iteration only creeps up to its aims, so they lie inside the limits, at these shares.
_LOSS_AIM = 0.995
_ERROR_AIM = 0.97
_ROUNDING_SIGMAS = 2  # RMS rounding errors of further room, up to half the error allowed.
_TOP_OVER_FLOOR = 1.4  # A lower limit with no upper one is fitted as a band of 3 dB.
_LOOK_WEIGHT = 50.0  # W in the beam's direction. More holds it better, but conditions C worse.
_OPEN_START = from_db(-30)  # The first guess at an open-ended level; later steps measure it.
_NEAR_WORST_DB = 1  # The checker's points are admitted this near a limit, and near its worst.


def null_basis(problem: Problem) -> Complexes | None:
    """Return the excitations, (N, K), that make the nulls; None if each has a level to aim at."""
    if all(null.level_db is not None for null in problem.beam.nulls):
        return None
    return np.linalg.svd(problem.null_rows)[2][len(problem.null_rows) :].conj().T


def _centred(problem: Problem, samples: Samples, levels: Floats) -> Complexes:
    """Return co-polar fields, (M, C), of these amplitudes, with the phase centred on the array."""
    target = np.zeros(samples.rows.shape[:2], complex)
    lit = np.flatnonzero(levels)
    for index in np.array_split(lit, len(lit) // 1024 + 1):
        co_polar = co_polar_rows(problem, samples.directions[index])
        power = np.maximum(np.sum(np.abs(co_polar) ** 2, axis=1), TINY)
        along = np.einsum("mcn,mn->mc", samples.rows[index], co_polar.conj())
        target[index] = along * (levels[index] / power)[:, None]
    return target


def paper_equations(problem: Problem, *, weighted: bool) -> Equations:
    """Return the paper's form: a rectangular S that sits at the sidelobe limit, and W = 1/S."""
    samples = problem.samples
    if np.isfinite(samples.goal).any():
        raise UnsuitableError(
            "the paper's form of wtls needs a level for the sidelobes and for each region; "
            "state one, or leave out options.form"
        )
    shaped = target_amplitude(problem, samples.directions)
    levels = np.where(np.isfinite(samples.upper), samples.upper, shaped > 0)
    levels = np.where(samples.lower > 0, shaped, levels)
    even = samples.measure > 0
    # A main lobe that falls between the samples still has the beam's own direction.
    even[len(problem.model.lattice.directions)] = not shaped[even].any()
    weights = even / np.where(weighted & (levels > 0), levels, 1)
    # The paper's cells have fields of about 1, and total least squares depends on that scale.
    root = math.sqrt(problem.channels)
    return Equations(samples.rows, _centred(problem, samples, levels) / root, weights)


def _slope_rows(problem: Problem) -> Complexes:
    """Return rows, (K, 1, N), that are zero when a lone main lobe peaks in the beam's direction."""
    domain = problem.model.domain
    beam = problem.beam
    sides = domain.around(Directions.of(beam.direction), natural_width_deg(problem) / 8)
    if beam.is_shaped or not domain.contains(sides).all():
        return np.zeros((0, 1, problem.channels), complex)
    one, opposite = np.split(co_polar_rows(problem, sides), 2)
    return (one - opposite)[:, None]


class _Points:
    """Samples, each with a target, the error that it may have, and its share of the fit.

    Attributes
    ----------
    held, floored, open, free
        (M,): where there is a lower limit; a lower limit alone; an open-ended level; no limit at
        all.
    levels, allowed
        (M,): the amplitude to aim at, and the error that it may have.
    share
        (M,): Lawson's weights. W is √share over the error allowed.
    target
        S, (M, C): the aim, with a phase and a polarisation.
    power
        (M,): the sum of the channels' powers, which scales the rounding error there.
    """

    def __init__(self, samples: Samples, share: float, noise: float) -> None:
        self.samples = samples
        lower = samples.lower
        upper = samples.upper
        self.held = lower > 0
        self.floored = self.held & np.isinf(upper)
        quiet = np.isfinite(upper) & ~self.held
        self.open = np.isfinite(samples.goal) & ~self.held
        self.free = ~(self.held | quiet | self.open)
        top = np.where(self.floored, _TOP_OVER_FLOOR * lower, upper)
        self.levels = np.where(self.held, (lower + top) / 2, 0)
        allowed = np.where(self.held, (top - lower) / 2, upper)
        with_room = np.maximum(_ERROR_AIM * allowed - _ROUNDING_SIGMAS * noise, allowed / 2)
        self.allowed = np.where(self.free, 1, with_room)
        self.share = np.full(len(samples), share)
        self.target = np.zeros(samples.rows.shape[:2], complex)
        self.power = amplitude(samples.rows.reshape(len(samples), -1)).astype(float) ** 2

    def tolerance(self, open_level: float) -> Floats:
        """Return the error allowed, (M,), with the open-ended limits at `open_level`."""
        return np.minimum(self.allowed, np.where(self.open, open_level * self.samples.goal, np.inf))

    def follow(self, weights: Complexes) -> Floats:
        """Give the target the phase and polarisation of the pattern; return its amplitude."""
        fields = combine(self.samples.rows, weights)
        reached = amplitude(fields).astype(float)
        aim = np.where(self.floored, np.maximum(self.levels, reached), self.levels)
        self.target = fields * (aim / np.maximum(reached, TINY))[:, None]
        return reached


class Fit:
    """The equations for a beam: weights of 1/limit, a target of zero, and cos² main lobes.

    Each direction's share of the fit then grows with its error over what it is allowed, as in
    Lawson's iteration. The loss limits take part as penalties on the excitations.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._basis = null_basis(problem)
        samples = problem.samples
        self._noise = math.sqrt(problem.error_variance / problem.channels)
        self._first_share = 1 / len(samples)
        points = _Points(samples, self._first_share, self._noise)
        # With nothing to keep quiet, the main lobe may be as narrow as the matched beam's.
        reach = 1.0 if problem.beam.sidelobes or problem.beam.regions else 0.5
        shaped = target_amplitude(problem, samples.directions, reach)
        points.levels = np.where(points.free, shaped, points.levels)
        points.target = _centred(problem, samples, points.levels)
        self._points = [points]
        self._open_level = _OPEN_START
        deepest = float(samples.upper.min())
        # Exact parts still get a slight ridge, at least 40 dB under the deepest limit.
        self._variance = max(problem.error_variance, min(1e-10, (deepest / 100) ** 2))
        # One penalty for the gain loss, then one on each channel for the EIRP loss.
        self._penalties = np.ones(1 + problem.channels)
        limits = np.array([problem.max_norm, *[problem.max_magnitude] * problem.channels])
        self._penalty_units = np.isfinite(limits) * min(deepest, _OPEN_START) ** 2
        self._slopes = _slope_rows(problem)
        self._slope_weight = _LOOK_WEIGHT
        ahead = samples[np.array([len(problem.model.lattice.directions)])]
        self._look = _Points(ahead, 1.0, 0.0)
        self._look.levels = np.ones(1)
        self._look.target = _centred(problem, ahead, self._look.levels)

    def equations(self) -> tuple[list[Equations], Floats]:
        """Return the next step's equations, and its ridge."""
        problem = self._problem
        parts = []
        sensitivity = 0.0  # What the fit's cost gains from a unit variance on every weight.
        for points in self._points:
            tolerance = points.tolerance(self._open_level)
            weights = np.sqrt(points.share) / tolerance
            parts.append(Equations(points.samples.rows, points.target, weights))
            # No taper can help a limit that is below the parts' noise.
            sensitivity += float(
                points.power @ (points.share / np.maximum(tolerance, self._noise) ** 2)
            )
        if not problem.beam.flat_top:
            look = self._look
            parts.append(Equations(look.samples.rows, look.target, np.array([_LOOK_WEIGHT])))
        # Pointing is no stated limit, so it gives way, step by step, to those that are missed.
        count = len(self._slopes)
        flat = np.zeros((count, 1), complex)
        parts.append(Equations(self._slopes, flat, np.full(count, self._slope_weight)))
        penalties = self._penalties * self._penalty_units
        return parts, (
            self._variance + penalties[0] + penalties[1:]
        ) * sensitivity / problem.channels

    def step(self) -> Complexes:
        """Solve the equations as they stand."""
        return solve(*self.equations(), self._basis)

    def reweight(self, weights: Complexes) -> float:
        """Move the shares towards where `weights` miss; return the worst error over its aim."""
        problem = self._problem
        if not problem.beam.flat_top:
            weights = weights / max(float(self._look.follow(weights)[0]), TINY)
        reached = [points.follow(weights) for points in self._points]
        self._open_level = self._typical_open_level(reached)
        worst = 0.0
        for points, levels in zip(self._points, reached, strict=True):
            errors = np.abs(levels - amplitude(points.target)) / points.tolerance(self._open_level)
            worst = max(worst, float(errors[~points.free].max(initial=0)))
            factors = np.clip(errors, *_ERROR_RANGE) ** _EXPONENT
            points.share *= np.where(points.free, _FADE, factors)

        # Each loss's penalty follows its ratio to its limit. That on EIRP goes mostly to the
        # largest weights.
        sizes = np.abs(weights) / (_LOSS_AIM * max(abs(complex(problem.look @ weights)), TINY))
        gain_ratio = float(np.linalg.norm(sizes)) / problem.max_norm
        eirp_ratio = float(sizes.max()) / problem.max_magnitude
        growth: Floats = np.clip([gain_ratio, eirp_ratio], 0, 2) ** _LOSS_EXPONENT
        growth = np.clip(growth, *_PENALTY_GROWTH_RANGE)
        self._penalties[0] *= growth[0]
        self._penalties[1:] *= growth[1] * np.maximum(sizes / sizes.max(), 0.5) ** _EXPONENT
        self._penalties = np.clip(self._penalties, *_PENALTY_RANGE)
        self._slope_weight *= math.sqrt(_FADE)
        total = sum(float(points.share.sum()) for points in self._points)
        for points in self._points:
            points.share = np.maximum(points.share / total, _LEAST_SHARE * self._first_share)
        return max(worst, gain_ratio, eirp_ratio)

    def admit(self, verdict: Verdict, weights: Complexes) -> None:
        """Add the worst points that the checker found between the samples."""
        worst = []
        for finding in verdict.findings:
            matters = finding.bound.level_db is None or finding.excess_db > -_NEAR_WORST_DB
            if matters and not finding.bound.is_point:
                near_worst = np.abs(finding.levels_db - finding.reached_db) < _NEAR_WORST_DB
                worst.append(finding.directions[np.flatnonzero(near_worst)[: len(weights)]])
        count = sum(len(part) for part in worst)
        if count:
            share = _ADMITTED / max(count, len(weights))
            points = _Points(self._problem.across_band(Directions.join(worst)), share, self._noise)
            points.follow(weights)
            self._points.append(points)

    def _typical_open_level(self, reached: list[Floats]) -> float:
        """Return the open-ended limits' level, as a root mean square by share."""
        power = total = 0.0
        for points, levels in zip(self._points, reached, strict=True):
            share = points.share[points.open]
            power += float(share @ (levels / points.samples.goal)[points.open] ** 2)
            total += float(share.sum())
        if not total:
            return _OPEN_START
        return max(math.sqrt(power / total), 1e-12)
