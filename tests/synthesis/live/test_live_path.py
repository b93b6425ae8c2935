"""The live path, against plain NumPy and against the usual path.

`BEAMCTL_LIVE_BEAMS=1000` runs the seeded comparisons on more beams than the default.
"""

import os
from functools import cache

import msgspec
import numpy as np
import pytest

from beamctl.synthesis import BadInputError, OutOfDomainError, parse_beam
from beamctl.synthesis.methods._tapers.windows import chebyshev_window, taylor_window
from tests.synthesis.live.panels import Panel
from tests.synthesis.physics import array_factor, az_el, complexes, db, grid, ideal, line, towards

BEAMS = int(os.environ.get("BEAMCTL_LIVE_BEAMS", 25))
KINDS = {
    "own tables": {"side": 8, "paths_db": 2},
    "ideal parts": {"tables": "ideal"},
    "a shared table": {"tables": "shared", "uncertain": True},
    "failed channels": {"failed": (3, 20), "uncertain": True},
    "no attenuators": {"side": 8, "attenuator_bits": 0, "paths_db": 1},
}
WHOLE_PATTERN = ("the pattern peaks", "the pattern has another lobe", "directivity_dbi")


@cache
def panel_of(kind):
    return Panel(list(KINDS).index(kind), **KINDS[kind])


def nulled_beam(rng, side, level_db):
    """Draw a beam with one to four nulls, none of which is on its main lobe."""
    angles = rng.uniform(-50, 50, (30, 2))
    vectors = az_el(*angles.T)[:, :2]
    aside = angles[np.linalg.norm(vectors - vectors[0], axis=1) > 2 / side]
    nulls = [
        {"direction": towards(*each), "level_db": level_db + rng.uniform(0, 8)}
        for each in aside[: rng.integers(1, 5)]
    ]
    beam = {"direction": towards(*angles[0]), "nulls": nulls}
    if rng.random() < 0.5:
        beam["polarisation"] = str(rng.choice(["x", "rhcp"]))
    if rng.random() < 0.3:
        nulls[0]["polarisation"] = str(rng.choice(["y", "total"]))
    return beam


def assert_same_figures(live, checked):
    """Both interpolate in single precision: 10⁻⁷ of the beam is 0.01 dB in a null of −80 dB."""
    for ours, theirs in ((live.achieved, checked.achieved), (live.expected, checked.expected)):
        for name, value in msgspec.to_builtins(ours or {}).items():
            assert value == pytest.approx(
                getattr(theirs, name), abs=0.01 if name == "null_db" else 1e-4
            )
    assert (live.met, live.method) == (checked.met, checked.method)
    others = [line for line in checked.warnings if not line.startswith(WHOLE_PATTERN)]
    assert [line[:70] for line in live.warnings] == [line[:70] for line in others]


@pytest.mark.parametrize("kind", KINDS)
def test_live_nulls_are_those_that_the_panel_radiates(kind):
    panel = panel_of(kind)
    rng = np.random.default_rng(1)
    served = 0
    for _ in range(BEAMS):
        beam = nulled_beam(rng, panel.side, -48)
        if (result := panel.synthesiser._on_live_path(parse_beam(beam))) is None:
            continue
        served += 1
        ahead = panel.field(result, beam["direction"], beam.get("polarisation"))
        for null, reported_db in zip(beam["nulls"], result.achieved.null_db, strict=True):
            component = null.get("polarisation", beam.get("polarisation"))
            level = panel.field(result, null["direction"], component) / ahead
            # Cubics through samples 5° apart miss these patterns by under 3·10⁻⁵.
            assert level == pytest.approx(10 ** (reported_db / 20), abs=3e-5)
            assert reported_db < null["level_db"]
        for channel in panel.failed:
            assert result.attenuator_codes[channel] == panel.synthesiser.quietest_codes[channel]
    assert served >= 0.8 * BEAMS


@pytest.mark.parametrize("kind", KINDS)
def test_a_full_result_has_the_live_codes_and_the_checker_agrees_with_their_figures(kind):
    panel = panel_of(kind)
    rng = np.random.default_rng(2)
    for _ in range(BEAMS // 12):
        beam = nulled_beam(rng, panel.side, -46) | {"max_gain_loss_db": 3}
        if (live := panel.synthesiser._on_live_path(parse_beam(beam))) is None:
            continue
        full = panel.synthesiser.synthesise(beam, full=True)
        assert (full.phase_codes, full.attenuator_codes) == (
            live.phase_codes,
            live.attenuator_codes,
        )
        assert complexes(full.weights) == pytest.approx(panel.weights(live))
        assert live.expected is not None
        assert_same_figures(live, full)


def test_a_null_that_the_calibration_cannot_vouch_for_is_met_with_a_warning():
    """Gains that are 2 % out leave 0.02/√36, or −49.5 dB, in every direction."""
    beam = {"direction": towards(5), "nulls": [{"direction": towards(-28, 8), "level_db": -55}]}
    result = panel_of("a shared table").synthesiser.synthesise(beam)
    assert (result.method, result.met) == ("lcmv", True)
    assert result.expected.null_db[0] == pytest.approx(-49.5, abs=1.5)
    assert "expected to miss nulls[0]: asked -55 dB" in result.warnings[0]


@pytest.mark.parametrize(("level_db", "null_deg"), [(-50, -21), (-25, 17), (-12, 9.5), (-6, 8)])
def test_little_gain_is_lost_against_the_optimum_even_for_a_shallow_null_on_the_flank(
    level_db, null_deg
):
    """With ρ the null's correlation with the beam, the least ‖w‖² is 1 + (ρ − L)²/(1 − ρ²)."""
    places = line(16)
    null = {"direction": towards(null_deg), "level_db": level_db}
    result = ideal(places, "xz-front").synthesise({"direction": towards(5), "nulls": [null]})
    matched = np.exp(-2j * np.pi * places @ az_el(5, 0)) / 16
    rho = array_factor(places, matched, az_el(null_deg, 0))
    least_db = 10 * np.log10(1 + max(rho - 10 ** (level_db / 20), 0) ** 2 / (1 - rho**2))
    assert result.met
    assert least_db <= result.achieved.gain_loss_db < least_db + 0.5


def test_a_large_array_makes_nulls_that_change_each_weight_by_less_than_a_step():
    """At broadside no phase rounds differently from the next, so rounding undoes the projection."""
    places = grid(32, 32)
    nulls = [{"direction": towards(az_deg), "level_db": -65} for az_deg in (8.7, -16.3, 30.5)]
    result = ideal(places).synthesise({"direction": towards(0), "nulls": nulls})
    phase, attenuation = np.array(result.phase_codes), np.array(result.attenuator_codes)
    weights = 10 ** (-attenuation / 40) * np.exp(-2j * np.pi * phase / 64)
    ahead, *aside = array_factor(places, weights, az_el([0, 8.7, -16.3, 30.5], 0))
    assert result.method == "lcmv"
    assert db(max(aside) / ahead) < -65


def test_what_the_live_path_cannot_meet_goes_to_the_optimiser():
    array = ideal(line(16), "xz-front")
    beam = {"direction": towards(0), "nulls": [{"direction": towards(11), "level_db": -30}]}
    live = array.synthesise(beam)
    held = array.synthesise(beam | {"max_eirp_loss_db": live.achieved.eirp_loss_db - 0.7})
    assert (live.method, live.met) == ("lcmv", True)
    assert (held.method, held.met) == ("minimax", True)


@pytest.mark.parametrize(
    ("null", "error", "message"),
    [
        ({"direction": towards(120)}, OutOfDomainError, r"nulls\[0\] at"),
        ({"direction": towards(0, 40)}, BadInputError, "cannot tell the direction"),
        ({"direction": towards(40), "polarisation": "phi"}, BadInputError, "both components"),
    ],
)
def test_a_null_that_cannot_be_made_is_refused_with_its_reason(null, error, message):
    with pytest.raises(error, match=message):
        ideal(line(8)).synthesise({"direction": towards(0), "nulls": [null | {"level_db": -40}]})


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("polarisation", [None, "x", "rhcp"])
def test_steering_adds_the_channels_as_well_as_any_codes_and_reports_their_losses(
    kind, polarisation
):
    panel = panel_of(kind)
    for angles in np.random.default_rng(3).uniform(-55, 55, (BEAMS // 5, 2)):
        beam = {"direction": towards(*angles), "polarisation": polarisation}
        result = panel.synthesiser.synthesise(beam)
        fields = np.linalg.svd(panel.fields(beam["direction"], polarisation), full_matrices=False)
        fields = fields.S[0] * fields.Vh[0]
        weights = panel.weights(result)
        reached = abs(fields @ weights)
        most = sum(abs(fields) * abs(panel.states).max(axis=(1, 2)))
        # Tables resolve a phase to 0.35°, and take the strongest polarisation from a sample.
        gain_db = db(np.linalg.norm(weights) * np.linalg.norm(fields) / reached)
        assert result.achieved.gain_loss_db == pytest.approx(gain_db, abs=0.01)
        assert result.achieved.eirp_loss_db == pytest.approx(db(most / reached), abs=0.01)
        loudest = np.broadcast_to(panel.states[:, :, 0], (panel.channels, 64))
        turns = np.exp(2j * np.pi * np.arange(200) / 200)[:, None, None]
        best = (turns * fields[:, None] * loudest).real.max(axis=2).sum(axis=1).max()
        assert db(best / reached) < 0.06  # Only 16 common phases are tried.


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "method", [{"method": "taylor"}, {"method": "chebyshev", "options": {"level_db": -22}}]
)
def test_a_live_taper_is_the_methods_own(kind, method):
    array = panel_of(kind).synthesiser
    beam = parse_beam({"direction": towards(21, -13)} | method)
    live = array._on_live_path(beam)
    plain = array._compute(beam, False, lambda: False, None)
    assert (live.phase_codes, live.attenuator_codes) == (plain.phase_codes, plain.attenuator_codes)
    assert_same_figures(live, plain)


def test_a_taper_that_does_not_suit_is_refused_with_its_reason():
    scattered = grid(3, 3) + np.random.default_rng(0).normal(0, 0.2, (9, 3))
    with pytest.raises(BadInputError, match="evenly spaced"):
        ideal(scattered).synthesise({"direction": towards(0), "method": "taylor"})
    with pytest.raises(BadInputError, match="bad options"):
        ideal(line(8)).synthesise(
            {"direction": towards(0), "method": "taylor", "options": {"n": 1}}
        )


@pytest.mark.filterwarnings("ignore:This window is not suitable")
@pytest.mark.parametrize("count", [1, 2, 3, 8, 33, 256])
def test_the_windows_are_scipys(count):
    from scipy.signal import windows

    for level_db, nbar in ((-10, 2), (-30, 4), (-65, 12), (-150, 100)):
        dolph = windows.chebwin(count, -level_db)
        assert chebyshev_window(count, level_db) == pytest.approx(dolph, abs=1e-9)
        if count > 1:  # SciPy gives a lone place 1, and the scale is free.
            taylor = windows.taylor(count, nbar, -level_db, norm=False)
            assert taylor_window(count, level_db, nbar) == pytest.approx(taylor, abs=1e-9)
