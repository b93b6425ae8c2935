"""Walking downhill through the codes, by one channel or several at a time.

This is a local search. A move changes one channel's weight by Δw, and so each watched field by
ΔF = a Δw, where a is that channel's own field. Since |F + ΔF|² = |F|² + 2 Re(F* ΔF) + |ΔF|²,

    ΔJ ≈ 2 Re(g Δw) + h |Δw|²,   g = Σ s F* a + s₀ w*,   h = Σ c |a|² + s₀,

where s and c are the cost's slope and curvature in each watched power, and s₀ its slope in Σ|w|².
A move is numbered shift · N + channel. The shapes are those of `cost`.
"""

import numpy as np

from beamctl.synthesis._array.states import Codes
from beamctl.synthesis._checker.band import Band
from beamctl.synthesis._core.numeric import Complexes, Floats, Integers

from .cost import Cost

# These three are empirical: more of each finds a better move, and makes each step slower.
_EXACT_TRIALS = 24  # The moves with the best estimates, whose cost is then computed exactly.
_PAIRED = 640  # The moves among which pairs are sought; the work grows as its square.
_PAIRING_ROWS = 24  # The most sensitive directions, from which two moves' interaction is estimated.
_LEAST_IMPROVEMENT = 1e-4  # A smaller fall in the cost, under 0.001 dB of gain, ends the descent.
_STEP_WORK = 400_000  # What a step costs beyond its arithmetic, in multiplications.


class Descent:
    """Codes on their way to a local minimum of the cost.

    Every move's effect is estimated from the cost's gradient; the most promising are then tried
    exactly, each by updating the watched fields with one column.

    Parameters
    ----------
    band, cost
        The beam at its frequencies, and what to minimise.
    codes
        Where to start, (N,) each; they are copied.
    shifts
        (J, 2): the moves of one channel, in places of phase and of attenuation.

    Attributes
    ----------
    value
        The cost of `codes`.
    work
        The multiplications spent so far, which stand in for time.
    """

    def __init__(self, band: Band, cost: Cost, codes: Codes, shifts: Integers) -> None:
        self._band = band
        self._cost = cost
        self._shifts = shifts
        self.codes = Codes(codes.phase.copy(), codes.attenuator.copy())
        self._weights = band.weights(codes)
        self._watched = cost.watched
        shape = (len(shifts), self._weights.shape[1])
        self._moves = Codes(np.zeros(shape, int), np.zeros(shape, int))
        self._changes = np.zeros((len(self._weights), *shape), complex)
        self._update(band.working)
        self._first_value = self.value
        self.work = 0

    @property
    def fall(self) -> float:
        """How far the cost has fallen since the start."""
        return self._first_value - self.value

    def _update(self, channels: Integers) -> None:
        """Take in new codes for some channels, and list their moves afresh."""
        band = self._band
        cost = self._cost
        self._weights = band.weights(self.codes)
        moves = band.states[0].neighbours(self.codes, channels, self._shifts)
        self._moves.phase[:, channels], self._moves.attenuator[:, channels] = moves
        for changes, weights, states in zip(self._changes, self._weights, band.states, strict=True):
            changes[:, channels] = states.weights(moves, channels) - weights[channels]
        self._fields = self._watched.fields(self._weights[None])[0]
        self._norms = np.sum(np.abs(self._weights) ** 2, axis=1)
        self._powers = cost.powers(self._fields[None], self._norms[None])[0]
        self.value = float(cost(self._powers[None])[0])

    def step(self) -> bool:
        """Make the best move found, and return whether there was one that lowers the cost."""
        count = len(self._watched)
        channels = self._weights.shape[1]
        self.work += _STEP_WORK + 3 * self._watched.work + 100 * _EXACT_TRIALS * count
        slopes, curvatures = self._cost.slopes(self._powers)
        estimates = self._estimates(slopes, curvatures)
        order = _lowest(estimates, _PAIRED)
        if not len(order):
            return False

        singles = order[:_EXACT_TRIALS]
        fields, norms = self._effects(singles)
        values = self._values(fields, norms)
        improving = np.sum(values < self.value - _LEAST_IMPROVEMENT)
        if not improving:
            return self._try_pairs(order, estimates, curvatures[:count])
        # Keep each channel's best move, and take as many of those together as does best.
        better = np.argsort(values, kind="stable")[:improving]
        _, first_of_channel = np.unique(singles[better] % channels, return_index=True)
        better = better[np.sort(first_of_channel)]
        together = self._values(fields[better].cumsum(axis=0), norms[better].cumsum(axis=0))
        return self._take(singles[better[: together.argmin() + 1]])

    def _estimates(self, slopes: Floats, curvatures: Floats) -> Floats:
        """Return ΔJ ≈ 2 Re(g Δw) + h |Δw|² for each move, (J·N,); ∞ if it changes nothing."""
        count = len(self._watched)
        norm_slopes = slopes[count:-1, None]
        through_fields = self._watched.transpose(slopes[:count, None] * self._fields.conj())
        linear = through_fields + norm_slopes * self._weights.conj()  # g, (B, N)
        square = self._watched.power_transpose(curvatures[:count]) + norm_slopes  # h, (B, N)
        sizes = np.abs(self._changes) ** 2
        by_frequency = 2 * (linear[:, None] * self._changes).real + square[:, None] * sizes
        return np.where(sizes[0] > 0, np.sum(by_frequency, axis=0), np.inf).ravel()

    def _try_pairs(self, moves: Integers, estimates: Floats, curvatures: Floats) -> bool:
        """Try pairs, then pairs of pairs: moves that each spoil a null may together deepen it.

        Two moves change the cost by ΔJ₁ + ΔJ₂ + 2 Σ c Re(ΔF₁* ΔF₂), with c each field's curvature.
        With the ΔF scaled by √(2c), one matrix product gives the last term for every pair.
        """
        channels = self._weights.shape[1]
        sensitivity = curvatures * self._watched.row_powers
        row_count = min(_PAIRING_ROWS, np.sum(sensitivity > 0))
        rows = np.argsort(-sensitivity, kind="stable")[:row_count]
        scaled = self._effects(moves, rows)[0] * np.sqrt(2 * curvatures[rows])[:, None]
        effects = scaled.reshape(len(moves), -1).view(float).astype(np.float32)
        groups = moves[:, None]
        estimates = estimates[moves].astype(np.float32)
        for _ in range(2):
            self.work += 4 * _STEP_WORK + len(groups) ** 2 * 4
            joint = effects @ effects.T + estimates + estimates[:, None]
            # Take three times too many: each pair appears twice, and some share a channel.
            best = np.argpartition(joint.ravel(), min(3 * _PAIRED, joint.size - 1))[: 3 * _PAIRED]
            best = best[np.argsort(joint.ravel()[best], kind="stable")]
            first, second = np.divmod(best, len(joint))
            moved_channels = np.sort(np.hstack([groups[first], groups[second]]) % channels)
            allowed = (first < second) & np.diff(moved_channels).all(axis=1)
            first = first[allowed][:_PAIRED]
            second = second[allowed][:_PAIRED]
            if not len(first):
                break
            groups = np.hstack([groups[first], groups[second]])
            estimates = joint[first, second]
            effects = effects[first] + effects[second]
            tried = groups[: 2 * _EXACT_TRIALS]
            fields, norms = (
                part.reshape(*tried.shape, *part.shape[1:]).sum(axis=1)
                for part in self._effects(tried.ravel())
            )
            values = self._values(fields, norms)
            if values.min() < self.value - _LEAST_IMPROVEMENT:
                return self._take(tried[values.argmin()])
        return False

    def _effects(self, moves: Integers, rows: Integers | None = None) -> tuple[Complexes, Floats]:
        """Return what each move adds to the fields, (V, K, C), and to Σ|w|², (V, B)."""
        shift, channel = np.divmod(moves, self._weights.shape[1])
        changes = self._changes[:, shift, channel].T
        weights = self._weights[:, channel].T
        if rows is None:
            columns = self._watched.columns(channel)
            bands = self._watched.bands
        else:
            columns = self._watched.rows(rows)[:, :, channel]
            bands = self._watched.bands[rows]
        fields = np.multiply(columns.transpose(2, 0, 1), changes[:, bands, None], order="C")
        return fields, np.abs(weights + changes) ** 2 - np.abs(weights) ** 2

    def _values(self, fields: Complexes, norms: Floats) -> Floats:
        """Return the exact cost, (V,), after each of the changes that `_effects` gives."""
        return self._cost(self._cost.powers(self._fields + fields, self._norms + norms))

    def _take(self, moves: Integers) -> bool:
        """Make the moves, at most one to a channel, and return whether the cost has fallen.

        In a deep null, single precision can make a move and its reverse both seem to gain.
        """
        before = self.value
        shift, channel = np.divmod(moves, self._weights.shape[1])
        for codes, options in zip(self.codes, self._moves, strict=True):
            codes[channel] = options[shift, channel]
        self._update(channel)
        return self.value < before


def _lowest(values: Floats, count: int) -> Integers:
    """Return the places of up to `count` of the lowest finite values, lowest first."""
    last = min(count, len(values)) - 1
    low = np.flatnonzero((values <= np.partition(values, last)[last]) & np.isfinite(values))
    return low[np.argsort(values[low], kind="stable")[:count]]
