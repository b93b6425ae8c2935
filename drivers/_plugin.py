"""What a driver provides, and what it is given."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import msgspec

if TYPE_CHECKING:
    from ._emulation import Firmware, Server

MAX_CHANNELS = 4096
MAX_CODE = 0xFFFF


class Codes(NamedTuple):
    """One phase code and one attenuator code for each port of a device."""

    phase: list[int]
    attenuator: list[int]


class Identity(NamedTuple):
    """What a device says that it is."""

    model: str
    channels: int


class DeviceSpec(msgspec.Struct, frozen=True):
    """One configured device.

    Attributes
    ----------
    channels
        The array channel on each of the device's ports, in port order.
    options
        An instance of the driver's own options type.
    """

    driver: str
    address: str
    channels: tuple[int, ...]
    timeout_s: float
    options: Any

    def __str__(self) -> str:
        return f"{self.driver} device at {self.address}"


class Connection(Protocol):
    """A device's five operations, used by one thread at a time.

    A connection opens its link when it needs it. Each call ends by `deadline_s`, a value of
    `time.monotonic`, and fails with `TimeoutError`, `OSError` or `DeviceError`. After a failure
    nothing may stay queued for the device, and its late reply must not answer a later call.
    """

    def identify(self, deadline_s: float) -> Identity:
        """Ask what the device is; this is the first call, and the first after any failure."""

    def stage(self, codes: Codes, deadline_s: float) -> None:
        """Load `codes` without changing the beam."""

    def commit(self, deadline_s: float) -> None:
        """Make the staged codes live."""

    def apply(self, codes: Codes, deadline_s: float) -> None:
        """Stage and commit in one step."""

    def read(self, deadline_s: float) -> Codes:
        """Ask the device for its live codes."""

    def close(self) -> None:
        """Release the link for good, leaving the beam as it is."""


class Driver(msgspec.Struct, frozen=True, kw_only=True):
    """A kind of device; the object that a `beamctl.drivers` entry point names.

    Attributes
    ----------
    options
        The driver's own keys of a `[[device]]` table.
    resolve
        Given an address and the configuration's folder, returns the address to use, or raises
        `BadInputError`.
    connect
        Returns a connection without touching the wire.
    serve
        Starts listening at the device's address on behalf of an emulated `Firmware`.
    """

    options: type[msgspec.Struct]
    resolve: Callable[[str, Path], str]
    connect: Callable[[DeviceSpec], Connection]
    serve: Callable[[DeviceSpec, Firmware], Server] | None = None


def time_left_s(deadline_s: float) -> float:
    """Return the time until `deadline_s`, or raise `TimeoutError` if there is none."""
    left_s = deadline_s - time.monotonic()
    if left_s <= 0:
        raise TimeoutError
    return left_s
