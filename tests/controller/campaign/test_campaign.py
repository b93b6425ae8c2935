"""`beamctl calibrate run` on a simulated array, over all three transports and an analyser."""

import json
import shutil
import signal
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamctl.calibration import Store
from beamctl.controller import DaemonError, campaign, load_config
from beamctl.controller._workflows.doctor import diagnose
from beamctl.controller.campaign._folder import Folder
from beamctl.controller.campaign._measuring import warner
from beamctl.controller.campaign._readings_file import ReadingsFile
from beamctl.synthesis import BadInputError, BeamctlError
from tests import warm
from tests.controller.rig import (
    BEAMCTL,
    PATIENCE_S,
    Rig,
    codes_of,
    toward,
    wait_until,
)
from tests.ports import free_ports

GAIN_ERRORS = "seed = 3\ngain_error_db = 2\nphase_error_deg = 60\n"
INSTRUMENTS = """
[receiver]
driver = "vna"
address = "TCPIP::127.0.0.1::{port}::SOCKET"

[campaign]
lease_s = 0.5
"""


@pytest.fixture
def lab(tmp_path, sector_store):
    """Makes a rig with a store of its own, these `[sim]` keys and these further lines."""
    with ExitStack() as stack:

        def make(errors=GAIN_ERRORS, more=""):
            rig = Rig(tmp_path, shutil.copytree(sector_store, tmp_path / "store"))
            instruments = INSTRUMENTS.format(port=free_ports(1)[0])
            rig.config.write_text(rig.config.read_text() + errors + instruments + more)
            rig.store = Store(tmp_path / "store")
            return stack.enter_context(rig)

        yield make


@pytest.fixture
def no_reports(monkeypatch):
    """Drawing a report takes longer than a campaign, and other tests read them."""
    monkeypatch.setattr("beamctl.controller.report.write_report", lambda path, *_: path.touch())


class Watcher:
    """Calls `at[stage, done]` as that many readings are on the disk."""

    def __init__(self, at=None):
        self.at, self.said = at or {}, []
        self.say = self.said.append

    def advance(self, stage, done, total):
        self.at.pop((stage, done), lambda: None)()


def run(rig, method="hadamard", at=None, **options):
    return campaign.run(load_config(rig.config), method, options, Watcher(at))


def command(rig):
    return ["calibrate", "run", "--config", rig.config, "--method", "hadamard", "--json"]


@contextmanager
def running(rig):
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with warm.popen([*BEAMCTL, *command(rig)], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def saved(rig, name):
    """The whole lines of the newest campaign's file of that name."""
    files = sorted(rig.store.path.glob(f"campaigns/*/{name}"))
    return files[-1].read_bytes().split(b"\n")[:-1] if files else []


def null_depth_db(rig, az_deg, el_deg):
    beam = toward(15, 5, nulls=[toward(az_deg, el_deg)], max_gain_loss_db=3)
    assert rig.ask("steer", beam=beam)["ok"]
    fields = [rig.ask_probe("field", **where) for where in (toward(az_deg, el_deg), toward(15, 5))]
    null, peak = (np.linalg.norm([field["e_theta"], field["e_phi"]]) for field in fields)
    return 20 * np.log10(null / peak)


def test_campaigns_deepen_a_null_by_20_db_despite_state_errors_and_drift(lab):
    """The drift's period is short enough for it to move by degrees during a campaign."""
    errors = """state_error_db = 0.2
state_error_deg = 2
attenuator_phase_deg_per_db = 0.5
drift_db = 0.3
drift_deg = 10
drift_period_s = 60
noise_db = -50
"""
    rig = lab(GAIN_ERRORS + errors).start("sim", "serve")
    before_db = null_depth_db(rig, -25, -10)
    beam = rig.live_codes()
    meanwhile = []
    steer = {("campaign", 3): lambda: meanwhile.append(rig.ask("steer", beam=toward(0, 0)))}
    # The fewest readings that `states` takes here; by default it would take 4096.
    for method, at, options in (("hadamard", steer, {}), ("states", None, {"readings": 576})):
        outcome = run(rig, method, at, **options)
        assert (outcome.passed, outcome.activated, outcome.loaded) == (True, True, True)
        assert rig.ask("status")["calibration"] == rig.store.active_id == outcome.calibration
        assert rig.live_codes() == beam
        assert outcome.calibration in Path(outcome.report).read_text()
    assert meanwhile[0]["error"]["code"] == "busy"
    assert null_depth_db(rig, -25, -10) <= before_db - 20


@pytest.mark.usefixtures("no_reports")
def test_a_campaign_that_is_killed_again_and_again_loses_nothing_and_ends_the_same(lab):
    """With no noise or drift a setting always reads the same, so the results differ by rounding."""
    rig = lab(more="settle_s = 0.02\n").start("sim", "serve")
    beam = codes_of(rig.ask("steer", beam=toward(20, -5)))
    original = rig.store.active_id
    kept = {}
    for name, lines, number, with_daemon in (
        ("readings.csv", 4, signal.SIGKILL, False),
        ("readings.csv", 12, signal.SIGINT, False),
        ("verification-readings.csv", 3, signal.SIGKILL, True),
    ):
        with running(rig) as process:
            wait_until(lambda: len(saved(rig, name)) >= lines or process.poll() is not None)  # noqa: B023
            if with_daemon:
                rig.stop("serve", signal.SIGKILL)
            process.send_signal(number)
            process.wait(PATIENCE_S)
            stderr = process.stderr.read().decode()
        if number == signal.SIGINT:
            assert (process.returncode, "the same command carries on" in stderr) == (1, True)
        if with_daemon:
            rig.start("serve")
            assert rig.live_codes() != beam
        else:
            wait_until(lambda: rig.live_codes() == beam)
        assert saved(rig, name)[: len(kept.get(name, []))] == kept.get(name, [])
        kept[name] = saved(rig, name)
        (folder,) = rig.store.path.glob("campaigns/2*")
        with (folder / name).open("ab") as file:
            file.write(b"17,35000")
    rig.config.write_text(rig.config.read_text().replace("settle_s = 0.02", ""))
    result = msgspec.to_builtins(campaign.resume(load_config(rig.config), None, Watcher()))
    assert result["activated"]
    assert rig.live_codes() == beam
    assert all(saved(rig, name)[: len(lines)] == lines for name, lines in kept.items())

    (folder / "result.json").unlink()  # As if killed at the last moment.
    assert run(rig).calibration == result["calibration"]
    assert len(rig.store.history().entries) == 2
    assert str(folder / "readings.csv") in [source.path for source in rig.store.load().sources]

    rig.store.activate(original)
    unbroken = run(rig)
    assert unbroken.folder != result["folder"]
    np.testing.assert_allclose(result["channel_gains"], unbroken.channel_gains, atol=1e-9)
    again = campaign.solve_again(load_config(rig.config), folder)
    assert (again.passed, rig.store.active_id) == (True, unbroken.calibration)
    np.testing.assert_array_equal(again.channel_gains, result["channel_gains"])


@pytest.mark.usefixtures("no_reports")
def test_a_campaign_knows_its_calibration_by_its_files_whatever_the_notes_say(lab):
    rig = lab().start("sim")
    store, original = rig.store, rig.store.active_id
    first = run(rig)
    folder = Folder(Path(first.folder))
    assert folder.stored_calibration(store) == first.calibration
    measured = store.load()

    other = Store(store.path.parent / "other", create=True)
    other.add(store.load(original).array, note=measured.note)
    assert folder.stored_calibration(other) is None
    solved_again = other.add(measured.array, sources=measured.sources)
    folder.report_path(solved_again).touch()
    other.add(measured.array, sources=measured.sources, note="an amendment of that")
    assert folder.stored_calibration(other) is None
    other.add(store.load(original).array)
    own = other.add(measured.array, sources=measured.sources, note="in other words")
    assert folder.stored_calibration(other) == own


def test_a_campaign_outlives_the_daemon_but_yields_to_the_safe_state(lab):
    rig = lab().start("sim", "serve")
    beam = codes_of(rig.ask("steer", beam=toward(20, -5)))

    def restart():
        rig.stop("serve", signal.SIGKILL)
        rig.start("serve")

    def stop():
        raise KeyboardInterrupt

    def intrude():
        with pytest.raises(BeamctlError, match="another campaign is running"):
            run(rig, "single")

    with pytest.raises(KeyboardInterrupt):
        run(rig, at={("campaign", 2): intrude, ("campaign", 5): restart, ("campaign", 8): stop})
    assert rig.live_codes() == beam
    with pytest.raises(DaemonError, match="safe state"):
        run(rig, at={("campaign", 10): lambda: rig.ask("safe")})
    assert rig.live_codes() == ([0] * 16, [63] * 16)
    assert len(saved(rig, "readings.csv")) == 1 + 10


@pytest.mark.usefixtures("no_reports")
def test_with_no_daemon_a_failure_names_its_key_and_a_check_settles_the_rest(lab, calibrate):
    rig = lab(GAIN_ERRORS + "conjugate_receiver = true\ndropped_share = 0.03\n").start("sim")
    beam, original = rig.live_codes(), rig.store.active_id

    status, output, complaint = calibrate(*command(rig)[1:])
    result = json.loads(output)
    assert (status, result["passed"], result["activated"]) == (3, False, False)
    assert "drives the devices itself" in complaint
    assert "set conjugate = true in [campaign]" in complaint
    assert rig.store.active_id == original != rig.store.load(result["calibration"]).id

    rig.config.write_text(rig.config.read_text() + "conjugate = true\n")
    mended = run(rig)
    # With no noise, a dropped reading is zero, and is taken again.
    assert (mended.activated, mended.verification["after_db"] < -80) == (True, True)
    assert "which way round" in mended.warnings[-1]

    for really_az_deg, wanted in ((-28, 3), (28, 0)):
        assert rig.ask_probe("move", **toward(really_az_deg, 12))["ok"]
        status, output, _ = calibrate(
            "check", "--config", rig.config, "--az", 30, "--el", 10, "--json"
        )
        assert (status, json.loads(output)["passed"]) == (wanted, not wanted)
    rig.ask_probe("move", **toward(0, 0))
    assert run(rig).warnings == []
    assert rig.live_codes() == beam


@pytest.mark.usefixtures("no_reports")
def test_a_pattern_campaign_moves_the_positioner_and_finds_crossed_cables(lab):
    positioner = f"""polarisation = "x"
[positioner]
driver = "rotctld"
address = "127.0.0.1:{free_ports(1)[0]}"
speed_deg_s = 1e6
settle_s = 0
"""
    rig = lab(GAIN_ERRORS + "swapped = [[1, 13]]\n", positioner).start("sim")
    outcome = run(rig, "patterns", az_deg=[-30, 30, 10])
    assert (outcome.passed, outcome.swapped) == (True, ((1, 13),))


def test_warnings_go_to_a_watcher_that_takes_them_and_otherwise_are_said():
    plain, warned = Watcher(), Watcher()
    warned.warn = (warnings := []).append
    warner(plain)("it is hot")
    warner(warned)("it is hot")
    assert (plain.said, warned.said, warnings) == (["warning: it is hot"], [], ["it is hot"])


def test_doctor_and_run_name_what_is_missing(lab):
    positioner = f'[positioner]\ndriver = "rotctld"\naddress = "127.0.0.1:{free_ports(1)[0]}"\n'
    rig = lab(more='polarisation = "x"\n')
    with pytest.raises(BadInputError, match=r"needs a \[positioner\]"):
        run(rig, "patterns")
    with pytest.raises(BadInputError, match="no unfinished campaign"):
        campaign.resume(load_config(rig.config), None, Watcher())
    rig.config.write_text(rig.config.read_text() + positioner)
    rig.start("sim")
    found = {check.name: check for check in diagnose(rig.config)}
    assert found["receiver"].ok
    assert found["positioner"].ok
    rig.stop("sim")
    absent = campaign.examine_instruments(load_config(rig.config))
    assert [(name, ok) for name, ok, _ in absent] == [("receiver", False), ("positioner", False)]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.booleans(), st.floats(0, 1), st.sampled_from([b"", b"\0" * 40]))
def test_readings_cut_at_any_byte_keep_every_whole_reading(tmp_path_factory, phase, share, junk):
    path = tmp_path_factory.mktemp("journal") / "readings.csv"
    values = np.random.default_rng(1).uniform(1, 2, (4, 3)) * (1 - 2j if phase else 1)
    hz = [1e9, 2e9, 3e9]
    journal = ReadingsFile(path, hz, phase)
    for row in values:
        journal.append(0.5, row)
    whole = path.read_bytes()
    body = whole.index(b"\n") + 1
    left = whole[: body + round(share * (len(whole) - body))]
    path.write_bytes(left + junk)
    journal = ReadingsFile(path, hz, phase)
    assert len(journal) == (left.count(b"\n") - 1) // 3
    for row in values[len(journal) :]:
        journal.append(0.5, row)
    assert path.read_bytes().rstrip(b"\0") == whole
    np.testing.assert_allclose(ReadingsFile(path, hz, phase).readings().values, values, rtol=1e-14)


def test_damage_before_the_last_reading_is_refused(tmp_path):
    path = tmp_path / "readings.csv"
    path.write_text("reading,frequency_hz,time_s,power_db\n0,1e9,0,-3\n1,1e9,1,x\n2,1e9,2,-3\n")
    with pytest.raises(BadInputError, match="line 3"):
        ReadingsFile(path, [1e9], has_phase=False)
