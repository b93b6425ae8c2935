"""Directions: one as a user writes it, and many as arrays."""

import math
from collections.abc import Sequence
from functools import cached_property
from numbers import Real
from typing import Any, Self, TypeVar

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from .errors import BadInputError
from .input_errors import in_plain_words
from .numeric import Floats

COORDINATE_PAIRS = (("theta_deg", "phi_deg"), ("az_deg", "el_deg"), ("u", "v"))
COORDINATE_LIMITS = {"theta_deg": 180, "phi_deg": 360, "az_deg": 360, "el_deg": 90, "u": 1, "v": 1}


class Spec(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Base of all that users write: immutable, and an unknown key is an error."""


_Part = TypeVar("_Part", bound=Spec)


def plain_value(value: Any) -> Any:
    """Turn NumPy's numbers and arrays, and the like, into values that msgspec can convert."""
    if isinstance(value, complex):
        return [float(value.real), float(value.imag)]
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, Sequence) and not isinstance(value, str):
        return list(value)
    raise TypeError(f"a {type(value).__name__} has no place in a beam")


def as_typed(value: Any, kind: type[_Part]) -> _Part:
    """Return a part of a beam in its own type, from that or from a dict of its keys."""
    if isinstance(value, kind):
        return value
    try:
        return msgspec.convert(msgspec.to_builtins(value, enc_hook=plain_value), kind)
    except (msgspec.ValidationError, TypeError, RecursionError) as error:
        raise BadInputError(f"bad {kind.__name__.lower()}: {in_plain_words(error, kind)}") from None


def type_parts(whole: msgspec.Struct, **kinds: type[Spec]) -> None:
    """Give the named fields of a new struct their own types, where they were given as dicts."""
    for name, kind in kinds.items():
        value = getattr(whole, name)
        if isinstance(value, dict):
            msgspec.structs.force_setattr(whole, name, as_typed(value, kind))
        elif isinstance(value, list | tuple) and any(isinstance(each, dict) for each in value):
            parts = tuple(as_typed(each, kind) for each in value)
            msgspec.structs.force_setattr(whole, name, parts)


class Direction(Spec, frozen=True, kw_only=True, repr_omit_defaults=True):
    """One direction, as `theta_deg` and `phi_deg`, `az_deg` and `el_deg`, or `u` and `v`.

    Parameters
    ----------
    theta_deg, phi_deg
        The angle from +z, within ±180°, and that from +x towards +y, within ±360°.
    az_deg, el_deg
        The angle from +z towards +x, within ±360°, and that towards +y, within ±90°.
    u, v
        The x and y of the unit vector, in front of the array.

    Raises
    ------
    BadInputError
        Unless exactly one pair is given, and it is in range.
    """

    theta_deg: float | None = None
    phi_deg: float | None = None
    az_deg: float | None = None
    el_deg: float | None = None
    u: float | None = None
    v: float | None = None

    def __post_init__(self) -> None:
        match self.az_deg, self.el_deg, self.theta_deg, self.phi_deg, self.u, self.v:
            case (a, b, None, None, None, None) | (None, None, b, a, None, None):
                if a is not None and b is not None and abs(a) <= 360 and abs(b) <= 90:
                    return  # The usual directions are let through quickly, for the live path.
        given = self._given()
        if tuple(given) not in COORDINATE_PAIRS:
            raise BadInputError(
                "a direction needs theta_deg and phi_deg, az_deg and el_deg, or u and v; "
                f"this one has {', '.join(given) or 'no keys'}"
            )
        for key, value in given.items():
            if not abs(value) <= COORDINATE_LIMITS[key]:  # This form also rejects NaN.
                raise BadInputError(f"{key} is {value}, outside ±{COORDINATE_LIMITS[key]}")
        if "u" in given and math.hypot(given["u"], given["v"]) > 1 + 1e-12:
            raise BadInputError(f"{self} is not a direction: u² + v² exceeds 1")

    def __str__(self) -> str:
        return "(" + ", ".join(f"{key} {value:g}" for key, value in self._given().items()) + ")"

    def _given(self) -> dict[str, float]:
        values = (self.theta_deg, self.phi_deg, self.az_deg, self.el_deg, self.u, self.v)
        return {k: v for k, v in zip(COORDINATE_LIMITS, values, strict=True) if v is not None}

    def angles_deg(self) -> tuple[float, float]:
        """Return θ and φ; a θ that was given negative stays so."""
        if self.theta_deg is not None and self.phi_deg is not None:
            return self.theta_deg, self.phi_deg
        return angles_of(*self.unit_vector())

    def unit_vector(self) -> tuple[float, float, float]:
        """Return the x, y and z of the direction."""
        if self.az_deg is not None and self.el_deg is not None:
            az = math.radians(self.az_deg)
            el = math.radians(self.el_deg)
            level = math.cos(el)
            return level * math.sin(az), math.sin(el), level * math.cos(az)
        if self.theta_deg is not None and self.phi_deg is not None:
            theta = math.radians(self.theta_deg)
            phi = math.radians(self.phi_deg)
            sine = math.sin(theta)
            return sine * math.cos(phi), sine * math.sin(phi), math.cos(theta)
        u = self.u or 0.0
        v = self.v or 0.0
        return u, v, math.sqrt(max(1 - u**2 - v**2, 0.0))

    def angle_to_deg(self, other: "DirectionLike") -> float:
        """Return the angle between this direction and `other`, from 0 to 180°."""
        chord = math.dist(self.unit_vector(), as_direction(other).unit_vector())
        return math.degrees(2 * math.asin(min(chord / 2, 1.0)))

    def like(self, other: "DirectionLike", decimals: int = 6) -> "Direction":
        """Return this direction in the coordinates that another was given in.

        Parameters
        ----------
        other
            Its θ may be negative, and its φ or azimuth on any turn; the answer keeps near those.
            Since u and v lie in front of the array, a direction behind is given by its azimuth.
        decimals
            The places to round angles to; u and v get two more.
        """

        def rounded(value: float, places: int = decimals) -> float:
            return round(value, places) + 0.0  # Adding zero turns −0 into 0.

        other = as_direction(other)
        x, y, z = self.unit_vector()
        if other.u is not None and z >= 0:
            u = rounded(x, decimals + 2)
            v = rounded(y, decimals + 2)
            outside = max(math.hypot(u, v), 1)  # Rounding may pass the horizon.
            return Direction(u=u / outside, v=v / outside)
        if other.phi_deg is None or other.theta_deg is None:
            az_deg = _near_deg(math.degrees(math.atan2(x, z)), other.az_deg or 0.0)
            el_deg = math.degrees(math.atan2(y, math.hypot(x, z)))
            return Direction(az_deg=rounded(az_deg), el_deg=rounded(el_deg))
        # Of (θ, φ) and its twin (−θ, φ + 180°), take the one that is nearer as written.
        theta_deg, phi_deg = self.angles_deg()
        twins = [
            (theta_deg, _near_deg(phi_deg, other.phi_deg)),
            (-theta_deg, _near_deg(phi_deg + 180, other.phi_deg)),
        ]
        theta_deg, phi_deg = min(twins, key=lambda twin: math.dist(twin, other.angles_deg()))
        return Direction(theta_deg=rounded(theta_deg), phi_deg=rounded(phi_deg))


def angles_of(x: float, y: float, z: float) -> tuple[float, float]:
    """Return θ and φ of a vector, in degrees."""
    return math.degrees(math.atan2(math.hypot(x, y), z)), math.degrees(math.atan2(y, x + 0.0))


DirectionLike = Direction | dict[str, Any]


def as_direction(value: Any) -> Direction:
    """Return a `Direction`, from one or from a dict of its keys."""
    return value if type(value) is Direction else as_typed(value, Direction)


def _near_deg(angle_deg: float, other_deg: float) -> float:
    """Return an angle on the turn that is nearest another, but within ±360°."""
    angle_deg = (angle_deg - other_deg + 180) % 360 - 180 + other_deg
    return angle_deg if abs(angle_deg) <= 360 else math.fmod(angle_deg, 360)


class Directions:
    """Many directions: `theta_deg` and `phi_deg`, broadcast together and flattened to (M,).

    The angles are kept as given, because they also fix the θ and φ axes of the field.
    """

    def __init__(self, theta_deg: ArrayLike, phi_deg: ArrayLike) -> None:
        theta = np.asarray(theta_deg, float)
        phi = np.asarray(phi_deg, float)
        if theta.shape != phi.shape:  # Broadcasting takes several times as long as all the rest.
            theta, phi = np.broadcast_arrays(theta, phi)
        self.theta_deg: Floats = theta.ravel()
        self.phi_deg: Floats = phi.ravel()

    @classmethod
    def of(cls, *directions: DirectionLike) -> Self:
        """Return the M `directions` as one set, in their order."""
        angles_deg = [as_direction(each).angles_deg() for each in directions]
        return cls(*np.reshape(angles_deg, (-1, 2)).T)

    @classmethod
    def from_vectors(cls, vectors: Floats) -> Self:
        """Return the M directions of `vectors`, (M, 3), which may have any length."""
        x, y, z = vectors.reshape(-1, 3).T
        return cls(np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x)))

    @classmethod
    def from_az_el(cls, az_deg: ArrayLike, el_deg: ArrayLike) -> Self:
        """Make directions from azimuth and elevation, with boresight along +z.

        Parameters
        ----------
        az_deg, el_deg
            As in `Direction`; they are broadcast together and flattened.
        """
        az, el = np.broadcast_arrays(np.radians(az_deg), np.radians(el_deg))
        parts = [np.cos(el) * np.sin(az), np.sin(el), np.cos(el) * np.cos(az)]
        return cls.from_vectors(np.stack(parts, axis=-1))

    @classmethod
    def join(cls, parts: Sequence["Directions"]) -> Self:
        """Return one set that holds the directions of all the sets in `parts`, in order."""
        return cls(
            np.concatenate([[], *(part.theta_deg for part in parts)]),
            np.concatenate([[], *(part.phi_deg for part in parts)]),
        )

    def __len__(self) -> int:
        return len(self.theta_deg)

    def __getitem__(self, index: Any) -> "Directions":
        part = Directions(self.theta_deg[index], self.phi_deg[index])
        if "vectors" in self.__dict__:
            part.vectors = self.vectors[index].reshape(-1, 3)
        return part

    @cached_property
    def vectors(self) -> Floats:
        """The unit vectors, (M, 3)."""
        theta = np.radians(self.theta_deg)
        phi = np.radians(self.phi_deg)
        sine = np.sin(theta)
        return np.stack([sine * np.cos(phi), sine * np.sin(phi), np.cos(theta)], axis=-1)

    @property
    def tangents(self) -> Floats:
        """The unit vectors of θ and φ, (M, 2, 3)."""
        theta = np.radians(self.theta_deg)
        phi = np.radians(self.phi_deg)
        cosine = np.cos(theta)
        cos_phi = np.cos(phi)
        sin_phi = np.sin(phi)
        parts = [cosine * cos_phi, cosine * sin_phi, -np.sin(theta), -sin_phi, cos_phi, 0 * phi]
        return np.stack(parts, axis=-1).reshape(-1, 2, 3)

    def angle_to_deg(self, direction: DirectionLike) -> Floats:
        """Return each one's angle from `direction`, (M,), from 0 to 180°."""
        offsets = self.vectors - as_direction(direction).unit_vector()
        chord = np.sqrt(np.einsum("mi,mi->m", offsets, offsets))
        return np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1.0)))

    def coordinate(self, key: str, middle: float = 0.0, *, twin: bool = False) -> Floats:
        """Return one coordinate of every direction.

        Parameters
        ----------
        key
            `theta_deg`, `phi_deg`, `az_deg`, `el_deg`, `u` or `v`.
        middle
            φ and azimuth come within half a turn of this, in degrees.
        twin
            Whether θ runs from 0 to −180°, with φ half a turn on, and not from 0 to 180°.

        Returns
        -------
        values
            (M,).
        """
        x, y, z = self.vectors.T
        if key in ("u", "v"):
            return x if key == "u" else y
        if key == "theta_deg":
            return np.degrees(np.arctan2(np.hypot(x, y), z)) * (-1 if twin else 1)
        if key == "el_deg":
            return np.degrees(np.arctan2(y, np.hypot(x, z)))
        turn = (
            np.degrees(np.arctan2(x, z))
            if key == "az_deg"
            else np.degrees(np.arctan2(y, x)) + 180 * twin
        )
        return (turn - middle + 180) % 360 - 180 + middle

    def direction(self, index: int) -> Direction:
        """Return the direction at `index`, with θ from 0 to 180° and φ from −180 to 180°."""
        one = Directions.from_vectors(self[index].vectors)
        theta_deg = round(float(one.theta_deg[0]), 6)
        phi_deg = round(float(one.phi_deg[0]), 6)
        return Direction(theta_deg=theta_deg, phi_deg=phi_deg + 0.0)
