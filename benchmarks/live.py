"""The live path beside a bare pyzmq relay: python benchmarks/live.py [CHANNELS...].

One client talks in turn to a daemon and to a relay that only forwards, and both drive the same
emulated device. Every beam is fresh. It exits with 1 if a target at 64 or 256 channels is missed.

If phased-array-modeling is installed, its projected nulls are timed and judged on the same panel.
"""

import argparse
import math
import multiprocessing
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import msgspec
import numpy as np
import zmq
from _panel import Panel
from _rig import free_address, running

from beamctl.controller import Client, load_config
from beamctl.synthesis import Direction, parse_beam

NULL_DB = -50
LIMITS = """
[limits]
scan_deg = 60
keep_out = [
    {direction = {az_deg = 30, el_deg = 0}, within_deg = 4, level_db = -20},
    {direction = {az_deg = 0, el_deg = -35}, within_deg = 12},
]
"""
IN_FULL = (64, 256)  # The sizes that get every request, and whose targets count.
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


class Requests:
    """Fresh requests, with directions within ±50° in azimuth and in elevation."""

    def __init__(self, side):
        self._rng = np.random.default_rng(0)
        self._side = side

    def _direction(self):
        az_deg, el_deg = self._rng.uniform(-50, 50, 2).tolist()
        return {"az_deg": az_deg, "el_deg": el_deg}

    def steer(self, **beam):
        beam.setdefault("direction", self._direction())
        return {"op": "steer", "id": self._rng.bytes(8).hex(), "beam": beam}

    def polarised(self):
        return self.steer(polarisation="x")

    def tapered(self):
        return self.steer(method="taylor")

    def nulled(self):
        """Return a steer with two nulls, each outside the main lobe's first null."""
        ahead = self._direction()
        u_v = Direction(**ahead).unit_vector()[:2]
        nulls = []
        while len(nulls) < 2:
            aside = self._direction()
            if math.dist(Direction(**aside).unit_vector()[:2], u_v) > 2 / self._side:
                nulls.append({"direction": aside, "level_db": NULL_DB})
        return self.steer(direction=ahead, nulls=nulls)

    def allowed(self):
        """Return a steer that does not point where `LIMITS` forbids. Its codes may break them."""
        while True:
            ahead = self._direction()
            angles_deg = [
                Direction(**ahead).angle_to_deg(Direction(az_deg=az_deg, el_deg=el_deg))
                for az_deg, el_deg in ((0, 0), (30, 0), (0, -35))
            ]
            if angles_deg[0] < 60 and angles_deg[1] > 4 and angles_deg[2] > 12:
                return self.steer(direction=ahead)

    def recall(self):
        entry = int(self._rng.integers(100))
        return {"op": "recall", "id": self._rng.bytes(8).hex(), "table": "grid", "entry": entry}


class Bench:
    """A daemon, its emulated device, and a relay to that device."""

    def __init__(self, stack, array, rounds, more=""):
        self.rig = stack.enter_context(running(array, more))
        address = free_address()
        stack.enter_context(process(relay, address, self.rig.device))
        context = stack.enter_context(zmq.Context())
        self._daemon = stack.enter_context(context.socket(zmq.REQ))
        self._relay = stack.enter_context(context.socket(zmq.REQ))
        self._daemon.connect(self.rig.command)
        self._relay.connect(address)
        self._channels = array.channels
        self._rounds = rounds

    def time_s(self, request):
        """Return the time of one request to the daemon."""
        return round_trip(self._daemon, encode(request))[0]

    def race(self, name, request_of):
        """Print the median and the 99th percentile, and return their ratios to the relay's.

        The relay sends the device the codes that the daemon has just sent it. The requests and
        their replies are returned too.
        """
        times_s, exchanges = [], []
        codes = dict.fromkeys(("phase_codes", "attenuator_codes"), [0] * self._channels)
        for round_ in range(self._rounds):
            request = request_of()
            ours_s, reply = round_trip(self._daemon, encode(request))
            if reply["ok"]:
                codes = {key: reply[key] for key in codes}
            else:
                assert reply["error"]["code"] == "not_met", reply
            floor_s, relayed = round_trip(
                self._relay, encode({"op": "apply", "seq": round_, **codes})
            )
            assert relayed["ok"], relayed
            times_s.append((ours_s, floor_s))
            exchanges.append(encode((request, reply)))  # Bytes give the garbage collector no work.
        ours, theirs = 1e6 * np.percentile(times_s[self._rounds // 10 :], [50, 99], axis=0).T
        ratios = ours / theirs
        exchanges = list(map(decode, exchanges))
        refused = sum(not reply["ok"] for _, reply in exchanges)
        print(
            f"{self._channels:5} {name:29} {ours[0]:5.0f} and {ours[1]:6.0f} µs; "
            f"relay {theirs[0]:4.0f} and {theirs[1]:4.0f} µs; "
            f"ratios {ratios[0]:.2f} and {ratios[1]:.2f}" + f"; {refused} refused" * bool(refused),
            flush=True,
        )
        return ratios, exchanges


def hold(what, value, most):
    """Print a figure beside its target, and return whether it is within it."""
    print(f"      {what}: {value:.2f}, {'within' if value <= most else 'MISSES'} {most:g}")
    return value <= most


def true_null_db(panel, beam, weights):
    """Return the shallower of a beam's nulls, from the panel's own formula."""
    ahead, *aside = (
        np.linalg.norm(panel.fields(*Direction(**each["direction"]).angles_deg())[:, 0] @ weights)
        for each in (beam, *beam["nulls"])
    )
    return 20 * math.log10(max(aside) / ahead)


def judge_nulls(panel, exchanges):
    """Print how deep the nulls really are, and return the share of beams that are not met."""
    each = np.arange(len(panel.states))
    replies = [reply for _, reply in exchanges if reply["ok"]]
    levels_db = [
        true_null_db(
            panel,
            request["beam"],
            panel.states[each, reply["phase_codes"], reply["attenuator_codes"]],
        )
        for request, reply in exchanges
        if reply["ok"]
    ]
    live = sum(reply["method"] == "lcmv" for reply in replies)
    loss_db = np.median([reply["achieved"]["gain_loss_db"] for reply in replies])
    print(
        f"      true nulls: {np.median(levels_db):.1f} dB at the median, {max(levels_db):.1f} at "
        f"worst; gain loss {loss_db:.2f} dB; {live} of {len(exchanges)} on the live path"
    )
    return 1 - sum(level_db <= NULL_DB for level_db in levels_db) / len(exchanges)


def judge_peer(panel, beams):
    """Print the time and the true depth of the peer's projected nulls, with rounded phases."""
    try:
        import phased_array as peer
    except ImportError:
        print("      (install phased-array-modeling to compare with it)")
        return
    x, y, z = panel.positions_m.T
    geometry = peer.ArrayGeometry(x=x, y=y, z=z)
    times_s, levels_db = [], []
    for beam in beams:
        ahead, *aside = (
            Direction(**each["direction"]).angles_deg() for each in (beam, *beam["nulls"])
        )
        start_s = time.perf_counter()
        weights = peer.null_steering_projection(geometry, 2 * np.pi, *ahead, aside)
        weights = peer.quantize_phase(weights, 6)
        times_s.append(time.perf_counter() - start_s)
        # It knows neither the patterns nor the parts. Its amplitudes are granted exactly.
        u_v = [Direction(**each["direction"]).unit_vector()[:2] for each in (beam, *beam["nulls"])]
        ideal = np.abs(np.exp(2j * np.pi * np.array(u_v) @ [x, y]) @ weights)
        ideal_db = 20 * math.log10(ideal[1:].max() / ideal[0])
        levels_db.append((true_null_db(panel, beam, weights), ideal_db))
    true_db, ideal_db = np.median(levels_db, axis=0)
    true_share, ideal_share = np.mean(np.array(levels_db) <= NULL_DB, axis=0)
    print(
        f"      phased-array-modeling: {1e6 * np.median(times_s):.0f} µs to compute; true nulls "
        f"{true_db:.1f} dB at the median, {true_share:.1%} met "
        f"(on ideal elements {ideal_db:.1f} dB, {ideal_share:.1%})"
    )


def with_ideal_parts(panel, requests, rounds):
    channels = len(panel.states)
    with ExitStack() as stack:
        bench = Bench(stack, panel.array(state_tables=False), rounds)
        bare, _ = bench.race("steer, ideal parts", requests.steer)
        if channels not in IN_FULL:
            return []
        held = [hold("against the relay", bare[0], 1.4)]
        bench.race("polarised steer", requests.polarised)
        if channels == 256:
            grid = ["--az", "-45:45:10", "--el", "-45:45:10"]
            command = [sys.executable, "-m", "beamctl.controller", "table", "make", "grid", *grid]
            command += ["--config", bench.rig.config]
            subprocess.run(command, check=True, capture_output=True)
            recall, _ = bench.race("recall", requests.recall)
            held.append(hold("against the relay", recall[0], 1.15))
            with process(optimise, bench.rig.command, panel.side):
                time.sleep(2)
                beside, _ = bench.race("steer beside minimax", requests.steer)
            held.append(hold("99th percentile, against the relay's", beside[1], 3))
    return held


def with_state_tables(panel, requests, rounds):
    """Races differ in the machine's mood, so each is compared through its ratio to the relay."""
    array = panel.array(state_tables=True)
    with ExitStack() as stack:
        bench = Bench(stack, array, rounds)
        bare, _ = bench.race("steer, state tables", requests.steer)
        held = [hold("against the relay", bare[0], 1.7)]
        bench.race("taper, state tables", requests.tapered)
        nulled, exchanges = bench.race("two nulls, state tables", requests.nulled)
    held.append(hold("against a bare steer", nulled[0] / bare[0], 3))
    held.append(hold("99th percentile, against a bare steer's", nulled[1] / bare[1], 6))
    held.append(hold("per cent not met", 100 * judge_nulls(panel, exchanges), 1))
    judge_peer(panel, [request["beam"] for request, _ in exchanges])
    return [*held, with_limits(array, requests, rounds // 2, bare[0])]


def with_limits(array, requests, rounds, bare_ratio):
    """Time the steers that keep `LIMITS`, and apart from them those that need the worker."""
    with ExitStack() as stack:
        bench = Bench(stack, array, rounds, LIMITS)
        judge = load_config(bench.rig.config).synthesiser()
        kept, broken = [], []
        while len(kept) < rounds:
            request = requests.allowed()
            keeps = judge.design_if_quick(parse_beam(request["beam"])) is not None
            (kept if keeps else broken).append(request)
        limited, _ = bench.race("steer, state tables, limits", iter(kept).__next__)
        held = hold("against a bare steer", limited[0] / bare_ratio, 2)
        times_s = [bench.time_s(request) for request in broken[:9]]
    print(
        f"      {len(broken) / (rounds + len(broken)):.0%} would break a limit, and go to "
        f"the worker: {1e3 * np.median(times_s):.0f} ms"
    )
    return held


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("channels", nargs="*", type=int, default=[16, 64, 256, 1024, 4096])
    parser.add_argument("--rounds", type=int, default=6000)
    parser.add_argument("--ideal", action="store_true", help="ideal parts only, as any release can")
    arguments = parser.parse_args()
    print("Channels, request, then the median and the 99th percentile.")
    held = []
    for channels in arguments.channels:
        panel = Panel(channels)
        requests = Requests(panel.side)
        held += with_ideal_parts(panel, requests, arguments.rounds)
        if channels in IN_FULL and not arguments.ideal:
            held += with_state_tables(panel, requests, arguments.rounds)
    sys.exit(0 if all(held) else 1)
