"""The messages of the command protocol, as docs/explanation/protocol.md describes them."""

from ._base import Code, Header, Reply, ReplyHeader
from ._calibration import Loaded, LoadRequest, Marked, MarkRequest
from ._codec import (
    check_size,
    decode,
    describe,
    encode,
    failure,
    failure_from,
    read_header,
    read_request,
    success,
)
from ._history import Applied, History, HistoryRequest
from ._lease import (
    ArrayCodes,
    Lease,
    LeaseRequest,
    LeaseStatus,
    Released,
    ReleaseRequest,
    SetCodesRequest,
)
from ._operations import OPERATIONS, Operation, Request
from ._recall import LoadTableRequest, RecallRequest, TableLoaded
from ._safe import Armed, ArmRequest, SafeRequest
from ._schedule import Cancelled, CancelRequest, ScheduleRequest, SweepRequest, TimedJob
from ._status import Status, StatusRequest, TrackingStatus, WorkerStatus
from ._steer import SteerRequest, StreamRequest, SynthesizeRequest

__all__ = [
    "OPERATIONS",
    "Applied",
    "ArmRequest",
    "Armed",
    "ArrayCodes",
    "CancelRequest",
    "Cancelled",
    "Code",
    "Header",
    "History",
    "HistoryRequest",
    "Lease",
    "LeaseRequest",
    "LeaseStatus",
    "LoadRequest",
    "LoadTableRequest",
    "Loaded",
    "MarkRequest",
    "Marked",
    "Operation",
    "RecallRequest",
    "ReleaseRequest",
    "Released",
    "Reply",
    "ReplyHeader",
    "Request",
    "SafeRequest",
    "ScheduleRequest",
    "SetCodesRequest",
    "Status",
    "StatusRequest",
    "SteerRequest",
    "StreamRequest",
    "SweepRequest",
    "SynthesizeRequest",
    "TableLoaded",
    "TimedJob",
    "TrackingStatus",
    "WorkerStatus",
    "check_size",
    "decode",
    "describe",
    "encode",
    "failure",
    "failure_from",
    "read_header",
    "read_request",
    "success",
]
