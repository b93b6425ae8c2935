"""Pointing, polarisation and band: their figures, limits and warnings, judged by plain NumPy.

The checker promises 0.2 dB; the grids here are fine enough to hold it to 0.05.
"""

import numpy as np
import pytest

from beamctl.synthesis import BadInputError, Direction, Element, Parts, PatternSet, Sweep, layouts
from tests.synthesis.physics import (
    FREQUENCY_HZ,
    array_factor,
    az_el,
    complexes,
    db,
    grid,
    ideal,
    line,
    synthesiser,
    towards,
)
from tests.synthesis.random_beams.dense import Radiated, Truth, annulus

AZ_DEG = np.arange(-90, 90, 0.01)


def warns(result, words):
    return any(words in warning for warning in result.warnings)


def peak_az_deg(positions_m, result):
    """Of cosine elements, in the plane of azimuth."""
    cut = array_factor(positions_m, complexes(result.weights), az_el(AZ_DEG, 0))
    return AZ_DEG[(cut * np.cos(np.radians(AZ_DEG))).argmax()]


def test_a_peak_that_is_pulled_off_warns_and_a_limit_holds_it():
    array = ideal(grid(8, 8), kind="cosine")
    beam = {"direction": towards(45), "sidelobes": {"beyond_deg": 30}}
    free = array.synthesise(beam, full=True)
    assert free.achieved.pointing_error_deg == pytest.approx(
        45 - peak_az_deg(grid(8, 8), free), abs=0.05
    )
    assert warns(free, "over a quarter of its")
    held = array.synthesise(beam | {"max_pointing_error_deg": 1}, full=True)
    assert held.met
    assert abs(peak_az_deg(grid(8, 8), held) - 45) <= 1.01
    assert not warns(held, "peaks at")


def test_a_pointing_limit_that_plain_steering_misses_is_not_met():
    beam = {"direction": towards(50), "method": "steer", "quantise": "round"}
    result = ideal(grid(3, 3), kind="cosine").synthesise(beam | {"max_pointing_error_deg": 1})
    [line_] = result.unmet
    assert line_.startswith("max_pointing_error_deg: asked 1°")


def test_a_grating_lobe_warns_whether_it_is_higher_or_only_as_high():
    positions_m = grid(8, 8, 0.8)
    higher = ideal(positions_m, kind="cosine").synthesise({"direction": towards(50)}, full=True)
    assert higher.achieved.peak_as_asked.az_deg == pytest.approx(
        peak_az_deg(positions_m, higher), abs=0.02
    )
    assert warns(higher, "grating lobe")
    equal = ideal(line(8, 0.8), "xz-front").synthesise({"direction": towards(50)}, full=True)
    assert equal.achieved.peak_sidelobe_db == pytest.approx(0, abs=0.05)
    assert warns(equal, "grating lobe")
    brief = {"direction": towards(50), "method": "projection"}
    assert warns(ideal(line(8, 0.8), "xz-front").synthesise(brief), "grating lobe")


def test_fixed_subarrays_warn_of_the_lobe_that_is_over_the_beam():
    """Four subarrays of four elements each, steered to 22°."""
    theta_deg = np.arange(-90, 91)
    elements = np.exp(2j * np.pi * line(16) @ az_el(theta_deg, 0).T)
    fields = elements.reshape(1, 4, 4, -1, 1).sum(axis=2)
    patterns = PatternSet(
        frequency_hz=[FREQUENCY_HZ], theta_deg=theta_deg, phi_deg=[0], e_theta=fields
    )
    result = synthesiser(patterns).synthesise({"direction": towards(22)}, full=True)
    weights = np.repeat(complexes(result.weights), 4)
    ahead, *cut = array_factor(line(16), weights, az_el([22, *AZ_DEG], 0))
    assert result.achieved.peak_sidelobe_db == pytest.approx(db(max(cut) / ahead), abs=0.05)
    assert warns(result, "9.1 dB above it: that is another lobe")


def test_a_main_lobe_that_runs_through_the_pole_is_one_lobe():
    """Eθ has a zero on each side of the pole, but passes it unbroken in the plane of scan."""
    patterns = layouts.grid(4, 4, 0.5, element=Element(kind="cosine", polarisation="x"))
    beam = {"direction": towards(12), "quantise": "none"}
    sidelobes_db = [
        synthesiser(patterns).synthesise(beam | named, full=True).achieved.peak_sidelobe_db
        for named in ({}, {"polarisation": "theta"})
    ]
    assert sidelobes_db[1] == pytest.approx(sidelobes_db[0], abs=0.05)


@pytest.mark.parametrize("dip_db", [0.85, 1.15])
def test_a_dip_of_one_decibel_parts_two_lobes(dip_db):
    """Two columns with the weights 1 ± b have a ridge along u, which dips from 1 to b and back."""
    positions_m = grid(2, 4) * [3, 1, 1]
    weights = 1 + np.sign(positions_m[:, 0]) * 10 ** (-dip_db / 20)
    beam = {"direction": towards(0), "method": "weights", "options": {"weights": weights}}
    result = ideal(positions_m).synthesise(beam | {"quantise": "none"}, full=True)
    # The other lobe is a grating lobe, or else the first sidelobe of four equal elements.
    assert result.achieved.peak_sidelobe_db == pytest.approx(0 if dip_db > 1 else -11.3, abs=0.05)


def test_a_brief_result_warns_of_the_same_lobes_as_a_full_one():
    rng = np.random.default_rng(0)
    warned = []
    for pitch in np.linspace(0.4, 1.0, 8):
        for array in (ideal(line(5, pitch), "xz-front"), ideal(grid(3, 2, pitch), kind="cosine")):
            beam = {"direction": towards(rng.uniform(0, 50)), "method": "projection"}
            brief, full = (array.synthesise(beam, full=each).warnings for each in (False, True))
            assert brief == full
            warned.append(bool(brief))
    assert 4 <= sum(warned) <= 12


@pytest.mark.parametrize(
    ("positions_m", "coverage"),
    [(line(8), "xz-front"), (line(8), "sphere"), (grid(8, 8), "hemisphere")],
)
def test_the_highest_sidelobe_needs_no_angle_even_beside_a_cone(positions_m, coverage):
    """Eight equal elements have sin(8x)/(8 sin x), whose first sidelobe is −12.80 dB."""
    beam = {"direction": towards(20), "quantise": "none"}
    result = ideal(positions_m, coverage).synthesise(beam, full=True)
    assert result.achieved.peak_sidelobe_db == pytest.approx(-12.80, abs=0.05)
    assert result.achieved.pointing_error_deg < 0.01
    assert result.warnings == []


def test_a_pair_at_half_a_wave_has_no_sidelobe():
    result = ideal(line(2), "xz-front").synthesise({"direction": towards(0)}, full=True)
    assert result.achieved.peak_sidelobe_db is None


@pytest.mark.parametrize(
    "direction",
    [towards(-20, 10), {"u": -0.3, "v": 0.2}, {"theta_deg": -25, "phi_deg": 350}, towards(340)],
)
def test_the_peak_is_also_given_in_the_form_that_was_asked(direction):
    beam = {"direction": direction, "quantise": "none"}
    achieved = ideal(grid(3, 3)).synthesise(beam, full=True).achieved
    assert achieved.peak.angle_to_deg(Direction(**direction)) < 0.01
    assert achieved.peak.theta_deg > 0
    for key, value in direction.items():
        assert getattr(achieved.peak_as_asked, key) == pytest.approx(value, abs=0.01)


@pytest.fixture(scope="module")
def dual():
    """A panel of crossed dipoles, and what a result radiates on it."""
    patterns = layouts.dual_polarised(layouts.grid(4, 4, 0.5, element=Element(kind="dipole")))
    axes = np.tile([np.eye(3), [[0, -1, 0], [1, 0, 0], [0, 0, 1]]], (16, 1, 1))
    truth = Truth(np.repeat(grid(4, 4), 2, axis=0), axes, "dipole", 1, None, 1, (), "hemisphere")
    array = synthesiser(patterns)

    def run(**beam):
        result = array.synthesise(beam, full=True)
        return result, Radiated(truth, beam, complexes(result.weights))

    return run


def test_the_other_polarisation_is_reported_and_limits_hold_it(dual):
    beam = {"direction": towards(45), "polarisation": "rhcp"}
    result, radiated = dual(**beam, sidelobes={"beyond_deg": 45})
    for name, (true_db, _, _) in radiated.polarisation().items():
        assert getattr(result.achieved, name) == pytest.approx(true_db, abs=0.05)
    assert result.achieved.axial_ratio_db > 3

    cone = {"direction": towards(45), "within_deg": 45}
    region = {"cone": cone, "outside": True, "upper_db": -12, "polarisation": "total"}
    result, radiated = dual(**beam, regions=[region], max_axial_ratio_db=1, max_cross_polar_db=-28)
    total_db = radiated.extreme_db(annulus(radiated.ahead, 45, 180), 1, "total")
    assert result.met
    assert result.achieved.regions[0].highest_db == pytest.approx(total_db, abs=0.05)
    assert total_db <= -12
    assert all(true_db <= limit_db for true_db, _, limit_db in radiated.polarisation().values())


def test_a_null_holds_only_the_component_that_it_names(dual):
    null = {"direction": towards(-10, 5), "level_db": -40, "polarisation": "y"}
    result, radiated = dual(direction=towards(0), polarisation="x", nulls=[null])
    x_db, y_db = (db(radiated.level(az_el([-10], 5), name) / radiated.reference) for name in "xy")
    assert result.met
    assert y_db <= -40
    assert x_db > -4


@pytest.mark.parametrize("full", [False, True])
def test_a_polarisation_that_the_array_hardly_has_warns_on_the_live_path_too(hfss, full):
    array = synthesiser(hfss, frequency_hz=3.5e9)
    for name, is_faint in (("y", True), ("x", False)):
        result = array.synthesise({"direction": towards(0), "polarisation": name}, full=full)
        assert warns(result, "hardly has the polarisation") == is_faint


def null_over_band_db(result, shares):
    weights = complexes(result.weights)
    fields = [array_factor(line(32) * share, weights, az_el([40, 10], 0)) for share in shares]
    return db(max(null / ahead for null, ahead in fields))


@pytest.mark.parametrize("method", ["auto", "projection"])
def test_a_band_is_true_between_its_frequencies(method):
    beam = {
        "direction": towards(10),
        "method": method,
        "nulls": [{"direction": towards(40), "level_db": -50}],
        "band_hz": [0.95 * FREQUENCY_HZ, 1.05 * FREQUENCY_HZ],
    }
    result = ideal(line(32), "xz-front").synthesise(beam, full=True)
    true_db = null_over_band_db(result, np.linspace(0.95, 1.05, 801))
    assert result.achieved.null_db[0] == pytest.approx(true_db, abs=0.1)
    assert result.met == (true_db <= -50)
    assert result.met or method != "auto"


def test_a_band_finds_a_notch_in_the_measured_gains():
    """One of four channels is reversed at one sample, which leaves half of the field."""
    gains = np.ones((21, 4), complex)
    gains[13, 0] = -1
    sweep = Sweep(values=gains, frequency_hz=FREQUENCY_HZ * np.linspace(0.9, 1.1, 21))
    beam = {"direction": towards(0), "method": "steer", "max_gain_loss_db": 1}
    beam["band_hz"] = [0.95 * FREQUENCY_HZ, 1.05 * FREQUENCY_HZ]
    result = ideal(line(4), "xz-front", channel_gains=sweep).synthesise(beam)
    assert not result.met
    assert result.achieved.gain_loss_db == pytest.approx(db(2), abs=0.05)


@pytest.mark.parametrize("lead_deg", [1.3, 5])
def test_the_axial_ratio_of_a_band_is_that_of_its_most_linear_frequency(lead_deg):
    """Equal x and y fields that are δ apart in phase have the axial ratio cot(δ/2)."""
    shares = np.array([0.9, 1.1])
    gains = np.exp(1j * np.radians(lead_deg + 80 * (shares - 1))[:, None] * [0, 1])
    crossed = layouts.dual_polarised(layouts.grid(1, 1, 0.5, element=Element(kind="dipole")))
    sweep = Sweep(values=gains, frequency_hz=FREQUENCY_HZ * shares)
    beam = {"direction": towards(0), "method": "weights", "quantise": "none"}
    beam["band_hz"] = [0.95 * FREQUENCY_HZ, 1.05 * FREQUENCY_HZ]
    achieved = synthesiser(crossed, channel_gains=sweep).synthesise(beam, full=True).achieved
    # Over the band δ falls by 4°. If it passes 0 the field is linear, for which 50 dB stands.
    true_db = 50 if lead_deg < 4 else -db(np.tan(np.radians(lead_deg - 4) / 2))
    assert achieved.axial_ratio_db == pytest.approx(true_db, abs=0.05)


def test_a_null_comes_with_the_depth_to_expect_and_warns_if_that_misses():
    """An error of 5 % in each of 16 gains fills any null to 0.05/4, which is −38 dB."""
    array = ideal(line(16), "xz-front", gain_uncertainty=Sweep(values=np.full((1, 16), 0.05)))
    for level_db, misses in ((-50, True), (-25, False)):
        nulls = [{"direction": towards(40), "level_db": level_db}]
        result = array.synthesise({"direction": towards(0), "nulls": nulls})
        nominal = 10 ** (result.achieved.null_db[0] / 20)
        assert result.met
        assert result.expected.null_db[0] == pytest.approx(db(np.hypot(nominal, 0.05 / 4)), abs=0.2)
        assert warns(result, "expected to miss nulls[0]") == misses


def test_noise_raises_the_cross_polar_level_and_the_axial_ratio_to_expect():
    """Noise of −30 dB in each of four channels is −36 dB against their sum."""
    patterns = layouts.grid(2, 2, 0.5, element=Element(kind="cosine", polarisation="rhcp"))
    beam = {"direction": towards(0), "polarisation": "rhcp", "max_cross_polar_db": -40}
    result = synthesiser(patterns, noise_db=-30).synthesise(beam, full=True)
    ratio = 10 ** (-30 / 20) / 2
    assert result.expected.cross_polar_db == pytest.approx(db(ratio), abs=0.05)
    assert result.expected.axial_ratio_db == pytest.approx(db((1 + ratio) / (1 - ratio)), abs=0.01)
    assert warns(result, "expected to miss max_cross_polar_db")


def test_field_that_is_given_away_warns():
    """The one channel at full drive is 35 dB down, so the rest could all be 20 dB higher."""
    gains = Sweep(values=[[1, 1, 1, 10 ** (-35 / 20)]])
    array = ideal(line(4), "xz-front", channel_gains=gains)
    for last, wasteful in ((10, True), (1, False)):
        options = {"weights": [[1, 0], [1, 0], [1, 0], [last, 0]]}
        beam = {"direction": towards(0), "method": "weights", "options": options}
        assert warns(array.synthesise(beam), "attenuated by 20.0 dB") == wasteful


def test_a_difference_beam_without_its_null_is_not_met():
    """With no attenuators, nothing cancels the third of three elements, on 1-bit phases."""
    array = ideal(line(3), "xz-front", Parts(phase_bits=1))
    result = array.synthesise(
        {"direction": towards(0), "difference": "x", "method": "bayliss", "quantise": "round"}
    )
    assert [line_.split(",")[0] for line_ in result.unmet] == ["difference_null_db: asked -20 dB"]


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"band_hz": [2e9, 1e9]}, "lower frequency first"),
        ({"band_hz": [1e9]}, "band_hz"),
        ({"band_hz": [1e6, 1e12]}, "over 1024 frequencies"),
        ({"difference_null_db": -30}, "needs a difference beam"),
        ({"max_cross_polar_db": -20}, "needs polarisation"),
        ({"max_axial_ratio_db": 3}, "both components"),
        ({"max_axial_ratio_db": 50}, "max_axial_ratio_db"),
        ({"nulls": [{"direction": towards(40), "polarisation": "phi"}]}, "both components"),
        ({"max_pointing_error_deg": 1, "difference": "x"}, "pencil beams"),
        ({"max_pointing_error_deg": float("nan")}, "max_pointing_error_deg"),
    ],
)
def test_a_limit_that_cannot_be_judged_is_refused(keys, named):
    with pytest.raises(BadInputError, match=named):
        ideal(line(4), "xz-front").synthesise({"direction": towards(0), **keys})
