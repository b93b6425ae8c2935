"""The pattern as a map, with the places that the beam names."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from beamctl.synthesis import Beam, Direction, Directions, Region
from beamctl.synthesis._far_field import FarField, stated_limits_db

from ._cuts import Cut, middle_of
from ._grid import PHI_THETA, U_V, Grid
from ._style import (
    COORDINATE_LABELS,
    LEVEL,
    LIMIT_COLOUR,
    REGION_COLOUR,
    Scale,
    Vector,
    name_component,
    name_marks_once,
    shaded_range_db,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_NAMES = 24


def draw_map(
    axes: Axes,
    field: FarField,
    grid: Grid,
    levels_db: Vector,
    *,
    scale: Scale = LEVEL,
    limits: bool = True,
    **shading: Any,
) -> None:
    """Draw a field's levels over a grid, with a colour bar.

    Parameters
    ----------
    axes
        Plain ones.
    field, grid, levels_db
        What radiates, the grid of two dimensions, and the levels at its `directions`.
    scale
        What the levels are drawn as.
    limits
        Whether to mark the beam's directions, and the edges of its limits.
    **shading
        Arguments for Matplotlib's `pcolormesh`.
    """
    beam = field.beam
    bottom, top = np.add(shaded_range_db(beam, levels_db), scale.offset_db)
    shading = {"rasterized": True, "vmin": bottom, "vmax": top} | shading
    shades = np.maximum(levels_db.reshape(grid.x.shape) + scale.offset_db, shading["vmin"])
    mesh = axes.pcolormesh(grid.x, grid.y, shades, **shading)
    axes.figure.colorbar(mesh, ax=axes, label=scale.label, shrink=0.85, pad=0.02)

    across, upwards = (COORDINATE_LABELS[key] for key in grid.keys)
    axes.set(xlabel=across, xlim=(grid.x.min(), grid.x.max()))
    axes.set(ylabel=upwards, ylim=(grid.y.min(), grid.y.max()))
    if grid.keys == U_V:
        _frame_disc(axes, mesh)
    else:
        axes.locator_params(steps=[1, 2, 3, 6, 10], nbins=7)
    if grid.keys == PHI_THETA:
        axes.invert_yaxis()
    axes.set_title(f"Pattern, {name_component(field)}", loc="left", fontsize=10)
    if not limits:
        return
    for region in beam.regions:
        if region.box:
            alone = Beam(direction=beam.direction, regions=(Region(box=region.box, upper_db=0),))
            inside = np.isfinite(stated_limits_db(alone, None, grid.directions)[1])
            _outline(axes, grid.x, grid.y, inside.reshape(grid.x.shape) & grid.visible)
    _mark_beam(axes, beam, grid)
    name_marks_once(axes)


def _frame_disc(axes: Axes, mesh: Any) -> None:
    from matplotlib.patches import Circle

    horizon = axes.add_patch(Circle((0, 0), 1, fill=False, color="0.3"))
    mesh.set_clip_path(horizon)
    for theta_deg in (30, 60):
        radius = math.sin(math.radians(theta_deg))
        axes.add_patch(Circle((0, 0), radius, fill=False, color="w", alpha=0.35, lw=0.6))
        name = f"θ {theta_deg}°"
        axes.text(0, -radius, name, color="w", size=8, ha="center", va="bottom", clip_on=True)
    # The margin leaves room for the horizon's line.
    axes.set(xlim=np.multiply(axes.get_xlim(), 1.02), ylim=np.multiply(axes.get_ylim(), 1.02))
    axes.set_aspect("equal")
    axes.locator_params(nbins=5)


def _outline(axes: Axes, x: Vector, y: Vector, inside: Vector) -> None:
    if inside.any() and not inside.all():
        axes.contour(x, y, inside, [0.5], colors=["w"], linewidths=2.6)
        axes.contour(x, y, inside, [0.5], colors=[REGION_COLOUR], linewidths=1.2)
        axes.plot([], [], color=REGION_COLOUR, lw=1.2, label="region")


def _mark_beam(axes: Axes, beam: Beam, grid: Grid) -> None:
    from matplotlib.patheffects import withStroke

    halo: dict[str, Any] = {"path_effects": [withStroke(linewidth=2.6, foreground="w")]}

    def place(directions: Directions) -> Vector:
        """Return (2, M) map coordinates, with a gap where a line leaves the map."""
        places = grid.places(directions)
        jumps = np.abs(np.diff(places[0], prepend=places[0, 0])) > 90
        return np.where(jumps | ~grid.covers(places), np.nan, places)

    def ring(direction: Direction, radius_deg: float, style: str, label: str) -> None:
        centre = Directions.of(direction)
        radius_rad = math.radians(radius_deg)
        first, second = math.sin(radius_rad) * centre.tangents[0]
        circle = Cut("", "", first, second, math.cos(radius_rad) * centre.vectors[0])
        points = place(circle.directions(np.arange(361.0)))
        colour = REGION_COLOUR if label == "region" else LIMIT_COLOUR
        if radius_deg:
            axes.plot(*points, style, color=colour, lw=1.2, label=label, **halo)

    def spot(direction: Direction, name: str, **style: Any) -> None:
        point = place(Directions.of(direction))
        if np.isnan(point).any():
            return
        axes.plot(*point, ls="", clip_on=False, **style)
        if len(axes.texts) < _MAX_NAMES:
            axes.annotate(name, tuple(point[:, 0]), (6, 4), textcoords="offset points", **halo)

    cross: dict[str, Any] = {"color": "k", "mew": 1.5, **halo}
    label = f"null of the {beam.difference} difference" if beam.difference else "beam"
    spot(beam.direction, "", marker="+", ms=11, label=label, **cross)
    if beam.sidelobes:
        for centre in (beam.direction, *(lobe.direction for lobe in beam.beams)):
            ring(centre, beam.sidelobes.beyond_deg, "--", "sidelobe edge")
    if beam.flat_top:
        ring(beam.direction, beam.flat_top.within_deg, "-.", "flat top")
    for index, lobe in enumerate(beam.beams):
        spot(lobe.direction, f"B{index}", marker="x", ms=8, label="further beam", **cross)
        ring(lobe.direction, lobe.within_deg, "-", "limit")
    for index, region in enumerate(beam.regions):
        name = f"outside R{index}" if region.outside else f"R{index}"
        spot(middle_of(region, beam), name, marker=".", color=REGION_COLOUR)
        if region.cone:
            ring(region.cone.direction, region.cone.within_deg, "-", "region")
    for index, null in enumerate(beam.nulls):
        spot(
            null.direction, str(index), marker="v", color=LIMIT_COLOUR, mec="w", ms=8, label="null"
        )
        ring(null.direction, null.width_deg / 2, "-", "limit")
