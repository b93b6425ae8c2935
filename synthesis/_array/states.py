"""The weight that each pair of codes gives, and rounding to those weights.

With b phase bits and an attenuator step of s dB, ideal parts give the codes p and a the weight

    r(p, a) = exp(−j 2π p / 2ᵇ) · 10^(−s a / 20).

A measured table takes the place of either factor, or both. A phase ψ common to all channels leaves
the pattern's magnitude alone but changes the rounding errors, so rounding tries many, to minimise

    Σ mₙ² |r(pₙ, aₙ) − wₙ exp(jψ)|²,

where mₙ is channel n's importance. Plain steering maximises |Σ r(pₙ, loudest) eₙ| in the same way,
where eₙ is the channel's field in the beam's direction. For the effects of rounding on a pattern,
see Mailloux, "Phased Array Antenna Handbook", chapter 7.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import (
    GOLDEN_FRACTION,
    TINY,
    Complexes,
    Floats,
    Integers,
    phasor,
)

from .parts import Parts
from .state_index import StateIndex
from .sweep import MeasuredCodes

# The counts of trial phases are empirical: more leave a little less error, and take longer.
_TRIAL_PHASES = 48
# The trials are a turn over this apart. It is no whole number, so that they fall at different
# places within a phase step, and do not repeat each other's errors.
_TRIALS_PER_TURN = _TRIAL_PHASES + 0.37
# On a large array only the trials with the least error of phase are rounded in full, as many as
# have this many weights together. That keeps a taper within the live path's time.
_MOST_TRIAL_WEIGHTS = 384
_ANGLES = 1024  # A field's phase is looked up to 0.35°. A power of two, so that a mask wraps it.
_COMMON_PHASES = 16
# Common phases are this many angles apart: the golden fraction of a turn, made odd so that its
# multiples reach every angle. In the order of those multiples, a channel's trials lie side by side.
_COMMON_STRIDE = int(GOLDEN_FRACTION * _ANGLES) | 1
_PLACE_PER_ANGLE = pow(_COMMON_STRIDE, -1, _ANGLES)
_OFFSET_BITS = 6  # Ideal parts try 2⁶ common phases within one step.
_TURN_BITS = 12  # They resolve a field's phase to at least 2⁻¹² of a turn, which is 0.09°.
# Each row of borders is lifted clear of the last, so that one search serves them all. Levels span
# at most 1, and angles, with the wrapped neighbour at each end, under 4π.
_LEVEL_ROW_LIFT = 3
_ANGLE_ROW_LIFT = 20
# Loss moves with the phase state, so the attenuator's neighbours may come nearer.
_ATTENUATOR_SHIFTS = np.arange(-2, 3)
# The attenuator's typical step is taken over its loudest states, and above −60 dB.
_TYPICAL_LEVELS = 17
_LEAST_TYPICAL_LEVEL = 1e-3
# A table that varies less than this was probably measured while the codes did not reach the part.
_LEAST_PHASE_SPAN_DEG = 30.0
_LEAST_ATTENUATION_DB = 0.05
_MAX_STATES = 1 << 25  # 512 MiB of complex responses.
_KEPT_CODES = "; its codes were kept as stated, so if they are settings, import it with --names"


class Codes(NamedTuple):
    """Phase and attenuator codes, of one shape."""

    phase: Integers
    attenuator: Integers


class States:
    """Parts with any response: uneven, short of a turn, backwards, or different in each channel.

    Parameters
    ----------
    response
        (1 or N, phase states, attenuator states).
    channels
        N.
    measured
        The phase codes and the attenuator codes that may be chosen, ascending from 0; by default
        all. Any other has the response of the one below it.

    Attributes
    ----------
    response
        The same, scaled so that its largest magnitude is 1.
    error_variance
        The mean square relative error that rounding puts on a weight.
    full_drive, drives
        The median channel's magnitude at the least attenuation; and each one's, (N,), against it.
    least_ratio
        The magnitude at the most attenuation, over that at the least.
    loudest, quietest
        Each channel's code for the least and the most attenuation.
    """

    def __init__(self, response: Complexes, channels: int, measured: Codes | None = None) -> None:
        self.response = response = np.ascontiguousarray(response / np.abs(response).max())
        tables, self.phases, self.attenuations = response.shape
        self._table = np.arange(channels) % tables
        self._measured = measured = measured or Codes(*map(np.arange, response.shape[1:]))
        self._phase_count, self._level_count = map(len, measured)

        # Order each table's attenuator codes from the loudest; a border lies between each two.
        levels = np.abs(response)[:, measured.phase].mean(axis=1)
        order = np.argsort(-levels[:, measured.attenuator], axis=1, kind="stable")
        self._by_level = measured.attenuator[order]
        places = _places(measured.attenuator, np.arange(self.attenuations))
        self._level_rank = np.argsort(order, axis=1)[:, places]
        levels = np.take_along_axis(levels, self._by_level, axis=1)
        self.full_drive = float(np.median(levels[:, 0]))
        self.drives = levels[self._table, 0] / self.full_drive
        self.least_ratio = float(np.median(levels[:, -1] / np.maximum(levels[:, 0], TINY)))
        lifts = _LEVEL_ROW_LIFT * np.arange(tables)[:, None]
        self._level_borders = (lifts - _midpoints(levels)).ravel()
        self.loudest = self._by_level[self._table, 0]
        self.quietest = self._by_level[self._table, -1]

        # Order the phase codes by angle, in one row for each table and attenuator code.
        angles = np.angle(response).transpose(0, 2, 1).reshape(-1, self.phases)
        order = np.argsort(angles[:, measured.phase], axis=1, kind="stable")
        self._by_angle = measured.phase[order]
        angles = np.take_along_axis(angles, self._by_angle, axis=1)
        wrapped = np.hstack([angles[:, -1:] - 2 * np.pi, angles, angles[:, :1] + 2 * np.pi])
        lifts = _ANGLE_ROW_LIFT * np.arange(len(wrapped))[:, None]
        self._angle_borders = (lifts + _midpoints(wrapped)).ravel()

        loudest_rows = np.arange(tables) * self.attenuations + self._by_level[:, 0]
        self.error_variance = _error_variance(np.diff(wrapped[loudest_rows, 1:], axis=1), levels)

    def weights(self, codes: Codes, channels: Integers | slice = slice(None)) -> Complexes:
        """Return the weights of codes whose last axis runs over `channels`."""
        return self.response[self._table[channels], codes.phase, codes.attenuator]

    def measured(self, codes: Codes) -> Codes:
        """Return the measured codes that stand for any codes in `response`."""
        pairs = zip(self._measured, codes, strict=True)
        return Codes(*(usable[_places(usable, given)] for usable, given in pairs))

    def _phase_codes(
        self,
        angles: Floats,
        attenuator: Integers,
        channels: Integers | slice = slice(None),
        shift: Integers | int = 0,
    ) -> Integers:
        """Return the codes nearest in phase at that attenuation, or `shift` places from them."""
        row = self._table[channels] * self.attenuations + attenuator
        found = np.searchsorted(self._angle_borders, _ANGLE_ROW_LIFT * row + angles)
        place = found - row * (self._phase_count + 1) - 1
        return self._by_angle[row, (place + shift) % self._phase_count]

    def _level_ranks(self, magnitudes: Floats) -> Integers:
        """Return the rank of the attenuation nearest each magnitude, (..., N), from the loudest."""
        place = self._level_borders.searchsorted(_LEVEL_ROW_LIFT * self._table - magnitudes)
        return place - self._table * (self._level_count - 1)

    def nearest(self, weights: Complexes) -> Codes:
        """Round each weight by itself, to the state nearest in the complex plane.

        The states tried are the nearest in phase at each of the five nearest attenuations.

        Parameters
        ----------
        weights
            (..., N), of magnitude at most 1, which stands for the median channel's full drive.

        Returns
        -------
        codes
            (..., N) each.
        """
        wanted = weights * self.full_drive
        rank = self._level_ranks(np.abs(wanted))
        shifts = _ATTENUATOR_SHIFTS.reshape(-1, *[1] * weights.ndim)
        attenuator = self._by_level[self._table, np.clip(rank + shifts, 0, self._level_count - 1)]
        trials = Codes(self._phase_codes(np.angle(wanted), attenuator), attenuator)
        best = np.abs(self.weights(trials) - wanted).argmin(axis=0)[None]
        return Codes(*(np.take_along_axis(codes, best, axis=0)[0] for codes in trials))

    def round(self, weights: Complexes, importance: Floats) -> Codes:
        """Round weights with the common phase that leaves the least error.

        Parameters
        ----------
        weights
            (N,), of magnitude at most 1.
        importance
            (N,): the factor m on each channel's error.

        Returns
        -------
        codes
            (N,) each.
        """
        common_rad = 2 * np.pi * np.arange(_TRIAL_PHASES) / _TRIALS_PER_TURN
        if (count := max(_MOST_TRIAL_WEIGHTS // len(weights), 1)) < _TRIAL_PHASES:
            ranks = self._level_ranks(np.abs(weights) * self.full_drive)
            shares = np.abs(weights * importance) ** 2
            errors = shares.dot(self._index.phase_errors(weights, ranks, common_rad))
            common_rad = common_rad[errors.argsort(kind="stable")[:count]]
        turned = phasor(common_rad)[:, None] * weights
        trials = self.nearest(turned)
        error = np.abs(self.weights(trials) / self.full_drive - turned) ** 2 @ importance**2
        best = int(error.argmin())
        return Codes(trials.phase[best], trials.attenuator[best])

    def co_phase(self, phases_rad: Floats, magnitudes: Floats) -> tuple[Integers, float, float]:
        """Return the phase codes that add fields most strongly at the least attenuation.

        Parameters
        ----------
        phases_rad, magnitudes
            (N,): those of each channel's field e.

        Returns
        -------
        phase_codes
            (N,).
        field, most
            |Σ w e| with those codes, and Σ|e|, which no codes can exceed.
        """
        codes, field, _ = self.co_phase_with_power(phases_rad, magnitudes)
        return codes, field, float(magnitudes.sum())

    def co_phase_with_power(
        self, phases_rad: Floats, magnitudes: Floats
    ) -> tuple[Integers, float, float]:
        """Return the codes and |Σ w e| as `co_phase` does, and then Σ|w|²."""
        starts, codes, trials = self._best_for_angle
        places = np.rint(phases_rad * (_ANGLES / (2 * math.pi))).astype(int)
        places *= _PLACE_PER_ANGLE
        places &= _ANGLES - 1
        places += starts
        added = trials[places]
        sums = magnitudes.astype(np.float32, copy=False).dot(added).view(np.complex64)
        fields = np.abs(sums).tolist()
        field = max(fields)
        best = fields.index(field)
        weights = added.view(np.complex64)[:, best]
        return codes[best:].take(places), field, float(np.vdot(weights, weights).real)

    @cached_property
    def _best_for_angle(self) -> tuple[Integers, Integers, Floats]:
        """For each table and each phase of a field, the code that adds it best, and what it adds.

        These are where each channel's table starts; the codes; and for each place, what a unit
        field adds at that place and the following ones, as real and imaginary parts.
        """
        angles = np.arange(_ANGLES + _COMMON_PHASES) * _COMMON_STRIDE % _ANGLES
        fields = phasor(2 * np.pi * angles / _ANGLES)
        loudest = self.response[np.arange(len(self.response)), :, self._by_level[:, 0]]
        phases = self._measured.phase
        # Re(field · weight), as a product of real matrices.
        conjugates = fields.conj().view(float).reshape(-1, 2)
        best = [
            (conjugates @ row[phases].view(float).reshape(-1, 2).T).argmax(1) for row in loudest
        ]
        codes = phases[np.array(best)]
        added = (np.take_along_axis(loudest, codes, axis=1) * fields).astype(np.complex64)
        trials = sliding_window_view(added.ravel().view(np.float32), 2 * _COMMON_PHASES)[::2]
        return self._table * len(angles), codes.astype(np.int16).ravel(), trials

    def around(self, weights: Complexes) -> Integers:
        """Round weights, (N,), in level and then in phase; see `StateIndex.around`."""
        return self._index.around(weights, self._level_ranks(np.abs(weights) * self.full_drive))

    def codes_at(self, places: Integers) -> Codes:
        """Return the codes of places in the flattened `response`."""
        rows, attenuator = np.divmod(places, self.attenuations)
        return Codes(rows % self.phases, attenuator)

    @cached_property
    def _index(self) -> StateIndex:
        return StateIndex(self.response, self._table, self._measured.phase, self._by_level)

    def prepare(self) -> None:
        """Make the tables that the live path uses, so that no beam waits for them."""
        _ = self._index
        self.co_phase(np.zeros(len(self._table)), np.ones(len(self._table)))

    def shared_attenuation(self, codes: Codes, channels: Integers) -> int:
        """Return by how many places the least attenuated of `channels` is short of its loudest."""
        return int(self._level_rank[self._table[channels], codes.attenuator[channels]].min())

    def neighbours(self, codes: Codes, channels: Integers, shifts: Integers) -> Codes:
        """Return the codes, (J, len(channels)), that are `shifts`, (J, 2), places away."""
        here = Codes(codes.phase[channels], codes.attenuator[channels])
        table = self._table[channels]
        rank = np.clip(
            self._level_rank[table, here.attenuator] + shifts[:, 1:], 0, self._level_count - 1
        )
        attenuator = self._by_level[table, rank]
        angles = np.angle(self.weights(here, channels))
        return Codes(self._phase_codes(angles, attenuator, channels, shifts[:, :1]), attenuator)


class IdealStates(States):
    """Parts that follow the formula, whose rounding errors repeat with every step."""

    def __init__(self, parts: Parts, channels: int) -> None:
        super().__init__(ideal_response(parts), channels)
        self._fine_bits = max(_OFFSET_BITS, _TURN_BITS - parts.phase_bits)
        fine = 1 << self._fine_bits
        self._per_rad = self.phases * fine / (2 * math.pi)
        self._offsets = list(range(0, fine, fine >> _OFFSET_BITS))
        errors = (np.array(self._offsets)[:, None] + np.arange(fine)) % fine / self._per_rad
        # The last row sums the magnitudes themselves.
        self._sums = np.vstack([np.exp(1j * errors), np.ones(fine)]).T.copy().view(float)

    def round(self, weights: Complexes, importance: Floats) -> Codes:
        attenuator = np.searchsorted(self._level_borders, -np.abs(weights))
        # For small errors δ, the least Σ m δ² is the greatest Σ m cos δ, which co-phasing finds.
        phase, _, _ = self.co_phase(-np.angle(weights), np.abs(weights * importance) ** 2)
        return Codes(phase, attenuator)

    def co_phase(self, phases_rad: Floats, magnitudes: Floats) -> tuple[Integers, float, float]:
        # Only where each phase falls within a step matters. So one histogram of that, times a
        # fixed matrix, gives the summed field at every common phase.
        fine = np.rint(phases_rad * self._per_rad).astype(int)
        histogram = np.bincount(fine & (len(self._sums) - 1), magnitudes, len(self._sums))
        sums = np.abs(histogram.dot(self._sums).view(complex))
        best = sums[:-1].argmax()
        fine += self._offsets[best]
        fine >>= self._fine_bits
        fine &= self.phases - 1
        return fine, float(sums[best]), float(sums[-1])


def ideal_response(parts: Parts) -> Complexes:
    """Return the formula's weights, (1, phase states, attenuator states)."""
    turns = np.exp(-2j * np.pi * np.arange(parts.phase_states) / parts.phase_states)
    levels = 10 ** (-(parts.attenuator_step_db or 0) * np.arange(parts.attenuator_states) / 20)
    return (turns[:, None] * levels)[None]


def measured_states(
    table: Complexes,
    parts: Parts,
    channels: int,
    failed: tuple[int, ...],
    measured_codes: MeasuredCodes | None = None,
) -> States:
    """Fit a measured table to the parts; a part that it has one state of is taken as ideal.

    Parameters
    ----------
    table
        (1 or N, phase states, attenuator states): the response at one frequency.
    parts
        The resolution of each channel.
    channels, failed
        N, and the channels whose own tables may be degenerate.
    measured_codes
        As in `Sweep`.

    Returns
    -------
    states
        The weight of every pair of codes.

    Raises
    ------
    BadInputError
        If the table has more states than the parts or the limit allow, or cannot steer.
    """
    if measured_codes:
        table, measured_codes = _on_fewer_bits(table, measured_codes, parts)
    for name, count, most in (
        ("phase", table.shape[1], parts.phase_states),
        ("attenuator", table.shape[2], parts.attenuator_states),
    ):
        if count > most:
            raise BadInputError(
                f"the state table has {count} {name} states, but {name}_bits allows only {most}"
                + _KEPT_CODES * bool(measured_codes)
            )
    if fault := degeneracy(table, failed):
        raise BadInputError(fault)
    ideal = ideal_response(parts)
    # Of a part that was measured, keep only the ideal code 0, whose weight is 1.
    if table.shape[1] != 1:
        ideal = ideal[:, :1, :]
    if table.shape[2] != 1:
        ideal = ideal[:, :, :1]
    if (size := math.prod(np.broadcast_shapes(table.shape, ideal.shape))) > _MAX_STATES:
        raise BadInputError(f"{size} states in all are over the limit of {_MAX_STATES}")
    response = table * ideal
    if measured_codes is None:
        return States(response, channels)
    # A part that the table has one state of was not measured at all, and keeps every code.
    pairs = zip(measured_codes, response.shape[1:], strict=True)
    usable = (np.array(codes) if len(codes) > 1 else np.arange(count) for codes, count in pairs)
    return States(response, channels, Codes(*usable))


def _on_fewer_bits(
    table: Complexes, measured_codes: MeasuredCodes, parts: Parts
) -> tuple[Complexes, MeasuredCodes]:
    """Renumber a part that is driven by its upper bits alone, and was measured at just those.

    The codes 0, 2, … 62 of a 6-bit part are the codes 0 to 31 of `phase_bits = 5`.
    """
    renumbered = []
    counts = (parts.phase_states, parts.attenuator_states)
    for axis, codes, count in zip((1, 2), measured_codes, counts, strict=True):
        if len(codes) == count > 1 and codes == tuple(range(0, count * codes[1], codes[1])):
            table = table.take(codes, axis)
            codes = tuple(range(count))
        renumbered.append(codes)
    return table, (renumbered[0], renumbered[1])


def degeneracy(table: Complexes, failed: tuple[int, ...]) -> str | None:
    """Return why a table, (1 or N, phase states, attenuator states), cannot steer, if it cannot."""
    for index, response in enumerate(table):
        if len(table) > 1 and index in failed:
            continue
        whose = "the state table" + (f" of channel {index}" if len(table) > 1 else "")
        levels = np.abs(response).mean(axis=0)
        loudest = response[:, levels.argmax()]
        if response.size == 1 or not loudest.all():
            return f"{whose} is degenerate: it has a single state, or a phase state with no output"
        angles = np.sort(np.angle(loudest, deg=True))
        span_deg = 360 - np.diff(angles, append=angles[0] + 360).max()
        if len(angles) > 1 and span_deg < _LEAST_PHASE_SPAN_DEG:
            return (
                f"{whose} is degenerate: its phase states span only {span_deg:.3g}°; "
                "check that the codes reached the part while it was measured"
            )
        if len(levels) > 1 and levels.min() > levels.max() * 10 ** (-_LEAST_ATTENUATION_DB / 20):
            return f"{whose} is degenerate: its attenuator states all have the same loss"
    return None


def _error_variance(gaps_rad: Floats, levels: Floats) -> float:
    """Return the mean square relative error of rounding, at most 1.

    An error that is uniform over a step Δ has the variance Δ²/12. A phase falls in the gap Δ with
    the probability Δ/2π, so uneven gaps give ΣΔ³/(12 · 2π). The attenuator's steps, in nepers, add
    theirs. `gaps_rad` is (tables, phase states), and `levels` (tables, attenuator states) descends.
    """
    phase_square = np.mean(gaps_rad**3) * gaps_rad.shape[1] / (2 * np.pi)
    typical = np.maximum(levels[:, :_TYPICAL_LEVELS], _LEAST_TYPICAL_LEVEL)
    steps = np.diff(np.log(typical), axis=1)
    level_square = np.mean(steps**2) if steps.size else 0.0
    return min(float(phase_square + level_square) / 12, 1.0)


def _places(measured: Integers, codes: Integers) -> Integers:
    """Return the place among ascending codes of the one at or below each of `codes`."""
    return np.searchsorted(measured, codes, side="right") - 1


def _midpoints(rows: Floats) -> Floats:
    return (rows[:, 1:] + rows[:, :-1]) / 2
