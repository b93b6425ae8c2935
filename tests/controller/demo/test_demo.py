"""`beamctl demo`, run as a user runs it."""

import http.client
import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress

import msgspec
import numpy as np
import pytest

from beamctl.calibration import Store
from beamctl.controller import load_config
from beamctl.controller._config.user_files import read_beam
from beamctl.controller._workflows.processes import run_service
from beamctl.controller.demo._figures import compare
from beamctl.synthesis import BeamctlError, Direction, Directions
from examples.nec import NecArray
from tests.outside import program

FOLDER = "my [demo] folder"
OWN = {"beams/lopsided.json": "the user's own", "notes.txt": "and this"}


@contextmanager
def beamctl(*arguments, cwd):
    """Start the command in a process group of its own, and check that none of it outlives it."""
    command = [sys.executable, "-m", "beamctl.controller", *arguments]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=cwd, text=True, process_group=0, **streams) as process:
        try:
            yield process
            deadline_s = time.monotonic() + 10
            while running_in_group(process.pid):
                assert time.monotonic() < deadline_s, "a process was left running"
                time.sleep(0.02)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def running_in_group(group):
    table = subprocess.check_output([program("ps"), "-A", "-o", "pgid=,stat="], text=True)
    rows = map(str.split, table.splitlines())
    return sum(int(pgid) == group and not state.startswith("Z") for pgid, state in rows)


def finish(*arguments, cwd):
    with beamctl(*arguments, cwd=cwd) as process:
        output, complaints = process.communicate(timeout=120)
    return process.returncode, output, complaints


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    desk = tmp_path_factory.mktemp("desk")
    (desk / FOLDER / "beams").mkdir(parents=True)
    for name, text in OWN.items():
        (desk / FOLDER / name).write_text(text)
    status, output, complaints = finish("demo", "--folder", FOLDER, cwd=desk)
    assert (status, complaints) == (0, "")
    return desk / FOLDER, output


def test_it_leaves_a_folder_in_which_the_next_command_works(first_run):
    folder, output = first_run
    made = {path.name for path in folder.iterdir()} - OWN.keys()
    assert made == {"array.toml", "beams", "nulls.png", "report.html", "store"}
    devices = load_config(folder / "array.toml").devices
    assert [device.driver for device in devices] == ["zmq", "scpi", "serial"]
    assert f"cd '{FOLDER}'" in output

    suggested = re.search(r"beamctl'? (synth .*)", output)[1].split()

    assert finish(*suggested, cwd=folder)[0] == 0
    assert (folder / "beam.png").exists()
    (folder / "beam.png").unlink()


def test_the_printed_figures_are_those_of_such_an_array(first_run):
    output = first_run[1].partition("\nAfter")[2]
    # An aperture of 2 × 2 wavelengths has 4πA/λ² = 17.0 dBi; its edges add a little.
    for value in re.search(r"directivity +(\S+) dBi +(\S+) dBi", output).groups():
        assert float(value) == pytest.approx(17.0, abs=1)
    # The element pattern pulls so wide a beam a few degrees towards boresight.
    lopsided = re.findall(r"peak +az (\S+)°, el (\S+)° +az (\S+)°, el (\S+)°", output)[1]
    assert np.array(lopsided, float) == pytest.approx([25, -12, 25, -12], abs=3)
    nulls_db = np.array(re.findall(r"null \d +(\S+) dB +(\S+) dB", output), float)
    assert nulls_db.shape == (2, 2)
    assert nulls_db.max() <= -30


def test_the_campaign_finds_the_dead_channel_and_deepens_both_nulls(first_run):
    folder, output = first_run
    simulated_db = np.array(re.findall(r"null \d +\S+ dB +(\S+) dB", output), float)
    before_db, after_db = simulated_db.reshape(2, 2)

    assert (before_db - after_db).min() >= 20
    assert "differs" in output.partition("\nAfter")[0]
    active = Store(folder / "store").load()
    assert active.array.failed_channels == load_config(folder / "array.toml").sim.dead == (7,)
    assert f"store activate --config array.toml {active.parent}" in output
    assert "Verification passed" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def nulled(first_run):
    """The synthesiser of the error-free dipoles, its beam with nulls, and the full result."""
    folder, _ = first_run
    uncalibrated = Store(folder / "store").load().parent
    synthesiser = load_config(folder / "array.toml").synthesiser(uncalibrated)
    beam = read_beam(folder / "beams" / "nulls.json")
    return synthesiser, beam, synthesiser.synthesise(beam, full=True)


def test_its_nulls_hold_in_nec(nulled):
    program("nec2c")
    synthesiser, beam, result = nulled
    solver = NecArray(synthesiser.model().positions_m, 3.5e9, axes=(1, 1, 0), ground=True)
    directions = Directions.of(beam.direction, *(null.direction for null in beam.nulls))

    field = np.linalg.norm(solver.field(np.array(result.weights) @ [1, 1j], directions), axis=1)

    assert 20 * np.log10(field[1:] / field[0]).max() < -30


def test_an_array_that_radiates_something_else_is_caught(nulled):
    synthesiser, beam, result = nulled

    def differing(phase_codes):
        weights = synthesiser.weights(np.array(phase_codes), np.array(result.attenuator_codes))

        def probe(request):
            if request["op"] == "codes":
                return {"phase_codes": phase_codes, "attenuator_codes": result.attenuator_codes}
            directions = Directions.of(msgspec.convert(request["direction"], Direction))
            theta, phi = synthesiser.model().pattern(weights, directions)[0]
            return {"e_theta": [theta.real, theta.imag], "e_phi": [phi.real, phi.imag]}

        return [row.figure for row in compare(beam, result, probe) if not row.agrees]

    assert differing(result.phase_codes) == []
    flipped = [(result.phase_codes[0] + 32) % 64, *result.phase_codes[1:]]
    assert differing(flipped) == ["codes", "peak", "directivity", "null 0", "null 1"]


def test_it_neither_uses_nor_touches_the_files_that_it_finds(first_run):
    folder, output = first_run

    assert "left as they were: beams/lopsided.json." in output
    assert {name: (folder / name).read_text() for name in OWN} == OWN


def test_an_interruption_leaves_nothing_behind(tmp_path):
    """SIGTERM takes Ctrl-C's path, and is harder: it does not reach the children by itself."""
    (tmp_path / "beamctl-demo" / "store").mkdir(parents=True)
    for name in ("array.toml", "store/mine"):  # Were they used, it could not start.
        (tmp_path / "beamctl-demo" / name).write_text("the user's own")
    before = contents(tmp_path)

    with beamctl("demo", cwd=tmp_path) as process:
        assert any("predicted" in line for line in process.stdout)
        assert running_in_group(process.pid) >= 3
        process.terminate()
        _, complaints = process.communicate(timeout=60)

    assert process.returncode != 0
    assert "Traceback" not in complaints
    assert contents(tmp_path) == before


def test_with_the_console_it_runs_on_until_ctrl_c(tmp_path):
    with beamctl("demo", "--console", cwd=tmp_path) as process:
        url = next(line.split()[2] for line in process.stdout if line.startswith("console ready"))
        with closing(http.client.HTTPConnection(url.split("/")[2], timeout=60)) as link:
            link.request("GET", "/api/live")
            assert json.load(link.getresponse())["view"]["channels"]["failed"] == [7]
        os.killpg(process.pid, signal.SIGINT)
        _, complaints = process.communicate(timeout=60)

    assert (process.returncode, complaints) == (0, "")
    assert (tmp_path / "beamctl-demo" / "array.toml").exists()


def test_a_service_that_cannot_start_gives_its_reason(tmp_path):
    failure = pytest.raises(BeamctlError, match=r"`beamctl sim` did not start: .*absent\.toml")
    with failure, run_service("sim", tmp_path / "absent.toml"):
        pass


def test_a_folder_that_cannot_be_made_gets_a_sentence(tmp_path):
    (tmp_path / "beamctl-demo").write_text("a file")

    status, _, complaints = finish("demo", cwd=tmp_path)

    assert status == 2
    assert re.fullmatch(r"beamctl: cannot work in beamctl-demo: .* --folder\n", complaints)
