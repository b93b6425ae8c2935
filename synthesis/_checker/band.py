"""One beam at each of its frequencies, graded as a whole."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from beamctl.synthesis._array.states import Codes, States
from beamctl.synthesis._beam.result import Achieved, Span
from beamctl.synthesis._beam.spec import Beam
from beamctl.synthesis._core.numeric import Complexes, Integers
from beamctl.synthesis._model.base import ArrayModel

from .checker import Checker
from .verdict import Verdict


@dataclass(frozen=True)
class ArrayAtFrequency:
    """The array and its parts at one frequency."""

    model: ArrayModel
    states: States


class Band:
    """A checker and a state table for each frequency; the beam's main frequency comes first.

    Parameters
    ----------
    beam
        The limits to check.
    arrays
        The array at each of the B frequencies.
    working
        The numbers of the channels that have not failed.

    Attributes
    ----------
    start
        Weights, (N,), that a method may start from, or None.
    """

    def __init__(self, beam: Beam, arrays: Sequence[ArrayAtFrequency], working: Integers) -> None:
        self.beam = beam
        self.working = working
        self.start: Complexes | None = None
        main = Checker(arrays[0].model, beam)
        self.checkers = [main, *(Checker(array.model, beam, main.bounds) for array in arrays[1:])]
        self.states = [array.states for array in arrays]
        self._alive = np.isin(np.arange(arrays[0].model.channels), working)

    def including(self, arrays: Sequence[ArrayAtFrequency]) -> Self:
        """Return this band with further frequencies at its end."""
        band = copy(self)
        bounds = self.checkers[0].bounds
        band.checkers = self.checkers + [Checker(each.model, self.beam, bounds) for each in arrays]
        band.states = [*self.states, *(array.states for array in arrays)]
        return band

    def park_failed(self, codes: Codes) -> Codes:
        """Hold the failed channels at the most attenuation."""
        quietest = self.states[0].quietest
        return Codes(codes.phase * self._alive, np.where(self._alive, codes.attenuator, quietest))

    def weights(self, codes: Codes) -> Complexes:
        """Return the weights at each frequency, (B, N); a failed channel has none."""
        return np.array([states.weights(codes) for states in self.states]) * self._alive

    def radiated(self, codes: Codes | None, ideal: Complexes) -> Complexes:
        """Return the `weights` of some codes; with none, the `ideal` ones at each frequency."""
        return np.tile(ideal, (len(self.checkers), 1)) if codes is None else self.weights(codes)

    def check(self, weights: Complexes) -> list[Verdict]:
        """Check weights, (B, N), each at its frequency."""
        return [checker.check(row) for checker, row in zip(self.checkers, weights, strict=True)]

    def unmet(self, verdicts: list[Verdict]) -> list[str]:
        """Return a line for each limit that is broken, at each frequency."""
        if len(verdicts) == 1:
            return verdicts[0].unmet
        return [
            f"{line} at {checker.model.frequency_hz / 1e9:.9g} GHz"
            for checker, verdict in zip(self.checkers, verdicts, strict=True)
            for line in verdict.unmet
        ]


class Rank(NamedTuple):
    """How good some weights are; ranks compare field by field, and lower is better.

    Attributes
    ----------
    shortfall_db
        The worst excess over a stated limit; 0 if all hold.
    null_db, goal_db
        The highest of the open-ended nulls, and of the other open-ended levels.
    excess_db
        As `shortfall_db`, but negative by the room that is left under the limits.
    gain_loss_db
        The loss of gain.
    """

    shortfall_db: float
    null_db: float
    goal_db: float
    excess_db: float
    gain_loss_db: float


def rank(verdicts: list[Verdict]) -> Rank:
    """Return the rank of one verdict for each frequency, taking each figure at its worst."""
    shortfall, nulls, goals, loss = np.max([verdict.rank for verdict in verdicts], axis=0).tolist()
    excess_db = max(verdict.shortfall_db for verdict in verdicts)
    return Rank(shortfall, nulls, goals, excess_db, loss)


def worst_figures(figures: list[Achieved]) -> Achieved:
    """Return each limit's figure at the frequency where it is worst."""
    worst = Achieved(gain_loss_db=0.0, eirp_loss_db=0.0)
    for name in (
        "gain_loss_db",
        "eirp_loss_db",
        "sidelobe_db",
        "ripple_db",
        "difference_null_db",
        "null_db",
        "pointing_error_deg",
        "cross_polar_db",
        "axial_ratio_db",
    ):
        if getattr(figures[0], name) is not None:
            setattr(worst, name, np.max([getattr(each, name) for each in figures], axis=0).tolist())
    for name in ("regions", "beams"):
        if getattr(figures[0], name) is not None:
            groups = zip(*(getattr(each, name) for each in figures), strict=True)
            setattr(worst, name, [_widest(spans) for spans in groups])
    return worst


def _widest(spans: tuple[Span, ...]) -> Span:
    return Span(
        lowest_db=min((s.lowest_db for s in spans if s.lowest_db is not None), default=None),
        highest_db=max((s.highest_db for s in spans if s.highest_db is not None), default=None),
    )
