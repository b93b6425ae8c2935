"""From readings to channel gains, their uncertainty and dead channels, whatever the method.

A fit gives x, each channel's contribution at the probe. Its gain is g = x / f, with f the field
that the old calibration predicts there. The thresholds are empirical: stricter ones leave more
channels at their old gain, and looser ones take noise for a measurement or for a dead channel.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import compress

import numpy as np

from beamctl.calibration._derive import with_dead
from beamctl.calibration.campaigns._gating.campaigns import (
    gate_gain_fits,
    solved_frequencies,
    with_gate,
)
from beamctl.calibration.campaigns._passes import unseen_warnings, with_pass
from beamctl.calibration.campaigns._prediction import Reception, plan_weights
from beamctl.calibration.campaigns._types import (
    Complexes,
    Flags,
    Floats,
    Plan,
    Readings,
    Setting,
    Solution,
    UnsolvableError,
)
from beamctl.calibration.campaigns._view import (
    PLAINLY_SEEN,
    driven_channels,
    require_probe_as_stated,
    seen_channels,
    view,
    whole_model,
)
from beamctl.synthesis import BadInputError, state_response

from .fit import Fit, fit

PowerFitter = Callable[[Complexes, Floats, Floats], Fit]

_UNSEEN = 1e-3  # Of the strongest channel's predicted field.
_DEAD = 0.1  # Of the typical gain.
_WORST_UNCERTAINTY = 0.5  # Of the gain; beyond it, the old gain stays.
_POOR_FIT_DB = -15.0  # A misfit above this gives a warning,
_WORST_FIT_DB = -6.0  # and above this a refusal.
_CLEAR_SIGMAS = 4  # A gain this many standard errors above zero counts towards the typical one,
_NEGLIGIBLE = 0.01  # unless it is below this share of the largest.
_ZERO_SIGMAS = 3  # A gain within this many standard errors of zero may be dead,
_MARGIN_SIGMAS = 2  # if it is also this many below half of the typical one.


def solve_complex(plan: Plan, readings: Readings, setting: Setting) -> Solution:
    """Find the gains from complex readings."""
    return solve_gains(plan, readings, setting, None)


def with_leakage(weights: Complexes) -> Complexes:
    """Add a column for what reaches the probe whatever the codes."""
    return np.hstack([weights, np.ones((len(weights), 1))])


def solve_gains(
    plan: Plan, readings: Readings, setting: Setting, fit_power: PowerFitter | None
) -> Solution:
    """Find the gains, by `fit_power(weights, magnitudes, time)` if phase is not to be used."""
    array = setting.array
    receive = Reception(setting)
    working = driven_channels(array)
    seen = seen_channels(setting)
    time = np.arange(len(plan), dtype=float)
    if readings.time_s is not None and np.ptp(readings.time_s) > 0:
        time = readings.time_s - readings.time_s.min()
    time = 2 * time / max(time.max(), 1e-30) - 1
    solved = solved_frequencies(array, readings.frequency_hz, setting.gate_s)
    frequency_hz = readings.frequency_hz[solved]
    all_fields = [receive(whole_model(array, hz))[0, working] for hz in frequency_hz]
    fits = []
    for values, hz in zip(readings.values.T, readings.frequency_hz, strict=True):
        weights = plan_weights(plan, state_response(array, setting.parts, hz))[:, working]
        with _solving_at(plan.method, hz):
            fits.append(_fit(weights, values, time, fit_power))
    gated = None
    if setting.gate_s is not None:
        fits, gated = gate_gain_fits(fits, readings, setting.gate_s)
    shape = (len(frequency_hz), array.channels)
    gains = np.zeros(shape, complex)
    uncertainty = np.ones(shape)
    silent = np.zeros(shape, bool)
    known = np.zeros(shape, bool)
    misfits = []
    rejected: set[int] = set()
    for row, found in enumerate(compress(fits, solved)):
        with _solving_at(plan.method, frequency_hz[row]):
            judged = _gains_from(found, all_fields[row], seen[working])
        for whole, part in zip((gains, uncertainty, silent, known), judged, strict=True):
            whole[row, working] = part
        if row:  # One common phase throughout, so that the gains can be interpolated.
            both = known[row] & known[row - 1]
            turn = np.angle(np.vdot(gains[row, both], gains[row - 1, both]))
            gains[row, known[row]] *= np.exp(1j * turn)
        misfits.append(found.misfit)
        rejected.update(found.rejected)
    dead = np.flatnonzero(silent.any(axis=0) & ~known.any(axis=0) & (view(setting) > PLAINLY_SEEN))
    residual_db = float(10 * np.log10(np.mean(misfits)))
    new, warnings = with_pass(setting, plan.method, frequency_hz, gains, uncertainty, known)
    new = with_dead(new, dead=dead.tolist(), alive=np.flatnonzero(known.any(axis=0)).tolist())
    unseen = np.setdiff1d(working[~known[:, working].all(axis=0)], dead)
    warnings += unseen_warnings(new, unseen, frequency_hz)
    if residual_db > _POOR_FIT_DB:
        warnings.append(
            f"the fit leaves {residual_db:.1f} dB unexplained: the readings are noisy, or the "
            "state table is wrong"
        )
    solution = Solution(
        array=new,
        channel_gains=gains,
        uncertainty=uncertainty,
        residual_db=residual_db,
        dead=tuple(dead.tolist()),
        warnings=tuple(warnings),
        unseen=tuple(unseen.tolist()),
        rejected=tuple(sorted(rejected)),
    )
    return with_gate(solution, gated, solved)


@contextmanager
def _solving_at(method: str, frequency_hz: float) -> Iterator[None]:
    """Name the method and the frequency in a refusal."""
    try:
        yield
    except UnsolvableError as error:
        raise UnsolvableError(
            f"{method} cannot solve at {frequency_hz / 1e9:.9g} GHz: {error}"
        ) from None


def _fit(
    weights: Complexes, values: Complexes | Floats, time: Floats, fit_power: PowerFitter | None
) -> Fit:
    if (values == values[0]).all() and (weights.shape[1] > 1 or not values[0]):
        raise UnsolvableError("every reading is the same; did the codes reach the parts?")
    values = values / np.abs(values).max()
    if fit_power is None:
        found = fit(with_leakage(weights), values, time, None)
    else:
        power = np.abs(values) ** 2 if np.iscomplexobj(values) else values.real
        if power.mean() <= 0:
            raise BadInputError("the readings are negative; power must be linear here, not in dB")
        found = fit_power(weights, np.sqrt(np.maximum(power, 0)), time)
    if (misfit_db := 10 * np.log10(found.misfit)) > _WORST_FIT_DB:
        raise UnsolvableError(
            f"the best fit leaves {misfit_db:.1f} dB unexplained; is there signal at the probe, "
            "and do the readings belong to this plan?"
        )
    return found


def _gains_from(
    found: Fit, fields: Complexes, seen: Flags
) -> tuple[Complexes, Floats, Flags, Flags]:
    """Return the gains, their uncertainty, and which channels are silent and which are measured."""
    count = len(fields)
    seen = seen & (np.abs(fields) > _UNSEEN * np.abs(fields).max())
    if not seen.any():
        raise UnsolvableError("the calibration predicts no field in the probe's polarisation")
    values = found.values[:count]
    covariance = found.covariance[:count, :count]
    fields = np.where(seen, fields, 1)
    gains = values / fields
    size = np.abs(gains)
    standard_error = np.sqrt(covariance.diagonal().real) / np.abs(fields)
    clear = seen & (size > _CLEAR_SIGMAS * standard_error)
    typical = 0.0
    if clear.any():
        typical = np.median(size[clear & (size > _NEGLIGIBLE * size[clear].max())])
    silent = seen & (size < np.maximum(_DEAD * typical, _ZERO_SIGMAS * standard_error))
    silent &= size + _MARGIN_SIGMAS * standard_error < typical / 2
    known = seen & ~silent & (standard_error < _WORST_UNCERTAINTY * size)
    if not clear.any() or 2 * known.sum() < (seen & ~silent).sum():
        raise UnsolvableError(
            "most channels are lost in the noise; raise the signal or average more, and check "
            "that the readings belong to this plan"
        )
    require_probe_as_stated(values, seen)
    # What all channels share is no error, since the gains are only known up to a common factor.
    # With C the relative covariance and u the inverse-variance weights of the common factor,
    # channel n's own variance is Cₙₙ − 2 (C u)ₙ + uᵀ C u.
    relative = covariance[np.ix_(known, known)] / np.outer(values[known], values[known].conj())
    own = relative.diagonal().real
    shares = (1 / own) / np.sum(1 / own)
    shared = (relative @ shares).real
    uncertainty = np.ones(count)
    uncertainty[known] = np.sqrt(np.maximum(own - 2 * shared + shares @ shared, 0))
    gains /= np.exp(np.log(size[known]).mean() + 1j * np.angle(gains[known].sum()))
    return np.where(known | silent, gains, 1), uncertainty, silent, known
