"""`bayliss`: a difference beam with low sidelobes, on a regular line or grid."""

import math
from functools import partial
from typing import Annotated

from msgspec import Meta

from beamctl.synthesis._core.directions import Spec

from ._common.problem import Design, Problem, UnsuitableError
from ._tapers.grid import grid_axes
from ._tapers.taper import taper
from ._tapers.windows import NearLobes, bayliss_window, taylor_window

DIFFERENCE = True

# Bayliss's fits hold between these levels.
_LOWEST_DB = -45.0
_HIGHEST_DB = -15.0
# Rows that are turned from the difference's axis by more than these get a warning, or a refusal.
_NOTABLE_TURN_DEG = 5.0
_MAX_TURN_DEG = 60.0


class Options(Spec, frozen=True):
    """The settings of `bayliss`.

    Attributes
    ----------
    level_db
        The window's sidelobe level, in (negative) dB. By default it follows the beam's limits.
    nbar
        The first `nbar` − 1 sidelobes are near that level, and the rest fall away. By default it
        follows the level.

    Notes
    -----
    The beam needs `difference`. Where the element's pattern or a weak channel leaves the lobes
    unequal, a tapered sum beam is added to level them.
    """

    level_db: Annotated[float, Meta(ge=_LOWEST_DB, le=_HIGHEST_DB)] | None = None
    nbar: NearLobes | None = None


def synthesise(problem: Problem, options: Options) -> Design:
    """Lay Bayliss's window along the axis nearest the difference's, and Taylor's across it.

    Parameters
    ----------
    problem
        The beam, on the N working channels of the array.
    options
        The window's shape.

    Returns
    -------
    Design
        Complex weights, (N,), at any scale. It warns of weak and failed channels.

    Raises
    ------
    UnsuitableError
        If the channels are not a full, evenly spaced line or grid, or the beam asks for no
        difference along its rows.
    """
    name = problem.beam.difference
    if name is None:
        raise UnsuitableError('bayliss makes difference beams; add "difference": "x" or "y"')
    turns_deg = []
    for axis in grid_axes(problem):
        cosine = min(abs(axis.vector["xy".index(name)]), 1)
        turns_deg.append((math.degrees(math.acos(cosine)), axis))
    turns_deg.sort(key=lambda pair: pair[0])
    if not turns_deg or turns_deg[0][0] > _MAX_TURN_DEG:
        raise UnsuitableError(f"the array has no rows along {name} to take a difference between")
    (turn_deg, along), *across = turns_deg
    windows = [(along, partial(bayliss_window, nbar=options.nbar))]
    windows += [(axis, partial(taylor_window, nbar=options.nbar)) for _, axis in across]
    design = taper(problem, windows, options.level_db, (_LOWEST_DB, _HIGHEST_DB))
    if turn_deg > _NOTABLE_TURN_DEG:
        design.warnings.append(
            f"the difference is along the array's rows, which are {turn_deg:.0f}° from {name}"
        )
    return design
