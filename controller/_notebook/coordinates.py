"""The directions that a user asks a pattern for, as arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamctl.controller.plots._grid import AZ_EL, PHI_THETA, U_V, Grid
from beamctl.synthesis import BadInputError, Direction, Directions, Null
from beamctl.synthesis._core.directions import as_direction

MAX_DIRECTIONS = 10_000_000  # Their fields, levels and coordinates take about a gigabyte.

OneDirection = Direction | Null | Mapping[str, Any]
ManyDirections = OneDirection | Sequence[OneDirection] | Directions


def pair_of(*names: str) -> tuple[str, str]:
    """Return the pair of coordinates that holds these names."""
    for pair in (AZ_EL, PHI_THETA, U_V):
        if set(names) <= set(pair):
            return pair
    raise BadInputError(
        "directions are given by az_deg and el_deg, theta_deg and phi_deg, or u and v; "
        f"not by {' and '.join(map(str, names))}"
    )


def coordinate_of(direction: Direction, key: str) -> float:
    """Return one coordinate of a direction: as it was written, if it was."""
    written = getattr(direction, key)
    return float(Directions.of(direction).coordinate(key)[0] if written is None else written)


def direction_of(given: OneDirection) -> Direction:
    """Return a direction, or that of a null; either may be typed or a dict."""
    if isinstance(given, Mapping):
        return as_direction(given.get("direction", given))
    return as_direction(getattr(given, "direction", given))


def grid_at(given: ManyDirections) -> Grid:
    """Return one direction as a grid of no dimensions, or several as a grid of one."""
    if isinstance(given, Directions):
        return Grid(PHI_THETA, given.phi_deg, given.theta_deg)
    if isinstance(given, Sequence) and not isinstance(given, str):
        return grid_at(Directions.of(*map(direction_of, given)))
    theta_deg, phi_deg = direction_of(given).angles_deg()
    return Grid(PHI_THETA, np.array(phi_deg, float), np.array(theta_deg, float))


def grid_of(coordinates: Mapping[str, ArrayLike], aim: Direction) -> Grid:
    """Broadcast a pair of coordinates together; one that is left out is that of `aim`."""
    keys = pair_of(*coordinates)
    x, y = (_numbers(key, coordinates.get(key, coordinate_of(aim, key))) for key in keys)
    try:
        shape = np.broadcast_shapes(x.shape, y.shape)
    except ValueError:
        raise BadInputError(
            f"{keys[0]} has the shape {x.shape} and {keys[1]} has {y.shape}, which do not "
            f"broadcast; for a grid, make one a column, as {keys[1]}[:, None]"
        ) from None
    if np.prod(shape) > MAX_DIRECTIONS:
        raise BadInputError(
            f"{np.prod(shape)} directions are too many; a pattern holds up to {MAX_DIRECTIONS}"
        )
    return Grid(keys, np.broadcast_to(x, shape), np.broadcast_to(y, shape))


def _numbers(key: str, values: ArrayLike) -> np.ndarray:
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError):
        raise BadInputError(f"{key} must be a number, or an array of numbers") from None
    if not np.isfinite(numbers).all():
        raise BadInputError(f"{key} holds a value that is not finite")
    return numbers
