"""What a campaign is given, what it measures, and what it finds."""

from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from beamctl.synthesis import Array, BadInputError, BeamctlError, Direction, Parts, Polarisation
from beamctl.synthesis._core.directions import type_parts

from ._substitution.antenna import ReferenceAntenna

Complexes = NDArray[np.complexfloating[Any, Any]]
Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


class UnsolvableError(BeamctlError):
    """The readings are well formed, but do not determine the answer."""


class Probe(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where the measuring antenna stands.

    Attributes
    ----------
    direction, distance_m
        As seen from the array's origin. With no distance, the probe is in the far field.
    polarisation
        By default, the array's strongest in that direction.
    """

    direction: Direction = Direction(theta_deg=0.0, phi_deg=0.0)
    distance_m: float | None = None
    polarisation: Polarisation | None = None

    def __post_init__(self) -> None:
        type_parts(self, direction=Direction)
        if self.distance_m is not None and not 0 < self.distance_m <= 1e6:
            raise BadInputError(
                f"the probe's distance_m is {self.distance_m}; it must be above 0, up to 1e6"
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class Setting:
    """The active calibration's array, its parts, the main frequency and the probe.

    Attributes
    ----------
    array
        The calibration that the campaign starts from.
    parts
        The phase shifters and attenuators.
    frequency_hz
        The frequency at which codes are chosen.
    probe
        By default, on boresight in the far field.
    mode, side, temperature_c
        For the record: the array's mode and its devices' side, if there are several, and each
        channel's temperature, (N,), where its device gives one.
    gate_s
        What arrives more than this after a channel's direct path is dropped. None keeps all.
    reference
        An antenna of known gain that was read in the array's place, with the same cables and
        settings of the receiver. It gives the new calibration its absolute gain.
    """

    array: Array
    parts: Parts
    frequency_hz: float
    probe: Probe = Probe()  # noqa: RUF009  A Probe is frozen.
    mode: str | None = None
    temperature_c: tuple[float | None, ...] = ()
    side: str | None = None
    gate_s: float | None = None
    reference: ReferenceAntenna | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """The settings to measure, in order.

    Attributes
    ----------
    phase_codes, attenuator_codes
        (M, N).
    reference
        (M,): the repeats of one setting, which show the drift.
    directions
        (M, 2): the probe's azimuth and elevation in degrees as the array sees it, or None if
        nothing moves.
    needs_phase
        Whether the readings must be complex.
    """

    method: str
    phase_codes: Integers
    attenuator_codes: Integers
    reference: Flags
    directions: Floats | None = None
    needs_phase: bool = True

    def __len__(self) -> int:
        return len(self.phase_codes)


def rows_of(plan: Plan, rows: Integers | Flags | slice) -> Plan:
    """Return the plan of only some of the readings."""
    return replace(
        plan,
        phase_codes=plan.phase_codes[rows],
        attenuator_codes=plan.attenuator_codes[rows],
        reference=plan.reference[rows],
        directions=None if plan.directions is None else plan.directions[rows],
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Readings:
    """What the receiver gave for each setting of a plan.

    Attributes
    ----------
    values
        (M, F): complex amplitudes, or real linear power. NaN marks a missing reading.
    frequency_hz
        (F,).
    time_s
        (M,), from any origin; without it, the readings are taken as evenly spaced.
    """

    values: Complexes | Floats
    frequency_hz: Floats
    time_s: Floats | None = None

    @property
    def has_phase(self) -> bool:
        """Whether the values are complex."""
        return bool(np.iscomplexobj(self.values))

    def conjugated(self) -> "Readings":
        """Return the readings with the opposite sign of phase."""
        return replace(self, values=self.values.conj())


@dataclass(frozen=True, kw_only=True, eq=False)
class DelayProfile:
    """The power that arrives at each delay, against that of the direct path.

    Attributes
    ----------
    delay_s
        (T,), from the direct path.
    read, kept, dropped
        (T,) each: of the sweeps as they were read, and of their parts inside and outside the gate.
    gate_s
        The delays at which the gate opens and closes.
    """

    delay_s: Floats
    read: Floats
    kept: Floats
    dropped: Floats
    gate_s: tuple[float, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Gated:
    """Sweeps, split by a time gate.

    Attributes
    ----------
    frequency_hz
        (F,).
    direct, echoes
        (F, ...) each, in the sweeps' units: what the gate kept, and the echoes that it dropped.
    delay_s
        When each sweep's direct path begins to arrive, in the shape of one frequency's values.
    error
        (F,): the RMS error of `direct`, from noise, from echoes left and from signal lost.
    noise
        The RMS noise of a sweep at one frequency, before gating.
    profile, warnings
        What arrives when, and what the gate may have kept that it should not.
    """

    frequency_hz: Floats
    direct: Complexes
    echoes: Complexes
    delay_s: Floats
    error: Floats
    noise: float
    profile: DelayProfile
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """What a campaign found.

    Attributes
    ----------
    array
        The content of the new calibration.
    channel_gains
        (F, N), at the readings' frequencies: against the old prediction, up to a common factor.
    uncertainty
        (F, N): the RMS of each gain's complex error, as a fraction of the gain. Phase, in radians,
        and amplitude each have 1/√2 of it.
    residual_db
        The RMS of what the fit leaves unexplained, against that of the readings.
    dead, swapped
        Channels that radiate next to nothing, and pairs whose cables are crossed.
    unseen
        Channels that the probe could not measure, and that stay as they were.
    rejected
        The readings that were left out of the fit, as outliers.
    gated
        With a time gate, what each driven channel gave at the probe, split by that gate.
    """

    array: Array
    channel_gains: Complexes
    uncertainty: Floats
    residual_db: float
    dead: tuple[int, ...] = ()
    swapped: tuple[tuple[int, int], ...] = ()
    warnings: tuple[str, ...] = ()
    unseen: tuple[int, ...] = ()
    rejected: tuple[int, ...] = ()
    gated: Gated | None = None
