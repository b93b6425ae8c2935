"""The live thread: it reads each request, and answers it or hands it to the worker."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager

import zmq

from beamctl.drivers import DeviceError
from beamctl.synthesis import BadInputError, Result

from .._config import Config
from .._protocol import (
    ArrayCodes,
    BeamRequest,
    HolderRequest,
    Lease,
    LeaseRequest,
    Loaded,
    LoadRequest,
    Released,
    ReleaseRequest,
    Reply,
    Request,
    SafeRequest,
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
from ._hardware import Hardware, Snapshot
from ._lease import Held, Leases
from ._loading import Engine, Loader
from ._replies import Caller, Replies
from ._standby import Standby
from ._worker import Job, Worker

_POLL_MS = 100
_STANDBY_POLL_MS = 2
_MAX_STEER_WAIT_S = 1.5
_MAX_BACKLOG = 256

_log = logging.getLogger(__name__)


class Daemon:
    """The command socket, the devices and the worker, which stay open until `stack` closes."""

    def __init__(self, config: Config, stack: ExitStack, stopped: Callable[[], bool]) -> None:
        self._server = config.require_server()
        config.require_devices()
        self._stopped = stopped
        self._synthesiser = load_synthesiser(config)
        self._synthesiser.prepare(optimise=False)
        hardware = Hardware(config, self._synthesiser.channels)
        self._socket = stack.enter_context(listening(zmq.ROUTER, self._server.command))
        self._replies = Replies(self._socket)
        self._backlog: deque[tuple[Caller, Request, bytes, float]] = deque()
        self._computed: deque[tuple[Job, Result]] = deque()
        self._leases = Leases()
        self._worker = Worker(config, self.calibration)
        stack.callback(lambda: self._worker.close())  # Whichever worker it is by then.
        self._loader = stack.enter_context(closing(Loader(config, self._synthesiser.channels)))
        self._poller = zmq.Poller()
        self._hardware = stack.enter_context(hardware)
        self._standby = stack.enter_context(closing(Standby(self._stand_in)))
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
            if self._computed:
                job, result = self._computed.popleft()
                self._attempt(job.caller, self._deliver, job.request, result, False)
                continue
            if self._loader.caller is not None:
                self._finish_load()
            if self._leases.held is not None:
                self._mind_lease(self._leases.held)
            ready = dict(self._poller.poll(0 if self._backlog else _POLL_MS))
            if self._worker.doorbell.fileno() in ready:
                self._collect()
            elif self._backlog:
                self._take_turn(*self._backlog.popleft())
            elif self._socket in ready:
                self._receive(self._socket.recv_multipart())
        owed = [job.caller for job in self._worker.pending]
        owed += [job.caller for job, _ in self._computed] + [each[0] for each in self._backlog]
        for caller in filter(None, [self._loader.caller, *owed]):
            self._replies.send(caller, failure("busy", "the daemon is stopping", stopping=True))
        if self._leases.held is not None and self._leases.held.restore is not None:
            with _logging_failure():
                self._hardware.put_back(self._leases.held.restore)

    def _stand_in(self) -> None:
        """Serve for a moment, on the standby thread, while a write waits for a device."""
        ready = dict(self._poller.poll(_STANDBY_POLL_MS))
        if self._worker.doorbell.fileno() in ready:
            self._collect()
        if self._socket in ready:
            self._receive(self._socket.recv_multipart())

    def _collect(self) -> None:
        """Answer the worker's finished jobs, but for steers, which the live thread applies."""
        for job, outcome in self._worker.collect():
            if not isinstance(outcome, Result):
                self._replies.send(job.caller, outcome)
            elif isinstance(job.request, SteerRequest):
                self._computed.append((job, outcome))
            else:
                self._replies.send(job.caller, success(outcome))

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

    def _receive(self, frames: list[bytes]) -> None:
        envelope, body = split_envelope(frames)
        caller = Caller(envelope)
        try:
            caller = Caller(envelope, read_header(body).id)
            if not self._replies.admit(caller):
                return
            if envelope[-1]:
                raise BadInputError("a DEALER must send an empty frame before its request")
            reply = self._answer(caller, read_request(body[0]), body[0])
        except Exception as error:  # noqa: BLE001  # No request may stop the daemon.
            reply = _refusal(error)
        if reply is not None:
            self._replies.send(caller, reply)

    def _attempt(self, caller: Caller, action: Callable[..., Reply | None], *args: object) -> None:
        try:
            reply = action(*args)
        except Exception as error:  # noqa: BLE001  # No request may stop the daemon.
            reply = _refusal(error)
        if reply is not None:
            self._replies.send(caller, reply)

    def _answer(self, caller: Caller, request: Request, payload: bytes) -> Reply | None:
        """Return the reply, or None if the worker, the loader or the backlog has the request."""
        if request.lease is not None:
            self._leases.renew(request.lease)
        if isinstance(request, StatusRequest):
            return success(self._status(request.lease))
        if isinstance(request, LoadRequest):
            if self._loader.caller is not None:
                return failure("busy", "another calibration is being loaded; try later")
            self._loader.start(caller, request.calibration)
            return None
        if isinstance(request, SafeRequest):
            return self._make_safe(caller, request, payload)
        if isinstance(request, SteerRequest):
            if (request.lease or self._leases.held) and (no := self._leases.refusal(request.lease)):
                return no
            if request.beam.quantise == "none":
                raise BadInputError("quantise 'none' gives no codes to send; use synthesize")
            if self._standby.on_duty:
                return self._defer(caller, request, payload)
        elif isinstance(request, HolderRequest):
            if self._standby.on_duty:
                return self._defer(caller, request, payload)
            return self._serve_holder(request)
        if self._synthesiser.is_quick(request.beam) and not request.full:
            result = self._synthesiser.synthesise(request.beam)
            return self._deliver(request, result, True)
        self._synthesiser.screen(request.beam)  # Now, not after a wait in the queue.
        if len(self._worker.pending) >= self._server.queue_length:
            return failure(
                "busy", f"the worker already has {self._server.queue_length} requests; try later"
            )
        self._worker.submit(Job(caller, request, payload))
        return None

    def _defer(self, caller: Caller, request: Request, payload: bytes) -> Reply | None:
        """Keep a request that needs the devices until the write in hand has ended."""
        if len(self._backlog) >= _MAX_BACKLOG:
            return failure("busy", f"not applied: {_MAX_BACKLOG} requests wait for slow devices")
        self._backlog.append((caller, request, payload, time.monotonic()))
        return None

    def _take_turn(self, caller: Caller, request: Request, payload: bytes, since_s: float) -> None:
        """Answer a deferred request, refusing an old steer so that time-outs cannot pile up."""
        waited_s = time.monotonic() - since_s
        if isinstance(request, SafeRequest):
            self._attempt(caller, self._write_safe_state)
        elif waited_s > _MAX_STEER_WAIT_S and not isinstance(request, ReleaseRequest):
            message = f"not applied: it waited {waited_s:.1f} s for slow devices"
            self._replies.send(caller, failure("busy", message))
        else:
            self._attempt(caller, self._answer, caller, request, payload)

    def _make_safe(self, caller: Caller, request: SafeRequest, payload: bytes) -> Reply | None:
        """Drop every steer that came earlier, and set the safe state as soon as can be."""
        self._hardware.safe_state()  # If there is none, nothing is dropped.
        self._leases.revoke()  # Or its holder, or its end, would undo the safe state.
        for waiting in [each for each in self._backlog if not isinstance(each[1], SafeRequest)]:
            self._backlog.remove(waiting)
            self._replies.send(waiting[0], failure("busy", "superseded by the safe state"))
        self._supersede("the safe state")
        if self._standby.on_duty:
            return self._defer(caller, request, payload)
        return self._write_safe_state()

    def _write_safe_state(self) -> Reply:
        with self._standby:
            self._hardware.make_safe()
        return success(self._hardware.safe_state())

    def _serve_holder(self, request: HolderRequest) -> Reply:
        held = self._leases.renew(request.lease)
        if isinstance(request, LeaseRequest) and request.lease is None and not self._leases.held:
            held = self._grant(request)
        if held is None:
            return self._leases.refusal(request.lease) or failure(
                "no_lease", "this request needs a lease; take one with the op 'lease'"
            )
        if isinstance(request, ReleaseRequest):
            self._end_lease(held)
            return success(Released(restored=held.restore is not None))
        if isinstance(request, LeaseRequest):
            codes = held.restore.codes if held.restore else None
            return success(Lease(lease=held.token, duration_s=held.duration_s, restore=codes))
        codes = ArrayCodes(
            phase_codes=request.phase_codes, attenuator_codes=request.attenuator_codes
        )
        self._hardware.checked(codes)  # A request that is refused supersedes nothing.
        self._supersede("newer codes")
        try:
            with self._standby:
                self._hardware.set_codes(codes)
        finally:
            held.renew()
        return success(codes)

    def _grant(self, request: LeaseRequest) -> Held:
        if isinstance(request.restore, ArrayCodes):
            restore: Snapshot | None = Snapshot(self._hardware.checked(request.restore))
        else:
            restore = self._hardware.snapshot() if request.restore else None
        self._supersede("a lease")
        return self._leases.grant(request.holder, request.duration_s, restore)

    def _mind_lease(self, held: Held) -> None:
        """Let the lease lapse, unless its holder is silent only because it awaits a reply."""
        in_hand = [job.request for job in self._worker.pending] + [b[1] for b in self._backlog]
        if any(request.lease == held.token for request in in_hand):
            held.renew()
        elif not held.left_s():
            _log.warning("the lease of %r has lapsed", held.holder)
            with _logging_failure():
                self._end_lease(held)

    def _end_lease(self, held: Held) -> None:
        self._leases.held = None
        self._supersede("the end of the lease")
        if held.restore is not None:
            with self._standby:
                self._hardware.put_back(held.restore)

    def _supersede(self, by: str) -> None:
        """Refuse the steers that are with the worker, or back from it and not yet applied."""
        jobs = [job for job in self._worker.pending if isinstance(job.request, SteerRequest)]
        for job in jobs:
            self._worker.cancel(job)
        while self._computed:
            jobs.append(self._computed.popleft()[0])
        for job in jobs:
            self._replies.send(job.caller, failure("busy", f"superseded by {by}"))

    def _deliver(self, request: BeamRequest, result: Result, newest: bool) -> Reply:
        """Apply the result of a steer; the `newest` takes the place of those with the worker."""
        if not isinstance(request, SteerRequest):
            return success(result)
        if not (result.met or request.best_effort):
            message = f"the beam is not met, so it was not applied: {'; '.join(result.unmet)}"
            return failure("not_met", message, achieved=result.achieved, unmet=result.unmet)
        if request.expires_unix_s is not None and time.time() > request.expires_unix_s:
            return failure("busy", "not applied: the request expired before its turn came")
        if newest and self._worker.pending:
            self._supersede("a newer steer")
        with self._standby:
            self._hardware.steer(result)
        if request.lease is not None:
            self._leases.renew(request.lease)
        return success(result)

    def _status(self, token: str | None) -> Status:
        bank = self._hardware.bank.status()
        return Status(
            state=bank.state,
            calibration=self.calibration,
            phase_codes=bank.phase_codes,
            attenuator_codes=bank.attenuator_codes,
            devices=bank.devices,
            worker=self._worker.status(),
            time_unix_s=time.time(),
            steered_with=self._hardware.steered_with,
            safe=self._hardware.is_safe,
            loading=self._loader.caller is not None,
            lease=self._leases.status(token),
        )


@contextmanager
def _logging_failure() -> Iterator[None]:
    """Log the failure of a write that no client is waiting to hear of."""
    try:
        yield
    except (DeviceError, BadInputError) as error:
        _log.warning("%s", error)


def _refusal(error: Exception) -> Reply:
    if isinstance(error, DeviceError):
        return failure("device", str(error))
    reply = failure_from(error)
    if not isinstance(error, BadInputError):
        _log.error("%s", reply["error"]["message"])
    return reply
