"""The verification pass: fresh settings, measured and compared with the prediction."""

from dataclasses import dataclass

from beamctl.synthesis import Array

from . import Plan, Readings, Setting, Solution

DEFAULT_LIMIT_DB = -20.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Verification:
    """The verdict; `before_db` and `after_db` are the RMS errors of the two predictions."""

    passed: bool
    sentence: str
    limit_db: float
    before_db: float
    after_db: float


def verification_plan(setting: Setting, solution: Solution, method: str) -> Plan:
    """Return fresh settings. The same arguments give the same plan."""
    raise NotImplementedError


def verify(
    plan: Plan,
    readings: Readings,
    before: Array,
    after: Array,
    setting: Setting,
    limit_db: float = DEFAULT_LIMIT_DB,
) -> Verification:
    """Compare the readings, complex or power, with both predictions."""
    raise NotImplementedError
