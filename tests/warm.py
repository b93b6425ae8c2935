"""Runs `beamctl` as a fork of one warm process, which saves each run its second of imports.

A fork is a real process that runs the real program, with its own folder, environment, streams,
signals and exit status. The workers of a daemon or a table are forked in the same way. What a fork
cannot show is a fault in how the program starts, so the tests of the demo, installation and lazy
imports start it cold. BEAMCTL_COLD=1 starts every test's processes cold.
"""

import atexit
import gc
import json
import os
import runpy
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

_IS_COLD = bool(os.environ.get("BEAMCTL_COLD"))
_PRELOADED = (
    "beamctl.controller.campaign",
    "beamctl.controller.cli",
    "beamctl.controller.daemon",
    "beamctl.controller.sim",
    "matplotlib.backends.backend_agg",
    "matplotlib.figure",
    "pyvisa",
    "scipy.linalg",
    "scipy.optimize",
    "scipy.special",
    "serial",
)
_LARGEST_ORDER_BYTES = 1 << 20

# A `beamctl` for shell scripts. It hands its streams to a fork, and ends as that fork ends.
_SHIM = """#!{python} -IS
import json, os, signal, socket, sys
link = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
link.connect({address!r})
order = ["beamctl.controller", sys.argv[1:], os.getcwd(), dict(os.environ)]
socket.send_fds(link, [json.dumps(order).encode()], [0, 1, 2])
pid = int(link.recv(32))
for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, lambda number, _: os.kill(pid, number))
sys.exit(int(link.recv(32)))
"""


class Fork:
    """A run of `python -m MODULE`, with as much of `subprocess.Popen` as its users need.

    It is killed if the process that asked for it ends first.
    """

    def __init__(
        self, address, command, *, cwd=None, env=None, stdin=None, stdout=None, stderr=None, **_
    ):
        self.args = [str(word) for word in command]
        module, *arguments = self.args[self.args.index("-m") + 1 :]
        order = [module, arguments, str(cwd or Path.cwd()), dict(env or os.environ)]
        self.stdin, its_stdin = _stream(stdin, 0)
        self.stdout, its_stdout = _stream(stdout, 1)
        self.stderr, its_stderr = _stream(stderr, 2)
        descriptors = [its_stdin, its_stdout, its_stderr]
        self._link = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._link.connect(address)
        socket.send_fds(self._link, [json.dumps(order).encode()], descriptors)
        for descriptor in descriptors:
            os.close(descriptor)
        self.pid = int(self._link.recv(32))
        self.returncode = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for stream in filter(None, (self.stdin, self.stdout, self.stderr)):
            stream.close()
        self.wait()
        self._link.close()

    def poll(self, wait_s=0):
        if self.returncode is None and select.select([self._link], [], [], wait_s)[0]:
            # Only peeked at, since two threads may be waiting for it.
            self.returncode = int(self._link.recv(32, socket.MSG_PEEK) or -signal.SIGKILL)
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _stream(given, number):
    """Return our end of a standard stream, if it is a pipe, and a descriptor of the fork's end."""
    if given == subprocess.PIPE:
        reading, writing = os.pipe()
        if number == 0:
            return os.fdopen(writing, "wb"), reading
        return os.fdopen(reading, "rb"), writing
    if given == subprocess.DEVNULL:
        return None, os.open(os.devnull, os.O_RDWR)
    return None, os.dup(number if given is None else given.fileno())


def popen(command, cold=False, **how):
    """Start a command of the form `python -m MODULE ...`. Its pipes carry bytes."""
    if cold or _IS_COLD:
        return subprocess.Popen(command, **how)
    return Fork(str(_folder() / "socket"), command, **how)


def run(command, timeout, **how):
    """Run such a command to its end, as `subprocess.run` does when it captures text."""
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        with popen(command, stdout=stdout, stderr=stderr, **how) as process:
            try:
                status = process.wait(timeout)
            finally:
                process.kill()
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(command, status, stdout.read(), stderr.read())


def as_subprocess(start=popen):
    """Return a stand-in for the module `subprocess`, whose `Popen` is `start`."""
    return SimpleNamespace(**vars(subprocess) | {"Popen": start})


def shell_environment():
    """Return an environment in which a shell finds `beamctl` and our `python`."""
    folders = [Path(sys.executable).parent, os.environ["PATH"]]
    if not _IS_COLD:
        folders.insert(0, _folder())
    return os.environ | {"PATH": os.pathsep.join(map(str, folders))}


@cache
def _folder():
    """Start the warm process, once, and return the folder that has its socket and the shim."""
    folder = Path(tempfile.mkdtemp(prefix="beamctl-warm-"))
    address = str(folder / "socket")
    (folder / "beamctl").write_text(_SHIM.format(python=sys.executable, address=address))
    (folder / "beamctl").chmod(0o700)
    pipe = subprocess.PIPE
    process = subprocess.Popen([sys.executable, "-P", __file__, address], stdin=pipe, stdout=pipe)
    atexit.register(shutil.rmtree, folder)
    atexit.register(process.communicate)  # It ends when its input is closed.
    if process.stdout.readline() != b"ready\n":
        raise RuntimeError("the warm process did not start")
    return folder


def _preload(address):
    for name in _PRELOADED:
        import_module(name)
    worker = import_module("beamctl.controller._workflows.worker_process")
    worker.subprocess = as_subprocess(partial(Fork, address))
    gc.freeze()


def _fork_on_request(address):
    """Serve orders until the input is closed. In each fork, return its order and its streams."""
    listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    listener.bind(address)
    listener.listen()
    os.write(1, b"ready\n")
    forks = {}  # The process id and the asker's link, by a descriptor that tells of the end.
    while True:
        links = [link for _, link in forks.values() if link.fileno() >= 0]
        ready = select.select([0, listener, *forks, *links], [], [])[0]
        for ended, (pid, link) in list(forks.items()):
            if 0 in ready or link in ready:  # The asker has gone.
                os.kill(pid, signal.SIGKILL)
                link.close()
            if 0 in ready or ended in ready:
                status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
                with suppress(OSError), link:
                    link.send(str(status).encode())
                os.close(ended)
                del forks[ended]
        if 0 in ready:
            sys.exit()
        if listener in ready:
            link = listener.accept()[0]
            order, streams, _, _ = socket.recv_fds(link, _LARGEST_ORDER_BYTES, 3)
            if not (pid := os.fork()):
                for inherited in (listener, link, *(other for _, other in forks.values())):
                    inherited.close()
                return json.loads(order), streams
            for descriptor in streams:
                os.close(descriptor)
            forks[os.pidfd_open(pid)] = pid, link
            with suppress(OSError):
                link.send(str(pid).encode())


def _main(address):
    _preload(address)
    (module, arguments, folder, environment), streams = _fork_on_request(address)
    for number, descriptor in enumerate(streams):
        os.dup2(descriptor, number)
        os.close(descriptor)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = arguments
    runpy.run_module(module, run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _main(sys.argv[1])
