"""Which codes to read next, and which of those that were read are the best."""

from dataclasses import dataclass

import numpy as np

from beamctl.synthesis._array.states import Codes
from beamctl.synthesis._core.numeric import Booleans, Floats, Integers

from .channels import Movable, chosen, key_of, stacked
from .estimate import Estimate
from .guard import Guard
from .search import cancelling

# These four are empirical: more of each chooses a little better, and takes longer.
_SEARCHES = 3
_DRAWS = 128
_CHECKED = 16  # The candidates that the checker is asked about before the search is run again.
_ATTEMPTS = 3
_LEAST_HOPE = 1e-3  # An expected fall in ln(cost) of less, 0.004 dB, is not worth a reading.
# A null counts as no worse if it is so by this many standard deviations: wrongly 1 time in 40.
_SURE = 2.0


@dataclass(frozen=True)
class Aims:
    """What is wanted of each null, (P,), as amplitudes against the beam.

    Attributes
    ----------
    goals
        The level that is deep enough: its limit less the room for noise, or else the floor.
    scales
        The level that costs as much as another null's does at its own scale.
    allowed
        The level to which it may rise for the sake of another null, if it began lower.
    """

    goals: Floats
    scales: Floats
    allowed: Floats

    def log_cost(self, powers: Floats) -> Floats:
        """Return ln Σ |F|²/scale² of `powers`, (K, P, S), as (K, S); half the goal is enough."""
        least = (self.goals[:, None] / 2) ** 2
        return np.log(np.sum(np.maximum(powers, least) / self.scales[:, None] ** 2, axis=1))


class Ranking:
    """The sets of codes that have been read, the starting codes first, as the estimate sees them.

    Attributes
    ----------
    order
        Their indices from the best. None that may be worse than the start comes before it.
    levels
        (K, P): the level to expect of each in each null.
    """

    def __init__(
        self, estimate: Estimate, read: Codes, aims: Aims, rejected: Booleans, particles: Integers
    ) -> None:
        means, variances = estimate.predict(read, particles)
        magnitudes = np.abs(means)
        # Half of a circular error's power moves the magnitude.
        spreads = np.sqrt(variances / 2 + magnitudes.var(axis=2))
        self.levels = np.hypot(magnitudes.mean(axis=2), spreads)
        highest = self.levels + _SURE * np.hypot(spreads, spreads[0])
        is_no_worse = (highest <= self.levels[0]) | (self.levels <= aims.allowed)
        is_fit = is_no_worse.all(axis=1) & ~rejected
        is_fit[0] = True
        self.costs = aims.log_cost(magnitudes**2 + variances[..., None]).mean(axis=1)
        self.order = np.lexsort((self.costs, ~is_fit))


def next_trial(
    movable: Movable,
    guard: Guard,
    estimate: Estimate,
    read: Codes,
    ranking: Ranking,
    aims: Aims,
    rng: np.random.Generator,
) -> Codes | None:
    """Return the unread codes that promise most and may be sent; None if none promise anything.

    Searches start from the best few sets that were read, each believing another particle. What
    they find is ranked by its expected improvement on the best so far (Jones, Schonlau and Welch,
    "Efficient global optimization of expensive black-box functions", 1998), which is drawn.
    """
    passed_over = {key_of(chosen(read, index)) for index in range(len(ranking.order))}
    best = ranking.order[0]
    bases = [best, *np.argsort(ranking.costs)][:_SEARCHES]
    if estimate.particles == 1:
        bases = list(dict.fromkeys(bases))
    particles = rng.integers(estimate.particles, size=_DRAWS)
    errors = rng.normal(0, np.sqrt(0.5), (len(aims.goals), _DRAWS, 2)) @ [1, 1j]
    for _ in range(_ATTEMPTS):
        found = []
        for place, index in enumerate(bases):
            base = chosen(read, index)
            moves = movable.moves(base)
            means, variances = estimate.predict(stacked([base, moves[0]]), particles[[place]])
            found.append(cancelling(guard, base, moves, means[..., 0], variances, aims.scales))
        candidates = stacked(found)
        means, variances = estimate.predict(candidates, particles)
        costs = aims.log_cost(np.abs(means + np.sqrt(variances)[..., None] * errors) ** 2)
        hopes = np.maximum(ranking.costs[best] - costs, 0).mean(axis=1)
        refused = 0
        for index in np.argsort(-hopes, kind="stable")[: np.sum(hopes > _LEAST_HOPE)]:
            codes = chosen(candidates, index)
            if key_of(codes) in passed_over:
                continue
            if guard.allows(codes):
                return codes
            passed_over.add(key_of(codes))
            refused += 1
            if refused == _CHECKED:
                break
        if not refused:
            break
    return None
