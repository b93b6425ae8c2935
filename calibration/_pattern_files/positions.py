"""Files of element positions: a table, an HFSS element list or PyAEDT metadata.

In a table, an axis that has no column is 0. With a channel column the rows are sorted by it, and
otherwise they follow the channels. If its numbers are those in the pattern files' names, each row
goes to the file of its number, unless the column is called `channel`. A first column such as `#` or
`No.` orders nothing, and gives a warning if it does not ascend. Beside an element list, a table may
have a row for every listed element, or only for those whose files are present.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.columns import Columns, find_columns, require_columns
from beamctl.calibration._io.messages import describe_gap, log_warnings, reading
from beamctl.calibration._io.text import (
    NumberParser,
    head_lines,
    is_blank,
    open_text,
    separator_of,
    split_cells,
)
from beamctl.calibration._io.text_table import column_name
from beamctl.synthesis import BadInputError

from .pyaedt import is_metadata, read_ports

POSITION_COLUMNS = ("x_m", "y_m", "z_m")
_ROLES = ("x", "y", "z", "channel")
_LIST_HEADER = re.compile(r"\W*source\W*name\W+file\W*name\W+x\W+y\W+z\W*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Positions:
    """The (N, 3) positions in a file; an element list also has each row's words before them.

    PyAEDT metadata is an element list that also has each row's powers, by frequency.
    A table that numbers its rows by port or element has those `numbers`, ascending, and its
    positions in that order.
    """

    path: Path
    positions_m: NDArray[np.float64]
    labels: list[list[str]] | None = None
    powers_w: list[dict[str, dict[float, float]]] | None = None
    numbers: NDArray[np.float64] | None = None
    warnings: tuple[str, ...] = ()

    def match(self, files: Iterable[Path]) -> dict[int, Path]:
        """Return the file of each row that names one of `files`, in the order of the rows."""
        files = sorted(files, key=lambda path: path.suffix.lower() == ".ffd")
        by_name = {name.lower(): path for path in files for name in (path.stem, path.name)}
        rows: dict[Path, int] = {}
        for row, words in enumerate(self.labels or ()):
            # Both the source's name and the file's may hold spaces.
            names = (" ".join(words[start:]).lower() for start in range(1, len(words)))
            path = next((by_name[name] for name in names if name in by_name), None)
            if path and rows.setdefault(path, row) != row:
                raise BadInputError(f"{self.path} names the file {path.name} twice")
        return {row: path for path, row in rows.items()}


def is_element_list(path: Path) -> bool:
    """Tell whether a file is the list that HFSS or PyAEDT saves beside element patterns."""
    return is_metadata(path) or any(map(_LIST_HEADER.fullmatch, head_lines(path)))


def is_positions_table(path: Path) -> bool:
    """Tell whether a file has the columns of a positions table."""
    return find_columns(path, _ROLES[:3]) is not None


def read_positions(path: Path) -> Positions:
    """Read any of the three kinds of file."""
    if is_metadata(path):
        ports = read_ports(path)
        return Positions(
            path,
            np.array([port.position_m for port in ports]),
            [[port.name, port.file_name] for port in ports],
            [port.powers_w for port in ports],
        )
    if is_element_list(path):
        return _read_element_list(path)
    wanted = "x_m, y_m, z_m (or x_mm and so on), nor those of an HFSS element list"
    return _read_table(require_columns(path, _ROLES, wanted, least=1))


def _read_table(columns: Columns) -> Positions:
    """Read a table. A line or a panel may leave out the axes along which it has no extent."""
    axes = [axis for axis in "xyz" if axis in columns] or ["x"]
    values, lines = columns.read(axes)
    positions_m = np.column_stack([values.get(axis, np.zeros(len(lines))) for axis in "xyz"])
    numbers = None
    warnings = []
    if "channel" in columns:
        try:
            numbers = _channel_numbers(columns)
        except BadInputError as error:
            # `port` or `antenna` may as well be a label, or a number within each tile.
            if column_name(columns.heading("channel")) in ("element", "channel"):
                raise
            has_digits = {any(map(str.isdigit, cell)) for cell in columns.texts("channel") if cell}
            if len(has_digits) > 1:  # Words among numbers are a slip.
                raise
            warnings.append(f"the rows are taken in the file's order, since {error}")
            columns.ignore("channel")
    elif _first_column_counts_otherwise(columns, axes):
        warnings.append(
            "the rows are taken in the file's order, though its first column numbers them in "
            "another; to follow that column, call it element"
        )
    if numbers is not None:
        positions_m = positions_m[np.argsort(numbers)]
        numbers = np.sort(numbers)
        if gap := describe_gap(numbers):
            warnings.append(f"{columns.heading('channel')} {gap}; the rows are taken in order")
        if column_name(columns.heading("channel")) == "channel":
            numbers = None  # They are our own channels, whatever their files are called.
    if (unread := columns.warnings()) and len(axes) < 3:
        absent = " and ".join(axis for axis in "xyz" if axis not in axes)
        warnings.append(f"no column gives {absent}, so it is taken as 0")
    return Positions(
        columns.table.path, positions_m, numbers=numbers, warnings=(*warnings, *unread)
    )


def _first_column_counts_otherwise(columns: Columns, axes: list[str]) -> bool:
    """Tell whether a column such as `#` or `No.` numbers the rows out of their order."""
    cells = columns.table.texts(0)
    if 0 in map(columns.index, axes) or not all(re.fullmatch("[0-9]{1,9}", c) for c in cells):
        return False
    numbers = list(map(int, cells))
    return len(set(numbers)) == len(numbers) and numbers != sorted(numbers)


def _channel_numbers(columns: Columns) -> NDArray[np.float64]:
    values, lines = columns.read(["channel"])
    numbers = values["channel"]
    order = np.argsort(numbers, kind="stable")
    if (repeats := order[1:][np.diff(numbers[order]) == 0]).size:
        row = repeats[0]
        raise BadInputError(
            f"line {lines[row]} repeats {columns.heading('channel')} {numbers[row]:g}"
        )
    return numbers


def _read_element_list(path: Path) -> Positions:
    with open_text(path) as file:
        lines = file.readlines()
    header = next(n for n, line in enumerate(lines, 1) if _LIST_HEADER.fullmatch(line))
    separator = separator_of(lines[header - 1], 5)
    parser = NumberParser()
    labels = []
    positions_m = []
    for number, line in enumerate(lines[header:], header + 1):
        if is_blank(line):
            continue
        cells = split_cells(line, separator)
        position_m = [parser.number(cell, number) for cell in cells[2:][-3:]]
        if len(position_m) < 3 or not np.isfinite(position_m).all():
            raise BadInputError(f"line {number} needs a source name, a file name, X, Y and Z")
        labels.append(cells[:-3])
        positions_m.append(position_m)
    if not labels:
        raise BadInputError("the element list names no elements")
    return Positions(path, np.array(positions_m), labels)


def positions_from(path: Path) -> NDArray[Any]:
    """Return the (N, 3) positions in a table of `x_m, y_m, z_m`, or in a solver's element list.

    Parameters
    ----------
    path
        The table or the element list.

    Returns
    -------
    ndarray
        (N, 3): each channel's x, y and z, in metres.
    """
    with reading(path):
        positions = read_positions(path)
    log_warnings(path, positions.warnings)
    return positions.positions_m
