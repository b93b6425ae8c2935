"""Choosing the circles of directions along which to show a beam."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamctl.synthesis import ArrayModel, Beam, Direction, Directions, Region, parse_beam

from ._style import COORDINATE_LABELS, Vector

_MAX_FURTHER_CUTS = 3
_ON_CUT_DEG = 0.01  # Angles get rounded, so a direction this near a cut lies on it.
_LEAST_CONE_RADIUS = 0.5  # Within 30° of the pole, a φ cut hardly leaves the main lobe.
_MUCH_WIDER = 4.0  # Steering to 75° shortens a square panel by this much.
_X, _Y, _Z = np.eye(3)


@dataclass(frozen=True, eq=False)
class Cut:
    """A circle of directions: `centre` + cos(angle) `zero` + sin(angle) `quarter`.

    If one coordinate of a pair changes along it, `held` is the other's value.
    """

    title: str
    label: str
    zero: Vector
    quarter: Vector
    centre: Vector | float = 0.0
    held: float | None = None

    def directions(self, angles_deg: Vector) -> Directions:
        """Return the directions at these angles along the cut."""
        angles_rad = np.radians(angles_deg)[:, None]
        turned = np.cos(angles_rad) * self.zero + np.sin(angles_rad) * self.quarter
        return Directions.from_vectors(self.centre + turned)

    def places(self, directions: Directions) -> Vector:
        """Return where each direction lies along the cut, (M,); NaN for one that lies off it."""
        vectors = directions.vectors
        angles_deg = np.degrees(np.arctan2(vectors @ self.quarter, vectors @ self.zero))
        misses = np.linalg.norm(self.directions(angles_deg).vectors - vectors, axis=1)
        return np.where(misses < math.radians(_ON_CUT_DEG), angles_deg, np.nan)

    def angle_deg(self, direction: Direction) -> float | None:
        """Return where a direction lies along the cut, or None if it lies off it."""
        place = float(self.places(Directions.of(direction))[0])
        return None if math.isnan(place) else place


class SineCut(Cut):
    """The front half of a cut, drawn against u or v: the sine of its angle, times its radius."""

    def places(self, directions: Directions) -> Vector:
        angles_deg = super().places(directions)
        sines = np.linalg.norm(self.quarter) * np.sin(np.radians(angles_deg))
        return np.where(np.abs(angles_deg) <= 90 + _ON_CUT_DEG, sines, np.nan)


def cut_along(key: str, held: float) -> Cut:
    """Return the cut on which one coordinate changes, while the other of its pair is `held`."""
    label = COORDINATE_LABELS[key]
    held = round(held, 9) + 0.0  # Adding zero turns −0 into 0.
    if key in ("u", "v"):
        radius = math.sqrt(max(1 - held**2, 0))
        along, across, other = (_X, _Y, "v") if key == "u" else (_Y, _X, "u")
        title = f"{key} cut at {other} {held:.4g}"
        return SineCut(title, label, radius * _Z, radius * along, held * across, held)
    sine = math.sin(math.radians(held))
    cosine = math.cos(math.radians(held))
    name, zero, quarter, centre = {
        "az_deg": ("Azimuth cut at el", cosine * _Z, cosine * _X, sine * _Y),
        "el_deg": ("Elevation cut at az", sine * _X + cosine * _Z, _Y, np.zeros(3)),
        "theta_deg": ("θ cut at φ", _Z, cosine * _X + sine * _Y, np.zeros(3)),
        "phi_deg": ("φ cut at θ", sine * _X, sine * _Y, cosine * _Z),
    }[key]
    return Cut(f"{name} {held:.4g}°", label, zero, quarter, centre, held)


def choose_cuts(model: ArrayModel, beam: Beam | dict[str, Any]) -> list[Cut]:
    """Choose the circles of directions along which to draw a beam.

    Parameters
    ----------
    model
        The array's model, whose domain bounds the choice.
    beam
        The beam to show.

    Returns
    -------
    list of Cut
        If the data is one cut, that cut. Otherwise two that cross at the beam, and up to three
        more through its further beams, nulls and regions.
    """
    beam = parse_beam(beam) if isinstance(beam, dict) else beam
    domain = model.domain
    if domain.runs_along_theta:
        return [cut_along("theta_deg", domain.phi_deg[0])]
    if domain.is_cut:
        return [cut_along("phi_deg", domain.theta_deg[0])]

    x, y, z = beam.direction.unit_vector()
    if beam.direction.theta_deg is None and abs(y) < 0.99:
        cuts = [
            cut_along("az_deg", math.degrees(math.asin(y))),
            cut_along("el_deg", math.degrees(math.atan2(x, z))),
        ]
    else:
        across = Directions.of(beam.direction).tangents[0, 1]
        cuts = [
            cut_along("theta_deg", beam.direction.angles_deg()[1]),
            Cut("Cut across it, along φ", "angle from the beam (°)", np.array([x, y, z]), across),
        ]
    for name, target in _landmarks(beam):
        if all(cut.angle_deg(target) is None for cut in cuts):
            cuts.append(cut_towards(beam, target, name))
        if len(cuts) == 2 + _MAX_FURTHER_CUTS:
            break
    return cuts


def best_cut(model: ArrayModel, beam: Beam) -> Cut:
    """Return the one cut through the beam, along one of its coordinates, that shows the most.

    That is the cut with more of its nulls, regions and further beams on it. If they are even, it
    is that along azimuth or θ, unless the array is much wider the other way, as a ring is along φ.
    """
    first, *others = choose_cuts(model, beam)
    if not others:
        return first
    second = others[0]
    aim = Directions.of(beam.direction)
    if second.held is None:
        theta_deg = beam.direction.angles_deg()[0]
        if abs(math.sin(math.radians(theta_deg))) < _LEAST_CONE_RADIUS:
            return first
        second = cut_along("phi_deg", theta_deg)

    def merit(cut: Cut, preference: float) -> tuple[int, float]:
        shown = sum(cut.angle_deg(target) is not None for _, target in _landmarks(beam))
        tangent = np.cross(np.cross(cut.zero, cut.quarter), aim.vectors[0])
        width_m = np.ptp(model.centres_m @ tangent) / np.linalg.norm(tangent)
        return shown, preference * float(width_m)

    return second if merit(second, 1) > merit(first, _MUCH_WIDER) else first


def most_read_cut(usual: Cut, beam: Beam, read: Directions) -> Cut:
    """Return the usual cut, unless twice as many readings lie on another that a scan may take."""
    cuts = [usual]
    for at in (Directions.of(beam.direction), read[[len(read) // 2]]):
        for pair in (("az_deg", "el_deg"), ("theta_deg", "phi_deg")):
            for along, held in (pair, pair[::-1]):
                cuts.append(cut_along(along, float(at.coordinate(held)[0])))
    counts = np.array([np.isfinite(cut.places(read)).sum() for cut in cuts])
    counts[0] *= 2
    return cuts[int(counts.argmax())]


def _landmarks(beam: Beam) -> Iterator[tuple[str, Direction]]:
    """Yield the places that deserve a cut, the most deserving first."""
    for index, lobe in enumerate(beam.beams):
        yield f"further beam {index}", lobe.direction
    for index, null in enumerate(beam.nulls):
        yield f"null {index}", null.direction
    for index, region in enumerate(beam.regions):
        if not region.outside:
            yield f"region {index}", middle_of(region, beam)


def middle_of(region: Region, beam: Beam) -> Direction:
    """Return the middle of a cone or box; a coordinate that a box leaves free is the beam's."""
    if region.cone:
        return region.cone.direction
    assert region.box is not None
    ranges = region.box.ranges
    aim = Directions.of(beam.direction)
    pairs = (("theta_deg", "phi_deg"), ("az_deg", "el_deg"), ("u", "v"))
    middle = {
        key: sum(ranges[key]) / 2 if key in ranges else float(aim.coordinate(key)[0])
        for key in next(pair for pair in pairs if set(ranges) <= set(pair))
    }
    length = max(math.hypot(*middle.values()), 1) if "u" in middle else 1
    return Direction(**{key: value / length for key, value in middle.items()})


def cut_towards(beam: Beam, target: Direction, name: str) -> Cut:
    """Return the great circle from the beam through `target`."""
    start, end = Directions.of(beam.direction, target).vectors
    towards = end - (start @ end) * start
    if np.linalg.norm(towards) < 1e-9:  # Every great circle passes straight behind the beam.
        towards = Directions.of(beam.direction).tangents[0, 0]
    towards /= np.linalg.norm(towards)
    return Cut(f"Cut through {name}", "angle from the beam (°)", start, towards)
