"""`beamctl doctor`."""

from typing import Annotated

import typer

from beamctl.drivers import tracing

from ._options import ConfigOption, JsonOption, TraceOption
from ._output import BAD_INPUT, FAILED, complain, print_json, print_rows


def doctor(
    config_file: ConfigOption,
    as_json: JsonOption = False,
    trace_file: TraceOption = None,
    mode: Annotated[
        str | None, typer.Option(metavar="NAME", help="Check this one of [modes]. Default: all.")
    ] = None,
) -> None:
    """Check the configuration, store, devices and instruments, and say what to fix.

    The configuration must be valid, or nothing else is checked. The store's checksums must be
    right, and its active calibration must suit `frequency_hz` and `[channel]`. The devices must
    cover each channel once. A running daemon must drive these devices and have no fault. Each
    device must open and identify itself, have the right channel count if it can tell, and hold
    codes that fit `[channel]`.

    `--json` prints `ok` and `checks`, each with `name`, `ok`, `message` and `device` (an index, or
    null). The exit status is 2 if the configuration, store or channels need fixing, and 1 if
    anything else does.
    """
    from beamctl.controller._workflows.doctor import diagnose

    checks = []
    with tracing(trace_file):
        for check in diagnose(config_file, mode):
            checks.append(check)
            if not as_json:
                name = check.name if check.device is None else f"device {check.device}"
                print_rows([(f"{'ok ' if check.ok else 'FIX'}  {name}", check.message)])
    failed = [check for check in checks if not check.ok]
    if as_json:
        print_json({"ok": not failed, "checks": checks})
    if failed:
        complain(f"{config_file}: {len(failed)} of {len(checks)} checks failed")
        in_files = any(check.name in ("configuration", "store", "channels") for check in failed)
        raise typer.Exit(BAD_INPUT if in_files else FAILED)
