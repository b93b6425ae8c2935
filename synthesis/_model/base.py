"""The one array model: the field of every channel in given directions, at one frequency.

With eₙ the embedded pattern of channel n, which holds its position's phase and its coupling, the
weights w radiate F(r̂) = Σ wₙ eₙ(r̂). Shapes: M directions, C field components, N channels.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from beamctl.synthesis._array.absolute_gain import AbsoluteGain
from beamctl.synthesis._beam.polarisation import amplitude, select
from beamctl.synthesis._beam.regions import Polarisation
from beamctl.synthesis._beam.zones import Cap, covers
from beamctl.synthesis._core.directions import DirectionLike, Directions, as_direction
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import (
    GOLDEN_FRACTION,
    Complexes,
    Floats,
    Integers,
    complex_weights,
    wavenumber,
)

from .domain import Domain
from .lattice import Lattice, quadrature
from .operator import Fields, Operator, chunks, combine, plain_operator
from .planar import LEAST_CHANNELS, Planar, PlanarOperator, factorise

MAX_LATTICE = 4_000_000
_SPHERE_DEG2 = 41_253  # 4π steradians, in square degrees.
_LEAST_SOLID_ANGLE = 0.99 * 2 * np.pi  # A hemisphere, less the lattice's error.
_BYTES_PER_FIELD = 8  # Single-precision complex.
_LEAST_PLANAR_DIRECTIONS = 64  # As measured: fewer are summed before a grid could be made.
_PLANAR_CHUNK = 1 << 15  # Directions at a time, for a pattern that is needed once: 10 MiB.
_MOST_MATRIX_BYTES = 64 << 20  # An array that has factors uses them past this, even if slower.
# A level counts only if it is this many times the factors' error bound, and so right to 0.09 dB.
_TIMES_ERROR = 100


class ArrayModel(ABC):
    """An array's channels at one frequency, with their gains applied.

    Attributes
    ----------
    channels, components
        N, and C: 1 where there is only Eθ, else 2.
    positions_m
        (N, 3) as the user gave them, or None.
    centres_m
        (N, 3): where each channel seems to radiate from.
    domain
        Where there is data.
    step_deg
        An angle small enough to put about four samples across the narrowest ordinary lobe.
    field_scale
        The RMS field, before the channels' gains.
    stated_noise
        `noise_variance`, if the calibration gives it.
    gains
        (N,): the factor that the fields include for each channel, or None.
    gain_variance
        (N,): the mean square relative error of each channel's gain, or None.
    fed_power_w
        (N,): the power fed to each port for its pattern, before `gains`; None if it is not known.
    absolute_gain
        The calibration's, if a reference antenna gave it one.
    is_ideal
        Whether the elements are analytic, and so are taken as lossless.
    build_intact
        Makes `intact`; None if no channel has failed.
    leaking
        The failed channels that were not measured dead, and so may radiate while they are parked.
    full_drive
        (N,): the largest magnitude of each channel's weights, if the channels differ in that.
    """

    frequency_hz: float
    channels: int
    components: int
    positions_m: Floats | None
    centres_m: Floats
    domain: Domain
    step_deg: float
    field_scale: float = 1.0
    stated_noise: Floats | None = None
    gains: Complexes | None = None
    gain_variance: Floats | None = None
    fed_power_w: Floats | None = None
    absolute_gain: AbsoluteGain | None = None
    is_ideal: bool = False
    build_intact: "Callable[[], ArrayModel] | None" = None
    leaking: tuple[int, ...] = ()
    full_drive: Floats | None = None

    @property
    def feeds(self) -> Floats:
        """The power, (N,), that each element is fed at unit weight; watts if that is known."""
        feeds = np.ones(self.channels) if self.fed_power_w is None else self.fed_power_w
        return feeds if self.gains is None else feeds * np.abs(self.gains) ** 2

    @abstractmethod
    def fields(self, directions: Directions, *, rough: bool = False) -> Complexes:
        """Return every channel's field.

        Parameters
        ----------
        directions
            The M directions, which also fix the θ and φ axes.
        rough
            Whether single precision will do.

        Returns
        -------
        fields
            (M, C, N): Eθ, and Eφ if there is one.

        Raises
        ------
        OutOfDomainError
            If a direction has no data.
        """

    def split_at(self, direction: DirectionLike) -> tuple[Complexes, Floats | float]:
        """Return the fields in one direction as two factors, slow · exp(j phase_rad).

        The live path needs only magnitudes and phases, so it is spared multiplying the two.

        Parameters
        ----------
        direction
            Where to evaluate.

        Returns
        -------
        slow
            (C, N), complex.
        phase_rad
            (N,), or 0 where `slow` holds all of the phase.

        Raises
        ------
        OutOfDomainError
            If a direction has no data.
        """
        self.domain.require(direction, "the direction")
        return self.fields(Directions.of(direction))[0], 0.0

    def field_at(self, direction: DirectionLike) -> Complexes:
        """Return Eθ and Eφ, (C, N), in `direction`; raise `OutOfDomainError` if it has no data."""
        slow, phase_rad = self.split_at(direction)
        return slow * np.exp(1j * phase_rad)

    def pattern(
        self, weights: ArrayLike, directions: Directions, *, rough: bool = False
    ) -> Complexes:
        """Return the field of the whole array, Σ wₙ eₙ.

        Parameters
        ----------
        weights
            (N,), complex; or a full result's `[re, im]` pairs, as everywhere in this class.
        directions
            As for `fields`.
        rough
            Whether single precision will do. A large flat array then uses its factors, unless the
            pattern is under `rough_floor` in all of these directions.

        Returns
        -------
        pattern
            (M, 2): Eθ and Eφ; the second is zero for scalar patterns.

        Raises
        ------
        OutOfDomainError
            If a direction has no data.
        """
        weights = complex_weights(weights, self.channels)
        out = np.zeros((len(directions), 2), complex)
        if rough and len(directions) >= _LEAST_PLANAR_DIRECTIONS and self._planar:
            for start in range(0, len(directions), _PLANAR_CHUNK):
                part = slice(start, start + _PLANAR_CHUNK)
                operator = PlanarOperator(self._planar, directions[part])
                out[part, : self.components] = operator.pattern(weights)
            if amplitude(out).max() >= self.rough_floor(weights):
                return out
        for part in self._chunks(len(directions)):
            out[part, : self.components] = combine(
                self.fields(directions[part], rough=rough), weights
            )
        return out

    def operator(
        self,
        directions: Directions,
        polarisation: Polarisation | None = None,
        *,
        rough: bool = False,
    ) -> Operator:
        """Return the map from weights to the pattern in some directions, for use many times.

        Parameters
        ----------
        directions
            The M directions.
        polarisation
            The one component to give; None for all that the model has.
        rough
            Whether single precision will do. A large flat array then forms no matrix, and its
            levels are to be trusted down to `rough_floor`.

        Returns
        -------
        operator
            It gives the pattern, and the transposed product that a gradient needs.

        Raises
        ------
        OutOfDomainError
            If a direction has no data.
        """
        if rough and self._is_quicker_planar(len(directions)):
            assert self._planar
            return PlanarOperator(self._planar, directions, polarisation)

        def fields(at: Directions) -> Complexes:
            return select(self.fields(at, rough=rough), polarisation, at.phi_deg)

        return plain_operator(directions, self.channels, fields)

    def rough_floor(self, weights: ArrayLike) -> float:
        """Return the field down to which the factors' pattern is right to 1 %; 0 if none are used.

        Parameters
        ----------
        weights
            (N,), complex.

        Returns
        -------
        floor
            In the units of `pattern`. For one element pattern it is about 70 dB under the field
            of all the channels in phase.
        """
        weights = complex_weights(weights, self.channels)
        return _TIMES_ERROR * self._planar.error(weights) if self._planar else 0.0

    def _is_quicker_planar(self, directions: int) -> bool:
        if directions < _LEAST_PLANAR_DIRECTIONS or not self._planar:
            return False
        values = directions * self.components * self.channels
        return values > min(self._planar.work(directions), _MOST_MATRIX_BYTES / _BYTES_PER_FIELD)

    @cached_property
    def _planar(self) -> Planar | None:
        if self.channels < LEAST_CHANNELS or self.domain.is_cut:  # A cut has few directions.
            return None
        centres = wavenumber(self.frequency_hz) * self.centres_m
        return factorise(centres, self.fields, self._fields_of, self._probes())

    def _probes(self) -> Directions:
        """Return directions that show how the channels' patterns differ; none if they cannot."""
        return Directions([], [])

    def _scattered(self, count: int) -> Directions:
        """Return up to `count` directions all over the domain, no two with one θ or one φ."""
        low_deg, high_deg = self.domain.theta_deg[[0, -1]]
        start_deg, stop_deg = self.domain.phi_deg[[0, -1]]
        phi_deg = start_deg + (stop_deg - start_deg) * (np.arange(count) * GOLDEN_FRACTION % 1)
        directions = Directions(np.linspace(low_deg, high_deg, count), phi_deg)
        return directions[self.domain.contains(directions)]

    def _fields_of(self, channels: Integers) -> Fields:
        """Return a function that gives the `fields` of some channels alone."""
        return lambda directions: self.fields(directions)[:, :, channels]

    @cached_property
    def intact(self) -> "ArrayModel | None":
        """The model as it would be if its failed channels worked; None if none has failed."""
        return self.build_intact() if self.build_intact else None

    @cached_property
    def noise_variance(self) -> Floats:
        """The mean square error, (N,), of each channel's field in one component."""
        return self._estimate_noise() if self.stated_noise is None else self.stated_noise

    def _estimate_noise(self) -> Floats:
        return np.zeros(self.channels)

    def error_power(
        self, weights: ArrayLike, directions: Directions, polarisation: Polarisation | None = None
    ) -> Floats:
        """Return the mean square error of `pattern`, Σ |wₙ|² (σₙ² + γₙ² |eₙ|²).

        σ² is `noise_variance` and γ² is `gain_variance`; the channels' errors are independent.

        Parameters
        ----------
        weights
            (N,), complex.
        directions
            The M directions.
        polarisation
            The component; None for the mean over the components.

        Returns
        -------
        power
            (M,), in the units of |`pattern`|².
        """
        drive = np.abs(complex_weights(weights, self.channels)) ** 2
        power = np.full(len(directions), self.noise_variance @ drive)
        if self.gain_variance is not None:
            fields = select(self.fields(directions), polarisation, directions.phi_deg)
            power += np.mean(np.abs(fields) ** 2, axis=1) @ (self.gain_variance * drive)
        return power

    @property
    def lattice_size(self) -> float:
        """About how many directions `lattice` has, found without making it."""
        if self.domain.is_cut:
            return 360 / self.step_deg
        return _SPHERE_DEG2 / self.step_deg**2 * min(float(np.ptp(self.domain.theta_deg)) / 180, 1)

    @cached_property
    def lattice(self) -> Lattice:
        """The domain, sampled every `step_deg`."""
        if self.lattice_size > MAX_LATTICE:
            raise BadInputError(
                f"the array's lobes are too fine to check: a step of {self.step_deg:.2g}° needs "
                f"over {MAX_LATTICE} directions; are the positions in metres, the frequency in Hz?"
            )
        return self.domain.lattice(self.step_deg)

    def sample_cone(
        self, centre: DirectionLike, within_deg: float, step_deg: float | None = None
    ) -> Directions:
        """Cover the domain within a cone, its edge included.

        Parameters
        ----------
        centre, within_deg
            The cone's axis and its half angle. On a cut, the axis should lie on the cut.
        step_deg
            The largest angle between samples. The default misses under 0.1 dB of an ordinary lobe.

        Returns
        -------
        directions
            Those samples that have data; perhaps none.
        """
        centre = as_direction(centre)
        cap = Cap(centre, within_deg)
        step_deg = step_deg or self.step_deg / 4
        if self.domain.is_cut:
            reach_deg = within_deg
            if not self.domain.runs_along_theta:  # On a ring, a degree of φ is a smaller angle.
                ring = max(abs(math.sin(math.radians(self.domain.theta_deg[0]))), 1e-9)
                chord = math.sin(math.radians(within_deg) / 2) / ring
                reach_deg = 2 * math.degrees(math.asin(min(chord, 1.0)))
            count = 2 * max(math.ceil(reach_deg / step_deg), 6) + 1
            offsets_deg = np.linspace(-reach_deg, reach_deg, count)
            along_deg = self.domain.along_cut(Directions.of(centre)) + offsets_deg
            parts = [self.domain.on_cut(along_deg), self.lattice.directions]  # It has the ends.
        else:
            radii_deg = np.linspace(0, within_deg, max(math.ceil(within_deg / step_deg), 6) + 1)
            parts = [Directions.of(centre), *(Cap(centre, r).edge(step_deg) for r in radii_deg)]
            parts.append(self.domain.rim(min(step_deg, max(within_deg / 6, step_deg / 8))))
        directions = Directions.join(parts)
        return directions[covers(cap, directions) & self.domain.contains(directions)]

    @cached_property
    def rim(self) -> Directions:
        """The border of the domain, sampled finely."""
        return self.domain.rim(self.step_deg / 3)

    @property
    def radius_m(self) -> float:
        """The distance from the array's middle to the furthest of `centres_m`."""
        return _radius_m(self.centres_m)

    @property
    def lattice_bytes(self) -> int:
        """The memory that every channel's field over the lattice takes."""
        return len(self.lattice.directions) * self.components * self.channels * _BYTES_PER_FIELD

    @cached_property
    def _lattice_matrix(self) -> Operator:
        return plain_operator(
            self.lattice.directions, self.channels, partial(self.fields, rough=True)
        )

    @cached_property
    def _lattice_operator(self) -> Operator:
        if self._is_quicker_planar(len(self.lattice.directions)):
            return self.operator(self.lattice.directions, rough=True)
        return self._lattice_matrix

    def lattice_fields(self, index: Integers | slice) -> Complexes:
        """Return `fields`, (M, C, N), at the M points of `lattice` that `index` picks."""
        return self._lattice_matrix.rows(index)

    def lattice_pattern(self, weights: ArrayLike) -> Complexes:
        """Return the rough `pattern`, (M, 2), of `weights`, (N,), at all M points of `lattice`."""
        pattern = self._lattice_operator.pattern(complex_weights(weights, self.channels))
        out = np.zeros((len(pattern), 2), pattern.dtype)
        out[:, : self.components] = pattern
        return out

    @cached_property
    def creases(self) -> Directions:
        """Samples on and beside the places where the fields are not smooth, if any are known."""
        return Directions([], [])

    @cached_property
    def crease_fields(self) -> Complexes:
        """The `fields`, (M, C, N), at `creases`."""
        return self.fields(self.creases, rough=True)

    @property
    def covers_hemisphere(self) -> bool:
        """Whether there is data over at least half of the sphere."""
        return not self.domain.is_cut and bool(self.lattice.measure.sum() >= _LEAST_SOLID_ANGLE)

    @property
    def knows_all_round(self) -> bool:
        """Whether `radiated_power` counts every direction."""
        return self.domain.is_sphere

    def radiated_power(self, weights: ArrayLike) -> float | None:
        """Return ∫|F|² dΩ over every direction in which the field is known.

        Parameters
        ----------
        weights
            (N,), complex.

        Returns
        -------
        power
            In the units of |`pattern`|² times steradians; None if less than a hemisphere is known.
        """
        if not self.covers_hemisphere:
            return None
        if self.domain.is_sphere:
            return integrated_power(self.lattice_pattern(weights), self.lattice.measure)
        # The lattice's rings do not end on the rim, and would miscount a beam that lies there.
        low_deg, high_deg = self.domain.polar_span_deg
        count = math.ceil((high_deg - low_deg) / self.step_deg)
        directions, measure = quadrature(
            count, 4 * math.ceil(90 / self.step_deg), low_deg, high_deg
        )
        inside = self.domain.contains(directions)
        pattern = self.pattern(weights, directions[inside], rough=True)
        return integrated_power(pattern, measure[inside])

    @cached_property
    def gram(self) -> Complexes:
        """The matrix A, (N, N), for which wᴴAw is the power that `w` radiates into the domain."""
        gram = np.zeros((self.channels, self.channels), complex)
        for part in self._chunks(len(self.lattice.directions)):
            rows = self.lattice_fields(part) * np.sqrt(self.lattice.measure[part])[:, None, None]
            rows = rows.reshape(-1, self.channels)
            gram += rows.conj().T @ rows
        return gram

    def _chunks(self, count: int) -> Iterator[slice]:
        return chunks(count, self.channels * self.components)


def integrated_power(pattern: Complexes, measure: Floats) -> float:
    """Return Σ|F|² ΔΩ, for a pattern, (M, C), and each direction's solid angle, (M,)."""
    return float(measure @ amplitude(pattern).astype(float) ** 2)


def lobe_step_deg(centres_m: Floats, frequency_hz: float, element_ka: float = math.pi) -> float:
    """Return `step_deg` for elements of the electrical radius `element_ka` at these places.

    Sources within the electrical radius kR radiate lobes about π/kR wide or more, so a step of
    0.8/kR puts four samples across each. Even the smallest array is sampled every 4°.
    """
    electrical_radius = wavenumber(frequency_hz) * _radius_m(centres_m) + element_ka
    return min(math.degrees(0.8 / electrical_radius), 4.0)


def _radius_m(centres_m: Floats) -> float:
    middle = (centres_m.min(axis=0) + centres_m.max(axis=0)) / 2
    return float(np.linalg.norm(centres_m - middle, axis=1).max())
