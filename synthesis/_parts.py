"""The phase shifter and attenuator of a channel, and the weight of each of their states."""

import math

import numpy as np

from ._directions import Spec
from ._errors import BadInputError
from ._types import Complexes, Integers

_MAX_BITS = 12
_MAX_TOTAL_BITS = 20


class Parts(Spec, frozen=True, kw_only=True):
    """The resolution of each channel: the `[channel]` table of a configuration."""

    phase_bits: int
    attenuator_bits: int = 0
    attenuator_step_db: float | None = None

    def __post_init__(self) -> None:
        for name, least in (("phase_bits", 1), ("attenuator_bits", 0)):
            if not least <= getattr(self, name) <= _MAX_BITS:
                raise BadInputError(
                    f"{name} is {getattr(self, name)}, outside {least} to {_MAX_BITS}"
                )
        if self.phase_bits + self.attenuator_bits > _MAX_TOTAL_BITS:
            raise BadInputError(f"phase_bits and attenuator_bits together exceed {_MAX_TOTAL_BITS}")
        if self.attenuator_bits and not 0 < (self.attenuator_step_db or 0) <= 100:
            raise BadInputError("attenuator_bits needs an attenuator_step_db above 0, up to 100")

    @property
    def phase_states(self) -> int:
        """The number of phase codes."""
        return 1 << self.phase_bits

    @property
    def attenuator_states(self) -> int:
        """The number of attenuator codes; 1 where there is no attenuator."""
        return 1 << self.attenuator_bits


class States:
    """The weight of every pair of codes of ideal parts.

    Attributes
    ----------
    response
        (1, phase states, attenuator states).
    """

    def __init__(self, parts: Parts) -> None:
        self.phases, self.attenuations = parts.phase_states, parts.attenuator_states
        self._step_rad = 2 * math.pi / self.phases
        self._step_db = parts.attenuator_step_db or 1.0
        turns = np.exp(-1j * self._step_rad * np.arange(self.phases))
        levels = 10 ** (-self._step_db * np.arange(self.attenuations) / 20)
        self.response = (turns[:, None] * levels)[None]
        self._thresholds = -(levels[1:] + levels[:-1]) / 2
        step_nepers = self._step_db * math.log(10) / 20 if self.attenuations > 1 else 0.0
        self.error_variance = (self._step_rad**2 + step_nepers**2) / 12
        self._step_gain = np.exp(-1j * self._step_rad) - 1

    def weights(self, phase_codes: Integers, attenuator_codes: Integers) -> Complexes:
        """Return each channel's weight."""
        return self.response[0, phase_codes, attenuator_codes]

    def nearest(self, weights: Complexes, importance: np.ndarray) -> tuple[Integers, Integers]:
        """Round weights, at most 1 in magnitude, with the common phase that rounds best."""
        attenuator_codes = np.searchsorted(self._thresholds, -np.abs(weights))
        return self.nearest_phases(weights, importance), attenuator_codes

    def nearest_phases(self, weights: Complexes, importance: np.ndarray) -> Integers:
        """Return the phase codes that make Σ importance·exp(j·error) longest.

        As the common phase runs through one step, the channels move up a code one at a time. So
        there are only N roundings to compare, and a running sum gives them all.
        """
        exact = np.angle(weights) * (-1 / self._step_rad)
        below = np.floor(exact)
        order = np.argsort(below - exact, kind="stable")
        terms = (importance * np.exp(1j * self._step_rad * (exact - below)))[order]
        moves = np.cumsum(terms)
        moved = int(np.abs(moves[-1] + self._step_gain * moves).argmax()) + 1
        codes = below.astype(int)
        codes[order[:moved]] += 1
        return codes % self.phases
