"""A measured beam's figures and verdicts in words, for the terminal and the report alike."""

from collections import Counter
from typing import TYPE_CHECKING

import msgspec

from beamctl.synthesis import Span

if TYPE_CHECKING:
    from beamctl.controller.campaign import (
        BeamMeasurement,
        LimitVerdict,
        MeasuredResult,
        TableMeasurement,
    )

_NO_FIGURE = "-"


def summary(result: "MeasuredResult") -> str:
    """Return the verdict on a beam, as one sentence."""
    counts: Counter[str] = Counter(each.verdict for each in result.limits)
    if result.confirmed:
        return "Passed: every limit holds in the readings."
    kinds = ("failed", "not confirmed", "passed")
    tally = ", ".join(
        f"{counts[kind]} {'limit' if counts[kind] == 1 else 'limits'} {kind}"
        for kind in kinds
        if counts[kind]
    )
    if result.passed and not tally:
        return "There is no stated limit to pass."
    if result.passed:
        return f"Passed only as far as the readings reach: {tally}."
    return f"{'Failed' if counts['failed'] else 'Not confirmed'}: {tally or 'no limit was read'}."


def table_summary(whole: "TableMeasurement") -> str:
    """Return the verdict on a table, as one sentence."""
    counts = Counter(map(_outcome, whole.entries))
    counts["not measured"] = len(whole.skipped)
    tally = ", ".join(f"{count} {kind}" for kind, count in sorted(counts.items()) if count)
    if whole.confirmed:
        return f"Passed: every limit of all {len(whole.entries)} entries holds in the readings."
    if whole.passed:
        return f"Passed only as far as the readings reach. Entries: {tally}."
    return f"{'Failed' if counts['failed'] else 'Not confirmed'}. Entries: {tally}."


def entry_cells(entry: "BeamMeasurement") -> dict[str, str | None]:
    """Return an entry's name, its chief measured figures or None, and its verdict."""
    measured = entry.measured
    nulls_db = [level_db for level_db in measured.null_db or () if level_db is not None]
    sidelobe_db = (
        measured.peak_sidelobe_db if measured.sidelobe_db is None else measured.sidelobe_db
    )
    figures = {
        "level_db": entry.points[0].measured_db if len(entry.points) == 1 else None,
        "pointing_error_deg": measured.pointing_error_deg,
        "sidelobe_db": sidelobe_db,
        "worst null_db": max(nulls_db, default=None),
        "system_gain_db": measured.system_gain_db,
        "realised_gain_dbi": measured.realised_gain_dbi,
    }
    cells = {key: None if value is None else figure_text(value) for key, value in figures.items()}
    return {"entry": entry.name, **cells, "verdict": _outcome(entry)}


def _outcome(result: "MeasuredResult") -> str:
    if result.passed:
        return "passed" if result.confirmed else "passed in part"
    return "failed" if any(each.verdict == "failed" for each in result.limits) else "not confirmed"


def limit_cells(limit: "LimitVerdict") -> tuple[str, ...]:
    """Return a limit's name, its asked, measured and predicted values, and its verdict."""
    unit = " dB" if limit.unit == "dB" else "°"
    values = (figure_text(value, unit) for value in (limit.measured, limit.predicted))
    return limit.name, f"{limit.limit:g}{unit}", *values, limit.verdict


def figure_rows(result: "MeasuredResult") -> list[tuple[str, str, str]]:
    """Return the name of each figure that was measured, its value, and the predicted one."""
    rows: list[tuple[str, object, object]] = []
    for name, measured in msgspec.structs.asdict(result.measured).items():
        predicted = getattr(result.achieved, name)
        if measured is None or name == "peak":
            continue
        if name == "peak_as_asked":
            for key, value in msgspec.to_builtins(measured).items():
                rows.append((f"peak, {key}", value, getattr(predicted, key, None)))
        elif name == "peak_sidelobe_db":
            # Only the cuts were read, and the prediction's highest lobe may lie off them.
            rows.append((f"{name}, on the cuts", measured, None))
            rows.append((f"{name}, anywhere", None, predicted))
        elif isinstance(measured, list):
            pairs = enumerate(zip(measured, predicted, strict=False))
            rows += [(f"{name}[{index}]", *pair) for index, pair in pairs]
        else:
            rows.append((name, measured, predicted))
    return [(name, figure_text(ours), figure_text(theirs)) for name, ours, theirs in rows]


def cut_figure_rows(measurement: "BeamMeasurement") -> list[tuple[str, str, str]]:
    """Return the same for the figures along each cut."""
    return [
        (
            f"{cut.along.removesuffix('_deg')} cut, {name}",
            figure_text(value),
            figure_text(getattr(cut.predicted, name)),
        )
        for cut in measurement.cuts
        for name, value in msgspec.structs.asdict(cut.measured).items()
        if value is not None
    ]


def figure_text(value: object, unit: str = "") -> str:
    """Return a figure to two decimals, or a dash if there is none."""
    if isinstance(value, Span):
        ends_db = [end for end in (value.lowest_db, value.highest_db) if end is not None]
        return " to ".join(map(figure_text, ends_db)) or _NO_FIGURE
    if isinstance(value, float):
        return f"{value:z.2f}{unit}"
    return _NO_FIGURE if value is None else str(value)
