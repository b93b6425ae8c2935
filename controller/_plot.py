"""The picture of a beam: its pattern against its limits, its codes and its figures."""

from __future__ import annotations

import io
import math
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from beamctl.synthesis import BadInputError, Beam, Direction, Directions, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

    from beamctl.synthesis import ArrayModel, Synthesiser

Vector = NDArray[Any]

FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp")
_MAX_NULL_CUTS = 2
_MAX_LINES = 4
_MAP_RANGE_DB = 40
_LIMIT_COLOUR = "#c62828"
_X, _Y, _Z = np.eye(3)


@dataclass(frozen=True, eq=False)
class Cut:
    """A circle of directions: `centre` + cos(angle) `zero` + sin(angle) `quarter`."""

    title: str
    label: str
    zero: Vector
    quarter: Vector
    centre: Vector | float = 0.0

    def directions(self, angles_deg: Vector) -> Directions:
        """Return the directions at these angles along the cut."""
        angles_rad = np.radians(angles_deg)[:, None]
        turned = np.cos(angles_rad) * self.zero + np.sin(angles_rad) * self.quarter
        return Directions.from_vectors(self.centre + turned)

    def angle_deg(self, direction: Direction) -> float | None:
        """Return where a direction lies along the cut, or None if it lies off it."""
        vector = np.array(direction.unit_vector())
        angle_deg = math.degrees(math.atan2(vector @ self.quarter, vector @ self.zero))
        miss_deg = self.directions(np.array([angle_deg])).angle_to_deg(direction)[0]
        return angle_deg if miss_deg < 0.01 else None


def plot_beam(synthesiser: Synthesiser, beam: Beam, result: Result, path: Path | str) -> None:
    """Write the plot of a full result, in the format that the suffix of `path` names.

    Raises
    ------
    BadInputError
        If the suffix is not an image format or the file cannot be written.
    """
    path = Path(path)
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise BadInputError(f"cannot plot to {path}: end the name in .{', .'.join(FORMATS)}")
    image = io.BytesIO()  # Drawn first, so that a failure leaves an earlier file whole.
    beam_figure(synthesiser, beam, result).savefig(image, format=suffix, dpi=110)
    try:
        path.write_bytes(image.getvalue())
    except OSError as error:
        raise BadInputError(f"cannot write the plot {path}: {error.strerror}") from None


def beam_figure(synthesiser: Synthesiser, beam: Beam, result: Result) -> Figure:
    """Draw a full result on a figure that belongs to no window."""
    from matplotlib.figure import Figure

    if result.weights is None:
        raise BadInputError("a plot needs a full result, which holds the weights")
    weights = np.array(result.weights) @ [1, 1j]
    model = synthesiser.model(beam.frequency_hz)
    summary = _summary(beam, result)

    figure = Figure(figsize=(14, 9), layout="constrained")
    rows = figure.add_gridspec(3, height_ratios=[0.6 + 0.2 * len(summary), 6, 1.8])
    head, body, foot = (figure.add_subfigure(rows[row]) for row in range(3))
    _draw_heading(head, beam, result, summary)
    _draw_codes(foot, result, weights)

    cuts = choose_cuts(model, beam)
    if not model.domain.is_cut:
        halves = body.add_gridspec(1, 2, width_ratios=[3, 4])
        left, body = (body.add_subfigure(halves[column]) for column in range(2))
        hottest = _draw_map(left, synthesiser, beam, weights)
        if hottest and all(cut.angle_deg(hottest) is None for cut in cuts):
            cuts.append(_cut_towards(beam, hottest, "the highest sidelobe"))
    columns = 1 if len(cuts) <= 3 else 2
    grid = body.add_gridspec(math.ceil(len(cuts) / columns), columns)
    for index, cut in enumerate(cuts):
        row, column = divmod(index, columns)
        cell = grid[row, column:] if cut is cuts[-1] else grid[row, column]
        draw_cut(body.add_subplot(cell), synthesiser, beam, cut, {"pattern": weights})
    legend = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    head.legend(legend.values(), legend, loc="lower right", ncols=6, frameon=False, fontsize=9)
    return figure


def choose_cuts(model: ArrayModel, beam: Beam) -> list[Cut]:
    """Return the domain's own cut, or two that cross at the beam and some through its nulls."""
    domain = model.domain
    if domain.runs_along_theta:
        return [_theta_cut(domain.phi_deg[0])]
    if domain.is_cut:
        return [_phi_cut(domain.theta_deg[0])]

    x, y, z = beam.direction.unit_vector()
    if beam.direction.theta_deg is None and abs(y) < 0.99:
        az_rad, radius = math.atan2(x, z), math.hypot(x, z)
        el_deg, ahead = math.degrees(math.asin(y)), np.array([x, 0, z]) / radius
        cuts = [
            Cut(f"Azimuth cut at el {el_deg:.4g}°", "az (°)", radius * _Z, radius * _X, y * _Y),
            Cut(f"Elevation cut at az {math.degrees(az_rad):.4g}°", "el (°)", ahead, _Y),
        ]
    else:
        across = Directions.of(beam.direction).tangents[0, 1]
        cuts = [
            _theta_cut(beam.direction.angles_deg()[1]),
            Cut("Cut across it, along φ", "angle from the beam (°)", np.array([x, y, z]), across),
        ]
    for index, null in enumerate(beam.nulls):
        if all(cut.angle_deg(null.direction) is None for cut in cuts):
            cuts.append(_cut_towards(beam, null.direction, f"null {index}"))
        if len(cuts) == 2 + _MAX_NULL_CUTS:
            break
    return cuts


def _theta_cut(phi_deg: float) -> Cut:
    return Cut(f"θ cut at φ {phi_deg:.4g}°", "θ (°)", _Z, Directions(90, phi_deg).vectors[0])


def _phi_cut(theta_deg: float) -> Cut:
    radius, _, height = Directions(theta_deg, 0).vectors[0]
    return Cut(f"φ cut at θ {theta_deg:.4g}°", "φ (°)", radius * _X, radius * _Y, height * _Z)


def _cut_towards(beam: Beam, target: Direction, name: str) -> Cut:
    start, end = Directions.of(beam.direction, target).vectors
    towards = end - (start @ end) * start
    towards /= np.linalg.norm(towards)
    return Cut(f"Cut through {name}", "angle from the beam (°)", start, towards)


def draw_cut(
    axes: Axes, synthesiser: Synthesiser, beam: Beam, cut: Cut, traces: dict[str, Vector]
) -> None:
    """Draw the beam's limits along a cut, and one labelled trace for each set of weights."""
    model = synthesiser.model(beam.frequency_hz)
    marks = [cut.angle_deg(d) for d in (beam.direction, *(null.direction for null in beam.nulls))]
    even_deg = np.linspace(-180, 180, 360 * math.ceil(max(4, 4 / model.step_deg)) + 1)
    inside = model.domain.contains(cut.directions(even_deg))
    # A sector that straddles ±180° is shown from 0 to 360°, in one piece.
    start_deg = 0 if inside[0] and inside[-1] and not inside[len(inside) // 2] else -180
    marks = [None if mark is None else (mark - start_deg) % 360 + start_deg for mark in marks]
    angles_deg = np.union1d(even_deg + 180 + start_deg, [m for m in marks if m is not None])
    directions = cut.directions(angles_deg)

    floor_db, ceiling_db = _floor_db(beam), 5.0
    for label, weights in traces.items():
        levels_db = synthesiser.levels_db(beam, weights, directions)
        ceiling_db = max(ceiling_db, float(np.nanmax(levels_db, initial=0)) + 3)
        axes.plot(angles_deg, np.maximum(levels_db, floor_db - 1), lw=1.4, label=label, zorder=3)

    lower_db, upper_db = synthesiser.bounds_db(beam, directions)
    for bound_db, far_db in ((upper_db, ceiling_db), (lower_db, floor_db)):
        if np.isfinite(bound_db).any():
            axes.plot(angles_deg, bound_db, color=_LIMIT_COLOUR, lw=1.1, label="limit")
            axes.fill_between(angles_deg, bound_db, far_db, color=_LIMIT_COLOUR, alpha=0.1, lw=0)
    if marks[0] is not None:
        axes.axvline(marks[0], color="0.3", lw=0.8, ls="--")
    for null, mark in zip(beam.nulls, marks[1:], strict=True):
        if mark is not None:
            axes.axvline(mark, color=_LIMIT_COLOUR, lw=0.8, ls=":")
            if null.level_db is not None:
                axes.plot(mark, null.level_db, "v", color=_LIMIT_COLOUR, ms=6, zorder=4)

    shown_deg = angles_deg[model.domain.contains(directions)]
    if len(shown_deg) > 1:
        axes.set_xlim(shown_deg[0], shown_deg[-1])
    axes.set_ylim(floor_db, ceiling_db)
    axes.set_title(cut.title, loc="left", fontsize=10, pad=3)
    axes.set_xlabel(cut.label, labelpad=1, fontsize=9)
    axes.set_ylabel("level (dB)", fontsize=9)
    axes.tick_params(labelsize=9)
    axes.locator_params("x", steps=[1, 2, 3, 6, 9, 10])
    axes.locator_params("y", steps=[1, 2, 10], nbins=8)
    axes.grid(alpha=0.3)


def _floor_db(beam: Beam) -> float:
    """Return a level well below every limit."""
    levels_db = [null.level_db or -45.0 for null in beam.nulls]
    if beam.sidelobes:
        levels_db.append(beam.sidelobes.level_db or -35.0)
    return 10.0 * math.floor(min([-25.0, *levels_db]) / 10 - 1.5)


def _draw_map(
    figure: SubFigure, synthesiser: Synthesiser, beam: Beam, weights: Vector
) -> Direction | None:
    """Draw the whole domain; return its highest sidelobe, if the beam limits sidelobes."""
    model = synthesiser.model(beam.frequency_hz)
    axes = figure.add_subplot()
    outline = model.domain.lattice(max(model.step_deg, 2.0)).directions
    forward = outline.vectors[:, 2].min() > -1e-9
    count = int(np.clip(360 / model.step_deg, 181, 401))
    if forward:
        x, y = np.meshgrid(*2 * [np.linspace(-1, 1, count)])
        height = np.sqrt(np.maximum(1 - x**2 - y**2, 0))
        directions = Directions.from_vectors(np.stack([x, y, height], axis=-1))
    else:
        x, y = np.meshgrid(np.linspace(-180, 180, 2 * count - 1), np.linspace(0, 180, count))
        directions = Directions(y, x)
    levels_db = synthesiser.levels_db(beam, weights, directions).reshape(x.shape)
    top_db = float(np.nanmax(levels_db, initial=0))
    bottom_db = min(-_MAP_RANGE_DB, _floor_db(beam) + 10)
    shades = np.maximum(levels_db, bottom_db)
    mesh = axes.pcolormesh(x, y, shades, vmin=bottom_db, vmax=top_db, rasterized=True)
    figure.colorbar(mesh, ax=axes, label="level (dB)", shrink=0.85, pad=0.02)

    if forward:
        _frame_disc(axes, mesh)
    else:
        axes.set(xlabel="φ (°)", ylabel="θ (°)", xlim=(-180, 180), ylim=(180, 0))
        axes.set(xticks=range(-180, 181, 60), yticks=range(0, 181, 30))
    component = beam.polarisation + " polarisation" if beam.polarisation else "total field"
    axes.set_title(f"Pattern, {component}", loc="left", fontsize=10)
    _mark_beam(axes, beam, forward)

    if not beam.sidelobes:
        return None
    beyond = directions.angle_to_deg(beam.direction) >= beam.sidelobes.beyond_deg
    sidelobes_db = np.where(beyond, levels_db.ravel(), np.nan)
    if np.isnan(sidelobes_db).all():
        return None
    return directions.direction(int(np.nanargmax(sidelobes_db)))


def _frame_disc(axes: Axes, mesh: Any) -> None:
    from matplotlib.patches import Circle

    horizon = axes.add_patch(Circle((0, 0), 1, fill=False, color="0.3"))
    mesh.set_clip_path(horizon)
    for theta_deg in (30, 60):
        radius = math.sin(math.radians(theta_deg))
        axes.add_patch(Circle((0, 0), radius, fill=False, color="w", alpha=0.35, lw=0.6))
        axes.text(0, -radius, f"θ {theta_deg}°", color="w", size=8, ha="center", va="bottom")
    axes.set(xlabel="u", ylabel="v", xlim=(-1.02, 1.02), ylim=(-1.02, 1.02), aspect="equal")
    axes.locator_params(nbins=5)


def _mark_beam(axes: Axes, beam: Beam, forward: bool) -> None:
    from matplotlib.patheffects import withStroke

    halo: dict[str, Any] = {"path_effects": [withStroke(linewidth=2.6, foreground="w")]}

    def place(vectors: Vector) -> Vector:
        """Return (2, M) map coordinates, with a gap where a line leaves the map."""
        if forward:
            return np.where(vectors[:, 2] > -1e-9, vectors[:, :2].T, np.nan)
        angles = Directions.from_vectors(vectors)
        wraps = np.abs(np.diff(angles.phi_deg, prepend=angles.phi_deg[0])) > 180
        return np.where(wraps, np.nan, [angles.phi_deg, angles.theta_deg])

    def ring(direction: Direction, radius_deg: float, style: str, label: str) -> None:
        centre, radius_rad = Directions.of(direction), math.radians(radius_deg)
        first, second = math.sin(radius_rad) * centre.tangents[0]
        circle = Cut("", "", first, second, math.cos(radius_rad) * centre.vectors[0])
        points = place(circle.directions(np.arange(361.0)).vectors)
        axes.plot(*points, style, color=_LIMIT_COLOUR, lw=1.2, label=label, **halo)

    point = place(Directions.of(beam.direction).vectors)
    axes.plot(*point, "k+", ms=11, mew=1.5, label="beam", clip_on=False, **halo)
    if beam.sidelobes:
        ring(beam.direction, beam.sidelobes.beyond_deg, "--", "sidelobe edge")
    if beam.flat_top:
        ring(beam.direction, beam.flat_top.within_deg, "-.", "flat top")
    for index, null in enumerate(beam.nulls):
        point = place(Directions.of(null.direction).vectors)
        axes.plot(*point, "v", color=_LIMIT_COLOUR, mec="w", ms=8, label="null", clip_on=False)
        if len(beam.nulls) <= 16:
            where = tuple(point[:, 0])
            axes.annotate(str(index), where, (6, 4), textcoords="offset points", **halo)
        if null.width_deg:
            ring(null.direction, null.width_deg / 2, "-", "limit")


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


def _summary(beam: Beam, result: Result) -> list[str]:
    """Return the lines under the title: the figures, what is unmet, and the warnings."""
    achieved = result.achieved
    figures = [
        f"{name} {value:.1f}{unit}"
        for name, value, unit in (
            ("directivity", achieved.directivity_dbi, " dBi"),
            ("beamwidth along θ", achieved.beamwidth_theta_deg, "°"),
            ("along φ", achieved.beamwidth_phi_deg, "°"),
            ("gain loss", achieved.gain_loss_db, " dB"),
            ("EIRP loss", achieved.eirp_loss_db, " dB"),
            ("sidelobes", achieved.sidelobe_db, " dB"),
            ("ripple", achieved.ripple_db, " dB"),
        )
        if value is not None
    ]
    if achieved.peak:
        figures.insert(0, f"peak at {name_direction(achieved.peak, like=beam.direction)}")
    if nulls_db := achieved.null_db:
        listed = ", ".join(f"{level_db:.1f}" for level_db in nulls_db)
        many = f"{len(nulls_db)} nulls, the worst {max(nulls_db):.1f} dB"
        figures.append(f"nulls {listed} dB" if len(nulls_db) <= 6 else many)
    notes = [f"Not met: {line}" for line in result.unmet]
    notes += [f"Warning: {line}" for line in result.warnings]
    if len(notes) > _MAX_LINES:
        notes[_MAX_LINES - 1 :] = [f"… and {len(notes) - _MAX_LINES + 1} more"]
    # No-break spaces keep each figure on one line.
    lines = ["  ·  ".join(figure.replace(" ", "\N{NO-BREAK SPACE}") for figure in figures), *notes]
    wrapped = [part for line in lines for part in textwrap.wrap(line, 190, max_lines=2)]
    return [*wrapped, f"calibration {result.calibration}"]


def name_direction(direction: Direction, like: Direction) -> str:
    """Write a direction, rounded, in the coordinates that another was given in."""
    x, y, z = direction.unit_vector()
    if like.u is not None and z >= 0:
        return "u {:.3f}, v {:.3f}".format(*np.round([x, y], 3) + 0.0)
    if like.phi_deg is None:
        angles_deg = np.degrees([math.atan2(x, z), math.atan2(y, math.hypot(x, z))])
        return "az {:.1f}°, el {:.1f}°".format(*angles_deg.round(1) + 0.0)
    theta_deg, phi_deg = direction.angles_deg()
    # Of (θ, φ) and its twin (−θ, φ + 180°), take the one whose φ is nearer.
    half_turns = round((phi_deg - like.phi_deg) / 180)
    angles_deg = np.array([theta_deg * (-1) ** half_turns, phi_deg - 180 * half_turns])
    return "θ {:.1f}°, φ {:.1f}°".format(*angles_deg.round(1) + 0.0)


def _draw_heading(figure: SubFigure, beam: Beam, result: Result, summary: list[str]) -> None:
    aim = name_direction(beam.direction, like=beam.direction)
    title = f"{result.method} to {aim} at {result.frequency_hz / 1e9:.6g} GHz"
    verdict, colour = ("met", "#2e7d32") if result.met else ("NOT MET", _LIMIT_COLOUR)
    style: dict[str, Any] = {"va": "top", "parse_math": False}
    figure.text(0.01, 0.92, title, size=14, weight="bold", **style)
    figure.text(0.99, 0.92, verdict, size=14, weight="bold", ha="right", color=colour, **style)
    top = 0.92 - 1.5 / (len(summary) + 3)
    figure.text(0.01, top, "\n".join(summary), size=9.5, linespacing=1.4, **style)
