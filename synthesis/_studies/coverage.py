"""The best gain that any entry of a codebook gives in each direction, and its worst hole."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beamctl.synthesis._beam.polarisation import select
from beamctl.synthesis._beam.regions import Polarisation
from beamctl.synthesis._checker.link_figures import gain_figures
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import FLOOR_DB, TINY, Complexes, Floats, Integers, from_db
from beamctl.synthesis._model.base import ArrayModel
from beamctl.synthesis._synthesiser import Synthesiser

from .region import RegionGrid

_CHUNK_VALUES = 1 << 20  # Complex fields at a time: 16 MiB for each component.
# The holes of a regular codebook are nearly alike, and the lowest sample need not be in the lowest
# of them. So this many of the grid's local minima are followed down.
_HOLES_FOLLOWED = 24


class Entry(NamedTuple):
    """The weights, (N,), of one beam, at its frequency and in its polarisation."""

    weights: Complexes
    frequency_hz: float
    polarisation: Polarisation | None


def scales_db(model: ArrayModel, weights: Complexes, power_dbm: float | None) -> dict[str, float]:
    """Return what to add to 20 log |F| for each kind of gain that is known.

    `gain_db` always is: it is |F|² over the power fed to the elements, on the patterns' own scale.
    """
    radiated = model.radiated_power(weights) if model.is_ideal else None
    fed = float(model.feeds @ np.abs(weights) ** 2)
    known = gain_figures(model, weights, 1.0, radiated, power_dbm)
    return known | {"gain_db": -10 * math.log10(max(fed, TINY))}


class Codebook:
    """The entries' patterns on one scale.

    Parameters
    ----------
    synthesiser, entries
        The array, and the E entries.
    offsets_db
        (E,): one of each entry's `scales_db`.
    """

    def __init__(
        self, synthesiser: Synthesiser, entries: Sequence[Entry], offsets_db: Sequence[float]
    ) -> None:
        self._synthesiser = synthesiser
        alike = defaultdict(list)
        for index, entry in enumerate(entries):
            alike[entry.frequency_hz, entry.polarisation].append(index)
        self._groups = {
            kind: (
                np.array(indices),
                np.transpose([entries[i].weights * from_db(offsets_db[i]) for i in indices]),
            )
            for kind, indices in alike.items()
        }
        self.directions_at_once = max(_CHUNK_VALUES // max(len(entries), synthesiser.channels), 1)

    def best(self, directions: Directions) -> tuple[Floats, Integers]:
        """Return the highest gain in dB, (M,), and which entry has it; NaN and −1 with no data."""
        power = np.full(len(directions), -1.0)
        chosen = np.full(len(directions), -1)
        for (frequency_hz, polarisation), (indices, weights) in self._groups.items():
            model = self._synthesiser.model(frequency_hz)
            inside = np.flatnonzero(model.domain.contains(directions))
            if not len(inside):
                continue
            at = directions[inside]
            fields = select(model.fields(at), polarisation, at.phi_deg)
            patterns = fields.reshape(-1, model.channels) @ weights
            powers = (patterns.real**2 + patterns.imag**2).reshape(len(at), -1, len(indices)).sum(1)
            highest = powers.max(axis=1)
            better = highest > power[inside]
            power[inside[better]] = highest[better]
            chosen[inside[better]] = indices[powers.argmax(axis=1)[better]]
        gain_db = 10 * np.log10(np.maximum(power, 10 ** (FLOOR_DB / 10)))
        return np.where(chosen < 0, np.nan, gain_db), chosen

    def worst_hole(self, grid: RegionGrid, gain_db: Floats) -> tuple[float, float, float]:
        """Return the lowest gain between or on the grid's samples, (Y, X), and its x and y."""
        from scipy.ndimage import minimum_filter

        levels_db = np.nan_to_num(gain_db, nan=np.inf)
        is_minimum = np.isfinite(gain_db) & (levels_db == minimum_filter(levels_db, size=3))
        rows, columns = np.nonzero(is_minimum)
        lowest = np.argsort(levels_db[is_minimum], kind="stable")[:_HOLES_FOLLOWED]
        return min(
            grid.lowest_near(grid.x_deg[column], grid.y_deg[row], lambda at: self.best(at)[0])
            for row, column in zip(rows[lowest], columns[lowest], strict=True)
        )


def weighted_percentiles(values: Floats, shares: Floats, percents: Sequence[float]) -> Floats:
    """Return the values under which these percentages of the summed `shares` lie."""
    order = np.argsort(values)
    below = np.cumsum(shares[order]) - shares[order] / 2
    return np.interp(percents, 100 * below / shares.sum(), values[order])
