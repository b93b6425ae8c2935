"""Warnings for a beam that leans on what its calibration never measured."""

from collections.abc import Iterable

import numpy as np

from ._array.array import Array
from ._array.measurement import in_force
from ._core.numeric import Floats

# Channels with less of the beam's power than this cost it under 0.1 dB, whatever their phases.
_NOTABLE_SHARE = 0.01
_MOST_NAMED = 8


def is_wholly_measured(array: Array, frequency_hz: float) -> bool:
    """Return whether no beam at this frequency needs `unmeasured_warnings`."""
    if not in_force(array.measurements):
        return True
    groups = np.delete(array.tied_groups(frequency_hz), array.failed_channels)
    return bool(groups.min() == groups.max() >= 0)


def unmeasured_warnings(array: Array, frequencies_hz: Iterable[float], shares: Floats) -> list[str]:
    """Say where a beam is outside what was measured, at the first frequency at which it is.

    Parameters
    ----------
    array
        The calibration. One that records no measurement gives no warning.
    frequencies_hz
        The beam's frequencies.
    shares
        (N,): the power that each channel sends in the beam's direction, on any scale.
    """
    if not in_force(array.measurements):
        return []
    least = _NOTABLE_SHARE * shares.sum()
    for frequency_hz in frequencies_hz:
        groups = array.tied_groups(frequency_hz)
        where = f"at {frequency_hz / 1e9:.9g} GHz"
        if (groups < 0).all():
            return [
                f"the calibration was not measured {where}, but at {_bands(array)} GHz, so the "
                "beam may be far from its figures; add the frequency to [campaign] frequencies_hz, "
                "and calibrate again"
            ]
        if shares[groups < 0].sum() > least:
            return [
                f"channel {_named((groups < 0) & (shares > 0), shares)} was not measured {where}, "
                "so the beam may be far from its figures; calibrate again with the probe in this "
                "beam's direction and polarisation"
            ]
        by_group = np.bincount(groups[groups >= 0], shares[groups >= 0])
        apart = (groups >= 0) & (groups != by_group.argmax())
        if shares[apart].sum() > least:
            return [
                f"channel {_named(apart & (shares > 0), shares)} was not measured together with "
                f"the beam's other channels {where}, so the phase between them is unknown; "
                "calibrate again with a probe that sees some of each"
            ]
    return []


def _bands(array: Array) -> str:
    spans_hz = sorted(span for each in in_force(array.measurements) for span in each.spans_hz)
    merged = [list(spans_hz[0])]
    for low, high in spans_hz[1:]:
        if low <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], high)
        else:
            merged.append([low, high])
    words = [" to ".join(dict.fromkeys(f"{hz / 1e9:.9g}" for hz in span)) for span in merged]
    return ", ".join(words[:_MOST_NAMED]) + " and more" * (len(words) > _MOST_NAMED)


def _named(chosen: np.ndarray, shares: Floats) -> str:
    """List the chosen channels that matter most."""
    channels = np.flatnonzero(chosen)
    strongest = np.sort(channels[np.argsort(-shares[channels], kind="stable")[:_MOST_NAMED]])
    others = len(channels) - len(strongest)
    return ", ".join(map(str, strongest)) + f" and {others} more" * (others > 0)
