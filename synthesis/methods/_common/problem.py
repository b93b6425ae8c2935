"""What a method is given: one beam on one array, reduced to matrices."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from beamctl.synthesis._aim.aim import Aim
from beamctl.synthesis._beam.mask import Bound, bounds_on, limits_at
from beamctl.synthesis._beam.result import LowerBound
from beamctl.synthesis._beam.zones import covers
from beamctl.synthesis._checker.band import Band
from beamctl.synthesis._checker.checker import Checker
from beamctl.synthesis._checker.verdict import Verdict
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import Booleans, Complexes, Floats, Integers, from_db

# The depths for which `null_rows` makes a null that states none. Each further row of a wide null
# deepens it but costs gain, so it gets a moderate depth. A point null is as good as exact.
_OPEN_WIDE_NULL_DB = -70.0
_OPEN_NULL_DB = -140.0
LEAST_LEAKAGE = 0.5  # A part of a null that cannot radiate this share of its level is left alone.
_MAX_SAMPLE_BYTES = 1 << 30


class UnsuitableError(BadInputError):
    """A method cannot serve this array or this beam."""


@dataclass
class Design:
    """What a method returns.

    Attributes
    ----------
    weights
        (N,), complex: one for each working channel, at any scale. They multiply the channels'
        patterns as they stand, with no conjugate.
    warnings
        Sentences for the user, which go into the result.
    bound
        What the method has proved that no weights can beat, if anything.
    aim
        What the choice of codes is to keep. By default, the codes stay near the weights.
    """

    weights: Complexes
    warnings: list[str] = field(default_factory=list)
    bound: LowerBound | None = None
    aim: Aim = field(default_factory=Aim)


@dataclass(frozen=True)
class Samples:
    """Directions, with the fields and the beam's limits there.

    Attributes
    ----------
    rows
        (M, C, N): the level in a direction is the length of `rows[m] @ w`.
    lower, upper
        (M,): the stated limits as amplitudes against the beam's reference; 0 and ∞ where free.
    goal
        (M,): where the level should be as low as possible, its relative shape; elsewhere ∞.
    measure
        (M,): the solid angle (or arc, on a cut) that each stands for; 0 off the model's lattice.
    """

    directions: Directions
    rows: Complexes
    lower: Floats
    upper: Floats
    goal: Floats
    measure: Floats

    def __len__(self) -> int:
        return len(self.directions)

    def __getitem__(self, index: Integers | Booleans) -> "Samples":
        limits = (part[index] for part in (self.lower, self.upper, self.goal, self.measure))
        return Samples(self.directions[index], self.rows[index], *limits)

    def __add__(self, other: "Samples") -> "Samples":
        names = ("rows", "lower", "upper", "goal", "measure")
        rows, *rest = (np.concatenate([getattr(self, n), getattr(other, n)]) for n in names)
        directions = Directions.join([self.directions, other.directions])
        return Samples(directions, rows.astype(self.rows.dtype, copy=False), *rest)


class Problem:
    """One beam on the working channels of an array.

    Fields are scaled so that `look` has unit length. Weights with `look @ w == 1` then give
    levels directly, and ‖w‖² is their gain loss as a ratio.

    In the shapes here, N counts the working channels, M the directions, and C the polarisations
    that make up a level: 1 or 2. A method is handed its problem, and need not make one.

    Parameters
    ----------
    checker
        The judge of this beam on the array's model, at one frequency.
    working
        (N,): the indices of the channels that have not failed.
    error_variance, expired
        As the attributes.

    Attributes
    ----------
    beam, bounds
        The request, and its limits as bounds on the level over zones.
    model
        The fields of all the array's channels, unscaled.
    channels
        N.
    look
        (N,): the channels' co-polar fields in the beam's direction.
    error_variance
        The mean square relative error that the parts' resolution puts on each weight. It adds
        about `error_variance`·Σ|wₙeₙ|² of power in every direction.
    allowance
        How many RMS rounding errors of room to leave under a limit, for a method that can.
    derived_rows
        Limits that are linear in the weights but are no level, such as the pointing error. Each is
        a bound in the beam's direction, with the rows, (M, C, N), that it holds for.
    others
        The same beam at its further frequencies.
    least_ratio
        The least magnitude that the attenuators give, against the largest; 0 for no limit.
    start
        (N,): the weights of a beam like this one, turned to its direction, or None.
    expired
        A function that returns True once the method should return its best so far.
    """

    def __init__(
        self,
        checker: Checker,
        working: Integers,
        error_variance: float,
        expired: Callable[[], bool],
    ) -> None:
        self.checker = checker
        self.model = checker.model
        self.beam = checker.beam
        self.bounds = checker.bounds
        self.working = working
        self.channels = len(working)
        self.error_variance = error_variance
        self.expired = expired
        self.others: Sequence[Problem] = ()
        self.allowance = 0.0
        self.derived_rows: dict[Bound, Complexes] = {}
        self.least_ratio = 0.0
        self.start: Complexes | None = None
        self._scale = 1 / checker.look.norm
        self.look: Complexes = self.reduce(checker.look.co_polar).astype(complex)

    @classmethod
    def of(
        cls,
        band: Band,
        quantised: bool,
        allowance: float,
        expired: Callable[[], bool],
        driven: Integers | None = None,
    ) -> Self:
        """Return the problem at the band's main frequency, with the others attached.

        Parameters
        ----------
        band
            The beam's checkers and the parts' states, at each of its frequencies.
        quantised
            Whether the weights will be rounded to codes. If not, the parts count as exact.
        allowance, expired
            As the attributes.
        driven
            The channels to design for; by default, all that are working.
        """
        working = band.working if driven is None else driven
        main, *others = (
            cls(checker, working, states.error_variance * quantised, expired)
            for checker, states in zip(band.checkers, band.states, strict=True)
        )
        main.others = others
        main.allowance = allowance
        main.start = None if band.start is None else band.start[working]
        main.least_ratio = quantised * band.states[0].least_ratio
        return main

    @cached_property
    def error_power(self) -> Floats:
        """The power, (N,), that rounding and calibration noise add to a level for each |wₙ|²."""
        noise = self.checker.components * self.model.noise_variance[self.working] * self._scale**2
        gains = 0.0 if self.model.gain_variance is None else self.model.gain_variance[self.working]
        return (self.error_variance + gains) * np.abs(self.look) ** 2 + noise

    def reduce(self, fields: Complexes) -> Complexes:
        """Scale the model's fields, (..., all channels), and keep the working ones, (..., N)."""
        whole = self.channels == self.model.channels
        return (fields if whole else fields[..., self.working]) * self._scale

    def rows(self, directions: Directions, bound: Bound | None = None) -> Complexes:
        """Return the fields, (M, C, N), in the component of `bound`, or else of the beam."""
        if bound in self.derived_rows:
            return self.derived_rows[bound]
        return self.reduce(self.checker.rows(directions, bound))

    def at(self, directions: Directions) -> Samples:
        """Return the samples in any M directions, such as those of a verdict's findings.

        The first M are in the beam's component. A direction comes again after those for each other
        component that is limited there.
        """
        limits = limits_at(bounds_on(self.bounds, self.beam.polarisation), directions)
        own = Samples(directions, self.rows(directions), *limits, np.zeros(len(directions)))
        return sum(self._in_other_components(directions), own)

    def across_band(self, directions: Directions) -> Samples:
        """Return the samples `at` some directions, and then those of each further frequency."""
        return sum((other.at(directions) for other in self.others), self.at(directions))

    def _in_other_components(self, directions: Directions) -> Iterator[Samples]:
        """Yield samples for each component but the beam's, wherever it is limited."""
        others = dict.fromkeys(bound.polarisation for bound in self.bounds)
        others.pop(self.beam.polarisation, None)
        for polarisation in others:
            bounds = bounds_on(self.bounds, polarisation)
            lower, upper, goal = limits_at(bounds, directions)
            limited = (lower > 0) | np.isfinite(upper) | np.isfinite(goal)
            limits = (lower[limited], upper[limited], goal[limited])
            rows = self.rows(directions[limited], bounds[0])
            yield Samples(directions[limited], rows, *limits, np.zeros(len(rows)))

    def on_lattice(self, index: Integers) -> Samples:
        """Return the samples at the points `index`, (M,), of the model's lattice.

        Raises
        ------
        UnsuitableError
            If their fields would take over 1 GiB.
        """
        lattice = self.model.lattice
        if len(index) * self.model.components * self.channels * 8 > _MAX_SAMPLE_BYTES:
            raise UnsuitableError(
                f"{len(index)} directions by {self.channels} channels is over this method's "
                f"limit of {_MAX_SAMPLE_BYTES >> 30} GiB"
            )
        directions = lattice.directions[index]
        rows = self.checker.rows_of(self.model.lattice_fields(index), directions)
        limits = limits_at(bounds_on(self.bounds, self.beam.polarisation), directions)
        return Samples(directions, self.reduce(rows), *limits, lattice.measure[index])

    @cached_property
    def samples(self) -> Samples:
        """The model's whole lattice, in order, then the beam's direction and its limits' edges.

        After those come the other components, the `derived_rows`, and what is limited at the lowest
        and the highest of any further frequencies. Each frequency's levels are taken to count from
        the same field in the beam's direction, which holds as long as the squint is small.
        """
        edges = {bound.zone: self.checker.extras[bound].directions for bound in self.bounds}
        extra = Directions.join([Directions.of(self.beam.direction), *edges.values()])
        lattice = self.model.lattice.directions
        own = self.on_lattice(np.arange(len(lattice))) + self.at(extra)
        samples = sum(self._in_other_components(lattice), own)
        for bound, rows in self.derived_rows.items():
            count = len(rows)
            ahead = Directions.of(*[self.beam.direction] * count)
            zeros = np.zeros(count)
            upper = np.full(count, from_db(bound.level_db or 0.0))
            samples += Samples(ahead, rows, zeros, upper, np.full(count, np.inf), zeros)
        by_frequency = sorted(self.others, key=lambda other: other.model.frequency_hz)
        for other in dict.fromkeys(by_frequency[:1] + by_frequency[-1:]):
            there = other.samples
            there = there[(there.lower > 0) | np.isfinite(np.minimum(there.upper, there.goal))]
            samples += replace(there, measure=np.zeros(len(there)))
        return samples

    @cached_property
    def gram(self) -> Complexes:
        """The matrix A, (N, N), for which wᴴAw is the power radiated into the domain."""
        return self.model.gram[np.ix_(self.working, self.working)] * self._scale**2

    @cached_property
    def null_rows(self) -> Complexes:
        """Orthonormal rows, (K, N), such that weights orthogonal to them make the beam's nulls.

        A wide null, a further frequency or a weak cross-polar field contributes only what matters
        at the null's depth.
        """
        parts = [np.zeros((0, self.channels), complex)]
        for bound in self.bounds:
            if bound.kind != "null":
                continue
            rows = np.vstack([band._rows_over(bound) for band in (self, *self.others)])
            left, strength, right = np.linalg.svd(rows.astype(complex), full_matrices=False)
            level_db = bound.level_db
            if level_db is None:
                is_exact = bound.is_point and not self.others
                level_db = _OPEN_NULL_DB if is_exact else _OPEN_WIDE_NULL_DB
            # Keep each singular vector that, at unit weight, could put over half the null's level
            # anywhere in its zone.
            leakage = strength * np.abs(left).max(axis=0) / from_db(level_db)
            matters = leakage > LEAST_LEAKAGE
            right = right[matters]
            if bound.is_point and np.linalg.norm(right.conj() @ self.look) > 1 - 1e-7:
                raise BadInputError(
                    f"the array cannot tell the direction of {bound.name} from the beam's, "
                    "so the null would cancel the beam; move the null"
                )
            # If there are more rows than the channels can hold, those that leak most are kept.
            parts.append(right * leakage[matters, None] ** 0.25)
        _, strength, right = np.linalg.svd(np.concatenate(parts), full_matrices=False)
        return right[strength > 1e-7 * strength.max(initial=0)][: self.channels - 1]

    def _rows_over(self, bound: Bound) -> Complexes:
        """Return the fields, (K, N), that sample a null's zone, in its component."""
        fields = self.checker.extras[bound].rows(slice(None))
        rows = self.reduce(fields).reshape(-1, self.channels)
        if bound.is_point or not self.model.domain.is_cut:
            return rows
        lattice = self.model.lattice.directions
        inside = self.rows(lattice[covers(bound.zone, lattice)], bound)
        return np.vstack([rows, inside.reshape(-1, self.channels)])

    @property
    def max_norm(self) -> float:
        """The largest ‖w‖, with `look @ w == 1`, that `max_gain_loss_db` allows."""
        limit_db = self.beam.max_gain_loss_db
        return math.inf if limit_db is None else from_db(limit_db)

    @property
    def max_magnitude(self) -> float:
        """The largest |wₙ|, with `look @ w == 1`, that `max_eirp_loss_db` allows."""
        limit_db = self.beam.max_eirp_loss_db
        return math.inf if limit_db is None else from_db(limit_db) / float(np.abs(self.look).sum())

    def check(self, weights: Complexes) -> Verdict:
        """Ask the checker about weights, as they would be driven: the largest at full power.

        Parameters
        ----------
        weights
            (N,), complex, at any scale.

        Returns
        -------
        Verdict
            The figures reached, in dB; each bound's worst directions; and the limits that are
            unmet.
        """
        return self.checker.check(self.spread(weights))

    def check_band(self, weights: Complexes) -> Verdict:
        """Return `check` with every frequency's findings and misses, and the worst shortfall."""
        verdicts = [band.check(weights) for band in (self, *self.others)]
        return replace(
            verdicts[0],
            findings=[finding for verdict in verdicts for finding in verdict.findings],
            unmet=[line for verdict in verdicts for line in verdict.unmet],
            shortfall_db=max(verdict.shortfall_db for verdict in verdicts),
        )

    def counted_from(self, look: Complexes) -> "Problem":
        """Return this problem with levels that count from another field: `look`, (all channels,).

        It has no further frequencies and no `derived_rows` until it is given them.
        """
        problem = Problem(self.checker, self.working, self.error_variance, self.expired)
        problem.allowance = self.allowance
        problem.least_ratio = self.least_ratio
        problem._scale = 1 / float(np.linalg.norm(look))
        problem.look = problem.reduce(look)
        return problem

    def spread(self, weights: Complexes) -> Complexes:
        """Return weights, (N,), as one for every channel: 0 if it has failed, and the largest 1."""
        spread = np.zeros(self.model.channels, complex)
        spread[self.working] = weights / max(np.abs(weights).max(), 1e-300)
        return spread
