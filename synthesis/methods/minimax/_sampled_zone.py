"""A bound's zone as a changing set of directions, in the form that `_multipliers` takes."""

import math

import numpy as np

from beamctl.synthesis._beam.mask import Bound
from beamctl.synthesis._beam.polarisation import amplitude
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import Complexes, Floats, Integers, from_db
from beamctl.synthesis._model.operator import Matrix, Operator
from beamctl.synthesis.methods._common.problem import Problem

from ._multipliers import Balls
from ._statement import Statement

# The values of these constants are empirical. Each comment says what its constant trades.

# The lasting directions: so many for each channel over the whole domain, which is about three
# across a lobe, and every so many of the points on the edge of a zone that is no null. More make
# each step dearer; with fewer, lobes grow between them and more rounds are needed.
_PER_CHANNEL = 8
_PER_CHANNEL_ON_CUT = 5
_EDGE_STRIDE = 3
_NEARLY_ACTIVE = 0.9  # A peak at this share of its bound is admitted, or kept; the same trade.
# A new peak takes the penalty of the stiffest direction within this many steps of the lattice,
# since it is likely to be the same lobe, a little moved.
_SAME_LOBE_STEPS = 2.0
# Limits are aimed at further inside than the programme has them, since the last hundredths of a dB
# come slowly. A null's peaks wander more, and its depth costs less. After each round that misses by
# under 0.2 dB, the margin grows.
_LIMIT_MARGIN = from_db(-0.05)
_NULL_MARGIN = from_db(-0.3)
_NEAR_MISS = from_db(0.2) ** 2
_MARGIN_GROWTH = from_db(-0.02)
_LEAST_ROUGH_AMPLITUDE = from_db(-70.0)  # A deeper bound has its fields in double precision.


class _Fields:
    """An operator on all of a model's channels, reduced as the problem's rows are."""

    def __init__(self, problem: Problem, operator: Operator) -> None:
        self._problem = problem
        self._operator = operator
        self._scale = _scale_of(problem)

    def pattern(self, weights: Complexes) -> Complexes:
        return self._operator.pattern(_on_all_channels(self._problem, weights * self._scale))

    def transpose(self, values: Complexes) -> Complexes:
        return self._problem.reduce(self._operator.transpose(values).astype(complex))

    def rows(self, index: Integers) -> Complexes:
        return self._problem.reduce(self._operator.rows(index))


def _scale_of(problem: Problem) -> float:
    return float(problem.reduce(np.ones(problem.model.channels, complex))[0].real)


def _on_all_channels(problem: Problem, values: Complexes) -> Complexes:
    whole = np.zeros((*values.shape[:-1], problem.model.channels), complex)
    whole[..., problem.working] = values
    return whole


class SampledZone:
    """One bound at one frequency: a coarse lattice that lasts, then the peaks admitted since.

    Parameters
    ----------
    statement
        The programme.
    band, bound
        The index of the frequency, and the bound.
    penalty
        The least that any direction has.

    Attributes
    ----------
    directions, balls
        The M directions, and the solver's inequality for each.
    """

    def __init__(self, statement: Statement, band: int, bound: Bound, penalty: float) -> None:
        self._statement = statement
        self._problem = problem = statement.bands[band]
        self._penalty = penalty
        self._margin = _NULL_MARGIN if bound.is_null else _LIMIT_MARGIN
        self.band = band
        self.bound = bound
        per_channel = _PER_CHANNEL_ON_CUT if problem.model.domain.is_cut else _PER_CHANNEL
        stride = 1 if bound.is_null else _EDGE_STRIDE
        self.directions = statement.samples(band, bound, per_channel, stride)
        if bound in problem.derived_rows:  # All its rows stand in the beam's direction.
            self.directions = self.directions[np.zeros(len(problem.derived_rows[bound]), int)]
        self._lasting = count = len(self.directions)
        self._operator = operator = self._operator_at(self.directions)
        self.balls = Balls(
            fields=_Fields(problem, operator),
            amplitudes=self._amplitudes(),
            is_goal=bound in statement.programme.goals,
            penalties=np.full(count, penalty),
            shifts=np.zeros((count, operator.components), complex),
        )

    def _operator_at(self, directions: Directions) -> Operator:
        problem = self._problem
        bound = self.bound
        if bound in problem.derived_rows:
            rows = _on_all_channels(problem, problem.derived_rows[bound]) / _scale_of(problem)
            return Matrix(directions, rows)
        is_shallow = self._statement.amplitudes[bound] > _LEAST_ROUGH_AMPLITUDE
        rough = is_shallow and not bound.is_point
        return problem.model.operator(directions, bound.polarisation, rough=rough)

    def _amplitudes(self) -> Floats:
        statement = self._statement
        level = statement.amplitudes[self.bound] * statement.references[self.band]
        if self.bound in statement.programme.limits:
            level *= self._margin
        return level * self.bound.shape(self.directions)

    def exchange(self, peaks: Directions, ratios: Floats, weights: Complexes, level: float) -> None:
        """Admit the peaks that are nearly active, and drop the earlier ones that no longer are.

        Parameters
        ----------
        peaks, ratios
            Where the checker found the bound locally worst, and its power ratios there.
        weights, level
            The solver's w and τ.
        """
        balls = self.balls
        if 1 < ratios.max() < _NEAR_MISS:
            self._margin *= _MARGIN_GROWTH
        if not self.bound.is_point:
            nearly_active = _NEARLY_ACTIVE * (level if balls.is_goal else 1.0)
            peaks = peaks[ratios > nearly_active**2]
            keep = amplitude(balls.fields.pattern(weights)) > nearly_active * balls.amplitudes
            keep |= balls.shifts.any(axis=1)
            keep[: self._lasting] = True
            balls.penalties = np.concatenate([balls.penalties[keep], self._penalties_at(peaks)])
            balls.shifts = np.pad(balls.shifts[keep], ((0, len(peaks)), (0, 0)))
            self.directions = Directions.join([self.directions[keep], peaks])
            if isinstance(self._operator, Matrix):  # Its rows are dear to compute again.
                rows = self._operator.rows(np.flatnonzero(keep))
                new_rows = self._operator_at(peaks).rows(slice(None))
                self._operator = Matrix(self.directions, np.concatenate([rows, new_rows]))
            else:
                self._operator = self._operator_at(self.directions)
            balls.fields = _Fields(self._problem, self._operator)
        balls.amplitudes = self._amplitudes()

    def _penalties_at(self, peaks: Directions) -> Floats:
        penalties = self.balls.penalties
        stiff = np.flatnonzero(penalties > 2 * self._penalty)
        least_cosine = math.cos(math.radians(_SAME_LOBE_STEPS * self._problem.model.step_deg))
        is_near = peaks.vectors @ self.directions.vectors[stiff].T > least_cosine
        return (is_near * penalties[stiff]).max(axis=1, initial=self._penalty)
