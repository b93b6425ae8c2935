"""The array model of sampled patterns.

Each field is eₙ(r̂) = sₙ(r̂) · exp(+jk r̂·pₙ), with pₙ the channel's phase centre. Only the slow
factor sₙ is interpolated, by cubics in θ and φ; the fast one is computed exactly.
"""

import math
from copy import copy

import numpy as np

from beamctl.synthesis._array.pattern_set import PatternSet
from beamctl.synthesis._core.directions import DirectionLike, Directions, as_direction
from beamctl.synthesis._core.numeric import Complexes, Floats, Integers, phasor, wavenumber

from .base import ArrayModel, lobe_step_deg
from .cubic import Stencil
from .dephased import slow_patterns
from .noise import estimate_noise
from .operator import Fields
from .planar import LEAST_PROBES
from .sample_grid import Grid, close_seams

_FINE_LATTICE_VALUES = 4e6  # The lattice follows the samples until it has this many values.
_FINE_LATTICE_DIRECTIONS = 50_000  # Or this many directions, which bounds the time of a check.
_MEAN_RING_DEG = 230  # The mean length of a ring of constant θ, 360° · 2/π, rounded.
_LEAST_RADIATING = 1e-3  # A channel 30 dB under the strongest is dead; its fitted centre is noise.
_MOST_DENSE_DIRECTIONS = 16  # Empirical: for more, a sparse product repays its setting up.


class SampledModel(ArrayModel):
    """Measured or simulated embedded patterns, interpolated in direction and frequency.

    Attributes
    ----------
    table, phase_slopes
        The fields less their fast phase, (T, P, C, N), and that phase's slopes, (3, N).
    theta, phi
        How to interpolate along each axis.
    relative
        Whether each sample's common phase is arbitrary.
    """

    def __init__(
        self, patterns: PatternSet, frequency_hz: float, gains: Complexes | None = None
    ) -> None:
        self.frequency_hz = frequency_hz
        self.channels = patterns.channels
        self.components = len(patterns.components)
        self.positions_m = patterns.positions_m
        self.relative = patterns.phase_reference == "relative"
        if patterns.fed_power_w is not None:
            self.fed_power_w = np.array(
                [np.interp(frequency_hz, patterns.frequency_hz, w) for w in patterns.fed_power_w.T]
            )
        grid = close_seams(patterns.theta_deg, patterns.phi_deg)
        self.table, centres_m, present = slow_patterns(patterns, grid, frequency_hz)
        self.domain = grid.domain(present)
        power = np.sum(
            [np.sum(np.abs(row) ** 2, axis=(0, 1), dtype=float) for row in self.table], 0
        )
        self.field_scale = math.sqrt(power.sum() / self.table.size)
        self.gains = gains
        if gains is not None:
            self.table *= gains.astype(np.complex64)
            power *= np.abs(gains) ** 2
        self._grid = grid
        self.centres_m = centres_m
        self.phase_slopes = np.ascontiguousarray(wavenumber(frequency_hz) * centres_m.T)
        self.theta = Stencil(grid.theta_deg)
        self.phi = Stencil(grid.phi_deg)
        self._floats = self.table.reshape(*self.table.shape[:2], -1).view(np.float32)
        self.step_deg = self._step_deg(grid, power)

    def _step_deg(self, grid: Grid, power: Floats) -> float:
        radiating = power >= _LEAST_RADIATING * np.max(power)
        step_deg = lobe_step_deg(self.centres_m[radiating], self.frequency_hz)
        if self.domain.is_cut:
            return step_deg
        sampled_deg = min(np.median(np.diff(axis)) for axis in (grid.theta_deg, grid.phi_deg))
        area_deg2 = min(float(np.ptp(grid.theta_deg)), 180) * _MEAN_RING_DEG
        values = min(
            _FINE_LATTICE_VALUES / (self.channels * self.components), _FINE_LATTICE_DIRECTIONS
        )
        return min(step_deg, max(float(sampled_deg), math.sqrt(area_deg2 / values)))

    def _estimate_noise(self) -> Floats:
        if len(self._grid.theta_deg) > 1:
            return estimate_noise(self.table, self._grid.theta_deg, self.relative)
        return estimate_noise(self.table.swapaxes(0, 1), self._grid.phi_deg, self.relative)

    def fields(self, directions: Directions, *, rough: bool = False) -> Complexes:
        found = self.domain.locate(directions)
        if not found.inside.all():
            self.domain.require(directions.direction(int(found.inside.argmin())), "the direction")
        count = len(directions)
        size = self.theta.width * self.phi.width
        rows, row_weights = self.theta.weights(found.theta_deg)
        columns, column_weights = self.phi.weights(found.phi_deg)
        nodes = (rows[:, :, None] * self.table.shape[1] + columns[:, None, :]).reshape(count, size)
        weights = (row_weights[:, :, None] * column_weights[:, None, :]).reshape(count, size)
        fields = self._blend_nodes(nodes, weights.astype(np.float32))
        fields = fields.reshape(count, self.components, self.channels)
        phase = directions.vectors @ self.phase_slopes
        fields *= phasor(phase.astype(np.float32) if rough else phase)[:, None, :]
        if (turned := np.flatnonzero(found.turn_rad)).size:
            fields[turned] = _turn_axes(fields[turned], found.turn_rad[turned])
        return fields

    def _blend_nodes(self, nodes: np.ndarray, weights: Floats) -> Complexes:
        """Return the sum, (M, C·N), of the table at `nodes` times `weights`, both (M, J)."""
        flat = self.table.reshape(-1, self.components * self.channels)
        if self.relative:
            near = flat[nodes]
            nearest = near[np.arange(len(nodes)), weights.argmax(axis=1)]
            offset = np.angle(near @ nearest.conj()[:, :, None])[:, :, 0]
            return ((weights * phasor(-offset))[:, None, :] @ near)[:, 0]
        if len(nodes) <= _MOST_DENSE_DIRECTIONS:
            return (weights[:, None, :] @ flat.view(np.float32)[nodes])[:, 0].view(np.complex64)
        from scipy.sparse import csr_array

        starts = np.arange(len(nodes) + 1) * nodes.shape[1]
        blend = csr_array((weights.ravel(), nodes.ravel(), starts), (len(nodes), len(flat)))
        return (blend @ flat.view(np.float32)).view(np.complex64)

    def _probes(self) -> Directions:
        if self.relative:  # Its samples are lined up by all the channels together.
            return super()._probes()
        nodes = Directions(self._grid.theta_deg[:, None], self._grid.phi_deg)
        # The nodes show every sample, and the others what the fast phase does between them.
        return Directions.join([nodes[self.domain.contains(nodes)], self._scattered(LEAST_PROBES)])

    def _fields_of(self, channels: Integers) -> Fields:
        few = copy(self)
        few.channels = len(channels)
        few.table = np.ascontiguousarray(self.table[..., channels])
        few.phase_slopes = self.phase_slopes[:, channels]
        return few.fields

    def split_at(self, direction: DirectionLike) -> tuple[Complexes, Floats | float]:
        direction = as_direction(direction)
        place = self.domain.place(*direction.angles_deg())
        if place is None or self.relative:
            return super().split_at(direction)
        i, down = self.theta.weights_at(place[0])
        j, across = self.phi.weights_at(place[1])
        # Each row of the patch is contiguous, so it is summed where it lies.
        patch = self._floats[i : i + len(down), j : j + len(across)]
        slow = np.array(down, np.float32).dot(np.matmul(np.array(across, np.float32), patch))
        phase_rad = np.array(direction.unit_vector()).dot(self.phase_slopes)
        return slow.view(np.complex64).reshape(self.components, -1), phase_rad


def _turn_axes(fields: Complexes, turn_rad: Floats) -> Complexes:
    """Express fields, (M, C, N), on θ and φ axes turned by `turn_rad`."""
    cosine = np.cos(turn_rad)[:, None]
    sine = np.sin(turn_rad)[:, None]
    if fields.shape[1] == 1:  # With no Eφ to turn into, only the sign can change.
        return fields * np.where(cosine < -1e-9, -1, 1)[:, None]
    e_theta = fields[:, 0]
    e_phi = fields[:, 1]
    return np.stack([cosine * e_theta + sine * e_phi, cosine * e_phi - sine * e_theta], axis=1)
