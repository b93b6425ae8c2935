"""A bound on the field in many directions at once, for the price of a hundred or so of them.

Let the rows of E, (C, N), be the channels' fields in one direction, and G be any positive definite
matrix. By the Cauchy-Schwarz inequality, weights w radiate there

    |E w|² ≤ trace(E G⁻¹ Eᴴ) · wᴴGw.

The greatest trace over the directions is found once. G is a power of their Gram matrix Σ EᴴE, so
wᴴGw is about the power that w sends into them all, and it is small unless a main lobe lies there.
The bound is about 10 dB above the true highest field: enough to tell sidelobes from beams.
"""

import math
from collections.abc import Iterator

import numpy as np

from beamctl.synthesis import ArrayModel, Directions
from beamctl.synthesis._core.numeric import TINY, Complexes

# Any values give a true bound. On panels of 64 and 256 channels these gave about the tightest.
_EXPONENT = 0.75
# Against the largest; all that are smaller count as this, and need no row. A level needs a lower
# floor than a lobe does, but its cone is small and has few eigenvalues that matter.
FLOOR_FOR_LOBES = 2e-3
FLOOR_FOR_LEVELS = 2e-5
_GRAM_STRIDE = 3  # The directions are several to a lobe, so every third gives much the same G.
_ROUNDING = 1.01  # Far more than the single precision of `most` can lose.
_MOST_WORK = 1e10  # Complex multiplications: a few seconds, which is about 600 channels.
_CHUNK = 1000  # Directions at a time, to bound the memory.


class FieldBound:
    """An upper bound on the total field, in whichever of some directions it is highest.

    Parameters
    ----------
    model, directions
        The array, and the directions.
    least_eigenvalue
        Of the Gram matrix, against its largest. A lower one makes the bound tighter, and slower.
    """

    def __init__(self, model: ArrayModel, directions: Directions, least_eigenvalue: float) -> None:
        gram = np.zeros((model.channels, model.channels), complex)
        for fields in _in_chunks(model, directions[::_GRAM_STRIDE]):
            rows = fields.reshape(-1, model.channels)
            gram += rows.conj().T @ rows
        eigenvalues, vectors = np.linalg.eigh(gram)
        eigenvalues /= max(eigenvalues[-1], TINY)
        kept = eigenvalues > least_eigenvalue
        vectors = vectors[:, kept]
        # G = floor · I + Σ (gₖ − floor) vₖvₖᴴ, and G⁻¹ = I/floor − Σ (1/floor − 1/gₖ) vₖvₖᴴ.
        gains = eigenvalues[kept] ** _EXPONENT
        self._floor = floor = least_eigenvalue**_EXPONENT
        self._rows = np.ascontiguousarray((vectors.conj() * np.sqrt(gains - floor)).T, np.complex64)
        self._trace = 0.0
        for fields in _in_chunks(model, directions):
            along = (fields.reshape(-1, model.channels) @ vectors).reshape(*fields.shape[:2], -1)
            traces = np.sum(np.abs(fields) ** 2, axis=(1, 2)) / floor
            traces -= np.sum(np.abs(along) ** 2, axis=1) @ (1 / floor - 1 / gains)
            self._trace = max(self._trace, _ROUNDING * float(traces.max()))

    @classmethod
    def if_affordable(
        cls, model: ArrayModel, directions: Directions, least_eigenvalue: float
    ) -> "FieldBound | None":
        """Return the bound, unless the array is too large for it to be worked out soon."""
        work = (len(directions) * model.components + model.channels) * model.channels**2
        return cls(model, directions, least_eigenvalue) if work <= _MOST_WORK else None

    def most(self, weights: Complexes) -> float:
        """Return a field that weights, (N,), exceed in none of the directions."""
        single = weights.astype(np.complex64)
        along = self._rows.dot(single)
        power = np.vdot(along, along).real + self._floor * np.vdot(single, single).real
        return math.sqrt(self._trace * power)


def _in_chunks(model: ArrayModel, directions: Directions) -> Iterator[Complexes]:
    for start in range(0, len(directions), _CHUNK):
        yield model.fields(directions[start : start + _CHUNK], rough=True).astype(complex)
