"""The one gate through which the array is changed, and the checks that every write must pass."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import cached_property, partial
from typing import TypeVar, cast

from msgspec.structs import replace

from beamctl.controller._config.modes import no_such_mode
from beamctl.controller._protocol import Operation, Released, SafeRequest
from beamctl.controller.daemon._loop.event_loop import EventLoop
from beamctl.controller.daemon._loop.tasks import Signal, Steps, blocking
from beamctl.controller.daemon._loop.ticket import Answer, RefusalError, Ticket
from beamctl.drivers import Codes, DeviceError
from beamctl.drivers._interface.errors import MixedBeamError, OvertakenError
from beamctl.synthesis import BadInputError, BeamctlError

from .hardware import Hardware
from .hold import HELD
from .leases import Leases
from .mixtures import mixture_violations
from .state import ArrayState, Calibration, Calibrations, Change

T = TypeVar("T")

_OWN_CHANGE = Operation(Released)  # It writes and heeds the lease, and nobody is answered.
_DEADLINE_INTERVAL_S = 0.1
# The loop stands still for so long, or reading a flood would keep the interpreter lock from the
# threads that write the safe state.
_HEAD_START_S = 0.005


class SupersededError(RefusalError):
    """The request is no longer wanted: a newer one came, or it was cancelled or given up."""

    def __init__(self, message: str) -> None:
        super().__init__("busy", message)


class CalibrationChangedError(SupersededError):
    """The request's codes were meant for a calibration that is no longer in force."""


class ExpiredError(RefusalError):
    """The request's deadline has passed."""


class LimitsError(RefusalError):
    """Codes break the standing limits that `violations` names."""

    def __init__(self, violations: list[str]) -> None:
        super().__init__("forbidden", "; ".join(violations))
        self.violations = violations


class ArrayGate:
    """Writes to the devices, and keeps the array's state. No other part of the daemon does either.

    Attributes
    ----------
    state
        What the array holds.
    calibrations
        The calibration in force in each mode. An array without modes has one, under None.
    being_marked
        Failed channels that they do not know of yet. Until they do, their beams would drive them.
    held
        Whether every write is refused until `arm`.
    listeners
        Each is told of codes that went to the devices, with any error, and the time.
        They are on the live path.
    after_partial_write
        Awaited with the turn when a write has left the devices with different codes, or may have.
        It returns whether the safe state had to take their place.
    """

    after_partial_write: Callable[[], Steps[bool]]

    def __init__(self, loop: EventLoop, hardware: Hardware, calibrations: Calibrations) -> None:
        self.hardware = hardware
        self.leases = Leases()
        self.calibrations = calibrations
        self._default_mode = hardware.mode
        self.state = ArrayState(0, None, False, None, [])
        self.being_marked: list[int] = []
        self.held = False
        self.listeners: list[Callable[[Change, str | None, float], None]] = []
        self._loop = loop
        # Writes with a lower number are superseded, and by what. The first is for timed writes.
        self._timed_floor = self._floor = (0, "")
        self._newest_admitted = 0
        self._waiting: dict[Ticket, Signal[object]] = {}
        self._watching_deadlines = False
        self._safe_thread = ThreadPoolExecutor(1, "safe")
        self._safe_write: Future[None] | None = None
        self._safe_recorded: Signal[None] | None = None
        loop.admit = self._admit
        loop.on_lease = self.leases.renew

    def close(self) -> None:
        """End the thread that writes the safe state."""
        self._safe_thread.shutdown()

    @property
    def calibration(self) -> Calibration:
        """The calibration of the mode that the array is in."""
        return self.calibrations[self.hardware.mode]

    # The checks.

    def check(self, ticket: Ticket, change: Change | None = None) -> None:
        """Raise `RefusalError` unless a request may go on, and set any `change`.

        This is the only list of the checks. `commit` runs it just before the write. It is also run
        as a request is admitted and whenever an answer may have changed, so that one which is bound
        to fail is told at once, and its work is dropped. It changes nothing.
        """
        self.check_order(ticket)
        operation = ticket.operation
        if self.held and operation.writes and not operation.ends_hold:
            raise RefusalError("forbidden", HELD)
        if operation.needs_lease and (ticket.lease or self.leases.held or operation.holder_only):
            self.leases.require(ticket.lease)
        if ticket.calibration is not None and (
            ticket.calibration != self.calibrations[ticket.mode].serial or self.being_marked
        ):
            raise CalibrationChangedError("superseded by another calibration")
        if ticket.expires_unix_s is not None and time.time() > ticket.expires_unix_s:
            raise ExpiredError("busy", "not applied: the request expired before its turn came")
        if ticket.while_connected and ticket.caller_has_left:
            raise SupersededError("given up by its client")
        if change is not None and change.violations:
            raise LimitsError(change.violations)

    def check_order(self, ticket: Ticket) -> None:
        """Refuse a write that a newer one has superseded, or that was cancelled."""
        floor, by = self._timed_floor if ticket.timed else self._floor
        if ticket.number < floor and ticket.operation.writes:
            raise SupersededError(f"superseded by {by}")
        if ticket.cancelled:
            raise SupersededError("cancelled")
        if ticket.amends is not None and ticket.amends != self.state.serial:
            raise SupersededError("superseded by newer codes")

    # The writes.

    async def commit(
        self,
        ticket: Ticket,
        change: Change,
        by: str = "a newer steer",
        answer: Answer | None = None,
        *,
        insist: bool = False,
    ) -> None:
        """Check a change, write it, and record it. A refusal changes and supersedes nothing.

        Parameters
        ----------
        ticket
            The request, or the daemon's `own_ticket`.
        change
            Codes that suit the array, which is switched to their mode.
        by
            What older requests are told that they were superseded by.
        answer
            The request's reply, to be sent the moment that the devices confirm. Nothing can run
            between that and the record, so the client need not wait for it.
        insist
            If a device fails, give the codes to the others even so, and to that one on its return.

        Raises
        ------
        RefusalError
            If a check fails.
        DeviceError
            If a device fails.
        """
        if not self._loop.has_turn:
            await self.turn(ticket)
        if change.violations is None:
            await self.judge(ticket, change)
        # The bank may wait for its wires, and `safe` may come meanwhile, so it is what checks.
        last_check = partial(self.check, ticket, change)
        if change.violations:  # These codes need not wait for the wires to be refused.
            last_check()
        before = self.state
        try:
            if self.hardware.must_switch(change.mode):
                await self._switch_and_write(ticket, change, last_check)
            else:
                await self._write(change, last_check)
        except OvertakenError:
            raise SupersededError("superseded by the safe state") from None
        except DeviceError as error:
            if not insist:
                raise await self._with_outcome(error, before) from None
            try:
                await self._insist(ticket, change, error, last_check)
            except DeviceError as last_error:
                raise await self._with_outcome(last_error, before) from None
            return
        confirmed_unix_s = time.time()
        if answer is not None and not self._waiting:  # Those that it supersedes are told first.
            self._loop.reply(ticket, answer)
        self._record(ticket, change, None, confirmed_unix_s)
        if ticket.request is not None:
            self.supersede(ticket.number, by, timed_too=not ticket.timed)

    async def stage(self, ticket: Ticket, change: Change) -> None:
        """Send the codes of a coming change ahead, without changing the beam."""
        await self.turn(ticket)
        self.check(ticket, change)
        if not self.hardware.must_switch(change.mode):  # They would reach the wrong side.
            await blocking(partial(self.hardware.bank.stage, *change.codes, change.position))

    async def make_safe(self, ticket: Ticket) -> None:
        """Set the safe state at once, whatever is being written. No check applies to it.

        Raises
        ------
        DeviceError
            Names the devices that missed it. The others have it.
        """
        change = self._safe_change(ticket, None)
        earlier = self._safe_recorded
        recorded = self._safe_recorded = Signal()
        with self._loop.reserved(), ExitStack() as stack:
            stack.callback(recorded.set, None)
            write = self._safe_write
            if write is None or write.running() or write.done():  # One yet to start will do.
                write = self._safe_thread.submit(self.hardware.bank.impose, *change.codes)
                self._safe_write = write
                wait([write], _HEAD_START_S)
            problem = None
            try:
                await self._loop.outcome_of(write)
            except DeviceError as error:
                problem = f"The array is not wholly in its safe state. {error}"
            await self._loop.unblocked()  # The write that this overtook is recorded first.
            if earlier is not None:  # So is an earlier safe state, which may wake later than this.
                await earlier
            change.mode = self.hardware.mode
            self._record(ticket, change, problem, time.time())
        if problem is not None:
            raise DeviceError(problem)

    def _safe_change(self, ticket: Ticket, mode: str | None) -> Change:
        codes = self.hardware.safe_state().to_codes()
        request = ticket.request or SafeRequest()
        return Change(codes, ticket, request, exempt=True, safe=True, mode=mode)

    def _apply(self, change: Change, check: Callable[[], None]) -> None:
        phase, attenuator = change.codes
        self.hardware.bank.apply(
            phase, attenuator, checked=True, position=change.position, last_check=check
        )

    async def _write(self, change: Change, check: Callable[[], None]) -> None:
        try:
            await blocking(partial(self._apply, change, check))
        except MixedBeamError as error:
            self._record_in_part(change, str(error))
            raise

    async def _switch_and_write(
        self, ticket: Ticket, change: Change, check: Callable[[], None]
    ) -> None:
        """Set the safe state, switch the devices, and only then write the new mode's codes.

        So no device ever holds one mode's codes in another. The safe state is recorded only if the
        array stays in it.
        """
        hardware = self.hardware
        await self._write(self._safe_change(ticket, hardware.mode), check)
        # The old beam is gone, so this is finished even if its caller gives up. `safe` can end it.
        check = partial(self.check_order, ticket)
        write = partial(self._apply, change, check)
        try:
            await blocking(partial(hardware.switch, change.mode, check))
            await blocking(partial(_write_after_switch, write, change.mode))
        except BeamctlError as error:
            overtaken = isinstance(error, SupersededError | OvertakenError)
            if self._loop.has_turn and not overtaken:  # Otherwise it is `make_safe` that records.
                problem = None if hardware.bank.status().state == "ready" else str(error)
                self._record(ticket, self._safe_change(ticket, hardware.mode), problem, time.time())
                self.state = replace(self.state, in_doubt=())  # Every device gave up the old beam.
            if isinstance(error, MixedBeamError):
                self._record_in_part(change, str(error))
            raise

    async def _insist(
        self, ticket: Ticket, change: Change, error: DeviceError, check: Callable[[], None]
    ) -> None:
        """After `error`, impose a change; or only its mode, if the switch to that has failed."""
        hardware = self.hardware
        if not hardware.must_switch(change.mode):
            await self._impose(
                ticket, change, partial(hardware.impose, change.codes, change.mode, check)
            )
            return
        safe = self._safe_change(ticket, change.mode)
        await self._impose(ticket, safe, partial(hardware.impose_mode, change.mode, check))
        raise error

    async def _impose(self, ticket: Ticket, change: Change, impose: Callable[[], None]) -> None:
        try:
            await blocking(impose)
        except DeviceError as error:
            self._record(ticket, change, str(error), time.time())
            raise
        self._record(ticket, change, None, time.time())

    async def _with_outcome(self, error: DeviceError, before: ArrayState) -> DeviceError:
        """Have any mixture that a failed write has left seen to, and return the error to raise."""
        left_mixture = self.state is not before and self.state.error is not None
        # Without the turn, the safe state has overtaken the write.
        if left_mixture and self._loop.has_turn and await self.after_partial_write():
            return DeviceError(
                f"{error} What was left may break a standing limit, so the safe state has been "
                "sent to every device."
            )
        return error

    # The state.

    def _record(
        self, ticket: Ticket, change: Change, error: str | None, time_unix_s: float
    ) -> None:
        state = self.state
        self.hardware.mode = change.mode
        violations = state.violations if ticket.request is None else []
        in_doubt = () if error is None else state.doubting(state.live)
        self.state = ArrayState(state.serial + 1, change, True, error, violations, in_doubt)
        if ticket.amends is not None:
            ticket.amends = self.state.serial  # The daemon may go on from its own change.
        self._announce(change, error, time_unix_s)

    def _record_in_part(self, change: Change, error: str) -> None:
        """Note codes that some devices may hold, although others stay the commanded ones."""
        in_doubt = self.state.doubting(change)
        self.state = replace(self.state, written=True, error=error, in_doubt=in_doubt)
        self._announce(change, error, time.time())

    def _announce(self, change: Change, error: str | None, time_unix_s: float) -> None:
        for listener in self.listeners:
            listener(change, error, time_unix_s)

    def report(self, violations: list[str]) -> None:
        """Note the standing limits that live codes were found to break."""
        self.state = replace(self.state, violations=violations)

    def refresh(self) -> None:
        """With the turn, take in what the watchdog has done.

        It reads devices that have not been written yet, and finishes a write that one missed.
        """
        state = self.state
        if state.written and state.error is None:
            return
        bank = self.hardware.bank.status()
        if None in bank.phase_codes or None in bank.attenuator_codes:
            return
        codes = Codes(cast(list[int], bank.phase_codes), cast(list[int], bank.attenuator_codes))
        if state.live is None or state.live.codes != codes:
            safe = codes == self.safe_codes
            found = Change(codes, exempt=safe, safe=safe, mode=self.hardware.mode)
            self.state = replace(state, serial=state.serial + 1, live=found)
        elif state.error is not None and bank.state == "ready":
            self.state = replace(state, error=None, in_doubt=())
            self._announce(state.live, None, time.time())

    @cached_property
    def safe_codes(self) -> Codes | None:
        """The safe state, or None if the array has none."""
        try:
            return self.hardware.safe_state().to_codes()
        except BadInputError:
            return None

    async def judge(self, ticket: Ticket, change: Change) -> list[str]:
        """Find the standing limits that a change breaks, and note them in it. It may be slow."""
        if self.calibrations[change.mode].synthesiser.limits is None or change.exempt:
            change.violations = []
            return []
        if not self._loop.has_turn:
            await self.turn(ticket)
        limits = self.calibrations[change.mode].synthesiser.limits
        assert limits is not None
        change.violations = await blocking(partial(limits.violations, *change.codes, change.beam))
        return change.violations

    async def judge_mixtures(self, ticket: Ticket) -> list[str]:
        """Find the standing limits that may be broken by devices that a write has left behind."""
        if self.state.in_doubt and not self._loop.has_turn:
            await self.turn(ticket)
        state = self.state
        limits = self.calibration.synthesiser.limits
        if limits is None or state.live is None or not state.in_doubt:
            return []
        devices = self.hardware.bank.status().devices
        return await blocking(
            partial(mixture_violations, limits, state.live, state.in_doubt, devices)
        )

    # Order.

    def own_ticket(self) -> Ticket:
        """Return a ticket with which the daemon amends the present codes, under any lease."""
        held = self.leases.held
        number = self._loop.next_number()
        token = held.token if held else None
        return Ticket(
            number, _OWN_CHANGE, None, [], token, amends=self.state.serial, mode=self.hardware.mode
        )

    def supersede(self, number: int, by: str, *, timed_too: bool = True) -> None:
        """Refuse every write that arrived before the one with this number."""
        if number > self._floor[0]:
            self._floor = number, by
        if timed_too and number > self._timed_floor[0]:
            self._timed_floor = number, by
        if self._waiting:
            self.review()

    def supersede_admitted(self, by: str) -> None:
        """Refuse every write that is under way, but none that still waits to be admitted."""
        self.supersede(self._newest_admitted + 1, by)

    def review(self) -> None:
        """End the wait of each request that would now fail a check."""
        for ticket, signal in list(self._waiting.items()):
            try:
                self.check(ticket)
            except RefusalError as error:
                signal.fail(error)

    async def wait(self, ticket: Ticket, signal: Signal[T]) -> T:
        """Wait for a signal, but raise `RefusalError` as soon as the request fails a check."""
        try:
            self.check(ticket)
        except RefusalError as error:
            signal.fail(error)
            raise
        self._waiting[ticket] = cast(Signal[object], signal)
        if not self._watching_deadlines and _can_lapse(ticket):
            self._loop.spawn(self._watch_deadlines())
        try:
            return await signal
        finally:
            del self._waiting[ticket]

    async def turn(self, ticket: Ticket) -> None:
        """Wait for the array's turn, as `wait` does."""
        await self.wait(ticket, self._loop.turn())

    def _admit(self, ticket: Ticket) -> None:
        assert ticket.request is not None
        ticket.mode = ticket.request.mode or self._default_mode
        if ticket.mode is not None and ticket.mode not in self.calibrations:
            raise BadInputError(no_such_mode(ticket.mode, list(filter(None, self.calibrations))))
        self.check(ticket)
        if ticket.operation.writes:
            self._newest_admitted = ticket.number

    async def _watch_deadlines(self) -> None:
        self._watching_deadlines = True
        while any(map(_can_lapse, self._waiting)):
            await self._loop.sleep(_DEADLINE_INTERVAL_S)
            self.review()
        self._watching_deadlines = False


def _write_after_switch(write: Callable[[], None], mode: str | None) -> None:
    """Write, and have any failure say what the bank's "previous beam" now is."""
    try:
        write()
    except DeviceError as error:
        message = f"The array was switched to mode {mode}, in its safe state. {error}"
        raise type(error)(message) from error


def _can_lapse(ticket: Ticket) -> bool:
    return ticket.expires_unix_s is not None or ticket.while_connected
