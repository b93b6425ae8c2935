"""`gate_s` and `[campaign.reference]`, through the emulators."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from beamctl.calibration.campaigns import solve
from beamctl.controller import load_config
from beamctl.controller.campaign._folder import Folder
from beamctl.controller.campaign._order import setting_of
from beamctl.controller.sim._truth import Truth, load_base
from beamctl.drivers.instruments import emulate_receiver
from beamctl.synthesis import Array, BadInputError, layouts
from tests.calibration.campaigns.room import HZ, LIGHT, SWEEP_HZ, db, misfit
from tests.controller.campaign.test_calibrate_offline import config, measure  # noqa: F401
from tests.controller.campaign.test_campaign import GAIN_ERRORS, lab, run  # noqa: F401
from tests.ports import free_ports

ROOM = """noise_db = -45
delay_error_s = 1e-9
echoes = [
    {direction = {az_deg = 40, el_deg = 10}, level_db = -23, delay_s = 6e-9},
    {direction = {az_deg = -25, el_deg = -30}, level_db = -26, delay_s = 14e-9},
    {direction = {az_deg = 10, el_deg = 45}, level_db = -28, delay_s = 25e-9},
]
"""  # With the cosine elements' own fall, the echoes arrive at about −25, −28 and −31 dB.
GATE = f"gate_s = 5e-9\nfrequencies_hz = {SWEEP_HZ.tolist()}\n"


class CutError(Exception):
    pass


def cut():
    raise CutError


def test_a_gate_takes_the_gain_error_from_minus_23_to_under_minus_55_db(lab):  # noqa: F811
    rig = lab(GAIN_ERRORS + ROOM, GATE)
    rig.store.add(Array(patterns=layouts.grid(4, 4, LIGHT / HZ / 2)))
    loaded = load_config(rig.config)
    true = Truth(load_base(loaded), loaded.sim).channel_gains(HZ)
    with pytest.raises(CutError):
        run(rig.start("sim"), at={("campaign", 20): cut})
    outcome = run(rig)

    assert outcome.activated
    assert len(list(Folder.newest_first(loaded.store))) == 1  # It was resumed.
    error_db = db(misfit(np.array(outcome.channel_gains) @ [1, 1j], true))
    assert error_db < -55
    assert db(np.median(outcome.uncertainty)) == pytest.approx(error_db, abs=5)
    assert "Delay profile" in Path(outcome.report).read_text()

    folder = Folder(Path(outcome.folder))
    readings = folder.readings_file("campaign").readings()
    main = replace(readings, values=readings.values[:, 20:21], frequency_hz=SWEEP_HZ[20:21])
    setting = replace(setting_of(loaded, folder.header.order), gate_s=None)
    ungated = solve(folder.plan("campaign"), main, setting).channel_gains
    assert db(misfit(ungated, true)) == pytest.approx(-23, abs=2)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("gate_s = 5e-9\nfrequencies_hz = [3.45e9, 3.55e9]\n", "span 400 MHz, but these span 100"),
        (
            'reference = {gain_dbi = 10, reading = "horn.csv"}\n',
            "run `beamctl calibrate reference`",
        ),
        ("reference = {gain_dbi = [[3e9, 9], [3.4e9, 10]], reading_db = -30}\n", "not cover 3.5"),
        ("reference = {gain_dbi = 10}\n", "either reading"),
    ],
)
def test_what_cannot_work_is_refused_before_any_reading(lab, more, words):  # noqa: F811
    rig = lab(more=more)
    with pytest.raises(BadInputError, match=words):
        run(rig)
    assert not list(rig.store.path.glob("campaigns/*/setting.json"))


def test_a_receiver_of_power_is_refused_for_a_gate_before_any_reading(lab):  # noqa: F811
    rig = lab(more=GATE)
    radio = f'driver = "zmq"\npower_only = true\naddress = "tcp://127.0.0.1:{free_ports(1)[0]}"'
    rig.config.write_text(re.sub('driver = "vna"\n.*', radio, rig.config.read_text()))
    with (
        emulate_receiver(load_config(rig.config).receiver, np.ones_like),
        pytest.raises(BadInputError, match="gate_s needs amplitude and phase"),
    ):
        run(rig)
    assert not list(rig.store.path.glob("campaigns/*/setting.json"))


def test_a_reference_is_read_saved_and_gives_a_stored_calibration_its_gain(calibrate, config):  # noqa: F811
    """The 16 channels in phase read 16, and the 10 dBi horn reads 0.5."""
    address = f"TCPIP::127.0.0.1::{free_ports(1)[0]}::SOCKET"
    config.write_text(
        f'{config.read_text()}\n[receiver]\ndriver = "vna"\naddress = "{address}"\n'
        '[campaign.reference]\ngain_dbi = 10\nreading = "horn.csv"\n'
    )
    with emulate_receiver(load_config(config).receiver, lambda hz: 0.5j + 0 * hz):
        status, output, _ = calibrate("reference", "--config", config, "--json")
        assert (status, json.loads(output)["reading_db"]) == (0, pytest.approx(db(0.5)))
        status, _, complaint = calibrate("reference", "--config", config)
        assert (status, "--replace" in complaint) == (2, True)

    gains = np.ones(16)
    assert calibrate(*measure(calibrate, config, "hadamard", gains=gains), "--activate")[0] == 0
    beam = {"direction": {"az_deg": 0, "el_deg": 0}}
    achieved = load_config(config).synthesiser().synthesise(beam, full=True).achieved
    assert achieved.system_gain_db == pytest.approx(10 + db(16 / 0.5), abs=0.02)
