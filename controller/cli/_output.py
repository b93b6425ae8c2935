"""What the commands print, and the statuses with which they exit."""

from collections.abc import Iterable

import msgspec
import typer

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


def report(result: Result, as_json: bool) -> None:
    """Print a result, and exit with `NOT_MET` if it misses a limit."""
    if as_json:
        print_json(result)
    else:
        figures = msgspec.structs.asdict(result.achieved)
        print_rows(
            [
                ("method", result.method),
                ("calibration", result.calibration),
                ("frequency_hz", f"{result.frequency_hz:.12g}"),
                ("met", "yes" if result.met else "no"),
                *((name, value) for name, value in figures.items() if value is not None),
                ("phase_codes", result.phase_codes),
                ("attenuator_codes", result.attenuator_codes),
            ]
        )
    for warning in result.warnings:
        complain(f"warning: {warning}")
    if not result.met:
        complain(f"the beam is not met: {'; '.join(result.unmet)}")
        raise typer.Exit(NOT_MET)


def _text(value: object) -> str:
    if isinstance(value, list):
        return " ".join(map(_text, value))
    if isinstance(value, float):
        return f"{value:.2f}"
    return "none" if value is None else str(value)


def _printable(text: str) -> str:
    """Escape control characters: a file or a device must not be able to drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
