"""`beamctl store`: look at a store's calibrations, check them, and choose the active one."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from beamctl.controller._client.connection import DaemonError
from beamctl.controller._config.config import Config, load_config
from beamctl.controller._config.store import open_store
from beamctl.controller._workflows.daemon_access import put_in_force
from beamctl.controller._workflows.store_contents import contents, in_words
from beamctl.controller._workflows.store_diff import differences
from beamctl.synthesis import BadInputError

from ._options import JsonOption, StoreModeOption, frequency_option
from ._output import BAD_INPUT, complain, print_json, print_rows

if TYPE_CHECKING:
    from collections.abc import Sequence

    from beamctl.calibration import Store

app = typer.Typer(
    help="List, compare, check, amend and activate calibrations. The start of an id will do.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

_Folder = Annotated[Path | None, typer.Option("--store", metavar="DIR", help="The store's folder.")]
_Config = Annotated[
    Path | None, typer.Option("--config", metavar="ARRAY.toml", help="Use this array's store.")
]
_Id = Annotated[str | None, typer.Argument(metavar="[ID]", help="Default: the active one.")]
_TIME = "%Y-%m-%d %H:%M:%S UTC"


@app.command("list")
def list_calibrations(
    folder: _Folder = None,
    config: _Config = None,
    as_json: JsonOption = False,
    mode: StoreModeOption = None,
) -> None:
    """List the calibrations, oldest first. A star marks the active one."""
    store = _open(folder, config, mode)
    history = store.history()
    by_mode = store.active_by_mode
    active = history.activations[-1][1] if history.activations else None
    if as_json:
        log = [{"time": time, "id": id} for time, id in history.activations]
        listing = {"active": active, "calibrations": history.entries, "activations": log}
        print_json(listing | ({"active_by_mode": by_mode} if by_mode else {}))
    else:
        print_rows([("  id", f"{'created':<25}{'parent':<14}files  note")])
        print_rows(
            (
                f"{'*' if e.id == active else ' '} {e.id}",
                f"{e.created:{_TIME}}  {e.parent or 'none':<14}{len(e.sources):>5}  {e.note}",
            )
            for e in history.entries
        )
        print_rows((f"active in mode {name}", id) for name, id in by_mode.items())
    _report(history.faults)


@app.command()
def show(
    id: _Id = None,
    folder: _Folder = None,
    config: _Config = None,
    as_json: JsonOption = False,
    mode: StoreModeOption = None,
) -> None:
    """Show what a calibration holds, and where it came from."""
    store = _open(folder, config, mode)
    one = store.load(id)
    active = one.id == store.active_id
    if as_json:
        origin = {
            name: getattr(one, name) for name in ("id", "parent", "created", "note", "sources")
        }
        print_json(origin | {"active": active} | contents(one.array))
        return
    print_rows(
        [
            ("calibration", one.id + ", active" * active),
            ("parent", one.parent),
            ("created", f"{one.created:{_TIME}}"),
            ("note", one.note or None),
            *((name, in_words(value)) for name, value in contents(one.array).items()),
            *(("source", f"{source.sha256}  {source.path}") for source in one.sources),
        ]
    )


@app.command()
def diff(
    first: Annotated[
        str | None, typer.Argument(metavar="[FROM]", help="Default: the parent of TO.")
    ] = None,
    second: Annotated[
        str | None, typer.Argument(metavar="[TO]", help="Default: the active one.")
    ] = None,
    folder: _Folder = None,
    config: _Config = None,
    as_json: JsonOption = False,
    mode: StoreModeOption = None,
) -> None:
    """Show what changes from the first calibration to the second.

    Where both sample the same points, it names the channel that changed most. The JSON then has
    `by_channel`: the change of RMS level (`gain_db`), the mean change of phase (`phase_deg`), and
    the RMS difference against the larger of the two (`difference_db`, −300 if there is none).
    """
    store = _open(folder, config, mode)
    new = store.load(second)
    if first is None and new.parent is None:
        raise BadInputError(f"calibration {new.id} has no parent; name the ones to compare")
    old = store.load(new.parent if first is None else first)
    changes = differences(old, new)
    if as_json:
        print_json({"from": old.id, "to": new.id, "changes": changes})
    else:
        rows = [(name, change["summary"]) for name, change in changes.items()]
        print_rows([("from", old.id), ("to", new.id), *(rows or [("changes", None)])])


@app.command()
def activate(
    id: Annotated[str, typer.Argument(metavar="ID", help="An id, or a unique start of one.")],
    folder: _Folder = None,
    config: _Config = None,
    as_json: JsonOption = False,
    mode: StoreModeOption = None,
) -> None:
    """Make a calibration the active one. With --config, a running daemon switches to it too.

    If no daemon is running, the store changes and a warning says so. Among modes, the channels that
    are now forbidden stay so.
    """
    from beamctl.controller._workflows.store_marks import to_activate

    store = _open(folder, config, mode)
    id, warnings = to_activate(store, id)
    for warning in warnings:
        complain(f"warning: {warning}")
    # The daemon goes first: what it refuses must not become what it would next start with.
    switched = tell_daemon(_loaded(config, mode), id)
    try:
        id = store.activate(id)
    except Exception:
        if switched:
            complain(f"warning: the daemon now uses {id}, but the store's active one is unchanged")
        raise
    announce(id, switched, as_json)


@app.command()
def amend(
    failed: Annotated[
        list[str] | None, typer.Option(metavar="CHANNELS", help="Mark as failed: 3,8-11 say.")
    ] = None,
    well: Annotated[
        list[str] | None, typer.Option(metavar="CHANNELS", help="Mark as working again.")
    ] = None,
    noise_db: Annotated[
        str | None,
        typer.Option(metavar="DB", help="The patterns' RMS error; `auto` to estimate it."),
    ] = None,
    note: Annotated[str | None, typer.Option(help="Default: what was changed.")] = None,
    folder: _Folder = None,
    config: _Config = None,
    as_json: JsonOption = False,
    mode: StoreModeOption = None,
) -> None:
    """Make a new active calibration from the active one. With --config, tell a running daemon.

    --failed and --well hold in every mode.
    """
    from beamctl.controller._workflows.store_amend import amended, marks_of
    from beamctl.controller._workflows.store_marks import holder_of_active, mark_other_modes

    store = _open(folder, config, mode)
    if noise_db is None:  # Marks alone do not part a mode from the plain calibration.
        store = holder_of_active(store)
    old = store.load()
    array = amended(old.array, failed or [], well or [], noise_db)
    changes = differences(old, dataclasses.replace(old, array=array))
    id = old.id
    if changes or note is not None:
        summary = "; ".join(f"{name} {change['summary']}" for name, change in changes.items())
        id = store.add(array, sources=old.sources, note=note or summary, replaces=old.id)
    marks = marks_of(old.array, failed or [], well or [])
    elsewhere = mark_other_modes(store.path, [store.mode], old.array.channels, *marks)
    if id == old.id and not elsewhere:
        complain("warning: that changes nothing, so no calibration was added")
    try:
        loaded = _loaded(config, mode)
        switched = tell_daemon(loaded, id)
        if loaded is not None and switched and any(marks):
            _tell_daemon_in_other_modes(loaded)
    except DaemonError:
        complain(f"warning: {id} is active in the store, but the daemon has not confirmed it")
        raise
    announce(id, switched, as_json)


@app.command()
def verify(folder: _Folder = None, config: _Config = None, as_json: JsonOption = False) -> None:
    """Check every checksum in the store. Exit status 2 if anything is damaged."""
    try:
        faults = _open(folder, config, None).verify()
    except BadInputError as error:
        faults = [str(error)]
    if as_json:
        print_json({"sound": not faults, "faults": faults})
    elif not faults:
        typer.echo("the store is sound: every checksum is right")
    _report(faults)


@app.command()
def plot(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The picture: .png, .svg or .pdf.")],
    id: _Id = None,
    frequency_hz: Annotated[
        float | None,
        frequency_option("Default: the configuration's, or the patterns' middle."),
    ] = None,
    folder: _Folder = None,
    config: _Config = None,
    mode: StoreModeOption = None,
) -> None:
    """Draw a calibration's patterns, channel gains and state table."""
    from beamctl.controller.plots import image_format, plot_calibration

    image_format(out)
    calibration = _open(folder, config, mode).load(id)
    if frequency_hz is None and config is not None:
        frequency_hz = load_config(config).in_mode(mode).frequency_hz
    plot_calibration(calibration, out, frequency_hz)
    print_rows([("calibration", calibration.id), ("written to", out)])


def _loaded(config: Path | None, mode: str | None) -> Config | None:
    return None if config is None else load_config(config).in_mode(mode)


def _tell_daemon_in_other_modes(config: Config) -> None:
    for mode, each in config.by_mode.items():
        if mode != config.mode and (id := open_store(each).active_id):
            put_in_force(each, id)


def _open(folder: Path | None, config: Path | None, mode: str | None) -> Store:
    from beamctl.calibration import Store

    if folder is not None and config is None:
        return Store(folder, mode=mode)
    if config is not None and folder is None:
        return open_store(load_config(config).in_mode(mode))
    raise BadInputError("give either --store DIR or --config ARRAY.toml")


def tell_daemon(config: Config | None, id: str) -> bool:
    """Have the configuration's daemon load a calibration; return False if none is running."""
    if config is None or config.server is None:
        return False
    if put_in_force(config, id):
        return True
    address = config.require_server().command
    complain(f"warning: no daemon answers at {address}, so none has switched")
    return False


def announce(id: str, switched: bool, as_json: bool) -> None:
    """Say which calibration is now active, and whether a daemon uses it."""
    if as_json:
        print_json({"active": id, "daemon_switched": switched})
        return
    daemon = "switched; the live codes stay until the next steer" if switched else "not told"
    print_rows([("calibration", f"{id}, now active"), ("daemon", daemon)])


def _report(faults: Sequence[str]) -> None:
    for fault in faults:
        complain(fault)
    if faults:
        raise typer.Exit(BAD_INPUT)
