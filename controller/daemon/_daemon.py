"""The live thread: it reads each request, and answers it or hands it to the worker."""

import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing

import zmq

from beamctl.drivers import DeviceBank, DeviceError
from beamctl.synthesis import BadInputError, Result

from .._config import Config
from .._protocol import (
    BeamRequest,
    Loaded,
    LoadRequest,
    Reply,
    Status,
    StatusRequest,
    SteerRequest,
    failure,
    failure_from,
    read_header,
    read_request,
    success,
)
from .._sockets import listening, split_envelope
from .._synthesis import load_synthesiser
from ._loading import Engine, Loader
from ._replies import Caller, Replies
from ._worker import Job, Worker

_POLL_MS = 100
_SLOW_WRITE_S = 0.1
_MAX_STEER_WAIT_S = 1.5
_MAX_BACKLOG = 256

_log = logging.getLogger(__name__)


class Daemon:
    """The command socket, the devices and the worker, which stay open until `stack` closes."""

    def __init__(self, config: Config, stack: ExitStack, stopped: Callable[[], bool]) -> None:
        self._server = config.require_server()
        devices = config.require_devices()
        self._stopped = stopped
        self._synthesiser = load_synthesiser(config)
        self._synthesiser.prepare(optimise=False)
        self._steered_with: str | None = None
        bank = DeviceBank(devices, self._synthesiser.channels)
        # Bound before any device is opened: a second daemon must not touch the first one's array.
        self._socket = stack.enter_context(listening(zmq.ROUTER, self._server.command))
        self._replies = Replies(self._socket)
        self._backlog: deque[tuple[list[bytes], float]] = deque()
        self._worker = Worker(config, self.calibration)
        stack.callback(lambda: self._worker.close())  # Whichever worker it is by then.
        self._loader = stack.enter_context(closing(Loader(config, self._synthesiser.channels)))
        self._poller = zmq.Poller()
        self._bank = stack.enter_context(bank)
        self._worker.wait_until_warm(stopped)

    @property
    def calibration(self) -> str:
        """The id of the calibration in force."""
        return self._synthesiser.calibration

    def run(self) -> None:
        """Serve until told to stop; a beam that is being written is finished first."""
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._worker.doorbell.fileno(), zmq.POLLIN)
        while not self._stopped():
            if self._loader.caller is not None:
                self._finish_load()
            ready = dict(self._poller.poll(0 if self._backlog else _POLL_MS))
            if self._worker.doorbell.fileno() in ready:
                for job, outcome in self._worker.collect():
                    self._replies.send(job.caller, self._conclude(job, outcome))
            if self._backlog:
                frames, since_s = self._backlog.popleft()
                self._receive(frames, time.monotonic() - since_s)
            elif self._socket in ready:
                self._receive(self._socket.recv_multipart(), 0.0)
        for caller in filter(
            None, [self._loader.caller, *(j.caller for j in self._worker.pending)]
        ):
            self._replies.send(caller, failure("busy", "the daemon is stopping", stopping=True))

    def _finish_load(self) -> None:
        """Between two requests, put a calibration in force on both paths, if it is ready."""
        if (ended := self._loader.collect()) is None:
            return
        caller, outcome = ended
        try:
            new = outcome()
        except Exception as error:  # noqa: BLE001  # No request may stop the daemon.
            problem = _refusal(error)["error"]
            message = f"{problem['message']}; calibration {self.calibration} stays in force"
            self._replies.send(caller, failure(problem["code"], message))
            return
        old = Engine(self._synthesiser, self._worker)
        self._synthesiser, self._worker = new.synthesiser, new.worker
        self._poller.unregister(old.worker.doorbell.fileno())
        self._poller.register(new.worker.doorbell.fileno(), zmq.POLLIN)
        for job in old.worker.pending:  # Computed afresh: no old result may follow the reply.
            new.worker.submit(job)
        loaded = Loaded(calibration=self.calibration, previous=old.synthesiser.calibration)
        self._replies.send(caller, success(loaded))
        self._loader.retire(old)

    def _receive(self, frames: list[bytes], waited_s: float) -> None:
        envelope, body = split_envelope(frames)
        caller = Caller(envelope)
        try:
            caller = Caller(envelope, read_header(body).id)
            if not self._replies.admit(caller):
                return
            if envelope[-1]:
                raise BadInputError("a DEALER must send an empty frame before its request")
            reply = self._answer(caller, body[0], waited_s)
        except Exception as error:  # noqa: BLE001  # No request may stop the daemon.
            reply = _refusal(error)
        if reply is not None:
            self._replies.send(caller, reply)

    def _answer(self, caller: Caller, payload: bytes, waited_s: float) -> Reply | None:
        """Return the reply, or None if the worker or the loader has taken the request."""
        request = read_request(payload)
        if isinstance(request, StatusRequest):
            return success(self._status())
        if isinstance(request, LoadRequest):
            if self._loader.caller is not None:
                return failure("busy", "another calibration is being loaded; try later")
            self._loader.start(caller, request.calibration)
            return None
        if isinstance(request, SteerRequest):
            if request.beam.quantise == "none":
                raise BadInputError("quantise 'none' gives no codes to send; use synthesize")
            if waited_s > _MAX_STEER_WAIT_S:
                return failure("busy", f"not applied: it waited {waited_s:.1f} s for slow devices")
        if self._synthesiser.is_quick(request.beam) and not request.full:
            result = self._synthesiser.synthesise(request.beam)
            return self._deliver(request, result, older=self._worker.pending)
        self._synthesiser.screen(request.beam)  # Now, not after a wait in the queue.
        if len(self._worker.pending) >= self._server.queue_length:
            return failure(
                "busy", f"the worker already has {self._server.queue_length} requests; try later"
            )
        self._worker.submit(Job(caller, request, payload))
        return None

    def _conclude(self, job: Job, outcome: Result | Reply) -> Reply:
        if not isinstance(outcome, Result):
            return outcome
        try:
            return self._deliver(job.request, outcome, older=[])  # Jobs finish in order.
        except Exception as error:  # noqa: BLE001  # No request may stop the daemon.
            return _refusal(error)

    def _deliver(self, request: BeamRequest, result: Result, older: list[Job]) -> Reply:
        """Apply the result of a steer, in place of any steers among the `older` jobs."""
        if not isinstance(request, SteerRequest):
            return success(result)
        if not (result.met or request.best_effort):
            message = f"the beam is not met, so it was not applied: {'; '.join(result.unmet)}"
            return failure("not_met", message, achieved=result.achieved, unmet=result.unmet)
        if request.expires_unix_s is not None and time.time() > request.expires_unix_s:
            return failure("busy", "not applied: the request expired before its turn came")
        for job in [job for job in older if isinstance(job.request, SteerRequest)]:
            self._worker.cancel(job)
            self._replies.send(job.caller, failure("busy", "superseded by a newer steer"))
        assert result.phase_codes is not None
        assert result.attenuator_codes is not None
        start_s = time.monotonic()
        try:
            self._bank.apply(result.phase_codes, result.attenuator_codes)
            self._steered_with = result.calibration
        except DeviceError as error:
            self._steered_with = None
            return failure("device", str(error))
        finally:
            if time.monotonic() - start_s > _SLOW_WRITE_S:
                self._take_backlog(start_s)
        return success(result)

    def _take_backlog(self, since_s: float) -> None:
        """Date the requests that came during a slow write, so that time-outs cannot pile up."""
        while len(self._backlog) < _MAX_BACKLOG and self._socket.poll(0):
            self._backlog.append((self._socket.recv_multipart(), since_s))

    def _status(self) -> Status:
        bank = self._bank.status()
        return Status(
            state=bank.state,
            calibration=self.calibration,
            phase_codes=bank.phase_codes,
            attenuator_codes=bank.attenuator_codes,
            devices=bank.devices,
            worker=self._worker.status(),
            time_unix_s=time.time(),
            steered_with=self._steered_with,
            loading=self._loader.caller is not None,
        )


def _refusal(error: Exception) -> Reply:
    reply = failure_from(error)
    if not isinstance(error, BadInputError):
        _log.error("%s", reply["error"]["message"])
    return reply
