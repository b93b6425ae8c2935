"""Where a measured beam points, how wide it is, and how high its lobes are, from its cuts."""

import math

import msgspec
import numpy as np

from beamctl.synthesis._core.directions import Direction, Directions
from beamctl.synthesis._core.numeric import Floats, from_db, to_db

from .expectation import Expectation
from .noise import TO_FAIL, TO_PASS, coverage
from .route import Cut
from .scan import Scan
from .verdict import LimitVerdict, MeasuredFigures, decide, unreached

_HALF_POWER = math.sqrt(0.5)
_AS_HIGH = from_db(-0.5)  # Of lobes as high as this against the highest, the nearest is the beam.
_MISSES_THE_BEAM = from_db(-10.0)  # A cut whose prediction stays below this has no main lobe.
_QUARTIC_POINTS = 7  # With this many above half power, a quartic follows the lobe's lean too.
_FINE_STEPS = 4000  # Across a lobe, in which to look for its top and its half-power points.
_NOISE_TRIALS = 16
# A cut stands for a principal plane if it runs within 25° of it, and the calibration gives both
# the same width to within 3 %.
_LEAST_ALIGNMENT = math.cos(math.radians(25))
_SAME_WIDTH = 0.03


class CutFigures(msgspec.Struct, kw_only=True):
    """A beam's figures along one cut; each is None where the cut does not show it.

    Attributes
    ----------
    peak_deg
        The angle along the cut at which the beam is highest.
    beamwidth_deg
        The angle between its half-power directions.
    sidelobe_db
        The highest reading past the main lobe's first minima, against the beam.
    """

    peak_deg: float | None = None
    beamwidth_deg: float | None = None
    sidelobe_db: float | None = None


class MeasuredCut(msgspec.Struct, kw_only=True):
    """One cut through a beam, at its main frequency.

    Attributes
    ----------
    title, along
        What the cut is, and the coordinate that changes along it.
    points, angles_deg
        The indices of its readings in the measurement's `points`, and that coordinate for each.
    measured, predicted
        The figures of the readings, and those found in the same way from the calibration.
    """

    title: str
    along: str
    points: list[int]
    angles_deg: list[float]
    measured: CutFigures
    predicted: CutFigures


def describe_cuts(
    expectation: Expectation, scan: Scan, figures: MeasuredFigures
) -> list[MeasuredCut]:
    """Return each cut's figures, and add the peak, the widths and the highest lobe to `figures`."""
    beam = expectation.beam
    shown = _through_the_beam(scan)
    cuts = []
    for cut in scan.route.cuts:
        measured, predicted = CutFigures(), CutFigures()
        if any(cut is each for each in shown):
            measured = _figures(expectation, scan, cut, scan.measured[:, 0])
            predicted = _figures(expectation, scan, cut, scan.predicted[:, 0])
            _name_width(expectation, scan, cut, measured, predicted, figures)
        cuts.append(
            MeasuredCut(
                title=cut.title,
                along=cut.along,
                points=cut.indices,
                angles_deg=cut.angles_deg.tolist(),
                measured=measured,
                predicted=predicted,
            )
        )
    if (peak := _peak(expectation, scan, scan.measured[:, 0])) is not None:
        figures.peak = Directions.of(peak).direction(0)
        figures.peak_as_asked = peak.like(beam.direction, decimals=3)
        if not beam.has_shaped_main_lobe:
            figures.pointing_error_deg = peak.angle_to_deg(beam.direction)
    lobes_db = [cut.measured.sidelobe_db for cut in cuts if cut.measured.sidelobe_db is not None]
    figures.peak_sidelobe_db = max(lobes_db, default=None)
    return cuts


def judge_pointing(expectation: Expectation, scan: Scan) -> list[LimitVerdict]:
    """Return the verdict on `max_pointing_error_deg`, at the worst of the beam's frequencies.

    In doubt are the noise, which is tried by adding as much again; the positioner's tolerance; and
    the error that these cuts make of the predicted beam, whose true peak is known.
    """
    beam = expectation.beam
    limit_deg = beam.max_pointing_error_deg
    if limit_deg is None:
        return []
    predicted_deg = expectation.result.achieved.pointing_error_deg
    stated = LimitVerdict(
        name="max_pointing_error_deg", limit=limit_deg, predicted=predicted_deg, unit="deg"
    )

    def error_deg(levels: Floats) -> float:
        peaks = [_peak(expectation, scan, column) for column in levels.T]
        errors = [math.nan if peak is None else peak.angle_to_deg(beam.direction) for peak in peaks]
        return float(np.max(errors))

    measured_deg = error_deg(scan.measured)
    if math.isnan(measured_deg):
        return [unreached(stated, "no cut crosses the top of the beam finely enough")]
    stated.measured = measured_deg
    draws = np.random.default_rng(0).normal(size=(_NOISE_TRIALS, *scan.noise.shape))
    trials_deg = [error_deg(np.abs(scan.measured + draw * scan.noise)) for draw in draws]
    noise_deg = math.sqrt(np.mean(np.square(np.subtract(trials_deg, measured_deg))))
    bias_deg = abs(error_deg(scan.predicted) - (predicted_deg or 0.0))
    is_whole = len(_through_the_beam(scan)) == (1 if expectation.model.domain.is_cut else 2)
    doubt_deg = scan.pointing_tolerance_deg + bias_deg
    degrees = max(scan.degrees, 1)
    obstacle = expectation.why_unread(None, scan.probe, Directions.of(beam.direction))
    verdict = decide(
        stated,
        holds=measured_deg + doubt_deg + coverage(degrees, TO_PASS) * noise_deg <= limit_deg,
        is_broken=measured_deg - doubt_deg - coverage(degrees, TO_FAIL) * noise_deg > limit_deg,
        basis=f"from the cuts; the positioner stops within {scan.pointing_tolerance_deg:g}°",
        obstacle=obstacle if is_whole else "only one cut crosses the beam",
    )
    return [verdict]


def _through_the_beam(scan: Scan) -> list[Cut]:
    return [
        cut for cut in scan.route.cuts if scan.predicted[cut.indices, 0].max() > _MISSES_THE_BEAM
    ]


def _peak(expectation: Expectation, scan: Scan, levels: Floats) -> Direction | None:
    """Return the peak of `levels`, (P,). Each of two cuts gives its own coordinate of it."""
    cuts = _through_the_beam(scan)
    tops = [_top(expectation, scan, cut, levels) for cut in cuts]
    angles_deg = [
        _summit_deg(cut.angles_deg, levels[cut.indices], top)
        for cut, top in zip(cuts, tops, strict=True)
    ]
    found = {c.along: a for c, a in zip(cuts, angles_deg, strict=True) if a is not None}
    if not found or len(found) < len(cuts):
        return None
    domain = expectation.model.domain
    if cuts[0].along in ("theta_deg", "phi_deg"):
        return domain.on_cut(np.array([found[cuts[0].along]])).direction(0)
    heights = [levels[cut.indices[top]] for cut, top in zip(cuts, tops, strict=True)]
    best = int(np.argmax(heights))
    az_deg, el_deg = scan.route.places[cuts[best].indices[tops[best]]]
    if min(heights) < _HALF_POWER * max(heights):  # The other cut has missed this lobe.
        found = {cuts[best].along: found[cuts[best].along]}
    return Direction(az_deg=found.get("az_deg", az_deg), el_deg=found.get("el_deg", el_deg))


def _top(expectation: Expectation, scan: Scan, cut: Cut, levels: Floats) -> int:
    """Return the index along a cut of its highest reading; of equal lobes, the nearest's."""
    along = levels[cut.indices]
    away_deg = scan.directions[cut.indices].angle_to_deg(expectation.top)
    nearest = int(np.where(along >= _AS_HIGH * along.max(), away_deg, np.inf).argmin())
    first, last = _above(along, nearest, _HALF_POWER * along[nearest])
    return first + int(along[first : last + 1].argmax())


def _above(levels: Floats, top: int, least: float) -> tuple[int, int]:
    """Return the first and last index of the run about `top` that is at `least` or above."""
    below = np.flatnonzero(levels < least)
    first = int(below[below < top].max(initial=-1)) + 1
    last = int(below[below > top].min(initial=len(levels))) - 1
    return first, last


def _summit_deg(angles_deg: Floats, levels: Floats, top: int) -> float | None:
    """Return the top of a polynomial in dB through the readings above half power.

    None if the cut ends before the lobe falls, or steps over it with a single reading.
    """
    first, last = _above(levels, top, _HALF_POWER * levels[top])
    if top in (0, len(levels) - 1) or first == last:
        return None
    lobe = slice(min(first, top - 1), max(last, top + 1) + 1)
    degree = 4 if last - first + 1 >= _QUARTIC_POINTS else 2
    logarithms = np.log(np.maximum(levels[lobe], levels[top] / 100))
    fit = np.polynomial.Polynomial.fit(angles_deg[lobe], logarithms, degree)
    fine_deg = np.linspace(angles_deg[lobe][0], angles_deg[lobe][-1], _FINE_STEPS)
    return float(fine_deg[fit(fine_deg).argmax()])


def _figures(expectation: Expectation, scan: Scan, cut: Cut, all_levels: Floats) -> CutFigures:
    levels = all_levels[cut.indices]
    top = _top(expectation, scan, cut, all_levels)
    figures = CutFigures(peak_deg=_summit_deg(cut.angles_deg, levels, top))
    first, last = _above(levels, top, _HALF_POWER * levels[top])
    if figures.peak_deg is not None and first > 0 and last < len(levels) - 1:
        chord = np.linalg.norm(np.diff(scan.directions[cut.indices[top : top + 2]].vectors, axis=0))
        # Away from the equator, a degree of azimuth is a smaller angle.
        scale = math.degrees(2 * math.asin(chord / 2)) / abs(np.diff(cut.angles_deg)[top])
        lobe = slice(first - 1, last + 2)
        figures.beamwidth_deg = float(scale * _half_power_deg(cut.angles_deg[lobe], levels[lobe]))
    if not expectation.beam.has_shaped_main_lobe:
        while first > 0 and levels[first - 1] < levels[first]:
            first -= 1
        while last < len(levels) - 1 and levels[last + 1] < levels[last]:
            last += 1
        rest = np.concatenate([levels[:first], levels[last + 1 :]])
        figures.sidelobe_db = to_db(float(rest.max())) if len(rest) else None
    return figures


def _half_power_deg(angles_deg: Floats, levels: Floats) -> float:
    """Return the half-power width of a lobe, whose first and last readings are below that."""
    from scipy.interpolate import CubicSpline

    order = np.argsort(angles_deg)
    fine_deg = np.linspace(angles_deg.min(), angles_deg.max(), _FINE_STEPS)
    fine = CubicSpline(angles_deg[order], levels[order])(fine_deg)
    return float(np.ptp(fine_deg[fine >= _HALF_POWER * fine.max()]))


def _name_width(
    expectation: Expectation,
    scan: Scan,
    cut: Cut,
    measured: CutFigures,
    predicted: CutFigures,
    figures: MeasuredFigures,
) -> None:
    """Give a cut's width as that along θ or φ, if the cut runs that way."""
    if measured.beamwidth_deg is None or predicted.beamwidth_deg is None:
        return
    top = _top(expectation, scan, cut, scan.predicted[:, 0])
    [along] = np.diff(scan.directions[[cut.indices[top - 1], cut.indices[top + 1]]].vectors, axis=0)
    alignments = np.abs(Directions.of(expectation.top).tangents[0] @ along) / np.linalg.norm(along)
    key = ("beamwidth_theta_deg", "beamwidth_phi_deg")[int(alignments.argmax())]
    in_plane_deg = getattr(expectation.result.achieved, key)
    if in_plane_deg is None or alignments.max() < _LEAST_ALIGNMENT:
        return
    if abs(predicted.beamwidth_deg / in_plane_deg - 1) <= _SAME_WIDTH:
        setattr(figures, key, measured.beamwidth_deg)
