"""The ways in which an emulator can be told to misbehave."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from .codes import Codes, Control

Op = Literal["identify", "stage", "commit", "apply", "read"]
_Seconds = Annotated[float, Meta(ge=0, le=3600)]


class StuckBit(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One bit of one port's code that keeps its value whatever is written.

    Attributes
    ----------
    port
        The device's port, from 0.
    bit
        The bit, where 0 is the lowest.
    value
        What the bit is held at.
    part
        Which of the port's two codes has it.
    """

    port: Annotated[int, Meta(ge=0)]
    bit: Annotated[int, Meta(ge=0, le=15)]
    value: Literal[0, 1] = 1
    part: Control = "phase"

    def force(self, codes: Codes) -> Codes:
        """Return `codes` as hardware with this fault holds them."""
        values = list(codes.of(self.part))
        values[self.port] = values[self.port] & ~(1 << self.bit) | self.value << self.bit
        return codes._replace(**{self.part: values})


class Fault(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How an emulated device misbehaves: the keys of `Emulator.inject` and of the probe's `inject`.

    A cut closes a TCP connection. On a pseudo-terminal it is a broken cable: neither end is told,
    and the device keeps any half of a command that it has. ZeroMQ delivers whole messages, so there
    a cut loses the message that it falls in.

    Attributes
    ----------
    silent
        Neither act nor reply.
    delay_s
        Be busy for this long before each request, then act and reply.
    garbage
        Act, but corrupt the reply.
    refuse
        Reply with an error and do not act, if the protocol has such a reply.
    op
        Do those four for this operation alone, and leave the other faults as they are. Emulators of
        bare chips know no operations. In a request to the probe, this key is called `during`.
    cut
        Cut the link now.
    cut_after_bytes
        Cut it once this many more bytes have crossed it, counting both directions.
    cut_for_s
        Mend it after this long. With 0, only the rest of the bytes in transit are lost.
    restart
        Lose the live codes, the staged codes and any TCP connections, once.
    stuck
        Hold one bit of one code.
    latency_s
        Hold each reply back for this long, as an FTDI adapter does for 0.016 s.
    boot_s
        Hear nothing for this long from the next byte on, as a board that resets when its port is
        opened.
    """

    silent: bool = False
    delay_s: _Seconds = 0.0
    garbage: bool = False
    refuse: bool = False
    op: Op | None = None
    cut: bool = False
    cut_after_bytes: Annotated[int, Meta(ge=0)] | None = None
    cut_for_s: _Seconds | None = None
    restart: bool = False
    stuck: StuckBit | None = None
    latency_s: _Seconds = 0.0
    boot_s: _Seconds = 0.0
