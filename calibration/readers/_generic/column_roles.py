"""A user's account of what a table's columns, or a MATLAB file's variables, hold.

Each is given as `--column ROLE=NAME[:UNIT]`. A name that ends in a unit, as `S21 [dB]` does, needs
no `:UNIT`. For a table with no header, give every name as a column number, from 1. Gaps and repeats
are treated as in the neutral CSV. The default unit is listed first.

`element`
    Numbers. Without it, each file is one channel.
`frequency`
    In `hz`, `khz`, `mhz` or `ghz`. Without it, give `--frequency-hz`.
`theta`, `phi`
    In `deg` or `rad`, like every angle. Without `phi`, the data is a cut at φ = 0.
`elevation`
    In place of `theta`: it counts up from the array's plane, so θ = 90° − elevation.
`az`, `el`
    In place of both, with boresight along +z. An absent one is 0.
`e_theta_re`, `e_theta_im`
    In `v`, `mv` or `uv`.
`e_theta_mag`
    It has no default unit: `db`, `dbi`, `dbic`, `dbm`, `power`, `field`, `v`, `mv` or `uv`. Alone,
    it has no phase.
`e_theta_phase`
    Alone, it makes every magnitude 1.
`e_phi_…`
    Optional, and as for `e_theta_…`. With `--basis`, the two are that basis's components.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.vocabulary import MAGNITUDES, VOLTS, unit_at_end
from beamctl.calibration.readers._interface import Axes
from beamctl.calibration.readers._units import field_from
from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.units import DEGREES, HERTZ, METRES

_COMPONENTS = ("e_theta", "e_phi")
_PARTS = {"": VOLTS, "_re": VOLTS, "_im": VOLTS, "_mag": MAGNITUDES, "_phase": DEGREES}
_FORMS = ({""}, {"_re", "_im"}, {"_mag", "_phase"}, {"_mag"}, {"_phase"})
_UNITS: dict[str, dict[str, float]] = {
    "element": {},
    "frequency": HERTZ,
    **dict.fromkeys(("theta", "phi", "elevation", "az", "el"), DEGREES),
    **{name + part: units for name in _COMPONENTS for part, units in _PARTS.items()},
    "positions": METRES,
}

Values = Mapping[str, NDArray[Any]]


class _Column(NamedTuple):
    name: str
    unit: str | None


class ColumnRoles:
    """Each role's `NAME` or `NAME:UNIT`, checked. Methods take the file's values by role."""

    def __init__(self, columns: Mapping[str, str]) -> None:
        self._columns = {role: _column(role, text) for role, text in columns.items()}
        self.names = {role: column.name for role, column in self._columns.items()}
        self.field_roles = [role for role in columns if role.startswith(_COMPONENTS)]
        angles = {"theta", "phi", "elevation", "az", "el"}.intersection(columns)
        self.axes: Axes = "az_el" if angles & {"az", "el"} else "theta_phi"
        if not any(
            angles <= pair for pair in ({"theta", "phi"}, {"elevation", "phi"}, {"az", "el"})
        ):
            angles = set()
        if not angles or angles == {"phi"}:
            raise BadInputError(
                "--column must name the angles: theta and phi, elevation and phi, or az and el; "
                "a cut may leave out phi, az or el, which is then 0"
            )
        first = "elevation" if "elevation" in angles else "theta"
        self.angle_roles = ("az", "el") if self.axes == "az_el" else (first, "phi")
        for name in _COMPONENTS:
            parts = {part for part in _PARTS if name + part in columns}
            if parts not in _FORMS and (parts or name == "e_theta"):
                raise BadInputError(
                    f"--column must give {name} as {name}_re and {name}_im, or as {name}_mag "
                    f"and {name}_phase, or as one complex MATLAB variable {name}"
                )
        if self._has_phase("e_theta") != self._has_phase("e_phi") and self._has("e_phi"):
            raise BadInputError("--column must give the phase of both components, or of neither")

    def under(self, headings: Mapping[str, str]) -> "ColumnRoles":
        """Return these roles with the units that a table's headings state, where none was given."""
        texts = {}
        for role, (name, unit) in self._columns.items():
            unit = unit or unit_at_end(headings[role], _UNITS[role])
            texts[role] = f"{name}:{unit}" if unit else name
        return ColumnRoles(texts)

    def scaled(self, role: str, values: Values) -> NDArray[Any]:
        """Return a role's values in hertz, degrees, volts or metres."""
        factor = _UNITS[role].get(self._columns[role].unit or "", 1.0)
        if factor == 1 and values[role].dtype.kind in "fc":
            return values[role]
        with np.errstate(over="ignore", invalid="ignore"):  # Infinities are refused further on.
            return values[role] * factor

    def angle_deg(self, role: str, values: Values) -> NDArray[Any]:
        """Return one of the two angles; an elevation above the array's plane comes back as θ."""
        angle = self.scaled(role, values).clip(-1e9, 1e9)
        return np.round(90 - angle if role == "elevation" else angle, 9)

    def fields(self, values: Values) -> list[NDArray[Any]]:
        """Return the one or two components: complex, or real if they have no phase."""
        return [self._field(name, values) for name in _COMPONENTS if self._has(name)]

    def doubts(self, largest: Mapping[str, float]) -> list[str]:
        """Return warnings, given the largest absolute value in each role."""
        found = []
        for name in _COMPONENTS:
            if phase := self._columns.get(f"{name}_phase"):
                if f"{name}_mag" not in self._columns:
                    found.append(f"{name} has only a phase; every magnitude is taken to be 1")
                if not phase.unit and 0 < largest[f"{name}_phase"] < 6.3:
                    found.append(
                        f"every phase in {phase.name} is within 6.3°; if they are radians, "
                        f"give {name}_phase={phase.name}:rad"
                    )
        return found

    def _has(self, name: str) -> bool:
        return any(role.startswith(name) for role in self._columns)

    def _has_phase(self, name: str) -> bool:
        return any(name + part in self._columns for part in ("", "_im", "_phase"))

    def _field(self, name: str, values: Values) -> NDArray[Any]:
        part = {p: self.scaled(name + p, values) for p in _PARTS if name + p in self._columns}
        if "" in part:
            return part[""]
        if "_re" in part:
            field = part["_re"].astype(complex)
            field.imag = part["_im"]
            return field
        unit = self._columns[f"{name}_mag"].unit if "_mag" in part else "field"
        return field_from(
            part.get("_mag", np.ones(1)),
            part.get("_phase"),
            db=str(unit).startswith("db"),
            power=unit == "power",
        )


def _column(role: str, text: str) -> _Column:
    if role not in _UNITS:
        raise BadInputError(f"the column role {role!r} is unknown; use {', '.join(_UNITS)}")
    units = _UNITS[role]
    name, colon, unit = text.rpartition(":")
    if not colon:
        name = text
        unit = unit_at_end(text, units) or ""
    elif unit.strip().lower() not in units:
        raise BadInputError(
            f"{role} cannot have the unit {unit!r}; use {', '.join(units) or 'none'}"
        )
    unit = unit.strip().lower()
    if units is MAGNITUDES and unit not in units:
        raise BadInputError(f"say what {name} holds: {role}={name}:db, :field or :power")
    return _Column(name.strip(), unit if unit in units else None)
