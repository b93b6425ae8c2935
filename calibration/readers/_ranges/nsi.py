"""NSI2000 far-field listings: a header in prose, then a block of rows for each polarisation.

The listing must be in `Th-Phi` coordinates, with the polarisation `L2 Eth-Eph` and `Tau = 0`.
`P-pol` is Eθ and `X-pol` is Eφ, in dB and degrees. Listings may follow one another in a file, one
for each frequency. Near fields, and blocks that do not fill the header's grid, are refused.

Both components are negated at θ ≤ 0, where NSI's sign is opposite to beamctl's. A field that is
clearly continuous as written is left alone, with a warning. Levels stay as listed. `Normalization:
Peak` loses the level of one channel against another, and gives a warning.

The reader has been tried on real files of one frequency, and on generated files of several.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.text import head_lines, open_text, quoted
from beamctl.calibration.readers._interface import RawPatterns
from beamctl.calibration.readers._units import field_from
from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.units import HERTZ

from .pole_signs import NO_FLIP_WARNING, is_continuous
from .rows import block_rows, finite, grid_axes, last_row_doubt, whole

FORMAT = "NSI far-field listing"

_SIGNATURE = re.compile(r"NSI ?2000 V\d|Far-field display setup")
_FIRST_LINE = re.compile(r"(Far|Near)-field \w+,")
_TITLES = re.compile(r"(.*?)(?:([PX])-pol )?Data starts on next line", re.IGNORECASE)
_BEAM = re.compile(r"\s*\d+\s+([\d.,]+)\s+([kMG]?Hz)\b")
_SYSTEM = re.compile(r"Coordinate system: *([^;\n]*); *Polarization: *([^,\n]*)")
_REMEDY = "list it again in Th-Phi coordinates, with the polarisation L2 Eth-Eph and Tau = 0"


class _Block(NamedTuple):
    line: int
    polarisation: str
    theta_deg: NDArray[Any]
    phi_deg: NDArray[Any]
    field: NDArray[Any]


def recognises(path: Path) -> bool:
    """Tell whether the header names the program or its far-field set-up."""
    return any(map(_SIGNATURE.match, head_lines(path)))


def read(path: Path) -> RawPatterns:
    """Read one channel: a listing, or one after another for several frequencies."""
    with open_text(path) as file:
        lines = file.readlines()
    titles = [n for n, line in enumerate(lines) if "next line" in line and _TITLES.match(line)]
    if not titles:
        raise BadInputError(f"the header ends at line {len(lines)} with no data; is it cut short?")
    starts = [0, *(n for n in range(titles[0], len(lines)) if _FIRST_LINE.match(lines[n]))]
    blocks: list[_Block] = []
    frequencies_hz: list[float] = []
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        own = [n for n in titles if start <= n < end]
        header = dict(enumerate(lines[start : min(own, default=end)], start + 1))
        _check_basis(header)
        size = _grid_size(header)
        found = [
            _block(lines, n, stop, size) for n, stop in zip(own, [*own[1:], end], strict=False)
        ]
        beams = [
            finite(match[1], number) * HERTZ[match[2].lower()]
            for number, line in header.items()
            if (match := _BEAM.match(line))
        ]
        if len(beams) != (count := sum(block.polarisation == "P" for block in found)) or not count:
            raise BadInputError(
                f"the header at line {start + 1} lists {len(beams)} beams, but {count} P-pol "
                "blocks follow; is the file cut short?"
            )
        blocks += found
        frequencies_hz += beams
    fields = _components(blocks)
    warnings = [*last_row_doubt(lines), *_level_doubt("".join(lines[: titles[0]]))]
    if len(fields) == 1:
        warnings.append("there is no X-pol block, so e_phi is unknown; is the file cut short?")
    flips = np.iscomplexobj(fields[0])
    if flips and is_continuous(blocks[0].theta_deg, *fields):
        flips = False
        warnings.append(NO_FLIP_WARNING)
    return RawPatterns(
        frequency_hz=np.array(frequencies_hz),
        theta_deg=blocks[0].theta_deg,
        phi_deg=blocks[0].phi_deg,
        e_theta=fields[0],
        e_phi=fields[1] if len(fields) == 2 else None,
        flips_across_pole=flips,
        warnings=tuple(warnings),
    )


def _check_basis(header: dict[int, str]) -> None:
    """Refuse a listing whose P-pol and X-pol are not Eθ and Eφ."""
    for number, line in header.items():
        if (kind := _FIRST_LINE.match(line)) and kind[1] == "Near":
            raise BadInputError(f"line {number}: this lists a near field, not a far field")
        if match := re.search(r"Eprincipal: *([^,]*), *Tau *= *(\S+)", line):
            if match[1] != "Linear" or finite(match[2], number):
                raise BadInputError(
                    f"line {number}: the principal polarisation is {quoted(match[1])} with Tau = "
                    f"{quoted(match[2])}; {_REMEDY}"
                )
        elif match := _SYSTEM.search(line):
            if match[1].strip() != "Th-Phi" or "Eth-Eph" not in match[2]:
                raise BadInputError(
                    f"line {number}: the field is in {quoted(match[1])} coordinates with the "
                    f"polarisation {quoted(match[2])}; {_REMEDY}"
                )
            return
    raise BadInputError("the header names no far-field coordinate system and polarisation")


def _grid_size(header: dict[int, str]) -> int:
    """Return the number of far-field directions; the near-field grid follows in like words."""
    counts: list[int] | None = None
    for number, line in header.items():
        if line.startswith("Far-field display setup"):
            counts = []
        elif counts is not None and (match := re.search(r"#pts *= *(\d+)", line)):
            counts.append(whole(match[1], number))
            if len(counts) == 2:
                return counts[0] * counts[1]
    raise BadInputError("the header has no `Far-field display setup` with two counts of points")


def _block(lines: list[str], title: int, end: int, size: int) -> _Block:
    match = _TITLES.match(lines[title])
    assert match
    names = re.sub(r"\((deg|db)\)", " ", match[1].lower()).split()
    if sorted(names[:2]) != ["phi", "theta"] or names[2:] not in (["amp"], ["amp", "phase"]):
        raise BadInputError(f"line {title + 1}: the columns are not Theta, Phi, Amp and Phase")
    values, numbers = block_rows(lines, title + 1, end, len(names), size)
    theta_deg, phi_deg, rows = grid_axes(
        values[:, [0, 1] if names[0] == "theta" else [1, 0]], numbers
    )
    field = field_from(*values[:, 2:].T, db=True)[rows]
    return _Block(title + 1, (match[2] or "P").upper(), theta_deg, phi_deg, field)


def _components(blocks: list[_Block]) -> list[NDArray[Any]]:
    """Return Eθ and, if it is listed, Eφ, each (F, 1, T, P)."""
    first = blocks[0]
    for block in blocks:
        if not (
            np.array_equal(block.theta_deg, first.theta_deg)
            and np.array_equal(block.phi_deg, first.phi_deg)
            and block.field.dtype == first.field.dtype
        ):
            raise BadInputError(
                f"the block at line {block.line} has other angles or columns than the first"
            )
    principal, cross = ([b.field for b in blocks if b.polarisation == name] for name in "PX")
    if len(cross) not in (0, len(principal)):
        raise BadInputError(
            f"there are {len(principal)} P-pol blocks, but {len(cross)} X-pol blocks up to line "
            f"{blocks[-1].line}; is the file cut short?"
        )
    return [np.array(fields)[:, None] for fields in (principal, cross) if fields]


def _level_doubt(header: str) -> list[str]:
    if not re.search(r"Normalization: *Peak", header):
        return []
    return [
        "the levels are normalised to the listing's own peak, so they say nothing of its level "
        "against other channels; for an array, list each channel with Normalization: None"
    ]
