"""Yield, against Ruze's loss, the Rice distribution and the binomial. Intervals are of 99.9 %."""

import numpy as np
import pytest
from scipy import stats

from beamctl import studies
from beamctl.synthesis import BadInputError, Parts, Sweep
from beamctl.synthesis._studies.errors import Tolerances
from tests.controller.rig import toward

from .arrays import configured, line

STEERED = {"method": "steer", "quantise": "round"}


def yields(study):
    return {row["limit"]: row for row in study.rows("yield")}


def is_likely(row, chance, trials):
    low, high = stats.binom.interval(0.999, trials, chance)
    return low <= round(row["yield_percent"] * trials / 100) <= high


def test_errors_fill_a_null_and_a_sidelobe_as_rice_says_and_cost_ruzes_loss():
    count, trials = 64, 2000
    gain_variance, phase_variance = (0.8 * np.log(10) / 20) ** 2, np.radians(5) ** 2
    # Against the beam, the error field has this variance in each of its two parts.
    sigma = np.sqrt((np.exp(gain_variance + phase_variance) - 1) / count / 2)
    null_u, lobe_u = 2 * 10 / count, 2 * 20.5 / count
    lobe = 1 / (count * np.sin(np.pi * lobe_u / 2))
    nulls = [
        {"direction": {"u": null_u, "v": 0}, "level_db": -36},
        {"direction": {"u": lobe_u, "v": 0}, "level_db": -32},
    ]
    beam = toward(0, 0, nulls=nulls, **STEERED)
    study = studies.tolerance(line(count), beam, gain_rms_db=0.8, phase_rms_deg=5, trials=trials)
    found = yields(study)
    in_null = stats.rayleigh(scale=sigma)
    on_lobe = stats.rice(lobe / sigma, scale=sigma)
    chances = in_null.cdf(10 ** (-36 / 20)), on_lobe.cdf(10 ** (-32 / 20))
    assert is_likely(found["nulls[0]"], chances[0], trials)
    assert is_likely(found["nulls[1]"], chances[1], trials)
    assert is_likely(found["all"], np.prod(chances), trials)
    assert stats.kstest(10 ** (study["null_db[1]"] / 20), on_lobe.cdf).pvalue > 0.001
    spread = {row["figure"]: row for row in study.rows("spread")}
    # The 95th percentile of 2000 has a standard error of 0.14 dB.
    assert spread["null_db[0]"]["p95"] == pytest.approx(20 * np.log10(in_null.ppf(0.95)), abs=0.46)
    # Ruze's exp(−σ²), less the part of the error that falls on the beam; to 0.4 % in the mean.
    ruze_db = 10 * np.log10(np.e) * (gain_variance + phase_variance) * (1 - 1 / count)
    assert study["gain_loss_db"].mean() == pytest.approx(ruze_db, rel=0.015)

    met = int(study["met"].sum())
    exact = stats.binomtest(met, trials).proportion_ci(0.95, "exact")
    interval = found["all"]["low_percent"], found["all"]["high_percent"]
    assert interval == pytest.approx((100 * exact.low, 100 * exact.high))


def test_failures_are_binomial_and_a_silent_array_meets_nothing():
    """With k of the 15 working channels lost, the field falls to (15 − k)/15: 1.24 dB at k = 2."""
    beam = toward(0, 0, max_eirp_loss_db=1.5, nulls=[toward(30, 0, level_db=0)], **STEERED)
    array = line(16, failed_channels=(3,))
    study = studies.tolerance(array, beam, failure_rate=[0, 0.1, 1], trials=500)
    none, some, every = (row for row in study.rows("yield") if row["limit"] == "all")
    assert is_likely(some, stats.binom.cdf(2, 15, 0.1), 500)
    assert list(study["met"]) == list(study["failed_channels"] <= 2)
    assert (none["yield_percent"], none["high_percent"]) == (100, 100)
    assert none["low_percent"] == pytest.approx(100 * 0.025 ** (1 / 500))
    assert (every["yield_percent"], study.rows("yield")[-1]["yield_percent"]) == (0, 0)


def test_fewer_bits_cost_the_loss_of_rounding_and_a_tabulated_part_keeps_its_upper_bits():
    """A uniform error within ±π/2^b leaves sinc(2^−b) of the field."""
    states = np.exp(-2j * np.pi * np.arange(16) / 16)[None, None, :, None]
    tabulated = line(64, Parts(phase_bits=4), state_table=Sweep(values=states))
    for array in (line(64), tabulated):
        study = studies.tolerance(array, toward(23.7, 0), phase_bits=[2, 3], trials=1)
        expected_db = -20 * np.log10(np.sinc([1 / 4, 1 / 8]))
        assert study["gain_loss_db"] == pytest.approx(expected_db, rel=0.05)
        assert "states no limit" in study.warnings[0]
    with pytest.raises(BadInputError, match="table of 16 phase states"):
        studies.tolerance(tabulated, toward(0, 0), phase_bits=5)


def test_fewer_attenuator_bits_double_the_step():
    array = line(2, Parts(phase_bits=4, attenuator_bits=4, attenuator_step_db=1))
    beam = toward(0, 0, method="weights", options={"weights": [1, 10 ** (-4.9 / 20)]})
    study = studies.tolerance(array, beam, attenuator_bits=[4, 2, 0], trials=1)
    fields = (1 + 10 ** (-np.array([5, 4, 0]) / 20)) / 2
    assert study["eirp_loss_db"] == pytest.approx(-20 * np.log10(fields), abs=1e-6)


def test_a_trial_has_the_figures_of_an_array_with_those_gains_over_its_whole_band():
    sidelobes = {"beyond_deg": 25, "level_db": -11}
    beam = toward(20, 0, sidelobes=sidelobes, band_hz=[9.9e9, 10.1e9], **STEERED)
    array = line(8)
    study = studies.tolerance(array, beam, gain_rms_db=1, phase_rms_deg=12, trials=1, full=True)
    designed = array.synthesise(beam)
    codes = designed.phase_codes, designed.attenuator_codes
    for trial, row in enumerate(study.rows()):
        built = line(8, channel_gains=Sweep(values=[Tolerances(1, 12, 0).draw(8, 0, trial)]))
        result = built._report_on(built._checked(beam), codes, full=True)
        assert row["met"] == result.met
        for name in ("sidelobe_db", "peak_sidelobe_db", "beamwidth_theta_deg", "realised_gain_dbi"):
            assert row[name] == pytest.approx(getattr(result.achieved, name), abs=0.02)


def test_trials_are_held_to_the_standing_limits(tmp_path):
    """The keep-out is on a null of the uniform line, where the error field is Rayleigh's."""
    keep_out = "{direction = {u = 0.25, v = 0}, within_deg = 0, level_db = -32}"
    config = configured(tmp_path, f"[limits]\nkeep_out = [{keep_out}]")
    beam = toward(0, 0, **STEERED)
    study = studies.tolerance(config, beam, gain_rms_db=0.6, phase_rms_deg=4, trials=200)
    power = ((0.6 * np.log(10) / 20) ** 2 + np.radians(4) ** 2) / 16 * (1 - 0.25**2)
    chance = 1 - np.exp(-(10**-3.2) / power)
    assert is_likely(yields(study)["standing limits"], chance, 200)
    assert is_likely(yields(study)["all"], chance, 200)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"trials": 0}, "trials"),
        ({"trials": 2.5}, "whole numbers"),
        ({"trials": 200_000, "phase_bits": [4, 6]}, "over the limit of 250000"),
        ({"phase_rms_deg": range(9), "gain_rms_db": range(9)}, "81 cases"),
        ({"failure_rate": 5}, "outside 0 to 1"),
        ({"gain_rms_db": -0.5}, "gain_rms_db"),
        ({"attenuator_bits": 3}, "no attenuator"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_bad_tolerance_is_refused_with_its_cause(arguments, message):
    with pytest.raises(BadInputError, match=message):
        studies.tolerance(line(4), toward(0, 0), **arguments)
