"""Running a calibration campaign on the array, and keeping it in a folder of the store."""

from beamctl.synthesis._acceptance.verdict import LimitVerdict, MeasuredFigures

from ._assessment import MeasuredResult
from ._check import check
from ._examine import examine_instruments
from ._folder import CheckOutcome, Outcome
from ._measuring import Watcher
from ._runner import resume, run, solve_again

__all__ = [
    "CheckOutcome",
    "LimitVerdict",
    "MeasuredFigures",
    "MeasuredResult",
    "Outcome",
    "Watcher",
    "check",
    "examine_instruments",
    "resume",
    "run",
    "solve_again",
]
