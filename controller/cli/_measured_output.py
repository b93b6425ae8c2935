"""What `measure` and `trim` print of a beam that was read."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import typer

from beamctl.controller._workflows.measured_text import figure_rows, limit_cells, summary

from ._output import NOT_MET, complain, print_json, print_rows, print_table

if TYPE_CHECKING:
    from beamctl.controller.campaign import MeasuredResult


def report_measured(
    result: "MeasuredResult",
    as_json: bool,
    more: Iterable[tuple[str, object]] = (),
    more_figures: Sequence[Sequence[str]] = (),
) -> None:
    """Print a measured beam with any further rows, and exit with `NOT_MET` unless it passed."""
    if as_json:
        print_json(result)
    else:
        floor = "not known" if result.floor_db is None else f"{result.floor_db:.1f}"
        print_rows(
            [
                *([("mode", result.mode)] if result.mode else []),
                ("calibration", result.calibration),
                ("frequency_hz", f"{result.frequency_hz:.12g}"),
                ("readings", result.readings),
                ("floor_db", floor),
                ("folder", result.folder),
                *more,
            ]
        )
        _print_block(("figure", "measured", "predicted"), [*figure_rows(result), *more_figures])
        limits = [limit_cells(each) for each in result.limits]
        _print_block(("limit", "asked", "measured", "predicted", "verdict"), limits)
        typer.echo(f"\n{summary(result)}")
    for warning in result.warnings:
        complain(f"warning: {warning}")
    tell_of_limits(result)
    if not result.passed:
        raise typer.Exit(NOT_MET)


def tell_of_limits(result: "MeasuredResult", prefix: str = "") -> None:
    """Give a line on standard error to each limit that has not passed."""
    for each in result.limits:
        if each.verdict != "passed":
            _, asked, measured, *_ = limit_cells(each)
            levels = "" if each.measured is None else f" (asked {asked}, measured {measured})"
            complain(f"{prefix}{each.name}: {each.verdict}{levels}: {each.reason}")


def _print_block(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    if rows:
        typer.echo()
        print_table([dict(zip(heads, row, strict=True)) for row in rows])
