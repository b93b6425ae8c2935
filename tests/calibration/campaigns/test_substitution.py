"""Absolute gain, against a link budget that is worked out here in watts."""

from dataclasses import replace

import numpy as np
import pytest

from beamctl.calibration._derive import with_failed, with_gains, with_state_table
from beamctl.calibration.campaigns import (
    ReferenceAntenna,
    make_plan,
    measured_gains,
    read_reference,
    solve,
    write_reference,
)
from beamctl.synthesis import BadInputError, Sweep, Synthesiser

from .room import GATE_S, HZ, IDEAL, LIGHT, PARTS, SHORT_SWEEP_HZ, Room, db

HORN_DBI, ELEMENT_DBI, PROBE_DBI, CHANNEL_DB, RANGE_M = 12.0, 3.0, 9.0, 14.0, 5.0


class Link(Room):
    """The room, with Friis's equation for its range. Readings are S21."""

    def __init__(self, **more):
        super().__init__(**more)
        self.echoes = ()
        power = np.abs(self.gains(HZ)) ** 2
        self.feed = 10 ** (CHANNEL_DB / 20) / np.sqrt(np.median(power))
        self.range_factor = lambda hz: self.feed * 10 ** (ELEMENT_DBI / 20) * self.path(hz)

    def path(self, hz):
        spreading = LIGHT / hz / (4 * np.pi * RANGE_M)
        return 10 ** (PROBE_DBI / 20) * spreading * np.exp(-2j * np.pi * hz * 40e-9)

    def horn(self, sweep_hz):
        late = sum(10 ** (db / 20) * np.exp(-2j * np.pi * sweep_hz * s) for db, s, _ in self.echoes)
        return 10 ** (HORN_DBI / 20) * self.path(sweep_hz) * (1 + late)

    def reference(self, reading_db=None, channel_db=CHANNEL_DB):
        def flat(value):
            return np.array([[3e9, value], [4e9, value]])

        if reading_db is None:
            reading_db = np.array([[HZ, db(self.horn(HZ))]])
        channel = None if channel_db is None else flat(channel_db)
        return ReferenceAntenna(
            gain_dbi=flat(HORN_DBI), reading_db=reading_db, channel_gain_db=channel
        )

    def budget(self, result, az_deg):
        """The three figures, with the input that makes the median channel feed `power_dbm`."""
        input_mw = 10 ** ((PARTS.power_dbm - CHANNEL_DB) / 10)
        weights = self.weights(result.phase_codes, result.attenuator_codes)
        waves = np.sqrt(input_mw) * self.feed * weights
        eirp_mw = 10 ** (ELEMENT_DBI / 10) * abs(self.fields(az_deg, HZ)[0] @ waves) ** 2
        fed_mw = np.sum(np.abs(waves * self.gains(HZ)) ** 2)
        ratios = {"system_gain_db": input_mw, "realised_gain_dbi": fed_mw, "eirp_dbm": 1}
        return {key: 10 * np.log10(eirp_mw / against) for key, against in ratios.items()}


def steered(array, az_deg=20, hz=HZ):
    beam = {"direction": {"az_deg": az_deg, "el_deg": 0}, "method": "steer"}
    return Synthesiser(array, PARTS, hz).synthesise(beam, full=True)


def figures(result):
    keys = ("system_gain_db", "realised_gain_dbi", "eirp_dbm")
    return {key: getattr(result.achieved, key) for key in keys}


@pytest.fixture(scope="module")
def calibrated():
    link = Link()
    return link, link.solve(sweep_hz=[HZ], setting=link.setting(None, reference=link.reference()))


@pytest.mark.parametrize("method", ["hadamard", "coded-power", "states", "patterns"])
def test_a_beam_has_the_gains_of_the_link_budget(method):
    link = Link()
    if method == "states":  # The loudest state is then well above the typical one.
        link.states *= 10 ** link.random.normal(0, 0.03, (8, 8, 1))
        link.states /= np.sqrt(np.mean(np.abs(link.states[:, :, :1]) ** 2, axis=1, keepdims=True))
    setting = link.setting(None, reference=link.reference())
    plan = make_plan(method, setting, **({"az_deg": "-40:40:20"} if method == "patterns" else {}))
    readings = link.read(plan, [HZ])
    if method == "coded-power":
        readings = replace(readings, values=np.abs(readings.values) ** 2)
    solution = solve(plan, readings, setting)
    result = steered(solution.array)
    found, true = figures(result), link.budget(result, 20)
    if method == "patterns":  # A scan cannot tell how unequally the elements are fed.
        power = np.abs(link.gains(HZ)) ** 2
        true["realised_gain_dbi"] += 10 * np.log10(power.mean() / np.median(power))
    assert found == pytest.approx(true, abs=0.02)  # The noise is worth 0.005 dB.
    assert not any("directivity" in each for each in solution.warnings)


def test_a_gate_takes_the_echoes_out_of_the_array_and_the_reference_alike(tmp_path):
    link = Link()
    link.echoes = [(-20, 8e-9, 0)]  # In phase at 3.5 GHz, where it adds 0.8 dB to both.
    write_reference(tmp_path / "horn.csv", SHORT_SWEEP_HZ, link.horn(SHORT_SWEEP_HZ))
    reading_db = read_reference(tmp_path / "horn.csv", HZ, SHORT_SWEEP_HZ, GATE_S)
    assert reading_db[:, 1] == pytest.approx(HORN_DBI + db(link.path(SHORT_SWEEP_HZ)), abs=0.05)
    setting = link.setting(reference=link.reference(reading_db))
    result = steered(link.solve(sweep_hz=SHORT_SWEEP_HZ, setting=setting).array)
    assert figures(result) == pytest.approx(link.budget(result, 20), abs=0.05)


def test_a_reading_of_a_beam_gives_its_gains(calibrated):
    link, solution = calibrated
    result = steered(solution.array, 0)
    result.attenuator_codes = [2, 1, 0, 0, 0, 0, 1, 3]
    codes = result.phase_codes, result.attenuator_codes
    amplitude = abs(link.weights(*codes) @ link.gains(HZ) * link.range_factor(HZ))
    setting = replace(link.setting(None, reference=link.reference()), array=solution.array)
    assert measured_gains(setting, codes, amplitude) == pytest.approx(
        link.budget(result, 0), abs=0.02
    )
    setting = replace(setting, reference=link.reference(channel_db=None))
    assert list(measured_gains(setting, codes, amplitude)) == ["system_gain_db"]


def test_a_failed_channel_lowers_the_gains(calibrated):
    solution = calibrated[1]
    result = steered(with_failed(solution.array, failed=[2]))
    broken = Link()
    broken.states[2] = 0
    assert figures(result) == pytest.approx(broken.budget(result, 20), abs=0.02)


def test_no_gain_is_given_where_it_was_not_measured(calibrated):
    link, solution = calibrated
    array = solution.array
    again = link.solve(sweep_hz=[HZ], setting=replace(link.setting(None), array=array))
    some = replace(array.absolute_gain, channels=(0, 1, 2, 3))
    assert steered(array, hz=3.6e9).achieved.system_gain_db is None
    assert steered(replace(array, absolute_gain=some)).achieved.system_gain_db is None
    for derived, *_, warnings in (
        (again.array, again.warnings),
        with_gains(array, Sweep(values=np.ones((1, 8)))),
        with_state_table(array, Sweep(values=IDEAL[None, None])),
    ):
        assert derived.absolute_gain is None
        assert "does not carry over" in " ".join(warnings)


def test_more_gain_than_directivity_is_warned_of():
    link = Link()
    setting = link.setting(None, reference=link.reference(channel_db=CHANNEL_DB - 10))
    assert "directivity is only" in " ".join(link.solve(sweep_hz=[HZ], setting=setting).warnings)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "frequency_hz,re,im\n3.6e9,0.01,0\n3.5e9,0,-0.1\n"),
        ("b.csv", "\ufeffFrequency (GHz);Power (dB)\r\n3,5;-20,0\r\n3,6;-40,0\r\n"),
        ("c.s2p", "# MHz S DB R 50\n3500 -9 0 -20 5 -70 0 -9 0\n3600 -9 0 -40 5 -70 0 -9 0\n"),
    ],
)
def test_a_reading_is_taken_from_a_table_or_a_touchstone_file(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode())
    found = read_reference(tmp_path / name, HZ, [HZ])
    assert found == pytest.approx(np.array([[3.5e9, -20], [3.6e9, -40]]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("frequency_hz,re,im\n3.5e9,0,0\n", "3.5 GHz is zero"),
        ("frequency_hz,power_db\n3.5e9,-20\n3.5e9,-21\n", "lines 2 and 3 give the same"),
        ("power_db\n-20\n-21\n", "needs the column frequency_hz"),
    ],
)
def test_a_reading_that_is_of_no_use_is_refused(tmp_path, text, words):
    (tmp_path / "horn.csv").write_text(text)
    with pytest.raises(BadInputError, match=words):
        read_reference(tmp_path / "horn.csv", HZ, [HZ])
