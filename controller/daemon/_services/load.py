"""`load`: readying another calibration beside the one in force, and switching to it."""

import logging
import sys
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager

from beamctl.controller._config.config import Config
from beamctl.controller._config.store import open_store
from beamctl.controller._protocol import Loaded, LoadRequest, WorkerStatus
from beamctl.controller.daemon._array.gate import ArrayGate, SupersededError
from beamctl.controller.daemon._array.state import Calibration, Calibrations
from beamctl.controller.daemon._loop.event_loop import EventLoop
from beamctl.controller.daemon._loop.tasks import Signal, Steps
from beamctl.controller.daemon._loop.ticket import Answer, RefusalError, Ticket, refusal
from beamctl.controller.daemon._worker.jobs import Worker
from beamctl.synthesis import BadInputError

# How long the live thread waits for the interpreter lock during a load. Python's default is 5 ms,
# and one steer takes the lock back many times.
_SWITCH_INTERVAL_S = 1e-4
_MAX_WAITING = 64
_MAX_BEAMS_WAITING = 256

_log = logging.getLogger(__name__)


_Workers = dict[str | None, Worker]


def prepare(calibration: Calibration, channels: int) -> None:
    """Do the slow work that the live path needs done, and refuse an unfit calibration."""
    if calibration.synthesiser.channels != channels:
        raise BadInputError(
            f"calibration {calibration.id} has {calibration.synthesiser.channels} channels, "
            f"but the devices have {channels}"
        )
    calibration.synthesiser.prepare(optimise=False)
    if (limits := calibration.synthesiser.limits) is not None:
        limits.prepare()
        for warning in limits.warnings:
            _log.warning("%s", warning)


class LoadService:
    """Keeps the gate and a worker on the same calibration, in each mode.

    Attributes
    ----------
    workers
        The worker of each mode.
    listeners
        Each is called with the mode in which another calibration comes into force.
    after_load
        Awaited with the turn once `load` has switched, to see to the live codes.
    """

    after_load: Callable[[], Steps[None]]

    def __init__(self, loop: EventLoop, gate: ArrayGate, config: Config) -> None:
        self._loop = loop
        self._gate = gate
        self._config = config
        self.workers = {
            mode: self._start_worker(mode, each) for mode, each in gate.calibrations.items()
        }
        self.listeners: list[Callable[[str | None], None]] = []
        self.loading = False
        self._waiting: deque[Signal[None]] = deque()
        self._await_marks: deque[Signal[None]] = deque()
        self._thread = ThreadPoolExecutor(1, "loader")
        self._readying: Future[tuple[Calibrations, _Workers]] | None = None
        self._closing = False
        loop.serve(LoadRequest, self._load)

    def close(self) -> None:
        """Abandon any load, and end the thread and the workers."""
        self._closing = True
        self._thread.shutdown()
        if self._readying is not None and self._readying.exception() is None:
            _close(self._readying.result()[1])
        _close(self.workers)

    def worker_status(self) -> WorkerStatus:
        """Give the process of the array's present mode, and the requests pending in all."""
        status = self.workers[self._gate.hardware.mode].status()
        status.pending = sum(len(worker.pending) for worker in self.workers.values())
        return status

    def require_room(self) -> None:
        """Refuse a request that would have to wait behind too many switches."""
        if len(self._waiting) >= _MAX_WAITING:
            raise RefusalError("busy", f"{_MAX_WAITING} marks are being stored already; try later")

    @contextmanager
    def marking(self, channels: list[int]) -> Iterator[None]:
        """Let no beam through during the block, which puts these channels' failure in force."""
        self._gate.being_marked += channels
        self._gate.review()
        try:
            yield
        finally:
            for channel in channels:
                self._gate.being_marked.remove(channel)
            while self._await_marks and not self._gate.being_marked:
                self._await_marks.popleft().set(None)

    async def marks_in_force(self, ticket: Ticket) -> None:
        """Wait until the calibration in force knows of every failed channel."""
        if not self._gate.being_marked:
            return
        if len(self._await_marks) >= _MAX_BEAMS_WAITING:  # The newest would supersede it anyway.
            self._await_marks.popleft().fail(SupersededError("superseded by newer beams"))
        self._await_marks.append(Signal())
        await self._gate.wait(ticket, self._await_marks[-1])

    @asynccontextmanager
    async def alone(self) -> AsyncIterator[None]:
        """Wait until no other task is switching, and keep others from it during the block."""
        if self.loading:
            self._waiting.append(Signal())
            await self._waiting[-1]
        self.loading = True
        try:
            yield
        finally:
            if self._waiting:
                self._waiting.popleft().set(None)
            else:
                self.loading = False

    async def switch(self, make: Callable[[], Calibrations], ticket: Ticket | None = None) -> None:
        """Ready the calibrations that `make` returns on another thread, and put them in force.

        The caller must be `alone`, and has the turn once this returns. If there is a `ticket`, and
        that fails a check meanwhile, the work stops after the step in hand, and the old ones stay.
        """
        self._readying = self._thread.submit(self._ready, make, ticket)
        try:
            calibrations, workers = await self._loop.outcome_of(self._readying)
        except Exception as error:  # noqa: BLE001  # No request may stop the daemon.
            problem = refusal(error)["error"]
            old = self._gate.calibrations[ticket.mode] if ticket else self._gate.calibration
            message = f"{problem['message']}; calibration {old.id} stays in force"
            raise RefusalError(problem["code"], message) from None
        await self._loop.turn()
        self._readying = None
        retired = workers
        try:
            if ticket is not None:
                self._gate.check(ticket)
            retired = {mode: self.workers[mode] for mode in workers}
            self.workers |= workers
            self._gate.calibrations |= calibrations
            for mode, worker in retired.items():
                while worker.pending:  # Computed afresh: no old result may follow the reply.
                    workers[mode].submit(worker.pending.pop(0))
        finally:
            self._thread.submit(_close, retired)
        for listener in self.listeners:
            for mode in calibrations:
                listener(mode)
        self._gate.review()

    async def _load(self, ticket: Ticket, request: LoadRequest) -> Answer:
        if self.loading:
            raise RefusalError("busy", "another calibration is being loaded; try later")
        mode = ticket.mode
        config = self._config.in_mode(mode)
        previous = self._gate.calibrations[mode].id
        async with self.alone():
            await self.switch(lambda: {mode: _read(config, request.calibration)}, ticket)
        loaded = Loaded(calibration=self._gate.calibrations[mode].id, previous=previous)
        await self.after_load()
        return loaded

    def _start_worker(self, mode: str | None, calibration: Calibration) -> Worker:
        unstored = None if calibration.stored else calibration.synthesiser.array
        return Worker(self._config.in_mode(mode), calibration.id, unstored, self._loop.post)

    def _ready(
        self, make: Callable[[], Calibrations], ticket: Ticket | None
    ) -> tuple[Calibrations, _Workers]:
        def require_wanted() -> None:
            if ticket is not None:
                self._gate.check(ticket)

        def should_stop() -> bool:
            require_wanted()
            return self._closing

        usual_s = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        try:
            calibrations = make()
            for calibration in calibrations.values():
                require_wanted()
                prepare(calibration, self._gate.calibration.synthesiser.channels)
            require_wanted()
        finally:
            sys.setswitchinterval(usual_s)
        workers = {mode: self._start_worker(mode, each) for mode, each in calibrations.items()}
        try:
            for worker in workers.values():
                worker.wait_until_warm(should_stop)
        except BaseException:
            _close(workers)
            raise
        return calibrations, workers


def _read(config: Config, calibration_id: str | None) -> Calibration:
    """Read a calibration. Among modes, an older one does not free a channel that others forbid."""
    if calibration_id is not None and config.modes:
        calibration_id = open_store(config).with_marks(calibration_id)
    return Calibration(config.synthesiser(calibration_id))


def _close(workers: _Workers) -> None:
    for worker in workers.values():
        worker.close()
