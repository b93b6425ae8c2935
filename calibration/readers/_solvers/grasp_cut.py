"""GRASP spherical cuts: a title, a line of seven parameters, then the rows of one cut.

One file is one channel of polar (ICUT 1) or conical (ICUT 2) cuts, with θ/φ, circular or Ludwig-3
components (ICOMP 1 to 3). Cuts that come round again form a further set: give `--frequency-hz` once
for each set, in the file's order.

A negative ICOMP means that the polarisation is defined in axes that the file does not give. It is
read with a warning, and only the total field is sure. ICOMP 4 to 9 are refused. So is a near field
whose radial component passes −20 dB of the peak; a smaller one is left out, with a warning above
−60 dB. The file does not state its size, so one that ends exactly after a cut of the first set
reads as fewer cuts.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.text import NumberParser, head_lines, is_blank, open_text, quoted
from beamctl.calibration.readers._interface import Basis, RawPatterns
from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.numeric import TINY, to_db

from .counted_blocks import count_in, finite_rows

FORMAT = "GRASP .cut"

_REAL = r"([-+]?[\d.][-+\d.eEdD]*)[\s,]+"
_PARAMETERS = re.compile(
    rf"\s*{_REAL}{_REAL}(\d+)[\s,]+{_REAL}([-+]?[1-9])[\s,]+([12])[\s,]+([23])[\s,]*"
)
# Fortran writes 1D-05 in double precision, and drops the letter from an exponent of three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD](?=[-+]?\d)|(?=[-+]\d{3}\b(?!\.)))")
_BASES: dict[int, Basis] = {1: "theta_phi", 2: "circular_ludwig3", 3: "ludwig3"}
_POLAR = 1
# The largest radial component against the peak. Below the first it is rounding. Up to the second it
# carries under 1 % of the power, and the transverse field has nearly its far-field shape.
_FAR_RADIAL_DB = -60.0
_MOST_RADIAL_DB = -20.0


class _Sweep(NamedTuple):
    start_deg: float
    step_deg: float
    samples: int
    icomp: int
    icut: int


class _Cut(NamedTuple):
    line: int
    sweep: _Sweep
    constant_deg: float
    fields: NDArray[np.complex128]
    largest_radial: float


def recognises(path: Path) -> bool:
    """Tell whether a title is followed by a cut's parameters, and these not by more like them."""
    lines = [line for line in head_lines(path) if not is_blank(line)][:3]
    found = [n for n, line in enumerate(lines) if _PARAMETERS.fullmatch(line)]
    return found in ([0], [1]) and all(len(row.split()) < 7 for row in lines[found[0] + 1 :])


def read(path: Path) -> RawPatterns:
    """Read one channel. Each return of a cut's fixed angle belongs to a further set."""
    with open_text(path) as file:
        cuts = list(_cuts(file.readlines()))
    first = cuts[0]
    by_angle: dict[float, list[_Cut]] = {}
    for cut in cuts:
        if cut.sweep != first.sweep:
            raise BadInputError(
                f"the cut on line {cut.line} has another start, step, count, ICOMP or ICUT than "
                f"that on line {first.line}; save each kind of cut in a file of its own"
            )
        by_angle.setdefault(cut.constant_deg, []).append(cut)
    sets = max(map(len, by_angle.values()))
    for angle_deg, repeats in by_angle.items():
        if len(repeats) < sets:
            raise BadInputError(
                f"the cut at {angle_deg:g}° (line {repeats[-1].line}) is in only {len(repeats)} "
                f"of the {sets} sets; is the file cut short?"
            )
    sweep = first.sweep
    swept_deg = np.round(sweep.start_deg + sweep.step_deg * np.arange(sweep.samples), 9)
    fixed_deg = np.array(list(by_angle))
    fields = np.array([[cut.fields for cut in repeats] for repeats in by_angle.values()])
    polar = sweep.icut == _POLAR
    fields = fields.transpose((3, 1, 2, 0) if polar else (3, 1, 0, 2))[:, :, None]
    turned = (
        f"ICOMP is {sweep.icomp}, so the polarisation is defined in other axes than the cuts, "
        "which the file does not give; it is read in the cuts' axes, so trust only the total field"
    )
    return RawPatterns(
        frequency_hz=None,
        theta_deg=swept_deg if polar else fixed_deg,
        phi_deg=fixed_deg if polar else swept_deg,
        e_theta=fields[0],
        e_phi=fields[1],
        basis=_BASES[abs(sweep.icomp)],
        warnings=(*[turned] * (sweep.icomp < 0), *_radial_doubts(cuts)),
    )


def _cuts(lines: list[str]) -> Iterator[_Cut]:
    filled = [n for n, line in enumerate(lines) if not is_blank(line)]
    at = 0
    while at < len(filled):
        if not _PARAMETERS.fullmatch(lines[filled[at]]):
            at += 1  # The title, unless it was blank.
        if at == len(filled):
            raise BadInputError(f"no cut follows line {filled[-1] + 1}; is the file cut short?")
        line = filled[at] + 1
        if not (match := _PARAMETERS.fullmatch(lines[line - 1])):
            raise BadInputError(
                f"line {line}: {quoted(lines[line - 1])} is not a cut's start, step, count, "
                "fixed angle, ICOMP, ICUT and NCOMP"
            )
        samples = count_in(match[3], line)
        at += 1 + samples
        if at > len(filled):
            raise BadInputError(
                f"the cut on line {line} calls for {samples} rows, but the file ends at line "
                f"{len(lines)}; is it cut short?"
            )
        yield _cut(match, line, lines[line : filled[at - 1] + 1])


def _cut(match: re.Match[str], line: int, body: list[str]) -> _Cut:
    start, step, constant = (
        NumberParser().number(_FORTRAN_EXPONENT.sub("E", match[n]), line) for n in (1, 2, 4)
    )
    samples, icomp, icut, ncomp = (int(float(match[n])) for n in (3, 5, 6, 7))
    if not max(abs(start), abs(step), abs(constant)) <= 720 or (samples > 1 and not step):
        raise BadInputError(f"line {line} does not give a sweep of angles in degrees")
    if abs(icomp) not in _BASES:
        raise BadInputError(
            f"line {line}: ICOMP {icomp} holds ellipse axes, ratios or power, from which the "
            "field cannot be rebuilt; export theta_phi, circular or linear polarisation"
        )
    rows = _FORTRAN_EXPONENT.sub("E", "".join(body)).splitlines(keepends=True)
    values, _ = finite_rows(rows, line + 1, 2 * ncomp, range(2 * ncomp))
    if len(values) != samples:
        raise BadInputError(f"the cut on line {line} has {len(values)} rows, not {samples}")
    fields = values[:, :4].copy().view(complex)
    radial = float(np.hypot.reduce(values[:, 4:], axis=1, initial=0).max())
    return _Cut(line, _Sweep(start, step, samples, icomp, icut), constant, fields, radial)


def _radial_doubts(cuts: list[_Cut]) -> list[str]:
    """Refuse a near field whose radial component matters, and warn of one that is left out."""
    worst = max(cuts, key=lambda cut: cut.largest_radial)
    peak = max(float(np.abs(cut.fields).max()) for cut in cuts)
    level_db = to_db(worst.largest_radial / max(peak, TINY))
    found = f"the cut on line {worst.line} has a third, radial component of {level_db:.0f} dB"
    if level_db > _MOST_RADIAL_DB:
        raise BadInputError(f"{found}, so it is a near field; export the far field")
    if level_db > _FAR_RADIAL_DB:
        return [
            f"{found}, which is left out; this near field stands for the far field only if it "
            "was taken on a sphere beyond 2 D²/λ"
        ]
    return []
