"""A square panel with the faults of a real one, whose true field is known in closed form."""

import math

import numpy as np
from _rig import FREQUENCY_HZ

from beamctl.synthesis import Array, PatternSet, Sweep

_BITS = 6  # Of each part, and with steps of 0.5 dB, as in the rig's configuration.


class Panel:
    """Cosine elements along x, half a wave apart, each with its own pattern and its own parts.

    Each channel's co-polar field strays from the element's by 10 %, and its cross-polar field is
    26 dB down; both change slowly with direction. Each bit of each part has its own error of 1.5°
    and 0.1 dB. The attenuator turns the phase by 0.4° for each decibel, and the phase shifter's
    loss varies by ±0.5 dB round a turn.

    Attributes
    ----------
    states
        (N, phase codes, attenuator codes): the weights that the parts really give.
    """

    def __init__(self, channels, seed=0):
        rng = np.random.default_rng(seed)
        self.side = side = math.isqrt(channels)
        x, y = np.meshgrid(*[0.5 * (np.arange(side) - (side - 1) / 2)] * 2)
        self.positions_m = np.c_[x.ravel(), y.ravel(), np.zeros(x.size)]
        # For each polarisation, the terms in 1, u and v.
        sizes = np.array([0.1, 0.05])[:, None, None] / math.sqrt(3)
        self._terms = sizes * (rng.standard_normal((2, 3, x.size, 2)) @ [1, 1j])
        self._terms[0, 0] += 1

        codes = np.arange(1 << _BITS)
        bits = codes[:, None] >> np.arange(_BITS) & 1
        error_db, error_deg = rng.standard_normal((2, 2, x.size, _BITS)) @ bits.T
        turn = 2 * np.pi * codes / len(codes)
        ripple_db = 0.5 * np.cos(turn + rng.uniform(0, 2 * np.pi, (x.size, 1)))
        shifter = _phasor(0.1 * error_db[0] + ripple_db, 1.5 * error_deg[0] - np.degrees(turn))
        attenuator = _phasor(0.1 * error_db[1] - 0.5 * codes, 1.5 * error_deg[1] + 0.2 * codes)
        self.states = shifter[:, :, None] * attenuator[:, None, :]

    def fields(self, theta_deg, phi_deg):
        """Return every channel's Eθ and Eφ, (2, M, N), at one θ and M values of φ."""
        theta = math.radians(theta_deg)
        phi = np.radians(np.atleast_1d(phi_deg))[:, None]
        across = math.sin(theta) * np.hstack([np.cos(phi), np.sin(phi)])
        shift = math.cos(theta) * np.exp(2j * np.pi * across @ self.positions_m[:, :2].T)
        co, cross = np.hstack([np.ones_like(phi), across]) @ self._terms * shift
        return np.array(
            [co * np.cos(phi) + cross * np.sin(phi), cross * np.cos(phi) - co * np.sin(phi)]
        )

    def array(self, *, state_tables):
        """Return the calibration: sampled patterns, and ideal parts or each channel's table."""
        step_deg = 2 if self.side <= 32 else 5
        theta_deg = np.arange(0.0, 91, step_deg)
        phi_deg = np.arange(0.0, 360, step_deg)
        rings = [self.fields(theta, phi_deg).astype(np.complex64) for theta in theta_deg]
        e_theta, e_phi = np.ascontiguousarray(np.transpose(rings, (1, 3, 0, 2)))[:, None]
        patterns = PatternSet(
            frequency_hz=np.array([FREQUENCY_HZ]),
            theta_deg=theta_deg,
            phi_deg=phi_deg,
            e_theta=e_theta,
            e_phi=e_phi,
            positions_m=self.positions_m,
        )
        table = Sweep(values=self.states[None]) if state_tables else None
        return Array(patterns=patterns, state_table=table)


def _phasor(level_db, phase_deg):
    return 10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg))
