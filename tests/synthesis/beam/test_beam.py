import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamctl.synthesis import BadInputError, Beam, Direction, Directions, Sidelobes, parse_beam
from tests.synthesis.physics import az_el, towards

AHEAD = {"direction": towards(0)}


@given(st.floats(-89, 89), st.floats(-89, 89))
def test_the_three_forms_of_a_direction_agree(az_deg, el_deg):
    x, y, z = az_el(az_deg, el_deg)
    theta_deg, phi_deg = Direction(az_deg=az_deg, el_deg=el_deg).angles_deg()
    for direction in (Direction(u=x, v=y), Direction(theta_deg=-theta_deg, phi_deg=phi_deg + 180)):
        assert Directions.of(direction).vectors[0] == pytest.approx([x, y, z], abs=1e-9)


@pytest.mark.parametrize(
    ("beam", "named"),
    [
        ({}, "direction"),
        ({"direction": {"az_deg": 1}}, "az_deg and el_deg"),
        ({"direction": {"az_deg": 1, "el_deg": 1, "u": 0}}, "has az_deg, el_deg, u"),
        ({"direction": {"u": 0.8, "v": 0.8}}, "exceeds 1"),
        ({"direction": towards(math.nan)}, "az_deg is nan"),
        ({"direction": {"az_deg": True, "el_deg": 0}}, "az_deg"),
        (AHEAD | {"sidelobe": {}}, "no key `sidelobe`"),
        (AHEAD | {"sidelobes": {"beyond_deg": 10, "level_db": 20}}, "level_db"),
        (AHEAD | {"max_gain_loss_db": math.nan}, "max_gain_loss_db"),
        (AHEAD | {"frequency_hz": math.inf}, "frequency_hz"),
        (AHEAD | {"nulls": [AHEAD]}, "lies on the beam"),
        (AHEAD | {"nulls": [{"direction": towards(4), "width_deg": 10}]}, "lies on the beam"),
        (AHEAD | {"nulls": [{"direction": towards(40)}] * 257}, "at most 256 items"),
        (
            AHEAD | {"flat_top": {"within_deg": 9, "ripple_db": 1}, "sidelobes": {"beyond_deg": 8}},
            "must exceed",
        ),
        (Beam(direction=Direction(u=0, v=0), sidelobes=Sidelobes(beyond_deg=181)), "beyond_deg"),
    ],
)
def test_a_bad_beam_names_its_fault(beam, named):
    with pytest.raises(BadInputError, match=named):
        parse_beam(beam)


def test_numpy_numbers_are_welcome():
    beam = parse_beam({"direction": {"az_deg": np.float32(2.5), "el_deg": np.int64(3)}})
    assert beam.direction == Direction(az_deg=2.5, el_deg=3)
