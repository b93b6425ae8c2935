"""Keeping the best weights that an iteration has seen."""

import numpy as np

from .._errors import BeamctlError
from .._types import Complexes
from .._verdict import Verdict
from ._problem import Design, Problem


class Best:
    """The best weights so far, in the checker's order of merit."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.weights: Complexes | None = None
        self.verdict: Verdict | None = None

    def offer(self, weights: Complexes) -> Verdict | None:
        """Check weights and keep them if they are the best; None if they are not finite."""
        if not (np.isfinite(weights).all() and weights.any()):
            return None
        verdict = self._problem.check(weights)
        if self.verdict is None or _order(verdict) < _order(self.verdict):
            self.weights, self.verdict = weights.copy(), verdict
        return verdict

    def design(self, *warnings: str) -> Design:
        """Return the best weights as a method's answer."""
        if self.weights is None:
            raise BeamctlError("the method found no usable weights; try another")
        return Design(self.weights, list(warnings))


def _order(verdict: Verdict) -> tuple[float, ...]:
    """Rank as the checker does, but prefer up to 1 dB to spare, which rounding will use up."""
    shortfall, nulls, sidelobes, loss = verdict.rank
    return shortfall, nulls, sidelobes, max(verdict.shortfall_db, -1.0), loss
