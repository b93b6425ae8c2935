"""Arrays made of one element, repeated at positions and orientations."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from beamctl.synthesis._core.directions import Directions, Spec
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import Complexes, Floats

from .pattern_set import PatternSet, checked_positions

ElementKind = Literal["isotropic", "cosine", "cardioid", "dipole"]
ElementPolarisation = Literal["x", "y", "rhcp", "lhcp"]

# The θ and φ, in degrees, that each coverage spans.
COVERAGES = {
    "sphere": ((0, 180), (0, 360)),
    "hemisphere": ((0, 90), (0, 360)),
    "xy": ((90,), (0, 360)),
    "xz": ((-180, 180), (0,)),
    "yz": ((-180, 180), (90,)),
    "xz-front": ((-90, 90), (0,)),
    "yz-front": ((-90, 90), (90,)),
}
_JONES = {
    "x": (1, 0),
    "y": (0, 1),
    "rhcp": (0.5**0.5, -1j * 0.5**0.5),
    "lhcp": (0.5**0.5, 1j * 0.5**0.5),
}


class Element(Spec, frozen=True, kw_only=True):
    """An analytic element that faces its own +z.

    At an angle γ from there its field is 1 (`isotropic`), cos γ and nothing behind (`cosine`), or
    (1 + cos γ)/2 (`cardioid`), raised to `exponent`. With no `polarisation` that scalar stands in
    Eθ. A `dipole` is half a wave long and lies along its own x, or y if that is its polarisation.
    """

    kind: ElementKind = "isotropic"
    exponent: float = 1.0
    polarisation: ElementPolarisation | None = None

    def __post_init__(self) -> None:
        if self.kind not in get_args(ElementKind):
            kinds = ", ".join(get_args(ElementKind))
            raise BadInputError(f"there is no element {self.kind!r}; use {kinds}")
        if not 0 < self.exponent <= 1000:
            raise BadInputError(f"an element's exponent is {self.exponent}, not within 0 to 1000")
        allowed = ("x", "y") if self.kind == "dipole" else tuple(_JONES)
        if self.polarisation not in (None, *allowed):
            raise BadInputError(f"the {self.kind} element is polarised {' or '.join(allowed)}")

    @property
    def components(self) -> int:
        """1 for a scalar element, else 2."""
        return 2 if self.polarisation or self.kind == "dipole" else 1

    def fields(self, directions: Directions, orientations: Floats) -> Complexes | Floats:
        """Return the element's field, without the phase of its position.

        Parameters
        ----------
        directions
            The M directions, in the array's axes.
        orientations
            (K, 3, 3): rotations whose columns are the element's own x, y and z.

        Returns
        -------
        fields
            (M, components, K): Eθ, and Eφ if the element is polarised.
        """
        cosine = directions.vectors @ orientations[:, :, 2].T
        if self.kind == "cosine":
            level = np.maximum(cosine, 0) ** self.exponent
        elif self.kind == "cardioid":
            level = np.maximum((1 + cosine) / 2, 0) ** self.exponent
        else:
            level = np.ones_like(cosine)
        if self.components == 1:
            return level[:, None, :]
        axis = (orientations[:, :, :2] @ np.array(_JONES[self.polarisation or "x"])).T
        along = directions.vectors @ axis
        tangents = directions.tangents
        if self.kind == "dipole":
            level = np.cos(np.pi / 2 * along) / np.maximum(1 - along**2, 1e-12)
            return level[:, None, :] * (tangents @ axis)
        # Ludwig's third definition: the axis, carried along the great circle from boresight.
        tilt = (along / np.maximum(1 + cosine, 1e-12))[:, None, :]
        return level[:, None, :] * (tangents @ axis - tilt * (tangents @ orientations[:, :, 2].T))


@dataclass(frozen=True, kw_only=True, eq=False)
class ElementArray:
    """One element at many places, without mutual coupling.

    Attributes
    ----------
    positions_m
        (N, 3).
    element
        An analytic element, or one channel's patterns as the standard pattern.
    orientations
        (N, 3, 3) rotations whose columns are each element's own x, y and z; None for no rotation.
    coverage
        The domain of analytic or rotated elements: `sphere`, `hemisphere` (z ≥ 0), the cuts `xy`,
        `xz` and `yz`, or the halves `xz-front` and `yz-front`. A standard pattern that is not
        rotated keeps its own domain.
    """

    positions_m: Floats
    element: Element | PatternSet = Element()  # noqa: RUF009  An Element is frozen.
    orientations: Floats | None = None
    coverage: str = "sphere"

    def __post_init__(self) -> None:
        object.__setattr__(self, "positions_m", checked_positions(self.positions_m))
        if self.coverage not in COVERAGES:
            raise BadInputError(f"coverage is {self.coverage!r}; use {', '.join(COVERAGES)}")
        if isinstance(self.element, PatternSet) and self.element.channels != 1:
            raise BadInputError(f"a standard pattern has one channel, not {self.element.channels}")
        if self.orientations is None:
            return
        turns = np.asarray(self.orientations, float)
        if turns.shape != (self.channels, 3, 3):
            raise BadInputError(
                f"orientations has the shape {turns.shape}, not ({self.channels}, 3, 3)"
            )
        square = np.allclose(turns @ turns.transpose(0, 2, 1), np.eye(3), atol=1e-6)
        if not square or (np.linalg.det(turns) < 0).any():
            raise BadInputError("each orientation must be a rotation matrix")
        object.__setattr__(self, "orientations", turns)

    @property
    def channels(self) -> int:
        """The number of channels, N."""
        return len(self.positions_m)


def facing(normals: Floats) -> Floats:
    """Return the orientations, (N, 3, 3), that turn +z onto each normal by the shortest way."""
    directions = Directions.from_vectors(np.asarray(normals, float))
    theta_axis, phi_axis = directions.tangents.transpose(1, 0, 2)
    phi = np.radians(directions.phi_deg)[:, None]
    x_axis = theta_axis * np.cos(phi) - phi_axis * np.sin(phi)
    y_axis = theta_axis * np.sin(phi) + phi_axis * np.cos(phi)
    return np.stack([x_axis, y_axis, directions.vectors], axis=-1)
