"""The search keeps what each method designed for. Every figure is summed from the codes."""

from functools import cache
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from scipy.signal.windows import taylor

from beamctl.synthesis import Element, Sweep, layouts, methods
from beamctl.synthesis.methods import Design
from tests.synthesis.known_codes import weights_of
from tests.synthesis.physics import (
    PARTS,
    array_factor,
    az_el,
    complexes,
    db,
    grid,
    ideal,
    line,
    summed_field,
    synthesiser,
    towards,
    unit,
)

AZ_DEG = np.linspace(-90, 90, 3601)
LINE = ideal(line(16), "xz-front")
TAYLOR = taylor(16, 4, 30)


def driven(array, beam):
    result = array.synthesise({"direction": towards(0), **beam})
    return weights_of(PARTS, result.phase_codes, result.attenuator_codes)


def level_db(weights, az_deg):
    return db(array_factor(line(16), weights, az_el(az_deg, 0)) / abs(weights.sum()))


def lobes_db(weights):
    """Every local maximum against the highest, in descending order."""
    levels = np.pad(array_factor(line(16), weights, az_el(AZ_DEG, 0)), 1)
    tops = levels[1:-1][(levels[1:-1] > levels[:-2]) & (levels[1:-1] >= levels[2:])]
    return np.sort(db(tops / tops.max()))[::-1]


def jammed(az_deg):
    """The covariance of unit noise and a jammer 40 dB over it."""
    arriving = np.exp(2j * np.pi * line(16) @ az_el(az_deg, 0))
    return np.eye(16) + 1e4 * np.outer(arriving, arriving.conj())


def sinr_db(weights, covariance):
    return 10 * np.log10(abs(weights.sum()) ** 2 / (weights @ covariance @ weights.conj()).real)


def null_at(az_deg, level_db=None):
    return {"nulls": [{"direction": towards(az_deg), "level_db": level_db}]}


@pytest.mark.parametrize("asked_db", [None, -50])
def test_a_null_leaves_a_taper_its_sidelobes(asked_db):
    beam = {"method": "chebyshev", "options": {"level_db": -30}, **null_at(50, asked_db)}
    rounded, searched = (driven(LINE, beam | {"quantise": q}) for q in ("round", "search"))
    assert lobes_db(searched)[1] <= lobes_db(rounded)[1] + 0.1
    assert lobes_db(searched)[1] <= -28.4
    assert level_db(searched, 50) <= (asked_db or -70)


@pytest.mark.parametrize("method", ["mvdr", "lcmv"])
@pytest.mark.parametrize("jammer_deg", [23, 41, 58])
def test_a_null_leaves_a_jammer_rejected(method, jammer_deg):
    covariance = jammed(jammer_deg)
    beam = {"method": method, "options": {"covariance": covariance}, **null_at(-35)}
    rounded, searched = (driven(LINE, beam | {"quantise": q}) for q in ("round", "search"))
    assert sinr_db(searched, covariance) >= max(sinr_db(rounded, covariance) - 0.1, 5.3)
    assert level_db(searched, -35) < level_db(rounded, -35) - 10


def test_a_constraint_on_the_slope_holds_the_peak_through_the_search():
    constraints = [{"direction": towards(45), "derivatives": 1}]
    beam = {"method": "projection", "options": {"constraints": constraints}, **null_at(-20)}
    weights = driven(ideal(grid(8, 8), kind="cosine"), beam | {"direction": towards(45)})
    levels = array_factor(grid(8, 8), weights, az_el(AZ_DEG, 0)) * np.cos(np.radians(AZ_DEG))
    assert AZ_DEG[levels.argmax()] == pytest.approx(45, abs=0.1)


def test_an_outside_method_that_returns_bare_weights_keeps_them(monkeypatch):
    class Options(msgspec.Struct):
        pass

    plug_in = SimpleNamespace(Options=Options, synthesise=lambda *_: Design(TAYLOR + 0j))
    monkeypatch.setattr(methods, "method_names", lambda: ["outside"])
    monkeypatch.setattr(methods, "_METHODS", SimpleNamespace(find=lambda _: plug_in))
    beam = {"method": "outside", **null_at(50)}
    rounded, searched = (driven(LINE, beam | {"quantise": q}) for q in ("round", "search"))
    assert error_db(TAYLOR, searched) <= error_db(TAYLOR, rounded) + 0.05


def error_db(wanted, weights):
    """The power of the error against the weights wanted, at the best scale and common phase."""
    return 10 * np.log10(np.linalg.lstsq(weights[:, None], wanted + 0j)[1][0])


@pytest.mark.parametrize("az_deg", [0, 17])
@pytest.mark.parametrize("asked_db", [None, -35, -55])
def test_only_a_limit_that_rounding_misses_takes_the_codes_further_from_bare_weights(
    az_deg, asked_db
):
    wanted = TAYLOR * np.exp(-2j * np.pi * line(16) @ az_el(az_deg, 0))
    beam = {"direction": towards(az_deg), "method": "weights", "options": {"weights": wanted}}
    beam |= null_at(50, asked_db)
    rounded, searched = (driven(LINE, beam | {"quantise": q}) for q in ("round", "search"))
    rounded_db, searched_db = (level_db(w, 50) - level_db(w, az_deg) for w in (rounded, searched))
    is_missed = rounded_db > (asked_db or 0)
    assert is_missed == (asked_db == -55)
    assert searched_db <= (asked_db or rounded_db + 1e-6)
    assert error_db(wanted, searched) <= error_db(wanted, rounded) + (3 if is_missed else 0.05)


def sidelobes_beyond_12_db(weights):
    return level_db(weights, AZ_DEG[abs(AZ_DEG) >= 12]).max()


LOWEST = {"sidelobes": {"beyond_deg": 12}}, sidelobes_beyond_12_db
COVARIANCE = {"options": {"covariance": jammed(41)}}, lambda w: -sinr_db(w, jammed(41))
AIMS = {
    "steer": ({}, lambda w: -db(abs(w.sum()))),
    "projection": ({}, lambda w: db(np.linalg.norm(w) / abs(w.sum()))),
    "chebyshev": ({}, lambda w: lobes_db(w)[1]),
    "taylor": ({}, lambda w: lobes_db(w)[1]),
    "weights": ({"options": {"weights": TAYLOR}}, lambda w: lobes_db(w)[1]),
    "bayliss": ({"difference": "x"}, lambda w: lobes_db(w)[2]),
    "mvdr": COVARIANCE,
    "lcmv": COVARIANCE,
    **dict.fromkeys(("minimax", "adaptive", "alternating", "variational", "wtls"), LOWEST),
}


@cache
def aim_alone_db(method):
    keys, badness_db = AIMS[method]
    return badness_db(driven(LINE, {"method": method, **keys}))


@pytest.mark.parametrize(("null_deg", "asked_db"), [(-33, None), (52, -45)])
@pytest.mark.parametrize("method", AIMS)
def test_one_more_null_costs_a_method_under_3_db_of_its_aim(method, null_deg, asked_db):
    keys, badness_db = AIMS[method]
    weights = driven(LINE, {"method": method, **keys, **null_at(null_deg, asked_db)})
    assert badness_db(weights) <= aim_alone_db(method) + 3


def test_one_more_null_costs_a_sphere_under_3_db_of_its_target():
    patterns = layouts.spherical(32, 0.45, element=Element(kind="cardioid", exponent=2))
    normals = patterns.positions_m / np.linalg.norm(patterns.positions_m[0])
    vectors = unit(np.arange(2, 180, 4)[:, None], np.arange(0, 360, 8)).reshape(-1, 3)
    fields = np.exp(2j * np.pi * vectors @ patterns.positions_m.T) * (1 + vectors @ normals.T) ** 2
    target = (1 + vectors[:, 2]) ** 3
    beam = {"method": "spherical", "options": {"degree": 3, "legendre": [5, 9, 5, 1]}}
    alone_db, with_null_db = (
        10 * np.log10(np.linalg.lstsq((fields @ weights)[:, None], target)[1][0])
        for weights in (driven(synthesiser(patterns), beam | more) for more in ({}, null_at(140)))
    )
    assert with_null_db <= alone_db + 3


def test_every_method_has_an_aim_here():
    assert {*AIMS, "spherical"} == set(methods.method_names())


def test_a_stated_null_goes_no_deeper_where_depth_costs_gain(hfss):
    array = synthesiser(hfss, frequency_hz=3.5e9)
    beam = {"direction": towards(20), **null_at(-30, -40)}
    exact, searched = (
        complexes(array.synthesise(beam | {"quantise": q}, full=True).weights)
        for q in ("none", "search")
    )
    # The grid's step is 2°: these are az 20° and az −30°.
    best, found = (summed_field(hfss, w)[[10, 15], [0, 90]] for w in (exact, searched))
    assert -46 < db(found[1] / found[0]) <= -40
    gains_db = db(np.array([best[0] / np.linalg.norm(exact), found[0] / np.linalg.norm(searched)]))
    assert gains_db[1] > gains_db[0] - 0.15


@pytest.mark.parametrize("method", ["auto", "alternating"])
@pytest.mark.parametrize("weak_db", [-35, -20])
def test_a_weak_channel_does_not_turn_the_others_down(method, weak_db):
    gains = np.ones(16)
    gains[3] = 10 ** (weak_db / 20)
    array = ideal(line(16), "xz-front", channel_gains=Sweep(values=gains[None] + 0j))
    weights = driven(array, {"method": method, "sidelobes": {"beyond_deg": 12}})
    assert np.abs(weights).max() == pytest.approx(1)
    assert db(gains.sum() / abs(gains @ weights)) < 6
    assert sidelobes_beyond_12_db(gains * weights) < -23


def test_a_weak_channel_is_made_up_for_when_a_limit_needs_it():
    gains = np.ones(16)
    gains[7] = 10 ** (-12 / 20)
    array = ideal(line(16), "xz-front", channel_gains=Sweep(values=gains[None] + 0j))
    weights = driven(array, {"sidelobes": {"beyond_deg": 12, "level_db": -27}})
    assert sidelobes_beyond_12_db(gains * weights) <= -27
