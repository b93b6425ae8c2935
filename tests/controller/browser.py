"""Debian's Chromium, headless, able to reach loopback alone."""

import os
from contextlib import contextmanager

from selenium import webdriver

from tests.outside import program


@contextmanager
def chromium(width=1400, height=1100):
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    for argument in (
        "--headless=new",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-dev-shm-usage",
        "--disable-gpu",  # Emulating one costs more than all of the pages' own work.
        "--disable-features=BackForwardCache,SpareRendererForSitePerProcess,RenderDocument",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
        f"--window-size={width},{height}",
        *["--no-sandbox"] * (os.geteuid() == 0),  # Its sandbox does not start for root.
    ):
        options.add_argument(argument)
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        yield driver
