"""The story: a beam that misses its prediction, a campaign, beams that match theirs, a trim."""

import shlex
import shutil
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from beamctl.controller import campaign
from beamctl.controller._client.client import Client
from beamctl.controller._config.config import Config, load_config
from beamctl.controller._workflows.processes import (
    PATIENCE_S,
    Probe,
    free_ports,
    probe_at,
    run_service,
)
from beamctl.controller.plots import name_direction
from beamctl.synthesis import Beam, BeamctlError, parse_beam

from ._figures import ERROR_FLOOR_DB, compare, null_db
from ._folder import BEAM_FILES, BEAMS, DEEP_BEAM, move_if_absent, scratch_in, write_files
from ._picture import measure_cut, plot_cuts, predict_cut

_PLOTTED = "nulls"
_PLOT, _REPORT = f"{_PLOTTED}.png", "report.html"
_METHOD = "hadamard"

Say = Callable[[str], None]


def run_demo(folder: Path, say: Say, console: bool = False) -> None:
    """Calibrate, steer and trim the demonstration's array; leave in `folder` the files it lacks.

    Parameters
    ----------
    folder
        Where to leave the files.
    say
        Called with each line of the narration.
    console
        Whether to go on and serve the console, until Ctrl-C.

    Raises
    ------
    BeamctlError
        If a process fails, or after the campaign a simulated figure differs from the predicted one.
    """
    with scratch_in(folder) as scratch:
        say("Modelling 16 coupled dipoles over a ground plane, at 3.5 GHz.")
        config_file = write_files(scratch)
        config, beam = load_config(config_file), parse_beam(DEEP_BEAM)
        say("Starting the daemon, and emulators of an analyser, a positioner and three devices:")
        say("ZeroMQ, VISA and serial.")
        with (
            run_service("sim", config_file, "matplotlib.figure"),
            run_service("serve", config_file, "pyvisa"),
            Client(config.require_server().command, PATIENCE_S) as client,
            probe_at(str(config.sim.probe)) as probe,
        ):
            say(
                "\nThe simulator has errors of gain and state and a dead channel, and tells no one."
            )
            say(f"\n{'Before':<16}{'predicted':>24}{'simulated':>24}")
            _steer(_PLOTTED, client, probe, say)
            designed = client.steer(beam, full=True)
            cuts = {
                "as designed": predict_cut(beam, designed, config.synthesiser()),
                "as radiated": measure_cut(beam, probe),
            }
            outcome = _calibrate(config, say)
            say(f"\n{'After':<16}{'predicted':>24}{'simulated':>24}")
            for name in BEAMS:
                if differing := _steer(name, client, probe, say):
                    raise BeamctlError(
                        f"the simulated array does not radiate the beam '{name}' as predicted: "
                        f"it differs in {' and '.join(differing)}"
                    )
            say("\nThe simulated figures come from the codes that the emulators decoded. They now")
            say(
                f"agree, as far down as the errors of the parts' states allow: {ERROR_FLOOR_DB} dB."
            )
            client.steer(beam)
            cuts["after calibration"] = measure_cut(beam, probe)
            _trim(config, beam, probe, say)
            cuts["after trimming"] = measure_cut(beam, probe)
            if console:
                _hold_console(config, say)
        plot_cuts(beam, cuts, scratch / _PLOT)
        shutil.copy(outcome.report, scratch / _REPORT)
        names = ["store", config_file.name, _PLOT, _REPORT]
        names += [f"beams/{name}.json" for name in BEAM_FILES]
        kept = [name for name in names if not move_if_absent(scratch / name, folder / name)]
    if kept:
        say(f"\nAlready in {folder}, and left as they were: {', '.join(kept)}.")
    say(_next_steps(folder, None if "store" in kept else outcome.previous))


def _hold_console(config: Config, say: Say) -> None:
    from beamctl.controller.console import serving

    with serving(config, f"127.0.0.1:{free_ports(1)[0]}") as url, suppress(KeyboardInterrupt):
        say(f"\nconsole ready: {url}  (Ctrl-C ends the demo)")
        threading.Event().wait()


def _steer(name: str, client: Client, probe: Probe, say: Say) -> list[str]:
    """Steer a beam and print its figures; return those that are not as predicted."""
    beam = parse_beam(BEAMS[name])
    result = client.steer(beam, full=True)
    rows = compare(beam, result, probe)
    say(f"{name}: {result.method} to {name_direction(beam.direction, like=beam.direction)}")
    for row in rows:
        remark = "".join(
            f"  {words}" for words in ("" if row.agrees else "differs", row.remark) if words
        )
        say(f"  {row.figure:<14}{row.predicted:>24}{row.simulated:>24}{remark}")
    return [row.figure for row in rows if not row.agrees]


@dataclass(frozen=True)
class _Narrator:
    """Tells of a campaign in a line for each stage."""

    tell: Say

    def say(self, message: str) -> None:
        """Pass over the news, which names the scratch folder."""

    def warn(self, message: str) -> None:
        self.tell(f"  warning: {message}")

    def advance(self, stage: str, done: int, total: int) -> None:
        if done == total and stage != "trim":  # A trim's total is only its budget.
            self.tell(f"  {stage}: {total} readings")


def _calibrate(config: Config, say: Say) -> campaign.Outcome:
    say(f"\nCalibrating by {_METHOD}, with the analyser's probe at boresight.")
    # With the positioner it would also verify in other directions, which takes longer.
    outcome = campaign.run(replace(config, positioner=None), _METHOD, {}, _Narrator(say))
    if not outcome.activated:
        raise BeamctlError(outcome.verification["sentence"])
    say(f"  dead channels: {', '.join(map(str, outcome.dead)) or 'none'}")
    say(
        "  error on fresh settings: {before_db:.1f} dB before, {after_db:.1f} dB after; "
        "the limit is {limit_db:g} dB".format_map(outcome.verification)
    )
    return outcome


def _trim(config: Config, beam: Beam, probe: Probe, say: Say) -> None:
    """Trim the live beam's null, and print what was measured beside what the simulator knows."""
    [null] = beam.nulls
    where = name_direction(null.direction, like=null.direction)
    say(f"\nA null of {null.level_db:g} dB at {where} needs more: trimming it by the analyser.")
    simulated_db = [null_db(beam, probe)]
    result = campaign.trim(config, beam, _Narrator(say))
    simulated_db.append(null_db(beam, probe))
    say(f"\n{'Trim':<16}{'measured':>24}{'simulated':>24}")
    stages = {"before": result.before, "after": result.measured}
    for (name, figures), true_db in zip(stages.items(), simulated_db, strict=True):
        [measured_db] = figures.null_db or []
        say(f"  {name:<14}{measured_db:>21.2f} dB{true_db:>21.2f} dB")
    say(
        f"  {result.readings} readings, with a noise floor of {result.floor_db:.0f} dB; the beam "
        f"changed by {result.beam_change_db:.2f} dB. Verdict: {result.limits[0].verdict}."
    )


def _next_steps(folder: Path, uncalibrated: str | None) -> str:
    on_path = shutil.which("beamctl")
    beside = Path(sys.executable).with_name("beamctl")
    program = "beamctl" if on_path or not beside.exists() else shlex.quote(str(beside))
    undo = (
        f"\n  {program} store activate --config array.toml {uncalibrated}" if uncalibrated else ""
    )
    return f"""
The plot is {folder / _PLOT}, and the report {folder / _REPORT}. To go on by yourself:

  cd {shlex.quote(str(folder))}
  {program} synth --config array.toml beams/{_PLOTTED}.json --plot beam.png
  {program} sim --config array.toml &
  {program} serve --config array.toml &
  {program} steer --config array.toml --az 20 --el -10
  {program} status --config array.toml
  {program} trim --config array.toml beams/deep.json --save deep

And to repeat the campaign:
{undo}
  {program} calibrate run --config array.toml --method {_METHOD}"""
