"""The pass between a main lobe and another direction: the lowest level on the best way there.

That is the widest-path problem. It is solved over the model's lattice, which gives a way that
exists, and so a pass that is never too high. Where the answer hangs on it, that way is then moved
onto the ridge that it follows.
"""

import math
from dataclasses import dataclass

import numpy as np

from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import TINY, Booleans, Floats, Integers
from beamctl.synthesis._model.base import ArrayModel

from .peak_search import Score

# A minimum may lie between two neighbours of the lattice. On a cut, far shallower ones count.
_PARTS_OF_LINK = 4
_PARTS_OF_LINK_ON_CUT = 32
_LINKED_POINTS = 6  # A direction off the lattice is linked to this many of the nearest on it.
# Lengths are in steps of the lattice. The last move leaves a ridge's height right to 0.02 dB.
_BESIDE = 2
_SIDEWAYS_MOVES = (0.5, 0.25, 0.12, 0.06)
_NONE = -1


@dataclass(frozen=True)
class MainLobe:
    """Where ways start: some points of the lattice, and high `anchors` off it with their levels."""

    points: Integers
    anchors: Directions
    levels: Floats


class Terrain:
    """A pattern's amplitude: `levels` over the model's lattice, and a `score` for anywhere else."""

    def __init__(self, model: ArrayModel, levels: Floats, score: Score) -> None:
        self.model = model
        self.levels = levels
        self.score = score
        self.directions = model.lattice.directions
        self.neighbours = model.lattice.neighbours
        if model.domain.is_cut and np.ptp(model.domain.cut_ends_deg) >= 360:
            # A closed cut's two ends are one direction, so each leads on past the other.
            self.neighbours = self.neighbours.copy()
            self.neighbours[0, 0] = len(levels) - 2
            self.neighbours[1, -1] = 1
        self._links = np.full(self.neighbours.shape, np.nan)  # Filled in as needed.

    def nearest(self, directions: Directions) -> tuple[Integers, Floats]:
        """Return the lattice's points nearest each direction, (M, J), and the links to them."""
        vectors = self.directions.vectors
        count = min(_LINKED_POINTS, len(vectors))
        near = np.array(
            [np.argpartition(-(vectors @ each), count - 1)[:count] for each in directions.vectors]
        )
        starts = directions[np.repeat(np.arange(len(directions)), count)]
        return near, self.lowest_between(starts, self.directions[near.ravel()]).reshape(near.shape)

    def links(self, sides: Integers, points: Integers) -> Floats:
        """Return the lowest level between each point of the lattice and its neighbour on a side."""
        new = np.isnan(self._links[sides, points])
        if new.any():
            self._links[sides[new], points[new]] = self.lowest_between(
                self.directions[points[new]],
                self.directions[self.neighbours[sides[new], points[new]]],
            )
        return self._links[sides, points]

    def lowest_between(self, starts: Directions, stops: Directions) -> Floats:
        """Return the lowest level on the way from each start to its stop, where there is data."""
        domain = self.model.domain
        parts = _PARTS_OF_LINK_ON_CUT if domain.is_cut else _PARTS_OF_LINK
        shares = np.arange(1, parts)[:, None, None] / parts
        between = Directions.from_vectors((1 - shares) * starts.vectors + shares * stops.vectors)
        if domain.is_cut and not domain.runs_along_theta:
            between = domain.on_cut(between.phi_deg)  # A chord leaves a conical cut.
        return self.levels_at(between, np.inf).reshape(parts - 1, -1).min(axis=0)

    def levels_at(self, directions: Directions, without_data: float) -> Floats:
        """Return the level in each direction, or `without_data` outside the domain."""
        inside = self.model.domain.contains(directions)
        levels = np.full(len(directions), without_data)
        levels[inside] = self.score(directions[inside])
        return levels

    def are_beside(self, cosines: Floats) -> Booleans:
        """Return which angles, given by their cosines, are short enough for one straight link."""
        return cosines > math.cos(math.radians(_BESIDE * self.model.step_deg))


class Passes:
    """The best ways from one main lobe, as far as they stay above the amplitude `floor`."""

    def __init__(self, terrain: Terrain, lobe: MainLobe, floor: float) -> None:
        self._terrain = terrain
        self._lobe = lobe
        self._floor = floor
        count = len(terrain.levels)
        self._passes = np.zeros(count)  # To each point of the lattice; 0 if under the floor.
        self._previous = np.full(count, _NONE)
        self._over_pole = np.zeros(count, bool)  # Whether the link from the previous point is.
        self._passes[lobe.points] = terrain.levels[lobe.points]
        near, links = terrain.nearest(lobe.anchors)
        offers = np.minimum(links, lobe.levels[:, None]).ravel()
        changed = self._accept(np.full(near.size, _NONE), near.ravel(), offers)
        changed = np.union1d(changed, lobe.points)
        while len(changed):
            changed = np.union1d(self._spread(changed), self._cross_poles(changed))

    def to(self, directions: Directions) -> tuple[Floats, Integers]:
        """Return the pass to each direction, and the last point of the lattice on the way."""
        terrain = self._terrain
        near, links = terrain.nearest(directions)
        offers = np.minimum(self._passes[near], links)
        passes = offers.max(axis=1)
        anchors = self._lobe.anchors
        each, anchor = np.nonzero(terrain.are_beside(directions.vectors @ anchors.vectors.T))
        direct = terrain.lowest_between(directions[each], anchors[anchor])
        np.maximum.at(passes, each, np.minimum(direct, self._lobe.levels[anchor]))
        return passes, near[np.arange(len(near)), offers.argmax(axis=1)]

    def along_ridge(self, direction: Directions, last: int) -> float:
        """Return the pass to one direction, with the way through `last` moved onto its ridge."""
        terrain = self._terrain
        way = self._way(direction, last)
        for move in _SIDEWAYS_MOVES:
            inner = way[1:-1]
            sideways = np.cross(way[2:] - way[:-2], inner)
            sideways /= np.maximum(np.linalg.norm(sideways, axis=1, keepdims=True), TINY)
            sideways[_is_pole(inner)] = 0
            offsets_rad = math.radians(move * terrain.model.step_deg) * np.array([0, -1, 1])
            trials = Directions.from_vectors(inner + offsets_rad[:, None, None] * sideways)
            levels = terrain.levels_at(trials, 0.0).reshape(3, -1)
            way[1:-1] = trials.vectors.reshape(3, -1, 3)[levels.argmax(axis=0), range(len(inner))]
        points = Directions.from_vectors(way)
        links = terrain.lowest_between(points[:-1], points[1:])
        return float(levels.max(axis=0)[~_is_pole(way[1:-1])].min(initial=links.min()))

    def _way(self, direction: Directions, last: int) -> Floats:
        """Return unit vectors, (K, 3), at about half a step, from a direction back to the lobe."""
        vectors = self._terrain.directions.vectors
        corners = [direction.vectors[0]]
        while last != _NONE:
            corners.append(vectors[last])
            if self._over_pole[last]:
                corners.append(np.array([0, 0, np.sign(vectors[last, 2])]))
            last = self._previous[last]
        anchors = self._lobe.anchors.vectors
        if self._terrain.are_beside(cosines := anchors @ corners[-1]).any():
            corners.append(anchors[cosines.argmax()])
        doubled = np.repeat(corners, 2, axis=0)
        return Directions.from_vectors(doubled[:-1] + doubled[1:]).vectors

    def _spread(self, points: Integers) -> Integers:
        """Go on from some points to their neighbours, and return those whose pass rises."""
        terrain = self._terrain
        sides, columns = np.nonzero(terrain.levels[terrain.neighbours[:, points]] >= self._floor)
        sources = points[columns]
        offers = np.minimum(self._passes[sources], terrain.links(sides, sources))
        return self._accept(sources, terrain.neighbours[sides, sources], offers)

    def _cross_poles(self, points: Integers) -> Integers:
        """Go on over a pole from any points beside it, and return those whose pass rises.

        A component's axis turns all the way round at a pole, so its lobes meet in that one point.
        """
        terrain = self._terrain
        heights = terrain.directions.vectors[:, 2]
        risen = np.zeros(0, int)
        for sign in () if terrain.model.domain.is_cut else (1, -1):
            if terrain.are_beside(sign * heights[points]).any():
                round_pole = np.flatnonzero(terrain.are_beside(sign * heights))
                pole = Directions(90 - 90 * sign, 0)
                links = terrain.lowest_between(terrain.directions[round_pole], pole)
                inwards = np.minimum(self._passes[round_pole], links)
                sources = np.full(len(round_pole), round_pole[inwards.argmax()])
                reached = self._accept(sources, round_pole, np.minimum(inwards.max(), links))
                self._over_pole[reached] = True
                risen = np.append(risen, reached)
        return risen

    def _accept(self, sources: Integers, targets: Integers, offers: Floats) -> Integers:
        """Take each target's best offer of a pass, if it is better; return those targets."""
        offers = np.minimum(offers, self._terrain.levels[targets])
        better = np.flatnonzero((offers > self._passes[targets]) & (offers >= self._floor))
        better = better[np.argsort(-offers[better], kind="stable")]
        risen, first = np.unique(targets[better], return_index=True)
        self._passes[risen] = offers[better[first]]
        self._previous[risen] = sources[better[first]]
        self._over_pole[risen] = False
        return risen


def _is_pole(vectors: Floats) -> Booleans:
    return np.hypot(vectors[:, 0], vectors[:, 1]) < 1e-9
