"""From the readings of one beam's plan to its measurement."""

import math
from dataclasses import replace
from itertools import accumulate

import numpy as np

from beamctl.calibration.campaigns import ReferenceAntenna, Setting, measured_gains
from beamctl.synthesis import Directions
from beamctl.synthesis._acceptance.agreement import gain_errors, judge_agreement
from beamctl.synthesis._acceptance.cuts import describe_cuts
from beamctl.synthesis._acceptance.levels import within
from beamctl.synthesis._acceptance.noise import Noise, amplitudes
from beamctl.synthesis._acceptance.route import directions_of
from beamctl.synthesis._acceptance.scan import Scan
from beamctl.synthesis._core.numeric import TINY, Floats, from_db, to_db

from ._assessment import Reference, columns_of, judge, result_fields, scan_of
from ._beam_bench import BeamBench
from ._measure_plan import BeamPlan
from ._measurements import BeamMeasurement, Point, Trace

# Two beams' levels differ as the calibration says to within this, if it passed its verification.
_STEERED_DOUBT = from_db(0.5) - 1
_NOISE_SPREAD = 2.5  # Eight readings lie within this many times the noise's RMS of their middle.
_NOTABLE_DRIFT = from_db(0.25) - 1  # To each side: half a decibel in all.
_SEES_THE_TOP = from_db(-1.0)


def measurement_of(
    bench: BeamBench,
    plan: BeamPlan,
    first_row: int,
    name: str | None,
    serial: str | None,
    antenna: ReferenceAntenna | None,
) -> BeamMeasurement:
    """Judge the readings of a plan, which begin at `first_row` of the bench's."""
    expectation = plan.expectation
    ends = list(accumulate(map(len, plan.parts), initial=first_row))
    before, scanned, channels, after, _ = map(range, ends, ends[1:])
    noise = bench.noise(slice(ends[0], ends[-1]))
    assert noise is not None
    reference, drift = _reference(bench, plan, [*before, *after], noise)
    scan = scan_of(bench, expectation, reference, scanned, noise, plan.route)
    losses: tuple[Floats, Floats] | str
    if isinstance(plan.channels, str):
        losses = plan.channels
    else:
        read = amplitudes(bench.values[channels][:, columns_of(bench, expectation)])
        predicted = np.abs(bench.predicted(plan.channels, expectation.frequencies_hz))
        losses = read / np.maximum(reference.amplitude, TINY), predicted / expectation.references
    if (rise := _rise_of_the_top(plan, scan)) is not None:
        reference = reference._replace(amplitude=reference.amplitude * rise)
        scan = scan_of(bench, expectation, reference, scanned, noise, plan.route)

    figures, verdicts = judge(expectation, scan, losses)
    cuts = describe_cuts(expectation, scan, figures)
    for key, gain in _gains(plan, scan, reference, bench.setting, antenna).items():
        setattr(figures, key, gain)
    fields = bench.fields(plan.route.places, expectation.frequencies_hz[:1])[0]
    channel_power = (
        np.abs(fields / expectation.references[0]) ** 2 @ np.abs(expectation.weights) ** 2
    )
    error, mimicked = gain_errors(scan, channel_power)
    agreement = judge_agreement(scan, error, mimicked, bench.config.campaign.limit_db)
    warnings = _warnings(plan, scan, drift)
    if not verdicts:
        verdicts = [agreement]
    elif agreement.verdict == "failed":
        warnings.append(
            f"the pattern is as far from its prediction as gain errors of {to_db(error):.1f} dB "
            "would put it; the calibration may be stale, or the room may echo"
        )
    shared = result_fields(
        bench, expectation.result, scan, figures, verdicts, whole=bench.has_positioner
    )
    if verdicts == [agreement] and plan.route.places == [plan.reference.place]:
        # The beam is its own reference there, so this shows only that a signal arrives.
        shared["confirmed"] = shared["confirmed"] and plan.has_steered_reference
    return BeamMeasurement(
        **shared | {"warnings": shared["warnings"] + warnings, "readings": ends[-1] - ends[0]},
        beam=expectation.beam,
        name=name,
        serial=serial,
        started=bench.folder.header.started,
        points=_points(bench, plan, scan),
        traces=[
            Trace(
                frequency_hz=hz,
                measured_db=_levels_db(scan.measured[:, column]),
                predicted_db=_levels_db(scan.predicted[:, column]),
            )
            for column, hz in enumerate(expectation.frequencies_hz[1:], 1)
        ],
        cuts=cuts,
        error_db=agreement.measured,
    )


def _reference(
    bench: BeamBench, plan: BeamPlan, rows: list[int], noise: Noise
) -> tuple[Reference, float]:
    """Return the 0 dB level from the readings before and after the scan, and its worst drift."""
    columns = columns_of(bench, plan.expectation)
    read = amplitudes(bench.values[rows][:, columns])
    rms = noise.rms[columns]
    mean = np.maximum(read.mean(axis=0), TINY)
    drift = np.maximum(np.abs(read - mean).max(axis=0) - _NOISE_SPREAD * rms, 0) / mean
    steady = 0.0 if noise.steady is None else noise.steady[columns]
    reference = Reference(
        amplitude=mean / plan.reference_level,
        noise=np.hypot(rms / math.sqrt(len(rows)), steady) / mean,
        drift=drift + _STEERED_DOUBT * plan.has_steered_reference,
    )
    return reference, float(drift.max())


def _rise_of_the_top(plan: BeamPlan, scan: Scan) -> Floats | None:
    """Return how much higher a flat or difference beam's top is than where it was predicted, (F,).

    Their levels count from the highest field in the main lobe, wherever that has turned out to be.
    """
    bounds = plan.expectation.bounds
    if not bounds or bounds[0].kind != "reference":
        return None
    inside = within(bounds[0], scan)
    predicted = scan.predicted[inside].max(axis=0, initial=0.0)
    if predicted.min() < _SEES_THE_TOP:
        return None
    return np.asarray(scan.measured[inside].max(axis=0) / predicted)


def _gains(
    plan: BeamPlan,
    scan: Scan,
    reference: Reference,
    setting: Setting,
    antenna: ReferenceAntenna | None,
) -> dict[str, float]:
    """Return the gains by substitution, if the probe read the beam in its own direction."""
    expectation = plan.expectation
    look = Directions.of(expectation.look)
    if antenna is None or plan.has_steered_reference:
        return {}
    if expectation.why_unread(None, scan.probe, look):
        return {}
    places = [plan.reference.place, *plan.route.places]
    # The prediction takes a reading from its place, and from the probe's distance, to the beam's.
    rises = [1.0, *(scan.measured[:, 0] / np.maximum(scan.predicted[:, 0], TINY))]
    away_deg = directions_of(places).angle_to_deg(expectation.look)
    nearest = int(away_deg.argmin())
    if away_deg[nearest] > expectation.model.step_deg / 2:
        return {}
    beam, weights = expectation.beam, expectation.weights
    level = from_db(float(expectation.synthesiser.levels_db(beam, weights, look)[0]))
    setting = replace(setting, frequency_hz=expectation.frequencies_hz[0], reference=antenna)
    amplitude = float(reference.amplitude[0] * rises[nearest] * level)
    return measured_gains(setting, expectation.codes, amplitude)


def _warnings(plan: BeamPlan, scan: Scan, drift: float) -> list[str]:
    warnings = []
    if plan.has_steered_reference:
        warnings.append(
            "the probe did not read the beam itself: levels count from a beam that was steered at "
            "the probe, and from the calibration's ratio of the two"
        )
    if drift > _NOTABLE_DRIFT:
        warnings.append(
            f"the readings that give 0 dB differ by up to {drift:.0%} from their mean, so every "
            "level is in doubt by as much; let the bench warm up, and look for a loose cable"
        )
    if scan.range_error.max() > max(scan.floor.min(), from_db(-60.0)):
        warnings.append(
            f"the probe is near enough to move levels by {to_db(scan.range_error.max()):.0f}"
            " dB against the beam; limits hold in the far field, and the verdicts allow for that"
        )
    return warnings


def _points(bench: BeamBench, plan: BeamPlan, scan: Scan) -> list[Point]:
    lower_db, upper_db = (
        [None if math.isnan(limit_db) else round(limit_db, 3) for limit_db in side.tolist()]
        for side in bench.synthesiser.bounds_db(plan.expectation.beam, scan.directions)
    )
    levels_db = _levels_db(scan.measured[:, 0]), _levels_db(scan.predicted[:, 0])
    return [
        Point(
            az_deg=az_deg,
            el_deg=el_deg,
            measured_db=measured_db,
            predicted_db=predicted_db,
            lower_db=lower,
            upper_db=upper,
        )
        for (az_deg, el_deg), measured_db, predicted_db, lower, upper in zip(
            plan.route.places, *levels_db, lower_db, upper_db, strict=True
        )
    ]


def _levels_db(levels: Floats) -> list[float]:
    return [round(to_db(level), 3) + 0.0 for level in levels.tolist()]
