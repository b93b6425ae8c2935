"""Parts of the sphere over which a beam sets a limit."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ._directions import Direction, Directions
from ._types import Booleans, Floats

_ON_EDGE_DEG = 1e-7


class Region(Protocol):
    """A closed set of directions."""

    def __hash__(self) -> int: ...

    def depth_deg(self, directions: Directions) -> Floats:
        """Return about how far inside each direction is: zero on the edge, negative outside."""

    def edge(self, step_deg: float) -> Directions:
        """Sample the edge, in order along it."""

    def interior(self, step_deg: float) -> Directions:
        """Sample the inside, as far as a lattice of `step_deg` is too coarse for it."""


def covers(region: Region, directions: Directions) -> Booleans:
    """Return which directions lie in `region`, its edge included."""
    return region.depth_deg(directions) >= -_ON_EDGE_DEG


@dataclass(frozen=True)
class Cone:
    """All within `radius_deg` of `centre`."""

    centre: Direction
    radius_deg: float

    def depth_deg(self, directions: Directions) -> Floats:
        return self.radius_deg - directions.angle_to_deg(self.centre)

    def edge(self, step_deg: float) -> Directions:
        return self.circle(self.radius_deg, step_deg, 48 if self.radius_deg else 0)

    def interior(self, step_deg: float) -> Directions:
        parts = [Directions.of(self.centre)]
        if 0 < self.radius_deg < 4 * step_deg:
            spacing = self.radius_deg / 6
            parts += [self.circle(ring * spacing, spacing, 6) for ring in range(1, 6)]
        return Directions.join(parts)

    def circle(self, radius_deg: float, step_deg: float, at_least: int) -> Directions:
        """Sample the circle at `radius_deg` from the centre."""
        centre, radius = Directions.of(self.centre), math.radians(radius_deg)
        count = max(math.ceil(360 * math.sin(radius) / step_deg), at_least)
        turn = np.linspace(0, 2 * np.pi, count, endpoint=False)
        across = np.stack([np.cos(turn), np.sin(turn)], axis=1) @ centre.tangents[0]
        return Directions.from_vectors(
            math.cos(radius) * centre.vectors + math.sin(radius) * across
        )


@dataclass(frozen=True)
class Outside:
    """All that is not strictly inside any of `regions`."""

    regions: tuple[Region, ...]

    def depth_deg(self, directions: Directions) -> Floats:
        return -np.max([region.depth_deg(directions) for region in self.regions], axis=0)

    def edge(self, step_deg: float) -> Directions:
        return Directions.join([region.edge(step_deg) for region in self.regions])

    def interior(self, step_deg: float) -> Directions:
        return Directions([], [])
