"""Taking readings of the array, to calibrate it or to test a beam, in a folder of the store."""

from beamctl.synthesis._acceptance.verdict import LimitVerdict, MeasuredFigures

from ._assessment import MeasuredResult
from ._check import check
from ._examine import examine_instruments
from ._folder import CheckOutcome, Outcome
from ._measure import measure, measure_table
from ._measurements import BeamMeasurement, TableMeasurement, last_measurement
from ._measuring import Watcher
from ._reference import ReferenceOutcome, take_reference
from ._runner import resume, run, solve_again
from ._trim import trim
from ._trim_result import TrimResult

__all__ = [
    "BeamMeasurement",
    "CheckOutcome",
    "LimitVerdict",
    "MeasuredFigures",
    "MeasuredResult",
    "Outcome",
    "ReferenceOutcome",
    "TableMeasurement",
    "TrimResult",
    "Watcher",
    "check",
    "examine_instruments",
    "last_measurement",
    "measure",
    "measure_table",
    "resume",
    "run",
    "solve_again",
    "take_reference",
    "trim",
]
