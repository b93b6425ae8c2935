"""`beamctl steer` and `beamctl status`, which talk to a running daemon."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from beamctl.synthesis import BadInputError, Beam, Direction

from .._client import Client, DaemonError
from .._config import load_config
from .._files import read_beam
from .._protocol import success
from ._options import ConfigOption, JsonOption
from ._output import print_json, print_rows, report

_TIMEOUT_S = 6.0  # A steer that a device fails is answered within 5 s.
TimeoutOption = Annotated[float, typer.Option(help="How long to wait for the daemon.")]


def steer(
    config_file: ConfigOption,
    beam_file: Annotated[
        Path | None, typer.Argument(metavar="[BEAM.json]", help="The beam to apply.")
    ] = None,
    az: Annotated[float | None, typer.Option(help="Azimuth, in degrees.")] = None,
    el: Annotated[float | None, typer.Option(help="Elevation, in degrees.")] = None,
    best_effort: Annotated[
        bool, typer.Option("--best-effort", help="Apply the beam even if it misses its limits.")
    ] = False,
    as_json: JsonOption = False,
    timeout_s: TimeoutOption = _TIMEOUT_S,
) -> None:
    """Have the daemon apply a direction or a beam file."""
    if beam_file is not None and az is None and el is None:
        beam = read_beam(beam_file)
    elif beam_file is None and az is not None and el is not None:
        beam = Beam(direction=Direction(az_deg=az, el_deg=el))
    else:
        raise BadInputError("give either both --az and --el, or a beam file")
    with _client(config_file, timeout_s, as_json) as client:
        result = client.steer(beam, best_effort=best_effort)
    report(result, as_json)


def status(
    config_file: ConfigOption, as_json: JsonOption = False, timeout_s: TimeoutOption = _TIMEOUT_S
) -> None:
    """Show the state of the daemon's array and devices."""
    with _client(config_file, timeout_s, as_json) as client:
        now = client.status()
    if as_json:
        print_json(success(now))
        return
    print_rows(
        [
            ("state", now.state),
            ("calibration", now.calibration),
            ("steered_with", now.steered_with),
            ("phase_codes", now.phase_codes),
            ("attenuator_codes", now.attenuator_codes),
            *((f"{d.driver} device", f"{d.address}: {d.error or d.state}") for d in now.devices),
        ]
    )


@contextmanager
def _client(config_file: Path, timeout_s: float, as_json: bool) -> Iterator[Client]:
    with Client(load_config(config_file).require_server().command, timeout_s) as client:
        try:
            yield client
        except DaemonError as error:
            if as_json and error.code == "not_met":
                print_json({"met": False, "achieved": error.achieved, "unmet": error.unmet})
            raise
