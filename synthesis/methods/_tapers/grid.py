"""Finding the rows and columns of a regular array, whatever its channel order and orientation."""

from dataclasses import dataclass

import numpy as np

from beamctl.synthesis._core.numeric import Floats, Integers
from beamctl.synthesis._model.base import ArrayModel
from beamctl.synthesis.methods._common.problem import Problem, UnsuitableError

_TOLERANCE = 0.15  # How far a channel may be from its place, as a share of the shorter pitch.


@dataclass(frozen=True)
class Axis:
    """One side of a grid: its unit vector, its count of places, and each working channel's."""

    vector: Floats
    count: int
    places: Integers


def grid_axes(problem: Problem) -> list[Axis]:
    """Return `axes_of` the problem's working channels."""
    return axes_of(problem.model, problem.working)


def axes_of(model: ArrayModel, working: Integers) -> list[Axis]:
    """Return the one axis of a line, or the two of a grid.

    Raises
    ------
    UnsuitableError
        If the channels do not fill an evenly spaced line or grid.
    """
    if model.positions_m is None:  # A failed channel's fitted centre means nothing.
        points_m = model.centres_m[working]
        working = np.arange(len(working))
        source = "phase centres (the calibration has no positions)"
    else:
        points_m = model.positions_m
        source = "positions"
    if len(points_m) == 1:
        return []
    if fit := _fit(points_m):
        steps_m, places = fit
        counts = places.max(axis=0) + 1
        if len(np.unique(places, axis=0)) == len(places) and counts.prod() <= model.channels:
            return [
                Axis(step_m / np.linalg.norm(step_m), int(count), along[working])
                for step_m, count, along in zip(steps_m, counts, places.T, strict=True)
            ]
    raise UnsuitableError(
        f"a taper needs a full, evenly spaced line or grid, and the channels' {source} are not one"
    )


def _fit(points_m: Floats) -> tuple[Floats, Integers] | None:
    """Return the steps, (D, 3), and each point's whole number of them, (N, D), if there are any."""
    middle = np.linalg.norm(points_m - points_m.mean(axis=0), axis=1).argmin()
    offsets_m = points_m - points_m[middle]
    nearest_m = offsets_m[np.linalg.norm(offsets_m, axis=1).argsort()[1:]]
    pitch_m = float(np.linalg.norm(nearest_m[0]))
    if not pitch_m > 0:
        return None
    # The second step leads to the nearest point that is well off the line of the first.
    aside_m = np.linalg.norm(np.cross(nearest_m, nearest_m[0]), axis=1) / pitch_m
    off_line = aside_m > 0.6 * np.linalg.norm(nearest_m, axis=1)
    steps_m = np.vstack([nearest_m[:1], nearest_m[off_line][:1]])
    origin_m = np.zeros(3)
    # Working outwards keeps a small error in the first steps from miscounting far places.
    for reach in 2 ** np.arange(len(points_m).bit_length() + 1):
        places = np.rint((offsets_m - origin_m) @ np.linalg.pinv(steps_m)).astype(int)
        near = np.abs(places).max(axis=1) <= reach
        terms = np.column_stack([np.ones(len(places)), places])
        solution = np.linalg.lstsq(terms[near], offsets_m[near], rcond=None)[0]
        origin_m = solution[0]
        steps_m = solution[1:]
    miss_m = np.linalg.norm(terms @ solution - offsets_m, axis=1).max()
    if miss_m <= _TOLERANCE * pitch_m:
        return steps_m, places - places.min(axis=0)
    return None
