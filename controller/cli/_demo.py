"""`beamctl demo`."""

import signal
from pathlib import Path
from typing import Annotated

import typer


def demo(
    folder: Annotated[
        Path, typer.Option(metavar="DIR", help="The working folder to leave; its files are kept.")
    ] = Path("beamctl-demo"),
    console: Annotated[
        bool, typer.Option("--console", help="Then serve the web console on it, until Ctrl-C.")
    ] = False,
) -> None:
    """Calibrate, steer and trim a simulated array over ZeroMQ, VISA and serial; leave its files."""
    from beamctl.controller.demo import run_demo

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Clean up as after Ctrl-C.
    run_demo(folder, typer.echo, console)
