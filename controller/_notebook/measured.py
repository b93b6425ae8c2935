"""The readings that a result holds, in the form that plots take."""

import numpy as np

from beamctl.controller.plots._readings import Readings
from beamctl.synthesis import Beam, Directions, Result


def readings_of(result: Result, beam: Beam) -> Readings | None:
    """Return a measurement's points, or a trimmed beam's nulls; None if nothing was read."""
    # `campaign` is slow to import, so its kinds of result are known by their fields.
    if points := getattr(result, "points", None):
        az_deg, el_deg, levels_db = np.array(
            [(point.az_deg, point.el_deg, point.measured_db) for point in points]
        ).T
        floor_db = getattr(result, "floor_db", None)
        return Readings(Directions.from_az_el(az_deg, el_deg), levels_db, floor_db)
    if result.trimmed is None:
        return None
    directions = Directions.of(*(null.direction for null in beam.nulls), beam.direction)
    after_db = _null_levels_db(result.trimmed, len(beam.nulls))
    before_db = _null_levels_db(getattr(result, "before", None), len(beam.nulls))
    read = np.isfinite(after_db)
    if not read.any():
        return None
    return Readings(directions[read], after_db[read], result.trimmed.floor_db, before_db[read])


def _null_levels_db(figures: object, nulls: int) -> np.ndarray:
    """Return the level in each null and then in a difference beam's own; NaN if it was not read."""
    levels_db = getattr(figures, "null_db", None) or []
    if len(levels_db) != nulls:
        levels_db = [None] * nulls
    return np.array([*levels_db, getattr(figures, "difference_null_db", None)], float)
