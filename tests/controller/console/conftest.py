import pytest

from tests.controller.browser import chromium


@pytest.fixture(scope="package")
def _chromium():
    with chromium() as driver:
        yield driver


@pytest.fixture
def browser(_chromium):
    """The one browser, in which no script of the console may fail."""
    yield _chromium
    complaints = [
        entry for entry in _chromium.get_log("browser") if entry["source"] == "javascript"
    ]
    _chromium.get("about:blank")
    assert not [entry for entry in complaints if "Uncaught" in entry["message"]]
