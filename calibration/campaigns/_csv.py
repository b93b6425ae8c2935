"""Plans and readings as CSV files, for a lab that measures with its own equipment."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from beamctl.calibration._io.atomic import atomic_write
from beamctl.calibration._io.columns import Columns, require_columns
from beamctl.calibration._io.messages import log_warnings, reading, some
from beamctl.calibration._io.vocabulary import DECIBELS
from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.units import frequency_slip

from ._outliers import missing_rows
from ._recognition import recognise
from ._types import Complexes, Floats, Integers, Plan, Readings, Setting

_PLAN_COLUMNS = ("reading", "channel", "phase_code", "attenuator_code")
_ANGLES = ("az_deg", "el_deg")
_READING_ROLES = ("reading", "re", "im", "power", "magnitude", "phase", "frequency", "time")
_READING_COLUMNS = ("reading", "re", "im", "power_db", "frequency_hz", "time_s")
_MAX_ROWS = 1 << 25
_MAX_POWER_DB = 1000


def write_plan(path: Path, plan: Plan) -> None:
    """Write a row for each channel in each reading, both counted from 0.

    Parameters
    ----------
    path
        The CSV file, which is replaced only once the new one is whole.
    plan
        The settings. Directions, if it has any, are written in degrees.
    """
    header = [*_PLAN_COLUMNS, *(() if plan.directions is None else _ANGLES)]
    try:
        with atomic_write(path) as file:
            file.write(f"{','.join(header)}\n".encode())
            for row in range(len(plan)):
                angles = [] if plan.directions is None else plan.directions[row].tolist()
                end = "".join(f",{angle!r}" for angle in angles)
                codes = zip(
                    plan.phase_codes[row].tolist(), plan.attenuator_codes[row].tolist(), strict=True
                )
                lines = (f"{row},{n},{p},{a}{end}\n" for n, (p, a) in enumerate(codes))
                file.write("".join(lines).encode())
    except OSError as error:
        raise BadInputError(f"cannot write {path}: {error.strerror or error}") from error


def read_plan(path: Path, setting: Setting) -> Plan:
    """Read a plan, with its rows and columns in any order; the codes show its method.

    Parameters
    ----------
    path
        A table such as `write_plan` writes.
    setting
        The array as now calibrated, its parts, the main frequency and the probe.

    Returns
    -------
    Plan
        The codes, (M, N), in the order of their reading numbers.
    """
    channels = setting.array.channels
    with reading(path):
        roles = (*_PLAN_COLUMNS, "az", "el")
        wanted = ", ".join(_PLAN_COLUMNS)
        table = require_columns(path, roles, wanted, preferred=_PLAN_COLUMNS + _ANGLES)
        angles = ("az", "el") if "az" in table and "el" in table else ()
        values, lines = _rows(table, [*_PLAN_COLUMNS, *angles], whole=4)
        number, channel = values[:, :2].astype(np.int64).T
        if (outside := channel >= channels).any():
            raise BadInputError(
                f"line {lines[outside.argmax()]}: channel {channel[outside.argmax()]} is outside "
                f"this array's 0 to {channels - 1}"
            )
        order = _order(number, channel, range(channels), lines, "channel")
        grid = values[order].reshape(-1, channels, values.shape[1])
        phase, attenuator = (grid[..., column].astype(np.int64) for column in (2, 3))
        return recognise(phase, attenuator, grid[:, 0, 4:] if angles else None, setting)


def read_readings(path: Path, plan: Plan, setting: Setting) -> Readings:
    """Read `reading, re, im` or `reading, power_db`, with `frequency_hz` and `time_s` if there.

    The columns may have other usual names and units, and a magnitude with a phase serves too.

    Parameters
    ----------
    path
        A table with a row for each reading at each frequency.
    plan
        The M settings that were measured.
    setting
        Gives the frequency, if the table has none.

    Returns
    -------
    Readings
        (M, F) complex amplitudes or linear powers, in ascending frequency. Up to a tenth of the
        readings may be absent, and are NaN.
    """
    with reading(path):
        wanted = "reading, re, im or reading, power_db"
        table = require_columns(path, _READING_ROLES, wanted, preferred=_READING_COLUMNS)
        table.settle()
        if not table.states_unit("time"):  # Then it may as well be the time of day.
            table.ignore("time")
        extras = [role for role in ("frequency", "time") if role in table]
        names = ["reading", *_measured_roles(table), *extras]
        values, lines = _rows(table, names, whole=1)
        columns = dict(zip(names, values.T, strict=True))
        number = columns["reading"].astype(np.int64)
        if (outside := number >= len(plan)).any():
            raise BadInputError(
                f"line {lines[outside.argmax()]}: reading {number[outside.argmax()]} is outside "
                f"the plan's 0 to {len(plan) - 1}"
            )
        frequency_hz, index = np.unique(
            columns.get("frequency", np.full(len(number), setting.frequency_hz)),
            return_inverse=True,
        )
        _sorted(number, index, frequency_hz.tolist(), lines, "frequency_hz")
        if slip := frequency_slip(frequency_hz[-1]) if "frequency" in columns else None:
            log_warnings(path, [slip])
        levels = _levels(table, columns, lines)
        grid: np.ndarray = np.full((len(plan), len(frequency_hz)), np.nan, levels.dtype)
        grid[number, index] = levels
        missing_rows(grid)
        time_s = None
        if "time" in columns:
            counts = np.maximum(np.bincount(number, minlength=len(plan)), 1)
            time_s = np.bincount(number, columns["time"], len(plan)) / counts
        return Readings(values=grid, frequency_hz=frequency_hz, time_s=time_s)


def read_sweep_table(path: Path, frequency_hz: float) -> tuple[Floats, Complexes | Floats]:
    """Read one reading, a row for each frequency; a lone row need not state its frequency.

    Returns
    -------
    tuple
        The ascending frequencies, (F,), and the complex amplitudes or linear powers.
    """
    with reading(path):
        wanted = "frequency_hz, re, im or frequency_hz, power_db"
        roles = [role for role in _READING_ROLES if role not in ("reading", "time")]
        table = require_columns(path, roles, wanted, preferred=_READING_COLUMNS, least=1)
        table.settle()
        names = [*_measured_roles(table), *["frequency"] * ("frequency" in table)]
        values, lines = _rows(table, names, whole=0)
        columns = dict(zip(names, values.T, strict=True))
        if "frequency" not in columns and len(lines) > 1:
            raise BadInputError("it has several rows, so it needs the column frequency_hz")
        axis_hz = columns.get("frequency", np.array([frequency_hz]))
        order = np.argsort(axis_hz, kind="stable")
        if (twice := np.diff(axis_hz[order]) == 0).any():
            first, second = lines[order[twice.argmax() :][:2]]
            raise BadInputError(f"lines {first} and {second} give the same frequency")
        if slip := frequency_slip(axis_hz.max()):
            log_warnings(path, [slip])
        return axis_hz[order], _levels(table, columns, lines)[order]


def _rows(columns: Columns, roles: Sequence[str], whole: int) -> tuple[Floats, Integers]:
    """Return the columns of some roles, the first `whole` of them counts, and line numbers."""
    blocks = []
    total = 0
    for by_role, lines in columns.blocks(roles):
        values = np.column_stack(list(by_role.values()))
        counts = values[:, :whole]
        if (bad := (counts % 1 != 0) | (counts < 0) | (counts >= _MAX_ROWS)).any():
            row, column = np.argwhere(bad)[0]
            raise BadInputError(
                f"line {lines[row]}: {roles[column]} is {counts[row, column]:g}, "
                f"not a whole number from 0 to {_MAX_ROWS - 1}"
            )
        if (total := total + len(values)) > _MAX_ROWS:
            raise BadInputError(f"there are over {_MAX_ROWS} rows")
        blocks.append((values, lines))
    log_warnings(columns.table.path, columns.warnings())
    return np.concatenate([b[0] for b in blocks]), np.concatenate([b[1] for b in blocks])


def _measured_roles(table: Columns) -> list[str]:
    """Return the roles that give a reading: complex if the table allows, and else its power."""
    if "re" in table and "im" in table:
        return ["re", "im"]
    level = "power" if table.states_unit("power") or "magnitude" not in table else "magnitude"
    if level not in table:
        if "re" in table or "im" in table:
            return ["re", "im"]
        raise BadInputError("it needs the columns re and im, or power_db")
    # A power meter's log may note a phase that was set, so only a magnitude goes with a phase.
    return [level, "phase"] if level == "magnitude" and "phase" in table else [level]


def _levels(table: Columns, columns: dict[str, Floats], lines: Integers) -> Floats | Complexes:
    """Return each row's complex amplitude, or its linear power."""
    if "re" in columns:
        return columns["re"] + 1j * columns["im"]
    role = "power" if "power" in columns else "magnitude"
    level = columns[role]
    in_decibels = table.unit(role) in DECIBELS
    if (wild := np.abs(level) > _MAX_POWER_DB if in_decibels else level < 0).any():
        what = "level in dB" if in_decibels else "linear magnitude"
        raise BadInputError(f"line {lines[wild.argmax()]}: {level[wild][0]:g} is no {what}")
    power: Floats
    if in_decibels:
        power = 10 ** (level / 10)
    else:
        power = level if table.unit(role) == "power" else level.clip(max=1e100) ** 2
    if "phase" not in columns:
        return power
    return np.sqrt(power) * np.exp(1j * np.radians(columns["phase"]))


def _sorted(
    number: Integers, index: Integers, labels: Sequence[float], lines: Integers, what: str
) -> Integers:
    """Sort rows by reading and then `index`, and refuse a pair that comes twice."""
    width = len(labels)
    keys = number * width + index
    order = np.argsort(keys, kind="stable")
    if (twice := np.diff(keys[order]) == 0).any():
        first, second = order[twice.argmax() :][:2]
        detail = f", {what} {labels[index[first]]:g}" if width > 1 else ""
        raise BadInputError(
            f"lines {lines[first]} and {lines[second]} both give reading {number[first]}{detail}"
        )
    return order


def _order(
    number: Integers, index: Integers, labels: Sequence[float], lines: Integers, what: str
) -> Integers:
    """Sort rows by reading and then `index`, and require each pair exactly once."""
    order = _sorted(number, index, labels, lines, what)
    count = int(number.max()) + 1
    width = len(labels)
    keys = number * width + index
    if (absent := np.setdiff1d(np.arange(count), number)).size:
        raise BadInputError(f"there is no row for reading {some(absent)}")
    if len(keys) < count * width:
        gap = int(np.argmax(np.append(keys[order], -1) != np.arange(len(keys) + 1)))
        raise BadInputError(f"reading {gap // width} has no row for {what} {labels[gap % width]:g}")
    return order
