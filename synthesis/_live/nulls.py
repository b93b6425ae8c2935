"""Point nulls, from the channels' fields in those few directions alone.

Let the rows S, (R, N), give the field in each null against its limit, so that a null holds where
its components of S w have a length under 1.

1. Project the beam's weights m off the rows: w = m − Sᴴ(S Sᴴ)⁺ S m. If m is the matched beam,
   these are the weights of `lcmv`, which have the most gain of all that make the nulls exact.
2. Clip the strongest a little, and round them. That leaves the field f = S w in the nulls.
3. Move the one channel, by a step of phase, of attenuation or of both, that most lowers |f|², and
   repeat. Changing channel n's weight by δ changes |f|² by 2 Re(δ fᴴsₙ) + |δ|²|sₙ|², where sₙ is
   its column of S. Far from the nulls, take many such moves at once. Where none helps and a null
   still fails, move two channels together.
"""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from beamctl.synthesis._array.states import Codes, States
from beamctl.synthesis._core.numeric import GOLDEN_FRACTION, TINY, Complexes, Floats, from_db
from beamctl.synthesis.methods._common.problem import LEAST_LEAKAGE

# An optimiser makes a null no deeper than asked, which saves gain if it is shallow or on the beam's
# flank. If that may save more than this share of the power, 0.5 dB, the optimiser is left to do it.
_MOST_NEEDLESS_LOSS = 0.11
_LEAST_POWER_LEFT = 0.01  # Nulls that leave less of the beam may be those that cancel it.
# Hardware drifts, so the moves go on until the nulls are this far under their limits, if they can.
_ROOM = from_db(-10.0)
# The counts are empirical, and bound the time that a beam takes from the live thread.
_MOST_MOVES = 24
_MOST_STARTS = 4
_MOST_STARTS_BY_CHANNELS = 2048  # Starts times the channels.
_MOST_PAIRS_BY_CHANNELS = 768  # Moves of two, times the channels: a large array has enough singles.
_HOPELESS = from_db(8.0)  # Another rounding hardly ever makes up for a miss by this much.
_FAR = 6  # A field is far from its null if the best move takes less than 1/_FAR of its power.
_PAIRS_TRIED = 40_000
# Weights are clipped halfway from their peak to their mean, but by no more than this. On measured
# patterns that wins about 1 dB of field, and costs under 0.05 dB of gain.
_MOST_CLIPPING = from_db(-1.5)
_CLIPPINGS = 2
# Without attenuators, each projection removes half of what is left; these leave 0.02 % of it.
_PHASE_ONLY_PROJECTIONS = 12


class NullSpace:
    """The weights that give no field in some nulls.

    Parameters
    ----------
    rows
        S, (R, N), for weights of unit length.
    """

    def __init__(self, rows: Complexes) -> None:
        powers, vectors = np.linalg.eigh(rows.dot(rows.conj().T))
        # The two polarisations of a null are often nearly one row. What is left need not be nulled.
        first = int(powers.searchsorted(LEAST_LEAKAGE**2))
        self._strengths = np.sqrt(powers[first:])
        self._modes = (vectors[:, first:].conj() / self._strengths).T.dot(rows)  # Orthonormal.
        self._conjugates = self._modes.conj()

    def project(self, weights: Complexes) -> Complexes:
        """Return the nearest weights, (N,), that make the nulls."""
        return weights - self._modes.dot(weights).dot(self._conjugates)

    def is_economical(self, weights: Complexes) -> bool:
        """Return whether exact nulls cost weights of unit length little more than the limits do.

        Removing a mode's share c of them costs c² of the power. A limit lets 1/σ of it stay, where
        σ is the mode's strength, so that only (c − 1/σ)² need be lost.
        """
        lost = 0.0
        needless = 0.0
        shares = np.abs(self._modes.dot(weights)).tolist()
        for share, strength in zip(shares, self._strengths.tolist(), strict=True):
            lost += share**2
            needless += share**2 - max(share - 1 / strength, 0) ** 2
        return needless <= _MOST_NEEDLESS_LOSS and lost <= 1 - _LEAST_POWER_LEFT

    def at_full_drive(self, weights: Complexes, reach: Floats) -> Complexes:
        """Return weights that nearly make the nulls, as strong as magnitudes of `reach` allow.

        The few strongest are clipped, or every other channel would be turned down for their sake.
        """
        weights = self.project(weights)
        shares = np.abs(weights) / reach
        most = shares.item(shares.argmax())
        weights *= 1 / max((most + shares.sum() / len(shares)) / 2, most * _MOST_CLIPPING)
        for _ in range(_CLIPPINGS):
            weights = self.project(weights / np.maximum(np.abs(weights) / reach, 1))
        return weights

    def with_phases_alone(self, weights: Complexes, magnitudes: Floats) -> Complexes:
        """Return weights of given magnitudes that nearly make the nulls."""
        weights = weights * (magnitudes / np.maximum(np.abs(weights), TINY))
        for _ in range(_PHASE_ONLY_PROJECTIONS):
            weights = self.project(weights)
            weights *= magnitudes / np.maximum(np.abs(weights), TINY)
        return weights


def nulling_codes(states: States, ideal: Complexes, rows: Complexes, nulls: int) -> Iterator[Codes]:
    """Yield codes near some weights that seem to make the nulls, each from another rounding.

    Parameters
    ----------
    states
        The parts.
    ideal
        (N,): weights that nearly make the nulls, where 1 is the median channel's full drive.
    rows, nulls
        S, (R, N), for weights on the scale of `ideal`; and how many nulls share those rows equally.
    """
    rows = rows * (1 / states.full_drive)
    for start in range(min(_MOST_STARTS, math.ceil(_MOST_STARTS_BY_CHANNELS / len(ideal)))):
        turned = ideal * cmath.rect(1, 2 * math.pi * GOLDEN_FRACTION * start) if start else ideal
        descent = _Descent(states, turned, rows, nulls)
        descent.run()
        if descent.worst_level < 1:
            yield descent.codes
        elif descent.worst_level > _HOPELESS:
            return


class _Descent:
    """Each channel's choice among the nine states round its weight, and the field in the nulls.

    Attributes
    ----------
    worst_level
        The field in the worst null, against its limit.
    """

    def __init__(self, states: States, ideal: Complexes, rows: Complexes, nulls: int) -> None:
        self._states = states
        self._rows = rows
        each = 2 * len(rows) // nulls
        self._nulls = [slice(each * null, each * (null + 1)) for null in range(nulls)]
        self._choices = states.around(ideal)
        weights = states.response.take(self._choices)
        self._chosen = self._choices[0].copy()
        self._steps = weights - weights[0]  # δ, (9, N).
        self._column_power = np.add.reduce(np.abs(rows) ** 2)
        self._step_power = np.abs(self._steps) ** 2 * self._column_power
        self._set_field(rows.dot(weights[0]))

    @property
    def codes(self) -> Codes:
        """The codes as they stand."""
        return self._states.codes_at(self._chosen)

    def run(self) -> None:
        """Move until every null has `_ROOM` under its limit, or no move helps."""
        pairs_left = _MOST_PAIRS_BY_CHANNELS // len(self._chosen)
        for _ in range(_MOST_MOVES):
            if self.worst_level <= _ROOM:
                return
            changes = self._changes()
            move = int(changes.argmin())
            gain = -changes.item(move)
            if gain * _FAR >= self._power:
                self._take(move)
            elif gain > 0:
                self._move_many(changes)
            elif self.worst_level >= 1 and pairs_left and self._move_two(changes.ravel()):
                pairs_left -= 1
            else:
                return

    def _set_field(self, field: Complexes) -> None:
        self._field = field
        parts = field.view(float).tolist()
        self._power = math.hypot(*parts) ** 2
        self.worst_level = max([math.hypot(*parts[null]) for null in self._nulls])

    def _changes(self) -> Floats:
        """Return what each move, (9, N), would add to |f|²."""
        slopes = (2 * self._field.conj()).dot(self._rows)
        return (self._steps * slopes).real + self._step_power

    def _take(self, move: int) -> None:
        choice, channel = divmod(move, len(self._chosen))
        self._chosen[channel] = self._choices[choice, channel]
        steps = self._steps[:, channel]
        step = steps.item(choice)
        steps -= step
        self._step_power[:, channel] = np.abs(steps) ** 2 * self._column_power.item(channel)
        self._set_field(self._field + step * self._rows[:, channel])

    def _move_many(self, changes: Floats) -> None:
        """Rank the channels by their best moves, and take as many of those as leave the least.

        On a large array the projection changes each weight by less than a step, so rounding undoes
        much of it, and hundreds of moves are needed.
        """
        choices = changes.argmin(axis=0)
        best = changes.min(axis=0)
        channels = best.argsort(kind="stable")[: np.count_nonzero(best < 0)]
        steps = self._steps[choices[channels], channels]
        fields = (self._rows[:, channels] * steps).cumsum(axis=1) + self._field[:, None]
        count = int(np.add.reduce(np.abs(fields) ** 2).argmin()) + 1
        moved = channels[:count]
        self._chosen[moved] = self._choices[choices[moved], moved]
        self._steps[:, moved] -= steps[:count]
        self._step_power[:, moved] = np.abs(self._steps[:, moved]) ** 2 * self._column_power[moved]
        self._set_field(fields[:, count - 1].copy())

    def _move_two(self, changes: Floats) -> bool:
        """Take the best pair of moves in two channels, of those that start with a good one.

        The change is the sum of their own, and twice the real product of their fields.
        """
        channels = len(self._chosen)
        fields = (self._steps[:, :, None] * self._rows.T).reshape(len(changes), -1)
        fields = np.ascontiguousarray(fields).view(float)
        # A move that changes nothing would only give the single moves again.
        ranking = np.where(self._step_power.ravel() > 0, changes, np.inf)
        firsts = ranking.argsort(kind="stable")[: max(_PAIRS_TRIED // len(changes), 1)]
        totals = (2 * fields[firsts]).dot(fields.T)
        totals += changes
        totals += changes[firsts, None]
        totals.reshape(len(firsts), -1, channels)[np.arange(len(firsts)), :, firsts % channels] = 0
        first, second = divmod(int(totals.argmin()), len(changes))
        if not totals[first, second] < 0:
            return False
        self._take(int(firsts[first]))
        self._take(second)
        return True
