"""`chebyshev`: Dolph's taper, with equal sidelobes, on a regular line or grid."""

from beamctl.synthesis._core.directions import Spec

from ._common.problem import Design, Problem
from ._tapers.grid import grid_axes
from ._tapers.taper import taper
from ._tapers.windows import DesignLevel, chebyshev_window


class Options(Spec, frozen=True):
    """The settings of `chebyshev`.

    Attributes
    ----------
    level_db
        The window's sidelobe level, in (negative) dB. By default it follows the beam's limits.

    Notes
    -----
    This and the other tapers need a full, evenly spaced line or grid, with each channel within 0.15
    of a pitch of its place. They make no flat top, further beams or regions with `lower_db`. With
    no `sidelobes` or `regions`, the level is −30 dB. A channel that is over 10 dB below the median
    is not levelled, and the result warns.
    """

    level_db: DesignLevel | None = None


def synthesise(problem: Problem, options: Options) -> Design:
    """Lay the window along each axis.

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
        If the channels are not a full, evenly spaced line or grid, or the beam is shaped.
    """
    windows = [(axis, chebyshev_window) for axis in grid_axes(problem)]
    return taper(problem, windows, options.level_db)
