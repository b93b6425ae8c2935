import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree
from scipy.special import eval_legendre

from beamctl.synthesis import BadInputError, Direction, Element, layouts
from tests.synthesis.physics import synthesiser, towards


def neighbours_m(array, count=1):
    return KDTree(array.positions_m).query(array.positions_m, count + 1)[0][:, 1:]


def test_a_grid_counts_along_x_first():
    positions = layouts.grid(3, 2, 0.5, row_spacing_m=0.8).positions_m
    expected = [[x, y, 0] for y in (-0.4, 0.4) for x in (-0.5, 0, 0.5)]
    assert positions == pytest.approx(np.array(expected))


def test_an_inner_element_of_a_triangular_grid_has_six_equal_neighbours():
    assert neighbours_m(layouts.triangular(5, 5, 0.6), 6)[12] == pytest.approx([0.6] * 6)


@pytest.mark.parametrize("array", [layouts.line(32, 0.5), layouts.grid(1, 32, 0.5)])
def test_a_lines_mirror_images_are_not_sidelobes(array):
    beam = {"method": "steer", "direction": towards(0), "sidelobes": {"beyond_deg": 3.6}}
    beam["quantise"] = "round"
    # The first sidelobe of a long uniform line is at −13.26 dB.
    assert synthesiser(array).synthesise(beam).achieved.sidelobe_db == pytest.approx(
        -13.26, abs=0.2
    )


def test_a_cylinder_faces_outwards_with_one_polarisation_all_round():
    array = layouts.cylindrical(8, 3, 0.5, element=Element(kind="cosine", polarisation="y"))
    assert np.hypot(*array.positions_m[:, :2].T) == pytest.approx(8 * 0.5 / (2 * np.pi))
    assert array.positions_m[::8, 2] == pytest.approx([-0.5, 0, 0.5])
    model = synthesiser(array).model()
    for column in range(8):
        e_theta, e_phi = model.field_at(Direction(theta_deg=90, phi_deg=45 * column))
        assert e_theta[column] == pytest.approx(-np.exp(4j))  # Upwards is −θ, and ka is 4.
        assert abs(e_phi[column]) + abs(e_theta[(column + 4) % 8]) < 1e-12


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(12, 600), st.floats(1e-3, 10))
def test_a_sphere_is_even_and_faces_outwards(count, spacing_m):
    array = layouts.spherical(count, spacing_m)
    radius_m = spacing_m * np.sqrt(count / (4 * np.pi))
    assert array.orientations[:, :, 2] == pytest.approx(array.positions_m / radius_m)
    # Hexagonal packing, the best there is, puts neighbours 1.075 spacings apart.
    assert 0.8 < neighbours_m(array).min() / spacing_m < 1.075


def test_gauss_rings_lie_at_the_zeros_of_the_legendre_polynomial():
    array = layouts.gauss_rings([3, 6, 8, 6, 4], radius_m=2)
    heights, sizes = np.unique(array.positions_m[:, 2].round(12) / 2, return_counts=True)
    assert eval_legendre(5, heights) == pytest.approx(0, abs=1e-9)
    assert sizes[::-1].tolist() == [3, 6, 8, 6, 4]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: layouts.line(0, 0.5), "whole number"),
        (lambda: layouts.line(2.5, 0.5), "whole number"),
        (lambda: layouts.gauss_rings([], 0.5), "whole number"),
        (lambda: layouts.grid(10**9, 10**9, 0.5), "limit of 16384"),
        (lambda: layouts.line(4, float("nan")), "spacing is nan"),
        (lambda: layouts.grid(4, 4, 0.5, row_spacing_m=0), "row spacing is 0"),
        (lambda: layouts.circular(8), "either the spacing or the radius"),
        (lambda: layouts.spherical(8, 0.5, radius_m=1), "either the spacing or the radius"),
    ],
)
def test_bad_sizes_are_named(make, cause):
    with pytest.raises(BadInputError, match=cause):
        make()
