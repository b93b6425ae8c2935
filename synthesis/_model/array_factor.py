"""The array factor of points in a plane, at any places, without a directions-by-channels matrix.

With (ξₙ, ηₙ) the places times k, it is  AF(u, v) = Σ wₙ exp(juξₙ) exp(jvηₙ)  for |u|, |v| ≤ 1.
This is a non-uniform Fourier transform, done in two steps.

1. By Poisson's summation formula, a B-spline β on nodes h apart reproduces an exponential::

       exp(juξ) ≈ Σₐ β(u/h − a) · Eₐ,      Eₐ = exp(jahξ) / sinc⁶(hξ/2π)

   for the quintic, with six terms. What is left are aliases, whose size is known. So AF anywhere is
   a blend of 6 × 6 values from the grid G = Eᵤ diag(w) Eᵥᵀ.
2. Over an aperture of D waves, E has a rank of only about 2D + 12. With E = U·C, the grid is
   Uᵤ (Cᵤ diag(w) Cᵥᵀ) Uᵥᵀ, and the channels enter only the small product in brackets.

Shapes: N points, M directions, and A nodes and a rank of K along each axis.
"""

import math

import numpy as np

from beamctl.synthesis._core.numeric import Complexes, Floats, Integers

from .operator import SPARSE_SHARE

_WIDTH = 6
# Row i holds the coefficients of tⁱ in the quintic B-spline's six pieces, for t from 0 to 1.
_PIECES = (
    np.array(
        [
            [1, 26, 66, 26, 1, 0],
            [-5, -50, 0, 50, 5, 0],
            [10, 20, -60, 20, 10, 0],
            [-10, 20, 0, -20, 10, 0],
            [5, -20, 30, -20, 5, 0],
            [-1, 5, -10, 10, -5, 1],
        ]
    )
    / 120
)
# The nodes are σ times as close as Nyquist's. The aliases of the outermost point then sum to
# Σ (2σl ± 1)⁻⁶ over l = 1, 2, …, which for σ = 6 is about the rounding of single precision.
_OVERSAMPLING = 6
_ALIASES = sum((2 * _OVERSAMPLING * lap + side) ** -_WIDTH for lap in (1, 2, 3) for side in (-1, 1))
_LEAST_EIGENVALUE = 1e-14  # Of EEᵀ, against its largest: singular values down to 1e-7 are kept.
_ROUNDING = 1e-6  # Allowed for single precision: eight times its epsilon.
_LEAST_REACH_RAD = 1.0  # Gives an axis along which the points do not spread a few nodes too.
# Against one multiplication of a dense product, which waits for memory, as measured: a real one
# in a product of small matrices, the blend for one direction, and the calls themselves.
_GRID_WORK = 0.05
_BLEND_WORK = 150
_FIXED_WORK = 300_000


def node_count(places_rad: Floats) -> int:
    """Return how many nodes the grid has for points at `places_rad`, (N, 2)."""
    return math.prod(len(_nodes(along)[1]) for along in places_rad.T)


def _nodes(places_rad: Floats) -> tuple[float, Floats]:
    """Return h, and the nodes ah that reach three past ±1."""
    spacing = math.pi / (_OVERSAMPLING * max(np.abs(places_rad).max(), _LEAST_REACH_RAD))
    last = math.ceil(1 / spacing) + _WIDTH // 2
    return spacing, spacing * np.arange(-last, last + 1)


class _Axis:
    """E = U·diag(units)·C along one axis, with U, (A, K), and C, (K, N), both real.

    The cosines in E are even in u and the sines are odd, so each has basis vectors of its own, and
    the unit of those for the sines is j. Real factors halve the work.
    """

    def __init__(self, places_rad: Floats) -> None:
        self._spacing, nodes = _nodes(places_rad)
        self.count = len(nodes)
        phases = np.outer(nodes, places_rad)
        lift = np.sinc(self._spacing * places_rad / (2 * np.pi)) ** -_WIDTH
        bases = []
        coefficients = []
        self.error = _ALIASES
        for part in (np.cos(phases) * lift, np.sin(phases) * lift):
            values, vectors = np.linalg.eigh(part @ part.T)
            bases.append(vectors[:, values > _LEAST_EIGENVALUE * values[-1]])
            coefficients.append(bases[-1].T @ part)
            self.error += float(np.abs(bases[-1] @ coefficients[-1] - part).max())
        self.basis = np.hstack(bases).astype(np.float32)
        self.coefficients = np.vstack(coefficients).astype(np.float32)
        self.units = np.repeat([1, 1j], [len(each) for each in coefficients]).astype(np.complex64)

    def splines(self, cosines: Floats) -> tuple[np.ndarray, Floats]:
        """Return the first of the six nodes for each of M values of u, and β there, (M, 6)."""
        place = cosines / self._spacing + self.count // 2
        below = np.floor(place)
        powers = np.ones((_WIDTH, len(place)))
        for degree in range(1, _WIDTH):
            powers[degree] = powers[degree - 1] * (place - below)
        return below.astype(np.int32) - 2, (powers.T @ _PIECES).astype(np.float32)


class ArrayFactor:
    """The two steps, and the transpose of the first.

    Parameters
    ----------
    places_rad
        (N, 2): ξ and η, centred on the origin.

    Attributes
    ----------
    error
        A bound on the error of AF, against Σ|w|.
    """

    def __init__(self, places_rad: Floats) -> None:
        self._u, self._v = map(_Axis, places_rad.T)
        self._units = np.outer(self._u.units, self._v.units)
        self.error = self._u.error + self._v.error + _ROUNDING

    def work(self, directions: int) -> float:
        """Return what both steps cost for so many directions, in dense multiplications."""
        across, down = self._units.shape
        channels = self._u.coefficients.shape[1]
        products = across * (down * channels + self._v.count * (down + self._u.count))
        return 2 * _GRID_WORK * products + _BLEND_WORK * directions + _FIXED_WORK

    def grid(self, weights: Complexes) -> Floats:
        """Return the real and imaginary parts of G, each flattened, for `weights`, (N,)."""
        u = self._u
        v = self._v
        scaled = v.coefficients * _parts(weights)[:, None, :]
        core = _parts(_joined(u.coefficients @ scaled.transpose(0, 2, 1)) * self._units)
        return (u.basis @ (core @ v.basis.T)).reshape(2, -1)

    def grid_transpose(self, values: Floats) -> Complexes:
        """Return Σ values·∂G/∂wₙ, (N,), for a value at each node, laid out as `grid` is."""
        u = self._u
        v = self._v
        core = _joined(u.basis.T @ values.reshape(2, u.count, v.count) @ v.basis) * self._units
        return _joined(np.einsum("pkn,kn->pn", _parts(core) @ v.coefficients, u.coefficients))

    def blend(self, cosines: Floats) -> "Blend":
        """Return the step from G to AF at `cosines`, (M, 2): u and v."""
        rows, down = self._u.splines(cosines[:, 0])
        columns, across = self._v.splines(cosines[:, 1])
        steps = np.arange(_WIDTH, dtype=np.int32)
        patch = (steps[:, None] * self._v.count + steps).ravel()
        nodes = (rows * self._v.count + columns)[:, None] + patch
        shares = np.einsum("mi,mj->mij", down, across).reshape(nodes.shape)
        return Blend(nodes, shares, self._u.count * self._v.count)


class Blend:
    """A sparse matrix: each of M directions takes `shares` of its `nodes`, both (M, 36)."""

    def __init__(self, nodes: Integers, shares: Floats, node_count: int) -> None:
        from scipy.sparse import csr_array

        self._nodes = nodes
        self._shares = shares
        starts = np.arange(len(nodes) + 1, dtype=np.int32) * _WIDTH**2
        self._matrix = csr_array((shares.ravel(), nodes.ravel(), starts), (len(nodes), node_count))

    def of(self, grid: Floats) -> Complexes:
        """Return AF, (M,), from its grid."""
        return _joined([self._matrix @ part for part in grid])

    def transpose(self, values: Complexes) -> Floats:
        """Spread a value in each direction, (M,), over the grid."""
        live = np.flatnonzero(values)
        if len(live) > SPARSE_SHARE * len(values):
            spread = self._matrix.T
            return np.stack([spread @ part for part in _parts(values)])
        grid = np.zeros((2, self._matrix.shape[1]), np.float32)
        nodes = self._nodes[live].ravel().astype(np.intp)
        shares = self._shares[live]
        for own, part in zip(grid, _parts(values[live]), strict=True):
            np.add.at(own, nodes, (shares * part[:, None]).ravel())
        return grid


def _parts(values: Complexes) -> Floats:
    """Return the real and imaginary parts along a new first axis, in single precision."""
    return np.array([values.real, values.imag], np.float32)


def _joined(parts: Floats | list[Floats]) -> Complexes:
    values = np.empty(parts[0].shape, np.complex64)
    values.real = parts[0]
    values.imag = parts[1]
    return values
