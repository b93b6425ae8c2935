"""Columns of magnitude and phase, turned into fields."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.synthesis import BadInputError

_MAX_DB = 3000.0  # Beyond this the power overflows a float.


def field_from(
    magnitude: NDArray[Any],
    phase: NDArray[Any] | None = None,
    *,
    db: bool = False,
    power: bool = False,
    radians: bool = False,
) -> NDArray[Any]:
    """Return the linear field: complex, or real if there is no `phase`. NaN stays NaN.

    Parameters
    ----------
    db
        The magnitude is in decibels, which are the same for a field and for its power.
    power
        A linear magnitude is a power, such as a gain, and not a field.
    radians
        The phase is in radians, not degrees.
    """
    level = np.asarray(magnitude, float)
    if db:
        if (level > _MAX_DB).any():
            raise BadInputError(f"a level of {np.nanmax(level):g} dB is too large to be one")
        level = 10 ** (level / 20)
    elif (level < 0).any():
        raise BadInputError(f"a linear magnitude is negative ({np.nanmin(level):g}); is it in dB?")
    elif power:
        level = np.sqrt(level)
    if np.isinf(level).any() or (phase is not None and np.isinf(phase).any()):
        raise BadInputError("a magnitude or a phase is infinite")
    if phase is None:
        return level
    phase = np.asarray(phase, float)
    return level * np.exp(1j * (phase if radians else np.radians(phase)))
