"""The time gate in each kind of campaign.

Each solver finds, at every frequency, what each channel gives at the probe, echoes and all. That
sweep is gated, so the channels' delays may differ by any amount. The sweep may be wider than the
calibration's patterns: all of it is gated, and the gains are kept where the patterns have data.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beamctl.calibration.campaigns._gains.fit import Fit
from beamctl.calibration.campaigns._patterns.decoding import Decoded
from beamctl.calibration.campaigns._prediction import plan_weights
from beamctl.calibration.campaigns._states.fit import StateFit
from beamctl.calibration.campaigns._types import (
    Complexes,
    Flags,
    Floats,
    Gated,
    Plan,
    Readings,
    Setting,
    Solution,
    rows_of,
)
from beamctl.calibration.campaigns._view import driven_channels, whole_model
from beamctl.synthesis import Array, OutOfDomainError, Sweep, state_response

from .band import require_gate
from .gate import STRONG, gate_channels, gate_sums, geometric_delays_s, modelled_delays_s


def solved_frequencies(array: Array, frequency_hz: Floats, gate_s: float | None) -> Flags:
    """Return the frequencies, (F,), to calibrate: with a gate, those where the array has data."""
    covered = np.ones(len(frequency_hz), bool)
    if gate_s is None:
        return covered
    for row, hz in enumerate(frequency_hz):
        try:
            whole_model(array, hz)
        except OutOfDomainError:
            covered[row] = False
            if row == len(covered) - 1 and not covered.any():
                raise
    return covered


def with_gate(solution: Solution, gated: Gated | None, solved: Flags) -> Solution:
    """Add any gate's findings. Frequencies that served only the gate get unknown gains of 1."""
    if gated is None:
        return solution
    shape = (len(solved), solution.channel_gains.shape[1])
    gains = np.ones(shape, complex)
    uncertainty = np.ones(shape)
    gains[solved] = solution.channel_gains
    uncertainty[solved] = solution.uncertainty
    warnings = (*solution.warnings, *gated.warnings)
    return replace(
        solution, channel_gains=gains, uncertainty=uncertainty, warnings=warnings, gated=gated
    )


def gate_gain_fits(
    fits: Sequence[Fit], readings: Readings, gate_s: float
) -> tuple[list[Fit], Gated]:
    """Gate the fits of a gain campaign, whose last unknown is the leakage.

    Each fit is of readings that were divided by their largest, and so is each one returned.
    """
    scales = np.abs(readings.values).max(axis=0)
    sweeps = np.array([each.values[:-1] for each in fits]) * scales[:, None]
    gated = gate_channels(readings.frequency_hz, sweeps, gate_s)
    variances = np.array([each.covariance.diagonal().real[:-1] for each in fits])
    lasting = _lasting_share(variances * scales[:, None] ** 2, gated)
    new = [
        replace(
            each,
            values=direct / scale,
            covariance=lasting * each.covariance[:-1, :-1]
            + (error / scale) ** 2 * np.eye(len(direct)),
        )
        for each, direct, error, scale in zip(fits, gated.direct, gated.error, scales, strict=True)
    ]
    return new, gated


def gate_state_fits(
    fits: Sequence[StateFit], plan: Plan, readings: Readings, setting: Setting
) -> tuple[list[StateFit], Gated]:
    """Gate the fits of a states campaign.

    A channel's echoes pass through the same state as its direct path, so they change its gain and
    not its table. A fit leaves open the factor that all channels share, and how each one's level
    is divided between gain and table. Both are fixed here, or they would blur the delays.
    """
    assert setting.gate_s is not None
    driven = driven_channels(setting.array)
    attenuations = state_response(setting.array, setting.parts, setting.frequency_hz).shape[2]
    states = (plan.phase_codes * attenuations + plan.attenuator_codes)[:, driven]
    main = fits[np.abs(readings.frequency_hz - setting.frequency_hz).argmin()].table
    sweeps = []
    for each, values in zip(fits, readings.values.T, strict=True):
        modelled = each.table[np.arange(len(driven)), states] @ each.gains
        levels = np.sum(each.table * main.conj(), axis=1) / np.sum(np.abs(main) ** 2, axis=1)
        sweeps.append(_factor(modelled, values) * each.gains * levels)
    gated = gate_channels(readings.frequency_hz, np.array(sweeps), setting.gate_s)
    new = []
    for each, whole, direct, error in zip(fits, sweeps, gated.direct, gated.error, strict=True):
        kept = np.divide(direct, whole, out=np.ones_like(direct), where=whole != 0)
        relative = error / np.maximum(np.abs(direct), error)
        variance = each.variance + relative[:, None] ** 2
        new.append(replace(each, gains=each.gains * kept, variance=variance))
    return new, gated


def gate_scan(decoded: Decoded, frequency_hz: Floats, setting: Setting) -> tuple[Decoded, Gated]:
    """Gate each channel's field in each direction of a scan."""
    assert setting.gate_s is not None
    driven = driven_channels(setting.array)
    positions_m = setting.array.patterns.positions_m
    geometric_s = None
    if positions_m is not None:
        geometric_s = geometric_delays_s(positions_m[driven], decoded.places)
    gated = gate_channels(frequency_hz, decoded.fields[:, :, driven], setting.gate_s, geometric_s)
    fields = decoded.fields.copy()
    fields[:, :, driven] = gated.direct
    noise = _lasting_share(decoded.noise, gated) * decoded.noise + gated.error[:, None] ** 2
    warnings = [*decoded.warnings, *gated.warnings]
    return decoded._replace(fields=fields, noise=noise, warnings=warnings), gated


def with_noise_by_frequency(array: Array, noise: Floats, frequency_hz: Floats) -> Array:
    """Return scanned patterns that state their error, whose power is (F, N), at each frequency.

    `noise_db` is one figure for the band, but a gate errs more at the edges. The figure becomes
    that of the best frequency, and what the others have beyond it goes to the gains' uncertainty.
    """
    assert array.noise_db is not None
    axis_hz, rows = np.unique(frequency_hz, return_index=True)
    shares = noise.mean(axis=1)[rows] / noise.mean() * 10 ** (array.noise_db / 10)
    excess = np.sqrt(shares - shares.min())[:, None] * np.ones(array.channels)
    return replace(
        array,
        noise_db=float(max(10 * np.log10(shares.min()), -400)),
        gain_uncertainty=Sweep(values=excess, frequency_hz=axis_hz),
    )


def gate_fresh_readings(
    plan: Plan, readings: Readings, setting: Setting, campaign: Gated | None
) -> tuple[Readings, Floats]:
    """Gate readings of a new calibration, and keep the frequencies that it covers.

    These are sums of channels, in which one channel's echo may arrive with another's direct path.
    So where the probe stands as it did in the campaign, the echoes found then are taken off first.
    Elsewhere that cannot be done, and the gate leaves more.

    Parameters
    ----------
    plan, readings
        Such as a verification's. The first is taken where the campaign's probe stood.
    setting
        With the new calibration as its array.
    campaign
        `Solution.gated`.

    Returns
    -------
    tuple
        The gated readings; and at each frequency the gate's RMS error in those taken elsewhere,
        against their RMS, or 0 if there are none.
    """
    gate_s = setting.gate_s
    assert gate_s is not None
    frequency_hz = readings.frequency_hz
    require_gate(frequency_hz, gate_s, has_phase=readings.has_phase)
    values = readings.values.astype(complex)
    at_home = np.ones(len(plan), bool)
    if plan.directions is not None:
        at_home = np.asarray((plan.directions == plan.directions[0]).all(axis=1))
    offsets_s, moved_s = modelled_delays_s(setting, plan.directions)
    if campaign is not None:
        fields = np.linalg.norm(campaign.direct, axis=0)
        strong = fields >= STRONG * fields.max()
        if campaign.direct.ndim == 2:
            home_plan = rows_of(plan, at_home)
            values[at_home] -= _known_echoes(home_plan, values[at_home], setting, campaign)
            driven = driven_channels(setting.array)
            offsets_s = campaign.delay_s[strong]
            moved_s = moved_s[:, driven[strong]]
        else:  # A scan has each channel's delay in every direction.
            offsets_s = np.quantile(campaign.delay_s[strong], np.linspace(0, 1, fields.shape[1]))
            moved_s = np.zeros((1, len(offsets_s)))
    home = gate_sums(frequency_hz, values[at_home].T, gate_s, offsets_s, moved_s[:1])
    values[at_home] = home.direct.T
    echo_left = np.zeros(len(frequency_hz))
    if not at_home.all():
        away = gate_sums(frequency_hz, values[~at_home].T, gate_s, offsets_s, moved_s)
        values[~at_home] = away.direct.T
        echo_left = away.error / np.sqrt(np.mean(np.abs(away.direct) ** 2, axis=1))
    solved = solved_frequencies(setting.array, frequency_hz, gate_s)
    gated = replace(readings, values=values[:, solved], frequency_hz=frequency_hz[solved])
    return gated, echo_left[solved]


def _known_echoes(plan: Plan, values: Complexes, setting: Setting, campaign: Gated) -> Complexes:
    """Return the campaign's echoes as they are in (M, F) readings that were taken at its place."""
    driven = driven_channels(setting.array)
    table = setting.array.state_table
    columns = []
    for column, hz in enumerate(campaign.frequency_hz):
        if table is not None and table.frequency_hz is not None:
            hz = np.clip(hz, *table.frequency_hz[[0, -1]])
        weights = plan_weights(plan, state_response(setting.array, setting.parts, hz))[:, driven]
        echoes = weights @ campaign.echoes[column]
        whole = weights @ campaign.direct[column] + echoes
        columns.append(_factor(whole, values[:, column]) * echoes)
    return np.column_stack(columns)


def _factor(modelled: Complexes, values: Complexes) -> complex:
    """Return the c with which c × `modelled`, and a constant leakage, best fit the values."""
    columns = np.column_stack([modelled, np.full(len(modelled), np.abs(modelled).max())])
    return complex(np.linalg.lstsq(columns, values)[0][0])


def _lasting_share(variances: Floats, gated: Gated) -> float:
    """Return the share of a fit's variance that the gate does not account for.

    Noise differs from one frequency to the next, and is part of the gate's own error. What is left
    of drift is the same at all, and passes through the gate.
    """
    return max(1 - gated.noise**2 / float(np.mean(variances)), 0.0)
