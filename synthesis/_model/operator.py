"""The channels' fields in a fixed set of directions, as a linear map from weights to a pattern.

Its matrix A is (M, C, N), for M directions, C field components and N channels. Those who only
multiply by A need not know whether it is ever formed.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import Complexes, Floats, Integers

Fields = Callable[[Directions], Complexes]  # Gives A in any directions.

_CHUNK_VALUES = 1 << 19  # Fields are computed this many at a time, to bound the memory.
_MOST_KEPT_BYTES = 512 << 20  # The fields of a larger matrix are computed afresh at each use.
# An optimiser's values are zero but at the highest lobes. Up to this share, skipping the rest pays.
SPARSE_SHARE = 0.25
_COMPUTING_WORK = 20  # Computing a field takes about as long as this many multiplications by one.


class Operator(ABC):
    """The products with A that a checker, a search or an optimiser needs.

    Attributes
    ----------
    directions
        The M directions.
    components
        C.
    work
        What one product costs, in multiplications of a dense product.
    """

    directions: Directions
    components: int
    work: float

    @abstractmethod
    def pattern(self, weights: Complexes) -> Complexes:
        """Return A·w, (M, C), for `weights`, (N,)."""

    @abstractmethod
    def transpose(self, values: Complexes) -> Complexes:
        """Return Σ values·A over directions and components, (N,). Nothing is conjugated."""

    @abstractmethod
    def power_transpose(self, scales: Floats) -> Floats:
        """Return Σ scales·|A|² over directions and components, (N,), for `scales`, (M,)."""

    @property
    @abstractmethod
    def row_powers(self) -> Floats:
        """Σ|A|² over components and channels, (M,)."""

    @abstractmethod
    def rows(self, index: Integers | slice) -> Complexes:
        """Return A, (K, C, N), in the K directions that `index` picks."""

    @abstractmethod
    def columns(self, channels: Integers) -> Complexes:
        """Return A, (M, C, V), for V of the channels."""


class Matrix(Operator):
    """A itself: `fields`, (M, C, N), in M `directions`."""

    def __init__(self, directions: Directions, fields: Complexes) -> None:
        self.directions = directions
        self._fields = fields
        self.components = fields.shape[1]
        self.work = fields.size

    def pattern(self, weights: Complexes) -> Complexes:
        return combine(self._fields, weights)

    def transpose(self, values: Complexes) -> Complexes:
        fields = self._fields
        if fields.size > _CHUNK_VALUES:
            live = np.flatnonzero(values.any(axis=1))
            if len(live) < SPARSE_SHARE * len(values):
                fields = fields[live]
                values = values[live]
        return values.astype(fields.dtype).ravel() @ fields.reshape(-1, fields.shape[2])

    @cached_property
    def _powers(self) -> Floats:
        return np.sum(np.abs(self._fields) ** 2, axis=1)

    def power_transpose(self, scales: Floats) -> Floats:
        return scales.astype(self._powers.dtype) @ self._powers

    @property
    def row_powers(self) -> Floats:
        return self._powers.sum(axis=1)

    def rows(self, index: Integers | slice) -> Complexes:
        return self._fields[index]

    def columns(self, channels: Integers) -> Complexes:
        return self._fields[:, :, channels]


class Recomputed(Operator):
    """An A that is too large to keep: each use computes `fields` afresh, a part at a time."""

    def __init__(self, directions: Directions, fields: Fields) -> None:
        self.directions = directions
        self._fields = fields
        _, self.components, self._channels = fields(directions[:1]).shape
        self.work = _COMPUTING_WORK * len(directions) * self.components * self._channels

    def parts(self) -> Iterator[tuple[slice, Matrix]]:
        """Yield the places of some of the directions, and A there."""
        for part in chunks(len(self.directions), self.components * self._channels):
            yield part, Matrix(self.directions[part], self.rows(part))

    def pattern(self, weights: Complexes) -> Complexes:
        return np.concatenate([matrix.pattern(weights) for _, matrix in self.parts()])

    def transpose(self, values: Complexes) -> Complexes:
        return np.sum([matrix.transpose(values[part]) for part, matrix in self.parts()], axis=0)

    def power_transpose(self, scales: Floats) -> Floats:
        sums = [matrix.power_transpose(scales[part]) for part, matrix in self.parts()]
        return np.sum(sums, axis=0)

    @property
    def row_powers(self) -> Floats:
        return np.concatenate([matrix.row_powers for _, matrix in self.parts()])

    def rows(self, index: Integers | slice) -> Complexes:
        return self._fields(self.directions[index])

    def columns(self, channels: Integers) -> Complexes:
        return np.concatenate([matrix.columns(channels) for _, matrix in self.parts()])


def plain_operator(directions: Directions, channels: int, fields: Fields) -> Operator:
    """Return the `fields` of N `channels` as a `Matrix`, or `Recomputed` if that is too large."""
    first = fields(directions[next(chunks(len(directions), channels), slice(0))])
    if len(first) == len(directions):
        return Matrix(directions, first)
    recomputed = Recomputed(directions, fields)
    if len(directions) * first[0].nbytes > _MOST_KEPT_BYTES:
        return recomputed
    kept = np.empty((len(directions), *first.shape[1:]), first.dtype)
    for part, matrix in recomputed.parts():
        kept[part] = matrix.rows(slice(None))
    return Matrix(directions, kept)


def combine(fields: Complexes, weights: Complexes) -> Complexes:
    """Sum fields, (..., N), with `weights`, in the precision of the fields."""
    flat = fields.reshape(-1, fields.shape[-1]) @ np.asarray(weights, fields.dtype)
    return flat.reshape(fields.shape[:-1])


def chunks(count: int, values_each: int) -> Iterator[slice]:
    """Split `count` directions, with so many values in each, into parts of a bounded size."""
    size = max(_CHUNK_VALUES // values_each, 64)
    return (slice(start, start + size) for start in range(0, count, size))
