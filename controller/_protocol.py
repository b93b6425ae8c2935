"""The messages of the command protocol, as docs/protocol.md describes them."""

from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta

from beamctl.drivers import DeviceStatus
from beamctl.synthesis import (
    Achieved,
    BadInputError,
    Beam,
    BeamctlError,
    OutOfDomainError,
    Result,
)

MAX_REQUEST_BYTES = 1 << 20
_MAX_MESSAGE_CHARACTERS = 2000

T = TypeVar("T")
Reply = dict[str, Any]
Code = Literal["bad_request", "out_of_domain", "not_met", "device", "busy", "no_lease", "internal"]


class Header(msgspec.Struct):
    """What can be read of any request, even of one that is otherwise wrong."""

    id: Annotated[str, Meta(max_length=1024)] | None = None


class _Request(Header, tag_field="op", forbid_unknown_fields=True, omit_defaults=True):
    """Base of the requests: `op` tells them apart, and an unknown key is an error."""

    lease: Annotated[str, Meta(min_length=1, max_length=64)] | None = None


class SteerRequest(_Request, tag="steer", kw_only=True):
    """Compute a beam and send it to the devices."""

    beam: Beam
    best_effort: bool = False
    full: bool = False
    expires_unix_s: Annotated[float, Meta(ge=0, le=1e12)] | None = None


class SynthesizeRequest(_Request, tag="synthesize", kw_only=True):
    """Compute a beam and leave the devices alone."""

    beam: Beam
    full: bool = False


class StatusRequest(_Request, tag="status"):
    """Ask what the array holds."""


class SafeRequest(_Request, tag="safe"):
    """Put the array in its safe state."""


class LoadRequest(_Request, tag="load"):
    """Switch to a calibration in the store, by default its active one."""

    calibration: Annotated[str, Meta(min_length=1, max_length=64)] | None = None


class ArrayCodes(msgspec.Struct, kw_only=True):
    """Codes by channel. As the reply to `safe` or `set_codes`, every device has confirmed them."""

    phase_codes: list[int]
    attenuator_codes: list[int]


class LeaseRequest(_Request, tag="lease", kw_only=True):
    """Take the sole right to set the array."""

    holder: Annotated[str, Meta(min_length=1, max_length=200)] = "another client"
    duration_s: Annotated[float, Meta(ge=0.1, le=3600)] = 10.0
    restore: bool | ArrayCodes = False


class ReleaseRequest(_Request, tag="release"):
    """Give the lease up."""


class SetCodesRequest(_Request, tag="set_codes", kw_only=True):
    """Send raw codes to the devices. Only the lease's holder may."""

    phase_codes: list[int]
    attenuator_codes: list[int]


BeamRequest = SteerRequest | SynthesizeRequest
HolderRequest = LeaseRequest | ReleaseRequest | SetCodesRequest
Request = BeamRequest | HolderRequest | StatusRequest | SafeRequest | LoadRequest


class Lease(msgspec.Struct, kw_only=True):
    """The reply to `lease`: its token, and the codes that are set when it ends, if any."""

    lease: str
    duration_s: float
    restore: ArrayCodes | None


class Released(msgspec.Struct, kw_only=True):
    """The reply to `release`: whether codes were put back."""

    restored: bool


class LeaseStatus(msgspec.Struct, kw_only=True):
    """The lease in force. It is `yours` if the request for status carried its token."""

    holder: str
    duration_s: float
    left_s: float
    restores: bool
    yours: bool


class Loaded(msgspec.Struct, kw_only=True):
    """The reply to `load`: the id of the calibration now in force, and of the one before it."""

    calibration: str
    previous: str


class WorkerStatus(msgspec.Struct, kw_only=True):
    """The worker's process id (None while there is none), and the requests that it owes."""

    pid: int | None
    pending: int


class Status(msgspec.Struct, kw_only=True):
    """The reply to `status`. The codes are the commanded ones, and None while unknown."""

    state: str
    calibration: str
    phase_codes: list[int | None]
    attenuator_codes: list[int | None]
    devices: list[DeviceStatus]
    worker: WorkerStatus
    time_unix_s: float
    steered_with: str | None = None
    loading: bool = False
    safe: bool = False
    lease: LeaseStatus | None = None


class Problem(msgspec.Struct):
    """Why a request failed."""

    code: str
    message: str


class Verdict(msgspec.Struct):
    """What can be read of any reply: whether it is a failure, and which."""

    ok: bool
    error: Problem | None = None
    achieved: Achieved | None = None
    unmet: list[str] = []
    stopping: bool = False


encode = msgspec.msgpack.Encoder().encode
_HEADER = msgspec.msgpack.Decoder(Header)
_REQUEST: msgspec.msgpack.Decoder[Request] = msgspec.msgpack.Decoder(Request)


def read_header(frames: list[bytes]) -> Header:
    """Return the id of a request, having checked that it is one whole msgpack map.

    This pass builds none of the other values, so a length that lies costs no memory.
    """
    if len(frames) != 1:
        raise BadInputError(f"a request is one frame, but this has {len(frames)}")
    return decode(_HEADER, frames[0])


def read_request(payload: bytes) -> Request:
    """Decode and check a request whose header has been read."""
    check_size(payload)
    return decode(_REQUEST, payload)


def check_size(payload: bytes) -> None:
    """Refuse a request that is too large."""
    if len(payload) > MAX_REQUEST_BYTES:
        raise BadInputError(
            f"the request has {len(payload)} bytes; the limit is {MAX_REQUEST_BYTES}"
        )


def decode(decoder: msgspec.msgpack.Decoder[T], payload: bytes) -> T:
    """Decode a request, turning every way in which that fails into `BadInputError`."""
    try:
        return decoder.decode(payload)
    except msgspec.ValidationError as error:
        raise BadInputError(f"bad request: {error}") from None
    except RecursionError:
        raise BadInputError("the request is nested too deeply") from None
    except (msgspec.DecodeError, ValueError, TypeError, OverflowError) as error:
        raise BadInputError(f"the request is not a msgpack map: {error}") from None


def success(body: Result | Status | ArrayCodes | Loaded | Lease | Released) -> Reply:
    """Return the reply, less its id, that carries `body`."""
    return {"ok": True, **msgspec.to_builtins(body)}


def failure(code: Code, message: str, **more: Any) -> Reply:
    """Return the reply, less its id, that reports a failure."""
    if len(message) > _MAX_MESSAGE_CHARACTERS:  # It may quote a huge key.
        message = message[:_MAX_MESSAGE_CHARACTERS] + "…"
    message = message.encode(errors="backslashreplace").decode()
    return {"ok": False, "error": {"code": code, "message": message}, **more}


def failure_from(error: Exception) -> Reply:
    """Return the reply for an error met while reading a request or computing its beam."""
    if isinstance(error, OutOfDomainError):
        return failure("out_of_domain", str(error))
    if isinstance(error, BadInputError):
        return failure("bad_request", str(error))
    return failure("internal", describe(error))


def describe(error: Exception) -> str:
    """Return a sentence for any error."""
    if isinstance(error, BeamctlError | OSError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error}"
