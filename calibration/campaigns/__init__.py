"""Calibration campaigns: what to measure, and what the readings say about the array."""

from ._csv import read_plan, read_readings, write_plan
from ._gating.band import require_gate
from ._gating.gate import gate_readings
from ._prediction import predict, probe_fields
from ._registry import METHODS, make_plan, solve
from ._substitution.antenna import ReferenceAntenna
from ._substitution.reading import read_reference, write_reference
from ._substitution.scale import measured_gains
from ._types import DelayProfile, Gated, Plan, Probe, Readings, Setting, Solution, UnsolvableError
from ._verification.agreement import Agreement
from ._verification.check import Check, Checked
from ._verification.plan import verification_plan
from ._verification.verdict import Verification, verify

__all__ = [
    "METHODS",
    "Agreement",
    "Check",
    "Checked",
    "DelayProfile",
    "Gated",
    "Plan",
    "Probe",
    "Readings",
    "ReferenceAntenna",
    "Setting",
    "Solution",
    "UnsolvableError",
    "Verification",
    "gate_readings",
    "make_plan",
    "measured_gains",
    "predict",
    "probe_fields",
    "read_plan",
    "read_readings",
    "read_reference",
    "require_gate",
    "solve",
    "verification_plan",
    "verify",
    "write_plan",
    "write_reference",
]
