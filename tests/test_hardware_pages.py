"""The examples on the manual's pages about hardware run as written."""

import tomllib

import pytest

from beamctl.calibration import read_patterns
from beamctl.drivers import parse_device
from beamctl.drivers.instruments import parse_receiver
from beamctl.synthesis import Parts
from tests.manual import blocks, run_python
from tests.ports import free_port


@pytest.mark.parametrize("page", ["devices", "adar1000", "shift-registers"])
def test_the_devices_are_accepted(page, tmp_path):
    files = map(tomllib.loads, blocks(f"how-to/{page}.md", "toml"))
    tables = [table for file in files for table in file.get("device", [])]
    assert tables
    attenuator_bits = 8 if page == "adar1000" else 6
    parts = Parts(phase_bits=6, attenuator_bits=attenuator_bits, attenuator_step_db=0.5)
    for table in tables:
        assert parse_device(table, tmp_path, parts).driver == table["driver"]


def test_the_receiver_is_accepted(tmp_path):
    table = tomllib.loads(blocks("how-to/instruments.md", "toml")[0])["receiver"]
    assert parse_receiver(table, tmp_path).options.if_bandwidth_hz == 1000


def test_the_emulated_analyser_is_read(tmp_path, capsys):
    (block,) = blocks("how-to/instruments.md", "python", "Take a reading in Python")
    run_python(block.replace("5025", str(free_port())), tmp_path)
    assert "0.4j" in capsys.readouterr().out


def test_the_emulated_device_takes_its_codes(tmp_path):
    (block,) = blocks("how-to/simulation.md", "python", "Faults")
    assert run_python(block, tmp_path)["spec"].channels == (1, 0)


def test_the_table_with_the_usual_headings_needs_no_options(tmp_path):
    (table,) = blocks("how-to/importing.md", "text", "Tables and MATLAB files")
    (tmp_path / "scan.csv").write_text(table + "1,2450,10,-1.35,12.0\n", encoding="utf-8")
    patterns = read_patterns([tmp_path / "scan.csv"]).patterns
    assert patterns.frequency_hz == pytest.approx([2.45e9])
    assert abs(patterns.e_theta[0, 0, 0, 0]) == pytest.approx(10 ** (-1.35 / 20))
