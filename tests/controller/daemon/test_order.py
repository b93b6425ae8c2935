"""What supersedes what, and what becomes of a request that is refused, repeated or given up."""

import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from beamctl.controller import Client, DaemonError
from beamctl.controller._protocol import OPERATIONS
from beamctl.controller.cli._live import recall
from beamctl.controller.daemon._array import gate
from beamctl.controller.daemon._loop import replies
from beamctl.controller.daemon._services import load, schedule
from tests.controller.daemon.bench import SAFE, code_of, line, slow
from tests.controller.rig import PATIENCE_S, codes_of, toward, wait_until

SCAN = {"1": toward(-30, 0), "2": toward(0, 0), "3": toward(30, 0)}


def later(bench, az_deg=10):
    return bench.must("schedule", beam=toward(az_deg, 0), at_unix_s=time.time() + 600)


def pending(bench):
    return bench.must("status")["worker"]["pending"]


def test_every_operation_is_served(bench):
    bench.start()
    for kind in OPERATIONS:
        op = kind.__struct_config__.tag
        assert code_of(bench.ask(op)) != "internal"


def test_a_refused_request_cancels_nothing(bench):
    later(bench.start("[limits]\nscan_deg = 60"))
    unmet = toward(0, 0, method="steer", sidelobes={"level_db": -60, "beyond_deg": 10})
    for op, keys, code in [
        ("steer", {"beam": toward(80, 0)}, "forbidden"),
        ("stream", {"beam": toward(80, 0)}, "forbidden"),
        ("stream", {"beam": unmet}, "not_met"),
        ("steer", {"beam": toward(5, 0), "expires_unix_s": 1.0}, "busy"),
        ("recall", {"table": "none", "entry": 0}, "bad_request"),
        ("sweep", {"table": "none", "dwell_s": 1}, "bad_request"),
        ("lease", {"restore": {"phase_codes": [0], "attenuator_codes": [0]}}, "bad_request"),
    ]:
        assert (code_of(bench.ask(op, **keys)), bench.jobs()) == (code, ["pending"])
    bench.tiles[0].inject(refuse=True, op="stage")
    assert (code_of(bench.ask("steer", beam=toward(5, 0))), bench.jobs()) == ("device", ["pending"])


def test_a_refused_stream_leaves_the_one_before_it_to_go_live(bench):
    peer = bench.start("[limits]\nscan_deg = 60").peer()
    bench.tiles[0].inject(delay_s=0.1, op="commit")  # So that the last two wait together.
    for az_deg in (0, 20, 80):
        peer.send({"op": "stream", "beam": toward(az_deg, 0), "id": str(az_deg)})
    answers = {reply["id"]: reply for reply in (peer.receive() for _ in range(3))}
    assert (code_of(answers["80"]), codes_of(answers["20"])) == ("forbidden", bench.held())


def test_a_steer_through_the_worker_ends_older_jobs_but_no_newer_one(bench):
    bench.table("scan", SCAN)
    peer = bench.start().peer()
    bench.must("sweep", table="scan", dwell_s=0.01, repeats=0)
    later(bench)
    bench.worker_may_run.clear()
    peer.send({"op": "steer", "beam": slow(17)})
    wait_until(lambda: pending(bench))
    later(bench)
    bench.worker_may_run.set()
    reply = peer.receive()
    assert bench.jobs() == ["cancelled", "cancelled", "pending"]
    assert codes_of(reply) == bench.held()


def test_a_steer_outlasts_the_streams_before_it(bench):
    peer = bench.start().peer()
    bench.worker_may_run.clear()
    peer.send({"op": "stream", "beam": slow(5)})
    wait_until(lambda: pending(bench))
    peer.send({"op": "stream", "beam": slow(10)})
    peer.send({"op": "steer", "beam": slow(25), "id": "last"})
    wait_until(lambda: pending(bench) == 2)
    bench.worker_may_run.set()
    answers = {reply["id"]: reply for reply in (peer.receive() for _ in range(3))}
    assert (codes_of(answers["last"]), pending(bench)) == (bench.held(), 0)


@pytest.mark.parametrize("op", ["steer", "stream", "schedule"])
@pytest.mark.parametrize("end", ["superseded", "expired", "disconnected"])
def test_a_request_that_is_no_longer_wanted_leaves_no_work_and_no_effect(bench, op, end):
    peer = bench.start().peer()
    bench.must("safe")
    bench.worker_may_run.clear()
    request = {"op": op, "beam": slow(5), "while_connected": True}
    if op == "schedule":
        request["at_unix_s"] = time.time() + 600
    if end == "expired":
        request["expires_unix_s"] = time.time() + 0.3
    peer.send(request)
    if end == "expired":
        assert code_of(peer.receive()) == "busy"
    else:
        wait_until(lambda: pending(bench))
        if end == "superseded":
            bench.must("safe")
        else:
            peer.raw.close()
    wait_until(lambda: pending(bench) == 0)
    bench.worker_may_run.set()
    bench.must("synthesize", beam=slow(6))  # The worker has caught up.
    assert (bench.held(), "pending" in bench.jobs()) == (SAFE, False)


def test_a_call_that_gives_up_behind_a_slow_write_is_not_applied(bench):
    peer = bench.start().peer()
    with Client(bench.address, 0.3) as client:
        token = wait_until(lambda: _or_none(client.lease, "test", 60)).lease
        bench.tiles[1].inject(delay_s=1, op="commit")
        peer.send({"op": "steer", "beam": toward(5, 0), "lease": token})
        wait_until(lambda: bench.tiles[0].phase_codes != [0] * 8)
        with pytest.raises(DaemonError):
            client.set_codes([1] * 16, [1] * 16)
        steered = codes_of(peer.receive())
        bench.must("cancel", lease=token)  # It takes its turn after `set_codes`.
        assert bench.held() == steered


def _or_none(call, *arguments):
    try:
        return call(*arguments)
    except DaemonError:
        return None


@pytest.mark.parametrize("wait", [False, True])
def test_a_sweep_does_not_renew_the_lease_of_a_holder_that_has_gone(bench, wait):
    bench.table("scan", SCAN)
    holder = bench.start().peer()
    bench.must("safe")
    token = holder.ask({"op": "lease", "duration_s": 0.5, "restore": True})["lease"]
    sweep = {"table": "scan", "dwell_s": 0.05, "repeats": 0, "wait": wait}
    holder.send({"op": "sweep", "lease": token, **sweep})
    if wait:  # A holder that is there, and awaits its reply, is not silent.
        wait_until(lambda: any(job["applied"] > 15 for job in bench.must("status")["timed"]))
    else:
        holder.receive()
    holder.raw.close()
    wait_until(lambda: bench.must("status")["safe"])
    assert (bench.must("status")["lease"], bench.jobs()) == (None, ["cancelled"])


def test_a_cancel_that_was_meant_for_an_earlier_daemon_stops_nothing(bench):
    job = later(bench.start())["job"]
    later(bench.start())
    assert (code_of(bench.ask("cancel", job=job)), bench.jobs()) == ("bad_request", ["pending"])


def test_a_sweep_that_a_restart_cuts_off_is_not_started_again(bench):
    bench.table("scan", SCAN)
    address = bench.start().address
    with Client(address, PATIENCE_S) as client, ThreadPoolExecutor(1) as pool:
        sweeping = pool.submit(client.sweep, "scan", 600, wait=True)
        wait_until(lambda: bench.jobs())
        bench.start("[safe]\nat_start = true", address=address)
        with pytest.raises(DaemonError, match="earlier daemon"):
            sweeping.result()
    assert (bench.jobs(), bench.held()) == ([], SAFE)


def test_a_restart_ends_the_writes_that_it_cuts_off_but_no_read_or_later_call(bench):
    address = bench.start().address
    with (
        Client(address, PATIENCE_S) as writer,
        Client(address, PATIENCE_S) as reader,
        ThreadPoolExecutor(2) as pool,
    ):
        writer.lease("range")
        before = writer.steer(toward(5, 0))
        bench.worker_may_run.clear()
        steering = pool.submit(writer.steer, slow(20))
        reading = pool.submit(reader.synthesize, slow(25))
        wait_until(lambda: pending(bench) == 2)
        bench.stopping.set()
        with pytest.raises(DaemonError, match="earlier daemon") as caught:
            steering.result()
        assert caught.value.code == "no_lease"
        wait_until(lambda: bench.has_ended)
        writer.lease_token = None
        later_call = pool.submit(writer.arm)
        bench.start(address=address)
        assert reading.result().met
        assert not later_call.result().was_held
        assert bench.held() == (before.phase_codes, before.attenuator_codes)
        bench.start(address=address)
        assert writer.steer(toward(10, 0)).phase_codes == bench.held()[0]


def test_a_load_that_is_given_up_starts_no_worker(bench, monkeypatch):
    before = bench.start().must("status")["calibration"]
    bench.store.add(line(0.45))
    started = []
    end_unix_s = time.time() + 0.5
    monkeypatch.setattr(load, "Worker", lambda *setup: started.append(setup))
    monkeypatch.setattr(load, "prepare", lambda *_: wait_until(lambda: time.time() > end_unix_s))
    assert code_of(bench.ask("load", expires_unix_s=end_unix_s)) == "busy"
    status = bench.must("status")
    assert (started, status["loading"], status["calibration"]) == ([], False, before)


def test_safe_is_carried_out_whatever_its_id(bench):
    bench.start()
    for request_id in ("1", "2", "2"):
        bench.must("steer", beam=toward(20, 0), id=None if request_id == "2" else request_id)
        bench.must("safe", id=request_id)
        assert bench.held() == SAFE


def test_remembered_replies_are_bounded_in_bytes_and_none_is_applied_twice(bench, monkeypatch):
    monkeypatch.setattr(replies, "_MAX_BYTES", 1000)  # A steer's reply has about 200.
    bench.start()
    first = bench.must("history", id="poll")
    for number in range(10):
        last = bench.must("steer", beam=toward(number, 0), id=f"steer {number}")
        bench.must("history", id=f"poll {number}")
    assert bench.must("history", id="poll") != first  # A read is simply served again.
    assert bench.must("steer", beam=toward(9, 0), id="steer 9") == last
    assert code_of(bench.ask("steer", beam=toward(0, 0), id="steer 0")) == "bad_request"
    assert bench.held() == codes_of(last)


def test_a_steer_goes_before_previews_and_interrupts_the_one_that_runs(bench):
    peer = bench.start().peer()
    bench.worker_may_run.clear()
    for az_deg in range(16):  # They fill the queue.
        peer.send({"op": "synthesize", "beam": slow(az_deg, time_limit_s=600)})
    wait_until(lambda: pending(bench) == 16 and bench.worker_runs)
    peer.send({"op": "steer", "beam": slow(40), "id": "steer"})
    wait_until(lambda: bench.worker_runs == [0, 40])
    bench.worker_may_run.set()
    answers = [peer.receive() for _ in range(17)]
    assert all(answer["ok"] and not answer.get("cut_short") for answer in answers)
    assert bench.worker_runs == [0, 40, *range(16)]


@pytest.fixture
def clock(monkeypatch):
    """Lets a test step the clock by which the daemon times beams."""
    clock = SimpleNamespace(step_s=0.0, monotonic=time.monotonic)
    clock.time = lambda: time.time() + clock.step_s
    for module in (gate, schedule):
        monkeypatch.setattr(module, "time", clock)
    return clock


def test_a_timed_beam_follows_the_stated_clock(bench, clock):
    bench.start().must("schedule", beam=toward(10, 0), at_unix_s=time.time() + 1.0)
    clock.step_s = -600.0
    time.sleep(1.2)
    assert bench.jobs() == ["pending"]
    clock.step_s = 0.0
    wait_until(lambda: bench.jobs() != ["pending"])


@pytest.mark.parametrize(("late_s", "state"), [(0.1, "done"), (5.0, "failed")])
def test_a_timed_beam_that_is_late_says_so(bench, clock, late_s, state):
    bench.start().must("safe")
    at_unix_s = later(bench)["at_unix_s"]
    clock.time = lambda: at_unix_s + late_s
    wait_until(lambda: bench.jobs() == [state])
    [job] = bench.must("status")["timed"]
    if state == "done":
        assert job["overruns"] == 1
    else:
        assert ("5.0 s late" in job["reason"], bench.held()) == (True, SAFE)


def test_the_command_line_recalls_by_name_before_index(bench):
    bench.table("scan", SCAN)
    bench.start()
    for entry in ("1", "0"):
        bench.must("safe")
        recall("scan", entry, bench.config.path)
        assert bench.level_db(-30) > -0.1  # Six phase bits cost 0.004 dB.
