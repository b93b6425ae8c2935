"""Writing a campaign, and then its verification, into a calibration's record."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from beamctl.calibration._derive import as_shape_alone
from beamctl.calibration._paths import held
from beamctl.synthesis import Array, Directions, Measurement, Sweep
from beamctl.synthesis._core.kept_readings import KeptReadings

from ._types import Flags, Floats, Integers, Setting
from ._view import az_el_deg

SAME_FREQUENCY = 1e-6  # Relative; files round their frequencies to about seven digits.
_LEAST_ERROR = 1e-10  # Keeps the level of an exact calibration finite.


def measurement_of(
    setting: Setting,
    method: str,
    channels: Integers,
    frequencies_hz: Floats,
    gaps_hz: Iterable[Sequence[float]],
) -> Measurement:
    """Return the record of a pass that holds at its frequencies, and in these (low, high) gaps."""
    spans_hz: list[tuple[float, float]] = []
    for low, high in sorted([*((hz, hz) for hz in frequencies_hz), *map(tuple, gaps_hz)]):
        if spans_hz and low <= spans_hz[-1][1]:
            low, high = spans_hz[-1][0], max(high, spans_hz.pop()[1])
        spans_hz.append((float(low), float(high)))
    part: Literal["patterns", "gains"] = "patterns"
    direction_deg = None
    if method != "patterns":
        part = "gains"
        az_deg, el_deg = az_el_deg(Directions.of(setting.probe.direction))[0].tolist()
        direction_deg = (az_deg, el_deg)
    temperatures_c = setting.temperature_c
    return Measurement(
        method=method,
        part=part,
        channels=tuple(channels.tolist()),
        frequencies_hz=tuple(frequencies_hz.tolist()),
        spans_hz=tuple(spans_hz),
        direction_deg=direction_deg,
        mode=setting.mode,
        side=setting.side,
        temperature_c=tuple(temperatures_c[n] for n in channels) if temperatures_c else (),
    )


def earlier_campaigns(setting: Setting) -> list[Measurement]:
    """Return the passes that a new one adds to: the campaigns that were made in its mode."""
    return [
        each
        for each in setting.array.measurements
        if each.channels and not each.imported and each.holds_in(setting.mode, setting.side)
    ]


def with_shapes_noted(array: Array, setting: Setting, method: str) -> Array:
    """Keep on record where the new array's state table and patterns came from.

    A pass may replace all the gains that an earlier one gave, in this mode or another, but not the
    shapes that it measured. A `states` campaign does replace an imported table.
    """
    records = [
        each
        for each in array.measurements
        if not (method == "states" and each.imported and each.part == "states")
    ]
    was_imported = any(each.imported and each.part == "states" for each in records)
    for old in reversed(setting.array.measurements):
        is_shape = old.method == "patterns" or (old.method == "states" and not was_imported)
        if is_shape and all(each.method != old.method for each in records):
            records.insert(0, as_shape_alone(old))
    return replace(array, measurements=tuple(records))


def among(frequencies_hz: Floats, others_hz: Sequence[float] | Floats) -> Flags:
    """Return which of the frequencies are, but for rounding, among the others."""
    ratios = frequencies_hz[:, None] / np.asarray(others_hz, float)
    return np.asarray((np.abs(ratios - 1) <= SAME_FREQUENCY).any(axis=1))


def merged(kept_hz: Floats, more_hz: Floats) -> Floats:
    """Return one ascending axis, without the further frequencies that repeat a kept one."""
    return np.union1d(kept_hz, more_hz[~among(more_hz, kept_hz)])


def held_at(sweep: Sweep, frequencies_hz: Floats) -> np.ndarray:
    """Return a sweep's values at each frequency; beyond its ends, those at the end."""
    return np.array([held(sweep, hz) for hz in frequencies_hz])


def unsure_warnings(gaps_hz: Sequence[Sequence[float]]) -> list[str]:
    """Return the warning, if any, for (low, high) gaps in which phases may wrap."""
    if not len(gaps_hz):
        return []
    low, high = gaps_hz[0]
    more = f", and in {len(gaps_hz) - 1} more gaps" if len(gaps_hz) > 1 else ""
    return [
        f"the channels' phases may wrap between {low / 1e9:.9g} and {high / 1e9:.9g} GHz{more}, so "
        "the calibration does not hold there; add closer frequencies to [campaign] frequencies_hz"
    ]


def with_verified_error(
    after: Array,
    before: Array,
    channels: Integers,
    frequencies_hz: Floats,
    errors: Floats,
    readings: KeptReadings,
    oriented: bool,
) -> Array:
    """Return the new array with what its verification found.

    Parameters
    ----------
    after, before
        The new calibration, and the one that it was made from.
    channels
        Those that were verified.
    frequencies_hz, errors
        (F,) and (F, N): the RMS error of each channel, as a fraction of its field. No channel's
        uncertainty stays below it.
    readings
        The verification's, for the record.
    oriented
        Whether the array is known not to be mirrored.
    """
    worst = np.sqrt(np.mean(errors[:, channels] ** 2, axis=1)).max()
    error_db = float(20 * np.log10(max(worst, _LEAST_ERROR)))
    measurements = tuple(
        each
        if each.error_db is not None
        or not each.channels
        or any(each is old for old in before.measurements)
        else replace(each, error_db=error_db, oriented=oriented, readings=readings)
        for each in after.measurements
    )
    if after.patterns is not before.patterns and after.noise_db is not None:
        errors = np.sqrt(np.maximum(errors**2 - 10 ** (after.noise_db / 10), 0))  # Stated already.
    stated = after.gain_uncertainty or Sweep(values=np.zeros((1, after.channels), complex))
    axis_hz = np.unique(frequencies_hz)
    if stated.frequency_hz is not None:
        axis_hz = merged(stated.frequency_hz, axis_hz)
    values = np.abs(held_at(stated, axis_hz))
    for hz, error in zip(frequencies_hz, errors, strict=True):
        row = values[np.abs(axis_hz - hz).argmin()]
        row[channels] = np.maximum(row[channels], error[channels])
    uncertainty = Sweep(
        values=values.astype(complex), frequency_hz=axis_hz if len(axis_hz) > 1 else None
    )
    return replace(after, gain_uncertainty=uncertainty, measurements=measurements)
