"""The verdict on a verification: whether it passed, why not, and what it leaves unknown."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.campaigns._gating.campaigns import gate_fresh_readings
from beamctl.calibration.campaigns._prediction import plan_terms, predict
from beamctl.calibration.campaigns._record import with_verified_error
from beamctl.calibration.campaigns._types import (
    Complexes,
    Floats,
    Gated,
    Integers,
    Plan,
    Readings,
    Setting,
    rows_of,
)
from beamctl.synthesis import Array, BadInputError, OutOfDomainError

from .agreement import Agreement, Comparison, Trial, in_db, without_drift
from .faulty_bit import channel_errors
from .kept import keep
from .mirrors import Image, either
from .orientation import of_gains, of_scan
from .plan import AFTER, BEFORE, RANDOM

_ECHOES_IN_SCAN = (
    "a scan takes the room's echoes for part of the patterns, and fresh readings in the same room "
    "cannot show them; elsewhere, nulls will be no deeper than this room is quiet"
)
_ONE_POSITION = (
    "readings from one position cannot tell which way round the array is (a mirrored channel map, "
    "a reversed phase shifter or a conjugate receiver), nor show echoes, crossed cables or errors "
    "in the element patterns; move the probe to about az 30°, el 10° (el 0° for a line array), and "
    "run `beamctl calibrate check` with the same --config, and the probe's --az and --el"
)

# Two fits of one array differ by a few dB. Errors under the floor, 0.04° RMS, are all alike.
_CLEARLY_WORSE_DB = 6.0
_GOOD_ENOUGH_DB = -60.0
_STILL_VALID_DB = -6.0  # If the old calibration predicts this well, the array has not been rewired.
_NOISE_SHARE = 0.7  # Of the RMS error: with more, noise is the greater part of its power.
# A beam that reads 0.3 dB low is compressed, if that is also well beyond what the error explains.
_LEAST_COMPRESSION = 0.035
# The fit finds the leakage to about a fifth of the RMS error, so this is three standard errors.
_CLEAR_LEAKAGE = 0.6
# 4 dB: the elements' roll-off gives about 1 dB, and each of the two errors scatters by 1 dB.
_GROWS_OFF_AXIS = 1.6
_NOTABLE_LEAKAGE_DB = -60.0  # Against the beam; few nulls are asked to go deeper.


@dataclass(frozen=True, kw_only=True, eq=False)
class Verification:
    """The verdict, and the figures behind it.

    Attributes
    ----------
    passed
        Whether `after_db` is within `limit_db`, and the array is not the wrong way round.
    sentence
        The verdict in words. If it failed, the likely cause and the key that mends it.
    before_db, after_db
        The worst error of each calibration's prediction, over all of `frequencies_hz`.
    measured, before, after
        At `frequency_hz`, the nearest to the main one: the amplitudes read for the random codes,
        free of drift and with an RMS of 1, and how each calibration fared.
    worse
        Whether the new calibration is clearly worse than the old one, and must not replace it.
    array
        The new calibration with the verified error in its uncertainty and its record.
    warnings
        What the readings show besides, and what they cannot show.
    """

    passed: bool
    sentence: str
    limit_db: float
    before_db: float
    after_db: float
    frequencies_hz: Floats
    frequency_hz: float
    measured: Complexes | Floats
    before: Agreement
    after: Agreement
    worse: bool = False
    array: Array | None = None
    warnings: tuple[str, ...] = ()


def verify(
    plan: Plan,
    readings: Readings,
    before: Array,
    after: Array,
    setting: Setting,
    limit_db: float,
    gated: Gated | None = None,
) -> Verification:
    """Compare the readings of a `verification_plan`, complex or power, with both predictions.

    With y the drift-free readings of the random codes, p their prediction, and c and L a fitted
    factor and leakage, the error is 20 log10(|y − c p − L| / |y − L|). Noise counts as error here:
    readings too noisy to confirm a calibration do not pass it.

    Parameters
    ----------
    plan, readings
        The verification's M settings, and what was read for them, (M, F).
    before, after
        The old calibration's array, and the new one's.
    setting
        The array as now calibrated, its parts, the main frequency and the probe.
    limit_db
        The largest error that passes, such as -20.
    gated
        The solution's, if the setting has a gate. These readings are then gated too.

    Returns
    -------
    Verification
        The verdict, each calibration's figures, and the array to store.

    Raises
    ------
    UnsolvableError
        If the receiver read nothing.
    """
    frequencies_hz = readings.frequency_hz
    shape = len(plan), len(frequencies_hz)
    if readings.values.shape != shape or not np.isfinite(readings.values).all():
        raise BadInputError(f"the verification needs {shape[0]} × {shape[1]} finite readings")
    echo_left: Floats = np.zeros(len(frequencies_hz))
    if setting.gate_s is not None:
        calibrated = replace(setting, array=after)
        readings, echo_left = gate_fresh_readings(plan, readings, calibrated, gated)
        frequencies_hz = readings.frequency_hz
    scanned = after.patterns is not before.patterns and plan.directions is not None
    if scanned:  # The old patterns may lack these directions and frequencies.
        setting = replace(setting, array=after)
    fresh = rows_of(plan, ~plan.reference)
    channels = np.flatnonzero(np.ptp(fresh.phase_codes[RANDOM], axis=0))
    steady = []
    trials = []
    faults = []
    found = []
    old = []
    for column, hz in enumerate(frequencies_hz):
        terms = plan_terms(after, fresh, setting, hz)
        prediction = terms.sum(axis=1)
        steady.append(without_drift(plan, readings, column))
        trial = Trial(fresh, steady[-1], prediction, one_factor=scanned)
        trials.append(trial)
        faults.append(trial.faulty_bit(terms))
        # Nothing but these readings vouches for a scan between its samples, so there all counts.
        found.append(trial.compare(prediction, 0 if scanned else echo_left[column]))
        old.append(trial.agreement(trial.compare(_old(before, fresh, setting, hz)), BEFORE))
    new = [trial.agreement(each, AFTER) for trial, each in zip(trials, found, strict=True)]
    main = int(np.abs(frequencies_hz - setting.frequency_hz).argmin())
    worst = int(np.argmax([each.worst_db for each in new]))
    before_db = max(each.worst_db for each in old)
    after_db = new[worst].worst_db

    main_hz = float(frequencies_hz[main])
    if scanned:
        orientation = of_scan(trials[main], fresh, before, after, setting, main_hz, channels)
    else:
        orientation = of_gains(trials[main], fresh, after, setting, main_hz, channels)
    oriented = not orientation.open or (
        not scanned and _was_oriented(before, channels) and old[main].error_db < _STILL_VALID_DB
    )
    within = after_db <= limit_db
    passed = within and orientation.fault is None
    better_before = any(
        now > max(was + _CLEARLY_WORSE_DB, _GOOD_ENOUGH_DB)
        for was, now in [
            (before_db, after_db),
            *((was.error_db, now.error_db) for was, now in zip(old, new, strict=True)),
        ]
    )
    # However good at one frequency, the old one must not stay if it is silently wrong at another.
    misleads = any(
        was.error_db > limit_db and _claims(before, channels, hz)
        for was, hz in zip(old, frequencies_hz, strict=True)
    )
    worse = passed and better_before and not misleads

    where = f" at {frequencies_hz[worst] / 1e9:.9g} GHz" if len(new) > 1 else ""
    sentence = (
        f"verification {'passed' if passed else 'failed'}: on fresh settings the new calibration's "
        f"error is {after_db:.1f} dB{where} ({_as_gain_errors(after_db)}), "
        f"{'within' if within else 'above'} the limit of {limit_db:g} dB "
        f"(the old one's: {before_db:.1f} dB)"
    )
    warnings = []
    fault = faults[worst] or next(filter(None, faults), None)
    if orientation.fault:
        sentence += f"; it would misdirect beams, most likely because {orientation.fault}"
    elif fault and not passed:
        sentence += f"; {fault.sentence}"
    elif not passed:
        sentence += f"; {_likely_cause(trials[worst], found[worst], limit_db, scanned=scanned)}"
    elif worse:
        sentence += "; but the old one is clearly better, and stays"
    else:
        warnings = _remarks(trials, found)
        if fault:
            warnings.append(fault.sentence)
        if scanned and setting.gate_s is None:
            warnings.append(_ECHOES_IN_SCAN)
        elif not scanned and (remark := _off_axis_remark(found[main], echo_left[main])):
            warnings.append(remark)
        if not oriented:
            warnings.append(_still_open(orientation.open, moved=plan.directions is not None))
    errors = [
        channel_errors(each.lasting, own, after.channels)
        for each, own in zip(found, faults, strict=True)
    ]
    kept = keep(fresh, steady, frequencies_hz, setting)
    return Verification(
        passed=passed,
        sentence=sentence,
        limit_db=limit_db,
        before_db=before_db,
        after_db=after_db,
        frequencies_hz=frequencies_hz,
        frequency_hz=main_hz,
        measured=trials[main].measured[RANDOM],
        before=old[main],
        after=new[main],
        worse=worse,
        array=with_verified_error(
            after, before, channels, frequencies_hz, np.array(errors), kept, passed and oriented
        ),
        warnings=tuple(warnings),
    )


def _old(before: Array, plan: Plan, setting: Setting, hz: float) -> Complexes:
    """Return the old calibration's prediction; where it has no data, it predicts nothing."""
    try:
        return predict(before, plan, setting, hz)[:, 0]
    except OutOfDomainError:
        return np.zeros(len(plan), complex)


def _claims(array: Array, channels: Integers, hz: float) -> bool:
    """Return whether a calibration serves these channels at `hz` with no warning."""
    is_recorded = any(each.channels for each in array.measurements)
    return not is_recorded or bool((array.tied_groups(hz)[channels] >= 0).all())


def _was_oriented(before: Array, channels: Integers) -> bool:
    oriented = {n for each in before.measurements if each.oriented for n in each.channels}
    return oriented >= set(channels.tolist()) - set(before.dead_channels)


def _compression(trial: Trial, comparison: Comparison) -> str | None:
    """Say so if the beam, the strongest reading, is weaker than the weak ones predict."""
    ratio = abs(trial.measured[AFTER.start]) / max(abs(comparison.predicted[AFTER.start]), 1e-300)
    if 1 - ratio < max(_LEAST_COMPRESSION, comparison.home):
        return None
    return (
        f"the beam reads {-in_db(ratio):.1f} dB low, which looks like compression: lower power_dbm "
        "in [receiver], or put a pad before the receiver"
    )


def _likely_cause(trial: Trial, comparison: Comparison, limit_db: float, *, scanned: bool) -> str:
    if compression := _compression(trial, comparison):
        return compression
    if trial.noise > _NOISE_SHARE * comparison.error:
        return (
            "two readings of one setting differ by as much, so the cause is noise or fast drift: "
            "raise the signal or average more, or raise limit_db in [campaign]"
        )
    if in_db(comparison.home) <= limit_db < in_db(comparison.away):
        if scanned:
            return "it errs between the scan's samples: use finer steps, and look for backlash"
        return (
            "it holds at the probe but not off axis, so look for crossed cables, echoes, or "
            "element patterns and positions unlike the model's: measure them with --method patterns"
        )
    return (
        "look for a channel that has changed, or for states unlike their table, which --method "
        "states measures"
    )


def _remarks(trials: list[Trial], found: list[Comparison]) -> list[str]:
    """Return warnings of what did not stop the calibration from passing."""
    remarks = []
    pairs = list(zip(trials, found, strict=True))
    if compression := next(filter(None, (_compression(*pair) for pair in pairs)), None):
        remarks.append(compression)
    leakages_db = [
        in_db(each.leakage, trial.measured[AFTER.start])
        for trial, each in pairs
        if each.leakage > _CLEAR_LEAKAGE * each.home
    ]
    if (leakage_db := max(leakages_db, default=-np.inf)) > _NOTABLE_LEAKAGE_DB:
        remarks.append(
            f"leakage that no code changes reaches the probe at {leakage_db:.0f} dB against the "
            "beam; if it comes from the array or its parked channels, nulls will be no deeper"
        )
    if outliers := max(trial.outliers for trial in trials):
        remarks.append(
            f"{outliers} of the verification's readings did not repeat, and were left out; look "
            "for dropouts or interference"
        )
    return remarks


def _off_axis_remark(comparison: Comparison, echo_left: float) -> str | None:
    """Say so if the error grows away from the probe.

    An echo turns with the array, so most of it looks like the same gain errors in every direction.
    The error off axis is then only the part that does not. `echo_left` is a gate's error there.
    """
    if (
        comparison.away < _GROWS_OFF_AXIS * comparison.home
        or in_db(comparison.away) < _GOOD_ENOUGH_DB
    ):
        return None
    if comparison.away < _GROWS_OFF_AXIS * echo_left:
        return (
            f"off axis the gate leaves about {in_db(comparison.away):.0f} dB of echo in the sum of "
            "the channels, so smaller errors of the element patterns cannot be seen"
        )
    return (
        f"its error is {in_db(comparison.away):.1f} dB off axis, but {in_db(comparison.home):.1f} "
        "dB at the probe, so the element patterns differ from the model's, or the room has echoes; "
        "with echoes, nulls will be shallower than expected"
    )


def _still_open(images: list[Image], *, moved: bool) -> str:
    if not moved:
        return _ONE_POSITION
    return (
        f"the directions that were read cannot tell whether {either(images[:2], positioner=True)}; "
        "move the probe off both axes, and run `beamctl calibrate check` with its --az and --el"
    )


def _as_gain_errors(error_db: float) -> str:
    """Give an error as a lab does: half of its power in phase, and half in amplitude."""
    each = 10 ** (error_db / 20) / np.sqrt(2)
    return f"like {np.degrees(each):.2g}° and {20 / np.log(10) * each:.2g} dB RMS in each channel"
