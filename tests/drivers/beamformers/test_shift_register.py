"""The bits that shift-register parts are clocked, against words worked out from their formats."""

import csv
import random
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamctl import load_config
from beamctl.drivers import Codes, Firmware, RefusedError
from beamctl.drivers._beamformers.shift_register import DRIVER
from beamctl.drivers._beamformers.shift_register._emulator import EmulatedParts
from beamctl.drivers._beamformers.shift_register._layout import Layout
from beamctl.synthesis import BadInputError, Parts
from tests.drivers.rig import bank_of, emulator, held, wait_until
from tests.drivers.spi_rig import SIX_AND_SIX, Analyser, bridge, soon, spi_device
from tests.outside import ROOT, data

FINE = Parts(phase_bits=8, attenuator_bits=7, attenuator_step_db=0.25)
CHAINABLE = {"sets": "attenuator", "bits": 6, "first": "msb", "step_db": 0.5}
MIXED = {"chain": ["MAPS-010164", CHAINABLE], "channels": "0-1"}
SIX_BITS = {"sets": "phase", "bits": 6, "first": "msb"}


def decoded(spec, frames):
    firmware = Firmware(len(spec.channels), 4096, 4096)
    parts = EmulatedParts(spec, firmware)
    for frame in frames:
        parts.exchange(frame)
        parts.select(selected=False)
    return firmware.live


@pytest.mark.parametrize("kind", ["spidriver", "serprog"])
@pytest.mark.parametrize(
    ("keys", "parts", "codes", "frames"),
    [
        # 90° at address 3 is the word 0x740, sent from its lowest bit after three of padding.
        ({"chain": ["PE44820"], "addresses": [3]}, FINE, ([64], [0]), ["00 5c"]),
        ({"chain": ["pe44820"], "addresses": 3}, SIX_AND_SIX, ([16], [0]), ["00 5c"]),
        ({"chain": ["PE44820"], "channels": "0-1"}, FINE, ([1, 128], [0, 0]), ["10 00", "00 28"]),
        # 10 dB is 0x28, sent from its lowest bit.
        ({"chain": ["PE43711"]}, FINE, ([0], [40]), ["14"]),
        ({"chain": ["PE43711"]}, SIX_AND_SIX, ([0], [20]), ["14"]),
        ({"chain": ["PE4312"]}, SIX_AND_SIX, ([0], [32]), ["20"]),
        ({"chain": ["MAPS-010164"]}, SIX_AND_SIX, ([33], [0]), ["21"]),
        # Behind a register the highest bit goes first, whatever the part's own serial order is.
        (
            {"chain": [{"part": "PE43711", "parallel": True}], "channels": "0-1"},
            FINE,
            ([0, 0], [40, 1]),
            ["01 28"],
        ),
        (
            {"chain": [{"part": "PE4312", "parallel": True}], "channels": "0-1"},
            SIX_AND_SIX,
            ([0, 0], [20, 6]),
            ["06 14"],
        ),
        # Farthest part first: 000100 000010 000011 000001, and by part 000100 000011 000010 000001.
        (MIXED, SIX_AND_SIX, ([1, 2], [3, 4]), ["10 20 c1"]),
        (MIXED | {"wiring": "by-part"}, SIX_AND_SIX, ([1, 2], [3, 4]), ["10 30 81"]),
        # 000, then 00010100 for 10 dB, then 0000001011100 for 90° at address 3.
        ({"chain": ["PE44820", "PE43711"], "addresses": 3}, FINE, ([64], [40]), ["02 80 5c"]),
        (
            {"chain": [SIX_BITS | {"offset": 1, "fixed": 0x80, "invert": True}]},
            SIX_AND_SIX,
            ([1], [0]),
            ["fc"],
        ),
        ({"chain": [SIX_BITS | {"advances": True}]}, SIX_AND_SIX, ([1], [0]), ["3f"]),
    ],
)
def test_the_clocked_bytes(tmp_path, kind, keys, parts, codes, frames):
    spec, pins = spi_device(tmp_path, parts, bridge=kind, **keys), Analyser()
    with bridge(spec, pins), closing(DRIVER.connect(spec)) as connection:
        connection.apply(Codes(*codes), soon())
    assert pins.events == frames
    assert decoded(spec, map(bytes.fromhex, frames)) == codes


@pytest.mark.parametrize("column", [None, "optimised_1700_2200_mhz", "optimised_2600_mhz"])
def test_every_pe44820_word_is_that_of_psemis_table(tmp_path, column):
    path = data("../hardware/pe44820_words.csv")
    rows = csv.DictReader(path.read_text().splitlines())
    words = [int(row[column or "binary_weighted"], 16) for row in rows]
    part = {"part": "PE44820", "table": str(path), "column": column} if column else "PE44820"
    spec = spi_device(tmp_path, FINE, chain=[part], addresses=9)
    layout = Layout(spec)
    assert len(words) == 256
    for code, word in enumerate(words):
        (frame,) = layout.encode(Codes([code], [0]))
        assert f"{int.from_bytes(frame):016b}"[::-1] == f"1001{word:09b}000"
        if code % 16 == 5:
            assert decoded(spec, [frame]).phase == [words.index(word)]


def test_a_latch_line_rests_low_and_pulses_only_at_the_commit(tmp_path):
    spec, pins = spi_device(tmp_path, latch="b"), Analyser()
    with bridge(spec, pins), closing(DRIVER.connect(spec)) as connection:
        with pytest.raises(RefusedError, match="from 0 to 63"):
            connection.stage(Codes([0], [64]), soon())
        with pytest.raises(RefusedError, match="nothing is staged"):
            connection.commit(soon())
        connection.stage(Codes([0], [5]), soon())
        assert pins.events == ["05"]
        connection.commit(soon())
        assert pins.events == ["05", "B"]


@pytest.mark.parametrize("keys", [{}, {"bridge": "serprog", "refresh": True}])
def test_the_beam_comes_back_after_a_restart(tmp_path, keys):
    spec, beam = spi_device(tmp_path, **MIXED, **keys), ([1, 2], [3, 4])
    with emulator(spec) as emulated, bank_of(spec) as bank:
        bank.apply(*beam)
        emulated.inject(restart=True)
        wait_until(lambda: held(emulated) == beam)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.fixed_dictionaries(
        {
            "bits": st.integers(6, 10),
            "first": st.sampled_from(["msb", "lsb"]),
            "offset": st.integers(0, 5),
            "address_bits": st.sampled_from([0, 3]),
            "invert": st.booleans(),
            "advances": st.booleans(),
        }
    ),
    st.integers(1, 8),
    st.integers(0, 1 << 16),
)
def test_any_part_takes_its_code_whatever_was_in_its_register(part, ports, seed):
    rng = random.Random(seed)
    spec = spi_device(Path(), chain=[{"sets": "phase", **part}], channels=list(range(ports)))
    codes = Codes(rng.choices(range(64), k=ports), [0] * ports)
    assert decoded(spec, [rng.randbytes(9), *Layout(spec).encode(codes)]) == codes


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"chain": ["PE4483"]}, "not one of PE44820"),
        ({"chain": [SIX_BITS | {"order": "msb"}]}, "no key `order`"),
        ({"chain": [SIX_BITS | {"bits": 5}]}, "has 5 bits, but phase_bits is 6"),
        ({"chain": [SIX_BITS | {"width": 5}]}, "do not fit a width of 5"),
        ({"chain": [SIX_BITS | {"address_bits": 2, "address_offset": 5}]}, "overlap"),
        ({"chain": [{"part": "PE4312", "step_db": 0.2}]}, "no multiple of the 0.2 dB step"),
        ({"chain": [{"part": "PE4312", "step_db": 0.25}]}, "up to 31.5 dB.*ends at 15.75 dB"),
        ({"chain": ["PE4312", "PE43711"]}, "one of each kind"),
        ({"chain": ["PE44820"], "channels": "0-16"}, "addresses 0 to 15"),
        ({"chain": ["PE44820"], "channels": "0-1", "addresses": [2, 2]}, "same address"),
        ({"chain": ["PE44820"], "addresses": [1, 2]}, "1 parts need an address"),
        ({"chain": ["PE44820", "PE4312"]}, "needs `addresses`"),
        ({"channels": "0-2", "latch": ["a", "b"]}, "each of the 3 parts"),
        ({"channels": "0-1", "latch": ["a", "a"]}, "a different line"),
        ({"wiring": "addressed"}, "all have an address"),
        ({**MIXED, "channels": "0-4095"}, "49152 bits"),
        ({"controls": "phase"}, 'only be "attenuator"'),
        ({"bridge": "serprog", "latch": "a"}, "no line 'a'"),
        ({"clock_hz": 1000}, "cannot set clock_hz"),
    ],
)
def test_what_the_parts_cannot_do_is_refused_in_the_configuration(tmp_path, keys, cause):
    with pytest.raises(BadInputError, match=cause):
        spi_device(tmp_path, **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"chain": ["PE4312"], "channels": "0-3"},
        {"chain": ["PE4302", "MAPS-010164"]},
        {"chain": ["MAPS-010164", "PE43711"], "channels": "0-1", "wiring": "by-part"},
    ],
)
def test_nothing_may_follow_a_part_that_has_no_serial_output(tmp_path, keys):
    with pytest.raises(BadInputError, match=r"no serial output.*parallel = true.*latch line"):
        bank_of(spi_device(tmp_path, **keys))


def test_the_configuration_refuses_such_a_chain_as_it_is_read(tmp_path):
    text = (ROOT / "examples/configs/shift-register.toml").read_text()
    (tmp_path / "a.toml").write_text(text)
    load_config(tmp_path / "a.toml")
    (tmp_path / "a.toml").write_text(text.replace("parallel = true", "parallel = false"))
    with pytest.raises(BadInputError, match=r"attenuators\.tty: a PE4312 has no serial output"):
        load_config(tmp_path / "a.toml")


@pytest.mark.parametrize(
    "keys",
    [
        {"chain": ["MAPS-010164", "PE4312"]},
        {"chain": [{"part": "PE4312", "width": 8}], "channels": "0-3"},
    ],
)
def test_such_a_part_may_end_a_chain_or_sit_behind_a_register(tmp_path, keys):
    assert bank_of(spi_device(tmp_path, **keys))


def test_parts_with_a_latch_line_each(tmp_path):
    spec, pins = spi_device(tmp_path, channels="0-1", latch=["b", "a"]), Analyser()
    with bridge(spec, pins), closing(DRIVER.connect(spec)) as connection:
        connection.apply(Codes([0, 0], [20, 6]), soon())
    assert pins.events == ["14", "B", "06", "A"]
    with emulator(spec) as emulated, bank_of(spec) as bank:
        bank.apply([0, 0], [20, 6])
        assert emulated.attenuator_codes == [20, 6]


def test_an_open_latch_is_refused_only_on_a_bus_that_is_shared(tmp_path):
    def pair(second, **keys):
        return [
            spi_device(tmp_path, bridge="spidev", address=address, channels=[n], **keys)
            for n, address in enumerate(["spidev0.0", second])
        ]

    with pytest.raises(BadInputError, match=r"latch of a PE4312 is open.*spidev0\.1.*cs-pulse"):
        bank_of(*pair("spidev0.1"))
    assert bank_of(*pair("spidev1.0"))
    assert bank_of(*pair("spidev0.1", latch="cs-pulse"))


def with_table(folder, content):
    (folder / "words.csv").write_bytes(content)
    part = SIX_BITS | {"bits": 1, "table": str(folder / "words.csv")}
    return spi_device(folder, Parts(phase_bits=1), chain=[part])


@pytest.mark.parametrize(
    "content",
    [
        b"word\n1\n0",
        b"\xef\xbb\xbfMy table\r\n\r\nState; Word ;\r\n1;0b0;\r\n;;\r\n0;0X01;\r\n",
        'deg\t"word"\n0°\t1\n180°\t0\n'.encode("utf-16"),
        "word\n1\n0".encode("utf-16-le"),
        "word\n1\n0".encode("utf-32"),
    ],
)
def test_a_word_table_is_read_as_people_save_it(tmp_path, content):
    assert Layout(with_table(tmp_path, content)).encode(Codes([0], [0])) == [b"\1"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"code\n1\n0", "no column is headed 'word'"),
        (b"word\n1", "1 rows, but the part has 2 states"),
        (b"word\n1\n2", "line 3 has '2' for a number from 0 to 1"),
        (b"word\n01\n00", "line 2 has '01'"),
        (b'word\n0\n"0b\n1"', "line 4 has '0b.1'"),
        (b"state,word\n1,1\n1,0", "no row for state 0"),
    ],
)
def test_a_bad_word_table_is_refused(tmp_path, content, cause):
    with pytest.raises(BadInputError, match=f"words.csv: .*{cause}"):
        with_table(tmp_path, content)
