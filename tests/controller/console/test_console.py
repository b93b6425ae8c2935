"""The console, in Chromium and over plain HTTP, with emulators behind a real daemon."""

import http.client
import json
import math
from contextlib import closing

import numpy as np
import pytest
from selenium.webdriver import Keys
from selenium.webdriver.common.by import By

from beamctl.controller import Client, load_config
from beamctl.controller.console import _server, serving
from tests.controller.console.page import Page
from tests.controller.rig import toward, wait_until
from tests.ports import free_port

STEER = json.dumps({"beam": toward(-31, 17)})


@pytest.fixture(scope="module")
def url(rig):
    with serving(load_config(rig.config), f"127.0.0.1:{free_port()}") as address:
        yield address


@pytest.fixture
def page(browser, url, rig):
    rig.ask("steer", beam=toward(0, 0))
    return Page(browser, url)


def aim_of(phase_codes):
    """Return the u and v at which the rig's 4 x 4 half-wave grid adds these codes in phase."""
    weights = np.exp(-2j * np.pi * np.reshape(phase_codes, (4, 4)) / 64)
    steps = (weights[1:] * weights[:-1].conj(), weights[:, 1:] * weights[:, :-1].conj())
    return [-np.angle(each.sum()) / np.pi for each in steps]


def level_at(rig, az_deg, el_deg):
    reply = rig.ask_probe("field", **toward(az_deg, el_deg))
    return math.hypot(*reply["e_theta"], *reply["e_phi"])


def test_a_click_steers_the_emulators_there(page, rig):
    page.click(0.4, -0.25)
    page.shows("message", "Applied")
    assert aim_of(rig.live_codes()[0]) == pytest.approx([0.4, -0.25], abs=0.02)


def test_the_page_follows_another_client_and_shows_its_name_as_text(page, rig):
    picture, name = page["map"].screenshot_as_png, "<b id=bold>x</b>"
    with Client(rig.command, name=name) as client:
        client.steer(toward(-27, 11))
    page.shows("recent", f"az -27°, el 11° {name}")
    wait_until(lambda: page["az"].get_property("value") == "-27")
    assert page["map"].screenshot_as_png != picture
    assert not page.driver.find_elements(By.ID, "bold")


def test_a_null_is_previewed_and_only_then_applied(page, rig):
    before = rig.live_codes()
    page.driver.find_element(By.CSS_SELECTOR, "[value=null]").click()
    page.click(math.sin(math.radians(45)), 0)
    page.shows("showing", "Preview")
    page.shows("figures", "Null 0")
    assert rig.live_codes() == before
    open_level = level_at(rig, 45, 0)
    page["apply"].click()
    page.shows("message", "Applied")
    assert level_at(rig, 45, 0) < open_level / 10


def test_the_keyboard_alone_steers(page, rig):
    page["map"].send_keys(*[Keys.ARROW_LEFT] * 6, *[Keys.ARROW_UP] * 2, Keys.ENTER)
    page.shows("message", "Applied")
    assert aim_of(rig.live_codes()[0]) == pytest.approx([-0.3, 0.1], abs=0.02)


def test_the_safe_button_holds_until_the_array_is_armed(page, rig):
    try:
        page["safe"].click()
        page.shows("state", "safe, held")
        assert rig.live_codes()[1] == [63] * 16
        assert rig.ask("steer", beam=toward(0, 0))["error"]["code"] == "forbidden"
        page["arm"].click()
        page.shows("message", "Armed")
        assert rig.ask("steer", beam=toward(0, 0))["ok"]
    finally:
        rig.ask("arm")


def test_a_beam_that_misses_its_limits_is_reported_and_not_applied(page, rig):
    before = rig.live_codes()
    page["beyond"].send_keys("6")
    page["level"].send_keys("-70")
    page["apply"].click()
    page.shows("message", "sidelobe")
    assert rig.live_codes() == before


def post(url, headers, body=STEER):
    with closing(http.client.HTTPConnection(url.split("/")[2], timeout=60)) as link:
        link.request("POST", "/api/steer", body, {"Content-Type": "application/json"} | headers)
        return link.getresponse().status


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Length": str(2**20 + 1)}, 413),
    ],
)
def test_a_foreign_request_cannot_steer(url, rig, headers, status):
    rig.ask("steer", beam=toward(0, 0))
    before = rig.live_codes()
    assert post(url, headers) == status
    assert rig.live_codes() == before
    assert post(url, {}) == 200
    assert rig.live_codes() != before


def test_a_page_from_another_origin_cannot_steer(page, url, rig):
    before, script = (
        rig.live_codes(),
        (
            "const [url, body, done] = arguments, headers = {'Content-Type': 'application/json'};"
            "Promise.allSettled(['cors', 'no-cors'].map("
            "mode => fetch(url, {method: 'POST', mode, headers, body}))).then(() => done())"
        ),
    )
    page.driver.execute_cdp_cmd("Page.setBypassCSP", {"enabled": True})  # As a foreign page has.
    page.driver.get(url.replace("127.0.0.1", "localhost"))
    page.driver.execute_async_script(script, f"{url}api/steer", STEER)
    assert rig.live_codes() == before
    page.driver.execute_async_script(script, "api/steer", STEER)
    page.driver.execute_cdp_cmd("Page.setBypassCSP", {"enabled": False})
    assert rig.live_codes() != before


def test_off_loopback_it_needs_the_token(browser, rig, monkeypatch):
    monkeypatch.setattr(_server, "is_loopback", lambda _: False)  # Tests listen on loopback only.
    with serving(load_config(rig.config), f"127.0.0.1:{free_port()}") as url:
        assert [post(url, each) for each in ({}, {"Authorization": "Bearer guess"})] == [401, 401]
        page = Page(browser, url)
        page.click(0.1, 0.1)
        page.shows("message", "Applied")
