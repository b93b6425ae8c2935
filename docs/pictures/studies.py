"""Make the `study_*.png`. From the project's root: python -m docs.pictures.studies."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from beamctl import PhasedArray, studies
from beamctl.synthesis import layouts
from tests import manual
from tests.controller.rig import toward
from tests.controller.studies.arrays import FREQUENCY_HZ, HALF_WAVE_M, configured

HERE = Path(__file__).parent

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    config = configured(folder)
    for block in manual.blocks("how-to/studies.md", "python"):
        manual.run_python(block, folder)
    for picture in ("scan", "yield"):
        shutil.copy(folder / f"{picture}.png", HERE / f"study_{picture}.png")
    band = studies.frequency(config, toward(40, 0), np.linspace(9e9, 11e9, 17))
    band.plot("squint_deg", path=HERE / "study_frequency.png")

panel = PhasedArray(layouts.grid(8, 8, HALF_WAVE_M), phase_bits=6, frequency_hz=FREQUENCY_HZ)
beams = [toward(az, el) for el in range(-24, 25, 12) for az in range(-52, 53, 13)]
covered = studies.coverage(panel, beams, {"az_deg": [-60, 60], "el_deg": [-30, 30]})
covered.plot(path=HERE / "study_coverage.png")
