"""What the driver of a chip asks of an SPI bus, and what an emulated chip sees of one."""

from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple, Protocol

import msgspec

from beamctl.drivers._interface.errors import RefusedError

DEFAULT_CLOCK_HZ = 500_000

Line = Literal["a", "b"]
"""A spare output of a SPIDriver. The other bridges have none."""


class SpiOptions(msgspec.Struct, frozen=True, kw_only=True):
    """The SPI bus of an `adar1000` or `shift-register` device.

    The bus runs in mode 0, most significant bit first. A key that the bridge cannot honour is
    refused. No bridge has been tried on real hardware.

    `spidriver`
        Excamera's SPIDriver, at a serial port or pySerial URL. Its speeds are fixed, and it has one
        chip select and two spare outputs, `"a"` and `"b"`. Its CRC of all that it clocked confirms
        a write, and that and its uptime show a restart. A frame may have any length. It is sent up
        to 512 bytes at once, but drops what arrives while it replies, so each frame that reads
        costs a round trip.
    `serprog`
        A board with firmware for version 1 of flashrom's serprog protocol, at a serial port or
        pySerial URL. An acknowledgement with no checksum confirms a write, and a restart shows only
        if the port goes away. The firmware reports its longest frame, and how much it can be sent
        at once.
    `spidev`
        A Linux SPI controller on x86, Arm or RISC-V, at `/dev/spidevB.C`. The kernel's byte count
        confirms a write, and a restart does not show. The longest frame is the module's `bufsiz`,
        usually 4096 bytes.

    The bridges follow the SPIDriver's first firmware, flashrom with its specification, and the
    kernel's header. They assume that:

    - A SPIDriver takes commands that have no reply back to back, as its maker's client sends them,
      although flashrom waits after each. If bytes are lost, its CRC shows it.
    - A SPIDriver's spare outputs start high. The driver lowers one before its first use, and then
      pulses it high.
    - serprog firmware clocks in mode 0, for which the protocol has no command.
    - A `spidev` controller keeps chip select low for a whole frame.

    `beamctl sim` emulates the two serial bridges, at a path outside `/dev` or at
    `socket://HOST:PORT`. Simulate `spidev` with `serprog`. The emulators take commands at any rate,
    and model neither clock speed nor SPI mode. An injected restart resets the bridge and its chips
    together. For faults on serprog, a transfer counts as `apply`, and any question or setting as
    `identify`. A SPIDriver cannot refuse, and ignores faults that name an operation.

    Attributes
    ----------
    bridge
        The kind of bridge. An `adar1000` also takes `"iio"`.
    baud_rate
        For `serprog`; by default 115200. A SPIDriver always runs at 460800.
    clock_hz
        For `spidev`, and for `serprog` firmware that can set it; by default 500000.
    chip_select
        For `serprog`; by default 0.
    """

    bridge: Literal["spidriver", "serprog", "spidev"]
    baud_rate: Annotated[int, msgspec.Meta(gt=0, le=100_000_000)] | None = None
    clock_hz: Annotated[int, msgspec.Meta(gt=0, le=100_000_000)] | None = None
    chip_select: Annotated[int, msgspec.Meta(ge=0, le=255)] | None = None


class Frame(NamedTuple):
    """Chip select falls, `data` goes out, `read` more bytes come in, and chip select rises."""

    data: bytes
    read: int = 0


class Pulse(NamedTuple):
    """A latch or load line, which rests low, goes high and low again."""

    line: Line


class Bridge(NamedTuple):
    """What a bridge says that it is.

    Attributes
    ----------
    restarted
        Since the last `identify` the bridge has restarted, or has clocked out bytes that were not
        meant for the chips. Only a SPIDriver can tell.
    reads_blocks
        Whether it pays, and is safe, to read several registers in one frame.
    """

    model: str
    restarted: bool = False
    reads_blocks: bool = True


class SpiBus(Protocol):
    """One chip select of a bridge. Deadlines and failures are those of a `Connection`."""

    def identify(self, deadline_s: float) -> Bridge:
        """Get in step with the bridge; this is the first call, and the first after a failure."""

    def run(self, steps: Sequence[Frame | Pulse], deadline_s: float) -> list[bytes]:
        """Perform `steps` in order, and return what each frame with a `read` received."""

    def close(self) -> None:
        """Release the bridge, leaving its lines as they are."""


class SpiTarget(Protocol):
    """Emulated chips, as the pins of an emulated bridge reach them."""

    def select(self, *, selected: bool) -> None:
        """Follow an edge of chip select: it has fallen if `selected`, else risen."""

    def exchange(self, data: bytes) -> bytes:
        """Take clocked bytes, selected or not and in pieces of any size; return as many."""

    def pulse(self, line: Line) -> None:
        """Follow a rising edge of a spare line."""

    def reset(self) -> None:
        """Return to the state at power-up."""


def only_frames(steps: Sequence[Frame | Pulse]) -> list[Frame]:
    """Return `steps` for a bridge with no spare lines, or raise `RefusedError`."""
    frames = [step for step in steps if isinstance(step, Frame)]
    if len(frames) != len(steps):
        raise RefusedError("this bridge has no spare line to pulse")
    return frames
