"""The Python page and the notebook, run from their own text.

Their claims are judged by nec2c with every port driven at once, and by the simulator's truth.
"""

import ast
import json
import math
import subprocess

import numpy as np
import pytest

import beamctl
from beamctl.controller import campaign
from tests.manual import blocks, length, run_python
from tests.outside import ROOT, program

from .drawn import line

PAGE = "tutorials/python.md"
EXAMPLES = ROOT / "examples"


def run_section(section, folder, names=None):
    (block,) = blocks(PAGE, "python", section)
    return run_python(block, folder, names)


def solved_gain_dbi(design, az_deg, folder):
    """Drive the example's deck with the codes, and return the realised gain at each azimuth."""
    lags_rad = 2 * np.pi * np.array(design.phase_codes) / 64
    volts = 10 ** (-0.5 * np.array(design.attenuator_codes) / 20) * np.exp(-1j * lags_rad)
    deck = (EXAMPLES / "dipoles" / "dipoles.nec").read_text().split("\nEX ")[0].splitlines()
    deck += [f"EX 0 {tag} 6 0 {v.real:.6f} {v.imag:.6f}" for tag, v in enumerate(volts, 1)]
    deck += [f"RP 0 1 1 1000 {az} 0 0 0" for az in az_deg]
    (folder / "all.nec").write_text("\n".join([*deck, "EN", ""]))
    subprocess.run([program("nec2c"), "-i", "all.nec", "-o", "all.out"], cwd=folder, check=True)
    tables = (folder / "all.out").read_text().split("RADIATION PATTERNS")[1:]
    rows = [table.split("DEGREES\n")[1].splitlines()[0].split() for table in tables]
    field_squared = np.array([float(row[-4]) ** 2 + float(row[-2]) ** 2 for row in rows])
    available_w = np.sum(np.abs(volts) ** 2) / (8 * 50)
    return 10 * np.log10(4 * np.pi * field_squared / (2 * 376.73) / available_w)


def test_ten_lines_plot_a_null_that_the_solver_confirms(tmp_path, plt):
    (recipe,) = blocks(PAGE, "python", "Plot a beam with a null")
    assert length(recipe) <= 10
    (tmp_path / "examples").symlink_to(EXAMPLES)

    names = run_python(recipe, tmp_path)

    assert (tmp_path / "beam.png").read_bytes().startswith(b"\x89PNG")
    az_deg = [20, -35, *range(-79, 80, 4)]  # Nearly all lie between the export's samples.
    true_dbi = solved_gain_dbi(names["design"], az_deg, tmp_path)
    assert names["design"].met
    assert true_dbi[1] - true_dbi[0] < -40
    drawn_dbi = np.interp(az_deg, *line(plt.gca(), "pattern"))
    # Interpolating samples 7.5° apart may err by a few thousandths of the beam's field.
    errors = (10 ** (drawn_dbi / 20) - 10 ** (true_dbi / 20)) / 10 ** (true_dbi[0] / 20)
    assert np.abs(errors).max() < 0.003
    assert line(plt.gca(), "null")[:, 0] == pytest.approx([-35, true_dbi[0] - 40], abs=0.03)

    run_section("Weights and patterns", tmp_path, names)
    assert names["gain_dbi"][90 + 20] == pytest.approx(true_dbi[0], abs=0.03)
    assert names["null_db"] < -40
    run_section("Plots", tmp_path, names)
    assert names["tapered"].met


def run_cell(source, names):
    """Run a cell as Jupyter does, and return the HTML of its last value if that has any."""
    *statements, last = ast.parse(source).body
    if not isinstance(last, ast.Expr):
        run_python(source, EXAMPLES, names)
        return None
    shown = f"{ast.unparse(ast.Module(statements, []))}\n_ = {ast.unparse(last)}"
    value = run_python(shown, EXAMPLES, names)["_"]
    return value._repr_html_() if hasattr(value, "_repr_html_") else None


def true_null_db(simulated):
    beam, null = (np.linalg.norm(simulated.field(az_deg=az, el_deg=0)) for az in (20, -35))
    return 20 * math.log10(null / beam)


def test_the_notebook_goes_from_the_export_to_a_null_that_the_array_radiates(plt):
    notebook = json.loads((EXAMPLES / "first_beam.ipynb").read_text(encoding="utf-8"))
    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    assert not any(cell["outputs"] for cell in cells), "Clear the outputs: they would go stale."
    *steps, stop = ("".join(cell["source"]) for cell in cells)
    names = {}
    try:
        tables = [html for step in steps if (html := run_cell(step, names))]

        assert len(tables) == 6
        assert "Failed" in tables[3]
        assert "Passed" in tables[4]
        assert names["trimmed"].passed
        assert true_null_db(names["simulated"]) < -55
        check_the_readings_are_drawn(names, plt)
        sheet = names["bench"].view(names["uncalibrated"]).plot()
        assert "measured: NOT PASSED" in [text.get_text() for text in sheet.subfigs[0].texts]
        check_the_pages_calls_on_the_daemon(names)
    finally:
        if "running" in names:
            run_cell(stop, names)
    assert not names["folder"].exists()


def check_the_readings_are_drawn(names, plt):
    for axes, measurement in (("left", "uncalibrated"), ("right", "calibrated")):
        points = sorted(names[measurement].points, key=lambda point: point.az_deg)
        az_deg, read_db, predicted_db = np.array(
            [(point.az_deg, point.measured_db, point.predicted_db) for point in points]
        ).T
        dots = line(names[axes], "measured")
        shown = read_db > -60
        assert dots[:, dots[0].argsort()][:, shown] == pytest.approx(
            np.array([az_deg, read_db])[:, shown]
        )
        # Each curve is of its own measurement's calibration, though the array has the newer one.
        curve_db = np.interp(az_deg, *line(names[axes], "predicted"))
        assert curve_db[shown] == pytest.approx(predicted_db[shown], abs=0.05)
    trimmed = names["trimmed"]
    for when, figures in (("before", trimmed.before), ("after", trimmed.measured)):
        drawn = line(plt.gca(), f"measured {when} trimming")
        assert drawn[:, 0] == pytest.approx([-35, figures.null_db[0]])


def check_the_pages_calls_on_the_daemon(notebook):
    simulated = notebook["simulated"]
    names = run_section("Steer an array", notebook["folder"])
    assert names["result"].weights is None
    assert names["live"].phase_codes == simulated.codes()[0]
    assert np.array_equal(names["live"].weights, names["array"].design(names["beam"]).weights)
    last = names["array"].view(simulated.client.history().applied[-1])
    assert last.beam.direction == beamctl.Direction(az_deg=20, el_deg=0)
    assert np.array_equal(last.weights, names["live"].weights)

    run_section("Measure a beam", notebook["folder"], names)
    assert names["measured"].passed
    upwards = campaign.measure(names["array"].config, names["beam"], el_deg=[-20, 0, 20, 40])
    el_deg, _ = line(names["array"].view(upwards).plot_cut(), "measured")
    assert sorted(set(el_deg.round(6))) == [-20, 0, 20, 40]
