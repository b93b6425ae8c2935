"""The live path beside a bare pyzmq relay: python benchmarks/live.py [CHANNELS...].

One client talks in turn to the daemon and to a relay that only forwards, and both talk to the same
emulated device. It exits with 1 if a target at 256 channels is missed.
"""

import math
import multiprocessing
import subprocess
import sys
import time
from contextlib import contextmanager

import msgspec
import numpy as np
import zmq
from _rig import FREQUENCY_HZ, free_address, running

from beamctl.controller import Client
from beamctl.synthesis import Array, Element, layouts, sample_patterns

ROUNDS = 6000
TARGETS = {"steer": (1.4, 2), "steer beside minimax": (math.inf, 3), "recall": (1.15, math.inf)}
encode, decode = msgspec.msgpack.encode, msgspec.msgpack.decode


def relay(address, device):
    with zmq.Context() as context:
        front, back = context.socket(zmq.ROUTER), context.socket(zmq.DEALER)
        front.bind(address)
        back.connect(device)
        while True:
            identity, *request = front.recv_multipart()
            back.send_multipart(request)
            front.send_multipart([identity, *back.recv_multipart()])


def optimise(address, side):
    with Client(address, timeout_s=600) as client:
        for az_deg in np.random.default_rng(1).uniform(-30, 30, 10_000):
            direction = {"az_deg": az_deg, "el_deg": 0}
            client.synthesize({"direction": direction, "sidelobes": {"beyond_deg": 160 / side}})


@contextmanager
def process(target, *arguments):
    child = multiprocessing.get_context("spawn").Process(target=target, args=arguments)
    child.start()
    try:
        yield
    finally:
        child.kill()


def round_trip(socket, payload):
    start_s = time.perf_counter()
    socket.send(payload)
    reply = socket.recv()
    return time.perf_counter() - start_s, decode(reply)


def race(daemon, floor, request_of):
    """Return the daemon's and the relay's median and 99th percentile, in microseconds.

    The relay sends the device the codes that the daemon has just sent it.
    """
    times_s = []
    for round_ in range(ROUNDS):
        ours_s, reply = round_trip(daemon, encode(request_of(round_)))
        assert reply["ok"], reply
        codes = {key: reply[key] for key in ("phase_codes", "attenuator_codes")}
        floor_s, reply = round_trip(floor, encode({"op": "apply", "seq": round_, **codes}))
        assert reply["ok"], reply
        times_s.append((ours_s, floor_s))
    return 1e6 * np.percentile(times_s[ROUNDS // 10 :], [50, 99], axis=0).T


def measure(channels):
    side = math.isqrt(channels)
    layout = layouts.grid(
        side, side, 0.5, element=Element(kind="cosine", polarisation="x"), coverage="hemisphere"
    )
    patterns = sample_patterns(layout, FREQUENCY_HZ, step_deg=2 if side <= 32 else 5)
    rng, address, good = np.random.default_rng(0), free_address(), True

    def fresh(_):
        az_deg, el_deg = rng.uniform(-50, 50, 2).tolist()
        return {
            "op": "steer",
            "id": rng.bytes(8).hex(),
            "beam": {"direction": {"az_deg": az_deg, "el_deg": el_deg}},
        }

    with (
        running(Array(patterns=patterns)) as rig,
        process(relay, address, rig.device),
        zmq.Context() as context,
        context.socket(zmq.REQ) as daemon,
        context.socket(zmq.REQ) as floor,
    ):
        daemon.connect(rig.command)
        floor.connect(address)

        def report(name, request_of):
            ours, theirs = race(daemon, floor, request_of)
            ratios = ours / theirs
            print(
                f"{channels:5} {name:21} {ours[0]:5.0f} and {ours[1]:5.0f} µs; "
                f"relay {theirs[0]:5.0f} and {theirs[1]:5.0f} µs; "
                f"ratios {ratios[0]:.2f} and {ratios[1]:.2f}",
                flush=True,
            )
            return channels != 256 or all(ratios <= TARGETS[name])

        good &= report("steer", fresh)
        if channels == 256:
            grid = ["--az", "-45:45:10", "--el", "-45:45:10"]
            command = [sys.executable, "-m", "beamctl.controller", "table", "make", "grid", *grid]
            subprocess.run([*command, "--config", rig.config], check=True, capture_output=True)
            recall = {"op": "recall", "table": "grid"}
            good &= report(
                "recall", lambda n: recall | {"id": rng.bytes(8).hex(), "entry": n % 100}
            )
            with process(optimise, rig.command, side):
                time.sleep(2)
                good &= report("steer beside minimax", fresh)
    return good


if __name__ == "__main__":
    print("Channels, request, then the median and the 99th percentile.")
    met = [measure(int(channels)) for channels in sys.argv[1:] or (16, 64, 256, 1024, 4096)]
    sys.exit(0 if all(met) else 1)
