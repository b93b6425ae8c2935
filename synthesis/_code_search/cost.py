"""How good a set of weights is, as one smooth number that is quick to update.

Every limit, goal and loss is a ratio of two powers: a lobe's over the beam's, say. With

    xᵢ = ln(numeratorᵢ / denominatorᵢ) − ln(limitᵢ),

which is positive where the limit is broken, the cost is a sum over terms, each a group of ratios:

    J = Σ (α/β) · ln(Σᵢ exp(β xᵢ) + exp(β f)).

That is the log-sum-exp approximation of α · max(x₁, x₂, …, f), with the weight α, the sharpness β
and the floor f (Boyd and Vandenberghe, "Convex Optimization", 2004, section 3.1.5).

Shapes: N channels, B frequencies, K watched directions, C field components, V sets of weights.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from beamctl.synthesis._beam.mask import Bound
from beamctl.synthesis._beam.polarisation import widened
from beamctl.synthesis._checker.band import Band
from beamctl.synthesis._checker.verdict import Finding, Verdict
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import TINY, Complexes, Floats, Integers

from .standard import Ceiling, Standard
from .watched import Watched

_LOG_POWER_PER_DB = math.log(10) / 10
# Lobes this near the worst, or their limit, are watched. These three are empirical: watching more
# directions slows each step, and watching fewer lets a lobe grow until the next check finds it.
_REACH_DB = 6.0
_EDGE_POINTS = 64
_MOST_LOBES_PER_CHANNEL = 4
_SPARE_LOBES = 16  # Watched besides, which matters for an array of few channels.
_TOP_RISE_DB = 0.1  # The top of a flat or difference beam may move a little, but not rise far.
_LEAST_EXPONENT = -60  # e⁻⁶⁰ is lost in a sum that holds 1, and clipping there avoids underflow.
_LEAST_REST = 1e-7  # Of Σ|w|²: what a difference of powers in single precision can resolve.
_MOST_CURVATURE = 32  # Empirical: caps how far the sharpest terms penalise a large move.


@dataclass(frozen=True, eq=False)
class _Term:
    """The weight α, sharpness β and floor f of one soft maximum; below f, nothing is gained."""

    weight: float
    sharpness: float
    floor_db: float


# The figures are empirical. The weights follow the order in which the checker ranks codes: stated
# limits far above open-ended goals, and gain last. A sharper term follows its worst ratio more
# closely, to within ln(count)/sharpness, but its gradient tells less about the other ratios.
_STATED = _Term(weight=30, sharpness=32, floor_db=0)
_STRICTLY_STATED = _Term(weight=100, sharpness=64, floor_db=0)
# Losses are judged in tenths of a dB, so their terms are the sharpest.
_STATED_LOSS = _Term(weight=150, sharpness=300, floor_db=0)
_LOSS_BUDGET = _Term(weight=100, sharpness=200, floor_db=0)
# A sharpness of 1 sums the nulls' powers. Past −100 dB the checker ranks all nulls alike.
_OPEN_NULLS = _Term(weight=1, sharpness=1, floor_db=-100)
# A null is the first thing to drift, so it goes deeper than asked, but only where that is free.
_STATED_NULLS = _Term(weight=0.02, sharpness=1, floor_db=-10)
# These floors are so high that the terms are idle until `keep_nulls` and `keep_goals` lower them.
_KEPT_NULLS = _Term(weight=100, sharpness=4, floor_db=100)
_KEPT_GOALS = _Term(weight=20, sharpness=16, floor_db=100)
_KEPT_OBJECTIVE = _Term(weight=20, sharpness=16, floor_db=100)
# The standard's ceilings. The method's own figures come before the stated limits; the others come
# after, and have all but no say in a rescue.
_FIRM = _Term(weight=150, sharpness=32, floor_db=0)
_YIELDING = _Term(weight=20, sharpness=32, floor_db=0)
_YIELDED = _Term(weight=0.1, sharpness=4, floor_db=0)
# These three have no floor in effect: lower is always better.
_GOALS = _Term(weight=6, sharpness=16, floor_db=-400)
_OBJECTIVE = _Term(weight=6, sharpness=1, floor_db=-400)
_GAIN = _Term(weight=1, sharpness=1, floor_db=-400)


class Cost:
    """The cost of the weights at every frequency of a band, over a growing set of directions.

    Parameters
    ----------
    band, verdicts
        The beam, and the checker's verdict at each frequency on the codes to start from.
    standard
        The figures to keep under their ceilings, besides the beam's limits.
    budgets_db
        The gain loss and EIRP loss to stay under, where the beam has no limit on loss.
    strict
        Whether to give up more for the stated limits, and seek less room under them.

    Attributes
    ----------
    watched
        The K fields. The powers that the cost takes are theirs, then Σ|w|² at each frequency,
        then 1.
    """

    def __init__(
        self,
        band: Band,
        verdicts: list[Verdict],
        standard: Standard,
        budgets_db: tuple[float, float],
        strict: bool,
    ) -> None:
        self._stated = _STRICTLY_STATED if strict else _STATED
        self._band = band
        beam = band.beam
        self.watched = watched = Watched(band)
        self._ratios: dict[_Term, list[Floats]] = defaultdict(list)
        self._references = []
        self._has_open_nulls = any(
            b.is_null and b.level_db is None for b in band.checkers[0].bounds
        )
        stated_db = (beam.max_gain_loss_db, beam.max_eirp_loss_db)
        for index, verdict in enumerate(verdicts):
            look = verdict.look
            ahead = Directions.of(beam.direction)
            if verdict.findings and (top := verdict.findings[0]).bound.kind == "reference":
                ahead = top.directions[[int(top.levels_db.argmax())]]
            self._references.append(watched.add(index, ahead)[0])
            co_polar = np.zeros((1, watched.components, watched.channels), complex)
            co_polar[0, 0] = look.co_polar / look.norm
            [signal] = watched.add_rows(index, co_polar)
            # These count from the end of the powers, so they hold as more rows are watched.
            drive = index - len(verdicts) - 1
            one = -1
            # With the signal s = |Σ w e|²/Σ|e|², the gain loss is Σ|w|²/s, and the EIRP loss is
            # 1/s times (Σ|e|)²/Σ|e|², the signal at full drive.
            full_drive_db = 20 * math.log10(look.at_full_drive / look.norm)
            self._add_ratios(_GAIN, drive, signal, 0.0)
            for numerator, offset_db, limit_db, budget_db in zip(
                (drive, one), (0, full_drive_db), stated_db, budgets_db, strict=True
            ):
                if limit_db is not None:
                    self._add_ratios(_STATED_LOSS, numerator, signal, limit_db - offset_db)
                elif stated_db == (None, None):
                    self._add_ratios(_LOSS_BUDGET, numerator, signal, budget_db - offset_db)
        # Each sum of powers has its rows, and their sign: −1 takes them from Σ|w|².
        self._sums: list[tuple[slice, int]] = []
        for ceilings, terms in (
            (standard.firm, [_FIRM]),
            (standard.stated, [self._stated]),
            (standard.yielding, [_YIELDED if strict else _YIELDING]),
        ):
            for ceiling in ceilings:
                lowered = [_OBJECTIVE, _KEPT_OBJECTIVE] if ceiling is standard.objective else []
                self._watch_figure(ceiling, terms + lowered)
        self.extend(verdicts, first=True)

    def _watch_figure(self, ceiling: Ceiling, terms: list[_Term]) -> None:
        """Watch a figure's rows, and have some terms hold it under its ceiling."""
        figure, level_db, index = ceiling
        # At the scale of the other rows, these stay well within the range of single precision.
        scale = 1.0 if figure.kind == "rest" else float(np.linalg.norm(figure.under[0]))
        over, under = (
            self.watched.add_rows(index, widened(rows / scale, self.watched.components))
            for rows in (figure.over, figure.under)
        )
        if figure.kind != "highest":
            self._sums.append((slice(over[0], over[-1] + 1), 1 if figure.kind == "sum" else -1))
            over = np.array([-len(self._band.checkers) - 1 - len(self._sums)])
        for term in terms:
            self._add_ratios(term, over, under, level_db)

    def _add_ratios(
        self, term: _Term, over: np.ndarray | int, under: np.ndarray | int, limit_db: Floats | float
    ) -> None:
        """Have `term` hold the powers at the places `over` to `limit_db` above those at `under`."""
        columns = np.broadcast_arrays(over, under, np.atleast_1d(limit_db) * _LOG_POWER_PER_DB)
        self._ratios[term].append(np.stack(columns, axis=1))

    def extend(self, verdicts: list[Verdict], *, first: bool = False) -> None:
        """Watch the lobes that the checker found near their limits, and reset the terms.

        Parameters
        ----------
        verdicts
            One for each frequency; with none, the terms are only reset.
        first
            Whether also to watch each point, and each zone's edge, along which a maximum slides.
        """
        for index, verdict in enumerate(verdicts):
            for finding in verdict.findings:
                bound = finding.bound
                if bound.is_point and not first:
                    continue
                if first and not bound.is_point:
                    edge = self._band.checkers[index].surveys[bound].edge
                    self._watch_bound(index, bound, edge[:: len(edge) // _EDGE_POINTS + 1])
                self._watch_bound(index, bound, self._worst_lobes(finding))
        self._tabulate()

    def _worst_lobes(self, finding: Finding) -> Directions:
        """Return the lobes within `_REACH_DB` of the worst, or of the limit if that is broken."""
        bound = finding.bound
        badness_db = bound.sign * finding.levels_db
        threshold_db = badness_db.max()
        if bound.level_db is not None:
            threshold_db = min(threshold_db, bound.sign * bound.level_db)
        most = _MOST_LOBES_PER_CHANNEL * self.watched.channels + _SPARE_LOBES
        worst = np.argsort(-badness_db)[:most]
        return finding.directions[worst[badness_db[worst] > threshold_db - _REACH_DB]]

    def _tabulate(self) -> None:
        """Lay all ratios end to end, term by term, with each term's usual weight and floor."""
        terms = list(self._ratios)
        table = [np.vstack(parts) for parts in self._ratios.values()]
        sizes = np.array([len(part) for part in table], int)
        numerators, denominators, self._limits = np.vstack(table).T
        self._numerators = numerators.astype(int)
        self._denominators = denominators.astype(int)
        self._starts: Integers = np.cumsum(sizes) - sizes
        self._term = np.repeat(np.arange(len(terms)), sizes)
        self._weights = np.array([term.weight for term in terms], float)
        self._sharpness = np.array([term.sharpness for term in terms], float)
        floors_db = np.array([term.floor_db for term in terms], float)
        self._floors = floors_db * _LOG_POWER_PER_DB * self._sharpness

    def weigh_nulls(self, open_weight: float, stated_weight: float | None = None) -> None:
        """Give the depth of the nulls another weight, until the next `extend`."""
        self._weights[[term == _OPEN_NULLS for term in self._ratios]] = open_weight
        if stated_weight is not None:
            self._weights[[term == _STATED_NULLS for term in self._ratios]] = stated_weight

    def keep_goals(self, sidelobes_db: float, objective_db: float) -> None:
        """Hold the open-ended sidelobes and the objective down, until the next `extend`."""
        self._set_floor(_KEPT_GOALS, sidelobes_db)
        self._set_floor(_KEPT_OBJECTIVE, objective_db)

    def keep_nulls(self, level_db: float) -> None:
        """Hold the open-ended nulls below a level, until the next `extend`.

        A null's cost is a logarithm, so once one move has given it up, none is worth regaining it.
        """
        self._set_floor(_KEPT_NULLS, level_db)

    def _set_floor(self, term: _Term, level_db: float) -> None:
        floor = level_db * _LOG_POWER_PER_DB * term.sharpness
        self._floors[[each == term for each in self._ratios]] = floor

    def _watch_bound(self, index: int, bound: Bound, directions: Directions) -> None:
        """Watch some directions, and add their ratios to the terms that the bound belongs to."""
        lobes = self.watched.add(index, directions, bound)
        reference = self._references[index]
        level_db = 20 * np.log10(bound.shape(directions)) + (bound.level_db or 0.0)
        if bound.sign < 0:
            self._add_ratios(self._stated, reference, lobes, -level_db)
        elif bound.kind == "reference":
            self._add_ratios(self._stated, lobes, reference, level_db + _TOP_RISE_DB)
        elif bound.level_db is None:
            terms = [_OPEN_NULLS, _KEPT_NULLS] if bound.is_null else [_GOALS]
            if self._has_open_nulls and not bound.is_null:
                terms.append(_KEPT_GOALS)
            for term in terms:
                self._add_ratios(term, lobes, reference, level_db)
        else:
            self._add_ratios(self._stated, lobes, reference, level_db)
            if bound.is_null:
                self._add_ratios(_STATED_NULLS, lobes, reference, level_db)

    def powers(self, fields: Complexes, norms: Floats) -> Floats:
        """Return what the cost depends on, (V, K + B + 1), from fields and Σ|w|², (V, B)."""
        parts = fields.view(float)
        return np.hstack(
            [np.einsum("vkc,vkc->vk", parts, parts) + TINY, norms, np.ones((len(norms), 1))]
        )

    def _with_sums(self, powers: Floats) -> Floats:
        """Return `powers` with the sums put in, last first, between the rows and the norms."""
        if not self._sums:
            return powers
        norm = powers[:, len(self.watched)]
        sums = []
        for rows, sign in reversed(self._sums):
            total = powers[:, rows].sum(axis=1)
            sums.append(total if sign > 0 else np.maximum(norm - total, _LEAST_REST * norm))
        return np.column_stack(
            [powers[:, : len(self.watched)], *sums, powers[:, len(self.watched) :]]
        )

    def _soft_maxima(self, powers: Floats) -> tuple[Floats, Floats]:
        """Return each term's log-sum-exp, (V, terms), and each ratio's log share of its sum."""
        logs = np.log(powers)
        excess = logs[:, self._numerators] - logs[:, self._denominators] - self._limits
        exponents = excess * self._sharpness[self._term]
        # Each term's largest exponent is taken out, so that nothing overflows.
        top = np.maximum(np.maximum.reduceat(exponents, self._starts, axis=1), self._floors)
        exponents = np.maximum(exponents - top[:, self._term], _LEAST_EXPONENT)
        of_floor = np.exp(np.maximum(self._floors - top, _LEAST_EXPONENT))
        log_total = np.log(np.add.reduceat(np.exp(exponents), self._starts, axis=1) + of_floor)
        maxima = top + log_total - np.maximum(self._floors, 0)
        # Only `slopes` needs the shares, and it asks about one row of powers.
        return maxima, exponents[0] - log_total[0, self._term]

    def __call__(self, powers: Floats) -> Floats:
        """Return the cost, (V,), of each row of `powers`, (V, K + B + 1)."""
        return self._soft_maxima(self._with_sums(powers))[0] @ (self._weights / self._sharpness)

    def slopes(self, powers: Floats) -> tuple[Floats, Floats]:
        """Return the cost's gradient and curvature at one row of `powers`, (K + B + 1,).

        A ratio's share of its term is its softmax, q = exp(βx)/(Σ exp(βx) + exp(βf)). So ∂J/∂p is
        Σ α q over the ratios that have p above the line, less that over those with p below, over p.

        Returns
        -------
        slopes
            ∂J/∂p for each power.
        curvatures
            The estimated change of J with each |Δfield|². It is steeper than the slope, because a
            soft maximum also curves, by about its sharpness.
        """
        powers = self._with_sums(powers[None])[0]
        shares = np.exp(self._soft_maxima(powers[None])[1]) * self._weights[self._term]
        steepened = shares * np.clip(self._sharpness / 2, 1, _MOST_CURVATURE)[self._term]
        count = len(powers)
        numerators = self._numerators % count
        falls = np.bincount(self._denominators % count, shares, count)
        slopes = (np.bincount(numerators, shares, count) - falls) / powers
        curvatures = (np.bincount(numerators, steepened, count) - falls) / powers
        # By the chain rule, a sum's slope goes to each of its parts. One move changes a sum by too
        # small a share for the soft maximum's own curvature to count.
        first = len(self.watched)
        places = np.arange(first, first + len(self._sums))
        for (rows, sign), slope in zip(reversed(self._sums), slopes[places], strict=True):
            slopes[rows] += sign * slope
            curvatures[rows] += sign * slope
            if sign < 0:
                slopes[first + len(self._sums)] += slope
        return np.delete(slopes, places), np.delete(curvatures, places)
