"""`beamctl measure`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from beamctl.controller._config.config import load_config
from beamctl.controller._config.user_files import read_beam
from beamctl.controller._workflows.measured_text import cut_figure_rows, entry_cells, table_summary
from beamctl.drivers import tracing
from beamctl.synthesis import BadInputError

from ._measured_output import report_measured, tell_of_limits
from ._options import AxisOption, ConfigOption, JsonOption, ModeOption, TraceOption, parse_axis
from ._output import NOT_MET, complain, print_json, print_rows, print_table
from ._watching import watching

if TYPE_CHECKING:
    from beamctl.controller.campaign import TableMeasurement


def measure(
    config_file: ConfigOption,
    beam_file: Annotated[
        Path | None, typer.Argument(metavar="[BEAM.json]", help="The beam to measure.")
    ] = None,
    table: Annotated[
        str | None, typer.Option(metavar="NAME", help="In place of a beam: each entry of a table.")
    ] = None,
    entries: Annotated[
        list[str] | None, typer.Option("--entry", metavar="NAME", help="Only this entry; repeats.")
    ] = None,
    az: AxisOption = None,
    el: AxisOption = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write the points.")] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write the report.")
    ] = None,
    serial: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The unit's serial number, for the report.")
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Start anew, even if this was just cut short.")
    ] = False,
    as_json: JsonOption = False,
    trace_file: TraceOption = None,
    mode: ModeOption = None,
) -> None:
    """Apply a beam, scan it, and judge its limits by the readings. Exit status 3 unless it passes.

    The scan is the two principal cuts and each null, or the grid that --az and --el give. With no
    positioner, the probe's own direction is read.

    The cuts step by 2° or about an eighth of a lobe. Wide nulls, flat tops and regions get cuts of
    their own, and each other limit is read where the calibration says that it is tightest.
    Sidelobes and regions are also surveyed between the cuts. Each reading covers the beam's
    frequencies, and five or more through a band.

    The beam is read four times before the scan and four after; if the probe cannot go there, a beam
    steered at the probe stands for it, with 0.5 dB more doubt. The noise floor takes 16 readings,
    each null four, and a limit on loss four for each of up to 1024 channels. A measurement has at
    most 100 000 readings, 2 million values and 20 million codes. All codes obey [limits] unless it
    allows raw codes. The readings are kept under `measurements` in the store.
    """
    from beamctl.controller import campaign
    from beamctl.controller.campaign._measure import MAX_READINGS

    if (beam_file is None) == (table is None):
        raise BadInputError("give either a beam file or --table")
    if entries and table is None:
        raise BadInputError("--entry needs --table")
    if beam_file and beam_file.resolve() in [path.resolve() for path in (out, report) if path]:
        raise BadInputError(f"{beam_file} is the beam; give --out and --report other names")
    config = load_config(config_file).in_mode(mode)
    az_deg, el_deg = (None if text is None else parse_axis(text, MAX_READINGS) for text in (az, el))
    shared: dict[str, Any] = {
        "az_deg": az_deg,
        "el_deg": el_deg,
        "out": out,
        "report": report,
        "serial": serial,
        "fresh": fresh,
    }
    if table is not None:
        with tracing(trace_file), watching() as watcher:
            whole = campaign.measure_table(config, table, watcher, entries=entries or (), **shared)
        _report_table(whole, as_json)
        return
    assert beam_file is not None
    beam = read_beam(beam_file)
    with tracing(trace_file), watching() as watcher:
        measurement = campaign.measure(config, beam, watcher, **shared)
    more: list[tuple[str, object]] = [("points", len(measurement.points))]
    if len(measurement.points) == 1:
        [point] = measurement.points
        where = f"at az {point.az_deg:g}°, el {point.el_deg:g}°"
        more = [
            ("level_db", f"{point.measured_db:.2f} {where}; predicted {point.predicted_db:.2f}")
        ]
    report_measured(measurement, as_json, more, cut_figure_rows(measurement))


def _report_table(whole: "TableMeasurement", as_json: bool) -> None:
    if as_json:
        print_json(whole)
    else:
        print_rows(
            [
                ("table", whole.table),
                ("calibration", whole.calibration),
                ("readings", whole.readings),
                ("folder", whole.folder),
            ]
        )
        typer.echo()
        print_table([entry_cells(entry) for entry in whole.entries])
        typer.echo(f"\n{table_summary(whole)}")
    for warning in dict.fromkeys(line for entry in whole.entries for line in entry.warnings):
        names = [entry.name for entry in whole.entries if warning in entry.warnings]
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        complain(f"warning: entry {names[0]!r}{others}: {warning}")
    for name, reason in whole.skipped.items():
        complain(f"entry {name!r} was not measured: {reason}")
    for entry in whole.entries:
        tell_of_limits(entry, f"entry {entry.name!r}: ")
    if not whole.passed:
        raise typer.Exit(NOT_MET)
