"""Seeded panels with faults, whose true field is known in closed form."""

from dataclasses import dataclass

import numpy as np

from beamctl.synthesis import Parts, PatternSet, Sweep
from tests.synthesis.physics import FREQUENCY_HZ, az_el, grid, synthesiser, unit

NAMED = {"x": (1, 0), "y": (0, 1), "rhcp": (0.5**0.5, 0.5**0.5 * 1j)}


@dataclass
class Panel:
    """Cosine elements along x. Each strays by 10 %, and has a cross-polar field 26 dB down."""

    seed: int
    side: int = 6
    phase_bits: int = 6
    attenuator_bits: int = 6
    tables: str = "own"  # Or "shared", or "ideal".
    failed: tuple = ()
    uncertain: bool = False
    paths_db: float = 0  # The RMS spread of the paths' losses, which the tables hold.

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.places = grid(self.side, self.side)
        self.channels = count = len(self.places)
        self.terms = np.array([0.06, 0.03])[:, None, None] * _noise(rng, 2, 3, count)
        self.terms[0, 0] += 1
        self.working = ~np.isin(np.arange(count), self.failed)

        phases, levels = 2**self.phase_bits, 2**self.attenuator_bits
        turn = np.exp(-2j * np.pi * np.arange(phases) / phases)
        self.states = (turn[:, None] * 10 ** (-np.arange(levels) / 40))[None]
        known = {}
        if self.tables != "ideal":
            tables = count if self.tables == "own" else 1
            # The attenuator turns the phase, and no state is a product of the two parts' own.
            self.states = self.states * np.exp(0.01j * np.arange(levels))
            self.states = self.states * (1 + 0.02 * _noise(rng, tables, phases, 1))
            self.states *= 1 + 0.005 * _noise(rng, tables, phases, levels)
            self.states *= 10 ** (rng.normal(0, self.paths_db, (tables, 1, 1)) / 20)
            self.states /= abs(self.states).max()
            known["state_table"] = Sweep(values=self.states[None])
        if self.uncertain:
            known |= {"noise_db": -45, "gain_uncertainty": Sweep(values=np.full((1, count), 0.02))}

        theta_deg, phi_deg = np.arange(0.0, 91, 5), np.arange(0.0, 360, 5)
        x, y = self._fields(unit(theta_deg[:, None], phi_deg)).transpose(0, 3, 1, 2)
        cosine, sine = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
        patterns = PatternSet(
            frequency_hz=np.array([FREQUENCY_HZ]),
            theta_deg=theta_deg,
            phi_deg=phi_deg,
            e_theta=(x * cosine + y * sine)[None],
            e_phi=(y * cosine - x * sine)[None],
            positions_m=self.places,
        )
        parts = Parts(
            phase_bits=self.phase_bits, attenuator_bits=self.attenuator_bits, attenuator_step_db=0.5
        )
        self.synthesiser = synthesiser(patterns, parts, failed_channels=self.failed, **known)

    def _fields(self, vectors):
        """Return the x and y components of Ludwig's third definition, (2, ..., N)."""
        slow = np.concatenate([np.ones_like(vectors[..., :1]), vectors[..., :2]], axis=-1)
        shift = vectors[..., 2:] * np.exp(2j * np.pi * vectors @ self.places.T)
        return np.array([slow @ terms * shift for terms in self.terms])

    def fields(self, direction, polarisation=None):
        """Return the working channels' fields, (1 or 2, N), in one component or both."""
        fields = self._fields(az_el(direction["az_deg"], direction["el_deg"])) * self.working
        return np.array([NAMED[polarisation]]) @ fields if polarisation in NAMED else fields

    def weights(self, result):
        tables = np.arange(self.channels) % len(self.states)
        return self.states[tables, result.phase_codes, result.attenuator_codes] * self.working

    def field(self, result, direction, polarisation=None):
        return np.linalg.norm(self.fields(direction, polarisation) @ self.weights(result))


def _noise(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j]
