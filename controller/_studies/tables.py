"""Tables of many columns: from rows to arrays, and from those to text, HTML and CSV."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.controller._workflows.codebooks.formats import as_cell
from beamctl.synthesis._core.display import cell_text, printable

Columns = dict[str, NDArray[Any]]

_MOST_SHOWN = 32
_LAST = ("reason", "warnings")
# These are the user's own numbers, or small ones, which two decimals would spoil.
_SHOWN_WHOLE = ("gain_rms_db", "phase_rms_deg", "failure_rate", "frequency_ghz")


def columns_of(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """Return rows as an array for each key; a row that lacks a key has NaN or an empty text."""
    names = dict.fromkeys(name for row in rows for name in row)
    columns = {}
    for name in sorted(names, key=lambda name: name in _LAST):
        is_text = any(isinstance(row.get(name), str) for row in rows)
        values = [row.get(name, "" if is_text else math.nan) for row in rows]
        columns[name] = np.array(values, object if is_text else None)
    return columns


def rows_of(columns: Columns) -> Iterator[tuple[Any, ...]]:
    """Yield each row as plain values, with None for a number that is not known."""
    for row in zip(*(column.tolist() for column in columns.values()), strict=True):
        yield tuple(None if isinstance(v, float) and math.isnan(v) else v for v in row)


def only(columns: Columns, names: Iterable[str]) -> Columns:
    """Return those of the named columns that exist."""
    return {name: columns[name] for name in names if name in columns}


def as_csv(columns: Columns) -> str:
    """Return a heading and every row. No text in it is run by a spreadsheet."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    for row in rows_of(columns):
        writer.writerow(as_cell(value) if isinstance(value, str) else value for value in row)
    return text.getvalue()


def as_text(columns: Columns) -> str:
    """Return a short table in aligned columns: texts to the left, and numbers to the right."""
    lines = [list(map(printable, columns)), *_shown_cells(columns)]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    pads = [str.ljust if column.dtype == object else str.rjust for column in columns.values()]
    layout = list(zip(pads, widths, strict=True))
    padded = [
        "  ".join(pad(cell, width) for (pad, width), cell in zip(layout, line, strict=True))
        for line in lines
    ]
    return "\n".join(line.rstrip() for line in padded)


def as_html(columns: Columns) -> str:
    """Return a short table as HTML, in which no text is read as markup."""
    heading = "".join(f"<th>{escape(name)}</th>" for name in columns)
    rows = ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in _shown_cells(columns)]
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in [heading, *rows]) + "</table>"


def _shown_cells(columns: Columns) -> list[list[str]]:
    """Return the cells as text; of a long table, the first and the last rows."""
    count = len(next(iter(columns.values())))
    half = _MOST_SHOWN // 2
    is_long = count > _MOST_SHOWN
    if is_long:
        columns = {name: np.append(each[:half], each[-half:]) for name, each in columns.items()}
    cells = [list(map(_cell, columns, row)) for row in rows_of(columns)]
    if is_long:
        cells.insert(half, [f"… {count - _MOST_SHOWN} more", *[""] * (len(columns) - 1)])
    return cells


def _cell(name: str, value: Any) -> str:
    if value is None:
        return ""
    if name in _SHOWN_WHOLE:
        return f"{value:.9g}"
    if isinstance(value, float):
        value = round(value, 2) + 0.0  # Adding zero turns −0 into 0.
    return printable(cell_text(value))
