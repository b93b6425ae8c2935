"""Steer through random faults, and compare every reply that says ok with the emulators' codes.

python benchmarks/soak.py [--beams N] [--seed S] [--fault-every N] [--no-verify]

It prints JSON, and exits with 1 if a reply was untrue or the daemon's memory grew.
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import msgspec
import zmq
from _rig import FREQUENCY_HZ, free_address, start

from beamctl.controller import Client, DaemonError

CONFIG = """
array = {{ store = "store", frequency_hz = {frequency_hz} }}
channel = {{ phase_bits = 6, attenuator_bits = 6, attenuator_step_db = 0.5 }}
server = {{ command = "{command}", verify = {verify} }}
sim = {{ probe = "{probe}" }}
device = [
  {{ driver = "zmq", address = "{zmq}", channels = "0-7", timeout_s = 0.1 }},
  {{ driver = "scpi", address = "TCPIP::{scpi}::SOCKET", channels = "11-8", timeout_s = 0.1 }},
  {{ driver = "serial", address = "tile.tty", channels = "12-15", timeout_s = 0.1 }},
]
"""
DEVICES = 3
# A leak of one small object (56 bytes) for each beam would be 5 MiB over 100 000 beams.
MAX_GROWTH_MIB = 2.0


def random_fault(rng: random.Random) -> tuple[str, dict]:
    during = rng.choice([None, "stage", "commit", "read"])
    part = rng.choice(["phase", "attenuator"])
    bit = {"port": rng.randrange(4), "bit": rng.randrange(6), "value": rng.randrange(2)}
    faults = {
        "silent": {"silent": True, "during": during},
        "delay": {"delay_s": rng.uniform(0, 0.2), "during": during},
        "garbage": {"garbage": True, "during": during},
        "refuse": {"refuse": True, "during": during},
        "cut": {"cut_after_bytes": rng.randrange(200), "cut_for_s": rng.choice([None, 0, 0.05])},
        "restart": {"restart": True},
        "stuck": {"stuck": {**bit, "part": part}},
    }
    return rng.choice(list(faults.items()))


def resident_mib(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmRSS:")[1].split()[0]) / 1024


def soak(client: Client, probe: zmq.Socket, pid: int, options: argparse.Namespace) -> dict:
    def ask(op: str, **fields: object) -> dict:
        probe.send(msgspec.msgpack.encode({"op": op, **fields}))
        reply = msgspec.msgpack.decode(probe.recv())
        if not reply["ok"]:
            raise SystemExit(reply["error"]["message"])
        return reply

    rng = random.Random(options.seed)
    faults, replies = Counter(), Counter()
    untrue, memory_mib, open_files, mend_at = [], [], [], {}
    started_s = time.monotonic()
    for beam in range(options.beams):
        for device in [device for device, at in mend_at.items() if at == beam]:
            ask("inject", device=device)
        if rng.randrange(options.fault_every) == 0:
            kind, fault = random_fault(rng)
            faults[kind] += 1
            for device in rng.sample(range(DEVICES), rng.choice([1, 1, 1, 2])):
                ask("inject", device=device, **fault)
                mend_at[device] = beam + rng.randint(1, 3)
        direction = {"az_deg": rng.uniform(-50, 50), "el_deg": rng.uniform(-50, 50)}
        try:
            result = client.steer({"direction": direction})
        except DaemonError as error:
            replies[error.code] += 1
        else:
            replies["ok"] += 1
            held = ask("codes")
            if any(held[key] != getattr(result, key) for key in held if key.endswith("_codes")):
                untrue.append(beam)
        if (beam + 1) % max(options.beams // 10, 1) == 0:
            memory_mib.append(round(resident_mib(pid), 2))
            open_files.append(len(list(Path(f"/proc/{pid}/fd").iterdir())))
    return {
        "replies": replies,
        "faults": faults,
        "untrue_beams": untrue,
        "daemon_mib_by_tenth": memory_mib,
        "daemon_open_files_by_tenth": open_files,
        "time_s": round(time.monotonic() - started_s, 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--beams", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--fault-every", type=int, default=250, help="mean beams between faults")
    parser.add_argument("--no-verify", action="store_true", help="let stuck bits go unseen")
    options = parser.parse_args()
    if min(options.beams, options.fault_every) < 1:
        parser.error("--beams and --fault-every must be at least 1")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        generate = ["generate", "grid", "4x4", "--frequency-hz", str(FREQUENCY_HZ)]
        command = [sys.executable, "-m", "beamctl.controller", *generate]
        subprocess.run([*command, "--store", folder / "store"], check=True, stdout=sys.stderr)
        at = {name: free_address() for name in ("command", "probe", "zmq", "scpi")}
        at["scpi"] = at["scpi"].removeprefix("tcp://").replace(":", "::")
        config = folder / "array.toml"
        verify = json.dumps(not options.no_verify)
        config.write_text(CONFIG.format(frequency_hz=FREQUENCY_HZ, verify=verify, **at))
        start(stack, "sim", config)
        daemon = start(stack, "serve", config)
        probe = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.REQ))
        probe.linger, probe.rcvtimeo = 0, 30_000
        probe.connect(at["probe"])
        report = soak(stack.enter_context(Client(at["command"])), probe, daemon.pid, options)
    print(json.dumps(report))
    settled = report["daemon_mib_by_tenth"][1:] or [0]  # Its bounded caches fill at first.
    sys.exit(bool(report["untrue_beams"]) or max(settled) - settled[0] > MAX_GROWTH_MIB)


if __name__ == "__main__":
    main()
