"""HFSS far-field data: two lines of angles, then a block of rows for each frequency.

One file is one channel, with one frequency, several or none stated. Angles may run in either
direction. The power for `--fed-power-w` is that in Edit Sources.

An element list (`Source Name`, `File Name`, `X`, `Y`, `Z`) gives the channels' order and their
positions in metres, and implies the phase reference `element`. If its axes differ from the
patterns', give `--rotate-positions`.

A `pyaedt_antenna_metadata.json` in the folder is used ahead of an element list, and gives the same.
It also gives the incident power, for the absolute scale, and the radiated power, against which each
pattern is checked. With either, a listed file that is absent and a file that is not listed each
give a warning.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.text import (
    NumberParser,
    head_lines,
    is_blank,
    open_text,
    quoted,
    separator_of,
    split_cells,
)
from beamctl.calibration.readers._interface import RawPatterns
from beamctl.synthesis import BadInputError

FORMAT = "HFSS .ffd"

_KEYWORD_LINE = re.compile(r'[\s"]*(frequency|frequencies)[\s,;"]+(\S+?)[\s,;"]*', re.IGNORECASE)


class _Axis(NamedTuple):
    start_deg: float
    stop_deg: float
    samples: int
    line: int


def recognises(path: Path) -> bool:
    """Tell whether the file starts with two angle ranges, followed by a keyword or a row."""
    lines = head_lines(path)
    try:
        _, phi = _axes(lines)
    except BadInputError:
        return False
    following = next((line for line in lines[phi.line :] if not is_blank(line)), "")
    return len(split_cells(following, separator_of(following, 3))) != 3 or "q" in following.lower()


def read(path: Path) -> RawPatterns:
    """Read one channel at all its frequencies."""
    with open_text(path) as file:
        lines = file.readlines()
    theta, phi = _axes(lines)
    size = theta.samples * phi.samples
    labels = _frequency_labels(lines, phi.line)
    ends = [*(number - 1 for number in labels), len(lines)]
    parser = NumberParser()
    if labels:
        blocks = [
            _rows(lines, start, end, parser, size, f"the block for {frequency_hz:g} Hz")
            for (start, frequency_hz), end in zip(labels.items(), ends[1:], strict=True)
        ]
    else:
        blocks = [_rows(lines, phi.line, len(lines), parser, size, None)]
    fields = np.concatenate(blocks).view(complex).reshape(-1, 1, theta.samples, phi.samples, 2)
    return RawPatterns(
        frequency_hz=np.array(list(labels.values())) if labels else None,
        theta_deg=np.linspace(*theta[:3]),
        phi_deg=np.linspace(*phi[:3]),
        e_theta=fields[..., 0],
        e_phi=fields[..., 1],
    )


def _axes(lines: list[str]) -> list[_Axis]:
    axes: list[_Axis] = []
    for number, line in enumerate(lines, 1):
        if is_blank(line):
            continue
        values, _ = NumberParser().rows([line], number, separator_of(line, 3), 3)
        start, stop, count = values[0]
        if not (abs(start) <= 720 and abs(stop) <= 720 and count >= 1 and count.is_integer()):
            break
        axes.append(_Axis(start, stop, int(count), number))
        if len(axes) == 2:
            return axes
    raise BadInputError("the first two lines must give start, stop and count of theta and of phi")


def _lines_with_q(lines: list[str]) -> Iterator[int]:
    """Yield the numbers of the lines that may say `Frequency`, searching many at a time."""
    for start in range(0, len(lines), 256):
        batch = lines[start : start + 256]
        if "q" in (text := "".join(batch)) or "Q" in text:
            yield from (n for n, line in enumerate(batch, start + 1) if "q" in line.lower())


def _frequency_labels(lines: list[str], header_lines: int) -> dict[int, float]:
    """Return the frequency on each `Frequency` line, by line number."""
    labels: dict[int, float] = {}
    declared = None
    for number in _lines_with_q(lines):
        line = lines[number - 1]
        if is_blank(line):
            continue
        if not (match := _KEYWORD_LINE.fullmatch(line)):
            raise BadInputError(f"line {number}: {quoted(line)} is not `Frequency` and a number")
        value = NumberParser().number(match[2], number)
        if match[1].lower() == "frequency":
            labels[number] = value
        else:
            declared = (number, value)
    if declared and declared[1] != len(labels):
        raise BadInputError(
            f"line {declared[0]} announces {declared[1]:g} frequencies, but {len(labels)} follow"
            + ("; is the file cut short?" if len(labels) < declared[1] else "")
        )
    for number in range(header_lines + 1, min(labels, default=0)):
        if not is_blank(lines[number - 1]) and not (declared and number == declared[0]):
            raise BadInputError(f"line {number} comes before the first `Frequency` line")
    return labels


def _rows(
    lines: list[str], start: int, end: int, parser: NumberParser, size: int, label: str | None
) -> NDArray[np.float64]:
    """Return one labelled block of `size` rows, or any whole number of unlabelled ones."""
    block = lines[start:end]
    first = next((line for line in block if not is_blank(line)), "")
    values, numbers = parser.rows(block, start + 1, separator_of(first, 4), 4)
    if len(values) != size and (label or not len(values) or len(values) % size):
        raise BadInputError(
            f"{label or 'the data'} ends at line {end} after {len(values)} rows, but the angles "
            f"call for {size}" + ("; is the file cut short?" if len(values) < size else "")
        )
    if (infinite := np.isinf(values)).any():
        raise BadInputError(f"line {numbers[infinite.any(axis=1)][0]} holds an infinite value")
    return values
