"""What a receiver read of a beam, drawn over its prediction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from beamctl.synthesis import Directions

from ._style import Vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FLOOR_COLOUR = "#8a9199"
MOST_MARKERS = 2000  # More would only make a file large, so they are drawn as an image.


@dataclass(frozen=True, eq=False)
class Readings:
    """Measured levels, against the beam.

    Attributes
    ----------
    directions, levels_db
        Where each was read, and the level there, (M,).
    floor_db
        The noise of one reading, if it is known.
    before_db
        For trimmed nulls: the levels before trimming, (M,), or NaN where they are not known.
    """

    directions: Directions
    levels_db: Vector
    floor_db: float | None
    before_db: Vector | None = None


def draw_readings(axes: Axes, places: Vector, levels_db: Vector, colour: str) -> None:
    """Draw measured levels as dots."""
    as_image = len(places) > MOST_MARKERS
    axes.plot(
        places,
        levels_db,
        "o",
        ms=2.4,
        color=colour,
        label="measured",
        rasterized=as_image,
        zorder=5,
    )


def draw_trimmed(axes: Axes, places: Vector, after_db: Vector, before_db: Vector) -> None:
    """Draw nulls as they were read before and after trimming."""
    for levels_db, label, face in ((before_db, "before", "w"), (after_db, "after", "k")):
        if np.isfinite(levels_db).any():
            name = f"measured {label} trimming"
            axes.plot(places, levels_db, "D", ms=5, color="k", mfc=face, label=name, zorder=5)


def shade_noise(axes: Axes, floor_db: float | None, lowest_db: float) -> None:
    """Shade the levels that lie under the receiver's noise."""
    if floor_db is not None and floor_db > lowest_db:
        axes.axhspan(lowest_db, floor_db, color=FLOOR_COLOUR, alpha=0.2, lw=0, label="noise")
