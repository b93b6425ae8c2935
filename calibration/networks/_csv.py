"""State tables, channel gains and S-matrices as tables with one complex value in a row.

The row is placed by the columns `phase_code`, `attenuator_code` and `channel`, or for an S-matrix
by `row` and `column`. One part's states may instead be under `code`, `state`, `voltage`,
`setting_deg` or `setting_db`. Without a column of frequency, the values hold at every frequency.

The value is `re` and `im`, or else a magnitude, a phase or both. The magnitude is `gain_db`,
`loss_db` or `gain_linear`, which is a ratio of voltages. The phase is `phase_deg` or `phase_rad`,
and a delay is negative.

These are refused: a column with no unit, such as `phase`; a missing or repeated row; two channel
columns in different orders; and more than 2²⁶ values.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.columns import Columns, Lines, Values, find_columns, require_columns
from beamctl.calibration._io.file_names import Field
from beamctl.calibration._io.messages import reading, some
from beamctl.calibration._io.vocabulary import DECIBELS
from beamctl.synthesis import BadInputError

from ._file_sets import UNKNOWN, name_fields, rows_of
from ._report import Report
from ._rows import Rows

# The columns that place a value, and the role that each has among `Rows.fields`.
_PLACING = {
    "frequency": "frequency",
    "channel": "channel",
    "phase_code": "phase",
    "attenuator_code": "attenuator",
    "code": "state",
    "voltage": "state",
    "setting": "state",
    "row": "row",
    "column": "column",
}
_VALUES = ("re", "im", "magnitude", "loss", "phase")
_ROLES = (*_PLACING, *_VALUES)
_MOST_GAIN = 1e9
# Phases in radians that spread round the circle reach between these. In degrees they would pass
# this many turns, which an unwrapped phase does only over frequency.
_RADIAN_SPAN = (2.0, 6.3)
_MOST_TURNS = 4


def is_network_table(path: Path) -> bool:
    """Tell whether a file's columns give values by channel, state, port or frequency."""
    if (columns := find_columns(path, _ROLES)) is None:
        return False
    if "phase_code" in columns or "attenuator_code" in columns:
        return True
    return any(role in columns for role in _PLACING) and any(role in columns for role in _VALUES)


def table_rows(paths: Sequence[Path], pattern: str | None, report: Report) -> Rows:
    """Return the rows of one table, or of several whose names say what their columns do not."""
    tables = []
    for path in paths:
        with reading(path):
            tables.append(_read(path, report))
    values, fields, lines = zip(*tables, strict=True)
    for path, own in zip(paths, fields, strict=True):
        if own.keys() != fields[0].keys():
            raise BadInputError(f"{path} has other columns than {paths[0]}")
    by_role = {
        role: replace(first, values=np.concatenate([own[role].numbers for own in fields]))
        for role, first in fields[0].items()
    }
    files = np.repeat(np.arange(len(paths)), list(map(len, lines))).tolist()
    line_numbers = np.concatenate(lines)
    if len(paths) == 1:
        return Rows(values[0][:, None], None, by_role, lambda at: f"line {line_numbers[at]}")
    if not _tell_apart(by_role, files) or pattern is not None:
        for role, field in name_fields(paths, pattern, report).items():
            if role == "frequency" and not field.unit and role not in by_role:
                raise BadInputError(
                    f"the frequency in {paths[0].name!r} has no unit; state it with --names and "
                    "{frequency_ghz} or {frequency_mhz}"
                )
            if role == UNKNOWN and len(by_role.keys() - {"frequency"}) == 1:
                role = "state" if "channel" in by_role else "channel"
            by_role.setdefault(role, rows_of(field, files))
    return Rows(
        np.concatenate(values)[:, None],
        None,
        by_role,
        lambda at: f"line {line_numbers[at]} of {paths[files[at]].name}",
        [paths[at].name for at in files],
    )


def _tell_apart(fields: dict[str, Field], files: list[int]) -> bool:
    """Tell whether the columns alone give each row a place of its own."""
    places = set(zip(*(field.numbers.tolist() for field in fields.values()), strict=True))
    return len(places) == len(files) and bool(fields.keys() - {"frequency"})


def _read(
    path: Path, report: Report
) -> tuple[NDArray[np.complexfloating], dict[str, Field], Lines]:
    wanted = "of a table, such as channel, phase_code, gain_db and phase_deg; nor is it Touchstone"
    columns = require_columns(path, _ROLES, wanted)
    _drop_remarks(columns)
    columns.settle()
    if conflict := columns.channel_conflict():
        raise BadInputError(conflict)
    placing = [role for role in _PLACING if role in columns]
    measured = _value_roles(columns, report)
    cells, lines = columns.read([*placing, *measured])
    fields = {
        _PLACING[role]: Field(
            texts=(columns.heading(role),),
            values=cells[role],
            word="code" if "code" in role else "",
            unit=columns.unit(role) if role in ("voltage", "setting") else None,
        )
        for role in placing
    }
    report.facts.append(("columns", some(map(columns.heading, [*placing, *measured]), 12)))
    report.warn_once([*columns.warnings(), *_unit_doubts(columns, cells)])
    return _values(columns, cells, lines), fields, lines


def _drop_remarks(columns: Columns) -> None:
    """Ignore the columns that only describe what another column numbers."""
    if any(role in columns for role in ("phase_code", "attenuator_code", "code")):
        columns.ignore("voltage")
        columns.ignore("setting")
    if "voltage" in columns or not _sweeps_setting(columns):
        columns.ignore("setting")
    if "channel" in columns:  # Then these are an element's place in its panel.
        columns.ignore("row")
        columns.ignore("column")
    for role, other in (("magnitude", "loss"), ("loss", "magnitude")):
        if columns.states_unit(other) and not columns.states_unit(role):
            columns.ignore(role)


def _sweeps_setting(columns: Columns) -> bool:
    """Tell a part's states from gains that note the one setting at which each was measured."""
    if not columns.states_unit("setting"):
        return False
    settings = columns.texts("setting")
    channels = columns.texts("channel") if "channel" in columns else [""] * len(settings)
    return len(set(zip(channels, settings, strict=True))) > len(set(channels))


def _value_roles(columns: Columns, report: Report) -> list[str]:
    if "re" in columns and "im" in columns:
        return ["re", "im"]
    roles = [role for role in ("magnitude", "loss", "phase") if role in columns]
    if not roles or "re" in columns or "im" in columns:
        raise BadInputError("it needs the columns re and im, or gain_db and phase_deg")
    if "magnitude" in roles and "loss" in roles:
        raise BadInputError(
            f"the columns {columns.heading('magnitude')} and {columns.heading('loss')} both give "
            "the magnitude; remove one"
        )
    if "phase" not in roles and "phase_code" in columns:
        raise BadInputError("a phase shifter's states need their phase, as phase_deg or phase_rad")
    if "phase" not in roles:
        report.warn_once(["there is no phase, so all are taken as equal"])
    elif len(roles) == 1:
        report.warn_once(["there is no magnitude, so all are taken as equal"])
    return roles


def _unit_doubts(columns: Columns, cells: Values) -> Iterator[str]:
    """Yield a sentence for each column whose values look like those of another unit."""
    if "phase" in cells:
        heading = columns.heading("phase")
        largest_deg = np.abs(cells["phase"]).max()
        if columns.unit("phase") == "rad":
            if largest_deg > _MOST_TURNS * 360 and "frequency" not in cells:
                yield f"{heading} passes {_MOST_TURNS} turns; if it is in degrees, say so"
        elif _RADIAN_SPAN[0] < largest_deg < _RADIAN_SPAN[1]:
            yield f"{heading} stays within 6.3°; if it is in radians, call it phase_rad"
    if (
        "magnitude" in cells
        and columns.unit("magnitude") not in DECIBELS
        and (cells["magnitude"] < 0).any()
    ):
        yield f"{columns.heading('magnitude')} is negative; if it is in dB, call it gain_db"


def _values(columns: Columns, cells: Values, lines: Lines) -> NDArray[np.complexfloating]:
    with np.errstate(all="ignore"):
        if "re" in cells:
            values = cells["re"] + 1j * cells["im"]
        else:
            phase_rad = np.radians(cells.get("phase", np.zeros(len(lines))))
            values = _magnitudes(columns, cells) * np.exp(1j * phase_rad)
        if (absurd := ~(np.abs(values) < _MOST_GAIN)).any():
            raise BadInputError(f"line {lines[absurd.argmax()]}: a value is out of range")
    return values


def _magnitudes(columns: Columns, cells: Values) -> NDArray[np.float64] | float:
    if "loss" in cells:
        if np.median(cells["loss"]) < 0:
            raise BadInputError(
                f"{columns.heading('loss')} is negative; if it is a gain, call it gain_db"
            )
        return 10 ** (-cells["loss"] / 20)
    if "magnitude" not in cells:
        return 1.0
    level = cells["magnitude"]
    if columns.unit("magnitude") in DECIBELS:
        return 10 ** (level / 20)
    return np.sqrt(level) if columns.unit("magnitude") == "power" else level
