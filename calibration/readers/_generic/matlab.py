"""MATLAB files: the neutral names unasked, or any variables as described.

Files saved with `-v6` or `-v7` are read, and `-v7.3` with the extra `[matlab]`, which installs
h5py. The reader of 7.3 has been tried on one real vector that MATLAB saved, and on complex arrays,
text and structures only in generated files.

Variables with the names of the neutral `.npz` need no options. Others take the roles of `--column`,
and also `e_theta` and `e_phi` for complex arrays, and `positions` (`m`, `cm` or `mm`). A
structure's field is `name.field`. Cell arrays and arrays of structures are not read. An axis may be
a vector or a mesh.

The field's dimensions are matched to the axes by size, and one left over counts the elements. If
the sizes leave a doubt, the message offers choices such as `--dimensions element,phi,theta`.
"""

from collections.abc import Sequence
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.messages import some
from beamctl.calibration.readers._interface import RawPatterns
from beamctl.synthesis import BadInputError

from .column_roles import ColumnRoles
from .mat_file import Variables, is_mat_file, load_variables

FORMAT = "MATLAB .mat"

_NEUTRAL = {
    "frequency": "frequency_hz",
    "theta": "theta_deg",
    "phi": "phi_deg",
    "e_theta": "e_theta",
    "e_phi": "e_phi",
    "positions": "positions_m",
}

recognises = is_mat_file


def read(path: Path) -> RawPatterns:
    """Read a file whose variables have the neutral names."""
    variables = load_variables(path)
    if not {"theta_deg", "e_theta"} <= set(variables):
        real = not any(map(np.iscomplexobj, variables.values()))
        raise BadInputError(
            f"there is no theta_deg and e_theta among the variables {_listing(variables)}; say "
            "what they hold with --column ROLE=NAME:UNIT"
            + ". None is complex: unless one is a phase or an imaginary part, there is no phase"
            * real
        )
    columns = ColumnRoles({role: name for role, name in _NEUTRAL.items() if name in variables})
    return _patterns(variables, columns, ())


def read_variables(path: Path, columns: ColumnRoles, dimensions: Sequence[str]) -> RawPatterns:
    """Read the variables that `columns` names; `dimensions` gives the roles of the field's axes."""
    return _patterns(load_variables(path), columns, dimensions)


def _patterns(variables: Variables, columns: ColumnRoles, dimensions: Sequence[str]) -> RawPatterns:
    values = {role: _variable(variables, role, name) for role, name in columns.names.items()}
    shapes = {values[role].shape for role in columns.field_roles}
    if len(shapes) > 1:
        names = (columns.names[role] for role in columns.field_roles)
        raise BadInputError(f"the sizes of {_listing({n: variables[n] for n in names})} differ")
    axes = {
        role: _axis(columns.angle_deg(role, values)) if role in values else np.zeros(1)
        for role in columns.angle_roles
    }
    frequency_hz = _axis(columns.scaled("frequency", values)) if "frequency" in values else None
    sizes = {
        "frequency": None if frequency_hz is None else len(frequency_hz),
        "element": values["element"].size if "element" in values else None,
        **{role: len(axis) for role, axis in axes.items()},
    }
    [shape] = shapes
    neutral = columns.names.get("e_theta") == "e_theta"
    roles = list(dimensions) or _dimensions(shape, sizes, neutral)
    fields = [_arranged(field, roles, list(sizes)) for field in columns.fields(values)]
    if "element" in values and sizes["element"] == fields[0].shape[1]:
        fields = [field[:, np.argsort(values["element"].ravel())] for field in fields]
    first, second = axes.values()
    reference = variables.get("phase_reference")
    largest = {
        role: np.fmax.reduce(np.abs(values[role]), axis=None) for role in columns.field_roles
    }
    return RawPatterns(
        frequency_hz=frequency_hz,
        theta_deg=first,
        phi_deg=second,
        e_theta=fields[0],
        e_phi=fields[1] if len(fields) == 2 else None,
        axes=columns.axes,
        positions_m=columns.scaled("positions", values) if "positions" in values else None,
        phase_reference=None if reference is None else "".join(map(str, reference.flat)).lower(),
        warnings=tuple(columns.doubts(largest)),
    )


def _variable(variables: Variables, role: str, name: str) -> NDArray[Any]:
    if name not in variables:
        raise BadInputError(f"there is no variable {name} among {_listing(variables)}")
    array = variables[name]
    kinds = "iufc" if role in ("e_theta", "e_phi") else "iuf"
    if array.dtype.kind not in kinds or not array.size:
        raise BadInputError(f"{name} must hold {'numbers' if 'c' in kinds else 'real numbers'}")
    return array.astype(float) if array.dtype.kind in "iu" else array


def _axis(array: NDArray[Any]) -> NDArray[Any]:
    """Return the values along an axis, given as a vector, a constant or a mesh."""
    for dimension in range(array.ndim):
        first = array.take([0], dimension)
        if (array == first).all():
            array = first
    return np.atleast_1d(array.squeeze())


def _dimensions(shape: tuple[int, ...], sizes: dict[str, int | None], neutral: bool) -> list[str]:
    """Return the role of each of the field's dimensions longer than 1, judged by their sizes."""
    if neutral and len(shape) == 4:
        return list(sizes)
    long = [size for size in shape if size > 1]
    needed = {role for role, size in sizes.items() if size and size > 1}
    fits = [
        list(roles)
        for roles in permutations(sizes, len(long))
        if needed <= set(roles)
        and all(sizes[role] in (size, None) for role, size in zip(roles, long, strict=True))
    ]
    if sizes["frequency"] is None:  # One dimension with no axis counts the elements.
        fits = [roles for roles in fits if "frequency" not in roles] or fits
    if neutral:
        fits = [roles for roles in fits if roles == sorted(roles, key=list(sizes).index)] or fits
    size = "×".join(map(str, shape))
    if not fits:
        axes = ", ".join(f"{count} of {role}" for role, count in sizes.items() if count)
        raise BadInputError(f"the field is {size}, which does not fit its axes ({axes})")
    if len(fits) > 1:
        choices = " or ".join(",".join(roles) for roles in fits[:4])
        raise BadInputError(f"the field is {size}, which is ambiguous; give --dimensions {choices}")
    return fits[0]


def _arranged(field: NDArray[Any], roles: list[str], order: list[str]) -> NDArray[Any]:
    if len(roles) != field.ndim:
        field = field.squeeze()
    if not field.ndim == len(roles) == len(set(roles) & set(order)):
        raise BadInputError(
            f"--dimensions must name each of the field's {field.ndim} dimensions once, "
            f"from {', '.join(order)}"
        )
    roles = roles + [role for role in order if role not in roles]
    field = field.reshape(field.shape + (1,) * (len(order) - field.ndim))
    return field.transpose([roles.index(role) for role in order])


def _listing(variables: Variables) -> str:
    sized = (f"{name} ({'×'.join(map(str, array.shape))})" for name, array in variables.items())
    return some(sized, 16) or "(none)"
