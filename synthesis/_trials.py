"""Running a beam's method and choosing codes for its weights, again if need be.

From the outside in: `auto` tries its methods in turn; a method that can leave room for rounding is
run again with more; and a design is made again if it leans on weak channels or points astray.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ._aim.aim import THE_BEAMS_LIMITS
from ._array.states import Codes
from ._checker.band import Band, rank
from ._checker.verdict import Verdict
from ._code_search.search import grade, search
from ._code_search.standard import Choice
from ._core.directions import Directions
from ._core.numeric import Complexes, Integers, from_db, to_db
from .methods import Design, Problem, UnsuitableError, candidates, find_method, run_method
from .methods._common.aims import hold_pointing
from .methods._common.parking import steered_codes

# The room to leave under a limit, in RMS rounding errors: first, and then if that was too little.
_ALLOWANCES = {"none": (0.0,), "search": (0.7, 2.5), "round": (2.0, 4.0)}
# Optimisers differ by less than this, so `auto` tries no other after a greater miss; nor on an
# array so large that it would take many seconds.
_NEAR_MISS_DB = 3.0
_MOST_CHANNELS_TO_RETRY = 256
_MOST_POINTINGS = 3  # Each takes the main lobe's width from the last, and leaves far less error.
_WEAK_CHANNEL = from_db(-6.0)  # A channel's RMS field over the domain, against the median's.
_NOTABLE_FIELD_DB = 3.0  # A design that gives up less for its weak channels is left as it is.
_RMS_STEP_DEG = 10.0  # One channel's own pattern is broad, so coarse samples give its RMS.


class Trial(NamedTuple):
    """One run of a method: its weights, (N,), their codes, and the weights they give, (B, N)."""

    method: str
    design: Design
    ideal: Complexes
    codes: Codes | None
    weights: Complexes
    verdicts: list[Verdict]

    @property
    def shortfall_db(self) -> float:
        """The worst excess over a stated limit; 0 if all hold."""
        return rank(self.verdicts).shortfall_db


def best_trial(band: Band, expired: Callable[[], bool], chosen: Codes | None = None) -> Trial:
    """Design the weights and choose their codes, or grade the `chosen` ones.

    Raises
    ------
    UnsuitableError
        If none of the beam's methods can serve it.
    """
    trials: list[Trial] = []
    names = candidates(band.beam)
    for name in names:
        try:
            trials.append(_Runs(band, name, expired, chosen).best())
        except UnsuitableError:
            if name == names[-1] and not trials:
                raise
            continue
        if chosen is not None or expired() or not _is_worth_another_method(band, trials[-1]):
            break
    return min(trials, key=lambda each: each.shortfall_db)


def _is_worth_another_method(band: Band, trial: Trial) -> bool:
    if not trial.shortfall_db or band.beam.options:  # Options are those of one method.
        return False
    if trial.method == "bayliss":  # A taper is no optimiser, so its miss says little.
        return True
    if band.beam.difference:  # `lcmv` is only for what `minimax` cannot serve at all.
        return False
    bound = trial.design.bound
    is_impossible = bound is not None and (bound.shortfall_db or 0) > 0
    is_small = len(band.working) <= _MOST_CHANNELS_TO_RETRY
    return is_small and trial.shortfall_db < _NEAR_MISS_DB and not is_impossible


class _Runs:
    """The runs of one method on one beam."""

    def __init__(
        self, band: Band, method: str, expired: Callable[[], bool], chosen: Codes | None
    ) -> None:
        self._band = band
        self._method = method
        self._expired = expired
        self._chosen = chosen
        self._quantise = band.beam.quantisation

    def best(self) -> Trial:
        """Return the best run, with the weak channels or without them.

        To make up for a weak channel, an optimiser turns all the others down. That is kept only if
        it meets limits that are missed otherwise, or lowers the open-ended sidelobes by more
        decibels than it gives up of the field.
        """
        trial = self._with_room(self._band.working)
        is_optimum = trial.design.aim == THE_BEAMS_LIMITS and self._method != "steer"
        if not is_optimum or self._chosen is not None or self._expired():
            return trial
        strong = _without_weak_channels(self._band, trial.ideal)
        if len(strong) == len(self._band.working):
            return trial
        try:
            without = self._with_room(strong)
        except UnsuitableError:
            return trial
        if _misses_and_price(trial) <= _misses_and_price(without):
            return trial
        left_out = ", ".join(map(str, np.setdiff1d(self._band.working, strong)))
        without.design.warnings.append(
            f"weak channels are left out ({left_out}), since making up for them would turn all "
            "the others down"
        )
        return without

    def _with_room(self, driven: Integers) -> Trial:
        """Run the method on the `driven` channels; again with more room, if rounding needs it."""
        leaves_room = getattr(find_method(self._method), "LEAVES_ROOM", False)
        trials = []
        for allowance in _ALLOWANCES[self._quantise]:
            trial = self._quantised(*self._design(driven, allowance))
            trials.append(trial)
            bound = trial.design.bound
            # Any bound but one on open-ended sidelobes says that the stated limits left no room.
            has_more_room = leaves_room and (bound is None or bound.sidelobe_db is not None)
            if not trial.shortfall_db or not has_more_room or self._expired():
                break
        return min(trials, key=lambda each: rank(each.verdicts))

    def _design(self, driven: Integers, allowance: float) -> tuple[Design, Complexes]:
        """Return the design and its weights, (N,); made again while its peak is out of place."""
        band = self._band
        limit_deg = band.beam.max_pointing_error_deg
        designs = []
        guide = None
        for _ in range(_MOST_POINTINGS):
            problem = Problem.of(band, self._quantise != "none", allowance, self._expired, driven)
            hold_pointing(problem, guide)
            design = run_method(self._method, problem)
            guide = problem.spread(design.weights)
            if limit_deg is None:
                return design, guide
            verdicts = band.check(band.radiated(None, guide))
            designs.append((rank(verdicts), design, guide))
            error_deg = max(verdict.achieved.pointing_error_deg or 0.0 for verdict in verdicts)
            if error_deg <= limit_deg or self._expired():
                break
        return min(designs, key=lambda each: each[0])[1:]

    def _quantised(self, design: Design, ideal: Complexes) -> Trial:
        band = self._band
        if self._quantise == "none":
            weights = band.radiated(None, ideal)
            return Trial(self._method, design, ideal, None, weights, band.check(weights))
        choice = self._choose_codes(design, ideal)
        weights = band.weights(choice.codes)
        return Trial(self._method, design, ideal, choice.codes, weights, choice.verdicts)

    def _choose_codes(self, design: Design, ideal: Complexes) -> Choice:
        """Round the `ideal` weights, (N,), and if the beam asks, search from there."""
        band = self._band
        if self._chosen is not None:
            return grade(band, self._chosen)
        states = band.states[0]
        look = band.checkers[0].look
        steers = self._method == "steer"
        if steers:
            codes = steered_codes(look, states, parked=ideal == 0)
        else:
            codes = states.round(ideal, look.importance)
        rounded = grade(band, codes)
        if self._quantise == "round":
            return rounded
        found = search(band, ideal, design.aim, rounded, not steers, self._expired)
        return Choice(states.measured(found.codes), found.verdicts)


def _without_weak_channels(band: Band, ideal: Complexes) -> Integers:
    """Return the working channels, less the weak ones for whose sake the rest are turned down."""
    checker = band.checkers[0]
    spread = checker.model.domain.lattice(_RMS_STEP_DEG).directions
    spread = Directions.join([Directions.of(band.beam.direction), spread])
    rms = np.linalg.norm(checker.rows(spread, rough=True), axis=(0, 1))[band.working]
    weak = rms < _WEAK_CHANNEL * np.median(rms)
    drive = np.abs(ideal[band.working])
    strongest_sound = float(drive[~weak].max())
    if to_db(strongest_sound) > -_NOTABLE_FIELD_DB:
        return band.working
    return band.working[drive <= strongest_sound]


def _misses_and_price(trial: Trial) -> tuple[float, float]:
    """Return the shortfall, then the open-ended sidelobes plus the field given up, in dB."""
    eirp_loss_db = max(verdict.achieved.eirp_loss_db for verdict in trial.verdicts)
    return trial.shortfall_db, rank(trial.verdicts).goal_db + eirp_loss_db
