"""Each channel's path as a state table or patterns hold it, and whether gains repeat it.

Imported gains may be of the same cables and amplifiers as a table or patterns were measured
through, or of further ones. Paths differ at random between channels, so the data tells which: only
the same paths, divided by each other, leave the channels alike.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamctl.synthesis import Array, Sweep, build_model
from beamctl.synthesis._core.numeric import SPEED_OF_LIGHT_M_PER_S, Complexes, Floats

_SAME_PATHS = 0.01  # RMS: paths that differ by less, 0.6° or 0.09 dB, do no harm if counted twice.
# Dividing unrelated paths adds to their scatter. To take away two thirds of its power, they must
# correlate by over 0.8.
_CLEARLY_LESS = 1 / 3
_MOST_SCATTER = 0.25  # The same paths, measured twice, agree within 3 dB and 20° RMS.
_LEAST_CHANNELS = 3  # Any two channels' paths correlate.
# Where to compare a sweep with data of no stated frequency. Over an octave at 3.5 GHz, paths that
# differ by ±1 ns turn by 4° RMS between two of these.
_MOST_FREQUENCIES = 101
_SURVEY_STEP_DEG = 15.0  # An element's pattern is broad.


def is_per_channel(table: Sweep | None) -> bool:
    """Return whether there is a state table, and each channel has its own."""
    return table is not None and table.values.shape[1] > 1


def holds_paths(table: Sweep | None) -> bool:
    """Return whether the channels' own tables differ in gain or phase, and not only in shape."""
    if table is None:
        return False
    axis_hz = [1.0] if table.frequency_hz is None else table.frequency_hz[[0, -1]].tolist()
    paths = np.array([_paths(table, hz) for hz in axis_hz])
    return bool((paths.std(axis=1) > _SAME_PATHS * np.abs(paths).mean(axis=1)).any())


def held(sweep: Sweep, frequency_hz: float) -> Complexes:
    """Return a sweep's values at a frequency; beyond its ends, those at the end."""
    if sweep.frequency_hz is not None:
        frequency_hz = float(np.clip(frequency_hz, *sweep.frequency_hz[[0, -1]]))
    return sweep.at(frequency_hz, "calibration")


def at_full_drive(table: Sweep, frequency_hz: float) -> Complexes:
    """Return a table's phase states at the least attenuation, (1 or N, phase states)."""
    values = held(table, frequency_hz)
    return values[:, :, np.abs(values).mean(axis=(0, 1)).argmax()]


def _paths(table: Sweep | None, frequency_hz: float) -> Complexes:
    """Return the factor, (1 or N,), that a table puts on each channel at full drive.

    It is half the difference of phase code 0 and its opposite, which is what most campaigns read.
    """
    if table is None:
        return np.ones(1, complex)
    states = at_full_drive(table, frequency_hz)
    if states.shape[1] == 1:
        return states[:, 0]
    opposite = np.abs(states - states[:, :1]).sum(axis=0).argmax()
    return np.asarray(states[:, 0] - states[:, opposite]) / 2


def _at_first_code(states: Complexes) -> Complexes:
    return states[:, 0]


def _over_all_codes(states: Complexes) -> Complexes:
    """Return each channel's factor on the shape that the channels' phase states share."""
    turned = states * np.exp(-1j * np.angle(states[:, :1]))
    return np.asarray(states @ turned.mean(axis=0).conj())


def times_ratio(gains: Sweep | None, old: Sweep | None, new: Sweep, channels: int) -> Sweep:
    """Return the gains, times the old table's paths over the new one's, up to a common factor."""
    gains = gains or Sweep(values=np.ones((1, channels), complex))
    axes = [
        each.frequency_hz for each in (gains, old, new) if each and each.frequency_hz is not None
    ]
    axis_hz = np.unique(np.concatenate(axes).round()) if axes else None
    for band_hz in (gains.frequency_hz, old.frequency_hz if old else None):
        if axis_hz is not None and band_hz is not None:
            axis_hz = np.unique(axis_hz.clip(*band_hz[[0, -1]]))
    rows = [
        gains.at(hz, "channel gains") * _ratio(_paths(old, hz), _paths(new, hz))
        for hz in ([1.0] if axis_hz is None else axis_hz.tolist())
    ]
    return replace(gains, values=np.array(rows), frequency_hz=axis_hz)


def _ratio(above: Complexes, below: Complexes) -> Complexes:
    """Divide, to a median magnitude of 1; a channel with nothing to divide by gets 1."""
    above, below = np.broadcast_arrays(above, below)
    ratio = np.divide(above, below, out=np.ones(len(above), complex), where=below != 0)
    return np.asarray(ratio / (np.median(np.abs(ratio)) or 1))


def without_paths_of_table(array: Array, gains: Sweep) -> Sweep | None:
    """Divide the paths that an array's state table holds out of gains that hold them too.

    They do if that brings them clearly nearer to the array's present gains. An analyser reads a
    path at code 0 and a campaign over all codes, so both are tried.

    Returns
    -------
    Sweep or None
        What is left of the gains; None if they are of something else.
    """
    table = array.state_table
    if table is None or not is_per_channel(table):
        return None
    trials: list[tuple[float, float, float, Callable[[Complexes], Complexes]]] = []
    for hz in _where_to_compare(array, gains, table.frequency_hz):
        change = held(gains, hz)
        if array.channel_gains:
            change = change * _ratio(np.ones(1, complex), held(array.channel_gains, hz))
        # Passes that share no channel each have a common factor of their own.
        groups = array.tied_groups(hz)
        groups[[*array.failed_channels, *np.flatnonzero(change == 0)]] = -2
        states = at_full_drive(table, hz)
        undivided = _scatter(change, groups)
        for rule in (_at_first_code, _over_all_codes):
            trials.append((_scatter(_ratio(change, rule(states)), groups), undivided, hz, rule))
    divided, undivided, best_hz, path_of = min(trials, key=lambda trial: trial[0])
    if not _is_clearly_less(divided, undivided):
        return None
    axis_hz = [best_hz] if gains.frequency_hz is None else gains.frequency_hz.tolist()
    factors = [_ratio(np.ones(1, complex), path_of(at_full_drive(table, hz))) for hz in axis_hz]
    return replace(gains, values=gains.values * factors)


def _scatter(values: Complexes, groups: np.ndarray) -> float:
    """Return the share of the power that is not common to each group; −2 marks those left out."""
    labels = np.unique(groups[groups > -2])
    if np.sum(groups > -2) - len(labels) + 1 < _LEAST_CHANNELS:
        return 1.0
    parts = [values[groups == label] for label in labels]
    shares = [np.var(part) / max(np.mean(np.abs(part) ** 2), 1e-300) for part in parts]
    return float(np.average(shares, weights=list(map(len, parts))))


def _is_clearly_less(divided: float, undivided: float) -> bool:
    return divided < min(_CLEARLY_LESS * undivided, _MOST_SCATTER)


def _where_to_compare(array: Array, gains: Sweep, other_hz: Floats | None) -> list[float]:
    """Return the campaigns' frequencies, or else some of those of the gains or the other data."""
    measured_hz = [
        hz
        for each in array.measurements
        if each.channels and not each.imported
        for hz in each.frequencies_hz
    ]
    for axis_hz in (np.unique(measured_hz), gains.frequency_hz, other_hz):
        if axis_hz is not None and len(axis_hz):
            places = np.linspace(0, len(axis_hz) - 1, _MOST_FREQUENCIES).round().astype(int)
            return [float(hz) for hz in axis_hz[np.unique(places)]]
    return [1.0]


def patterns_hold(array: Array, gains: Sweep, frequencies_hz: list[float]) -> bool:
    """Return whether an array's patterns, at any of their frequencies given, hold these gains.

    Without its position's phase, channel n's pattern is its path pₙ times its element's. Summed
    over directions, the product of two channels' patterns then has the phase of pₘ* pₙ, whichever
    way the elements face. It is small for two of different polarisations, so they do not count.
    """
    if array.channels - len(array.failed_channels) < _LEAST_CHANNELS:
        return False
    bare = Array(patterns=array.patterns, failed_channels=array.failed_channels)
    for hz in frequencies_hz:
        model = build_model(bare, hz)
        directions = model.domain.lattice(_SURVEY_STEP_DEG).directions
        places_m = model.centres_m if model.positions_m is None else model.positions_m
        delays = directions.vectors @ places_m.T * (hz / SPEED_OF_LIGHT_M_PER_S)
        own = model.fields(directions) * np.exp(-2j * np.pi * delays)[:, None]
        own = own.reshape(-1, array.channels)
        products = own.conj().T @ own
        np.fill_diagonal(products, 0)
        whole = max(np.abs(products).sum(), 1e-300)
        undone = np.exp(-1j * np.angle(held(gains, hz)))
        divided = 1 - (undone.conj() @ products @ undone).real / whole
        if _is_clearly_less(divided, 1 - products.sum().real / whole):
            return True
    return False
