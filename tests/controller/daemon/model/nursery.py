"""Starts daemons and their workers as forks of one warm process, in milliseconds and not a second.

They are real processes that run the real programs. Two things differ from `beamctl serve`: how the
worker's process is made, and a watchdog that looks every 50 ms, so that a fault is soon mended.

    python -m tests.controller.daemon.model.nursery SOCKET [CHECK_TO_REMOVE]
"""

import gc
import json
import os
import select
import signal
import socket
import subprocess
import sys
import traceback
from contextlib import contextmanager, suppress
from functools import partial, partialmethod
from pathlib import Path
from types import SimpleNamespace

_WATCHDOG_INTERVAL_S = 0.05


class Child:
    """A forked process, with as much of `subprocess.Popen` as its users need."""

    def __init__(self, address, program, errors=2):
        read_in, write_in = os.pipe()
        read_out, write_out = os.pipe()
        with socket.socket(socket.AF_UNIX) as link:
            link.connect(address)
            socket.send_fds(link, [json.dumps(program).encode()], [read_in, write_out, errors])
            pid, [self._handle], _, _ = socket.recv_fds(link, 32, 1)
        os.close(read_in)
        os.close(write_out)
        self.pid = int(pid)
        self.stdin = os.fdopen(write_in, "wb")
        self.stdout = os.fdopen(read_out, "rb")
        self._handle = os.fdopen(self._handle, "rb", buffering=0)

    def poll(self, wait_s=0):
        return 0 if select.select([self._handle], [], [], wait_s)[0] else None

    def wait(self, timeout=None):
        return self.poll(timeout)

    def send_signal(self, number):
        with suppress(ProcessLookupError):
            signal.pidfd_send_signal(self._handle.fileno(), number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def close(self):
        for file in (self.stdin, self.stdout, self._handle):
            file.close()


@contextmanager
def nursery(folder, removed_check=None):
    """Yield a function that starts a `Child`: with ["serve", CONFIG, MODE], a daemon."""
    address = str(folder / "nursery")
    command = [sys.executable, "-m", __name__, address, *filter(None, [removed_check])]
    root = Path(__file__).parents[4]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=root) as process:
        if process.stdout.readline() != b"ready\n":
            raise RuntimeError("the nursery did not start")
        yield partial(Child, address)


def _prepare(address, removed_check):
    """Import all that the children need, and return their programs by name."""
    import beamctl.controller.daemon  # noqa: F401
    from beamctl.controller._workflows import worker_process
    from beamctl.controller.cli._services import serve
    from beamctl.controller.daemon._worker import main
    from beamctl.drivers import DeviceBank
    from beamctl.drivers._beamformers import zmq  # noqa: F401

    from .checks import remove_check

    _warm_up(Path(address).parent)
    worker_process.subprocess = SimpleNamespace(
        PIPE=None, Popen=lambda *_, **__: Child(address, ["work"])
    )
    DeviceBank.__init__ = partialmethod(DeviceBank.__init__, read_interval_s=_WATCHDOG_INTERVAL_S)
    if removed_check:
        remove_check(removed_check)
    return {"work": main._main, "serve": lambda config, mode: serve(Path(config), mode=mode)}


def _warm_up(folder):
    """Do once what each child would otherwise have to import or compile for."""
    from beamctl import Array, Store, load_config
    from beamctl.synthesis import layouts
    from tests.controller.rig import OFFLINE, toward

    Store(folder / "warm", create=True).add(Array(patterns=layouts.line(16, 0.04)))
    limits = "[[limits.keep_out]]\ndirection = {u = 0.5, v = 0}\nwithin_deg = 3\nlevel_db = -30"
    (folder / "warm.toml").write_text(OFFLINE.format(store="warm") + limits)
    synthesiser = load_config(folder / "warm.toml").synthesiser()
    synthesiser.prepare()
    synthesiser.synthesise(toward(0, 0))
    gc.freeze()


def _run(program, arguments, descriptors):
    for target, descriptor in enumerate(descriptors):
        os.dup2(descriptor, target)
        os.close(descriptor)
    try:
        program(*arguments)
    except BaseException:  # noqa: BLE001  # A fork must never return into the nursery's loop.
        traceback.print_exc()
    finally:
        os._exit(0)


def _main(address, removed_check=None):
    programs = _prepare(address, removed_check)
    children = set()
    with socket.create_server(address, family=socket.AF_UNIX) as listener:
        os.write(1, b"ready\n")
        while 0 not in select.select([listener, 0], [], [])[0]:  # Until its input is closed.
            children -= {pid for pid in children if os.waitpid(pid, os.WNOHANG)[0]}
            with listener.accept()[0] as link:
                message, descriptors, _, _ = socket.recv_fds(link, 4096, 3)
                name, *arguments = json.loads(message)
                if not (pid := os.fork()):
                    _run(programs[name], arguments, descriptors)
                children.add(pid)
                handle = os.pidfd_open(pid)
                socket.send_fds(link, [str(pid).encode()], [handle])
                for descriptor in (*descriptors, handle):
                    os.close(descriptor)
    for pid in children:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


if __name__ == "__main__":
    _main(*sys.argv[1:])
