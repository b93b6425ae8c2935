import signal
import sys
from functools import partial

import pytest

from beamctl.controller.cli import main


@pytest.fixture
def beamctl_here(monkeypatch, capsys):
    """Runs `beamctl` in this process; gives the exit status, output and complaints."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["beamctl", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, *capsys.readouterr()

    usual = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    yield run
    for number, handler in usual.items():
        signal.signal(number, handler)


@pytest.fixture
def calibrate(beamctl_here):
    return partial(beamctl_here, "calibrate")
