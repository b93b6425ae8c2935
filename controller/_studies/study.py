"""What a study found."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration import atomic_write
from beamctl.controller._notebook.axes import axes_for
from beamctl.controller.plots._files import image_format, save
from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.display import printable

from .tables import Columns, as_csv, as_html, as_text, rows_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panel = Callable[["Axes", str], None]

_PANEL_INCHES = (5.2, 3.6)


class Study:
    """What a study found. The functions of `beamctl.studies` make it, and name its columns.

    `study["scan_loss_db"]` is one column, as a NumPy array with NaN where a row has no such figure.
    `pandas.DataFrame(study.columns)` takes them all. At the prompt and in Jupyter, a study shows as
    a short table.

    Attributes
    ----------
    title
        What was studied.
    columns
        An array for each column of the study's rows, by name.
    tables
        The study's summaries by name, each in the form of `columns`.
    warnings
        Sentences on rows that are not met or have no figures, and on other doubts.
    """

    def __init__(
        self,
        title: str,
        columns: Columns,
        tables: dict[str, Columns],
        warnings: list[str],
        *,
        shown: Sequence[Columns],
        panels: Mapping[str, Panel],
        usual_panels: Sequence[str],
    ) -> None:
        self.title = title
        self.columns = columns
        self.tables = tables
        self.warnings = warnings
        self._shown = shown
        self._panels = panels
        self._usual_panels = usual_panels

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self.columns:
            raise KeyError(f"the study has no column {name!r}; it has {', '.join(self.columns)}")
        return self.columns[name]

    def rows(self, table: str | None = None) -> list[dict[str, Any]]:
        """Return the rows as dicts of plain values, with None for a figure that is not known.

        Parameters
        ----------
        table
            One of `tables`; by default, the study's own rows.
        """
        columns = self._table(table)
        return [dict(zip(columns, row, strict=True)) for row in rows_of(columns)]

    def write_csv(self, path: str | os.PathLike[str], table: str | None = None) -> None:
        """Write every row and column, with an empty cell for a figure that is not known.

        Parameters
        ----------
        path
            The file to write or replace.
        table
            One of `tables`; by default, the study's own rows.

        Raises
        ------
        BadInputError
            If there is no such table, or the file cannot be written.
        """
        text = as_csv(self._table(table))
        try:
            with atomic_write(Path(path)) as file:
                file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
        except OSError as error:
            raise BadInputError(f"cannot write {path}: {error.strerror or error}") from None

    def plot(
        self,
        *panels: str,
        ax: Axes | Sequence[Axes] | None = None,
        path: str | os.PathLike[str] | None = None,
        label: str = "",
    ) -> list[Axes]:
        """Draw the study: on your own axes, into a file, or else on a new pyplot figure.

        Parameters
        ----------
        *panels
            What to draw: the names of figures, or those that the study's function gives. By
            default its usual panels, or as many of them as there are axes in `ax`.
        ax
            One set of axes for each panel.
        path
            A file to write. Its suffix names the format, such as png, svg or pdf.
        label
            What the legend calls this study, where several share the axes.

        Returns
        -------
        list
            The axes, one for each panel.

        Raises
        ------
        BadInputError
            If there is no such panel, the axes do not match them, or the file cannot be written.
        """
        if path is not None:
            image_format(Path(path))
        for name in panels:
            if name not in self._panels:
                raise BadInputError(
                    f"the study has no {name!r} to plot; it has {', '.join(self._panels)}"
                )
        if ax is None:
            panels = panels or tuple(self._usual_panels)
            axes = self._new_axes(len(panels), in_pyplot=path is None)
        else:
            axes = [axes_for(each, "rectilinear") for each in np.ravel(np.array(ax, object))]
            panels = panels or tuple(self._usual_panels[: len(axes)])
        if len(axes) != len(panels):
            raise BadInputError(f"there are {len(axes)} axes for the panels {', '.join(panels)}")
        for name, each in zip(panels, axes, strict=True):
            self._panels[name](each, label)
        if path is not None:
            whole: Figure = axes[0].figure.figure  # Also from within a subfigure.
            save(whole, Path(path))
        return axes

    def _new_axes(self, count: int, in_pyplot: bool) -> list[Axes]:
        across = count if count <= 3 else 2
        down = -(-count // across)
        size = (_PANEL_INCHES[0] * across + 1, _PANEL_INCHES[1] * down + 0.3)
        if in_pyplot:
            import matplotlib.pyplot as plt

            figure = plt.figure(figsize=size, layout="constrained")
        else:
            from matplotlib.figure import Figure

            figure = Figure(figsize=size, layout="constrained")
        figure.suptitle(self.title, size=11, wrap=True, parse_math=False)
        return [figure.add_subplot(down, across, place + 1) for place in range(count)]

    def _table(self, name: str | None) -> Columns:
        if name is None:
            return self.columns
        if name not in self.tables:
            known = ", ".join(self.tables) or "none"
            raise BadInputError(f"the study has no table {name!r}; it has {known}")
        return self.tables[name]

    def _text(self) -> str:
        return printable(self.title) + "\n" + "\n\n".join(map(as_text, self._shown))

    def __repr__(self) -> str:
        return "\n".join([self._text(), *(f"warning: {printable(w)}" for w in self.warnings)])

    def _repr_html_(self) -> str:
        parts = [f"<p><b>{escape(self.title)}</b></p>", *map(as_html, self._shown)]
        parts += [f"<p>Warning: {escape(warning)}</p>" for warning in self.warnings]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
