"""Satimo (MVG) `.trx`: counts, attributes, axes and layers, then a row for each grid point.

A `TRXV5` file must hold the real and imaginary parts of `E(Theta)` and `E(Phi)`, in any order, with
angles in radians. One with no `Frequency` axis (in hertz) needs `--frequency-hz`. Raw probe data,
which is not a far field, is refused, and so is an axis that is not `LIN`.

Both components are negated at θ ≤ 0, and Eφ everywhere, which makes the field one vector at each
pole. Data that clearly needs no such change is left alone, with a warning. The files do not say
which way φ turns. A reversed φ would fit them as well as a negated Eφ does, and would mirror the
pattern in y. So check a new range once, with an antenna that squints to a known side.

The reader has been tried on real files of one frequency, and on generated files of several.
"""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from beamctl.calibration._io.text import head_lines, is_blank, open_text, quoted
from beamctl.calibration.readers._interface import RawPatterns
from beamctl.synthesis import BadInputError

from .rows import block_rows, cells_of, finite, last_row_doubt, whole
from .satimo_layers import far_field

FORMAT = "Satimo .trx"


def recognises(path: Path) -> bool:
    """Tell whether the file starts with the format's name."""
    return head_lines(path)[0].startswith("TRXV")


def read(path: Path) -> RawPatterns:
    """Read one channel. The last axis varies fastest."""
    with open_text(path) as file:
        # Attributes end in CR CR LF, which would count as two lines.
        file.reconfigure(newline="")  # type: ignore[attr-defined]
        text = file.read().replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    lines = [f"{line}\n" for line in text.split("\n")]
    lines[-1:] = filter(None, [lines[-1][:-1]])
    header = _header_lines(lines)
    if (version := cells_of(next(header)[0])[0]) != "TRXV5":
        raise BadInputError(f"the version {quoted(version)} is unknown; save the data as TRXV5")
    axes, layers, _, attributes = (whole(*next(header), least) for least in (1, 1, 0, 0))
    for _ in range(attributes):
        next(header)
    spans = [(next(header)[0], _span(*next(header))) for _ in range(axes)]
    names = []
    for _ in range(layers):
        names.append(next(header)[0])
        _, header_end = next(header)
    shape = [count for _, (_, _, count) in spans]
    values, _ = block_rows(lines, header_end, len(lines), layers, math.prod(shape))
    if axes > 3:
        raise BadInputError(f"there are {axes} axes, not Theta, Phi and perhaps Frequency")
    return far_field(
        [(name, np.linspace(*span)) for name, span in spans],
        names,
        values.reshape(*shape, layers),
        last_row_doubt(lines),
    )


def _header_lines(lines: list[str]) -> Iterator[tuple[str, int]]:
    for number, line in enumerate(lines, 1):
        if not is_blank(line):
            yield line.strip("\t\n ;"), number
    raise BadInputError(f"the header stops at line {len(lines)}; is the file cut short?")


def _span(line: str, number: int) -> tuple[float, float, int]:
    """Return an axis's start, stop and count."""
    cells = line.replace(";", " ").split()
    if len(cells) != 5 or cells[4] != "LIN":
        raise BadInputError(
            f"line {number}: {quoted(line)} is not an evenly spaced axis "
            "(unit, count, start, stop, LIN); export the data as a text table"
        )
    return finite(cells[2], number), finite(cells[3], number), whole(cells[1], number)
