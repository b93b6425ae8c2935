"""What a trim's readings let it say of the beam that it leaves live."""

import dataclasses
import math
import time

import numpy as np
from msgspec.structs import replace

from beamctl.drivers import Codes
from beamctl.synthesis import Beam, Result, Trimmed
from beamctl.synthesis._acceptance.expectation import Expectation
from beamctl.synthesis._acceptance.scan import Scan
from beamctl.synthesis._acceptance.verdict import LimitVerdict, MeasuredFigures, unreached
from beamctl.synthesis._core.numeric import to_db
from beamctl.synthesis._trim.plan import TrimPlan
from beamctl.synthesis._trim.run import Ending, Outcome
from beamctl.synthesis._trim.targets import Target, without_limits

from ._assessment import MeasuredResult, Reference, judge, result_fields, scan_of
from ._beam_bench import BeamBench

_MOST_BEAM_CHANGE_DB = 0.5
# Channels that are wrong by −24 dB RMS pass this share of their RMS field in a null once in 500.
_MOST_USUAL_ERROR = 0.16


class TrimResult(MeasuredResult, kw_only=True):
    """A trimmed beam's result. `measured` is from readings that had no part in choosing its codes.

    Attributes
    ----------
    beam
        What was asked for.
    before
        `measured`, as it was with the beam's own codes.
    ended
        `limits`: each trimmed null holds with room for the noise. `floor`: the others are down in
        the noise. `budget`: the readings ran out. `moves`: no codes that keep the other limits
        promise more.
    beam_was_read
        Whether the probe read the beam. If not, the level that counts as 0 dB comes from known
        changes in the null, and from the calibration's patterns.
    beam_uncertainty_db
        The standard deviation of that level, and so of every measured one.
    beam_change_db
        What the trim added to the beam's field: as read, if the beam was read both before and
        after, and otherwise by the calibration. It includes any drift that the last reading shows.
    table, entry
        Where the result was saved, if it was.
    """

    beam: Beam
    before: MeasuredFigures
    ended: Ending
    beam_was_read: bool
    beam_uncertainty_db: float
    beam_change_db: float
    table: str | None = None
    entry: str | None = None

    def _own_rows(self) -> list[tuple[str, object]]:
        before = {
            "null_db before": self.before.null_db,
            "difference before": self.before.difference_null_db,
        }
        rows: list[tuple[str, object]] = [row for row in before.items() if row[1] is not None]
        return [*rows, ("beam_change_db", self.beam_change_db)]


def trim_result(
    bench: BeamBench,
    beam: Beam,
    first: Result,
    plan: TrimPlan,
    outcome: Outcome,
    left_out: list[str],
) -> tuple[TrimResult, Result]:
    """Return a trim's result, and the plain one that a table keeps.

    Parameters
    ----------
    bench, beam, first
        The readings, the beam, and the design that the trim started from.
    plan, outcome
        What was trimmed, and how that ended.
    left_out
        A sentence for each null that was not trimmed.
    """
    synthesiser = bench.synthesiser
    targets = plan.targets
    codes = Codes(outcome.phase_codes, outcome.attenuator_codes)
    # The calibration judges the other limits. It cannot judge these nulls: their field was moved
    # away from its zero by just as much as it is wrong.
    last = synthesiser._report_on(without_limits(beam, targets), codes, full=True, warns=True)
    last = replace(last, method=first.method, ideal_weights=first.ideal_weights)
    synthesiser._in_mode(last)

    def assess(
        result: Result, rows: list[int], amplitude: float
    ) -> tuple[Scan, MeasuredFigures, list[LimitVerdict]]:
        expectation = Expectation(synthesiser, beam, result)
        noise = math.sqrt(2) * outcome.beam_spread
        reference = Reference(np.array([amplitude]), np.array([noise]), np.zeros(1))
        scan = scan_of(bench, expectation, reference, rows, bench.noise(all_quiet=True))
        _, verdicts = judge(expectation, scan)
        # A level that reads below its own noise has only been lucky, so that noise is given for it.
        shown = dataclasses.replace(scan, measured=np.maximum(scan.measured, scan.noise))
        figures, of_shown = judge(expectation, shown)
        for verdict, other in zip(verdicts, of_shown, strict=True):
            verdict.measured = other.measured
        return scan, *_of_targets(targets, figures, verdicts)

    _, before, _ = assess(first, outcome.before, outcome.beam_before)
    scan, measured, verdicts = assess(last, outcome.after, outcome.beam_after)
    unmet = [
        f"{each.name}: asked {each.limit:g} dB, measured {each.measured:.2f} dB"
        for each in verdicts
        if each.measured is not None and each.measured > each.limit
    ]
    change_db = to_db(outcome.beam_after / outcome.beam_before)
    last.unmet = [*last.unmet, *unmet]
    last.met = not last.unmet
    last.warnings = [*last.warnings, *left_out, *_warnings(plan, outcome, change_db)]
    if bench.config.campaign.gate_s is None:
        last.warnings += _echo_warnings(plan, before)
    _expect(last, targets, measured)
    fields = result_fields(bench, last, scan, measured, verdicts, whole=False)
    # Nulls that are only to be as deep as possible leave no limit for the readings to pass.
    fields["passed"] |= not any(each.reached for each in verdicts)
    last.trimmed = fields["trimmed"] = Trimmed(
        time_unix_s=time.time(),
        null_db=measured.null_db,
        difference_null_db=measured.difference_null_db,
        floor_db=fields["floor_db"],
        passed=fields["passed"],
    )
    ended = outcome.ending
    if ended == "limits" and not fields["passed"]:  # The verdict also doubts a gate, and the range.
        ended = "floor"
    result = TrimResult(
        **fields,
        beam=beam,
        before=before,
        ended=ended,
        beam_was_read=plan.reads_beam,
        beam_uncertainty_db=to_db(1 + outcome.beam_spread),
        beam_change_db=change_db,
    )
    return result, replace(last, weights=None, ideal_weights=None, active_reflection=None)


def _of_targets(
    targets: list[Target], figures: MeasuredFigures, verdicts: list[LimitVerdict]
) -> tuple[MeasuredFigures, list[LimitVerdict]]:
    """Keep what is said of the trimmed nulls. A reading in a null is no measure of a sidelobe."""
    indices = {target.index for target in targets}
    names = {target.name for target in targets}
    null_db = [
        level_db if index in indices else None
        for index, level_db in enumerate(figures.null_db or ())
    ]
    kept = MeasuredFigures(
        null_db=null_db or None,
        difference_null_db=figures.difference_null_db if None in indices else None,
    )
    reason = "a trim reads only its nulls, and keeps this by the calibration"
    return kept, [
        each
        if each.name in names
        else unreached(replace(each, verdict="not confirmed", measured=None), reason)
        for each in verdicts
    ]


def _expect(result: Result, targets: list[Target], measured: MeasuredFigures) -> None:
    """Put the measured nulls in `expected`, in place of those that the calibration expects."""
    assert result.expected is not None
    for target in targets:
        if target.index is None:
            result.expected.difference_null_db = _level_db(measured, target)
        elif result.expected.null_db is not None:
            result.expected.null_db[target.index] = _level_db(measured, target)


def _echo_warnings(plan: TrimPlan, before: MeasuredFigures) -> list[str]:
    """Say that an ungated trim holds for its site, and name any null that began like an echo."""
    fields = plan.rows * plan.movable.whole_weights(plan.movable.start)
    explained = np.abs(fields.sum(axis=1)) + _MOST_USUAL_ERROR * np.linalg.norm(fields, axis=1)
    suspects = [
        f"{target.name} began at {level_db:.0f} dB, well above what a good calibration leaves; if "
        "that was an echo or leakage, the trim holds only at this probe, and has filled the null "
        "elsewhere"
        for target, most in zip(plan.targets, explained, strict=True)
        if (level_db := _level_db(before, target)) > to_db(most)
    ]
    return suspects or [
        "with no gate_s, any echo at the probe is cancelled too, so the trim holds for this site"
    ]


def _level_db(figures: MeasuredFigures, target: Target) -> float:
    """Return the level that was measured in a trimmed null."""
    level_db = figures.difference_null_db
    if target.index is not None and figures.null_db is not None:
        level_db = figures.null_db[target.index]
    assert level_db is not None
    return level_db


def _warnings(plan: TrimPlan, outcome: Outcome, change_db: float) -> list[str]:
    warnings = []
    if not plan.reads_beam:
        warnings.append(
            "the probe did not read the beam; its level is inferred, to "
            f"±{to_db(1 + outcome.beam_spread):.1f} dB, from known changes in the null and from "
            "the calibration's patterns"
        )
    if outcome.before == outcome.after and outcome.ending in ("budget", "moves"):
        warnings.append("no codes proved better than the beam's own, which are kept")
    elif outcome.ending == "moves":
        warnings.append("no further codes were found that promise more and keep the other limits")
    if abs(change_db) > _MOST_BEAM_CHANGE_DB:
        warnings.append(
            f"the signal changed by {change_db:+.1f} dB during the trim, which is more than its "
            "codes explain; the array or the receiver may be drifting"
        )
    return warnings
