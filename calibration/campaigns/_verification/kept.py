"""Keeping a verification's readings, and judging a changed calibration by them."""

from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from beamctl.calibration.campaigns._prediction import plan_terms
from beamctl.calibration.campaigns._types import Complexes, Floats, Plan, Probe, Setting
from beamctl.synthesis import Array, BadInputError, Measurement, OutOfDomainError, Parts
from beamctl.synthesis._core.kept_readings import KeptReadings

from .agreement import Trial
from .faulty_bit import channel_errors

_MOST_FREQUENCIES = 5  # Spread over the sweep; errors of states and gains vary slowly with it.
# Taking the noise out of an error leaves it unsure by about this much of the whole.
_RESOLUTION = 1 / 3


class _Bench(NamedTuple):
    parts: Parts
    frequency_hz: float
    probe: Probe


def keep(
    plan: Plan, amplitudes: list[Complexes | Floats], frequencies_hz: Floats, setting: Setting
) -> KeptReadings:
    """Return what is kept of a verification: its settings, and a few frequencies' readings."""
    places = np.linspace(0, len(frequencies_hz) - 1, _MOST_FREQUENCIES).round().astype(int)
    columns = np.argsort(frequencies_hz)[np.unique(places)]
    bench = _Bench(setting.parts, float(setting.frequency_hz), setting.probe)
    return KeptReadings(
        setting=msgspec.json.encode(bench, enc_hook=float).decode(),
        phase_codes=plan.phase_codes.astype(np.int16),
        attenuator_codes=plan.attenuator_codes.astype(np.int16),
        directions=plan.directions,
        frequency_hz=np.array(frequencies_hz[columns], float),
        amplitudes=np.column_stack([amplitudes[column] for column in columns]),
    )


def errors_by_kept_readings(array: Array, record: Measurement) -> Floats | None:
    """Return each channel's RMS error, (N,), as a pass's verification would find it of `array`.

    It is None if no readings were kept, or the array cannot predict them.
    """
    kept = record.readings
    if kept is None or (array.state_table and array.state_table.measured_codes):
        return None
    bench = msgspec.json.decode(kept.setting, type=_Bench)
    plan = Plan(
        method="verification",
        phase_codes=kept.phase_codes.astype(int),
        attenuator_codes=kept.attenuator_codes.astype(int),
        reference=np.zeros(len(kept.amplitudes), bool),
        directions=kept.directions,
    )
    errors = []
    try:
        # A channel that has been marked since then is in the readings all the same.
        parked = tuple(set(array.failed_channels) - set(record.channels))
        array = replace(array, failed_channels=parked)
        setting = Setting(array=array, **bench._asdict())
        for hz, amplitudes in zip(kept.frequency_hz, kept.amplitudes.T, strict=True):
            terms = plan_terms(array, plan, setting, hz)
            prediction = terms.sum(axis=1)
            trial = Trial(plan, amplitudes, prediction, one_factor=record.part == "patterns")
            found = trial.compare(prediction)
            error = max(found.lasting, _RESOLUTION * found.error)
            errors.append(channel_errors(error, trial.faulty_bit(terms), array.channels))
    except (BadInputError, OutOfDomainError):
        return None
    return np.asarray(np.max(errors, axis=0))
