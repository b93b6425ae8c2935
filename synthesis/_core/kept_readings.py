"""A verification's readings, as a calibration keeps them."""

from dataclasses import dataclass

from .numeric import Complexes, Floats, Integers


@dataclass(frozen=True, kw_only=True, eq=False)
class KeptReadings:
    """What is needed to judge a later state table or later gains by the same readings.

    Attributes
    ----------
    setting
        The parts, the main frequency and the probe, as JSON.
    phase_codes, attenuator_codes
        (M, N).
    directions
        (M, 2): the probe's azimuth and elevation in degrees, or None if it stood still.
    frequency_hz
        (F,).
    amplitudes
        (M, F), free of drift: complex, or magnitudes if only power was read.
    """

    setting: str
    phase_codes: Integers
    attenuator_codes: Integers
    directions: Floats | None = None
    frequency_hz: Floats
    amplitudes: Complexes | Floats
