"""A result in words, for the terminal, the plots and Jupyter alike."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from ._core.display import cell_text

if TYPE_CHECKING:
    from ._beam.result import Achieved, Result, Trimmed
    from ._core.directions import Direction

# Said where the expected nulls are the nominal ones, which no real array reaches.
IF_EXACT = "only if the array is exactly as calibrated"
_SAME_DB = 0.05
_MOST_DOUBTS = 6  # Of each kind; more would push a table's figures out of sight.
_CROSS_POLAR_NULL_DB = -40.0  # Few real antennas are purer, so a lower level is read as a null.


def null_levels_db(figures: Achieved | None) -> list[float]:
    """Return the level in each null, and then in a difference beam's own."""
    if figures is None:
        return []
    own_db = [] if figures.difference_null_db is None else [figures.difference_null_db]
    return [*(figures.null_db or []), *own_db]


def takes_calibration_as_exact(result: Result) -> bool:
    """Return whether a result has nulls, and no known uncertainty fills any of them."""
    pairs = list(
        zip(null_levels_db(result.achieved), null_levels_db(result.expected), strict=False)
    )
    if result.trimmed is not None:
        return False
    return bool(pairs) and all(expected - nominal < _SAME_DB for nominal, expected in pairs)


def beside_null(result: Result, expected: str) -> str:
    """Return what to write after a nominal null, given the expected level as text."""
    if takes_calibration_as_exact(result):
        return f"(expect {expected}, {IF_EXACT})"
    return f"(expect {expected})"


def describe_trim(trimmed: Trimmed) -> str:
    """Return when a beam was trimmed, and the nulls that were then measured."""
    levels_db = {f"nulls[{index}]": level for index, level in enumerate(trimmed.null_db or ())}
    levels_db["the difference null"] = trimmed.difference_null_db
    read = [f"{name} {level:.1f} dB" for name, level in levels_db.items() if level is not None]
    time = str(np.datetime64(int(trimmed.time_unix_s // 60), "m")).replace("T", " ")
    return f"{time} UTC, and measured then: {', '.join(read)}"


def beside_cross_polar(result: Result, decimals: int) -> str:
    """Return what to write after the nominal cross-polar level; nothing if it can be believed."""
    nominal_db = result.achieved.cross_polar_db
    expected_db = (result.expected or result.achieved).cross_polar_db
    if nominal_db is None or expected_db is None:
        return ""
    if expected_db - nominal_db >= _SAME_DB:
        return f"(expect {expected_db:.{decimals}f})"
    return f"({IF_EXACT})" if nominal_db < _CROSS_POLAR_NULL_DB else ""


def describe_spans(achieved: Achieved) -> Iterator[tuple[str, str]]:
    """Yield the name of each further beam and region, and the levels there."""
    for key, spans in (("beams", achieved.beams), ("regions", achieved.regions)):
        for index, span in enumerate(spans or ()):
            ends = (("at least", span.lowest_db), ("at most", span.highest_db))
            levels = {word: f"{db:.2f}" for word, db in ends if db is not None}
            if len(levels) == 1:
                text = " ".join(*levels.items())
            else:
                text = " to ".join(dict.fromkeys(levels.values()))
            yield f"{key}[{index}]", f"{text} dB"


def result_rows(result: Result) -> Iterator[tuple[str, object]]:
    """Yield a result's names and values: what it is for, its figures and its codes."""
    yield "method", result.method
    if result.mode:
        yield "mode", result.mode
    if result.calibration:
        yield "calibration", result.calibration
    yield "frequency_hz", f"{result.frequency_hz:.12g}"
    yield "met", "yes" if result.met else "no"
    if result.trimmed:
        yield "trimmed", describe_trim(result.trimmed)
    yield from _figure_rows(result)
    yield from describe_spans(result.achieved)
    yield "phase_codes", result.phase_codes
    yield "attenuator_codes", result.attenuator_codes


def doubt_rows(result: Result) -> list[tuple[str, object]]:
    """Return a row for each of the first limits that are not met, and for the first warnings."""
    rows: list[tuple[str, object]] = []
    for name, lines in (("not met", result.unmet), ("warning", result.warnings)):
        rows += [(name, line) for line in lines[:_MOST_DOUBTS]]
        if len(lines) > _MOST_DOUBTS:
            rows.append((name, f"… and {len(lines) - _MOST_DOUBTS} more"))
    return rows


def _peak_text(peak: Direction, as_asked: Direction | None) -> str:
    """Return the peak to a hundredth of a degree, first in the beam's own coordinates."""
    forms = [peak] if as_asked is None or as_asked == peak else [as_asked, peak]
    return ", which is ".join(str(form.like(form, decimals=2)) for form in forms)


def _figure_rows(result: Result) -> Iterator[tuple[str, object]]:
    """Yield each figure, with what to expect of the real array: for a null, or if it differs."""
    achieved = result.achieved
    for name, value in msgspec.structs.asdict(achieved).items():
        if value is None or name in ("regions", "beams", "peak_as_asked"):
            continue
        text = cell_text(value)
        expected = getattr(result.expected, name, None)
        if name == "peak":
            text = _peak_text(value, achieved.peak_as_asked)
        elif name == "cross_polar_db":
            text = f"{text}  {beside_cross_polar(result, decimals=2)}".rstrip()
        elif expected is not None and name in ("null_db", "difference_null_db"):
            text += f"  {beside_null(result, cell_text(expected))}"
        elif expected is not None and cell_text(expected) != text:
            text += f"  (expect {cell_text(expected)})"
        yield name, text
    if result.worst_active_reflection_db is not None:
        yield "active reflection", f"{result.worst_active_reflection_db:.2f} dB at the worst port"
    if result.bound is not None:
        for name, value in msgspec.structs.asdict(result.bound).items():
            if value is not None:
                yield f"bound.{name}", value
