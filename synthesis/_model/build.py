"""From what is known about an array to its model, and from a model back to samples."""

import math
from functools import partial

import numpy as np

from beamctl.synthesis._array.array import Array
from beamctl.synthesis._array.elements import ElementArray
from beamctl.synthesis._array.parts import Parts
from beamctl.synthesis._array.pattern_set import PatternSet
from beamctl.synthesis._array.states import ideal_response, measured_states
from beamctl.synthesis._array.sweep import bracket
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import Complexes, Floats, from_db

from .base import ArrayModel
from .repeated_element import ElementModel
from .sampled import SampledModel

_MAX_SAMPLES = 1 << 28
_DEAD_GAIN = from_db(-10.0)  # Against the median. A failed channel with less was measured dead.


def build_model(array: Array, frequency_hz: float) -> ArrayModel:
    """Return the array's model at one frequency; a failed channel has no field.

    Parameters
    ----------
    array
        The patterns, with any channel gains and uncertainties.
    frequency_hz
        Data at other frequencies is interpolated to this one.

    Returns
    -------
    model
        Every channel's field, with its gain applied.

    Raises
    ------
    OutOfDomainError
        If the patterns or the channel gains do not cover the frequency.
    """
    gains = None
    if array.channel_gains or array.failed_channels:
        gains = np.ones(array.channels, complex)
        if array.channel_gains:
            gains *= array.channel_gains.at(frequency_hz, "channel gains")
    build_intact = None
    leaking = []
    if gains is not None and (failed := list(array.failed_channels)):
        mended = _mended(gains, failed)
        build_intact = partial(_model_of, array.patterns, frequency_hz, mended)
        leaking = [n for n in array.forbidden_channels if mended[n] == gains[n]]
        gains[failed] = 0
    model = _model_of(array.patterns, frequency_hz, gains)
    model.build_intact = build_intact
    model.absolute_gain = array.absolute_gain
    model.leaking = tuple(leaking)
    if array.noise_db is not None:
        shares = np.ones(array.channels) if gains is None else np.abs(gains) ** 2
        model.stated_noise = shares * model.field_scale**2 * 10 ** (array.noise_db / 10)
    if uncertainty := array.gain_uncertainty:
        axis_hz = uncertainty.frequency_hz
        nearest_hz = frequency_hz if axis_hz is None else np.clip(frequency_hz, *axis_hz[[0, -1]])
        model.gain_variance = np.abs(uncertainty.at(nearest_hz, "gain uncertainties")) ** 2
    if error := array.direction_error:
        stated = np.zeros(array.channels) if model.gain_variance is None else model.gain_variance
        model.gain_variance = np.maximum(stated, error**2)
    return model


def _model_of(
    patterns: PatternSet | ElementArray, frequency_hz: float, gains: Complexes | None
) -> ArrayModel:
    if isinstance(patterns, PatternSet):
        return SampledModel(patterns, frequency_hz, gains)
    return ElementModel(patterns, frequency_hz, gains)


def _mended(gains: Complexes, failed: list[int]) -> Complexes:
    """Return the gains, with the working channels' median for each that was measured dead."""
    typical = np.median(np.abs(np.delete(gains, failed)))
    mended = gains.copy()
    mended[failed] = np.where(np.abs(gains[failed]) < _DEAD_GAIN * typical, typical, gains[failed])
    return mended


def state_response(array: Array, parts: Parts, frequency_hz: float) -> Complexes:
    """Return the complex weight of each pair of codes.

    Parameters
    ----------
    array
        Gives the state table; without one the parts are ideal.
    parts
        The resolution of each channel.
    frequency_hz
        The state table is interpolated to this frequency.

    Returns
    -------
    response
        (1 or N, phase states, attenuator states); the largest magnitude is 1.

    Raises
    ------
    BadInputError
        If the state table does not cover the frequency, fit the parts, or steer.
    """
    if array.state_table is None:
        return ideal_response(parts)
    table = array.state_table.at(frequency_hz, "state table")
    measured = array.state_table.measured_codes
    return measured_states(table, parts, array.channels, array.failed_channels, measured).response


def require_frequency(array: Array, frequency_hz: float) -> None:
    """Raise `OutOfDomainError` unless all that is known of the array covers the frequency."""
    for what, axis_hz in frequency_axes(array).items():
        bracket(axis_hz, frequency_hz, what)


def frequency_axes(array: Array) -> dict[str, Floats]:
    """Return the frequencies at which each kind of the array's data was sampled, by its name."""
    patterns = (
        array.patterns.element if isinstance(array.patterns, ElementArray) else array.patterns
    )
    known = {
        "patterns": patterns,
        "channel gains": array.channel_gains,
        "state table": array.state_table,
    }
    axes = {what: getattr(data, "frequency_hz", None) for what, data in known.items()}
    return {what: axis_hz for what, axis_hz in axes.items() if axis_hz is not None}


def sample_patterns(array: ElementArray, frequency_hz: float, step_deg: float = 2.0) -> PatternSet:
    """Sample an array of repeated elements over its domain, with the position phase included.

    Parameters
    ----------
    array
        The elements and their places.
    frequency_hz
        The one frequency to sample.
    step_deg
        The largest step in θ and φ; a standard pattern that is not rotated keeps its own grid.

    Returns
    -------
    patterns
        NaN wherever the array has no data.

    Raises
    ------
    BadInputError
        If there would be over 2²⁸ samples.
    """
    model = ElementModel(array, frequency_hz)
    theta, phi = (
        axis
        if len(axis) > 2
        else np.linspace(axis[0], axis[-1], math.ceil(np.ptp(axis) / step_deg) + 1)
        for axis in (model.domain.theta_deg, model.domain.phi_deg)
    )
    shape = (model.components, 1, model.channels, len(theta), len(phi))
    if math.prod(shape) > _MAX_SAMPLES:
        raise BadInputError(f"{math.prod(shape)} samples are over the limit of {_MAX_SAMPLES}")
    fields = np.full(shape, np.nan, complex)
    for row, theta_deg in enumerate(theta):
        ring = Directions(theta_deg, phi)
        inside = model.domain.contains(ring)
        fields[:, 0, :, row][..., inside] = model.fields(ring[inside]).transpose(1, 2, 0)
    return PatternSet(
        frequency_hz=np.array([frequency_hz]),
        theta_deg=theta,
        phi_deg=phi,
        e_theta=fields[0],
        e_phi=fields[1] if model.components == 2 else None,
        positions_m=array.positions_m,
        fed_power_w=None if model.fed_power_w is None else model.fed_power_w[None],
    )
