"""CST far-field plot exported as text: two angles, a total, and two components with phase.

One file is one port at one frequency, which comes from its name, as in `farfield (f=3.6) [1].txt`,
or from `--frequency-hz`.

Quantities
    E-field, power pattern, directivity, gain or realised gain, linear or in dB. H-field and RCS are
    refused.
Components
    `Theta`/`Phi`, `Horiz`/`Verti`, `Left`/`Right`, or `Cross`/`Copol`, which are taken as x and y
    with a warning.
Angles
    θ and φ over any range, a polar plot, or azimuth and elevation. Alpha and epsilon are refused.

Directivity and gain are relative to each port's own power, so the levels between ports are lost.
For an array, export the E-field, or the realised gain, which also gives the absolute scale. The
file does not state its size, so one that ends exactly after a value of φ reads as a sector.

Only E-field exports on θ and φ have been tried with files that CST wrote.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.text import has_words, head_lines, open_text, quoted
from beamctl.calibration.readers._gridding import Samples
from beamctl.calibration.readers._interface import Basis, RawPatterns
from beamctl.calibration.readers._units import field_from
from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.numeric import UNIT_GAIN_W

from .counted_blocks import finite_rows

FORMAT = "CST ASCII far field"

_COLUMN = re.compile(r"([^\[\]]*)\[([^\[\]]*)\]")
_FIELDS = ("e", "v")
# What each power-like quantity is divided by, if that is not the same for every port.
_POWERS = {"dir": "radiated", "gain": "accepted", "grlz": None, "rlzd": None, "p": None}
_REALISED_GAINS = ("grlz", "rlzd")
_PREFIXES = {"mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "kv": 1e3, "mw": 1e-3**0.5, "uw": 1e-3}
# Components go by their first four letters, since CST cuts the names short.
_SPHERICAL: dict[tuple[str, str], Basis] = {
    ("thet", "phi"): "theta_phi",
    ("hori", "vert"): "ludwig3",
    ("cros", "copo"): "ludwig3",
    ("righ", "left"): "circular",
}
_LUDWIG2 = (("azim", "elev"), ("hori", "vert"), ("righ", "left"))
_TOTAL_TOLERANCE = 0.02  # Of the peak. Four printed digits of a level in dB are good to 0.6 %.


class _Column(NamedTuple):
    kind: str  # "abs", "phase", or "" for an angle or the axial ratio.
    name: str
    unit: str


def recognises(path: Path) -> bool:
    """Tell whether a line names two angles and then `Abs(…)` and `Phase(…)` columns."""
    return _header(head_lines(path)) is not None


def read(path: Path) -> RawPatterns:
    """Read one port at one frequency, which the file does not state."""
    with open_text(path) as file:
        lines = file.readlines()
    if (header := _header(lines[:100])) is None:
        raise BadInputError("no line names the angles and the Abs and Phase columns")
    line, columns = header
    body = ["\n" if row.lstrip().startswith("---") else row for row in lines[line:]]
    used = [n for n, column in enumerate(columns) if n < 2 or column.kind]
    values, numbers = finite_rows(body, line + 1, len(columns), used)
    if not len(values):
        raise BadInputError(f"there are no rows below the header on line {line}")
    table = {columns[n]: column for n, column in zip(used, values.T, strict=True)}
    angles = {c.name: np.degrees(table[c]) if "rad" in c.unit else table[c] for c in columns[:2]}
    total, components = _levels(table, columns[2], line)
    warnings = list(_doubts(columns[2].name, total, components, numbers))
    basis: Basis
    if spherical := angles.keys() == {"thet", "phi"}:
        pair = _pair(components, list(_SPHERICAL), line)
        basis = _SPHERICAL[pair]
        fields = np.stack([components[name] for name in pair], axis=1)
        first, second = _as_one_cut(angles["thet"], angles["phi"], fields, basis)
    elif angles.keys() == {"azim", "elev"}:
        pair = _pair(components, list(_LUDWIG2), line)
        basis = "ludwig3"
        first = angles["azim"]
        second = angles["elev"]
        fields = _from_ludwig2(first, second, components, pair)
        warnings.append("azimuth and elevation are taken about a boresight of +z, with +y up")
    else:
        raise BadInputError(
            f"line {line}: only theta and phi, or azimuth and elevation, are read as angles; "
            "export the plot in spherical or Ludwig-3 coordinates"
        )
    samples = Samples()
    single = np.zeros(len(fields))
    samples.add([single, single, first, second], fields, numbers)
    raw = samples.on_grid(labelled=False, warnings=warnings)
    if columns[2].name in _REALISED_GAINS:
        raw = replace(raw, fed_power_w=np.full((1, 1), UNIT_GAIN_W))
    return replace(raw, basis=basis, axes="theta_phi" if spherical else "az_el")


def _header(lines: list[str]) -> tuple[int, list[_Column]] | None:
    for number, line in enumerate(lines, 1):
        if not has_words(line):
            continue
        columns = []
        for label, unit in _COLUMN.findall(line[:1000].lower()):
            words = re.findall("[a-z]+", label) or [""]
            kind = words.pop(0) if words[0] in ("abs", "phase") and len(words) > 1 else ""
            columns.append(_Column(kind, words[0][:4], unit.strip()))
        if [column.kind for column in columns[:5]] == ["", "", "abs", "abs", "phase"]:
            return number, columns
    return None


def _levels(
    table: dict[_Column, NDArray[Any]], total: _Column, line: int
) -> tuple[NDArray[Any], dict[str, NDArray[Any]]]:
    """Return the total's magnitude and each complex component, as linear fields."""
    if total.name not in (*_FIELDS, *_POWERS):
        raise BadInputError(
            f"line {line}: Abs({quoted(total.name)}) is not the E-field, power pattern, "
            "directivity or gain of an antenna; export one of those"
        )

    def field(column: _Column, phase: _Column | None = None) -> NDArray[Any]:
        scale = _PREFIXES.get(column.unit.removeprefix("db").lstrip("( ")[:2], 1.0)
        return scale * field_from(
            table[column],
            table[phase] if phase else None,
            db=column.unit.startswith("db"),
            power=total.name in _POWERS,
            radians=bool(phase and "rad" in phase.unit),
        )

    phases = {column.name: column for column in table if column.kind == "phase"}
    parts = [c for c in table if c.kind == "abs" and c != total and c.name in phases]
    return field(total), {column.name: field(column, phases[column.name]) for column in parts}


def _pair(
    components: dict[str, NDArray[Any]], known: list[tuple[str, str]], line: int
) -> tuple[str, str]:
    for pair in known:
        if components.keys() == set(pair):
            return pair
    raise BadInputError(
        f"line {line} does not name Abs and Phase of a pair of components that is read with these "
        "angles; export linear or circular polarisation"
    )


def _doubts(
    quantity: str, total: NDArray[Any], components: dict[str, NDArray[Any]], lines: NDArray[Any]
) -> Iterator[str]:
    if power := _POWERS.get(quantity):
        yield (
            f"the levels are relative to this port's own {power} power, so the levels between "
            "ports are lost; for an array, export the E-field or the realized gain"
        )
    if "copo" in components:
        yield "the file does not state its co-polar direction; Copol is taken as y, and Cross as x"
    summed = np.hypot.reduce([np.zeros_like(total), *map(np.abs, components.values())])
    # A field's total is the major axis of its ellipse: down to 1/√2 of the sum, if it is circular.
    excess = np.maximum(total - summed, summed / 2**0.5 - total)
    if (off := excess > _TOTAL_TOLERANCE * total.max()).any():
        yield f"the components do not add up to the total, first on line {lines[off][0]}"


def _as_one_cut(
    theta_deg: NDArray[Any], phi_deg: NDArray[Any], fields: NDArray[Any], basis: Basis
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Give signed θ to a polar plot, whose far half lies at φ + 180° and lacks the poles.

    θ̂ and φ̂ are reversed on that half, so its `fields` change sign in place.
    """
    planes, counts = np.unique(phi_deg, return_counts=True)
    if len(planes) != 2 or not np.isclose(np.ptp(planes), 180) or not 0 < np.ptp(counts) <= 2:
        return theta_deg, phi_deg
    far = phi_deg == planes[counts.argmin()]
    if not np.isin(np.setxor1d(theta_deg[far], theta_deg[~far]), (0, 180)).all():
        return theta_deg, phi_deg
    if basis != "ludwig3":
        fields[far] *= -1
    return np.where(far, -theta_deg, theta_deg), np.full_like(phi_deg, planes[counts.argmax()])


def _from_ludwig2(
    az_deg: NDArray[Any],
    el_deg: NDArray[Any],
    components: dict[str, NDArray[Any]],
    pair: tuple[str, str],
) -> NDArray[Any]:
    """Return Ludwig-3 x and y, (rows, 2), from components along azimuth and elevation."""
    e_az, e_el = (components[name] for name in pair)
    if "left" in pair:
        e_az, e_el = (e_az + e_el) / 2**0.5, (e_az - e_el) / (1j * 2**0.5)
    az = np.radians(az_deg)
    el = np.radians(el_deg)
    # The two bases differ by a turn about the direction of travel.
    turn = np.arctan2(np.sin(az) * np.sin(el), np.cos(az) + np.cos(el))
    cos = np.cos(turn)
    sin = np.sin(turn)
    return np.stack([cos * e_az - sin * e_el, sin * e_az + cos * e_el], axis=1)
