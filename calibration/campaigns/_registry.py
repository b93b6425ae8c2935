"""The campaigns by name. Each is a module with `plan` and `solve`."""

import inspect
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from beamctl.calibration._io.messages import some
from beamctl.synthesis import BadInputError

from ._gating.band import require_gate, require_method_with_phase
from ._outliers import missing_rows, rejection_warnings
from ._prediction import on_measured_codes
from ._record import with_shapes_noted
from ._substitution.scale import with_absolute_gain
from ._types import Plan, Readings, Setting, Solution, rows_of
from ._view import seen_channels

METHODS = ("single", "hadamard", "rev", "coded-power", "states", "patterns")


def _module(method: str) -> ModuleType:
    if method not in METHODS:
        raise BadInputError(f"there is no method {method!r}; use {', '.join(METHODS)}")
    own = method in ("states", "patterns")
    name = f"._{method}.method" if own else f"._gains.{method.replace('-', '_')}"
    return import_module(name, __package__)


def make_plan(method: str, setting: Setting, **options: Any) -> Plan:
    """Return the settings that a method needs measured; equal arguments give equal plans.

    Parameters
    ----------
    method
        One of `METHODS`.
    setting
        The array as now calibrated, its parts, the main frequency and the probe.
    **options
        `repeats` for the four gain methods; `readings` for `states`; `az_deg` and `el_deg`, or
        `theta_deg` and `phi_deg`, and `return_every` for `patterns`.

    Returns
    -------
    Plan
        The codes, (M, N), of M readings of N channels.
    """
    planner = _module(method).plan
    known = list(inspect.signature(planner).parameters)[1:]
    if unknown := sorted(set(options) - set(known)):
        raise BadInputError(
            f"{method} has no option {unknown[0]!r}; it has {', '.join(known) or 'none'}"
        )
    plan: Plan = planner(setting, **options)
    if setting.gate_s is not None:
        require_method_with_phase(plan)
    if plan.directions is None:
        seen_channels(setting)  # Refuses, before any reading, a probe that would see nothing.
    if method == "states":  # It is there to measure every code.
        return plan
    return on_measured_codes(plan, setting.array, setting)


def solve(plan: Plan, readings: Readings, setting: Setting) -> Solution:
    """Find the array that gave the readings.

    Parameters
    ----------
    plan
        The M settings that were measured. It names the method.
    readings
        What the receiver gave, (M, F). Up to a tenth of the readings may be missing.
    setting
        The array as now calibrated, its parts, the main frequency and the probe.

    Returns
    -------
    Solution
        The new array, with the gains and their uncertainty. Nothing is stored.

    Raises
    ------
    BadInputError
        If the plan, the readings and the array do not go together.
    UnsolvableError
        If the readings do not determine the answer.
    """
    if (channels := plan.phase_codes.shape[1]) != setting.array.channels:
        raise BadInputError(
            f"the plan has {channels} channels, but the array has {setting.array.channels}"
        )
    if readings.values.shape != (shape := (len(plan), len(readings.frequency_hz))):
        raise BadInputError(
            f"the readings have the shape {readings.values.shape}, but the plan has "
            f"{shape[0]} readings at {shape[1]} frequencies"
        )
    if (bad := np.isinf(readings.values).any(axis=1)).any():
        raise BadInputError(f"reading {bad.argmax()} is not finite")
    missing = missing_rows(readings.values)
    if plan.needs_phase and not readings.has_phase:
        raise BadInputError(
            f"{plan.method} needs complex readings (re, im), but these are of power alone; "
            "use coded-power or rev"
        )
    if setting.gate_s is not None:
        require_gate(readings.frequency_hz, setting.gate_s, has_phase=readings.has_phase)
        require_method_with_phase(plan)
    present = np.setdiff1d(np.arange(len(plan)), missing)
    time_s = np.arange(len(plan), dtype=float) if readings.time_s is None else readings.time_s
    taken = replace(readings, values=readings.values[present], time_s=time_s[present])
    solution: Solution = _module(plan.method).solve(rows_of(plan, present), taken, setting)
    rejected = present[list(solution.rejected)].tolist()
    warnings = [*solution.warnings, *rejection_warnings(set(rejected))]
    if len(missing):
        warnings.append(f"reading {some(missing)} is missing, so the fit did without it")
    array = with_shapes_noted(solution.array, setting, plan.method)
    solution = replace(solution, array=array, rejected=tuple(rejected), warnings=tuple(warnings))
    return with_absolute_gain(solution, plan, readings, setting)
