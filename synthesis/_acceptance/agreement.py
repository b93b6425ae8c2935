"""How well a scan agrees with the calibration: the test of a beam that states no limit."""

import math

import numpy as np

from beamctl.synthesis._core.numeric import TINY, Floats, from_db, to_db

from .noise import TO_FAIL, coverage
from .scan import Scan
from .verdict import LimitVerdict, decide

_HIGHEST_FLOOR_DB = -10.0  # With more noise than this, the beam itself was hardly seen.


def gain_errors(scan: Scan, channel_power: Floats) -> tuple[float, float]:
    """Return the channels' RMS gain error that would explain a scan, and that which noise mimics.

    Errors of the mean square γ² add γ² Σ|wₙ eₙ|² to the field's variance. Half of that lies along
    the field and moves its level, as does half of the noise.

    Parameters
    ----------
    scan
        The readings.
    channel_power
        (P,): Σ|wₙ eₙ|² in each place, against the beam, at the main frequency.
    """
    scale = max(float(channel_power.mean()), TINY)
    difference = 2 * float(np.mean((scan.measured[:, 0] - scan.predicted[:, 0]) ** 2))
    noise = float(np.mean(scan.noise[:, 0] ** 2))
    return math.sqrt(max(difference - noise, 0) / scale), math.sqrt(noise / scale)


def judge_agreement(scan: Scan, error: float, mimicked: float, limit_db: float) -> LimitVerdict:
    """Return the verdict on the two figures of `gain_errors`, against a limit on the first."""
    stated = LimitVerdict(
        name="campaign.limit_db", limit=limit_db, measured=to_db(error) if error else None
    )
    # The mean square of noise over P places is known to about √(2/P) of itself, and the noise's
    # own estimate adds its share.
    spread = math.sqrt(2 / len(scan.measured) + 2 / scan.degrees)
    doubt = 2 * coverage(scan.degrees, TO_FAIL) * spread * mimicked**2
    floor_db = to_db(float(scan.floor[0]))
    obstacle = None
    if floor_db > _HIGHEST_FLOOR_DB:
        obstacle = f"the noise is at {floor_db:.1f} dB against the beam; is the source on?"
    count = len(scan.measured)
    return decide(
        stated,
        holds=error**2 + doubt / 2 <= from_db(limit_db) ** 2,
        is_broken=error**2 - doubt > from_db(limit_db) ** 2 and obstacle is None,
        basis="the beam states no limit, so it is held to its prediction, in "
        + ("one direction only" if count == 1 else f"{count} directions"),
        obstacle=obstacle,
    )
