"""The limits that an iteration aims at: a little inside the beam's, and at its worst points."""

from collections.abc import Callable

import numpy as np

from beamctl.synthesis._beam.polarisation import amplitude
from beamctl.synthesis._checker.verdict import Verdict
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import TINY, Booleans, Complexes, Floats, from_db
from beamctl.synthesis._model.operator import combine
from beamctl.synthesis.methods._common.best_so_far import Best
from beamctl.synthesis.methods._common.problem import Problem

# The values of these constants are empirical. Each comment says what its constant trades.

# Tried in turn. A wider margin survives coarser rounding, but may be out of reach.
_MARGINS_DB = (2.0, 0.8, 0.15)
_ENOUGH_SHARE = 0.65  # Of the margin, to count as met: an iteration only creeps up to its aim.
_BAND_SHARE = 0.13  # Of the band between two limits, kept clear at each side per dB of margin.
_LOSS_SHARE = 0.08  # Rounding moves a loss far less than it moves a sidelobe.


class Aims:
    """A problem's samples, with every limit drawn in by a margin, which rounding will use up.

    Attributes
    ----------
    rows
        (M, C, N): the samples' fields, in double precision.
    lower, upper
        (M,): the amplitudes to aim between.
    held
        (M,): where there is a lower limit.
    max_norm, max_magnitude
        The limits on ‖w‖ and |wₙ| to aim under, for unit field in the beam's direction.
    """

    def __init__(self, problem: Problem, margin_db: float) -> None:
        self.problem = problem
        self.margin_db = margin_db
        self.samples = problem.samples
        spare = from_db(-_LOSS_SHARE * margin_db)
        # The margin takes at most half the decibels of the gain loss's limit.
        self.max_norm = max(problem.max_norm * spare, problem.max_norm**0.5)
        self.max_magnitude = problem.max_magnitude * spare
        self._draw_in()

    def _draw_in(self) -> None:
        lower = self.samples.lower
        upper = self.samples.upper
        self.held: Booleans = lower > 0
        band = np.maximum(upper / np.where(self.held, lower, 1e-300), 1)
        step = np.minimum(band ** (_BAND_SHARE * self.margin_db), from_db(self.margin_db))
        self.lower: Floats = lower * step
        self.upper: Floats = np.maximum(upper / step, self.lower)
        self.rows: Complexes = self.samples.rows.astype(complex)
        self._last: tuple[Complexes, Complexes, Floats] | None = None

    def fields(self, weights: Complexes) -> tuple[Complexes, Floats]:
        """Return the field's polarisation and phase as unit vectors, (M, C), and its level."""
        if self._last is None or self._last[0] is not weights:
            fields = combine(self.rows, weights)
            levels = np.maximum(amplitude(fields), TINY)
            self._last = weights, fields * (1 / levels[:, None]), levels
        return self._last[1:]

    def peaks(self, excess: Floats) -> Booleans:
        """Return where the excess is positive and no neighbour's, on the lattice, is greater."""
        neighbours = self.problem.model.lattice.neighbours
        highest = excess > 0
        index = np.flatnonzero(highest[: neighbours.shape[1]])
        highest[index] = excess[index] >= excess[neighbours[:, index]].max(axis=0)
        return highest

    def is_met(self, verdict: Verdict) -> bool:
        """Return whether every limit holds, the pattern's with a fair part of the margin."""
        spare_db = _ENOUGH_SHARE * self.margin_db
        quiet = (f for f in verdict.findings if f.bound.kind in ("sidelobes", "null"))
        return not verdict.unmet and all(f.excess_db <= -spare_db for f in quiet)

    def add_worst(self, verdict: Verdict) -> int:
        """Add the points between the samples that the checker found worst; return how many."""
        parts = []
        for finding in verdict.findings:
            if not finding.bound.is_point:
                order = np.argsort(-finding.bound.sign * finding.levels_db)
                parts.append(finding.directions[order[: 2 * self.problem.channels]])
        worst = Directions.join(parts)
        before = len(self.samples)
        if len(worst):
            self.samples += self.problem.across_band(worst)
            self._draw_in()
        return len(self.samples) - before


def with_margins(
    problem: Problem, best: Best, nulls: Complexes, attempt: Callable[[Aims, Complexes], None]
) -> None:
    """Call `attempt` with ever less margin, and with stated nulls no longer exact, until met."""
    stated = all(null.level_db is not None for null in problem.beam.nulls)
    null_choices = [nulls]
    if stated and len(nulls):
        null_choices.append(nulls[:0])
    for zeros in null_choices:
        for margin_db in _MARGINS_DB:
            if problem.expired():
                return
            attempt(Aims(problem, margin_db), zeros)
            if best.verdict is None or not best.verdict.unmet:
                return
            if best.verdict.shortfall_db > margin_db / 2:  # Less margin will not make that up.
                break


def rounding_power(problem: Problem) -> float:
    """Return the peak power that rounding adds to a sidelobe, for weights of unit length."""
    # A peak is taken as twice the RMS field. The floor keeps a ridge when the parts are exact.
    return 4 * max(problem.error_variance, 1e-9) / problem.channels
