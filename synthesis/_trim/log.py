"""The readings of one trim, in the order that they were taken, against their budget."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from beamctl.synthesis._acceptance.noise import Noise, estimate_noise, mean_amplitude
from beamctl.synthesis._array.states import Codes
from beamctl.synthesis._core.directions import Direction
from beamctl.synthesis._core.numeric import Complexes, Floats

from .channels import Movable, key_of

BEAM = -1  # In place of a null's index: a reading in the beam itself.

# Sets every channel's phase and attenuator codes, and reads the probe in a direction. A receiver
# with phase gives a complex number, and any other a linear power.
Read = Callable[[list[int], list[int], Direction], complex | float]


class Entry(NamedTuple):
    """One reading: the index of its set of codes, its null or `BEAM`, and its value."""

    codes: int
    null: int
    value: complex | float


class Log:
    """Takes readings, and keeps them.

    Parameters
    ----------
    read, budget
        What takes a reading, and how many there may be.
    movable
        Gives every channel's codes.
    directions
        Each null's, and last the beam's.
    averages
        How many measurements the receiver averages into a reading.

    Attributes
    ----------
    sets
        Each set of codes that has been read, once; the starting codes come first.
    """

    def __init__(
        self, read: Read, budget: int, movable: Movable, directions: list[Direction], averages: int
    ) -> None:
        self._read = read
        self._budget = budget
        self._movable = movable
        self._directions = directions
        self._averages = averages
        self._indices = {key_of(movable.start): 0}
        self.sets = [movable.start]
        self.entries: list[Entry] = []

    @property
    def left(self) -> int:
        """How many readings the budget still allows."""
        return self._budget - len(self.entries)

    @property
    def has_phase(self) -> bool:
        """Whether the readings, of which there must be one, are complex."""
        return isinstance(self.entries[0].value, complex)

    def take(self, codes: Codes, null: int) -> int:
        """Read codes in a null, or in the `BEAM`, and return the reading's number."""
        assert self.left > 0
        index = self._indices.setdefault(key_of(codes), len(self.sets))
        if index == len(self.sets):
            self.sets.append(codes)
        phase, attenuator = self._movable.whole_codes(codes)
        value = self._read(phase.tolist(), attenuator.tolist(), self._directions[null])
        self.entries.append(Entry(index, null, value))
        return len(self.entries) - 1

    def first_of(self, codes: Codes) -> int:
        """Return the number of the first reading of these codes."""
        return [entry.codes for entry in self.entries].index(self._indices[key_of(codes)])

    def nulls_in_turn(self) -> list[int]:
        """Return the nulls' indices, from the end at which the positioner already is."""
        order = list(range(len(self._directions) - 1))
        return order[::-1] if self.entries and self.entries[-1].null == order[-1] else order

    def values(self, numbers: Sequence[int]) -> Complexes | Floats:
        """Return some readings as the receiver gave them."""
        return np.array([self.entries[number].value for number in numbers])

    def mean(self, numbers: Sequence[int]) -> tuple[float, float]:
        """Return the amplitude of repeated readings and its RMS noise, in the receiver's units."""
        amplitude, noise = mean_amplitude(self.values(numbers)[:, None], self.noise().rms)
        return float(amplitude[0]), float(noise[0])

    def noise(self) -> Noise:
        """Return the noise that repeats show, in the receiver's units; without any, 0 degrees."""
        settings = groupby(self.entries, key=lambda entry: (entry.codes, entry.null))
        runs = [np.array([[entry.value] for entry in run]) for _, run in settings]
        return estimate_noise(runs, self._averages, all_quiet=True) or Noise(np.zeros(1), 0)
