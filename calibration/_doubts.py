"""What looks wrong in a set that is nevertheless usable."""

from collections.abc import Iterator

import numpy as np

from beamctl.synthesis import PatternSet

from ._messages import some


def doubts(patterns: PatternSet) -> Iterator[str]:
    """Yield a sentence for each doubt."""
    missing, silent = 0, []
    for channel in range(patterns.channels):
        fields = np.stack([field[:, channel] for field in patterns.components])
        missing += int(np.isnan(fields).any(axis=0).sum())
        if not (np.abs(fields) > 0).any():
            silent.append(channel)
    if missing:
        yield f"{missing} of {patterns.e_theta.size} samples are missing"
    if silent:
        yield f"these channels have no field in any direction: {some(silent, 16)}"
    if patterns.frequency_hz[0] < 1e5:
        yield f"a frequency is {patterns.frequency_hz[0]:g} Hz; was it given in GHz or MHz?"
    angles_deg = np.concatenate([patterns.theta_deg, patterns.phi_deg])
    if 1.5 < np.abs(angles_deg).max() < 6.3 and np.ptp(patterns.phi_deg) > 0:
        yield "every angle is within 6.3°; were they given in radians?"
