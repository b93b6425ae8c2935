"""`beamctl doctor`, the probe's faults and the wire trace, through real processes."""

import json
import re

import msgpack
import pytest

from tests.controller.rig import beamctl, codes_of, toward, wait_until


def doctor(config, *more):
    done = beamctl("doctor", "--config", config, "--json", *more)
    assert "Traceback" not in done.stderr
    report = json.loads(done.stdout)
    assert report["ok"] == (done.returncode == 0)
    return done.returncode, {
        check["name"] if check["device"] is None else check["device"]: check
        for check in report["checks"]
    }


def failures(checks):
    return {name: check["message"] for name, check in checks.items() if not check["ok"]}


def edited(rig, old, new):
    path = rig.config.with_name("edited.toml")
    path.write_text(rig.config.read_text().replace(old, new))
    return path


def test_a_sound_array_is_only_read_and_a_faulty_one_is_explained(own_rig, tmp_path):
    own_rig.start("sim")
    status, checks = doctor(own_rig.config, "--trace", tmp_path / "trace")
    assert (status, list(checks)) == (0, ["configuration", "store", "channels", "daemon", 0, 1, 2])
    trace = (tmp_path / "trace").read_text()
    sent = [msgpack.unpackb(bytes.fromhex(data)) for data in re.findall(r" zmq \S+ > (.*)", trace)]
    assert {request["op"] for request in sent} == {"identify", "read"}
    assert re.search(r" scpi \S+ > '\*CLS;\*IDN\?.*\\n'", trace)

    assert own_rig.ask_probe("inject", device=0, silent=True)["ok"]
    status, checks = doctor(edited(own_rig, '"8-11"', '"8-10"'))
    found = failures(checks)
    assert (status, list(found)) == (2, ["channels", 0, 1])
    assert "on no device: 11" in found["channels"]
    assert "check its power" in found[0]
    assert "has 4 channels" in found[1]


def test_absent_devices_are_named_though_the_store_is_missing(own_rig, sector_store):
    status, checks = doctor(edited(own_rig, str(sector_store), "nowhere"))
    found = failures(checks)
    assert (status, list(found)) == (2, ["store", 0, 1, 2])
    assert "plug it in" in found[2]


def test_a_bad_configuration_is_a_finding(own_rig):
    done = beamctl("doctor", "--config", edited(own_rig, "phase_bits", "phase_bit"))
    assert done.returncode == 2
    assert re.fullmatch(r"FIX  configuration .*phase_bit.*\n", done.stdout)


def test_devices_that_a_daemon_holds_are_not_touched(rig, tmp_path):
    rig.ask("safe", hold=True)
    try:
        status, checks = doctor(rig.config, "--trace", tmp_path / "trace")
    finally:
        rig.ask("arm")
    assert status == 0
    assert "held until `beamctl arm`" in checks["daemon"]["message"]
    assert "from the daemon" in checks[2]["message"]
    elsewhere = edited(rig, rig.command, f"ipc://{tmp_path}/none")
    status, checks = doctor(elsewhere, "--trace", tmp_path / "trace")
    assert status == 1
    assert f"driven by process {rig.processes['serve'].pid}" in failures(checks)[1]
    assert all(line.startswith("#") for line in (tmp_path / "trace").read_text().splitlines())


def test_faults_through_the_probe_reach_the_daemon(own_rig):
    rig = own_rig.start("sim", "serve")
    old = codes_of(rig.ask("steer", beam=toward(20, 10)))
    rig.ask_probe("inject", device=1, refuse=True, during="stage")
    assert rig.ask("steer", beam=toward(-20, 0))["error"]["code"] == "device"
    assert rig.live_codes() == old
    rig.ask_probe("inject", device=1, stuck={"port": 2, "bit": 5, "part": "attenuator"})
    assert rig.live_codes()[1][10] == old[1][10] + 32
    wait_until(lambda: rig.ask("status")["state"] == "fault")
    status, checks = doctor(rig.config)
    assert (status, list(failures(checks))) == (1, ["daemon", 1])
    rig.ask_probe("inject", device=1)
    assert rig.live_codes() == old


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"device": 3}, "0 to 2"),
        ({"device": -1}, "0 to 2"),
        ({"silent": True}, "device"),
        ({"device": 0, "silence": True}, "no key `silence`"),
        ({"device": 0, "delay_s": float("nan")}, "delay_s"),
        ({"device": 0, "during": "steer"}, "identify, stage"),
        ({"device": 0, "during": "read", "cut": True}, "one operation"),
        ({"device": 0, "cut_for_s": 1}, "needs `cut`"),
        ({"device": 0, "stuck": {"port": 8, "bit": 0}}, "ports 0 to 7"),
        ({"device": 0, "stuck": {"port": 0, "bit": 6}}, "no bit 6"),
    ],
)
def test_an_impossible_fault_is_refused(rig, fault, message):
    error = rig.ask_probe("inject", **fault)["error"]
    assert error["code"] == "bad_request"
    assert message in error["message"]


def test_a_missing_key_is_named_and_the_devices_are_still_checked(own_rig):
    keys = "[security]\nkeys = 'none'\nclient = 'me'\n[sim]"
    _, checks = doctor(edited(own_rig, "[sim]", keys))
    assert "me.key_secret" in failures(checks)["daemon"]
    assert {0, 1, 2} <= set(checks)
