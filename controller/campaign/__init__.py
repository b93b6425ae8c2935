"""Running a calibration campaign on the array, and keeping it in a folder of the store."""

from ._examine import examine_instruments
from ._folder import Outcome
from ._measuring import Watcher
from ._runner import resume, run, solve_again

__all__ = ["Outcome", "Watcher", "examine_instruments", "resume", "run", "solve_again"]
