"""CST far-field source: labelled header sections, then a block of rows for each frequency.

One file is one port, at one or more frequencies. The stimulated power gives the absolute scale, and
the radiated power is checked against the field.

`Position` is not a port's position and is not applied. So export every port about one origin, or
give `--positions` and `--phase-reference element`. A turned `zAxis` or `xAxis` gives a warning, and
multipole sources are refused.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.text import NumberParser, head_lines, is_blank, open_text, quoted
from beamctl.calibration.readers._interface import RawPatterns
from beamctl.synthesis import BadInputError

from .counted_blocks import Block, count_in, finite_rows, on_grid, stacked

FORMAT = "CST .ffs"

_TITLE = re.compile(r"\W*//.*(CST Farfield Source|Total #phi samples)", re.IGNORECASE)
_DEFAULT_AXES = {"zaxis": (0, 0, 1), "xaxis": (1, 0, 0)}


class _Section(NamedTuple):
    label: str  # Only its letters, in lower case.
    line: int
    body: list[str]

    def words(self) -> list[tuple[str, int]]:
        lines = enumerate(self.body, self.line + 1)
        return [(word, n) for n, line in lines if not is_blank(line) for word in line.split()]

    def numbers(self) -> NDArray[np.float64]:
        return np.array([NumberParser().number(*word) for word in self.words()])

    def counts(self, expected: int) -> list[int]:
        if len(words := self.words()) != expected:
            raise BadInputError(
                f"line {self.line} must be followed by {expected} count{'s' * (expected > 1)}, "
                f"not {len(words)}"
            )
        return [count_in(*word) for word in words]


def recognises(path: Path) -> bool:
    """Tell whether the file has the comments of a far-field source."""
    return any(map(_TITLE.match, head_lines(path)))


def read(path: Path) -> RawPatterns:
    """Read one port at all its frequencies."""
    with open_text(path) as file:
        lines = file.readlines()
    sections = list(_sections(lines))
    header = {section.label: section for section in sections}
    if (kind := header.get("datatype")) and "multipole" in "".join(kind.body).lower():
        raise BadInputError(
            f"line {kind.line + 1}: the file holds multipole coefficients, not a sampled far "
            "field; export the source with the data type Farfield"
        )
    blocks = list(_blocks(sections))
    if not blocks:
        raise BadInputError(f"the file ends at line {len(lines)} with no samples; is it cut short?")
    frequency_hz, radiated_w, stimulated_w = _frequencies_and_powers(header)
    if frequency_hz is not None and len(frequency_hz) != len(blocks):
        raise BadInputError(
            f"the header lists {len(frequency_hz)} frequencies, but the file ends at line "
            f"{len(lines)} after {len(blocks)} blocks"
            + ("; is it cut short?" if len(blocks) < len(frequency_hz) else "")
        )
    return stacked(
        [[block] for block in blocks],
        frequency_hz=frequency_hz,
        radiated_w=_known(radiated_w),
        fed_power_w=_known(stimulated_w),
        warnings=tuple(
            f"line {section.line + 1} turns the source's {name[0]} axis to "
            f"{quoted(section.body[0])}; the pattern is read in the source's own axes"
            for name, default in _DEFAULT_AXES.items()
            if (section := header.get(name))
            and len(axis := section.numbers()) == 3
            and not np.allclose(axis, default, atol=1e-6)
        ),
    )


def _known(power_w: NDArray[np.float64] | None) -> NDArray[np.float64] | None:
    """Return powers, (F,), as (F, 1). CST writes -1 for one that it does not know."""
    return None if power_w is None else np.where(power_w > 0, power_w, np.nan)[:, None]


def _sections(lines: list[str]) -> Iterator[_Section]:
    starts = [n for n, line in enumerate(lines) if "//" in line]
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
        label = re.sub("[^a-z]", "", lines[start].lower())
        yield _Section(label, start + 1, lines[start + 1 : end])


def _blocks(sections: list[_Section]) -> Iterator[Block]:
    for counts, rows in zip(sections, [*sections[1:], None], strict=False):
        if "phisamples" not in counts.label:
            continue
        if rows is None or not rows.label.startswith("phitheta"):
            raise BadInputError(
                f"the counts below line {counts.line} are not followed by `// >> Phi, Theta, …` "
                "and its rows; is the file cut short?"
            )
        phis, thetas = counts.counts(2)
        values, numbers = finite_rows(rows.body, rows.line + 1, 6, (1, 0, 2, 3, 4, 5))
        yield on_grid(values, numbers, (thetas, phis), counts.line)


def _frequencies_and_powers(
    header: dict[str, _Section],
) -> tuple[NDArray[np.float64] | None, ...]:
    """Return the frequencies, and the radiated and the stimulated power at each.

    Version 3 has four numbers for each frequency; older ones have a section for each number.
    """
    if table := next((s for label, s in header.items() if "powerfrequenc" in label), None):
        values = table.numbers()
        declared = header["frequencies"].counts(1)[0] if "frequencies" in header else None
        if not len(values) or len(values) != 4 * (declared or len(values) // 4):
            raise BadInputError(
                f"line {table.line} is followed by {len(values)} numbers, not by three powers and "
                f"a frequency for each of {declared or 'the'} frequencies"
            )
        return values[3::4], values[::4], values[2::4]
    if "frequency" not in header:
        return None, None, None
    labels = ("frequency", "radiatedpower", "stimulatedpower")
    return tuple(header[label].numbers() if label in header else None for label in labels)
