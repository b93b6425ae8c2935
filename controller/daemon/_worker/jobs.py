"""The queue of slow requests, and the threads that keep worker processes alive to serve it.

One process is always there. While previews wait, more are started on the cores that the live path
leaves idle, and they end when they have had nothing to do for a while. Beams that are to be applied
are computed one at a time, so that they go live in their order.
"""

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
from beamctl.controller._workflows.worker_process import WorkerError, WorkerProcess, usable_cores
from beamctl.controller.daemon._loop.tasks import Signal
from beamctl.controller.daemon._loop.ticket import RefusalError
from beamctl.synthesis import Array

_START_LIMIT_S = 600.0
_CHECK_INTERVAL_S = 0.1
_LAST_RUN_S = 0.05  # For an interrupted preview whose time is up, to give some answer.
_LONGEST_IDLE_S = 60.0  # Of a further process, which holds its own copy of the calibration.
_MOST_PROCESSES_UNASKED = 4  # For the same reason.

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


@dataclass(eq=False)
class _Lane:
    """A process, the thread that looks after it, and what it is computing."""

    thread: threading.Thread = field(init=False)
    process: WorkerProcess | None = None
    is_warm: bool = False
    run: _Run | None = None


class Worker:
    """Computes jobs on threads of its own, which `post` each end to the live thread.

    Parameters
    ----------
    config, calibration_id
        What each process loads.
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
        server = config.require_server()
        self._grace_s = server.worker_grace_s
        idle_cores = max(usable_cores() - 1, 1)
        self._most_lanes = server.worker_processes or min(idle_cores, _MOST_PROCESSES_UNASKED)
        self._changed = threading.Condition()
        self._waiting: deque[Job] = deque()
        self._lanes: list[_Lane] = []
        self._closing = False
        self._started = threading.Event()
        self._start_error: Exception | None = None
        self._add_lane(self._keep_first_lane)

    def wait_until_warm(self, stopped: Callable[[], bool]) -> None:
        """Wait for the first process to load its calibration; raise if it cannot."""
        while not (stopped() or self._started.wait(_CHECK_INTERVAL_S)):
            pass
        if self._start_error is not None and not stopped():
            raise self._start_error

    def submit(self, job: Job) -> None:
        """Queue a job; an urgent one that finds no process free interrupts a preview."""
        self.pending.append(job)
        with self._changed:
            self._waiting.append(job)
            self._changed.notify_all()
            if job.urgent:
                self._make_way()
            wanted = sum(not each.urgent for each in self._waiting)
            wanted += any(each.urgent for each in self._waiting) and not self._runs_an_urgent_job()
            free = sum(lane.run is None for lane in self._lanes)
            if wanted > free and len(self._lanes) < self._most_lanes:
                self._add_lane(self._keep_further_lane)

    def cancel(self, job: Job) -> None:
        """Forget a job if it is pending, and cut it short if it is running."""
        if job not in self.pending:
            return
        self.pending.remove(job)
        with self._changed:
            if job in self._waiting:
                self._waiting.remove(job)
            for lane in self._lanes:
                if lane.run and lane.run.job is job:
                    lane.run.gives_way = False
                    self._cut_short(lane, lane.run)

    def status(self) -> WorkerStatus:
        """Describe the worker, by its first process."""
        process = self._lanes[0].process
        return WorkerStatus(pid=process.pid if process else None, pending=len(self.pending))

    def close(self) -> None:
        """Kill the processes and end the threads."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
            lanes = list(self._lanes)
        for lane in lanes:
            while lane.thread.is_alive():
                if process := lane.process:
                    process.kill()
                lane.thread.join(_CHECK_INTERVAL_S)

    def _runs_an_urgent_job(self) -> bool:
        return any(lane.run and lane.run.job.urgent for lane in self._lanes)

    def _make_way(self) -> None:
        """Interrupt a preview that still has time to start again, unless a process comes free."""
        if self._runs_an_urgent_job() or any(map(self._comes_free, self._lanes)):
            return
        for lane in self._lanes:
            if (run := lane.run) and time.monotonic() < run.deadline_s:
                run.gives_way = True
                self._cut_short(lane, run)
                return

    def _comes_free(self, lane: _Lane) -> bool:
        """Return whether a lane is ready for a job, or its job has been told to stop."""
        run = lane.run
        return (run.gives_way or run.job not in self.pending) if run else lane.is_warm

    def _add_lane(self, keep: Callable[[_Lane], None]) -> None:
        lane = _Lane()
        lane.thread = threading.Thread(target=keep, args=[lane], name="worker", daemon=True)
        self._lanes.append(lane)
        lane.thread.start()

    def _keep_first_lane(self, lane: _Lane) -> None:
        """Serve jobs until the end, and replace the process whenever it is lost."""
        try:
            self._start(lane)
        except (WorkerError, OSError) as error:
            self._start_error = error
        self._started.set()
        while not self._closing:
            run = self._take_run(lane)
            try:
                # After a failed start there is no process, and only a job tries again.
                needed = (not lane.process.is_alive()) if lane.process else run
                if self._closing:  # Looked at second, since closing kills the process.
                    break
                if needed:
                    _log.warning("starting a new worker process")
                    self._start(lane)
                if run and lane.process:
                    self._compute(lane, run, lane.process)
            except (WorkerError, OSError) as error:
                self._fail(lane, error)
        self._discard(lane)

    def _keep_further_lane(self, lane: _Lane) -> None:
        """Serve jobs once the process is warm, until it is lost or has long been idle."""
        try:
            self._start(lane)
            idle_from_s = time.monotonic()
            while lane.process and lane.process.is_alive() and not self._closing:
                if run := self._take_run(lane):
                    self._compute(lane, run, lane.process)
                    idle_from_s = time.monotonic()
                elif time.monotonic() > idle_from_s + _LONGEST_IDLE_S:
                    break
        except (WorkerError, OSError) as error:
            self._fail(lane, error)
        self._discard(lane)
        with self._changed:
            self._lanes.remove(lane)
        if not self._closing:
            self._post(self._make_way_again)

    def _make_way_again(self) -> None:
        """Find another process for any urgent job that was waiting for one which has ended."""
        with self._changed:
            if any(job.urgent for job in self._waiting):
                self._make_way()

    def _take_run(self, lane: _Lane) -> _Run | None:
        """Wait briefly for a job that may begin, and make it the lane's."""
        with self._changed:
            if self._next_job() is None:
                self._changed.wait(_CHECK_INTERVAL_S)
            if job := self._next_job():
                self._waiting.remove(job)
                deadline_s = job.deadline_s or time.monotonic() + job.request.beam.time_limit_s
                lane.run = _Run(job, deadline_s)
            return lane.run

    def _next_job(self) -> Job | None:
        urgent = (job for job in self._waiting if job.urgent and not self._runs_an_urgent_job())
        previews = (job for job in self._waiting if not job.urgent)
        return next(itertools.chain(urgent, previews), None)

    def _compute(self, lane: _Lane, run: _Run, process: WorkerProcess) -> None:
        job = run.job
        request = job.request
        if job.deadline_s is not None:
            left_s = max(job.deadline_s - time.monotonic(), _LAST_RUN_S)
            request = replace(request, beam=replace(request.beam, time_limit_s=left_s))
        limit_s = request.beam.time_limit_s + self._grace_s
        outcome = process.ask((run.number, encode(request)), limit_s)
        with self._changed:
            if run.gives_way:
                job.deadline_s = run.deadline_s
                self._waiting.appendleft(job)
            else:
                self._finish(job, outcome)  # Before the next urgent job may begin.
            lane.run = None
            self._changed.notify_all()

    def _fail(self, lane: _Lane, error: Exception) -> None:
        if not self._closing:
            _log.warning("%s", error)
        with self._changed:
            if lane.run:
                self._finish(lane.run.job, failure("internal", f"{error}; the beam is unchanged"))
            lane.run = None
            lane.is_warm = False
            self._changed.notify_all()

    @staticmethod
    def _cut_short(lane: _Lane, run: _Run) -> None:
        if process := lane.process:
            threading.Thread(target=process.tell, args=[(run.number, None)]).start()

    def _start(self, lane: _Lane) -> None:
        self._discard(lane)
        lane.process = WorkerProcess(f"{__package__}.main")
        try:
            if refusal := lane.process.ask(self._setup, _START_LIMIT_S):
                raise WorkerError(f"the worker cannot start: {refusal['error']['message']}")
        except WorkerError:
            self._discard(lane)
            raise
        lane.is_warm = True

    @staticmethod
    def _discard(lane: _Lane) -> None:
        lane.is_warm = False
        process, lane.process = lane.process, None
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
