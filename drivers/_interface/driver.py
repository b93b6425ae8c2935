"""What a driver provides, and what it is given."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

import msgspec

from beamctl.synthesis import BadInputError, Parts

from .codes import Codes, Control
from .firmware import Firmware

MAX_CHANNELS = 4096

Controls = Literal["both", "phase", "attenuator"]


class Identity(NamedTuple):
    """What a device says that it is.

    Attributes
    ----------
    model
        Its name for itself. A change of this shows that the device was exchanged.
    channels
        None if the device cannot tell.
    restarted
        Whether the device is known to have lost its state since it was last written.
    """

    model: str
    channels: int | None
    restarted: bool = False


class Capabilities(NamedTuple):
    """What a device can do.

    Attributes
    ----------
    stages
        If false, `stage` and `commit` are never called: it gets `apply` as the others commit.
    reads
        If false, `read` is never called: `identify` shows that the device is there.
    controls
        The part of a channel that it can set.
    """

    stages: bool = True
    reads: bool = True
    controls: Controls = "both"


class DeviceSpec(msgspec.Struct, frozen=True):
    """One configured device.

    Attributes
    ----------
    driver, address
        The driver's name, and the address as that driver resolved it.
    timeout_s
        The time allowed for each operation, or for each of its answers if it has many.
    channels
        The array channel on each of the device's ports, in port order.
    options
        An instance of the driver's own options type.
    controls
        The part of its channels that the device sets. It is sent zeros for the other part, and
        what it reads back there is ignored.
    parts
        The `[channel]` table, if one was given.
    folder
        Where a relative path among the options starts from.
    mode_options
        Its options in each of the array's modes, if there are several.
    """

    driver: str
    address: str
    channels: tuple[int, ...]
    timeout_s: float
    options: Any
    controls: Controls = "both"
    parts: Parts | None = None
    folder: Path = Path()
    mode_options: tuple[Any, ...] = ()

    def sets(self, control: Control) -> bool:
        """Return whether the device sets `control`, "phase" or "attenuator", of its channels."""
        return self.controls in ("both", control)

    def require_parts(self) -> Parts:
        """Return `parts`, or raise `BadInputError` if there is none."""
        if self.parts is None:
            raise BadInputError(f"the {self.driver} driver needs the [channel] table")
        return self.parts

    def __str__(self) -> str:
        return f"{self.driver} device at {self.address}"


class Connection(Protocol):
    """A device's five operations, used by one thread at a time.

    A connection opens its link when it needs it. Each call ends by `deadline_s`, a value of
    `time.monotonic`, and fails with `TimeoutError`, `OSError` or `DeviceError`. After a failure
    nothing may stay queued for the device, and its late reply must not answer a later call.

    A driver that needs many round trips may give each answer the time that the call was given, and
    one that has just opened a serial port may wait for the board to boot.

    It may also have `health(deadline_s) -> dict[str, float]`, whose readings (`temperature_c`,
    say) are taken after each of the watchdog's reads and shown in the device's status. And it
    may have `reset(deadline_s, *, amplifiers_off)`, which only `reset_device` calls.

    When the array's mode gives the device other options, the connection is closed and another is
    made, unless it has `reconfigure(spec)`. That takes the new options without touching the wire;
    `identify` and `apply` follow.
    """

    def identify(self, deadline_s: float) -> Identity:
        """Ask what the device is; this is the first call, and the first after any failure.

        The watchdog also asks at each look, so this must leave the beam as it is.

        Parameters
        ----------
        deadline_s
            When to give up, as a value of `time.monotonic`.

        Returns
        -------
        Identity
            Its model, its number of channels, and whether it has restarted.
        """

    def stage(self, codes: Codes, deadline_s: float) -> None:
        """Load `codes` without changing the beam.

        Parameters
        ----------
        codes
            One pair of codes for each port.
        deadline_s
            When to give up, as a value of `time.monotonic`.

        Raises
        ------
        RefusedError
            If the device understood and declined, so that its codes are as they were.
        """

    def commit(self, deadline_s: float) -> None:
        """Make the staged codes live.

        Parameters
        ----------
        deadline_s
            When to give up, as a value of `time.monotonic`.
        """

    def apply(self, codes: Codes, deadline_s: float) -> None:
        """Stage and commit in one step.

        Parameters
        ----------
        codes
            One pair of codes for each port.
        deadline_s
            When to give up, as a value of `time.monotonic`.

        Raises
        ------
        RefusedError
            If the device understood and declined, so that its codes are as they were.
        """

    def read(self, deadline_s: float) -> Codes:
        """Ask the device for its live codes.

        Parameters
        ----------
        deadline_s
            When to give up, as a value of `time.monotonic`.

        Returns
        -------
        Codes
            In port order, from the device and never from a cache.

        Raises
        ------
        UnknownCodesError
            If the device answers, but cannot say which codes it holds.
        """

    def close(self) -> None:
        """Release the link for good, leaving the beam as it is."""


class Server(Protocol):
    """The wire side of an emulator, already listening."""

    def poll(self, timeout_s: float) -> None:
        """Answer what has arrived, waiting up to `timeout_s` for something to."""

    def close(self) -> None:
        """Stop listening and free the address."""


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
    capabilities
        Says what a device can do, without touching the wire. It is first called as the
        configuration is read, and raises `BadInputError` for what the part cannot do.
    nominal_gains_db
        For a part whose attenuator codes are not equal steps: the typical gain at each code.
    check_wiring
        Given a device and the array's others, raises `BadInputError` if they cannot be wired so.
    side
        For a part with separate paths, such as to transmit and to receive: the name of the one
        that a device's options choose. A calibration holds only for the side that it measured.
    """

    options: type[msgspec.Struct]
    resolve: Callable[[str, Path], str]
    connect: Callable[[DeviceSpec], Connection]
    serve: Callable[[DeviceSpec, Firmware], Server] | None = None
    capabilities: Callable[[DeviceSpec], Capabilities] = lambda _: Capabilities()
    nominal_gains_db: Callable[[DeviceSpec], list[float]] | None = None
    check_wiring: Callable[[DeviceSpec, Sequence[DeviceSpec]], None] | None = None
    side: Callable[[DeviceSpec], str] | None = None


def time_left_s(deadline_s: float) -> float:
    """Return the seconds until a deadline, which are always more than zero.

    Parameters
    ----------
    deadline_s
        A value of `time.monotonic`.

    Raises
    ------
    TimeoutError
        If the deadline has passed.
    """
    left_s = deadline_s - time.monotonic()
    if left_s <= 0:
        raise TimeoutError
    return left_s
