"""A measured pattern over the predicted one, each as the bytes of an SVG picture."""

from __future__ import annotations

import io
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from beamctl.controller.plots._readings import (
    FLOOR_COLOUR,
    MOST_MARKERS,
    draw_readings,
    shade_noise,
)
from beamctl.controller.plots._style import COORDINATE_LABELS, LIMIT_COLOUR

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from beamctl.controller.campaign import BeamMeasurement
    from beamctl.synthesis._acceptance.cuts import MeasuredCut

_MEASURED = "#1565c0"
_PREDICTED = "#d9730d"
_ON_THE_CUT_DEG = 0.01  # Far less than a null's width, and more than the rounding of an angle.


def cut_chart(measurement: BeamMeasurement, cut: MeasuredCut) -> bytes:
    """Draw one cut, with the limits that hold along it and the noise floor."""
    figure, axes = _panel(cut.title)
    angles_deg, indices = _readings_along(measurement, cut)
    points = [measurement.points[index] for index in indices]
    low_db, high_db = _range_db(measurement)
    predicted_db = np.maximum([point.predicted_db for point in points], low_db)
    measured_db = np.maximum([point.measured_db for point in points], low_db)
    axes.plot(angles_deg, predicted_db, color=_PREDICTED, lw=1.3, label="predicted")
    draw_readings(axes, np.array(angles_deg), measured_db, _MEASURED)
    label: str | None = "limit"
    for side in ("upper_db", "lower_db"):
        limits_db = np.array([getattr(point, side) for point in points], float)
        if np.isfinite(limits_db).any():
            axes.plot(angles_deg, limits_db, "_", ms=5, mew=1.3, color=LIMIT_COLOUR, label=label)
            label = None
    axes.set(xlabel=COORDINATE_LABELS[cut.along], ylabel="level (dB)", ylim=(low_db, high_db))
    axes.margins(x=0.01)
    shade_noise(axes, measurement.floor_db, low_db)
    return _svg(figure)


def _readings_along(
    measurement: BeamMeasurement, cut: MeasuredCut
) -> tuple[list[float], list[int]]:
    """Return the angles and indices of a cut's readings, with any between its steps.

    A null is read in its own direction. Without that reading, the cut shows it too shallow.
    """
    angles_deg = dict(zip(cut.points, cut.angles_deg, strict=True))
    if across := {"az_deg": "el_deg", "el_deg": "az_deg"}.get(cut.along):
        fixed_deg = getattr(measurement.points[cut.points[len(cut.points) // 2]], across)
        first_deg, last_deg = min(cut.angles_deg), max(cut.angles_deg)
        for index, point in enumerate(measurement.points):
            angle_deg = getattr(point, cut.along)
            is_in_line = abs(getattr(point, across) - fixed_deg) < _ON_THE_CUT_DEG
            if is_in_line and first_deg < angle_deg < last_deg:
                angles_deg.setdefault(index, angle_deg)
    indices = sorted(angles_deg, key=angles_deg.__getitem__)
    return [angles_deg[index] for index in indices], indices


def scatter_chart(measurement: BeamMeasurement) -> bytes:
    """Draw every reading against its prediction: those off the cuts, and at other frequencies."""
    figure, axes = _panel("Every direction that was read")
    low_db, high_db = _range_db(measurement)
    points = measurement.points
    on_cuts = {index for cut in measurement.cuts for index in cut.points}
    pairs = [(point.predicted_db, point.measured_db) for point in points]
    others = [
        pair
        for trace in measurement.traces
        for pair in zip(trace.predicted_db, trace.measured_db, strict=True)
    ]
    for name, colour, chosen in (
        ("other frequencies", FLOOR_COLOUR, others),
        ("on the cuts", _MEASURED, [pairs[index] for index in on_cuts]),
        ("off them", "#6a1b9a", [pair for i, pair in enumerate(pairs) if i not in on_cuts]),
    ):
        if chosen:
            as_image = len(chosen) > MOST_MARKERS
            levels_db = np.maximum(chosen, low_db).T
            axes.plot(*levels_db, "o", ms=2.8, color=colour, label=name, rasterized=as_image)
    axes.axline((0, 0), slope=1, color=_PREDICTED, lw=0.8, zorder=0)
    axes.set(xlabel="predicted (dB)", ylabel="measured (dB)")
    axes.set(xlim=(low_db - 1, high_db), ylim=(low_db, high_db))
    shade_noise(axes, measurement.floor_db, low_db)
    return _svg(figure)


def _range_db(measurement: BeamMeasurement) -> tuple[float, float]:
    """Return levels that hold every reading's top, and reach well below every limit."""
    points = measurement.points
    limits_db = [point.upper_db for point in points if point.upper_db is not None]
    nulls_db = [level for level in measurement.measured.null_db or () if level is not None]
    lowest_db = max(min([-35.0, *limits_db, *nulls_db]), -90.0)
    highest_db = max(max(point.measured_db, point.predicted_db) for point in points)
    return 10.0 * math.floor(lowest_db / 10 - 1), max(highest_db, 0.0) + 3


def _panel(title: str) -> tuple[Figure, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.0, 3.6))
    axes = figure.add_axes((0.125, 0.13, 0.86, 0.71))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e9ec", lw=0.6)
    axes.set_axisbelow(True)
    figure.suptitle(title, x=0.125, y=0.985, ha="left", fontsize=11)
    return figure, axes


def _svg(figure: Figure) -> bytes:
    figure.axes[0].legend(
        loc="lower left",
        bbox_to_anchor=(-0.02, 0.99),
        ncols=4,
        frameon=False,
        fontsize=9,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=1.0,
    )
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return picture.getvalue()
