"""`beamctl calibrate plan` and `solve`, for a lab that takes the readings by itself."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import numpy as np
import typer

from beamctl.controller._client.connection import DaemonError
from beamctl.controller._config.config import Config, load_config
from beamctl.controller._config.reference import load_reference
from beamctl.controller._config.store import open_store
from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.input_errors import in_plain_words

from ._options import ConfigOption, JsonOption, ModeOption, length_option
from ._output import complain, print_json, print_rows, print_table
from ._store import announce, tell_daemon

if TYPE_CHECKING:
    from beamctl.calibration.campaigns import Setting

_Az = Annotated[float | None, typer.Option("--az", metavar="DEG", help="The probe's azimuth.")]
_El = Annotated[float | None, typer.Option("--el", metavar="DEG", help="The probe's elevation.")]
_Distance = Annotated[float | None, length_option("The probe's distance from the array's origin.")]
_Polarisation = Annotated[
    str | None, typer.Option(metavar="P", help="The probe's: theta, phi, x, y, rhcp or lhcp.")
]
_UNVERIFIED = (
    "no fresh settings have verified this calibration, and its readings cannot tell which way "
    "round the array is (a mirrored channel map, a reversed phase shifter or a conjugate "
    "receiver); steer a beam to about az 30°, el 10°, and see that it arrives there, as `beamctl "
    "calibrate check` does"
)


def plan(
    config: ConfigOption,
    method: Annotated[
        str,
        typer.Option(metavar="M", help="single or hadamard (complex); rev or coded-power (power)."),
    ],
    out: Annotated[Path, typer.Option(metavar="PLAN.csv", help="The file to write.")],
    repeats: Annotated[
        int | None, typer.Option(metavar="K", help="Take K times the readings, for less noise.")
    ] = None,
    az_deg: _Az = None,
    el_deg: _El = None,
    distance_m: _Distance = None,
    polarisation: _Polarisation = None,
    mode: ModeOption = None,
) -> None:
    """Write the codes to measure with your own equipment.

    The probe stands where [campaign] says, by default in the far field at boresight. The plan does
    not record it: give `solve` the same options.
    """
    from beamctl.calibration.campaigns import make_plan, write_plan

    setting, _ = _setting(
        load_config(config).in_mode(mode), az_deg, el_deg, distance_m, polarisation
    )
    made = make_plan(method, setting, **({} if repeats is None else {"repeats": repeats}))
    write_plan(out, made)
    columns = "reading, re, im" if made.needs_phase else "reading, power_db"
    print_rows(
        [
            ("method", made.method),
            ("readings", f"{len(made)}, of which {made.reference.sum()} repeat one, to show drift"),
            ("probe", _describe_probe(setting)),
            ("written to", out),
            ("next", f"measure them in order, and save the columns {columns}"),
        ]
    )


def solve(
    config: ConfigOption,
    plan_file: Annotated[Path, typer.Argument(metavar="PLAN.csv", help="What `plan` wrote.")],
    readings_file: Annotated[
        Path, typer.Argument(metavar="READINGS.csv", help="The readings of that plan.")
    ],
    as_json: JsonOption = False,
    activate: Annotated[
        bool, typer.Option("--activate", help="Store the result, and make it active.")
    ] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report too.")
    ] = None,
    az_deg: _Az = None,
    el_deg: _El = None,
    distance_m: _Distance = None,
    polarisation: _Polarisation = None,
    mode: ModeOption = None,
) -> None:
    """Find each channel's gain from a plan's readings. Only --activate changes the store.

    The probe stands where [campaign] says, by default in the far field at boresight.

    A plan has the columns `reading, channel, phase_code, attenuator_code`. Readings have `reading,
    re, im` or `reading, power_db`, and optionally `frequency_hz` and `time_s`. Other names and
    units serve too, as does a magnitude with a phase. Up to a tenth may be absent.

    --json gives `channel_gains` (against the calibration `against`, up to one factor) and their
    fractional `uncertainty` at `frequency_hz`; the fit's `method`, `readings`, `residual_db`,
    `dead`, `swapped` and `warnings`; the calibration now `active`; and `daemon_switched`.
    """
    from beamctl.calibration import campaigns, source_of
    from beamctl.controller.report import Channels, write_report

    loaded = load_config(config).in_mode(mode)
    setting, old = _setting(loaded, az_deg, el_deg, distance_m, polarisation)
    setting = replace(setting, reference=load_reference(loaded))
    made = campaigns.read_plan(plan_file, setting)
    readings = campaigns.read_readings(readings_file, made, setting)
    if loaded.campaign.conjugate:
        readings = readings.conjugated()
    solution = campaigns.solve(made, readings, setting)
    sources = [source_of(plan_file), source_of(readings_file)]
    channels = Channels(solution, readings.frequency_hz, setting.frequency_hz)
    warnings = [*solution.warnings, *[_UNVERIFIED] * activate]
    if not np.isclose(channels.frequency_hz, setting.frequency_hz, rtol=1e-9):
        warnings.append(
            f"there are no readings at {setting.frequency_hz:.12g} Hz; "
            f"the gains shown are those at {channels.frequency_hz:.12g} Hz"
        )
    for warning in warnings:
        complain(f"warning: {warning}")
    origin = {"method": made.method, "against": old, "readings": len(made)}
    if report is not None:
        files = {
            name: f"{source.path}, SHA-256 {source.sha256}"
            for name, source in zip(("plan file", "readings file"), sources, strict=True)
        }
        write_report(report, setting, solution, None, origin | files, readings.frequency_hz)

    new, switched = None, False
    if activate:
        note = f"{made.method} campaign, from {readings_file.name}; not verified"
        new = open_store(loaded).add(solution.array, sources=sources, note=note, replaces=old)
        try:
            switched = tell_daemon(loaded, new)
        except DaemonError:
            complain(f"warning: {new} is active in the store, but the daemon has not confirmed it")
            raise

    findings = {"residual_db": solution.residual_db, "dead": list(solution.dead)}
    if as_json:
        gains = {
            "frequency_hz": channels.frequency_hz,
            "channel_gains": [[gain.real, gain.imag] for gain in channels.gains.tolist()],
            "uncertainty": channels.uncertainty.tolist(),
            "swapped": solution.swapped,
            "warnings": warnings,
        }
        print_json(origin | findings | gains | {"active": new or old, "daemon_switched": switched})
        return
    print_table(channels.rows())
    findings["dead"] = findings["dead"] or None
    print_rows([*origin.items(), ("probe", _describe_probe(setting)), *findings.items()])
    if new is None:
        print_rows([("calibration", "unchanged; --activate would store this one and use it")])
    else:
        announce(new, switched, as_json=False)


def _setting(
    config: Config,
    az_deg: float | None,
    el_deg: float | None,
    distance_m: float | None,
    polarisation: str | None,
) -> tuple[Setting, str]:
    """Return the active calibration's setting, with options over `[campaign]`, and its id."""
    from beamctl.calibration.campaigns import Probe, Setting

    table = config.campaign
    keys = {
        "direction": msgspec.to_builtins(table.direction),
        "distance_m": table.distance_m if distance_m is None else distance_m,
        "polarisation": table.polarisation if polarisation is None else polarisation,
    }
    if az_deg is not None or el_deg is not None:
        keys["direction"] = {"az_deg": az_deg or 0.0, "el_deg": el_deg or 0.0}
    try:
        probe = msgspec.convert(keys, Probe)
    except msgspec.ValidationError as error:
        raise BadInputError(f"the probe's options: {in_plain_words(error, Probe)}") from None
    active = config.synthesiser()
    setting = Setting(
        array=active.array,
        parts=config.parts,
        frequency_hz=config.frequency_hz,
        probe=probe,
        mode=config.mode,
        side=config.side,
        gate_s=table.gate_s,
    )
    return setting, active.calibration


def _describe_probe(setting: Setting) -> str:
    probe = setting.probe
    distance = "in the far field" if probe.distance_m is None else f"at {probe.distance_m:g} m"
    return f"{probe.direction}, {distance}, {probe.polarisation or 'strongest'} polarisation"
