"""Passes that add up, failed channels and imports, against a range that is worked out by itself."""

from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from beamctl.calibration import Store
from beamctl.calibration._derive import with_failed, with_gains
from beamctl.calibration.campaigns import make_plan
from beamctl.controller.cli import _app
from beamctl.synthesis import BadInputError, Sweep, Synthesiser
from tests.calibration.campaigns.antenna_range import HZ, LEVELS, PARTS, Range, db

SCAN = {"az_deg": "-40:40:10"}
# Rounding to 5 bits alone loses 0.014 dB. A phase error of 9° RMS loses 0.1 dB.
LITTLE_DB = 0.1


def steered(bench, az_deg=20, **beam):
    result, _, loss_db = bench.beam((az_deg, 0), **beam)
    return loss_db, " ".join(result.warnings)


def error_db(bench, hz=HZ):
    """The RMS error of the stored gains, after one common factor."""
    ratio = bench.array.channel_gains.at(hz, "gains") / bench.gains
    ratio *= np.exp(2j * np.pi * (hz - HZ) * bench.delays_s)
    return db(np.std(ratio / ratio.mean()))


def test_a_band_is_measured_in_parts_and_beams_outside_it_warn(tmp_path):
    bench = Range()
    bench.campaign("hadamard")
    assert "not measured at 3.7 GHz, but at 3.5 GHz" in steered(bench, hz=3.7e9)[1]
    first = bench.array.channel_gains.at(HZ, "gains")

    bench.campaign("hadamard", (3.6e9,))
    bench.campaign("hadamard", (4.2e9,))  # Cables of ±1 ns wrap across this gap, but not the first.
    store = Store(tmp_path, create=True)
    measurements = bench.array.measurements
    bench.array = store.load(store.add(bench.array)).array

    assert bench.array.measurements == measurements
    shown = CliRunner().invoke(_app, ["store", "show", "--store", str(tmp_path)]).output
    assert "method hadamard, part gains, channels 0 1 2" in shown
    np.testing.assert_allclose(bench.array.channel_gains.at(HZ, "gains"), first)
    # Each gain is known to 0.01/√32, or −55 dB, and interpolation adds nothing to a pure delay.
    assert max(error_db(bench, hz) for hz in (HZ, 3.55e9, 3.9e9, 4.2e9)) < -48
    assert "not measured" not in steered(bench, hz=3.9e9)[1]
    assert "but at 3.5 to 4.2 GHz" in steered(bench, hz=4.3e9)[1]


@pytest.mark.parametrize("method", ["hadamard", "patterns"])
def test_a_gap_in_which_phases_wrap_is_not_claimed(method):
    bench = Range(positioner=True)
    solution, _ = bench.campaign(method, (HZ, 4.3e9), SCAN if method == "patterns" else None)
    assert any("may wrap between 3.5 and 4.3 GHz" in warning for warning in solution.warnings)
    assert "not measured at 3.9 GHz" in steered(bench, hz=3.9e9)[1]
    loss_db, warnings = steered(bench, hz=4.3e9)
    assert loss_db < LITTLE_DB
    assert "not measured" not in warnings


def test_a_state_table_keeps_the_frequencies_of_an_earlier_campaign():
    bench = Range()
    bench.states = bench.states * np.exp(0.2j * bench.random.normal(size=(32, 1)))
    bench.campaign("states", (HZ,), {"readings": 256})
    first = bench.array.state_table.at(HZ, "table")
    bench.campaign("states", (3.6e9,), {"readings": 256})
    kept = bench.array.state_table.at(HZ, "table")
    assert np.abs(kept - first / np.abs(first).max()).max() < 1e-12


def slanted(setting):
    """Turn a dual-polarised array's ports to ±45°."""
    patterns, half = setting.array.patterns, np.sqrt(0.5)
    turns = np.array([[half, -half, 0], [half, half, 0], [0, 0, 1]]) @ patterns.orientations
    array = replace(setting.array, patterns=replace(patterns, orientations=turns))
    return replace(setting, array=array)


def test_two_polarisations_are_measured_in_turn_and_a_third_pass_ties_them():
    bench = Range("dual")
    bench.cross_polar = 0.05 * bench.phasors()  # The model has none.
    with pytest.raises(BadInputError, match="set polarisation"):
        make_plan("hadamard", slanted(bench.setting()))

    solution, verdict = bench.campaign("hadamard", polarisation="x")
    assert (verdict.passed, solution.dead, solution.unseen) == (True, (), tuple(range(1, 16, 2)))
    assert "channel 1, 3, 5" in steered(bench, polarisation="y")[1]
    bench.campaign("hadamard", polarisation="y")
    for polarisation in "xy":
        loss_db, warnings = steered(bench, polarisation=polarisation)
        assert "not measured" not in warnings
        assert loss_db < 0.45  # At worst, the other ports' 0.05 all opposes the beam.
    assert "not measured together" in steered(bench, polarisation="rhcp")[1]

    bench.campaign("hadamard", polarisation="rhcp")
    assert "not measured" not in steered(bench, polarisation="rhcp")[1]


@pytest.mark.parametrize("sides_deg", [(-60, 0, 60), (-80, 80, 0)])
def test_the_sides_of_a_curved_array_are_tied_on_the_channels_that_they_share(sides_deg):
    bench = Range("curved")
    for az_deg in sides_deg:
        assert bench.campaign("hadamard", az_deg=az_deg)[1].passed
    # At worst a channel is seen 14 dB down, which takes 0.01/√48 to −43 dB.
    assert error_db(bench) < -43
    assert len(set(bench.array.tied_groups(HZ))) == 1


def test_passes_of_an_array_that_has_changed_since_are_not_kept():
    bench = Range()
    bench.campaign("hadamard", (3.4e9, HZ))
    bench.gains = bench.gains * bench.phasors()
    solution, _ = bench.campaign("hadamard")
    assert any("has changed since" in warning for warning in solution.warnings)
    assert "not measured at 3.4 GHz" in steered(bench, hz=3.4e9)[1]


EVERY_KIND = [
    ("hadamard", None),
    ("coded-power", None),
    ("states", {"readings": 256}),
    ("patterns", SCAN),
]


@pytest.mark.parametrize(("method", "options"), EVERY_KIND)
def test_a_forbidden_channel_stays_parked_and_a_dead_one_is_tried_again(method, options):
    bench = Range(positioner=method == "patterns")
    bench.array = with_failed(bench.array, failed=[7])
    sound = bench.gains.copy()
    bench.gains[2] = 0

    solution, verdict = bench.campaign(method, options=options)
    assert (verdict.passed, solution.dead) == (True, (2,))
    assert (bench.array.failed_channels, bench.array.forbidden_channels) == ((2, 7), (7,))

    bench.gains = sound
    bench.campaign("hadamard")
    assert bench.array.failed_channels == (7,)
    assert steered(bench)[0] < LITTLE_DB
    for plan in bench.plans:
        assert (plan.attenuator_codes[:, 7] == LEVELS - 1).all()

    bench.array = with_failed(bench.array, well=[7])
    assert "channel 7 was not measured" in steered(bench)[1]


@pytest.mark.parametrize(
    "chain",
    [
        ("patterns", "each"),
        ("hadamard", "each"),
        ("each", "hadamard", "shared"),
        ("each", "shared"),
        ("gains", "hadamard", "each", "shared", "each"),
        ("each", "gains", "each"),
        ("gains", "each", "gains", "shared"),
    ],
)
def test_no_import_doubles_or_drops_a_channels_path(chain):
    bench = Range(positioner=True)
    for step in chain:
        if step in ("each", "shared"):
            assert bench.import_states(each=step == "each") == []
        elif step == "gains":
            assert bench.import_gains() == []
        else:
            bench.campaign(step, options=SCAN if step == "patterns" else None)
        assert steered(bench)[0] < LITTLE_DB


def test_gains_that_would_count_twice_or_undo_a_campaign_are_warned_of():
    bench = Range(positioner=True)
    bench.campaign("hadamard")
    assert "it is lost" in bench.import_gains()[0]
    bench.campaign("patterns", options=SCAN)
    with pytest.raises(BadInputError, match="hold these very paths"):
        bench.import_gains()


@pytest.mark.parametrize("holder", ["each", "patterns"])
def test_gains_of_cables_that_were_added_since_multiply_the_paths(holder):
    bench = Range(positioner=True)
    if holder == "each":
        bench.import_states(each=True)
    else:
        bench.campaign("patterns", options=SCAN)
    cables = bench.phasors()
    bench.gains = bench.gains * cables
    bench.array, warnings = with_gains(bench.array, Sweep(values=cables[None]))
    assert "counts twice" in warnings[0]
    assert steered(bench)[0] < LITTLE_DB


def test_a_table_that_holds_the_paths_costs_no_eirp():
    """Its channels differ by ±2 dB, but each is at its own full drive."""
    bench = Range()
    bench.import_states(each=True)
    assert bench.beam((20, 0))[0].achieved.eirp_loss_db < LITTLE_DB
    beam = {"direction": {"az_deg": 20, "el_deg": 0}}
    synthesiser = Synthesiser(bench.array, PARTS, HZ)
    assert synthesiser.synthesise(beam).achieved.eirp_loss_db < LITTLE_DB
    assert synthesiser.synthesise(beam | {"max_eirp_loss_db": 0.5}).met


def test_a_forbidden_channels_leakage_is_expected_and_a_dead_ones_is_not():
    bench = Range()
    bench.gains = np.ones(16)
    bench.array = with_failed(bench.array, failed=[7])
    result, _, loss_db = bench.beam((0, 0), [(30, 0)])
    # One element through 28 dB of attenuation and at cos 30°, against 15 less the beam's loss.
    leakage_db = -28 + db(np.cos(np.radians(30)) / 15) + loss_db
    added = 10 ** (result.expected.null_db[0] / 10) - 10 ** (result.achieved.null_db[0] / 10)
    assert 10 * np.log10(added) == pytest.approx(leakage_db, abs=0.05)

    # The live path, which serves a null with a level, expects the same.
    null = {"direction": {"az_deg": 30, "el_deg": 0}, "level_db": -30}
    beam = {"direction": {"az_deg": 0, "el_deg": 0}, "nulls": [null]}
    quick, full = (Synthesiser(bench.array, PARTS, HZ).synthesise(beam, full=f) for f in (0, 1))
    assert quick.expected.null_db == pytest.approx(full.expected.null_db, abs=0.01)
    assert quick.expected.null_db[0] > quick.achieved.null_db[0]

    bench.array = replace(bench.array, dead_channels=(7,))
    result, *_ = bench.beam((0, 0), [(30, 0)])
    assert result.expected.null_db == pytest.approx(result.achieved.null_db)


def test_passes_from_two_sides_show_an_error_of_the_element_patterns():
    bench = Range("curved")
    bench.exponent = 1.3
    for az_deg in (-45, 45, 45):
        solution, _ = bench.campaign("hadamard", az_deg=az_deg)
    assert "element patterns differ" in solution.warnings[0]
    # The shared channels face up to 23° from the middle, and each pass holds half of their error.
    facing = np.radians([-22.5, -7.5, 7.5, 22.5])
    ratios = (np.cos(facing - np.pi / 4) / np.cos(facing + np.pi / 4)) ** 0.3
    assert bench.array.direction_error == pytest.approx(ratios.std() / np.sqrt(2), rel=0.2)

    bench.exponent = 1.0
    for az_deg in (-45, 45):
        bench.campaign("hadamard", az_deg=az_deg)
    assert bench.array.direction_error == 0
