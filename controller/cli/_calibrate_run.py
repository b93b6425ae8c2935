"""`beamctl calibrate run`, `resume`, `resolve` and `check`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from beamctl.controller._config.config import load_config
from beamctl.drivers import tracing
from beamctl.synthesis import BadInputError, Direction

from ._options import ConfigOption, JsonOption, ModeOption, TraceOption
from ._output import FAILED, NOT_MET, complain, print_json, print_rows
from ._watching import watching

if TYPE_CHECKING:
    from beamctl.controller.campaign import Outcome

_CampaignMode = Annotated[
    str | None,
    typer.Option("--mode", metavar="NAME", help="Take only a campaign of this mode. Default: any."),
]


def run(
    config_file: ConfigOption,
    method: Annotated[
        str, typer.Option(help="single, hadamard, rev, coded-power, states or patterns.")
    ],
    options: Annotated[
        list[str] | None,
        typer.Option("--option", metavar="KEY=VALUE", help="One of the method's own settings."),
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Start anew, even if such a campaign is unfinished.")
    ] = False,
    as_json: JsonOption = False,
    trace_file: TraceOption = None,
    mode: ModeOption = None,
) -> None:
    """Measure, solve and verify, and put the calibration in force if it passes.

    Exit status 2 comes before any codes are set. 3 means that the calibration is stored but not
    active: it failed verification, or is clearly worse than the active one. 1 means that the
    campaign was stopped, a device failed, the readings cannot be solved, or another calibration was
    activated meanwhile.

    If the campaign is killed, the daemon puts the beam back when the lease lapses; with no daemon,
    the test setting stays. If the daemon restarts, the campaign waits up to 20 s and carries on.
    """
    from beamctl.controller import campaign

    config, chosen = load_config(config_file).in_mode(mode), _parse_options(options or [])
    with tracing(trace_file), watching() as watcher:
        outcome = campaign.run(config, method, chosen, watcher, fresh=fresh)
    _tell(outcome, as_json, wanted_active=True)


def resume(
    config_file: ConfigOption,
    folder: Annotated[
        Path | None, typer.Argument(metavar="[FOLDER]", help="Default: the newest unfinished.")
    ] = None,
    as_json: JsonOption = False,
    trace_file: TraceOption = None,
    mode: _CampaignMode = None,
) -> None:
    """Finish a campaign that was cut short, from its first missing reading.

    It refuses if the probe, the frequencies or [channel] have changed, or if a channel has since
    been forbidden. If another calibration has been activated, the result is stored but not
    activated. A half-written reading is taken again; earlier damage is refused with its line.
    """
    from beamctl.controller import campaign

    config = load_config(config_file)
    with tracing(trace_file), watching() as watcher:
        outcome = campaign.resume(config, folder, watcher, mode=mode)
    _tell(outcome, as_json, wanted_active=True)


def resolve(
    config_file: ConfigOption,
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A campaign's folder.")],
    activate: Annotated[
        bool, typer.Option("--activate", help="Put the calibration in force if it passes.")
    ] = False,
    as_json: JsonOption = False,
    mode: _CampaignMode = None,
) -> None:
    """Solve and verify a campaign again from its folder, and store the result."""
    from beamctl.controller import campaign

    outcome = campaign.solve_again(load_config(config_file), folder, activate=activate, mode=mode)
    _tell(outcome, as_json, wanted_active=activate)


def check(
    config_file: ConfigOption,
    az_deg: Annotated[
        float | None, typer.Option("--az", metavar="DEG", help="The probe's azimuth; try 30.")
    ] = None,
    el_deg: Annotated[
        float | None, typer.Option("--el", metavar="DEG", help="The probe's elevation; try 10.")
    ] = None,
    as_json: JsonOption = False,
    trace_file: TraceOption = None,
    mode: ModeOption = None,
) -> None:
    """See that beams are not mirrored, with the probe moved off both axes by hand.

    A power meter will do, and the probe need only be within about 5° of where you say. A
    positioner goes there by itself.

    Only the channels within 1.8 wavelengths of the middle are driven. It changes no calibration,
    but once every mirror image is ruled out, campaigns stop warning until the array is rewired.
    """
    from beamctl.controller import campaign

    config = load_config(config_file).in_mode(mode)
    direction = None
    if az_deg is not None or el_deg is not None:
        direction = Direction(az_deg=az_deg or 0.0, el_deg=el_deg or 0.0)
    with tracing(trace_file), watching(resumes=False) as watcher:
        outcome = campaign.check(config, direction, watcher)
    if as_json:
        print_json(outcome)
    else:
        print_rows(
            [
                ("calibration", outcome.calibration),
                ("check", outcome.sentence),
                ("folder", outcome.folder),
            ]
        )
    for warning in outcome.warnings:
        complain(f"warning: {warning}")
    if not outcome.passed:
        complain(outcome.sentence)
        raise typer.Exit(NOT_MET)


def _parse_options(pairs: list[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise BadInputError(f"--option {pair!r} is not KEY=VALUE")
        try:
            options[key.replace("-", "_")] = json.loads(text)
        except (ValueError, RecursionError):
            options[key.replace("-", "_")] = text
    return options


def _tell(outcome: "Outcome", as_json: bool, *, wanted_active: bool) -> None:
    if as_json:
        print_json(outcome)
    else:
        state = "active" if outcome.activated else "stored, not activated"
        print_rows(
            [
                ("method", f"{outcome.method}, {outcome.readings} readings"),
                *([("mode", outcome.mode)] if outcome.mode else []),
                ("residual_db", outcome.residual_db),
                ("dead", list(outcome.dead) or None),
                ("swapped", ", ".join(f"{a} and {b}" for a, b in outcome.swapped) or None),
                ("verification", outcome.verification["sentence"]),
                ("calibration", f"{outcome.calibration}, {state}"),
                *([("daemon", "has loaded it; the next steer uses it")] if outcome.loaded else []),
                ("folder", outcome.folder),
                ("report", outcome.report),
            ]
        )
    for warning in outcome.warnings:
        complain(f"warning: {warning}")
    if not outcome.passed or (outcome.worse and wanted_active):
        complain(f"{outcome.calibration} is not activated: {outcome.verification['sentence']}")
        raise typer.Exit(NOT_MET)
    if wanted_active and not outcome.activated:
        raise typer.Exit(FAILED)
