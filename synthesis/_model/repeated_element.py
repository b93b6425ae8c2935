"""The array model of one element repeated.

Each field is eₙ(r̂) = gₙ · f(r̂) · exp(+jk r̂·pₙ): the channel's gain, the element's pattern turned
to its orientation, and the phase of its position. There is no mutual coupling.
"""

import math
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from beamctl.synthesis._array.elements import COVERAGES, Element, ElementArray
from beamctl.synthesis._core.directions import DirectionLike, Directions, as_direction
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import (
    Complexes,
    Floats,
    Integers,
    complex_weights,
    phasor,
    wavenumber,
)

from .base import ArrayModel, integrated_power, lobe_step_deg
from .creases import crease_samples
from .domain import Domain
from .lattice import quadrature
from .operator import Fields
from .planar import LEAST_PROBES
from .sampled import SampledModel

# Directions to add along each axis of the integral of power, for the element's own pattern. With
# these, even a step at an element's horizon costs under 0.1 dB.
_SPARE_DIRECTIONS = 32
_MOST_FIELDS_FOR_A_CUT = 1e8  # About two seconds. A cut is otherwise quick at any size.
# Turned elements are probed this far apart, in radians over the element's electrical radius: about
# eight times across its beam. So narrow a beam that more probes are needed is left to a matrix.
_PROBE_STEP = 0.25
_MOST_PROBES = 50_000


class ElementModel(ArrayModel):
    """Analytic elements, or one standard pattern, at their positions and orientations."""

    def __init__(
        self, array: ElementArray, frequency_hz: float, gains: Complexes | None = None
    ) -> None:
        self._array = array
        self.frequency_hz = frequency_hz
        self.channels = array.channels
        self.positions_m = self.centres_m = array.positions_m
        self.orientations = array.orientations
        self.domain = Domain(*map(np.array, COVERAGES[array.coverage]))
        self.gains = gains
        self.element: Element | SampledModel
        if isinstance(array.element, Element):
            self.element = array.element
            self.is_ideal = True
            element_ka = math.pi * max(math.sqrt(array.element.exponent) / 2, 1)
        else:
            self.element = SampledModel(array.element, frequency_hz)
            self.field_scale = self.element.field_scale
            if self.element.fed_power_w is not None:
                self.fed_power_w = np.repeat(self.element.fed_power_w, self.channels)
            element_ka = max(0.4 / math.radians(self.element.step_deg), math.pi)
            if self.orientations is None:
                self.domain = self.element.domain
            elif not self.element.domain.is_sphere:
                raise BadInputError(
                    "a standard pattern must cover the sphere to be rotated, "
                    f"but this one covers {self.element.domain}"
                )
        self.components = self.element.components
        self._phase_slopes = np.ascontiguousarray(wavenumber(frequency_hz) * self.centres_m.T)
        self._each = np.ones(self.channels, complex) if gains is None else gains
        self._element_ka = element_ka
        self.step_deg = lobe_step_deg(self.centres_m, frequency_hz, element_ka)

    @cached_property
    def creases(self) -> Directions:
        if not isinstance(self.element, Element) or self.orientations is None:
            return Directions([], [])  # A factor that all channels share makes no peak by bending.
        return crease_samples(self.element, self.orientations, self.domain, self.step_deg)

    @property
    def knows_all_round(self) -> bool:
        return self.is_ideal or self.orientations is not None or self.domain.is_sphere

    def radiated_power(self, weights: ArrayLike) -> float | None:
        weights = complex_weights(weights, self.channels)
        if self.domain.is_sphere or not self.knows_all_round:
            return super().radiated_power(weights)
        # `coverage` says only where limits are checked: the elements radiate outside it too.
        directions, measure = self._whole_sphere
        if self.domain.is_cut and len(directions) * self.channels > _MOST_FIELDS_FOR_A_CUT:
            return None
        return integrated_power(self._all_round.pattern(weights, directions, rough=True), measure)

    @cached_property
    def _all_round(self) -> "ElementModel":
        return ElementModel(replace(self._array, coverage="sphere"), self.frequency_hz, self.gains)

    @cached_property
    def _whole_sphere(self) -> tuple[Directions, Floats]:
        """A quadrature about the array's longest axis, round which a line needs few samples.

        The power of sources within the electrical radius kR has harmonics up to the order 2kR.
        Gauss's rule needs half as many points as that, and the even rule as many.
        """
        offsets = wavenumber(self.frequency_hz) * (self.centres_m - self.centres_m.mean(axis=0))
        axes = np.linalg.eigh(offsets.T @ offsets)[1]  # The longest comes last, as z does.
        radius = np.linalg.norm(offsets, axis=1).max() + self._element_ka
        width = np.linalg.norm(offsets @ axes[:, :2], axis=1).max() + self._element_ka
        directions, measure = quadrature(
            math.ceil(radius) + _SPARE_DIRECTIONS, 4 * math.ceil((width + _SPARE_DIRECTIONS) / 2)
        )
        return Directions.from_vectors(directions.vectors @ axes.T), measure

    def fields(self, directions: Directions, *, rough: bool = False) -> Complexes:
        if not (inside := self.domain.contains(directions)).all():
            self.domain.require(directions.direction(int(inside.argmin())), "the direction")
        phase = directions.vectors @ self._phase_slopes
        # A cut is small, and its designs may go deeper than single precision shows.
        single = rough and not self.domain.is_cut
        shift = phasor(phase.astype(np.float32) if single else phase)
        if self.gains is not None:
            shift *= self.gains.astype(shift.dtype)
        return self._element_fields(directions).astype(shift.dtype) * shift[:, None, :]

    def _probes(self) -> Directions:
        if self.orientations is None:  # The channels then differ only by their heights.
            return self._scattered(LEAST_PROBES)
        count = math.ceil(2 * (math.pi * self._element_ka / _PROBE_STEP) ** 2)
        return self._scattered(count if count <= _MOST_PROBES else 0)

    def _fields_of(self, channels: Integers) -> Fields:
        few = copy(self)
        few.channels = len(channels)
        few._phase_slopes = self._phase_slopes[:, channels]
        if self.gains is not None:
            few.gains = self.gains[channels]
        if self.orientations is not None:
            few.orientations = self.orientations[channels]
        return few.fields

    def split_at(self, direction: DirectionLike) -> tuple[Complexes, Floats | float]:
        direction = as_direction(direction)
        angles_deg = direction.angles_deg()
        if self.domain.place(*angles_deg) is None:
            return super().split_at(direction)
        at = Directions(*angles_deg)
        at.vectors = np.array([direction.unit_vector()])  # Quicker than its working them out.
        return self._element_fields(at)[0] * self._each, at.vectors[0].dot(self._phase_slopes)

    def _element_fields(self, directions: Directions) -> Complexes | Floats:
        if isinstance(self.element, Element):
            turns = np.eye(3)[None] if self.orientations is None else self.orientations
            return self.element.fields(directions, turns)
        if self.orientations is None:
            return self.element.fields(directions)
        count = len(directions)
        tangents = directions.tangents
        own = Directions.from_vectors(
            np.einsum("mi,nij->mnj", directions.vectors, self.orientations)
        )
        fields = self.element.fields(own).reshape(count, self.channels, self.components)
        if self.components == 1:
            return fields.transpose(0, 2, 1)
        vectors = np.einsum("mnc,mncj->mnj", fields, own.tangents.reshape(count, -1, 2, 3))
        return np.einsum(
            "mci,mni->mcn", tangents, np.einsum("nij,mnj->mni", self.orientations, vectors)
        )
