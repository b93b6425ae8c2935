"""`beamctl compare`."""

import time
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from beamctl.controller._config.config import load_config
from beamctl.controller._config.user_files import read_beam
from beamctl.controller._protocol import describe
from beamctl.synthesis import BadInputError, Beam, OutOfDomainError, Result, Synthesiser
from beamctl.synthesis._result_text import IF_EXACT, takes_calibration_as_exact
from beamctl.synthesis.methods import UnsuitableError, method_names

from ._options import ConfigOption, JsonOption, ModeOption
from ._output import NOT_MET, complain, print_json, print_rows, print_table


class Trial(msgspec.Struct, omit_defaults=True):
    """One method's result, or the reason why it gave none."""

    method: str
    met: bool
    time_s: float
    result: Result | None = None
    reason: str | None = None


def compare(
    beam_file: Annotated[Path, typer.Argument(metavar="BEAM.json", help="The beam to compute.")],
    config_file: ConfigOption,
    as_json: JsonOption = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the patterns: .png, .svg or .pdf.")
    ] = None,
    methods: Annotated[
        list[str] | None,
        typer.Option("--method", metavar="M", help="Run only this method; may be repeated."),
    ] = None,
    mode: ModeOption = None,
) -> None:
    """Compute one beam with every method that applies, offline.

    Each method has the beam's whole `time_limit_s`, and its time includes loading any library that
    it is the first to use. The beam's `options` go only to the method that it names, and `weights`
    runs only if it is named. Every method works within `[limits]`.

    `--json` prints `met` and a list, `methods`. Each entry has `method`, `met`, `time_s`, and
    either a full `result` or a `reason`. The exit status is 3 if no method meets the beam.
    """
    from beamctl.controller.plots import image_format, plot_comparison

    from ._progress import ProgressDisplay

    config, beam = load_config(config_file).in_mode(mode), read_beam(beam_file)
    if plot is not None:
        image_format(plot)
    synthesiser = config.synthesiser()
    # `weights` computes nothing, so it takes part only where the beam names it.
    names = methods or [name for name in method_names() if name != "weights" or name == beam.method]
    beams = [
        msgspec.structs.replace(
            beam, method=name, options=beam.options if name == beam.method else {}
        )
        for name in dict.fromkeys(names)
    ]
    for each in (beam, *beams):
        synthesiser.screen(each)
    if beam.options and beam.method not in names:
        complain(f"warning: the beam's options are for {beam.method}, which is not being run")
    synthesiser.prepare()

    trials = []
    with ProgressDisplay("methods", lines=False) as display:
        display.advance("comparing", 0, len(beams))
        for each in beams:
            trials.append(_run(synthesiser, each))
            display.advance("comparing", len(trials), len(beams))
    met = any(trial.met for trial in trials)
    if as_json:
        print_json({"met": met, "methods": trials})
    else:
        _print(trials)
    if plot is not None:
        if results := {trial.method: trial.result for trial in trials if trial.result}:
            plot_comparison(synthesiser, synthesiser.with_keep_outs(beam), results, plot)
        else:
            complain(f"no method gave a pattern, so {plot} is not written")
    if not met:
        complain("no method meets the beam")
        raise typer.Exit(NOT_MET)


def _run(synthesiser: Synthesiser, beam: Beam) -> Trial:
    start_s, result, reason = time.monotonic(), None, None
    try:
        result = synthesiser.synthesise(beam, full=True)
    except UnsuitableError as error:
        reason = str(error)
    except (BadInputError, OutOfDomainError):  # The fault is the beam's, not one method's.
        raise
    except Exception as error:  # noqa: BLE001  # One method's failure must not lose the others.
        reason = f"failed: {describe(error)}"
    met = result is not None and result.met
    return Trial(beam.method, met, time.monotonic() - start_s, result, reason)


def _print(trials: list[Trial]) -> None:
    """Print the figures, then what each method missed or warns of, or why it gave no result."""
    rows, notes = [], []
    for trial in trials:
        if result := trial.result:
            achieved = result.achieved
            expected = result.expected or achieved
            rows.append(
                {
                    "method": trial.method,
                    "met": "yes" if result.met else "no",
                    "sidelobe_db": achieved.sidelobe_db,
                    "ripple_db": achieved.ripple_db,
                    "worst_null_db": max(achieved.null_db or [], default=None),
                    "expected_null_db": max(expected.null_db or [], default=None),
                    "difference_null_db": achieved.difference_null_db,
                    "expected_difference_db": expected.difference_null_db,
                    "gain_loss_db": achieved.gain_loss_db,
                    "eirp_loss_db": achieved.eirp_loss_db,
                    "time_s": trial.time_s,
                }
            )
            notes += [(trial.method, f"not met: {line}") for line in result.unmet]
            notes += [(trial.method, f"warning: {line}") for line in result.warnings]
    notes += [(trial.method, f"no result: {trial.reason}") for trial in trials if trial.reason]
    if any(trial.result and takes_calibration_as_exact(trial.result) for trial in trials):
        notes.append(("nulls", f"as deep as expected {IF_EXACT}"))
    if rows:
        print_table(rows)
    if rows and notes:
        typer.echo()
    print_rows(notes)
