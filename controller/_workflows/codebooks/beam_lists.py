"""The beams of a table, from JSON or from a table of directions.

JSON holds whole beams, as a list or by name. A table of directions has the columns `az_deg` and
`el_deg`, `theta_deg` and `phi_deg`, or `u` and `v`. An angle that has no column is 0. `name` and
`frequency_hz` are optional; a row with no name is called `beam0`, `beam1` and so on, by its place.
An exported CSV serves as a list again.

A `tilt` is an elevation, positive upwards, and gives a warning, since a downtilt has the other
sign. A name that starts with `#`, `%` or `!` cannot stand in the first column, where it starts a
comment. There may be 100 000 beams.
"""

import math
from collections.abc import Iterator
from pathlib import Path

import msgspec

from beamctl.calibration import MAX_TABLE_ENTRIES
from beamctl.calibration._io.columns import Columns, require_columns
from beamctl.calibration._io.messages import log_warnings, reading, some
from beamctl.calibration._io.text import head_lines, quoted
from beamctl.controller._config.user_files import read_named_beams
from beamctl.synthesis import BadInputError, Beam, Direction, parse_beam

from .formats import from_cell

# The two roles of each form of direction, and their keys. An export adds θ and φ to any other form.
_FORMS = {
    ("az", "el"): ("az_deg", "el_deg"),
    ("u", "v"): ("u", "v"),
    ("theta", "phi"): ("theta_deg", "phi_deg"),
}
_ANGLES = [role for form in _FORMS for role in form]
_SAME_DIRECTION_DEG = 0.1  # A spreadsheet saves as few decimals as it shows.


def read_beam_list(path: Path, template: Beam | None) -> dict[str, Beam]:
    """Return the beams that a file lists, by name.

    Parameters
    ----------
    path
        JSON with whole beams, or a table with a direction in each row, and perhaps a `name` and
        a `frequency_hz`.
    template
        The method and the limits of each row of a table.
    """
    with reading(path):
        start = "".join(head_lines(path)).lstrip()[:1]
    if start in ("{", "[") or path.suffix.lower() == ".json":
        if template:
            raise BadInputError(
                f"{path} holds whole beams; --template is for a table of directions"
            )
        return read_named_beams(path)
    with reading(path):
        wanted = "az_deg and el_deg, theta_deg and phi_deg, or u and v"
        columns = require_columns(path, [*_ANGLES, "name", "frequency"], wanted, least=1)
        if "frequency" in columns:
            _require_frequency_unit(columns)
        beams = _beams(columns, template or Beam(direction=Direction(u=0, v=0)))
        log_warnings(path, _doubts(columns))
    return beams


def _require_frequency_unit(columns: Columns) -> None:
    """Take large numbers as hertz. Other ones are no remark here, since they choose the codes."""
    heading = columns.heading("frequency")
    columns.settle()
    if "frequency" not in columns:
        raise BadInputError(
            f"the column {heading} has no unit; call it frequency_ghz, for instance"
        )


def _doubts(columns: Columns) -> Iterator[str]:
    """Yield a sentence for each way in which a beam may be lost, or point elsewhere."""
    if unread := columns.warnings():
        yield from unread
        for first, second in _FORMS:
            if (first in columns) != (second in columns):
                absent = second if first in columns else first
                yield f"no column gives {absent}, so it is taken as 0"
    if "el" in columns and "tilt" in columns.heading("el").lower():
        yield (
            f"{columns.heading('el')} is read as an elevation, which is positive upwards; if it is "
            "a downtilt, negate it; calling it el_deg confirms the sign"
        )
    if "name" in columns and columns.index("name") == 0 and (lines := columns.table.comment_rows()):
        yield (
            f"line {some(lines)} is left out as a comment; if a name starts with #, % or !, put "
            "another column first"
        )


def _beams(columns: Columns, template: Beam) -> dict[str, Beam]:
    roles = [role for role in (*_ANGLES, "frequency") if role in columns]
    forms = [form for form in _FORMS if form[0] in columns or form[1] in columns]
    if not forms:
        raise BadInputError("it has no column az_deg, theta_deg or u to give the directions")
    if len(forms) > 1 and not all(role in columns for form in forms for role in form):
        raise BadInputError(
            "its columns mix the forms of a direction; give az and el, theta and phi, or u and v"
        )
    values, lines = columns.read(roles, may_be_empty=roles)
    if len(lines) > MAX_TABLE_ENTRIES:
        raise BadInputError(f"{len(lines)} beams are over the limit of {MAX_TABLE_ENTRIES}")
    names = [""] * len(lines)
    if "name" in columns:
        names = columns.table.texts(columns.index("name"))
    beams: dict[str, Beam] = {}
    for index, (cell, line) in enumerate(zip(names, lines.tolist(), strict=True)):
        row = {role: float(column[index]) for role, column in values.items()}
        name = from_cell(cell) or f"beam{index}"
        try:
            if "\ufffd" in name:
                raise BadInputError(f"the name {quoted(name)} is not Unicode; save it as UTF-8")
            if name in beams:
                raise BadInputError(f"the name {quoted(name)} appears twice; keep one")
            beams[name] = _beam(row, forms, template)
        except BadInputError as error:
            raise BadInputError(f"line {line}: {error}") from None
    return beams


def _beam(row: dict[str, float], forms: list[tuple[str, str]], template: Beam) -> Beam:
    """Return a row's beam. An angle that has no column is 0, but an empty cell is no angle."""
    directions = []
    for form in forms:
        angles = [row.get(role, 0.0) for role in form]
        if not any(map(math.isnan, angles)):
            directions.append(Direction(**dict(zip(_FORMS[form], angles, strict=True))))
    if not directions:
        raise BadInputError("an angle is empty")
    first, *others = directions
    for other in others:
        if first.angle_to_deg(other) > _SAME_DIRECTION_DEG:
            raise BadInputError(f"{first} and {other} are not one direction; keep one pair")
    beam = msgspec.structs.replace(template, direction=first)
    if math.isnan(frequency_hz := row.get("frequency", math.nan)):
        return beam
    return parse_beam(msgspec.structs.replace(beam, frequency_hz=frequency_hz))
