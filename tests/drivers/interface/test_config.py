import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamctl.drivers import DeviceBank, parse_device
from beamctl.synthesis import BadInputError
from tests.drivers.rig import emulator

FOLDER = Path("/lab")


def parse(**changes):
    table = {"driver": "serial", "address": "a.tty", "channels": "0-3", **changes}
    return parse_device({k: v for k, v in table.items() if v is not None}, FOLDER)


@pytest.mark.parametrize(
    ("written", "channels"),
    [("0-3,8", (0, 1, 2, 3, 8)), (" 5 – 3 , 0", (5, 4, 3, 0)), ([2, 0, 1], (2, 0, 1)), ("7", (7,))],
)
def test_channels_keep_their_order(written, channels):
    assert parse(channels=written).channels == channels


@pytest.mark.parametrize(
    ("driver", "written", "address"),
    [
        ("serial", "a.tty", "/lab/a.tty"),
        ("serial", "/dev/ttyUSB0", "/dev/ttyUSB0"),
        ("serial", "COM3", "COM3"),
        ("serial", "rfc2217://bridge:2217", "rfc2217://bridge:2217"),
        ("scpi", "ASRLa.tty::INSTR", "ASRL/lab/a.tty::INSTR"),
        ("scpi", "ASRL3::INSTR", "ASRL3::INSTR"),
        ("scpi", "GPIB0::12::INSTR", "GPIB0::12::INSTR"),
        ("zmq", "ipc://tile", "ipc:///lab/tile"),
        ("zmq", " tcp://tile-a.example:6001 ", "tcp://tile-a.example:6001"),
    ],
)
def test_only_relative_paths_are_taken_from_the_folder(driver, written, address):
    assert parse(driver=driver, address=written).address == address


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"baud": 9600}, "unknown key 'baud'.*baud_rate"),
        ({"driver": "zmq", "baud_rate": 9600}, "unknown key 'baud_rate'"),
        ({"baud_rate": "fast"}, "baud_rate"),
        ({"driver": "usb"}, "no driver 'usb'.*scpi.*serial.*zmq"),
        ({"address": None}, "address is missing"),
        ({"address": " "}, "address is empty"),
        ({"address": "socket://bridge"}, "host and a port"),
        ({"driver": "zmq", "address": "tcp://*:6001"}, "tcp://HOST:PORT"),
        ({"driver": "zmq", "address": "tcp://a:70000"}, "tcp://HOST:PORT"),
        ({"driver": "scpi", "address": "tcp://a:5025"}, "VISA resource"),
        ({"timeout_s": 0}, "timeout_s"),
        ({"timeout_s": float("nan")}, "timeout_s"),
        ({"channels": "0-3,2"}, "names 2 more than once"),
        ({"channels": "0..3"}, "not of the form"),
        ({"channels": "0-999999999"}, "between 1 and 4096"),
        ({"channels": []}, "between 1 and 4096"),
        ({"channels": [True]}, "list of integers"),
        ({"channels": 4}, "list of integers"),
    ],
)
def test_a_bad_table_is_refused_by_name(changes, message):
    with pytest.raises(BadInputError, match=rf"\[\[device\]\].*{message}"):
        parse(**changes)


@given(st.text("0123456789-, ²x", max_size=12))
def test_any_channel_text_is_read_or_refused(text):
    try:
        channels = parse(channels=text).channels
    except BadInputError:
        return
    assert 0 < len(channels) == len(set(channels))


@pytest.mark.parametrize("changes", [{"address": "nonsense"}, {"visa_library": "@absent"}])
def test_what_visa_cannot_use_is_bad_input(changes):
    spec = parse(**{"driver": "scpi", "address": "ASRLa.tty::INSTR", **changes})
    with pytest.raises(BadInputError, match="visa_library"), DeviceBank([spec], 4):
        pass


def test_reading_a_configuration_imports_no_heavy_library():
    script = """
        import pathlib, sys
        from beamctl.drivers import parse_device
        for driver, address in (("scpi", "GPIB0::1::INSTR"), ("serial", "COM3")):
            parse_device({"driver": driver, "address": address, "channels": "0"}, pathlib.Path())
        print(*{"pyvisa", "serial", "scipy"} & set(sys.modules))
    """
    assert subprocess.check_output([sys.executable, "-c", textwrap.dedent(script)]).strip() == b""


def test_an_outside_driver_is_found_through_its_entry_point(tmp_path, monkeypatch):
    module = """
        import msgspec
        from beamctl.drivers import Codes, Driver, Identity

        class Options(msgspec.Struct):
            code: int

        class Fixed:
            def __init__(self, spec): self.codes = Codes([spec.options.code], [0])
            def identify(self, deadline_s): return Identity("fixed", 1)
            def read(self, deadline_s): return self.codes
            def close(self): pass

        DRIVER = Driver(options=Options, resolve=lambda address, folder: address, connect=Fixed)
    """
    (tmp_path / "fixed_tile.py").write_text(textwrap.dedent(module))
    info = tmp_path / "fixed_tile-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: fixed-tile\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[beamctl.drivers]\nfixed = fixed_tile:DRIVER\nbroken = fixed_tile:ABSENT\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    spec = parse(driver="fixed", channels="0", code=9)
    with DeviceBank([spec], 1) as bank:
        assert bank.status().phase_codes == [9]
    with pytest.raises(BadInputError, match="has no emulator"), emulator(spec):
        pass
    with pytest.raises(BadInputError, match=r"'broken'.*did not load"):
        parse(driver="broken")
