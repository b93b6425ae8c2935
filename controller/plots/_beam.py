"""Pictures of a beam against its limits: one result in full, or several side by side."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from beamctl.synthesis import Beam, Direction, Directions, Result, Synthesiser
from beamctl.synthesis._far_field import FarField

from ._captions import describe_aim, draw_heading, legend_entries, summarise
from ._cuts import choose_cuts, cut_towards
from ._files import save
from ._grid import whole_grid
from ._map import draw_map
from ._readings import Readings
from ._style import Vector, field_of
from ._traces import draw_cuts

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

SHEET_INCHES = (14, 9)


def plot_beam(
    synthesiser: Synthesiser, beam: Beam | dict[str, Any], result: Result, path: Path | str
) -> None:
    """Write a picture of a beam: its pattern against its limits, its codes and its figures.

    Parameters
    ----------
    synthesiser
        The one that computed the result.
    beam
        The beam that was asked for, whose limits are drawn.
    result
        Its result. A full one has more figures to show.
    path
        The file. Its suffix names the format: png, pdf, svg, eps, jpg, tif or webp.

    Raises
    ------
    BadInputError
        If the result is of another array, the suffix is not an image format, or the file cannot
        be written.
    """
    save(beam_figure(synthesiser, synthesiser._checked(beam), result), Path(path))


def beam_figure(synthesiser: Synthesiser, beam: Beam, result: Result) -> Figure:
    """Draw a result on a figure that belongs to no window."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=SHEET_INCHES, layout="constrained")
    draw_sheet(figure, field_of(synthesiser, beam, result), result)
    return figure


def draw_sheet(
    figure: Figure, field: FarField, result: Result, readings: Readings | None = None
) -> None:
    """Fill a figure with a result: its figures, a map, cuts with the limits, and its codes."""
    beam = field.beam
    summary = summarise(beam, result)
    rows = figure.add_gridspec(3, height_ratios=[0.6 + 0.2 * len(summary), 6, 1.8])
    head, body, foot = (figure.add_subfigure(rows[row]) for row in range(3))
    draw_heading(head, beam, result, summary)
    _draw_codes(foot, result, field.weights)

    cuts = choose_cuts(field.model, beam)
    if not field.model.domain.is_cut:
        halves = body.add_gridspec(1, 2, width_ratios=[3, 4])
        left, body = (body.add_subfigure(halves[column]) for column in range(2))
        grid = whole_grid(field.model)
        levels_db = field.levels_db(grid.directions)
        draw_map(left.add_subplot(), field, grid, levels_db)
        hottest = _highest_sidelobe(beam, grid.directions, levels_db)
        if hottest and all(cut.angle_deg(hottest) is None for cut in cuts):
            cuts.append(cut_towards(beam, hottest, "the highest sidelobe"))
    draw_cuts(body, cuts, {"pattern": field}, readings)
    legend = legend_entries(figure)
    head.legend(legend.values(), legend, loc="lower right", ncols=8, frameon=False, fontsize=9)


def _highest_sidelobe(beam: Beam, directions: Directions, levels_db: Vector) -> Direction | None:
    """Return the highest of the samples in a beam's sidelobe region, if it limits sidelobes."""
    if not beam.sidelobes:
        return None
    lobes = [beam.direction, *(lobe.direction for lobe in beam.beams)]
    beyond = np.min([directions.angle_to_deg(at) for at in lobes], 0) >= beam.sidelobes.beyond_deg
    sidelobes_db = np.where(beyond, levels_db, np.nan)
    if np.isnan(sidelobes_db).all():
        return None
    return directions.direction(int(np.nanargmax(sidelobes_db)))


def plot_comparison(
    synthesiser: Synthesiser,
    beam: Beam | dict[str, Any],
    results: Mapping[str, Result],
    path: Path | str,
) -> None:
    """Write a picture of several results for one beam, along the same cuts.

    Parameters
    ----------
    synthesiser
        The one that computed the results.
    beam
        The beam that was asked for, whose limits are drawn.
    results
        One or more results, each under the name that the legend gives it.
    path
        The file, as for `plot_beam`.

    Raises
    ------
    BadInputError
        As for `plot_beam`.
    """
    save(comparison_figure(synthesiser, synthesiser._checked(beam), results), Path(path))


def comparison_figure(
    synthesiser: Synthesiser, beam: Beam, results: Mapping[str, Result]
) -> Figure:
    """Draw every result along the same cuts."""
    from matplotlib.figure import Figure

    traces = {
        f"{name} ({'met' if result.met else 'not met'})": field_of(synthesiser, beam, result)
        for name, result in results.items()
    }
    cuts = choose_cuts(synthesiser.model(beam.frequency_hz), beam)
    figure = Figure(figsize=(14, 9 if len(cuts) > 1 else 6), layout="constrained")
    draw_cuts(figure.add_subfigure(figure.add_gridspec()[0]), cuts, traces)
    aim = describe_aim(beam, next(iter(results.values())))
    figure.suptitle(f"Methods for a beam {aim}", size=14, weight="bold")
    legend = legend_entries(figure)
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=6, frameon=False)
    return figure


def _draw_codes(figure: SubFigure, result: Result, weights: Vector) -> None:
    series: dict[str, Any]
    if result.phase_codes is None:
        series = {
            "phase (°)": np.degrees(np.angle(weights)),
            "attenuation (dB)": -20 * np.log10(np.maximum(np.abs(weights), 1e-5)),
        }
    else:
        series = {"phase code": result.phase_codes, "attenuator code": result.attenuator_codes}
    channels = np.arange(len(weights))
    for column, (name, values) in enumerate(series.items(), 1):
        axes = figure.add_subplot(1, 2, column)
        if len(channels) <= 32:
            axes.bar_label(axes.bar(channels, values, color="C0"), fmt="%.3g", fontsize=8)
        else:
            axes.plot(channels, values, ".", ms=4 if len(channels) <= 256 else 1.5)
        span = max(np.ptp([0, *values]), 1)
        low = min(values) - 0.2 * span if min(values) < 0 else 0
        axes.set(xlabel="channel", ylabel=name, ylim=(low, max(*values, 1) + 0.2 * span))
        axes.locator_params(integer=True)
        if len(channels) <= 16:
            axes.set_xticks(channels)
        axes.spines[["top", "right"]].set_visible(False)
