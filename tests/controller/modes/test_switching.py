"""The daemon's changes of mode, as the emulated chips see them."""

import threading
import time
from itertools import groupby
from types import SimpleNamespace

import pytest

from beamctl.calibration import Store
from beamctl.controller._config.store import open_store
from beamctl.controller._protocol import ArrayCodes
from beamctl.controller._workflows.beam_tables import make_table
from beamctl.controller.cli._journal import replay
from beamctl.controller.daemon import Hardware
from beamctl.controller.daemon._array import gate
from beamctl.drivers import Firmware
from beamctl.drivers._beamformers.adar1000._connection import Adar1000Connection
from beamctl.drivers._interface.errors import RefusedError
from beamctl.synthesis import BadInputError, parse_beam
from tests.controller.daemon.bench import code_of, line, slow
from tests.controller.modes.conftest import SAFE
from tests.controller.rig import PATIENCE_S, codes_of, toward, wait_until

RECEIVE = ["receive"] * 2
TRANSMIT = ["transmit"] * 2


def test_no_side_ever_holds_the_other_modes_codes(bench, monkeypatch):
    shown = []
    publish = Firmware.publish

    def note(firmware, codes):
        if firmware is bench.tiles[0]._firmware:
            shown.append((firmware.side, *codes))
        publish(firmware, codes)

    bench.start()
    rx = codes_of(bench.must("steer", beam=toward(20, 0)))
    monkeypatch.setattr(Firmware, "publish", note)
    tx = codes_of(bench.must("steer", beam=slow(-20), mode="tx"))
    assert (bench.sides(), bench.held()) == (TRANSMIT, tx)
    assert bench.tiles[1].gate_voltages_v["chip_0_pa_1"] == pytest.approx(-1.0, abs=0.01)
    assert bench.must("steer", beam=toward(20, 0))["mode"] == "rx"  # The default, not the last.
    assert bench.tiles[1].gate_voltages_v["chip_0_pa_1"] == pytest.approx(-2.5, abs=0.01)

    steps = [("receive", SAFE), ("transmit", SAFE), ("transmit", tx)]
    steps += [("transmit", SAFE), ("receive", SAFE), ("receive", rx)]
    # The device's two chips load at one instant, so every state is a whole one.
    assert [state for state, _ in groupby(shown)] == [
        (side, phase[:8], attenuator[:8]) for side, (phase, attenuator) in steps
    ]
    assert [each["mode"] for each in bench.must("history")["applied"]] == ["rx", "tx", "rx"]


def test_a_preview_a_load_and_a_refusal_switch_nothing(bench):
    bench.start()
    live = codes_of(bench.must("steer", beam=toward(20, 0)))
    own = Store(bench.store.path, mode="tx").add(line(0.45))
    assert bench.must("load", mode="tx")["calibration"] == own
    preview = bench.must("synthesize", beam=toward(20, 0), mode="tx")
    assert (preview["mode"], preview["calibration"], preview["frequency_hz"]) == ("tx", own, 3.9e9)
    assert "its modes are rx, tx" in bench.ask("steer", beam=slow(0), mode="x")["error"]["message"]
    assert (
        code_of(bench.ask("steer", beam=slow(9) | {"max_gain_loss_db": 1e-9}, mode="tx"))
        == "not_met"
    )
    assert (bench.must("status")["mode"], bench.sides(), bench.held()) == ("rx", RECEIVE, live)


def test_limits_are_judged_with_the_modes_calibration(bench):
    # At a spacing of one wavelength, a beam at 30° has a grating lobe at -30°.
    Store(bench.store.path, mode="tx").add(line(3.5 / 3.9))
    cone = "direction = { az_deg = -30, el_deg = 0 }\nwithin_deg = 2\nlevel_db = -10"
    bench.start(f"[[limits.keep_out]]\n{cone}")
    lease = bench.must("lease")["lease"]
    codes = {"phase_codes": [64 * (n % 2) for n in range(16)], "attenuator_codes": [0] * 16}
    bench.must("set_codes", lease=lease, **codes)  # Half a wave apart, these fire along the line.
    assert code_of(bench.ask("set_codes", lease=lease, mode="tx", **codes)) == "forbidden"
    assert bench.sides() == RECEIVE


def test_the_safe_state_and_a_hold_work_in_every_mode(bench):
    bench.start()
    bench.must("steer", beam=toward(20, 0), mode="tx")
    bench.must("safe", hold=True, mode="no such mode")
    status = bench.must("status")
    assert (status["mode"], status["safe"], bench.held()) == ("tx", True, SAFE)
    for mode in ("rx", "tx"):
        assert code_of(bench.ask("steer", beam=toward(0, 0), mode=mode)) == "forbidden"
    bench.must("arm")
    bench.must("steer", beam=toward(20, 0), mode="tx")

    status = bench.start().must("status")  # It finds the chips transmitting.
    assert (status["mode"], status["safe"], bench.sides()) == ("rx", True, RECEIVE)


def test_safe_overtakes_a_switch(bench, monkeypatch):
    switching, go_on = threading.Event(), threading.Event()
    reconfigure = Adar1000Connection.reconfigure

    def slowly(connection, spec):
        switching.set()
        assert go_on.wait(PATIENCE_S)
        reconfigure(connection, spec)

    bench.start().must("steer", beam=toward(20, 0))
    monkeypatch.setattr(Adar1000Connection, "reconfigure", slowly)
    steerer, stopper = bench.peer(), bench.peer()
    steerer.send({"op": "steer", "beam": toward(0, 0), "mode": "tx"})
    assert switching.wait(PATIENCE_S)
    assert bench.must("status")["mode"] is None
    stopper.send({"op": "safe", "hold": True})
    wait_until(lambda: bench.must("status")["held"])
    go_on.set()
    assert (code_of(steerer.receive()), code_of(stopper.receive())) == ("busy", "ok")
    status = bench.must("status")
    assert (status["mode"], status["safe"]) == ("tx", True)
    assert (bench.sides(), bench.held()) == (TRANSMIT, SAFE)


def test_a_switch_that_fails_is_undone_and_status_claims_no_mode_meanwhile(bench, monkeypatch):
    reconfigure = Adar1000Connection.reconfigure

    def lose_the_second_device(connection, spec):
        if spec.channels[0] == 8 and spec.options.mode == "transmit":
            bench.tiles[1].inject(silent=True)
        reconfigure(connection, spec)

    bench.start(timeout_s=1).must("steer", beam=toward(20, 0))
    monkeypatch.setattr(Adar1000Connection, "reconfigure", lose_the_second_device)
    reply = bench.ask("steer", beam=toward(0, 0), mode="tx")
    assert code_of(reply) == "device"
    assert "The switch to mode tx failed" in reply["error"]["message"]
    status = bench.must("status")
    assert (status["state"], status["mode"], status["steered_with"]) == ("fault", None, None)
    assert (bench.sides(), bench.held()) == (RECEIVE, SAFE)

    bench.tiles[1].inject()
    wait_until(lambda: bench.must("status")["safe"])
    assert (bench.must("status")["mode"], bench.sides()) == ("rx", RECEIVE)


def test_a_first_step_that_half_fails_is_journalled_as_the_safe_state(bench, monkeypatch):
    def refuse(connection, _deadline_s):
        raise RefusedError("told to refuse")

    bench.start().must("steer", beam=toward(20, 0))
    monkeypatch.setattr(Adar1000Connection, "commit", refuse)
    assert code_of(bench.ask("steer", beam=toward(0, 0), mode="tx")) == "device"
    last = bench.must("history")["applied"][-1]
    assert (codes_of(last), last["mode"], last["beam"]) == (SAFE, "rx", None)
    assert last["error"]
    assert bench.sides() == RECEIVE


def test_a_switch_that_has_begun_is_finished_past_its_deadline(bench, monkeypatch):
    reconfigure = Adar1000Connection.reconfigure

    def an_hour_later(connection, spec):
        monkeypatch.setattr(gate, "time", SimpleNamespace(time=lambda: time.time() + 3600))
        reconfigure(connection, spec)

    bench.start().must("steer", beam=toward(20, 0))
    monkeypatch.setattr(Adar1000Connection, "reconfigure", an_hour_later)
    steered = bench.must("steer", beam=toward(0, 0), mode="tx", expires_unix_s=time.time() + 600)
    assert (bench.sides(), bench.held()) == (TRANSMIT, codes_of(steered))


def test_a_replay_keeps_to_each_records_mode_and_its_calibration(bench, capsys):
    bench.start('[telemetry]\njournal = "beams.jsonl"').must("steer", beam=toward(20, 0))
    last = codes_of(bench.must("steer", beam=toward(-20, 0), mode="tx"))
    wait_until(lambda: len(bench.journal()) == 2)
    kept = bench.folder / "kept.jsonl"
    kept.write_text((bench.folder / "beams.jsonl").read_text())
    Store(bench.store.path, mode="tx").add(line(0.45))
    bench.must("load", mode="tx")  # The journal's one calibration stays in force, but only in rx.
    bench.must("steer", beam=toward(0, 0))
    replay(bench.config.path, kept, speed=0)
    (warning,) = capsys.readouterr().err.splitlines()
    assert ("in mode tx" in warning, bench.sides(), bench.held()) == (True, TRANSMIT, last)

    kept.write_text(kept.read_text().replace('"tx"', '"radar"'))
    with pytest.raises(BadInputError, match="no mode 'radar'"):
        replay(bench.config.path, kept, speed=0)
    assert bench.held() == last


def test_a_mark_holds_in_every_mode_and_outlives_the_daemon(bench):
    unmarked = Store(bench.store.path, mode="tx").add(line(0.45))
    bench.start().must("steer", beam=toward(20, 0), mode="tx")
    marked = bench.must("mark", failed=[3])
    assert (marked["result"]["mode"], marked["warnings"]) == ("tx", [])
    bench.must("load", calibration=unmarked, mode="tx")  # Going back frees no channel.
    for _ in range(2):
        for mode in ("rx", "tx"):
            bench.must("steer", beam=slow(10), mode=mode)
            assert [n for n, code in enumerate(bench.held()[1]) if code > 200] == [3]
        bench.start()
    assert list(bench.store.active_by_mode) == ["tx"]  # The other still follows the plain one.


def test_each_mode_has_its_own_tables_and_timed_beams_switch(bench):
    for mode, az_deg in (("rx", 10), ("tx", -25)):
        config = bench.config.in_mode(mode)
        beams = [("only", parse_beam(toward(az_deg, 0)))]
        open_store(config).tables.add(make_table(config, "scan", beams, workers=1))
    bench.start()
    for mode, az_deg, sides in (("tx", -25, TRANSMIT), ("rx", 10, RECEIVE), ("tx", -25, TRANSMIT)):
        recalled = bench.must("recall", table="scan", entry=0, mode=mode)
        expected = bench.must("synthesize", beam=toward(az_deg, 0), mode=mode)
        assert (recalled["mode"], bench.sides(), bench.held()) == (mode, sides, codes_of(expected))
    job = bench.must("schedule", beam=toward(5, 0), at_unix_s=time.time() + 0.5, wait=True)
    assert (bench.sides(), bench.held()) == (RECEIVE, codes_of(job["result"]))


def test_without_a_daemon_the_earlier_mode_is_put_back(bench):
    beam = ArrayCodes(phase_codes=[5] * 16, attenuator_codes=[7] * 16)
    with Hardware(bench.config, 16) as hardware:
        hardware.set_codes(beam)
    with Hardware(bench.config.in_mode("tx"), 16, found_in="rx") as hardware:
        earlier = hardware.snapshot()
        hardware.set_codes(ArrayCodes(phase_codes=[9] * 16, attenuator_codes=[0] * 16))
        assert (bench.sides(), bench.held()) == (TRANSMIT, ([9] * 16, [0] * 16))
        hardware.put_back(earlier, "rx")
    assert (bench.sides(), bench.held()) == (RECEIVE, beam.to_codes())
