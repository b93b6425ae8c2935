"""The console's HTTP server, which lets no other site's page use it."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any

import msgspec

from beamctl.controller._client.connection import DaemonError
from beamctl.controller._config.config import Config
from beamctl.controller._net.security import is_loopback
from beamctl.controller._net.sockets import TcpServer, host_and_port
from beamctl.controller._protocol import describe
from beamctl.synthesis import BadInputError

from ._api import Api

_MAX_BODY_BYTES = 1 << 20
_MAX_CONNECTIONS = 32
_STATIC = files(__package__) / "static"
_FILES = {
    "/": ("index.html", "text/html"),
    "/console.css": ("console.css", "text/css"),
    **{
        f"/{file.name}": (file.name, "text/javascript")
        for file in _STATIC.iterdir()
        if file.name.endswith(".js")
    },
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class _Handler(BaseHTTPRequestHandler):
    """Set up by `serving`. With no `hosts`, the server has many names and the token guards it."""

    api: Api
    hosts: set[str]
    token: str | None
    timeout = 10

    def log_message(self, format: str, *args: Any) -> None:
        """Stay quiet: the page polls twice a second."""

    def do_GET(self) -> None:
        """Serve a file of the page, or what it polls."""
        if self._is_refused(needs_token=self.path not in _FILES):
            return
        if self.path in _FILES:
            name, kind = _FILES[self.path]
            self._send(200, (_STATIC / name).read_bytes(), kind)
        else:
            self._answer({"/api/state": self.api.state, "/api/live": self.api.live}.get(self.path))

    def do_POST(self) -> None:
        """Carry out one of the page's actions."""
        if self._is_refused(needs_token=True):
            return
        length = self.headers.get("Content-Length", "")
        if self.headers.get_content_type() != "application/json":  # No plain form can send this.
            self._fail(415, "bad_request", "send application/json")
        elif not (length.isdecimal() and len(length) < 10 and int(length) <= _MAX_BODY_BYTES):
            self._fail(413, "bad_request", f"the body's limit is {_MAX_BODY_BYTES} bytes")
        else:
            body = self.rfile.read(int(length))
            action = self.api.actions.get(self.path.removeprefix("/api/"))
            self._answer(partial(action, body) if action else None)

    def _is_refused(self, needs_token: bool) -> bool:
        host = self.headers.get("Host", "").lower()
        given = self.headers.get("Authorization", "").removeprefix("Bearer ").encode()
        if self.hosts and host not in self.hosts:
            self._fail(403, "forbidden", "this is not the console's host name")
        elif self.headers.get("Origin", f"http://{host}") not in (
            f"http://{host}",
            f"https://{host}",
        ):
            self._fail(403, "forbidden", "a page from another origin may not use the console")
        elif needs_token and self.token and not secrets.compare_digest(given, self.token.encode()):
            self._fail(401, "token", "open the address, with its token, that the console printed")
        else:
            return False
        return True

    def _answer(self, question: Callable[[], object] | None) -> None:
        if question is None:
            self._fail(404, "bad_request", "there is no such page")
            return
        try:
            body = msgspec.json.encode(question())
        except DaemonError as error:
            self._fail(409, error.code, str(error))
        except BadInputError as error:
            self._fail(400, "bad_request", str(error))
        except Exception as error:  # noqa: BLE001  # The page shows it, and the console goes on.
            self._fail(500, "internal", describe(error))
        else:
            self._send(200, body, "application/json")

    def _fail(self, status: int, code: str, message: str) -> None:
        self._send(
            status, msgspec.json.encode({"code": code, "message": message}), "application/json"
        )

    def _send(self, status: int, body: bytes, kind: str) -> None:
        self.send_response(status)
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | own).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


@contextmanager
def serving(config: Config, address: str) -> Iterator[str]:
    """Serve the console while the context is open.

    Parameters
    ----------
    config
        The configuration of the array whose daemon the console talks to.
    address
        Where to listen, as HOST:PORT.

    Yields
    ------
    str
        The console's URL. Off loopback, it holds a token.
    """
    host, port = host_and_port("--listen", address)
    name = f"[{host}]" if ":" in host else host.lower()
    local = is_loopback(address)
    names = {name, "localhost"} if local else {name} - {"0.0.0.0", "[::]"}
    hosts = {f"{each}:{port}" for each in names} | (names if port == 80 else set())
    token = None if local else secrets.token_urlsafe(24)
    handler = type("Handler", (_Handler,), {"api": Api(config), "hosts": hosts, "token": token})
    with closing(TcpServer(address, handler, _MAX_CONNECTIONS)):
        yield f"http://{name}:{port}/" + (f"#{token}" if token else "")
