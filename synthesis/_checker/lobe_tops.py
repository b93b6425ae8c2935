"""The tops of lobes: that nearest a given start, and the two beside a difference beam's null."""

import math

import numpy as np

from beamctl.synthesis._beam.spec import Beam
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import Floats, from_db
from beamctl.synthesis._model.base import ArrayModel

from .peak_search import Score, climb

# In steps of the model's lattice. The last leaves a lobe's height right to 0.005 dB.
_CLIMB_STEPS = 0.6 ** np.arange(1, 7)
_RIPPLE = from_db(-20.0)  # Against the highest on its side. A lower lobe lies inside a wide null.
_LEAST_SINE = 0.02  # Of the angle between a difference's axis and the beam: about 1°.


def climbed(model: ArrayModel, score: Score, starts: Directions) -> Directions:
    """Return the top of the lobe that each start is near."""
    heights = score(starts)
    for radius_deg in model.step_deg * _CLIMB_STEPS:
        starts, heights, _ = climb(model.domain, starts, heights, radius_deg, score)
    return starts


def difference_axis(model: ArrayModel, beam: Beam) -> Floats | None:
    """Return the unit vector, (3,), along which a difference beam's lobes lie either side.

    It is at right angles to the beam. None if the patterns have no extent along the named axis.
    """
    assert beam.difference is not None
    domain = model.domain
    centre = Directions.of(beam.direction)
    ahead = centre.vectors[0]
    named = np.eye(3)["xy".index(beam.difference)]
    if domain.is_cut:
        [along] = np.diff(domain.around(centre, 0.01).vectors, axis=0)
        along /= np.linalg.norm(along)
        return along if math.hypot(along @ named, ahead @ named) > _LEAST_SINE else None
    across = named - (named @ ahead) * ahead
    sine = float(np.linalg.norm(across))
    return across / sine if sine > _LEAST_SINE else None


def beside_null(
    model: ArrayModel, beam: Beam, score: Score, fine_deg: float | None = None
) -> Directions | None:
    """Return the tops of the first lobe on each side of a difference beam's null.

    Parameters
    ----------
    model, beam, score
        The array, the beam, and what gives the pattern's amplitude.
    fine_deg
        On a cut, the spacing at which to look for a lobe that only a slight dip parts from the
        next, as at an element's horizon. The tops are then placed to within this angle.

    Returns
    -------
    tops
        None if the patterns end on one side before there is room for a lobe.
    """
    axis = difference_axis(model, beam)
    if axis is None:
        return None
    centre = Directions.of(beam.direction)

    def turned(turns_deg: Floats) -> Directions:
        if model.domain.is_cut:
            return model.domain.on_cut(model.domain.along_cut(centre) + turns_deg)
        turns_rad = np.radians(turns_deg)[:, None]
        vectors = np.cos(turns_rad) * centre.vectors + np.sin(turns_rad) * axis
        return Directions.from_vectors(vectors)

    turns_deg = np.arange(1, 180 / model.step_deg)[:256] * model.step_deg / 2
    tops = []
    for side in (1, -1):
        path = turned(side * turns_deg)
        reach = int(np.append(model.domain.contains(path), False).argmin())
        if reach < 2:
            return None
        levels = score(path[:reach])
        least = _RIPPLE * levels.max()
        first = _first_top(levels, least)
        if fine_deg:  # The first top lies before the sample at which the level was seen to fall.
            end_deg = turns_deg[first] + model.step_deg / 2
            path = turned(side * np.arange(fine_deg, end_deg, fine_deg))
            path = path[model.domain.contains(path)]
            first = _first_top(score(path), least)
        tops.append(path[[first]])
    pair = Directions.join(tops)
    return pair if fine_deg else climbed(model, score, pair)  # A climb can leap a slight dip.


def _first_top(levels: Floats, least: float) -> int:
    """Return the index of the first top that reaches `least`, or else of the highest level."""
    rises = np.diff(levels) > 0
    # A shallow null may lie a little to this side, so the level may fall before it rises.
    is_top = np.append(False, rises) & np.append(~rises, True) & (levels >= least)
    return int(is_top.argmax() if is_top.any() else levels.argmax())
