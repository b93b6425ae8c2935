"""Synthesis with what it lacks by itself: a store to load from, and a clock."""

import time
from collections.abc import Callable

from beamctl.calibration import Store
from beamctl.synthesis import Synthesiser

from ._config import Config


def load_synthesiser(config: Config, calibration_id: str | None = None) -> Synthesiser:
    """Build the synthesiser for a calibration in the store, by default the active one."""
    calibration = Store(config.store).load(calibration_id)
    return Synthesiser(
        calibration.array, config.parts, config.frequency_hz, calibration=calibration.id
    )


def timer(limit_s: float) -> Callable[[], bool]:
    """Return a function that tells whether `limit_s` has passed since now."""
    deadline_s = time.monotonic() + limit_s
    return lambda: time.monotonic() >= deadline_s
