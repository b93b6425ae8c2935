"""Whatever is live keeps the standing limits, and leaves failed channels parked.

Levels are the array factor of the emulators' codes, which the isotropic line radiates.
"""

import errno
import threading

import numpy as np
import pytest

from beamctl.calibration import Store
from beamctl.controller._config.limits import StandingLimits
from beamctl.controller.cli._journal import replay
from tests.controller.daemon.bench import SAFE, code_of, line, slow
from tests.controller.rig import PATIENCE_S, codes_of, toward, wait_until

KEEP_OUT = """[limits]
keep_out = [{direction = {az_deg = 30, el_deg = 0}, within_deg = 4, level_db = -20}]
"""


def in_the_cone_db(bench, codes=None):
    return max(bench.level_db(az_deg, codes) for az_deg in np.linspace(26, 34, 33))


def test_a_new_keep_out_ends_the_beam_that_points_into_it(bench):
    bench.start().must("steer", beam=toward(30, 0))
    status = bench.start(KEEP_OUT).must("status")
    assert (bench.held(), status["safe"], status["held"]) == (SAFE, True, False)
    assert "limits.keep_out[0]" in status["violations"][0]
    steered = bench.must("steer", beam=toward(-30, 0))
    assert bench.must("status")["violations"] == []
    assert codes_of(bench.start(KEEP_OUT).must("status")) == codes_of(steered) == bench.held()


def test_codes_that_cannot_be_read_at_start_give_way_to_the_safe_state(bench):
    bench.start().must("steer", beam=toward(30, 0))
    bench.tiles[1].inject(refuse=True, op="read")
    bench.start(KEEP_OUT)
    assert bench.held() == SAFE


@pytest.mark.parametrize("leased", [False, True], ids=["load", "restore"])
def test_a_beam_that_a_better_calibration_finds_in_the_cone_is_designed_again(bench, leased):
    true_id = bench.store.active_id
    bench.store.add(line(0.3))
    # These phases, meant for 56° on elements 0.3 waves apart, point to 30° on the true ones.
    bench.start(KEEP_OUT).must("steer", beam=toward(56, 0))
    assert in_the_cone_db(bench) > -3
    if leased:
        token = bench.must("lease", restore=True, duration_s=60)["lease"]
        bench.must("set_codes", lease=token, phase_codes=SAFE[0], attenuator_codes=SAFE[1])
    bench.must("load", calibration=true_id)
    if leased:
        assert bench.must("release", lease=token)["restored"]
    assert in_the_cone_db(bench) <= -20
    assert bench.level_db(56) > -3
    status = bench.must("status")
    assert status["steered_with"] == true_id
    assert "limits.keep_out[0]" in status["violations"][0]


@pytest.mark.parametrize(("limit_db", "breaks"), [(-21, True), (-15, False)])
def test_a_mixture_that_cannot_be_undone_is_judged(bench, limit_db, breaks):
    toml = KEEP_OUT.replace("-20", str(limit_db))
    old = codes_of(bench.start(toml).must("steer", beam=toward(0, 0)))
    new = codes_of(bench.must("synthesize", beam=toward(-20, 0)))
    mixture = new[0][:8] + old[0][8:], new[1][:8] + old[1][8:]
    assert (in_the_cone_db(bench, mixture) > limit_db) == breaks
    bench.tiles[0].inject(refuse=True, op="apply")  # It commits, and cannot be taken back.
    bench.tiles[1].inject(refuse=True, op="commit")
    reply = bench.ask("steer", beam=toward(-20, 0))
    assert (code_of(reply), "safe state" in reply["error"]["message"]) == ("device", breaks)
    status = bench.must("status")
    assert any("limits.keep_out[0]" in each for each in status["violations"]) == breaks
    # The commanded codes are those that the watchdog gives to the first tile when it can.
    left = SAFE if breaks else old
    assert (codes_of(status), bench.held()[1][8:], status["safe"]) == (left, left[1][8:], False)


def test_the_safe_state_ends_a_redesign(bench):
    true_id = bench.store.active_id
    bench.store.add(line(0.3))
    peer = bench.start(KEEP_OUT).peer()
    bench.must("steer", beam=slow(56))
    bench.worker_may_run.clear()
    peer.send({"op": "load", "calibration": true_id})
    wait_until(lambda: bench.must("status")["worker"]["pending"])
    assert bench.held() == SAFE  # The cone is not lit while the worker computes.
    bench.must("safe")
    bench.worker_may_run.set()
    assert (peer.receive()["ok"], bench.held()) == (True, SAFE)


def test_status_and_safe_do_not_wait_for_a_slow_verdict(bench, monkeypatch):
    judging = threading.Event()
    may_end = threading.Event()
    broken_by = StandingLimits.broken_by

    def slowly(*arguments):
        judging.set()
        may_end.wait(PATIENCE_S)
        return broken_by(*arguments)

    peer = bench.start(KEEP_OUT).peer()
    monkeypatch.setattr(StandingLimits, "broken_by", slowly)
    peer.send({"op": "steer", "beam": toward(-30, 0)})
    assert judging.wait(PATIENCE_S)
    bench.must("status")
    peer.send({"op": "safe"})
    wait_until(lambda: bench.held() == SAFE)
    may_end.set()
    assert [code_of(peer.receive()) for _ in range(2)] == ["busy", "ok"]
    assert bench.held() == SAFE


def test_a_sweep_with_a_forbidden_entry_is_refused_whole(bench):
    bench.table("old", {"fine": toward(-30, 0), "lit": toward(30, 0)})
    bench.start(KEEP_OUT).must("safe")
    refused = bench.ask("sweep", table="old", dwell_s=0.01)
    assert (code_of(refused), "'lit'" in refused["error"]["message"]) == ("forbidden", True)
    assert (bench.held(), bench.jobs()) == (SAFE, [])


def test_a_replay_may_pass_through_the_safe_state_and_warns_of_old_codes(bench, capsys):
    limits = "[limits]\nkeep_out = [{direction = {az_deg = 0, el_deg = 0}, within_deg = 10}]"
    bench.start(f'{limits}\n[telemetry]\njournal = "beams.jsonl"')
    bench.must("steer", beam=toward(40, 0))
    bench.must("safe")
    bench.must("mark", failed=[5])
    wait_until(lambda: len(bench.journal()) == 3)
    replay(bench.config.path, speed=0)
    assert ("--recompute" in capsys.readouterr().err, bench.held()) == (True, SAFE)


@pytest.mark.parametrize("after", ["restart", "refused steer", "raw codes", "restoring lease"])
def test_mark_parks_the_channel_whatever_is_live(bench, after):
    bench.start().must("steer", beam=toward(20, 0))
    token = None
    if after == "restart":
        bench.start()
    elif after == "refused steer":
        bench.tiles[1].inject(refuse=True, op="stage")
        bench.ask("steer", beam=toward(25, 0))
        bench.tiles[1].inject()
    else:
        token = bench.must("lease", restore=after == "restoring lease", duration_s=60)["lease"]
        bench.must("set_codes", lease=token, phase_codes=[1] * 16, attenuator_codes=[0] * 16)
    assert bench.must("mark", failed=[5], lease=token)["warnings"] == []
    if token:
        bench.must("release", lease=token)
    assert bench.held()[1] == [0] * 5 + [63] + [0] * 10


def test_a_lease_does_not_bring_back_a_channel_that_was_marked_again_under_it(bench):
    bench.start().must("mark", failed=[5])
    driven = {"phase_codes": [1] * 16, "attenuator_codes": [0] * 16}
    token = bench.must("lease", restore=driven, duration_s=60)["lease"]
    bench.must("mark", failed=[5], lease=token)
    bench.must("release", lease=token)
    assert bench.held()[1] == [0] * 5 + [63] + [0] * 10


def test_mark_parks_a_channel_beside_a_tile_that_fails(bench):
    bench.start().must("steer", beam=toward(20, 0))
    for op in ("stage", "apply"):
        bench.tiles[1].inject(refuse=True, op=op)
    assert code_of(bench.ask("mark", failed=[5])) == "device"
    assert (bench.held()[1][5], bench.store.load().array.failed_channels) == (63, (5,))


@pytest.mark.parametrize("hold", [False, True])
def test_mark_leaves_the_safe_state_as_it_is(bench, hold):
    bench.start().must("steer", beam=toward(20, 0))
    bench.must("safe", hold=hold)
    assert bench.must("mark", failed=[8])["failed_channels"] == [8]
    assert (bench.must("status")["safe"], bench.held()) == (True, SAFE)


def test_marks_that_come_together_are_all_made(bench):
    peer = bench.start().peer()
    bench.must("steer", beam=toward(20, 0))
    for request in ({"op": "load"}, {"op": "mark", "failed": [1]}, {"op": "mark", "failed": [2]}):
        peer.send(request)
    assert [code_of(peer.receive()) for _ in range(3)] == ["ok"] * 3
    assert bench.store.load().array.failed_channels == (1, 2)
    assert bench.held()[1][:4] == [0, 63, 63, 0]


def test_no_beam_drives_a_channel_while_its_mark_is_being_stored(bench):
    bench.table("scan", {"a": toward(10, 0), "b": toward(20, 0)})
    peer = bench.start().peer()
    bench.must("sweep", table="scan", dwell_s=0.01, repeats=0)
    wait_until(lambda: bench.must("history")["applied"])
    peer.send({"op": "mark", "failed": [3]})
    peer.send({"op": "steer", "beam": toward(5, 0), "id": "steer"})
    answers = {reply["id"]: reply for reply in (peer.receive(), peer.receive())}
    assert codes_of(answers["steer"]) == bench.held()
    applied = bench.must("history")["applied"]
    since = [each["request"]["op"] for each in applied].index("mark")
    assert {each["attenuator_codes"][3] for each in applied[since:]} == {63}


def test_a_mark_does_not_touch_codes_that_were_set_under_a_later_lease(bench):
    peer = bench.start().peer()
    bench.must("steer", beam=slow(20))
    bench.worker_may_run.clear()
    peer.send({"op": "mark", "failed": [9]})
    wait_until(lambda: bench.held()[1][9] == 63)
    token = bench.must("lease", duration_s=60)["lease"]
    mine = bench.must("set_codes", lease=token, phase_codes=[1] * 16, attenuator_codes=[0] * 16)
    bench.worker_may_run.set()
    assert (peer.receive()["result"], bench.held()) == (None, codes_of(mine))


def test_a_mark_that_the_disk_refuses_holds_for_every_later_beam(bench, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    bench.table("scan", {"a": toward(10, 0)})
    bench.start().must("steer", beam=toward(20, 0))
    with monkeypatch.context() as patch:
        patch.setattr(Store, "add", full)
        assert "not stored" in bench.must("mark", failed=[3])["warnings"][0]
    assert bench.held()[1][3] == 63
    for beam in (toward(5, 0), slow(6)):
        assert bench.must("steer", beam=beam)["attenuator_codes"][3] == 63
    assert code_of(bench.ask("recall", table="scan", entry=0)) == "bad_request"
    assert bench.must("mark", failed=[4])["warnings"] == []
    assert bench.store.load().array.failed_channels == (3, 4)


def test_a_mark_does_not_undo_an_import_that_the_daemon_has_not_loaded(bench):
    bench.start().must("steer", beam=toward(20, 0))
    imported = bench.store.add(line(0.55))
    assert imported in bench.must("mark", failed=[4])["warnings"][0]
    assert (bench.held()[1][4], bench.store.active_id) == (63, imported)
