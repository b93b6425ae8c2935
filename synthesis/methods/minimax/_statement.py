"""One convex programme of `minimax`, in the terms that both of its solvers use.

With N weights w, and Aₘ the channels' fields in a direction m of some bound's zone::

    minimise    t + Σ ρₙ|wₙ|²          ρ is the ridge
    subject to  ‖Aₘw‖² / aₘ² ≤ t       for each goal, whose amplitude is a
                ‖Aₘw‖² / aₘ² ≤ 1       for each limit
                E·w = (1, 0, …)        unit field in the beam's direction, and exact nulls

The limits on loss bound ‖w‖ and each |wₙ|. The left sides of the inequalities are called ratios.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beamctl.synthesis._beam.mask import Bound
from beamctl.synthesis._beam.zones import covers
from beamctl.synthesis._checker.verdict import Verdict
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import TINY, Complexes, Floats, from_db
from beamctl.synthesis.methods._common.problem import Problem

# The values of these constants are empirical. Each comment says what its constant trades.

# Limits are aimed at this far inside, so that nearly holding them is enough. A wider margin ends
# the iteration sooner, and gives up that much of the optimum.
MARGIN_DB = 0.05
_USABLE_MARGIN = 0.9  # The share of that margin which the pattern's true peaks may use up.
_LOSS_MARGIN_DB = 0.01  # The same for a loss, which has no peaks between samples.
# A loss limit of 0 dB leaves no interior to iterate in, so it is eased by about 0.001 dB. The
# checker's figure is then allowed twice that.
_LEAST_LOSS_RATIO = 1.0001
_LEAST_LOSS_DB = 0.002
# With no attenuators and no stated limit, the EIRP that the convex weights may lose. More allows
# a deeper taper, but more of the design is then lost when the magnitudes are made equal.
_PHASE_ONLY_LOSS_DB = 1.5

# The least ridge, as a power against the beam's, for exact patterns and parts. It keeps R positive
# definite, and limits the depth that can be reached; a cut is allowed to go deeper.
_LEAST_RIDGE = 1e-11
_LEAST_RIDGE_ON_CUT = 1e-24
_INDEPENDENT = 1e-6  # Null rows with a smaller singular value add under −120 dB; they are dropped.
_LEAST_REFERENCE = 0.03  # −30 dB: keeps the limits from vanishing where a frequency has no beam.


@dataclass(frozen=True)
class Programme:
    """The part that each of a beam's bounds plays in one convex programme.

    Attributes
    ----------
    limits
        Bounds to hold, each under its amplitude, against the beam's.
    goals
        Bounds to lower together, in proportion to their amplitudes. With none, the programme
        minimises ‖w‖², which is the gain loss.
    exact_nulls
        Point nulls to make by equalities.
    """

    limits: dict[Bound, float]
    goals: dict[Bound, float]
    exact_nulls: list[Bound]


@dataclass(frozen=True)
class Outcome:
    """The answer to a programme.

    Attributes
    ----------
    weights
        (N,): the best that were found, with unit field in the beam's direction.
    feasible
        Whether they hold all the programme's limits, between the samples too.
    floor
        A lower bound on the factor by which the goals exceed their amplitudes; 0 if none is proved.
    """

    weights: Complexes
    feasible: bool
    floor: float


class Peaks(NamedTuple):
    """Where a bound is locally worst at the frequency whose index is `band`, and its ratios."""

    band: int
    bound: Bound
    directions: Directions
    ratios: Floats


class Statement:
    """A programme's terms, and the judge of any weights against them.

    Parameters
    ----------
    problem, programme
        The beam and the array; what to hold and what to lower.
    robustness
        As in the method's `Options`.

    Attributes
    ----------
    amplitudes
        a, for each limit and goal.
    bands, references
        The problem at each frequency, and the field there that its levels count from.
    ridge
        ρ, (N,).
    """

    def __init__(self, problem: Problem, programme: Programme, robustness: float) -> None:
        self.problem = problem
        self.programme = programme
        self.amplitudes = programme.limits | programme.goals
        self.bands = [problem, *problem.others]
        self.references = np.ones(len(self.bands))
        self.ridge = self._ridge(robustness)

    def _ridge(self, robustness: float) -> Floats:
        """Return ρ, (N,): the power that errors add to a goal ratio, for each |wₙ|².

        Without it the optimum fits the noise in measured patterns. With no goals the cost is ‖w‖².
        """
        problem = self.problem
        goals = self.programme.goals
        if not goals:
            return np.ones(problem.channels)
        least = _LEAST_RIDGE_ON_CUT if problem.model.domain.is_cut else _LEAST_RIDGE
        error_power = np.maximum(robustness * problem.error_power, least)
        # Scale it as the deepest zone's ratio is scaled. Choosing the codes well mends a point,
        # but not a whole zone, so points count only if there is no zone.
        zone_amplitudes = [amplitude for bound, amplitude in goals.items() if not bound.is_point]
        return error_power / min(zone_amplitudes or goals.values()) ** 2

    def equalities(self) -> Complexes:
        """Return E, (L, N): the row that is to be 1, then independent rows that are to be 0."""
        problem = self.problem
        nulls = self.programme.exact_nulls
        if not nulls:
            return problem.look[None]
        rows = np.vstack(
            [
                band.rows(bound.zone.interior(1.0), bound)[0]
                for band in self.bands
                for bound in nulls
                # A difference null squints. Exact at two frequencies, it would have no slope left.
                if band is problem or bound.kind != "difference_null"
            ]
        )
        _, singular_values, basis = np.linalg.svd(rows.astype(complex), full_matrices=False)
        return np.vstack([problem.look, basis[singular_values > _INDEPENDENT]])

    def loss_limits(self) -> tuple[float, float]:
        """Return the most that ‖w‖ and each |wₙ| may be, for the gain loss and the EIRP loss."""
        problem = self.problem
        channels = problem.channels
        rounding_loss_db = 10 * math.log10(1 + problem.error_variance)
        scales = self.references * from_db(-_LOSS_MARGIN_DB - rounding_loss_db)
        max_norm = float(np.min(scales * [band.max_norm for band in self.bands]))
        max_magnitude = float(np.min(scales * [band.max_magnitude for band in self.bands]))
        uniform_magnitude = 1 / np.abs(problem.look).sum()  # Co-phased and equal: no EIRP loss.
        if problem.least_ratio == 1:
            # Phase only. Equal magnitudes are not convex; a low cap keeps them nearly equal.
            max_magnitude = min(max_magnitude, max_norm / math.sqrt(channels))
            if max_magnitude == math.inf:
                max_magnitude = uniform_magnitude * from_db(_PHASE_ONLY_LOSS_DB)
        return (
            max(max_norm, _LEAST_LOSS_RATIO),
            max(max_magnitude, _LEAST_LOSS_RATIO * uniform_magnitude),
        )

    def samples(self, band: int, bound: Bound, per_channel: float, edge_stride: int) -> Directions:
        """Sample a bound's zone coarsely.

        Parameters
        ----------
        band, bound
            The index of the frequency, and the bound.
        per_channel
            The directions for each channel, over the whole domain and all the frequencies.
        edge_stride
            Every so many of the checker's points on the zone's edge are taken too.
        """
        if bound.is_point:
            return bound.zone.interior(1.0)
        checker = self.bands[band].checker
        edge = checker.extras[bound].directions
        model = checker.model
        wanted = per_channel * self.problem.channels
        thinning = max(len(model.lattice.directions) * len(self.bands) / wanted, 1)
        if not model.domain.is_cut:
            thinning = thinning**0.5  # The step grows along both axes.
        coarse = model.domain.lattice(model.step_deg * thinning).directions
        inside = coarse[covers(bound.zone, coarse)]
        return Directions.join([inside, edge[::edge_stride]])

    def find_peaks(self, weights: Complexes) -> tuple[float, float, list[Peaks]]:
        """Ask the checker for the worst limit ratio, the worst goal ratio, and all the peaks."""
        limit_ratio = 0.0
        goal_ratio = 0.0
        peaks = []
        margin_ratio = 10 ** (-_USABLE_MARGIN * MARGIN_DB / 10)
        for index, band in enumerate(self.bands):
            verdict = band.check(weights)
            for limit_db, loss_db in (
                (band.beam.max_gain_loss_db, verdict.achieved.gain_loss_db),
                (band.beam.max_eirp_loss_db, verdict.achieved.eirp_loss_db),
            ):
                if limit_db is not None:
                    excess_db = loss_db - max(limit_db, _LEAST_LOSS_DB)
                    limit_ratio = max(limit_ratio, 10 ** (excess_db / 10))
            for bound, directions, levels in _levels(band, verdict, weights):
                if bound not in self.amplitudes:
                    continue
                ratios = (levels / self.amplitudes[bound]) ** 2
                if bound in self.programme.goals:
                    goal_ratio = max(goal_ratio, ratios.max())
                else:
                    limit_ratio = max(limit_ratio, ratios.max() * margin_ratio)
                peaks.append(Peaks(index, bound, directions, ratios))
        return limit_ratio, goal_ratio, peaks

    def follow_references(self, weights: Complexes) -> Floats:
        """Take each frequency's reference from some weights, and return by how much each grew.

        Levels count from the field in the beam's direction. An equality holds it at 1 at the main
        frequency only. At the others it depends on w, which is not convex, so it is frozen for a
        round at a time.
        """
        look_fields = [abs(band.look @ weights) for band in self.bands]
        before = self.references
        self.references = np.maximum(look_fields, _LEAST_REFERENCE)
        return self.references / before


def _levels(
    problem: Problem, verdict: Verdict, weights: Complexes
) -> Iterator[tuple[Bound, Directions, Floats]]:
    """Yield each bound, where it is locally worst, and the amplitudes there, as the solver counts.

    The checker counts a difference beam's levels from its highest lobe, wherever that now is. The
    solver counts them from `problem.look`.
    """
    field = max(abs(complex(problem.look @ weights)), TINY)
    rebase = 1.0
    if problem.beam.difference:
        reference = problem.reduce(np.full(problem.model.channels, verdict.reference))[0]
        rebase = abs(reference) * np.abs(weights).max() / field
    for finding in verdict.findings:
        yield finding.bound, finding.directions, rebase * 10 ** (finding.levels_db / 20)
    for bound, rows in problem.derived_rows.items():
        if len(rows):
            yield bound, bound.zone.interior(1.0), np.linalg.norm(rows @ weights, axis=1) / field
