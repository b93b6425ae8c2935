"""Where a lobe's top lies, by a quadratic: through a hexagon, or through three samples of an edge.

A ring or a fan is a ridge: steep across, and nearly level along. Its highest sample is whichever
lies nearest the crest, which may be several steps from the top. A compass search stalls there,
since each of its moves leaves the crest, but Newton's step follows it. The edge of a zone that
cuts a lobe's flank stalls it in the same way.
"""

import numpy as np

from beamctl.synthesis._core.numeric import TINY, Complexes, Floats

_TURNS_RAD = np.arange(6) * np.pi / 3  # As in `Domain.around`.
_MOST_TURN_RAD = 0.3  # From sample to sample. The smallest circle has 48, and turns by 0.13.


def newton_steps(
    centre: Floats, around: Floats, reach: float
) -> tuple[Complexes, Complexes, Floats]:
    """Return the steps to the tops of M quadratics, and their heights there.

    On the hexagon, h + g·x + ½xᵀHx has the mean h + ¼ tr H. Its first harmonic is g, and its second
    has the phase of H's axes and a quarter of the difference of H's eigenvalues as its amplitude.

    Parameters
    ----------
    centre, around
        The heights at each point, (M,), and on its hexagon, (M, 6).
    reach
        The longest step along either axis. Lengths are in radii of the hexagon.

    Returns
    -------
    along, across
        (M,) each: the step along the ridge and that to its crest, as θ̂ + jφ̂ components.
    heights
        (M,).
    """
    rises = around - centre[:, None]
    slope = rises @ np.exp(1j * _TURNS_RAD) / 3
    second = rises @ np.exp(2j * _TURNS_RAD) / 3
    ridge = np.exp(0.5j * np.angle(second))
    axes = np.stack([ridge, 1j * ridge])
    slopes = (slope * axes.conj()).real
    bends = np.maximum(-2 * (rises.mean(axis=1) + np.outer([1, -1], np.abs(second))), TINY)
    lengths = np.clip(slopes, -reach * bends, reach * bends) / bends
    along, across = lengths * axes
    return along, across, centre + np.sum(slopes * lengths - bends * lengths**2 / 2, axis=0)


def tops_between(vectors: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """Return the tops of the parabolas through M sets of three samples along a curve.

    Parameters
    ----------
    vectors, heights
        (3, M, 3) and (3, M): the samples in their order, with the highest in the middle.

    Returns
    -------
    vectors, heights
        (M, 3) and (M,). Where the samples are not evenly spaced along a gentle curve, as at its
        ends, the height is 0.
    """
    slope = (heights[2] - heights[0]) / 2
    bend = np.maximum(2 * heights[1] - heights[0] - heights[2], TINY)
    offsets = np.clip(slope, -bend / 2, bend / 2) / bend
    forward = (vectors[2] - vectors[0]) / 2
    turn = vectors[2] + vectors[0] - 2 * vectors[1]
    is_even = np.sum(turn**2, axis=1) < _MOST_TURN_RAD**2 * np.sum(forward**2, axis=1)
    places = vectors[1] + offsets[:, None] * forward + offsets[:, None] ** 2 / 2 * turn
    return places, is_even * (heights[1] + slope * offsets - bend * offsets**2 / 2)
