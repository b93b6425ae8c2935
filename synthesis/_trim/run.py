"""A trim from its first reading to its last.

1. The opening reads each null with the beam's own codes, and finds the receiver's scale.
2. Each trial reads the codes that promise most, given all the readings so far.
3. The closing reads the best codes afresh. They were chosen for their low readings, so only new
   ones can say how deep the nulls are. If these disappoint, the trials go on.
4. The scale is read again, if a reading is left.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamctl.synthesis._acceptance.noise import TO_PASS, coverage
from beamctl.synthesis._core.errors import BeamctlError
from beamctl.synthesis._core.numeric import Floats, from_db, to_db

from .channels import stacked
from .choices import Aims, Ranking, next_trial
from .log import Log, Read
from .plan import TrimPlan
from .scale import CLEARLY, Scale, read_again, read_in_beam, read_known_changes

_PATIENCE = 24  # Trials in a row that find nothing better end the search.
_DEEP_ENOUGH = from_db(-100.0)  # The floor of a receiver that has no noise.
_RANKING_PARTICLES = 64
_LEAST_CLOSINGS = 3  # A reading that drops out looks like a perfect null, and two may in a row.

# Why a trim ended. `limits`: each holds with room for the noise. `floor`: the others are down in
# the noise. `budget`: the readings ran out. `moves`: no codes that may be sent promise more.
Ending = Literal["limits", "floor", "budget", "moves"]
_ByNull = list[list[int]]  # The numbers of some readings in each null.


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How a trim ended. Readings are numbered from 0, in the order that they were taken.

    Attributes
    ----------
    phase_codes, attenuator_codes
        The codes to keep; the starting ones unless others proved better.
    before, after
        The readings in the nulls of the starting codes, and those of the kept codes that had no
        part in choosing them. If the starting codes are kept, they are the same.
    beam_before, beam_after
        The field that counts as 0 dB for each, in the receiver's units.
    beam_spread
        Its standard deviation, as a fraction of it.
    """

    phase_codes: list[int]
    attenuator_codes: list[int]
    ending: Ending
    before: list[int]
    after: list[int]
    beam_before: float
    beam_after: float
    beam_spread: float


def run_trim(plan: TrimPlan, read: Read, averages: int = 1) -> Outcome:
    """Take a trim's readings, and return the codes to keep.

    Parameters
    ----------
    plan
        The nulls, the starting codes and the budget.
    read
        Sets codes and reads the probe. Whatever it raises ends the trim.
    averages
        How many measurements the receiver averages into a reading.

    Raises
    ------
    BeamctlError
        If the first readings show that the receiver does not see this beam and its nulls, or
        the last shows that the signal has changed.
    """
    directions = [*(target.direction for target in plan.targets), plan.guard.reference_direction]
    log = Log(read, plan.budget, plan.movable, directions, averages)
    return _Run(plan, log, *_open(plan, log)).finish()


def _open(plan: TrimPlan, log: Log) -> tuple[Scale, _ByNull]:
    """Read the starting codes in each null, and find the receiver's scale."""
    start = plan.movable.start
    in_beam = read_in_beam(plan, log, start) if plan.reads_beam else None
    # The first null is read last, since any known changes are read there.
    opening = [
        [log.take(start, null) for _ in range(plan.openings)]
        for null in reversed(range(len(plan.targets)))
    ][::-1]
    scale = Scale(plan, log, in_beam or read_known_changes(plan, log, opening[0]))
    for target, numbers in zip(plan.targets, opening, strict=True):
        if (level := max(scale.level(numbers)[0], scale.floor)) > 1 / CLEARLY:
            raise BeamctlError(
                f"the receiver reads {to_db(level):.0f} dB against the beam in {target.name}, "
                "which is no null; check the probe's direction and the receiver, or calibrate "
                "the array first"
            )
    return scale, opening


class _Run:
    """A trim that has had its opening. Sets of codes are known by their index in the log."""

    def __init__(self, plan: TrimPlan, log: Log, scale: Scale, opening: _ByNull) -> None:
        self._plan = plan
        self._log = log
        self._scale = scale
        self._opening = opening
        self._rng = np.random.default_rng(0)
        self._nulls = len(plan.targets)
        self._limits = np.array(
            [math.nan if each.level_db is None else from_db(each.level_db) for each in plan.targets]
        )
        self._for_scale = int(plan.has_spare)  # Readings that are kept back for the scale.
        self._rejected: set[int] = set()  # Sets whose closing showed them to be no better.

    def finish(self) -> Outcome:
        """Alternate trials and closings until there is a reason to end."""
        if not self._plan.reads_beam:
            self._scale.estimate(self._rng)  # The first value is too rough to set aims by.
        kept = 0
        kept_closing: _ByNull = [[] for _ in range(self._nulls)]
        ending: Ending | None = None
        at_least = 0
        while ending is None:
            best, ending = self._try_codes(at_least)
            closing = self._close(best)
            if best == 0 or self._is_better(closing):
                kept = best
                kept_closing = closing
                ending = self._depth_reached(closing) or ending
            else:
                self._rejected.add(best)
            if ending is None and not self._can_try():
                ending = "budget"
            at_least = 1
        return self._outcome(kept, kept_closing, ending)

    def _can_try(self) -> bool:
        """Return whether the budget allows a trial, and a closing after it."""
        return self._log.left >= self._nulls * (1 + self._plan.closings) + self._for_scale

    def _try_codes(self, at_least: int) -> tuple[int, Ending | None]:
        """Read trials until the best seems deep enough; return it, and why there can be no more."""
        log = self._log
        plan = self._plan
        first_trial = len(log.sets)
        while True:
            estimate = self._scale.estimate(self._rng)
            aims = self._aims(estimate.noise)
            read = stacked(log.sets)
            rejected = np.isin(np.arange(len(log.sets)), list(self._rejected))
            particles = self._rng.integers(estimate.particles, size=_RANKING_PARTICLES)
            ranking = Ranking(estimate, read, aims, rejected, particles)
            best = int(ranking.order[0])
            is_deep = (ranking.levels[best] <= aims.goals).all()
            if is_deep and len(log.sets) - first_trial >= at_least:
                return best, None
            if not self._can_try():
                return best, "budget"
            if len(log.sets) - best > _PATIENCE:
                return best, "moves"
            codes = next_trial(plan.movable, plan.guard, estimate, read, ranking, aims, self._rng)
            if codes is None:
                return best, "moves"
            for null in log.nulls_in_turn():
                log.take(codes, null)

    def _aims(self, noise: float) -> Aims:
        floor = max(noise, _DEEP_ENOUGH)
        # Only complex readings average their noise away. The closing will make it better known.
        repeats = self._plan.closings
        averaged = floor / math.sqrt(repeats) if self._log.has_phase else floor
        room = self._room(self._limits, averaged, self._nulls * (repeats - 1))
        allowed = np.fmax(self._limits, floor)
        is_open = np.isnan(self._limits)
        # An open-ended null counts for no more than the deepest stated one.
        deepest = floor if is_open.all() else allowed[~is_open].min()
        return Aims(
            goals=np.fmax(self._limits - room, floor),
            scales=np.where(is_open, deepest, allowed),
            allowed=allowed if self._nulls > 1 else np.zeros(1),
        )

    def _room(self, levels: Floats | float, noise: float, further_repeats: int = 0) -> Floats:
        """Return how far true levels may lie above readings with this noise, as `Scan` does."""
        degrees = self._log.noise().degrees + further_repeats * (1 + self._log.has_phase)
        doubt = np.hypot(noise, math.sqrt(2) * self._scale.spread * levels)
        return np.asarray(coverage(max(degrees, 1), TO_PASS) * doubt)

    def _close(self, best: int) -> _ByNull:
        """Read a set afresh in each null, until its limit is seen to hold or its share is spent.

        A null takes more than its share if it keeps its limit, and needs only more averaging.
        """
        log = self._log
        closing: _ByNull = [[] for _ in range(self._nulls)]
        most = (log.left - self._for_scale) // self._nulls
        for null in log.nulls_in_turn():
            numbers = closing[null]
            while len(numbers) < most and not self._holds(null, numbers):
                if len(numbers) >= self._plan.closings and not self._holds(null, numbers, most):
                    break
                numbers.append(log.take(log.sets[best], null))
        return closing

    def _holds(self, null: int, numbers: list[int], repeats: int | None = None) -> bool:
        """Return whether readings keep a null's limit with room; or would, were there `repeats`."""
        least = min(_LEAST_CLOSINGS, self._plan.closings)
        if len(numbers) < least or not self._log.noise().degrees:
            return False
        level, noise = self._scale.level(numbers)
        further = (repeats or len(numbers)) - len(numbers)
        if self._log.has_phase:
            noise *= math.sqrt(len(numbers) / (len(numbers) + further))
        highest = level + self._room(level, noise, further)
        return bool(max(highest, self._scale.floor) <= self._limits[null])

    def _depth_reached(self, closing: _ByNull) -> Ending | None:
        """Return why a closing needs no more trials, if it does not."""
        holds = np.array([self._holds(null, numbers) for null, numbers in enumerate(closing)])
        if holds.all():
            return "limits"
        # A reading of power holds the noise's own power, besides that of a field as strong.
        floor = max(self._scale.floor, _DEEP_ENOUGH) * (1 if self._log.has_phase else math.sqrt(2))
        return "floor" if (holds | (self._levels(closing) <= floor)).all() else None

    def _is_better(self, closing: _ByNull) -> bool:
        """Return whether a closing shows one null deeper, and no other past what it may be."""
        first = self._levels(self._opening)
        last = self._levels(closing)
        allowed = np.fmax(self._limits, self._scale.floor)
        return bool((last < first).any() and (last <= np.maximum(first, allowed)).all())

    def _levels(self, readings: _ByNull) -> Floats:
        return np.array([self._scale.level(numbers)[0] for numbers in readings])

    def _outcome(self, kept: int, closing: _ByNull, ending: Ending) -> Outcome:
        plan = self._plan
        codes = self._log.sets[kept]
        before = [number for numbers in self._opening for number in numbers]
        after = [number for numbers in closing for number in numbers]
        if kept == 0:
            before = after = after or before
        scale = abs(self._scale.value)
        if self._log.left:
            scale = read_again(plan, self._log, codes, self._scale.value)
        whole = plan.movable.whole_codes(codes)
        return Outcome(
            phase_codes=whole.phase.tolist(),
            attenuator_codes=whole.attenuator.tolist(),
            ending=ending,
            before=before,
            after=after,
            beam_before=abs(self._scale.value),
            beam_after=scale * plan.guard.verdict(codes).reference / plan.guard.reference,
            beam_spread=self._scale.spread,
        )
