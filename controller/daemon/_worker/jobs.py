"""The queue of slow requests, and the thread that keeps a worker process alive to serve it."""

import itertools
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from msgspec.structs import replace

from beamctl.controller._config.config import Config
from beamctl.controller._config.synthesiser import JudgedResult
from beamctl.controller._protocol import Reply, SynthesizeRequest, WorkerStatus, encode, failure
from beamctl.controller.daemon._loop.tasks import Signal
from beamctl.controller.daemon._loop.ticket import RefusalError
from beamctl.synthesis import Array

from .process import WorkerError, WorkerProcess

_START_LIMIT_S = 600.0
_CHECK_INTERVAL_S = 0.1
_LAST_RUN_S = 0.05  # For an interrupted preview whose time is up, to give some answer.

_log = logging.getLogger(__name__)


@dataclass(eq=False)
class Job:
    """A beam for the worker.

    Attributes
    ----------
    urgent
        Whether it is to be applied. Such jobs go before previews, and interrupt one that runs.
    outcome
        Gives the design, or raises `RefusalError`.
    deadline_s
        For a preview that was interrupted, when its `time_limit_s` ends. It starts again with the
        time that is left, so that a stream of steers cannot keep it from being answered.
    """

    request: SynthesizeRequest
    urgent: bool
    outcome: Signal[JudgedResult] = field(default_factory=Signal)
    deadline_s: float | None = None


@dataclass
class _Run:
    """One attempt at a job. The process knows it by its number."""

    job: Job
    deadline_s: float
    number: int = field(default_factory=itertools.count().__next__)
    gives_way: bool = False


class Worker:
    """Computes jobs on a thread of its own, which `post`s each end to the live thread.

    Parameters
    ----------
    config, calibration_id
        What the process loads.
    unstored
        The calibration's content, if the store does not have it.

    Attributes
    ----------
    pending
        The jobs that are neither finished nor cancelled. Only the live thread uses it.
    """

    def __init__(
        self,
        config: Config,
        calibration_id: str,
        unstored: Array | None,
        post: Callable[[Callable[[], None]], None],
    ) -> None:
        self.pending: list[Job] = []
        self._post = post
        self._setup = (config, (calibration_id, unstored))
        self._grace_s = config.require_server().worker_grace_s
        self._changed = threading.Condition()
        self._waiting: deque[Job] = deque()
        self._running: _Run | None = None
        self._process: WorkerProcess | None = None
        self._closing = False
        self._started = threading.Event()
        self._start_error: Exception | None = None
        self._thread = threading.Thread(target=self._supervise, name="worker", daemon=True)
        self._thread.start()

    def wait_until_warm(self, stopped: Callable[[], bool]) -> None:
        """Wait for the first process to load its calibration; raise if it cannot."""
        while not (stopped() or self._started.wait(_CHECK_INTERVAL_S)):
            pass
        if self._start_error is not None and not stopped():
            raise self._start_error

    def submit(self, job: Job) -> None:
        """Queue a job; an urgent one interrupts a preview that still has time to start again."""
        self.pending.append(job)
        with self._changed:
            self._waiting.append(job)
            self._changed.notify()
            run = self._running
            is_preview = run is not None and not run.job.urgent and run.job in self.pending
            if job.urgent and run and is_preview and time.monotonic() < run.deadline_s:
                run.gives_way = True
                self._cut_short(run)

    def cancel(self, job: Job) -> None:
        """Forget a job if it is pending, and cut it short if it is running."""
        if job not in self.pending:
            return
        self.pending.remove(job)
        with self._changed:
            if job in self._waiting:
                self._waiting.remove(job)
            elif (run := self._running) and run.job is job:
                run.gives_way = False
                self._cut_short(run)

    def status(self) -> WorkerStatus:
        """Describe the worker."""
        process = self._process
        return WorkerStatus(pid=process.pid if process else None, pending=len(self.pending))

    def close(self) -> None:
        """Kill the process and end the thread."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        while self._thread.is_alive():
            if process := self._process:
                process.kill()
            self._thread.join(_CHECK_INTERVAL_S)

    def _supervise(self) -> None:
        try:
            self._start()
        except (WorkerError, OSError) as error:
            self._start_error = error
        self._started.set()
        while not self._closing:
            with self._changed:
                if not self._waiting:
                    self._changed.wait(_CHECK_INTERVAL_S)
                run = self._running = self._next_run()
            try:
                # After a failed start there is no process, and only a job tries again.
                needed = (not self._process.is_alive()) if self._process else run
                if self._closing:  # Looked at second, since closing kills the process.
                    break
                if needed:
                    _log.warning("starting a new worker process")
                    self._start()
                if run and self._process:
                    self._compute(run, self._process)
            except (WorkerError, OSError) as error:
                if not self._closing:
                    _log.warning("%s", error)
                if run:
                    self._finish(run.job, failure("internal", f"{error}; the beam is unchanged"))
        self._discard()

    def _next_run(self) -> _Run | None:
        if not self._waiting:
            return None
        job = next((job for job in self._waiting if job.urgent), self._waiting[0])
        self._waiting.remove(job)
        return _Run(job, job.deadline_s or time.monotonic() + job.request.beam.time_limit_s)

    def _compute(self, run: _Run, process: WorkerProcess) -> None:
        job = run.job
        request = job.request
        if job.deadline_s is not None:
            left_s = max(job.deadline_s - time.monotonic(), _LAST_RUN_S)
            request = replace(request, beam=replace(request.beam, time_limit_s=left_s))
        limit_s = request.beam.time_limit_s + self._grace_s
        outcome = process.ask((run.number, encode(request)), limit_s)
        with self._changed:
            self._running = None
            if run.gives_way:
                job.deadline_s = run.deadline_s
                self._waiting.appendleft(job)
                return
        self._finish(job, outcome)

    def _cut_short(self, run: _Run) -> None:
        if process := self._process:
            threading.Thread(target=process.tell, args=[(run.number, None)]).start()

    def _start(self) -> None:
        self._discard()
        self._process = WorkerProcess()
        try:
            if refusal := self._process.ask(self._setup, _START_LIMIT_S):
                raise WorkerError(f"the worker cannot start: {refusal['error']['message']}")
        except WorkerError:
            self._discard()
            raise

    def _discard(self) -> None:
        process, self._process = self._process, None
        if process:
            process.close()

    def _finish(self, job: Job, outcome: JudgedResult | Reply) -> None:
        def hand_over() -> None:
            if job in self.pending:
                self.pending.remove(job)
                if isinstance(outcome, JudgedResult):
                    job.outcome.set(outcome)
                else:
                    job.outcome.fail(RefusalError(**outcome["error"]))

        self._post(hand_over)
