"""`beamctl measure` on a simulated array whose true pattern is worked out here, in closed form."""

import csv
import json
import shutil
import threading
from contextlib import ExitStack
from pathlib import Path

import msgspec
import numpy as np
import pytest

from beamctl.calibration import Store
from beamctl.controller import DaemonError, campaign, load_config
from beamctl.controller._workflows.beam_tables import make_table
from beamctl.controller.campaign._folder import Folder
from beamctl.controller.report._overlay import _readings_along
from beamctl.controller.sim import Simulator
from beamctl.drivers import DeviceError
from beamctl.drivers.instruments import emulate_receiver
from beamctl.synthesis import Array, BadInputError, layouts, parse_beam
from tests.controller.campaign.test_campaign import Watcher
from tests.controller.rig import FREQUENCY_HZ, OFFLINE, codes_of, toward, wire
from tests.ports import free_ports

HALF_WAVE_M = 299_792_458 / FREQUENCY_HZ / 2
GRID = layouts.grid(4, 4, HALF_WAVE_M)
NOISE_DB = -36  # Against one channel, so about −60 dB against a beam of 16.
BENCH = """
[[device]]
driver = "zmq"
address = "tcp://127.0.0.1:{0}"
channels = "0-15"
timeout_s = 30

[receiver]
driver = "zmq"
address = "tcp://127.0.0.1:{1}"
timeout_s = 30
{receiver}

[sim]
probe = "tcp://127.0.0.1:{2}"
seed = 1
noise_db = {noise_db}
{sim}
"""
POSITIONER = """
[positioner]
driver = "rotctld"
address = "127.0.0.1:{3}"
speed_deg_s = 1e9
settle_s = 0
timeout_s = 30
"""
NULL = toward(-24, 4, level_db=-32)
GOOD = toward(
    20,
    4,
    sidelobes={"level_db": -13, "beyond_deg": 38},
    nulls=[NULL],
    max_gain_loss_db=1.5,
    max_pointing_error_deg=3,
)
NULL_ON_PROBE = toward(25, 0, nulls=[toward(0, 0, level_db=-30)])


class Lab:
    """A simulator in this process, with a configuration and a store of its own."""

    def __init__(self, folder, stack, *, store=None, turns=True, more="", **keys):
        keys = {"sim": "", "receiver": "", "noise_db": NOISE_DB} | keys
        if store is None:
            Store(folder / "store", create=True).add(Array(patterns=GRID))
        else:
            shutil.copytree(store, folder / "store")
        self.path = folder / "array.toml"
        bench = (BENCH + POSITIONER * turns).format(*free_ports(4), **keys)
        self.path.write_text(OFFLINE.format(store="store") + bench + more)
        self.config = load_config(self.path)
        closing = threading.Event()
        thread = threading.Thread(target=Simulator(self.config, stack).run, args=[closing.is_set])
        thread.start()
        stack.callback(thread.join)
        stack.callback(closing.set)

    def ask(self, op, **keys):
        with wire(self.config.sim.probe) as probe:
            return probe.ask({"op": op, **keys})

    def contributions(self, result, az_deg, el_deg, hz=FREQUENCY_HZ):
        """Each cosine element's true field, (P, N), with the simulator's hidden gains."""
        gains = np.array(self.ask("truth", frequency_hz=hz)["channel_gains"]) @ [1, 1j]
        phases = np.exp(-2j * np.pi * np.array(result.phase_codes) / 64)
        weights = gains * phases * 10 ** (-np.array(result.attenuator_codes) / 40)
        az, el = np.radians(np.broadcast_arrays(np.atleast_1d(az_deg), el_deg))
        rays = np.stack([np.cos(el) * np.sin(az), np.sin(el), np.cos(el) * np.cos(az)], axis=1)
        half_waves = rays @ GRID.positions_m.T / HALF_WAVE_M * hz / FREQUENCY_HZ
        return weights * rays[:, 2:] * np.exp(1j * np.pi * half_waves)

    def field(self, result, az_deg, el_deg, hz=FREQUENCY_HZ):
        return np.abs(self.contributions(result, az_deg, el_deg, hz).sum(axis=1))


@pytest.fixture
def lab(tmp_path):
    with ExitStack() as stack:
        yield lambda **keys: Lab(tmp_path, stack, **keys)


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    """A range whose array is within 0.1 dB and 1° of its calibration."""
    with ExitStack() as stack:
        errors = "gain_error_db = 0.1\nphase_error_deg = 1"
        yield Lab(tmp_path_factory.mktemp("good"), stack, sim=errors)


def verdicts(measurement):
    return {each.name: each.verdict for each in measurement.limits}


def assert_true_to_the_noise(lab, measurement, az_deg, el_deg):
    """Half of the noise moves a level, or all of it in a null: an RMS of 0.7 to 1 of the floor."""
    points = np.array([(p.az_deg, p.el_deg, p.measured_db) for p in measurement.points])
    [beam] = lab.field(measurement, az_deg, el_deg)
    errors = 10 ** (points[:, 2] / 20) - lab.field(measurement, *points[:, :2].T) / beam
    floor = 10 ** (NOISE_DB / 20) / beam
    assert 0.5 < np.sqrt(np.mean(errors**2)) / floor < 1.1
    # 16 repeats give the floor to a standard deviation of 1.3 dB, or 2 dB without phase.
    assert measurement.floor_db == pytest.approx(20 * np.log10(floor), abs=5)


def test_a_good_beam_passes_with_its_true_pattern_and_figures(good):
    before = codes_of(good.ask("codes"))
    found = campaign.measure(good.config, GOOD)
    assert found.passed
    assert found.confirmed
    assert set(verdicts(found)) == {
        "sidelobes",
        "nulls[0]",
        "max_gain_loss_db",
        "max_pointing_error_deg",
    }
    assert codes_of(good.ask("codes")) == before
    assert_true_to_the_noise(good, found, 20, 4)
    assert campaign.last_measurement(good.config) == found

    # Noise of −60 dB moves the top of a lobe 27° wide, and its sides, by under 0.05°.
    az_deg = np.arange(0, 40, 0.01)
    cut = good.field(found, az_deg, 4)
    assert found.measured.peak_as_asked.az_deg == pytest.approx(az_deg[cut.argmax()], abs=0.1)
    width_deg = np.ptp(az_deg[cut >= cut.max() / np.sqrt(2)]) * np.cos(np.radians(4))
    assert found.measured.beamwidth_theta_deg == pytest.approx(width_deg, abs=0.15)


def test_the_reports_cut_has_the_reading_of_a_null_between_its_steps(good):
    found = campaign.measure(good.config, toward(20, 4, nulls=[toward(-24.3, 4, level_db=-32)]))
    (cut,) = (each for each in found.cuts if each.along == "az_deg")
    angles_deg, indices = _readings_along(found, cut)
    assert angles_deg == pytest.approx(sorted([*cut.angles_deg, -24.3]))
    assert [found.points[index].az_deg for index in indices] == pytest.approx(angles_deg)


def test_a_stale_calibration_fails_by_power_alone(lab):
    stale = lab(sim="gain_error_db = 1\nphase_error_deg = 40", receiver="power_only = true")
    found = campaign.measure(stale.config, GOOD, az_deg=np.arange(-72, 73, 3))
    assert found.met
    assert not found.passed
    assert verdicts(found)["nulls[0]"] == verdicts(found)["sidelobes"] == "failed"
    assert any("stale" in warning for warning in found.warnings)
    assert_true_to_the_noise(stale, found, 20, 4)

    # The loss by its definition. Each of 16 channels is read to about 1 %, so the sum to 0.03 dB.
    [parts] = stale.contributions(found, 20, 4)
    drive = 10 ** (-np.array(found.attenuator_codes) / 40)
    loss = np.sum(drive**2) * np.sum(np.abs(parts / drive) ** 2) / abs(parts.sum()) ** 2
    assert found.measured.gain_loss_db == pytest.approx(10 * np.log10(loss), abs=0.12)

    # This cut keeps a limit of −11 dB, but by less than it differs from its prediction.
    loose = toward(20, 4, method="steer", sidelobes={"level_db": -11, "beyond_deg": 38})
    [limit] = campaign.measure(stale.config, loose, az_deg=np.arange(-72, 73, 3)).limits
    assert limit.measured < -11.5
    assert "off the cuts" in limit.reason

    bare = campaign.measure(stale.config, toward(20, 4), az_deg=np.arange(-60, 61, 10))
    assert verdicts(bare) == {"campaign.limit_db": "failed"}


@pytest.mark.parametrize(
    ("limits", "az_deg", "reason"),
    [
        ({"nulls": [NULL]}, [10, 20, 30], "did not go there"),
        ({"sidelobes": {"level_db": -3, "beyond_deg": 38}}, range(-60, 61, 20), "apart"),
        ({"sidelobes": {"level_db": -3, "beyond_deg": 38}}, [82, 84, 86], "tightest"),
        ({"max_pointing_error_deg": 5}, range(4, 37, 4), "one cut"),
    ],
)
def test_a_limit_that_holds_is_not_confirmed_by_too_poor_a_scan(good, limits, az_deg, reason):
    found = campaign.measure(good.config, toward(20, 4, **limits), az_deg=az_deg)
    [limit] = found.limits
    assert (found.met, found.passed, limit.verdict) == (True, False, "not confirmed")
    assert reason in limit.reason


def test_a_null_under_the_floor_is_neither_passed_nor_failed(lab):
    noisy = lab(noise_db=-10, turns=False)
    deep = toward(30, 0, method="steer", quantise="round", nulls=[toward(0, 0, level_db=-45)])
    found = campaign.measure(noisy.config, deep)  # Four elements at 30° cancel at boresight.
    assert (found.met, found.passed) == (True, False)
    assert "below the noise floor" in found.limits[0].reason
    assert verdicts(found) == {"nulls[0]": "not confirmed"}


def test_a_probe_that_stands_still_reads_its_one_direction(lab):
    still = lab(sim="gain_error_db = 0.1\nphase_error_deg = 1", turns=False)
    found = campaign.measure(still.config, NULL_ON_PROBE | {"max_gain_loss_db": 3})
    assert verdicts(found) == {"nulls[0]": "passed", "max_gain_loss_db": "not confirmed"}
    assert (found.passed, found.confirmed) == (True, False)
    [point] = found.points
    true = still.field(found, 0, 0) / still.field(found, 25, 0)
    assert 10 ** (point.measured_db / 20) == pytest.approx(true[0], abs=2e-3)  # Twice the floor.
    assert not campaign.measure(still.config, toward(0, 0, nulls=[NULL])).passed
    with pytest.raises(BadInputError, match=r"needs a \[positioner\]"):
        campaign.measure(still.config, NULL_ON_PROBE, az_deg=[0, 1])


def test_shaped_and_difference_beams_count_from_their_own_tops(good):
    flat = toward(0, 0, flat_top={"within_deg": 10, "ripple_db": 3}, method="steer")
    found = campaign.measure(good.config, flat, az_deg=range(-12, 13, 2))
    top = good.field(found, np.arange(-10, 11, 2), 0)
    assert found.measured.ripple_db == pytest.approx(20 * np.log10(top.max() / top.min()), abs=0.05)
    assert verdicts(found) == {"flat_top.ripple_db": "passed"}

    split = toward(0, 0, difference="x", difference_null_db=-25)
    found = campaign.measure(good.config, split, az_deg=range(-40, 41, 4))
    assert verdicts(found) == {"difference_null_db": "passed", "difference, lower lobe": "passed"}
    assert max(point.measured_db for point in found.points) == pytest.approx(0, abs=0.1)


def test_a_band_is_judged_at_its_worst_frequency(lab):
    """Cables of unequal length leave the null whole at the main frequency, and fill it beside."""
    skewed = lab(sim="delay_error_s = 3e-9")
    beam = toward(20, 4, nulls=[NULL], band_hz=[3.45e9, 3.55e9])
    found = campaign.measure(skewed.config, beam, az_deg=[-24])
    assert found.met
    assert found.points[0].measured_db < -40
    null, ahead = (skewed.field(found, az, 4, 3.45e9)[0] for az in (-24, 20))
    assert 10 ** (found.traces[0].measured_db[0] / 20) == pytest.approx(null / ahead, abs=2e-3)
    assert verdicts(found) == {"nulls[0]": "failed"}


def test_no_limit_passes_in_a_polarisation_that_was_not_read(lab, sector_store):
    linear = lab(store=sector_store, more='[campaign]\npolarisation = "x"')
    nulls = [NULL, *(NULL | {"polarisation": other} for other in ("y", "total"))]
    beam = toward(20, 4, polarisation="x", nulls=nulls, max_cross_polar_db=-20)
    found = campaign.measure(linear.config, beam, az_deg=[-24])
    assert found.met
    assert list(verdicts(found).values()) == ["passed", *["not confirmed"] * 3]
    assert found.measured.null_db[1] is None
    assert campaign.measure(linear.config, toward(20, 4, nulls=[NULL]), az_deg=[-24]).passed


def test_a_gate_keeps_an_echo_out_of_a_null(lab):
    sweep_hz = np.linspace(3.3e9, 3.7e9, 21).tolist()
    echo = "echoes = [{direction = {az_deg = 25, el_deg = 0}, level_db = -20, delay_s = 15e-9}]"
    room = lab(sim=echo, turns=False, more=f"[campaign]\nfrequencies_hz = {sweep_hz}\n")
    assert verdicts(campaign.measure(room.config, NULL_ON_PROBE)) == {"nulls[0]": "failed"}
    room.path.write_text(room.path.read_text() + "gate_s = 5e-9")
    assert campaign.measure(load_config(room.path), NULL_ON_PROBE).passed


def test_a_reference_antenna_gives_the_gain_by_substitution(lab):
    """An antenna of 10 dBi that reads 1 leaves the array 10 dB above its own reading."""
    antenna = "[campaign.reference]\ngain_dbi = 10\nreading_db = 0"
    bench = lab(sim="phase_error_deg = 30", turns=False, more=antenna)
    found = campaign.measure(bench.config, toward(0, 0))
    true_db = 10 + 20 * np.log10(bench.field(found, 0, 0)[0])
    assert found.measured.system_gain_db == pytest.approx(true_db, abs=0.02)  # Twice the floor.
    assert campaign.measure(bench.config, NULL_ON_PROBE).measured.system_gain_db is None


def test_a_table_from_the_command_line_with_its_files(good, beamctl_here, tmp_path):
    beams = [("=good", toward(20, 4, nulls=[NULL])), ("<b>", toward(0, 4, nulls=[toward(50, 9)]))]
    beams[1][1]["nulls"][0]["level_db"] = -20
    table = make_table(good.config, "pair", [(n, parse_beam(b)) for n, b in beams], workers=1)
    Store(good.config.store).tables.add(table)
    out, report = tmp_path / "points.csv", tmp_path / "report.html"
    status, printed, complaints = beamctl_here(
        *("measure", "--config", good.path, "--table", "pair", "--az", "-24:24:12", "--json"),
        *("--out", out, "--report", report, "--serial", "<i>7"),
    )
    whole = json.loads(printed)
    assert (status, whole["passed"]) == (3, False)
    assert [entry["passed"] for entry in whole["entries"]] == [True, False]
    assert "entry '<b>': nulls[0]: not confirmed" in complaints
    for entry, stored in zip(whole["entries"], table.entries, strict=True):
        assert codes_of(entry) == codes_of(msgspec.to_builtins(stored.result))

    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [row["entry"] for row in rows] == ["'=good"] * 5 + ["<b>"] * 5
    points = [point for entry in whole["entries"] for point in entry["points"]]
    assert [float(row["measured_db"]) for row in rows] == [p["measured_db"] for p in points]
    page = report.read_text()
    for text in ("Entry &lt;b&gt;", "&lt;i&gt;7", whole["calibration"], "rotctld", "image/svg"):
        assert text in page


@pytest.mark.parametrize(
    ("beam", "options", "message"),
    [
        (GOOD, {"az_deg": [float("nan")]}, "azimuths"),
        (GOOD, {"az_deg": np.linspace(-90, 90, 999), "el_deg": range(-90, 90)}, "over the limit"),
        (GOOD, {"out": "no/such/folder.csv"}, "folder does not exist"),
        (GOOD, {"serial": "two\nlines"}, "one line"),
        (toward(0, 0, method="projection", quantise="none"), {}, "no codes"),
    ],
)
def test_refusals_come_before_the_first_reading(good, beam, options, message):
    folders = set(good.config.store.glob("measurements/*"))
    with pytest.raises(BadInputError, match=message):
        campaign.measure(good.config, beam, **options)
    assert set(good.config.store.glob("measurements/*")) == folders


def test_standing_limits_hold_without_a_daemon(lab):
    keep_out = "[[limits.keep_out]]\ndirection = {az_deg = 0, el_deg = 0}\nwithin_deg = 3"
    guarded = lab(turns=False, more=keep_out)
    with pytest.raises(BadInputError, match=r"\[limits\] forbids"):  # Its reference points there.
        campaign.measure(guarded.config, NULL_ON_PROBE)
    guarded.path.write_text(guarded.path.read_text().replace("el_deg = 0}", "el_deg = 60}"))
    assert campaign.measure(load_config(guarded.path), NULL_ON_PROBE).passed


def readings_on_disk(config):
    return len(Folder(max(config.store.glob("measurements/*"))).readings_file("campaign"))


def interrupt():
    raise KeyboardInterrupt


def test_ctrl_c_leaves_the_earlier_beam_and_the_same_call_goes_on(good):
    before = codes_of(good.ask("codes"))
    beam = toward(20, 4, nulls=[NULL])
    with pytest.raises(KeyboardInterrupt):
        campaign.measure(good.config, beam, Watcher({("measure", 7): interrupt}), az_deg=[-24])
    assert codes_of(good.ask("codes")) == before
    assert readings_on_disk(good.config) == 7
    begun = max(good.config.store.glob("measurements/*"))
    kept = (begun / "readings.csv").read_text()
    found = campaign.measure(good.config, beam, az_deg=[-24])
    assert (found.passed, Path(found.folder)) == (True, begun)
    assert (begun / "readings.csv").read_text().startswith(kept)


@pytest.mark.parametrize("done", [0, 9, 23])  # Of 24: the first, one between, and the last.
@pytest.mark.parametrize("trouble", ["ctrl-c", "receiver", "safe"])
def test_trouble_under_a_daemon(rig, sector_store, tmp_path, trouble, done):
    shutil.copytree(sector_store, tmp_path / "store")
    receiver = f'\n[receiver]\ndriver = "zmq"\naddress = "tcp://127.0.0.1:{free_ports(1)[0]}"'
    text = rig.config.read_text().replace(str(sector_store), "store")
    (tmp_path / "array.toml").write_text(text + receiver)
    config = load_config(tmp_path / "array.toml")
    expected = codes_of(rig.ask("steer", beam=toward(-30, 10)))
    with emulate_receiver(config.receiver, lambda hz: np.ones(len(hz), complex)) as emulator:
        error, act = {
            "ctrl-c": (KeyboardInterrupt, interrupt),
            "receiver": (DeviceError, lambda: emulator.inject(refuse=True)),
            "safe": (DaemonError, lambda: rig.ask("safe")),
        }[trouble]
        with pytest.raises(error):
            campaign.measure(config, toward(0, 0), Watcher({("measure", done): act}))
    if trouble == "safe":
        expected = ([0] * 16, [63] * 16)
    assert rig.live_codes() == expected
    assert rig.ask("status")["lease"] is None
    assert readings_on_disk(config) == done
