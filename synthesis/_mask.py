"""A beam's limits on the pattern, all in one form: a region and a bound on the level in it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ._beam import Beam
from ._directions import Directions
from ._regions import Cone, Outside, Region, covers
from ._types import Floats


@dataclass(frozen=True, eq=False)
class Bound:
    """One side of one limit.

    Attributes
    ----------
    name
        The key of the beam that it comes from.
    sign
        +1 for an upper bound, −1 for a lower.
    level_db
        Against the beam's reference; None for "as low as possible".
    """

    name: str
    kind: Literal["flat_top", "sidelobes", "null"]
    region: Region
    sign: int
    level_db: float | None

    @property
    def is_point(self) -> bool:
        """Whether the region is a single direction."""
        return isinstance(self.region, Cone) and not self.region.radius_deg

    def shape(self, directions: Directions) -> Floats:
        """Return the factor by which the bound's amplitude varies over the region."""
        return np.ones(len(directions))


def bounds_of(beam: Beam) -> list[Bound]:
    """Return the bounds that a beam sets."""
    bounds = []
    if beam.flat_top:
        top = Cone(beam.direction, beam.flat_top.within_deg)
        bounds.append(Bound("flat_top", "flat_top", top, 1, 0.0))
        bounds.append(Bound("flat_top", "flat_top", top, -1, -beam.flat_top.ripple_db))
    if beam.sidelobes:
        rest = Outside((Cone(beam.direction, beam.sidelobes.beyond_deg),))
        bounds.append(Bound("sidelobes", "sidelobes", rest, 1, beam.sidelobes.level_db))
    for index, null in enumerate(beam.nulls):
        cone = Cone(null.direction, null.width_deg / 2)
        bounds.append(Bound(f"nulls[{index}]", "null", cone, 1, null.level_db))
    return bounds


def stated_limits(bounds: list[Bound], directions: Directions) -> tuple[Floats, Floats]:
    """Return the tightest lower and upper amplitude in each direction; 0 and ∞ where free."""
    lower, upper = np.zeros(len(directions)), np.full(len(directions), np.inf)
    for bound in bounds:
        if bound.level_db is not None:
            inside = covers(bound.region, directions)
            limit = 10 ** (bound.level_db / 20) * bound.shape(directions[inside])
            if bound.sign > 0:
                upper[inside] = np.minimum(upper[inside], limit)
            else:
                lower[inside] = np.maximum(lower[inside], limit)
    return lower, upper
