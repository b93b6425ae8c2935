"""What the commands print, and the statuses with which they exit."""

from collections.abc import Iterable, Mapping, Sequence

import msgspec
import typer

from beamctl.controller._workflows.result_text import (
    beside_cross_polar,
    beside_null,
    describe_spans,
    describe_trim,
)
from beamctl.synthesis import Result

FAILED, BAD_INPUT, NOT_MET = 1, 2, 3


def complain(message: str) -> None:
    """Print one line on standard error."""
    typer.echo(f"beamctl: {_printable(message)}", err=True)


def print_json(value: object) -> None:
    """Print one line of JSON."""
    typer.echo(msgspec.json.encode(value))


def print_rows(rows: Iterable[tuple[str, object]]) -> None:
    """Print names and values in two columns."""
    for name, value in rows:
        typer.echo(_printable(f"{name:<20} {_text(value)}"))


def print_table(rows: Sequence[Mapping[str, object]]) -> None:
    """Print rows under their keys, leaving out the columns that are None throughout."""
    keys = [key for key in rows[0] if any(row[key] is not None for row in rows)]
    lines = [keys, *([_printable(_text(row[key])) for key in keys] for row in rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    for name, *cells in lines:
        typer.echo("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]))


def report(result: Result, as_json: bool) -> None:
    """Print a result, and exit with `NOT_MET` if it misses a limit."""
    if as_json:
        print_json(result)
    else:
        print_rows(
            [
                ("method", result.method),
                *([("mode", result.mode)] if result.mode else []),
                ("calibration", result.calibration),
                ("frequency_hz", f"{result.frequency_hz:.12g}"),
                ("met", "yes" if result.met else "no"),
                *([("trimmed", describe_trim(result.trimmed))] if result.trimmed else []),
                *_figure_rows(result),
                *describe_spans(result.achieved),
                ("phase_codes", result.phase_codes),
                ("attenuator_codes", result.attenuator_codes),
            ]
        )
    for warning in result.warnings:
        complain(f"warning: {warning}")
    if not result.met:
        complain(f"the beam is not met: {'; '.join(result.unmet)}")
        raise typer.Exit(NOT_MET)


def _figure_rows(result: Result) -> Iterable[tuple[str, object]]:
    """Yield each figure, with what to expect of the real array: for a null, or if it differs."""
    achieved = result.achieved
    for name, value in msgspec.structs.asdict(achieved).items():
        if value is None or name in ("regions", "beams", "peak_as_asked"):
            continue
        text = _text(value)
        expected = getattr(result.expected, name, None)
        if name == "peak" and achieved.peak_as_asked not in (None, value):
            text = f"{achieved.peak_as_asked}, which is {value}"
        elif name == "cross_polar_db":
            text = f"{text}  {beside_cross_polar(result, decimals=2)}".rstrip()
        elif expected is not None and name in ("null_db", "difference_null_db"):
            text += f"  {beside_null(result, _text(expected))}"
        elif expected is not None and _text(expected) != text:
            text += f"  (expect {_text(expected)})"
        yield name, text
    if result.worst_active_reflection_db is not None:
        yield "active reflection", f"{result.worst_active_reflection_db:.2f} dB at the worst port"
    if result.bound is not None:
        for name, value in msgspec.structs.asdict(result.bound).items():
            if value is not None:
                yield f"bound.{name}", value


def _text(value: object) -> str:
    if isinstance(value, list):
        return " ".join(map(_text, value))
    if isinstance(value, float):
        return f"{value:.2f}"
    return "none" if value is None else str(value)


def _printable(text: str) -> str:
    """Escape control characters: a file or a device must not be able to drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
