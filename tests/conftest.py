import os

import pytest
from hypothesis import HealthCheck, settings

from tests import warm

# Test processes run side by side; BLAS threads on top of that only fight for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _warm_services():
    """Have `run_service`, and so `simulated_array`, fork its processes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("beamctl.controller._workflows.processes.subprocess", warm.as_subprocess())
        yield
