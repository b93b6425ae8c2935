"""The table of operations: what each takes and answers, and which rules the daemon holds it to."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Union

import msgspec

from beamctl.synthesis import Result

from ._base import BaseRequest
from ._calibration import Loaded, LoadRequest, Marked, MarkRequest
from ._history import History, HistoryRequest
from ._lease import (
    ArrayCodes,
    Lease,
    LeaseRequest,
    Released,
    ReleaseRequest,
    SetCodesRequest,
)
from ._recall import LoadTableRequest, RecallRequest, TableLoaded
from ._safe import Armed, ArmRequest, SafeRequest
from ._schedule import Cancelled, CancelRequest, ScheduleRequest, SweepRequest, TimedJob
from ._status import Status, StatusRequest
from ._steer import SteerRequest, StreamRequest, SynthesizeRequest


@dataclass(frozen=True, slots=True)
class Operation:
    """One row of the table. The defaults are the strictest, so a new row cannot forget a rule.

    Attributes
    ----------
    reply
        What it answers.
    writes
        It sets the array, or opens the way to that. It keeps its place in the order of arrival,
        a newer write or the safe state supersedes it, and a hold forbids it.
    needs_lease
        While the array is leased, only the holder may ask for it.
    holder_only
        It is refused without a lease too.
    read_only
        A read-only key may ask for it.
    ends_hold
        A hold does not forbid it.
    patient
        It is not refused for having waited long behind slow devices.
    overtakes
        It is carried out as soon as it is read, whatever its id and its connection's rate.
    any_daemon
        If a restart cuts it off, a client may send it again to the next daemon.
    """

    reply: type[msgspec.Struct]
    writes: bool = True
    needs_lease: bool = True
    holder_only: bool = False
    read_only: bool = False
    ends_hold: bool = False
    patient: bool = False
    overtakes: bool = False
    any_daemon: bool = False


def _read(reply: type[msgspec.Struct]) -> Operation:
    """Return the row of an operation that changes nothing."""
    return Operation(reply, writes=False, needs_lease=False, read_only=True, any_daemon=True)


OPERATIONS: dict[type[BaseRequest], Operation] = {
    SteerRequest: Operation(Result),
    StreamRequest: Operation(Result, patient=True),
    RecallRequest: Operation(Result),
    ScheduleRequest: Operation(TimedJob),
    SweepRequest: Operation(TimedJob),
    LeaseRequest: Operation(Lease),
    SetCodesRequest: Operation(ArrayCodes, holder_only=True),
    ArmRequest: Operation(Armed, ends_hold=True, patient=True),
    # What `release` and `mark` then put on the array is the daemon's own write, checked as such.
    # The next daemon has no lease to release, and says so.
    ReleaseRequest: Operation(
        Released, writes=False, holder_only=True, patient=True, any_daemon=True
    ),
    MarkRequest: Operation(Marked, writes=False, patient=True),
    CancelRequest: Operation(Cancelled, writes=False, patient=True),
    SafeRequest: Operation(
        ArrayCodes, writes=False, needs_lease=False, overtakes=True, any_daemon=True
    ),
    LoadRequest: Operation(Loaded, writes=False, needs_lease=False),
    LoadTableRequest: Operation(TableLoaded, writes=False, needs_lease=False, any_daemon=True),
    SynthesizeRequest: _read(Result),
    StatusRequest: _read(Status),
    HistoryRequest: _read(History),
}

if TYPE_CHECKING:
    Request = BaseRequest
else:
    Request = Union[*OPERATIONS]
