"""The far ends of the daemon's wires: clients, a tracker, and tiles that record what they hold."""

import math
import os
import shutil
import socket
import threading
import time
from collections import deque
from contextlib import ExitStack
from datetime import UTC, datetime
from typing import NamedTuple

import msgspec
import zmq

from beamctl.calibration import BeamTable, Store, TableEntry
from beamctl.controller import load_config
from beamctl.controller._net.security import KeyFolder, client_options
from beamctl.controller.sim import Simulator
from beamctl.drivers._interface.errors import RefusedError
from beamctl.synthesis import Array, Parts, Synthesiser, layouts, parse_beam
from tests.controller.rig import FREQUENCY_HZ, OFFLINE, toward
from tests.ports import free_ports

from . import reference
from .reference import CHANNELS, MODES, SAFE, Calibration, Live

PATIENCE_S = float(os.environ.get("BEAMCTL_MODEL_PATIENCE_S", 60))
# Half a wave apart, codes for 17.5° point into the keep-out of elements 0.3 waves apart, whose
# codes for 56° point into it in turn. So a change of calibration often forbids the live beam.
SPACINGS = (0.3, 0.5)
TABLE_DEG = (-40.0, -5.0, 56.0, 30.0)
_ONLINE = f"""
[server]
worker_processes = 1
command = "tcp://127.0.0.1:{{0}}"
queue_length = 64

[sim]
probe = "tcp://127.0.0.1:{{1}}"

[mount]
az_deg = 0
el_deg = 0
rotctld = "127.0.0.1:{{2}}"
beam = "tracked.json"

[telemetry]
journal = "beams.jsonl"

[[limits.keep_out]]
direction = {{{{az_deg = 30, el_deg = 0}}}}
within_deg = 3
level_db = {reference.LIMIT_DB}
"""
# No device times out, however loaded the machine is: the test makes every fault itself.
_DEVICE = """
[[device]]
driver = "zmq"
address = "tcp://127.0.0.1:{}"
channels = "{}-{}"
timeout_s = 60
"""
# Any difference in a device's keys makes a switch take its three steps, and connect afresh.
_MODES = {
    "none": "",
    "alike": "[modes.rx]\n[modes.tx]\n",
    "switched": "[modes.rx]\n[modes.tx]\ndevice = { timeout_s = 59 }\n",
}
_KEYS = '[security]\nkeys = "keys"\n'
_WAVELENGTH_M = 299_792_458 / FREQUENCY_HZ


class Setup(NamedTuple):
    """How many tiles a bench has, which of `_MODES`, and whether its daemon asks for keys."""

    tiles: int
    modes: str
    keys: bool


def make_store(folder):
    """Store a calibration for each spacing, with tables made without limits; return models."""
    store = Store(folder, create=True)
    parts = Parts(phase_bits=6, attenuator_bits=6, attenuator_step_db=0.5)
    beams = {az_deg: parse_beam(toward(az_deg, 0)) for az_deg in TABLE_DEG}
    calibrations = {}
    for spacing in SPACINGS:
        array = Array(patterns=layouts.line(CHANNELS, spacing * _WAVELENGTH_M))
        name = store.add(array)
        synthesiser = Synthesiser(array, parts, FREQUENCY_HZ, name)
        results = {az_deg: synthesiser.synthesise(beam) for az_deg, beam in beams.items()}
        table = tuple(
            Live(reference.codes_of(msgspec.to_builtins(result)), az_deg)
            for az_deg, result in results.items()
        )
        calibrations[name] = Calibration(name, spacing, table=table)
        made = {"calibration": name, "parts": parts, "frequency_hz": FREQUENCY_HZ}
        for mode in (None, *MODES):
            entries = [
                TableEntry(str(index), beams[live.az_deg], results[live.az_deg])
                for index, live in enumerate(calibrations[name].table_in(mode))
            ]
            scan = BeamTable(name="scan", created=datetime.now(UTC), entries=entries, **made)
            Store(folder, mode=mode).tables.add(scan)
    return calibrations


class Tile:
    """Records each set of codes that an emulator makes live, and stalls or refuses operations.

    Attributes
    ----------
    held, staged
        The time at which each set went live or was staged, and its codes.
    """

    def __init__(self, emulator):
        self.emulator = emulator
        self.channels = slice(emulator.spec.channels[0], emulator.spec.channels[-1] + 1)
        self.refuses = self.stalls = frozenset()
        self.stalled = threading.Event()
        self._free = threading.Event()
        self._firmware = firmware = emulator._firmware
        self._commit = firmware.commit
        firmware.commit = self._commit_and_record
        self._admit = firmware.admit
        firmware.admit = self._admit_unless_told
        self._stage = firmware.stage
        firmware.stage = self._stage_and_record
        self.held = []
        self.staged = deque(maxlen=64)
        self._record()

    def part_of(self, codes):
        return codes[0][self.channels], codes[1][self.channels]

    def held_between(self, start_s, end_s):
        """Return every set of codes that was live at some time between these."""
        held = list(self.held)
        ends_s = [*(since_s for since_s, _ in held[1:]), math.inf]
        return [
            codes
            for (since_s, codes), until_s in zip(held, ends_s, strict=True)
            if since_s <= end_s and until_s >= start_s
        ]

    def stall(self, operations):
        self._free.clear()
        self.stalled.clear()
        self.stalls = operations

    def mend(self):
        self.refuses = self.stalls = frozenset()
        self._free.set()
        self.emulator.inject()

    def _admit_unless_told(self, op):
        if op in self.stalls:
            self.stalled.set()
            self._free.wait()
        self._op = op
        is_beam = self.staged and self.staged[-1][1] != self.part_of(SAFE)
        if op in self.refuses or (is_beam and f"{op} of a beam" in self.refuses):
            raise RefusedError("told to refuse")
        return self._admit(op)

    def _stage_and_record(self, codes):
        self._stage(codes)
        self.staged.append((time.time(), tuple(map(tuple, codes))))

    def _commit_and_record(self):
        self._commit()
        self._record()
        if f"{self._op}, having done it" in self.refuses:
            raise RefusedError("told to deny it")

    def _record(self):
        self.held.append((time.time(), tuple(map(tuple, self._firmware.live))))


class Peer:
    """A DEALER socket."""

    def __init__(self, address, **options):
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        for name, value in options.items():
            setattr(self.socket, name, value)
        self.socket.linger = 0
        self.socket.rcvtimeo = self.socket.sndtimeo = int(PATIENCE_S * 1000)
        self.socket.connect(address)
        self._descriptor = None

    def send(self, keys):
        self.socket.send_multipart([b"", msgspec.msgpack.encode(keys)])

    def receive(self):
        _, frame = self.socket.recv_multipart(copy=False)
        self._descriptor = frame.get(zmq.SRCFD)
        return msgspec.msgpack.decode(frame.bytes)

    def ask(self, op):
        self.send({"op": op})
        return self.receive()

    def close(self):
        self.socket.close()

    def leave(self):
        """Close the connection, and wait until the other end has closed it too."""
        with socket.socket(fileno=os.dup(self._descriptor)) as connection:
            self.close()
            connection.settimeout(PATIENCE_S)
            connection.shutdown(socket.SHUT_WR)
            try:
                while connection.recv(1 << 16):
                    pass
            except ConnectionResetError:
                pass


class Bench(ExitStack):
    """A simulator in this process, and a daemon that can be stopped and started."""

    def __init__(self, folder, store, start_child, setup):
        super().__init__()
        self.setup = setup
        tiles = setup.tiles
        self.folder = folder
        self._start_child = start_child
        shutil.copytree(store, folder / "store")
        ports = free_ports(3 + tiles)
        each = CHANNELS // tiles
        devices = [_DEVICE.format(ports[3 + n], n * each, (n + 1) * each - 1) for n in range(tiles)]
        path = folder / "array.toml"
        text = OFFLINE.format(store="store") + _ONLINE.format(*ports) + "".join(devices)
        if setup.modes != "none":
            text = text.replace("[array]", '[array]\nmode = "rx"') + _MODES[setup.modes]
        if setup.keys:
            text += _KEYS
            KeyFolder(folder / "keys").add("operator", "control")
            KeyFolder(folder / "keys").add("viewer", "read")
        path.write_text(text)
        (folder / "tracked.json").write_bytes(msgspec.json.encode(toward(0, 0, quantise="round")))
        self.config = load_config(path)
        self.address = self.config.server.command
        self._tracker_port = ports[2]

        simulator = Simulator(self.config, self)
        self.tiles = [Tile(emulator) for emulator in simulator._emulators]
        closing = threading.Event()
        thread = threading.Thread(target=simulator.run, args=[closing.is_set])
        thread.start()
        self.callback(thread.join)
        self.callback(closing.set)
        for tile in self.tiles:
            self.callback(tile.mend)
        self._probe = Peer(self.config.sim.probe)
        self.callback(self._probe.close)
        self._log = self.enter_context((folder / "serve.log").open("ab"))
        self.daemon = None
        self.callback(self.kill)

    def start(self, mode):
        (self.folder / "beams.jsonl").unlink(missing_ok=True)
        self.daemon = self._start_child(["serve", str(self.config.path), mode], self._log.fileno())
        assert b"ready" in self.daemon.stdout.readline(), self.log()

    def kill(self):
        if self.daemon:
            self.daemon.kill()
            self.daemon.wait()
            self.daemon.close()
            self.daemon = None

    def peer(self, key="operator"):
        """Connect to the daemon, with that key if it asks for one."""
        keys = self.folder / "keys"
        if not self.setup.keys:
            return Peer(self.address)
        return Peer(self.address, **client_options(keys / "server.key", keys / f"{key}.key_secret"))

    def stored(self, known):
        """Return models of the store's calibrations that are not `known`, and its active id."""
        store = Store(self.folder / "store")
        models = []
        for entry in store.history().entries:
            if entry.id not in known:
                array = store.load(entry.id).array
                first, second = array.patterns.positions_m[:2]
                spacing = round(math.dist(first, second) / _WAVELENGTH_M, 6)
                models.append(Calibration(entry.id, spacing, frozenset(array.failed_channels)))
        return tuple(models), store.active_id

    def log(self):
        return (self.folder / "serve.log").read_text()

    def probe(self):
        return reference.codes_of(self._probe.ask("codes"))

    def intended(self, tile, part, at_s):
        """Return the whole of which a tile committed a part, from what the others had staged."""
        safe = tile.part_of(reference.SAFE)  # It may have overtaken the commit at another tile.
        parts = [
            part
            if other is tile
            else [codes for time_s, codes in other.staged if time_s <= at_s and codes != safe][-1]
            for other in self.tiles
        ]
        return tuple(sum(each, ()) for each in zip(*parts, strict=True))

    def journal(self):
        """Return the whole lines that this daemon has written."""
        path = self.folder / "beams.jsonl"
        text = path.read_bytes() if path.exists() else b""
        return [msgspec.json.decode(line) for line in text.split(b"\n")[:-1] if line]

    def track(self, command):
        """Send a line to the tracking port, and return its answer."""
        with socket.create_connection(("127.0.0.1", self._tracker_port), PATIENCE_S) as tracker:
            tracker.sendall(command.encode() + b"\n")
            return tracker.recv(999).decode()
