"""Code search, judged by fields summed from the codes alone."""

import itertools

import numpy as np
import pytest

from beamctl.synthesis import Parts
from tests.synthesis.physics import array_factor, az_el, beyond, db, grid, ideal, line, towards

NULLS = [(-35, 10), (50, -20), (-10, 45)]
BEAM = {
    "direction": towards(20),
    "sidelobes": {"beyond_deg": 24, "level_db": -22},
    "nulls": [{"direction": towards(*null)} for null in NULLS],
}


def parts(phase_bits, attenuator_bits=6):
    return Parts(phase_bits=phase_bits, attenuator_bits=attenuator_bits, attenuator_step_db=0.5)


def driven(result, bits):
    phase, attenuation = np.array(result.phase_codes), np.array(result.attenuator_codes)
    return 10 ** (-attenuation / 40) * np.exp(-2j * np.pi * phase / 2**bits)


def level_db(positions_m, weights, vectors):
    return db(
        array_factor(positions_m, weights, vectors)
        / array_factor(positions_m, weights, az_el(20, 0))
    )


@pytest.mark.parametrize("bits", [4, 5, 6])
def test_three_nulls_go_25_db_deeper_than_rounding_leaves_them(bits):
    positions_m, array = grid(8, 8), ideal(grid(8, 8), parts=parts(bits))
    rounded, searched = array.synthesise(BEAM | {"quantise": "round"}), array.synthesise(BEAM)
    before_db, after_db = (
        level_db(positions_m, driven(r, bits), az_el(*np.transpose(NULLS)))
        for r in (rounded, searched)
    )
    print(
        f"{bits} bits: worst null {before_db.max():.1f} → {after_db.max():.1f} dB; "
        f"sidelobes {rounded.achieved.sidelobe_db:.1f} → {searched.achieved.sidelobe_db:.1f} dB; "
        f"gain loss {rounded.achieved.gain_loss_db:.2f} → {searched.achieved.gain_loss_db:.2f} dB"
    )
    assert after_db.max() <= before_db.max() - 25
    assert searched.met
    assert (
        level_db(positions_m, driven(searched, bits), beyond(az_el(20, 0), 24, 0.5)).max() <= -21.95
    )
    assert searched.achieved.gain_loss_db <= rounded.achieved.gain_loss_db + 0.4
    assert searched.achieved.eirp_loss_db <= rounded.achieved.eirp_loss_db + 0.4
    assert array.synthesise(BEAM) == searched


@pytest.mark.parametrize("seed", range(16))
def test_it_is_never_worse_than_rounding_the_same_weights(seed):
    rng = np.random.default_rng(seed)
    positions_m = line(12) + rng.normal(0, 0.05, (12, 3))
    array = ideal(positions_m, "xz-front", parts(1 + seed % 8, int(rng.choice([0, 1, 3, 8]))))
    weights = np.hanning(14)[1:-1] * np.exp(-2j * np.pi * positions_m @ az_el(20, 0))
    limit, figure = [
        ({"sidelobes": {"beyond_deg": 22}}, "sidelobe_db"),
        ({"sidelobes": {"beyond_deg": 22, "level_db": -20}}, "sidelobe_db"),
        ({"nulls": [{"direction": towards(-30), "width_deg": 3}]}, "null_db"),
    ][seed % 3]
    beam = {"direction": towards(20), "method": "weights", "options": {"weights": weights}, **limit}
    rounded, searched = (
        array.synthesise(beam | {"quantise": q}).achieved for q in ("round", "search")
    )
    assert getattr(searched, figure) <= getattr(rounded, figure)


def test_on_a_small_array_it_comes_near_the_best_of_all_codes():
    positions_m = line(7) + np.random.default_rng(9).normal(0, 0.05, (7, 3))
    beam = {"direction": towards(20), "nulls": [{"direction": towards(-25)}], "max_gain_loss_db": 1}
    result = ideal(positions_m, "xz-front", parts(3, 0)).synthesise(beam)
    every = np.exp(-2j * np.pi * np.array(list(itertools.product([0], *[range(8)] * 6))) / 8)
    ahead, null = array_factor(positions_m, every.T, az_el([20, -25], 0))
    depths_db = np.sort(db(null / ahead)[db(7 / ahead) <= 1])
    assert result.met
    assert result.achieved.null_db[0] <= depths_db[len(depths_db) // 50]  # Among the best 2 %.


def test_a_phase_only_array_gets_sidelobes_below_a_uniform_one():
    result = ideal(grid(8, 8), parts=parts(6, 0)).synthesise(
        {"direction": towards(20), "sidelobes": {"beyond_deg": 22, "level_db": -16}}
    )
    assert result.met
    assert set(result.attenuator_codes) == {0}
    assert level_db(grid(8, 8), driven(result, 6), beyond(az_el(20, 0), 22, 0.5)).max() <= -15.95


def test_steer_keeps_the_least_attenuation():
    result = ideal(grid(8, 8)).synthesise(BEAM | {"method": "steer"})
    assert set(result.attenuator_codes) == {0}
    assert result.achieved.gain_loss_db < 0.4


def test_when_only_the_parts_fall_short_the_result_says_so():
    result = ideal(line(16), "xz-front", parts(2, 0)).synthesise(
        {
            "direction": towards(20),
            "method": "chebyshev",
            "sidelobes": {"beyond_deg": 15, "level_db": -30},
        }
    )
    assert not result.met
    assert "continuous weights meet this beam" in result.warnings[-1]


def test_a_descent_ends_where_single_precision_hides_a_nulls_depth():
    """The clock is read at each step. Going to and fro until the work is spent takes thousands."""
    readings = itertools.count()
    beam = {"direction": towards(5), "difference": "x"}
    result = ideal(line(12), "xz-front").synthesise(beam, expired=lambda: next(readings) > 500)
    assert result.met
    assert not result.cut_short


def test_a_search_that_is_cut_short_does_not_blame_the_parts():
    limit = {"beyond_deg": 15, "level_db": -30}
    beam = {"direction": towards(20), "method": "chebyshev", "sidelobes": limit}
    result = ideal(line(16), "xz-front", parts(2, 0)).synthesise(beam, expired=lambda: True)
    assert result.cut_short
    assert not result.met
    assert "finer parts" not in " ".join(result.warnings)
