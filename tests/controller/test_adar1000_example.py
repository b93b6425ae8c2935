"""The ADAR1000 example under the real `sim` and `serve`, and its nominal gain curve."""

import shutil
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from beamctl.calibration import Store
from beamctl.controller import campaign
from beamctl.controller._config.config import load_config
from beamctl.controller._config.nominal_states import with_gain_curve
from beamctl.synthesis import Array, BadInputError, Sweep
from tests.controller.rig import codes_of, toward, wait_until
from tests.outside import ROOT
from tests.ports import free_ports


@pytest.fixture
def configure(own_rig, sector_store):
    def write(*more):
        text = (ROOT / "examples" / "configs" / "adar1000.toml").read_text()
        for old, new in (
            ('"store"', f'"{sector_store}"'),
            ("10e9", "3.5e9"),
            ("tcp://127.0.0.1:5555", own_rig.command),
            ("tcp://127.0.0.1:6100", own_rig.probe),
            ("[0, 1]", "[0, 1, 2, 3]"),
            ("]  # The element", ", 8, 9, 10, 11, 12, 13, 14, 15]  # The element"),
            *more,
        ):
            assert old in text
            text = text.replace(old, new)
        own_rig.config.write_text(text)
        return load_config(own_rig.config)

    return write


def test_the_example_steers_and_outlives_its_daemon(own_rig, configure):
    configure()
    rig = own_rig.start("sim", "serve")
    reply = rig.ask("steer", beam=toward(20, 5, nulls=[toward(-40, -25)]), best_effort=True)
    assert reply["ok"], reply
    assert codes_of(reply) == rig.live_codes()
    rig.stop("serve")
    rig.start("serve")
    assert codes_of(rig.ask("status")) == rig.live_codes() == codes_of(reply)
    assert wait_until(lambda: rig.ask("status")["devices"][0]["health"])["temperature_c"] == 35


def test_a_campaign_records_the_temperature_and_status_warns_when_it_has_moved(
    own_rig, configure, sector_store, tmp_path, monkeypatch
):
    monkeypatch.setattr("beamctl.controller.report.write_report", lambda path, *_: path.touch())
    store = Store(shutil.copytree(sector_store, tmp_path / "own"))
    receiver = (
        f'[receiver]\ndriver = "vna"\naddress = "TCPIP::127.0.0.1::{free_ports(1)[0]}::SOCKET"'
    )
    config = configure((str(sector_store), str(store.path)), ("[sim]", f"{receiver}\n[sim]"))
    rig = own_rig.start("sim", "serve")
    assert rig.ask("steer", beam=toward(0, 0))["ok"]
    wait_until(lambda: rig.ask("status")["devices"][0]["health"])

    assert campaign.run(config, "hadamard", {}, Mock()).loaded

    array = store.load().array
    assert array.measurements[-1].temperature_c == (35,) * 16  # The emulator's.
    assert rig.ask("status")["warnings"] == []
    cooler = replace(array.measurements[-1], temperature_c=(35,) * 15 + (25,))
    assert rig.ask("load", calibration=store.add(replace(array, measurements=(cooler,))))["ok"]
    (warning,) = rig.ask("status")["warnings"]
    assert "channel 15 is at a temperature of 35 °C, but was calibrated at 25 °C" in warning


def test_weights_follow_the_nominal_curve(configure):
    # The published receive fit: VGA codes 96, 64 and 32 give -2.9, -5.6 and -9.2 dB.
    attenuator = np.tile(127 - np.array([127, 96, 64, 32]), 4)
    weights = configure().synthesiser().weights(np.full(16, 32), attenuator)[:4]
    assert 20 * np.log10(abs(weights)) == pytest.approx([0, -2.9, -5.6, -9.2], abs=0.05)
    assert np.angle(weights, deg=True) == pytest.approx([-90] * 4)


def test_the_curve_must_be_chosen_and_must_apply(configure):
    with pytest.raises(BadInputError, match='add gain_curve = "nominal"'):
        configure(('gain_curve = "nominal"', "")).synthesiser()
    with pytest.raises(BadInputError, match="remove gain_curve"):
        configure(("attenuator_bits = 8", "attenuator_bits = 0")).synthesiser()


def test_measured_states_win(configure):
    config = configure()
    patterns = config.synthesiser().array.patterns
    phases = np.exp(-0.04j * np.arange(128)).reshape(1, 1, 128, 1)
    measured = Array(patterns=patterns, state_table=Sweep(values=phases * [1, 0.5]))
    assert with_gain_curve(measured, config) is measured
    phase_only = Array(patterns=patterns, state_table=Sweep(values=phases))
    table = with_gain_curve(phase_only, config).state_table.values[0, 0]
    assert table[:, 0] == pytest.approx(phases.ravel())
    assert 20 * np.log10(abs(table[5, 63])) == pytest.approx(-5.6, abs=0.05)
