"""An HFSS far-field report as a table, with its sweeps in columns or in the traces' names.

One file is one channel. `Freq`, `Theta` and `Phi` may be columns or part of the traces' names, as
in `re(rETheta) [mV] - Freq='2GHz' Phi='0deg'`, in any order and unit. A report that also sweeps a
design variable is refused.

The complex field needs `re` and `im`, or a magnitude and `ang_deg` or `ang_rad`, of `rETheta` and
`rEPhi`, `rEL3X` and `rEL3Y`, or `rERHCP` and `rELHCP`. If one of a pair is absent it is zero, with
a warning. Magnitudes alone of `rE…`, `Gain…`, `RealizedGain…` or `Dir…`, linear or in dB, serve
only as a standard pattern, and a total is taken as the θ component.

A trace of realised gain gives the absolute scale. That has been tried only on generated files.
"""

import csv
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.messages import some
from beamctl.calibration._io.text import head_lines, open_text, quoted, split_cells
from beamctl.calibration._io.text_table import Table
from beamctl.calibration.readers._gridding import Samples
from beamctl.calibration.readers._interface import Basis, RawPatterns
from beamctl.calibration.readers._units import field_from
from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.numeric import UNIT_GAIN_W

from .hfss_columns import SWEEPS, Column, column_named, fixed_value, scale_of

FORMAT = "HFSS report CSV"

_PAIRS: dict[Basis, tuple[str, str]] = {
    "theta_phi": ("theta", "phi"),
    "ludwig3": ("l3x", "l3y"),
    "circular": ("rhcp", "lhcp"),
}
_PHASES = ("ang_deg", "cang_deg", "ang_rad", "cang_rad", "arg")
_LINEAR = ("", "mag", "abs", "normalize")
_DECIBELS = ("db", "db10", "db20", "db10normalize", "db20normalize")

_Traces = dict[Column, NDArray[Any]]


def recognises(path: Path) -> bool:
    """Tell whether a line names a swept variable and one of HFSS's far-field quantities."""
    return _find_table(path) is not None


def read(path: Path) -> RawPatterns:
    """Read one channel: its complex field if the report has one, else magnitudes."""
    if (table := _find_table(path)) is None:
        raise BadInputError("no line names an angle and a far-field quantity such as re(rETheta)")
    line = table.header_line
    columns = {name: column_named(name) for name in table.headings if name}
    first_trace = next(n for n, column in enumerate(columns.values()) if column.component)
    names = [
        name
        for n, (name, column) in enumerate(columns.items())
        if column.component or column.name in SWEEPS or n < first_trace
    ]
    places = {name: table.index_of(name) for name in names}
    traces_at = [places[name] for name in names if columns[name].name not in SWEEPS]
    blocks = table.blocks(list(places.values()), traces_at)
    values, lines = (np.concatenate(part) for part in zip(*blocks, strict=True))
    swept: dict[str, NDArray[Any]] = {}
    groups: dict[tuple[tuple[str, str], ...], _Traces] = {}
    for column, cells in zip((columns[name] for name in names), values.T, strict=True):
        if column.component:
            groups.setdefault(column.fixed, {})[column] = cells
        elif column.name in SWEEPS:
            swept[column.name] = cells * scale_of(column.name, column.unit, line)
        elif len(np.unique(cells)) > 1 and column.name:
            raise _several_designs(column.name)
    _check_one_design(list(groups))
    samples = Samples()
    kinds = set()
    for fixed, traces in groups.items():
        at = swept | {
            name: np.full(len(lines), fixed_value(name, text, line))
            for name, text in fixed
            if name in SWEEPS
        }
        if absent := [name for name in SWEEPS[1:] if name not in at]:
            raise BadInputError(
                f"line {line} gives no {absent[0]}, as a column or in the traces' names; "
                "export the report with both angles"
            )
        basis, parts, warning = _components(traces, line)
        kinds.add((basis, len(parts), np.iscomplexobj(parts[0]), "freq" in at, warning))
        if len(kinds) > 1:
            raise BadInputError(f"line {line} does not give the same quantities for every trace")
        zeros = np.zeros(len(lines))
        keys = [at.get("freq", zeros).round(3), zeros, at["theta"].round(9), at["phi"].round(9)]
        samples.add(keys, np.stack(parts, axis=1).astype(complex), lines)
    ((basis, _, has_phase, labelled, warning),) = kinds
    warnings = [warning] if warning else []
    if unread := [name for name in columns if name not in places]:
        warnings.append(f"columns that were not read: {some(unread, 12)}")
    raw = samples.on_grid(labelled=labelled, warnings=warnings)
    if _is_realised_gain(columns.values()):
        raw = replace(raw, fed_power_w=np.full(raw.e_theta.shape[:2], UNIT_GAIN_W))
    if has_phase:
        return replace(raw, basis=basis)
    return replace(
        raw, e_theta=raw.e_theta.real, e_phi=None if raw.e_phi is None else raw.e_phi.real
    )


def _is_realised_gain(columns: Iterable[Column]) -> bool:
    """Return whether every level is a realised gain, and none is normalised."""
    return all(
        column.family == "realizedgain" and "normalize" not in column.function
        for column in columns
        if column.component and column.function not in _PHASES
    )


def _find_table(path: Path) -> Table | None:
    for number, line in enumerate(head_lines(path), 1):
        if "theta" not in line.lower() and "phi" not in line.lower():
            continue
        for separator in ",;\t|":
            if _is_header(split_cells(line, separator)):
                return Table(path, _whole_header(path, number, separator), separator, number)
    return None


def _is_header(cells: list[str]) -> bool:
    columns = list(map(column_named, cells))
    return any(c.name in SWEEPS for c in columns) and any(c.component for c in columns)


def _whole_header(path: Path, number: int, separator: str) -> list[str]:
    """Read the header again, since that of a wide report is longer than a file's head."""
    with open_text(path) as file:
        line = next(islice(file, number - 1, None))
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise BadInputError(f"line {number} is not a row of column names ({error})") from None
    names = [cell.strip() for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def _several_designs(variable: str) -> BadInputError:
    return BadInputError(
        f"the report sweeps {quoted(variable)} too, so it holds several designs; "
        "export one for each file"
    )


def _check_one_design(traces: list[tuple[tuple[str, str], ...]]) -> None:
    seen: dict[str, str] = {}
    for name, value in (pair for fixed in traces for pair in fixed):
        if name not in SWEEPS and seen.setdefault(name, value) != value:
            raise _several_designs(name)


def _components(traces: _Traces, line: int) -> tuple[Basis, list[NDArray[Any]], str]:
    """Return the fullest description of the field that the traces allow, and any warning."""
    found = {
        name: field
        for name in dict.fromkeys(column.component for column in traces)
        if (field := _field({c: v for c, v in traces.items() if c.component == name}, line))
        is not None
    }
    phased = {name for name, field in found.items() if np.iscomplexobj(field)}
    for basis, pair in _PAIRS.items():
        if phased.issuperset(pair):
            return basis, [found[name] for name in pair], ""
    for basis, pair in _PAIRS.items():
        for name in phased.intersection(pair):
            parts = [found[name] if n == name else 0 * found[name] for n in pair]
            warning = f"only the {name} component has a phase; the other is taken as zero"
            return basis, parts[:1] if name == "theta" else parts, warning
    if "theta" in found and "phi" in found:
        return "theta_phi", [found["theta"], found["phi"]], ""
    for names in (("total",), *_PAIRS.values(), ("x", "y", "z"), *((name,) for name in found)):
        if found.keys() >= set(names):
            total = np.hypot.reduce([np.abs(found[name]) for name in names])
            warning = (
                f"the magnitude of {' and '.join(names)} is taken as the theta component, with no "
                "phase; export re and im of rETheta and rEPhi for phase and polarisation"
            )
            return "theta_phi", [total], warning
    raise BadInputError(f"line {line} names no magnitude, and no pair of re and im, of a component")


def _field(traces: _Traces, line: int) -> NDArray[Any] | None:
    """Return one component from its traces: complex if they allow it, else a magnitude."""

    def first(*functions: str) -> Column | None:
        fitting = (column for column in traces if column.function in functions)
        return min(fitting, key=lambda column: column.family != "re", default=None)

    def linear(column: Column) -> NDArray[Any]:
        return traces[column] * (
            scale_of("field", column.unit, line) if column.family == "re" else 1
        )

    real = first("re")
    imaginary = first("im")
    level = first(*_LINEAR, *_DECIBELS)
    if real and imaginary:
        return linear(real) + 1j * linear(imaginary)
    if level is None:
        if half := real or imaginary:
            raise BadInputError(f"line {line} has {half.name} but not its other part, re or im")
        return None
    phase = first(*_PHASES)
    db = level.function in _DECIBELS
    power = level.family != "re"
    # dB10 of a field and dB20 of a gain are half and twice the usual decibels.
    factor = {("db10", False): 2.0, ("db20", True): 0.5}.get((level.function[:4], power), 1.0)
    return field_from(
        traces[level] * factor if db else linear(level),
        traces[phase] if phase else None,
        db=db,
        power=power,
        radians=bool(phase and "rad" in (phase.unit or phase.function)),
    )
