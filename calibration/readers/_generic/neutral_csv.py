"""A table with one sample in each row, in any order: the neutral form, or other names and units.

    element,frequency_hz,theta_deg,phi_deg,e_theta_re,e_theta_im,e_phi_re,e_phi_im
    0,3.5e9,0,0,-13.33,-0.16,-0.15,-0.19

`element`, `frequency_hz`, `phi_deg` and the `e_phi` pair are optional. Channels follow ascending
`element`, from any first number.

Under other headings, a lone field goes in `e_theta`. For two fields, name the component in each
heading, as in `Etheta (dB)`, `Phase(Ephi) [deg]` or `Gain Phi (dBi)`. If only Eφ is given, Eθ is
zero. The angles are θ and φ; `angle`, for a cut; az and el, with boresight along +z; or φ with an
elevation that counts up from the array's plane.

Empty field values and scattered absent rows are missing samples, and give a warning. These are
errors: rows that stop before the grid is full, an element with no rows at some frequency, two rows
that give one sample different values, and rows that fill less than half of their grid. A CSV does
not state its size, so one that ends exactly after an element reads as a smaller array.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.columns import Columns, Values, find_columns
from beamctl.calibration.readers._gridding import Samples
from beamctl.calibration.readers._interface import Axes, RawPatterns
from beamctl.synthesis import BadInputError

from . import matrix_table as _matrix_table
from .field_columns import PHI, PLAIN, THETA, as_phi_component, field_of, gain_doubts, roles_to_read

FORMAT = "neutral CSV"

KEY_COLUMNS = ("element", "frequency_hz", "theta_deg", "phi_deg")
FIELD_COLUMNS = ("e_theta_re", "e_theta_im", "e_phi_re", "e_phi_im")

_PREFERRED = KEY_COLUMNS + FIELD_COLUMNS
_DIRECTIONS = ("theta", "phi", "az", "el")
_STATES = ("phase_code", "attenuator_code", "code", "voltage")
_ROLES = ("channel", "frequency", *_DIRECTIONS, "angle", *THETA, *PHI, *PLAIN, *_STATES, "row")


def recognises(path: Path) -> bool:
    """Tell whether a header names a field, and the direction of each sample."""
    if (columns := _columns(path)) is None:
        return False
    if any(role in columns for role in (*THETA, *PHI)):
        # With no angle, the line may be the title of a matrix.
        has_angle = any(role in columns for role in (*_DIRECTIONS, "angle"))
        return has_angle or not _matrix_table.recognises(path)
    if not any(role in columns for role in PLAIN) or any(r in columns for r in (*_STATES, "row")):
        return False
    if "theta" in columns or "phi" in columns:
        return True
    return any(role in columns for role in ("az", "el", "angle")) and _sweeps_angle(columns)


def read(path: Path) -> RawPatterns:
    """Read the table. The channel, the frequency, φ and the second component may be absent."""
    if (columns := _columns(path)) is None:
        raise BadInputError(f"no line names the columns {', '.join(KEY_COLUMNS + FIELD_COLUMNS)}")
    columns.settle()
    axes, angles = _angle_roles(columns)
    components = _field_roles(columns)
    fields = [role for roles in components for role in roles]
    keys = [role for role in ("frequency", "channel", *angles) if role in columns]
    units = {
        role: columns.unit(role, ", or give its unit with --column") for role in (*keys, *fields)
    }
    samples = Samples()
    for values, lines in columns.blocks([*keys, *fields], may_be_empty=fields):
        parts = [
            field_of({role: values[role] for role in roles}, units[roles[0]])
            for roles in components
        ]
        samples.add(
            _keys(values, angles), np.stack(parts, axis=1).astype(complex, copy=False), lines
        )
    warnings = columns.warnings()
    for role in fields:
        warnings += gain_doubts(columns.heading(role), units[role])
    raw = samples.on_grid(labelled="frequency" in keys, warnings=warnings)
    if len(components[0]) == 1:
        e_phi = None if raw.e_phi is None else raw.e_phi.real
        raw = replace(raw, e_theta=raw.e_theta.real, e_phi=e_phi)
    return replace(as_phi_component(raw) if fields[0] in PHI else raw, axes=axes)


def _columns(path: Path) -> Columns | None:
    columns = find_columns(path, _ROLES, preferred=_PREFERRED)
    # In `Theta, Mag, Angle`, as an analyser writes it, the angle is the phase.
    if (
        columns
        and columns.follows("angle", "magnitude")
        and ("theta" in columns or "az" in columns)
    ):
        return Columns(columns.table, [role for role in _ROLES if role != "angle"], _PREFERRED)
    return columns


def _sweeps_angle(columns: Columns) -> bool:
    """Tell a pattern from gains that note an angle: it has several rows for each channel."""
    keys = [columns.texts(role) for role in ("channel", "frequency") if role in columns]
    return not keys or len(keys[0]) >= 2 * len(set(zip(*keys, strict=True)))


def _angle_roles(columns: Columns) -> tuple[Axes, tuple[str, str]]:
    """Return the kind of axes, and the roles of the two angles. One that is absent is 0."""
    if "theta" in columns:
        if "phi" not in columns and "el" in columns:
            raise BadInputError(
                "theta and an elevation both count from the pole; name the two angles theta and "
                "phi, or az and el"
            )
        return "theta_phi", ("theta", "az" if "phi" not in columns else "phi")
    if "phi" in columns and "el" in columns:
        return "theta_phi", ("el", "phi")
    if "az" in columns or "el" in columns:
        return "az_el", ("az", "el")
    if "angle" in columns:
        return "theta_phi", ("angle", "phi")
    raise BadInputError(f"the header on line {columns.table.header_line} has no column theta_deg")


def _field_roles(columns: Columns) -> list[tuple[str, ...]]:
    """Return the roles that give each component."""
    first = roles_to_read(THETA, columns) or roles_to_read(PLAIN, columns)
    second = roles_to_read(PHI, columns)
    if not first:
        first, second = second or THETA[:2], ()
    if len(first) == 2 and len(second) == 1:
        second = PHI[2:]
    elif len(first) == 1 and len(second) == 2:
        first = THETA[2:]
    for role in (*first, *second):
        if role not in columns:
            raise BadInputError(
                f"the header on line {columns.table.header_line} has no column {role}; patterns "
                "need their phase, as a real and an imaginary part or as a magnitude and a phase; "
                "if the columns have other names, give those with --column"
            )
    return [first, second] if second else [first]


def _keys(values: Values, angles: tuple[str, str]) -> list[NDArray[Any]]:
    """Return each row's frequency, channel and two angles."""
    absent = np.zeros_like(next(iter(values.values())))
    keys = [values.get(role, absent) for role in ("frequency", "channel", *angles)]
    if angles[0] == "el":  # Beside φ, an elevation counts up from the array's plane.
        keys[2] = 90 - keys[2]
    return keys
