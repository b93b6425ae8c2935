"""What codes radiate where `[limits]` cares, at one frequency. Every doubt counts against them.

With eₙ the channels' fields and wₙ the weights of the codes, the field is at most

    |F(r̂)| + L(r̂),    F = Σ wₙ eₙ over the working channels,    L = Σ aₙ |eₙ| over the failed ones.

|·| is the total field, of both polarisations. A failed channel may have any phase, so it counts
with aₙ, the most that its attenuator code lets through. A bound or the samples decide the
clear cases, and lobes that come near a limit are climbed to their tops.
"""

import math
from collections.abc import Callable, Container
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beamctl.synthesis import (
    Cone,
    Direction,
    Directions,
    Synthesiser,
    build_model,
    state_response,
)
from beamctl.synthesis._core.memory import held_bytes
from beamctl.synthesis._core.numeric import (
    TINY,
    Booleans,
    Complexes,
    Floats,
    Integers,
    from_db,
    phasor,
)

from .field_bound import FLOOR_FOR_LEVELS, FLOOR_FOR_LOBES, FieldBound

_HALF_POWER = math.sqrt(0.5)  # A lobe with this share of the peak's field counts as a beam.
# The model's lattice can miss the top of an ordinary lobe by 1.4 dB. A cone is sampled twice as
# finely, which does as well for the lobes of half that width that crowd into a designed null.
_CONE_SAMPLES_PER_STEP = 2
_BETWEEN_SAMPLES = from_db(2.0)
# A climb ends with moves of 1/64 of a step. What it may still miss, along an edge or in a corner,
# is added to its result; tests/controller/config/test_limits.py checks that against a dense grid.
_CLIMB_HALVINGS = 6
_CLIMB_MOVES = 6
_CLIMB_ERROR = from_db(0.03)
_LEAST_RISE = 1 + 1e-6  # Single-precision patterns wander by less, even along a level ridge.
# A lobe is in a cone if the cone holds a point this near its top: a twelfth of its half-width.
_NEAR_TOP = from_db(0.02)
# A beam that is aimed at scan_deg may peak past it by this much, or by what rounding can cause.
_LEAST_SCAN_ALLOWANCE = from_db(0.05)
# By Bernstein's inequality, a cone's nearest sample lies no more than this under a main lobe's top.
_SAMPLE_BELOW_TOP = from_db(0.5)
# A scanned lobe is long, so its top may be some steps from its highest sample, and less far after
# a short climb. Each pair is that many steps, and the halvings of the climb that follows.
_SCAN_CLIMBS = ((3.0, 2), (1.0, _CLIMB_HALVINGS))
_KEPT_CONE_BYTES = 256 << 20  # Past this, the fields over a cone are computed afresh at each use.
_PREPARED_LATTICE_BYTES = 64 << 20  # A larger lattice waits until some codes need it.
_BYTES_PER_FIELD = 8
_GREATEST_SAMPLES = 2000  # Σ|e| is as smooth as an element's pattern, so these are plenty.
_POLARISATION_ROUNDS = 4
_CHUNK = 2000  # Directions at a time, to bound the memory.
_NO_LEAKS = np.zeros(0)

_Height = Callable[[Directions], Floats]


class _Samples(NamedTuple):
    """M directions that cover a cone; if kept, the pattern of any weights, and failed |e|."""

    cone: Cone
    directions: Directions
    pattern_of: Callable[[Complexes], Complexes] | None
    failed_fields: Floats | None


class Site:
    """An array at one frequency, with the fields over its keep-out cones worked out ahead.

    Parameters
    ----------
    synthesiser, frequency_hz
        The array with its parts, and the frequency.
    cones
        The keep-outs. Each is seen only where the patterns have data.

    Attributes
    ----------
    samples
        Those of each cone, in order.
    cone_bounds, scan_bound
        Those that `make_bounds` has made, by the cone's index.
    size_bytes
        The memory that the kept fields take.
    """

    def __init__(self, synthesiser: Synthesiser, frequency_hz: float, cones: list[Cone]) -> None:
        array = synthesiser.array
        self.model = model = synthesiser.model(frequency_hz)
        self.failed = list(array.failed_channels)
        self.spacing_deg = model.step_deg / _CONE_SAMPLES_PER_STEP
        # Rounding to P phase states leaves at least cos(π/P) of the field in the beam's direction.
        rounding = math.cos(math.pi / max(synthesiser.parts.phase_states, 4))
        self.scan_allowance = max(1 / rounding, _LEAST_SCAN_ALLOWANCE)
        self._synthesiser = synthesiser
        self._frequency_hz = frequency_hz

        levels = np.abs(state_response(array, synthesiser.parts, frequency_hz))
        shape = (array.channels, levels.shape[2])
        self._full_drive = np.broadcast_to(levels.mean(axis=1), shape).max(axis=1)
        self._most_by_code = np.broadcast_to(levels.max(axis=1), shape)[self.failed]
        if self.failed:
            unmarked = replace(array, failed_channels=(), state_table=None)
            self._unmarked_model = build_model(unmarked, frequency_hz)

        self.size_bytes = 0
        self.samples = [self._sample(cone) for cone in cones]
        self.cone_bounds: dict[int, FieldBound | None] = {}
        self.scan_bound: FieldBound | None = None

    def _sample(self, cone: Cone) -> _Samples:
        model = self.model
        directions = model.sample_cone(cone.direction, cone.within_deg, self.spacing_deg)
        size_bytes = len(directions) * model.components * model.channels * _BYTES_PER_FIELD
        is_too_large = self.size_bytes + size_bytes > _KEPT_CONE_BYTES
        # An array whose patterns have a floor has factors, and its operator forms no such matrix.
        if not len(directions) or (is_too_large and not model.rough_floor(self._full_drive + 0j)):
            return _Samples(cone, directions, None, None)
        operator = model.operator(directions, rough=True)
        self.size_bytes += held_bytes(operator, apart_from=model)
        return _Samples(cone, directions, operator.pattern, self.failed_fields(directions))

    @cached_property
    def most_bytes(self) -> int:
        """The memory that this keeps alive, its models' included, once their lattice is in use."""
        models = (self.model, self._unmarked_model if self.failed else None)
        model_bytes = held_bytes(models, apart_from=self._synthesiser.array)
        return self.size_bytes + model_bytes + self.model.lattice_bytes

    def prepare(self, *, whole_pattern: bool) -> None:
        """Do the work that all codes share; `whole_pattern` says that they all need the lattice."""
        _ = self.greatest_field, self.strongest_failed_fields
        if whole_pattern or self.model.lattice_bytes <= _PREPARED_LATTICE_BYTES:
            self.model.lattice_pattern(np.zeros(self.model.channels, complex))

    def make_bounds(self, with_levels: Container[int], scan_deg: float | None) -> None:
        """Make the bounds that spare most beams a search of the cones, and past `scan_deg`.

        They change no verdict, and repay their making after some dozens of beams. `with_levels`
        has the indices of the cones that have one.
        """
        model = self.model
        for index, samples in enumerate(self.samples):
            floor = FLOOR_FOR_LEVELS if index in with_levels else FLOOR_FOR_LOBES
            self.cone_bounds[index] = FieldBound.if_affordable(model, samples.directions, floor)
        if scan_deg is not None:
            # The sample nearest a lobe's top may be on the near side of the angle.
            everywhere = model.lattice.directions
            past = everywhere.coordinate("theta_deg") >= scan_deg - model.step_deg
            self.scan_bound = FieldBound.if_affordable(model, everywhere[past], FLOOR_FOR_LOBES)

    @cached_property
    def greatest_field(self) -> float:
        """The strongest field that the working channels can make, or a little less.

        That is the most, over directions and polarisations p, of Σ |p*·eₙ| at full drive. Each
        round co-phases the channels for p, and takes the polarisation of their sum as the next p.
        """
        some = self._some_directions
        fields = self.model.fields(some, rough=True) * self._full_drive.astype(np.float32)
        strongest = np.linalg.norm(fields, axis=1).argmax(axis=1)
        total = fields[np.arange(len(some)), :, strongest]
        for _ in range(_POLARISATION_ROUNDS):
            along = np.einsum("mc,mcn->mn", total.conj(), fields)
            total = np.einsum("mcn,mn->mc", fields, np.exp(-1j * np.angle(along)))
        return max(float(np.linalg.norm(total, axis=1).max()), TINY)

    @cached_property
    def strongest_failed_fields(self) -> Floats:
        """About the most that each failed channel's |e| is anywhere."""
        return self.failed_fields(self._some_directions).max(axis=0)

    @property
    def _some_directions(self) -> Directions:
        everywhere = self.model.lattice.directions
        return everywhere[:: len(everywhere) // _GREATEST_SAMPLES + 1]

    def failed_fields(self, directions: Directions) -> Floats:
        """Return |e| of the failed channels in M directions, (M, failed)."""
        magnitudes = np.empty((len(directions), len(self.failed)))
        if not self.failed:
            return magnitudes
        for start in range(0, len(directions), _CHUNK):
            part = slice(start, start + _CHUNK)
            fields = self._unmarked_model.fields(directions[part], rough=True)
            magnitudes[part] = np.linalg.norm(fields[:, :, self.failed], axis=1)
        return magnitudes

    def radiation(
        self, phase_codes: Integers, attenuator_codes: Integers, errors: Complexes | None = None
    ) -> "Radiation":
        """Return what codes, (N,) each, radiate here; `errors` are factors on their weights."""
        weights = self._synthesiser.weights(phase_codes, attenuator_codes, self._frequency_hz)
        if errors is not None:
            weights = weights * errors
        if not self.failed:
            return Radiation(self, weights, _NO_LEAKS)
        leaks = self._most_by_code[np.arange(len(self.failed)), attenuator_codes[self.failed]]
        return Radiation(self, weights, leaks)


class Radiation:
    """The field of one set of codes.

    Parameters
    ----------
    site
        The array and its cones.
    weights, leaks
        w, (N,), and a, one for each failed channel.
    """

    def __init__(self, site: Site, weights: Complexes, leaks: Floats) -> None:
        self._site = site
        self._model = site.model
        self._weights = weights
        self._leaks = leaks
        self.frequency_hz = site.model.frequency_hz
        self._bounded: dict[FieldBound, float] = {}
        self._sampled: dict[int, tuple[Floats, Floats]] = {}

    def level_above(self, index: int, limit: float) -> float | None:
        """Return the highest field in a cone, against the greatest, if it is above `limit`."""
        samples = self._site.samples[index]
        greatest = self._site.greatest_field
        if self._most_under(self._site.cone_bounds.get(index)) < limit * greatest:
            return None
        field, leak = self._at_samples(index)
        levels = field + leak
        if levels.max() > limit * greatest:
            return float(levels.max() / greatest)
        near = levels * _BETWEEN_SAMPLES > limit * greatest
        if not near.any():
            return None
        starts = self._spread_out(samples.directions[near], levels[near])
        _, tops = self._climb(starts, lambda at: self._field(at) + self._leak(at), samples.cone)
        level = float(tops.max() * _CLIMB_ERROR / greatest)
        return level if level > limit else None

    def leak_in(self, index: int) -> float:
        """Return the most that failed channels radiate into a cone, against the greatest field."""
        return float(self._at_samples(index)[1].max() / self._site.greatest_field)

    def lobe_in(self, index: int, least_peak: float, doubt: float = 1.0) -> Direction | None:
        """Return where a lobe within 3 dB of the peak has its top in a cone, if one has.

        `least_peak` is a field that the peak is known to reach. It spares most codes a pass over
        the whole pattern. `doubt` is a factor by which the field in the cone may be higher.
        """
        if self._most_under(self._site.cone_bounds.get(index)) < _HALF_POWER * least_peak:
            return None
        samples = self._site.samples[index]
        field, leak = self._at_samples(index)
        at_most = field * _BETWEEN_SAMPLES + leak
        if at_most.max() < _HALF_POWER * least_peak:
            return None
        near = at_most >= _HALF_POWER * max(self._on_lattice.max(), least_peak)
        if not near.any():
            return None
        # On the flank of a lobe that lies outside, the field rises on beyond the cone's edge.
        # One look round each sample shows that for most, and climbing for the rest.
        starts = self._spread_out(samples.directions[near], field[near])
        _, a_step_away = self._best_moves(starts, self._model.step_deg, self._field)
        starts = starts[a_step_away <= self._field(starts) * _SAMPLE_BELOW_TOP * doubt]
        if not len(starts):
            return None
        places, heights = self._climb(starts, self._field, samples.cone)
        _, unconfined = self._climb(places, self._field, halvings=2)
        is_top = unconfined <= heights * _NEAR_TOP * doubt
        return self._strongest_beam(places[is_top], heights[is_top])

    def lobe_past(self, scan_deg: float, least_peak: float) -> Direction | None:
        """Return where a lobe within 3 dB of the peak has its top past `scan_deg`, if one has.

        `least_peak` is as for `lobe_in`.
        """
        if self._most_under(self._site.scan_bound) < _HALF_POWER * least_peak:
            return None
        model = self._model
        least = (_HALF_POWER * self._on_lattice.max() - self._most_leak) / _BETWEEN_SAMPLES
        places = self._lattice_tops(least)
        for steps_from_top, halvings in _SCAN_CLIMBS:
            reach_deg = places.coordinate("theta_deg") + steps_from_top * model.step_deg
            places = places[reach_deg > scan_deg]
            if not len(places):
                return None
            places, heights = self._climb(places, self._field, halvings=halvings)
        past_deg = places.coordinate("theta_deg") - scan_deg
        is_past = past_deg > 0
        # Rounding moves the top of a beam that is aimed at the limit itself, but only a little.
        on_limit = Directions(scan_deg, places.coordinate("phi_deg"))
        close = is_past & (past_deg <= model.step_deg) & model.domain.contains(on_limit)
        if close.any():
            in_range = Cone(direction=Direction(u=0.0, v=0.0), within_deg=scan_deg)
            _, within = self._climb(on_limit[close], self._field, in_range)
            is_past[close] = heights[close] > within * self._site.scan_allowance
        return self._strongest_beam(places[is_past], heights[is_past])

    def towards(self, direction: Direction) -> float:
        """Return |F| in one direction, or 0 if it has no data."""
        domain = self._model.domain
        if not (domain.place(*direction.angles_deg()) or domain.contains(Directions.of(direction))):
            return 0.0
        slow, phase_rad = self._model.split_at(direction)
        field = slow.dot(self._weights * phasor(np.asarray(phase_rad, np.float32)))
        return math.hypot(*map(abs, field.tolist()))

    @property
    def _most_leak(self) -> float:
        """The most that L can be, anywhere."""
        if not len(self._leaks):
            return 0.0
        return float(self._site.strongest_failed_fields @ self._leaks) * _BETWEEN_SAMPLES

    def _most_under(self, bound: FieldBound | None) -> float:
        """Return the most that |F| + L can be at or between a bound's samples; ∞ with no bound."""
        if bound is None:
            return math.inf
        if bound not in self._bounded:
            most = bound.most(self._weights) + self._most_leak
            self._bounded[bound] = most * _BETWEEN_SAMPLES
        return self._bounded[bound]

    def _strongest_beam(self, places: Directions, heights: Floats) -> Direction | None:
        """Return the highest of these lobes, if it may be within 3 dB of the peak."""
        if not len(places):
            return None
        at_most = heights * _CLIMB_ERROR + self._leak(places)
        if at_most.max() < _HALF_POWER * self._peak:
            return None
        return places.direction(int(at_most.argmax()))

    def _field(self, directions: Directions) -> Floats:
        return np.linalg.norm(self._model.pattern(self._weights, directions), axis=1)

    def _leak(self, directions: Directions) -> Floats:
        return self._site.failed_fields(directions) @ self._leaks

    def _at_samples(self, index: int) -> tuple[Floats, Floats]:
        """Return |F| and L at a cone's samples."""
        if index not in self._sampled:
            _, directions, pattern_of, failed_fields = self._site.samples[index]
            if pattern_of is None or failed_fields is None:
                pattern = self._model.pattern(self._weights, directions, rough=True)
                leak = self._leak(directions)
            else:
                pattern = pattern_of(self._weights)
                leak = failed_fields @ self._leaks
                floor = self._model.rough_floor(self._weights)
                if floor and np.abs(pattern).max() < floor:  # Too deep for the operator's factors.
                    pattern = self._model.pattern(self._weights, directions, rough=True)
            self._sampled[index] = _magnitudes(pattern), leak
        return self._sampled[index]

    @cached_property
    def _on_lattice(self) -> Floats:
        return _magnitudes(self._model.lattice_pattern(self._weights))

    @cached_property
    def _peak(self) -> float:
        starts = self._lattice_tops(self._on_lattice.max() / _BETWEEN_SAMPLES)
        return float(self._climb(starts, self._field)[1].max())

    def _lattice_tops(self, least: float) -> Directions:
        """Return the lattice's local maxima that reach the field `least`."""
        lattice = self._model.lattice
        high = np.flatnonzero(self._on_lattice >= least)
        around = self._on_lattice[lattice.neighbours[:, high]].max(axis=0)
        return lattice.directions[high[self._on_lattice[high] >= around]]

    def _spread_out(self, directions: Directions, heights: Floats) -> Directions:
        """Drop the samples that lie within one spacing of a higher one that is kept."""
        nearest_cosine = math.cos(math.radians(self._site.spacing_deg))
        vectors = directions.vectors
        left = np.argsort(-heights)
        kept = []
        while len(left):
            kept.append(left[0])
            left = left[1:][vectors[left[1:]] @ vectors[left[0]] < nearest_cosine]
        return directions[np.array(kept)]

    def _climb(
        self,
        starts: Directions,
        height: _Height,
        cone: Cone | None = None,
        halvings: int = _CLIMB_HALVINGS,
    ) -> tuple[Directions, Floats]:
        """Move each start uphill by compass search, within the data and any `cone`.

        Return where each ends, and its height there.
        """
        theta_deg = starts.theta_deg.copy()
        phi_deg = starts.phi_deg.copy()
        heights = height(starts)
        for halving in range(halvings):
            radius_deg = self._site.spacing_deg / 2**halving
            moving = np.arange(len(starts))
            for _ in range(_CLIMB_MOVES):
                here = Directions(theta_deg[moving], phi_deg[moving])
                there, values = self._best_moves(here, radius_deg, height, cone)
                rises = values > heights[moving] * _LEAST_RISE
                moving = moving[rises]
                if not len(moving):
                    break
                theta_deg[moving] = there.theta_deg[rises]
                phi_deg[moving] = there.phi_deg[rises]
                heights[moving] = values[rises]
        return Directions(theta_deg, phi_deg), heights

    def _best_moves(
        self, starts: Directions, radius_deg: float, height: _Height, cone: Cone | None = None
    ) -> tuple[Directions, Floats]:
        """Return the highest of a few directions `radius_deg` from each start, and its height."""
        domain = self._model.domain
        trials = domain.around(starts, radius_deg)
        if cone is not None and not domain.is_cut:
            trials = _pulled_into(cone, trials)
        allowed = domain.contains(trials) & _holds(cone, trials)
        values = np.zeros(len(trials))
        values[allowed] = height(trials[allowed])
        each = len(trials) // len(starts)
        best = values.reshape(-1, each).argmax(axis=1) + each * np.arange(len(starts))
        return trials[best], values[best]


def _magnitudes(pattern: Complexes) -> Floats:
    """Return the total field, (M,), of components, (M, C); quicker than `np.linalg.norm`."""
    parts = pattern.view(pattern.real.dtype)
    return np.sqrt(np.einsum("mi,mi->m", parts, parts))


def _holds(cone: Cone | None, directions: Directions) -> Booleans:
    if cone is None:
        return np.ones(len(directions), bool)
    return directions.angle_to_deg(cone.direction) <= cone.within_deg + 1e-7


def _pulled_into(cone: Cone, directions: Directions) -> Directions:
    """Move the directions that lie outside a cone to the nearest point of its edge."""
    axis = np.array(cone.direction.unit_vector())
    radius_rad = math.radians(cone.within_deg)
    vectors = directions.vectors
    across = vectors - np.outer(vectors @ axis, axis)
    across /= np.maximum(np.linalg.norm(across, axis=1, keepdims=True), TINY)
    on_edge = math.cos(radius_rad) * axis + math.sin(radius_rad) * across
    return Directions.from_vectors(np.where(_holds(cone, directions)[:, None], vectors, on_edge))
