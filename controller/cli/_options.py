"""Options that several commands share, and the way to their daemon."""

import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from beamctl.controller._client.client import Client
from beamctl.controller._config.config import Config
from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.units import HERTZ, METRES, parse_quantity

ConfigOption = Annotated[
    Path, typer.Option("--config", metavar="ARRAY.toml", help="The array's configuration.")
]
ModeOption = Annotated[
    str | None,
    typer.Option("--mode", metavar="NAME", help="One of [modes]. Default: [array] mode."),
]
StoreModeOption = Annotated[
    str | None,
    typer.Option(
        "--mode",
        metavar="NAME",
        help="Use this mode's active calibration. Default: [array] mode with --config, or else "
        "the store's plain one.",
    ),
]
TraceOption = Annotated[
    Path | None,
    typer.Option("--trace", metavar="FILE", help="Append all bytes to and from the devices."),
]
AxisOption = Annotated[
    str | None, typer.Option(metavar="START:STOP:STEP", help="Degrees; or one angle.")
]
WorkersOption = Annotated[int | None, typer.Option(min=1, help="Processes; default: one a core.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to compute on.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
TimeoutOption = Annotated[float, typer.Option(help="How long to wait for the daemon.")]
BestEffortOption = Annotated[
    bool, typer.Option("--best-effort", help="Apply the beam even if it misses its limits.")
]


def frequency_option(text: str) -> Any:
    """Return an option in hertz that also takes a unit, as `3.5GHz`."""
    return _with_units("F", f"{text} In Hz, or with a unit: 3.5GHz.", HERTZ)


def length_option(text: str = "") -> Any:
    """Return an option in metres that also takes a unit, as `43mm`."""
    return _with_units("M", f"{text} In metres, or with a unit: 43mm.".strip(), METRES)


def _with_units(metavar: str, text: str, units: Mapping[str, float]) -> Any:
    def number(typed: str) -> float:
        with suppress(ValueError):
            return float(typed)
        try:
            return parse_quantity(typed, units)
        except BadInputError as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(metavar=metavar, help=text, parser=number)


def parse_axis(text: str | None, most: int) -> list[float]:
    """Return the angles of an `AxisOption`, of which there may be `most`; by default, 0."""
    try:
        numbers = [float(part) for part in (text or "0").split(":")]
        start, stop, step = numbers * 3 if len(numbers) == 1 else numbers
        count = 1 if start == stop else math.floor((stop - start) / step + 1e-9) + 1
    except (ValueError, ArithmeticError):
        count = 0
    if not 1 <= count <= most:
        raise BadInputError(f"{text!r} is not an angle, or a START:STOP:STEP of 1 to {most} angles")
    return [round(start + index * step, 9) + 0.0 for index in range(count)]


def connected(config: Config, timeout_s: float) -> Client:
    """Return a client of the configuration's daemon."""
    return config.client(timeout_s, "beamctl")
