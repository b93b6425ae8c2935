"""The fields that a search watches, as one linear map from the weights at every frequency.

Most are lobes. On a large flat array those are kept as directions, for the model's operator; all
else is kept as rows. The shapes are those of `cost`.
"""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beamctl.synthesis._beam.mask import Bound
from beamctl.synthesis._beam.regions import Polarisation
from beamctl.synthesis._checker.band import Band
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import Complexes, Floats, Integers
from beamctl.synthesis._model.operator import Matrix, Operator

_MOST_EXACT_DIRECTIONS = 16  # The fields of more are computed in single precision, for speed.


class _Part(NamedTuple):
    """Some of the fields: their frequency, their places among all K, and `scale` × `operator`."""

    band: int
    places: Integers
    operator: Operator
    scale: float


class Watched:
    """A growing set of K fields, each at one frequency of a band.

    Attributes
    ----------
    components, channels
        C and N.
    bands
        The index of each field's frequency, (K,).
    """

    def __init__(self, band: Band) -> None:
        self._checkers = band.checkers
        self.components = band.checkers[0].components
        self.channels = band.checkers[0].model.channels
        self.bands = np.zeros(0, int)
        self._rows: dict[int, list[tuple[Integers, Complexes]]] = defaultdict(list)
        self._lobes: dict[tuple[int, Polarisation | None], list[tuple[Integers, Directions]]]
        self._lobes = defaultdict(list)

    def __len__(self) -> int:
        return len(self.bands)

    def add_rows(self, band: int, rows: Complexes) -> Integers:
        """Watch `rows`, (M, C, N), at the frequency whose index is `band`; return their places."""
        places = self._new_places(band, len(rows))
        self._rows[band].append((places, rows.astype(np.complex64)))
        return places

    def add(self, band: int, directions: Directions, bound: Bound | None = None) -> Integers:
        """Watch the field in some directions, scaled to the look's; return their places."""
        checker = self._checkers[band]
        rough = len(directions) > _MOST_EXACT_DIRECTIONS
        has_factors = rough and checker.model.rough_floor(np.ones(self.channels, complex)) > 0
        if not has_factors or bound is None or bound.is_null:  # A null may lie below their floor.
            rows = checker.rows(directions, bound, rough=rough)
            return self.add_rows(band, rows / checker.look.norm)
        places = self._new_places(band, len(directions))
        self._lobes[band, bound.polarisation].append((places, directions))
        return places

    def _new_places(self, band: int, count: int) -> Integers:
        for stale in ("_parts", "row_powers"):
            self.__dict__.pop(stale, None)
        self.bands = np.append(self.bands, np.full(count, band))
        return np.arange(len(self) - count, len(self))

    @cached_property
    def _parts(self) -> list[_Part]:
        parts = []
        for band, added in self._rows.items():
            places, rows = map(np.concatenate, zip(*added, strict=True))
            added[:] = [(places, rows)]
            parts.append(_Part(band, places, Matrix(Directions([], []), rows), 1.0))
        for (band, polarisation), lobes in self._lobes.items():
            checker = self._checkers[band]
            places = np.concatenate([each for each, _ in lobes])
            directions = Directions.join([each for _, each in lobes])
            operator = checker.model.operator(directions, polarisation, rough=True)
            parts.append(_Part(band, places, operator, 1 / checker.look.norm))
        return parts

    @property
    def work(self) -> int:
        """What one product with all the fields costs, in multiplications."""
        return round(sum(part.operator.work for part in self._parts))

    def fields(self, weights: Complexes) -> Complexes:
        """Return the fields, (V, K, C), of V sets of weights, (V, B, N)."""
        fields = np.zeros((len(weights), len(self), self.components), complex)
        for band, places, operator, scale in self._parts:
            for own, row in zip(fields, weights[:, band], strict=True):
                own[places, : operator.components] = operator.pattern(row) * scale
        return fields

    def transpose(self, values: Complexes) -> Complexes:
        """Return Σ values·a at each frequency, (B, N), where a is each channel's own field."""
        total = np.zeros((len(self._checkers), self.channels), complex)
        for band, places, operator, scale in self._parts:
            total[band] += operator.transpose(values[places, : operator.components]) * scale
        return total

    def power_transpose(self, scales: Floats) -> Floats:
        """Return Σ scales·|a|² at each frequency, (B, N), for `scales`, (K,)."""
        total = np.zeros((len(self._checkers), self.channels))
        for band, places, operator, scale in self._parts:
            total[band] += operator.power_transpose(scales[places]) * scale**2
        return total

    @cached_property
    def row_powers(self) -> Floats:
        """Σ|a|² over the channels, (K,)."""
        powers = np.zeros(len(self))
        for _, places, operator, scale in self._parts:
            powers[places] = operator.row_powers * scale**2
        return powers

    def columns(self, channels: Integers) -> Complexes:
        """Return some channels' own fields, (K, C, V)."""
        columns = np.zeros((len(self), self.components, len(channels)), np.complex64)
        for _, places, operator, scale in self._parts:
            columns[places, : operator.components] = operator.columns(channels) * scale
        return columns

    def rows(self, wanted: Integers) -> Complexes:
        """Return every channel's field, (M, C, N), at M of the places."""
        rows = np.zeros((len(wanted), self.components, self.channels), np.complex64)
        for _, places, operator, scale in self._parts:
            _, among_wanted, among_own = np.intersect1d(wanted, places, True, True)
            rows[among_wanted, : operator.components] = operator.rows(among_own) * scale
        return rows
