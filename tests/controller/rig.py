"""Real `beamctl sim` and `beamctl serve` processes, and raw pyzmq clients for them."""

import os
import select
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import msgpack
import numpy as np
import zmq

from tests import warm
from tests.ports import free_ports

BEAMCTL = [sys.executable, "-m", "beamctl.controller"]
PATIENCE_S = 60
FREQUENCY_HZ = 3.5e9
SHUFFLED = [5, 0, 7, 2, 12, 1, 3, 6]
OFFLINE = """\
[array]
store = "{store}"
frequency_hz = 3.5e9

[channel]
phase_bits = 6
attenuator_bits = 6
attenuator_step_db = 0.5
"""
ONLINE = """
[server]
command = "{command}"
worker_processes = {worker_processes}
{server}

[[device]]
driver = "zmq"
address = "{zmq_device}"
channels = {shuffled}

[[device]]
driver = "scpi"
address = "TCPIP::127.0.0.1::{scpi_port}::SOCKET"
channels = "8-11"

[[device]]
driver = "serial"
address = "tile-c.tty"
channels = [4, 13, 14, 15]

[sim]
probe = "{probe}"
"""


def beamctl(*arguments, python_options=(), cwd=None):
    command = [BEAMCTL[0], *python_options, *BEAMCTL[1:], *map(str, arguments)]
    return warm.run(command, PATIENCE_S, cold=bool(python_options), cwd=cwd)


def wait_until(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "the condition never came true"
        time.sleep(0.01)
    return value


def toward(az_deg, el_deg, **more):
    return {"direction": {"az_deg": az_deg, "el_deg": el_deg}, **more}


def nulled(az_deg, el_deg, **more):
    """A beam that goes to the worker."""
    return toward(az_deg, el_deg, nulls=[toward(-40, -25)], **more)


def impossible(az_deg, el_deg):
    """A 4 x 4 array has a main lobe far wider than this."""
    sidelobes = {"level_db": -70, "beyond_deg": 6}
    return toward(az_deg, el_deg, method="steer", quantise="round", sidelobes=sidelobes)


def codes_of(reply):
    return reply["phase_codes"], reply["attenuator_codes"]


def save_sector(path):
    """Write the patterns of 4 x 4 half-wave-spaced cos(theta) elements, out to theta = 70."""
    theta_deg, phi_deg = np.arange(0, 71, 5.0), np.arange(0, 360, 10.0)
    theta, phi = np.radians(theta_deg)[:, None], np.radians(phi_deg)
    x, y = np.mgrid[:4, :4].reshape(2, 16, 1, 1) - 1.5
    field = np.cos(theta) * np.exp(1j * np.pi * np.sin(theta) * (x * np.cos(phi) + y * np.sin(phi)))
    np.savez(
        path,
        frequency_hz=[FREQUENCY_HZ],
        theta_deg=theta_deg,
        phi_deg=phi_deg,
        e_theta=field[None] * np.cos(phi),
        e_phi=-field[None] * np.sin(phi),
        positions_m=np.c_[x.ravel(), y.ravel(), np.zeros(16)] * 299_792_458 / FREQUENCY_HZ / 2,
    )


class Wire:
    """A client that knows only pyzmq, msgpack and the documented protocol."""

    def __init__(self, raw):
        self.raw = raw

    def send(self, request):
        payload = request if isinstance(request, bytes) else msgpack.packb(request)
        self.raw.send_multipart([b"", payload] if self.raw.type == zmq.DEALER else [payload])

    def receive(self):
        return msgpack.unpackb(self.raw.recv_multipart()[-1])

    def ask(self, request):
        self.send(request)
        return self.receive()


@contextmanager
def wire(address, kind=zmq.REQ, **options):
    with zmq.Context.instance().socket(kind) as raw:
        for name, value in {"linger": 0, "rcvtimeo": PATIENCE_S * 1000, **options}.items():
            setattr(raw, name, value)
        raw.connect(address)
        yield Wire(raw)


class Rig:
    """A configuration of three devices for a 16-channel store, and the processes run from it."""

    def __init__(self, folder, store, server="", worker_processes=1):
        self.worker_processes = worker_processes  # One, so that freezing it holds every slow beam.
        *ports, scpi_port = free_ports(4)
        self.command, self.probe, self.zmq_device = (f"tcp://127.0.0.1:{port}" for port in ports)
        self.config = folder / "array.toml"
        self.config.write_text(
            (OFFLINE + ONLINE).format(
                store=store, server=server, scpi_port=scpi_port, shuffled=SHUFFLED, **vars(self)
            )
        )
        self.processes = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for name in list(self.processes):
            self.stop(name, signal.SIGKILL)

    def start(self, *names, cold=False):
        """Start each command in turn, and wait for the line that says it is ready."""
        for name in names:
            with self._log(name).open("a") as log:
                command = [*BEAMCTL, name, "--config", self.config]
                process = warm.popen(command, cold, stdout=subprocess.PIPE, stderr=log)
                self.processes[name] = process
            assert select.select([process.stdout], [], [], PATIENCE_S)[0], f"{name} hangs"
            assert b"ready" in process.stdout.readline(), self.stderr(name)
        return self

    def stop(self, name, number=signal.SIGTERM):
        with self.processes.pop(name) as process:
            process.send_signal(number)
            try:
                return process.wait(PATIENCE_S)
            finally:
                process.kill()

    def stderr(self, name):
        return self._log(name).read_text()

    def _log(self, name):
        return self.config.with_name(f"{name}.log")

    def ask(self, op, **fields):
        with wire(self.command) as client:
            return client.ask({"op": op, **fields})

    def ask_probe(self, op, **fields):
        with wire(self.probe) as client:
            return client.ask({"op": op, **fields})

    def live_codes(self):
        return codes_of(self.ask_probe("codes"))

    def worker(self):
        return self.ask("status")["worker"]


def freeze(pid):
    """Stop a process, and wait until it has: on a busy machine, some threads run on for a while."""
    os.kill(pid, signal.SIGSTOP)

    def has_stopped():
        with suppress(FileNotFoundError, ProcessLookupError):  # A thread may end meanwhile.
            stats = [path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/stat")]
            return all(stat.rpartition(")")[2].split()[0] in "TZ" for stat in stats)

    wait_until(has_stopped)


@contextmanager
def frozen(pid):
    """Hold one of the rig's processes still, which stands for work of any length."""
    freeze(pid)
    try:
        yield
    finally:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)
