"""A Python client for the daemon."""

import math
import operator
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import msgspec
import zmq

from beamctl.synthesis import Achieved, BadInputError, Beam, BeamctlError, Result, parse_beam

from ._protocol import (
    ArrayCodes,
    Lease,
    LeaseRequest,
    Loaded,
    LoadRequest,
    Released,
    ReleaseRequest,
    Request,
    SafeRequest,
    SetCodesRequest,
    Status,
    StatusRequest,
    SteerRequest,
    SynthesizeRequest,
    Verdict,
    check_size,
    encode,
)
from ._sockets import Socket, checked_address, connect

T = TypeVar("T")
_LOAD_LIMIT_S = 600.0


class DaemonError(BeamctlError):
    """A request failed.

    Attributes
    ----------
    code
        The protocol's error code; or `unreachable` if the request was never sent; or `timeout`
        if it was sent and not answered, so that it may have taken effect.
    achieved, unmet
        With the code `not_met`, what the beam came to and the limits that it misses.
    """

    def __init__(
        self,
        message: str,
        code: str = "internal",
        achieved: Achieved | None = None,
        unmet: list[str] | None = None,
    ) -> None:
        super().__init__(message)
        self.code = code
        self.achieved = achieved
        self.unmet = unmet or []


class Client:
    """A connection to the daemon, for one thread. It outlives restarts of the daemon.

    A request whose connection breaks is sent again with the same id. Once a call has given up,
    the daemon will not start to apply its beam. Every failed call raises `DaemonError`.

    Parameters
    ----------
    address
        The daemon's `[server] command`.
    timeout_s
        How long a call waits for the daemon. A beam that is more than a bare direction gets its
        `time_limit_s` on top, once it has been sent.

    Attributes
    ----------
    lease_token
        The token that every request carries. `lease` sets it and `release` clears it; give it to
        another client to share the lease.
    """

    def __init__(self, address: str, timeout_s: float = 10.0) -> None:
        if not 0 < timeout_s <= 1e6:
            raise BadInputError(f"the time-out is {timeout_s} s; it must be above 0, up to 1e6")
        self._address = checked_address("the daemon's address", address, Path.cwd())
        self._timeout_s = timeout_s
        self.lease_token: str | None = None
        self._granted: str | None = None
        self._link: _Link | None = None
        self._daemon_ahead_s: float | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._granted is not None and self._granted == self.lease_token:
            with suppress(DaemonError):  # It lapses by itself.
                self.release()
        self.close()

    def close(self) -> None:
        """Drop the connection, and with it anything not yet sent."""
        if self._link is not None:
            self._link.close()
            self._link = None

    def steer(
        self, beam: Beam | dict[str, Any], best_effort: bool = False, full: bool = False
    ) -> Result:
        """Apply a beam, and return once every device has confirmed it.

        A beam that misses its limits is applied only with `best_effort`.
        """
        checked = _checked(beam)
        start_s = time.monotonic()
        # The expiry is stated on the daemon's clock, so the two clocks need not agree.
        ahead_s, self._daemon_ahead_s = self._daemon_ahead_s, None
        if ahead_s is None:
            ahead_s = self._daemon_time_unix_s() - time.time()
        patience_s = self._patience_s(checked)
        request = SteerRequest(
            id=uuid.uuid4().hex,
            beam=checked,
            best_effort=best_effort,
            full=full,
            expires_unix_s=time.time() + ahead_s + (start_s + patience_s - time.monotonic()),
        )
        result = self._call(request, Result, start_s, patience_s)
        self._daemon_ahead_s = ahead_s  # After a failure it is measured afresh.
        return result

    def synthesize(self, beam: Beam | dict[str, Any], full: bool = False) -> Result:
        """Compute a beam, met or not, and leave the devices alone."""
        request = SynthesizeRequest(id=uuid.uuid4().hex, beam=_checked(beam), full=full)
        return self._call(request, Result, time.monotonic(), self._patience_s(request.beam))

    def status(self) -> Status:
        """Return the state of the array, its commanded codes and its devices."""
        return self._call(StatusRequest(), Status, time.monotonic(), self._timeout_s)

    def safe(self) -> ArrayCodes:
        """Put the array in its safe state, ending any lease and any steers still in hand."""
        request = SafeRequest(id=uuid.uuid4().hex)
        return self._call(request, ArrayCodes, time.monotonic(), self._timeout_s)

    def load(self, calibration: str | None = None) -> Loaded:
        """Have the daemon switch to a calibration, by default its store's active one.

        This returns once the calibration is in force, and waits up to ten minutes for that.
        The live codes stay until the next steer, and the store's active one does not change.
        """
        request = LoadRequest(id=uuid.uuid4().hex, calibration=calibration)
        return self._call(request, Loaded, time.monotonic(), self._timeout_s + _LOAD_LIMIT_S)

    def lease(
        self,
        holder: str,
        duration_s: float = 10.0,
        restore: bool | tuple[Sequence[int], Sequence[int]] = False,
    ) -> Lease:
        """Take the sole right to set the array, until `release` or the end of the `with` block.

        Parameters
        ----------
        holder
            The name that other clients are shown.
        duration_s
            The lease lapses after this long without a call; `status` will do.
        restore
            Whether the present beam is put back when it ends; or the phase and attenuator codes
            to set then.
        """
        request = LeaseRequest(
            id=uuid.uuid4().hex,
            holder=holder,
            duration_s=duration_s,
            restore=restore if isinstance(restore, bool) else _codes(*restore),
        )
        if self.lease_token is not None and not ((now := self.status().lease) and now.yours):
            self.lease_token = None
        lease = self._call(request, Lease, time.monotonic(), self._timeout_s)
        self.lease_token = self._granted = lease.lease
        return lease

    def release(self) -> Released:
        """Give the lease up, and return once any earlier beam is back."""
        try:
            request = ReleaseRequest(id=uuid.uuid4().hex)
            return self._call(request, Released, time.monotonic(), self._timeout_s)
        finally:
            self.lease_token = None

    def set_codes(self, phase_codes: Sequence[int], attenuator_codes: Sequence[int]) -> ArrayCodes:
        """Set raw codes by channel, under a lease, and return once every device has confirmed."""
        codes = msgspec.structs.asdict(_codes(phase_codes, attenuator_codes))
        request = SetCodesRequest(id=uuid.uuid4().hex, **codes)
        return self._call(request, ArrayCodes, time.monotonic(), self._timeout_s)

    def _daemon_time_unix_s(self) -> float:
        try:
            return self.status().time_unix_s
        except DaemonError as error:
            if error.code == "timeout":
                error.code = "unreachable"  # The beam itself was not sent.
            raise

    def _patience_s(self, beam: Beam) -> float:
        return self._timeout_s + (
            0 if beam == Beam(direction=beam.direction) else beam.time_limit_s
        )

    def _call(self, request: Request, kind: type[T], start_s: float, patience_s: float) -> T:
        request.lease = self.lease_token
        try:
            payload = encode(request)
            check_size(payload)
        except (BadInputError, OverflowError, UnicodeError) as error:
            raise DaemonError(str(error), "bad_request") from None
        try:
            verdict, reply = self._exchange(payload, start_s, patience_s)
            if verdict.error is None:
                return msgspec.msgpack.decode(reply, type=kind)
        except BaseException as error:
            self.close()  # Nothing of this request may reach the daemon, or the next call, later.
            if isinstance(error, msgspec.DecodeError):
                raise DaemonError(f"{self._address} is not a beamctl daemon: {error}") from None
            raise
        raise DaemonError(
            verdict.error.message, verdict.error.code, verdict.achieved, verdict.unmet
        )

    def _exchange(self, payload: bytes, start_s: float, patience_s: float) -> tuple[Verdict, bytes]:
        deadline_s, sent = start_s + self._timeout_s, False
        while time.monotonic() < deadline_s:
            link = self._link = self._link or _Link(self._address)
            if link.send(payload, deadline_s):
                deadline_s, sent = start_s + patience_s, True
                while (reply := link.receive(deadline_s)) is not None:
                    verdict = msgspec.msgpack.decode(reply, type=Verdict)
                    if not verdict.stopping:
                        return verdict, reply
            self.close()
        if sent:
            raise DaemonError(
                f"the daemon at {self._address} did not answer within {patience_s:g} s; "
                "ask for its status to see which beam is live",
                "timeout",
            )
        raise DaemonError(
            f"no daemon answers at {self._address} after {self._timeout_s:g} s; "
            "start one with `beamctl serve`",
            "unreachable",
        )


class _Link:
    """A socket that queues nothing while it is unconnected, and tells when it is cut."""

    def __init__(self, address: str) -> None:
        context: zmq.Context[Socket] = zmq.Context.instance()
        self._socket = context.socket(zmq.DEALER)
        self._socket.linger = 0
        self._socket.immediate = True
        self._socket.heartbeat_ivl = 1000  # Milliseconds. A host that loses power closes nothing.
        self._socket.heartbeat_timeout = 5000
        self._cuts: Socket = self._socket.get_monitor_socket(
            zmq.EVENT_DISCONNECTED, f"inproc://{uuid.uuid4().hex}"
        )
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._cuts, zmq.POLLIN)
        try:
            connect(self._socket, address)
        except zmq.ZMQError as error:
            self.close()
            raise DaemonError(f"cannot connect to {address}: {error}", "unreachable") from None

    def send(self, payload: bytes, deadline_s: float) -> bool:
        if self._cuts.poll(0):  # It was cut while idle, and may hold an old reply.
            return False
        self._socket.sndtimeo = _left_ms(deadline_s)
        try:
            self._socket.send_multipart([b"", payload])
        except zmq.Again:
            return False
        return True

    def receive(self, deadline_s: float) -> bytes | None:
        if self._socket in dict(self._poller.poll(_left_ms(deadline_s))):
            return self._socket.recv_multipart()[-1]
        return None

    def close(self) -> None:
        self._socket.disable_monitor()
        self._cuts.close(linger=0)
        self._socket.close()


def _left_ms(deadline_s: float) -> int:
    return max(math.ceil((deadline_s - time.monotonic()) * 1000), 0)


def _codes(phase_codes: Sequence[int], attenuator_codes: Sequence[int]) -> ArrayCodes:
    try:
        return ArrayCodes(
            phase_codes=list(map(operator.index, phase_codes)),
            attenuator_codes=list(map(operator.index, attenuator_codes)),
        )
    except TypeError as error:
        raise DaemonError(f"codes must be lists of integers: {error}", "bad_request") from None


def _checked(beam: Beam | dict[str, Any]) -> Beam:
    try:
        return parse_beam(beam)
    except BadInputError as error:
        raise DaemonError(str(error), "bad_request") from None
