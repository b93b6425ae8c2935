"""The real daemon on a thread, with two emulated tiles, so that a start costs milliseconds.

Only processes are replaced: the worker's own code runs on a thread, which a test can pause, and
tables are made in the test's.
"""

import gc
import json
import pickle
import socket
import threading
from concurrent.futures import Future
from contextlib import ExitStack, nullcontext
from queue import SimpleQueue

import numpy as np
import zmq

from beamctl.calibration import Store
from beamctl.controller import load_config
from beamctl.controller._workflows import beam_tables
from beamctl.controller.daemon import Daemon
from beamctl.controller.daemon._worker import jobs, main
from beamctl.synthesis import Array, layouts, parse_beam
from tests.controller.rig import FREQUENCY_HZ, OFFLINE, PATIENCE_S, toward, wait_until, wire
from tests.drivers.rig import emulator
from tests.ports import free_port

SAFE = ([0] * 16, [63] * 16)
WAVELENGTH_M = 299_792_458 / FREQUENCY_HZ
TILE = """
[[device]]
driver = "zmq"
address = "tcp://127.0.0.1:{port}"
channels = "{channels}"
timeout_s = {timeout_s}
"""


def line(spacing_wavelengths=0.5):
    return Array(patterns=layouts.line(16, spacing_wavelengths * WAVELENGTH_M))


def slow(az_deg, **more):
    """A beam that goes to the worker, and is soon done."""
    return toward(az_deg, 0, method="steer", max_gain_loss_db=3, **more)


def code_of(reply):
    return "ok" if reply["ok"] else reply["error"]["code"]


def _is_free(address):
    try:
        socket.create_server(("127.0.0.1", int(address.rpartition(":")[2]))).close()
    except OSError:
        return False
    return True


def _in_this_process(compute, chunks, **_):
    return nullcontext(map(compute, chunks))


class _KeepsTheContext(ExitStack):
    """Other tests' sockets share ZeroMQ's context, so the daemon must not end it."""

    def enter_context(self, manager):
        return manager if isinstance(manager, zmq.Context) else super().enter_context(manager)


class Bench:
    """A line of 16 elements half a wave apart, on two tiles of eight channels."""

    def __init__(self, folder, monkeypatch, stack):
        self.folder = folder
        self.store = Store(folder / "store", create=True)
        self.store.add(line())
        self.worker_may_run = threading.Event()
        self.worker_may_run.set()
        self.worker_runs = []
        self.tiles = []
        self._ports = free_port(), free_port()
        self._stack = stack
        self._ended = None
        monkeypatch.setattr(jobs, "WorkerProcess", lambda _: _WorkerOnAThread(self))
        monkeypatch.setattr(beam_tables, "in_parallel", _in_this_process)
        monkeypatch.setattr(gc, "freeze", lambda: None)
        self.configure()
        self.tiles = [stack.enter_context(emulator(spec)) for spec in self.config.devices]
        stack.callback(self.stop)

    def configure(self, toml="", timeout_s=PATIENCE_S, address=None, server=""):
        self.address = address or f"tcp://127.0.0.1:{free_port()}"
        server = server or "worker_processes = 1"
        text = OFFLINE.format(store="store") + f'[server]\ncommand = "{self.address}"\n{server}\n'
        for port, channels in zip(self._ports, ("0-7", "8-15"), strict=True):
            text += TILE.format(port=port, channels=channels, timeout_s=timeout_s)
        (self.folder / "array.toml").write_text(f"{text}\n{toml}\n")
        self.config = load_config(self.folder / "array.toml")

    def start(self, toml="", **options):
        """Start a daemon, in place of any that runs."""
        self.stop()
        self.configure(toml, **options)
        wait_until(lambda: _is_free(self.address))  # ZeroMQ closes its sockets in the background.
        self.stopping = stopping = threading.Event()
        self._ended = ended = Future()
        started = Future()

        def serve():
            try:
                with _KeepsTheContext() as stack:
                    daemon = Daemon(self.config, stack, stopping.is_set)
                    started.set_result(None)
                    daemon.run()
                ended.set_result(None)
            except BaseException as error:  # noqa: BLE001  # The test's thread raises it.
                (ended if started.done() else started).set_exception(error)

        threading.Thread(target=serve, daemon=True).start()
        self._ended = None
        started.result(PATIENCE_S)
        self._ended = ended
        self._asker = self.peer()
        return self

    def stop(self):
        if (ended := self._ended) is not None:
            self._ended = None
            self.worker_may_run.set()
            self.stopping.set()
            ended.result(PATIENCE_S)

    @property
    def has_ended(self):
        return self._ended.done()

    def peer(self):
        return self._stack.enter_context(wire(self.address, zmq.DEALER))

    def ask(self, op, **fields):
        return self._asker.ask({"op": op, **fields})

    def must(self, op, **fields):
        reply = self.ask(op, **fields)
        assert reply["ok"], reply
        return reply

    def held(self):
        """Return the codes that the emulators hold."""
        first, second = (tile.codes for tile in self.tiles)
        return first.phase + second.phase, first.attenuator + second.attenuator

    def level_db(self, az_deg, codes=None):
        """Return the array factor of those codes, or of others, against its greatest, by hand."""
        phase, attenuator = map(np.array, codes or self.held())
        weights = np.exp(-2j * np.pi * phase / 64) * 10 ** (-0.5 * attenuator / 20)
        steering = np.exp(1j * np.pi * np.sin(np.radians(az_deg)) * np.arange(16))
        return 20 * np.log10(abs(weights @ steering) / 16 + 1e-12)

    def jobs(self):
        return [job["state"] for job in self.must("status")["timed"]]

    def journal(self):
        lines = (self.folder / "beams.jsonl").read_text().splitlines()
        return [json.loads(line) for line in lines if line]

    def table(self, name, beams):
        named = [(key, parse_beam(beam)) for key, beam in beams.items()]
        self.store.tables.add(beam_tables.make_table(self.config, name, named, workers=1))


class _WorkerOnAThread:
    pid = 0

    def __init__(self, bench):
        self._bench = bench
        self._synthesiser = None
        self._killed = False
        self.queue = SimpleQueue()
        self.cancelled = -1

    def ask(self, message, _limit_s):
        if self._synthesiser is None:
            self._synthesiser = main._load(*pickle.loads(pickle.dumps(message)))
            return None
        self._bench.worker_runs.append(main.read_request(message[1]).beam.direction.az_deg)
        while not (self._killed or self.cancelled == message[0]):
            if self._bench.worker_may_run.wait(0.005):
                break
        self.queue.put(message)
        return main._compute(self._synthesiser, self)

    def tell(self, message):
        self.cancelled = message[0]

    def is_alive(self):
        return not self._killed

    def kill(self):
        self._killed = True

    close = kill
