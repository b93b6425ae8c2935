"""A measured beam's figures and verdicts in words, for the terminal and the report alike."""

from collections import Counter
from typing import TYPE_CHECKING

import msgspec

from beamctl.synthesis import Span

if TYPE_CHECKING:
    from beamctl.controller.campaign import LimitVerdict, MeasuredResult

_NO_FIGURE = "-"


def summary(result: "MeasuredResult") -> str:
    """Return the verdict on a beam, as one sentence."""
    counts: Counter[str] = Counter(each.verdict for each in result.limits)
    if result.confirmed:
        return "Passed: every limit holds in the readings."
    kinds = ("failed", "not confirmed", "passed")
    tally = ", ".join(f"{counts[kind]} {kind}" for kind in kinds if counts[kind])
    if result.passed:
        return f"Passed only as far as the readings reach: {tally}."
    return f"{'Failed' if counts['failed'] else 'Not confirmed'}: {tally or 'no limit was read'}."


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
            rows.append(("peak", *(each and each.like(each, 2) for each in (measured, predicted))))
        elif isinstance(measured, list):
            pairs = enumerate(zip(measured, predicted, strict=False))
            rows += [(f"{name}[{index}]", *pair) for index, pair in pairs]
        else:
            rows.append((name, measured, predicted))
    return [(name, figure_text(ours), figure_text(theirs)) for name, ours, theirs in rows]


def figure_text(value: object, unit: str = "") -> str:
    """Return a figure to two decimals, or a dash if there is none."""
    if isinstance(value, Span):
        ends_db = [end for end in (value.lowest_db, value.highest_db) if end is not None]
        return " to ".join(map(figure_text, ends_db)) or _NO_FIGURE
    if isinstance(value, float):
        return f"{value:z.2f}{unit}"
    return _NO_FIGURE if value is None else str(value)
