"""One device of a bank: its connection, and what is known of its codes."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec

from beamctl.drivers._interface.channel_lists import format_channels
from beamctl.drivers._interface.codes import MAX_CODE, Codes
from beamctl.drivers._interface.driver import DeviceSpec
from beamctl.drivers._interface.errors import (
    DeviceError,
    LinkLostError,
    RefusedError,
    UnknownCodesError,
    printable,
)
from beamctl.drivers._interface.registry import find_driver
from beamctl.drivers._transports.patience import longest_operation_s

from .status import DeviceStatus, WatchdogCounts
from .wiring import controlled


class Device:
    """Runs each operation within the device's time-out, identifying it again after a failure.

    A thread holds `wire` while it talks to the device. `status_lock` guards what `status` reports;
    the callers of `status`, `command` and `confirm` hold it, so that they see and change all
    devices at once.

    Attributes
    ----------
    spec
        What the device should be configured as. After a change, the next `write` follows it.
    commanded
        The codes that the device should hold. Until a beam is sent, they follow what is read.
    read_back
        The codes last read.
    staged
        The codes that wait for a commit, if nothing can have disturbed them since.
    disturbed
        Whether a request that changes the beam has gone out since this was last cleared.
    verifies
        Whether each beam is to be read back, which it must be possible to do under the present
        options. If `verify` is None, this turns on for good once the device has confirmed codes
        that it did not hold.
    """

    def __init__(self, spec: DeviceSpec, status_lock: threading.Lock, verify: bool | None) -> None:
        driver = find_driver(spec.driver)
        self._driver = driver
        self.spec = spec
        self._connected_as = spec
        self._confirmed_as: DeviceSpec | None = spec
        self.wire = threading.Lock()
        self.capabilities = driver.capabilities(spec)
        self.commanded: Codes | None = None
        self.read_back: Codes | None = None
        self.disturbed = False
        self._wants_verifying = bool(verify)
        self.verifies = self._wants_verifying and self.capabilities.reads
        self.counts = WatchdogCounts()
        self._connection = driver.connect(spec)
        self.staged: Codes | None = None
        self.memory_size: int = getattr(self._connection, "memory_size", 0)
        self._stored: dict[int, Codes] = {}
        self.has_health = hasattr(self._connection, "health")
        self._status_lock = status_lock
        self._may_verify = verify is not False
        self._adopts_read_codes = True
        self._identified = False
        self._restarted = False
        self._model: str | None = None
        self._held_codes: Codes | None = None
        self._error = f"The {spec} has not been read yet."
        self._being_written = f"The {spec} is being written, and has not confirmed its codes."
        self._commanded_at_s: float | None = None
        self._read_at_s: float | None = None
        self._health: dict[str, float] = {}
        self._health_error: str | None = None

    @property
    def answering(self) -> bool:
        """Whether the last request was answered."""
        return self._identified

    @property
    def switching(self) -> bool:
        """Whether it has yet to confirm codes under its present options."""
        return self._confirmed_as is not self.spec

    @property
    def needs_restoring(self) -> bool:
        """Whether the device has been written, and may not hold the commanded codes."""
        return not self._adopts_read_codes and (
            self._restarted or self.switching or self._held_codes != self.commanded
        )

    def stage(self, codes: Codes, position: int | None = None) -> None:
        """Stage `codes`, or put them at a `position` in its memory, unless they are there.

        A device that cannot stage is only reconnected, if it was lost.
        """
        if position is not None:
            if self._stored.get(position) != codes:
                connection: Any = self._connection  # Only some have a memory.
                self._run("stage", lambda deadline_s: connection.store(position, codes, deadline_s))
                self._stored[position] = codes
        elif not self.capabilities.stages:
            self._run("identify", _connect_only)
        elif self.staged != codes:
            self._run("stage", lambda deadline_s: self._connection.stage(codes, deadline_s))
            self.staged = codes

    def commit(self, codes: Codes, position: int | None = None) -> None:
        """Make live the `codes` that `stage` was given."""
        if position is not None:
            self._run("commit", lambda deadline_s: self._connection.recall(position, deadline_s))  # type: ignore[attr-defined]
        elif self.capabilities.stages:
            self._run("commit", self._connection.commit)
        else:
            self.apply(codes)

    def apply(self, codes: Codes) -> None:
        self._run("apply", lambda deadline_s: self._connection.apply(codes, deadline_s))

    def verify(self, codes: Codes) -> None:
        """Read the device, and raise `DeviceError` unless it holds the `codes` just written."""
        self._run("read", self._read_and_validate)
        assert self.read_back is not None
        if self.read_back != codes:
            with self._status_lock:
                self._held_codes = self.read_back
                self.verifies = self._wants_verifying = self._may_verify
            raise DeviceError(
                f"The {self.spec} took the codes but reads back others on channels "
                f"{self._differing_channels(self.read_back, codes)}; check it for a stuck bit."
            )

    def write(self, codes: Codes, check: bool) -> None:
        """Apply the commanded `codes`, and with `check` read them back if that can be done."""
        with self._status_lock:
            # Codes that have just been overtaken must not go out under another mode's options.
            spec = self.spec if codes == self.commanded else self._connected_as
        if spec is not self._connected_as:
            self._reconfigure(spec)
        self.apply(codes)
        if check and self.capabilities.reads:
            self.verify(codes)
        with self._status_lock:
            self._confirmed_as = spec
            self._held_codes = codes
            self._restarted = False

    def read(self) -> None:
        self._run("read", self._read)

    def probe(self) -> None:
        """See that the device is there, and whether it has restarted or been exchanged."""
        self._run("identify", self._identify if self._identified else _connect_only)
        if not self.capabilities.reads:
            self._error = f"The {self.spec} cannot be read; its codes are unknown until it is set."

    def read_or_probe(self) -> None:
        """Read the device, or if it cannot be read, see that it is there."""
        if self.capabilities.reads:
            self.read()
        else:
            self.probe()

    def read_health(self) -> None:
        """Take the driver's own readings. A failure here says nothing about the codes."""
        if not self._identified:
            return
        try:
            readings = self._connection.health(time.monotonic() + self.spec.timeout_s)  # type: ignore[attr-defined]
            health = {printable(name): float(value) for name, value in readings.items()}
            problem = None
        except Exception as error:  # noqa: BLE001  # Whatever a driver raises is reported.
            health = {}
            problem = f"The {self.spec} {self._describe('health', error)}."
            self._identified = False
        with self._status_lock:
            self._health = health
            self._health_error = problem

    def close(self) -> None:
        self._connection.close()

    def command(self, codes: Codes) -> None:
        """Record that the device is to hold `codes`, whether or not it can be reached."""
        self.commanded = codes
        self._commanded_at_s = time.monotonic()
        self._adopts_read_codes = False

    def confirm(self, codes: Codes) -> None:
        """Record that the device was told to hold `codes`, and said that it does."""
        self.commanded = self._held_codes = codes
        self._confirmed_as = self._connected_as
        self._commanded_at_s = time.monotonic()
        self._restarted = False

    def status(self) -> DeviceStatus:
        error = self._fault()
        commanded = self.commanded
        read = self.read_back
        return DeviceStatus(
            driver=self.spec.driver,
            address=self.spec.address,
            channels=list(self.spec.channels),
            model=self._model,
            state="fault" if error else "ready",
            error=error,
            controls=self.spec.controls,
            stages=self.capabilities.stages,
            reads=self.capabilities.reads,
            verifies=self.verifies,
            commanded_phase_codes=list(commanded.phase) if commanded else None,
            commanded_attenuator_codes=list(commanded.attenuator) if commanded else None,
            commanded_age_s=_age_s(self._commanded_at_s),
            phase_codes=list(read.phase) if read else None,
            attenuator_codes=list(read.attenuator) if read else None,
            age_s=_age_s(self._read_at_s),
            health=dict(self._health),
            health_error=self._health_error,
            watchdog=msgspec.structs.replace(self.counts),
            side=self._driver.side(self.spec) if self._driver.side else None,
        )

    def _fault(self) -> str | None:
        live = self._held_codes
        commanded = self.commanded
        if live is None:
            return self._error
        if commanded is None:
            return f"The {self.spec} holds codes that were never commanded."
        if live != commanded:
            return (
                f"The {self.spec} holds other codes than those commanded on channels "
                f"{self._differing_channels(live, commanded)}; "
                "if this lasts, check it for a stuck bit."
            )
        if self._restarted and not self._adopts_read_codes:
            return f"The {self.spec} has restarted or been exchanged since it was last written."
        if self.switching:
            return f"The {self.spec} has not confirmed the settings of the array's mode."
        return None

    def _differing_channels(self, held: Codes, wanted: Codes) -> str:
        rows = zip(self.spec.channels, *held, *wanted, strict=True)
        return format_channels(row[0] for row in rows if row[1:3] != row[3:])

    def _reconfigure(self, spec: DeviceSpec) -> None:
        """Give the connection another mode's options, and forget what was known under the last."""
        with self._status_lock:
            self._confirmed_as = None
            self._held_codes = None
            self._error = self._being_written
        self._identified = False
        self._model = None
        self.staged = None
        self._stored.clear()
        if hasattr(self._connection, "reconfigure"):
            self._connection.reconfigure(spec)
        else:
            self._connection.close()
            self._connection = self._driver.connect(spec)
        self.capabilities = self._driver.capabilities(spec)
        self.verifies = self._wants_verifying and self.capabilities.reads
        self._connected_as = spec

    def _run(self, op: str, request: Callable[[float], None]) -> None:
        start_s = time.monotonic()
        deadline_s = start_s + self.spec.timeout_s
        # A link that broke while idle shows only when it is used, so that earns a second try.
        # Not for a commit: a device that restarted has lost what was staged.
        may_retry = self._identified and op != "commit"
        step = op
        if op != "read":
            self.staged = None
        while True:
            try:
                if not self._identified:
                    step = "identify"
                    self._identify(deadline_s)
                    if op != "read" and self.commanded is None and self.capabilities.reads:
                        step = "read"
                        with suppress(UnknownCodesError):
                            self._read(deadline_s)  # The beam to go back to if this one fails.
                    step = op
                if op in ("apply", "commit"):
                    self.disturbed = True
                    self._adopts_read_codes = False
                    self._error = self._being_written
                    self._held_codes = None
                return request(deadline_s)
            except Exception as error:  # Whatever a driver raises, the codes must be accounted for.
                took_s = time.monotonic() - start_s
                message = f"The {self.spec} {self._describe(step, error, took_s)}."
                self.staged = None
                self._stored.clear()
                if not (isinstance(error, RefusedError) and step == "stage"):
                    self._identified = False
                    with self._status_lock:
                        self._held_codes = None
                        self._error = message
                if not (may_retry and isinstance(error, LinkLostError | ConnectionError)):
                    raise DeviceError(message) from error
                may_retry = False

    def _describe(self, op: str, error: Exception, took_s: float = 0.0) -> str:
        # The link counts from its first wait, a little after the operation began.
        ran_to_the_limit = took_s > 0.9 * longest_operation_s(self.spec.timeout_s)
        if isinstance(error, TimeoutError) and ran_to_the_limit:
            return (
                f"kept answering, but had not finished `{op}` after {took_s:.0f} s; "
                "check the link's latency, or raise its timeout_s"
            )
        if isinstance(error, TimeoutError):
            return (
                f"did not answer `{op}` within {self.spec.timeout_s:g} s; "
                "check its power, cable and address, or raise its timeout_s"
            )
        if isinstance(error, RefusedError):
            return f"refused `{op}` ({error}); check that [channel] and channels match the hardware"
        if isinstance(error, UnknownCodesError):
            return f"cannot tell its codes ({error}); the next beam will set them"
        if isinstance(error, LinkLostError | OSError):
            return f"cannot be reached ({error}); check its power, cable and address"
        cause = error if isinstance(error, DeviceError) else repr(error)
        return f"failed at `{op}`: {cause}; check its driver, address and firmware"

    def _identify(self, deadline_s: float) -> None:
        identity = self._connection.identify(deadline_s)
        model = printable(identity.model)
        self._restarted |= identity.restarted or self._model not in (None, model)
        if self._restarted:
            self._stored.clear()
        self._model = model
        if identity.channels not in (None, len(self.spec.channels)):
            raise DeviceError(
                f"it has {identity.channels} channels, but the configuration gives it "
                f"{len(self.spec.channels)}"
            )
        self._identified = True

    def _read(self, deadline_s: float) -> None:
        self._read_and_validate(deadline_s)
        with self._status_lock:
            self._held_codes = self.read_back
            if self._adopts_read_codes:
                self.commanded = self.read_back

    def _read_and_validate(self, deadline_s: float) -> None:
        codes = self._connection.read(deadline_s)
        ports = len(self.spec.channels)
        if len(codes.phase) != ports or len(codes.attenuator) != ports:
            raise DeviceError(
                f"it gave {len(codes.phase)} phase and {len(codes.attenuator)} attenuator codes "
                f"for {ports} channels"
            )
        codes = controlled(codes, self.spec)
        if not all(0 <= code <= MAX_CODE for code in codes.phase + codes.attenuator):
            raise DeviceError(f"it gave a code outside 0 to {MAX_CODE}")
        if (parts := self.spec.parts) and (
            max(codes.phase) >= parts.phase_states
            or max(codes.attenuator) >= parts.attenuator_states
        ):
            raise UnknownCodesError("it holds a setting that no code of [channel] stands for")
        with self._status_lock:
            self.read_back = codes
            self._read_at_s = time.monotonic()


def _connect_only(_deadline_s: float) -> None:
    """Stand for a request where connecting is all that is wanted."""


def _age_s(since_s: float | None) -> float | None:
    return None if since_s is None else time.monotonic() - since_s
