import os
import signal
import subprocess

import zmq

from tests.controller.rig import Rig, codes_of, frozen, nulled, toward, wait_until, wire
from tests.outside import program


def is_running(pid):
    command = [program("ps"), "-o", "stat=", "-p", str(pid)]
    state = subprocess.run(command, capture_output=True).stdout
    return state.strip()[:1] not in (b"", b"Z")


def test_a_full_queue_is_busy_while_the_live_path_goes_on(rig):
    with wire(rig.command, zmq.DEALER) as client:
        with frozen(rig.worker()["pid"]):
            for number in range(5):
                client.send({"op": "synthesize", "id": f"q{number}", "beam": nulled(number, 0)})
            overflow = client.receive()
            assert (overflow["id"], overflow["error"]["code"]) == ("q4", "busy")
            assert codes_of(rig.ask("steer", beam=toward(7, -31))) == rig.live_codes()
        replies = [client.receive() for _ in range(4)]
    assert [(r["id"], r["ok"]) for r in replies] == [(f"q{n}", True) for n in range(4)]


def test_a_beam_that_ran_out_of_time_says_so_and_is_not_cached(rig):
    def hits_on_asking_twice(beam):
        before = rig.ask("status")["cache_hits"]
        replies = [rig.ask("synthesize", beam=beam) for _ in range(2)]
        return rig.ask("status")["cache_hits"] - before, [r.get("cut_short") for r in replies]

    assert hits_on_asking_twice(nulled(11, 4, time_limit_s=1e-6)) == (0, [True, True])
    assert hits_on_asking_twice(nulled(11, 4)) == (1, [None, None])


def test_a_newer_steer_supersedes_slow_ones(rig):
    with wire(rig.command, zmq.DEALER) as client:
        with frozen(rig.worker()["pid"]):
            client.send({"op": "steer", "beam": nulled(10, 10)})
            client.send({"op": "steer", "beam": nulled(20, 10)})
            client.send({"op": "steer", "beam": toward(-5, 25)})
            *older, newest = (client.receive() for _ in range(3))
        assert client.ask({"op": "synthesize", "beam": nulled(3, 3)})["ok"]  # The worker caught up.
    for reply in older:
        assert reply["error"]["code"] == "busy"
        assert "superseded" in reply["error"]["message"]
    assert rig.live_codes() == codes_of(newest)


def test_slow_steers_apply_in_order_and_a_refused_one_supersedes_nothing(rig):
    with wire(rig.command, zmq.DEALER) as client:
        with frozen(rig.worker()["pid"]):
            client.send({"op": "steer", "id": "slow 1", "beam": nulled(-10, 10)})
            client.send({"op": "steer", "id": "slow 2", "beam": nulled(25, 0)})
            assert not client.ask({"op": "steer", "beam": toward(80, 0)})["ok"]
        first, second = client.receive(), client.receive()
    assert (first["id"], first["ok"], second["ok"]) == ("slow 1", True, True)
    assert rig.live_codes() == codes_of(second)


def test_a_dead_or_overdue_worker_is_replaced_and_dies_with_the_daemon(own_rig):
    # No devices are there, which `synthesize` does not mind. A fork's worker is killed for it.
    rig = own_rig.start("serve", cold=True)
    assert rig.ask("status")["state"] == "fault"
    with wire(rig.command, zmq.DEALER) as client:
        with frozen(first := rig.worker()["pid"]):
            client.send({"op": "synthesize", "beam": nulled(1, 2)})
            assert client.ask({"op": "status"})["worker"]["pending"] == 1
            os.kill(first, signal.SIGKILL)
        assert client.receive()["error"]["code"] == "internal"
    assert rig.ask("synthesize", beam=nulled(1, 2))["ok"]

    with frozen(second := rig.worker()["pid"]):
        overdue = rig.ask("synthesize", beam=nulled(1, 2, time_limit_s=0.01))["error"]
        assert overdue["code"] == "internal"
        assert "no answer" in overdue["message"]
        assert not is_running(second)
    assert rig.ask("synthesize", beam=nulled(1, 3))["ok"]  # Another beam, or the cache answers.

    third = rig.worker()["pid"]
    assert is_running(third)
    rig.stop("serve", signal.SIGKILL)
    wait_until(lambda: not is_running(third))
    assert "Traceback" not in rig.stderr("serve")


def test_previews_go_to_a_further_process_and_steers_keep_their_order(tmp_path, sector_store):
    with Rig(tmp_path, sector_store, worker_processes=2) as rig:
        rig.start("sim", "serve")
        with wire(rig.command, zmq.DEALER) as client:
            with frozen(rig.worker()["pid"]):
                client.send({"op": "steer", "id": "first", "beam": nulled(-10, 10)})
                client.send({"op": "steer", "id": "second", "beam": nulled(25, 0)})
                for number in range(2):
                    preview = client.ask({"op": "synthesize", "beam": nulled(number, 0)})
                    assert (preview.get("id"), preview["ok"]) == (None, True)
            first, second = client.receive(), client.receive()
        assert (first["id"], first["ok"], second["ok"]) == ("first", True, True)
        assert rig.live_codes() == codes_of(second)
        assert rig.stop("serve") == 0
        assert "Traceback" not in rig.stderr("serve")
