"""What a calibration says that the probe should receive."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from beamctl.synthesis import (
    Array,
    ArrayModel,
    BadInputError,
    Direction,
    Directions,
    build_model,
    polarisation_factors,
    state_response,
)
from beamctl.synthesis._core.numeric import SPEED_OF_LIGHT_M_PER_S

from ._types import Complexes, Integers, Plan, Setting
from ._view import probe_polarisation, whole_model


def predict(array: Array, plan: Plan, setting: Setting, frequency_hz: ArrayLike) -> Complexes:
    """Return the readings, (M, F), that `array` would give, up to a factor at each frequency.

    Reading m is the sum over channels of w[m, n] f[n], with w the response of the channel's codes
    and f its field at the probe, in the probe's polarisation.

    Parameters
    ----------
    array
        The calibration that predicts.
    plan
        The M settings.
    setting
        The parts and the probe. Its array fixes the probe's default polarisation.
    frequency_hz
        One frequency, or (F,).

    Returns
    -------
    ndarray
        (M, F) complex amplitudes.
    """
    frequencies_hz = np.atleast_1d(np.asarray(frequency_hz, float))
    receive, place = _reception(plan, setting)
    values = np.empty((len(plan), len(frequencies_hz)), complex)
    for column, hz in enumerate(frequencies_hz):
        weights = plan_weights(plan, state_response(array, setting.parts, hz))
        values[:, column] = np.sum(weights * receive(build_model(array, hz))[place], axis=1)
    return values


def probe_fields(setting: Setting, models: Sequence[ArrayModel], az_el_deg: ArrayLike) -> Complexes:
    """Return what the probe picks up from each channel at unit weight.

    Parameters
    ----------
    setting
        The probe's distance and polarisation. Its array fixes the default polarisation.
    models
        The array at F frequencies.
    az_el_deg
        (P, 2): the probe's azimuth and elevation in each of its places.

    Returns
    -------
    ndarray
        (F, P, N) complex amplitudes.
    """
    places = [Direction(az_deg=az, el_deg=el) for az, el in np.reshape(az_el_deg, (-1, 2)).tolist()]
    receive = Reception(setting, places)
    return np.array([receive(model) for model in models])


def plan_terms(array: Array, plan: Plan, setting: Setting, frequency_hz: float) -> Complexes:
    """Return each channel's part, (M, N), in what `predict` gives at one frequency."""
    weights = plan_weights(plan, state_response(array, setting.parts, frequency_hz))
    return weights * plan_fields(plan, setting, build_model(array, frequency_hz))


def plan_fields(plan: Plan, setting: Setting, model: ArrayModel) -> Complexes:
    """Return what each channel contributes to each reading at unit weight, (M, N)."""
    receive, place = _reception(plan, setting)
    return receive(model)[place]


def _reception(plan: Plan, setting: Setting) -> tuple["Reception", Integers]:
    """Return the probe in each of the plan's places, and the place of each reading."""
    if plan.directions is None:
        return Reception(setting), np.zeros(len(plan), int)
    angles, place = np.unique(plan.directions, axis=0, return_inverse=True)
    places = [Direction(az_deg=az, el_deg=el) for az, el in angles.tolist()]
    return Reception(setting, places), place.ravel()


def plan_weights(plan: Plan, response: Complexes) -> Complexes:
    """Return the weights, (M, N), of a plan's codes, given each state's response."""
    for name, codes, count in zip(
        ("phase", "attenuator"),
        (plan.phase_codes, plan.attenuator_codes),
        response.shape[1:],
        strict=True,
    ):
        if (outside := (codes < 0) | (codes >= count)).any():
            raise BadInputError(
                f"the plan has {name} code {codes[outside][0]}, outside this array's "
                f"0 to {count - 1}; was it made for other parts?"
            )
    tables = np.arange(plan.phase_codes.shape[1]) % len(response)
    return response[tables, plan.phase_codes, plan.attenuator_codes]


def on_measured_codes(plan: Plan, array: Array, setting: Setting) -> Plan:
    """Return a plan with no code that the array's state table lacks.

    Such a code holds a copy of the measured one below it, which takes its place in the plan.
    """
    if not (array.state_table and array.state_table.measured_codes):
        return plan
    counts = state_response(array, setting.parts, setting.frequency_hz).shape[1:]
    codes = [plan.phase_codes, plan.attenuator_codes]
    for part, measured in enumerate(map(np.array, array.state_table.measured_codes)):
        # Otherwise the part was not measured, or is driven by just the bits that were.
        if counts[part] == measured[-1] + 1:
            codes[part] = measured[np.searchsorted(measured, codes[part], side="right") - 1]
    return replace(plan, phase_codes=codes[0], attenuator_codes=codes[1])


class Reception:
    """The probe, in its own direction or in several, with one polarisation at all frequencies."""

    def __init__(self, setting: Setting, directions: list[Direction] | None = None) -> None:
        self._distance_m = setting.probe.distance_m
        self._directions = directions or [setting.probe.direction]
        model = whole_model(setting.array, setting.frequency_hz)
        self._relative = getattr(setting.array.patterns, "phase_reference", "") == "relative"
        polarisation = probe_polarisation(setting.probe, model)
        self._factors = [
            polarisation_factors(model.field_at(direction), polarisation, direction.angles_deg()[1])
            for direction in self._directions
        ]

    def __call__(self, model: ArrayModel) -> Complexes:
        """Return what each channel contributes at unit weight, (directions, N)."""
        rows = []
        for direction, factors in zip(self._directions, self._factors, strict=True):
            fields = model.field_at(direction).astype(complex)
            if self._distance_m is not None:
                fields = self._near_fields(model, direction, fields, self._distance_m)
            rows.append(factors[: len(fields)] @ fields[: len(factors)])
        return np.array(rows)

    def _near_fields(
        self, model: ArrayModel, direction: Direction, far: Complexes, distance_m: float
    ) -> Complexes:
        """Follow each element's own ray to the probe, which is in the far field of one element.

        Where the data has no such ray (a single cut, or phases that are only relative), the
        element's pattern is read towards the probe as the origin sees it.

        An element at p, whose ray to the probe has the direction v and length r, gives f(v) exp(−jk
        v·p) (R / r) exp(−jk (r − R)). The first exponential takes the position phase out of its
        pattern f; R is the probe's distance from the origin.
        """
        places_m = model.centres_m if model.positions_m is None else model.positions_m
        wavenumber = 2 * np.pi * model.frequency_hz / SPEED_OF_LIGHT_M_PER_S
        axis = Directions.of(direction)
        rays_m = distance_m * axis.vectors - places_m
        ranges_m = np.linalg.norm(rays_m, axis=1)
        if wavenumber * ranges_m.min() < np.pi:
            raise BadInputError(
                f"at {distance_m:g} m the probe is within half a wavelength of channel "
                f"{ranges_m.argmin()}, where its pattern does not hold; move the probe away"
            )
        own = far * np.exp(-1j * wavenumber * (places_m @ axis.vectors[0]))
        rays = Directions.from_vectors(rays_m)
        seen = np.flatnonzero(model.domain.contains(rays))
        if seen.size and not (self._relative or model.domain.is_cut):
            rays = rays[seen]
            fields = model.fields(rays)[np.arange(len(seen)), :, seen].astype(complex)
            fields *= np.exp(-1j * wavenumber * np.sum(rays.vectors * places_m[seen], 1))[:, None]
            if model.components == 2:
                fields = np.einsum("nc,ncj,dj->nd", fields, rays.tangents, axis.tangents[0])
            own[:, seen] = fields.T
        return own * distance_m / ranges_m * np.exp(-1j * wavenumber * (ranges_m - distance_m))
