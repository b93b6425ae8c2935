"""All channels at once, switched between opposite states by orthogonal codes.

The readings are y = H x + leakage, with H of ±1. Every reading holds every channel, so the variance
of each x is about N times less than when one is read at a time (Silverstein, 1997). The fit uses
the states' real responses in place of ±1.
"""

import numpy as np

from beamctl.calibration.campaigns._paley import paley, suits_paley
from beamctl.calibration.campaigns._types import Plan, Setting

from .plan import Planner
from .solution import solve_complex as solve

__all__ = ["plan", "solve"]


def plan(setting: Setting, *, repeats: int = 1) -> Plan:
    """Return 2N readings, `repeats` times over, and 8 of the reference.

    It uses two phase states, so it cannot correct errors in the others. Like the other methods for
    gains, it serves up to 2048 working channels. Drift is fitted as a smooth curve through the
    reference readings, so a sudden jump is not removed.

    Parameters
    ----------
    repeats
        How many times over to take the readings, to average more noise away.
    """
    planner = Planner(setting)
    random = np.random.default_rng(0)
    count = planner.count
    opposite = planner.turned(0.5)
    # The longest code that fits the readings. Shuffled rows keep drift from looking like a
    # channel, and random signs keep every reading near the same level.
    prime = next(q for q in range(max(2 * count - 1, 3), 0, -1) if suits_paley(q))
    signs = random.permutation(1 - 2 * paley(prime, count))
    if count == 1:
        signs = np.ones((1, 1), int)
    signs = np.vstack([signs, -signs])[: 2 * count] * random.choice([-1, 1], count)
    reference = planner.beam(np.stack([0 * opposite, opposite]))
    phase = (signs < 0) * opposite
    return planner.plan(
        "hadamard", phase, planner.loudest, reference, repeats=repeats, needs_phase=True
    )
