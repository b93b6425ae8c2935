"""The `beamctl` command. A command imports what is heavy only when it runs."""

import logging
import sys
from typing import Annotated

import typer

from beamctl import __version__
from beamctl.controller._client.connection import DaemonError
from beamctl.controller._protocol import describe
from beamctl.synthesis import BadInputError

from ._calibrate import app as _calibrate_app
from ._compare import compare
from ._console import console
from ._demo import demo
from ._doctor import doctor
from ._generate import generate
from ._import import export_patterns, import_patterns
from ._init import init, schema
from ._journal import app as _journal_app
from ._journal import watch
from ._keys import app as _keys_app
from ._live import cancel, mark, recall, sweep
from ._measure import measure
from ._output import BAD_INPUT, FAILED, NOT_MET, complain
from ._remote import arm, safe, status, steer
from ._reset import reset
from ._services import serve, sim
from ._store import app as _store_app
from ._study import app as _study_app
from ._synth import synth
from ._table import app as _table_app
from ._trim import trim

__all__ = ["main"]

_EXIT_STATUS = {
    "bad_request": BAD_INPUT,
    "out_of_domain": BAD_INPUT,
    "forbidden": BAD_INPUT,
    "not_met": NOT_MET,
}

_app = typer.Typer(
    help="Turn beams into the codes that a phased array needs, send them, and check the result.",
    epilog="Exit status: 0 done, 1 failed, 2 bad input, 3 computed but not met.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"beamctl {__version__}")
        raise typer.Exit


@_app.callback()
def _options_before_the_command(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Show the version and exit.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    pass


_app.command()(demo)
_app.command()(init)
_app.command()(generate)
_app.command("import")(import_patterns)
_app.command("export")(export_patterns)
_app.add_typer(_store_app, name="store")
_app.add_typer(_calibrate_app, name="calibrate")
_app.add_typer(_keys_app, name="keys")
_app.add_typer(_table_app, name="table")
_app.add_typer(_study_app, name="study")
_app.add_typer(_journal_app, name="journal")
for _command in (
    synth,
    compare,
    sim,
    serve,
    steer,
    measure,
    trim,
    recall,
    sweep,
    cancel,
    mark,
    safe,
    arm,
    status,
    watch,
    console,
    doctor,
    reset,
    schema,
):
    _app.command()(_command)


def main() -> None:
    """Run the command line, and exit with its status.

    Notes
    -----
    `python -m beamctl.controller` is the same as `beamctl`. Each command has `--help`, and `beamctl
    --version` gives the release. Errors and warnings are single lines on standard error. With
    `--json`, standard output holds the JSON alone, and is empty after an error. For a beam that
    `steer` did not apply because it is not met, the JSON has `met`, `achieved` and `unmet`.

    Exit status 0
        Done. `status` exits 0 whenever the daemon answers, in `fault` too.
    Exit status 1
        Failed: no daemon, a device's fault, an address in use, or `busy`.
    Exit status 2
        Bad input: a file, a key, an argument, a direction outside the data, or a forbidden beam.
    Exit status 3
        Computed, but not met; `steer` has then applied the beam only with `--best-effort`. For a
        command that measures: measured, but not passed.
    """
    logging.basicConfig(format="beamctl: %(message)s")
    try:
        _app(prog_name="beamctl")
    except Exception as error:  # noqa: BLE001  # Users get a sentence, never a traceback.
        complain(describe(error))
        if isinstance(error, DaemonError):
            sys.exit(_EXIT_STATUS.get(error.code, FAILED))
        sys.exit(BAD_INPUT if isinstance(error, BadInputError) else FAILED)
