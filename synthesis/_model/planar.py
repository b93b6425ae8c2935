"""The model of a large flat array, as a few element patterns times array factors.

Take out of each channel's field the phase of its place qₙ in the array's plane, which leaves a
slow pattern sₙ(r̂) = eₙ(r̂) exp(−jk r̂·qₙ). If those of R chosen channels span all the others, so that
sₙ = Σ Vᵣₙ sᵣ, then::

    F(r̂) = Σᵣ sᵣ(r̂) · Σₙ Vᵣₙ wₙ exp(jk r̂·qₙ)

and each inner sum is an `ArrayFactor`. One element pattern has R = 1, a panel of two polarisations
R = 2, and small differences in height or in pattern add a few more. Strong coupling, noise and
curvature add too many, and such an array is left to a `Matrix`.

Shapes: M directions, C field components, N channels.
"""

from collections.abc import Callable

import numpy as np

from beamctl.synthesis._beam.polarisation import select
from beamctl.synthesis._beam.regions import Polarisation
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import Complexes, Floats, Integers, phasor

from .array_factor import ArrayFactor, node_count
from .operator import Fields, Operator, chunks

LEAST_CHANNELS = 200  # As measured: with fewer, the plain sum is as quick.
# Each of the R patterns costs about as much as this many channels do in a dense product.
_CHANNELS_PER_PATTERN = 64
_MOST_PATTERNS = 32
_MOST_GRID_VALUES = 1 << 24  # 128 MiB. An aperture of many waves with few elements needs more.
_MOST_NODES_PER_CHANNEL = 2000  # Past this, as for elements 2 waves apart, the grid is the dearer.
# Against the channels' RMS field: the patterns are chosen until each channel is spanned this well
# on a few probes, and accepted if the mean channel's worst error on all of them is under the other.
_CHOSEN_TO = 1e-6
_ACCEPTED_TO = 3e-5
_CHOOSING_PROBES = 300
LEAST_PROBES = 3 * _CHOOSING_PROBES  # Most are then a test that the choice has not seen.
# The error between probes, against that on them. Cubics in θ and φ magnify it by 1.25² at most, or
# by about 2 beside an end.
_BETWEEN_PROBES = 2.5


class Planar:
    """The factors of one model.

    Parameters
    ----------
    places
        (N, 3): k·qₙ.
    axes
        (3, 2): the plane's own x and y.
    chosen, chosen_fields
        The R channels, and a function that gives their fields, (M, C, R).
    mixing
        V, (R, N).
    misfits, peaks
        The most, (N,), by which V misses each slow pattern; the greatest field, (R,), of each
        chosen one.
    """

    def __init__(
        self,
        places: Floats,
        axes: Floats,
        chosen: Integers,
        chosen_fields: Fields,
        mixing: Complexes,
        misfits: Floats,
        peaks: Floats,
    ) -> None:
        self.places = places
        self.axes = axes
        self.mixing = mixing.astype(np.complex64)
        self.array_factor = ArrayFactor(places @ axes)
        self._chosen = chosen
        self._chosen_fields = chosen_fields
        self._errors = misfits + self.array_factor.error * (peaks @ np.abs(mixing))
        self._last: tuple[bytes, list[Floats]] = (b"", [])

    def error(self, weights: Complexes) -> float:
        """Return a bound on the error of the pattern of `weights`, (N,), in any direction."""
        return float(self._errors @ np.abs(weights))

    def work(self, directions: int) -> float:
        """Return what one product costs for so many directions, in dense multiplications."""
        return len(self.mixing) * self.array_factor.work(directions)

    def slow(self, directions: Directions) -> Complexes:
        """Return the chosen channels' slow patterns, (M, C, R)."""
        return _slow(self._chosen_fields, self.places[self._chosen], directions)

    def grids(self, weights: Complexes) -> list[Floats]:
        """Return each array factor's grid. The last are kept, since a check asks many times."""
        key = np.asarray(weights, np.complex64).tobytes()
        last_key, grids = self._last
        if key != last_key:
            rounded = np.frombuffer(key, np.complex64)
            grids = [self.array_factor.grid(row * rounded) for row in self.mixing]
            self._last = (key, grids)
        return grids


class PlanarOperator(Operator):
    """The operator of a `Planar` model, in some directions and one component or all."""

    def __init__(
        self, planar: Planar, directions: Directions, polarisation: Polarisation | None = None
    ) -> None:
        self.directions = directions
        self._planar = planar
        slow = select(planar.slow(directions), polarisation, directions.phi_deg)
        self._slow = slow.astype(np.complex64)
        self._blend = planar.array_factor.blend(directions.vectors @ planar.axes)
        self.components = slow.shape[1]
        self.work = planar.work(len(directions))

    def pattern(self, weights: Complexes) -> Complexes:
        pattern = np.zeros(self._slow.shape[:2], np.complex64)
        for index, grid in enumerate(self._planar.grids(weights)):
            pattern += self._slow[:, :, index] * self._blend.of(grid)[:, None]
        return pattern

    def transpose(self, values: Complexes) -> Complexes:
        planar = self._planar
        by_pattern = np.einsum("mc,mcr->rm", values.astype(np.complex64), self._slow)
        total = np.zeros(len(planar.places), np.complex64)
        for row, each in zip(planar.mixing, by_pattern, strict=True):
            total += row * planar.array_factor.grid_transpose(self._blend.transpose(each))
        return total

    def power_transpose(self, scales: Floats) -> Floats:
        # The places' phases drop out of |A|², which leaves Vᴴ (Σ scales·sᴴs) V on the diagonal.
        mixing = self._planar.mixing
        slow = self._slow.reshape(-1, len(mixing))
        form = (slow.conj().T * np.repeat(scales, self.components)) @ slow
        return np.sum(mixing.conj() * (form @ mixing), axis=0).real

    @property
    def row_powers(self) -> Floats:
        mixing = self._planar.mixing
        return np.sum(self._slow @ (mixing @ mixing.conj().T) * self._slow.conj(), axis=(1, 2)).real

    def rows(self, index: Integers | slice) -> Complexes:
        return self._part(index, slice(None))

    def columns(self, channels: Integers) -> Complexes:
        return self._part(slice(None), channels)

    def _part(self, index: Integers | slice, channels: Integers | slice) -> Complexes:
        planar = self._planar
        phases = self.directions.vectors[index] @ planar.places[channels].T
        mixing = planar.mixing[:, channels]
        slow = self._slow[index]
        mixed = slow.reshape(-1, len(mixing)).dot(mixing).reshape(*slow.shape[:2], mixing.shape[1])
        mixed *= phasor(phases.astype(np.float32))[:, None, :]
        return mixed


def factorise(
    centres: Floats, fields: Fields, fields_of: Callable[[Integers], Fields], probes: Directions
) -> Planar | None:
    """Return an array's factors, or None if it has none that save work and are accurate.

    Parameters
    ----------
    centres
        (N, 3): k times where each channel radiates from.
    fields, fields_of
        A function that gives every channel's field, and one that makes such a function for some.
    probes
        Directions close enough together to show all that the slow patterns do.
    """
    channels = len(centres)
    axes = _plane_of(centres)
    in_plane = centres @ axes
    in_plane -= (in_plane.min(axis=0) + in_plane.max(axis=0)) / 2
    places = in_plane @ axes.T
    nodes = node_count(in_plane)
    most = min(channels // _CHANNELS_PER_PATTERN, _MOST_PATTERNS, _MOST_GRID_VALUES // nodes)
    if nodes > _MOST_NODES_PER_CHANNEL * channels or len(probes) < 2 * _CHOOSING_PROBES:
        return None

    few = probes[np.random.default_rng(0).permutation(len(probes))[:_CHOOSING_PROBES]]
    parts = [_slow(fields, places, few[part]) for part in chunks(len(few), channels)]
    samples = np.concatenate(parts).reshape(-1, channels)
    chosen = _spanning(samples, most)
    if chosen is None:
        return None
    mixing = np.linalg.pinv(samples[:, chosen]) @ samples

    misfits = np.zeros(channels)
    peaks = np.zeros(channels)
    for part in chunks(len(probes), channels):
        slow = _slow(fields, places, probes[part])
        missed = slow - np.tensordot(slow[:, :, chosen], mixing, 1)
        misfits = np.maximum(misfits, np.linalg.norm(missed, axis=1).max(axis=0))
        peaks = np.maximum(peaks, np.linalg.norm(slow, axis=1).max(axis=0))
    if misfits.sum() > _ACCEPTED_TO * peaks.sum():
        return None
    misfits *= _BETWEEN_PROBES
    return Planar(places, axes, chosen, fields_of(chosen), mixing, misfits, peaks[chosen])


def _slow(fields: Fields, places: Floats, directions: Directions) -> Complexes:
    return fields(directions) * phasor(-directions.vectors @ places.T)[:, None, :]


def _plane_of(centres: Floats) -> Floats:
    """Return axes, (3, 2), of the plane nearest some points. The first is near x, y or z."""
    offsets = centres - centres.mean(axis=0)
    normal = np.linalg.eigh(offsets.T @ offsets)[1][:, 0]
    first = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
    first /= np.linalg.norm(first)
    return np.column_stack([first, np.cross(normal, first)])


def _spanning(samples: Complexes, most: int) -> Integers | None:
    """Return columns that span the others, by Gram-Schmidt with pivoting; None if over `most`."""
    rest = samples.copy()
    lengths = np.linalg.norm(rest, axis=0)
    enough = _CHOSEN_TO * np.sqrt(np.mean(lengths**2))
    chosen: list[int] = []
    while lengths.max() > enough:
        if len(chosen) == most:
            return None
        chosen.append(int(lengths.argmax()))
        unit = rest[:, chosen[-1]] / lengths.max()
        rest -= np.outer(unit, unit.conj() @ rest)
        lengths = np.linalg.norm(rest, axis=0)
    return np.array(chosen) if chosen else None
