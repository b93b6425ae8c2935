"""The safe state, the device locks, and a daemon that waits for a device."""

import json
import signal

import pytest
import zmq

from beamctl.controller import Client, load_config
from beamctl.synthesis import BadInputError
from tests.controller.rig import (
    beamctl,
    codes_of,
    frozen,
    nulled,
    toward,
    wait_until,
    wire,
)
from tests.ports import free_ports

SAFE = ([0] * 16, [63] * 16)


def rewrite(rig, old="", new="", more=""):
    rig.config.write_text(rig.config.read_text().replace(old, new) + more)


def test_safe_on_command(rig):
    rig.ask("steer", beam=toward(10, 5))
    done = beamctl("safe", "--config", rig.config, "--json")
    assert codes_of(json.loads(done.stdout)) == rig.live_codes() == SAFE
    assert "attenuator read" in beamctl("status", "--config", rig.config).stdout
    with Client(rig.command) as client:
        assert (client.status().safe, client.status().steered_with) == (True, None)
        client.steer(toward(10, 5))
        assert not client.status().safe
        assert client.safe().attenuator_codes == SAFE[1]


def test_safe_at_start_reaches_late_devices_and_at_shutdown_ends_the_beam(own_rig):
    rig = own_rig
    rewrite(rig, more="[safe]\nphase_codes = 7\nat_start = true\nat_shutdown = true\n")
    rig.start("serve")
    assert "Starting without it" in rig.stderr("serve")
    assert rig.ask("safe")["error"]["code"] == "device"
    rig.start("sim")
    wait_until(lambda: rig.ask("status")["state"] == "ready")
    assert rig.live_codes() == ([7] * 16, SAFE[1])
    assert codes_of(rig.ask("steer", beam=toward(10, 5))) == rig.live_codes()
    assert rig.stop("serve") == 0
    assert rig.live_codes() == ([7] * 16, SAFE[1])


def test_a_second_daemon_is_refused_until_the_first_is_killed(own_rig):
    rig = own_rig.start("sim").start("serve", cold=True)  # A fork has another's command line.
    beam = codes_of(rig.ask("steer", beam=toward(10, 5)))
    other = rig.config.with_name("other.toml")
    text = rig.config.read_text().replace(rig.command, f"tcp://127.0.0.1:{free_ports(1)[0]}")
    other.write_text(text + "[safe]\nat_start = true\nat_shutdown = true\n")
    done = beamctl("serve", "--config", other)
    assert done.returncode == 1
    assert f"already driven by process {rig.processes['serve'].pid} " in done.stderr
    assert str(rig.config) in done.stderr
    rig.stop("serve", signal.SIGKILL)
    assert codes_of(rig.start("serve").ask("status")) == rig.live_codes() == beam


def test_requests_are_served_while_a_write_waits_and_safe_drops_waiting_steers(own_rig):
    rig = own_rig
    rewrite(rig, "channels =", "timeout_s = 50\nchannels =")
    rig.start("sim", "serve")
    with wire(rig.command, zmq.DEALER) as client:
        with frozen(rig.processes["sim"].pid):
            client.send({"op": "steer", "id": "stalled", "beam": toward(10, 5)})
            client.send({"op": "steer", "id": "waiting", "beam": toward(-10, 5)})
            assert client.ask({"op": "status", "id": "status"})["id"] == "status"
            for beam in (toward(1, 1), nulled(1, 1)):
                assert client.ask({"op": "synthesize", "beam": beam})["ok"]
            dropped = client.ask({"op": "safe", "id": "safe"})
            assert (dropped["id"], dropped["error"]["code"]) == ("waiting", "busy")
        replies = [client.receive(), client.receive()]
    assert [(each["id"], each["ok"]) for each in replies] == [("stalled", False), ("safe", True)]
    assert rig.live_codes() == SAFE


@pytest.mark.parametrize(
    ("bits", "table", "message"),
    [
        (6, "attenuator_codes = 64", "attenuator_codes has 64.*0 to 63"),
        (6, "phase_codes = [1, 2]", "2 codes for 16 channels"),
        (6, "on_start = true", "on_start"),
        (0, "at_start = true", "no default safe state"),
    ],
)
def test_a_bad_safe_table_is_refused(own_rig, bits, table, message):
    rewrite(own_rig, "attenuator_bits = 6", f"attenuator_bits = {bits}", f"[safe]\n{table}\n")
    with pytest.raises(BadInputError, match=message):
        load_config(own_rig.config)


def test_attenuators_need_a_device(own_rig):
    rewrite(own_rig, "channels =", 'controls = "phase"\nchannels =')
    with pytest.raises(BadInputError, match="controls the attenuator"):
        load_config(own_rig.config).require_devices()
