"""Directions as arrays of one pair of coordinates, for a map or a pattern that a user asks for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamctl.synthesis import ArrayModel, Directions

from ._style import Vector

U_V = ("u", "v")
AZ_EL = ("az_deg", "el_deg")
PHI_THETA = ("phi_deg", "theta_deg")


@dataclass(frozen=True, eq=False)
class Grid:
    """Directions in any shape.

    Attributes
    ----------
    keys
        `U_V`, `AZ_EL` or `PHI_THETA`: the coordinates that a map shows across and upwards.
    x, y
        Their values, in one shape.
    """

    keys: tuple[str, str]
    x: Vector
    y: Vector

    @cached_property
    def directions(self) -> Directions:
        """The directions, flattened. A point outside the u-v disc gets the horizon's."""
        if self.keys == AZ_EL:
            return Directions.from_az_el(self.x, self.y)
        if self.keys == PHI_THETA:
            return Directions(self.y, self.x)
        height = np.sqrt(np.maximum(1 - self.x**2 - self.y**2, 0))
        return Directions.from_vectors(np.stack([self.x, self.y, height], axis=-1))

    @property
    def visible(self) -> Vector:
        """Which of the points are real directions: all, but for those outside the u-v disc."""
        if self.keys == U_V:
            return np.hypot(self.x, self.y) <= 1 + 1e-12
        return np.ones(self.x.shape, bool)

    def places(self, directions: Directions) -> Vector:
        """Return the coordinates, (2, M), of any directions; NaN for u and v behind the array."""
        if self.keys == U_V:
            vectors = directions.vectors
            return np.where(vectors[:, 2] > -1e-9, vectors[:, :2].T, np.nan)
        middle = float(self.x.min() + self.x.max()) / 2
        plain, twin = (
            np.array([directions.coordinate(key, middle, twin=twin) for key in self.keys])
            for twin in (False, True)
        )
        return np.where(self.covers(plain) | ~self.covers(twin), plain, twin)

    def covers(self, places: Vector) -> Vector:
        """Return which of the places, (2, M), lie within the grid's ranges."""
        low = np.array([[self.x.min()], [self.y.min()]]) - 1e-9
        high = np.array([[self.x.max()], [self.y.max()]]) + 1e-9
        return np.asarray(((low <= places) & (places <= high)).all(axis=0))


def is_forward(model: ArrayModel) -> bool:
    """Return whether all of the data lies in front of the array."""
    outline = model.domain.lattice(max(model.step_deg, 2.0)).directions
    return bool(outline.vectors[:, 2].min() > -1e-9)


def whole_grid(model: ArrayModel, keys: tuple[str, str] | None = None) -> Grid:
    """Cover the domain finely enough for a map: by default in u and v, if they reach all of it."""
    forward = is_forward(model)
    keys = keys or (U_V if forward else PHI_THETA)
    count = int(np.clip(360 / model.step_deg, 181, 401))
    if keys == U_V:
        x = y = np.linspace(-1, 1, count)
    elif keys == AZ_EL:
        y = np.linspace(-90, 90, count)
        x = y if forward else np.linspace(-180, 180, 2 * count - 1)
    else:
        x = np.linspace(-180, 180, 2 * count - 1)
        y = np.linspace(0, 90 if forward else 180, count)
    return Grid(keys, *np.meshgrid(x, y))
