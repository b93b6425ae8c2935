"""The array that the simulator really has: a base calibration, with seeded errors laid on it."""

import math
import re
import time
import zlib
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from beamctl.calibration import Store
from beamctl.controller._config.config import Config
from beamctl.controller._config.sim import SimTable
from beamctl.controller._config.store import open_store
from beamctl.drivers import Codes
from beamctl.synthesis import (
    ArrayModel,
    BadInputError,
    Direction,
    Directions,
    Synthesiser,
    build_model,
    state_response,
)
from beamctl.synthesis._core.numeric import SPEED_OF_LIGHT_M_PER_S, Complexes, Floats

_KEPT_FREQUENCIES = 256  # Every reading goes through the whole sweep, which a gate makes long.
# How `calibrate run` and `calibrate solve` begin their notes. In a store with no record of its
# measurements, nothing else tells gains solved from readings apart from imported ones.
_CAMPAIGN_NOTE = re.compile(r"campaign [0-9]{8}T[0-9.]+Z-|[\w-]+ campaign, from ")


def load_base(config: Config) -> Synthesiser:
    """Load the calibration that `[sim]` names, or else the active one before any campaign."""
    if config.sim.store is not None:
        config = replace(config, store=Path(config.sim.store))
    if config.sim.reversed_shifter:
        config = replace(config, reverse_phase=False)  # It must not be reversed twice.
    return config.synthesiser(config.sim.calibration or _unmeasured(open_store(config)))


def _unmeasured(store: Store) -> str | None:
    """Go back from the active calibration, past campaigns and the amendments made to them."""
    entries = {entry.id: entry for entry in store.history().entries}
    base = id = store.active_id
    while (entry := entries.get(id or "")) and (parent := entries.get(entry.parent or "")):
        if _CAMPAIGN_NOTE.match(entry.note):
            base = parent.id
        elif not entry.sources or entry.sources != parent.sources:  # An amendment keeps them.
            break
        id = parent.id
    return base


def stream(errors: SimTable, name: str) -> np.random.Generator:
    """Return the random numbers of one kind of error, which no other kind disturbs."""
    return np.random.default_rng([errors.seed, zlib.crc32(name.encode())])


def _factor(level_db: Floats | float, phase_deg: Floats | float) -> Complexes:
    return np.asarray(10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg)), complex)


def places_m(model: ArrayModel) -> Floats:
    """Return where the elements are, (N, 3)."""
    return model.centres_m if model.positions_m is None else model.positions_m


class Truth:
    """What the simulated array radiates for given codes.

    A signal passes a channel's phase shifter and attenuator, that channel's gain, the feed and an
    element. With phase code p and attenuator code a in channel n, at frequency f and time t,

        E(direction) = d(t) · Σₘ eₘ(direction, f) · Σₙ Fₘₙ(f) · gₙ(f) · sₙ(p, a, f)

    where eₘ is element m's pattern in the base calibration. `state_table` gives s, `channel_gains`
    g, `feed` F and `drift` d. Below, f₀ is the configured frequency, ⟨L, φ⟩ is the factor
    10^(L/20) · exp(jφ) of a level in dB and a phase, and names are keys of `[sim]`.

    Parameters
    ----------
    base
        The calibration on which the errors are laid.
    errors
        `[sim]`: the size of each error, and the seed that fixes their values.

    Raises
    ------
    BadInputError
        If `errors` names a channel that the array lacks, or asks for coupling without positions.
    """

    def __init__(self, base: Synthesiser, errors: SimTable) -> None:
        self.base = base
        self.errors = errors
        count = base.channels
        parts = base.parts
        for key, named in (("dead", errors.dead), ("swapped", sum(errors.swapped, ()))):
            if named and max(named) >= count:
                raise BadInputError(
                    f"sim.{key} names channel {max(named)}, but the array has 0 to {count - 1}"
                )
        spread = stream(errors, "gains").uniform(-1, 1, (3, count))
        self._gains = _factor(errors.gain_error_db * spread[0], errors.phase_error_deg * spread[1])
        self._gains[list(errors.dead)] = 0
        self._delays_s = errors.delay_error_s * spread[2]
        self._by_phase = self._state_errors("phase states", parts.phase_states)
        self._by_attenuator = self._state_errors("attenuator states", parts.attenuator_states)
        losses_db = (parts.attenuator_step_db or 0) * np.arange(parts.attenuator_states)
        self._by_attenuator *= _factor(0, errors.attenuator_phase_deg_per_db * losses_db)
        self._leakage = _factor(
            -math.inf if errors.leakage_db is None else errors.leakage_db,
            stream(errors, "leakage").uniform(-180, 180, count),
        )
        self._drift_starts_rad = stream(errors, "drift").uniform(0, math.tau, 2)
        self._response = lru_cache(_KEPT_FREQUENCIES)(self._base_response)
        self._fed = self._wiring()
        self._cross_polar = np.zeros(count, complex)
        if errors.cross_polar_db is not None:
            if base.model().components == 1:
                raise BadInputError("sim.cross_polar_db needs patterns that have a polarisation")
            phases_deg = stream(errors, "cross polar").uniform(-180, 180, count)
            self._cross_polar = _factor(errors.cross_polar_db, phases_deg)
        # The receiver's thread shares these, which the synthesiser's own cache does not allow.
        self.model = lru_cache(_KEPT_FREQUENCIES)(
            lambda hz: base.model() if hz == base.frequency_hz else build_model(base.array, hz)
        )
        self.feed(base.frequency_hz)  # Refuses at once a coupling that cannot be laid out.

    def _base_response(self, frequency_hz: float) -> Complexes:
        response = state_response(self.base.array, self.base.parts, frequency_hz)
        if self.errors.reversed_shifter:
            return response[:, -np.arange(response.shape[1])]
        return response

    def _wiring(self) -> np.ndarray:
        """Return the element that each channel feeds, (N,)."""
        fed = np.arange(self.base.channels)
        if self.errors.mirrored is not None:
            places = places_m(self.base.model())
            places = places - places.mean(axis=0)
            images = places * np.where(np.array(list("xyz")) == self.errors.mirrored, -1, 1)
            # The ports of one element share a place, and keep their order.
            step_m = SPEED_OF_LIGHT_M_PER_S / self.base.frequency_hz / 100
            cells, image_cells = (np.round(each / step_m + 1e-3) for each in (places, images))
            own, other = np.lexsort(cells.T), np.lexsort(image_cells.T)
            if not np.array_equal(cells[own], image_cells[other]):
                raise BadInputError(
                    f"sim.mirrored needs positions that are symmetric in {self.errors.mirrored}"
                )
            fed[other] = own
        for first, second in self.errors.swapped:
            fed[[first, second]] = fed[[second, first]]
        return fed

    def _state_errors(self, name: str, states: int) -> Complexes:
        errors = self.errors
        draws = stream(errors, name).normal(size=(2, self.base.channels, states)) * (states > 1)
        return _factor(errors.state_error_db * draws[0], errors.state_error_deg * draws[1])

    def channel_gains(self, frequency_hz: float) -> Complexes:
        """Return each channel's gain g, (N,), against the base calibration.

            gₙ(f) = ⟨Lₙ, φₙ⟩ · exp(−j 2π (f − f₀) τₙ)

        Lₙ, φₙ and τₙ are uniform within ± `gain_error_db`, `phase_error_deg` and `delay_error_s`.
        A dead channel has gₙ = 0.
        """
        offset_hz = frequency_hz - self.base.frequency_hz
        return self._gains * np.exp(-2j * np.pi * offset_hz * self._delays_s)

    def state_table(self, frequency_hz: float) -> Complexes:
        """Return every state's response s, (N, phase states, attenuator states).

            sₙ(p, a, f) = rₙ(p, a, f) · Pₙ(p) · Aₙ(a) · ⟨0, κ · a · step⟩ + ℓₙ

        r is the response in the base calibration, of code −p with `reversed_shifter`.
        Each Pₙ(p) and Aₙ(a) is an independent ⟨L, φ⟩,
        normal with deviations `state_error_db` and `state_error_deg`; a part with one state has
        none. κ is `attenuator_phase_deg_per_db`, and step is the attenuator's, in dB. ℓₙ bypasses
        both parts, at `leakage_db` and a uniform phase.
        """
        response = self._response(frequency_hz)
        return self._states(response, *np.indices((self.base.channels, *response.shape[1:])))

    def _states(
        self, response: Complexes, channel: np.ndarray, phase: np.ndarray, attenuator: np.ndarray
    ) -> Complexes:
        error = self._by_phase[channel, phase] * self._by_attenuator[channel, attenuator]
        return response[channel % len(response), phase, attenuator] * error + self._leakage[channel]

    def outputs(self, codes: Codes, frequency_hz: float) -> Complexes:
        """Return what leaves each channel, gₙ · sₙ, (N,), before the feed and drift."""
        response = self._response(frequency_hz)
        phase, attenuator = np.array(codes)
        if phase.max() >= response.shape[1] or attenuator.max() >= response.shape[2]:
            raise BadInputError("a device holds a code that the state table does not have")
        states = self._states(response, np.arange(len(phase)), phase, attenuator)
        return states * self.channel_gains(frequency_hz)

    def feed(self, frequency_hz: float) -> Complexes:
        """Return F, the share of each channel that each element radiates, (elements, channels).

        Fₙₙ = 1. Between two elements a distance D apart, coupling is a spherical wave,

            Fₘₙ = 10^(coupling_db/20) · (D_min / D) · exp(−j 2π f D / c)

        so that the nearest pair couples at `coupling_db`. Swapped and mirrored channels exchange
        columns.
        """
        feed = np.eye(self.base.channels, dtype=complex)
        if self.errors.coupling_db is not None and len(feed) > 1:
            places = places_m(self.base.model())
            apart_m = np.linalg.norm(places[:, None] - places, axis=2)
            wavelength_m = SPEED_OF_LIGHT_M_PER_S / self.base.frequency_hz
            distinct = apart_m > 1e-3 * wavelength_m  # Two feeds of one element share a place.
            if not distinct.any():
                raise BadInputError("sim.coupling_db needs positions; import with --positions")
            apart_m = apart_m[distinct]
            turns = apart_m * frequency_hz / SPEED_OF_LIGHT_M_PER_S
            feed[distinct] = (
                _factor(self.errors.coupling_db, -360 * turns) * apart_m.min() / apart_m
            )
        return feed[:, self._fed]

    def with_cross_polar(self, fields: Complexes) -> Complexes:
        """Add to each element's (Eθ, Eφ), (C, N), its own field turned by 90°, times εₘ.

        εₘ is at `cross_polar_db` and a uniform phase.
        """
        if len(fields) == 1:
            return fields
        return np.asarray(fields + self._cross_polar * np.array([-fields[1], fields[0]]))

    def drift(self) -> complex:
        """Return d, the factor on all channels now.

            d(t) = ⟨drift_db · sin(2π t/T + α), drift_deg · sin(2π t/T + β)⟩

        T is `drift_period_s`, and α and β are uniform. t is the wall clock, so that the drift
        carries on through a restart.
        """
        errors = self.errors
        turns = time.time() % errors.drift_period_s / errors.drift_period_s
        level, phase = np.sin(math.tau * turns + self._drift_starts_rad)
        return complex(_factor(errors.drift_db * level, errors.drift_deg * phase))

    def field(self, codes: Codes, direction: Direction, frequency_hz: float) -> Complexes:
        """Return E, the far field that the codes radiate now, as (Eθ, Eφ)."""
        model = self.model(frequency_hz)
        weights = self.feed(frequency_hz) @ self.outputs(codes, frequency_hz) * self.drift()
        fields = self.with_cross_polar(model.fields(Directions.of(direction))[0]) @ weights
        return np.append(fields, 0)[:2]
