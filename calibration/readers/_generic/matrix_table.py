r"""One channel as a matrix, with one angle down its first column and the other along its top.

    Gain (dB)
    phi \ theta,0,15,30
    0,0.00,-0.25,-1.00
    30,0.00,-0.24,-0.98

One file has one frequency. The corner names the rows' angle and then the columns': θ and φ, or az
and el. The corner, or the line above it, says what the matrix holds. A second matrix below gives
the `Phase (deg)`, or the two are the `Real part` and the `Imaginary part`. A lone matrix with no
title is read as dB if it has negative values, with a warning. Without phase it serves only as a
standard pattern. The field goes in `e_theta`, unless the titles say `Ephi`.
"""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.columns import checked_unit, scaled
from beamctl.calibration._io.text import (
    NumberParser,
    has_words,
    head_lines,
    is_blank,
    is_number,
    open_text,
    quoted,
    split_cells,
)
from beamctl.calibration._io.text_table import SEPARATORS, is_comment
from beamctl.calibration._io.vocabulary import QUANTITIES, Meaning, meaning_of, words_of
from beamctl.calibration.readers._interface import RawPatterns
from beamctl.synthesis import BadInputError

from .field_columns import PLAIN, as_phi_component, field_of, gain_doubts, roles_to_read

FORMAT = "matrix of two angles"

_ANGLES = ("theta", "phi", "az", "el")
_PAIRS = {("theta", "phi"): "theta_phi", ("az", "el"): "az_el"}
# A heading along the top: a number, or the likes of `phi = 45°`.
_HEADING = re.compile(
    r"([^\W\d_]*)[\s=_]*([-+−]?[0-9.,]+(?:e[-+]?[0-9]+)?) ?(?:°|\ufffd|deg)?", re.I
)
_FEWEST_COLUMNS = 2
_MOST_DB = 80  # No antenna has more gain, but a phase in degrees soon passes it.


class _Header(NamedTuple):
    """The top row of a matrix. `angles` has the roles of the rows and then of the columns."""

    separator: str | None
    corner: str
    angles: list[str]
    across: list[str]


class _Matrix(NamedTuple):
    line: int
    angles_deg: dict[str, NDArray[Any]]
    values: NDArray[Any]
    meaning: Meaning | None
    title: str


def recognises(path: Path) -> bool:
    """Tell whether a line has the name of an angle, and then only numbers."""
    return any(map(_header, head_lines(path)))


def read(path: Path) -> RawPatterns:
    """Read one channel at one frequency, which the file does not state."""
    with open_text(path) as file:
        lines = file.readlines()
    headers = {at: header for at, line in enumerate(lines) if (header := _header(line))}
    if not headers:
        raise BadInputError(r"no line starts with the names of two angles, as theta \ phi")
    # A matrix's title is the text between it and the matrix before.
    tops = [0, *(_title_start(lines, at) for at in list(headers)[1:])]
    parser = NumberParser()
    matrices = [
        _matrix(lines, top, at, end, header, parser)
        for (at, header), top, end in zip(
            headers.items(), tops, [*tops[1:], len(lines)], strict=True
        )
    ]
    first = matrices[0]
    warnings = []
    if first.meaning is None and len(matrices) == 1:
        matrices = [_as_decibels(first, path)]
        warnings.append(
            "nothing says what the matrix holds; having negative values, it is read as dB"
        )
    field = _field(matrices)
    for matrix in matrices:
        warnings += gain_doubts(matrix.title, matrix.meaning.unit if matrix.meaning else None)
    pair = next(pair for pair in _PAIRS if set(pair) == set(first.angles_deg))
    raw = RawPatterns(
        frequency_hz=None,
        theta_deg=first.angles_deg[pair[0]],
        phi_deg=first.angles_deg[pair[1]],
        e_theta=(field if tuple(first.angles_deg) == pair else field.T)[None, None],
        axes="az_el" if pair == ("az", "el") else "theta_phi",
        warnings=tuple(warnings),
    )
    is_phi = all(re.search(r"\be ?phi\b", " ".join(words_of(each.title))) for each in matrices)
    return as_phi_component(raw) if is_phi else raw


def _header(line: str) -> _Header | None:
    if not has_words(line) or not _angles_in(line[:200]):
        return None
    for separator in (";", "\t", *SEPARATORS):
        cells = split_cells(line.strip().lstrip("# ").rstrip(",;"), separator)
        if separator is None:
            start = next((at for at, cell in enumerate(cells) if is_number(cell)), 0)
            cells = [" ".join(cells[:start]), *cells[start:]]
        matches = list(map(_heading, cells[1:]))
        # Under a corner that names both angles, one bad cell is a fault to point out.
        bad = matches.count(None)
        if len(matches) - bad < _FEWEST_COLUMNS or bad > (len(_angles_in(cells[0])) == 2):
            continue
        labels = {match[1].lower() for match in matches if match} - {""}
        across = _angles_in(" ".join(labels))
        if (down := _angles_in(cells[0])) and len(across) == len(labels) <= 1:
            angles = list(dict.fromkeys([*down, *across]))
            numbers = [m[2] if m else cell for m, cell in zip(matches, cells[1:], strict=True)]
            return _Header(separator, cells[0], angles, numbers)
    return None


def _heading(cell: str) -> re.Match[str] | None:
    match = _HEADING.fullmatch(cell)
    return match if match and (not match[1] or _angles_in(match[1])) else None


def _angles_in(text: str) -> list[str]:
    ranks = [(role, QUANTITIES[role].ranks) for role in _ANGLES]
    return [role for word in words_of(text) for role, names in ranks if word in names]


def _title_start(lines: list[str], header: int) -> int:
    """Return the index of the first line of words, or blank line, just above a header."""
    top = header
    while top and (is_blank(lines[top - 1]) or not re.match(r'[\s"]*[-+−.0-9]', lines[top - 1])):
        top -= 1
    return top


def _matrix(
    lines: list[str], top: int, at: int, end: int, header: _Header, parser: NumberParser
) -> _Matrix:
    if len(header.angles) != 2 or not any(set(pair) == set(header.angles) for pair in _PAIRS):
        raise BadInputError(
            f"line {at + 1}: {quoted(header.corner)} does not say what the rows and the numbers "
            r"along the top are; write theta \ phi or az \ el in the corner, the rows' angle "
            "first, or head each element's columns as mag1_db and phase1_deg"
        )
    across = np.array([parser.number(cell, at + 1) for cell in header.across])
    if not np.isfinite(across).all():
        raise BadInputError(f"line {at + 1} lacks an angle")
    body = ["\n" if is_comment(line) else line for line in lines[at + 1 : end]]
    rows, numbers = parser.rows(body, at + 2, header.separator, 1 + len(across))
    if not len(rows):
        raise BadInputError(f"there are no rows below the header on line {at + 1}")
    if (lacking := np.isnan(rows[:, 0])).any():
        raise BadInputError(f"line {numbers[lacking][0]} lacks an angle")
    corner_words = words_of(header.corner)
    # A unit that follows an angle's name is the angles'.
    in_radians = any(
        _angles_in(word) and following.startswith("rad")
        for word, following in pairwise(corner_words)
    )
    factor = QUANTITIES["theta"].units["rad" if in_radians else "deg"]
    angles_deg = [scaled(angles, factor) for angles in (rows[:, 0], across)]
    titles = [header.corner, *reversed(lines[top:at])]
    meaning, title = next(((m, text) for text in titles if (m := _content(text))), (None, ""))
    by_role = dict(zip(header.angles, angles_deg, strict=True))
    return _Matrix(at + 1, by_role, rows[:, 1:], meaning, title.strip(" \t\n,;#"))


def _content(text: str) -> Meaning | None:
    """Return what a corner or a title says that the matrix holds, such as `Gain (dB)`."""
    words = words_of(text)
    # Leave out the angles, each with its unit.
    words = [
        word
        for before, word in pairwise(["", *words])
        if not _angles_in(word) and not (_angles_in(before) and word.startswith(("deg", "rad")))
    ]
    for length in (3, 2, 1):
        for start in range(len(words) - length + 1):
            meaning = meaning_of(" ".join(words[start : start + length]), PLAIN)
            if not meaning or meaning.unknown_unit or words[start].startswith(("deg", "ang")):
                continue
            if meaning.unit or length == 1:
                return meaning
    return None


def _as_decibels(matrix: _Matrix, path: Path) -> _Matrix:
    """Take an unlabelled matrix as levels in dB, if it can hardly be anything else."""
    may_be_phase = "phase" in path.stem.lower() or np.nanmax(matrix.values, initial=0) > _MOST_DB
    if may_be_phase or not (matrix.values < 0).any():
        raise BadInputError(
            f"nothing says what the matrix on line {matrix.line} holds; put Gain (dB), "
            "Magnitude (linear) or Phase (deg) on the line above it"
        )
    return matrix._replace(meaning=Meaning("magnitude", 0, "db"))


def _field(matrices: list[_Matrix]) -> NDArray[Any]:
    """Return the field that one or two matrices give, laid out as the first is."""
    first = matrices[0]
    by_role = {matrix.meaning.role: matrix for matrix in matrices if matrix.meaning}
    roles = roles_to_read(PLAIN, by_role)
    if len(by_role) != len(matrices) or set(roles) != set(by_role):
        raise BadInputError(
            "a file of matrices holds a magnitude, a magnitude and a phase, or a real and an "
            "imaginary part; head each with a line such as Gain (dB) or Phase (deg)"
        )
    units = []
    values = {}
    for role in roles:
        matrix = by_role[role]
        same = map(np.array_equal, matrix.angles_deg.values(), first.angles_deg.values())
        if list(matrix.angles_deg) != list(first.angles_deg) or not all(same):
            raise BadInputError(
                f"the matrix on line {matrix.line} has other angles than that on line {first.line}"
            )
        assert matrix.meaning
        units.append(checked_unit(quoted(matrix.title), matrix.meaning))
        values[role] = scaled(matrix.values.ravel(), QUANTITIES[role].units[units[-1] or ""])
    return field_of(values, units[0]).reshape(first.values.shape)
