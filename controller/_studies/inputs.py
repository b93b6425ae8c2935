"""What users hand to a study, checked and put into one form."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamctl.controller._config.config import Config
from beamctl.controller._config.limits import LimitsTable
from beamctl.controller._config.synthesiser import ConfiguredSynthesiser
from beamctl.controller._notebook.phased_array import PhasedArray
from beamctl.synthesis import BadInputError, Beam, Synthesiser

ArraySource = PhasedArray | Synthesiser | Config | str | os.PathLike[str]
BeamLike = Beam | dict[str, Any]


def open_array(source: ArraySource) -> tuple[ConfiguredSynthesiser, Config | None]:
    """Return the synthesiser that a study uses, and its configuration if it has one."""
    array = source if isinstance(source, PhasedArray) else PhasedArray(source)
    given = array.synthesiser
    if isinstance(given, ConfiguredSynthesiser):
        return given, array.config
    setting = given.frequency_hz, given.calibration, LimitsTable()
    return ConfiguredSynthesiser(given.array, given.parts, *setting), None


def numbers(name: str, given: ArrayLike, most: int, low: float, high: float) -> list[float]:
    """Return a number, or a sequence of up to `most`, as a list; each lies from `low` to `high`."""
    count = len(given) if isinstance(given, range | list | tuple) else 1
    if count <= most:  # A longer one is refused before it is copied.
        try:
            values = np.atleast_1d(np.asarray(given, float))
        except (TypeError, ValueError):
            raise BadInputError(f"{name} must be a number, or a list of numbers") from None
        count = values.size
    if not 1 <= count <= most:
        raise BadInputError(f"{name} has {count} values, but may have 1 to {most}")
    if values.ndim > 1:
        raise BadInputError(f"{name} has the shape {values.shape}, but must be a flat list")
    if (outside := values[~((low <= values) & (values <= high))]).size:
        raise BadInputError(f"{name} has the value {outside[0]:g}, outside {low:g} to {high:g}")
    return values.tolist()


def whole_numbers(name: str, given: ArrayLike, most: int, low: int, high: int) -> list[int]:
    """Return `numbers` that must have no fraction."""
    values = numbers(name, given, most, low, high)
    if not all(value.is_integer() for value in values):
        raise BadInputError(f"{name} takes whole numbers only")
    return [int(value) for value in values]
