"""The rotating element field vector: each channel's phase turns while the others stand.

Let e be one channel's field, r that of the rest, and t the factor by which the channel is turned.
The power is a sinusoid in arg t:

    |r + e t|² = m + 2 Re(s t),    m = |r|² + |e|²,    s = e r*

So |r|² = (m + √(m² − 4|s|²)) / 2, and e / (r + e) = s / (|r|² + s). That is the start for a joint
fit of all readings, which also allows for loss that varies with the state, and for drift.
"""

import numpy as np

from beamctl.calibration.campaigns._types import (
    Complexes,
    Floats,
    Plan,
    Readings,
    Setting,
    Solution,
    UnsolvableError,
)

from .fit import Fit, fit
from .plan import Planner
from .solution import solve_gains, with_leakage

# Three phases fix a sinusoid; more average the noise and the states' errors, and take longer.
_STEPS = 8
_LEAST_SUM = 2.1  # Over twice the strongest channel, the rest outweigh any one in any phase.
_LEAST_REFERENCE = 0.5  # Of their median: a weaker reading of the unturned beam is a dropout.
# Keeps a step from falling midway between two states of a coarse phase shifter.
_TIE_BREAK_TURNS = 0.01


def plan(setting: Setting, *, repeats: int = 1) -> Plan:
    """Return 8N readings, `repeats` times over, and 8 of the beam that they start from.

    It refuses 1-bit phase shifters, and an array whose sum is under 2.1 times its strongest
    channel.

    Parameters
    ----------
    repeats
        How many times over to take the readings, to average more noise away.
    """
    planner = Planner(setting)
    planner.require_quadrature("rev")
    beam = planner.beam()
    steps = planner.turned(np.arange(_STEPS)[:, None] / _STEPS + _TIE_BREAK_TURNS, beam)
    chosen = np.repeat(np.eye(planner.count, dtype=bool), _STEPS, axis=0)
    phase = np.where(chosen, np.tile(steps, (planner.count, 1)), beam)
    return planner.plan("rev", phase, planner.loudest, beam, repeats=repeats, needs_phase=False)


def solve(plan: Plan, readings: Readings, setting: Setting) -> Solution:
    """Find the gains from power, or refuse if a channel could be mistaken for all the rest."""
    return solve_gains(plan, readings, setting, _fit)


def _fit(weights: Complexes, magnitudes: Floats, time: Floats) -> Fit:
    if weights.shape[1] == 1:
        return fit(weights, magnitudes, time, np.ones(1, complex))
    # The unturned beam is the commonest setting, though its first reading may be missing.
    settings, counts = np.unique(weights, axis=0, return_counts=True)
    beam = settings[counts.argmax()]
    moved = weights != beam
    still = ~moved.any(axis=1)
    total = np.median(magnitudes[still])
    still &= magnitudes >= _LEAST_REFERENCE * total
    order = np.argsort(time[still])
    # Relative to the unturned beam at that time, which removes most of the drift.
    power = (magnitudes / np.interp(time, time[still][order], magnitudes[still][order])) ** 2
    start = np.empty(weights.shape[1], complex)
    for channel, turning in enumerate(moved.T):
        turns = np.append(weights[turning, channel] / beam[channel], 1)
        terms = np.stack([np.ones(len(turns)), 2 * turns.real, -2 * turns.imag], axis=1)
        mean, real, imaginary = np.linalg.lstsq(terms, np.append(power[turning], 1))[0]
        swing = complex(real, imaginary)
        # Power fixes the two magnitudes, but not whose is which: the rest is taken as the larger.
        rest = (mean + np.sqrt(max(mean**2 - 4 * abs(swing) ** 2, 0))) / 2
        start[channel] = total * swing / (rest + swing) / beam[channel]
    if not total > _LEAST_SUM * np.abs(start * beam).max():
        raise UnsolvableError(
            "the channels together are not clearly stronger than one alone, so power cannot tell "
            "that one from the rest; use coded-power"
        )
    return fit(with_leakage(weights), magnitudes, time, np.append(start, total - beam @ start))
