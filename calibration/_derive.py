"""What a new calibration inherits from the one that it replaces.

Each field of `Array` describes either the beamformer or the antenna as its patterns were measured.
New patterns leave the first kind true, and outdate the second.

A channel's path, the loss and phase of its cables and amplifiers, may be held by its pattern, by
its gain, or by a state table of its own. The model multiplies all three, so exactly one of them
must hold it. The calibration's measurements say which does.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from beamctl.synthesis import Array, BadInputError, ElementArray, Measurement, PatternSet, Sweep
from beamctl.synthesis._core.numeric import TINY, Floats, from_db, to_db

from ._paths import (
    at_full_drive,
    holds_paths,
    is_per_channel,
    patterns_hold,
    times_ratio,
    without_paths_of_table,
)

OF_THE_BEAMFORMER = ("state_table", "failed_channels", "dead_channels")
OF_THE_PATTERNS = (
    "patterns",
    "channel_gains",
    "gain_uncertainty",
    "noise_db",
    "s_matrix",
    "absolute_gain",
)
OF_EITHER = ("measurements",)  # Each goes with the part that holds what it measured.

_CLEARLY_WORSE_DB = 6.0  # Two verifications of one calibration differ by a few dB.
_HARMLESS_DB = -50.0  # An error of 0.2° RMS.
_SAME_ARRAY = 0.05  # RMS, 2° and 0.3 dB: an analyser and a campaign may well differ by this much.

_TWICE_IN_TABLE = (
    "the channel gains are unlike the paths in each channel's own state table, so they multiply "
    "it; a path that was measured in both counts twice"
)
_TWICE_IN_PATTERNS = (
    "the active patterns were measured through the channels, so they hold each one's path "
    "already, and these gains are unlike it; unless they are of something added since, it counts "
    "twice"
)
_HELD_BY_PATTERNS = (
    "the active patterns were measured through the channels, and hold these very paths, which "
    "would count twice; to follow a change in them, run a hadamard campaign, or first import "
    "patterns of the antenna alone"
)
_CORRECTION_LOST = (
    "the corrections that campaigns measured are dropped; unless these files hold each channel's "
    "path, it is lost until you calibrate again"
)
SCALE_LOST = (
    "the absolute gain that a reference antenna gave does not carry over; to have it again, "
    "calibrate with [campaign.reference]"
)


def with_patterns(
    array: Array, patterns: PatternSet | ElementArray, *, noise_db: float | None = None
) -> Array:
    """Return the array that new patterns make of an old one.

    Parameters
    ----------
    array
        The old array.
    patterns
        The new patterns. With another number of channels, they inherit nothing.
    noise_db
        Their noise, as in `Array`.

    Returns
    -------
    Array
        The new patterns, with what `array` knows of the beamformer.
    """
    kept: dict[str, Any] = {}
    if patterns.channels == array.channels:
        kept = {name: getattr(array, name) for name in OF_THE_BEAMFORMER}
        imports = [each for each in array.measurements if each.part == "states"]
        kept["measurements"] = (*_table_notes(array), *imports)
    return Array(patterns=patterns, noise_db=noise_db, **kept)


def as_shape_alone(record: Measurement) -> Measurement:
    """Return the record of a pass whose gains are gone, but whose table or patterns are in use."""
    return replace(record, channels=(), temperature_c=(), readings=None)


def with_gains(
    array: Array, gains: Sweep, mode: str | None = None, side: str | None = None
) -> tuple[Array, list[str]]:
    """Return the array with imported gains in place of its own, and any warnings.

    Where the gains repeat the paths that the state table holds, those are divided out of them.

    Parameters
    ----------
    array, gains
        The old array, and the gains, (F, N).
    mode, side
        Those in which the gains were measured, if they are known.

    Raises
    ------
    BadInputError
        If the gains are the paths that measured patterns hold.
    """
    warnings = []
    if scans := [each for each in array.measurements if each.part == "patterns"]:
        scanned_hz = sorted(scans[-1].frequencies_hz)
        if patterns_hold(array, gains, scanned_hz[:: max(len(scanned_hz) // 2, 1)]):
            raise BadInputError(_HELD_BY_PATTERNS)
        warnings.append(_TWICE_IN_PATTERNS)
    own = without_paths_of_table(array, gains)
    if own is None and holds_paths(array.state_table):
        warnings.append(_TWICE_IN_TABLE)
    if any(each.part == "gains" for each in _campaigns(array)):
        warnings.append(_CORRECTION_LOST)
    if array.absolute_gain is not None:
        warnings.append(SCALE_LOST)
    kept = [each for each in array.measurements if each.part != "gains"]
    record = _imported("gains", gains, array.channels, mode, side)
    new = replace(
        array,
        channel_gains=own or gains,
        measurements=(*_table_notes(array), *kept, record),
        absolute_gain=None,
    )
    return replace(new, gain_uncertainty=_error_under_gains(array, new)), warnings


def with_state_table(
    array: Array, table: Sweep, mode: str | None = None, side: str | None = None
) -> tuple[Array, list[str], list[str]]:
    """Return the array with an imported state table in place of its own.

    Where the old table's paths would be lost, or the new one's would count twice, the gains make up
    the difference, so that each channel's whole path stays as it was.

    Parameters
    ----------
    array, table
        The old array, and the table.
    mode, side
        Those in which the table was measured, if they are known.

    Returns
    -------
    tuple
        The new array, a phrase for what was kept, if anything was, and any warnings.
    """
    new, phrases, warnings = _with_state_table(array, table, mode, side)
    if array.absolute_gain is not None:
        warnings = [*warnings, SCALE_LOST]
    return replace(new, absolute_gain=None), phrases, warnings


def _with_state_table(
    array: Array, table: Sweep, mode: str | None, side: str | None
) -> tuple[Array, list[str], list[str]]:
    """Do the work of `with_state_table` on the table, the gains and the record."""
    old = array.state_table
    calibrated = bool(_campaigns(array))
    kept = [
        each
        for each in array.measurements
        if each.part == "patterns" or (each.part == "gains" and each.channels)
    ]
    record = _imported("states", table, array.channels, mode, side)
    new = replace(array, state_table=table, measurements=(*kept, record))
    if is_per_channel(table) and not calibrated:
        if not array.channel_gains or not holds_paths(table):
            return new, [], []
        own = without_paths_of_table(replace(new, channel_gains=None), array.channel_gains)
        if own is not None:
            return replace(new, channel_gains=own), ["each channel's path, as the gains had it"], []
        # A table with the same paths as the last goes with the gains as that one did.
        is_alike = not holds_paths(_as_table(times_ratio(None, old, table, array.channels)))
        return new, [], [] if is_alike else [_TWICE_IN_TABLE]

    phrases = []
    if is_per_channel(table) or is_per_channel(old):
        gains = times_ratio(array.channel_gains, old, table, array.channels)
        if not any(each.imported for each in kept) and (
            gains.frequency_hz is not None or not calibrated
        ):
            was = next((each for each in array.measurements if each.part == "states"), record)
            kept.insert(0, _imported("gains", gains, array.channels, was.mode, was.side))
        new = replace(new, channel_gains=gains)
        source = "the campaigns measured it" if calibrated else "the earlier table had it"
        phrases.append(f"each channel's path, as {source}")
    if is_per_channel(table):
        kept.append(record)
    elif mode or side or any(each.method == "states" for each in kept):
        kept.append(as_shape_alone(record))
    new = replace(new, measurements=tuple(kept))
    if judged := _with_table_judged(array, new):
        return judged[0], phrases, judged[1]
    if old is not None and is_per_channel(old) and not is_per_channel(table):
        new = _with_states_unknown(new, old)
    return new, phrases, []


def lost_with_patterns(array: Array) -> list[str]:
    """Return the warning, if any, for the campaigns that imported patterns would undo."""
    return [_CORRECTION_LOST] if _campaigns(array) else []


def _campaigns(array: Array) -> list[Measurement]:
    return [each for each in array.measurements if each.channels and not each.imported]


def _table_notes(array: Array) -> list[Measurement]:
    """Return the record of the campaign that measured the state table, if one did, for no gain."""
    if any(each.part == "states" for each in array.measurements):  # An import has replaced it.
        return []
    return [as_shape_alone(each) for each in array.measurements if each.method == "states"][-1:]


def _as_table(gains: Sweep) -> Sweep:
    return Sweep(values=gains.values[:, :, None, None], frequency_hz=gains.frequency_hz)


def _errors_by_readings(array: Array, record: Measurement) -> Floats | None:
    # Here, since the campaigns import this module.
    from .campaigns._verification.kept import errors_by_kept_readings

    return errors_by_kept_readings(array, record)


def _with_table_judged(old: Array, new: Array) -> tuple[Array, list[str]] | None:
    """Find a new table's error from the readings that verified the old; None if any are lacking.

    A channel's uncertainty may be above the verified error, if the probe saw it badly. So it falls
    in proportion to that error, and not to it.
    """
    if not (old.gain_uncertainty and _campaigns(new)):
        return None
    before = np.ones(old.channels)
    after = np.zeros(old.channels)
    verified = np.zeros(old.channels, bool)
    records = []
    for each in new.measurements:
        if each.channels and not each.imported:
            was = _errors_by_readings(old, each)
            now = _errors_by_readings(new, each)
            if was is None or now is None:
                return None
            channels = list(each.channels)
            before[channels] = was[channels]
            after[channels] = now[channels]
            verified[channels] = True
            each = replace(each, error_db=to_db(_rms(now[channels])))
        records.append(each)
    shares = np.where(verified, np.minimum(after / np.maximum(before, TINY), 1), 1)
    values = np.maximum(np.abs(old.gain_uncertainty.values) * shares, after)
    uncertainty = replace(old.gain_uncertainty, values=values)
    was_db = to_db(_rms(before[verified]))
    now_db = to_db(_rms(after[verified]))
    warnings = []
    if now_db > max(was_db + _CLEARLY_WORSE_DB, _HARMLESS_DB):
        warnings.append(
            f"with this table, the readings that verified the calibration show an error of "
            f"{now_db:.1f} dB, up from {was_db:.1f} dB, and beams will expect it; if the parts "
            "have changed since, calibrate again"
        )
    return replace(new, gain_uncertainty=uncertainty, measurements=tuple(records)), warnings


def _with_states_unknown(array: Array, old: Sweep) -> Array:
    """Add to the uncertainty how the channels' own states differed, which a shared table omits."""
    middle_hz = 1.0 if old.frequency_hz is None else float(np.median(old.frequency_hz))
    states = at_full_drive(old, middle_hz)
    states = states / np.maximum(np.linalg.norm(states, axis=1, keepdims=True), 1e-300)
    common = np.linalg.svd(states, full_matrices=False)[2][0]
    own = np.maximum(1 - np.abs(states @ common.conj()) ** 2, 0)
    # The shared table may be that of one sample, which differs from the mean as much again.
    variance = own + np.median(own)
    stated = array.gain_uncertainty or Sweep(values=np.zeros((1, array.channels), complex))
    values = np.sqrt(np.abs(stated.values) ** 2 + variance)
    return replace(array, gain_uncertainty=replace(stated, values=values))


def _error_under_gains(old: Array, new: Array) -> Sweep | None:
    """Return each channel's error as its last verification found it, if any did.

    Errors of the states and the patterns are part of it, and new gains cannot mend those. The
    error is what the new gains leave in that verification's readings, unless they fit those so much
    worse that the array has presumably changed since.
    """
    errors = np.zeros(old.channels)
    for each in _campaigns(old):
        channels = list(each.channels)
        was = _errors_by_readings(old, each)
        if was is None:
            was = np.full(old.channels, 0 if each.error_db is None else from_db(each.error_db))
        errors[channels] = np.maximum(was[channels], old.direction_error or 0)
        now = _errors_by_readings(new, each)
        if now is not None and _rms(now[channels]) < max(_rms(errors[channels]), _SAME_ARRAY):
            errors[channels] = now[channels]
    if errors.any():
        return Sweep(values=errors[None].astype(complex))
    # Where imports have replaced the verified gains already, the uncertainty is what they kept.
    return old.gain_uncertainty if old.measurements and not _campaigns(old) else None


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _imported(
    part: Literal["gains", "states"],
    sweep: Sweep,
    channels: int,
    mode: str | None,
    side: str | None,
) -> Measurement:
    record = Measurement(
        method="import", part=part, channels=tuple(range(channels)), mode=mode, side=side
    )
    if sweep.frequency_hz is None:
        return record
    low, high = sweep.frequency_hz[[0, -1]].tolist()
    return replace(record, frequencies_hz=tuple({low: 0, high: 0}), spans_hz=((low, high),))


def with_failed(array: Array, *, failed: Iterable[int] = (), well: Iterable[int] = ()) -> Array:
    """Return the array with the user's marks: channels that are forbidden, or working again.

    If the marks change nothing, the result is `array` itself.

    Parameters
    ----------
    array
        The old array, of which all else is kept.
    failed, well
        The channels to take out of use and to put back into it, counted from 0.

    Raises
    ------
    BadInputError
        If a channel is in both lists or not in the array, or none would be left working.
    """
    lost = set(failed)
    mended = set(well)
    if both := lost & mended:
        raise BadInputError(f"channel {min(both)} is marked both failed and well")
    if outside := [channel for channel in lost | mended if not 0 <= channel < array.channels]:
        raise BadInputError(f"channel {max(outside)} is outside 0 to {array.channels - 1}")
    now_failed = (set(array.failed_channels) | lost) - mended
    now_dead = set(array.dead_channels) - lost - mended
    if (now_failed, now_dead) == (set(array.failed_channels), set(array.dead_channels)):
        return array
    return replace(array, failed_channels=tuple(now_failed), dead_channels=tuple(now_dead))


def with_dead(array: Array, *, dead: Iterable[int], alive: Iterable[int]) -> Array:
    """Return the array with a campaign's findings. A forbidden channel stays forbidden.

    Parameters
    ----------
    array
        The old array, of which all else is kept.
    dead, alive
        The channels that were seen to give nothing, and to work. The others keep their marks.
    """
    forbidden = set(array.forbidden_channels)
    now_dead = (set(array.dead_channels) - set(alive) | set(dead)) - forbidden
    return replace(
        array, failed_channels=tuple(forbidden | now_dead), dead_channels=tuple(now_dead)
    )
