"""The panels of studies: curves, a codebook's coverage, and the outcome of trials.

Each takes the axes, and a label that tells its lines from those of other studies there.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._style import COORDINATE_LABELS, LIMIT_COLOUR, Vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNITS = {"db": "dB", "dbi": "dBi", "dbm": "dBm", "deg": "°", "ghz": "GHz"}
_SPELLINGS = {"eirp": "EIRP", "theta": "θ", "phi": "φ"}
_MARKS_WITHOUT_FIGURES = {"no data": "o", "forbidden": "s", "refused": "D"}
_MOST_MARKERS = 60
_MOST_NAMED = 24
_MOST_IN_LEGEND = 12
_LEAST_SPAN = 0.1  # In dB or degrees. A narrower axis would magnify rounding error.
_COVERAGE_RANGE_DB = 40


def label_of(column: str) -> str:
    """Return a column's name in words, with its unit: `null_db[0]` is "null[0] (dB)"."""
    if column in COORDINATE_LABELS:
        return COORDINATE_LABELS[column]
    name, index = column, ""
    if column.endswith("]"):
        name, index = column[: column.rindex("[")], column[column.rindex("[") :]
    words = [_SPELLINGS.get(word, word) for word in name.replace(".", "_").split("_")]
    if words[-1] not in _UNITS:
        return " ".join(words) + index
    return f"{' '.join(words[:-1])}{index} ({_UNITS[words[-1]]})"


def draw_curves(
    axes: Axes,
    label: str,
    *,
    along: tuple[str, Vector],
    figure: tuple[str, Vector],
    lines: Vector | None,
    statuses: Vector,
    limit: float | None,
) -> None:
    """Draw a figure against an angle or the frequency, and mark each row that is not met.

    Parameters
    ----------
    axes, label
        Where to draw, and what to call this study's lines.
    along, figure
        The name and the values of each axis.
    lines
        The name of the line that each row belongs to, if there are several.
    statuses
        Each row's status, or an empty text where it is met.
    limit
        What the beam asks of the figure.
    """
    order = np.argsort(along[1], kind="stable")
    x = along[1][order]
    y = figure[1][order]
    statuses = statuses[order]
    names = np.full(len(x), "") if lines is None else lines[order]
    for index, name in enumerate(dict.fromkeys(names)):
        on_line = names == name
        marker = "." if on_line.sum() <= _MOST_MARKERS else ""
        style = "--" if index else "-"
        legend = _joined(label, name and f"codes {name}")
        axes.plot(x[on_line], y[on_line], style, marker=marker, label=legend)
    if limit is not None:
        axes.axhline(limit, color=LIMIT_COLOUR, lw=1.2, label="limit")
    if (unmet := statuses == "not met").any():
        axes.plot(x[unmet], y[unmet], "x", color=LIMIT_COLOUR, ms=6, label="beam not met")
    for status, marker in _MARKS_WITHOUT_FIGURES.items():
        if (marked := x[statuses == status]).size:
            at_foot = axes.get_xaxis_transform()
            height = np.full(len(marked), 0.03)
            grey: dict[str, Any] = {"color": "0.45", "mfc": "none", "ms": 5}
            axes.plot(marked, height, marker, transform=at_foot, label=status, **grey)
    low, high = axes.get_ylim()
    if high - low < _LEAST_SPAN:
        axes.set_ylim((low + high - _LEAST_SPAN) / 2, (low + high + _LEAST_SPAN) / 2, auto=None)
    _finish(axes, label_of(along[0]), label_of(figure[0]))


def draw_yield(
    axes: Axes, label: str, *, cases: Sequence[str], table: Mapping[str, Vector]
) -> None:
    """Draw each case's yield with its confidence interval, and that of each limit alone."""
    limits, percent, low, high = (
        table[name].reshape(len(cases), -1)
        for name in ("limit", "yield_percent", "low_percent", "high_percent")
    )
    places = np.arange(len(cases))
    spans = [percent[:, 0] - low[:, 0], high[:, 0] - percent[:, 0]]
    colours = [f"C{place}" for place in places]
    axes.barh(places, percent[:, 0], 0.6, xerr=spans, color=colours, alpha=0.6, capsize=3)
    for place in places:
        at = (high[place, 0], place)
        axes.annotate(f"{percent[place, 0]:.1f}", at, (3, 4), textcoords="offset points", size=8)
    if limits.shape[1] > 2:  # With a single limit, its yield is that of all.
        for index, limit in enumerate(limits[0, 1:], 1):
            style: dict[str, Any] = {"marker": "osD^v<>ph*"[(index - 1) % 10], "ms": 5}
            style["label"] = _literal(f"{limit} alone")
            axes.plot(percent[:, index], places + 0.2, "k", ls="", mfc="w", **style)
    cases = [_joined(label, case) for case in cases]
    axes.set_yticks(places, cases, size=9 if len(cases) <= _MOST_IN_LEGEND else 6)
    axes.set(xlim=(0, 112), ylim=(len(cases) - 0.5, -0.5), xticks=range(0, 101, 20))
    _finish(axes, "arrays that meet every limit (%), with 95 % confidence", "", legend=False)
    if 2 < limits.shape[1] <= _MOST_IN_LEGEND:
        axes.legend(fontsize=8, ncols=2, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)


def draw_spread(
    axes: Axes, label: str, *, figure: str, by_case: Mapping[str, Vector], limit: float | None
) -> None:
    """Draw each case's cumulative distribution of a figure."""
    for case, values in by_case.items():
        if (known := np.sort(values[np.isfinite(values)])).size:
            percent = 100 * np.arange(len(known) + 1) / len(values)
            axes.step(np.append(known[0], known), percent, where="post", label=_joined(label, case))
    if limit is not None:
        axes.axvline(limit, color=LIMIT_COLOUR, lw=1.2, label="limit")
    axes.set_ylim(0, 101)
    _finish(axes, label_of(figure), "arrays at or below (%)")


class CoverageMap(NamedTuple):
    """A codebook's best gain over a grid.

    Attributes
    ----------
    keys, x_deg, y_deg
        The names of the two angles, and their values, (X,) and (Y,).
    shares
        (Y, X): each point's share of the region; 0 outside it.
    quantity, gain_db
        The kind of gain, and the best of it, (Y, X); NaN outside the region or the data.
    best, names
        (Y, X): the place in `names` of the entry that has it; −1 where there is none.
    hole
        The x, y and gain of the worst hole.
    """

    keys: tuple[str, str]
    x_deg: Vector
    y_deg: Vector
    shares: Vector
    quantity: str
    gain_db: Vector
    best: Vector
    names: list[str]
    hole: tuple[float, float, float]

    @property
    def line(self) -> tuple[int, Vector] | None:
        """If the grid is a line: which of the two angles it runs along, and that angle's values."""
        if len(self.y_deg) == 1:
            return 0, self.x_deg
        return (1, self.y_deg) if len(self.x_deg) == 1 else None

    @property
    def lowest_shown_db(self) -> float:
        """The worst hole, unless that is so deep that it would squeeze all else."""
        return max(self.hole[2], float(np.nanmax(self.gain_db)) - _COVERAGE_RANGE_DB)


def draw_best_gain(axes: Axes, label: str, *, covered: CoverageMap) -> None:
    """Draw the best gain in each direction, and mark the worst hole."""
    lowest_db = covered.lowest_shown_db
    is_clipped = covered.hole[2] < lowest_db
    level = f"best {label_of(covered.quantity)}"
    unit = _UNITS[covered.quantity.rpartition("_")[2]]
    hole: dict[str, Any] = {"color": LIMIT_COLOUR, "mec": "w", "ms": 9, "clip_on": False}
    hole["label"] = _joined(label, f"worst hole, {covered.hole[2]:.2f} {unit}")
    if covered.line:
        index, angles_deg = covered.line
        axes.plot(angles_deg, covered.gain_db.ravel(), label=label)
        axes.plot(covered.hole[index], lowest_db, "v", **hole)
        if is_clipped:
            axes.set_ylim(lowest_db, lowest_db + _COVERAGE_RANGE_DB + 2)
    else:
        grid = covered.x_deg, covered.y_deg
        mesh = axes.pcolormesh(*grid, covered.gain_db, vmin=lowest_db, rasterized=True)
        axes.figure.colorbar(mesh, ax=axes, label=level, extend="min" if is_clipped else "neither")
        axes.plot(*covered.hole[:2], "v", **hole)
    _frame(axes, covered, level)


def draw_best_entry(axes: Axes, label: str, *, covered: CoverageMap) -> None:
    """Draw which entry is best in each direction, by name if there are few."""
    used = np.unique(covered.best[covered.best >= 0])
    best = np.where(covered.best < 0, np.nan, covered.best)
    if covered.line:
        axes.plot(covered.line[1], best.ravel(), "s", ms=2, label=label)
        if len(used) <= _MOST_NAMED:
            axes.set_yticks(used, [_literal(covered.names[index]) for index in used], size=8)
        _frame(axes, covered, "best entry")
        return
    # Steps of the golden ratio round the hues keep neighbours apart, in rows of any length.
    hues = best * (5**0.5 - 1) / 2 % 1
    shading: dict[str, Any] = {"cmap": _pastel(), "vmin": 0, "vmax": 1, "rasterized": True}
    axes.pcolormesh(covered.x_deg, covered.y_deg, hues, **shading)
    for index in used if len(used) <= 4 * _MOST_NAMED else ():
        rows, columns = np.nonzero(covered.best == index)
        # The cell nearest to the middle, since an entry may also serve a patch far away.
        middle = np.hypot(rows - np.median(rows), columns - np.median(columns)).argmin()
        place = covered.x_deg[columns[middle]], covered.y_deg[rows[middle]]
        axes.text(*place, str(index), size=7, ha="center", va="center")
    axes.set_title("best entry, by its place from 0", size=9, loc="right")
    _frame(axes, covered, "")


def _pastel() -> Any:
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    return ListedColormap((colormaps["hsv"](np.linspace(0, 1, 256)) + 1) / 2)


def draw_distribution(axes: Axes, label: str, *, covered: CoverageMap) -> None:
    """Draw the share of the region over which the best gain is at least each level."""
    known = np.isfinite(covered.gain_db)
    order = np.argsort(-covered.gain_db[known])
    levels_db = np.append(covered.gain_db[known][order], covered.hole[2])
    percent = 100 * np.cumsum(covered.shares[known][order]) / covered.shares[known].sum()
    axes.plot(levels_db, np.append(percent, 100), label=label)
    if covered.hole[2] < covered.lowest_shown_db:
        axes.set_xlim(covered.lowest_shown_db, levels_db[0] + 2)
    axes.set_ylim(0, 101)
    measure = "angle" if covered.line else "solid angle"
    _finish(axes, f"best {label_of(covered.quantity)}", f"{measure} at or above (%)")


def _frame(axes: Axes, covered: CoverageMap, level_label: str) -> None:
    """Label a map or a line of coverage, and shade in grey what has no data."""
    unseen = (covered.shares > 0) & (covered.best < 0)
    grey: dict[str, Any] = {"color": "0.85", "lw": 0}
    if unseen.any():
        axes.fill([], [], label="no data", **grey)
    if covered.line:
        index, angles_deg = covered.line
        if unseen.any():
            whole = axes.get_xaxis_transform()
            axes.fill_between(angles_deg, 0, 1, unseen.ravel(), transform=whole, **grey)
        _finish(axes, label_of(covered.keys[index]), level_label)
        return
    if unseen.any():
        shade = np.where(unseen, 0.85, np.nan)
        axes.pcolormesh(
            covered.x_deg, covered.y_deg, shade, cmap="gray", vmin=0, vmax=1, rasterized=True
        )
    _finish(axes, label_of(covered.keys[0]), label_of(covered.keys[1]), legend=False)
    axes.grid(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8, ncols=2, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)


def _joined(*labels: str) -> str:
    return ", ".join(label for label in labels if label)


def _literal(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def _finish(axes: Axes, x_label: str, y_label: str, legend: bool = True) -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(True, alpha=0.3)
    handles, labels = axes.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))  # Several studies may share the axes.
    if legend and 0 < len(once) <= _MOST_IN_LEGEND:
        axes.legend(once.values(), once, fontsize=8)
