"""What the daemon must do, as a model that takes one request at a time and has no threads.

The daemon works on several requests at once, so `explain` looks for some order of whole requests,
and of the daemon's own steps, that gives every reply, every journal line and the final status. That
is a check of linearisability (Herlihy and Wing). Fields are worked out here, with NumPy alone.
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

CHANNELS = 16
KEEP_OUT_DEG = (27.0, 33.0)
LIMIT_DB = -10.0
DOUBT_DB = 0.15  # The daemon errs on the safe side, so just under the limit it may go either way.
SAFE = (0,) * CHANNELS, (63,) * CHANNELS
MODES = ("rx", "tx")
SOON_S = 60  # A timed beam or a lease that is due within this is waited for.
PATIENCE_S = 1.0  # Past this, the protocol lets a write be dropped as too long queued or too late.
ACKNOWLEDGED_S = 0.45  # At 0.5 s the tracking port acknowledges a beam whose outcome is not known.

BEAMS = {"steer", "stream", "recall"}
TIMED = {"schedule", "sweep"}
WRITES = BEAMS | TIMED | {"lease", "set_codes", "arm"}
HOLDER_ONLY = {"set_codes", "release"}
OPEN_TO_ALL = {"safe", "load", "load_table", "synthesize"}
PROMPT = {"lease", "release", "arm", "safe"}  # No later request may pass one of these.


class Calibration(NamedTuple):
    """A line of isotropic elements, `spacing` wavelengths apart; and its table of beams."""

    id: str
    spacing: float
    failed: frozenset = frozenset()
    table: tuple = ()

    def __repr__(self):
        return f"{self.id} ({self.spacing} waves, failed {sorted(self.failed)})"

    def table_in(self, mode):
        """Return a mode's table. One runs backwards, so that it cannot pass for the other's."""
        table = self.table[::-1] if mode == "tx" else self.table
        return tuple(live._replace(mode=mode) for live in table)

    def field(self, codes, az_deg):
        """Return the most that the field can be, against the greatest, whatever has failed."""
        weights = np.exp(-2j * np.pi * np.array(codes[0]) / 64) * 10 ** (-np.array(codes[1]) / 40)
        working = np.array([channel not in self.failed for channel in range(CHANNELS)])
        turns = self.spacing * np.outer(np.sin(np.radians(az_deg)), np.arange(CHANNELS))
        field = abs(np.exp(2j * np.pi * turns) @ (weights * working))
        return (field + abs(weights[~working]).sum()).max() / working.sum()

    def parked(self, codes):
        return codes[0], tuple(63 if n in self.failed else code for n, code in enumerate(codes[1]))

    @lru_cache(4096)  # noqa: B019  # A calibration is small.
    def serves(self, codes, az_deg):
        """Whether codes are an allowed design for a direction, within 6 dB of full drive."""
        aimed = self.field(codes, [az_deg]) > 0.5
        return aimed and codes == self.parked(codes) and excess_db(self, codes) <= 0


@lru_cache(4096)
def excess_db(calibration, codes):
    """Return by how much codes are above the keep-out's level.

    Weak codes may have one of their highest lobes there. They count as just at the level, so that
    the daemon may refuse them or not.
    """
    inside = calibration.field(codes, np.linspace(*KEEP_OUT_DEG, 61))
    excess = 20 * math.log10(inside) - LIMIT_DB
    is_high = inside > 0.69 * calibration.field(codes, np.linspace(-90, 90, 181))
    return max(excess, 0.0) if is_high else excess


def codes_of(keys):
    return tuple(keys["phase_codes"]), tuple(keys["attenuator_codes"])


@dataclass(eq=False)
class Call:
    """A request, and what was seen of it. Times are on the daemon's clock, which is this one.

    `number` is its place in the order of arrival. Until `free_s` it was held up by a stalled device
    or a frozen worker, and by `done_s` it was known to have been dealt with. If its client gave it
    up, the connection was seen to be closed at `left_s`, and there may be no reply.
    `mode` is the one that it names, or else the one that the daemon was started in.
    """

    number: int
    keys: dict
    sent_s: float
    free_s: float = 0.0
    done_s: float = math.inf
    replied_s: float = math.inf
    left_s: float = math.inf
    reply: dict | None = None
    unreachable_wish: bool = False
    reuses_id: bool = False
    for_last_daemon: bool = False
    by_tracker: bool = False
    by_viewer: bool = False  # With a read-only key.
    mode: str | None = None

    @property
    def op(self):
        return self.keys["op"]

    @property
    def is_turned_away(self):
        """Whether it is refused as it is read, whatever the daemon holds."""
        return self.reuses_id or self.for_last_daemon or self.by_viewer

    @property
    def az_deg(self):
        return self.keys["beam"]["direction"]["az_deg"]

    @property
    def ok(self):
        return bool(self.reply and self.reply["ok"])


class Live(NamedTuple):
    """Codes, the direction of any beam that they are for, and their mode."""

    codes: tuple
    az_deg: float | None = None
    mode: str | None = None


class Lease(NamedTuple):
    token: str
    restore: Live | None
    lapses_from_s: float
    to_park: frozenset = frozenset()  # What was marked since it was taken.


class Job(NamedTuple):
    call: Call
    beams: tuple
    applied: int = 0

    @property
    def is_soon(self):
        return self.call.keys.get("at_unix_s", 0) < self.call.sent_s + SOON_S


class State(NamedTuple):
    calibrations: tuple  # Each mode with its own. An array without modes has one, under None.
    stored: Calibration  # The store's active one, which all modes follow.
    live: Live
    held: bool = False
    lease: Lease | None = None
    jobs: tuple = ()
    ended: frozenset = frozenset()  # The number, state and count of beams of this round's jobs.
    floor: int = 0  # Writes that arrived before this number are superseded,
    timed_floor: int = 0  # and timed ones before this.
    basis: Live | None = None  # The daemon may put this on the array by itself, or amend it,
    owed: bool = False  # and it must.
    marking: frozenset = frozenset()  # The `mark` requests that are let in, but not yet done.
    to_park: frozenset = frozenset()
    flagged: bool | None = False  # Whether `status` has violations; None if it may have.
    doubts: frozenset = frozenset()  # If a device missed the last change, the codes it may hold.
    lines: int = 0  # How many of this round's journal lines are explained.

    @property
    def calibration(self):
        return self.calibration_in(self.live.mode)

    def calibration_in(self, mode):
        return dict(self.calibrations)[mode]

    @property
    def safe(self):
        return Live(SAFE, mode=self.live.mode)


@dataclass
class Round:
    """Some requests, from one moment of quiet to the next, and all that was seen meanwhile.

    Attributes
    ----------
    switched
        Whether the modes give the devices other keys, so that they change by way of the safe state.
    first_tile_sticks
        Whether the first of two tiles commits each beam and cannot go back, and the other refuses.
    made, active_id
        After `load` or `mark`: the calibrations that daemons have stored, and the active one.
    """

    calibrations: dict
    calls: list
    lines: list
    switched: bool = False
    first_tile_sticks: bool = False
    made: tuple = ()
    active_id: str | None = None
    faulty: bool = False
    stopping: bool = False
    now_s: float = 0.0
    next_number: int = 0
    status: dict | None = None
    probe: tuple = ()


def started(state, mode):
    """Return the state of a daemon started in a mode, which knows only the disk and the devices."""
    live = Live(state.live.codes, mode=mode)
    basis = Live(SAFE, mode=mode) if state.held else live
    broken = excess_db(state.stored, live.codes) > -DOUBT_DB
    flagged = _flag(state.stored, live) if broken else False
    calibrations = tuple((each, state.stored) for each in (MODES if mode else [None]))
    return State(calibrations, state.stored, live, state.held, basis=basis, flagged=flagged)


def _flag(calibration, live):
    return True if excess_db(calibration, live.codes) > 0 else None


# Requests.


def refusals(state, call, seen):
    """Return the error codes of which a request must get one, and those that it may get."""
    must, may = set(), set()
    keys, op = call.keys, call.op
    if op == "safe":
        return must, {"device"} if seen.faulty else may
    if call.reuses_id:
        return {"bad_request"}, may
    if call.by_viewer:
        return {"forbidden"}, may
    if call.mode not in dict(state.calibrations):
        return {"bad_request"}, {"busy"}

    calibration = state.calibration_in(call.mode)
    token = keys.get("lease")
    holder = state.lease and state.lease.token
    if op not in OPEN_TO_ALL and token != holder:
        must |= {"busy", "no_lease"} if token else {"busy"}
    if op in HOLDER_ONLY and not token:
        must.add("no_lease")
    if op in WRITES - {"arm"} and state.held:
        must.add("forbidden")
    if op in WRITES and call.number < (state.timed_floor if op in TIMED else state.floor):
        must.add("busy")

    if call.for_last_daemon:
        must.add("busy")
    given_up_s = min(keys.get("expires_unix_s", math.inf), call.left_s)
    if given_up_s < max(call.sent_s, call.free_s):
        must.add("busy")
    waited = call.replied_s - call.sent_s > PATIENCE_S
    others = [other for other in seen.calls if other is not call and _overlap(call, other)]
    switching = any(other.op in ("load", "mark") for other in others)
    newer_stream = op == "stream" and any(
        other.op == "stream" and other.number > call.number and _is_sound(other) for other in others
    )
    if given_up_s < call.replied_s or waited or seen.stopping or newer_stream:
        may.add("busy")
    if op in WRITES and any(other.op == "safe" for other in others):
        may.add("busy")  # Until it is answered, `safe` overtakes whatever reaches the socket.
        if (line := _next_line(state, seen, call)) and line["error"]:
            may.add("device")  # It was overtaken between two devices' commits, and says so.
    if switching and op in {"load", "mark", "load_table", "recall", "stream"} | TIMED:
        may.add("busy")
    if keys.get("at_unix_s", math.inf) < call.replied_s:
        (must if keys["at_unix_s"] < call.sent_s else may).add("bad_request")
        may.add("busy")
    if seen.faulty and op in WRITES | {"release", "mark", "load"}:
        may.add("device")

    if "beam" in keys and KEEP_OUT_DEG[0] <= call.az_deg <= KEEP_OUT_DEG[1]:
        must.add("forbidden")
    if call.unreachable_wish and op != "synthesize" and not keys.get("best_effort"):
        must.add("not_met")
    if op == "load" and keys.get("calibration", state.stored.id) not in {
        *seen.calibrations,
        state.stored.id,
    }:
        must.add("bad_request")
    if "job" in keys and keys["job"] not in [job.call.reply["job"] for job in state.jobs]:
        must.add("bad_request")
    if "table" in keys and (keys["table"] != "scan" or not calibration.table):
        must.add("bad_request")
    else:
        for live in _given(state, call):
            excess = excess_db(calibration, live.codes)
            if excess > -DOUBT_DB:
                (must if excess > 0 else may).add("forbidden")
    return must, may


def _overlap(first, second):
    return first.sent_s < second.replied_s and second.sent_s < first.replied_s


def _is_sound(call):
    """Whether a request may have been let in, whatever became of it then."""
    return not call.reply or call.ok or call.reply["error"]["code"] in ("busy", "device")


def _given(state, call):
    """Return the codes that a request names, by themselves or in a table."""
    keys = call.keys
    if call.op == "set_codes":
        return (Live(codes_of(keys), mode=call.mode),)
    if call.op == "lease" and isinstance(keys.get("restore"), dict) and not keys.get("lease"):
        return (Live(codes_of(keys["restore"]), mode=call.mode),)
    if call.op in ("recall", "sweep"):
        table = state.calibration_in(call.mode).table_in(call.mode)
        return tuple(table[n] for n in keys.get("entries") or [keys["entry"]])
    return ()


def after(state, call, seen):
    """Yield each state that a request may leave, if its reply is right in this one."""
    must, may = refusals(state, call, seen)
    if call in state.marking:
        must = set()
        state = state._replace(marking=state.marking - {call})
    code = None if call.ok or not call.reply else call.reply["error"]["code"]
    if (
        call.by_tracker and code == "RPRT -9"
    ):  # Hamlib has one error for all that stands in the way.
        code = min((must | may) - (set() if state.held else {"forbidden"}), default=code)
    if call.by_tracker and call.ok and "forbidden" in must and not state.held:
        yield state  # A direction out of reach is acknowledged, and the beam stays.
    if code and code not in must | may:
        return
    if not call.ok and call.op != "safe":
        if call.reply or call.left_s < math.inf:
            yield state
        line = _next_line(state, seen, call)
        if line and line["error"]:  # Some devices took it, and it could not be undone.
            yield from _in_part(state, line, seen)
    if call.by_tracker and call.done_s == math.inf and (must or may):
        yield state  # It was only acknowledged.
    acts = not code or call.op == "safe" or (code == "device" and call.op not in WRITES)
    if acts and not must and call.op == "mark":
        yield from _marked_states(state, call, seen)
    elif acts and not must:
        yield from filter(None, [_carried_out(state, call, seen)])


def _past(state, line):
    """Return the state with one more journal line explained, and the doubt that it leaves."""
    state = state._replace(lines=state.lines + 1)
    if not line["error"]:
        return state._replace(doubts=frozenset())
    return state._replace(doubts=state.doubts | {state.live.codes, codes_of(line)}, flagged=None)


def _in_part(state, line, seen):
    """Yield the state after a line for codes that only some devices took, if it may be right."""
    if not _has_safe(seen):
        if seen.switched and line["mode"] != state.live.mode:
            return  # No codes of another mode are sent until the devices have been switched.
        mixture = _mixed(codes_of(line), state.live.codes)
        stays = seen.first_tile_sticks and state.live.codes != SAFE
        if stays and excess_db(state.calibration, mixture) > 0 and _may_stay(line):
            following = seen.lines[state.lines + 1 : state.lines + 2]
            if not (following and following[0]["safe"]):
                return
    yield _past(state, line)


def _may_stay(line):
    """Whether a line's write was surely made before the tiles were mended: a client awaited it."""
    request = line["request"]
    return "id" in request and request["op"] not in TIMED


def _mixed(first, second):
    """Return the codes of an array whose two tiles hold their halves of these."""
    half = CHANNELS // 2
    return tuple(ours[:half] + theirs[half:] for ours, theirs in zip(first, second, strict=True))


def _has_safe(seen):
    return any(call.op == "safe" for call in seen.calls)


def _carried_out(state, call, seen):
    """Return the state after a request that is accepted; None if its reply or line is wrong."""
    keys, op, reply = call.keys, call.op, call.reply if call.ok else {}
    result = reply.get("result") if op == "schedule" else reply
    if "beam" in keys and result and not call.by_tracker:
        calibration = state.calibration_in(call.mode)
        sound = calibration.serves(codes_of(result), call.az_deg)
        if not sound or (result["calibration"], result.get("mode")) != (calibration.id, call.mode):
            return None
        if result["met"] == call.unreachable_wish:
            return None

    if op == "safe":
        line = _next_line(state, seen, call)
        if not line or line["mode"] not in _modes_reached(state, seen):
            return None
        state = _superseding(state, call.number)
        state = state._replace(lease=None, held=state.held or keys.get("hold", False))
        return _written(state, call, seen, Live(SAFE, mode=line["mode"]))
    if op in BEAMS | {"set_codes"}:
        if not (line := _next_line(state, seen, call)):
            return None
        [live] = _given(state, call) or [Live(codes_of(line), call.az_deg, call.mode)]
        if "beam" in keys and not state.calibration_in(call.mode).serves(live.codes, call.az_deg):
            return None
        if op in BEAMS and any(live.codes[1][n] != 63 for n in _marked_before(call, seen)):
            return None
        return _written(_superseding(state, call.number), call, seen, live)
    if op == "schedule":
        live = Live(codes_of(result), call.az_deg, call.mode)
        return state._replace(jobs=(*state.jobs, Job(call, (live,))))
    if op == "sweep":
        state = _superseding(state, call.number)
        return state._replace(jobs=(*state.jobs, Job(call, _given(state, call))))
    if op == "cancel":
        return _cancelled(state, call)
    if op == "arm":
        return state._replace(held=False) if reply["was_held"] == state.held else None
    if op == "lease":
        return _leased(state, call, seen)
    if op == "release":
        if keys.get("keep"):
            state = state._replace(lease=state.lease._replace(restore=None))
        right = not reply or reply["restored"] in _restorations(state, call, seen)
        return _lease_ended(state, call.number) if right else None
    if op == "load":
        return _loaded(state, call, seen)
    return state


def _modes_reached(state, seen):
    """Return the modes that the safe state may find the array in, since it overtakes a switch."""
    if not seen.switched:
        return {state.live.mode}
    unfinished = [call for call in seen.calls if call.op in WRITES and not _has_succeeded(call)]
    unfinished += [job.call for job in state.jobs]
    own = filter(None, [state.basis, state.lease and state.lease.restore])
    return {each.mode for each in (state.live, *unfinished, *own)}


def _has_succeeded(call):
    """Whether a write is known to have gone live. The tracking port may only acknowledge one."""
    return call.ok and not call.by_tracker


def _marked_before(call, seen):
    """Return the channels that earlier requests of this round marked, if none took them back."""
    if any(other.op == "load" or other.keys.get("well") for other in seen.calls):
        return set()
    marks = [other for other in seen.calls if other.op == "mark" and other.ok]
    return set().union(*(_marked(mark) for mark in marks if mark.number < call.number))


def _next_line(state, seen, call):
    """Return the next journal line, if it is for this request."""
    line = seen.lines[state.lines] if state.lines < len(seen.lines) else None
    request = (line and line["request"]) or {}
    if request.get("op") != call.op or request.get("id") != call.keys.get("id"):
        return None
    return line if line["time_unix_s"] >= call.sent_s else None


def _written(state, call, seen, live):
    """Return the state once a request's codes are live, if the journal says that they are."""
    line = _next_line(state, seen, call)
    if not line or codes_of(line) != live.codes or line["safe"] != (call.op == "safe"):
        return None
    if call.op not in TIMED and call.ok and not call.by_tracker:
        confirmed = not line["error"] and line["time_unix_s"] <= call.replied_s
        if not confirmed or codes_of(call.reply) != live.codes:
            return None
    if line["error"] and call.op != "safe":
        return None
    if line["mode"] != live.mode:
        return None
    if live.az_deg is not None and line["calibration"] != state.calibration_in(live.mode).id:
        return None
    return _replaced(state, line, live)


def _replaced(state, line, live):
    """Return the state once a client's request has made other codes the commanded ones."""
    state = _past(state._replace(flagged=False), line)
    return state._replace(live=live, basis=None, owed=False, to_park=frozenset())


def _superseding(state, number):
    state = _ending(state, [job for job in state.jobs if job.call.number < number], "cancelled")
    floors = {"floor": max(state.floor, number), "timed_floor": max(state.timed_floor, number)}
    return state._replace(**floors)


def _ending(state, jobs, how):
    ended = {(job.call.reply["job"], how, job.applied) for job in jobs}
    left = tuple(job for job in state.jobs if job not in jobs)
    return state._replace(jobs=left, ended=state.ended | ended)


def _cancelled(state, call):
    wanted = call.keys.get("job")
    jobs = [job for job in state.jobs if wanted in (None, job.call.reply["job"])]
    if not {job.call.reply["job"] for job in jobs} <= set(call.reply["jobs"]):
        return None
    # It may also stop jobs that were not yet answered, whose requests are then refused.
    unanswered = len(call.reply["jobs"]) > len(jobs)
    timed_floor = max(state.timed_floor, call.number * unanswered)
    return _ending(state, jobs, "cancelled")._replace(timed_floor=timed_floor)


def _leased(state, call, seen):
    if state.lease:  # Its holder asks again.
        return state if call.reply["lease"] == state.lease.token else None
    restore = (*_given(state, call), state.live)[0] if call.keys.get("restore") else None
    promised = call.reply["restore"] and codes_of(call.reply["restore"])
    if restore and seen.faulty and promised == SAFE:  # It stands in for codes that are not known.
        restore = restore if restore.codes == SAFE else state.safe
    if (promised, call.reply["mode"]) != (restore and restore.codes, restore and restore.mode):
        return None
    lease = Lease(call.reply["lease"], restore, call.sent_s + call.keys["duration_s"])
    return _superseding(state, call.number)._replace(lease=lease)


def _restorations(state, call, seen):
    """Return what `release` may say of whether it has put codes back."""
    restore = state.lease.restore
    if restore is None:
        return {False}
    overtaken = any(other.op == "safe" and _overlap(call, other) for other in seen.calls)
    calibration = state.calibration_in(restore.mode)
    either = restore.codes, calibration.parked(restore.codes)
    may_break = restore.codes != SAFE and any(excess_db(calibration, x) > -DOUBT_DB for x in either)
    return {True, False} if overtaken or may_break else {True}


def _lease_ended(state, number):
    restore = state.lease.restore
    marked = state.lease.to_park
    state = _superseding(state, number)._replace(lease=None)
    if restore is None:
        return state
    to_park = marked & state.calibration_in(restore.mode).failed
    return state._replace(basis=restore, owed=True, flagged=None, to_park=to_park)


def _loaded(state, call, seen):
    old = state.calibration_in(call.mode)
    new = seen.calibrations.get(call.keys.get("calibration"), state.stored)
    if call.mode and state.stored.failed - new.failed:  # Among modes, a copy keeps the marks.
        copies = _made_with(new.spacing, state.stored.failed, seen)
        new = next((each for each in copies if each.id == call.reply.get("calibration")), None)
        if new is None:
            return None
    if call.ok and (call.reply["calibration"], call.reply["previous"]) != (new.id, old.id):
        return None
    state = _in_force(state, {call.mode: new})
    breaks = excess_db(state.calibration, state.live.codes) > -DOUBT_DB
    state = state._replace(flagged=None if breaks else state.flagged and None)
    return _ending(state, [job for job in state.jobs if job.call.mode == call.mode], "cancelled")


def _marked_states(state, call, seen):
    """Yield each state that `mark` may leave. It holds in all modes, but its reply names one id."""
    marked = _marked(call)
    lease = state.lease and state.lease._replace(to_park=state.lease.to_park | marked)
    state = state._replace(lease=lease, to_park=marked, flagged=None)
    olds = list(dict.fromkeys(old for _, old in state.calibrations))
    for news in itertools.product(*(_successors(old, call, seen) for old in olds)):
        successor = dict(zip(olds, news, strict=True))
        done = _in_force(state, {mode: successor[old] for mode, old in state.calibrations})
        # Another's import stays active.
        done = done._replace(stored=successor.get(state.stored, state.stored))
        told = call.ok and (call.reply["calibration"], set(call.reply["failed_channels"]))
        if not told or told == (done.calibration.id, done.calibration.failed):
            yield done if list(news) == olds else _ending(done, done.jobs, "cancelled")


def _successors(old, call, seen):
    """Return the calibrations of the store that may be `old` with a request's marks."""
    failed = (old.failed | _marked(call)) - set(call.keys["well"])
    if failed == old.failed:
        return [old]
    return _made_with(old.spacing, failed, seen)


def _made_with(spacing, failed, seen):
    return [each for each in seen.made if (each.spacing, each.failed) == (spacing, failed)]


def _in_force(state, calibrations):
    basis = state.basis or state.live
    state = state._replace(calibrations=tuple((dict(state.calibrations) | calibrations).items()))
    return state._replace(basis=basis, to_park=state.to_park & state.calibration.failed)


# The daemon's own steps.


def own_steps(state, seen, waiting):
    """Yield each state that the daemon may reach unasked, while `waiting` are still to be taken."""
    if state.lease and (seen.stopping or state.lease.lapses_from_s < seen.now_s):
        for number in {call.number for call in waiting} | {seen.next_number}:
            yield _lease_ended(state, number)
    for call in waiting - state.marking:  # A mark parks at once, and switches calibration later.
        if call.op == "mark" and not refusals(state, call, seen)[0]:
            begun = state._replace(marking=state.marking | {call}, basis=state.basis or state.live)
            is_news = any(_marked(call) - each.failed for _, each in state.calibrations)
            if not is_news:
                yield begun
            # During another change of calibration, the daemon takes every mark for news.
            others = [each for each in seen.calls if each is not call and _overlap(each, call)]
            if is_news or any(each.op in ("load", "mark") for each in others):
                yield _ending(begun, state.jobs, "cancelled")
    for job in state.jobs:
        if job.is_soon:
            yield from _job_steps(state, job, seen)
    if state.lines == len(seen.lines):
        return
    line = seen.lines[state.lines]
    codes = codes_of(line)
    onward = _past(state, line)
    is_same = (codes, line["mode"]) == (state.live.codes, state.live.mode)
    if state.doubts and is_same and not line["error"]:
        yield onward  # The watchdog has finished a change, or undone a partial one.
    request = line["request"] or {}
    gives_way = request == {"op": "safe"} and Live(codes, mode=line["mode"]) == state.safe
    if gives_way and _mixture_may_break(state):
        yield onward._replace(live=state.safe, owed=False, flagged=None)
    if seen.switched and seen.faulty and line["safe"] and codes == SAFE:
        yield from _failed_switches(state, line, seen, waiting)
    if state.basis and (request in ({}, {"op": "safe"}) or request["op"] in ("mark", "release")):
        if line["error"] and (seen.faulty or _has_safe(seen)):
            yield onward
        live = _amendment(state, codes, line)
        if live and live.mode == line["mode"]:
            basis = state.basis if live.codes == SAFE else live
            yield onward._replace(live=live, basis=basis, owed=False)


def _mixture_may_break(state):
    """Whether the tiles may hold halves of codes that together come near the keep-out's level."""
    if not state.doubts or state.live.codes == SAFE:
        return False
    if len(state.doubts) > 4:  # Two tiles then have more than the 16 mixtures that are judged.
        return True
    mixtures = itertools.starmap(_mixed, itertools.product(state.doubts, repeat=2))
    return any(excess_db(state.calibration, each) > -DOUBT_DB for each in mixtures)


def _failed_switches(state, line, seen, waiting):
    """Yield each state in which a device's fault has ended a change of mode in the safe state."""
    left = Live(SAFE, mode=line["mode"])
    calls = [call for call in waiting if call.op in BEAMS | {"set_codes"}]
    calls = [call for call in calls if not (_has_succeeded(call) or refusals(state, call, seen)[0])]
    for call in calls + [job.call for job in state.jobs if job.is_soon]:
        is_its = call.mode != state.live.mode and _next_line(state, seen, call)
        if is_its and left.mode in (call.mode, state.live.mode):
            yield _replaced(state, line, left)._replace(flagged=None)
    if state.basis and state.basis.mode != state.live.mode and line["request"] == {"op": "safe"}:
        # The end of a lease insists on its mode, even if its codes cannot follow.
        owed = state.owed and left.mode != state.basis.mode
        yield _past(state, line)._replace(live=left, owed=owed)


def _job_steps(state, job, seen):
    keys = job.call.keys
    due_s = keys.get("at_unix_s", 0) + job.applied * keys.get("dwell_s", 0)
    line = _next_line(state, seen, job.call)
    if seen.faulty or (job.call.op == "schedule" and seen.now_s - due_s > PATIENCE_S):
        failed = _ending(state, [job], "failed")
        yield failed
        if line and line["error"]:
            yield from _in_part(failed, line, seen)
    if line and line["error"] and _has_safe(seen):
        partial = _past(state, line)  # It was overtaken.
        yield from (partial, _ending(partial, [job], "failed"))
    if not line or line["time_unix_s"] < due_s:
        return
    if state := _written(state, job.call, seen, job.beams[job.applied % len(job.beams)]):
        further = job._replace(applied=job.applied + 1)
        jobs = tuple(further if each is job else each for each in state.jobs)
        state = state._replace(jobs=jobs, floor=max(state.floor, job.call.number))
        over = further.applied == len(job.beams) * keys.get("repeats", 1)
        yield _ending(state, [further], "done") if over else state


def _marked(call):
    return frozenset(call.keys["failed"])


def _amendment(state, codes, line):
    """Return what is live once the daemon has set these codes by itself; None if it may not."""
    basis = state.basis
    calibration = state.calibration_in(basis.mode)
    marked = calibration._replace(failed=calibration.failed.union(*map(_marked, state.marking)))
    if state.held or basis.codes == SAFE:
        return (state.safe if state.held else basis) if codes == SAFE else None
    parked = marked.parked(basis.codes)
    if codes == SAFE:
        excess = max(excess_db(calibration, each) for each in (parked, basis.codes))
        return state.safe if excess > -DOUBT_DB else None
    same_but_parked = codes[0] == basis.codes[0] and all(
        code in pair for code, *pair in zip(codes[1], basis.codes[1], parked[1], strict=True)
    )
    if same_but_parked and excess_db(calibration, codes) <= 0:
        return basis._replace(codes=codes)
    if basis.az_deg is not None and calibration.serves(codes, basis.az_deg):
        return basis._replace(codes=codes) if line["calibration"] == calibration.id else None
    return None


# The search.


def disagreements(state, seen):
    """Return what keeps this state from being the round's last."""
    live = state.live.codes
    wrong = {
        "journal lines are left over": state.lines < len(seen.lines),
        "a restore is owed": state.owed,
        "a partial change is the journal's last": state.doubts,
        "a marked channel is not parked": any(live[1][n] != 63 for n in state.to_park),
        "the keep-out is broken": live != SAFE and excess_db(state.calibration, live) > 0,
        "the hold is broken": state.held and live != SAFE,
        "the probe differs": seen.probe != live,
        "the store's active calibration differs": seen.active_id not in (None, state.stored.id),
    }
    if seen.stopping:
        wrong["a lease has not ended"] = state.lease is not None
        return [name for name, is_wrong in wrong.items() if is_wrong]
    status = seen.status
    jobs = {(job["job"], job["state"], job["applied"]) for job in status["timed"]}
    pending = {(job.call.reply["job"], "pending", job.applied) for job in state.jobs}
    wrong |= {
        "a job is due": any(job.is_soon for job in state.jobs),
        "a lease is due": state.lease and state.lease.lapses_from_s < seen.now_s + SOON_S,
        "work is left behind": status["worker"]["pending"] or status["loading"],
        "status.state": status["state"] != "ready",
        "status codes": codes_of(status) != live,
        "status.calibration": status["calibration"] != state.calibration.id,
        "status.mode": status["mode"] != state.live.mode,
        "status.calibrations": status["calibrations"]
        != {mode: each.id for mode, each in state.calibrations if mode},
        "status.safe": status["safe"] != (live == SAFE),
        "status.held": status["held"] != state.held,
        "status.lease": bool(status["lease"]) != bool(state.lease),
        "status.violations": state.flagged not in (None, bool(status["violations"])),
        "a late beam does not say so": any(map(_is_silently_late, status["timed"])),
        "status.timed": pending != {job for job in jobs if job[1] == "pending"}
        or not state.ended <= jobs,
    }
    return [name for name, is_wrong in wrong.items() if is_wrong]


def _is_silently_late(job):
    late_s = (job["live_unix_s"] or 0) - job["at_unix_s"]
    return job["kind"] == "beam" and late_s > 0.06 and not job["overruns"]  # 50 ms is allowed.


def _precedes(first, second, seen):
    """Whether one request has to be taken before another."""
    if first.done_s < max(second.sent_s, second.free_s if second.op in WRITES and second.ok else 0):
        return True
    if not second.ok and any(call.op == "safe" and _overlap(call, second) for call in seen.calls):
        return False  # What `safe` overtakes is refused at once, not in its turn.
    in_order = first.op in PROMPT and first.ok and first.number < second.number
    return in_order and second.op not in OPEN_TO_ALL and not second.is_turned_away


def explain(state, seen):
    """Return the state after a round, and None; or None, and how far the model could follow it."""
    before = {
        call: {other for other in seen.calls if _precedes(other, call, seen)} for call in seen.calls
    }
    start = state._replace(lines=0, ended=frozenset()), frozenset(seen.calls)
    stack, visited = [start], {start}
    furthest = (-math.inf,), ""
    while stack:
        state, waiting = stack.pop()
        wrong = [f"request {call.number}" for call in waiting] or disagreements(state, seen)
        if not wrong:
            return state, None
        progress = state.lines - len(waiting), -len(wrong)
        if progress > furthest[0]:
            furthest = progress, (sorted(wrong), state)
        onward = [(each, waiting) for each in own_steps(state, seen, waiting)]
        for call in sorted(waiting, key=lambda call: -call.number):
            if not before[call] & waiting:
                onward += [(each, waiting - {call}) for each in after(state, call, seen)]
        stack += [each for each in onward if each not in visited]
        visited.update(onward)
    return None, furthest[1]
