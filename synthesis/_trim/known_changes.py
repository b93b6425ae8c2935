"""Changes of the field in a null whose size the model knows well.

A probe that stands in a null never sees the beam. Steering the beam at it would send full power
just where it is least wanted, and break the beam's limits. But what the receiver makes of a known
change gives its scale as well, if less exactly.
"""

import numpy as np

from beamctl.synthesis._array.states import Codes
from beamctl.synthesis._core.numeric import Complexes, Floats

from .channels import Movable, chosen, stacked
from .estimate import LEAST_GAIN_ERROR, USUAL_NOISE, USUAL_STATE_ERROR
from .guard import Guard
from .search import cancelling

# Against the beam. The first, −20 dB, is below an untapered array's highest sidelobe and about
# 25 dB above its own error. The others are for where the beam's limits allow less.
_SIZES = (0.1, 0.05, 0.025, 0.012)
_PHASORS = np.exp(2j * np.pi * np.arange(4) / 4)
# A change is this many times its RMS error: enough for 0.5 dB, and the least that is of use, 2 dB.
_SURE_ENOUGH = 12.0
_LEAST_SURE = 3.0
_CHECKED = 8  # The candidates of each size that the checker is asked about.
_ATTEMPTS = 2  # A second search knows the lobes that spoilt the first.


def known_changes(movable: Movable, guard: Guard, row: Complexes) -> list[Codes]:
    """Return up to two sets of codes that change the field of `row`, (N,), in opposite senses.

    Both may be sent. There are none if the beam's other limits leave too little room.
    """
    first = _surest(movable, guard, row, _PHASORS)
    if first is None:
        return []
    [change], _ = _changes(movable, row, stacked([first]))
    second = _surest(movable, guard, row, np.array([-change / abs(change)]))
    return [first] if second is None else [first, second]


def _surest(movable: Movable, guard: Guard, row: Complexes, phasors: Complexes) -> Codes | None:
    """Return the codes whose change along one of `phasors` is greatest against its error."""
    start = movable.start
    moves = movable.moves(start)
    move_changes, move_variances = _changes(movable, row, stacked([start, moves[0]]))
    best = None
    best_sureness = _LEAST_SURE
    for size in np.repeat(_SIZES, _ATTEMPTS):
        shortfalls = move_changes[:, None] - size * phasors
        candidates = stacked(
            [
                cancelling(guard, start, moves, each[:, None], move_variances[:, None], np.ones(1))
                for each in shortfalls.T
            ]
        )
        changes, variances = _changes(movable, row, candidates)
        along = (changes[:, None] * phasors.conj()).real.max(axis=1)
        sureness = along / np.sqrt(variances + USUAL_NOISE**2)
        for index in np.argsort(-sureness)[:_CHECKED]:
            if sureness[index] > best_sureness and guard.allows(chosen(candidates, index)):
                best = chosen(candidates, index)
                best_sureness = sureness[index]
        if best_sureness > _SURE_ENOUGH:
            break
    return best


def _changes(movable: Movable, row: Complexes, codes: Codes) -> tuple[Complexes, Floats]:
    """Return the change that each of K sets of codes makes, (K,), and the variance of its error."""
    start = movable.start
    fields = movable.weights(codes) * row[movable.channels]
    first = movable.weights(start) * row[movable.channels]
    parts = (codes.phase != start.phase).astype(int) + (codes.attenuator != start.attenuator)
    of_states = parts * USUAL_STATE_ERROR**2 * (np.abs(fields) ** 2 + np.abs(first) ** 2)
    of_gains = LEAST_GAIN_ERROR**2 * np.abs(fields - first) ** 2
    return np.sum(fields - first, axis=1), np.sum(of_states + of_gains, axis=1)
