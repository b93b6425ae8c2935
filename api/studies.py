"""Studies of an array: against scan angle and frequency, of a codebook's coverage, and of yield.

Each function returns a `Study`, which plots itself and writes CSV. A study touches no hardware. It
uses the configuration's mode and standing limits; for another mode, give
`PhasedArray("array.toml", mode=...)`. See docs/how-to/studies.md.

A beam's row has one of these for its `status`, and a `reason` unless it is the first:

`met`, `not met`
    The beam was designed, and has its figures.
`no data`
    A direction or the frequency is outside the data.
`forbidden`
    The standing limits do not allow it.
`refused`
    It cannot be designed there for another reason, as when it lies on one of its own nulls.

Every function takes these, and gives the same result for any of them, unless a beam's
`time_limit_s` runs out:

`workers`
    The most processes to use; by default, one for each core. A study that takes only some seconds
    starts none, and nor does `workers=1`.
`scheduler`
    The address of a Dask scheduler, to compute on its cluster instead.
`progress`
    Whether a long study shows its progress on standard error.
"""

from beamctl.controller._studies.coverage import coverage
from beamctl.controller._studies.study import Study
from beamctl.controller._studies.sweeps import frequency, scan
from beamctl.controller._studies.tolerance import tolerance

__all__ = ["Study", "coverage", "frequency", "scan", "tolerance"]
