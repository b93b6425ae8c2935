"""Figures against angle and frequency, against the closed forms of a uniform line."""

import csv

import numpy as np
import pytest
from matplotlib.figure import Figure

import beamctl
from beamctl import studies
from beamctl.synthesis import BadInputError, Beam, Direction, Element, layouts, sample_patterns
from tests.controller.rig import toward

from .arrays import COSINE, FREQUENCY_HZ, HALF_WAVE_M, configured, line


def test_scan_loss_and_beam_broadening_follow_the_cosine():
    angles_deg = np.array([0, 20, 40, 55])
    cosines = np.cos(np.radians(angles_deg))
    study = studies.scan(line(64, element=Element(kind="cosine", exponent=0.5)), az_deg=angles_deg)
    assert study["scan_loss_db"] == pytest.approx(-10 * np.log10(cosines), abs=0.01)
    # 0.886 λ/(N d cos θ) is the first term of a series in the width, which is 2.8° at most.
    widths_deg = np.degrees(0.886 * 2 / 64) / cosines
    assert study["beamwidth_theta_deg"] == pytest.approx(widths_deg, rel=0.005)
    assert study["peak_sidelobe_db"][0] == pytest.approx(-13.26, abs=0.02)


@pytest.mark.parametrize("quantise", ["round", "none"])
def test_held_codes_squint_by_the_formula_and_new_codes_do_not(quantise):
    ratios = np.array([0.95, 1.0, 1.04])
    beam = Beam(direction=Direction(az_deg=40, el_deg=0), quantise=quantise)
    study = studies.frequency(line(16), beam, FREQUENCY_HZ * ratios)
    held = study["codes"] == "held"
    sine = np.sin(np.radians(40))
    peaks_deg = np.degrees(np.arcsin(sine / ratios))
    assert study["peak_az_deg"][held] == pytest.approx(peaks_deg, abs=0.01)
    assert study["squint_deg"][held] == pytest.approx(abs(peaks_deg - 40), abs=0.01)
    slope_rad = np.pi * sine * (ratios - 1)  # From one element to the next.
    factor = np.sinc(8 * slope_rad / np.pi) / np.sinc(slope_rad / 2 / np.pi)
    assert study["gain_loss_db"][held] == pytest.approx(-20 * np.log10(factor), abs=0.01)
    assert study["peak_az_deg"][~held] == pytest.approx([40] * 3, abs=0.01)
    assert study["gain_loss_db"][~held] == pytest.approx([0] * 3, abs=0.01)


def test_every_angle_keeps_a_row_that_says_what_came_of_it(tmp_path):
    limits = "[limits]\nkeep_out = [{direction = {az_deg = 45, el_deg = 0}, within_deg = 2}]"
    beam = {
        "method": "steer",
        "nulls": [toward(-30, 0)],
        "max_gain_loss_db": 0,
        "quantise": "round",
    }
    study = studies.scan(configured(tmp_path, limits), beam, az_deg=[-30, 0, 10, 45, 120])
    assert list(study["status"]) == ["refused", "met", "not met", "forbidden", "no data"]
    causes = ["lies on the beam", "", "max_gain_loss_db", "keep_out[0]", "outside"]
    assert all(cause in reason for cause, reason in zip(causes, study["reason"], strict=True))
    assert list(np.isnan(study["scan_loss_db"])) == [True, False, False, True, True]
    assert sum(line.startswith("1 of 5 beams") for line in study.warnings) >= 4

    study.write_csv(tmp_path / "scan.csv")
    with (tmp_path / "scan.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["az_deg"] for row in rows] == ["-30.0", "0.0", "10.0", "45.0", "120.0"]
    assert (rows[4]["scan_loss_db"], float(rows[1]["null_db[0]"])) == ("", study["null_db[0]"][1])
    assert "no data" in repr(study)
    assert "<td>forbidden</td>" in study._repr_html_()

    mine = Figure().add_subplot()
    assert study.plot("gain_loss_db", ax=mine, label="as built") == [mine]
    drawn = {each.get_label(): list(each.get_xdata()) for each in mine.lines}
    marks = {"beam not met": [10], "no data": [120], "forbidden": [45], "refused": [-30]}
    with pytest.raises(BadInputError, match="it has gain_loss_db"):
        study.plot("loss", ax=mine)
    assert marks.items() <= drawn.items()
    assert drawn["as built"] == [-30, 0, 10, 45, 120]


def test_an_array_from_a_file_has_no_data_at_another_frequency(tmp_path):
    patterns = sample_patterns(layouts.line(8, HALF_WAVE_M, element=COSINE), FREQUENCY_HZ)
    beamctl.calibration.write_patterns(patterns, tmp_path / "line.npz")
    array = beamctl.PhasedArray(tmp_path / "line.npz", phase_bits=6)
    study = studies.frequency(array, toward(20, 0), [FREQUENCY_HZ, 12e9])
    assert list(study["status"]) == ["met", "no data"] * 2
    assert study["scan_loss_db"][0] == pytest.approx(-20 * np.log10(np.cos(np.radians(20))), 0.01)
    nowhere = studies.scan(array, el_deg=[20, 30])
    assert list(nowhere["status"]) == ["no data"] * 2
    assert len(nowhere.plot(ax=Figure().add_subplot())) == 1


def test_a_mode_is_studied_at_its_own_frequency(tmp_path):
    config = configured(tmp_path, "[modes.low]\nfrequency_hz = 5e9\n[modes.high]\n")
    config.write_text(config.read_text().replace("[array]", '[array]\nmode = "high"'))
    store = beamctl.Store(tmp_path / "store")
    beamctl.Store(tmp_path / "store", mode="low").add(store.load().array)
    study = studies.scan(beamctl.PhasedArray(config, mode="low"), az_deg=0)
    assert study["beamwidth_theta_deg"] == pytest.approx([np.degrees(0.886 * 4 / 16)], rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "along one angle"),
        ({"az_deg": [0, 1], "el_deg": [0, 1]}, "along one angle"),
        ({"az_deg": [0, 1], "phi_deg": 0}, "not by az_deg and phi_deg"),
        ({"az_deg": range(10**9)}, "may have 1 to 10000"),
        ({"az_deg": []}, "may have 1 to 10000"),
        ({"el_deg": [0, np.nan]}, "el_deg has the value nan"),
        ({"az_deg": "wide"}, "must be a number"),
        ({"az_deg": [0, 1], "beam": {"method": "best"}}, "best"),
        ({"az_deg": [0, 1], "beam": {"sidelobe": 3}}, "sidelobe"),
        ({"az_deg": 0, "workers": 0}, "workers"),
    ],
)
def test_a_bad_scan_is_refused_with_its_cause(arguments, message):
    with pytest.raises(BadInputError, match=message):
        studies.scan(line(4), **arguments)
