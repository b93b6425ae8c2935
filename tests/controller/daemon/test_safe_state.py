"""The safe state overtakes everything, is reported only once it is true, and can be held."""

import socket
import time

import pytest

from beamctl.controller import Client, DaemonError
from beamctl.controller.campaign._array_access import take_array
from beamctl.controller.daemon import Hardware
from beamctl.controller.daemon._loop import event_loop
from beamctl.synthesis import BadInputError
from tests.controller.daemon.bench import SAFE, code_of, slow
from tests.controller.rig import PATIENCE_S, beamctl, codes_of, toward, wait_until
from tests.ports import free_port

JOURNAL = '[telemetry]\njournal = "beams.jsonl"\n'
SAFE_TILE = ([0] * 8, [63] * 8)


def steer(az_deg, **more):
    return {"op": "steer", "beam": toward(az_deg, 0), **more}


@pytest.mark.parametrize("same_connection", [False, True])
def test_it_overtakes_steers_that_have_reached_the_socket(bench, same_connection):
    flood = bench.start().peer()
    bench.tiles[0].inject(delay_s=0.01, op="commit")
    for number in range(300):  # More than ZeroMQ takes from the kernel at once.
        flood.send(steer(number / 10))
    assert flood.receive()["ok"]
    if same_connection:
        flood.send({"op": "safe"})
    else:
        bench.must("safe")
    replies = [flood.receive() for _ in range(299 + same_connection)]
    assert bench.held() == SAFE
    assert bench.must("status")["safe"]
    assert [code_of(reply) for reply in replies].count("busy") > 100


def test_it_does_not_wait_for_a_long_queue_that_a_stall_has_left(bench, monkeypatch):
    monkeypatch.setattr(event_loop, "_USUAL_QUEUED", 10)
    monkeypatch.setattr(event_loop, "_SLOW_MEAN_S", 1.0)  # However busy this machine is,
    monkeypatch.setattr(event_loop, "_TIMED_OUT_S", PATIENCE_S)  # the devices count as fast.
    flood = bench.start().peer()
    bench.tiles[0].inject(delay_s=1, op="commit")
    for number in range(900):
        flood.send(steer(number / 100))
    assert flood.ask({"op": "history"})["applied"] == []  # So all were read during the stall.
    bench.tiles[0].inject()
    assert flood.receive()["ok"]
    monkeypatch.setattr(event_loop, "_READ_PATIENCE_S", PATIENCE_S)  # No further stall counts.
    bench.must("safe")
    assert sum(flood.receive()["ok"] for _ in range(899)) < 450
    assert bench.held() == SAFE


def test_a_steer_that_follows_it_is_applied(bench):
    peer = bench.start().peer()
    peer.send({"op": "safe"})
    peer.send(steer(10))
    assert codes_of(peer.receive()) == SAFE
    assert codes_of(peer.receive()) == bench.held()
    bench.must("safe")
    assert codes_of(peer.ask(steer(11))) == bench.held()


@pytest.mark.parametrize("waiting_at", ["stage", "commit", "identify"])
def test_a_healthy_tile_does_not_wait_for_a_silent_one(bench, waiting_at):
    peer = bench.start(timeout_s=1.5).peer()
    healthy, silent = bench.tiles
    bench.must("steer", beam=toward(20, 0))
    carried = silent.carried_bytes
    silent.inject(silent=True, op=waiting_at)
    if waiting_at == "identify":  # The watchdog's look.
        wait_until(lambda: silent.carried_bytes > carried)
    before = healthy.codes
    peer.send(steer(25, id="steer"))
    wait_until(lambda: silent.carried_bytes > carried)
    if waiting_at == "commit":
        wait_until(lambda: healthy.codes != before)
    peer.send({"op": "safe", "id": "safe"})
    wait_until(lambda: healthy.codes == SAFE_TILE)
    assert not peer.raw.poll(0)  # Both requests still wait for the silent tile.
    silent.inject()
    replies = {reply["id"]: code_of(reply) for reply in (peer.receive(), peer.receive())}
    assert replies == {"steer": "device" if waiting_at == "commit" else "busy", "safe": "ok"}
    assert bench.held() == SAFE


def test_it_is_carried_out_as_the_daemon_stops(bench):
    peer = bench.start().peer()
    bench.tiles[1].inject(delay_s=0.5, op="commit")
    peer.send(steer(30))
    wait_until(lambda: bench.tiles[0].phase_codes != [0] * 8)
    bench.stopping.set()
    peer.send({"op": "safe", "id": "safe"})
    bench.stop()
    assert bench.held() == SAFE
    assert [peer.receive(), peer.receive()][-1] == {"ok": True, "id": "safe"} | dict(
        zip(("phase_codes", "attenuator_codes"), SAFE, strict=True)
    )


@pytest.mark.parametrize("way", ["safe", "release"])
def test_status_says_safe_only_once_the_devices_are(bench, way):
    peer = bench.start().peer()
    bench.must("safe")
    token = bench.must("lease", restore=True, duration_s=60)["lease"]
    bench.must("steer", beam=toward(20, 0), lease=token)
    bench.tiles[1].inject(delay_s=0.3, op="apply" if way == "safe" else "stage")
    peer.send({"op": way, "lease": token})
    while not bench.must("status")["safe"]:
        time.sleep(0.005)
    assert bench.held() == SAFE


def test_the_journal_has_a_partial_change_its_completion_and_the_shutdown(bench):
    bench.start(JOURNAL + "[safe]\nat_start = true\nat_shutdown = true")
    bench.must("steer", beam=toward(20, 0))
    bench.tiles[1].inject(refuse=True, op="apply")
    assert code_of(bench.ask("safe")) == "device"
    assert not bench.must("status")["safe"]
    bench.tiles[1].inject()
    wait_until(lambda: len(bench.must("history")["applied"]) == 4)
    assert (bench.must("status")["safe"], bench.held()) == (True, SAFE)
    bench.must("steer", beam=toward(25, 0))
    bench.stop()
    records = [(each["request"]["op"], each["error"] is None) for each in bench.journal()]
    whole = [("safe", True), ("steer", True)]
    assert records == [*whole, ("safe", False), *whole, ("safe", True)]
    assert codes_of(bench.journal()[-1]) == bench.held() == SAFE


def test_a_beam_that_only_one_tile_kept_is_recorded_and_not_claimed(bench):
    before = codes_of(bench.start().must("steer", beam=toward(20, 0)))
    bench.tiles[0].inject(refuse=True, op="commit")
    bench.tiles[1].inject(refuse=True, op="apply")  # So it cannot be given the last beam back.
    assert code_of(bench.ask("steer", beam=toward(-20, 0))) == "device"
    partial = bench.must("history")["applied"][-1]
    assert partial["error"]
    assert partial["phase_codes"][8:] == bench.tiles[1].phase_codes
    assert bench.must("status")["steered_with"] is None
    bench.tiles[1].inject()
    wait_until(lambda: bench.must("history")["applied"][-1]["error"] is None)
    assert codes_of(bench.must("history")["applied"][-1]) == bench.held() == before


def test_a_hold_forbids_every_write_across_a_restart_until_it_is_armed(bench, caplog):
    bench.table("scan", {"a": toward(10, 0)})
    bench.start().must("safe", hold=True)
    beam = {"beam": toward(5, 0)}
    writes = {
        "steer": beam,
        "stream": beam,
        "schedule": beam | {"at_unix_s": time.time() + 600},
        "recall": {"table": "scan", "entry": 0},
        "sweep": {"table": "scan", "dwell_s": 1},
        "lease": {},
        "set_codes": {"phase_codes": [0] * 16, "attenuator_codes": [0] * 16},
    }
    for _ in range(2):
        assert {code_of(bench.ask(op, **keys)) for op, keys in writes.items()} == {"forbidden"}
        bench.must("synthesize", **beam)
        bench.must("safe")  # Without `hold`, which ends none.
        assert (bench.must("status")["held"], bench.held()) == (True, SAFE)
        bench.stop()
        bench.tiles[0].inject(restart=True)
        bench.start()
        assert bench.held() == SAFE
    assert caplog.text.count("`beamctl arm` ends the hold") == 2  # Once at each restart.
    assert bench.must("arm")["was_held"]
    assert (bench.must("status")["held"], bench.held()) == (False, SAFE)
    assert codes_of(bench.start().must("steer", **beam)) == bench.held()
    assert bench.store.verify() == []


def test_an_arm_that_came_before_a_hold_does_not_end_it(bench):
    peer = bench.start().peer()
    bench.tiles[0].inject(delay_s=0.3, op="commit")
    for request in (steer(5), {"op": "arm", "id": "arm"}, {"op": "safe", "hold": True}):
        peer.send(request)
    replies = {reply["id"]: code_of(reply) for reply in (peer.receive() for _ in range(3))}
    assert (replies["arm"], bench.must("status")["held"]) == ("busy", True)


def test_the_configuration_makes_every_safe_state_hold(bench):
    bench.start("[safe]\nhold = true\nat_start = true")
    with Client(bench.address, PATIENCE_S) as client:
        for _ in range(2):
            with pytest.raises(DaemonError, match="held") as caught:
                client.steer(toward(5, 0))
            assert caught.value.code == "forbidden"
            client.arm()
            client.steer(slow(5))
            client.safe()


def test_a_hold_that_the_disk_refuses_is_in_force_and_says_so(bench):
    (bench.folder / "store" / "holds").write_text("a file in the folder's place")
    reply = bench.start().ask("safe", hold=True)
    assert "will not outlive" in reply["error"]["message"]
    assert (bench.must("status")["held"], bench.held()) == (True, SAFE)


def test_a_hold_from_the_command_line_stops_a_campaign_with_or_without_a_daemon(bench):
    def campaign():
        with take_array(bench.config, None, None, 16, print, print):
            pytest.fail("the campaign was given the array")

    bench.start()
    assert beamctl("safe", "--hold", "--config", bench.config.path).returncode == 0
    with pytest.raises(DaemonError, match="held"):
        campaign()
    bench.stop()
    with pytest.raises(BadInputError, match="held"):
        campaign()
    with Hardware(bench.config, 16) as hardware, pytest.raises(BadInputError, match="held"):
        hardware.set_codes(hardware.safe_state())
    bench.start()
    assert beamctl("arm", "--config", bench.config.path).returncode == 0
    bench.must("steer", beam=toward(5, 0))


def test_a_tracker_parks_in_the_safe_state_and_heeds_a_hold(bench):
    port = free_port()
    bench.start(f'[mount]\naz_deg = 0\nel_deg = 0\nrotctld = "{port}"')
    with socket.create_connection(("127.0.0.1", port), PATIENCE_S) as link:

        def say(line):
            link.sendall(f"{line}\n".encode())
            return link.recv(999).decode().split()

        say("P 20 0")
        wait_until(lambda: bench.must("status")["steered_with"])
        bench.tiles[1].inject(refuse=True, op="stage")
        say("P 25 0")
        assert say("p") == ["20.00", "0.00"]
        bench.tiles[1].inject()
        say("K")
        wait_until(lambda: bench.must("status")["safe"])
        bench.must("safe", hold=True)
        assert say("P 21 0") != ["RPRT", "0"]
    assert bench.held() == SAFE
