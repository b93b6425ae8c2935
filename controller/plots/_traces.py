"""Patterns along cuts, on plain or polar axes, with the limits drawn in."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from beamctl.synthesis import BadInputError, Beam, Directions, Lobe, Null
from beamctl.synthesis._far_field import FarField, stated_limits_db

from ._cuts import Cut
from ._readings import Readings, draw_readings, draw_trimmed, shade_noise
from ._style import (
    COORDINATE_LABELS,
    LEVEL,
    LIMIT_COLOUR,
    Scale,
    Vector,
    lowest_shown_db,
    name_marks_once,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure
    from matplotlib.lines import Line2D

_COLOURS = [f"C{index}" for index in range(10) if index != 3]  # Red is for limits.
_DASHES = ("-", "--", ":")
_FAR_DB = 500.0  # Off any plot, however its range is changed later.
_LOWEST_READING_DB = -90.0  # No range reads deeper, so the axis goes no further for a reading.

# What each trace shows, so that one which is added to the same axes can be told from it.
_SHOWN: WeakKeyDictionary[Line2D, tuple[Cut, Scale]] = WeakKeyDictionary()


class Samples(NamedTuple):
    """Points of a cut: their places along it, their directions and their levels, (M,) each."""

    places: Vector
    directions: Directions
    levels_db: Vector


def draw_cuts(
    figure: SubFigure,
    cuts: list[Cut],
    traces: Mapping[str, FarField],
    readings: Readings | None = None,
) -> None:
    """Give each cut a panel, with one labelled trace for each field."""
    columns = 1 if len(cuts) <= 3 else 2
    grid = figure.add_gridspec(math.ceil(len(cuts) / columns), columns)
    for index, cut in enumerate(cuts):
        row, column = divmod(index, columns)
        axes = figure.add_subplot(grid[row, column:] if cut is cuts[-1] else grid[row, column])
        for order, (label, field) in enumerate(traces.items()):
            samples = sample_cut(field, cut)
            draw_cut(axes, field, cut, samples, readings=readings, limits=not order, label=label)
        axes.set_ylabel("level (dB)", fontsize=9)
        axes.set_xlabel(cut.label, labelpad=1, fontsize=9)
        axes.tick_params(labelsize=9)


def sample_cut(field: FarField, cut: Cut) -> Samples:
    """Sample a whole cut finely, and exactly at the beam, its further beams and its nulls."""
    model = field.model
    even_deg = np.linspace(-180, 180, 360 * math.ceil(max(4, 4 / model.step_deg)) + 1)
    inside = model.domain.contains(cut.directions(even_deg))
    # A sector that straddles ±180° is shown from 0 to 360°, in one piece.
    start_deg = 0 if inside[0] and inside[-1] and not inside[len(inside) // 2] else -180
    marks = cut.places(Directions.of(*(each.direction for each in _marked(field.beam))))
    marks = _from(start_deg, marks[np.isfinite(marks)])
    angles_deg = np.union1d(even_deg + 180 + start_deg, marks)
    directions = cut.directions(angles_deg)
    return Samples(angles_deg, directions, field.levels_db(directions))


def draw_cut(
    axes: Axes,
    field: FarField,
    cut: Cut,
    samples: Samples,
    *,
    scale: Scale = LEVEL,
    readings: Readings | None = None,
    limits: bool = True,
    **line: Any,
) -> None:
    """Draw one trace, beside any that the axes have already.

    Parameters
    ----------
    axes
        Plain or polar.
    field, cut, samples
        What radiates, the circle of directions, and the points of it to draw.
    scale
        What the levels are drawn as.
    readings
        Measured levels; those that lie on the cut are drawn. They are against the beam, and say
        nothing of its gain, so they are left off any other scale.
    limits
        Whether to draw the beam's limits, and mark its directions.
    **line
        Matplotlib's properties of the trace.
    """
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    if scale != LEVEL:
        readings = None
    panel = _Panel(axes, cut, samples, scale)
    bounds_db = stated_limits_db(field.beam, field.polarisation, samples.directions)
    floor_db = lowest_shown_db(field.beam)
    ceiling_db = max(5.0, float(np.nanmax(np.r_[0, samples.levels_db, *bounds_db])) + 3)
    if readings is not None:
        deepest_db = max(readings.levels_db.min(), _LOWEST_READING_DB)
        if readings.before_db is not None:
            floor_db = min(floor_db, 10.0 * math.floor(deepest_db / 10 - 0.5))
        ceiling_db = max(ceiling_db, readings.levels_db.max() + 3)
    earlier = [_SHOWN[each] for each in axes.lines if each in _SHOWN]
    if earlier and (shown := earlier[0][1].label) != scale.label:
        raise BadInputError(f"these axes show {shown}, so {scale.label} needs axes of its own")
    panel.frame(floor_db, ceiling_db, [other for other, _ in earlier])

    style: dict[str, Any] = {
        "color": _COLOURS[len(earlier) % len(_COLOURS)],
        "linestyle": _DASHES[len(earlier) // len(_COLOURS) % len(_DASHES)],
        "linewidth": 1.4,
        "zorder": 3,
    }
    style |= normalize_kwargs(line, Line2D)
    (trace,) = axes.plot(*panel.points(samples.places, samples.levels_db), **style)
    _SHOWN[trace] = cut, scale
    if limits:
        panel.draw_limits(*bounds_db)
        for each in _marked(field.beam):
            panel.mark(each, field)
    if readings is not None:
        panel.draw_readings(readings)
    name_marks_once(axes)


def _marked(beam: Beam) -> list[Beam | Null | Lobe]:
    return [beam, *beam.nulls, *beam.beams]


def _from(start_deg: float, angles_deg: Vector) -> Vector:
    """Return angles on the turn that begins at `start_deg`, or a rounding error before it."""
    return angles_deg - 360 * np.floor((angles_deg - start_deg + 1e-6) / 360)


class _Panel:
    """Turns places along a cut, and levels against the beam, into the axes' own coordinates."""

    def __init__(self, axes: Axes, cut: Cut, samples: Samples, scale: Scale) -> None:
        self.axes = axes
        self.cut = cut
        self.samples = samples
        self.scale = scale
        self.is_polar = axes.name == "polar"
        shown = samples.places[np.isfinite(samples.levels_db)]
        self.ends = float(shown.min()), float(shown.max())

    def across(self, places: Vector) -> Vector:
        return np.radians(places) if self.is_polar else np.asarray(places)

    def points(self, places: Vector, levels_db: Vector) -> tuple[Vector, Vector]:
        """Return what to plot. Polar axes drop what lies under their floor, so it is raised."""
        heights = levels_db + self.scale.offset_db
        if self.is_polar:
            heights = np.maximum(heights, self.axes.get_ylim()[0])
        return self.across(places), heights

    def places_of(self, directions: Directions) -> Vector:
        """Return each direction's place; NaN if it lies off the cut, or past the samples."""
        first, last = self.ends
        places = _from(first, self.cut.places(directions))
        return np.where(places <= last + 1e-6, places, np.nan)

    def frame(self, floor_db: float, ceiling_db: float, earlier: list[Cut]) -> None:
        """Set the ranges and the labels, so that they also suit any cuts drawn earlier."""
        axes = self.axes
        across = self.across(np.array(self.ends))
        heights = np.array([floor_db, ceiling_db]) + self.scale.offset_db
        if earlier:
            across = np.r_[across, axes.get_xlim()]
            heights = np.r_[heights, axes.get_ylim()]
        if np.ptp(across) > 0:
            axes.set_xlim(across.min(), across.max())
        axes.set_ylim(heights.min(), heights.max())
        if earlier:  # The labels may be the user's by now; they change only if they are untrue.
            if any(cut.title != self.cut.title for cut in earlier):
                heading = self.scale.label if self.is_polar else ""
                axes.set_title(heading, loc="left", fontsize=10)
            if not self.is_polar and any(cut.label != self.cut.label for cut in earlier):
                axes.set_xlabel(", ".join(dict.fromkeys(c.label for c in [*earlier, self.cut])))
            return
        axes.grid(alpha=0.3)
        if self.is_polar:
            self._frame_polar()
            return
        axes.set_title(self.cut.title, loc="left", fontsize=10, pad=3)
        axes.set(xlabel=self.cut.label, ylabel=self.scale.label)
        axes.locator_params("x", steps=[1, 2, 3, 6, 9, 10])
        axes.locator_params("y", steps=[1, 2, 10], nbins=8)

    def _frame_polar(self) -> None:
        from matplotlib.ticker import MaxNLocator

        axes: Any = self.axes
        if self.cut.label != COORDINATE_LABELS["phi_deg"]:  # φ alone runs anticlockwise from x.
            axes.set_theta_zero_location("N")
            axes.set_theta_direction(-1)
        first_deg, last_deg = np.degrees(axes.get_xlim())
        step_deg = 30 if last_deg - first_deg > 90 else 10
        ticks_deg = np.arange(math.ceil(first_deg / step_deg - 1e-6), 37) * step_deg
        ticks_deg = ticks_deg[(ticks_deg <= last_deg + 1e-6) & (ticks_deg < ticks_deg[0] + 360)]
        axes.set_xticks(np.radians(ticks_deg))
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 10], prune="lower"))
        axes.tick_params("y", labelsize=8)
        axes.set_title(f"{self.cut.title}\n{self.scale.label}", loc="left", fontsize=10)

    def draw_limits(self, lower_db: Vector, upper_db: Vector) -> None:
        """Draw each limit, and shade its forbidden side, unless an earlier trace has done so."""
        axes = self.axes
        for bound_db, far in ((upper_db, _FAR_DB), (lower_db, -_FAR_DB)):
            across, heights = self.points(self.samples.places, bound_db)
            drawn = (np.asarray(each.get_ydata(), float) for each in axes.lines)
            if np.isnan(heights).all() or any(np.array_equal(y, heights, True) for y in drawn):
                continue
            edge = np.clip(far, *axes.get_ylim()) if self.is_polar else far
            axes.plot(across, heights, color=LIMIT_COLOUR, lw=1.1, label="limit")
            axes.fill_between(across, heights, edge, color=LIMIT_COLOUR, alpha=0.1, lw=0)

    def mark(self, what: Beam | Null | Lobe, field: FarField) -> None:
        """Mark a direction of the beam that lies on the cut, with any level asked of it."""
        axes = self.axes
        place = self.places_of(Directions.of(what.direction))
        if np.isnan(place[0]):
            return
        across = float(self.across(place)[0])
        if isinstance(what, Null):
            axes.axvline(across, color=LIMIT_COLOUR, lw=0.8, ls=":")
            component = what.polarisation or field.beam.polarisation or "total"
            if what.level_db is not None and component == (field.polarisation or "total"):
                point = self.points(place, np.array([what.level_db]))
                axes.plot(*point, "v", color=LIMIT_COLOUR, ms=6, label="null", zorder=4)
            return
        axes.axvline(across, color="0.3", lw=0.8, ls="--")
        if isinstance(what, Lobe) and field.polarisation == field.beam.polarisation:
            ends_db = what.level_db + np.array([-1, 1]) * what.tolerance_db
            ends = self.points(place.repeat(2), ends_db)
            axes.plot(*ends, "_-", color=LIMIT_COLOUR, ms=10, label="limit", zorder=4)

    def draw_readings(self, readings: Readings) -> None:
        """Draw those that lie on the cut; one under the plot's floor is drawn on it."""
        places = self.places_of(readings.directions)
        on_cut = np.isfinite(places)
        if not on_cut.any():
            return
        lowest = self.axes.get_ylim()[0]
        across, heights = self.points(places[on_cut], readings.levels_db[on_cut])
        heights = np.maximum(heights, lowest)
        if readings.before_db is None:
            draw_readings(self.axes, across, heights, "k")
        else:
            draw_trimmed(self.axes, across, heights, readings.before_db[on_cut])
        shade_noise(self.axes, readings.floor_db, lowest)
