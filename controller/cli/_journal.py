"""`beamctl journal` and `beamctl watch`: what the daemon has done, and is doing."""

import itertools
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import msgspec
import typer
import zmq

from beamctl.controller._config.config import Config, load_config
from beamctl.controller._config.modes import no_such_mode
from beamctl.controller._net.security import client_options
from beamctl.controller._net.sockets import connect
from beamctl.controller._protocol import Applied, Status
from beamctl.controller._workflows.daemon_access import find_daemon
from beamctl.controller._workflows.journal import read_journal
from beamctl.synthesis import BadInputError

from ._options import ConfigOption, JsonOption, connected
from ._output import complain, print_json, print_rows

app = typer.Typer(help="Read or replay the record of applied beams.", no_args_is_help=True)

_File = Annotated[
    Path | None, typer.Argument(metavar="[FILE]", help="Default: the configured one.")
]
_LEASE_S = 10.0


def _records(config: Config, file: Path | None) -> Iterator[Applied]:
    if (path := file or config.telemetry.journal) is None:
        raise BadInputError(f"name a file, or give {config.path} a journal under [telemetry]")
    return read_journal(Path(path), lambda message: complain(f"warning: {message}"))


@app.command()
def show(config_file: ConfigOption, file: _File = None, as_json: JsonOption = False) -> None:
    """Print each applied beam; with --json, a line of JSON for each."""
    for applied in _records(load_config(config_file), file):
        if as_json:
            print_json(applied)
            continue
        when = datetime.fromtimestamp(applied.time_unix_s, UTC).isoformat(timespec="milliseconds")
        op = (applied.request or {}).get("op", "restored")
        aim = str(applied.beam.direction) if applied.beam else "codes"
        if applied.trimmed:
            aim = f"{aim}, trimmed,"
        partly = f", in part: {applied.error}" if applied.error else ""
        in_mode = f" in mode {applied.mode}" if applied.mode else ""
        print_rows([(when, f"{op} {aim}{in_mode} by {applied.client or 'the daemon'}{partly}")])


@app.command()
def replay(
    config_file: ConfigOption,
    file: _File = None,
    recompute: Annotated[
        bool, typer.Option("--recompute", help="Steer each beam afresh, in place of its codes.")
    ] = False,
    speed: Annotated[float, typer.Option(min=0, help="1 is the original pace; 0 is at once.")] = 1,
) -> None:
    """Apply the recorded beams again, in order, under a lease.

    It passes over beams that only some devices took, and warns of codes from another calibration
    than their mode now has. A journal with a mode that the daemon lacks is refused whole.
    """
    config = load_config(config_file)
    # Read whole, since replaying adds to the daemon's own journal. A beam that only some devices
    # took was never radiated as recorded.
    records = [each for each in _records(config, file) if each.error is None or each.safe]
    with connected(config, 6.0) as client:
        now = client.status()
        _require_modes(records, now)
        if not recompute:
            _warn_of_other_calibrations(records, now, config.mode)
        client.lease("beamctl journal replay", _LEASE_S)
        start_s = time.monotonic()
        for applied in records:
            due_s = start_s + (applied.time_unix_s - records[0].time_unix_s) / speed if speed else 0
            while (left_s := due_s - time.monotonic()) > 0:
                time.sleep(min(left_s, _LEASE_S / 4))
                if left_s > _LEASE_S / 4:
                    client.status()
            if recompute and applied.beam is not None:
                best_effort = bool((applied.request or {}).get("best_effort"))
                client.steer(applied.beam, best_effort, mode=applied.mode)
            else:
                client.set_codes(applied.phase_codes, applied.attenuator_codes, mode=applied.mode)
    print_rows([("replayed", len(records))])


def _require_modes(records: list[Applied], now: Status) -> None:
    """Refuse, before anything is applied, a journal with a mode that the daemon does not have."""
    for applied in records:
        if applied.mode is not None and applied.mode not in now.calibrations:
            problem = no_such_mode(applied.mode, list(now.calibrations))
            raise BadInputError(f"record {applied.number} cannot be replayed: {problem}")


def _warn_of_other_calibrations(records: list[Applied], now: Status, default: str | None) -> None:
    used: dict[str | None, set[str]] = defaultdict(set)  # By the mode that they are replayed in.
    for applied in records:
        if applied.calibration:
            used[applied.mode or default].add(applied.calibration)
    for mode, calibrations in used.items():
        in_force = now.calibrations.get(mode or "", now.calibration)
        if others := calibrations - {in_force}:
            in_mode = f" in mode {mode}" if mode else ""
            complain(
                f"warning: the journal has codes from calibration {', '.join(sorted(others))}, not "
                f"{in_force}{in_mode}; they may give other beams now, or drive failed channels. "
                "--recompute steers each beam afresh"
            )


def watch(
    config_file: ConfigOption,
    topic: Annotated[str, typer.Option(help="beam, state or status; default: all.")] = "",
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many.")] = None,
) -> None:
    """Print the daemon's telemetry, a line of JSON for each message."""
    config = load_config(config_file)
    if config.telemetry.publish is None:
        raise BadInputError(f"{config.path} needs `publish` under [telemetry]")
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger = 0
        socket.subscribe(topic)
        keys = config.security.key_files()
        connect(socket, config.telemetry.publish, **(client_options(**keys) if keys else {}))
        find_daemon(config)  # Another array's is refused; with none, wait for one to start.
        for _ in itertools.islice(itertools.count(), count):
            name, body = socket.recv_multipart()
            print_json({"topic": name.decode(), **msgspec.msgpack.decode(body)})
