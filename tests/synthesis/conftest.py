import pytest

from beamctl.calibration import read_patterns
from tests.outside import data


@pytest.fixture(scope="session")
def hfss():
    """The embedded patterns of a 4 × 4 patch array at 3.5 GHz."""
    return read_patterns([data("hfss-4x4-3p5ghz")]).patterns
