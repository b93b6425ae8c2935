"""The pattern in three dimensions, with its level as the distance from the origin."""

from __future__ import annotations

from typing import Any

import numpy as np

from beamctl.synthesis import ArrayModel, Direction, Directions
from beamctl.synthesis._far_field import FarField, stated_limits_db

from ._grid import PHI_THETA, Grid, is_forward
from ._style import (
    LEVEL,
    LIMIT_COLOUR,
    Scale,
    Vector,
    name_component,
    name_marks_once,
    shaded_range_db,
)

_RAY = 1.2  # The length of the lines that mark directions, against the pattern's peak.
_WIRES = 18  # In each direction of a limit's cage; more would hide the pattern.


def surface_grid(model: ArrayModel, aim: Direction) -> Grid:
    """Cover the domain, and the beam's own direction, so that a narrow beam keeps its tip.

    The steps are 1° to 2.5°: Matplotlib takes many seconds to draw more facets.
    """
    step_deg = float(np.clip(model.step_deg / 2, 1.0, 2.5))
    last_deg = 90 if is_forward(model) else 180
    phi_deg = np.linspace(-180, 180, round(360 / step_deg) + 1)
    theta_deg = np.linspace(0, last_deg, round(last_deg / step_deg) + 1)
    at = Directions.of(aim)
    phi_deg = np.union1d(phi_deg, at.coordinate("phi_deg"))
    theta_deg = np.union1d(theta_deg, at.coordinate("theta_deg"))
    return Grid(PHI_THETA, *np.meshgrid(phi_deg, theta_deg))


def draw_surface(
    axes: Any,
    field: FarField,
    grid: Grid,
    levels_db: Vector,
    *,
    scale: Scale = LEVEL,
    limits: bool = True,
    cmap: Any = "viridis",
) -> None:
    """Draw a field's levels as a surface, with a colour bar.

    Parameters
    ----------
    axes
        With the projection `3d`.
    field, grid, levels_db, scale
        As for `draw_map`.
    limits
        Whether to draw the upper limits as a cage, and the beam and its nulls as lines.
    cmap
        Matplotlib's colour map, or its name.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    beam = field.beam
    bottom_db, top_db = shaded_range_db(beam, levels_db)
    vectors = grid.directions.vectors.T.reshape(3, *grid.x.shape)

    def surface(heights_db: Vector) -> Vector:
        radii = np.maximum(heights_db - bottom_db, 0) / (top_db - bottom_db)
        return radii.reshape(grid.x.shape) * vectors

    colours = ScalarMappable(Normalize(bottom_db + scale.offset_db, top_db + scale.offset_db), cmap)
    faces = colours.to_rgba(levels_db.reshape(grid.x.shape) + scale.offset_db)
    # Where there is no data the surface shrinks to the origin, which leaves no ragged facets.
    points = np.nan_to_num(surface(levels_db))
    style = {"rstride": 1, "cstride": 1, "lw": 0, "antialiased": False, "shade": False}
    axes.plot_surface(*points, facecolors=faces, rasterized=True, **style)
    axes.figure.colorbar(colours, ax=axes, label=scale.label, shrink=0.7, pad=0.05)

    extent = [points.reshape(3, -1)]
    if limits:
        upper_db = stated_limits_db(beam, field.polarisation, grid.directions)[1]
        cage = surface(np.where(np.isnan(levels_db), np.nan, upper_db))
        if np.isfinite(cage).any():
            wires = {"rcount": _WIRES, "ccount": _WIRES, "lw": 0.5, "alpha": 0.6}
            axes.plot_wireframe(*cage, color=LIMIT_COLOUR, label="limit", **wires)
            extent.append(np.nan_to_num(cage).reshape(3, -1))
        rays = [("beam", beam.direction, "k--")]
        rays += [("further beam", lobe.direction, "k:") for lobe in beam.beams]
        rays += [("null", null.direction, "r:") for null in beam.nulls]
        for label, direction, dashes in rays:
            ray = Directions.of(direction).vectors.T * [0, _RAY]
            axes.plot(*ray, dashes, lw=1.2, label=label, zorder=10)
            extent.append(ray)
        name_marks_once(axes)
    lows = np.minimum(np.hstack(extent).min(axis=1), [-0.3, -0.3, 0])
    highs = np.maximum(np.hstack(extent).max(axis=1), 0.3)
    for name, low, high in zip("xyz", lows, highs, strict=True):
        axes.set(**{f"{name}lim": (low, high), f"{name}label": name, f"{name}ticks": []})
        getattr(axes, f"{name}axis").labelpad = -10
    axes.set_box_aspect(highs - lows)
    axes.set_title(f"Pattern, {name_component(field)}", loc="left", fontsize=10)
