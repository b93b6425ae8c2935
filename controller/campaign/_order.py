"""From a configuration to what is to be measured, and to what the solvers are given."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from beamctl.calibration.campaigns import Probe, Setting
from beamctl.controller._config.config import Config

from ._folder import Order, was_oriented


def order_of(config: Config, method: str, options: Mapping[str, Any], calibration: str) -> Order:
    """Return the order for a method, from a calibration, with the configured probe."""
    table = config.campaign
    return Order(
        method=method,
        options=dict(options),
        calibration=calibration,
        parts=config.parts,
        frequency_hz=config.frequency_hz,
        frequencies_hz=config.campaign_frequencies_hz,
        probe=Probe(
            direction=table.direction, distance_m=table.distance_m, polarisation=table.polarisation
        ),
        mode=config.mode,
        side=config.side,
    )


def changes_since(begun: Order, now: Order) -> list[str]:
    """Name the keys, other than the calibration, that keep a campaign from being resumed."""
    ignored = ["calibration"]
    if begun.side is None:  # An earlier release did not record it.
        ignored.append("side")
    keys = [key for key in Order.__struct_fields__ if key not in ignored]
    return [key for key in keys if getattr(now, key) != getattr(begun, key)]


def setting_of(config: Config, order: Order) -> Setting:
    """Return the order's calibration, with what any `calibrate check` has since shown of it."""
    array = config.synthesiser(order.calibration).array
    if was_oriented(config.store, order.calibration):
        checked = tuple(replace(each, oriented=True) for each in array.measurements)
        array = replace(array, measurements=checked)
    return Setting(
        array=array,
        parts=order.parts,
        frequency_hz=order.frequency_hz,
        probe=order.probe,
        mode=order.mode,
        side=order.side,
        gate_s=config.campaign.gate_s,
    )
