"""Plays rounds of requests against a bench, and holds all that it sees to the reference model."""

import itertools
import math
import os
import signal
import time
from collections import Counter, deque
from contextlib import suppress
from typing import NamedTuple

import zmq

from tests.controller.rig import freeze, toward

from . import reference
from .bench import PATIENCE_S
from .reference import CHANNELS, MODES, SAFE, WRITES, Call, Live, Round, State, codes_of, excess_db

CLIENTS = 3
_SHORT_S = 0.03  # A deadline, or a time to go live, that a round waits for.
_DUE_IN_S = {"far": 3600, "in a while": 0.8, "soon": _SHORT_S, "past": -30}
# So is `safe`, but the session counts on each `safe` that it sends.
_NOT_FOR_VIEWERS = WRITES | {"release", "cancel", "mark", "load", "load_table"}
_WRITING = frozenset({"stage", "commit", "apply"})
STALLS = {"stalls at stage": {"stage", "apply"}, "stalls at commit": {"commit", "apply"}}
# What the first and the last tile refuse. After a failed commit, `apply` puts the old beam back.
FAULTS = {
    "refuses stage": ((), {"stage"}),
    "refuses commit": ((), {"commit"}),
    "refuses apply": ((), {"apply"}),  # Of a switch, the second step fails,
    "refuses a beam": ((), {"commit of a beam"}),  # and here the third.
    "denies a commit": ((), {"commit, having done it"}),
    "cannot undo": ({"apply"}, {"commit"}),
    "is dead": ((), _WRITING | {"identify", "read"}),
}


class Ask(NamedTuple):
    """A request in outline. `Session` adds tokens, ids and times, and drops what has no use."""

    op: str
    client: int = 0
    wait: bool = False  # For the reply, before the next request.
    token: str = "current"
    az_deg: float = -20.0
    kind: str = "plain"
    patience: str = "endless"
    when: str = "far"
    pick: int = 0
    mode: str | None = None


def _can_be_repeated(call):
    """Whether the daemon knows a request by its id, under the key that the clients share."""
    return not (call.by_tracker or call.reuses_id or call.by_viewer)


class Session:
    """One bench, its clients, and the model's state."""

    def __init__(self, bench, calibrations, tally):
        self.bench = bench
        self.calibrations = calibrations
        self.tally: Counter = tally
        self._numbers = itertools.count(1)
        self._tokens = [None, None]
        self._short_token = None
        self._starts_unix_s = [1.0]
        self._peers = []
        bench.callback(self._disconnect)
        active = [*calibrations.values()][-1]
        self._made = ()
        self._start_modes = itertools.cycle([None] if bench.setup.modes == "none" else MODES)
        self.state = State((), active, Live(((0,) * CHANNELS,) * 2))
        self._start()

    # Rounds.

    def play(self, obstacle, asks):
        """Send requests while something stands in their way, then remove it and let all settle."""
        self._begin()
        tiles = self.bench.tiles
        self._hindered = None
        if obstacle in FAULTS:
            self._seen.faulty = True
            tiles[0].refuses, tiles[-1].refuses = FAULTS[obstacle]
            self._seen.first_tile_sticks = obstacle == "cannot undo" and len(tiles) == 2
            if len(tiles) == 1 and "commit" in tiles[0].refuses:
                tiles[0].refuses = {"apply"}
        elif obstacle == "loses its codes" and self._lines:
            self._seen.faulty = True
            tiles[-1].emulator.inject(restart=True)
        elif obstacle in STALLS:
            self._stall(STALLS[obstacle])
        elif obstacle == "frozen worker":
            status = self._control.ask("status")
            self._worker, self._frozen_mode = status["worker"]["pid"], status.get("mode")
            freeze(self._worker)
            self._hindered = "worker"
        elif obstacle == "stops":
            asks = [ask for ask in asks if ask.op not in ("load", "mark")]
        try:
            for ask in asks:
                self._send(ask)
            self._fence()
            if self._hindered:
                self._wait_while_hindered()
        finally:
            self._clear_the_way()
        if obstacle == "stops":
            return self._stop()
        self._receive_until(lambda: not any(self._awaited.values()))
        if any(call.replied_s == math.inf for call in self._seen.calls):
            self._wait_for(self._tracking_has_ended, "a beam that the tracking port acknowledged")
            # A write that was given up may have begun. This is refused, but only in its turn.
            assert not self._control.ask("release")["ok"], "a release needed no lease"
        for tile in tiles:
            tile.mend()
        self._settle()
        if obstacle == "is killed":
            self.check_journal()
            self.bench.kill()
            self._start()
        return None

    def check_journal(self):
        """Check that the file has the lines that `history` gave."""
        self._wait_for(lambda: len(self.bench.journal()) >= len(self._lines), "the journal")
        written = self.bench.journal()[: len(self._lines)]
        assert written == self._lines, "the journal and the history differ"

    def _begin(self):
        self._seen = Round(self.calibrations, [], [], self.bench.setup.modes == "switched")
        self._awaited = {}  # The calls that await a reply, by peer and id.
        self._repeats = []
        self._statuses = []
        self._unfenced = None
        self._hindered = None

    def _start(self):
        self._disconnect()
        self._start_mode = next(self._start_modes)
        self.bench.start(self._start_mode)
        self._control = self.bench.peer()
        self._viewer = self.bench.peer("viewer")
        self._clients = [self.bench.peer() for _ in range(CLIENTS)]
        self._peers = [self._control, self._viewer, *self._clients]
        self._starts_unix_s.append(self._control.ask("status")["started_unix_s"])
        self._lines = []
        self._tracked = 0
        self._answered = deque(maxlen=20)
        self.state = reference.started(self.state, self._start_mode)
        self._begin()
        self._settle()
        self.tally["starts"] += 1

    def _stop(self):
        self._seen.stopping = True
        self.bench.daemon.send_signal(signal.SIGTERM)
        self._receive_until(lambda: not any(self._awaited.values()))
        assert self.bench.daemon.wait(PATIENCE_S) is not None, "the daemon does not stop"
        self._settle()
        self.bench.kill()
        self._start()

    def _disconnect(self):
        for peer in self._peers:
            peer.close()

    def _stall(self, operations):
        """Have a write stick at the last tile, unless the daemon refuses it."""
        tile = self.bench.tiles[-1]
        tile.stall(operations)
        opener = self._send(Ask("steer", az_deg=-35.0))
        self._receive_until(lambda: opener.reply or tile.stalled.is_set())
        if tile.stalled.is_set():
            self._hindered = "tile"
        else:
            tile.mend()

    def _wait_while_hindered(self):
        """Outwait deadlines and timed beams, and see the safe state reach a free tile."""
        calls = self._seen.calls
        deadlines_s = [call.keys.get("expires_unix_s", 0) for call in calls]
        deadlines_s += [call.keys.get("at_unix_s", 0) + _SHORT_S for call in calls]
        last_s = max((each for each in deadlines_s if each < time.time() + 1), default=0)
        time.sleep(max(last_s - time.time(), 0) + 0.001)
        self._control.ask("status")  # The daemon has now had a turn since then.
        first = self.bench.tiles[0]
        safes = [call for call in calls if call.op == "safe"]
        if self._hindered == "tile" and safes and len(self.bench.tiles) > 1:
            since_s = safes[0].sent_s
            self._wait_for(
                lambda: first.part_of(SAFE) in first.held_between(since_s, math.inf),
                "the safe state, at the tile that is not stalled",
            )

    def _clear_the_way(self):
        now_s = time.time()
        for call in self._seen.calls:
            call.free_s = min(call.free_s, now_s)
        if self._hindered == "worker":
            with suppress(ProcessLookupError):  # A `load` has replaced it.
                os.kill(self._worker, signal.SIGCONT)
        elif self._hindered == "tile":
            self.bench.tiles[-1].mend()
        self._hindered = None

    # Requests.

    def _send(self, ask):
        if ask.op in ("track", "park"):
            return None if self._hindered else self._track(ask)
        leaves = ask.patience == "leaves" and ask.op in reference.BEAMS
        peer = self.bench.peer() if leaves else self._clients[ask.client]
        if ask.patience == "read-only key" and ask.op in _NOT_FOR_VIEWERS and self.bench.setup.keys:
            peer = self._viewer
        if peer is not self._unfenced:
            self._fence()
        earlier = [*self._answered, *(c for c in self._seen.calls if c.left_s == math.inf)]
        earlier = [call for call in earlier if _can_be_repeated(call) and call.op != "safe"]
        call = Call(next(self._numbers), {}, time.time(), by_viewer=peer is self._viewer)
        if ask.op == "repeat":
            if not earlier:
                return None
            original = earlier[-1 - ask.pick % len(earlier)]
            call.keys = original.keys
            self._repeats.append((original, call))
        else:
            call.keys = {"op": ask.op, "id": f"{call.number}", **self._keys(ask, call)}
            call.mode = call.keys.get("mode", self._start_mode)
            if call.by_viewer and self._answered:  # An id of another key is no repeat.
                call.keys["id"] = self._answered.popleft().keys["id"]
            if ask.patience == "reuses an id" and self._answered:
                first = self._answered.popleft()
                call.keys["id"] = first.keys["id"]
                call.reuses_id = True
                repeated = [each.keys["id"] for each, _ in self._repeats]
                if call.keys == first.keys or call.keys["id"] in repeated:
                    return None
            self._seen.calls.append(call)
        if self._hindered == "tile" and call.op in reference.BEAMS | {"set_codes"}:
            call.free_s = math.inf
        switching = any(each.op in ("load", "mark") for each in self._seen.calls)
        is_frozen = self._hindered == "worker" and call.mode == self._frozen_mode  # Each has one.
        if is_frozen and not switching and ask.kind == "slow":
            call.free_s = math.inf if "beam" in call.keys and ask.op != "repeat" else 0.0
        if switching and self._hindered == "worker":  # A new worker may take the frozen one's jobs.
            for each in self._seen.calls:
                each.free_s = min(each.free_s, call.sent_s)
        self._awaited.setdefault((peer, call.keys["id"]), deque()).append(call)
        peer.send(call.keys)
        self._unfenced = peer
        self.tally[ask.op] += 1
        if leaves:
            self._leave(peer, call)
        elif ask.wait and not self._hindered:
            self._receive_until(lambda: call.reply)
        return call

    def _keys(self, ask, call):
        keys = {}
        token = {"current": self._tokens[-1], "stale": self._tokens[-2], "none": None}[ask.token]
        if token:
            keys["lease"] = token
        if ask.mode and self._start_mode and ask.op not in ("arm", "release", "cancel", "mark"):
            keys["mode"] = ask.mode
        if ask.op in ("steer", "stream", "schedule", "synthesize"):
            keys |= self._beam_keys(ask, call)
        if ask.op in ("recall", "sweep", "load_table"):
            keys["table"] = "scna" if ask.kind == "amiss" else "scan"
        if ask.op in WRITES - {"arm"} - reference.TIMED and ask.patience in ("short", "none"):
            keys["expires_unix_s"] = call.sent_s + (_SHORT_S if ask.patience == "short" else -1)
        if ask.op in WRITES and ask.patience in ("this daemon", "the last daemon"):
            call.for_last_daemon = ask.patience == "the last daemon"
            keys["started_unix_s"] = self._starts_unix_s[-2 if call.for_last_daemon else -1]
        if ask.op in reference.BEAMS and ask.patience == "leaves":
            keys["while_connected"] = True
        at_unix_s = call.sent_s + _DUE_IN_S[ask.when]
        raw = self.state.calibration.table or next(iter(self.calibrations.values())).table
        phase_codes, attenuator_codes = raw[ask.pick % len(raw)].codes
        raw = {"phase_codes": phase_codes, "attenuator_codes": attenuator_codes}
        jobs = [job.call.reply["job"] for job in self.state.jobs]
        match ask.op:
            case "schedule":
                keys["at_unix_s"] = at_unix_s
            case "recall":
                keys["entry"] = ask.pick % 4
            case "sweep":
                keys |= {"entries": [0, ask.pick % 4], "dwell_s": 0.004, "repeats": 1}
                if token and token == self._short_token:  # It runs until the lease lapses.
                    keys |= {"dwell_s": 0.03, "repeats": 0}
                keys |= {"at_unix_s": at_unix_s} if ask.when != "past" else {}
            case "cancel" if jobs and ask.pick % 2:
                keys["job"] = jobs[ask.pick % len(jobs)]
            case "set_codes":
                keys |= raw
            case "lease":
                keys["duration_s"] = 0.1 if ask.when == "past" else 3600
                keys["restore"] = {"plain": True, "amiss": raw}.get(ask.kind, False)
            case "release" if ask.kind == "slow":
                keys["keep"] = True
            case "hold":
                keys |= {"op": "safe", "hold": True}
            case "load" if ask.kind == "amiss":
                keys["calibration"] = "f" * 16
            case "load" if ask.pick % 3:
                keys["calibration"] = [*self.calibrations][ask.pick % 3 - 1]
            case "mark":
                channel = (3, 12)[ask.pick % 2]
                well = ask.kind != "plain"
                keys |= {"failed": [channel] * (not well), "well": [channel] * well}
        return keys

    def _beam_keys(self, ask, call):
        if ask.kind == "slow":  # It needs the worker, unless the daemon has computed it before.
            is_new = self._hindered == "worker" or not ask.pick
            more = {"max_gain_loss_db": 20, "time_limit_s": 600 + is_new * call.number * 1e-4}
            az_deg = ask.az_deg if ask.az_deg != 17.5 else -20.0
            return {"beam": toward(az_deg, 0, method="steer", quantise="round", **more)}
        if ask.kind in ("amiss", "best effort"):
            call.unreachable_wish = True
            wish = {"sidelobes": {"level_db": -70, "beyond_deg": 6}}
            beam = toward(-20.0, 0, method="steer", quantise="round", **wish)
            takes_it = ask.kind == "best effort" and ask.op != "synthesize"
            return {"beam": beam} | ({"best_effort": True} if takes_it else {})
        return {"beam": toward(ask.az_deg, 0, quantise="round")}

    def _track(self, ask):
        self._fence()
        keys = {"op": "stream", "beam": toward(ask.az_deg, 0)}
        call = Call(next(self._numbers), {"op": "safe"} if ask.op == "park" else keys, time.time())
        call.by_tracker = True
        call.mode = self._start_mode
        # The mount faces north, where a bearing runs against the array's own azimuth.
        answer = self.bench.track("K" if ask.op == "park" else f"P {-ask.az_deg % 360} 0")
        if time.time() - call.sent_s < reference.ACKNOWLEDGED_S:
            call.done_s = call.replied_s = time.time()
        self._tracked += ask.op == "track"
        call.reply = {"ok": answer == "RPRT 0\n", "error": {"code": answer.strip()}}
        self._seen.calls.append(call)
        self.tally[ask.op] += 1
        return call

    def _tracking_has_ended(self):
        counts = self._control.ask("status")["tracking"]
        return counts["steered"] + counts["out_of_reach"] + counts["refused"] == self._tracked

    def _leave(self, peer, call):
        self._peers.append(peer)
        self._fence()
        self._peers.remove(peer)
        peer.leave()
        call.left_s = time.time()
        del self._awaited[peer, call.keys["id"]]

    def _fence(self):
        """Make sure that the daemon has read all that was sent, by asking for `status` after it."""
        if peer := self._unfenced:
            self._unfenced = None
            status = Call(0, {"op": "status"}, time.time())
            self._awaited.setdefault((peer, None), deque()).append(status)
            peer.send(status.keys)
            self._receive_until(lambda: status.reply)
            self._statuses.append(status)
            for call in self._seen.calls:
                if call.op == "safe":  # It overtakes all that is queued, as soon as it is read.
                    call.done_s = min(call.done_s, status.replied_s)

    def _receive_until(self, condition):
        poller = zmq.Poller()
        for peer in self._peers:
            poller.register(peer.socket, zmq.POLLIN)
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline_s, self._account("a reply never came")
            ready = dict(poller.poll(2 if self.bench.tiles[-1].stalls else 200))
            for peer in (peer for peer in self._peers if peer.socket in ready):
                reply = peer.receive()
                waiting = self._awaited.get((peer, reply["id"]))
                assert waiting, self._account(f"nobody asked for {reply}")
                call = waiting.popleft()
                call.reply = reply
                call.replied_s = time.time()
                call.done_s = min(call.done_s, call.replied_s)
                if call.op == "lease" and call.ok and reply["lease"] not in self._tokens:
                    self._tokens = [self._tokens[-1], reply["lease"]]
                    self._short_token = reply["lease"] if reply["duration_s"] < 1 else None

    # Checks.

    def _settle(self):
        """Wait until the model explains the round, with nothing left for the daemon to do."""
        seen = self._seen
        seen.next_number = next(self._numbers)
        deadline_s = time.monotonic() + PATIENCE_S
        pause_s = 0.001
        while True:
            seen.lines = self._new_lines()
            seen.status = None if seen.stopping else self._control.ask("status")
            seen.probe = self.bench.probe()
            if any(call.op in ("load", "mark") for call in seen.calls):
                known = {*self.calibrations, *(each.id for each in self._made)}
                new, seen.active_id = self.bench.stored(known)
                seen.made = self._made = self._made + new
            seen.now_s = time.time()
            state, furthest = reference.explain(self.state, seen)
            if state:
                break
            in_time = time.monotonic() < deadline_s and not seen.stopping
            assert in_time, self._account(f"the model gets no further than {furthest}")
            time.sleep(pause_s)
            pause_s = min(pause_s * 1.3, 0.5)
        self._check_repeats()
        self._check_statuses()
        self._check_switches()
        self._check_tiles(state)
        self._lines += seen.lines
        numbers = [line["number"] for line in self._lines[-len(seen.lines) - 1 :]]
        in_turn = [*range(len(self._lines) - len(numbers) + 1, len(self._lines) + 1)]
        assert numbers == in_turn, self._account("the lines are not numbered in turn")
        self._answered += [call for call in seen.calls if call.reply and _can_be_repeated(call)]
        for call in seen.calls:
            outcome = "ok" if call.ok else call.reply["error"]["code"] if call.reply else "given up"
            self.tally[f"→ {outcome}"] += 1
        if state.lease is None and self._tokens[-1]:
            self._tokens = [self._tokens[-1], None]
        self.state = state

    def _new_lines(self):
        if not self._seen.stopping:
            recent = self._control.ask("history")["applied"]
            if not recent or recent[0]["number"] <= len(self._lines) + 1:
                return [line for line in recent if line["number"] > len(self._lines)]
        lines = self.bench.journal()
        assert lines[: len(self._lines)] == self._lines[: len(lines)], "the journal differs"
        return lines[len(self._lines) :]

    def _check_repeats(self):
        for original, repeat in self._repeats:
            dropped = self._seen.stopping and repeat.reply.get("stopping")
            assert dropped or repeat.reply == original.reply, self._account(f"repeat: {repeat}")

    def _check_statuses(self):
        """Check that each `status` in mid-round was true at some time before its reply came."""
        for call in self._statuses:
            status = call.reply
            for tile in self.bench.tiles:
                held = tile.held_between(call.sent_s, call.replied_s)
                if status["safe"]:
                    assert tile.part_of(SAFE) in held, self._account(f"not safe: {call}")
                if status["state"] == "ready":
                    claimed = tile.part_of(codes_of(status))
                    assert claimed in held, self._account(f"never held: {call}")

    def _check_switches(self):
        """Check that each tile held the safe state between the codes of two modes."""
        start = {"mode": self.state.live.mode, "time_unix_s": 0.0, "error": None}
        for earlier, later in itertools.pairwise([start, *self._seen.lines]):
            if earlier["mode"] == later["mode"] or earlier["error"] or later["error"]:
                continue
            self.tally["changes of mode"] += 1
            for tile in self.bench.tiles if self._seen.switched else ():
                held = tile.held_between(earlier["time_unix_s"], later["time_unix_s"])
                assert tile.part_of(SAFE) in held, self._account("a switch left out the safe state")

    def _check_tiles(self, last):
        """Check each set of codes that a tile held, however briefly.

        The model has passed the journal, so it is enough that a tile followed the journal. It may
        also have begun a write that failed or was overtaken, and so is in no line.
        """
        seen = self._seen
        journalled = [self.state.live.codes]
        mode = self.state.live.mode
        for line in seen.lines:
            if seen.switched and line["mode"] != mode:
                journalled.append(SAFE)
            journalled.append(codes_of(line))
            mode = line["mode"]
        arrays = {each for _, each in (*self.state.calibrations, *last.calibrations)}
        arrays |= {*self.calibrations.values(), *seen.made}
        cut_short = seen.faulty or any(call.op == "safe" for call in seen.calls)
        armed = any(call.op == "arm" and call.ok for call in seen.calls)
        holds_s = [0.0] * self.state.held
        holds_s += [call.replied_s for call in seen.calls if call.ok and call.keys.get("hold")]
        held_from_s = math.inf if armed else min(holds_s, default=math.inf)
        for tile in self.bench.tiles:
            parts = [tile.part_of(codes) for codes in journalled]
            place = 0
            history = list(tile.held)
            if history[-1][1] != parts[-1]:  # The daemon has gone on by itself since the probe.
                history = [each for each in history if each[0] <= seen.now_s]
            for since_s, part in history[1:]:
                is_safe = part == tile.part_of(SAFE)
                assert is_safe or since_s < held_from_s, self._account("the hold was broken")
                if part in parts[place:]:
                    place = parts.index(part, place)
                elif not (cut_short and (part in parts or (is_safe and seen.switched))):
                    assert cut_short, self._account(f"{part} is in no line")
                    whole = self.bench.intended(tile, part, since_s)
                    excess = min(excess_db(calibration, whole) for calibration in arrays)
                    assert excess <= 0, self._account(f"{whole} breaks the keep-out")
            del tile.held[: len(history) - 1]

    def _wait_for(self, condition, what):
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline_s, self._account(f"waited in vain for {what}")
            time.sleep(0.002)

    def _account(self, problem):
        """Describe the round, for a failure's message."""
        seen = self._seen
        status = {key: value for key, value in (seen.status or {}).items() if key != "devices"}
        status["timed"] = status.get("timed", [])[-3:]
        parts = [problem, "before:", self.state, "calls:", *seen.calls, "lines:", *seen.lines]
        parts += ["status:", status, "probe:", seen.probe, "log:", self.bench.log()[-1500:]]
        return "\n".join(map(str, parts))
