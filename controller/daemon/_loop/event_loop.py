"""The event loop: it serves requests in their order, and gives the array to one task at a time."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Any, TypeVar

from beamctl.controller._config.config import ServerTable
from beamctl.controller._net.security import Gatekeeper
from beamctl.controller._protocol import OPERATIONS, Request, describe, failure

from .command_socket import CommandSocket
from .standby import Standby
from .tasks import Signal, Steps
from .ticket import Answer, RefusalError, Ticket, refusal
from .timers import Timers

T = TypeVar("T")

_LONGEST_WAIT_MS = 100
_LONGEST_LAST_READ_S = 1.0

# While the queue moves, requests past the first limit wait in the socket. Behind slow devices the
# socket must be read on, for a `safe` may be there; requests past the second are then refused.
_USUAL_QUEUED = 1024  # More than the 1000 that a ZeroMQ client queues by default.
_USUAL_QUEUED_BYTES = 16 << 20
_MAX_QUEUED = 16_384
_MAX_QUEUED_BYTES = 32 << 20
_MAX_QUEUED_S = 1.5  # Behind slow devices. It keeps a failed steer's answer within 5 s.
_READ_PATIENCE_S = 0.025  # After this, a request that does not need the array leaves its place.
# The socket is searched for `safe` after this much work. Waiting for a request does not count, or a
# client that sends one at a time would pay for a vain search with each.
_READ_AHEAD_INTERVAL_S = 0.01
_READ_AHEAD_MESSAGES = 256

# Devices are slow if the last write took as long as a time-out might, or if most take long. Each
# counts towards the mean for so little that a stall of the machine does not make them so.
_TIMED_OUT_S = 0.25
_SLOW_MEAN_S = 0.005
_MOST_COUNTED_S = 0.01
_MEAN_WEIGHT = 1 / 16

_STOPPING = failure("busy", "the daemon is stopping", stopping=True)

_log = logging.getLogger(__name__)

Handler = Callable[[Ticket, Any], Steps[Answer]]
_Queued = tuple[int, float, Ticket]  # Its number, and when it was queued.
_QueuedTurn = tuple[int, float, Ticket | Signal[None]]


class EventLoop:
    """Runs a coroutine, or task, for each request. Only `post` is for other threads.

    A task that changes the array needs *the turn*. Turns are given in order, from the top of the
    loop, and only while nothing is being written. A task keeps its turn through `blocking` work,
    and loses it at any other wait. So no task ever runs inside another's write, and devices of
    any speed take the same path: if a write lasts, the standby thread runs this same loop, in which
    no turn can then be given.

    Attributes
    ----------
    owed
        The requests that await an answer.
    admit
        Called as each request is about to be served. It refuses by raising.
    on_arrival
        If set, called as each request is read, before it waits for anything. It too may raise.
    on_lease
        Called when a request that carries a token is read, and when its client is answered.
    """

    def __init__(self, server: ServerTable, keys: Gatekeeper | None, stack: ExitStack) -> None:
        self._socket = CommandSocket(server, keys, stack, self._accept)
        self._timers = Timers()
        self.started_unix_s = self._socket.started_unix_s
        self.listen = self._socket.listen
        self.next_number = self._socket.next_number
        self.errors = self._socket.replies.errors
        self.sleep = self._timers.sleep
        self.owed: set[Ticket] = set()
        self.admit: Callable[[Ticket], object] = lambda _: None
        self.on_arrival: Callable[[Ticket], object] | None = None
        self.on_lease: Callable[[str], object] = lambda _: None
        self._handlers: dict[type, Handler] = {}
        self._errands: deque[Callable[[], object]] = deque()
        self._turns: deque[_QueuedTurn] = deque()
        self._reads: deque[_Queued] = deque()
        self._queued_bytes = 0
        self._turn_given = False
        self._blocked = False
        self._reservations = 0
        self._busy_since_s = 0.0
        self._mean_blocked_s = 0.0
        self._slow_devices = False
        self._read_ahead_at_s = 0.0
        self._idle_since_s: float | None = None  # While the top of the loop waits for a request.
        self._stopped: Callable[[], bool] = lambda: False
        self._await_reading: list[Signal[None]] = []
        self._await_unblocking: list[Signal[None]] = []
        self._listening = False
        self._stopping = False
        self._standby = stack.enter_context(closing(Standby(self._run_once, self._socket.wake)))

    # What services use.

    def serve(self, kind: type[Request], handler: Handler) -> None:
        """Route a kind of request. If it writes or needs the lease, it starts with the turn."""
        self._handlers[kind] = handler

    def submit(self, request: Request, deliver: Callable[[Answer], object]) -> None:
        """Serve a request that came another way than by the socket."""
        ticket = Ticket(self.next_number(), OPERATIONS[type(request)], request, [], deliver=deliver)
        ticket.received_unix_s = time.time()
        self._accept(ticket)

    def reply(self, ticket: Ticket, answer: Answer) -> None:
        """Answer a request, unless that has been done. Its task may go on."""
        if ticket not in self.owed:
            return
        self.owed.remove(ticket)
        if ticket.deliver is not None:
            ticket.deliver(answer)
            return
        self._socket.replies.answer(ticket, answer)
        if ticket.lease is not None and not ticket.caller_has_left:
            self.on_lease(ticket.lease)  # Its holder was waiting, not silent.

    def spawn(self, steps: Steps[object]) -> None:
        """Start a task that no client waits for. Its failure is logged."""
        self._advance(steps, None, False)

    def post(self, errand: Callable[[], object]) -> None:
        """Have the loop make a call soon. Any thread may ask, but must bound how often."""
        self._errands.append(errand)
        self._socket.wake()

    def outcome_of(self, future: Future[T]) -> Signal[T]:
        """Return a signal for the end of another thread's work."""
        signal: Signal[T] = Signal()

        def hand_over() -> None:
            if future.cancelled():
                return
            if (error := future.exception()) is None:
                signal.set(future.result())
            else:
                signal.fail(error)

        future.add_done_callback(lambda _: self.post(hand_over))
        return signal

    @property
    def has_turn(self) -> bool:
        """Whether the running task may change the array."""
        return self._turn_given and not self._reservations

    def turn(self) -> Signal[None]:
        """Return a signal that gives its task the turn, after all that wait for one now."""
        signal: Signal[None] = Signal()
        self._turns.append((self.next_number(), 0.0, signal))
        return signal

    def socket_read(self) -> Signal[None]:
        """Return a signal that is set once the requests that have arrived are in the queues."""
        signal: Signal[None] = Signal()
        self._await_reading.append(signal)
        return signal

    async def kernel_read(self, give_up_s: float) -> None:
        """Do as `socket_read`, also for requests that ZeroMQ has yet to take from the kernel.

        One task at a time may wait here. `give_up_s` is a value of `time.monotonic`.
        """
        await self.socket_read()  # This makes room for them.
        self._socket.echo.send()
        while not self._socket.echo.is_back() and time.monotonic() < give_up_s:
            await self.sleep(1e-3)
        await self.socket_read()

    def unblocked(self) -> Signal[None]:
        """Return a signal that is set once any blocking work has ended, and its task gone on."""
        signal: Signal[None] = Signal()
        if self._blocked:
            self._await_unblocking.append(signal)
        else:
            signal.set(None)
        return signal

    @contextmanager
    def reserved(self) -> Iterator[None]:
        """Give no turn during the block, in which the array is written out of turn."""
        if not (self._blocked or self._reservations):
            self._busy_since_s = time.monotonic()
        self._reservations += 1
        try:
            yield
        finally:
            self._reservations -= 1

    def screen_queued(self, check: Callable[[Ticket], object]) -> None:
        """Refuse now each request that waits for its turn, if `check` raises for it."""
        for entry in [self._turns.popleft() for _ in range(len(self._turns))]:
            try:
                if isinstance(entry[2], Ticket):
                    check(entry[2])
                self._turns.append(entry)
            except RefusalError as error:
                assert isinstance(entry[2], Ticket)
                self._queued_bytes -= entry[2].size
                self.reply(entry[2], error.reply)

    # What the daemon uses.

    def run(self, stopped: Callable[[], bool]) -> None:
        """Serve until told to stop; a beam that is being written is finished first."""
        self._listening = True
        self._stopped = stopped
        while not stopped():
            self._run_once()

    def complete(self, steps: Steps[object]) -> None:
        """Run the loop until a task has ended and nothing is being written; raise its error."""
        ended: Signal[None] = Signal()

        async def watched() -> None:
            try:
                await steps
            except Exception as error:  # noqa: BLE001  # It is raised below.
                ended.fail(error)
            ended.set(None)

        self.spawn(watched())
        while not ended.done or self._reservations:
            self._run_once(longest_ms=1)
        if ended.error is not None:
            raise ended.error

    def refuse_from_now(self) -> None:
        """Tell every client that the daemon is stopping. Only `safe` is still carried out."""
        self._stopping = self._listening = True
        for ticket in list(self.owed):
            if not ticket.operation.overtakes:
                self.reply(ticket, _STOPPING)

    def close(self) -> None:
        """Read what is left in the socket, and answer each `safe` that is in hand."""
        give_up_s = time.monotonic() + _LONGEST_LAST_READ_S
        while self._socket.receive(0) and time.monotonic() < give_up_s:
            pass
        self._listening = False
        while self.owed:
            self._run_once(longest_ms=1)

    # The loop itself.

    def _run_once(self, longest_ms: int = _LONGEST_WAIT_MS) -> None:
        if self._errands:
            for _ in range(len(self._errands)):
                _call(self._errands.popleft())
        if self._timers.pending:
            self._timers.fire()
        served = (self._turns or self._reads) and self._serve_next()
        if served and self._turns and self._listening and self._reading_pauses():
            # One in for one out. Connections take turns, so another's `safe` is soon reached.
            self._socket.receive(0)
        if self._await_reading or (served and time.monotonic() > self._read_ahead_at_s):
            self._read_ahead()
        elif not (served or self._errands):
            if self._reads:
                longest_ms = 1
            wait_ms = self._timers.wait_ms(longest_ms) if self._timers.pending else longest_ms
            if self._listening and not (self._turns and self._reading_pauses()):
                self._idle_since_s = time.monotonic()
                self._socket.receive(wait_ms)
                if self._idle_since_s is not None:  # No request came.
                    self._read_ahead_at_s += time.monotonic() - self._idle_since_s
                    self._idle_since_s = None
                elif not self._turns and time.monotonic() > self._read_ahead_at_s:
                    self._read_ahead()  # The request may have been served as it came.
            else:
                time.sleep(1e-3)

    def _read_ahead(self) -> None:
        """Queue what has arrived, so that a `safe` behind it is found."""
        waiting = self._await_reading
        self._await_reading = []
        for _ in range(_READ_AHEAD_MESSAGES):  # Under a flood, the socket is never found empty.
            if not self._listening or self._reading_pauses() or not self._socket.receive(0):
                self._read_ahead_at_s = time.monotonic() + _READ_AHEAD_INTERVAL_S
                break
        for signal in waiting:
            signal.set(None)

    def _is_full(self, most: int, most_bytes: int) -> bool:
        queued = len(self._turns) + len(self._reads)
        return queued >= most or self._queued_bytes >= most_bytes

    def _is_stalled(self) -> bool:
        lasts = self._blocked and time.monotonic() - self._busy_since_s > _READ_PATIENCE_S
        return lasts or self._slow_devices or self._reservations > 0

    def _reading_pauses(self) -> bool:
        """Return whether to let requests wait in the socket: the queue is long, but moves."""
        return self._is_full(_USUAL_QUEUED, _USUAL_QUEUED_BYTES) and not self._is_stalled()

    def _accept(self, ticket: Ticket) -> None:
        now_s = time.monotonic()
        idle_since_s = self._idle_since_s
        if idle_since_s is not None:
            self._read_ahead_at_s += now_s - idle_since_s
            self._idle_since_s = None
        self.owed.add(ticket)
        operation = ticket.operation
        if operation.overtakes:
            self._start(ticket, False)
            return
        if self._stopping:
            self.reply(ticket, _STOPPING)
            return
        if ticket.lease is not None:
            self.on_lease(ticket.lease)
        needs_turn = operation.writes or operation.needs_lease
        queue: deque[Any] = self._turns if needs_turn else self._reads
        try:
            if self.on_arrival is not None:
                self.on_arrival(ticket)
            if queue and self._is_full(_MAX_QUEUED, _MAX_QUEUED_BYTES):
                raise RefusalError("busy", "not applied: too many requests wait for slow devices")
        except RefusalError as error:
            self.reply(ticket, error.reply)
            return
        # If the loop was only waiting, and its next pass would do nothing but start this, a steer
        # is spared the way through the queue.
        is_busy = self._blocked or self._reservations or self._errands or self._timers.pending
        is_next = needs_turn and not (is_busy or self._turns or self._reads)
        if idle_since_s is not None and is_next and not self._stopped():
            self._start(ticket, True)
            return
        self._queued_bytes += ticket.size
        queue.append((ticket.number, now_s, ticket))

    def _serve_next(self) -> bool:
        """Start or resume what has waited longest and can go on; return whether anything could."""
        busy = self._blocked or self._reservations
        served = False
        if self._reads and self._read_may_go(bool(busy)):
            ticket = self._reads.popleft()[2]
            self._queued_bytes -= ticket.size
            self._start(ticket, False)
            served = True
            if self._reads and self._turns and self._reads[0][0] < self._turns[0][0]:
                return True
        if busy or self._reservations or not self._turns:
            return served
        _, queued_s, waiting = self._turns.popleft()
        if isinstance(waiting, Signal):
            resume = waiting.resume
            waiting.resume = None
            waiting.set(None)
            if resume is not None:
                resume(True)
            return True
        self._queued_bytes -= waiting.size
        if self._slow_devices and not waiting.operation.patient:
            waited_s = time.monotonic() - queued_s
            if waited_s > _MAX_QUEUED_S:
                message = f"not applied: it waited {waited_s:.1f} s for slow devices"
                self.reply(waiting, failure("busy", message))
        self._start(waiting, True)
        return True

    def _read_may_go(self, busy: bool) -> bool:
        """Return whether the oldest request that does not need the array may be served.

        It keeps its place unless that takes long. It waits out a short write too, during which the
        devices' codes are unknown.
        """
        number, queued_s, _ = self._reads[0]
        if busy:
            return time.monotonic() - self._busy_since_s > _READ_PATIENCE_S
        if not self._turns or number < self._turns[0][0]:
            return True
        return time.monotonic() - queued_s > _READ_PATIENCE_S

    def _start(self, ticket: Ticket, with_turn: bool) -> None:
        if ticket not in self.owed:
            return
        try:
            if not ticket.operation.overtakes:
                self.admit(ticket)
            steps = self._handlers[type(ticket.request)](ticket, ticket.request)
        except Exception as error:  # noqa: BLE001  # No request may stop the daemon.
            self.reply(ticket, refusal(error))
        else:
            self._advance(steps, ticket, with_turn)

    def _advance(self, steps: Steps[Any], ticket: Ticket | None, with_turn: bool = False) -> None:
        """Run a task until it waits for a signal, or ends and is answered."""
        outer_turn = self._turn_given
        self._turn_given = with_turn
        try:
            awaited = steps.send(None)
            while not isinstance(awaited, Signal):
                try:
                    result = self._block_on(awaited)
                except Exception as error:  # noqa: BLE001  # It is the task's to deal with.
                    awaited = steps.throw(error)
                else:
                    awaited = steps.send(result)
            awaited.resume = partial(self._advance, steps, ticket)
        except StopIteration as end:
            if ticket is not None:
                self.reply(ticket, end.value)
        except Exception as error:  # noqa: BLE001  # Nothing may stop the daemon.
            if ticket is not None:
                self.reply(ticket, refusal(error))
            else:
                _log.warning("%s", describe(error))
        finally:
            self._turn_given = outer_turn

    def _block_on(self, work: Callable[[], T]) -> T:
        assert self._turn_given, "blocking work needs the turn"
        self._turn_given = False
        self._blocked = True
        self._busy_since_s = start_s = time.monotonic()
        try:
            return self._standby.cover(work, start_s)
        finally:
            self._blocked = False
            self._turn_given = True
            took_s = time.monotonic() - start_s
            counted_s = took_s if took_s < _MOST_COUNTED_S else _MOST_COUNTED_S
            self._mean_blocked_s += _MEAN_WEIGHT * (counted_s - self._mean_blocked_s)
            self._slow_devices = took_s > _TIMED_OUT_S or self._mean_blocked_s > _SLOW_MEAN_S
            while self._await_unblocking:
                self._errands.append(partial(self._await_unblocking.pop(0).set, None))


def _call(errand: Callable[[], object]) -> None:
    try:
        errand()
    except Exception as error:  # noqa: BLE001  # Nothing may stop the daemon.
        _log.warning("%s", describe(error))
