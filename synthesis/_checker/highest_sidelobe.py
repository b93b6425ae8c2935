"""The highest lobe outside the main lobe, where the user has not said how wide that is.

A direction lies outside a main lobe if every way from it to that lobe's top dips below the lower of
the two. That holds for a fan or a cone as well as for a pencil, which no fixed angle would.
"""

from functools import partial

import numpy as np

from beamctl.synthesis._beam.zones import Cap, Zone, covers
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import Booleans, Complexes, Floats, from_db, to_db
from beamctl.synthesis._model.lattice import chain

from .checker import Checker
from .lobe_tops import beside_null, climbed
from .passes import MainLobe, Passes, Terrain
from .peak_search import Survey
from .verdict import Verdict

# The least dip that parts two lobes. Off a cut, a ripple along a fan's ridge must not part it.
_DIP = from_db(-1.0)
_DIP_ON_CUT = from_db(-0.05)
_DOUBT = from_db(-2.0)  # The lattice may lie this far under the pass on a narrow ridge.
_SHOULDER_SAMPLES = 16  # To each step of a cut's lattice.
_LAYER = from_db(-6.0)
_TOPS_AT_ONCE = 64  # A large array has thousands in a layer, and one of the first is the answer.
_REACH = from_db(-4.0)  # A seed further below the highest sidelobe's cannot climb above it.
_LEAST_DB = -120.0  # Against the beam. Lower lobes may be only rounding error.


def highest_sidelobe_db(
    checker: Checker, weights: Complexes, verdict: Verdict, least_db: float = _LEAST_DB
) -> float | None:
    """Return the highest lobe past the main lobe's first minimum, against the beam.

    Parameters
    ----------
    checker, weights, verdict
        The checker at one frequency, the weights, (N,), and its verdict on them.
    least_db
        Lobes under this level need not be found, which saves time.

    Returns
    -------
    level_db
        Above 0 for a grating lobe that is higher than the beam; None if there is no other lobe.
    """
    model = checker.model
    score = partial(checker.amplitudes, weights, rough=True)
    terrain = Terrain(model, checker.lattice_amplitudes(weights), score)
    zones = {bound.zone for bound in checker.bounds if bound.sign < 0 and not bound.is_point}
    lobes = _main_lobes(checker, verdict, terrain)
    # A wanted direction with no field, as behind the elements, has no lobe to join.
    lobes = [lobe for lobe in lobes if lobe.levels.max() > from_db(_LEAST_DB) * verdict.reference]
    least = _REACH * from_db(least_db) * verdict.reference
    survey = Survey(model, Cap(checker.beam.direction, 180))
    seeds, heights = survey.seeds(terrain.levels, score(survey.off_lattice))
    if model.domain.is_cut:
        seeds = Directions.join([seeds, *(_shoulders(terrain, lobe) for lobe in lobes)])
        heights = score(seeds)

    # The seeds are taken a layer at a time, highest first, since ways are dear to follow.
    highest = 0.0
    left = heights > least
    while (left := left & (heights >= _REACH * highest)).any():
        layer = left & (heights >= _LAYER * heights[left].max())
        left &= ~layer
        tops, top_heights = _tops(terrain, survey, seeds[layer], heights[layer])
        others = np.flatnonzero((top_heights > highest) & ~_within(zones, tops))
        others = others[np.argsort(-top_heights[others])]
        for first in range(0, len(others), _TOPS_AT_ONCE):
            some = others[first : first + _TOPS_AT_ONCE]
            if height := _highest_apart(terrain, lobes, tops[some], top_heights[some]):
                highest = height
                break
    return to_db(highest / verdict.reference) if highest else None


def _main_lobes(checker: Checker, verdict: Verdict, terrain: Terrain) -> list[MainLobe]:
    """Return each lobe that the beam asks for: round a direction, or over a lower bound's zone."""
    beam = checker.beam
    centres = Directions.of(beam.direction, *(lobe.direction for lobe in beam.beams))
    if beam.difference:
        model = checker.model
        fine_deg = model.step_deg / _SHOULDER_SAMPLES if model.domain.is_cut else None
        pair = beside_null(model, beam, terrain.score, fine_deg)
        centres = pair or Directions.of(verdict.look.direction)
    nowhere = np.zeros(0, int)
    parts = [(nowhere, centres[[index]]) for index in range(len(centres))]
    for bound in checker.bounds:
        if bound.sign < 0 and bound.is_point:
            parts.append((nowhere, checker.extras[bound].directions))
        elif bound.sign < 0:
            survey = checker.surveys[bound]
            inside = np.flatnonzero(survey.inside)
            highest = inside[np.argsort(-terrain.levels[inside])[:1]]
            on_edge = _local_maxima(survey.extra, terrain.score(survey.extra))
            parts.append((inside, Directions.join([terrain.directions[highest], on_edge])))
    lobes = []
    for points, anchors in parts:
        top = _top_above(terrain, anchors[[int(terrain.score(anchors).argmax())]])
        anchors = Directions.join([anchors, top])
        lobes.append(MainLobe(points, anchors, terrain.score(anchors)))
    return lobes


def _top_above(terrain: Terrain, start: Directions) -> Directions:
    """Return the top of the lobe on which a direction lies, since dips are judged from there."""
    height = terrain.score(start)[0]
    [around], [links] = terrain.nearest(start)
    sides = np.arange(len(terrain.neighbours))
    while (levels := terrain.levels[around] * (links >= _DIP_ON_CUT * height)).max() > height:
        at = around[levels.argmax()]
        start = terrain.directions[[at]]
        height = terrain.levels[at]
        around = terrain.neighbours[:, at]
        links = terrain.links(sides, np.full(len(sides), at))
    top = climbed(terrain.model, terrain.score, start)
    return top if terrain.lowest_between(start, top)[0] >= _dip(terrain) * height else start


def _shoulders(terrain: Terrain, lobe: MainLobe) -> Directions:
    """Return the tops on a main lobe's flanks, on a cut; the lattice steps over the slightest."""
    domain = terrain.model.domain
    levels = terrain.levels
    flanks = ends = np.union1d(lobe.points, terrain.nearest(lobe.anchors)[0])
    while len(ends):
        onward = terrain.neighbours[:, ends]
        ends = np.setdiff1d(onward[levels[onward] < levels[ends]], flanks)
        flanks = np.append(flanks, ends)
    fine_deg = terrain.model.step_deg / _SHOULDER_SAMPLES
    beside = np.arange(-_SHOULDER_SAMPLES, _SHOULDER_SAMPLES + 1)
    places = np.round(domain.along_cut(terrain.directions[flanks]) / fine_deg)[:, None] + beside
    samples = domain.on_cut(fine_deg * np.unique(places))
    samples = samples[domain.contains(samples)]
    return _local_maxima(samples, terrain.score(samples))


def _tops(
    terrain: Terrain, survey: Survey, seeds: Directions, heights: Floats
) -> tuple[Directions, Floats]:
    """Return the top above each seed, and its height; and any seed whose climb left its lobe."""
    tops, top_heights = survey.summits(seeds, heights, terrain.score, every=True)
    strayed = terrain.lowest_between(seeds, tops) < _dip(terrain) * heights
    return Directions.join([tops, seeds[strayed]]), np.append(top_heights, heights[strayed])


def _highest_apart(
    terrain: Terrain, lobes: list[MainLobe], tops: Directions, heights: Floats
) -> float:
    """Return the height of the first top that a dip parts from every main lobe; 0 if none is so."""
    apart = np.ones(len(tops), bool)
    doubts = []
    for lobe in lobes:
        needed = _dip(terrain) * np.minimum(heights, lobe.levels.max())
        passes = Passes(terrain, lobe, _DOUBT * needed.min())
        reached, last = passes.to(tops)
        apart &= reached < needed
        if not terrain.model.domain.is_cut:
            doubts.append((passes, needed, last, reached >= _DOUBT * needed))
    for top in np.flatnonzero(apart):
        if not any(
            is_near[top] and passes.along_ridge(tops[[top]], last[top]) >= needed[top]
            for passes, needed, last, is_near in doubts
        ):
            return float(heights[top])
    return 0.0


def _dip(terrain: Terrain) -> float:
    return _DIP_ON_CUT if terrain.model.domain.is_cut else _DIP


def _within(zones: set[Zone], directions: Directions) -> Booleans:
    return np.any(
        [np.zeros(len(directions)), *(covers(zone, directions) for zone in zones)], axis=0
    )


def _local_maxima(row: Directions, levels: Floats) -> Directions:
    return row[levels >= levels[chain(len(levels))].max(axis=0)]
