"""A solution's channel gains at one frequency, in the units that people read."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from beamctl.calibration.campaigns import Solution


class Channels:
    """Each channel's gain and phase, (N,), with standard deviations, nearest to a frequency."""

    def __init__(self, solution: Solution, frequencies_hz: ArrayLike, frequency_hz: float) -> None:
        swept_hz = np.reshape(frequencies_hz, len(solution.channel_gains))
        column = np.abs(swept_hz - frequency_hz).argmin()
        self.frequency_hz = float(swept_hz[column])
        self.gains, self.uncertainty = solution.channel_gains[column], solution.uncertainty[column]
        self.gain_db = 20 * np.log10(np.maximum(np.abs(self.gains), 1e-10))
        self.phase_deg = np.degrees(np.angle(self.gains))
        # A circular error puts half of its power in the amplitude, and half in the phase.
        sigma = self.uncertainty / math.sqrt(2)
        self.gain_sigma_db, self.phase_sigma_deg = sigma * 20 / math.log(10), np.degrees(sigma)
        self.working = ~np.isin(np.arange(len(sigma)), solution.dead)
        self._partners = {a: b for pair in solution.swapped for a, b in (pair, pair[::-1])}

    def rows(self) -> list[dict[str, str]]:
        """Return a row of text for each channel."""
        return [self._row(channel) for channel in range(len(self.gains))]

    def _row(self, n: int) -> dict[str, str]:
        gain, phase = f"{self.gain_db[n]:z.2f}", f"{self.phase_deg[n]:z.1f}"
        if not self.working[n]:
            return {"channel": str(n), "gain_db": gain, "phase_deg": "", "note": "dead"}
        return {
            "channel": str(n),
            "gain_db": f"{gain} ± {self.gain_sigma_db[n]:.2f}",
            "phase_deg": f"{phase} ± {self.phase_sigma_deg[n]:.1f}",
            "note": f"swapped with {self._partners[n]}" if n in self._partners else "",
        }
