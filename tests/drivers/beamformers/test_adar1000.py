"""The ADAR1000 driver against published byte sequences and tables, through emulated bridges."""

import csv
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamctl.drivers import Codes, DeviceError, Firmware, RefusedError, parse_device
from beamctl.drivers._beamformers import adar1000 as _adar1000
from beamctl.drivers._beamformers.adar1000._chips import Chips
from beamctl.drivers._beamformers.adar1000._coding import Coding
from beamctl.drivers._beamformers.adar1000._tables import nominal_gains_db
from beamctl.drivers._interface.errors import UnknownCodesError
from beamctl.drivers._transports import patience
from beamctl.synthesis import BadInputError, Parts
from tests.drivers.rig import bank_of, emulator, held, wait_until
from tests.outside import data

PARTS = Parts(phase_bits=7, attenuator_bits=8, attenuator_step_db=0.5)
OLD = Codes([1, 2, 3, 4, 5, 6, 7, 8], [0, 10, 20, 30, 127, 128, 200, 255])
NEW = Codes([127, 64, 0, 9, 33, 96, 70, 11], [5, 4, 3, 2, 1, 0, 129, 77])
OFF = Codes([0] * 8, [255] * 8)
ZERO = Codes([0] * 4, [0] * 4)


def device(folder, parts=PARTS, **keys):
    table = {
        "driver": "adar1000",
        "bridge": "serprog",
        "address": "adar.tty",
        "channels": "0-7",
        "mode": "receive",
        "bias_currents": [0x08, 0x16],
        "pa_bias": "none",
        "lna_bias": "none",
        "timeout_s": 10,
    } | keys
    return parse_device({k: v for k, v in table.items() if v is not None}, folder, parts)


def soon():
    return time.monotonic() + 20


def published(name):
    with data(f"../hardware/{name}").open(newline="") as file:
        return list(csv.DictReader(file))


class Tapped(Chips):
    """Chips with a logic analyser on their pins."""

    def __init__(self, spec, firmware):
        self.frames, self.beams = [], []
        super().__init__(spec, firmware)

    def exchange(self, data):
        self.beams.append(self._firmware.live)
        return super().exchange(data)

    def select(self, *, selected):
        if not selected and self._frame:
            self.frames.append(self._frame.hex(" ").upper())
        super().select(selected=selected)

    def send(self, *frames):
        for frame in frames:
            self.select(selected=True)
            reply = self.exchange(bytes.fromhex(frame))
            self.select(selected=False)
        return reply[-1]

    def writes(self):
        """All writes but those that turn SDO on and off or mark the scratchpad."""
        return [
            frame
            for frame in self.frames
            if frame < "80"
            and frame[1:] not in ("0 00 00", "0 00 18", "0 00 3C")
            and frame[1:5] != "0 0A"
        ]


@pytest.fixture
def bench(tmp_path, monkeypatch):
    @contextmanager
    def start(**keys):
        made = []
        monkeypatch.setattr(_adar1000, "Chips", lambda *a: made.append(Tapped(*a)) or made[0])
        spec = device(tmp_path, **keys)
        with emulator(spec, 256) as emulated:
            yield spec, made[0], emulated

    return start


@contextmanager
def connected(spec):
    with closing(_adar1000.DRIVER.connect(spec)) as connection:
        connection.identify(soon())
        yield connection


def addresses_read(frame):
    data = bytes.fromhex(frame)
    return range(data[1], data[1] + len(data) - 2) if data[0] & 0x80 else ()


def in_order(wanted, frames):
    frames = iter(frames)
    return all(frame in frames for frame in wanted.split(", "))


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        (
            {},
            "00 00 81, 04 00 55, 00 38 60, 00 2E 7F, 00 34 08, 00 35 16, 00 31 20, "
            "00 10 FF, 00 14 3F, 00 15 20, 00 28 01",
        ),
        ({"tr_switch": True, "chips": [2]}, "40 00 81, 44 00 55, 40 31 B0, 40 28 01"),
        (
            {"tr_switch": True, "tr_switch_pin": "negative", "tr_switch_inverted": True},
            "00 30 80, 00 31 30",
        ),
        (
            {"mode": "transmit", "bias_currents": [0x2D, 0x06]},
            "00 2F 7F, 00 36 2D, 00 37 06, 00 31 42, 00 1C FF, 00 20 3F, 00 21 20, 00 28 02",
        ),
    ],
)
def test_start_up_is_the_published_sequence(bench, keys, wanted):
    with bench(channels="0-3", **keys) as (spec, chips, emulated), connected(spec) as connection:
        connection.apply(ZERO, soon())
        assert in_order(wanted, chips.writes())
        assert not {"29", "2D", "46", "4A"} & {frame[3:5] for frame in chips.writes()}
        assert held(emulated) == ZERO


def test_bias_is_written_and_read_before_the_amplifiers_come_on(bench):
    # At -0.018824 V a code: -2.5 V is 0x85, -2 V is 0x6A, -1 V is 0x35 and -0.5 V is 0x1B.
    keys = {
        "pa_bias": {"on_v": [-1, -0.5, -1], "off_v": -2.5},
        "lna_bias": {"on_v": -0.5, "off_v": -2},
    }
    with bench(channels="0-2", mode="transmit", **keys) as (spec, chips, _), connected(spec) as c:
        c.apply(Codes([0] * 3, [0] * 3), soon())
        assert in_order(
            "00 2C 85, 00 46 85, 00 4A 6A, 00 30 50, 00 29 35, 00 2A 1B, 00 2D 1B, 00 2F 77",
            chips.writes(),
        )
        before_on = chips.frames[chips.frames.index("00 29 35") : chips.frames.index("00 31 42")]
        assert any(0x29 in addresses_read(frame) for frame in before_on)


@pytest.mark.parametrize(("larger_state", "sign"), [("advances", -1), ("delays", 1)])
@pytest.mark.parametrize("bits", [7, 4])
def test_phase_codes_are_rows_of_the_published_table(tmp_path, larger_state, sign, bits):
    rows = {float(row["phase_deg"]): row for row in published("adar1000_phase_iq.csv")}
    coding = Coding(
        device(tmp_path, Parts(phase_bits=bits), channels=[0], larger_state=larger_state)
    )
    for code in range(2**bits):
        row = rows[sign * 360 * code / 2**bits % 360]
        registers = [0xFF, int(row["i_register"], 16), int(row["q_register"], 16)]
        assert coding.encode(Codes([code], [0])) == registers
        assert coding.decode(registers) == (code, 0)


@pytest.mark.parametrize(("mode", "side"), [("receive", "rx"), ("transmit", "tx")])
def test_the_gain_curve_follows_the_published_fits(mode, side):
    by_register = nominal_gains_db(mode)[::-1]
    for attenuator, curve in (("in", by_register[:128]), ("out", by_register[128:])):
        assert np.all(np.diff(curve) > 0)
        for row in published("adar1000_gain_fit.csv"):
            if code := row[f"{side}_code_attenuator_{attenuator}"]:
                # Whole codes cut the corners of a curve that is given each 0.5 dB.
                gain_db = np.interp(float(code), range(128), curve)
                assert gain_db == pytest.approx(float(row["gain_db_re_max"]), abs=0.06)


@pytest.mark.parametrize(
    "keys", [{}, {"bridge": "spidriver"}, {"bridge": "spidriver", "load_line": "b"}]
)
def test_chips_change_together_and_only_at_the_commit(bench, keys):
    with bench(chips=[3, 0], **keys) as (spec, chips, emulated), connected(spec) as connection:
        assert connection.read(soon()) == OFF
        assert not chips.writes()
        connection.apply(OLD, soon())
        connection.stage(NEW, soon())
        assert held(emulated) == connection.read(soon()) == OLD
        connection.commit(soon())
        assert held(emulated) == connection.read(soon()) == NEW
        assert all(beam in (OFF, OLD, NEW) for beam in chips.beams)
        assert ("08 28 01" in chips.frames) != ("load_line" in keys)
        assert "60 11 FB" in chips.frames  # The first chip listed has the first ports.


def test_a_new_connection_leaves_running_chips_alone(bench):
    with bench() as (spec, chips, _):
        with connected(spec) as connection:
            connection.apply(OLD, soon())
        chips.frames.clear()
        with connected(spec) as connection:
            assert connection.read(soon()) == OLD
            assert not chips.writes()
            connection.apply(NEW, soon())
        assert "00 00 81" not in chips.frames


@pytest.mark.parametrize("lost", [0, 1])
def test_a_chip_that_reset_is_noticed_and_started_alone(bench, lost):
    with bench() as (spec, chips, emulated), connected(spec) as connection:
        connection.apply(OLD, soon())
        chips.chips[lost].reset()
        for attempt in (connection.read, lambda deadline_s: connection.apply(NEW, deadline_s)):
            with pytest.raises(DeviceError, match=f"chip {lost} has lost its settings"):
                attempt(soon())
        assert connection.identify(soon()).restarted
        connection.stage(NEW, soon())
        assert emulated.phase_codes[4 * (1 - lost)] == OLD.phase[4 * (1 - lost)]
        connection.commit(soon())
        assert held(emulated) == NEW
        assert not connection.identify(soon()).restarted


@pytest.mark.parametrize("cause", ["an abandoned stage", "other bias"])
def test_codes_that_cannot_be_known_are_not_claimed(bench, tmp_path, cause):
    with bench() as (spec, _, emulated):
        with connected(spec) as connection:
            connection.apply(OLD, soon())
            if cause == "other bias":
                spec = device(tmp_path, bias_currents=[8, 0x55])
            else:
                connection.stage(OFF, soon())
        with connected(spec) as connection, pytest.raises(UnknownCodesError):
            connection.read(soon())
        with bank_of(spec) as bank:
            assert (bank.status().state, held(emulated)) == ("fault", OLD)
            bank.apply(*NEW)
            assert (bank.status().state, held(emulated)) == ("ready", NEW)


def test_the_watchdog_puts_back_a_bias_that_changed(bench):
    with bench() as (spec, chips, emulated), bank_of(spec) as bank:
        bank.apply(*OLD)
        chips.chips[1].registers[0x35] = 0x55
        wait_until(lambda: chips.chips[1].registers[0x35] == 0x16 and held(emulated) == OLD)


@pytest.mark.parametrize("bridge", ["spidriver", "serprog"])
def test_four_chips_start_behind_a_usb_latency_and_a_beam_takes_few_round_trips(bench, bridge):
    bias = {"on_v": -1, "off_v": -2.5}
    keys = {"bridge": bridge, "channels": "0-15", "pa_bias": bias, "timeout_s": None}
    first, later = (Codes(beam.phase * 2, beam.attenuator * 2) for beam in (OLD, NEW))
    with bench(**keys) as (spec, _, emulated):
        emulated.inject(latency_s=0.016)  # An FTDI adapter's default.
        with bank_of(spec, read_interval_s=3600) as bank:
            bank.apply(*first)
            before = emulated.round_trips
            bank.apply(*later)
            assert emulated.round_trips - before <= 30
            assert held(emulated) == later


def test_a_link_that_answers_but_never_finishes_is_not_called_silent(bench, monkeypatch):
    monkeypatch.setattr(patience, "_MOST_TIMEOUTS", 2)
    with bench(bridge="spidriver", channels="0-15", timeout_s=None) as (spec, _, emulated):
        emulated.inject(latency_s=0.1)  # Starting takes over 50 round trips, so over 2 s.
        with bank_of(spec, read_interval_s=3600) as bank:
            with pytest.raises(DeviceError, match="kept answering, but had not finished"):
                bank.apply(OLD.phase * 2, OLD.attenuator * 2)
            emulated.inject(latency_s=0)


def test_chips_that_cannot_be_read_in_blocks_are_read_singly(bench, monkeypatch):
    monkeypatch.setattr(_adar1000._chips, "_stepped", lambda chip, first, offset: first)
    with bench(bridge="spidriver") as (spec, _, emulated), connected(spec) as connection:
        connection.apply(OLD, soon())
        assert held(emulated) == connection.read(soon()) == OLD


def test_a_missing_chip_is_named(bench, tmp_path):
    with (
        bench(chips=[0, 1]),
        pytest.raises(DeviceError, match="no ADAR1000 answers at chip address 2"),
        connected(device(tmp_path, chips=[0, 2])),
    ):
        pass


def test_temperature(bench):
    with bench() as (spec, chips, _), connected(spec) as connection:
        connection.apply(OLD, soon())
        health = connection.health(soon())
        assert "20 32 70" in chips.frames
        assert (health["chip_1_temperature_code"], health["temperature_c"]) == (153, 35)


@pytest.mark.parametrize(("mode", "frames"), [("receive", "30 58 7E"), ("transmit", "38 58 7E")])
def test_beam_memory(bench, mode, frames):
    with bench(mode=mode) as (spec, chips, emulated):
        with connected(spec) as connection:
            last = connection.memory_size - 1
            connection.store(5, NEW, soon())
            connection.store(last, OLD, soon())
            assert (last, held(emulated)) == (120, OFF)
            assert frames in chips.frames
            for index, beam in ((5, NEW), (last, OLD)):
                connection.recall(index, soon())
                assert held(emulated) == connection.read(soon()) == beam
            connection.store(last, NEW, soon())
            assert held(emulated) == connection.read(soon()) == OLD
            connection.apply(OFF, soon())
            assert held(emulated) == connection.read(soon()) == OFF
            connection.recall(last, soon())
            with pytest.raises(RefusedError, match="outside 0 to 120"):
                connection.store(121, OLD, soon())
        with connected(spec) as connection:
            assert connection.read(soon()) == NEW
            connection.store(0, OLD, soon())
            chips.reset()
            with pytest.raises(DeviceError, match="lost its settings"):
                connection.recall(0, soon())
            connection.identify(soon())
            with pytest.raises(RefusedError, match="nothing is stored"):
                connection.recall(0, soon())


def test_any_beam_arrives_and_reads_back(bench):
    def eight(states):
        return st.lists(st.integers(0, states - 1), min_size=8, max_size=8)

    with bench(mode="transmit") as (spec, _, emulated), connected(spec) as connection:

        @settings(max_examples=20, derandomize=True, deadline=None, database=None)
        @given(st.builds(Codes, eight(128), eight(256)))
        def check(beam):
            connection.apply(beam, soon())
            assert held(emulated) == connection.read(soon()) == beam

        check()


def test_the_emulator_has_the_published_quirks(tmp_path):
    chips = Tapped(device(tmp_path), Firmware(8, 128, 256))
    assert chips.send("20 0A 5A", "A0 0A 00") == 0  # SDO is off.
    assert chips.send("20 00 18", "A0 0A 00") == 0x5A
    assert chips.send("00 00 18", "A0 0A 00") == 0  # Chip 0 now drives it too.
    assert chips.send("00 00 81", "20 00 18", "A0 0A 00") == 0  # Chip 0's reset reached chip 1.
    assert chips.send("20 11 01 02", "A0 10 00") == 2
    assert chips.send("20 00 3C", "20 11 01 03", "A0 12 00") == 3
    assert chips.send("08 0A 77", "A0 0A 00") == 0x77
    assert chips.send("18 00 44", "B8 00 00") == 0  # That was chip 0's transmit RAM.


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bias_currents": None}, "bias_currents"),
        ({"pa_bias": None}, "pa_bias"),
        ({"lna_bias": {"on_v": -1}}, "off_v"),
        ({"pa_bias": {"on_v": 1.1, "off_v": -2}}, "pa_bias.on_v must be .* at most 0"),
        ({"lna_bias": {"on_v": [-1], "off_v": -2}}, "a list of 2: one for each chip"),
        ({"chips": [1, 1]}, "2 different chip addresses"),
        ({"channels": "0-16"}, "its own"),
        ({"load_line": "a"}, "no line"),
        ({"tr_switch_pin": "negative"}, "need tr_switch = true"),
        ({"parts": Parts(phase_bits=8)}, "phase_bits is 8"),
        ({"parts": Parts(phase_bits=7, attenuator_bits=6, attenuator_step_db=1)}, "takes 8"),
    ],
)
def test_a_bad_configuration_is_refused(tmp_path, keys, message):
    with pytest.raises(BadInputError, match=message):
        device(tmp_path, **keys)
