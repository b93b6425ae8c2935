"""The general limits of a beam, as users write them: regions, profiles and further beams."""

from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta

from beamctl.synthesis._core.directions import (
    COORDINATE_LIMITS,
    COORDINATE_PAIRS,
    Direction,
    Spec,
    type_parts,
)
from beamctl.synthesis._core.errors import BadInputError

Coordinate = Literal["theta_deg", "phi_deg", "az_deg", "el_deg", "u", "v"]
Polarisation = Literal["theta", "phi", "x", "y", "rhcp", "lhcp"]
Component = Literal[Polarisation, "total"]
Level = Annotated[float, Meta(ge=-300, le=100)]
Radius = Annotated[float, Meta(ge=0, le=180)]
Range = tuple[float, float]
_TABLE = Meta(min_length=2, max_length=4096)


class Cone(Spec, frozen=True, kw_only=True):
    """All within `within_deg` of `direction`.

    Attributes
    ----------
    direction, within_deg
        The cone's axis, and the angle from there to its edge.
    """

    direction: Direction
    within_deg: Radius

    def __post_init__(self) -> None:
        type_parts(self, direction=Direction)


class Box(Spec, frozen=True, kw_only=True):
    """A range of one coordinate, or of both of a pair.

    Parameters
    ----------
    theta_deg, phi_deg, az_deg, el_deg, u, v
        Each is (low, high), ends included; (170, 190) crosses a seam. A box in u and v lies in
        front of the array.
    """

    theta_deg: Range | None = None
    phi_deg: Range | None = None
    az_deg: Range | None = None
    el_deg: Range | None = None
    u: Range | None = None
    v: Range | None = None

    def __post_init__(self) -> None:
        if not self.ranges or not any(set(self.ranges) <= set(pair) for pair in COORDINATE_PAIRS):
            raise BadInputError(
                "a box needs ranges of theta_deg and phi_deg, az_deg and el_deg, or u and v, "
                "or of one of these"
            )
        for key, (low, high) in self.ranges.items():
            if not -COORDINATE_LIMITS[key] <= low <= high <= COORDINATE_LIMITS[key]:
                raise BadInputError(
                    f"{key} [{low:g}, {high:g}] must ascend, within ±{COORDINATE_LIMITS[key]}"
                )

    @property
    def ranges(self) -> dict[str, Range]:
        """The ranges that are given."""
        return {key: getattr(self, key) for key in COORDINATE_LIMITS if getattr(self, key)}


class Profile(Spec, frozen=True, kw_only=True):
    """Levels at some values of one coordinate, joined by straight lines in dB.

    Attributes
    ----------
    along
        The coordinate. `angle_deg` is the angle from the beam's direction.
    at, level_db
        Its values, ascending, and the level at each. Past either end the level stays as it is.
    """

    along: Coordinate | Literal["angle_deg"]
    at: Annotated[tuple[Annotated[float, Meta(ge=-360, le=360)], ...], _TABLE]
    level_db: Annotated[tuple[Level, ...], _TABLE]

    def __post_init__(self) -> None:
        if len(self.at) != len(self.level_db):
            raise BadInputError(
                f"a profile has {len(self.at)} values in `at` but {len(self.level_db)} levels"
            )
        if any(a >= b for a, b in pairwise(self.at)):
            raise BadInputError("the values in a profile's `at` must ascend")


class Region(Spec, frozen=True, kw_only=True):
    """Bounds on the level in a cone or a box, or `outside` it; a `profile` adds to both.

    With neither bound, the level there is as low as possible.

    Parameters
    ----------
    cone, box
        The directions; give one of the two.
    outside
        Whether the bounds hold everywhere else instead.
    upper_db, lower_db
        The highest and the lowest level, against the beam.
    profile
        Levels that vary over the region, and add to the bounds.
    polarisation
        The component that the bounds hold for, or `total`; by default, the beam's.
    label
        Words that follow the region's number wherever a message names it.
    """

    cone: Cone | None = None
    box: Box | None = None
    outside: bool = False
    upper_db: Level | None = None
    lower_db: Level | None = None
    profile: Profile | None = None
    polarisation: Component | None = None
    label: Annotated[str, Meta(max_length=64)] | None = None

    def __post_init__(self) -> None:
        type_parts(self, cone=Cone, box=Box, profile=Profile)
        if (self.cone is None) == (self.box is None):
            raise BadInputError("a region needs either a cone or a box")
        if self.lower_db is None or self.upper_db is None:
            return
        if self.lower_db > self.upper_db:
            raise BadInputError(f"lower_db ({self.lower_db}) is above upper_db ({self.upper_db})")


class Lobe(Spec, frozen=True, kw_only=True):
    """A further beam.

    Attributes
    ----------
    direction, within_deg
        Where it points, and the radius over which its level holds.
    level_db, tolerance_db
        Its level against the main beam, and how far above or below that it may be.
    """

    direction: Direction
    level_db: Level = 0.0
    tolerance_db: Annotated[float, Meta(gt=0, le=100)] = 1.0
    within_deg: Radius = 0.0

    def __post_init__(self) -> None:
        type_parts(self, direction=Direction)
