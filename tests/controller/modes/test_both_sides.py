"""Real `sim` and `serve` processes, through the ADAR1000's emulator.

`BEAMCTL_MODE_SEEDS=5 pytest -s` runs five draws of larger state errors, and prints every null.
"""

import json
import os
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from beamctl.calibration import Store
from beamctl.controller import campaign, load_config
from beamctl.controller._workflows.store_marks import mark_other_modes
from beamctl.synthesis import BadInputError
from tests.controller.daemon.bench import line
from tests.controller.modes.conftest import config_text
from tests.controller.rig import codes_of, toward
from tests.ports import free_port

SEEDS = int(os.environ.get("BEAMCTL_MODE_SEEDS", 1))
# No gain mends the states, so a null's power is exponentially distributed about their error. With
# 0.5° that is −47 dB, and one null in 150 is above −40 dB; with 0.3°, one in 300 000.
STATE_ERROR_DEG = 0.5 if SEEDS > 1 else 0.3
BENCH = """
[receiver]
driver = "vna"
address = "TCPIP::127.0.0.1::{port}::SOCKET"

[telemetry]
journal = "beams.jsonl"

[sim]
probe = "{probe}"
gain_error_db = 1.5
phase_error_deg = 40
noise_db = -55
state_error_db = {error_db}
state_error_deg = {error_deg}
seed = {seed}
"""


def cut_short(config):
    """Begin a campaign, and stop it after five readings."""
    watcher = Mock()
    watcher.advance.side_effect = [None] * 5 + [KeyboardInterrupt]
    with pytest.raises(KeyboardInterrupt):
        campaign.run(config, "hadamard", {}, watcher)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_one_daemon_alternates_beams_with_deep_nulls_on_both_sides(own_rig, monkeypatch, seed):
    monkeypatch.setattr("beamctl.controller.report.write_report", lambda path, *_: path.touch())
    rig = own_rig
    folder = rig.config.parent
    plain = Store(folder / "store", create=True).add(line())
    rig.config.write_text(
        config_text(rig.command)
        + BENCH.format(
            port=free_port(),
            probe=rig.probe,
            seed=seed,
            error_db=STATE_ERROR_DEG / 10,
            error_deg=STATE_ERROR_DEG,
        )
    )
    config = load_config(rig.config)
    rig.start("sim", "serve")

    def field(az_deg):
        return complex(*rig.ask_probe("field", **toward(az_deg, 0))["e_theta"])

    def null_db(mode, az_deg=15, null_az_deg=-20):
        beam = toward(az_deg, 0, nulls=[toward(null_az_deg, 0, level_db=-60)])
        result = client.steer(beam, best_effort=True, mode=mode)
        side = {"rx": "receive", "tx": "transmit"}[mode]
        assert rig.ask_probe("sides")["sides"] == [side, side]
        assert result.mode == client.status().mode == mode
        return 20 * np.log10(abs(field(null_az_deg) / field(az_deg))), result

    with config.client(60) as client:
        rx = campaign.run(config, "hadamard", {}, Mock())
        assert (rx.mode, rx.loaded) == ("rx", True)
        assert client.status().calibrations == {"rx": rx.calibration, "tx": plain}

        # The receive side's calibration is of no use on the other, and a beam says so.
        held = codes_of(rig.ask("steer", beam=toward(5, 0)))
        client.load(rx.calibration, mode="tx")
        level_db, result = null_db("tx")
        assert level_db > -35  # Errors of 23° RMS on each side leave about -17 dB in 16 channels.
        assert any("measured in mode rx (receive)" in each for each in result.warnings)
        client.load(mode="tx")

        client.steer(toward(5, 0))
        cut_short(config.in_mode("tx"))
        with pytest.raises(BadInputError, match="no unfinished campaign"):
            campaign.resume(config, None, Mock(), mode="rx")
        tx = campaign.resume(config, None, Mock())  # In its own mode, and not in the default.
        assert (tx.mode, tx.activated) == ("tx", True)
        assert (client.status().mode, rig.live_codes()) == ("rx", held)  # The beam is put back.

        asked = [("tx", 15, -20), ("rx", 15, -20), ("tx", -30, 8), ("rx", 35, 5)]
        for mode, az_deg, null_az_deg in asked:
            level_db, result = null_db(mode, az_deg, null_az_deg)
            print(
                f"{mode}: {level_db:.1f} dB at the probe, {result.expected.null_db[0]:.1f} expected"
            )
            assert level_db < -40
            assert result.calibration == {"rx": rx, "tx": tx}[mode].calibration
            assert result.frequency_hz == {"rx": 3.5e9, "tx": 3.9e9}[mode]
            assert not any("but is used" in each for each in result.warnings)
    rig.stop("serve")

    journal = [
        json.loads(text) for text in (folder / "beams.jsonl").read_text().split("\n") if text
    ]
    assert [each["mode"] for each in journal[-4:]] == [mode for mode, *_ in asked]
    (measured,) = Store(folder / "store", mode="tx").load().array.measurements
    assert (measured.mode, measured.side) == ("tx", "transmit")
    assert Store(folder / "store").active_id == plain

    # Neither finishing nor solving again an earlier campaign drives a channel forbidden since.
    cut_short(config)
    mark_other_modes(config.store, [], 16, failed=[3], well=[])
    with pytest.raises(BadInputError, match="channel 3 has been forbidden since"):
        campaign.resume(config, None, Mock())
    with pytest.raises(BadInputError, match="measured in mode tx, not rx"):
        campaign.solve_again(config, Path(tx.folder), mode="rx")
    text = rig.config.read_text().replace(f'[server]\ncommand = "{rig.command}"', "")
    rig.config.write_text(text)
    in_rx = Store(config.store, mode="rx").active_id
    again = campaign.solve_again(load_config(rig.config), Path(tx.folder), activate=True)
    assert Store(config.store).active_by_mode == {"rx": in_rx, "tx": again.calibration}
    assert Store(config.store).load(again.calibration).array.forbidden_channels == (3,)

    rig.config.write_text(text.replace('mode = "transmit"', 'mode = "receive"'))
    with pytest.raises(BadInputError, match="set to transmit, but would be used"):
        campaign.solve_again(load_config(rig.config), Path(tx.folder), activate=True)
