"""The channels whose codes a trim may move, and the moves open to each.

Shapes, here and in the modules beside it: N channels, of which M may move; P nulls; K sets of
codes. Sets of codes are over the M channels alone, so the work does not grow with the array.
"""

import numpy as np

from beamctl.synthesis._array.states import Codes, States
from beamctl.synthesis._core.numeric import Complexes, Floats, Integers

# Errors of −25 dB in N channels sum to 0.056 √N channels' worth: 7 at the most channels allowed.
_MOST_MOVED = 64
_LEAST_DRIVE = 0.04  # Against the strongest channel's field, −28 dB. A weaker one is parked.
# Each change of state brings a new error, whatever its size, so one long move beats several short.
_PLACES = (1, 2, 3, 4, 5, 6, 8)
_SHIFTS = np.array(
    [(sign * places, 0) for places in _PLACES for sign in (1, -1)]
    + [(0, sign * places) for places in _PLACES for sign in (1, -1)]
    + [(phase, attenuator) for phase in (1, -1) for attenuator in (1, -1)]
)


class Movable:
    """The channels that may move; the others keep the codes that they start with.

    Parameters
    ----------
    states, codes
        The parts, and the codes to start from, (N,) each.
    working
        The numbers of the channels that have not failed.
    strengths
        (N,): the magnitude of each channel's field in the nulls, at unit weight.

    Attributes
    ----------
    channels, start
        Their numbers and their first codes, (M,).
    fixed_weights
        (N,): the other channels' weights, with zero for these and for the failed ones.
    """

    def __init__(self, states: States, codes: Codes, working: Integers, strengths: Floats) -> None:
        self._states = states
        self._whole = codes
        weights = states.weights(codes) * np.isin(np.arange(len(strengths)), working)
        drive = np.abs(weights) * strengths
        driven = np.flatnonzero(drive > _LEAST_DRIVE * drive.max())
        # A random choice has no pattern that could put all their fields in phase.
        self.channels = np.sort(np.random.default_rng(0).permutation(driven)[:_MOST_MOVED])
        self.start = Codes(codes.phase[self.channels], codes.attenuator[self.channels])
        self.fixed_weights = weights
        self.fixed_weights[self.channels] = 0

    def weights(self, codes: Codes) -> Complexes:
        """Return the weights, (..., M), of their codes."""
        return self._states.weights(codes, self.channels)

    def whole_codes(self, codes: Codes) -> Codes:
        """Return every channel's codes, (N,), given theirs."""
        whole = Codes(self._whole.phase.copy(), self._whole.attenuator.copy())
        whole.phase[self.channels] = codes.phase
        whole.attenuator[self.channels] = codes.attenuator
        return whole

    def whole_weights(self, codes: Codes) -> Complexes:
        """Return every channel's weight, (N,), given their codes."""
        weights = self.fixed_weights.copy()
        weights[self.channels] = self.weights(codes)
        return weights

    def fields(self, rows: Complexes, codes: Codes) -> Complexes:
        """Return the whole array's fields, (K, R), for `rows`, (R, N), and K sets of codes."""
        return self.weights(codes) @ rows[:, self.channels].T + rows @ self.fixed_weights

    def moves(self, base: Codes) -> tuple[Codes, Integers]:
        """Return each set of codes that differs from `base` in one channel, and that channel."""
        near = self._states.neighbours(self.whole_codes(base), self.channels, _SHIFTS)
        place = np.broadcast_to(np.arange(len(self.channels)), near.phase.shape)
        changes = (near.phase != base.phase) | (near.attenuator != base.attenuator)
        options = np.stack([place[changes], near.phase[changes], near.attenuator[changes]], axis=1)
        moved, phase, attenuator = np.unique(options, axis=0).T
        is_moved = moved[:, None] == np.arange(len(self.channels))
        codes = Codes(
            np.where(is_moved, phase[:, None], base.phase),
            np.where(is_moved, attenuator[:, None], base.attenuator),
        )
        return codes, moved


def stacked(sets: list[Codes]) -> Codes:
    """Return sets of codes, each (M,) or (K, M), as one of (K, M)."""
    return Codes(
        np.vstack([each.phase for each in sets]), np.vstack([each.attenuator for each in sets])
    )


def chosen(sets: Codes, which: int | Integers) -> Codes:
    """Return one of K sets of codes, or several."""
    return Codes(sets.phase[which], sets.attenuator[which])


def key_of(codes: Codes) -> bytes:
    """Return what tells one set of codes from another."""
    return np.asarray(codes, np.int64).tobytes()
