"""A codebook's coverage, against the DFT codebook's crossover and exact solid angles."""

from datetime import UTC, datetime

import numpy as np
import pytest
from matplotlib.figure import Figure

from beamctl import Store, load_config, studies
from beamctl.calibration import BeamTable, TableEntry
from beamctl.synthesis import (
    Array,
    BadInputError,
    Box,
    Element,
    Parts,
    Sweep,
    Synthesiser,
    layouts,
    parse_beam,
)
from tests.controller.rig import toward

from .arrays import COSINE, FINE, FREQUENCY_HZ, HALF_WAVE_M, configured, line


def crossover_db(count):
    return -20 * np.log10(count * np.sin(np.pi / 2 / count))


def panel(side, element, parts=FINE):
    patterns = layouts.grid(side, side, HALF_WAVE_M, element=element)
    return Synthesiser(Array(patterns=patterns), parts, FREQUENCY_HZ)


def test_a_lines_dft_codebook_has_its_holes_at_the_crossover():
    sines = np.arange(-6, 7) / 8
    beams = [{"direction": {"u": u, "v": 0}} for u in sines]
    study = studies.coverage(line(16), beams, Box(az_deg=(-50, 50)), step_deg=0.7)
    peak, *_, hole = study.rows("distribution")
    # Isotropic elements half a wave apart have a gain of N at any angle. The samples straddle the
    # cusp by up to 0.8 dB, so only the search between them can reach it.
    assert peak["realised_gain_dbi"] == pytest.approx(10 * np.log10(16), abs=0.01)
    assert hole["realised_gain_dbi"] == pytest.approx(
        10 * np.log10(16) + crossover_db(16), abs=0.01
    )
    assert np.sin(np.radians(hole["theta_deg"])) * 8 % 1 == pytest.approx(0.5, abs=1e-3)
    nearest = abs(np.sin(np.radians(study["theta_deg"]))[:, None] - sines).argmin(axis=1)
    assert list(study["entry"]) == [f"beam{index}" for index in nearest]


def test_a_panels_dft_codebook_has_its_worst_hole_where_four_beams_meet():
    sines = (-0.5, 0, 0.5)
    beams = [{"direction": {"u": u, "v": v}} for u in sines for v in sines]
    region = {"direction": {"az_deg": 0, "el_deg": 0}, "within_deg": 33}
    study = studies.coverage(panel(4, Element()), beams, region, quantity="gain_db")
    hole = study.rows("distribution")[-1]
    assert hole["gain_db"] == pytest.approx(2 * crossover_db(4), abs=0.01)
    assert abs(np.sin(np.radians(hole["el_deg"]))) == pytest.approx(0.25, abs=1e-3)
    gain, entry, _ = study.plot(ax=Figure().subplots(3))
    assert gain.lines[0].get_xydata().tolist() == [[hole["az_deg"], hole["el_deg"]]]
    assert [text.get_text() for text in entry.texts] == list("012345678")


@pytest.mark.parametrize(
    ("region", "reach_deg"),
    [
        ({"theta_deg": np.array([-60, 60])}, 60),
        ({"theta_deg": [-60, 60], "phi_deg": [0, 90]}, 60),
        ({"direction": {"u": 0, "v": 0}, "within_deg": 60}, 60),
        (None, 90),
    ],
)
def test_the_distribution_is_weighted_by_solid_angle(region, reach_deg):
    """A cosine element has the gain 6 cos²θ, and solid angle is uniform in cos θ."""
    alone = toward(0, 0, method="weights", options={"weights": [1, 0, 0, 0]}, quantise="none")
    study = studies.coverage(panel(2, COSINE), [alone], region, step_deg=2)
    table = study.tables["distribution"]
    cosines = 1 - table["covered_percent"] / 100 * (1 - np.cos(np.radians(reach_deg)))
    found = np.sqrt(10 ** (table["realised_gain_dbi"] / 10) / 6)
    assert found == pytest.approx(cosines, abs=np.radians(1))  # Half a step.


def test_eirp_counts_what_a_taper_gives_up():
    parts = Parts(phase_bits=12, power_dbm=10)
    half = toward(0, 0, method="weights", options={"weights": [0, 1, 1, 0]}, quantise="none")
    for beam, driven in ((toward(0, 0), 4), (half, 2)):
        study = studies.coverage(line(4, parts), [beam], {"az_deg": [0, 1]}, quantity="eirp_dbm")
        assert study["eirp_dbm"].max() == pytest.approx(10 + 20 * np.log10(driven), abs=0.02)
    with pytest.raises(BadInputError, match="power_dbm"):
        studies.coverage(line(4), [half], quantity="eirp_dbm")


def test_directions_and_entries_without_data_are_rows_that_say_so(tmp_path):
    beams = {"behind": toward(150, 0), "=SUM(A1) <b>$x^$": toward(0, 0)}
    study = studies.coverage(line(4), beams, {"az_deg": [0, 120]})
    assert study["share"][study["status"] == "no data"].sum() == pytest.approx(0.25, abs=0.005)
    entries = [(row["status"], row["served_percent"]) for row in study.rows("entries")]
    assert entries == [("no data", 0), ("met", pytest.approx(100))]
    assert len(study.warnings) == 2
    study.write_csv(tmp_path / "entries.csv", "entries")
    assert "\n'=SUM(A1)" in (tmp_path / "entries.csv").read_text()
    assert "<b>$" not in study._repr_html_()
    study.plot("entry", path=tmp_path / "entry.svg")  # As mathematics, the name would not parse.


def test_a_stored_table_keeps_its_codes_but_not_its_forbidden_entries(tmp_path):
    config = load_config(configured(tmp_path, "[limits]\nscan_deg = 30"))
    synthesiser = config.synthesiser()
    ahead, wide = parse_beam(toward(0, 0, max_gain_loss_db=1)), parse_beam(toward(50, 0))
    entries = [
        TableEntry("ahead", ahead, synthesiser.synthesise(ahead)),
        TableEntry("wide", wide, synthesiser.parked(wide, "too wide")),
    ]
    made = {"calibration": synthesiser.calibration, "parts": config.parts, "entries": entries}
    store = Store(tmp_path / "store")
    store.tables.add(BeamTable(name="t", created=datetime.now(UTC), frequency_hz=10e9, **made))
    study = studies.coverage(config, "t")
    assert list(study.tables["entries"]["status"]) == ["met", "forbidden"]
    assert abs(study["theta_deg"]).max() == 30

    # A new calibration finds a phase slope that turns those codes to sin θ = 1/4.
    gains = Sweep(values=[np.exp(-1j * np.pi / 4 * np.arange(16))])
    store.add(Array(patterns=synthesiser.array.patterns, channel_gains=gains))
    study = studies.coverage(config, "t")
    assert "stale" in study.warnings[0]
    assert study.rows("entries")[0]["status"] == "not met"
    assert study.rows("distribution")[0]["theta_deg"] == pytest.approx(14.48, abs=0.2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"beams": []}, "1 to 10000"),
        ({"beams": [toward(0, 0)] * 10_001}, "1 to 10000"),
        ({"beams": "sector"}, "no configuration"),
        ({"beams": [toward(0, 0, gain=3)]}, "entry 'beam0'"),
        ({"beams": [toward(170, 0)]}, "no entry can be used"),
        ({"region": {"az_deg": [120, 150]}}, "wholly outside"),
        ({"region": {"az_deg": [50, -50]}}, "must ascend"),
        ({"step_deg": 1e-5}, "over the limit of 1000000"),
        ({"step_deg": 0}, "step_deg"),
    ],
)
def test_bad_coverage_is_refused_with_its_cause(arguments, message):
    with pytest.raises(BadInputError, match=message):
        studies.coverage(line(4), **{"beams": [toward(0, 0)]} | arguments)
