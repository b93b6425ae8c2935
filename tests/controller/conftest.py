import pytest

from beamctl.calibration import Store, read_patterns
from beamctl.synthesis import Array
from tests.controller.rig import Rig, save_sector


@pytest.fixture(scope="session")
def sector_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sector")
    save_sector(folder / "set.npz")
    patterns = read_patterns([folder / "set.npz"]).patterns
    Store(folder / "store", create=True).add(Array(patterns=patterns))
    return folder / "store"


@pytest.fixture(scope="session")
def rig(tmp_path_factory, sector_store):
    """A running daemon and simulator. Tests share them, and must leave them in working order."""
    with Rig(tmp_path_factory.mktemp("rig"), sector_store, "queue_length = 4") as rig:
        yield rig.start("sim", "serve")
        assert "Traceback" not in rig.stderr("serve") + rig.stderr("sim")


@pytest.fixture
def own_rig(tmp_path, sector_store):
    """A rig that is not yet started, for a test that stops or breaks things."""
    with Rig(tmp_path, sector_store, "worker_grace_s = 2") as rig:
        yield rig
