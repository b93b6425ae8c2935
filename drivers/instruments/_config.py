"""Reading the `[receiver]` table, and finding its driver."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import msgspec

from beamctl.drivers._interface.tables import naming_table, parse_table
from beamctl.synthesis._core.plugins import PlugIns

from ._plugin import ReceiverDriver, ReceiverSpec

_RECEIVERS: PlugIns[ReceiverDriver] = PlugIns(
    kind="receiver",
    built_in={
        "nanovna": "beamctl.drivers.instruments._nanovna:DRIVER",
        "pluto": "beamctl.drivers.instruments._pluto:DRIVER",
        "power-meter": "beamctl.drivers.instruments._power_meter:DRIVER",
        "vna": "beamctl.drivers.instruments._vna:DRIVER",
        "zmq": "beamctl.drivers.instruments._radio:DRIVER",
    },
    group="beamctl.receivers",
    accepts=lambda found: isinstance(found, ReceiverDriver),
    expected="a ReceiverDriver",
)


class _Common(msgspec.Struct):
    """The keys that every receiver has. No receiver has been tried on a real instrument.

    Attributes
    ----------
    driver
        One of the receivers below, or an installed plug-in.
    address
        Where the instrument is, in the form that its driver takes.
    timeout_s
        The time allowed for a reply, beyond the time that the measurement needs.
    averages
        How many measurements, each triggered separately, are averaged into a reading.
    """

    driver: str
    address: str
    timeout_s: Annotated[float, msgspec.Meta(gt=0, le=600)] = 5.0
    averages: Annotated[int, msgspec.Meta(ge=1, le=1024)] = 1


def parse_receiver(table: Mapping[str, Any], folder: Path) -> ReceiverSpec:
    """Check the `[receiver]` table, opening nothing.

    Parameters
    ----------
    table
        The keys and values, as read from TOML.
    folder
        Where a relative path in `address` starts from.

    Returns
    -------
    ReceiverSpec
        The receiver, with its address resolved and its driver's options checked.

    Raises
    ------
    BadInputError
        If a key is unknown or missing, or a value cannot be used.
    """
    with naming_table("[receiver]"):
        common, options = parse_table(table, folder, "receiver", _Common, find_receiver)
    return ReceiverSpec(common.driver, common.address, common.timeout_s, common.averages, options)


def find_receiver(name: str) -> ReceiverDriver:
    """Return the built-in or installed receiver driver called `name`."""
    return _RECEIVERS.find(name)
