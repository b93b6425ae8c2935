"""Serving a device that takes one line of text at a time."""

from collections.abc import Callable

from ._firmware import Responder

_MAX_LINE_BYTES = 1 << 17


def line_responder(answer: Callable[[str], str | None], line_end: str) -> Responder:
    """Return a responder for one stream, which gives `answer` each line that is not blank."""
    pending = b""

    def feed(data: bytes) -> bytes:
        nonlocal pending
        *lines, rest = (pending + data).split(b"\n")
        pending = rest[:_MAX_LINE_BYTES]
        replies = [answer(text) for raw in lines if (text := raw.decode(errors="replace").strip())]
        return "".join(reply + line_end for reply in replies if reply is not None).encode()

    return feed
