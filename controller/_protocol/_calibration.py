"""The messages of `load` and `mark`."""

from typing import Annotated

import msgspec
from msgspec import Meta

from beamctl.synthesis import Result

from ._base import BaseRequest

_Channels = Annotated[list[Annotated[int, Meta(ge=0, le=1 << 16)]], Meta(max_length=1 << 14)]


class LoadRequest(BaseRequest, tag="load"):
    """Put a calibration of the store in force, in the request's mode. The store does not change.

    The old calibration answers until the new one is ready, so a load needs memory for both. Beams
    that are with the worker then start again, in their order. The live codes stay unless they now
    break a standing limit.

    A failed load leaves the old calibration in force. An unknown id, damage, another channel count
    or a state table that does not suit `[channel]` is `bad_request`. Data that does not cover the
    configured frequency is `out_of_domain`. A `load` during another, or during a `mark`, is `busy`.
    One that expires or is given up stops after the step in hand.

    Attributes
    ----------
    calibration
        An id, or a unique start of one; by default the active calibration.
    """

    calibration: Annotated[str, Meta(min_length=1, max_length=64)] | None = None


class Loaded(msgspec.Struct, kw_only=True):
    """The reply to `load`.

    Attributes
    ----------
    calibration
        The id of the calibration now in force.
    previous
        The id of the one before it.
    """

    calibration: str
    previous: str


class MarkRequest(BaseRequest, tag="mark", kw_only=True):
    """Take channels out of use, or back, and design the live beam again.

    The failed channels are parked first, on every device that answers; if the live codes are
    unknown, the safe state is set instead. A held safe state is left as it is. Then a new
    calibration is stored and put in force, which cancels timed jobs and makes tables stale. The new
    design is applied even if it is not met, unless another client has taken the lease meanwhile.

    The mark is in force even if the store cannot take it, until a restart or `load`. If the store's
    active calibration is one that the daemon has not loaded, that one stays active. The reply's
    `warnings` tell of either.

    Attributes
    ----------
    failed
        The channels to take out of use.
    well
        The channels to use again.
    """

    failed: _Channels = []
    well: _Channels = []


class Marked(msgspec.Struct, kw_only=True):
    """The reply to `mark`.

    Attributes
    ----------
    calibration
        The id of the calibration now in force.
    failed_channels
        All of its failed channels.
    result
        The live beam, designed again; None if there was none, or it could not be designed.
    warnings
        Why the mark will not outlive the daemon, if it will not.
    """

    calibration: str
    failed_channels: list[int]
    result: Result | None = None
    warnings: list[str] = []
