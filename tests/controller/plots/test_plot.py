"""The plot of a beam: what it draws is checked against the array factor, worked out here."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamctl.controller.plots import name_direction, plot_beam
from beamctl.controller.plots._beam import beam_figure, comparison_figure
from beamctl.controller.plots._cuts import choose_cuts
from beamctl.synthesis import (
    Array,
    BadInputError,
    Direction,
    Directions,
    ElementArray,
    Parts,
    Synthesiser,
    parse_beam,
)

FREQUENCY_HZ = 299_792_458.0  # A wavelength of 1 m.
SQUARE_M = np.array([(x / 2, y / 2, 0) for y in range(4) for x in range(4)])
LINE_M = np.array([(x / 2, 0, 0) for x in range(12)])
MASKED = {
    "method": "projection",
    "direction": {"az_deg": 20, "el_deg": -10},
    "sidelobes": {"beyond_deg": 35, "level_db": -25},
    "nulls": [{"direction": {"az_deg": -30, "el_deg": 25}, "level_db": -35}],
    "quantise": "round",
}


def synthesiser_of(positions_m, coverage):
    array = Array(patterns=ElementArray(positions_m=positions_m, coverage=coverage))
    parts = Parts(phase_bits=6, attenuator_bits=6, attenuator_step_db=0.5)
    return Synthesiser(array, parts, FREQUENCY_HZ, calibration=r"$\odd{$")


def solved(positions_m, coverage, beam):
    synthesiser, beam = synthesiser_of(positions_m, coverage), parse_beam(beam)
    return synthesiser, beam, synthesiser.synthesise(beam, full=True)


def expected_db(positions_m, beam, result, directions):
    vectors = np.vstack([beam.direction.unit_vector(), directions.vectors])
    field = np.abs(np.exp(2j * np.pi * vectors @ positions_m.T) @ (result.weights @ np.r_[1, 1j]))
    return 20 * np.log10(np.maximum(field[1:] / field[0], 1e-9))


def assert_same_levels(drawn_db, true_db):
    visible = np.isfinite(drawn_db) & (true_db > -39)
    assert visible.sum() > 300
    assert drawn_db[visible] == pytest.approx(true_db[visible], abs=0.01)


def panel(figure, title):
    (axes,) = [axes for axes in figure.axes if axes.get_title("left").startswith(title)]
    return axes


def line(axes, label):
    return next(each for each in axes.lines if each.get_label() == label).get_xydata().T


@pytest.fixture(scope="module")
def masked():
    synthesiser, beam, result = solved(SQUARE_M, "hemisphere", MASKED)
    return beam, result, beam_figure(synthesiser, beam, result)


def test_the_cuts_show_the_pattern_and_the_mask(masked):
    beam, result, figure = masked
    az_deg, drawn_db = line(panel(figure, "Azimuth cut at el -10°"), "pattern")
    along = Directions.from_az_el(az_deg, -10)
    assert_same_levels(drawn_db, expected_db(SQUARE_M, beam, result, along))

    elevation = panel(figure, "Elevation cut at az 20°")
    el_deg, drawn_db = line(elevation, "pattern")
    along = Directions.from_az_el(20, el_deg)
    assert_same_levels(drawn_db, expected_db(SQUARE_M, beam, result, along))
    assert elevation.get_xlim() == pytest.approx((-90, 90))
    _, limit_db = line(elevation, "limit")
    assert np.isnan(limit_db[np.abs(el_deg + 10) < 34.9]).all()
    assert limit_db[(el_deg > 25.1) & (el_deg < 90)] == pytest.approx(-25)


def test_a_cut_passes_through_the_highest_sidelobe(masked):
    _, result, figure = masked
    highest_db = []
    for axes in figure.axes:
        if "cut" in axes.get_title("left").lower():
            limited = np.isfinite(line(axes, "limit")[1])
            highest_db.append(np.nanmax(line(axes, "pattern")[1][limited]))
    # The checker is right to 0.2 dB, and the cut is aimed from the map's pixels.
    assert max(highest_db) == pytest.approx(result.achieved.sidelobe_db, abs=0.4)


def test_the_forward_map_is_in_u_and_v_with_the_beam_marked(masked):
    beam, result, figure = masked
    axes = panel(figure, "Pattern")
    drawn_db = axes.collections[0].get_array().filled(np.nan)
    u, v = np.meshgrid(*2 * [np.linspace(-1, 1, len(drawn_db))])
    disc = u**2 + v**2 < 1
    vectors = np.column_stack([u[disc], v[disc], np.sqrt(1 - (u**2 + v**2)[disc])])

    true_db = expected_db(SQUARE_M, beam, result, Directions.from_vectors(vectors))

    assert_same_levels(drawn_db[disc], true_db)
    assert line(axes, "beam")[:, 0] == pytest.approx([0.3368, -0.1736], abs=1e-4)
    assert line(axes, "null")[:, 0] == pytest.approx([-0.4532, 0.4226], abs=1e-4)
    u, v = line(axes, "sidelobe edge")
    edge = Directions.from_vectors(np.column_stack([u, v, np.sqrt(1 - u**2 - v**2)]))
    assert edge.angle_to_deg(beam.direction) == pytest.approx(35)


def test_the_codes_and_the_verdict_are_shown(masked):
    _, result, figure = masked
    bars = {
        axes.get_ylabel(): [bar.get_height() for bar in axes.containers[0]]
        for axes in figure.axes
        if axes.containers
    }
    text = "\n".join(each.get_text() for each in figure.subfigs[0].texts)

    assert bars == {"phase code": result.phase_codes, "attenuator code": result.attenuator_codes}
    assert "NOT MET" in text
    assert result.unmet[0] in text


def test_a_sphere_is_mapped_in_theta_and_phi():
    beam = {"direction": {"theta_deg": 130, "phi_deg": 200}}
    two_layers_m = np.vstack([SQUARE_M, SQUARE_M + np.array([0, 0, 0.3])])
    axes = panel(beam_figure(*solved(two_layers_m, "sphere", beam)), "Pattern")
    mesh = axes.collections[0]

    hottest = np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)

    # Co-phased isotropic elements peak where they are aimed; this is a corner of a 1° pixel.
    assert tuple(mesh.get_coordinates()[hottest]) == pytest.approx((-160, 130), abs=0.6)
    assert line(axes, "beam")[:, 0] == pytest.approx([-160, 130])


@pytest.mark.parametrize(
    ("coverage", "angles_deg", "title", "along", "ends_deg"),
    [
        ("xz-front", (-20, 0), "θ cut at φ 0°", lambda angle: Directions(angle, 0), (-90, 90)),
        ("xy", (90, 60), "φ cut at θ 90°", lambda angle: Directions(90, angle), (-180, 180)),
    ],
)
def test_a_cut_domain_gets_its_own_cut_and_no_map(coverage, angles_deg, title, along, ends_deg):
    direction = dict(zip(("theta_deg", "phi_deg"), angles_deg, strict=True))
    synthesiser, beam, result = solved(LINE_M, coverage, {"direction": direction})

    figure = beam_figure(synthesiser, beam, result)

    assert len(figure.axes) == 3
    angle_deg, drawn_db = line(panel(figure, title), "pattern")
    assert_same_levels(drawn_db, expected_db(LINE_M, beam, result, along(angle_deg)))
    assert panel(figure, title).get_xlim() == pytest.approx(ends_deg)


ANYWHERE = st.one_of(
    st.builds(Direction, theta_deg=st.integers(-180, 180), phi_deg=st.integers(-360, 360)),
    st.builds(Direction, az_deg=st.integers(-180, 180), el_deg=st.integers(-90, 90)),
)


@given(aim=ANYWHERE, quiet=ANYWHERE)
def test_every_cut_passes_through_the_beam_and_one_through_the_null(aim, quiet):
    nulls = [{"direction": quiet}] if aim.angle_to_deg(quiet) > 0.1 else []
    beam = parse_beam({"direction": aim, "nulls": nulls})

    cuts = choose_cuts(synthesiser_of(SQUARE_M, "sphere").model(), beam)

    def miss_deg(cut, direction):
        return cut.directions(np.arange(0, 360, 0.2)).angle_to_deg(direction).min()

    assert max(miss_deg(cut, aim) for cut in cuts) < 0.11
    assert min(miss_deg(cut, quiet) for cut in cuts) < 0.11


@pytest.mark.parametrize(
    ("like", "text"),
    [
        (Direction(theta_deg=-25, phi_deg=0), "θ -30.0°, φ 0.0°"),
        (Direction(theta_deg=25, phi_deg=170), "θ 30.0°, φ 180.0°"),
        (Direction(az_deg=0, el_deg=0), "az -30.0°, el 0.0°"),
        (Direction(u=0, v=0), "u -0.500, v 0.000"),
    ],
)
def test_the_peak_is_named_in_the_coordinates_of_the_beam(like, text):
    assert name_direction(Direction(theta_deg=30, phi_deg=-180), like=like) == text


@pytest.fixture(scope="module")
def simple():
    return solved(LINE_M, "xz-front", {"direction": {"az_deg": 10, "el_deg": 0}})


@pytest.mark.parametrize(
    ("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")]
)
def test_the_suffix_chooses_the_format(simple, tmp_path, name, start):
    plot_beam(*simple, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("name", "message"),
    [("beam.json", "end the name in"), ("beam", "end the name in"), ("no/a.png", "cannot write")],
)
def test_a_bad_path_is_refused(simple, tmp_path, name, message):
    with pytest.raises(BadInputError, match=message):
        plot_beam(*simple, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_result_that_is_not_full_is_drawn_from_its_codes(simple):
    synthesiser, beam, full = simple
    figure = beam_figure(synthesiser, beam, synthesiser.synthesise(beam, full=False))
    angle_deg, drawn_db = line(panel(figure, "θ cut"), "pattern")
    assert_same_levels(drawn_db, expected_db(LINE_M, beam, full, Directions(angle_deg, 0)))


def test_matplotlib_waits_until_something_is_drawn():
    script = "import sys, beamctl.controller.plots; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_regions_and_further_beams_are_outlined_marked_and_cut_through():
    general = {
        "method": "lcmv",
        "direction": {"u": 0.4, "v": 0},
        "beams": [{"direction": {"u": -0.3, "v": 0.4}, "level_db": -3}],
        "regions": [{"box": {"u": [-0.6, -0.2], "v": [-0.7, -0.4]}, "upper_db": -72}],
    }
    figure = beam_figure(*solved(SQUARE_M, "hemisphere", general))
    axes = panel(figure, "Pattern")
    outline = axes.collections[-1].get_paths()[0].vertices

    assert line(axes, "further beam")[:, 0] == pytest.approx([-0.3, 0.4])
    # The outline follows the map's pixels, which are 0.011 wide.
    assert [*outline.min(0), *outline.max(0)] == pytest.approx([-0.6, -0.7, -0.2, -0.4], abs=0.012)
    assert list(panel(figure, "Cut through further beam 0").lines[-1].get_ydata()) == [-4, -2]
    through_region = panel(figure, "Cut through region 0")
    assert np.nanmin(line(through_region, "limit")[1]) == pytest.approx(-72)
    assert through_region.get_ylim()[0] < -80


def test_a_comparison_draws_each_method_and_the_mask():
    limits = {"direction": {"az_deg": 10, "el_deg": 0}, "sidelobes": MASKED["sidelobes"]}
    results = {}
    for method in ("steer", "taylor"):
        synthesiser, beam, results[method] = solved(LINE_M, "xz-front", limits | {"method": method})

    (axes,) = comparison_figure(synthesiser, beam, results).axes

    for label, result in zip(("steer (not met)", "taylor (met)"), results.values(), strict=True):
        angle_deg, drawn_db = line(axes, label)
        assert_same_levels(drawn_db, expected_db(LINE_M, beam, result, Directions(angle_deg, 0)))
    assert np.nanmax(line(axes, "limit")[1]) == pytest.approx(-25)
