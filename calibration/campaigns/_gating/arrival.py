"""When the direct path arrives: in all, in each channel, and in each direction of a scan."""

import numpy as np

from beamctl.calibration.campaigns._types import Complexes, Floats

from .band import condensed, delay_grid_s, delay_power, sweeps_of, unambiguous_range_s

# 200 m of cable, either way, since an analyser's own calibration may have taken out too much.
_LONGEST_DELAY_S = 1e-6
_MOST_CELLS = 1000  # Each way; bounds the search in a very wide sweep.
# With even steps, delays that are 1 / step apart fit equally well. Of those whose power is within
# this share of the best, the shortest is taken.
_TIE = 1e-3
# An echo's own sidelobes are 31 dB below it, so a peak within 15 dB of a sweep's highest is a path.
_CLEAR_PEAK = 0.03


def common_delay_s(frequency_hz: Floats, sweeps: Complexes, offsets_s: Floats) -> float:
    """Return the τ at which paths with the delays τ + `offsets_s` best explain (F, K) sweeps."""
    reach_s = min(_LONGEST_DELAY_S, _MOST_CELLS / float(np.ptp(frequency_hz)))
    reach_s = max(reach_s, unambiguous_range_s(frequency_hz))
    delay_s = delay_grid_s(frequency_hz, -reach_s, reach_s)
    power = delay_power(frequency_hz, condensed(sweeps), delay_s).sum(axis=1)
    score = np.sum([np.interp(delay_s + each, delay_s, power) for each in offsets_s], axis=0)
    rows = np.flatnonzero(_is_peak(score))
    if not len(rows):
        return 0.0
    peak_s, height = _vertex(delay_s, score[rows - 1], score[rows], score[rows + 1], rows)
    best_s = peak_s[height >= (1 - _TIE) * height.max()]
    return float(best_s[np.abs(best_s).argmin()])


def channel_delays_s(
    frequency_hz: Floats, sweeps: Complexes, geometric_s: Floats, gate_s: float
) -> Floats:
    """Return the direct path's delay in each direction and channel, (D, N).

    A channel's strongest arrival, in any direction, is its direct path. In the other directions an
    echo may be stronger, so the direct path is sought only near where the geometry puts it.

    Parameters
    ----------
    frequency_hz
        (F,).
    sweeps
        (F, D, N): each channel's own.
    geometric_s
        (D, N): what the elements' positions add to the delay, as far as they are known.
    gate_s
        The gate's length. The search reaches half of it each way.
    """
    count, places, channels = sweeps.shape
    centred = sweeps * sweeps_of(frequency_hz, -geometric_s.ravel()).reshape(sweeps.shape)
    loudest = np.sum(np.abs(centred) ** 2, axis=0).argmax(axis=0)
    anchors = centred[:, loudest, np.arange(channels)]
    common_s = common_delay_s(frequency_hz, anchors, np.zeros(1))
    half_range_s = unambiguous_range_s(frequency_hz) / 2
    wide_s = delay_grid_s(frequency_hz, common_s - half_range_s, common_s + half_range_s)
    own_s = _highest_peak(wide_s, delay_power(frequency_hz, anchors, wide_s))[0]

    near_s = delay_grid_s(frequency_hz, -gate_s / 2, gate_s / 2)
    aligned = (centred * sweeps_of(frequency_hz, -own_s)[:, None]).reshape(count, -1)
    shift_s, height = _highest_peak(near_s, delay_power(frequency_hz, aligned, near_s))
    shift_s[height < _CLEAR_PEAK * np.mean(np.abs(aligned) ** 2, axis=0)] = 0
    return np.asarray(own_s + geometric_s + shift_s.reshape(places, channels))


def _is_peak(power: Floats) -> np.ndarray:
    """Return which samples, along the first axis, stand above both their neighbours."""
    peaks = np.zeros(power.shape, bool)
    peaks[1:-1] = (power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])
    return peaks


def _highest_peak(delay_s: Floats, power: Floats) -> tuple[Floats, Floats]:
    """Return the delay and power of each column's highest peak; the power is 0 if it has none."""
    peaks = _is_peak(power)
    rows = np.clip((power * peaks).argmax(axis=0), 1, len(delay_s) - 2)
    columns = np.arange(power.shape[1])
    before, at, after = (power[rows + step, columns] * peaks.any(axis=0) for step in (-1, 0, 1))
    return _vertex(delay_s, before, at, after, rows)


def _vertex(
    delay_s: Floats, before: Floats, at: Floats, after: Floats, rows: np.ndarray
) -> tuple[Floats, Floats]:
    """Return the top of the parabola through the samples around each of `rows`."""
    steps = (after - before) / np.maximum(2 * (2 * at - before - after), 1e-300)
    return delay_s[rows] + steps * (delay_s[1] - delay_s[0]), at + (after - before) * steps / 4
