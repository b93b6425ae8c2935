"""What a reader of a codebook must know besides its codes."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from beamctl.calibration import BeamTable, TableEntry
from beamctl.controller._config.config import Config
from beamctl.controller._config.nominal_states import with_gain_curve
from beamctl.synthesis import Array, BadInputError, state_response

CHANNEL_ORDER = "codes are listed by the calibration's channel number, ascending from 0"
FIGURES = ("gain_loss_db", "eirp_loss_db", "sidelobe_db")


@dataclass(frozen=True)
class Codebook:
    """A table, with what its codes mean.

    Attributes
    ----------
    phase_sign
        −1 if a higher code delays the signal, with the time factor exp(+jωt); +1 if it advances it.
    phase_law, attenuator_law
        `ideal` if each code is one equal step, or `table` if the codes were chosen from a table of
        the part's own states, and so suit only that part.
    channels
        For each channel: its number, its `position_m` if that is known, and the port that it has
        on each of the configuration's devices.
    """

    table: BeamTable
    phase_sign: int
    phase_law: str
    attenuator_law: str
    channels: list[dict[str, Any]]

    @property
    def conventions(self) -> dict[str, Any]:
        """The facts that every format states, by name."""
        parts = self.table.parts
        return {
            "phase_bits": parts.phase_bits,
            "attenuator_bits": parts.attenuator_bits,
            "attenuator_step_db": parts.attenuator_step_db,
            "phase_sign": self.phase_sign,
            "phase_law": self.phase_law,
            "attenuator_law": self.attenuator_law,
            "channel_order": CHANNEL_ORDER,
        }


def describe(table: BeamTable, array: Array, config: Config) -> Codebook:
    """Return the codebook of a table that was made for `array`."""
    if config.parts == table.parts:
        with suppress(BadInputError):  # The devices have changed since; the codes still export.
            array = with_gain_curve(array, config)
    counts = array.state_table.values.shape[2:] if array.state_table else (1, 1)
    phase_law, attenuator_law = ("ideal" if count == 1 else "table" for count in counts)
    positions_m = array.patterns.positions_m
    channels: list[dict[str, Any]] = [
        {
            "channel": channel,
            "position_m": None if positions_m is None else positions_m[channel].tolist(),
            "failed": channel in array.failed_channels,
            "ports": [],
        }
        for channel in range(array.channels)
    ]
    for device, spec in enumerate(config.devices):
        for port, channel in enumerate(spec.channels):
            if channel < array.channels:
                channels[channel]["ports"].append({"device": device, "port": port})
    return Codebook(table, _phase_sign(table, array), phase_law, attenuator_law, channels)


def _phase_sign(table: BeamTable, array: Array) -> int:
    response = state_response(array, table.parts, table.frequency_hz)
    if response.shape[1] < 3:  # A step of half a turn goes neither way.
        return -1
    # The imaginary part of each state against the one before is the sine of the step.
    return 1 if np.sum(response[:, 1:] * response[:, :-1].conj()).imag > 0 else -1


def own_form(entry: TableEntry) -> dict[str, float]:
    """Return an entry's direction as it was asked for: by θ and φ, az and el, or u and v."""
    keys = msgspec.structs.asdict(entry.beam.direction)
    return {key: value for key, value in keys.items() if value is not None}
