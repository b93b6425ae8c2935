"""Plain steering, in as few NumPy calls as can be.

A daemon wakes with cold caches, so each kind of call costs far more than its arithmetic. On finely
sampled patterns, `SteeringTables` does what `Look` and `States.co_phase` do, with one
approximation: the strongest polarisation is that of the nearest sample, so it is looked up.
"""

import math
import struct

import numpy as np

# NumPy has a module `__getattr__`, so Python would search it anew for each `np.name` of a steer.
from numpy import absolute, arctan2, array, bincount, complex64, float32

from beamctl.synthesis._array.states import Codes, IdealStates, States
from beamctl.synthesis._beam.polarisation import ORTHOGONAL, named_factors, strongest
from beamctl.synthesis._beam.regions import Polarisation
from beamctl.synthesis._checker.look_direction import field_at_full_drive
from beamctl.synthesis._core.directions import Direction, angles_of
from beamctl.synthesis._core.numeric import Booleans, Floats, Integers, phasor
from beamctl.synthesis._model.base import ArrayModel
from beamctl.synthesis._model.sampled import SampledModel
from beamctl.synthesis.methods._common.parking import CROSS_POLAR, WEAK, idle_channels

_COARSEST_DEG = 5.01
_COMMON_PHASES = 32
_FINE_STEPS = 4096  # In a turn.
# Cross-polar fields are worked out only near samples where some channel's is as strong as its
# co-polar one, which is 10 dB short of parking it, and this share of the strongest field or more.
_NOTABLE_CROSS_POLAR = WEAK
# Where the weaker polarisation has this share of the stronger's power, rounding error may decide
# which is the stronger. The usual path then steers, so that a full result judges the same one.
_EVEN_POLARISATIONS = 0.7
# Weak channels are sought only near samples where one is 6 dB under the strongest. A field that
# falls 14 dB more within half a step is sampled too coarsely to be interpolated at all.
_NOTABLY_WEAK = 0.5
# With a cross-polar field of up to twice the named one, that is at most 7 dB below the whole: 3 dB
# short of the warning, which is left to the usual path.
_MOST_CROSS_POLAR = 2.0

# What a sample's channels are like: all strong, some weak, some cross-polar, or evenly polarised.
_ALIKE, _WEAK, _MIXED, _EVEN = range(4)
_NUMBERS = struct.Struct("12f")  # The weights along θ and φ, and the direction.

Steered = tuple[Integers, float, float, float, float | None, Booleans | None]
"""Phase codes; |Σ w e|, Σ|e|, √Σ|e|² and Σ|w|²; and the channels to park, or None for none.

Σ|w|² counts failed channels too. It is None if every |w| is 1, or if some channels are parked.
"""


def channels_to_park(co_polar: Floats, cross_polar: Floats | None) -> Booleans | None:
    """Return `idle_channels`, or None if there are none; the extremes usually show that."""
    weakest = co_polar.item(co_polar.argmin())
    if weakest > WEAK * co_polar.item(co_polar.argmax()) and (
        cross_polar is None or cross_polar.item(cross_polar.argmax()) < CROSS_POLAR * weakest
    ):
        return None
    idle = idle_channels(co_polar, cross_polar)
    return idle if idle[idle.argmax()] else None


def co_phased(
    states: States,
    phases_rad: Floats,
    magnitudes: Floats,
    norm: float,
    parked: Booleans | None,
    full_drive: Floats | None,
) -> Steered:
    """Steer with any parts, given each channel's co-polar field, (N,), and its length."""
    if parked is not None:
        phase, _, _ = states.co_phase(phases_rad, magnitudes * ~parked)
        weights = states.weights(Codes(phase, np.where(parked, states.quietest, states.loudest)))
        field = abs(complex(weights.dot(magnitudes * phasor(phases_rad))))
        return phase, field, field_at_full_drive(magnitudes, full_drive), norm, None, parked
    if isinstance(states, IdealStates):
        return *states.co_phase(phases_rad, magnitudes), norm, None, None
    phase, field, power = states.co_phase_with_power(phases_rad, magnitudes)
    return phase, field, field_at_full_drive(magnitudes, full_drive), norm, power, None


class _Scratch:
    """The arrays that one steer works in. A view costs as much to make as to use."""

    def __init__(self, model: SampledModel) -> None:
        self.numbers = bytearray(_NUMBERS.size)
        self.down, self.across, self.towards = np.frombuffer(self.numbers, np.float32).reshape(3, 4)
        self.both = np.empty((model.components, model.channels), np.complex64)
        self.both_parts = self.both.view(np.float32).ravel()
        self.rings = np.empty((4, len(self.both_parts)), np.float32)
        self.each_ring = tuple(self.rings)
        self.slow = np.empty(model.channels, np.complex64)
        self.slow_real = self.slow.real
        self.slow_imag = self.slow.imag
        # Each channel's phase is `towards`, or (x, y, z, 1), times these slopes and its slow phase.
        self.phase_terms = np.empty((4, model.channels), np.float32)
        self.phase_terms[:3] = model.phase_slopes
        self.slow_rad = self.phase_terms[3]
        self.sums = np.empty(_COMMON_PHASES + 1, np.complex64)
        self.sum_parts = self.sums.view(np.float32)


class SteeringTables:
    """What steering can work out ahead, for one model and one set of parts."""

    def __init__(self, model: SampledModel, states: States) -> None:
        self._model = model
        self._place = model.domain.place
        self._theta_weights = model.theta.weights_at
        self._phi_weights = model.phi.weights_at
        self._ring_size = model.table.shape[1]
        self._samples = model.table.reshape(-1, model.table[0, 0].size).view(np.float32)
        self._least = 1e-15 * model.field_scale
        self._states = states
        self._spare: list[_Scratch] = []  # One for each thread that has steered at the same time.
        self._survey_samples(model)
        self._is_ideal = isinstance(states, IdealStates) and 4 <= states.phases <= 256
        self._per_rad = 1.0
        if self._is_ideal:
            self._tabulate_ideal_phases(states.phases)

    @classmethod
    def of(cls, model: ArrayModel, states: States) -> "SteeringTables | None":
        """Return the tables, if the model's patterns are sampled finely enough for them."""
        if not isinstance(model, SampledModel) or model.relative:
            return None
        axes = (model.domain.theta_deg, model.domain.phi_deg)
        if all(len(axis) >= 4 and np.diff(axis).max() <= _COARSEST_DEG for axis in axes):
            return cls(model, states)
        return None

    def _survey_samples(self, model: SampledModel) -> None:
        """Find each sample's strongest polarisation, and whether channels may be parked near it."""
        factors = []
        flags = []
        working = slice(None) if model.gains is None else model.gains != 0
        for ring in model.table:
            powers, axes = np.linalg.eigh(ring @ ring.conj().transpose(0, 2, 1))
            factors.append(axes[:, :, -1].conj())
            *cross, co = np.abs(axes.conj().transpose(0, 2, 1) @ ring).transpose(1, 0, 2)
            notable = np.maximum(co, _NOTABLE_CROSS_POLAR * co.max(axis=1, keepdims=True))
            has_weak = co[:, working].min(axis=1) <= _NOTABLY_WEAK * co.max(axis=1)
            is_mixed = (sum(cross) > notable).any(axis=1)
            is_even = is_mixed & (powers[:, 0] > _EVEN_POLARISATIONS * powers[:, -1])
            flags.append(np.select([is_even, is_mixed, has_weak], [_EVEN, _MIXED, _WEAK], _ALIKE))
        self._factors = np.concatenate(factors).astype(np.complex64)
        self._kinds = np.array(flags, np.uint8).tobytes()

    def _tabulate_ideal_phases(self, phase_states: int) -> None:
        """Make the tables of `IdealStates.co_phase` in single precision, and the codes besides."""
        within = _FINE_STEPS // phase_states
        self._within = np.array(within - 1)
        offsets = np.arange(_COMMON_PHASES) * within // _COMMON_PHASES
        errors = (np.arange(within)[:, None] + offsets) % within * (2 * np.pi / _FINE_STEPS)
        # The last column sums the magnitudes themselves.
        sums = np.hstack([np.exp(1j * errors), np.ones((within, 1))])
        self._sums = sums.astype(np.complex64).view(np.float32)
        codes = (np.arange(_FINE_STEPS) + offsets[:, None]) // within % phase_states
        self._codes = list(codes.astype(np.int16))
        self._per_rad = _FINE_STEPS / (2 * math.pi)
        self._turn = np.array(_FINE_STEPS - 1)

    def steer(
        self, direction: Direction, polarisation: Polarisation | None, park: bool
    ) -> Steered | None:
        """Steer, and if `park`, park the idle channels; None if the usual path must do it."""
        vector = direction.unit_vector()
        if direction.theta_deg is None:
            theta_deg, phi_deg = angles_of(*vector)
        else:
            theta_deg, phi_deg = direction.angles_deg()
        if (place := self._place(theta_deg, phi_deg)) is None:
            return None
        scratch = self._spare.pop() if self._spare else _Scratch(self._model)
        try:
            nearest = self._interpolate(scratch, place, vector)
            cross_polar = None
            if polarisation is not None:
                if len(scratch.both) == 1:
                    return None
                co_polar = named_factors(polarisation, phi_deg)
                cross_polar = _split(
                    scratch, co_polar, named_factors(ORTHOGONAL[polarisation], phi_deg)
                )
            elif not park or (kind := self._kinds[nearest]) < _MIXED:
                park = park and kind == _WEAK
                self._factors[nearest].dot(scratch.both, scratch.slow)
            elif kind == _MIXED:
                # The nearest sample's polarisation may be a few degrees out, and move a threshold.
                first, second = co_polar = strongest(scratch.both)
                cross_polar = _split(scratch, co_polar, (-second.conjugate(), first.conjugate()))
            else:
                return None
            return self._co_phase(scratch, cross_polar, park)
        finally:
            self._spare.append(scratch)

    def _interpolate(
        self, scratch: _Scratch, place: tuple[float, float], vector: tuple[float, float, float]
    ) -> int:
        """Fill in `both` and `towards`, and return the number of the nearest sample."""
        i, down = self._theta_weights(place[0])
        j, across = self._phi_weights(place[1])
        x, y, z = vector
        unit = self._per_rad
        _NUMBERS.pack_into(scratch.numbers, 0, *down, *across, x * unit, y * unit, z * unit, unit)
        # Four neighbours along φ are contiguous, so they are a matrix where they lie.
        sample = first = i * self._ring_size + j
        for ring in scratch.each_ring:
            scratch.across.dot(self._samples[sample : sample + 4], ring)
            sample += self._ring_size
        scratch.down.dot(scratch.rings, scratch.both_parts)
        return first + down.index(max(down)) * self._ring_size + across.index(max(across))

    def _co_phase(
        self, scratch: _Scratch, cross_polar: Floats | None, park: bool
    ) -> Steered | None:
        """Choose the codes for the co-polar fields in `slow`."""
        magnitudes = absolute(scratch.slow)
        if not (norm := math.sqrt(magnitudes.dot(magnitudes))) > self._least:
            return None
        if (
            cross_polar is not None
            and cross_polar.dot(cross_polar) > (_MOST_CROSS_POLAR * norm) ** 2
        ):
            return None
        parked = channels_to_park(magnitudes, cross_polar) if park else None
        arctan2(scratch.slow_imag, scratch.slow_real, scratch.slow_rad)
        phases = scratch.towards.dot(scratch.phase_terms)
        if not self._is_ideal:
            return co_phased(self._states, phases, magnitudes, norm, parked, self._model.full_drive)
        held_back = 0.0
        if parked is not None:
            least_ratio = self._states.least_ratio
            held_back = (1 - least_ratio) * float(magnitudes.dot(parked))
            np.multiply(magnitudes, least_ratio, out=magnitudes, where=parked)
        fine = phases.astype(int)
        fine &= self._turn
        spread = bincount(fine & self._within, magnitudes, len(self._sums))
        spread.astype(float32).dot(self._sums, scratch.sum_parts)
        fields = absolute(scratch.sums).tolist()
        most = fields.pop()
        field = max(fields)
        phase = self._codes[fields.index(field)].take(fine)
        return phase, field, most + held_back, norm, None, parked


def _split(
    scratch: _Scratch, co_polar: tuple[complex, complex], cross_polar: tuple[complex, complex]
) -> Floats:
    """Put one component in `slow`, and return the other's magnitudes, given their factors."""
    factors = array((co_polar, cross_polar), complex64)
    factors[0].dot(scratch.both, scratch.slow)
    return absolute(factors[1].dot(scratch.both))
