"""Setting a calibration's scale from a reference antenna's gain and reading.

The reference antenna, of gain G, gave the reading y₀ in the array's place and on its cable. The
range and the receiver are the same for both, so whatever reads y there has the system gain

    G |y|² / |y₀|²

A campaign's readings are c times what its new calibration predicts, so that a field F of that
calibration has the system gain κ |F|², with κ = G |c|² / |y₀|².
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beamctl.calibration._derive import SCALE_LOST
from beamctl.calibration.campaigns._gating.campaigns import gate_fresh_readings
from beamctl.calibration.campaigns._prediction import Reception, predict
from beamctl.calibration.campaigns._types import (
    Floats,
    Integers,
    Plan,
    Readings,
    Setting,
    Solution,
    rows_of,
)
from beamctl.calibration.campaigns._verification.agreement import fit_magnitudes
from beamctl.synthesis import AbsoluteGain, Directions, build_model, state_response

# No antenna has more gain than directivity. The margin is for a reference antenna's usual 0.5 dB,
# and for element patterns that are only a guess.
_OVER_DIRECTIVITY_DB = 1.5


def with_absolute_gain(
    solution: Solution, plan: Plan, readings: Readings, setting: Setting
) -> Solution:
    """Give a campaign's solution the scale of the setting's reference antenna, or else none.

    A campaign changes the factor that all the gains share, so an earlier scale never carries over.
    """
    solution = replace(solution, array=replace(solution.array, absolute_gain=None))
    if (reference := setting.reference) is None:
        if setting.array.absolute_gain is None:
            return solution
        return replace(solution, warnings=(*solution.warnings, SCALE_LOST))
    setting = replace(setting, array=solution.array)
    usable = np.asarray(~np.isnan(readings.values).any(axis=1))
    usable[list(solution.rejected)] = False
    if plan.directions is not None:  # A scan comes back to its first place throughout.
        usable &= (plan.directions == plan.directions[0]).all(axis=1)
    plan = rows_of(plan, usable)
    readings = Readings(values=readings.values[usable], frequency_hz=readings.frequency_hz)
    if setting.gate_s is not None:
        readings = gate_fresh_readings(plan, readings, setting, solution.gated)[0]
    magnitudes = np.abs(readings.values)
    if not readings.has_phase:
        magnitudes = np.sqrt(np.maximum(readings.values.real, 0))

    axis_hz, columns = np.unique(readings.frequency_hz, return_index=True)
    covered = ~np.isnan(reference.offset_db(axis_hz))
    if not covered.any():
        warning = "there is no absolute gain: the reference antenna covers none of the frequencies"
        return replace(solution, warnings=(*solution.warnings, warning))
    axis_hz = axis_hz[covered]
    factors = []
    for prediction, read in zip(
        predict(setting.array, plan, setting, axis_hz).T,
        magnitudes[:, columns[covered]].T,
        strict=True,
    ):
        # Magnitudes are fitted, since a phase that drifts would lower a complex fit.
        size = np.abs(prediction).max()
        factors.append(abs(fit_magnitudes(prediction / size, read)[0]) / size)
    channels = _tied_to_the_pass(solution, axis_hz[0])
    absolute = AbsoluteGain(
        frequency_hz=axis_hz,
        scale_db=20 * np.log10(factors) + reference.offset_db(axis_hz),
        full_drive=np.array([_full_drive(setting, channels, hz) for hz in axis_hz]),
        channel_gain_db=reference.channel_gain_at(axis_hz),
        channels=tuple(channels.tolist()),
    )
    array = replace(solution.array, absolute_gain=absolute)
    solution = replace(solution, array=array)
    main_hz = float(axis_hz[np.abs(axis_hz - setting.frequency_hz).argmin()])
    warnings = _impossible_gain(replace(setting, array=array, frequency_hz=main_hz))
    return replace(solution, warnings=(*solution.warnings, *warnings))


def measured_gains(
    setting: Setting, codes: tuple[Sequence[int], Sequence[int]], amplitude: float
) -> dict[str, float]:
    """Return the gains of a beam towards the probe, from its reading.

    Parameters
    ----------
    setting
        The calibration, its parts, the frequency of the reading, and the reference antenna.
    codes
        The beam's phase codes and attenuator codes.
    amplitude
        The magnitude of the reading, or the root of its power; gated, if the reference was.

    Returns
    -------
    dict
        `system_gain_db`, which rests on the readings alone. With the reference's `channel_gain_db`,
        also `realised_gain_dbi`, for which the calibration says how the power is shared among the
        elements; and then with the parts' `power_dbm`, `eirp_dbm`. It is empty if no reference
        covers the frequency.
    """
    hz = setting.frequency_hz
    axis_hz = np.array([hz])
    reference = setting.reference
    if reference is None or np.isnan(reference.offset_db(axis_hz)).any():
        return {}
    model = build_model(setting.array, hz)
    absolute = AbsoluteGain(
        frequency_hz=axis_hz,
        scale_db=reference.offset_db(axis_hz),
        full_drive=np.array([_full_drive(setting, np.flatnonzero(model.feeds), hz)]),
        channel_gain_db=reference.channel_gain_at(axis_hz),
        channels=tuple(range(model.channels)),
    )
    response = state_response(setting.array, setting.parts, hz)
    weights = response[np.arange(model.channels) % len(response), codes[0], codes[1]]
    fed = model.feeds * np.abs(weights) ** 2
    return absolute.figures(hz, amplitude, fed, setting.parts.power_dbm)


def _tied_to_the_pass(solution: Solution, frequency_hz: float) -> Integers:
    """Return the working channels that the pass measured, or that are known against those."""
    array = solution.array
    groups = array.tied_groups(frequency_hz)
    groups[list(array.failed_channels)] = -1
    own = np.delete(groups, solution.unseen)
    return np.flatnonzero(np.isin(groups, own[own >= 0]))


def _loudest(setting: Setting, frequency_hz: float) -> Floats:
    """Return each channel's |w|² at the least attenuation, as a mean over its phase states."""
    response = state_response(setting.array, setting.parts, frequency_hz)
    powers = np.mean(np.abs(response) ** 2, axis=1).max(axis=1)
    return np.broadcast_to(powers, setting.array.channels)


def _full_drive(setting: Setting, channels: Integers, frequency_hz: float) -> float:
    """Return what the median one of these channels feeds to its element at full drive."""
    feeds = build_model(setting.array, frequency_hz).feeds * _loudest(setting, frequency_hz)
    return float(np.median(feeds[channels]))


def _impossible_gain(setting: Setting) -> list[str]:
    """Return a warning if a beam at the probe would have more gain than directivity."""
    absolute = setting.array.absolute_gain
    assert absolute is not None
    hz = setting.frequency_hz
    model = build_model(setting.array, hz)
    if not model.domain.contains(Directions.of(setting.probe.direction))[0]:
        return []
    fields = model.field_at(setting.probe.direction)
    known = np.isin(np.arange(model.channels), absolute.channels)
    weights = known * np.exp(-1j * np.angle(Reception(setting)(model)[0]))
    field = float(np.linalg.norm(fields @ weights))
    gain_dbi = absolute.figures(hz, field, model.feeds * known, None).get("realised_gain_dbi")
    if gain_dbi is None or not (radiated := model.radiated_power(weights)):
        return []
    directivity_dbi = 10 * np.log10(4 * np.pi * field**2 / radiated)
    if gain_dbi < directivity_dbi + _OVER_DIRECTIVITY_DB:
        return []
    return [
        f"the reference antenna gives a beam at the probe {gain_dbi:.1f} dBi of realised gain, but "
        f"its directivity is only {directivity_dbi:.1f} dBi; check gain_dbi and channel_gain_db in "
        "[campaign.reference], and that the cables and the receiver are as for its reading"
    ]
