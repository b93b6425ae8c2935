"""Reading requests, and making replies."""

from typing import Any, TypeVar

import msgspec

from beamctl.controller._config.limits import ForbiddenError
from beamctl.synthesis import BadInputError, BeamctlError, OutOfDomainError
from beamctl.synthesis._core.input_errors import in_plain_words
from beamctl.synthesis._core.units import without_units

from ._base import Code, Header, Reply
from ._operations import Request

MAX_REQUEST_BYTES = 1 << 20
_MAX_MESSAGE_CHARACTERS = 2000

T = TypeVar("T")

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
        return _decoded_with_units(decoder, payload, error)
    except RecursionError:
        raise BadInputError("the request is nested too deeply") from None
    except (msgspec.DecodeError, ValueError, TypeError, OverflowError) as error:
        raise BadInputError(f"the request is not a msgpack map: {error}") from None


def _decoded_with_units(
    decoder: msgspec.msgpack.Decoder[T], payload: bytes, error: msgspec.ValidationError
) -> T:
    """Try again with numbers in place of texts such as "3.5 GHz", which few requests have."""
    try:
        if decoder is _REQUEST:  # The header's pass has shown that no length in it lies.
            return decoder.decode(encode(without_units(msgspec.msgpack.decode(payload))))
    except (msgspec.ValidationError, BadInputError) as second_error:
        raise BadInputError(f"bad request: {in_plain_words(second_error, decoder.type)}") from None
    except (msgspec.DecodeError, RecursionError, ValueError, TypeError, OverflowError):
        pass  # The first error names the fault.
    raise BadInputError(f"bad request: {in_plain_words(error, decoder.type)}") from None


def success(body: msgspec.Struct) -> Reply:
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
    if isinstance(error, ForbiddenError):
        return failure("forbidden", str(error))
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
