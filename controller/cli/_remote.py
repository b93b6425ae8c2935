"""`beamctl steer`, `safe`, `arm` and `status`, which talk to a running daemon."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from beamctl.controller._client.connection import DaemonError
from beamctl.controller._config.config import load_config
from beamctl.controller._config.user_files import read_beam
from beamctl.controller._protocol import TrackingStatus, success
from beamctl.drivers import DeviceStatus
from beamctl.synthesis import BadInputError, Beam, Direction

from ._live import show
from ._options import (
    BestEffortOption,
    ConfigOption,
    JsonOption,
    ModeOption,
    TimeoutOption,
    connected,
)
from ._output import print_json, print_rows, report

_TIMEOUT_S = 6.0  # A steer that a device fails is answered within 5 s.


def steer(
    config_file: ConfigOption,
    beam_file: Annotated[
        Path | None, typer.Argument(metavar="[BEAM.json]", help="The beam to apply.")
    ] = None,
    az: Annotated[float | None, typer.Option(help="Azimuth, in degrees.")] = None,
    el: Annotated[float | None, typer.Option(help="Elevation, in degrees.")] = None,
    geographic: Annotated[
        bool, typer.Option("--geographic", help="Take --az and --el through [mount].")
    ] = False,
    at_unix_s: Annotated[
        float | None, typer.Option(help="Apply it at this time, and return once it is scheduled.")
    ] = None,
    best_effort: BestEffortOption = False,
    as_json: JsonOption = False,
    timeout_s: TimeoutOption = _TIMEOUT_S,
    mode: ModeOption = None,
) -> None:
    """Have the daemon apply a direction or a beam file."""
    if beam_file is not None and az is None and el is None and not geographic:
        beam, config = read_beam(beam_file), load_config(config_file).in_mode(mode)
    elif beam_file is None and az is not None and el is not None:
        config = load_config(config_file).in_mode(mode)
        mount = config.mount if geographic else None
        if geographic and mount is None:
            raise BadInputError(f"--geographic needs a [mount] table in {config_file}")
        beam = Beam(direction=mount.to_array(az, el) if mount else Direction(az_deg=az, el_deg=el))
    else:
        raise BadInputError("give either both --az and --el, or a beam file")
    with connected(config, timeout_s) as client:
        try:
            if at_unix_s is not None:
                show(client.schedule(beam, at_unix_s, best_effort=best_effort), as_json)
                return
            result = client.steer(beam, best_effort=best_effort)
        except DaemonError as error:
            if as_json and error.code == "not_met":
                print_json({"met": False, "achieved": error.achieved, "unmet": error.unmet})
            raise
    report(result, as_json)


def safe(
    config_file: ConfigOption,
    hold: Annotated[
        bool, typer.Option("--hold", help="Refuse every write until `arm`, across restarts too.")
    ] = False,
    as_json: JsonOption = False,
    timeout_s: TimeoutOption = _TIMEOUT_S,
) -> None:
    """Have the daemon put the array in its safe state."""
    with connected(load_config(config_file), timeout_s) as client:
        show(client.safe(hold), as_json)


def arm(
    config_file: ConfigOption, as_json: JsonOption = False, timeout_s: TimeoutOption = _TIMEOUT_S
) -> None:
    """End the hold on the safe state. The codes stay until the next beam."""
    with connected(load_config(config_file), timeout_s) as client:
        show(client.arm(), as_json)


def status(
    config_file: ConfigOption, as_json: JsonOption = False, timeout_s: TimeoutOption = _TIMEOUT_S
) -> None:
    """Show the state of the daemon's array and devices."""
    with connected(load_config(config_file), timeout_s) as client:
        now = client.status()
    if as_json:
        print_json(success(now))
        return
    print_rows(
        [
            ("state", now.state),
            *([("mode", now.mode or "not confirmed")] if now.calibrations else []),
            ("calibration", now.calibration),
            *((f"  in mode {mode}", id) for mode, id in now.calibrations.items()),
            ("steered_with", now.steered_with),
            *([("trimmed", "yes")] if now.trimmed else []),
            ("safe", "yes" if now.safe else "no"),
            ("held", "until `beamctl arm`" if now.held else "no"),
            *(("violation", violation) for violation in now.violations),
            *(("warning", warning) for warning in now.warnings),
            ("lease", now.lease and f"{now.lease.holder} ({now.lease.left_s:.1f} s left)"),
            *_tracking_rows(now.tracking),
            ("phase_codes", now.phase_codes),
            ("attenuator_codes", now.attenuator_codes),
            *(
                (f"job {job.job}", f"{job.kind} {job.state}, {job.applied} applied")
                for job in now.timed
            ),
            *(row for device in now.devices for row in _device_rows(device)),
        ]
    )


def _tracking_rows(tracking: TrackingStatus | None) -> Iterator[tuple[str, object]]:
    if tracking is None:
        return
    counts = f"{tracking.steered} steered, {tracking.out_of_reach} out of reach"
    yield "tracking", f"{counts}, {tracking.refused} refused"
    if tracking.at_stop:
        yield "  at its stop", tracking.at_stop


def _code_rows(device: DeviceStatus, part: str) -> Iterator[tuple[str, object]]:
    """Yield the codes sent and read. A reading of an earlier beam is not shown as a difference."""
    sent = getattr(device, f"commanded_{part}_codes")
    read = getattr(device, f"{part}_codes")
    sent_age_s = device.commanded_age_s
    if sent_age_s is not None:
        yield f"  {part} sent", [*sent, f"({sent_age_s:.1f} s ago)"]
    if device.age_s is None:
        return
    if sent_age_s is not None and device.age_s > sent_age_s and read != sent:
        yield f"  {part} read", "not since these were sent"
    else:
        yield f"  {part} read", [*read, f"({device.age_s:.1f} s ago)"]


def _device_rows(device: DeviceStatus) -> Iterator[tuple[str, object]]:
    yield f"{device.driver} device", f"{device.address}: {device.error or device.state}"
    if not device.stages:
        yield "  cannot stage", "it is set as the others commit"
    if not device.reads:
        yield "  cannot be read", "its codes are taken on trust"
    for part in ("phase", "attenuator"):
        if device.controls in ("both", part):
            yield from _code_rows(device, part)
    for name, value in device.health.items():
        yield f"  {name}", value
    if device.health_error:
        yield "  health", device.health_error
    counts = msgspec.structs.asdict(device.watchdog)
    if any(counts.values()):
        yield "  watchdog", ", ".join(f"{name} {count}" for name, count in counts.items())
