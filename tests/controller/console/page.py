"""The console's page, as its user sees and handles it."""

import math
import time

from selenium.webdriver.common.by import By

from tests.controller.rig import PATIENCE_S

# These run in the page, since each question to the browser costs more than the page's own work.
_WAIT = """
const [id, text, wanted, done] = arguments, start = Date.now();
const look = () => {
  const node = document.getElementById(id);
  const now = node.checkVisibility() ? node.innerText.replace(/\\s+/g, " ") : "";
  if (now.includes(text) === wanted || Date.now() - start > 5000) done(now);
  else setTimeout(look, 20);
};
look();
"""
_BOX = """
const node = document.getElementById(arguments[0]);
scrollTo(0, 0);
const box = node.getBoundingClientRect(), origin = node.getScreenCTM?.();
return [origin?.e ?? box.x + box.width / 2, origin?.f ?? box.y + box.height / 2, box.width / 2];
"""


class Page:
    def __init__(self, driver, url):
        self.driver = driver
        driver.get(url)
        self.shows("frequency", "Hz")

    def __getitem__(self, id):
        return self.driver.find_element(By.ID, id)

    def shows(self, id, text, wanted=True):
        """Wait until an element's visible text holds `text`, and return all of it."""
        deadline_s = time.monotonic() + PATIENCE_S
        while (
            text in (now := self.driver.execute_async_script(_WAIT, id, text, wanted))
        ) != wanted:
            assert time.monotonic() < deadline_s, f"#{id} reads {now!r}"
        return now

    def lacks(self, id, text):
        return self.shows(id, text, wanted=False)

    def catch_up(self):
        """Have the page ask now, as it does when its tab is shown, and not at its next poll."""
        self.driver.execute_script("document.dispatchEvent(new Event('visibilitychange'))")

    def type(self, id, text):
        self[id].clear()
        self[id].send_keys(text)

    def click(self, u, v, id="map"):
        """Click with the mouse, at fractions of the picture's half-width from its origin."""
        x, y, half = self.driver.execute_script(_BOX, id)
        place = {"x": x + u * half, "y": y - v * half, "button": "left", "clickCount": 1}
        for kind in ("mousePressed", "mouseReleased"):
            self.driver.execute_cdp_cmd("Input.dispatchMouseEvent", {"type": kind, **place})

    def click_polar(self, from_top_deg, radius=0.7):
        angle = math.radians(from_top_deg)
        self.click(radius * math.sin(angle), radius * math.cos(angle), "polar")
