"""Where the probe goes to measure a beam."""

import math
from collections.abc import Callable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from beamctl.synthesis._beam.mask import Bound
from beamctl.synthesis._beam.zones import Cap, covers
from beamctl.synthesis._core.directions import Direction, Directions
from beamctl.synthesis._core.numeric import Floats, from_db

from .expectation import Expectation

Place = tuple[float, float]  # The probe's azimuth and elevation, in degrees.
Reach = Callable[[Place], bool]

SAME_PLACE_DEG = 0.02  # Positioners take hundredths of a degree at best.
_STEPS_DEG = (2.0, 1.0, 0.5, 0.25, 0.2, 0.1, 0.05, 0.02)
_WORST_PLACES = 4  # Of each limit, beside its cuts: an optimised beam has several lobes as high.
_RIM_PLACES = 8  # Round a wide null. A mispointed null rises on one side, within 23° of one.
_EDGE_STEPS = 40  # A zone's edge is found to this fraction of a step.
_FINEST_SURVEY_DEG = 12.0  # It gives about 150 places in a hemisphere, as many as the two cuts.
_SILENT = from_db(-40.0)  # A cut ends where the elements themselves radiate no more than this.


class Line(NamedTuple):
    """Places that follow one another, by their indices in the route, and their usual spacing."""

    indices: list[int]
    step_deg: float


class Cut(NamedTuple):
    """An evenly spaced line that shows the beam: `along` is the coordinate that changes."""

    title: str
    along: str
    indices: list[int]
    angles_deg: Floats


class Route:
    """The places to read, each once and in order, and the lines that they form.

    Parameters
    ----------
    places
        Any that stand alone.
    """

    def __init__(self, places: Sequence[Place] = ()) -> None:
        self._indices: dict[Place, int] = {}
        self.lines: list[Line] = []
        self.cuts: list[Cut] = []
        for place in places:
            self.add(place)

    @property
    def places(self) -> list[Place]:
        """The places, in the order of reading."""
        return list(self._indices)

    def add(self, place: Place) -> int:
        """Add a place if it is new, and return its index."""
        return self._indices.setdefault(place, len(self._indices))


def places_of(directions: Directions) -> list[Place]:
    """Return directions as a positioner takes them."""
    x, y, z = directions.vectors.round(12).T + 0.0
    angles_deg = np.degrees([np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))]).round(4) + 0.0
    return list(zip(*angles_deg.tolist(), strict=True))


def place_of(direction: Direction) -> Place:
    """Return one direction as a positioner takes it."""
    return places_of(Directions.of(direction))[0]


def directions_of(places: Sequence[Place]) -> Directions:
    """Return the directions of places."""
    return Directions.from_az_el(*np.reshape(places, (-1, 2)).T)


def reachable_near(place: Place, can_reach: Reach) -> Place | None:
    """Return a place, or the nearest in whole degrees if a positioner takes only those."""
    whole = (round(place[0]) + 0.0, round(place[1]) + 0.0)
    return next(filter(can_reach, (place, whole)), None)


def grid_route(az_deg: Sequence[float], el_deg: Sequence[float], centre: Place) -> Route:
    """Return every azimuth at every elevation, to and fro, with the cuts nearest to `centre`."""
    route = Route()
    for row, el in enumerate(el_deg):
        for az in az_deg[:: -1 if row % 2 else 1]:
            route.add((az, el))
    rows = [[(az, el) for az in az_deg] for el in el_deg]
    columns = [[(az, el) for el in el_deg] for az in az_deg]
    for line in (*rows, *columns):
        if len(line) > 1:
            route.lines.append(Line([*map(route.add, line)], _usual_step_deg(line)))
    row = int(np.abs(np.subtract(el_deg, centre[1])).argmin())
    column = int(np.abs((np.subtract(az_deg, centre[0]) + 180) % 360 - 180).argmin())
    for title, along, line, angles_deg in (
        (_azimuth_title(el_deg[row]), "az_deg", rows[row], az_deg),
        (_elevation_title(az_deg[column]), "el_deg", columns[column], el_deg),
    ):
        if len(line) > 1:
            route.cuts.append(Cut(title, along, [*map(route.add, line)], np.array(angles_deg)))
    return route


def default_route(expectation: Expectation, can_reach: Reach) -> Route:
    """Return the two principal cuts, each null, and what else the beam's limits need.

    A limit over an area is read where the cuts cross it and its edge, and where the calibration
    says that it is tightest. All but the sidelobes' also get two cuts of their own through there.
    Sidelobes and regions are read at the places of their `survey` too.
    """
    planner = _Planner(expectation, can_reach)
    for path in planner.paths_through(place_of(expectation.beam.direction)):
        planner.add_line(path, None)
    for bound in expectation.bounds:
        worst = places_of(expectation.worst[bound].places[:_WORST_PLACES])
        if bound.is_point:
            planner.add_places(places_of(bound.zone.interior(1.0)))
            continue
        if bound.kind != "sidelobes":
            for path in planner.paths_through(worst[0]):
                planner.add_line(path, bound)
        if bound.is_null and isinstance(bound.zone, Cap):
            rim = places_of(bound.zone.edge(360.0))
            planner.add_places([place_of(bound.zone.centre), *rim[:: len(rim) // _RIM_PLACES or 1]])
        planner.add_places(worst)
        planner.add_places(survey(expectation, bound))
    return planner.route


def spans_an_area(expectation: Expectation, bound: Bound) -> bool:
    """Return whether a limit holds over an area in which whole lobes can lie between the cuts."""
    is_wide = bound.kind in ("sidelobes", "region") and not bound.is_point
    return is_wide and not expectation.model.domain.is_cut


def survey_step_deg(expectation: Expectation) -> float:
    """Return the spacing of a survey: about half of the narrowest lobe, if that is not too fine."""
    return max(2 * expectation.model.step_deg, _FINEST_SURVEY_DEG)


def survey(expectation: Expectation, bound: Bound) -> list[Place]:
    """Return places that are evenly spread over wherever the channels could break such a limit.

    Errors that sum to nothing along each row and each column of an array, as when opposite
    quarters are out of phase, leave both principal cuts as they were. Only such places show them.
    """
    if bound.level_db is None or not spans_an_area(expectation, bound):
        return []
    step_deg = survey_step_deg(expectation)
    places: list[Place] = []
    for row, el in enumerate(_middles_deg(180, 180 / step_deg)):
        azimuths = _middles_deg(360, 360 * math.cos(math.radians(el)) / step_deg)
        places += [(az, el) for az in azimuths[:: -1 if row % 2 else 1]]
    directions = directions_of(places)
    inside = covers(bound.zone, directions)
    if not inside.any():
        return []
    lowest = from_db(bound.level_db) * float(bound.shape(directions[inside]).min())
    inside &= np.array(expectation.radiates(directions, lowest if bound.sign > 0 else 0.0))
    return list(compress(places, inside))


def _middles_deg(span_deg: float, parts: float) -> list[float]:
    """Return the middles of equal parts of a span about zero, in whole degrees."""
    count = math.ceil(parts)
    return [round(span_deg * ((part + 0.5) / count - 0.5)) + 0.0 for part in range(count)]


class _Path(NamedTuple):
    """A circle of directions, by the angle along it."""

    title: str
    along: str
    ends_deg: tuple[float, float]
    at: Callable[[Floats], Directions]


class _Planner:
    """Adds to a route those places that have data and that the positioner can reach."""

    def __init__(self, expectation: Expectation, can_reach: Reach) -> None:
        self.route = Route()
        self._expectation = expectation
        self._can_reach = can_reach
        # Eight readings across the narrowest lobe miss its top by under 0.2 dB.
        wanted_deg = expectation.model.step_deg / 2
        self._step_deg = next((step for step in _STEPS_DEG if step <= wanted_deg), _STEPS_DEG[-1])

    def paths_through(self, place: Place) -> list[_Path]:
        """Return the azimuth and elevation cuts, or else the one cut that the patterns have."""
        domain = self._expectation.model.domain
        if domain.is_cut:
            along = "theta_deg" if domain.runs_along_theta else "phi_deg"
            return [
                _Path(f"The patterns' cut, {domain}", along, domain.cut_ends_deg, domain.on_cut)
            ]
        az, el = reachable_near(place, self._can_reach) or place
        half_turn = (az - 180, az + 180 - self._step_deg) if abs(az) > 90 else (-180.0, 180.0)
        return [
            _Path(_azimuth_title(el), "az_deg", half_turn, lambda a: Directions.from_az_el(a, el)),
            _Path(
                _elevation_title(az), "el_deg", (-90, 90), lambda a: Directions.from_az_el(az, a)
            ),
        ]

    def add_places(self, places: list[Place]) -> None:
        """Add places that stand alone."""
        for place, usable in zip(places, self._usable(places, least=0.0), strict=True):
            if usable:
                self.route.add(place)

    def add_line(self, path: _Path, within: Bound | None) -> None:
        """Add a principal cut, or with a bound the part of a path that lies in its zone."""
        low, high = np.divide(path.ends_deg, self._step_deg)
        even_deg = np.arange(math.ceil(low), math.floor(high) + 1) * self._step_deg
        even_deg = even_deg[self._usable(places_of(path.at(even_deg)), least=_SILENT)].round(4)
        if len(even_deg) < 2:
            return
        even = places_of(path.at(even_deg))
        edges_deg = self._edges_deg(path, [within] if within else self._expectation.bounds)
        edges_deg = edges_deg[self._usable(places_of(path.at(edges_deg)), least=_SILENT)]
        directions = path.at(np.union1d(even_deg, edges_deg))
        if within is not None:
            directions = directions[covers(within.zone, directions)]
        indices = [self.route.add(place) for place in places_of(directions)]
        self.route.lines.append(Line(indices, _usual_step_deg(even)))
        if within is None:
            self.route.cuts.append(
                Cut(path.title, path.along, [*map(self.route.add, even)], even_deg)
            )

    def _edges_deg(self, path: _Path, bounds: list[Bound]) -> Floats:
        """Return the angles at which a path has only just entered each zone."""
        fine_deg = np.arange(*path.ends_deg, self._step_deg / _EDGE_STEPS).round(4)
        directions = path.at(fine_deg)
        edges = [np.zeros(0)]
        for zone in {bound.zone for bound in bounds if not bound.is_point}:
            inside = covers(zone, directions)
            before = np.flatnonzero(inside[:-1] != inside[1:])
            edges.append(fine_deg[before + inside[before + 1]])
        return np.concatenate(edges)

    def _usable(self, places: list[Place], least: float) -> np.ndarray:
        if not places:
            return np.zeros(0, bool)
        radiates = self._expectation.radiates(directions_of(places), least)
        pairs = zip(places, radiates, strict=True)
        return np.array([has_field and self._can_reach(place) for place, has_field in pairs])


def _usual_step_deg(places: list[Place]) -> float:
    chords = np.linalg.norm(np.diff(directions_of(places).vectors, axis=0), axis=1)
    return math.degrees(2 * math.asin(min(float(np.median(chords)) / 2, 1.0)))


def _azimuth_title(el_deg: float) -> str:
    return f"Azimuth cut at el {el_deg:.4g}°"


def _elevation_title(az_deg: float) -> str:
    return f"Elevation cut at az {az_deg:.4g}°"
