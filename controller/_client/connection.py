"""A client's connection to the daemon, and the error of a request that fails."""

import math
import time
import uuid

import zmq

from beamctl.controller._net.sockets import Socket, connect
from beamctl.synthesis import Achieved, BeamctlError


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


class Connection:
    """A socket that queues nothing while it is unconnected, and tells when it is cut."""

    def __init__(self, address: str, keys: dict[str, bytes]) -> None:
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
            connect(self._socket, address, **keys)
        except zmq.ZMQError as error:
            self.close()
            raise DaemonError(f"cannot connect to {address}: {error}", "unreachable") from None

    def was_cut(self) -> bool:
        """Return whether the socket has ever lost its peer, even if it has found one again."""
        return bool(self._cuts.poll(0))

    def send(self, payload: bytes, deadline_s: float) -> bool:
        """Send a request; return False if the socket is unconnected at the deadline."""
        self._socket.sndtimeo = _left_ms(deadline_s)
        try:
            self._socket.send_multipart([b"", payload])
        except zmq.Again:
            return False
        return True

    def receive(self, deadline_s: float) -> bytes | None:
        """Return the next reply; None if the socket is cut or the deadline passes first."""
        if self._socket in dict(self._poller.poll(_left_ms(deadline_s))):
            return self._socket.recv_multipart()[-1]
        return None

    def close(self) -> None:
        """Close the socket, and drop anything unsent."""
        self._socket.disable_monitor()
        self._cuts.close(linger=0)
        self._socket.close()


def _left_ms(deadline_s: float) -> int:
    return max(math.ceil((deadline_s - time.monotonic()) * 1000), 0)
