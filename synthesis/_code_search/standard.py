"""What the search holds its codes to, beyond the beam's limits, and its order of merit.

Plain rounding sets the standard. The search may not do worse on the method's own figures, whatever
the beam asks. Unless a stated limit needs it, it may not do worse on an open-ended level either,
nor stray from the weights, move the peak, or unbalance a difference beam.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beamctl.synthesis._aim.aim import Aim, Figure, distance_from
from beamctl.synthesis._aim.lobes import difference_lobes, pointing_rows, unwanted_rows
from beamctl.synthesis._array.states import Codes
from beamctl.synthesis._checker.band import Band, rank
from beamctl.synthesis._checker.verdict import Verdict
from beamctl.synthesis._core.numeric import Complexes, from_db, to_db

_SAME_DB = 0.05  # Figures this close are as good as each other.
_GOAL_SLACK_DB = 1.5  # How far other open-ended goals may rise for the sake of open-ended nulls.
_EQUAL_LOBES_DB = 0.2  # The checker's accuracy.
# The peak may always move by this many steps of the lattice: about a fiftieth of a beamwidth.
_FREE_POINTING_STEPS = 0.06
# Room under the stated limits is worth having, since hardware drifts, but it is worth little gain:
# this many dB for each dB of room, up to the most that counts.
_GAIN_FOR_ROOM = 0.01
_MOST_ROOM_DB = 10.0


@dataclass(frozen=True)
class Choice:
    """Codes, and the checker's verdict on them at each frequency."""

    codes: Codes
    verdicts: list[Verdict]

    @property
    def met(self) -> bool:
        """Whether every limit holds."""
        return not any(verdict.unmet for verdict in self.verdicts)


class Ceiling(NamedTuple):
    """A figure, the level to keep it under, and the index of its frequency."""

    figure: Figure
    level_db: float
    band: int = 0


class Merit(NamedTuple):
    """How good some codes are; merits compare field by field, and lower is better.

    Attributes
    ----------
    off_aim_db
        By how much the worst of the method's own figures is worse than rounding's, or 0.
    shortfall_db
        The worst excess over a stated limit, or 0.
    astray_db
        By how much anything else that is to be kept is worse than rounding's, or 0.
    goal_lost_db
        By how much the open-ended sidelobes or the method's objective are over the ceilings that
        `Standard.keep_goals_near` set, or 0.
    null_db, goal_db
        The highest of the open-ended nulls, and of the other open-ended levels.
    price_db
        The loss of gain, or else the method's objective; less a little for the room that is left
        under the stated limits.
    """

    off_aim_db: float
    shortfall_db: float
    astray_db: float
    goal_lost_db: float
    null_db: float
    goal_db: float
    price_db: float

    @property
    def is_sound(self) -> bool:
        """Whether the codes meet the stated limits, and keep under every ceiling."""
        return not (self.off_aim_db or self.shortfall_db or self.astray_db or self.goal_lost_db)


class Standard:
    """The ceilings for one design.

    Parameters
    ----------
    band, ideal, aim
        The beam at its frequencies, the method's weights, (N,), and what it designed them for.
    rounded
        Their plain rounding.

    Attributes
    ----------
    firm, yielding
        The ceilings that come before the stated limits, and those that come after.
    stated
        The beam's limits that are no bound on a level: on pointing, and on the polarisation of a
        difference beam's lobes.
    objective
        The method's, if it has one, with the level that rounding gives. It is among the `firm`.
    goal_ceiling_db, objective_ceiling_db
        How high the open-ended sidelobes may be while the open-ended nulls are deepened; and the
        objective, against rounding's.
    """

    def __init__(self, band: Band, ideal: Complexes, aim: Aim, rounded: Choice) -> None:
        self._band = band
        self._ideal = ideal
        self._rounded = band.weights(rounded.codes)[0]
        self._rounded_rank = rank(rounded.verdicts)
        self.goal_ceiling_db = self._rounded_rank.goal_db
        self.firm = [self._as_rounded(figure) for figure in aim.figures]
        self.objective = self._as_rounded(aim.objective) if aim.objective else None
        self.objective_ceiling_db = 0.0
        if self.objective:
            self.firm.append(self.objective)
        self.yielding = self._nearness(aim.near_db)
        self.stated: list[Ceiling] = []
        if band.beam.difference:
            self._hold_lobes()
        limit_deg = band.beam.max_pointing_error_deg
        if limit_deg is not None:
            for index in range(len(band.checkers)):
                self.stated += [Ceiling(f, to_db(limit_deg), index) for f in self._pointing(index)]
        elif not band.beam.has_shaped_main_lobe:
            self.yielding += [self._as_rounded(figure) for figure in self._pointing(0)]

    def merit(self, choice: Choice) -> Merit:
        """Return the place of some codes in the order of merit."""
        weights = self._band.weights(choice.codes)[0]
        reached = rank(choice.verdicts)
        firm_db, yielding_db = (
            [ceiling.figure.level_db(weights) - ceiling.level_db for ceiling in ceilings]
            for ceilings in (self.firm, self.yielding)
        )
        open_db = max(
            reached.null_db - self._rounded_rank.null_db,
            reached.goal_db - self._rounded_rank.goal_db,
        )
        objective_db = self._objective_db(choice)
        lost_db = max(
            reached.goal_db - self.goal_ceiling_db, objective_db - self.objective_ceiling_db, 0.0
        )
        price_db = objective_db if self.objective else reached.gain_loss_db
        return Merit(
            off_aim_db=max([_SAME_DB, *firm_db]) - _SAME_DB,
            shortfall_db=reached.shortfall_db,
            astray_db=max([0.0, open_db, *(excess_db - _SAME_DB for excess_db in yielding_db)]),
            goal_lost_db=lost_db,
            null_db=reached.null_db,
            goal_db=reached.goal_db,
            price_db=price_db + _GAIN_FOR_ROOM * max(reached.excess_db, -_MOST_ROOM_DB),
        )

    def keep_goals_near(self, choice: Choice) -> None:
        """Lower the ceilings to just over the open-ended sidelobes and objective of `choice`."""
        goal_db = rank(choice.verdicts).goal_db + _GOAL_SLACK_DB
        self.goal_ceiling_db = min(self.goal_ceiling_db, goal_db)
        objective_db = self._objective_db(choice) + _GOAL_SLACK_DB
        self.objective_ceiling_db = min(self.objective_ceiling_db, objective_db)

    def _objective_db(self, choice: Choice) -> float:
        """Return the method's objective against rounding's; 0 if it has none."""
        if self.objective is None:
            return 0.0
        weights = self._band.weights(choice.codes)[0]
        return self.objective.figure.level_db(weights) - self.objective.level_db

    def _as_rounded(self, figure: Figure) -> Ceiling:
        return Ceiling(figure, max(figure.level_db(self._rounded), figure.enough_db))

    def _nearness(self, near_db: float | None) -> list[Ceiling]:
        """Return the ceiling on the distance from the method's weights, if it set one."""
        if near_db is None:
            return []
        distance = distance_from(self._ideal)
        level_db = distance.level_db(self._rounded)
        if (
            near_db
        ):  # A mere guard allows the parts' usual error, even if the weights round exactly.
            level_db = max(level_db, to_db(math.sqrt(self._band.states[0].error_variance)))
        return [Ceiling(distance, level_db + near_db)]

    def _hold_lobes(self) -> None:
        """Add ceilings on each lobe of a difference beam: against the other, and on its purity."""
        checkers = self._band.checkers
        lobes = difference_lobes(checkers[0], self._ideal)
        if lobes is None:
            return
        rows = checkers[0].rows(lobes)
        self.yielding.append(self._as_rounded(Figure(rows, rows[::-1], enough_db=_EQUAL_LOBES_DB)))
        for index, checker in enumerate(checkers):
            for bound, unwanted in unwanted_rows(checker, lobes):
                purity = Figure(unwanted[:, None], checker.rows(lobes))
                self.stated.append(Ceiling(purity, bound.level_db or 0.0, index))

    def _pointing(self, index: int) -> list[Figure]:
        """Return the pointing error at one frequency, in dB against 1°, if the lobe has a top."""
        checker = self._band.checkers[index]
        rows = pointing_rows(checker, self._ideal)
        if not len(rows):
            return []
        look = checker.look
        ahead = look.co_polar[None] if checker.beam.polarisation else look.fields
        designed_deg = from_db(Figure(rows[:, None], ahead[None]).level_db(self._ideal))
        # The rows count the imaginary part too, which rounding alone makes this large.
        noise = np.sqrt(self._band.states[0].error_variance) * np.linalg.norm(rows[0] * self._ideal)
        noise_deg = float(noise / np.linalg.norm(ahead @ self._ideal))
        free_deg = max(_FREE_POINTING_STEPS * checker.model.step_deg, noise_deg)
        return [Figure(rows[:, None], ahead[None], enough_db=to_db(designed_deg + free_deg))]
