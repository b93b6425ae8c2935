"""All channels at once in random phases, from power alone and with no first guess.

This is phase retrieval: find x from b = |W x|. With W = Q R and z = R x, a spectral start and some
random ones are each improved by alternating projections (Gerchberg and Saxton, 1972),

    z ← Qᴴ (b · Q z / |Q z|)

The best distinct ends go to the Gauss-Newton fit, which adds the drift and the covariance. The
tuned values below are empirical.
"""

from contextlib import suppress

import numpy as np

from beamctl.calibration.campaigns._types import (
    Complexes,
    Floats,
    Plan,
    Readings,
    Setting,
    Solution,
    UnsolvableError,
)

from .fit import Fit, fit
from .plan import Planner
from .solution import solve_gains, with_leakage

# About 4 make x unique. More cost measuring time, and make false minima rarer.
_READINGS_PER_CHANNEL = 8
# Up to this many, the levels vary too and no leakage is fitted, since ambiguities are likelier.
_FEW_CHANNELS = 8
_MAX_PROJECTIONS = 300
_MOST_MISFIT = 0.04  # Fits to unrelated readings, and false minima, leave about twice this.
# The share of a small array's codes at half amplitude: more variety, for less signal.
_HALVED_SHARE = 0.3
# The relative change at which projections stop; Gauss-Newton does the rest.
_PROJECTION_TOLERANCE = 1e-4
# Ends whose misfit is within this factor of the least, plus a slack for exact readings, are
# refined. A wider net finds more rivals, and takes longer.
_RIVAL_RATIO = 1.5
# In units of the largest magnitude.
_RIVAL_SLACK = 1e-3
# Ends closer than this, by `_distance`, are refined only once.
_SAME_END = 0.01
# A rival fits as well if its squared error is more by under this many readings' noise powers.
_AS_GOOD_NOISE_POWERS = 10
# It is another answer if it lies this many standard errors away, and beyond rounding.
_DISTINCT_SIGMAS = 5
# By `_distance`.
_DISTINCT_FLOOR = 1e-3


def plan(setting: Setting, *, repeats: int = 1) -> Plan:
    """Return 8N readings, `repeats` times over, and 8 of the reference.

    It refuses 1-bit phase shifters, and two unequal channels with no attenuators.

    Parameters
    ----------
    repeats
        How many times over to take the readings, to average more noise away.
    """
    planner = Planner(setting)
    random = np.random.default_rng(0)
    planner.require_quadrature("coded-power")
    count = _READINGS_PER_CHANNEL * planner.count
    # Each channel visits the whole circle evenly, in an order of its own.
    turns = random.permuted(np.indices((count, planner.count))[0], axis=0) / count
    attenuator = planner.loudest
    if planner.count <= _FEW_CHANNELS:  # At one level, two channels could trade magnitudes.
        half = np.abs(planner.levels / planner.levels.max(axis=1)[:, None] - 0.5).argmin(axis=1)
        attenuator = np.where(random.random(turns.shape) < _HALVED_SHARE, half, attenuator)
    phase = planner.turned(turns)
    reference = planner.turned(random.random(planner.count))
    return planner.plan(
        "coded-power", phase, attenuator, reference, repeats=repeats, needs_phase=False
    )


def solve(plan: Plan, readings: Readings, setting: Setting) -> Solution:
    """Find the gains from power, or refuse if two different arrays fit as well."""
    return solve_gains(plan, readings, setting, _fit)


def _fit(weights: Complexes, magnitudes: Floats, time: Floats) -> Fit:
    from scipy.linalg import qr

    count = weights.shape[1]
    rows = weights if count <= _FEW_CHANNELS else with_leakage(weights)
    basis, triangle = qr(rows.astype(np.complex64), mode="economic")  # Enough for a start.
    tries = _start_count(count)
    starts = np.random.default_rng(0).standard_normal((rows.shape[1], 2 * tries)).view(complex)
    starts[:, 0] = _spectral_start(basis, magnitudes.astype(np.float32) ** 2)
    ends = _project(basis, magnitudes.astype(np.float32), starts.astype(np.complex64))
    misfits = np.linalg.norm(np.abs(basis @ ends) - magnitudes[:, None], axis=0)
    tried: list[Complexes] = []
    fits = []
    rivals = np.sum(misfits <= _RIVAL_RATIO * misfits.min() + _RIVAL_SLACK)
    for end in ends.T[np.argsort(misfits)[:rivals]]:
        if all(_distance(end, other) > _SAME_END for other in tried):
            tried.append(end)
            with suppress(UnsolvableError, np.linalg.LinAlgError):
                fits.append(
                    fit(rows, magnitudes, time, np.linalg.solve(triangle, end.astype(complex)))
                )
    fits.sort(key=lambda found: found.misfit)
    if not fits or fits[0].misfit > _MOST_MISFIT:
        raise UnsolvableError(
            "no gains fit the readings; raise the signal or average more, and check that the "
            "readings belong to this plan"
        )
    best = fits[0]
    standard_error = np.sqrt(best.covariance.trace().real) / np.linalg.norm(best.values)
    for other in fits[1:]:
        as_good = other.misfit < best.misfit * (1 + _AS_GOOD_NOISE_POWERS / len(rows)) + 1e-12
        if (
            as_good
            and _distance(best.values, other.values)
            > _DISTINCT_SIGMAS * standard_error + _DISTINCT_FLOOR
        ):
            raise UnsolvableError(
                "two different sets of gains fit equally well, as for two channels with no "
                "attenuators; use hadamard, with a receiver of phase"
            )
    return best


def _start_count(channels: int) -> int:
    """Return how many starts to try: each costs more in a large array, which needs fewer."""
    if channels <= _FEW_CHANNELS:
        return 24
    if channels <= 128:
        return 6
    return 1


def _spectral_start(basis: Complexes, power: Floats) -> Complexes:
    """Return the direction along which the strong readings lie.

    It is the leading eigenvector of Qᴴ diag(T) Q, where T = (y − 1) / (y + √δ − 1), y is the power
    over its mean and δ the readings per unknown. The offset is kept from zero, where a weak
    reading would get an unbounded weight.
    """
    from scipy.linalg import eigh

    count, unknowns = basis.shape
    level = power / power.mean()
    weight = (level - 1) / (level + max((count / unknowns) ** 0.5 - 1, 0.1))
    matrix = (basis.conj().T * weight) @ basis
    leading: Complexes = eigh(matrix, subset_by_index=[unknowns - 1] * 2)[1][:, 0]
    return leading


def _project(basis: Complexes, magnitudes: Floats, points: Complexes) -> Complexes:
    """Alternate between the measured magnitudes and what an array can give, from each column."""
    adjoint = basis.conj().T
    for _ in range(_MAX_PROJECTIONS):
        fields = basis @ points
        last = points
        points = adjoint @ (fields * magnitudes[:, None] / (np.abs(fields) + 1e-30))
        if np.linalg.norm(points - last) < _PROJECTION_TOLERANCE * np.linalg.norm(points):
            break
    return points


def _distance(first: Complexes, second: Complexes) -> float:
    """Return the sine of the angle between two vectors, which no common factor changes."""
    cosine = abs(np.vdot(first, second)) / (np.linalg.norm(first) * np.linalg.norm(second))
    return float(np.sqrt(max(1 - float(cosine) ** 2, 0.0)))
