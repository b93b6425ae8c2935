"""A keep-out on an array that is judged through its factors, against a dense plain sum."""

import numpy as np

from beamctl.controller._config.radiation import Site
from beamctl.synthesis import Cone, Direction
from tests.synthesis.physics import FREQUENCY_HZ, array_factor, db, grid, ideal, towards, unit


def test_the_level_in_a_wide_cone_is_never_understated():
    positions_m = grid(24, 24) + np.random.default_rng(0).normal(0, 0.05, (576, 3)) * [1, 1, 0]
    array = ideal(positions_m)
    site = Site(array, FREQUENCY_HZ, [Cone(direction=Direction(u=0.0, v=0.0), within_deg=15)])
    assert site.size_bytes < len(site.samples[0].directions) * 576  # Under a byte for each field.

    result = array.synthesise({"direction": towards(40, 10)})
    codes = np.array([result.phase_codes, result.attenuator_codes])
    inside = unit(np.linspace(0, 15, 40)[:, None], np.arange(0, 360, 1.5))
    dense = array_factor(positions_m, array.weights(*codes), inside).max() / 576
    # Lobes are 5° wide, so these samples miss 0.1 dB at most, and the judge adds 0.03 dB.
    assert 0 <= db(site.radiation(*codes).level_above(0, dense) / dense) < 0.15
    assert site.radiation(*codes).level_above(0, 1.02 * dense) is None
