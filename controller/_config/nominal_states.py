"""What a configuration says of the parts' states, where the calibration has not measured them."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from beamctl.drivers import nominal_levels
from beamctl.synthesis import Array, BadInputError, Sweep
from beamctl.synthesis._core.numeric import Complexes, Floats

if TYPE_CHECKING:
    from .config import Config


def with_nominal_states(array: Array, config: "Config") -> Array:
    """Return a calibration's array with the configuration's phase sense and gain curve."""
    return with_gain_curve(_with_phase_sense(array, config), config)


def _with_phase_sense(array: Array, config: "Config") -> Array:
    """With `reverse_phase`, make each code advance the phase, unless the states were measured."""
    table = array.state_table
    if not config.reverse_phase or (table and table.values.shape[2] > 1):
        return array
    states = config.parts.phase_states
    turns = np.exp(2j * np.pi * np.arange(states) / states)
    return _with_factors(array, turns[:, None])


def with_gain_curve(array: Array, config: "Config") -> Array:
    """Put the drivers' nominal gains in the state table, unless it holds measured ones."""
    table = array.state_table
    if table and table.values.shape[-1] > 1:
        return array
    levels = nominal_levels(config.devices, config.parts, array.channels)
    if levels is None:
        if config.gain_curve:
            raise BadInputError(
                f"{config.path}: no device sets an attenuator by a nominal curve; "
                "remove gain_curve from [array]"
            )
        return array
    if not config.gain_curve:
        raise BadInputError(
            f"{config.path}: a device's attenuator codes are not equal steps in dB; import a "
            'measured state table, or add gain_curve = "nominal" to [array]'
        )
    return _with_factors(array, levels[:, None])


def _with_factors(array: Array, factors: Complexes | Floats) -> Array:
    """Multiply the state table, or a single state of weight 1 if there is none, by `factors`."""
    table = array.state_table or Sweep(values=np.ones((1, 1, 1, 1), complex))
    return replace(array, state_table=replace(table, values=table.values * factors))
