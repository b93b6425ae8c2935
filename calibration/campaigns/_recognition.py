"""Telling a plan's method from its codes, which are all that a re-saved file is sure to keep."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from beamctl.synthesis import BadInputError, state_response

from ._methods import METHODS, make_plan
from ._prediction import plan_weights
from ._types import Floats, Integers, Plan, Setting


def recognise(
    phase: Integers, attenuator: Integers, directions: Floats | None, setting: Setting
) -> Plan:
    """Return the plan that has these codes, (M, N).

    The gain methods solve from the codes themselves, so a plan that is no method's default (made
    with options, or under an earlier calibration) needs only to be of the right kind.
    """
    places = () if directions is None else (directions,)
    rows = [row.tobytes() for row in np.hstack([phase, attenuator, *places])]
    plan = Plan(
        method="patterns",
        phase_codes=phase,
        attenuator_codes=attenuator,
        reference=np.array([row == rows[0] for row in rows]),
        directions=directions,
    )
    plan_weights(plan, state_response(setting.array, setting.parts, setting.frequency_hz))
    if directions is not None:
        return plan
    for method in METHODS[:-1]:
        with suppress(BadInputError):  # These parts do not suit that method.
            made = make_plan(method, setting)
            if np.array_equal(made.phase_codes, phase) and np.array_equal(
                made.attenuator_codes, attenuator
            ):
                return made
    moved = ((phase != phase[0]) | (attenuator != attenuator[0])).sum(axis=1)
    if moved.max() <= 1:
        method = "single" if np.ptp(attenuator, axis=0).any() else "rev"
    else:
        method = "hadamard"
    if method != "single" and max(len(np.unique(column)) for column in phase.T) <= 2:
        method = "single" if method == "rev" else method
    elif method == "hadamard":
        method = "coded-power"
    return replace(plan, method=method, needs_phase=method in ("single", "hadamard"))
