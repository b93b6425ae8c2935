"""Where an array has data: a cut, a sector or the sphere."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beamctl.synthesis._core.directions import Direction, DirectionLike, Directions, as_direction
from beamctl.synthesis._core.errors import OutOfDomainError
from beamctl.synthesis._core.numeric import Booleans, Floats

from .lattice import Lattice, chain, rings, subdivide

TOLERANCE_DEG = 1e-4  # A direction this near the data counts as inside, since angles get rounded.
_HEXAGON = np.stack([np.cos(np.arange(6) * np.pi / 3), np.sin(np.arange(6) * np.pi / 3)], axis=1)


class Located(NamedTuple):
    """Directions in a domain's own coordinates.

    `turn_rad` is the angle from the θ and φ axes there to those of the directions as asked: π for
    the twin (−θ, φ + 180°), and any angle at a pole.
    """

    theta_deg: Floats
    phi_deg: Floats
    inside: Booleans
    turn_rad: Floats


class Domain:
    """The cells of a θ, φ grid that hold data.

    Parameters
    ----------
    theta_deg, phi_deg
        Ascending cell borders; a single value makes a cut.
    cells
        Which cells hold data, (max(T − 1, 1), max(P − 1, 1)); by default all.
    """

    def __init__(self, theta_deg: Floats, phi_deg: Floats, cells: Booleans | None = None) -> None:
        self.theta_deg = np.asarray(theta_deg, float)
        self.phi_deg = np.asarray(phi_deg, float)
        shape = (max(len(self.theta_deg) - 1, 1), max(len(self.phi_deg) - 1, 1))
        self._cells = np.ones(shape, bool) if cells is None else cells
        self.has_holes = not self._cells.all()
        self._limits = [float(a[end]) for a in (self.theta_deg, self.phi_deg) for end in (0, -1)]
        self.is_cut = len(self.theta_deg) == 1 or len(self.phi_deg) == 1
        self.runs_along_theta = len(self.phi_deg) == 1

    def __str__(self) -> str:
        theta, phi = (
            " to ".join(f"{end:g}" for end in np.unique(axis[[0, -1]]))
            for axis in (self.theta_deg, self.phi_deg)
        )
        return f"theta {theta}°, phi {phi}°" + (", with gaps" if self.has_holes else "")

    def locate(self, directions: Directions) -> Located:
        """Find each direction in the grid, as given or as its twin.

        Parameters
        ----------
        directions
            The M directions to find.

        Returns
        -------
        located
            (M,) each: θ and φ in the grid's own ranges, whether there is data, and the axes' turn.
        """
        theta = directions.theta_deg
        phi = directions.phi_deg
        theta = np.where(np.abs(theta) > 180, (theta + 180) % 360 - 180, theta)
        found = self._fit(theta, phi, np.zeros(len(theta)))
        if found.inside.all():
            return found
        rest = np.flatnonzero(~found.inside)
        attempts = [(rest, -theta[rest], phi[rest] + 180, np.full(len(rest), np.pi))]
        poles = rest[np.abs(np.abs(theta[rest]) - 90) > 90 - TOLERANCE_DEG]
        if len(poles):
            column = self.phi_deg[self._cells.any(axis=0).argmax()]
            turn = np.radians(phi[poles] - column) * np.cos(np.radians(theta[poles]))
            attempts += [
                (poles, s * theta[poles], np.full(len(poles), column), turn) for s in (1, -1)
            ]
        for index, *attempt in attempts:
            other = self._fit(*attempt)
            use = other.inside & ~found.inside[index]
            for whole, part in zip(found, other, strict=True):
                whole[index[use]] = part[use]
        return found

    def _fit(self, theta: Floats, phi: Floats, turn_rad: Floats) -> Located:
        start = self.phi_deg[0] - TOLERANCE_DEG
        phi = (phi - start) % 360 + start
        near_theta = np.minimum(np.maximum(theta, self.theta_deg[0]), self.theta_deg[-1])
        near_phi = np.minimum(np.maximum(phi, self.phi_deg[0]), self.phi_deg[-1])
        inside = np.maximum(np.abs(near_theta - theta), np.abs(near_phi - phi)) <= TOLERANCE_DEG
        if self.has_holes:
            sides = (-TOLERANCE_DEG, TOLERANCE_DEG)  # A border belongs to the cells on both sides.
            rows = [np.searchsorted(self.theta_deg[1:-1], near_theta + side) for side in sides]
            columns = [np.searchsorted(self.phi_deg[1:-1], near_phi + side) for side in sides]
            inside &= np.any([self._cells[i, j] for i in rows for j in columns], axis=0)
        return Located(near_theta, near_phi, inside, turn_rad)

    def contains(self, directions: Directions) -> Booleans:
        """Return which of the M `directions` have data, (M,)."""
        if self.is_sphere:
            return np.ones(len(directions), bool)
        return self.locate(directions).inside

    def clamped(self, directions: Directions) -> Directions:
        """Return the directions, with any that lie past the ends of θ moved back onto that rim."""
        polar_deg = directions.coordinate("theta_deg")
        theta_deg = np.clip(polar_deg, *self.polar_span_deg)
        return Directions(theta_deg, directions.coordinate("phi_deg"))

    def place(self, theta_deg: float, phi_deg: float) -> tuple[float, float] | None:
        """Find one direction without NumPy's overhead; None means that `locate` must be asked.

        Parameters
        ----------
        theta_deg, phi_deg
            The direction.

        Returns
        -------
        angles_deg
            θ and φ in the grid's own ranges, or None.
        """
        low, high, start, stop = self._limits
        phi_deg = (phi_deg - start) % 360 + start
        if self.has_holes or not (low <= theta_deg <= high and phi_deg <= stop):
            return None
        return theta_deg, phi_deg

    def require(self, direction: DirectionLike, what: str) -> None:
        """Raise `OutOfDomainError` unless there is data in `direction`, which `what` names."""
        direction = as_direction(direction)
        if not self.contains(Directions.of(direction))[0]:
            raise OutOfDomainError(
                f"{what} {direction} is outside the patterns, which cover {self}"
                f"{self._reach_as_asked(direction)}; "
                "choose a direction within them, or import patterns that cover it"
            )

    def _reach_as_asked(self, direction: Direction) -> str:
        """Say how far the data reaches in azimuth or elevation, to one who asked in those."""
        az_deg = direction.az_deg
        el_deg = direction.el_deg
        if az_deg is None or el_deg is None:
            return ""
        every_az_deg = np.arange(-180.0, 181.0)
        every_el_deg = np.arange(-90.0, 91.0)
        for words, angles_deg, path in (
            (f"at el {el_deg:g}°, az", every_az_deg, Directions.from_az_el(every_az_deg, el_deg)),
            (
                f"at az {az_deg:g}°, el",
                every_el_deg,
                Directions.from_az_el(az_deg, every_el_deg),
            ),
        ):
            inside = np.flatnonzero(self.contains(path))
            if len(inside) and (np.diff(inside) == 1).all():
                ends = " to ".join(f"{end:g}" for end in np.unique(angles_deg[inside[[0, -1]]]))
                return f" ({words} {ends}°)"
        return ""

    @cached_property
    def is_sphere(self) -> bool:
        """Whether every direction has data."""
        low = self.theta_deg[0]
        high = self.theta_deg[-1]
        turn = np.ptp(self.phi_deg)
        whole = (low <= 0 and high >= 180 and turn >= 360) or (high - low >= 360 and turn >= 180)
        return bool(whole) and not self.has_holes

    @property
    def polar_span_deg(self) -> tuple[float, float]:
        """The least and the greatest angle from +z that has data."""
        reach = np.abs(self.theta_deg[[0, -1]])
        low = 0 if self.theta_deg[0] <= 0 <= self.theta_deg[-1] else reach.min()
        return float(low), float(reach.max())

    @property
    def cut_ends_deg(self) -> tuple[float, float]:
        """The angles at which a cut starts and stops; those of a closed one are 360° apart."""
        axis = self.theta_deg if self.runs_along_theta else self.phi_deg
        return float(axis[0]), float(axis[-1])

    def lattice(self, step_deg: float) -> Lattice:
        """Cover the domain evenly; a cut comes in order, and includes its ends and samples.

        Parameters
        ----------
        step_deg
            The largest angle between neighbours.

        Returns
        -------
        lattice
            The directions, the measure of each, and their neighbours.
        """
        if not self.is_cut:
            whole = rings(step_deg, *self.polar_span_deg)
            return whole.only(self.contains(whole.directions))
        axis = self.theta_deg if self.runs_along_theta else self.phi_deg
        if len(axis) == 1:
            return Lattice(self.on_cut(axis), np.ones(1), chain(1))
        live = np.flatnonzero(self._cells.ravel())
        points, interval = subdivide(axis[live], axis[live + 1], step_deg)
        half = np.radians(np.diff(points)) * (np.diff(interval) == 0) / 2
        points, place = np.unique(points.round(10), return_inverse=True)
        measure = np.bincount(place, np.append(half, 0) + np.insert(half, 0, 0)).astype(float)
        return Lattice(self.on_cut(points), measure, chain(len(points)))

    def on_cut(self, angle_deg: Floats) -> Directions:
        """Return the M directions at `angle_deg`, (M,): θ or φ, whichever the cut runs along."""
        if self.runs_along_theta:
            return Directions(angle_deg, self.phi_deg[0])
        return Directions(self.theta_deg[0], angle_deg)

    def along_cut(self, directions: Directions) -> Floats:
        """Return the angles along a cut of directions that lie on it."""
        found = self.locate(directions)
        return found.theta_deg if self.runs_along_theta else found.phi_deg

    def around(self, directions: Directions, radius_deg: float) -> Directions:
        """Return the same number of directions on a small circle round each, or along the cut.

        Parameters
        ----------
        directions, radius_deg
            The M centres, and the angle from each.

        Returns
        -------
        directions
            Six for each centre in turn, or two on a cut. Some may have no data.
        """
        if self.is_cut:
            return self.on_cut(self.along_cut(directions)[:, None] + [-radius_deg, radius_deg])
        offsets = (_HEXAGON * math.radians(radius_deg)) @ directions.tangents
        return Directions.from_vectors(directions.vectors[:, None, :] + offsets)

    def rim(self, step_deg: float) -> Directions:
        """Sample the border of a sector and of its holes; a cut's lattice already has its ends.

        Parameters
        ----------
        step_deg
            The largest step along the border.

        Returns
        -------
        directions
            None at all for a cut or the sphere.
        """
        if self.is_cut or self.is_sphere:
            return Directions([], [])
        cells = np.pad(self._cells, 1)
        row, column = np.nonzero(cells[1:, 1:-1] != cells[:-1, 1:-1])
        phi, side = subdivide(self.phi_deg[column], self.phi_deg[column + 1], step_deg)
        parallels = Directions(self.theta_deg[row][side], phi)
        column, row = np.nonzero((cells[1:-1, 1:] != cells[1:-1, :-1]).T)
        theta, side = subdivide(self.theta_deg[row], self.theta_deg[row + 1], step_deg)
        border = Directions.join([parallels, Directions(theta, self.phi_deg[column][side])])
        # A seam or a pole borders the grid, but has data all round it.
        enclosed = self.contains(self.around(border, 0.01)).reshape(len(border), -1).all(axis=1)
        return border[~enclosed]
