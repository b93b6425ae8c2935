"""Arrays, designs and patterns in a notebook, against the array factor as worked out here."""

import numpy as np
import pytest

from beamctl import BadInputError, Beam, Direction, Null, OutOfDomainError, PhasedArray, Store
from beamctl.calibration import TableEntry, write_patterns
from beamctl.calibration.campaigns import Probe
from beamctl.controller.plots import choose_cuts, name_direction
from beamctl.synthesis import (
    Array,
    Cone,
    Directions,
    ElementArray,
    Lobe,
    PatternSet,
    Region,
    parse_beam,
)

from .drawn import line

FREQUENCY_HZ = 299_792_458.0  # A wavelength of 1 m.
PARTS = {"phase_bits": 4, "attenuator_bits": 5, "attenuator_step_db": 0.5}
LINE_M = np.array([(x / 2, 0, 0) for x in range(8)])
PANEL_M = np.array([(x / 2, y / 2, 0) for y in range(3) for x in range(4)])
RING_M = 0.6 * np.array([(np.cos(a), np.sin(a), 0) for a in np.arange(8) * np.pi / 4])
AIM = {"az_deg": 20, "el_deg": 10}
NULL = {"direction": {"az_deg": -30, "el_deg": 25}, "level_db": -30}
BEAM = {"direction": AIM, "nulls": [NULL], "method": "lcmv", "quantise": "round"}


def isotropic(positions_m, coverage):
    elements = ElementArray(positions_m=positions_m, coverage=coverage)
    return PhasedArray(elements, frequency_hz=FREQUENCY_HZ, **PARTS)


def weights_of_codes(design):
    lags_rad = 2 * np.pi * np.array(design.phase_codes) / 16
    return 10 ** (-0.5 * np.array(design.attenuator_codes) / 20) * np.exp(-1j * lags_rad)


def array_factor(design, vectors, positions_m=PANEL_M, wavelength_m=1.0):
    return np.exp(2j * np.pi * vectors @ positions_m.T / wavelength_m) @ weights_of_codes(design)


def true_db(design, vectors, **array):
    ahead = array_factor(design, np.array(design.beam.direction.unit_vector()), **array)
    return 20 * np.log10(np.abs(array_factor(design, vectors, **array) / ahead) + 1e-15)


def az_el(az_deg, el_deg):
    az, el = np.broadcast_arrays(np.radians(az_deg), np.radians(el_deg))
    return np.stack([np.cos(el) * np.sin(az), np.sin(el), np.cos(el) * np.cos(az)], axis=-1)


def a_cut(frequencies_hz=(FREQUENCY_HZ,)):
    """Return the line's patterns in the x-z plane, in no known unit."""
    theta_deg = np.arange(-90.0, 91, 2)
    field = 7 * np.exp(2j * np.pi * np.outer(LINE_M[:, 0], np.sin(np.radians(theta_deg))))
    return PatternSet(
        frequency_hz=frequencies_hz,
        theta_deg=theta_deg,
        phi_deg=[0.0],
        e_theta=np.stack(len(frequencies_hz) * [field[:, :, None]]),
        positions_m=LINE_M,
    )


@pytest.fixture(scope="module")
def panel():
    return isotropic(PANEL_M, "hemisphere")


@pytest.fixture(scope="module")
def design(panel):
    return panel.design(BEAM)


def test_the_weights_and_the_pattern_are_those_of_the_codes(design):
    az_deg = np.arange(-100, 101, 8)
    el_deg = np.arange(-60, 61, 20)[:, None]

    pattern = design.pattern(az_deg=az_deg, el_deg=el_deg)

    assert design.weights == pytest.approx(weights_of_codes(design))
    in_front = np.abs(pattern.az_deg) < 90
    vectors = az_el(az_deg, el_deg)
    assert np.isnan(pattern.level_db[~in_front]).all()
    assert pattern.level_db[in_front] == pytest.approx(true_db(design, vectors)[in_front])
    assert pattern.e_theta[in_front] == pytest.approx(array_factor(design, vectors)[in_front])
    assert pattern.u == pytest.approx(vectors[..., 0])
    squinted = design.pattern(az_deg=az_deg[3:-3], frequency_hz=FREQUENCY_HZ / 0.9)
    expected_db = true_db(design, az_el(az_deg[3:-3], 10), wavelength_m=0.9)
    assert squinted.level_db == pytest.approx(expected_db)


def test_gain_is_in_dbi_only_where_it_is_known(tmp_path):
    # N isotropic elements half a wave apart, equally driven, have a directivity of N.
    ideal = isotropic(LINE_M, "sphere").design(direction=AIM).pattern({"u": 0, "v": 0})
    flat = isotropic(LINE_M, "sphere").design(direction={"u": 0, "v": 0}).pattern(az_deg=0)
    assert flat.realised_gain_dbi == pytest.approx(10 * np.log10(8), abs=0.02)
    assert ideal.directivity_dbi - ideal.level_db == pytest.approx(10 * np.log10(8), abs=0.1)

    write_patterns(a_cut(), tmp_path / "cut.npz")
    unknown = PhasedArray(tmp_path / "cut.npz", **PARTS).design(direction={"u": 0.3, "v": 0})
    pattern = unknown.pattern()
    assert (pattern.realised_gain_dbi, pattern.directivity_dbi) == (None, None)
    assert pattern.theta_deg[[0, -1]] == pytest.approx([-90, 90])
    assert "absolute scale is not known" in repr(pattern)
    assert "dBi" not in unknown.plot_cut().get_ylabel()
    with pytest.raises(BadInputError, match="absolute scale is not known"):
        unknown.plot_cut(quantity="realised_gain_dbi")
    with pytest.raises(BadInputError, match="single cut"):
        unknown.plot_map()


def test_cuts_go_on_the_users_axes_and_share_them(panel, design, plt):
    limited = panel.design(BEAM, sidelobes={"beyond_deg": 50, "level_db": -10})
    ax = plt.figure().add_subplot()

    assert limited.plot_cut(ax, along="az_deg", through=NULL, label="one", c="g") is ax
    limited.plot_cut(ax, along="az_deg", through=NULL, label="again")

    az_deg, drawn_db = line(ax, "one")
    known = np.isfinite(drawn_db)
    assert drawn_db[known] == pytest.approx(true_db(limited, az_el(az_deg[known], 25)))
    assert np.nanmax(line(ax, "limit")[1]) == pytest.approx(-10)  # It is drawn once.
    assert ax.lines[0].get_color() == "g"
    design.plot_cut(ax, along="el_deg", label="across")
    assert ax.get_legend_handles_labels()[1] == ["one", "limit", "null", "again", "across"]
    assert (ax.get_title("left"), ax.get_xlabel()) == ("", "az (°), el (°)")
    with pytest.raises(BadInputError, match="axes of its own"):
        design.plot_cut(ax, quantity="directivity_dbi")

    polar = design.plot_polar(through=NULL)
    apart_rad = np.arccos(az_el(20, 10) @ az_el(-30, 25))
    assert line(polar, "null")[:, 0] == pytest.approx([apart_rad, -30])
    with pytest.raises(BadInputError, match='projection="polar"'):
        design.plot_polar(ax)


@pytest.mark.parametrize(
    ("coordinates", "place"),
    [
        ({"az_deg": np.arange(360, 269, -5), "el_deg": 25}, 330),
        ({"el_deg": np.arange(0, 60), "az_deg": -30}, 25),
        ({"u": np.linspace(-1, 1, 41), "v": az_el(-30, 25)[1]}, az_el(-30, 25)[0]),
    ],
)
def test_a_pattern_plots_its_own_points_with_the_null_in_place(design, coordinates, place):
    pattern = design.pattern(**coordinates)
    ax = pattern.plot_cut(label="mine")
    assert np.sort(line(ax, "mine")[1]) == pytest.approx(np.sort(pattern.level_db), nan_ok=True)
    assert line(ax, "null")[:, 0] == pytest.approx([place, -30])


def test_maps_and_surfaces_put_the_beam_where_it_is(design):
    pattern = design.pattern(az_deg=np.arange(-60, 61, 5), el_deg=np.arange(-40, 41, 5)[:, None])
    ax = pattern.plot_map(quantity="directivity_dbi")
    shown = pattern.level_db > -40
    assert ax.collections[0].get_array()[shown].data == pytest.approx(
        pattern.directivity_dbi[shown]
    )
    assert line(ax, "null")[:, 0] == pytest.approx([-30, 25])

    (ray,) = [each for each in pattern.plot_3d().lines if each.get_label() == "beam"]
    tip = np.array(ray.get_data_3d())[:, 1]
    assert tip / np.linalg.norm(tip) == pytest.approx(az_el(20, 10))


def test_a_ring_is_cut_in_its_own_plane():
    design = isotropic(RING_M, "sphere").design(direction={"theta_deg": 90, "phi_deg": 60})
    phi_rad, drawn_db = line(design.plot_polar(), "pattern")
    expected_db = true_db(design, az_el(90, np.degrees(phi_rad)), positions_m=RING_M)
    assert drawn_db == pytest.approx(np.maximum(expected_db, -40))


@pytest.mark.parametrize(
    ("az_deg", "el_deg"), np.random.default_rng(1).integers(-80, 81, (8, 2)).tolist()
)
def test_a_direction_means_the_same_in_every_form(design, az_deg, el_deg):
    keys = {"az_deg": np.int64(az_deg), "el_deg": el_deg}
    u, v, _ = az_el(az_deg, el_deg)
    forms = [keys, Direction(**keys), {"direction": keys}, Null(direction=keys), {"u": u, "v": v}]
    expected_db = true_db(design, az_el(az_deg, el_deg))
    assert design.pattern(forms).level_db == pytest.approx(5 * [expected_db], abs=1e-6)
    assert design.pattern(**keys).level_db == pytest.approx(expected_db, abs=1e-6)


def test_dicts_serve_wherever_a_beam_or_a_part_of_one_is_taken(panel, design):
    typed = parse_beam(BEAM)
    aim = Direction(**AIM)
    cone = {"direction": AIM, "within_deg": 5}
    assert Beam(**BEAM) == typed
    assert Beam(direction=aim, sidelobes={"beyond_deg": 30}).sidelobes.beyond_deg == 30
    assert Region(cone=cone).cone == Cone(**cone) == Cone(direction=aim, within_deg=5)
    assert Lobe(direction=AIM).direction == Probe(direction=AIM).direction == aim
    assert TableEntry("a", BEAM, design.result).beam == typed
    assert aim.angle_to_deg(AIM) == 0
    assert Directions.of(AIM).angle_to_deg(AIM) == pytest.approx(0, abs=1e-6)
    assert name_direction(AIM, like={"u": 0, "v": 0}) == "u 0.337, v 0.174"
    synthesiser = panel.synthesiser
    model = synthesiser.model()
    assert synthesiser.is_quick({"direction": AIM})
    assert len(choose_cuts(model, BEAM)) == 3
    assert np.array_equal(model.field_at(AIM), model.field_at(aim))
    assert len(model.sample_cone(AIM, 2)) == len(model.sample_cone(aim, 2))
    with pytest.raises(BadInputError, match="azimuth"):
        Null(direction={"azimuth": 3})


def test_the_pattern_calls_take_a_results_pairs(panel, design):
    synthesiser = panel.synthesiser
    pairs = design.result.weights
    at = Directions.of(NULL["direction"])
    assert synthesiser.levels_db(BEAM, pairs, at) == pytest.approx(true_db(design, at.vectors))
    model = synthesiser.model()
    assert model.pattern(pairs, at)[:, 0] == pytest.approx(array_factor(design, at.vectors))
    assert model.radiated_power(pairs) == pytest.approx(model.radiated_power(design.weights))
    with pytest.raises(BadInputError, match="full=True"):
        synthesiser.levels_db(BEAM, synthesiser.synthesise(BEAM).weights, at)


def test_given_codes_are_judged_as_they_are(panel, design):
    broadside = panel.check(BEAM, np.zeros(12, int))
    assert broadside.achieved.null_db[0] == pytest.approx(true_db(broadside, az_el(-30, 25)))
    assert not broadside.met
    # With no beam to go by, 0 dB is the peak.
    assert panel.view(broadside.result).pattern(az_deg=0, el_deg=0).level_db == pytest.approx(
        0, abs=0.01
    )
    entry = panel.view(TableEntry("a", design.beam, panel.synthesiser.synthesise(BEAM)))
    assert entry.beam == design.beam
    assert entry.weights == pytest.approx(design.weights)
    finer = PhasedArray(
        panel.synthesiser.array, frequency_hz=FREQUENCY_HZ, **PARTS | {"phase_bits": 6}
    )
    with pytest.raises(BadInputError, match="other parts"):
        finer.view(design.result)


def test_a_configuration_brings_its_limits_and_each_results_own_calibration(tmp_path):
    store = Store(tmp_path / "store", create=True)
    first = store.add(Array(patterns=a_cut()))
    (tmp_path / "a.toml").write_text(
        f'[array]\nstore = "store"\nfrequency_hz = {FREQUENCY_HZ}\n[channel]\nphase_bits = 4\n'
        "[limits]\nscan_deg = 30\n"
    )
    beam = {"direction": {"az_deg": 10, "el_deg": 0}}
    old = PhasedArray(tmp_path / "a.toml").design(beam).result
    store.add(Array(patterns=a_cut(), failed_channels=(0, 1, 2)))
    array = PhasedArray(str(tmp_path / "a.toml"))

    assert array.view(old, beam).synthesiser.calibration == first
    with pytest.raises(BadInputError, match="scan_deg"):
        array.design(direction={"az_deg": 50, "el_deg": 0})
    with pytest.raises(BadInputError, match=f"calibration {first}"):
        PhasedArray(tmp_path / "store", phase_bits=4).view(old)
    with pytest.raises(BadInputError, match="phase_bits cannot be given with a configuration"):
        PhasedArray(tmp_path / "a.toml", phase_bits=6)


def test_tables_are_short_and_keep_text_as_text():
    design = isotropic(np.outer(np.arange(40), [0.5, 0, 0]), "xz-front").design(
        direction={"az_deg": 0, "el_deg": 0}
    )
    design.result.warnings = ["<script>alert(1)</script>\x1b[2J", *map(str, range(500))]
    for html in (design._repr_html_(), design.result._repr_html_()):
        assert "<script>" not in html
        assert "&lt;script&gt;" in html
    text = repr(design)
    assert "\x1b" not in text
    assert "(40 in all)" in text
    assert len(text.splitlines()) < 35


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a, d: PhasedArray(a_cut()), "give phase_bits"),
        (lambda a, d: PhasedArray(a_cut((1e9, 2e9)), **PARTS), "1 GHz to 2 GHz; choose one"),
        (lambda a, d: PhasedArray(a_cut(), frequency_hz=3.5, **PARTS), "state the unit"),
        (lambda a, d: PhasedArray(LINE_M, **PARTS), "cannot make an array"),
        (lambda a, d: PhasedArray("absent.ffd", **PARTS), "absent.ffd"),
        (lambda a, d: a.design(direction=AIM, null=[NULL]), "null"),
        (lambda a, d: a.check(BEAM, [0.5] * 12), "whole numbers"),
        (lambda a, d: a.check(BEAM, [16] * 12), "12 of 0 to 15"),
        (lambda a, d: a.view([d.result]), "cannot view a list"),
        (lambda a, d: d.pattern(az_deg=[1, 2], el_deg=[1, 2, 3]), r"el_deg\[:, None\]"),
        (lambda a, d: d.pattern(az_deg=0, phi_deg=0), "not by az_deg and phi_deg"),
        (lambda a, d: d.pattern(az_deg=np.nan), "not finite"),
        (lambda a, d: d.pattern(az_deg=[]), "no directions"),
        (lambda a, d: d.pattern(u=np.zeros(4000), v=np.zeros((4000, 1))), "too many"),
        (lambda a, d: d.pattern(polarisation="rhcp"), "needs both components"),
        (lambda a, d: d.pattern(az_deg=[1, 2], el_deg=[3, 4]).plot_cut(), "one coordinate"),
        (lambda a, d: d.pattern().plot_map(), "over a grid"),
    ],
)
def test_bad_input_is_named(panel, design, call, message):
    with pytest.raises(BadInputError, match=message):
        call(panel, design)


def test_directions_that_all_lack_data_are_refused(design):
    with pytest.raises(OutOfDomainError, match="theta 0 to 90"):
        design.pattern(az_deg=[120, 130])
