"""Make `nulls.png`, the demo's picture. From the project's root: python -m docs.pictures.nulls."""

import shutil
import tempfile
from pathlib import Path

from beamctl.controller.demo import run_demo

with tempfile.TemporaryDirectory() as folder:
    run_demo(Path(folder), say=lambda _: None)
    shutil.copy(Path(folder) / "nulls.png", Path(__file__).with_name("nulls.png"))
