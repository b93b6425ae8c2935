"""The behaviour of an emulated device, whatever its wire."""

import threading
from typing import NamedTuple

from .._errors import RefusedError
from .._plugin import Codes

OPS = ("identify", "stage", "commit", "apply", "read")


class Fault(NamedTuple):
    """How a device misbehaves; see `Emulator.inject`."""

    silent: bool = False
    delay_s: float = 0.0
    garbage: bool = False
    refuse: bool = False


_HEALTHY = Fault()


class Firmware:
    """The registers of an emulated device, which a driver's server works on.

    A server calls `admit` for each request that it has parsed, then the operation, and passes
    its reply through `transmit`.
    """

    model = "beamctl emulator"

    def __init__(self, channels: int, phase_states: int, attenuator_states: int) -> None:
        self.channels = channels
        self.faults: dict[str, Fault] = {}
        self.stopping = threading.Event()
        self._states = (phase_states, attenuator_states)
        self._garble = False
        self.reset()

    def reset(self) -> None:
        """Return to the state at power-up: all codes zero and nothing staged."""
        self._staged: Codes | None = None
        self.live = Codes([0] * self.channels, [0] * self.channels)

    def admit(self, op: str) -> bool:
        """Play out any fault injected for `op`; False means that the request goes unheard."""
        fault = self.faults.get(op, _HEALTHY)
        if fault.silent or (fault.delay_s and self.stopping.wait(fault.delay_s)):
            return False
        self._garble |= fault.garbage  # One reply may answer several commands.
        if fault.refuse:
            raise RefusedError("injected fault")
        return True

    def transmit(self, reply: bytes) -> bytes:
        """Return the bytes that reach the wire for `reply`."""
        garble, self._garble = self._garble, False
        return bytes(byte ^ 0xA5 for byte in reply) if garble else reply

    def stage(self, codes: Codes) -> None:
        """Hold `codes` for a commit, or raise `RefusedError` and hold nothing."""
        self._staged = None
        for name, values, states in zip(Codes._fields, codes, self._states, strict=True):
            if len(values) != self.channels:
                raise RefusedError(f"expected {self.channels} {name} codes, got {len(values)}")
            if min(values) < 0 or max(values) >= states:
                raise RefusedError(f"{name} codes must be from 0 to {states - 1}")
        self._staged = codes

    def commit(self) -> None:
        """Make the staged codes live, or raise `RefusedError` if there are none."""
        if self._staged is None:
            raise RefusedError("nothing is staged")
        self.live = self._staged
