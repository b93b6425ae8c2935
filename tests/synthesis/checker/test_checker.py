"""The checker against brute force; it promises 0.2 dB."""

import numpy as np
import pytest
from scipy.signal.windows import chebwin

from beamctl.synthesis import OutOfDomainError, parse_beam
from beamctl.synthesis._checker.checker import Checker
from tests.synthesis.physics import (
    array_factor,
    az_el,
    complexes,
    db,
    grid,
    ideal,
    line,
    sampled_dipoles,
    short_dipoles,
    synthesiser,
    towards,
    unit,
)

pytestmark = pytest.mark.filterwarnings("ignore:This window is not suitable")


def check(array, weights, **beam):
    return Checker(array.model(), parse_beam(beam)).check(weights)


def polar(centre, low_deg, high_deg, step_deg):
    """Unit vectors on a fine grid round `centre`, with both edges exactly."""
    across = np.linalg.svd(centre[None])[2][1:]
    radius = np.linspace(low_deg, high_deg, int((high_deg - low_deg) / step_deg) + 20)
    local = unit(radius[:, None], np.arange(0, 360, step_deg)).reshape(-1, 3)
    return local @ np.vstack([across, centre])


@pytest.mark.parametrize("seed", range(12))
def test_random_arrays_agree_with_a_dense_grid(seed):
    rng = np.random.default_rng(seed)
    positions_m = grid(4, 4, 0.6) + rng.normal(0, 0.08, (16, 3)) * (seed % 2)
    look, null = rng.uniform(-45, 45, 2), rng.uniform([-25, 35], [25, 85])
    null[0] -= look[0]
    look[1] = -abs(look[1])
    taper = np.outer(*[chebwin(4, rng.uniform(15, 45))] * 2).ravel()
    weights = taper * np.exp(-2j * np.pi * positions_m @ az_el(*look) + 0.05j * rng.normal(size=16))
    beyond_deg, within_deg, width_deg = (
        rng.uniform(20, 50),
        rng.uniform(2, 12),
        rng.uniform(0.5, 20),
    )
    achieved = check(
        ideal(positions_m),
        weights,
        direction=towards(*look),
        flat_top={"within_deg": within_deg, "ripple_db": 1},
        sidelobes={"beyond_deg": beyond_deg},
        nulls=[{"direction": towards(*null), "width_deg": width_deg}],
    ).achieved

    def levels(centre, low_deg, high_deg):
        vectors = polar(centre, low_deg, high_deg, 0.5)
        rim = unit(90, np.arange(0, 360, 0.1))
        angle_deg = np.degrees(np.arccos(rim @ centre))
        rim = rim[(angle_deg >= low_deg) & (angle_deg <= high_deg)]
        return db(array_factor(positions_m, weights, np.vstack([vectors[vectors[:, 2] >= 0], rim])))

    top = levels(az_el(*look), 0, within_deg)
    assert achieved.ripple_db == pytest.approx(np.ptp(top), abs=0.1)
    assert achieved.sidelobe_db == pytest.approx(
        levels(az_el(*look), beyond_deg, 150).max() - top.max(), abs=0.1
    )
    assert achieved.null_db[0] == pytest.approx(
        levels(az_el(*null), 0, width_deg / 2).max() - top.max(), abs=0.1
    )


@pytest.mark.parametrize(("count", "level_db"), [(7, 40), (15, 30), (80, 80), (301, 200)])
def test_chebyshev_sidelobes_and_the_edge_of_its_main_lobe(count, level_db):
    """Dolph's pattern is T(x₀ cos(ψ/2)): it falls to the sidelobe level at T(1)."""
    x0 = np.cosh(np.arccosh(10 ** (level_db / 20)) / (count - 1))
    edge_deg = np.degrees(np.arcsin(2 * np.arccos(1 / x0) / np.pi))
    array, weights = ideal(line(count), "xz-front"), chebwin(count, level_db)
    for beyond_deg, met in ((1.03 * edge_deg, True), (0.99 * edge_deg, False)):
        sidelobes = {"beyond_deg": beyond_deg, "level_db": 0.02 - level_db}
        verdict = check(array, weights, direction=towards(0), sidelobes=sidelobes)
        x = max(x0 * np.cos(np.pi * np.sin(np.radians(beyond_deg)) / 2), 1)
        expected_db = db(np.cosh((count - 1) * np.arccosh(x))) - level_db
        assert verdict.achieved.sidelobe_db == pytest.approx(expected_db, abs=0.02)
        assert (not verdict.unmet) == met


def test_a_lobe_that_rises_into_the_rim_of_a_sector_is_caught_there():
    positions_m = line(8, 0.9)  # Steered to 20°, its grating lobe is at −50.3°.
    patterns = sampled_dipoles(positions_m, np.arange(0, 45, 4), np.arange(0, 360, 4))
    weights = np.exp(-2j * np.pi * positions_m @ az_el(20, 0))
    verdict = check(
        synthesiser(patterns), weights, direction=towards(20), sidelobes={"beyond_deg": 60}
    )
    field = [np.linalg.norm(short_dipoles(positions_m, t, 0) @ weights) for t in (-44, 20)]
    assert verdict.achieved.sidelobe_db == pytest.approx(db(field[0] / field[1]), abs=0.05)


def test_losses_follow_their_definitions():
    """For equal elements, gain loss is the taper's efficiency and EIRP loss its mean."""
    taper = np.array([0.25, 1, 1, 0.25])
    limits = {"max_gain_loss_db": 1.3, "max_eirp_loss_db": 4.1}
    verdict = check(ideal(line(4)), taper, direction=towards(0), **limits)
    assert verdict.achieved.gain_loss_db == pytest.approx(10 * np.log10(4 * 2.125 / 2.5**2))
    assert verdict.achieved.eirp_loss_db == pytest.approx(db(4 / 2.5))
    [line_] = verdict.unmet
    assert line_.startswith("max_gain_loss_db: asked 1.3 dB, reached 1.34 dB")


def test_a_uniform_line_has_its_textbook_figures():
    """At half-wave spacing D = N at any scan, and the width is 0.886 λ/(L cos θ)."""
    beam = {"direction": towards(30), "quantise": "none"}
    whole = ideal(line(20), "sphere").synthesise(beam, full=True).achieved
    cut = ideal(line(20), "xz-front").synthesise(beam, full=True).achieved
    assert whole.directivity_dbi == pytest.approx(10 * np.log10(20), abs=0.01)
    assert cut.directivity_dbi is None
    for achieved in (whole, cut):
        assert achieved.peak.theta_deg == pytest.approx(30, abs=0.02)
        assert achieved.beamwidth_theta_deg == pytest.approx(np.degrees(0.0886 / 0.866), rel=0.005)


def test_the_peak_is_where_the_pattern_peaks_and_not_where_it_was_asked():
    positions_m = grid(3, 3)
    result = ideal(positions_m, kind="cosine").synthesise({"direction": towards(50)}, full=True)
    theta_deg = np.arange(0, 90, 0.01)
    cut = array_factor(positions_m, complexes(result.weights), unit(theta_deg, 0)) * np.cos(
        np.radians(theta_deg)
    )
    assert result.achieved.peak.theta_deg == pytest.approx(theta_deg[cut.argmax()], abs=0.05)
    assert result.achieved.peak.theta_deg < 45


@pytest.mark.parametrize(
    ("beam", "named"),
    [
        ({"direction": towards(100)}, "the direction"),
        ({"direction": towards(0), "nulls": [{"direction": towards(120)}]}, r"nulls\[0\]"),
        ({"direction": towards(0), "sidelobes": {"beyond_deg": 100}}, "sidelobes"),
    ],
)
def test_a_limit_with_no_data_is_an_error(beam, named):
    with pytest.raises(OutOfDomainError, match=named):
        ideal(grid(2, 2)).synthesise(beam)


@pytest.mark.parametrize("seed", [0, 43, 47])  # Those of 50 whose highest sample is furthest off.
def test_a_fan_is_followed_along_its_ridge_to_the_top(seed):
    """A line's sidelobe is highest at v = 0, with its elements. The search allows 0.02 dB."""
    positions_m = line(12)
    az_deg, el_deg = np.random.default_rng(seed).uniform(-30, 30, 2)
    look = az_el(az_deg, el_deg)
    weights = np.exp(-2j * np.pi * positions_m @ look)
    first_null = look[0] + 1 / 6
    verdict = check(
        ideal(positions_m, kind="cosine"),
        weights,
        direction=towards(az_deg, el_deg),
        regions=[{"box": {"u": [first_null, 1]}}],
    )
    cut = unit(np.degrees(np.arcsin(np.linspace(first_null, 1, 2000))), 0)
    true_db = db(np.max(cut[:, 2] * array_factor(positions_m, weights, cut)) / (12 * look[2]))
    assert verdict.achieved.regions[0].highest_db == pytest.approx(true_db, abs=0.025)


@pytest.mark.parametrize("seed", [2, 11])
def test_a_wide_null_is_judged_between_the_samples_of_its_edge(seed):
    """An optimiser leaves narrow lobes along the edge. The search allows 0.02 dB."""
    positions_m = grid(8, 8)
    centre = np.random.default_rng(seed).uniform([-50, -30], [-20, 30])
    null = {"direction": towards(*centre), "width_deg": 20, "level_db": -60}
    beam = {"direction": towards(20, 5), "nulls": [null], "quantise": "none"}
    result = ideal(positions_m).synthesise(beam, full=True)
    weights = complexes(result.weights)
    highest = array_factor(positions_m, weights, polar(az_el(*centre), 0, 10, 1)).max()
    true_db = db(highest / array_factor(positions_m, weights, az_el(20, 5)))
    assert result.achieved.null_db[0] == pytest.approx(true_db, abs=0.025)
