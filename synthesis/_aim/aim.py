"""What a method designed its weights for, so that the choice of codes can keep it.

A beam's limits do not say everything. A taper has its sidelobes, `mvdr` its rejection of a jammer
and `projection` its constraints, whether or not the beam states them. Each is a ratio of two powers
that are quadratic in the weights. Shapes: M rows, C field components, and all N channels.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamctl.synthesis._core.numeric import FLOOR_DB, TINY, Complexes, to_db

# For a method whose figures hold what matters, nearness only has to guard the rest of the pattern.
FAIRLY_NEAR_DB = 6.0


@dataclass(frozen=True, eq=False)
class Figure:
    """A ratio of powers that is better when it is lower.

    Attributes
    ----------
    over, under
        (M, C, N), and (1 or M, C, N). Each row's power is ‖row @ w‖².
    kind
        `highest` is the highest of the M ratios, and `sum` is their sum: a quadratic form. `rest`
        has Σ|w|², less the powers of `over`, above the line.
    enough_db
        A level at which the figure is as good as it need be.
    """

    over: Complexes
    under: Complexes
    kind: Literal["highest", "sum", "rest"] = "highest"
    enough_db: float = FLOOR_DB

    def level_db(self, weights: Complexes) -> float:
        """Return the figure for some weights, (N,)."""
        over = np.sum(np.abs(self.over @ weights) ** 2, axis=1)
        under = np.sum(np.abs(self.under @ weights) ** 2, axis=1)
        if self.kind == "sum":
            over = over.sum()
        elif self.kind == "rest":
            over = max(np.vdot(weights, weights).real - over.sum(), 0)
        return to_db(float(np.max(over / (under + TINY))) ** 0.5)


@dataclass(frozen=True)
class Aim:
    """What codes must keep of a design. By default, that is nearness to its weights.

    Attributes
    ----------
    figures
        The method's own. No codes are chosen that are worse than plain rounding on any of them.
    objective
        A figure that the method made as low as it could. It is kept in the same way, and lowered.
    near_db
        How much more error power than plain rounding the codes may have, against the weights,
        unless a stated limit needs more. It is 0 where nearness is the aim itself. None if any
        weights will do that serve the beam as well.
    """

    figures: tuple[Figure, ...] = ()
    near_db: float | None = 0.0
    objective: Figure | None = None


THE_BEAMS_LIMITS = Aim(near_db=None)
"""The aim of an optimiser, which wants nothing that the beam does not ask."""


def distance_from(weights: Complexes) -> Figure:
    """Return the relative error power against `weights`, (N,), at the best scale and common phase.

    With ŵ those weights at unit length, that is (‖w‖² − |ŵᴴw|²) / |ŵᴴw|².
    """
    along = (weights.conj() / np.linalg.norm(weights))[None, None]
    return Figure(along, along, "rest")
