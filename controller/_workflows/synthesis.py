"""Synthesis in the processes that the controller starts."""

from beamctl.controller._config.config import Config
from beamctl.synthesis import Synthesiser


def load_synthesiser(config: Config, calibration_id: str | None = None) -> Synthesiser:
    """Return `config.synthesiser`, for a calibration that is by default the active one."""
    return config.synthesiser(calibration_id)
