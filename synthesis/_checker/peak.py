"""Where a pattern is highest, to a small fraction of its beamwidth.

The top of a lobe is found by Newton's method on ln|F|. Unlike a search that tries points all round,
it does not wander along a ridge, such as the cone that a line of elements radiates.
"""

import math

import numpy as np

from beamctl.synthesis._core.directions import Direction, Directions
from beamctl.synthesis._core.numeric import TINY, Booleans, Floats
from beamctl.synthesis._model.base import ArrayModel
from beamctl.synthesis._model.domain import Domain

from .peak_search import Score, climb

_EQUAL_PEAKS = 10 ** (-0.01 / 20)  # Lobes within 0.01 dB count as equally high.
# The highest lobes within 3 dB of the top are climbed, since the lattice can miss a top by 1.4 dB.
_LEAST_CANDIDATE = 0.7
_MOST_CANDIDATES = 32
# All lengths here are in steps of the lattice, over which a main lobe's ln|F| curves by about 0.2.
_CLIMB_RADII = 0.7 ** np.arange(20)  # The last is about a thousandth.
_DIFFERENCE = 0.05  # Finer differences would show the rounding of single precision.
_FINE_DIFFERENCE = 0.005
_DAMPING = 2e-4  # Added to each curvature, so that the step along a level ridge is nil.
_LONGEST_MOVE = 2.0
_SETTLED_SHARE = 0.04  # Of a difference: a shorter move is the last.
_MOST_NEWTON_STEPS = 12
_BACKTRACKS = np.array([1, 0.3, 0.1])
_STENCIL = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)], float)


def find_peak(
    model: ArrayModel, asked: Direction, on_lattice: Floats, score: Score
) -> tuple[Directions, float]:
    """Return the highest point; of equal lobes, the one nearest the direction asked for.

    Parameters
    ----------
    model, asked
        The array, and the beam's direction.
    on_lattice, score
        The pattern's amplitude over the model's lattice, and a function that gives it anywhere.

    Returns
    -------
    peak, height
        One direction, and the amplitude there.
    """
    lattice = model.lattice
    is_top = on_lattice >= on_lattice[lattice.neighbours].max(axis=0)
    tops = np.flatnonzero(is_top & (on_lattice >= _LEAST_CANDIDATE * on_lattice.max()))
    tops = tops[np.argsort(-on_lattice[tops])[:_MOST_CANDIDATES]]
    starts = Directions.join([Directions.of(asked), lattice.directions[tops]])
    peaks, heights, settled = _newton(model, starts, score)
    # A top on the domain's rim, or on a crease, has no zero slope for Newton's method to find.
    rest = peaks[~settled]
    rest_heights = heights[~settled]
    for radius_deg in model.step_deg * _CLIMB_RADII:
        rest, rest_heights, _ = climb(model.domain, rest, rest_heights, radius_deg, score)
    peaks = Directions.join([peaks[settled], rest])
    heights = np.concatenate([heights[settled], rest_heights])
    equal = np.flatnonzero(heights >= _EQUAL_PEAKS * heights.max())
    best = equal[peaks[equal].angle_to_deg(asked).argmin()]
    return peaks[[best]], float(heights[best])


def smooth_top(model: ArrayModel, start: Directions, score: Score) -> Directions | None:
    """Return the top near one direction, to about 1e-4 of a step; None if it is on a rim or crease.

    The `score` must be in double precision.
    """
    top, _, [settled] = _newton(model, start, score, _FINE_DIFFERENCE)
    return top if settled else None


def _newton(
    model: ArrayModel, starts: Directions, score: Score, difference: float = _DIFFERENCE
) -> tuple[Directions, Floats, Booleans]:
    """Return where damped Newton steps take each start, its height, and whether it is a top."""
    domain = model.domain

    def log_score(centres: Directions, offsets: Floats) -> tuple[Directions, Floats]:
        """Return points at offsets, (M, J, 2), and ln|F| there, (M, J): NaN if there is no data."""
        points = _moved(domain, centres, offsets * model.step_deg)
        logs = np.full(len(points), np.nan)
        inside = domain.contains(points)
        logs[inside] = np.log(np.maximum(score(points[inside]), TINY))
        return points, logs.reshape(offsets.shape[:2])

    theta_deg = starts.theta_deg.copy()
    phi_deg = starts.phi_deg.copy()
    logs = np.log(np.maximum(score(starts), TINY))
    settled = np.zeros(len(starts), bool)
    active = np.arange(len(starts))
    for _ in range(_MOST_NEWTON_STEPS):
        centres = Directions(theta_deg[active], phi_deg[active])
        _, around = log_score(centres, np.tile(_STENCIL * difference, (len(active), 1, 1)))
        has_data = ~np.isnan(around).any(axis=1)
        moves = _newton_moves(np.nan_to_num(around - logs[active, None]), difference)
        points, tried = log_score(centres, moves[:, None, :] * _BACKTRACKS[:, None])
        tried = np.nan_to_num(tried, nan=-np.inf)
        best = tried.argmax(axis=1) + len(_BACKTRACKS) * np.arange(len(active))
        rises = has_data & (tried.ravel()[best] > logs[active])
        theta_deg[active[rises]] = points.theta_deg[best[rises]]
        phi_deg[active[rises]] = points.phi_deg[best[rises]]
        logs[active[rises]] = tried.ravel()[best[rises]]
        length = np.linalg.norm(moves, axis=1)
        # A short step that fails to rise has met rounding error, and not a crease.
        settled[active] = has_data & (length < difference * np.where(rises, _SETTLED_SHARE, 1))
        active = active[rises & ~settled[active]]
        if not len(active):
            break
    return Directions(theta_deg, phi_deg), np.exp(logs), settled


def _newton_moves(rises: Floats, difference: float) -> Floats:
    """Return (|H| + μI)⁻¹ g, (M, 2), from how far ln|F| rises at each point of the stencil."""
    east, west, north, south, north_east, south_west = rises.T
    gradient = np.stack([east - west, north - south], axis=1) / (2 * difference)
    mixed = (north_east + south_west - east - west - north - south) / 2
    hessian = np.stack([east + west, mixed, mixed, north + south], axis=1) / difference**2
    curvatures, axes = np.linalg.eigh(hessian.reshape(-1, 2, 2))
    # Where the surface curves upwards, Newton's step would be no guide, so the slope is followed.
    is_convex = (curvatures > _DAMPING).any(axis=1, keepdims=True)
    curvatures = np.abs(curvatures)
    curvatures = np.where(is_convex, curvatures.max(axis=1, keepdims=True), curvatures)
    along_axes = np.einsum("mi,mij->mj", gradient, axes) / (curvatures + _DAMPING)
    moves = np.einsum("mij,mj->mi", axes, along_axes)
    length = np.linalg.norm(moves, axis=1, keepdims=True)
    return moves * _LONGEST_MOVE / np.maximum(length, _LONGEST_MOVE)


def _moved(domain: Domain, centres: Directions, offsets_deg: Floats) -> Directions:
    """Return each centre moved by its offsets, (M, J, 2); on a cut only the first counts."""
    if domain.is_cut:
        return domain.on_cut(domain.along_cut(centres)[:, None] + offsets_deg[..., 0])
    across = (offsets_deg * math.radians(1)) @ centres.tangents
    return Directions.from_vectors(centres.vectors[:, None, :] + across)
