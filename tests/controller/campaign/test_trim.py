"""`beamctl trim` on the simulator's emulators, with and without a daemon."""

import csv
import json
import signal
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from beamctl.calibration import Store
from beamctl.controller import campaign, load_config
from beamctl.controller._workflows.processes import run_service
from beamctl.controller.sim import Simulator
from beamctl.drivers import Codes, live_codes
from beamctl.synthesis import Array, BadInputError, BeamctlError, Direction, Element, layouts
from tests.calibration.small_array import run
from tests.controller.rig import codes_of, toward, wait_until
from tests.ports import free_ports

CONFIG = """
[array]
store = "store"
frequency_hz = 3.5e9
{array_keys}
[channel]
phase_bits = 6
attenuator_bits = 6
attenuator_step_db = 0.5
[[device]]
driver = "zmq"
address = "tcp://127.0.0.1:{0}"
channels = "0-15"
[receiver]
driver = "zmq"
address = "tcp://127.0.0.1:{1}"
timeout_s = {timeout_s}
[campaign]
direction = {{az_deg = -25, el_deg = -10}}
{campaign}
[sim]
seed = 2
gain_error_db = 0.6
phase_error_deg = 4
state_error_db = 0.15
state_error_deg = 1
noise_db = -45
{sim}
"""
POSITIONER = """
[positioner]
driver = "rotctld"
address = "127.0.0.1:{2}"
speed_deg_s = 1e6
settle_s = 0
"""
DAEMON = """
[server]
command = "tcp://127.0.0.1:{3}"
[telemetry]
journal = "journal.jsonl"
"""
KEEP_OUT = """
[[limits.keep_out]]
direction = {{u = -0.1, v = 0.6}}
within_deg = 0
level_db = -40
"""
NULL = (-25, -10)
BEAM = toward(20, 5, nulls=[toward(*NULL, level_db=-50)], max_gain_loss_db=2)
IMPOSSIBLE = {"max_gain_loss_db": 0, "method": "projection", "quantise": "round"}
ECHO = "echoes = [{direction = {az_deg = 20, el_deg = 5}, level_db = -22, delay_s = 20e-9}]"
FLOOR_DB = -66  # The noise is at −45 dB against one channel, and each beam over 21 dB above that.
SAFE = ([0] * 16, [63] * 16)


class Lab(ExitStack):
    """A store and a configuration, with the simulator's emulators running in this process."""

    def __init__(self, folder, more="", *, array=None, **keys):
        super().__init__()
        self.folder = folder
        self.store = Store(folder / "store", create=True)
        self.store.add(array or Array(patterns=layouts.grid(4, 4, 0.0428)))
        keys = {"array_keys": "", "campaign": "", "sim": "", "timeout_s": 30, **keys}
        self.path = folder / "array.toml"
        self.path.write_text((CONFIG + more).format(*free_ports(4), **keys))
        self.config = load_config(self.path)
        self.simulator = Simulator(self.config, self)
        self.sent = []
        self.at = {}
        self.said = []
        self.say = self.said.append

    def advance(self, stage, done, total):
        if done > len(self.sent):
            self.sent.append(self.live())
            self.at.pop(done, lambda: None)()

    def trim(self, beam=BEAM, **options):
        self.sent = []
        return campaign.trim(self.config, beam, self, **options)

    def command(self, line, beam=BEAM):
        (self.folder / "beam.json").write_text(json.dumps(beam))
        return run(f"{line.replace('BEAM', str(self.folder / 'beam.json'))} --config {self.path}")

    def live(self):
        return tuple(live_codes(self.simulator._emulators))

    def true_db(self, at=NULL, against=(20, 5)):
        """The level that the live codes radiate, by the simulator."""
        truth = self.simulator._sides.configured[0].truth
        level, beam = (
            np.linalg.norm(truth.field(Codes(*self.live()), Direction(az_deg=a, el_deg=e), 3.5e9))
            for a, e in (at, against)
        )
        return 20 * np.log10(level / beam)

    def readings_on_disk(self):
        folders = sorted(self.store.path.glob("measurements/*-trim"))
        return len((folders[-1] / "readings.csv").read_text().splitlines()) - 1 if folders else 0


@pytest.fixture(autouse=True)
def usual_signals():
    usual = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    yield
    for number, handler in usual.items():
        signal.signal(number, handler)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("served"), DAEMON) as lab:
        lab.enter_context(run_service("serve", lab.path))
        lab.client = lab.enter_context(closing(lab.config.client(60)))
        yield lab


def assert_agrees(measured_db, true_db):
    """A reading is within three times the noise, and 1 dB for an inferred beam, of the truth."""
    measured, true, floor = 10 ** (np.array([measured_db, true_db, FLOOR_DB]) / 20)
    assert abs(measured - true) <= 3 * floor + 0.12 * true


def interrupt():
    raise KeyboardInterrupt


def test_the_trimmed_beam_stays_live_and_is_known_as_trimmed_wherever_it_goes(served):
    client = served.client
    client.steer(BEAM)
    before_db = served.true_db()

    done = served.command("trim BEAM --save site --json")

    result = json.loads(done.out)
    assert (done.status, result["passed"], result["met"]) == (0, True, True)
    assert served.live() == codes_of(result)
    assert served.true_db() <= -50 < before_db
    assert_agrees(result["before"]["null_db"][0], before_db)
    assert_agrees(result["measured"]["null_db"][0], served.true_db())
    assert result["readings"] == served.readings_on_disk() < 40
    assert (result["beam_was_read"], result["confirmed"]) == (False, False)
    assert not any("if that was an echo" in line for line in result["warnings"])
    assert any("holds for this site" in line for line in result["warnings"])
    status = client.status()
    assert (status.steered_with, status.trimmed) == (served.store.active_id, True)
    assert status.lease is None
    last = client.history().applied[-1]
    assert (last.beam.direction.az_deg, last.trimmed) == (20, True)
    wait_until(lambda: ", trimmed, by" in served.command("journal show").out)

    client.steer(toward(0, 0))
    assert not client.status().trimmed
    recalled = served.command("recall site trimmed")
    assert (recalled.status, served.live()) == (0, codes_of(result))
    assert f"nulls[0] {result['measured']['null_db'][0]:.1f} dB" in recalled.out
    assert client.status().trimmed
    assert json.loads(served.command("table list --json").out)["tables"][0]["trimmed"] == 1
    for name in ("t.csv", "t.json", "t.h"):
        assert served.command(f"table export site --out {served.folder / name}").status == 0
    [row] = csv.DictReader((served.folder / "t.csv").read_text().splitlines())
    [entry] = json.loads((served.folder / "t.json").read_text())["entries"]
    assert (row["trimmed"], entry["trimmed"]["null_db"]) == ("True", result["measured"]["null_db"])
    [accepted] = campaign.measure_table(served.config, "site").entries
    assert (accepted.passed, accepted.met, accepted.trimmed.passed) == (True, True, True)
    assert "}, 1},\n};" in (served.folder / "t.h").read_text()


@pytest.mark.parametrize("reading", [1, 2, 3, 4])
def test_ctrl_c_or_safe_at_any_reading_leaves_the_earlier_beam_or_the_safe_state(served, reading):
    served.client.steer(toward(-5, 10))
    earlier = served.live()
    for action, error, left in (
        (interrupt, KeyboardInterrupt, earlier),
        (served.client.safe, BeamctlError, SAFE),
    ):
        served.at = {reading: action}
        with pytest.raises(error):
            served.trim(readings=4, save="never")
        status = served.client.status()
        assert (served.live(), status.lease, status.trimmed) == (left, None, False)
        assert served.readings_on_disk() == reading
    assert "never" not in served.store.tables.names()


def test_a_lost_receiver_leaves_the_earlier_beam_and_the_readings(tmp_path):
    with Lab(tmp_path, timeout_s=1) as lab:
        earlier = lab.live()
        # The receiver's emulator was the last thing to be opened.
        lab.at = {5: lambda: lab._exit_callbacks.pop()[1](None, None, None)}
        with pytest.raises(BeamctlError, match="receiver"):
            lab.trim()
        assert (lab.live(), lab.readings_on_disk()) == (earlier, 5)


def test_standing_limits_and_a_failed_channel_hold_at_every_reading(tmp_path):
    array = Array(patterns=layouts.grid(4, 4, 0.0428), failed_channels=(5,))
    with Lab(tmp_path, KEEP_OUT, array=array) as lab:
        result = lab.trim()
        assert result.passed
        assert lab.true_db() <= -50
    x, y, _ = array.patterns.positions_m.T * 2 * np.pi * 3.5e9 / 299_792_458
    phase, attenuator = np.array(lab.sent).transpose(1, 0, 2)
    weights = np.exp(-2j * np.pi * phase / 64) * 10 ** (-attenuator / 40)
    field = np.sqrt(1 - 0.1**2 - 0.6**2) * weights @ np.exp(1j * (-0.1 * x + 0.6 * y))
    assert len(np.unique(phase, axis=0)) > 2
    assert 20 * np.log10(np.abs(field).max() / 15) <= -40
    assert (attenuator[:, 5] == 63).all()


def test_a_positioner_serves_a_difference_null_and_another_but_not_a_wide_one(tmp_path):
    nulls = [toward(*NULL, level_db=-48), toward(10, 50, level_db=-15, width_deg=4)]
    beam = toward(20, 5, difference="x", difference_null_db=-48, nulls=nulls)
    with Lab(tmp_path, POSITIONER) as lab:
        result = lab.trim(beam)
        lobe = max(range(0, 46), key=lambda az: lab.true_db((az, 5)))
        for measured_db, at in (
            (result.measured.null_db[0], NULL),
            (result.measured.difference_null_db, (20, 5)),
        ):
            assert lab.true_db(at, (lobe, 5)) <= -48
            assert_agrees(measured_db, lab.true_db(at, (lobe, 5)))
    assert (result.passed, result.beam_was_read, result.measured.null_db[1]) == (True, True, None)
    assert any("nulls[1]" in line and "width_deg" in line for line in result.warnings)


def test_with_a_gate_it_is_the_direct_path_that_is_nulled(tmp_path):
    sweep_hz = np.linspace(3.3e9, 3.7e9, 41).tolist()
    gate = f"gate_s = 8e-9\nfrequencies_hz = {sweep_hz}"
    with Lab(tmp_path, POSITIONER, campaign=gate, sim=ECHO) as lab:
        lab.trim(readings=10)
        assert lab.true_db() <= -48  # To cancel the echo would leave it near −22 dB.
        lab.config = replace(lab.config, positioner=None)
        with pytest.raises(BadInputError, match="remove gate_s"):
            lab.trim()


def test_with_no_gate_it_says_that_it_may_have_cancelled_an_echo(tmp_path):
    with Lab(tmp_path, sim=ECHO) as lab:
        result = lab.trim(readings=6)
        assert lab.true_db() > -35
    assert any("if that was an echo" in line for line in result.warnings)


def test_a_mode_is_trimmed_at_its_own_frequency_and_saved_in_its_own_tables(tmp_path):
    modes = "[modes.rx]\n[modes.tx]\nfrequency_hz = 3.3e9"
    with Lab(tmp_path, modes, array_keys='mode = "rx"') as lab:
        result = json.loads(lab.command("trim BEAM --mode tx --save t --json").out)
        assert (result["mode"], result["frequency_hz"], result["passed"]) == ("tx", 3.3e9, True)
        assert "t" in lab.command("table list --mode tx").out.split()
        assert not lab.command("table list --mode rx").out


def test_a_null_out_of_reach_is_neither_passed_nor_met(tmp_path):
    with Lab(tmp_path) as lab:
        beam = BEAM | {"nulls": [toward(*NULL, level_db=-90)]}
        done = lab.command("trim BEAM --readings 10 --save t", beam)
        assert lab.true_db() < -50
    [entry] = lab.store.tables.load("t").entries
    assert (done.status, entry.result.met, entry.result.trimmed.passed) == (3, False, False)
    assert "null_db before" in done.out


def test_entries_keep_their_places_until_the_calibration_changes(tmp_path):
    other = BEAM | toward(15, 0)
    with Lab(tmp_path) as lab:
        for beam, entry in ((BEAM, None), (other, None), (BEAM, None), (BEAM, "wet")):
            lab.trim(beam, readings=4, save="t", entry=entry)
        names = [entry.name for entry in lab.store.tables.load("t").entries]
        assert names == ["trimmed", "trimmed-2", "wet"]

        lab.store.add(Array(patterns=layouts.grid(4, 4, 0.0428), failed_channels=(0,)))
        lab.trim(readings=4, save="t")
        assert "trim trimmed-2, wet again" in lab.said[-1]
        assert "trim trimmed again" in lab.command("table make t --az 0 --workers 1").err

        lab.store.add(Array(patterns=layouts.grid(4, 4, 0.0428), failed_channels=(1,)))
        with pytest.raises(BadInputError, match="is stale"):
            lab.trim(save="t")
        assert not lab.sent


@pytest.fixture(scope="module")
def polarised(tmp_path_factory):
    patterns = layouts.grid(4, 4, 0.0428, element=Element(kind="cosine", polarisation="x"))
    folder = tmp_path_factory.mktemp("polarised")
    with Lab(folder, array=Array(patterns=patterns), campaign='polarisation = "x"') as lab:
        yield lab


@pytest.mark.parametrize(
    ("keys", "options", "cause"),
    [
        ({"nulls": []}, {}, "no null to trim"),
        ({"nulls": [toward(-30, 0)]}, {}, "no positioner"),
        ({"nulls": [toward(*NULL, width_deg=2)]}, {}, "width_deg"),
        ({"nulls": [toward(*NULL, polarisation="y")]}, {}, "the probe is x"),
        ({"frequencies_hz": [3.6e9]}, {}, "one frequency"),
        ({"quantise": "none"}, {}, "no codes"),
        (IMPOSSIBLE, {}, "deepens only its nulls"),
        ({}, {"readings": 3}, "at least 3 readings for each null"),
        ({}, {"readings": 201}, "at most 200"),
        ({}, {"save": "../t"}, "no table name"),
        ({}, {"entry": "north"}, "a table to be saved in"),
    ],
)
def test_what_cannot_be_served_is_refused_before_the_first_reading(polarised, keys, options, cause):
    earlier = polarised.live()
    with pytest.raises(BadInputError, match=cause):
        polarised.trim(BEAM | keys, **options)
    assert (polarised.sent, polarised.live()) == ([], earlier)


def test_a_null_in_the_probe_s_polarisation_is_served_but_not_from_too_near(polarised):
    beam = BEAM | {"nulls": [toward(*NULL, level_db=-50, polarisation="x")]}
    result = polarised.trim(beam)
    assert result.passed
    assert polarised.true_db() <= -50
    assert (Path(result.folder) / "result.json").exists()

    near = polarised.folder / "near.toml"
    near.write_text(polarised.path.read_text().replace("[campaign]", "[campaign]\ndistance_m = 1"))
    with pytest.raises(BadInputError, match="move the probe to"):
        campaign.trim(load_config(near), beam, polarised)
