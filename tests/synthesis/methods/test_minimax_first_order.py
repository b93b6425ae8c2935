"""First-order `minimax` against the interior-point solver's proved optimum, and against physics."""

import itertools
import tracemalloc

import numpy as np
import pytest

from beamctl.synthesis import Element, ElementArray
from beamctl.synthesis.methods.minimax import _programmes
from tests.synthesis.physics import (
    FREQUENCY_HZ,
    array_factor,
    az_el,
    beyond,
    db,
    grid,
    ideal,
    synthesiser,
    towards,
)


def irregular(side):
    return grid(side, side) + np.random.default_rng(3).normal(0, 0.05, (side**2, 3)) * [1, 1, 0]


SMALL = synthesiser(
    ElementArray(
        positions_m=irregular(6),
        element=Element(kind="cosine", polarisation="x"),
        coverage="hemisphere",
    ),
    failed_channels=(1,),
)
LOWEST = {"sidelobes": {"beyond_deg": 26}, "max_gain_loss_db": 2}
STATED = {"sidelobes": {"beyond_deg": 26, "level_db": -20}}
NULLS = [{"direction": towards(-35, 10), "level_db": -70}, {"direction": towards(55, 20)}]
WIDE_NULL = [{"direction": towards(-35, 10), "level_db": -50, "width_deg": 10}]
# Each solver may stop 0.1 dB from the optimum, and the first-order one only estimates that.
NEAR_DB = 0.15
LOOSE_DB = 1.0  # A bound must be true; one that is lower by more than this would be of no use.


def solve(beam, first_order, **settings):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_programmes, "_suits_newton", lambda *_: not first_order)
        beam = {"direction": towards(15), "method": "minimax", "quantise": "none", **beam}
        return SMALL.synthesise(beam, **settings)


@pytest.mark.parametrize(
    "beam",
    [
        LOWEST,
        {"sidelobes": {"beyond_deg": 26}, "max_eirp_loss_db": 3},
        LOWEST | {"nulls": NULLS},
        LOWEST | {"regions": [{"box": {"el_deg": [-90, -40]}, "upper_db": -33}]},
        LOWEST | {"frequencies_hz": [1.03 * FREQUENCY_HZ]},
    ],
    ids=["gain", "eirp", "nulls", "region", "band"],
)
def test_the_lowest_sidelobes_and_a_bound_that_is_true(beam):
    found, optimum = (solve(beam, first_order) for first_order in (True, False))
    assert found.met
    assert found.achieved.sidelobe_db < optimum.achieved.sidelobe_db + NEAR_DB
    if optimum.bound and "frequencies_hz" not in beam:  # Only one frequency counts in a bound.
        assert found.bound.sidelobe_db <= optimum.achieved.sidelobe_db
        assert found.bound.sidelobe_db > optimum.bound.sidelobe_db - LOOSE_DB


def test_the_most_gain_under_a_wide_null_sidelobes_and_a_limit_on_pointing():
    beam = STATED | {"nulls": WIDE_NULL, "max_pointing_error_deg": 0.1}
    found, optimum = (solve(beam, first_order) for first_order in (True, False))
    assert found.met
    assert found.achieved.gain_loss_db < optimum.achieved.gain_loss_db + 0.1


def test_an_impossible_beam_is_proved_so_only_with_a_limit_on_loss():
    impossible = {"sidelobes": {"beyond_deg": 26, "level_db": -40}}
    limited = impossible | {"max_gain_loss_db": 2}
    found, optimum = (solve(limited, first_order) for first_order in (True, False))
    short_db = optimum.achieved.sidelobe_db + 40
    assert [line.split(":")[0] for line in found.unmet] == ["sidelobes"]
    assert short_db - LOOSE_DB < found.bound.shortfall_db <= short_db

    unproved = solve(impossible, first_order=True)
    assert not unproved.met
    assert unproved.bound.shortfall_db is None
    assert not any("no weights can" in line for line in unproved.warnings)


def test_a_run_that_is_cut_short_proves_nothing_false():
    reachable_db = solve(LOWEST, first_order=False).achieved.sidelobe_db
    for steps in (0, 10, 50):
        asked = itertools.count()
        result = solve(LOWEST, True, expired=lambda asked=asked, steps=steps: next(asked) >= steps)
        assert result.cut_short
        assert result.bound is None or result.bound.sidelobe_db <= reachable_db


def test_a_large_array_gets_codes_in_little_memory_unasked():
    positions_m = irregular(18)
    array = ideal(positions_m, kind="cosine")
    beam = {
        "direction": towards(20),
        "sidelobes": {"beyond_deg": 9, "level_db": -25},
        "nulls": [{"direction": towards(-30, 10), "level_db": -60}],
    }
    array.model().lattice_pattern(np.ones(324))  # What it imports is not to be counted.
    tracemalloc.start()
    result = array.synthesise(beam)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (result.method, result.met) == ("minimax", True)
    assert peak_bytes < array.model().lattice_bytes / 2

    weights = array.weights(result.phase_codes, result.attenuator_codes)
    ahead = az_el(20, 0)

    def level_db(vectors):
        fields = vectors[..., 2] * array_factor(positions_m, weights, vectors)
        return db(fields.max() / (ahead[2] * array_factor(positions_m, weights, ahead)))

    # Lobes are 6° wide, so a step of 0.8° misses a top by 0.15 dB at most.
    assert result.achieved.sidelobe_db == pytest.approx(level_db(beyond(ahead, 9, 0.8)), abs=0.15)
    assert result.achieved.null_db == [pytest.approx(level_db(az_el(-30, 10)), abs=0.01)]
