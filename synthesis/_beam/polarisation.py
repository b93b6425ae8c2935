"""The component of the field that a beam's levels refer to."""

import math

import numpy as np

from beamctl.synthesis._core.numeric import TINY, Complexes, Floats, to_db

from .regions import Polarisation

# The other component of each pair.
ORTHOGONAL: dict[Polarisation, Polarisation] = {
    "theta": "phi",
    "phi": "theta",
    "x": "y",
    "y": "x",
    "rhcp": "lhcp",
    "lhcp": "rhcp",
}
# Stands for linear polarisation, whose ratio is infinite. A third of a degree between two equal
# components makes this ratio, so a higher figure would say more than any pattern can.
MOST_AXIAL_RATIO_DB = 50.0
_ROOT_HALF = math.sqrt(0.5)
_ON_X_AND_Y: dict[Polarisation, tuple[complex, complex]] = {
    "x": (1, 0),
    "y": (0, 1),
    "rhcp": (_ROOT_HALF, 1j * _ROOT_HALF),
    "lhcp": (_ROOT_HALF, -1j * _ROOT_HALF),
}


def projector(polarisation: Polarisation, phi_deg: Floats) -> Complexes:
    """Return the factors, (M, 2), on Eθ and Eφ whose sum is the named component.

    x and y are Ludwig's third definition. The circular components are built on them, so that
    their phase is continuous through boresight.
    """
    if polarisation in ("theta", "phi"):
        return np.tile(np.eye(2, dtype=complex)[int(polarisation == "phi")], (len(phi_deg), 1))
    cosine = np.cos(np.radians(phi_deg))
    sine = np.sin(np.radians(phi_deg))
    x = np.stack([cosine, -sine], axis=1)
    y = np.stack([sine, cosine], axis=1)
    a, b = _ON_X_AND_Y[polarisation]
    return (a * x + b * y).astype(complex)


def named_factors(polarisation: Polarisation, phi_deg: float) -> tuple[complex, complex]:
    """Return what `projector` does for one direction, without NumPy's overhead."""
    if polarisation == "theta":
        return 1, 0
    if polarisation == "phi":
        return 0, 1
    phi_rad = math.radians(phi_deg)
    cosine = math.cos(phi_rad)
    sine = math.sin(phi_rad)
    a, b = _ON_X_AND_Y[polarisation]
    return a * cosine + b * sine, b * cosine - a * sine


def select(fields: Complexes, polarisation: Polarisation | None, phi_deg: Floats) -> Complexes:
    """Reduce fields, (M, C, ...), to the named component, (M, 1, ...); None keeps them all."""
    if polarisation is None:
        return fields
    factors = projector(polarisation, phi_deg)[:, : fields.shape[1]].astype(fields.dtype)
    return np.einsum("mc,mc...->m...", factors, fields)[:, None]


def widened(rows: Complexes, components: int) -> Complexes:
    """Pad rows, (M, C, N), with zeros to (M, `components`, N), which leaves their levels alone."""
    if rows.shape[1] == components:
        return rows
    return np.concatenate([rows, np.zeros_like(rows)], axis=1)


def cross_polar_db(field: Complexes, polarisation: Polarisation, phi_deg: float) -> float:
    """Return the other component of the pair against the named one, for one field, (2,)."""
    named = abs(complex(polarisation_factors(field, polarisation, phi_deg) @ field))
    other = abs(complex(polarisation_factors(field, ORTHOGONAL[polarisation], phi_deg) @ field))
    return to_db(other / max(named, TINY))


def ellipticity(field: Complexes) -> float:
    """Return the ellipse's minor axis over its major axis, for one field's Eθ and Eφ, (2,).

    With R and L the magnitudes of its circular components, that is (R − L) / (R + L). So its sign
    gives the hand, and it passes smoothly through 0 where the field is linear.
    """
    right = abs(field[0] + 1j * field[1])
    left = abs(field[0] - 1j * field[1])
    return float((right - left) / max(right + left, TINY))


def axial_ratio_db(field: Complexes) -> float:
    """Return the ellipse's major axis against its minor axis, up to `MOST_AXIAL_RATIO_DB`."""
    return min(to_db(1 / max(abs(ellipticity(field)), TINY)), MOST_AXIAL_RATIO_DB)


def amplitude(pattern: Complexes) -> Floats:
    """Return the length of each field vector of (M, C)."""
    parts = np.ascontiguousarray(pattern).view(pattern.real.dtype)
    return np.sqrt(np.einsum("mc,mc->m", parts, parts))


def strongest(fields: Complexes) -> tuple[complex, complex]:
    """Return the factors on Eθ and Eφ that collect the most power from fields, (2, N).

    They are the principal singular vector, in closed form because the live path needs it.
    """
    along, across = fields
    a = float(np.vdot(along, along).real)
    d = float(np.vdot(across, across).real)
    b = complex(np.vdot(across, along))
    half = (a - d) / 2
    root = math.hypot(half, abs(b))
    first, second = (root + half, b) if half >= 0 else (b.conjugate(), root - half)
    norm = math.hypot(abs(first), abs(second))
    return (first / norm, second / norm) if norm else (1, 0)


def polarisation_factors(
    fields: Complexes, polarisation: Polarisation | None, phi_deg: float
) -> Complexes:
    """Return the factors on Eθ and Eφ whose sum is one polarisation.

    Parameters
    ----------
    fields
        (C, N): the channels' fields in one direction.
    polarisation
        The component wanted; None for the one that holds the most power.
    phi_deg
        The direction's φ, which fixes its θ and φ axes.

    Returns
    -------
    factors
        (C,), complex.
    """
    if polarisation is not None:
        return np.array(named_factors(polarisation, phi_deg)[: len(fields)], complex)
    return np.array(strongest(fields) if len(fields) == 2 else [1], complex)


def co_polar(fields: Complexes, polarisation: Polarisation | None, phi_deg: float) -> Complexes:
    """Return one direction's fields, (C, N), in the named or else the strongest polarisation."""
    if polarisation is not None:
        factors = named_factors(polarisation, phi_deg)[: len(fields)]
        return np.array(factors, fields.dtype).dot(fields)
    if len(fields) == 1:
        return fields[0]
    return np.array(strongest(fields), fields.dtype).dot(fields)
