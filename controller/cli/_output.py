"""What the commands print, and the statuses with which they exit."""

from collections.abc import Iterable, Mapping, Sequence

import msgspec
import typer

from beamctl.synthesis import Result
from beamctl.synthesis._core.display import cell_text, printable
from beamctl.synthesis._result_text import result_rows

FAILED, BAD_INPUT, NOT_MET = 1, 2, 3


def complain(message: str) -> None:
    """Print one line on standard error."""
    typer.echo(f"beamctl: {printable(message)}", err=True)


def print_json(value: object) -> None:
    """Print one line of JSON."""
    typer.echo(msgspec.json.encode(value))


def print_rows(rows: Iterable[tuple[str, object]]) -> None:
    """Print names and values in two columns."""
    for name, value in rows:
        typer.echo(printable(f"{name:<20} {cell_text(value)}"))


def print_table(rows: Sequence[Mapping[str, object]]) -> None:
    """Print rows under their keys, leaving out the columns that are None throughout."""
    keys = [key for key in rows[0] if any(row[key] is not None for row in rows)]
    lines = [keys, *([printable(cell_text(row[key])) for key in keys] for row in rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    for name, *cells in lines:
        typer.echo("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]))


def report(result: Result, as_json: bool) -> None:
    """Print a result, and exit with `NOT_MET` if it misses a limit."""
    if as_json:
        print_json(result)
    else:
        print_rows(result_rows(result))
    for warning in result.warnings:
        complain(f"warning: {warning}")
    if not result.met:
        complain(f"the beam is not met: {'; '.join(result.unmet)}")
        raise typer.Exit(NOT_MET)
