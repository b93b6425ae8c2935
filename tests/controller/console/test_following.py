"""The page follows whatever happens to the array: here a line or a ring, in this process."""

from contextlib import ExitStack

import pytest

from beamctl.controller.console import serving
from beamctl.synthesis import Array, layouts
from tests.controller.console.page import Page
from tests.controller.daemon.bench import WAVELENGTH_M, Bench, line
from tests.controller.modes.conftest import ModesBench
from tests.controller.rig import toward
from tests.ports import free_port


@pytest.fixture
def opened(browser, tmp_path, monkeypatch):
    """Gives a function that starts a daemon, steers, and returns its bench and its console."""
    with ExitStack() as stack:

        def open_on(beam, kind=Bench, array=None, **request):
            bench = kind(tmp_path, monkeypatch, stack)
            if array is not None:
                bench.store.activate(bench.store.add(array))
            bench.start().must("steer", beam=beam, **request)
            url = stack.enter_context(serving(bench.config, f"127.0.0.1:{free_port()}"))
            return bench, Page(browser, url)

        yield open_on


def last(bench):
    return bench.must("history")["applied"][-1]


def test_two_tabs_agree_through_a_steer_a_hold_and_its_end(opened, browser):
    bench, page = opened(toward(10, 0))
    first = browser.current_window_handle
    url = browser.current_url
    browser.switch_to.new_window("tab")
    second = browser.current_window_handle

    def both_show(id, text):
        """Wait for the text in each tab, compare all that they say, and end in the second."""
        views = []
        for tab in (first, second):
            browser.switch_to.window(tab)
            page.shows(id, text)
            parts = ("state", "banners", "showing", "figures-card", "recent", "editing")
            views.append([page.shows(part, "") for part in parts])
        assert views[0] == views[1]

    try:
        Page(browser, url).click_polar(-35)
        page.shows("message", "Applied")
        # Half a degree off, a 16-element line is still within 0.1 dB of its greatest field.
        assert bench.level_db(-35) > -0.1
        both_show("figures", "Peak az, ° −3")
        page["safe"].click()
        both_show("figures-card", "31.5 dB below")  # The attenuators' 63 steps of 0.5 dB.
        page.shows("banners", "safe state, and held")
        assert not browser.find_elements("css selector", "#polar .trace")
        bench.must("arm")
        bench.must("steer", beam=toward(30, 0))
        both_show("figures", "Peak az, ° 30.0")
        assert "safe" not in page.shows("state", "") + page.shows("banners", "")
        page.lacks("message", "Applied")
    finally:
        browser.switch_to.window(second)
        browser.close()
        browser.switch_to.window(first)


def test_an_edit_outlives_another_clients_beam_and_says_so(opened):
    bench, page = opened(toward(10, 0))
    page.type("az", "25")
    bench.must("steer", beam=toward(-5, 0))
    page.catch_up()
    page.shows("editing", "the live beam has changed")
    assert page["az"].get_property("value") == "25"
    page["discard"].click()
    assert page["az"].get_property("value") == "-5"


def test_a_new_calibration_redraws_the_beam_and_ends_a_preview(opened):
    bench, page = opened(toward(30, 0))
    bench.table("fan", {"left": toward(-20, 0)})
    page.shows("entry", "left")
    page["recall"].click()
    page.shows("message", "Applied")
    page["apply"].click()
    page.shows("recent", "az -20°, el 0° console")
    assert last(bench)["beam"] == toward(-20, 0)
    page["preview"].click()
    page.shows("showing", "Preview")
    bench.must("load", calibration=bench.store.add(line(0.25)))
    page.shows("remarks", "earlier calibration")
    page.shows("showing", "Live pattern")
    page.shows("figures", "Peak az, ° −43.")  # At half the spacing, sin az = 2 sin 20°.
    page.shows("table-note", "stale")


def test_nothing_is_claimed_while_the_daemon_is_gone(opened):
    bench, page = opened(toward(10, 0))
    bench.must("safe")
    page.catch_up()
    page.shows("showing", "Safe state")
    bench.stop()
    page.shows("gone", "The daemon is gone")
    assert (
        "safe" not in "".join(page.shows(id, "") for id in ("state", "banners", "pattern")).lower()
    )
    bench.start(address=bench.address)
    bench.must("steer", beam=toward(-30, 0))
    page.shows("figures", "Peak az, ° −30.0")
    page.lacks("gone", "gone")


def test_the_page_follows_the_mode_and_apply_stays_in_it(opened):
    bench, page = opened(toward(10, 0), ModesBench)
    page.shows("frequency", "3.5 GHz")
    bench.must("steer", beam=toward(10, 0), mode="tx")
    page.catch_up()
    page.shows("frequency", "3.9 GHz")
    page.shows("facts", "mode tx")
    page["apply"].click()
    page.shows("message", "Applied")
    assert (last(bench)["client"], bench.sides()) == ("console", ["transmit"] * 2)


def test_a_ring_is_steered_all_round_on_its_polar_cut(opened):
    ring = Array(patterns=layouts.circular(16, WAVELENGTH_M / 2))
    bench, page = opened({"direction": {"theta_deg": 90, "phi_deg": 0}}, array=ring)
    for phi_deg in (60, -150):  # φ runs anticlockwise from the right.
        page.click_polar(90 - phi_deg)
        assert "Applied" in page.lacks("message", "Working")
        wanted = {"theta_deg": 90, "phi_deg": phi_deg}
        assert last(bench)["beam"]["direction"] == pytest.approx(wanted, abs=0.6)  # A pixel.
