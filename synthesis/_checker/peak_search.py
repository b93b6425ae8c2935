"""Finding the highest or lowest point of a pattern within a zone, between grid points too."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beamctl.synthesis._beam.zones import Zone, covers
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import Booleans, Floats, Integers, from_db
from beamctl.synthesis._model.base import ArrayModel
from beamctl.synthesis._model.domain import Domain
from beamctl.synthesis._model.lattice import chain

from .ridges import newton_steps, tops_between

Score = Callable[[Directions], Floats]

_MAX_SEEDS = 4000  # The most lobes to climb, highest first, which bounds the time of a check.
# Each climb's radius, in steps, and how far below the best a lobe may be and still be climbed.
# The lattice can miss an ordinary lobe's top by 1.4 dB; low lobes beside a main beam are narrower.
_CLIMBS = ((0.45, 6.0), (0.2, 1.5), (0.09, 0.4))
# A top that is still rising by this much, or a trough with sides this steep, is followed further
# at these radii. They end near 1e-4 of a step, where a true zero shows 75 dB under its lobes.
_STILL_RISING = from_db(0.01)
_STEEP = from_db(1.0)
_FURTHER_CLIMBS = 0.09 * 0.5 ** np.arange(10)
# A ridge is followed while Newton's step promises this much over the highest top yet. The promise
# looks three steps ahead, but a ridge curves, so a leap is the best of some lengths up to one step.
_WORTH_A_LEAP = from_db(0.02)
_LOOK_AHEAD = 3.0
_LEAP_SHARES = np.array([1, 0.5, 0.25, 0.125])
_MOST_LEAPS = 6
# Edges are sampled at a third of a step, which can miss 0.1 dB of a lobe along them. A corner
# may lie on a steep slope, so it is located this many times more closely.
_EDGE_STEP = 1 / 3
_CORNER_FINENESS = 24
_OFF_EDGE = 1e-3  # In steps: how far a parabola through three of an edge's samples may stray.
_POLE_RADIUS_DEG = 1e-3
_ROUND_POLE_DEG = np.arange(0, 360, 5)  # Ludwig's axes turn twice as fast: this misses 0.03 dB.


class _Hexagons(NamedTuple):
    """Some seeds' numbers, places and scores, and the scores `radius` steps round each, (M, 6)."""

    which: Integers
    centres: Directions
    heights: Floats
    around: Floats
    radius: float


class Survey:
    """The samples of one zone: part of the model's lattice, and extra ones along its edges.

    Parameters
    ----------
    model, zone
        The array, and the directions to search.
    creases
        Zones along whose edges the limit bends.
    polarised
        Whether one component is measured. Its axis then turns all the way round at a pole.

    Attributes
    ----------
    inside
        Which points of the lattice lie in the zone.
    edge
        Samples along its edge, or on a cut, beside it.
    extra
        Its edge and corners, those of the `creases` and the domain's rim within it, a small zone's
        inside, and a ring round each pole.
    """

    def __init__(
        self, model: ArrayModel, zone: Zone, creases: tuple[Zone, ...] = (), polarised: bool = False
    ) -> None:
        self._model = model
        self.zone = zone
        if model.domain.is_cut:
            parts = [_cut_samples(model, each) for each in (zone, *creases)]
        else:
            curves = [*(each.edge for each in (zone, *creases)), model.domain.rim]
            parts = [curve(model.step_deg * _EDGE_STEP) for curve in curves[:-1]] + [model.rim]
            parts += list(map(self._corners, curves, parts))
            parts.append(zone.interior(model.step_deg))
            if polarised:
                poles_deg = np.array([[_POLE_RADIUS_DEG], [180 - _POLE_RADIUS_DEG]])
                parts.append(Directions(poles_deg, _ROUND_POLE_DEG))
        extra = Directions.join(parts)
        self._admitted = self.admits(extra)
        self._part_sizes = [len(part) for part in parts]
        self.extra = extra[self._admitted]
        self.edge = parts[0][self.admits(parts[0])]

    def _corners(self, curve: Callable[[float], Directions], samples: Directions) -> Directions:
        """Return the points at which a curve, with these coarse `samples`, leaves the zone."""
        admitted = self.admits(samples)
        if admitted.all() or not admitted.any():
            return Directions([], [])
        fine = curve(self._model.step_deg * _EDGE_STEP / _CORNER_FINENESS)
        admitted = self.admits(fine)
        return fine[admitted & ~(np.roll(admitted, 1) & np.roll(admitted, -1))]

    @cached_property
    def inside(self) -> Booleans:
        """Which points of the lattice lie in the zone."""
        return covers(self.zone, self._model.lattice.directions)

    @cached_property
    def on_creases(self) -> Integers:
        """Which of the model's `creases` lie in the zone."""
        return np.flatnonzero(covers(self.zone, self._model.creases))

    @cached_property
    def off_lattice(self) -> Directions:
        """`extra`, and then the model's creases in the zone."""
        return Directions.join([self.extra, self._model.creases[self.on_creases]])

    @cached_property
    def _beside(self) -> Integers:
        """The samples before and after each of `extra` on its curve, (2, M); itself at an end."""
        runs = np.split(np.arange(len(self._admitted)), np.cumsum(self._part_sizes)[:-1])
        beside = np.array([np.concatenate([np.roll(run, by) for run in runs]) for by in (1, -1)])
        numbers = np.cumsum(self._admitted) - 1
        return np.where(self._admitted[beside], numbers[beside], numbers)[:, self._admitted]

    def admits(self, directions: Directions) -> Booleans:
        """Return which directions lie in both the zone and the domain."""
        return covers(self.zone, directions) & self._model.domain.contains(directions)

    def seeds(
        self, on_lattice: Floats, off_lattice: Floats, score: Score | None = None
    ) -> tuple[Directions, Floats]:
        """Return the samples at which a positive score has a local maximum, highest first.

        The arguments are the score over the model's lattice, and at `off_lattice`. With the `score`
        itself, the highest on an edge are moved to their tops between its samples, where no climb
        would take them.
        """
        lattice = self._model.lattice
        values = np.where(self.inside, on_lattice, -1)
        tops = np.flatnonzero(self.inside & (values >= values[lattice.neighbours].max(axis=0)))
        ridge = np.flatnonzero(off_lattice >= off_lattice[chain(len(off_lattice))].max(axis=0))
        found = Directions.join([lattice.directions[tops], self.off_lattice[ridge]])
        heights = np.concatenate([values[tops], off_lattice[ridge]]).astype(float)
        if score is not None and not self._model.domain.is_cut:
            on_edge = ridge[ridge < len(self.extra)]
            which, places = self._edge_tops(on_edge, off_lattice, heights.max(initial=0))
            if len(which):
                which += len(tops)
                levels = score(places)
                higher = levels > heights[which]
                kept = np.delete(np.arange(len(heights)), which[higher])
                found = Directions.join([found[kept], places[higher]])
                heights = np.append(heights[kept], levels[higher])
        order = np.argsort(-heights, kind="stable")[:_MAX_SEEDS]
        return found[order], heights[order]

    def _edge_tops(
        self, samples: Integers, heights: Floats, highest: float
    ) -> tuple[Integers, Directions]:
        """Return which of some samples of `extra` have a top above `highest` nearby, and where."""
        before, after = self._beside[:, samples]
        threes = np.array([before, samples, after])
        vectors, promised = tops_between(self.extra.vectors[threes], heights[threes])
        which = np.flatnonzero(promised > _WORTH_A_LEAP * highest)
        if not len(which):
            return which, self.extra[which]
        places = Directions.from_vectors(vectors[which])
        off_edge_deg = _OFF_EDGE * self._model.step_deg
        allowed = self._model.domain.contains(places) & (
            self.zone.depth_deg(places) > -off_edge_deg
        )
        return which[allowed], places[allowed]

    def summits(
        self,
        seeds: Directions,
        heights: Floats,
        score: Score,
        *,
        troughs: bool = False,
        every: bool = False,
    ) -> tuple[Directions, Floats]:
        """Climb the highest seeds to their tops.

        Parameters
        ----------
        seeds, heights
            M directions, and the score at each.
        score
            Gives the score anywhere.
        troughs
            Whether the score is the level's reciprocal, which rises without end at a zero.
        every
            Whether to climb them all, and not only those that may end as the highest.

        Returns
        -------
        directions, heights
            Where each seed ends, and the score there.
        """
        theta_deg = seeds.theta_deg.copy()
        phi_deg = seeds.phi_deg.copy()
        heights = heights.copy()
        unsettled = np.zeros(len(heights), bool)

        def advance(chosen: Booleans, radius: float) -> _Hexagons:
            starts = Directions(theta_deg[chosen], phi_deg[chosen])
            before = heights[chosen]
            radius_deg = radius * self._model.step_deg
            move = climb(self._model.domain, starts, before, radius_deg, self._within(score))
            theta_deg[chosen] = move.directions.theta_deg
            phi_deg[chosen] = move.directions.phi_deg
            heights[chosen] = move.heights
            unsettled[:] = False
            lowest = np.where(move.around < 0, np.inf, move.around).min(axis=1)
            is_steep = troughs & (before > _STEEP * lowest)
            unsettled[chosen] = (move.heights > _STILL_RISING * before) | is_steep
            return _Hexagons(np.flatnonzero(chosen), starts, before, move.around, radius)

        for radius, reach_db in _CLIMBS:
            near = every | (heights >= heights.max(initial=0) * from_db(-reach_db))
            hexagons = advance(near | unsettled if troughs else near, radius)
        for radius in _FURTHER_CLIMBS:
            if not unsettled.any():
                break
            advance(unsettled.copy(), radius)
        for _ in range(0 if every or self._model.domain.is_cut or not len(seeds) else _MOST_LEAPS):
            which, places, tops = self._leaps(hexagons, heights.max(), score)
            higher = tops > heights[which]
            if not higher.any():
                break
            which = which[higher]
            theta_deg[which] = places.theta_deg[higher]
            phi_deg[which] = places.phi_deg[higher]
            heights[which] = tops[higher]
            hexagons = advance(np.isin(np.arange(len(heights)), which), hexagons.radius)
        return Directions(theta_deg, phi_deg), heights

    def _leaps(
        self, hexagons: _Hexagons, highest: float, score: Score
    ) -> tuple[Integers, Directions, Floats]:
        """Leap along the ridges that may pass `highest`; return which, where to, and the scores."""
        which, centres, heights, around, radius = hexagons
        along, across, promised = newton_steps(heights, around, _LOOK_AHEAD / radius)
        # Where a hexagon crosses the zone's edge, the edge's own samples find the top.
        chosen = (promised > _WORTH_A_LEAP * highest) & (around.min(axis=1) >= 0)
        if not chosen.any():
            return which[chosen], centres[chosen], heights[chosen]
        centres = centres[chosen]
        along = radius * along[chosen]
        along /= np.maximum(np.abs(along), 1)
        leaps = np.outer(along, _LEAP_SHARES) + radius * across[chosen, None]
        offsets = np.stack([leaps.real, leaps.imag], axis=2) @ centres.tangents
        offsets *= math.radians(self._model.step_deg)
        trials = Directions.from_vectors(centres.vectors[:, None, :] + offsets)
        values = np.full(len(trials), -1.0)
        allowed = self.admits(trials)
        values[allowed] = score(trials[allowed])
        best = values.reshape(leaps.shape).argmax(axis=1) + len(_LEAP_SHARES) * np.arange(
            len(leaps)
        )
        return which[chosen], trials[best], values[best]

    def polished(self, top: Directions, score: Score) -> Directions:
        """Locate one of the `summits` as closely as its place, and not its height, may need."""
        height = score(top)
        confined = self._within(score)
        for radius_deg in self._model.step_deg * np.repeat(_FURTHER_CLIMBS, 2):
            top, height, _ = climb(self._model.domain, top, height, radius_deg, confined)
        return top

    def _within(self, score: Score) -> Score:
        def confined(directions: Directions) -> Floats:
            values = np.full(len(directions), -1.0)
            allowed = covers(self.zone, directions)
            values[allowed] = score(directions[allowed])
            return values

        return confined


class Move(NamedTuple):
    """Where each start ends, its score there, and the scores that were tried round it."""

    directions: Directions
    heights: Floats
    around: Floats


def climb(
    domain: Domain, starts: Directions, heights: Floats, radius_deg: float, score: Score
) -> Move:
    """Move each start to the best direction at `radius_deg` from it, if that is higher.

    Parameters
    ----------
    domain
        A move that would leave it ends on its rim.
    starts, heights
        The M directions, and their scores, (M,).
    radius_deg, score
        The length of the move, and the positive function to raise; it is negative where barred.
    """
    if not len(starts):
        return Move(starts, heights, heights[:, None])
    trials = domain.around(starts, radius_deg)
    allowed = domain.contains(trials)
    if not (domain.is_cut or allowed.all()):
        trials = domain.clamped(trials)
        allowed = domain.contains(trials)
    values = np.full(len(trials), -1.0)
    values[allowed] = score(trials[allowed])
    count = len(trials) // len(starts)
    best = values.reshape(-1, count).argmax(axis=1) + count * np.arange(len(starts))
    higher = values[best] > heights
    theta = np.where(higher, trials.theta_deg[best], starts.theta_deg)
    phi = np.where(higher, trials.phi_deg[best], starts.phi_deg)
    return Move(
        Directions(theta, phi), np.maximum(values[best], heights), values.reshape(-1, count)
    )


def _cut_samples(model: ArrayModel, zone: Zone) -> Directions:
    """Find where a zone's edges cross a cut, and sample closely beside and between them."""
    domain = model.domain
    step_deg = model.step_deg
    anchors = zone.interior(step_deg)
    anchor_deg = domain.along_cut(anchors[domain.contains(anchors)])
    angles = np.union1d(np.linspace(*domain.cut_ends_deg, 3601), anchor_deg)
    inside = covers(zone, domain.on_cut(angles))
    at = np.flatnonzero(inside[1:] != inside[:-1])
    within = angles[at + inside[at + 1]]
    beyond = angles[at + inside[at]]
    # Each pass narrows the bracket round every crossing 64-fold.
    for _ in range(4 * bool(len(at))):
        trials = np.linspace(within, beyond, 65, axis=1)
        count = covers(zone, domain.on_cut(trials)).reshape(-1, 65).argmin(axis=1)
        within = trials[np.arange(len(at)), count - 1]
        beyond = trials[np.arange(len(at)), count]
    beside = within[:, None] + np.arange(-48, 49) * step_deg / 8
    between = np.linspace(within[:-1], within[1:], 17)
    parts = np.concatenate([anchor_deg, beside.ravel(), between.ravel()])
    return domain.on_cut(np.unique(parts))
