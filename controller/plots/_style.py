"""What every panel shares: colours, and the range of levels."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.synthesis import BadInputError, Beam, Result

Vector = NDArray[Any]

LIMIT_COLOUR = "#c62828"
REGION_COLOUR = "#ef6c00"


def lowest_shown_db(beam: Beam) -> float:
    """Return a level well below every limit."""
    levels_db = [null.level_db or -45.0 for null in beam.nulls]
    if beam.sidelobes:
        levels_db.append(beam.sidelobes.level_db or -35.0)
    levels_db += [lobe.level_db - lobe.tolerance_db for lobe in beam.beams]
    for region in beam.regions:
        stated_db = [db for db in (region.lower_db, region.upper_db) if db is not None]
        dip_db = min(region.profile.level_db) if region.profile else 0.0
        levels_db.append(min(stated_db, default=-35.0) + dip_db)
    return 10.0 * math.floor(min([-25.0, *levels_db]) / 10 - 1.5)


def weights_of(result: Result) -> Vector:
    """Return the complex weights of a full result."""
    if result.weights is None:
        raise BadInputError("a plot needs a full result, which holds the weights")
    return np.array(result.weights) @ np.array([1, 1j])
