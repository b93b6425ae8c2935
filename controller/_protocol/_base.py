"""What every request and reply has."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from beamctl.synthesis import Achieved

Reply = dict[str, Any]
UnixTime = Annotated[float, Meta(ge=0, le=1e12)]
Code = Literal[
    "bad_request", "out_of_domain", "not_met", "device", "busy", "no_lease", "forbidden", "internal"
]


class Header(msgspec.Struct):
    """What can be read of any request, even of one that is otherwise wrong."""

    id: Annotated[str, Meta(max_length=1024)] | None = None


class BaseRequest(Header, tag_field="op", forbid_unknown_fields=True, omit_defaults=True):
    """A request names its operation in `op`, and an unknown key is an error.

    A request may be up to 1 MiB. A frame over 8 MiB gets no reply, because ZeroMQ drops the
    connection.

    Attributes
    ----------
    id
        The reply echoes it. A request that is repeated with its id, under the same client key, gets
        the first reply again, even a failure. Another request under that id is `bad_request`, but
        `safe` is always carried out. The daemon remembers 1024 ids until it stops, with up to 32
        MiB of replies to reads and as much of other replies. If a reply was dropped for its size, a
        repeated read is served afresh, and any other repeat is `bad_request`.
    lease
        The lease's token. The request renews the lease.
    client
        A name for the journal.
    expires_unix_s
        Do not start to carry the request out after this time, on the daemon's clock. A timed job is
        bound by it until it is answered.
    while_connected
        Drop the request if its connection closes before it is carried out.
    started_unix_s
        That key of `status`. A daemon that has restarted since answers `busy`.
    mode
        The mode that the request is for; by default the one that the daemon started in. Setting
        codes switches the array to it. `safe` ignores it.
    """

    lease: Annotated[str, Meta(min_length=1, max_length=64)] | None = None
    client: Annotated[str, Meta(max_length=200)] | None = None
    expires_unix_s: UnixTime | None = None
    while_connected: bool = False
    started_unix_s: UnixTime | None = None
    mode: Annotated[str, Meta(min_length=1, max_length=64)] | None = None


class ErrorBody(msgspec.Struct):
    """Why a request failed. The beam is unchanged, except as stated for `device` and `internal`.

    Attributes
    ----------
    code
        One of the codes above, for programs.
    message
        The cause, for people.

    Notes
    -----
    `bad_request`
        It is not one msgpack map; a type, key or range is wrong; the beam contradicts itself;
        `steer` has `quantise: "none"`; it is too large; or its `id` is another request's.
    `out_of_domain`
        A beam, null or frequency is outside the calibration's data.
    `not_met`
        The beam misses one of its limits.
    `device`
        A device refused, did not answer, or read back other codes; or the safe state overtook the
        beam between two devices' commits. The message says what the array holds now.
    `busy`
        Another client has the lease; a queue is full; the request was superseded, cancelled or
        expired; or the daemon is stopping. Behind slow devices, a write other than `stream` or
        `arm` gets it after 1.5 s, and so does any request past 16 384, or 32 MiB, that wait. Behind
        fast devices, requests past 1024 wait in the socket instead.
    `forbidden`
        A standing limit, a held safe state or a read-only key does not allow it.
    `no_lease`
        The request needs a lease, or its token has lapsed or been released.
    `internal`
        The worker died or overran, the disk could not record `hold` or `arm`, or beamctl has a bug.
        Unless it was the worker, ask `status` which beam is live.
    """

    code: str
    message: str


class ReplyHeader(msgspec.Struct):
    """Every reply has `ok` and the request's `id`. The other keys here belong to failures.

    Attributes
    ----------
    ok
        Whether the request succeeded.
    error
        Why it failed.
    achieved, unmet
        With `not_met`: the beam's figures, and the limits that it misses.
    stopping
        With `busy`: the daemon is stopping.
    """

    ok: bool
    error: ErrorBody | None = None
    achieved: Achieved | None = None
    unmet: list[str] = []
    stopping: bool = False
