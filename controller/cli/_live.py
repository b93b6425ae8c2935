"""`beamctl recall`, `sweep`, `cancel` and `mark`, which talk to a running daemon."""

from typing import Annotated

import msgspec
import typer

from beamctl.controller._client.connection import DaemonError
from beamctl.controller._config.config import load_config
from beamctl.controller._protocol import success
from beamctl.drivers._interface.channel_lists import parse_channels

from ._options import (
    BestEffortOption,
    ConfigOption,
    JsonOption,
    ModeOption,
    TimeoutOption,
    connected,
)
from ._output import complain, print_json, print_rows, report
from ._table import TableName

_Channels = Annotated[
    list[str] | None, typer.Option(metavar="CHANNELS", help="3 or 3,8-11 say; may be repeated.")
]


def show(body: msgspec.Struct, as_json: bool) -> None:
    """Print a reply's own fields."""
    if as_json:
        print_json(success(body))
    else:
        fields = msgspec.structs.asdict(body)
        print_rows((key, fields[key]) for key in fields if key not in ("result", "warnings"))


def recall(
    name: TableName,
    entry: Annotated[str, typer.Argument(help="The entry's name; failing that, its index.")],
    config_file: ConfigOption,
    best_effort: BestEffortOption = False,
    as_json: JsonOption = False,
    timeout_s: TimeoutOption = 30.0,
    mode: ModeOption = None,
) -> None:
    """Have the daemon apply a beam from a table.

    A number is taken as an index only if no entry has it as its name.
    """
    with connected(load_config(config_file).in_mode(mode), timeout_s) as client:
        try:
            result = client.recall(name, entry, best_effort)
        except DaemonError as error:
            if error.code != "bad_request" or not entry.isdecimal():
                raise
            result = client.recall(name, int(entry), best_effort)
    report(result, as_json)


def sweep(
    name: TableName,
    config_file: ConfigOption,
    dwell_s: Annotated[float, typer.Option(help="The time from one beam to the next.")],
    repeats: Annotated[int, typer.Option(help="Passes through the table; 0 until cancelled.")] = 1,
    best_effort: BestEffortOption = False,
    as_json: JsonOption = False,
    timeout_s: TimeoutOption = 30.0,
    mode: ModeOption = None,
) -> None:
    """Start a sweep through a table; `status` follows it."""
    with connected(load_config(config_file).in_mode(mode), timeout_s) as client:
        show(client.sweep(name, dwell_s, repeats=repeats, best_effort=best_effort), as_json)


def cancel(
    config_file: ConfigOption,
    job: Annotated[int | None, typer.Argument(help="Default: every job.")] = None,
    as_json: JsonOption = False,
    timeout_s: TimeoutOption = 6.0,
) -> None:
    """Stop a sweep or a scheduled beam. The live beam stays."""
    with connected(load_config(config_file), timeout_s) as client:
        show(client.cancel(job), as_json)


def mark(
    config_file: ConfigOption,
    failed: _Channels = None,
    well: _Channels = None,
    as_json: JsonOption = False,
    timeout_s: TimeoutOption = 6.0,
) -> None:
    """Mark channels as failed or well, and have the live beam designed again."""
    with connected(load_config(config_file), timeout_s) as client:
        marked = client.mark(_channels(failed), _channels(well))
    show(marked, as_json)
    for warning in marked.warnings:
        complain(f"warning: {warning}")
    if marked.result is not None and not as_json:
        report(marked.result, False)


def _channels(lists: list[str] | None) -> list[int]:
    return [channel for text in lists or [] for channel in parse_channels(text)]
