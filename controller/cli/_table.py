"""`beamctl table`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from beamctl.controller._config.config import load_config
from beamctl.controller._config.store import open_store
from beamctl.controller._config.user_files import read_beam
from beamctl.synthesis import BadInputError, Beam, BeamctlError, Direction

from ._options import (
    AxisOption,
    ConfigOption,
    JsonOption,
    ModeOption,
    SchedulerOption,
    WorkersOption,
    parse_axis,
)
from ._output import NOT_MET, complain, print_json, print_rows, print_table

if TYPE_CHECKING:
    from beamctl.calibration import BeamTable

app = typer.Typer(help="Compute beams ahead, and keep them in the store.", no_args_is_help=True)

TableName = Annotated[str, typer.Argument(metavar="NAME", help="The table's name.")]


@app.command()
def make(
    name: TableName,
    config_file: ConfigOption,
    az: AxisOption = None,
    el: AxisOption = None,
    template: Annotated[
        Path | None,
        typer.Option(metavar="BEAM.json", help="The method and limits of each direction's beam."),
    ] = None,
    beams: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="In place of a grid: JSON beams, or a table of directions."
        ),
    ] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    mode: ModeOption = None,
) -> None:
    """Compute a table with the active calibration. Exit status 3 if any beam is not met."""
    from beamctl.calibration import MAX_TABLE_ENTRIES
    from beamctl.calibration._io.messages import some
    from beamctl.controller._workflows.beam_tables import make_table
    from beamctl.controller._workflows.codebooks.beam_lists import read_beam_list
    from beamctl.controller._workflows.table_versions import tell_daemon, trimmed_names

    from ._progress import ProgressDisplay

    config = load_config(config_file).in_mode(mode)
    tables = open_store(config).tables
    tables.folder_of(name)
    if (beams is None) == (az is None and el is None):
        raise BadInputError("give either a grid with --az and --el, or --beams")
    if beams is not None:
        asked = list(read_beam_list(beams, read_beam(template) if template else None).items())
    else:
        asked = _grid(
            parse_axis(az, MAX_TABLE_ENTRIES),
            parse_axis(el, MAX_TABLE_ENTRIES),
            template,
            MAX_TABLE_ENTRIES,
        )
    with ProgressDisplay("beams") as display:
        display.advance(name, 0, len(asked))
        table = make_table(
            config,
            name,
            asked,
            workers=workers,
            scheduler=scheduler,
            progress=lambda done: display.advance(name, done, len(asked)),
        )
    trimmed = trimmed_names(config, name)
    tables.add(table)
    print_rows(_summary(table).items())
    if trimmed:
        complain(f"warning: the new version has no trimmed entries; trim {some(trimmed)} again")
    if doubt := tell_daemon(config, name):
        complain(f"warning: {doubt}")
    if unmet := [entry for entry in table.entries if not entry.result.met]:
        first = unmet[0]
        complain(
            f"{len(unmet)} beams are not met; the first, {first.name}: {first.result.unmet[0]}"
        )
        raise typer.Exit(NOT_MET)


def _grid(
    az_deg: list[float], el_deg: list[float], template: Path | None, most: int
) -> list[tuple[str, Beam]]:
    if len(az_deg) * len(el_deg) > most:
        raise BadInputError(f"{len(az_deg) * len(el_deg)} beams are over the limit of {most}")
    model = read_beam(template) if template else Beam(direction=Direction(u=0, v=0))
    beams = []
    for name, direction in (
        (f"az{a:.9g}_el{e:.9g}", Direction(az_deg=a, el_deg=e)) for e in el_deg for a in az_deg
    ):
        try:
            beams.append((name, msgspec.structs.replace(model, direction=direction)))
        except BadInputError as error:
            raise BadInputError(f"entry {name!r}: {error}") from None
    return beams


def _summary(table: "BeamTable") -> dict[str, object]:
    return {
        "table": table.name,
        "entries": len(table.entries),
        "not met": sum(not entry.result.met for entry in table.entries),
        "trimmed": sum(entry.result.trimmed is not None for entry in table.entries),
        "calibration": table.calibration,
        "created": f"{table.created:%Y-%m-%d %H:%M:%S} UTC",
    }


@app.command("list")
def list_tables(
    config_file: ConfigOption,
    as_json: JsonOption = False,
    mode: ModeOption = None,
) -> None:
    """List the tables, and say which are stale."""
    from beamctl.controller._workflows.stale_tables import why_stale

    config = load_config(config_file).in_mode(mode)
    store = open_store(config)
    rows = []
    for name in store.tables.names():
        table = store.tables.load(name, store.active_id)
        stale = why_stale(table, config, store.active_id) is not None
        rows.append(_summary(table) | {"stale": stale})
    if as_json:
        print_json({"tables": rows})
    elif rows:
        print_table(rows)


@app.command()
def export(
    name: TableName,
    config_file: ConfigOption,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .csv, .json or .h to write.")],
    mode: ModeOption = None,
) -> None:
    """Write a table as CSV, JSON or a C header, with all that is needed to use its codes."""
    from beamctl.calibration import atomic_write
    from beamctl.controller._workflows.codebooks.description import describe
    from beamctl.controller._workflows.codebooks.formats import codebook_text
    from beamctl.controller._workflows.stale_tables import why_stale

    config = load_config(config_file).in_mode(mode)
    store = open_store(config)
    table = store.tables.load(name, store.active_id)
    if reason := why_stale(table, config, store.active_id):
        complain(f"warning: the table is stale: {reason}")
    if out.suffix.lower() in (".xlsx", ".xls", ".c", ".mat"):
        complain(f"warning: {out} holds CSV, whatever its name; name it .csv, .json or .h")
    codebook = describe(table, store.load(table.calibration).array, config)
    try:
        with atomic_write(out) as file:
            file.write(codebook_text(codebook, out).encode())
    except OSError as error:
        raise BeamctlError(f"cannot write {out}: {error.strerror or error}") from error
