"""One device of a bank: its connection, and what is known of its codes."""

import threading
import time
from collections.abc import Callable
from typing import Literal

import msgspec

from ._errors import DeviceError, LinkLostError, RefusedError, printable
from ._plugin import MAX_CODE, Codes, Connection, DeviceSpec


class DeviceStatus(msgspec.Struct, frozen=True):
    """What is known of one device.

    Attributes
    ----------
    error
        Why `state` is `fault`.
    phase_codes, attenuator_codes
        The codes last read back, in port order. They lag a new beam until the next read.
    age_s
        The time since that read.
    """

    driver: str
    address: str
    channels: list[int]
    model: str | None
    state: Literal["ready", "fault"]
    error: str | None
    phase_codes: list[int] | None
    attenuator_codes: list[int] | None
    age_s: float | None


class Device:
    """Runs each operation within the device's time-out, identifying it again after a failure.

    One thread at a time uses the wire. `record` guards what `status` reports; the callers of
    `status` and `confirm` hold it, so that they see and change all devices at once.

    Attributes
    ----------
    commanded
        The codes that the device should hold. Until a beam is sent, they follow what is read.
    disturbed
        Whether a request that changes the beam has gone out since this was last cleared.
    """

    def __init__(self, spec: DeviceSpec, connection: Connection, record: threading.Lock) -> None:
        self.spec = spec
        self.commanded: Codes | None = None
        self.disturbed = False
        self._connection = connection
        self._record = record
        self._following = True
        self._identified = False
        self._model: str | None = None
        self._live: Codes | None = None
        self._error = f"The {spec} has not been read yet."
        self._read_back: tuple[Codes, float] | None = None

    def stage(self, codes: Codes) -> None:
        self._run("stage", lambda deadline_s: self._connection.stage(codes, deadline_s))

    def commit(self) -> None:
        self._run("commit", self._connection.commit)

    def apply(self, codes: Codes) -> None:
        self._run("apply", lambda deadline_s: self._connection.apply(codes, deadline_s))

    def read(self) -> None:
        self._run("read", self._read)

    def close(self) -> None:
        self._connection.close()

    def confirm(self, codes: Codes) -> None:
        """Record that the device was told to hold `codes`, and said that it does."""
        self.commanded = self._live = codes

    def status(self) -> DeviceStatus:
        error = None
        if self._live is None:
            error = self._error
        elif self._live != self.commanded:
            error = (
                f"The {self.spec} holds other codes than those commanded; it may have restarted. "
                "Steer again to set them."
            )
        codes, read_at_s = self._read_back or (None, 0.0)
        return DeviceStatus(
            driver=self.spec.driver,
            address=self.spec.address,
            channels=list(self.spec.channels),
            model=self._model,
            state="fault" if error else "ready",
            error=error,
            phase_codes=list(codes.phase) if codes else None,
            attenuator_codes=list(codes.attenuator) if codes else None,
            age_s=time.monotonic() - read_at_s if codes else None,
        )

    def _run(self, op: str, request: Callable[[float], None]) -> None:
        deadline_s = time.monotonic() + self.spec.timeout_s
        # A link that broke while idle shows only when it is used, so that earns a second try.
        # Not for a commit: a device that restarted has lost what was staged.
        may_retry = self._identified and op != "commit"
        step = op
        while True:
            try:
                if not self._identified:
                    step = "identify"
                    self._identify(deadline_s)
                    if op != "read" and self.commanded is None:
                        step = "read"
                        self._read(deadline_s)  # The beam to go back to if this one fails.
                    step = op
                if op in ("apply", "commit"):
                    self.disturbed, self._following = True, False
                return request(deadline_s)
            except Exception as error:  # Whatever a driver raises, the codes must be accounted for.
                message = f"The {self.spec} {self._describe(step, error)}."
                if not (isinstance(error, RefusedError) and step == "stage"):
                    self._identified = False
                    with self._record:
                        self._live, self._error = None, message
                if not (may_retry and isinstance(error, LinkLostError | ConnectionError)):
                    raise DeviceError(message) from error
                may_retry = False

    def _describe(self, op: str, error: Exception) -> str:
        if isinstance(error, TimeoutError):
            return (
                f"did not answer `{op}` within {self.spec.timeout_s:g} s; "
                "check its power, cable and address, or raise its timeout_s"
            )
        if isinstance(error, RefusedError):
            return f"refused `{op}` ({error}); check that [channel] and channels match the hardware"
        if isinstance(error, LinkLostError | OSError):
            return f"cannot be reached ({error}); check its power, cable and address"
        cause = error if isinstance(error, DeviceError) else repr(error)
        return f"failed at `{op}`: {cause}; check its driver, address and firmware"

    def _identify(self, deadline_s: float) -> None:
        identity = self._connection.identify(deadline_s)
        self._model = printable(identity.model)
        if identity.channels != len(self.spec.channels):
            raise DeviceError(
                f"it has {identity.channels} channels, but the configuration gives it "
                f"{len(self.spec.channels)}"
            )
        self._identified = True

    def _read(self, deadline_s: float) -> None:
        codes = self._connection.read(deadline_s)
        ports = len(self.spec.channels)
        if len(codes.phase) != ports or len(codes.attenuator) != ports:
            raise DeviceError(
                f"it gave {len(codes.phase)} phase and {len(codes.attenuator)} attenuator codes "
                f"for {ports} channels"
            )
        if not all(0 <= code <= MAX_CODE for code in codes.phase + codes.attenuator):
            raise DeviceError(f"it gave a code outside 0 to {MAX_CODE}")
        with self._record:
            self._live, self._read_back = codes, (codes, time.monotonic())
            if self._following:
                self.commanded = codes
