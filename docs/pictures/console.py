"""Make `console.png`. From the project's root: python -m docs.pictures.console."""

import tempfile
from pathlib import Path

from selenium.webdriver.support.wait import WebDriverWait

from beamctl.controller import Client, load_config
from beamctl.controller.console import serving
from beamctl.controller.testing import simulated_array
from beamctl.synthesis import Array, layouts
from tests.controller.browser import chromium
from tests.controller.rig import toward
from tests.ports import free_port

NULLED = toward(
    20, 10, sidelobes={"level_db": -22, "beyond_deg": 24}, nulls=[toward(-30, 10, level_db=-50)]
)

with (
    tempfile.TemporaryDirectory() as folder,
    simulated_array(Path(folder), Array(patterns=layouts.grid(8, 8, 0.0428))) as array,
    serving(load_config(array.config), f"127.0.0.1:{free_port()}") as url,
    Client(array.address, name="tracker") as client,
    chromium(1400, 1130) as browser,
):
    for beam in (toward(0, 0), toward(-15, 5), NULLED):
        client.steer(beam)
    browser.get(url)
    WebDriverWait(browser, 30).until(lambda _: browser.find_elements("css selector", "#cuts svg"))
    browser.find_element("tag name", "body").screenshot(
        str(Path(__file__).with_name("console.png"))
    )
