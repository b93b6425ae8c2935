"""Array aliases and the constants of the conventions."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import BadInputError

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
FREE_SPACE_OHM = 376.730313
# Realised gain is 4π|r·E|² / (2ηP), with r·E in peak volts. At this fed power P it is |r·E|².
UNIT_GAIN_W = 2 * math.pi / FREE_SPACE_OHM
MAX_CHANNELS = 16_384
FLOOR_DB = -400.0
TINY = 1e-30  # Stands in for a field of zero as a divisor.
# (√5 − 1)/2. Its multiples, modulo 1, spread evenly and do not repeat with a phase shifter's step.
GOLDEN_FRACTION = 0.6180339887


def wavenumber(frequency_hz: float) -> float:
    """Return k, in radians per metre."""
    return 2 * math.pi * frequency_hz / SPEED_OF_LIGHT_M_PER_S


def to_db(amplitude: float) -> float:
    """Return a field ratio in dB, kept finite so that JSON can hold it."""
    if not amplitude > 0:
        return FLOOR_DB
    level_db = 20 * math.log10(amplitude)
    if FLOOR_DB < level_db < -FLOOR_DB:  # Calls of `min` and `max` would show in a steer's time.
        return level_db
    return math.copysign(FLOOR_DB, level_db)


def from_db(level_db: float) -> float:
    """Return the field ratio of a level."""
    return 10 ** (level_db / 20)


def phasor(phase_rad: Floats) -> Complexes:
    """Return exp(j·phase) in the precision of `phase_rad`, several times faster than `np.exp`."""
    out = np.empty(phase_rad.shape, np.result_type(phase_rad, np.complex64))
    out.real = np.cos(phase_rad)
    out.imag = np.sin(phase_rad)
    return out


def complex_weights(weights: ArrayLike | None, channels: int) -> Complexes:
    """Return weights as an array, (N,), from complex numbers or a result's `[re, im]` pairs."""
    if weights is None:
        raise BadInputError(
            "the weights are None, as in a result that is not full; ask for `full=True`, or get "
            "them from the codes with `Synthesiser.weights`"
        )
    try:
        values = np.asarray(weights)
    except ValueError:  # Rows of unequal lengths.
        values = np.empty(0)
    if values.shape == (channels,) and values.dtype.kind in "biufc":
        return values
    if values.shape == (channels, 2) and values.dtype.kind in "iuf":
        return values[:, 0] + 1j * values[:, 1]
    raise BadInputError(
        f"the weights must be {channels} complex numbers, or as many [re, im] pairs"
    )
