"""Sending replies, and remembering them so that no id is acted on twice."""

from collections import OrderedDict
from typing import NamedTuple

from .._protocol import Reply, encode, failure
from .._sockets import Socket

REMEMBERED_IDS = 1024
_MAX_REPEATS_IN_FLIGHT = 256


class Caller(NamedTuple):
    """Where a reply goes, and the id that it echoes."""

    envelope: list[bytes]
    id: str | None = None


class Replies:
    """The sending half of the command socket. It belongs to the live thread."""

    def __init__(self, socket: Socket) -> None:
        self._socket = socket
        self._sent: OrderedDict[str, bytes] = OrderedDict()
        self._repeats_in_flight: dict[str, list[list[bytes]]] = {}

    def admit(self, caller: Caller) -> bool:
        """Return whether a request is new, and so is owed a `send`. A repeat is dealt with here."""
        if caller.id is None:
            return True
        if caller.id in self._sent:
            self._socket.send_multipart([*caller.envelope, self._sent[caller.id]])
        elif (repeats := self._repeats_in_flight.get(caller.id)) is None:
            self._repeats_in_flight[caller.id] = []
            return True
        elif len(repeats) < _MAX_REPEATS_IN_FLIGHT:
            repeats.append(caller.envelope)
        else:
            reply = failure("busy", "this id is still in hand, and has been repeated too often")
            self._socket.send_multipart([*caller.envelope, encode(reply | {"id": caller.id})])
        return False

    def send(self, caller: Caller, reply: Reply) -> None:
        """Answer an admitted request, and every repeat of it that has arrived meanwhile."""
        payload = encode(reply | {"id": caller.id})
        self._socket.send_multipart([*caller.envelope, payload])
        if caller.id is not None:
            for envelope in self._repeats_in_flight.pop(caller.id, ()):
                self._socket.send_multipart([*envelope, payload])
            self._sent[caller.id] = payload
            if len(self._sent) > REMEMBERED_IDS:
                self._sent.popitem(last=False)
