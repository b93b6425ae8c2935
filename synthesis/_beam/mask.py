"""A beam's limits on the pattern, all in one form: a zone and a bound on the level in it."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from beamctl.synthesis._core.directions import COORDINATE_LIMITS, Direction, Directions
from beamctl.synthesis._core.numeric import Floats, from_db, to_db

from .polarisation import ORTHOGONAL
from .regions import Box, Component, Polarisation, Profile, Region
from .spec import Beam
from .zones import Cap, Outside, Patch, Zone, covers

_MAX_CREASES = 64
SHALLOWEST_DIFFERENCE_NULL_DB = -20.0  # With less, a beam that states no depth is not met.

Kind = Literal[
    "reference",
    "flat_top",
    "sidelobes",
    "null",
    "region",
    "beam",
    "difference_null",
    "purity",
]


@dataclass(frozen=True)
class Bound:
    """One side of one limit.

    Attributes
    ----------
    name
        The key of the beam that it comes from.
    kind
        `reference` marks the zone whose highest field the levels refer to, and is 0 dB.
        `purity` is a bound on the unwanted component in the beam's direction that is enough to
        hold `max_cross_polar_db` or `max_axial_ratio_db`; the checker judges the figure itself.
    sign
        +1 for an upper bound, −1 for a lower.
    level_db
        Against the beam's reference; None for "as low as possible".
    profile, origin
        How the level varies over the zone, and the direction that `angle_deg` counts from.
    polarisation
        The component that it holds for; None for the total field.
    """

    name: str
    kind: Kind
    zone: Zone
    sign: int
    level_db: float | None
    profile: Profile | None = None
    origin: Direction | None = None
    polarisation: Polarisation | None = None

    @property
    def is_null(self) -> bool:
        """Whether it is one of the beam's `nulls`, or a difference beam's own."""
        return self.kind in ("null", "difference_null")

    @property
    def is_point(self) -> bool:
        """Whether the zone is a single direction."""
        return isinstance(self.zone, Cap) and not self.zone.radius_deg

    def shape(self, directions: Directions) -> Floats:
        """Return the factor by which the bound's amplitude varies over the zone."""
        profile = self.profile
        if profile is None or self.origin is None:
            return np.ones(len(directions))
        middle = (profile.at[0] + profile.at[-1]) / 2
        if profile.along == "angle_deg":
            values = directions.angle_to_deg(self.origin)
        elif isinstance(self.zone, Patch):
            values = self.zone.coordinate(directions, profile.along, middle)
        else:
            values = directions.coordinate(profile.along, middle)
        return 10 ** (np.interp(values, profile.at, profile.level_db) / 20)

    def creases(self, step_deg: float) -> tuple[Zone, ...]:
        """Return zones whose edges run along the profile's sharpest corners.

        A limit can be tightest exactly on a corner, which climbing a smooth lobe would miss.
        """
        if self.profile is None or self.origin is None:
            return ()
        along = self.profile.along
        at = np.array(self.profile.at)
        slopes = np.diff(self.profile.level_db) / np.diff(
            np.degrees(at) if along in ("u", "v") else at
        )
        bends_db = np.abs(np.diff(slopes, prepend=0, append=0)) * step_deg / 10
        sharpest = [i for i in np.argsort(-bends_db)[:_MAX_CREASES] if bends_db[i] > 0.02]
        corners = at[sharpest].tolist()
        if along == "angle_deg":
            return tuple(Cap(self.origin, corner) for corner in corners if 0 < corner < 180)
        limit = COORDINATE_LIMITS[along]
        corners = [abs(c) if along == "theta_deg" else c for c in corners if abs(c) <= limit]
        sides = [
            (max(c - 180, -limit * (along != "theta_deg")), c)
            if c > 0
            else (c, min(c + 180, limit))
            for c in corners
        ]
        return tuple(Patch(Box(**{along: side})) for side in sides)


def bounds_of(beam: Beam, hand: Polarisation = "rhcp") -> list[Bound]:
    """Return the bounds that a beam sets; a `reference` comes first.

    Parameters
    ----------
    beam
        The limits, as the user wrote them.
    hand
        The sense to aim for under `max_axial_ratio_db`, if the beam names neither.
    """
    co_polar = partial(Bound, polarisation=beam.polarisation)
    bounds = []
    if beam.difference:
        lobes = Cap(beam.direction, beam.sidelobes.beyond_deg if beam.sidelobes else 180)
        bounds.append(co_polar("difference", "reference", lobes, 1, 0.0))
        depths_db = [beam.difference_null_db]
        if beam.difference_null_db is None:
            depths_db.append(SHALLOWEST_DIFFERENCE_NULL_DB)
        bounds += [
            co_polar("difference_null_db", "difference_null", Cap(beam.direction, 0.0), 1, depth_db)
            for depth_db in depths_db
        ]
    if beam.flat_top:
        top = Cap(beam.direction, beam.flat_top.within_deg)
        bounds.append(co_polar("flat_top", "reference", top, 1, 0.0))
        bounds.append(co_polar("flat_top", "flat_top", top, -1, -beam.flat_top.ripple_db))
    if beam.sidelobes:
        centres = [beam.direction, *(lobe.direction for lobe in beam.beams)]
        rest = Outside(tuple(Cap(centre, beam.sidelobes.beyond_deg) for centre in centres))
        bounds.append(co_polar("sidelobes", "sidelobes", rest, 1, beam.sidelobes.level_db))
    for index, null in enumerate(beam.nulls):
        cap = Cap(null.direction, null.width_deg / 2)
        component = _component(null.polarisation, beam)
        bounds.append(
            Bound(f"nulls[{index}]", "null", cap, 1, null.level_db, polarisation=component)
        )
    for index, lobe in enumerate(beam.beams):
        cap = Cap(lobe.direction, lobe.within_deg)
        bounds += [
            co_polar(f"beams[{index}]", "beam", cap, sign, lobe.level_db + sign * lobe.tolerance_db)
            for sign in (1, -1)
        ]
    for index, region in enumerate(beam.regions):
        sides = {1: region.upper_db, -1: region.lower_db}
        stated: list[tuple[int, float | None]]
        stated = [(sign, level_db) for sign, level_db in sides.items() if level_db is not None]
        name = f"regions[{index}]"
        if region.label:
            name += f" ({region.label})"
        bounds += [
            Bound(
                name,
                "region",
                _zone_of(region),
                sign,
                level_db,
                region.profile,
                beam.direction,
                _component(region.polarisation, beam),
            )
            for sign, level_db in stated or [(1, None)]
        ]
    return bounds + _purity_bounds(beam, hand)


def _component(named: Component | None, beam: Beam) -> Polarisation | None:
    """Return the component that a null or a region holds for; None is the total field."""
    if named == "total":
        return None
    return named or beam.polarisation


def _purity_bounds(beam: Beam, hand: Polarisation) -> list[Bound]:
    """Return bounds in the beam's direction that are enough to hold its polarisation's limits.

    An axial ratio of at most a means L ≤ ρR, with R the field of the wanted hand, L that of the
    other, and ρ = (a − 1)/(a + 1). Levels count from R itself, from the total field √(R² + L²), or
    from a linear component, which is at most (R + L)/√2.
    """
    if beam.difference:  # Its polarisation is that of a lobe, whose place depends on the weights.
        return []
    limits: list[tuple[str, Polarisation, float]] = []
    if beam.max_cross_polar_db is not None and beam.polarisation:
        limits.append(
            ("max_cross_polar_db", ORTHOGONAL[beam.polarisation], beam.max_cross_polar_db)
        )
    if beam.max_axial_ratio_db is not None:
        axial_ratio = from_db(beam.max_axial_ratio_db)
        ratio = (axial_ratio - 1) / (axial_ratio + 1)
        if beam.polarisation in ("rhcp", "lhcp"):
            hand = beam.polarisation
        elif beam.polarisation:
            ratio *= math.sqrt(2) / (1 + ratio)
        else:
            ratio /= math.hypot(1, ratio)
        limits.append(("max_axial_ratio_db", ORTHOGONAL[hand], to_db(ratio)))
    # The field in a flat top's own direction may be below the reference by its ripple.
    ripple_db = beam.flat_top.ripple_db if beam.flat_top else 0.0
    ahead = Cap(beam.direction, 0.0)
    return [
        Bound(name, "purity", ahead, 1, level_db - ripple_db, polarisation=unwanted)
        for name, unwanted, level_db in limits
    ]


def _zone_of(region: Region) -> Zone:
    zone: Zone
    if region.cone:
        zone = Cap(region.cone.direction, region.cone.within_deg)
    else:
        assert region.box is not None
        zone = Patch(region.box)
    return Outside((zone,)) if region.outside else zone


def bounds_on(bounds: list[Bound], polarisation: Polarisation | None) -> list[Bound]:
    """Return those of `bounds` that hold for one component; None is the total field."""
    return [bound for bound in bounds if bound.polarisation == polarisation]


def limits_at(bounds: list[Bound], directions: Directions) -> tuple[Floats, Floats, Floats]:
    """Return the tightest lower and upper amplitude in each direction, and the open-ended shape.

    They are 0, ∞ and ∞ where nothing is asked. Open-ended nulls are left out. The `bounds` must
    all hold for one component.
    """
    lower = np.zeros(len(directions))
    upper, goal = np.full((2, len(directions)), np.inf)
    for bound in bounds:
        if bound.level_db is None and bound.is_null:
            continue
        inside = covers(bound.zone, directions)
        limit = from_db(bound.level_db or 0.0) * bound.shape(directions[inside])
        if bound.sign < 0:
            lower[inside] = np.maximum(lower[inside], limit)
        else:
            target = goal if bound.level_db is None else upper
            target[inside] = np.minimum(target[inside], limit)
    return lower, upper, goal
