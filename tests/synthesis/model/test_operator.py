"""The array model as an operator: each fast path against the plain sum, and its error bound."""

import numpy as np
import pytest

from beamctl.synthesis import (
    Array,
    Directions,
    Element,
    ElementArray,
    PatternSet,
    build_model,
    parse_beam,
)
from beamctl.synthesis._beam.polarisation import select
from beamctl.synthesis._checker.checker import Checker
from beamctl.synthesis._model import operator as operators
from beamctl.synthesis._model.planar import PlanarOperator
from tests.synthesis.physics import FREQUENCY_HZ, array_factor, db, grid, ideal, towards, unit

CHANNELS = 20 * 16
RNG = np.random.default_rng(0)
FLAT_M = grid(20, 16) + RNG.normal(0, 0.07, (CHANNELS, 3)) * [1, 1, 0]
WEIGHTS = RNG.normal(size=(CHANNELS, 2)) @ [1, 1j]
DIRECTIONS = Directions(np.append(RNG.uniform(0, 90, 998), [0, 90]), RNG.uniform(0, 360, 1000))
TILT = np.linalg.qr(RNG.normal(size=(3, 3)))[0]
QUARTER_TURN = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])


def repeated(positions_m=FLAT_M, orientations=None, **element):
    return ElementArray(
        positions_m=positions_m, element=Element(**element), orientations=orientations
    )


def embedded(glitch=0.0):
    """Sampled patterns, each its own mix of three shapes."""
    theta_deg = np.arange(0.0, 91, 10)
    phi_deg = np.arange(0.0, 360, 20)
    x, _, z = unit(theta_deg[:, None], phi_deg).transpose(2, 0, 1)
    mix = np.random.default_rng(1).uniform(0, 0.2, (CHANNELS, 2, 1, 1))
    fields = (1 + z + mix[:, 0] * z**2 + mix[:, 1] * x).astype(complex)
    fields[7, 3, 5] += glitch
    return PatternSet(
        frequency_hz=np.array([FREQUENCY_HZ]),
        theta_deg=theta_deg,
        phi_deg=phi_deg,
        e_theta=fields[None],
        positions_m=FLAT_M,
        phase_reference="element",
    )


FACTORED = {
    "irregular": Array(patterns=repeated(kind="cosine")),
    "tilted, with a failed channel": Array(
        patterns=repeated(FLAT_M @ TILT + [3, -2, 1], polarisation="rhcp"), failed_channels=(5,)
    ),
    "two polarisations": Array(
        patterns=repeated(
            orientations=np.array([np.eye(3), QUARTER_TURN] * (CHANNELS // 2)), kind="dipole"
        )
    ),
    "warped": Array(patterns=repeated(FLAT_M + RNG.normal(0, 0.001, (CHANNELS, 3)))),
    "embedded": Array(patterns=embedded()),
}


@pytest.mark.parametrize("name", FACTORED)
def test_the_factors_give_every_product_as_the_plain_matrix_does(name):
    model = build_model(FACTORED[name], FREQUENCY_HZ)
    polarisation = "y" if name == "two polarisations" else None
    fast = PlanarOperator(model._planar, DIRECTIONS, polarisation)
    plain = select(model.fields(DIRECTIONS), polarisation, DIRECTIONS.phi_deg)

    # A corner channel alone has the largest aliases, and nothing to average them away.
    for weights in (WEIGHTS, np.eye(CHANNELS)[0], np.eye(CHANNELS)[-1]):
        error = np.linalg.norm(fast.pattern(weights) - plain @ weights, axis=1).max()
        assert error <= model.rough_floor(weights) / 100
    assert db(model.rough_floor(WEIGHTS) / (np.abs(plain).max() * np.abs(WEIGHTS).sum())) < -45

    values = np.random.default_rng(2).normal(size=(*plain.shape[:2], 2)) @ [1, 1j]
    few = values * (np.arange(len(values)) % 9 == 0)[:, None]
    powers = np.sum(np.abs(plain) ** 2, axis=1)
    some = np.array([7, 0, 300])
    for found, expected in (
        (fast.transpose(values), np.einsum("mc,mcn->n", values, plain)),
        (fast.transpose(few), np.einsum("mc,mcn->n", few, plain)),
        (fast.power_transpose(np.abs(values[:, 0])), np.abs(values[:, 0]) @ powers),
        (fast.row_powers, powers.sum(axis=1)),
        (fast.rows(some), plain[some]),
        (fast.columns(some), plain[:, :, some]),
    ):  # Factors are accepted if they span the channels to 3e-5.
        np.testing.assert_allclose(found, expected, rtol=0, atol=3e-5 * np.abs(expected).max())


def test_a_large_flat_array_is_checked_with_no_matrix_and_as_physics_has_it():
    model = build_model(Array(patterns=repeated()), FREQUENCY_HZ)
    lattice = model.lattice.directions
    assert isinstance(model.operator(lattice, rough=True), PlanarOperator)
    found = np.abs(model.lattice_pattern(WEIGHTS)[::23, 0])
    expected = array_factor(FLAT_M, WEIGHTS, lattice.vectors[::23])
    assert np.abs(found - expected).max() < 4e-6 * np.abs(WEIGHTS).sum()  # The stated bound.


@pytest.mark.parametrize(
    "patterns",
    [repeated(FLAT_M + 0.05 * FLAT_M[:, [0]] ** 2 * [0, 0, 1]), embedded(glitch=0.3)],
    ids=["curved", "one odd sample"],
)
def test_what_the_factors_cannot_follow_is_never_approximated(patterns):
    model = build_model(Array(patterns=patterns), FREQUENCY_HZ)
    at = Directions.join([DIRECTIONS, Directions(30, 100)])
    error = np.abs(model.pattern(WEIGHTS, at, rough=True) - model.pattern(WEIGHTS, at)).max()
    # Single-precision phases of up to 40 rad are each wrong by 2e-6.
    assert error <= max(model.rough_floor(WEIGHTS) / 100, 2e-6 * np.abs(WEIGHTS).sum())
    assert model.rough_floor(WEIGHTS) < 0.01 * np.abs(WEIGHTS).sum()


def test_a_region_under_the_factors_floor_is_judged_by_the_plain_sum():
    # Binomial weights along x leave cos¹⁹(πu/2), which is −120 dB at the edge of this region.
    positions_m = grid(20, 12)
    weights = np.tile(np.poly(-np.ones(19)), 12).astype(complex)
    edge_u = 2 / np.pi * np.arccos(1e-6 ** (1 / 19))
    region = {"box": {"u": [edge_u, 1]}, "upper_db": -119}
    beam = parse_beam({"direction": towards(0), "regions": [region]})
    fast, plain = (build_model(Array(patterns=repeated(positions_m)), FREQUENCY_HZ) for _ in "12")
    plain._planar = None
    assert db(fast.rough_floor(weights) / weights.sum().real) > -80
    fast_db, plain_db = (
        Checker(model, beam).check(weights).findings[0].reached_db for model in (fast, plain)
    )
    assert fast_db == pytest.approx(plain_db, abs=0.2)  # Both are sums in single precision.
    assert fast_db == pytest.approx(-120, abs=1)  # Its rounding, 1e-7, is a tenth of this level.


def test_a_matrix_too_large_to_keep_gives_the_same_products(monkeypatch):
    model = build_model(Array(patterns=repeated(kind="dipole")), FREQUENCY_HZ)
    at = Directions.join([DIRECTIONS, DIRECTIONS])
    kept = model.operator(at)
    monkeypatch.setattr(operators, "_MOST_KEPT_BYTES", 0)
    afresh = model.operator(at)
    assert (type(kept), type(afresh)) == (operators.Matrix, operators.Recomputed)
    values = kept.pattern(WEIGHTS)
    for product, argument in (
        ("pattern", WEIGHTS),
        ("transpose", values),
        ("power_transpose", np.abs(values[:, 0])),
        ("rows", np.array([1999, 3])),
        ("columns", np.array([9, 3])),
    ):
        found, expected = (getattr(each, product)(argument) for each in (afresh, kept))
        np.testing.assert_allclose(found, expected, atol=1e-9)
    np.testing.assert_allclose(afresh.row_powers, kept.row_powers)


def test_a_large_flat_array_is_surveyed_for_grating_lobes_unasked():
    # At a pitch of 0.8 waves, a beam at 30° has a twin at u = 0.5 − 1/0.8.
    beam = {"direction": towards(30), "method": "steer", "max_gain_loss_db": 1}
    [warning] = ideal(grid(32, 32, 0.8)).synthesise(beam).warnings
    assert "grating lobe" in warning
