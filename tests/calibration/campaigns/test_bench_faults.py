"""What a faulty bench does to a campaign, on a range that is worked out by itself."""

import re

import numpy as np
import pytest

from beamctl.calibration import Store
from beamctl.calibration.campaigns import UnsolvableError, make_plan, solve
from tests.calibration.campaigns.antenna_range import FAULTS, HZ, Range, run_case
from tests.calibration.campaigns.test_passes import EVERY_KIND, LITTLE_DB, SCAN, steered


def faulty(fault, **bench):
    made = Range(**bench)
    FAULTS[fault][0](made)
    return made


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 394, 120])
def test_a_drawn_calibration_is_as_good_as_expected_or_says_why_not(seed):
    """The module `antenna_range` runs any number of these.

    Case 120 has an echo that a positioner half hides. In 394, imported gains fit a little worse
    than those of the campaign.
    """
    case = run_case(seed)
    assert case.outcome != "wrong", case


@pytest.mark.parametrize(
    ("fault", "method", "positioner", "keys"),
    [
        ("reversed shifter", "hadamard", False, {"reverse_phase", "conjugate"}),
        ("reversed shifter", "hadamard", True, {"reverse_phase"}),
        ("reversed shifter", "coded-power", True, {"reverse_phase", "channels", "az_sign"}),
        ("reversed shifter", "patterns", True, {"reverse_phase"}),
        ("conjugate receiver", "hadamard", True, {"conjugate"}),
        ("conjugate receiver", "states", True, {"conjugate", "channels", "az_sign"}),
        ("conjugate receiver", "patterns", True, {"conjugate"}),
        ("mirrored map", "hadamard", True, {"channels", "az_sign"}),
        ("turntable sign", "hadamard", True, {"channels", "az_sign"}),
        ("turntable sign", "patterns", True, {"channels", "az_sign"}),
    ],
)
def test_a_failure_names_the_keys_that_could_mend_it_and_no_others(fault, method, positioner, keys):
    bench = faulty(fault, positioner=positioner, has_phase=method != "coded-power")
    _, verdict = bench.campaign(method, options=dict(EVERY_KIND)[method])
    assert not verdict.passed
    known = ("reverse_phase", "conjugate", "channels", "az_sign", "el_sign")
    assert {
        key for key in known if re.search(rf"(set|reorder|change) {key}", verdict.sentence)
    } == keys


def with_probe_left(bench, **really):
    """Keep the probe as it really is, whatever a campaign is told."""
    read, probe = bench.read, bench.setting(**really).probe
    bench.read = lambda plan, _, frequencies_hz: read(plan, probe, frequencies_hz)
    bench.cross_polar = 0.05 * bench.phasors()
    return bench


@pytest.mark.parametrize(
    ("kind", "method", "stated", "really"),
    [
        ("dual", "hadamard", {"polarisation": "x"}, {"polarisation": "y"}),
        ("dual", "coded-power", {"polarisation": "x"}, {"polarisation": "y"}),
        ("dual", "states", {"polarisation": "x"}, {"polarisation": "y"}),
        ("curved", "hadamard", {"az_deg": 45}, {"az_deg": -45}),
    ],
)
def test_a_probe_that_sees_the_wrong_channels_is_refused(kind, method, stated, really):
    """On a quiet range, even the cross-polar gains verify well."""
    bench = with_probe_left(Range(kind, noise_db=-60, has_phase=method != "coded-power"), **really)
    with pytest.raises(UnsolvableError, match="polarisation and direction"):
        bench.campaign(method, options=dict(EVERY_KIND)[method], **stated)


def test_an_unnamed_probe_is_taken_for_that_of_the_x_ports_unless_the_readings_deny_it():
    bench = with_probe_left(Range("dual", positioner=True), polarisation="x")
    solution, verdict = bench.campaign("hadamard")
    assert (verdict.passed, solution.dead, solution.unseen) == (True, (), tuple(range(1, 16, 2)))
    result, _, loss_db = bench.beam((10, 5), polarisation="x")
    assert loss_db == pytest.approx(result.expected.eirp_loss_db, abs=0.1)
    with pytest.raises(UnsolvableError, match="polarisation and direction"):
        with_probe_left(Range("dual"), polarisation="y").campaign("hadamard")


def test_a_scan_tells_of_a_probe_that_was_not_switched():
    def doubts(bench, polarisation):
        solution, _ = bench.campaign("patterns", options=SCAN, polarisation=polarisation)
        return " ".join(each for each in solution.warnings if "calibration is wrong" in each)

    sound = Range("dual", positioner=True)
    assert doubts(sound, "x") == doubts(sound, "y") == ""
    left = with_probe_left(Range("dual", positioner=True), polarisation="x")
    assert doubts(left, "x") == ""
    assert "not switched" in doubts(left, "y")
    wrong = with_probe_left(Range("dual", positioner=True), polarisation="y")
    assert "lacks the polarisation" in doubts(wrong, "x")


def test_compression_and_noise_are_named():
    bench = Range()
    bench.receiver = lambda values: values / np.sqrt(1 + np.abs(values / 12) ** 2)
    assert "power_dbm" in bench.campaign("hadamard")[1].sentence
    assert "noise" in Range(noise_db=-5).campaign("hadamard")[1].sentence


@pytest.mark.parametrize("misplaced_deg", [(0, 0), (4, -3), (-4, 3)])
@pytest.mark.parametrize(
    ("fault", "words"),
    [("none", "passed"), ("reversed shifter", "reverse_phase"), ("mirrored map", "mirrored in x")],
)
def test_one_position_warns_and_a_check_by_hand_settles_it(fault, words, misplaced_deg):
    bench = faulty(fault, has_phase=False)
    _, verdict = bench.campaign("coded-power", az_deg=-5)
    assert verdict.passed
    assert "which way round" in verdict.warnings[-1]

    unmoved = bench.check(-5, 0)
    assert (unmoved.passed, unmoved.oriented, len(unmoved.warnings)) == (True, False, 1)
    moved = bench.check(30, 12, misplaced_deg)
    assert moved.passed == moved.oriented == (fault == "none")
    assert words in moved.sentence


def test_a_check_fails_a_calibration_that_forms_no_beam():
    bench = Range()
    bench.campaign("hadamard")
    bench.gains = bench.gains * bench.phasors()
    assert "no beam arrives" in bench.check().sentence


def test_an_array_stays_known_to_be_the_right_way_round_until_it_is_rewired():
    bench = Range(positioner=True)
    assert bench.campaign("hadamard")[1].warnings == ()
    bench.positioner = False
    assert bench.campaign("hadamard")[1].warnings == ()
    bench.gains = bench.gains[::-1]
    assert "which way round" in bench.campaign("hadamard")[1].warnings[-1]


@pytest.mark.parametrize("spoil", [0, 5j])
@pytest.mark.parametrize(("method", "options"), EVERY_KIND)
def test_an_outlier_is_left_out_of_the_fit_and_of_the_verification(method, options, spoil):
    bench = Range(positioner=method == "patterns", has_phase=method != "coded-power")

    def receiver(values):
        # The strongest of readings 22 to 27, of which no plan's are references.
        values[22 + np.abs(values[22:28, 0]).argmax()] *= spoil
        return values

    bench.receiver = receiver
    solution, verdict = bench.campaign(method, options=options)
    assert len(solution.rejected) == 1
    assert verdict.after_db < -40  # The noise alone gives −45 dB.


def test_a_clearly_worse_calibration_does_not_replace_the_active_one():
    bench = Range()
    bench.campaign("hadamard")
    good = bench.array

    def noisy_during_the_fit(values):
        noise = bench.random.normal(size=(*values.shape, 2)) @ [0.1, 0.1j]
        return values + noise * (bench.plans[-1].method == "hadamard")

    bench.receiver = noisy_during_the_fit
    _, verdict = bench.campaign("hadamard")
    assert (verdict.passed, verdict.worse, bench.array) == (True, True, good)


def test_a_calibration_that_is_silently_wrong_at_one_frequency_is_replaced():
    """The imported gains are exact at the main frequency, and are taken to hold at all."""
    bench = Range()
    bench.import_gains()

    def noisy_during_the_fit(values):
        noise = bench.random.normal(size=(*values.shape, 2)) @ [0.1, 0.1j]
        return values + noise * (bench.plans[-1].method == "hadamard")

    bench.receiver = noisy_during_the_fit
    assert bench.campaign("hadamard")[1].worse
    _, verdict = bench.campaign("hadamard", (3.3e9, HZ))
    assert (verdict.passed, verdict.worse) == (True, False)


@pytest.mark.parametrize("has_phase", [True, False])
def test_leakage_is_no_error_of_the_calibration_but_is_told(has_phase):
    bench = faulty("leakage", has_phase=has_phase)
    _, verdict = bench.campaign("hadamard" if has_phase else "coded-power")
    assert verdict.after_db < -40
    assert "at -30 dB against the beam" in verdict.warnings[0]  # 0.5 against 16 channels.


def test_an_error_that_grows_off_axis_is_told():
    _, verdict = faulty("echo", positioner=True).campaign("hadamard")
    assert verdict.passed
    assert "echoes" in verdict.warnings[0]


def test_the_verified_error_is_expected_of_beams_and_the_receivers_noise_is_not():
    """Errors of 0.03 in each part of each state are −27.4 dB, which two states cannot show."""
    errs, noisy = faulty("state errors"), faulty("noise")
    for bench in (errs, noisy):
        _, verdict = bench.campaign("hadamard")
        assert verdict.after_db == pytest.approx(-26, abs=3)
    assert errs.array.measurements[-1].error_db == pytest.approx(-26, abs=2.5)
    assert np.abs(errs.array.gain_uncertainty.values).min() > 0.035
    assert np.abs(noisy.array.gain_uncertainty.values).max() < 0.03


def test_imported_gains_keep_the_verified_error():
    """No gain mends states that err by 0.042. A gain from two of them adds half that power."""
    bench = faulty("state errors")
    bench.campaign("hadamard")
    for _ in range(2):
        bench.import_gains()
        assert np.abs(bench.array.gain_uncertainty.values) == pytest.approx(0.052, rel=0.3)


def test_a_measured_table_is_not_said_to_count_the_paths_twice():
    bench = Range(noise_db=-60)
    bench.campaign("states", options={"readings": 512})
    assert "counts twice" not in " ".join(bench.import_gains())
    assert steered(bench)[0] < LITTLE_DB


@pytest.mark.parametrize("positioner", [True, False])
def test_a_stuck_bit_is_named_and_its_error_is_its_own_channels(positioner):
    bench = faulty("stuck bit", positioner=positioner)
    _, verdict = bench.campaign("hadamard")
    assert "bit 2 of channel 8's phase code" in " ".join(verdict.warnings)
    errors = np.abs(bench.array.gain_uncertainty.values[0])
    # Half the states are 45° out: 0.39 RMS about their mean, and 0.54 about the sound ones.
    assert 0.3 < errors[8] < 0.7
    assert np.median(errors) < errors[8] / 4


def test_an_imported_table_is_judged_by_the_readings_that_verified_the_calibration(tmp_path):
    """States that err by 0.042 are mended by their own table, and not by that of one sample."""
    bench = faulty("state errors")
    bench.campaign("hadamard")
    store = Store(tmp_path, create=True)
    bench.array = store.load(store.add(bench.array)).array
    assert bench.import_states(each=True) == []
    assert np.abs(bench.array.gain_uncertainty.values).max() < 0.01  # The noise is 0.005.
    assert "show an error of" in bench.import_states(each=False)[0]
    assert np.abs(bench.array.gain_uncertainty.values).min() > 0.05


@pytest.mark.parametrize(("spoil", "most"), [(0, 2), (1.1, 2), (5j, 1)])
def test_single_leaves_out_an_outlier_with_its_twin_if_either_could_be_at_fault(spoil, most):
    for row in (12, 13):
        bench = Range(seed=row)
        setting = bench.setting()
        plan = make_plan("single", setting)
        readings = bench.read(plan, setting.probe)
        readings.values[row] *= spoil
        solution = solve(plan, readings, setting)
        assert row in solution.rejected
        assert len(solution.rejected) <= most
        ratios = solution.channel_gains[0] / bench.gains
        errors = np.abs(ratios / np.median(ratios) - 1)
        assert (errors < 4 * solution.uncertainty[0] + 0.02).all()  # The median errs by up to 0.02.


def test_a_shared_table_leaves_the_channels_own_states_uncertain():
    """Each channel's states err by 0.042, and so do those of the one that stands for them all."""
    bench = faulty("state errors")
    bench.import_states(each=True)
    bench.import_states(each=False)
    assert np.abs(bench.array.gain_uncertainty.values).mean() == pytest.approx(0.06, rel=0.1)


def test_a_scan_is_verified_to_its_ends_at_frequencies_that_the_old_patterns_lack():
    bench = Range(positioner=True)
    assert bench.campaign("patterns", options={"az_deg": "10:40:10"})[1].passed
    _, verdict = bench.campaign("patterns", (3.45e9, HZ), SCAN)
    assert verdict.passed
    az_deg = bench.plans[-1].directions[:, 0]
    assert (az_deg.min(), az_deg.max()) == pytest.approx((-40, 40))
    assert steered(bench, -20, hz=3.45e9)[0] < LITTLE_DB
