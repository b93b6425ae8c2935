"""The verdict of a scan on each of a beam's limits on the level."""

import math

import numpy as np

from beamctl.synthesis._beam.mask import Bound
from beamctl.synthesis._beam.result import Span
from beamctl.synthesis._checker.lobe_tops import difference_axis
from beamctl.synthesis._checker.verdict import LOWEST_DIFFERENCE_LOBE_DB
from beamctl.synthesis._core.directions import Direction
from beamctl.synthesis._core.numeric import Booleans, Floats, from_db, to_db

from .expectation import Expectation
from .noise import TO_FAIL, TO_PASS
from .route import SAME_PLACE_DEG, directions_of, places_of, spans_an_area, survey, survey_step_deg
from .scan import Scan
from .verdict import LimitVerdict, MeasuredFigures, decide, unreached

# A lobe is at worst cos(kR·δ) at the angle δ from its top, and the model's step is 0.8/kR.
_PHASE_PER_STEP_RAD = 0.8
# Half a step of the scan may turn that phase by this much, and so hide 7 dB. Further apart,
# readings can fall in the nulls on both sides of a lobe, and then say nothing of it.
_MOST_HALF_STEP_RAD = 1.1
# A scan whose worst predicted level is this far from the limit's own has missed its point.
_MOST_UNSEEN_DB = 6.0
_NEGLIGIBLE = 0.1  # Unless the difference is no more than this fraction of the limit.
# A random field passes this many times its RMS in one of 8000 independent directions.
_ERROR_CREST = 3.0
_IN_PART = "; they leave out some of its area, for which the calibration stands in"


def within(bound: Bound, scan: Scan) -> Booleans:
    """Return which of a scan's places lie where a bound holds."""
    return bound.zone.depth_deg(scan.directions) >= -SAME_PLACE_DEG


def judge_levels(
    expectation: Expectation, scan: Scan, figures: MeasuredFigures
) -> list[LimitVerdict]:
    """Return a verdict for each stated limit on the level, and put the worst in `figures`."""
    verdicts = []
    worst_db: dict[Bound, float | None] = {}
    for bound in expectation.bounds:
        if bound.kind == "reference":
            continue
        inside = within(bound, scan)
        worst_db[bound] = None
        if inside.any() and _reads_part_of(bound, expectation, scan, inside):
            worst_db[bound] = to_db(_worst(bound, scan, scan.measured, inside))
        if bound.level_db is not None:
            verdicts.append(_judge(bound, expectation, scan, inside, worst_db[bound]))
    _gather(worst_db, figures)
    if expectation.beam.difference:
        verdicts += _judge_difference_lobes(expectation, scan)
    return verdicts


def _reads_part_of(bound: Bound, expectation: Expectation, scan: Scan, inside: Booleans) -> bool:
    """Return whether the probe reads a bound's component, or a part of the total that it caps."""
    if bound.polarisation is None and bound.sign > 0:
        return True
    return expectation.why_unread(bound, scan.probe, scan.directions[inside]) is None


def _worst(bound: Bound, scan: Scan, levels: Floats, inside: Booleans) -> float:
    """Return the worst of `levels`, (P, F), in a bound's zone, against its profile."""
    shaped = levels[inside] / bound.shape(scan.directions[inside])[:, None]
    return float(shaped.max() if bound.sign > 0 else shaped.min())


def _judge(
    bound: Bound, expectation: Expectation, scan: Scan, inside: Booleans, worst_db: float | None
) -> LimitVerdict:
    """Judge one side of one limit.

    It holds if it does so after each reading has been moved towards it by its doubt, by what a lobe
    could hide between two readings, and by as much as the calibration says that the places and
    frequencies that were not read are worse than those that were.
    """
    assert bound.level_db is not None
    sign = bound.sign
    stated = _stated(bound, worst_db, expectation.worst[bound].level_db)
    if not inside.any():
        return unreached(stated, "the probe did not go there")
    unread = expectation.why_unread(bound, scan.probe, scan.directions[inside])
    if worst_db is None:
        return unreached(stated, unread or "")
    limit = from_db(bound.level_db)
    at_best = _worst(bound, scan, scan.measured - sign * scan.doubt(TO_FAIL), inside)
    at_worst = scan.measured + sign * scan.doubt(TO_PASS)

    step_deg = _step_deg(scan, inside) if not bound.is_point else 0.0
    half_step_rad = _PHASE_PER_STEP_RAD * step_deg / expectation.model.step_deg / 2
    between = math.cos(min(half_step_rad, _MOST_HALF_STEP_RAD)) ** -sign
    predicted = from_db(expectation.worst[bound].level_db)
    seen = _worst(bound, scan, scan.predicted, inside)
    unseen = max(sign * (predicted - seen), 0.0)
    reached = sign * _worst(bound, scan, at_worst, inside) * between
    reached = max(reached, _at_edges(bound, scan, at_worst, inside)) + unseen

    is_broken = scan.degrees > 0 and sign * (at_best - limit) > 0
    floor = float(scan.floor.max())
    stated.in_part = _leaves_gaps(bound, expectation, scan)
    obstacle = unread
    if not scan.degrees:
        obstacle = "no reading was repeated, so the noise is not known"
    elif limit * bound.shape(scan.directions[inside]).min() < floor:
        obstacle = f"the limit is below the noise floor, {to_db(floor):.1f} dB"
    elif math.isinf(step_deg):
        obstacle = "it holds over an area, and that was not scanned"
        stated.reached = is_broken
    elif half_step_rad > _MOST_HALF_STEP_RAD:
        obstacle = (
            f"readings {step_deg:.3g}° apart can miss a lobe; scan in steps of "
            f"{expectation.model.step_deg:.2g}° or less"
        )
    elif abs(to_db(predicted) - to_db(seen)) > _MOST_UNSEEN_DB and unseen > _NEGLIGIBLE * limit:
        az_deg, el_deg = places_of(expectation.worst[bound].places[:1])[0]
        obstacle = unread or (
            f"the readings miss where it is tightest, near az {az_deg:.1f}°, el {el_deg:.1f}°"
        )
    elif _could_hide_a_lobe(bound, expectation, scan, inside, in_part=stated.in_part):
        obstacle = unread or (
            "the readings differ from the prediction by enough for a lobe off the cuts to break "
            "it; scan a grid, or calibrate again"
        )
    return decide(
        stated,
        holds=reached <= sign * limit,
        is_broken=is_broken,
        basis=_basis(bound, expectation, scan, inside) + _IN_PART * stated.in_part,
        obstacle=obstacle,
    )


def _leaves_gaps(bound: Bound, expectation: Expectation, scan: Scan) -> bool:
    """Return whether a place of a limit's survey is further from every reading than in a grid."""
    places = survey(expectation, bound)
    if not places:
        return False
    nearest = (directions_of(places).vectors @ scan.directions.vectors.T).max(axis=1)
    return bool(nearest.min() < math.cos(math.radians(survey_step_deg(expectation) / math.sqrt(2))))


def _could_hide_a_lobe(
    bound: Bound, expectation: Expectation, scan: Scan, inside: Booleans, *, in_part: bool
) -> bool:
    """Return whether the array's errors alone could break a limit over an area, between the cuts.

    The calibration stands in for the directions that were not read only while it is nearly right.
    The RMS error, half of whose power moves a level, must fit between the worst reading and the
    limit; and its own highest lobe must stay under the limit.
    """
    assert bound.level_db is not None
    model = expectation.model
    if not spans_an_area(expectation, bound):
        return False
    widest_step_deg = 2 * model.step_deg * _MOST_HALF_STEP_RAD / _PHASE_PER_STEP_RAD
    crossings = np.zeros(len(inside), int)
    for line in scan.route.lines:
        crossings[line.indices] += line.step_deg <= widest_step_deg
    if (crossings[inside] >= 2).all() and not in_part:  # A grid, which leaves nothing between.
        return False
    squares = 2 * (scan.measured - scan.predicted) ** 2 - scan.noise**2
    shapes = bound.shape(scan.directions[inside])[:, None]
    in_zone = squares[inside] / shapes**2
    # Some errors show only off the cuts, and the many readings on them must not dilute those.
    samples = [in_zone, in_zone[crossings[inside] == 0], squares / np.mean(shapes**2)]
    power = max(float(each.mean(axis=0).max()) for each in samples if len(each))
    error = math.sqrt(max(power, 0.0))
    limit = from_db(bound.level_db)
    room = bound.sign * (limit - _worst(bound, scan, scan.measured, inside))
    return 0 < room < error or _ERROR_CREST * error > limit


def _stated(bound: Bound, worst_db: float | None, predicted_db: float) -> LimitVerdict:
    """Return a bound with its figures, named and signed as the beam states it."""
    assert bound.level_db is not None
    name = bound.name
    sign = 1
    if bound.kind in ("region", "beam"):
        name += ", upper" if bound.sign > 0 else ", lower"
    elif bound.kind == "flat_top":
        name = "flat_top.ripple_db"
        sign = -1
    return LimitVerdict(
        name=name,
        limit=sign * bound.level_db,
        measured=None if worst_db is None else sign * worst_db,
        predicted=sign * predicted_db,
    )


def _basis(bound: Bound, expectation: Expectation, scan: Scan, inside: Booleans) -> str:
    count = int(inside.sum())
    basis = "read in its direction" if count == 1 else f"read in {count} of its directions"
    if (frequencies := scan.measured.shape[1]) > 1:
        basis += f", at {frequencies} frequencies"
    if bound.polarisation is None and expectation.model.components == 2:
        basis += ", in the probe's polarisation"
    if bound.sign > 0 and (scan.measured[inside] < scan.floor).all():
        basis += "; it lies in the noise, so its figure is only roughly the level"
    return basis


def _step_deg(scan: Scan, inside: Booleans) -> float:
    """Return the widest step of the lines that cross a zone, taking each place's finest line."""
    steps_deg = np.full(len(inside), np.inf)
    for line in scan.route.lines:
        steps_deg[line.indices] = np.minimum(steps_deg[line.indices], line.step_deg)
    on_lines = steps_deg[inside & np.isfinite(steps_deg)]
    return float(on_lines.max()) if len(on_lines) else math.inf


def _at_edges(bound: Bound, scan: Scan, levels: Floats, inside: Booleans) -> float:
    """Return the worst level, times the bound's sign, where a line leaves its zone.

    The edge of a zone may lie on the main lobe's slope, where a part of a step matters. The level
    there is taken on the straight line between the readings on both sides.
    """
    worst = -math.inf
    if bound.is_point:
        return worst
    depths_deg = bound.zone.depth_deg(scan.directions)
    for line in scan.route.lines:
        for pair in zip(line.indices, line.indices[1:], strict=False):
            inner, outer = pair if inside[pair[0]] else pair[::-1]
            if inside[inner] and not inside[outer] and math.isfinite(depths_deg[inner]):
                share = max(depths_deg[inner], 0) / (depths_deg[inner] - depths_deg[outer])
                level = (1 - share) * levels[inner] + share * levels[outer]
                shape = bound.shape(scan.directions[[inner]])[0]
                worst = max(worst, float(np.max(bound.sign * level)) / shape)
    return worst


def _gather(worst_db: dict[Bound, float | None], figures: MeasuredFigures) -> None:
    """Put each bound's worst reading under the name that a result gives it."""
    spans: dict[str, dict[str, Span]] = {"region": {}, "beam": {}}
    for bound, level_db in worst_db.items():
        if bound.kind == "null":
            figures.null_db = [*(figures.null_db or []), level_db]
        elif bound.kind in spans:
            span = spans[bound.kind].setdefault(bound.name, Span())
            setattr(span, "highest_db" if bound.sign > 0 else "lowest_db", level_db)
        elif bound.kind == "sidelobes":
            figures.sidelobe_db = level_db
        elif bound.kind == "difference_null":
            figures.difference_null_db = level_db
        elif level_db is not None and not math.isclose(level_db, 0):  # One reading has no ripple.
            figures.ripple_db = -level_db
    figures.regions = list(spans["region"].values()) or None
    figures.beams = list(spans["beam"].values()) or None


def _judge_difference_lobes(expectation: Expectation, scan: Scan) -> list[LimitVerdict]:
    """Judge whether a difference beam has a lobe on both sides of its null."""
    axis = difference_axis(expectation.model, expectation.beam)
    if axis is None:
        return []
    stated = LimitVerdict(name="difference, lower lobe", limit=LOWEST_DIFFERENCE_LOBE_DB)
    null: Direction = expectation.beam.direction
    offsets = (scan.directions.vectors - null.unit_vector()) @ axis
    in_lobes = within(expectation.bounds[0], scan)
    sides = [in_lobes & (side * offsets > 0) for side in (1, -1)]

    def lower_lobe(levels: Floats) -> float:
        return min(float(levels[side].max(axis=0, initial=0.0).min()) for side in sides)

    limit = from_db(LOWEST_DIFFERENCE_LOBE_DB)
    if lower_lobe(scan.predicted) < limit:
        return [unreached(stated, "the probe did not go to both lobes")]
    stated.measured = to_db(lower_lobe(scan.measured))
    stated.predicted = to_db(lower_lobe(scan.predicted))
    verdict = decide(
        stated,
        holds=lower_lobe(scan.measured - scan.doubt(TO_PASS)) >= limit,
        is_broken=lower_lobe(scan.measured + scan.doubt(TO_FAIL)) < limit,
        basis="read on both sides of the null",
    )
    return [verdict]
