"""How a request reaches the daemon: its deadline, its reply, and when it is sent again."""

import socket
import sys
import time
import uuid
from pathlib import Path
from typing import NamedTuple, TypeVar

import msgspec

from beamctl.controller._net.security import client_options
from beamctl.controller._net.sockets import checked_address
from beamctl.controller._protocol import (
    OPERATIONS,
    RecallRequest,
    ReplyHeader,
    Request,
    Status,
    StatusRequest,
    SteerRequest,
    check_size,
    encode,
)
from beamctl.synthesis import BadInputError

from .connection import Connection, DaemonError

T = TypeVar("T")

LOAD_LIMIT_S = 600.0  # How long a call waits while the daemon reads from its store.


class _Daemon(NamedTuple):
    """The daemon at the far end of a connection.

    Attributes
    ----------
    started_unix_s
        When it started, which tells it from any other. Release 0.1.0 does not say.
    ahead_s
        How far its clock is ahead of this machine's.
    """

    started_unix_s: float | None
    ahead_s: float


def _program_name() -> str:
    """Return what a person would call this process, such as "track.py on bench-3"."""
    script = Path(sys.argv[0] if sys.argv else "")
    program = script.parent.name if script.name == "__main__.py" else script.name
    if not program or program.startswith("-"):  # An interactive session, or `python -c`.
        program = "python"
    name = f"{program[:100]} on {socket.gethostname()[:90]}"  # A name may have 200 characters.
    return name.encode(errors="replace").decode()


class Caller:
    """The part of `Client` that exchanges requests for replies. See there for the arguments."""

    def __init__(
        self,
        address: str,
        timeout_s: float = 10.0,
        *,
        name: str | None = None,
        server_key: str | Path | None = None,
        secret_key: str | Path | None = None,
        mode: str | None = None,
    ) -> None:
        if not 0 < timeout_s <= 1e6:
            raise BadInputError(f"the time-out is {timeout_s} s; it must be above 0, up to 1e6")
        self._address = checked_address("the daemon's address", address, Path.cwd())
        if (server_key is None) != (secret_key is None):
            raise BadInputError("give both server_key and secret_key, or neither")
        self._keys = (
            client_options(Path(server_key), Path(secret_key)) if server_key and secret_key else {}
        )
        self._timeout_s = timeout_s
        self._name = name or _program_name()
        self.mode = mode
        self.lease_token: str | None = None
        self._connection: Connection | None = None
        self._daemon: _Daemon | None = None

    def close(self) -> None:
        """Drop the connection, and with it anything not yet sent."""
        self._daemon = None
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def status(self) -> Status:
        """Ask how things stand. This also renews the client's lease.

        Returns
        -------
        Status
            The state of the array, its commanded codes, its devices and any lease.
        """
        return self._ask_any_daemon(StatusRequest(), Status)

    def _ask(self, request: Request, kind: type[T], longer_s: float = 0.0) -> T:
        """Make a request that the daemon drops as soon as this call gives up on it."""
        start_s = time.monotonic()
        patience_s = self._timeout_s + longer_s
        self._close_if_cut()
        daemon = self._daemon or self._meet_daemon()
        request.id = uuid.uuid4().hex
        if not OPERATIONS[type(request)].any_daemon:
            request.started_unix_s = daemon.started_unix_s
        # Release 0.1.0 does not tell when it started, and knows an expiry on two requests only.
        request.while_connected = daemon.started_unix_s is not None
        if request.while_connected or isinstance(request, SteerRequest | RecallRequest):
            # The expiry is stated on the daemon's clock, so the two clocks need not agree.
            left_s = start_s + patience_s - time.monotonic()
            request.expires_unix_s = time.time() + daemon.ahead_s + left_s
        try:
            return self._call(request, kind, start_s, patience_s)
        except DaemonError:
            self._daemon = None  # A clock may have been set, so it is measured afresh.
            raise

    def _ask_any_daemon(self, request: Request, kind: type[T]) -> T:
        """Make a request at once, for whichever daemon takes it, and whenever that does."""
        self._close_if_cut()
        return self._call(request, kind, time.monotonic(), self._timeout_s)

    def _close_if_cut(self) -> None:
        """Drop a connection that was cut while idle: it may hold an old reply, or a new daemon."""
        if self._connection is not None and self._connection.was_cut():
            self.close()

    def _meet_daemon(self) -> _Daemon:
        try:
            status = self.status()
        except DaemonError as error:
            if error.code == "timeout":
                error.code = "unreachable"  # The request itself was not sent.
            raise
        self._daemon = _Daemon(status.started_unix_s, status.time_unix_s - time.time())
        return self._daemon

    def _call(self, request: Request, kind: type[T], start_s: float, patience_s: float) -> T:
        request.lease = self.lease_token
        request.client = self._name
        try:
            payload = encode(request)
            check_size(payload)
        except (BadInputError, OverflowError, UnicodeError) as error:
            raise DaemonError(str(error), "bad_request") from None
        try:
            header, reply = self._exchange(request, payload, start_s, patience_s)
            if header.error is None:
                return msgspec.msgpack.decode(reply, type=kind)
        except BaseException as error:
            self.close()  # Nothing of this request may reach the daemon, or the next call, later.
            if isinstance(error, msgspec.DecodeError):
                raise DaemonError(f"{self._address} is not a beamctl daemon: {error}") from None
            raise
        raise DaemonError(header.error.message, header.error.code, header.achieved, header.unmet)

    def _exchange(
        self, request: Request, payload: bytes, start_s: float, patience_s: float
    ) -> tuple[ReplyHeader, bytes]:
        deadline_s = start_s + self._timeout_s
        sent = False
        while time.monotonic() < deadline_s:
            connection = self._connection = self._connection or Connection(
                self._address, self._keys
            )
            may_send = not sent or self._may_resend(request, connection, deadline_s)
            if may_send and connection.send(payload, deadline_s):
                deadline_s = start_s + patience_s
                sent = True
                while (reply := connection.receive(deadline_s)) is not None:
                    header = msgspec.msgpack.decode(reply, type=ReplyHeader)
                    if not header.stopping:
                        return header, reply
                    if not OPERATIONS[type(request)].any_daemon:
                        raise self._cut_off(request)
            self.close()
        if sent:
            raise DaemonError(
                f"the daemon at {self._address} did not answer within {patience_s:g} s; "
                "ask for its status to see which beam is live",
                "timeout",
            )
        raise DaemonError(
            f"no daemon answers at {self._address} after {self._timeout_s:g} s; "
            "start one with `beamctl serve`, or if it has keys, check this client's",
            "unreachable",
        )

    def _may_resend(self, request: Request, connection: Connection, deadline_s: float) -> bool:
        """Return whether a daemon answers that may be given a request which was sent before.

        The daemon that may have it already knows it by its id, and does not act on it twice.

        Raises
        ------
        DaemonError
            If the request is for one daemon only, and this is not known to be the same.
        """
        if OPERATIONS[type(request)].any_daemon:
            return True
        if not connection.send(encode(StatusRequest()), deadline_s):
            return False
        reply = connection.receive(deadline_s)
        if reply is None or not msgspec.msgpack.decode(reply, type=ReplyHeader).ok:
            return False
        started_unix_s = msgspec.msgpack.decode(reply, type=Status).started_unix_s
        if started_unix_s is None or started_unix_s != request.started_unix_s:
            raise self._cut_off(request)
        return True

    def _cut_off(self, request: Request) -> DaemonError:
        """Return the error of a request whose daemon has gone, and any lease with it."""
        relied_on_lease = request.lease is not None and OPERATIONS[type(request)].needs_lease
        return DaemonError(
            f"the daemon at {self._address} stopped with this request in hand, and what was meant "
            "for an earlier daemon is not sent to the next; it may have been carried out, so ask "
            "for the status to see which beam is live",
            "no_lease" if relied_on_lease else "busy",
        )
