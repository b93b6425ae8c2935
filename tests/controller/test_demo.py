"""`beamctl demo`, run as a user runs it."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import msgspec
import numpy as np
import pytest

from beamctl.controller import load_config
from beamctl.controller._demo import compare, run_service
from beamctl.controller._files import read_beam
from beamctl.controller._synthesis import load_synthesiser
from beamctl.synthesis import BeamctlError, Direction, Directions
from examples.nec import NecArray
from tests.outside import program

FOLDER = "my [demo] folder"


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
    status, output, complaints = finish("demo", "--folder", FOLDER, cwd=desk)
    assert (status, complaints) == (0, "")
    return desk / FOLDER, output


def test_it_leaves_a_folder_in_which_the_next_command_works(first_run):
    folder, output = first_run
    assert {path.name for path in folder.iterdir()} == {"array.toml", "beams", "nulls.png", "store"}
    devices = load_config(folder / "array.toml").devices
    assert [device.driver for device in devices] == ["zmq", "scpi", "serial"]
    assert f"cd '{FOLDER}'" in output

    suggested = re.search(r"beamctl'? (synth .*)", output)[1].split()

    assert finish(*suggested, cwd=folder)[0] == 0
    assert (folder / "beam.png").exists()
    (folder / "beam.png").unlink()


def test_the_printed_figures_are_those_of_such_an_array(first_run):
    _, output = first_run
    # An aperture of 2 × 2 wavelengths has 4πA/λ² = 17.0 dBi; its edges add a little.
    for value in re.search(r"directivity +(\S+) dBi +(\S+) dBi", output).groups():
        assert float(value) == pytest.approx(17.0, abs=1)
    # The element pattern pulls so wide a beam a few degrees towards boresight.
    lopsided = re.findall(r"peak +az (\S+)°, el (\S+)° +az (\S+)°, el (\S+)°", output)[1]
    assert np.array(lopsided, float) == pytest.approx([25, -12, 25, -12], abs=3)
    nulls_db = np.array(re.findall(r"null \d +(\S+) dB +(\S+) dB", output), float)
    assert nulls_db.shape == (2, 2)
    assert nulls_db.max() <= -30


@pytest.fixture(scope="module")
def nulled(first_run):
    """The synthesiser of the working folder, its beam with nulls, and the full result."""
    folder, _ = first_run
    synthesiser = load_synthesiser(load_config(folder / "array.toml"))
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


def test_it_neither_uses_nor_touches_the_files_that_it_finds(tmp_path):
    folder = tmp_path / "beamctl-demo"
    for name in ("array.toml", "beams/nulls.json", "nulls.png", "notes.txt", "store/mine"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("the user's own")
    before = contents(folder)

    status, output, _ = finish("demo", cwd=tmp_path)

    after = contents(folder)
    assert status == 0
    assert "left as they were: store, array.toml, nulls.png, beams/nulls.json." in output
    assert before.items() <= after.items()
    assert {path.name for path in after.keys() - before} == {"boresight.json", "lopsided.json"}


@pytest.mark.parametrize(
    ("send", "number"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)], ids=["^C", "kill"]
)
def test_an_interruption_leaves_nothing_behind(tmp_path, send, number):
    with beamctl("demo", cwd=tmp_path) as process:
        assert any("predicted" in line for line in process.stdout)
        assert running_in_group(process.pid) >= 3
        send(process.pid, number)
        _, complaints = process.communicate(timeout=60)

    assert process.returncode != 0
    assert "Traceback" not in complaints
    assert not contents(tmp_path)


def test_a_service_that_cannot_start_gives_its_reason(tmp_path):
    failure = pytest.raises(BeamctlError, match=r"`beamctl sim` did not start: .*absent\.toml")
    with failure, run_service("sim", tmp_path / "absent.toml"):
        pass


def test_a_folder_that_cannot_be_made_gets_a_sentence(tmp_path):
    (tmp_path / "beamctl-demo").write_text("a file")

    status, _, complaints = finish("demo", cwd=tmp_path)

    assert status == 2
    assert re.fullmatch(r"beamctl: cannot work in beamctl-demo: .* --folder\n", complaints)
