"""Putting measured gains on top of a calibration's own."""

from dataclasses import replace

import numpy as np

from beamctl.synthesis import Array, Sweep

from ._types import Complexes, Floats, Setting

_SAME_FREQUENCY = 1e-6


def corrected(
    setting: Setting, frequency_hz: Floats, factors: Complexes, uncertainty: Floats
) -> tuple[Array, list[str]]:
    """Multiply the gains by `factors`, (F, N), and return also any warning.

    Beyond the measured band the nearest factors hold, so the array keeps all its frequencies.
    """
    array, old = setting.array, setting.array.channel_gains
    measured_hz, first = np.unique(frequency_hz, return_index=True)
    single = len(measured_hz) == 1
    found = Sweep(values=factors[first], frequency_hz=measured_hz)
    own_hz = _frequencies_hz(array)
    axis_hz: Floats | None
    if old is not None and old.frequency_hz is not None:
        axis_hz = _merged(old.frequency_hz, measured_hz)
    elif single:
        axis_hz = None
    else:  # Analytic elements have no band of their own: an octave each way stands for it.
        ends_hz = own_hz if own_hz.size else measured_hz[[0, -1]] * [0.5, 2]
        axis_hz = _merged(measured_hz, np.append(ends_hz, setting.frequency_hz))
    low, high = measured_hz[[0, -1]]
    values = [
        found.at(min(max(hz, low), high), "readings") * (old.at(hz, "channel gains") if old else 1)
        for hz in (measured_hz if axis_hz is None else axis_hz)
    ]
    used_hz = np.append(own_hz, setting.frequency_hz)
    warnings = []
    if (np.abs(np.clip(used_hz, low, high) / used_hz - 1) > _SAME_FREQUENCY).any():
        span = " to ".join(dict.fromkeys(f"{hz / 1e9:.9g}" for hz in (low, high)))
        warnings.append(
            f"the gains were measured at {span} GHz; at the calibration's other frequencies "
            "the nearest correction is used"
        )
    return replace(
        array,
        channel_gains=Sweep(values=np.array(values), frequency_hz=axis_hz),
        gain_uncertainty=Sweep(
            values=uncertainty[first].astype(complex), frequency_hz=None if single else measured_hz
        ),
    ), warnings


def _frequencies_hz(array: Array) -> Floats:
    patterns = getattr(array.patterns, "element", array.patterns)
    parts = (patterns, array.state_table, array.channel_gains)
    axes = [getattr(part, "frequency_hz", None) for part in parts]
    return np.unique(np.concatenate([[], *(axis for axis in axes if axis is not None)]))


def _merged(kept_hz: Floats, more_hz: Floats) -> Floats:
    apart = np.abs(more_hz[:, None] / kept_hz - 1).min(axis=1) > _SAME_FREQUENCY
    return np.union1d(kept_hz, more_hz[apart])
