"""One channel at a time, in two opposite states, with the others attenuated.

The others cannot be switched off, but they are the same in both readings and so cancel.
"""

import numpy as np

from beamctl.calibration.campaigns._types import Plan, Setting

from .plan import Planner
from .solution import solve_complex as solve

__all__ = ["plan", "solve"]


def plan(setting: Setting, *, repeats: int = 1) -> Plan:
    """Return 2N readings, `repeats` times over, and 8 of the reference.

    It uses two phase states, so it cannot correct errors in the others. Where it cannot tell which
    of a channel's two readings is an outlier, it leaves out both, and the reference readings give
    that gain less certainly.

    Parameters
    ----------
    repeats
        How many times over to take the readings, to average more noise away.
    """
    planner = Planner(setting)
    opposite = planner.turned(0.5)
    chosen = np.repeat(np.eye(planner.count, dtype=bool), 2, axis=0)
    phase = chosen * opposite
    phase[::2] = 0
    attenuator = np.where(chosen, planner.loudest, planner.quietest)
    reference = planner.beam(np.stack([0 * opposite, opposite]))
    return planner.plan("single", phase, attenuator, reference, repeats=repeats, needs_phase=True)
