import json
import os
import re
import runpy
from itertools import count, product
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from beamctl.synthesis import BadInputError
from tests.outside import ROOT
from tests.synthesis import physics
from tests.synthesis.known_codes import weights_of
from tests.synthesis.physics import array_factor, az_el, complexes, db, grid, ideal, line, towards

paper = SimpleNamespace(**runpy.run_path(str(ROOT / "examples/fleuriault.py")))
both = pytest.mark.parametrize("method", ["alternating", "variational"])
AZ_DEG = np.linspace(-90, 90, 3601)


def flat(within_deg, ripple_db, beyond_deg, level_db=None):
    return {
        "flat_top": {"within_deg": within_deg, "ripple_db": ripple_db},
        "sidelobes": {"beyond_deg": beyond_deg, "level_db": level_db},
    }


def run(array, method="alternating", expired=lambda: False, **beam):
    beam = {"direction": towards(0), "method": method, **beam}
    return array.synthesise(beam, full=True, expired=expired)


def on_line(channels, method="alternating", **beam):
    """The result, its weights and its pattern over AZ_DEG."""
    result = run(ideal(line(channels), "xz-front"), method, **{"quantise": "none", **beam})
    weights = complexes(result.weights)
    return result, weights, db(array_factor(line(channels), weights, az_el(AZ_DEG, 0)))


def least_sidelobes_db(channels, az_deg, lower_db, upper_db, quiet):
    """The true optimum on an even line: power is linear in the weights' autocorrelation."""

    def power(at_deg):
        phase = np.pi * np.sin(np.radians(at_deg))[:, None] * np.arange(channels)
        return np.hstack([np.cos(phase), np.sin(phase[:, 1:])])

    lobe = power(az_deg)
    every = np.degrees(np.arcsin(np.linspace(-1, 1, 30 * channels)))
    parts = [  # Rows, the sidelobe power's coefficient, and the bound; scaled for the solver.
        (lobe / 10 ** (upper_db / 10)[:, None], 0, 1),
        (-lobe / 10 ** (lower_db / 10)[:, None], 0, -1),
        (1e3 * power(quiet), -1, 0),
        (-1e3 * power(every), 0, 0),
    ]
    matrix = np.vstack([np.c_[rows, np.full(len(rows), slope)] for rows, slope, _ in parts])
    bound = np.concatenate([np.full(len(rows), value) for rows, _, value in parts])
    best = linprog(np.eye(2 * channels)[-1], matrix, bound, bounds=(None, None))
    return 10 * np.log10(best.fun / 1e3)


def printed_cases():
    """Each cell of the manual's table: its case, its form and method, and what it says."""
    page = (ROOT / "docs/explanation/papers.md").read_text(encoding="utf-8").replace("−", "-")
    # The rows that every method misses take three times as long as the two that are met.
    cases = paper.CASES if os.environ.get("BEAMCTL_EVERY_PAPER_CASE") else paper.CASES[:2]
    for element, edge_deg in cases:
        [row] = re.findall(rf"^\| {element}, {edge_deg}° \|(.*)\|$", page, re.MULTILINE)
        cells = zip(product(paper.FORMS, paper.METHODS), row.split("|"), strict=True)
        for (form, method), cell in cells:
            levels_db = [float(part) for part in cell.strip(" *").split("/")]
            yield element, edge_deg, form, method, levels_db, "**" in cell


@pytest.mark.parametrize(
    ("element", "edge_deg", "form", "method", "printed_db", "met"), list(printed_cases())
)
def test_the_papers_circle_gives_what_the_manual_prints(
    element, edge_deg, form, method, printed_db, met
):
    result = paper.design(method, element, edge_deg, form)
    theta_deg = np.linspace(-180, 180, 7201)
    levels_db = paper.pattern_db(result, element, theta_deg)
    sidelobe_db = levels_db[np.abs(theta_deg) >= edge_deg].max()
    ripple_db = -levels_db[np.abs(theta_deg) <= 30].min()
    assert [sidelobe_db, ripple_db] == pytest.approx(printed_db, abs=0.1)  # The printed digit.
    assert result.met == met == (sidelobe_db <= -25 and ripple_db <= 3)


@both
def test_the_papers_form_takes_none_of_the_additions(method):
    with pytest.raises(BadInputError, match="polish goes beyond the paper"):
        on_line(8, method, options={"form": "paper", "polish": True})


@pytest.mark.parametrize(
    ("channels", "within_deg", "ripple_db", "beyond_deg"), [(16, 20, 1, 30), (24, 15, 0.5, 22)]
)
def test_a_flat_top_within_half_a_decibel_of_the_optimum(
    channels, within_deg, ripple_db, beyond_deg
):
    top, side = np.linspace(-within_deg, within_deg, 150), np.linspace(beyond_deg, 90, 300)
    best_db = least_sidelobes_db(channels, top, 0 * top - ripple_db, 0 * top, np.r_[side, -side])
    result, _, levels_db = on_line(
        channels, **flat(within_deg, ripple_db, beyond_deg, best_db + 0.5)
    )
    top_db = levels_db[np.abs(AZ_DEG) <= within_deg]
    assert result.met
    assert np.ptp(top_db) <= ripple_db + 0.01
    assert levels_db[np.abs(AZ_DEG) >= beyond_deg].max() - top_db.max() <= best_db + 0.51
    lowest = on_line(channels, **flat(within_deg, ripple_db, beyond_deg))[0]
    assert lowest.met
    assert lowest.achieved.sidelobe_db <= best_db + 1.5  # The ripple keeps 0.05 dB in hand.


def test_a_cosecant_squared_beam_within_a_decibel_of_the_optimum():
    at = np.linspace(5, 40, 141)
    shape_db = db(np.sin(np.radians(5)) / np.sin(np.radians(at)))
    room_db = np.where(at > 5, 0.5, 0)  # Levels refer to the field at 5°.
    quiet = np.r_[np.linspace(-90, -5, 300), np.linspace(48, 90, 150)]
    best_db = least_sidelobes_db(20, at, shape_db - room_db, shape_db + room_db, quiet)
    profile = {"along": "az_deg", "at": at.tolist(), "level_db": shape_db.tolist()}
    regions = [{"box": {"az_deg": [5, 40]}, "lower_db": -0.5, "upper_db": 0.5, "profile": profile}]
    regions += [{"box": {"az_deg": s}, "upper_db": best_db + 1} for s in ([-90, -5], [48, 90])]
    result, weights, _ = on_line(20, direction=towards(5), regions=regions)
    lobe_db, quiet_db = (db(array_factor(line(20), weights, az_el(a, 0))) for a in (at, quiet))
    assert result.met
    assert np.abs(lobe_db - lobe_db[0] - shape_db).max() <= 0.51
    assert quiet_db.max() - lobe_db[0] <= best_db + 1.01


def test_the_manual_s_cosecant_beam_is_met_on_the_line_that_it_names():
    page = (ROOT / "docs/explanation/beams.md").read_text(encoding="utf-8")
    count, text = re.search(r"cosecant.*?line of (\d+).*?```json(.*?)```", page, re.DOTALL).groups()
    beam = json.loads(text)
    result = ideal(line(int(count)), "xz-front").synthesise(beam)
    weights = weights_of(physics.PARTS, result.phase_codes, result.attenuator_codes)
    levels_db = db(array_factor(line(int(count)), weights, az_el(AZ_DEG, 0)))
    levels_db -= np.interp(5, AZ_DEG, levels_db)
    profile = beam["regions"][0]["profile"]
    errors_db = levels_db - np.interp(AZ_DEG, profile["at"], profile["level_db"])
    assert result.met
    assert np.abs(errors_db[(AZ_DEG >= 5) & (AZ_DEG <= 40)]).max() <= 1
    assert levels_db[(AZ_DEG <= -3) | (AZ_DEG >= 50)].max() <= -25


@both
def test_open_ended_sidelobes_reach_chebyshevs(method):
    _, _, levels_db = on_line(24, method, sidelobes={"beyond_deg": 10})
    best_db = -db(np.cosh(23 * np.arccosh(1 / np.cos(np.pi / 2 * np.sin(np.radians(10))))))
    reached_db = levels_db[np.abs(AZ_DEG) >= 10].max() - levels_db[1800]
    assert reached_db == pytest.approx(best_db, abs=0.2)  # The checker's accuracy.


@both
def test_loss_limits_hold(method):
    result, weights, _ = on_line(24, method, sidelobes={"beyond_deg": 10}, max_gain_loss_db=0.5)
    assert result.met
    assert 0.4 < db(np.linalg.norm(weights) * 24**0.5 / abs(weights.sum())) <= 0.5
    result, weights, _ = on_line(24, method, **flat(15, 2, 25, -18), max_eirp_loss_db=10)
    assert result.met
    assert db(24 / abs(weights.sum())) <= 10


def test_a_loose_mask_costs_no_gain():
    """Equal weights have −13 dB sidelobes, so they meet this, and nothing is more efficient."""
    result, _, _ = on_line(16, sidelobes={"beyond_deg": 10, "level_db": -12})
    assert result.achieved.gain_loss_db < 0.01


@both
def test_stated_and_open_ended_nulls(method):
    nulls = [
        {"direction": towards(45), "level_db": -80, "width_deg": 6},
        {"direction": towards(-50)},
    ]
    result, _, levels_db = on_line(24, method, **flat(15, 1, 25, -30), nulls=nulls)
    assert result.met
    assert levels_db[np.abs(AZ_DEG - 45) <= 3].max() - levels_db.max() <= -80
    assert levels_db[800] - levels_db.max() < -120


def test_an_open_ended_null_gives_way_to_stated_limits():
    nulls = [{"direction": towards(28), "width_deg": 16}]
    result, _, _ = on_line(12, **flat(15, 1, 35, -18), nulls=nulls)
    assert result.met
    assert any("eased" in warning for warning in result.warnings)
    at = np.linspace(-90, 90, 361)
    at = at[(np.abs(at) <= 15) | (np.abs(at) >= 35)]
    bounds_db = np.where(np.abs(at) <= 15, [[-1], [0]], [[-60], [-18]])
    best_db = least_sidelobes_db(12, at, *bounds_db, np.linspace(20, 36, 65))
    assert result.achieved.null_db[0] == pytest.approx(best_db, abs=1.5)


@both
def test_two_beams_from_a_grid_with_a_failed_channel(method):
    result = run(
        ideal(grid(8, 8), failed_channels=(9,)),
        method,
        beams=[{"direction": towards(35, 10), "level_db": -3, "tolerance_db": 0.5}],
        sidelobes={"beyond_deg": 20, "level_db": -18},
    )
    weights = complexes(result.weights)
    weights[9] = 0
    first, second = db(array_factor(grid(8, 8), weights, az_el([0, 35], [0, 10])))
    assert result.met
    assert second - first == pytest.approx(-3, abs=0.5)


@both
def test_the_hfss_array(hfss, method):
    array = physics.synthesiser(hfss, frequency_hz=3.5e9)
    vectors = physics.unit(hfss.theta_deg[:, None], hfss.phi_deg)
    off_deg = np.degrees(np.arccos(vectors[..., 2]))
    shift = np.exp(2j * np.pi * 3.5e9 / 299_792_458 * vectors @ hfss.positions_m.T)

    def summed_db(result):
        driven = shift * complexes(result.weights)
        fields = [np.einsum("ntp,tpn->tp", f[0], driven) for f in (hfss.e_theta, hfss.e_phi)]
        return db(np.linalg.norm(fields, axis=0))

    null = {"direction": {"theta_deg": 50, "phi_deg": 10}, "level_db": -30}
    pencil = run(array, method, sidelobes={"beyond_deg": 42, "level_db": -17}, nulls=[null])
    levels_db = summed_db(pencil)
    levels_db -= levels_db[off_deg < 1e-3].mean()
    assert pencil.met
    assert levels_db[off_deg >= 42].max() <= -17
    assert levels_db.flat[(vectors @ physics.unit(50, 10)).argmax()] <= -30

    shaped = run(array, method, **flat(18, 2, 58, -14))
    levels_db = summed_db(shaped)
    assert shaped.met
    assert np.ptp(levels_db[off_deg <= 18]) <= 2
    assert levels_db[off_deg >= 58].max() - levels_db[off_deg <= 18].max() <= -14

    impossible = run(array, method, sidelobes={"beyond_deg": 15, "level_db": -40})
    assert not impossible.met
    assert "dB short" in impossible.unmet[0]


@both
@pytest.mark.parametrize("polls", [0, 70])
def test_a_deadline_leaves_a_usable_beam(method, polls):
    asked = count()
    array = ideal(line(24), "xz-front")
    result = run(array, method, lambda: next(asked) >= polls, **flat(15, 1, 25))
    assert result.achieved.sidelobe_db < -10
    assert next(asked) < polls + 30


@both
def test_bad_options_are_refused(method):
    with pytest.raises(BadInputError, match="starts"):
        on_line(8, method, options={"starts": 0})


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(1, 12), st.floats(-60, 60), st.sampled_from(["alternating", "variational"]))
def test_a_bare_direction_gets_the_matched_beam(channels, az_deg, method):
    result, _, _ = on_line(channels, method, direction=towards(az_deg))
    assert result.achieved.gain_loss_db < 0.01


def test_parts_with_no_attenuator_get_a_phase_only_beam():
    parts = physics.Parts(phase_bits=8, attenuator_bits=0, attenuator_step_db=0.5)
    result = run(ideal(line(32), "xz-front", parts), flat_top={"within_deg": 15, "ripple_db": 2})
    weights = complexes(result.weights)
    assert np.abs(weights) == pytest.approx(1)
    assert np.ptp(db(array_factor(line(32), weights, az_el(np.linspace(-15, 15, 301), 0)))) <= 2
