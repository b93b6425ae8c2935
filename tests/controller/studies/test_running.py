"""Where studies run, their commands, and the manual's page on them."""

import csv
import json
import shlex

import numpy as np
import pytest
from typer.testing import CliRunner

from beamctl import studies
from beamctl.controller._studies import running
from beamctl.controller._workflows import beam_tables, parallel
from beamctl.controller.cli import _app
from beamctl.synthesis import BadInputError
from tests import manual
from tests.controller.daemon.bench import _in_this_process
from tests.controller.rig import toward

from .arrays import configured, line

PAGE = "how-to/studies.md"


@pytest.fixture
def started(monkeypatch):
    """A list that grows by one for each worker process."""
    processes = []
    start = parallel._new_process
    monkeypatch.setattr(parallel, "_new_process", lambda: processes.append(1) or start())
    return processes


def test_a_short_study_starts_no_process_and_a_long_one_gives_the_same_rows(
    started, monkeypatch, capsys
):
    beam = toward(10, 0, sidelobes={"beyond_deg": 25, "level_db": -11}, quantise="round")
    asked = {"phase_rms_deg": 10, "failure_rate": 0.05, "trials": 60, "workers": 2}
    short = studies.tolerance(line(8), beam, **asked, progress=False)
    assert not started
    assert studies.tolerance(line(8), beam, **asked, seed=1, progress=False).rows() != short.rows()
    for name in ("_TRIED_HERE_S", "_WORTH_PROCESSES_S", "_QUIET_S"):
        monkeypatch.setattr(running, name, 0.0)
    assert capsys.readouterr().err == ""
    assert studies.tolerance(line(8), beam, **asked).rows() == short.rows()
    assert len(started) == 2
    assert "60 of 60 trials" in capsys.readouterr().err


def test_the_recipe_for_scan_loss_and_sidelobes(tmp_path):
    manual.run_shell(manual.blocks(PAGE, "sh")[0], tmp_path)
    [block] = manual.blocks(PAGE, "python", "Scan loss and sidelobes against angle")
    assert manual.length(block) <= 10
    study = manual.run_python(block, tmp_path)["study"]
    loss_db = -20 * np.log10(np.cos(np.radians(study["az_deg"])))
    assert study["scan_loss_db"] == pytest.approx(loss_db, abs=0.01)
    assert study["peak_sidelobe_db"][study["az_deg"] == 0] < -25
    assert (tmp_path / "scan.png").read_bytes().startswith(b"\x89PNG")
    assert len((tmp_path / "scan.csv").read_text().splitlines()) == 10


def test_the_recipe_for_yield_with_four_and_with_six_bits(tmp_path, capsys):
    configured(tmp_path)
    [block] = manual.blocks(PAGE, "python", "Yield under tolerances")
    assert manual.length(block) <= 10
    study = manual.run_python(block, tmp_path)["study"]
    four, six = (row for row in study.rows("yield") if row["limit"] == "all")
    assert (four["phase_bits"], four["gain_rms_db"], four["phase_rms_deg"]) == (4, 0.5, 5)
    assert 0 < four["high_percent"] < six["low_percent"] < 100
    assert f"{six['yield_percent']:.2f}" in capsys.readouterr().out
    assert (tmp_path / "yield.png").exists()


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command in this process, beside `array.toml` and `beam.json`."""
    configured(tmp_path)
    beam = toward(20, 0, max_gain_loss_db=0.2, quantise="round")
    (tmp_path / "beam.json").write_text(json.dumps(beam))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(beam_tables, "in_parallel", _in_this_process)
    return lambda line: CliRunner().invoke(_app, shlex.split(line)[1:], catch_exceptions=False)


def test_the_pages_commands_run(run, tmp_path):
    _makes_the_array, *examples = manual.blocks(PAGE, "sh")
    lines = "".join(examples).splitlines()
    scan, band, _, coverage, tolerance = done = [run(line) for line in lines]
    assert [each.exit_code for each in done] == [0] * 5
    assert "6.02" in scan.stdout  # 20 log cos 60°.
    assert "beams not met; the first, held at 9 GHz" in band.stderr
    assert "worst hole" in coverage.stdout
    assert "max_gain_loss_db" in tolerance.stdout
    with (tmp_path / "coverage.csv").open() as file:
        assert sum(float(row["share"]) for row in csv.DictReader(file)) == pytest.approx(1)
    assert (tmp_path / "coverage.png").exists()


def test_json_has_every_row_and_table(run, tmp_path):
    (tmp_path / "list.csv").write_text("name,az_deg\nleft,-4\nright,4\n")
    done = run("beamctl study coverage --beams list.csv --config array.toml --az -8:8 --json")
    found = json.loads(done.stdout)
    assert [row["served_percent"] for row in found["entries"]] == pytest.approx([50, 50], abs=1)
    assert (found["rows"][0]["entry"], found["rows"][-1]["entry"]) == ("left", "right")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("scan", "--az -60:60:5"),
        ("scan --az 0 --plot scan.doc", "cannot plot"),
        ("scan --az 0 --csv nowhere/scan.csv", "folder does not exist"),
        ("scan beam.json --az 0 --csv beam.json", "read by this study"),
        ("frequency beam.json --frequencies 9GHz:11GHz:1Hz", "1 to 10000 frequencies"),
        ("frequency beam.json --frequencies 9,10", "GHz"),
        ("frequency beam.json --frequencies 9GHz --codes kept", "held, redesigned or both"),
        ("coverage", "either a stored table"),
        ("coverage sector --az -60:60:5", "LOW:HIGH"),
        ("tolerance beam.json --phase-bits 4-6", "commas"),
    ],
)
def test_a_bad_command_is_refused_with_its_cause(run, arguments, message):
    with pytest.raises(BadInputError, match=message):
        run(f"beamctl study {arguments} --config array.toml")
