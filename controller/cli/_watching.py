"""What the commands that take readings show while they run, and when they are stopped."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

from beamctl.synthesis import BeamctlError

from ._output import FAILED, complain

if TYPE_CHECKING:
    from beamctl.controller.campaign import Watcher


@contextmanager
def watching(*, resumes: bool = True) -> Iterator["Watcher"]:
    """Show progress, take SIGTERM as Ctrl-C, and say what is kept if the readings stop."""
    from ._progress import ProgressDisplay

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    display = ProgressDisplay()
    try:
        with display:
            yield display
    except (KeyboardInterrupt, BeamctlError) as error:
        interrupted = isinstance(error, KeyboardInterrupt)
        if resumes and (display.done < display.total or interrupted):
            kept = f" after {display.done} of {display.total} {display.stage} readings"
            complain(f"stopped{kept if display.stage else ''}; the same command carries on")
        if interrupted:
            raise typer.Exit(FAILED) from None
        raise
