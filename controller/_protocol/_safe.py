"""The messages of `safe` and `arm`."""

import msgspec

from ._base import BaseRequest


class SafeRequest(BaseRequest, tag="safe"):
    """Put the array in its safe state, ahead of everything else, even while the daemon stops.

    Each device gets it as soon as it has finished the one write or read that it has in hand. A beam
    that is being written is abandoned: it gets `busy`, or `device` if some devices had committed
    it. Any lease ends, and puts nothing back.

    It supersedes every write that has reached the socket. ZeroMQ keeps no order among connections,
    so writes from other connections are refused for 10 ms more, and for up to 2 s while a backlog
    lasts. The reply comes after that. A write that follows the reply, or follows `safe` on its own
    connection, is applied.

    Attributes
    ----------
    hold
        Refuse every write until `arm`. `load` and `mark` still work, and leave the codes alone.
    """

    hold: bool = False


class ArmRequest(BaseRequest, tag="arm"):
    """End the hold on the safe state. No codes change."""


class Armed(msgspec.Struct, kw_only=True):
    """The reply to `arm`.

    Attributes
    ----------
    was_held
        Whether there was a hold to end.
    """

    was_held: bool
