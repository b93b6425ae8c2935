"""Choosing codes by their effect on the beam's limits.

Rounding each weight by itself leaves errors that fill nulls and raise sidelobes. This is a
multi-start local search for codes whose errors cancel where it matters:

1. Round w · exp(jψ) at many common phases ψ. All have the same ideal pattern but different errors.
2. From the best of them, descend on the smooth cost of `cost`, by the moves of `descent`.
3. Have the checker grade the codes, add the lobes that it finds to the cost, and descend again.
   This is the exchange method of semi-infinite programming (Hettich and Kortanek, 1993).
4. If the beam is still not met, try once more, with more starts and more gain to spend.

The cost only guides the search. The order of merit in `standard`, which is built on the checker's
verdicts, decides which codes are returned.
"""

from collections.abc import Callable, Iterator
from itertools import count, islice, product

import numpy as np

from beamctl.synthesis._aim.aim import Aim
from beamctl.synthesis._array.states import Codes
from beamctl.synthesis._checker.band import Band, rank
from beamctl.synthesis._checker.verdict import Verdict
from beamctl.synthesis._core.numeric import GOLDEN_FRACTION, Complexes, Integers

from .cost import Cost
from .descent import Descent
from .phase_only import tune_phases
from .standard import Choice, Standard

# The figures here are empirical; each comment says what one trades.
# The gain that may be spent on lower lobes, beyond the design's loss: first, and in a rescue.
_LOSS_BUDGET_DB = 0.3
_RESCUE_BUDGET_DB = 3.0
# More roundings to choose from, and more descents, find a better minimum but take longer.
_TRIAL_ROUNDINGS = 24
_STARTS = 3
_RESCUE_STARTS = 12
_KEEPING_STARTS = 8  # Later ones may give up the open-ended nulls for the stated limits.
# Trials at these shares of full drive round to other attenuator codes. Above 1, the strongest
# weights are clipped a little, which gains field.
_SCALES = np.array([1.0, 0.99, 0.98, 1.02])
# How many times over the nulls count in each start's first descent: depth against sidelobes.
_NULL_EMPHASES = (3, 6, 2)
_NULL_SLACK_DB = 8.0  # How far an open-ended null may then fill, for the sake of the other limits.
_DEEP_ENOUGH_DB = -90.0  # No calibration is so good that a deeper null is worth another start.
_GOOD_ENOUGH_DB = 0.15  # Codes that lack nothing else, and this little gain, end the search.
# A larger array has so many moves that a descent would not end before the work did, and would push
# the error into directions that are not watched. So it is checked every so many steps.
_MOST_CHANNELS_UNCHECKED = 256
_STEPS_BETWEEN_CHECKS = 25
_ROUNDS = 10  # The most times that one start is checked, and descends again.
# A round that lowers the cost by less ends its start: when the beam is met, and when it is not.
_SETTLED = 0.1
_STALLED = 1e-9
_SETTLED_IF_LARGE = 0.03  # Its rounds are cut short, so each gains less.
_NOTABLE_DB = 1  # A smaller difference is not worth a rescue's time, or its loss of gain.
_TUNING_WORK = 600  # What tuning the phases costs, in passes over the watched fields.
_PASS_WORK = 200_000  # What one such pass costs beyond its arithmetic, in multiplications.
_WORK = 1.5e9  # Multiplications for one attempt: a second or two.
# The longer moves of phase, in places. Without attenuators, only a large turn can weaken a channel.
_FAR_SHIFTS = (2, 3, 4, 6)
_FAR_SHIFTS_PHASE_ONLY = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)


def grade(band: Band, codes: Codes) -> Choice:
    """Check what some codes radiate against every limit of the beam.

    Parameters
    ----------
    band
        The beam at its frequencies.
    codes
        (N,) each.

    Returns
    -------
    choice
        The codes, with the failed channels parked, and the verdict at each frequency.
    """
    codes = band.park_failed(codes)
    return Choice(codes, band.check(band.weights(codes)))


def search(
    band: Band,
    ideal: Complexes,
    aim: Aim,
    rounded: Choice,
    attenuate: bool,
    expired: Callable[[], bool],
) -> Choice:
    """Return codes near the `ideal` weights that are at least as good as the `rounded` ones.

    The effort is counted in arithmetic, not seconds, so the answer is repeatable unless `expired`
    cuts it short. Where the beam has no loss limit, the search gives up little more gain than the
    design did, unless that is the only way to meet the beam.

    Parameters
    ----------
    band
        The beam at its frequencies.
    ideal, aim
        The method's continuous weights, (N,), of magnitude at most 1, and what they are for.
    rounded
        Their plain rounding, graded.
    attenuate
        If False, every channel keeps the attenuation that it has in `rounded`.
    expired
        Returns True once it is time to settle for the best so far.

    Returns
    -------
    choice
        The best codes found, with their verdicts; `rounded` itself if none is better.
    """
    designed = band.check(np.tile(ideal, (len(band.checkers), 1)))
    design_rank = rank(designed)
    standard = Standard(band, ideal, aim, rounded)
    at_full_drive = not attenuate or band.states[0].attenuations == 1
    gain_db = max(v.achieved.gain_loss_db for v in rounded.verdicts + designed)
    eirp_db = max(v.achieved.eirp_loss_db for v in rounded.verdicts)
    if at_full_drive:  # At full drive in every channel, the two losses go together.
        eirp_db = max(eirp_db, gain_db)

    def attempt(extra_db: float, starts: int, rescue: bool) -> Choice:
        budgets_db = (gain_db + extra_db, eirp_db + extra_db)
        cost = Cost(band, rounded.verdicts, standard, budgets_db, strict=rescue)
        cost.extend(designed)
        descents = _Attempt(band, cost, standard, attenuate, expired)
        return descents.run(ideal, rounded, starts, is_enough if rescue else is_as_designed)

    def is_enough(choice: Choice) -> bool:
        return choice.met and choice is not rounded

    def is_as_designed(choice: Choice) -> bool:
        merit = standard.merit(choice)
        lost_db = rank(choice.verdicts).gain_loss_db - design_rank.gain_loss_db
        is_deep = merit.null_db <= _DEEP_ENOUGH_DB
        # At full drive, each start ends with other sidelobes; and a jammer's null always varies.
        may_go_lower = (at_full_drive and merit.goal_db != 0) or aim.objective is not None
        return merit.is_sound and is_deep and not may_go_lower and lost_db < _GOOD_ENOUGH_DB

    # With attenuators and no nulls, the cost is smooth enough that every start ends much the same.
    rugged = at_full_drive or any(bound.is_null for bound in band.checkers[0].bounds)
    best = attempt(_LOSS_BUDGET_DB, _STARTS if rugged else 1, rescue=False)
    best_rank = rank(best.verdicts)
    nulls_lost = best is rounded and design_rank.null_db < best_rank.null_db - _NOTABLE_DB
    nulls_lost &= aim.near_db != 0  # A rescue strays from the weights, which no such null excuses.
    # Weights that miss by far cannot be mended by their rounding.
    mendable = design_rank.shortfall_db < _NOTABLE_DB
    if (nulls_lost or not best.met) and mendable and not expired():
        rescued = attempt(_RESCUE_BUDGET_DB, _RESCUE_STARTS, rescue=True)
        shortfall_db = rank(rescued.verdicts).shortfall_db
        if rescued.met or shortfall_db < best_rank.shortfall_db - _NOTABLE_DB:
            return rescued
    return best


class _Attempt:
    """Descents from several roundings, each corrected by the checker until the two agree."""

    def __init__(
        self,
        band: Band,
        cost: Cost,
        standard: Standard,
        attenuate: bool,
        expired: Callable[[], bool],
    ) -> None:
        self._band = band
        self._cost = cost
        self._standard = standard
        self._expired = expired
        self._attenuate = attenuate and band.states[0].attenuations > 1
        self._phase_only = attenuate and not self._attenuate
        self._shifts = _shifts(band.states[0].phases, self._attenuate)
        self._is_large = len(band.working) > _MOST_CHANNELS_UNCHECKED
        self._work = 0

    def run(
        self, ideal: Complexes, rounded: Choice, starts: int, is_enough: Callable[[Choice], bool]
    ) -> Choice:
        """Return the best of `starts` descents, or the first best so far that `is_enough`."""
        best = rounded
        for index, codes in enumerate(islice(self._starts(ideal, rounded.codes), starts)):
            found = self._lower_goals_alone(codes) if index == 0 else []
            # Once the sidelobes are tight no move is left for the nulls, so each start digs first.
            # The first leaves the stated nulls be, since their depth may cost gain.
            emphasis = _NULL_EMPHASES[index % len(_NULL_EMPHASES)]
            self._reset([])
            self._cost.weigh_nulls(emphasis, emphasis if index else None)
            found += self._descend_and_check(codes, keep_nulls=index < _KEEPING_STARTS)
            best = min([best, *found], key=self._standard.merit)
            if self._is_spent() or is_enough(best):
                break
        return best

    def _lower_goals_alone(self, codes: Codes) -> list[Choice]:
        """Find how low the other goals go without the open-ended nulls, to keep them near that."""
        open_ended = [bound for bound in self._band.checkers[0].bounds if bound.level_db is None]
        has_nulls = any(bound.is_null for bound in open_ended)
        has_others = self._standard.objective or not all(bound.is_null for bound in open_ended)
        if not (has_nulls and has_others):
            return []
        self._cost.weigh_nulls(0)
        choice = self._graded(self._descend(codes).codes)
        self._cost.extend(choice.verdicts)
        if choice.met:
            self._standard.keep_goals_near(choice)
        return [choice]

    def _descend_and_check(self, codes: Codes, keep_nulls: bool) -> list[Choice]:
        """Descend, watch the lobes that the checker finds, and repeat; return every round."""
        found: list[Choice] = []
        while len(found) < _ROUNDS and not self._is_spent():
            descent = self._descend(codes)
            if found:
                is_sound = self._standard.merit(found[-1]).is_sound
                settled = _SETTLED_IF_LARGE if self._is_large else _SETTLED
                if descent.fall < (settled if is_sound else _STALLED):
                    break
            codes = descent.codes
            found.append(self._graded(codes))
            self._reset(found[-1].verdicts)
            if keep_nulls:
                self._cost.keep_nulls(rank(found[-1].verdicts).null_db + _NULL_SLACK_DB)
        return found

    def _reset(self, verdicts: list[Verdict]) -> None:
        """Watch the lobes of some verdicts, and give each term its usual weight and floor."""
        self._cost.extend(verdicts)
        self._cost.keep_goals(self._standard.goal_ceiling_db, self._standard.objective_ceiling_db)

    def _descend(self, codes: Codes) -> Descent:
        """Go downhill from some codes, to a local minimum or until the work is spent."""
        descent = Descent(self._band, self._cost, codes, self._shifts)
        spent = self._work
        for _ in range(_STEPS_BETWEEN_CHECKS) if self._is_large else count():
            if self._is_spent() or not descent.step():
                break
            self._work = spent + descent.work
        return descent

    def _graded(self, codes: Codes) -> Choice:
        """Grade codes, less any attenuation that all the working channels share."""
        band = self._band
        choice = grade(band, codes)
        shared = band.states[0].shared_attenuation(codes, band.working)
        if not shared:
            return choice
        every = np.arange(len(codes.phase))
        lifted = band.states[0].neighbours(codes, every, np.array([[0, -shared]]))
        louder = grade(band, Codes(lifted.phase[0], lifted.attenuator[0]))
        # Ideal attenuators leave the pattern as it was. Measured ones may spoil it.
        reached, before = (np.round(self._standard.merit(each), 2) for each in (louder, choice))
        return louder if tuple(reached) <= tuple(before) else choice

    def _is_spent(self) -> bool:
        return self._work > _WORK or self._expired()

    def _starts(self, ideal: Complexes, rounded: Codes) -> Iterator[Codes]:
        """Yield codes to descend from: the best rounding, then tuned phases or other roundings."""
        roundings = self._roundings(ideal, rounded)
        roundings = self._cheapest_first([rounded, *roundings])
        yield roundings[0]
        if self._phase_only:
            for seed in count():
                self._work += _TUNING_WORK * (self._cost.watched.work + _PASS_WORK)
                if self._is_spent():
                    return
                tuned = tune_phases(self._band, self._cost, ideal, seed, self._expired)
                yield self._cheapest_first(self._roundings(tuned, rounded))[0]
        yield from roundings[1:]

    def _roundings(self, ideal: Complexes, rounded: Codes) -> list[Codes]:
        """Return roundings at many common phases and a few scales."""
        band = self._band
        trial = np.arange(_TRIAL_ROUNDINGS)
        factors = np.exp(2j * np.pi * trial * GOLDEN_FRACTION) * _SCALES[trial % len(_SCALES)]
        phase, attenuator = band.states[0].nearest(factors[:, None] * ideal)
        if not self._attenuate:
            attenuator = np.broadcast_to(rounded.attenuator, phase.shape)
        return [band.park_failed(Codes(*pair)) for pair in zip(phase, attenuator, strict=True)]

    def _cheapest_first(self, roundings: list[Codes]) -> list[Codes]:
        band = self._band
        weights = np.array([band.weights(codes) for codes in roundings])
        fields = self._cost.watched.fields(weights)
        powers = self._cost.powers(fields, np.sum(np.abs(weights) ** 2, axis=2))
        return [roundings[i] for i in np.argsort(self._cost(powers), kind="stable")]


def _shifts(phases: int, attenuate: bool) -> Integers:
    """Return the moves of one channel, (J, 2), in places of phase and of attenuation."""
    if attenuate:
        near = set(product((-1, 0, 1), range(-2, 3)))
        reach = [places for places in _FAR_SHIFTS if places <= phases // 16]  # Up to 22.5°.
    else:
        near = {(-1, 0), (1, 0)}
        reach = [places for places in _FAR_SHIFTS_PHASE_ONLY if places <= phases // 2]
    far = {(sign * places, 0) for places in reach for sign in (1, -1)}
    return np.array(sorted((near | far) - {(0, 0)}))
