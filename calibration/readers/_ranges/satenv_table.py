"""SatEnv text tables: a row for each value of one angle, and the other angle in the titles.

Components, angles and signs are as in a Satimo `.trx` file, and the same check of φ is needed. A
table whose θ makes a full turn but whose φ stops short of half a turn looks cut short, and is
refused.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.text import head_lines, is_blank, open_text
from beamctl.calibration.readers._interface import RawPatterns
from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.units import HERTZ

from .rows import block_rows, cells_of, finite, last_row_doubt
from .satimo_layers import far_field

FORMAT = "SatEnv table"

_TITLES = re.compile(r'"?(Phi|Theta|Azimuth)"?[\t;]"?[^\t;=]+= ?-?\d', re.IGNORECASE)
_FREQUENCY = re.compile(r"Frequency ?= ?([^\s(]+) ?\(([kMG]?Hz)\)", re.IGNORECASE)
_STEP_TOLERANCE = 1e-3


def recognises(path: Path) -> bool:
    """Tell whether an early line starts with an angle's name, then `layer=angle`."""
    return any(map(_TITLES.match, head_lines(path)[:10]))


def read(path: Path) -> RawPatterns:
    """Read one channel, with a table for each frequency."""
    with open_text(path) as file:
        lines = file.readlines()
    titles = [n for n, line in enumerate(lines) if _TITLES.match(line)]
    labels = {n: match for n, line in enumerate(lines) if (match := _FREQUENCY.match(line))}
    kinds = "".join("f" if n in labels else "t" for n in sorted([*labels, *titles]))
    if kinds not in ("t", "ft" * len(titles)):
        raise BadInputError(
            f"{len(labels)} frequencies label {len(titles)} tables up to line {len(lines)}; "
            "is the file cut short?"
        )
    row_name, layers, across = _titles(lines[titles[0]], titles[0] + 1)
    width = 1 + len(layers) * len(across)
    tables: list[NDArray[np.float64]] = []
    for title, end in zip(titles, [*list(labels)[1:], len(lines)], strict=True):
        if end < len(lines) and len(cells_of(lines[end - 1])) == 1 and not is_blank(lines[end - 1]):
            end -= 1  # A table may repeat the count that opens the file.
        values, numbers = block_rows(
            lines, title + 1, end, width, len(tables[0]) if tables else None
        )
        if not tables:
            _check_rows(values[:, 0], across, row_name, numbers)
        elif lines[title] != lines[titles[0]] or (values[:, 0] != tables[0][:, 0]).any():
            raise BadInputError(f"the table at line {title + 1} has other angles than the first")
        tables.append(values)
    down = tables[0][:, 0]
    axes = [(row_name, down), ("phi" if row_name == "theta" else "theta", across)]
    grid = np.array(tables)[..., 1:].reshape(-1, len(down), len(layers), len(across)).swapaxes(2, 3)
    if labels:
        hz = [finite(match[1], n + 1) * HERTZ[match[2].lower()] for n, match in labels.items()]
        axes.insert(0, ("frequency", np.array(hz)))
    return far_field(axes, layers, grid if labels else grid[0], last_row_doubt(lines))


def _titles(line: str, number: int) -> tuple[str, list[str], NDArray[np.float64]]:
    """Return the name of the rows' angle, the layers, and the angles that each layer spans."""
    row_name, *cells = cells_of(line)
    layers: list[str] = []
    angles: list[list[float]] = []
    for cell in cells:
        layer, _, angle = cell.rpartition("=")
        if layer or not layers:
            layers.append(layer)
            angles.append([])
        angles[-1].append(finite(angle, number))
    if not angles or any(other != angles[0] for other in angles):
        raise BadInputError(f"line {number}: the layers differ in their angles; is it cut short?")
    return row_name.lower(), layers, np.array(angles[0])


def _check_rows(down: NDArray[Any], across: NDArray[Any], name: str, numbers: NDArray[Any]) -> None:
    """Refuse lost rows: steps are even, and a full turn of θ goes with half a turn of φ."""
    steps = np.diff(down)
    uneven = np.isnan(down)
    uneven[1:] |= np.abs(steps - steps[:1]) > _STEP_TOLERANCE
    if uneven.any():
        raise BadInputError(f"line {numbers[uneven][0]} breaks the even steps of {name}")
    whole_turn = name == "phi" and np.ptp(across) > 2 * np.pi - _STEP_TOLERANCE
    if whole_turn and len(down) > 1 and np.ptp(down) + abs(steps[0]) < np.pi - _STEP_TOLERANCE:
        raise BadInputError(
            f"the rows stop at line {numbers[-1]}, with phi at {np.degrees(down[-1]):.4g}°, "
            "before the sphere is full; is the file cut short?"
        )
