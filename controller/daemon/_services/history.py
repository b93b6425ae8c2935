"""Telling of each change: the history, and a thread for the journal, telemetry and metrics."""

import itertools
import logging
import threading
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec
import zmq

from beamctl.controller._config.telemetry import TelemetryTable
from beamctl.controller._net.sockets import Socket
from beamctl.controller._protocol import Applied, History, HistoryRequest, Status, describe, encode
from beamctl.controller._workflows.journal import Journal
from beamctl.controller.daemon._array.gate import ArrayGate
from beamctl.controller.daemon._array.state import Change
from beamctl.controller.daemon._loop.event_loop import EventLoop
from beamctl.controller.daemon._loop.ticket import Answer, Ticket

_REMEMBERED = 32
_MAX_WAITING = 4096
_MAX_WAITING_BYTES = 64 << 20
_BYTES_PER_CHANNEL = 16  # Two codes, each in a list.
_UNRECORDED_KEYS = ("lease", "beam", "client", "while_connected", "started_unix_s")
_BATCH_S = 0.02

_log = logging.getLogger(__name__)

_Event = tuple[int, float, Change, str | None]  # Its number and time, and any error.


class HistoryService:
    """Costs the live path two appends. If the disk falls far behind, changes are dropped."""

    def __init__(
        self,
        loop: EventLoop,
        gate: ArrayGate,
        table: TelemetryTable,
        status: Callable[[], Status],
        stack: ExitStack,
    ) -> None:
        self._loop = loop
        self._status = status
        self._interval_s = table.interval_s
        self._numbers = itertools.count(1)
        self._published = itertools.count(1)
        self._recent: deque[_Event] = deque(maxlen=_REMEMBERED)
        self._waiting: deque[_Event] = deque()
        # Each of these has one thread that writes it; they differ by the bytes that wait.
        self._bytes_in = self._bytes_out = 0
        self._latest: deque[Status] = deque(maxlen=1)
        self._not_queued = self._not_written = 0
        self._state: tuple[str, str] | None = None
        gate.listeners.append(self._note)
        loop.serve(HistoryRequest, self._history)
        self._on = bool(table.publish or table.metrics or table.journal)
        self._socket: Socket | None = None
        self._journal = self._metrics = None
        if table.publish:
            self._socket = stack.enter_context(loop.listen(zmq.PUB, table.publish))
        if table.journal:
            journal = Journal(Path(table.journal), table.journal_bytes, table.journal_files)
            self._journal = stack.enter_context(closing(journal))
        if table.metrics:
            from .metrics import Metrics

            self._metrics = stack.enter_context(closing(Metrics(table.metrics, loop.errors)))
        if self._on:
            self._closing = threading.Event()
            thread = threading.Thread(target=self._run, name="recorder", daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(self._closing.set)
            loop.spawn(self._sample())

    @property
    def dropped(self) -> int:
        """How many changes have missed the journal, because of that or of the disk's errors."""
        return self._not_queued + self._not_written

    def _note(self, change: Change, error: str | None, time_unix_s: float) -> None:
        event = (next(self._numbers), time_unix_s, change, error)
        self._recent.append(event)
        if not self._on:
            return
        waiting_bytes = self._bytes_in - self._bytes_out
        if len(self._waiting) < _MAX_WAITING and waiting_bytes < _MAX_WAITING_BYTES:
            self._bytes_in += _size(change)
            self._waiting.append(event)
        else:
            self._not_queued += 1

    async def _history(self, _ticket: Ticket, _request: HistoryRequest) -> Answer:
        return History(applied=[_applied(*event) for event in self._recent])

    async def _sample(self) -> None:
        while True:
            await self._loop.turn()  # In the middle of a write, the devices' codes are unknown.
            self._latest.append(self._status())
            await self._loop.sleep(self._interval_s)

    def _run(self) -> None:
        closing_ = False
        while not closing_:
            closing_ = self._closing.wait(_BATCH_S)
            try:
                while self._waiting:
                    self._record(*self._waiting.popleft())
                while self._latest:
                    self._report(self._latest.pop())
            except Exception as error:  # noqa: BLE001  # Steering must outlive its records.
                _log.error("telemetry failed: %s", describe(error))

    def _record(self, number: int, time_unix_s: float, change: Change, error: str | None) -> None:
        self._bytes_out += _size(change)
        applied = _applied(number, time_unix_s, change, error)
        if self._journal is not None and not self._journal.append(applied):
            self._not_written += 1
        self._publish("beam", applied)
        if self._metrics is not None and error is None:
            origin = change.origin
            if origin is None or origin.request is None or origin.timed:
                self._metrics.count(None)
            else:
                self._metrics.count(time_unix_s - origin.received_unix_s)

    def _report(self, status: Status) -> None:
        if (state := (status.state, status.calibration)) != self._state:
            self._state = state
            self._publish("state", {"state": status.state, "calibration": status.calibration})
        self._publish("status", status)
        if self._metrics is not None:
            self._metrics.status = status

    def _publish(self, topic: str, body: object) -> None:
        if self._socket is not None:
            message = {"sequence": next(self._published), "data": body}
            self._socket.send_multipart([topic.encode(), encode(message)])


def _size(change: Change) -> int:
    request_bytes = change.origin.size if change.origin else 0
    return request_bytes + _BYTES_PER_CHANNEL * len(change.codes.phase)


def _applied(number: int, time_unix_s: float, change: Change, error: str | None) -> Applied:
    origin = change.origin
    request = change.request
    client = request.client if request else None
    if not client and origin and origin.envelope:
        client = f"unnamed client {origin.envelope[0][-2:].hex()}"  # Its connection's id ends so.
    asked = None
    if request is not None:
        if hasattr(request, "beam"):  # It may be large, and has a key of its own.
            request = msgspec.structs.replace(request, beam=None)
        keys = msgspec.to_builtins(request)
        asked = {key: value for key, value in keys.items() if key not in _UNRECORDED_KEYS}
    return Applied(
        number=number,
        time_unix_s=time_unix_s,
        client=client,
        request=asked,
        beam=change.beam,
        calibration=change.calibration,
        phase_codes=change.codes.phase,
        attenuator_codes=change.codes.attenuator,
        error=error,
        safe=change.safe,
        mode=change.mode,
        trimmed=change.trimmed,
    )
