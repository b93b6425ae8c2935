"""One row for each angle and two columns for each element: `pan, re00, im00` or `Mag1, Phase1`.

Any of these headers will do:

    pan,re00,im00,re01,im01
    Angle (deg),Mag1 (dB),Phase1 (deg),Mag2 (dB),Phase2 (deg)
    Theta,S21 (dB),S21 (deg),S31 (dB),S31 (deg)

The table is a cut with θ = that angle, in `e_theta`, with `relative` phase. Empty fields are
missing samples. Columns may give the frequency and φ, which is otherwise 0. An elevation alone is a
cut at φ = 90°, and beside another angle it must be constant. The probe is on the port that all the
S-parameters share, or else on port 1. The table does not state its length, so check the range of θ
in the summary.
"""

import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.columns import Columns, Values, checked_unit, scaled
from beamctl.calibration._io.messages import describe_gap, some
from beamctl.calibration._io.text_table import Table, column_name, find_table
from beamctl.calibration._io.vocabulary import (
    CHANNEL_WORDS,
    QUANTITIES,
    Meaning,
    meaning_of,
    words_of,
)
from beamctl.calibration.readers._gridding import Samples
from beamctl.calibration.readers._interface import RawPatterns
from beamctl.synthesis import BadInputError

from .field_columns import PLAIN, field_of, gain_doubts, roles_to_read

FORMAT = "wide table"

_SWEPT = ("theta", "az", "angle")
_KEYS = (*_SWEPT, "phi", "el", "frequency")
_COUNTER = re.compile(
    rf"(?:(?<![a-z])(?:{CHANNEL_WORDS.replace(' ', '|')}|el|e|p|rx|tx) ?)?([0-9]{{1,5}})"
)
_S_PARAMETER = re.compile(r"(?<![a-z])s([0-9]{1,2})([0-9])(?![0-9])")
_LEVELS = ("snr_mean", "rssi_mean")  # The same rigs log whole beams so, without phase.


class _Part(NamedTuple):
    """A column of one element."""

    element: int
    meaning: Meaning


class _Probe(NamedTuple):
    """The probe's port, and its place among the two numbers of an S-parameter."""

    side: int
    port: str


def recognises(path: Path) -> bool:
    """Tell whether a header has an angle, and numbered parts of a field or a received level."""
    return _table(path) is not None


def read(path: Path) -> RawPatterns:
    """Read the cut as θ, at φ = 0 unless a column says. Phase has meaning only within a row."""
    if (table := _table(path)) is None:
        raise BadInputError("no line names the columns pan, re00, im00")
    columns = Columns(table, _KEYS)
    columns.settle()
    angles = [role for role in _SWEPT if role in columns] or ["el"]
    if len(angles) > 1:
        headings = map(columns.heading, angles)
        raise BadInputError(f"line {table.header_line} names several angles: {some(headings)}")
    elements = _elements(table, columns.heading(angles[0]))
    keys, lines = columns.read([role for role in _KEYS if role in columns])
    if angles == ["el"]:  # With boresight along +z, an elevation is θ in the yz plane.
        keys["phi"] = np.full(len(lines), 90.0)
    elif "el" in keys:
        if (changed := keys["el"] != keys["el"][0]).any():
            raise BadInputError(
                f"line {lines[changed][0]}: {columns.heading('el')} changes, but a wide table "
                "holds cuts through the boresight; save one sample in each row instead"
            )
        if keys["el"][0]:
            columns.ignore("el")
    places = [place for parts in elements.values() for place in parts.values()]
    fields = _fields(table, elements, places)
    warnings = columns.warnings(also_read=set(places))
    if first := _parts(table.headings)[places[0]]:
        warnings += gain_doubts(table.headings[places[0]], first.meaning.unit)
    if gap := describe_gap(elements):
        warnings.append(
            f"the element numbers have gaps (one {gap}); in order they are channels 0 to "
            f"{len(elements) - 1}"
        )
    return _patterns(keys, angles[0], fields, lines, warnings)


def _parts(headings: list[str]) -> list[_Part | None]:
    """Return what each heading says. The probe is the port that all S-parameters share, or 1."""
    found = (_S_PARAMETER.search(heading.lower()) for heading in headings)
    pairs = {(match[1], match[2]) for match in found if match and match[1] != match[2]}
    probe = _Probe(side=1, port="1")
    for side in (0, 1) if len(pairs) > 1 else ():
        if len(ports := {pair[side] for pair in pairs}) == 1:
            probe = _Probe(side, ports.pop())
    return [_part(heading, probe) for heading in headings]


@lru_cache(maxsize=4096)
def _part(heading: str, probe: _Probe) -> _Part | None:
    """Return what a heading such as `re00` or `Port 3 Phase (deg)` says."""
    text = " ".join(words_of(heading))
    counters = _COUNTER.findall(_S_PARAMETER.sub(" ", text))
    if parameter := _S_PARAMETER.search(text):
        # In `S31`, port 1 is the probe and port 3 the element; in `S21 ch3` the word counts.
        text = _S_PARAMETER.sub(" ", text)
        element = parameter[2 - probe.side]
        if parameter[1 + probe.side] != probe.port or element == probe.port:
            return None
        counters = counters or [element]
    if len(counters) != 1:
        return None
    meaning = meaning_of(_COUNTER.sub(" ", text), PLAIN)
    return meaning and _Part(int(counters[0]), meaning)


def _table(path: Path) -> Table | None:
    def count_known(headings: list[str]) -> int:
        angles = {m.role for heading in headings if (m := meaning_of(heading, _KEYS))}
        if not angles.intersection(_SWEPT) and angles - {"frequency"} != {"el"}:
            return 0
        # `S21 (dB)` alone is the one field of a table with a sample in each row.
        numbered = [name for name, part in zip(headings, _parts(headings), strict=True) if part]
        if all(meaning_of(heading, PLAIN) for heading in numbered):
            numbered = []
        # The neutral names mark such a table too, whatever other columns it has.
        if any(meaning_of(heading, ("e_theta_re", "e_theta_im")) for heading in headings):
            return 0
        return 1 + len(numbered) + sum(column_name(heading) in _LEVELS for heading in headings)

    return find_table(path, count_known)


def _elements(table: Table, angle: str) -> dict[int, dict[str, int]]:
    """Return the places of each element's columns by role, in ascending order of the elements."""
    found: dict[int, dict[str, int]] = {}
    for place, part in enumerate(_parts(table.headings)):
        if (
            part
            and found.setdefault(part.element, {}).setdefault(part.meaning.role, place) != place
        ):
            raise BadInputError(f"line {table.header_line} names element {part.element} twice")
    if not found:
        level = next(name for name in table.headings if column_name(name) in _LEVELS)
        raise BadInputError(
            f"the table holds a level ({level}) and no phase; it can serve only as a standard "
            f"pattern, with --column theta={angle} --column e_theta_mag={level}:db and --positions"
        )
    roles = roles_to_read(PLAIN, {role for places in found.values() for role in places})
    for element, places in found.items():
        if absent := [role for role in roles if role not in places]:
            raise BadInputError(
                f"the header on line {table.header_line} has no {absent[0]} column for element "
                f"{element}"
            )
    return {element: {role: found[element][role] for role in roles} for element in sorted(found)}


def _fields(table: Table, elements: dict[int, dict[str, int]], places: list[int]) -> NDArray[Any]:
    """Return the field of each row and element."""
    block = np.concatenate([values for values, _ in table.blocks(places, set(places))])
    cells = dict(zip(places, block.T, strict=True))
    meanings = _parts(table.headings)
    fields = []
    for parts in elements.values():
        units = []
        values = {}
        for role, place in parts.items():
            part = meanings[place]
            assert part
            units.append(checked_unit(table.headings[place], part.meaning))
            values[role] = scaled(cells[place], QUANTITIES[role].units[units[-1] or ""])
        fields.append(field_of(values, units[0]))
    stacked = np.stack(fields, axis=1)
    stacked[np.isnan(stacked)] = np.nan
    return stacked


def _patterns(
    keys: Values, swept: str, fields: NDArray[Any], lines: NDArray[Any], warnings: list[str]
) -> RawPatterns:
    zeros = np.zeros(len(lines))
    frequency_hz = keys.get("frequency", zeros)
    phi_deg = keys.get("phi", zeros)
    if np.ptp(frequency_hz) == 0 and np.ptp(phi_deg) == 0:
        # A turntable may pass an angle twice, and such repeats are averaged later.
        return RawPatterns(
            frequency_hz=frequency_hz[:1] if "frequency" in keys else None,
            theta_deg=keys[swept],
            phi_deg=phi_deg[:1],
            e_theta=fields.T[None, :, :, None],
            phase_reference="relative",
            warnings=tuple(warnings),
        )
    samples = Samples()
    for element, field in enumerate(fields.T):
        place = [frequency_hz, zeros + element, keys[swept], phi_deg]
        samples.add(place, field[:, None].astype(complex), lines)
    raw = samples.on_grid(labelled="frequency" in keys, warnings=warnings)
    e_theta = raw.e_theta if np.iscomplexobj(fields) else raw.e_theta.real
    return replace(raw, e_theta=e_theta, phase_reference="relative")
