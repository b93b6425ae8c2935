"""The specified pattern G, and its correlation c with each channel's pattern."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from beamctl.synthesis._beam.mask import bounds_of
from beamctl.synthesis._beam.regions import Box, Cone, Profile, Region
from beamctl.synthesis._beam.spec import Beam
from beamctl.synthesis._core.directions import Direction, Directions, Spec
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import Complexes, Floats
from beamctl.synthesis.methods._common.problem import Problem
from beamctl.synthesis.methods._common.target_pattern import co_polar_rows

Part = Annotated[float, Meta(ge=-1e12, le=1e12)]
_CHUNK = 4096  # Directions at a time, to bound the memory.


class Sector(Spec, frozen=True, kw_only=True):
    """A target of 1, or of `profile`, in a cone or a box, and of 0 elsewhere.

    Attributes
    ----------
    cone, box, profile
        As in a beam's region.
    """

    cone: Cone | None = None
    box: Box | None = None
    profile: Profile | None = None

    def __post_init__(self) -> None:
        if (self.cone is None) == (self.box is None):
            raise BadInputError("a sector needs either a cone or a box")


class Entry(Spec, frozen=True, kw_only=True):
    """The target's value, `[re, im]`, wherever `direction` is the nearest listed.

    Attributes
    ----------
    direction, value
        A listed direction, and the target there. List the zeros too.
    """

    direction: Direction
    value: tuple[Part, Part]


def sector_target(problem: Problem, sector: Sector) -> Floats:
    """Return a sector over the lattice, (M,); a sample on the edge counts by its share inside."""
    region = Region(cone=sector.cone, box=sector.box, profile=sector.profile)
    (bound,) = bounds_of(Beam(direction=problem.beam.direction, regions=(region,)))
    lattice = problem.model.lattice
    cell = lattice.measure if problem.model.domain.is_cut else np.sqrt(lattice.measure)
    share = np.clip(0.5 + bound.zone.depth_deg(lattice.directions) / np.degrees(cell), 0, 1)
    return share * bound.shape(lattice.directions)


def table_target(problem: Problem, table: tuple[Entry, ...]) -> Complexes:
    """Return a table over the lattice, (M,): each direction takes its nearest entry's value."""
    from scipy.spatial import KDTree

    listed = Directions.of(*(entry.direction for entry in table))
    values = np.array([complex(*entry.value) for entry in table])
    return values[KDTree(listed.vectors).query(problem.model.lattice.directions.vectors)[1]]


def correlation(problem: Problem, target: Floats | Complexes, *, centred: bool = True) -> Complexes:
    """Return c, (N,), for a target over the lattice (equation 4).

    The target's phase counts from the middle of the array if `centred`, else from the origin.
    """
    lattice = problem.model.lattice
    wanted = np.flatnonzero(target)
    total = np.zeros(problem.channels, complex)
    for start in range(0, len(wanted), _CHUNK):
        index = wanted[start : start + _CHUNK]
        directions = lattice.directions[index]
        rows = co_polar_rows(problem, directions) if centred else _plain_rows(problem, directions)
        total += (target[index] * lattice.measure[index]) @ rows.conj()
    return total


def _plain_rows(problem: Problem, directions: Directions) -> Complexes:
    rows = problem.rows(directions)
    if rows.shape[1] > 1:
        raise BadInputError("a target's phase from the origin needs the beam's polarisation")
    return rows[:, 0]
