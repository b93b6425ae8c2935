"""The console edits the whole beam, and a click steers: on the demo's array, in Chromium."""

import csv
import json
import math
import os
from contextlib import ExitStack
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from beamctl.controller import campaign, load_config
from beamctl.controller.console import serving
from beamctl.controller.demo._folder import BEAMS, write_files
from beamctl.synthesis import parse_beam
from tests.controller.console.page import Page
from tests.controller.rig import Rig, toward, wait_until
from tests.ports import free_port

CLICKS = int(os.environ.get("BEAMCTL_CONSOLE_CLICKS", "4"))
# The specification is what is tested, so the cheapest method serves, whether or not it is met.
QUICK = {"method": "steer", "quantise": "round"}
WIDE_NULL = toward(-40.123456789, 5, level_db=-3, width_deg=12, polarisation="total")
BOX = {"box": {"az_deg": [40, 60]}, "upper_db": -3, "label": "<b id=bold>mast</b>"}
KINDS = {
    "polarised, with a wide null": toward(
        10, 5, polarisation="x", max_cross_polar_db=10, nulls=[WIDE_NULL], **QUICK
    ),
    "regions, in u and v": {"direction": {"u": -0.1, "v": 1 / 3}, "regions": [BOX], **QUICK},
    "shaped, in θ and φ": {
        "direction": {"theta_deg": -12.5, "phi_deg": 200},
        "flat_top": {"within_deg": 5, "ripple_db": 3},
        "sidelobes": {"beyond_deg": 50},
        "beams": [toward(60, 0, level_db=-15, tolerance_db=30)],
        **QUICK,
    },
    "difference": toward(0, 0, difference="x", method="bayliss", quantise="round"),
    "band": toward(
        5,
        0,
        frequency_hz=3.5e9,
        band_hz=[3.5e9, 3.5e9],
        max_eirp_loss_db=9,
        time_limit_s=7,
        **QUICK,
    ),
    "weights": toward(0, 0, method="weights", options={"weights": [[1, 0.25], 0.5] * 8}),
}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The demo's array and instruments, without the errors that its campaign would remove."""
    folder = tmp_path_factory.mktemp("demo")
    with ExitStack() as stack:
        rig = stack.enter_context(Rig(folder, folder / "store"))
        text = write_files(folder).read_text()
        rig.config.write_text(text[: text.index("gain_error_db")])
        rig.start("sim", "serve")
        config = load_config(rig.config)
        url = stack.enter_context(serving(config, f"127.0.0.1:{free_port()}"))
        yield SimpleNamespace(config=config, url=url, client=stack.enter_context(config.client(60)))


def live(demo):
    return demo.client.history().applied[-1]


def open_on(browser, demo, beam):
    demo.client.steer(beam, best_effort=True)
    return Page(browser, demo.url)


def press_apply(page, demo):
    """Press Apply, and return the beam that the console has then made live."""
    before = live(demo).number
    page["apply"].click()
    assert "Applied" in page.lacks("message", "Working")
    assert (live(demo).number, live(demo).client) == (before + 1, "console")
    return live(demo).beam


def test_apply_leaves_every_kind_of_live_beam_as_it_is(browser, demo):
    page = open_on(browser, demo, toward(0, 0))
    page["effort"].click()
    for kind, beam in KINDS.items():
        demo.client.steer(beam, best_effort=True)
        page.catch_up()
        wait_until(
            lambda b=beam: (
                parse_beam(json.loads(page["json"].get_property("value"))) == parse_beam(b)
            )
        )
        assert press_apply(page, demo) == parse_beam(beam), kind
    assert not browser.find_elements(By.ID, "bold")


def test_an_edit_changes_its_own_key_and_no_other(browser, demo):
    beam = KINDS["polarised, with a wide null"]
    page = open_on(browser, demo, beam)
    page.type("az", "12.5")
    Select(page["method"]).select_by_value("projection")
    page["add-null"].click()
    browser.switch_to.active_element.send_keys("50\t-20\t-10")
    browser.find_element(By.NAME, "max_cross_polar_db").click()
    page["level"].send_keys("-5")
    page["apply"].click()
    assert "how far from the beam" in page["beyond"].get_property("validationMessage")
    page["beyond"].send_keys("60")
    page["effort"].click()
    wanted = beam | toward(12.5, 5, method="projection", max_cross_polar_db=None)
    wanted["nulls"] = [WIDE_NULL, toward(50, -20, level_db=-10)]
    wanted["sidelobes"] = {"beyond_deg": 60, "level_db": -5}
    assert press_apply(page, demo) == parse_beam(wanted)


def test_every_click_steers_whatever_limits_the_last_beam_had(browser, demo):
    page = open_on(browser, demo, BEAMS["nulls"])
    null_u, null_v, _ = parse_beam(BEAMS["nulls"]).nulls[0].direction.unit_vector()
    page["keep"].click()
    page.click(null_u, null_v)
    page.lacks("message", "Working")
    assert page["message"].get_attribute("class") == "bad"
    assert live(demo).beam == parse_beam(BEAMS["nulls"])
    page["keep"].click()
    # First the null, then the very rim, and then a sunflower's spiral that fills the disc evenly.
    spiral = np.sqrt((np.arange(CLICKS) + 0.5) / CLICKS) * np.exp(2.4j * np.arange(CLICKS))
    for place in (complex(null_u, null_v), 0.993j, *(0.99 * spiral)):
        page.click(place.real, place.imag)
        assert "Applied" in page.lacks("message", "Working"), place
        u, v, _ = live(demo).beam.direction.unit_vector()
        assert abs(complex(u, v) - place) < 0.01  # Two pixels of the map.


def test_a_trimmed_beam_keeps_its_trim_live_and_recalled(browser, demo):
    beam = toward(0, 0, method="projection", quantise="round", nulls=[toward(40, 0, level_db=-45)])
    trimmed = campaign.trim(demo.config, beam, readings=12, save="deep", entry="<i>jammer</i>")
    page = Page(browser, demo.url)
    for _ in ("live", "recalled"):
        page.shows("remarks", "Trimmed")
        page["apply"].click()
        page.shows("message", "left as it is")
        assert (live(demo).beam, live(demo).trimmed) == (parse_beam(beam), True)
        assert live(demo).phase_codes == trimmed.phase_codes
        page.click(0.5, 0.5)
        page.shows("message", "Applied")
        page.shows("entry", "<i>jammer</i> (trimmed)")
        page["recall"].click()
        page.shows("remarks", "and measured then")


def test_readings_are_drawn_and_saved_over_their_own_beam_only(browser, demo, tmp_path):
    beam = toward(20, 0)
    page = open_on(browser, demo, beam)
    page.lacks("cuts-card", "measured")
    campaign.measure(demo.config, beam, az_deg=np.arange(-40, 61, 10.0), el_deg=[0.0])
    page.catch_up()
    page.shows("cuts-card", "measured")
    page.shows("figure-headings", "Measured")
    saving = {"behavior": "allow", "downloadPath": str(tmp_path)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", saving)
    for id, name in (("cuts", "cuts.csv"), ("codes", "codes.csv"), ("beam", "beam.json")):
        page[f"save-{id}"].click()
        wait_until(
            lambda name=name: (tmp_path / name).exists() and (tmp_path / name).stat().st_size
        )

    def rows(name):
        return list(csv.DictReader((tmp_path / name).read_text("utf-8-sig").splitlines()))

    along_az = [row for row in rows("cuts.csv") if row["cut"].startswith("Azimuth")]
    predicted, measured = (
        {float(row["angle_deg"]): float(row[key]) for row in along_az if row[key]}
        for key in ("predicted_db", "measured_db")
    )
    assert set(measured) >= set(range(-40, 61, 10))
    for az_deg, level_db in measured.items():  # The array is perfect, so only rounding is left.
        assert math.isclose(10 ** (level_db / 20), 10 ** (predicted[az_deg] / 20), abs_tol=0.01)
    assert [int(row["phase_code"]) for row in rows("codes.csv")] == live(demo).phase_codes
    assert json.loads((tmp_path / "beam.json").read_text()) == msgspec.to_builtins(live(demo).beam)
    demo.client.steer(toward(21, 0))
    page.catch_up()
    page.lacks("cuts-card", "measured")
    page.lacks("figure-headings", "Measured")
