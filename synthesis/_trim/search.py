"""Finding a few moves whose changes together cancel a field.

A move gives one channel other codes, and changes the field in null p by Δₚ, with an uncertainty of
variance vₚ. A set of moves, at most one to a channel, has the expected cost

    Σₚ (|Fₚ + ΣΔₚ|² + Σvₚ) / scaleₚ²,

to which a penalty is added for passing any other limit. The search is breadth first: it keeps the
best few sets of each size, and extends each by every move.
"""

import numpy as np

from beamctl.synthesis._array.states import Codes
from beamctl.synthesis._core.numeric import Booleans, Complexes, Floats, Integers

from .channels import stacked
from .guard import Guard

# These four are empirical. A wider search finds moves that cancel better, and takes longer.
_WIDTH = 24
_SCREENED = 600  # The sets of each size for which the other limits are worked out.
_PATIENCE = 2  # Sizes in a row that are no better than a smaller one end the search.
_PENALTY = 10.0  # On a field that is over its limit, against the same field in a null.
_MOST_MOVES = 32


def cancelling(
    guard: Guard,
    base: Codes,
    moves: tuple[Codes, Integers],
    fields: Complexes,
    variances: Floats,
    scales: Floats,
) -> Codes:
    """Return the best sets of codes of each size, (K, M), that keep the watched limits.

    Parameters
    ----------
    guard
        The other limits.
    base, moves
        The codes to start from, and the J `moves` from them.
    fields, variances
        (1 + J, P): those in each null, for `base` and then for each move alone.
    scales
        (P,): the field in each null that costs 1.
    """
    moved_codes, moved = moves
    fields = fields / scales
    changes = fields[1:] - fields[0]
    risks = np.sum(np.maximum(variances[1:] - variances[0], 0) / scales**2, axis=1)
    own_costs = np.sum(np.abs(changes) ** 2, axis=1) + risks
    sums = guard.sums(stacked([base, moved_codes]))
    sum_changes = sums[1:] - sums[0]
    penalty = _PENALTY / scales.min() ** 2
    shares_channel = moved[:, None] == moved

    taken: Booleans = np.zeros((1, len(moved)), bool)
    field = fields[:1]
    risk: Floats = np.zeros(1)
    state = sums[:1]
    closed = taken
    found = [taken[:0]]
    least_cost = np.inf
    sizes_since = 0
    for _ in range(_MOST_MOVES):
        costs = 2 * (field.conj() @ changes.T).real + own_costs
        costs += (np.sum(np.abs(field) ** 2, axis=1) + risk)[:, None]
        costs[closed] = np.inf
        # The sets that cancel best may all break a limit, so some others are looked at too.
        screened = _screened(costs)
        if not len(screened):
            break
        parent, move = np.divmod(screened, len(moved))
        excess = guard.excess(state[parent] + sum_changes[move])
        totals = costs.ravel()[screened] + penalty * excess
        # The same moves in another order have the same cost.
        _, order = np.unique(totals.astype(np.float32), return_index=True)
        grown = taken[parent[order]]
        grown[np.arange(len(order)), move[order]] = True
        found.append(grown[excess[order] == 0][:_WIDTH])
        kept = order[:_WIDTH]
        parent = parent[kept]
        move = move[kept]
        taken = grown[:_WIDTH]
        field = field[parent] + changes[move]
        risk = risk[parent] + risks[move]
        state = state[parent] + sum_changes[move]
        closed = closed[parent] | shares_channel[move]
        sizes_since += 1
        if totals[kept[0]] < least_cost:
            least_cost = totals[kept[0]]
            sizes_since = 0
        if sizes_since == _PATIENCE:
            break
    sets = np.concatenate(found).astype(float)
    phase, attenuator = (
        first + (sets @ (others - first)).astype(int)
        for first, others in zip(base, moved_codes, strict=True)
    )
    return Codes(phase, attenuator)


def _screened(costs: Floats) -> Integers:
    """Return the places in `costs`, (sets, moves), of the cheapest and of the best set's."""
    flat = costs.ravel()
    cheapest = np.argpartition(flat, min(_SCREENED, flat.size) - 1)[:_SCREENED]
    places = np.union1d(cheapest, np.arange(costs.shape[1]))
    return places[np.isfinite(flat[places])]
