"""`[security]`: who may reach the daemon, and the CURVE keys that prove it."""

import ipaddress
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, get_args

import msgspec
import zmq
import zmq.auth

from beamctl.synthesis import BadInputError

from .sockets import Socket, host_and_port

Role = Literal["control", "read"]
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")


class SecurityTable(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """Who may use the daemon.

    Attributes
    ----------
    keys
        The folder that `beamctl keys` fills. With it, the command and telemetry sockets use
        ZeroMQ's CURVE encryption, on loopback too.
    client
        The name of the key that beamctl's own commands and the console use.
    allow_unauthenticated
        Allow listeners off loopback that have no keys. Anyone who can reach one can use it.
    """

    keys: str | None = None
    client: str | None = None
    allow_unauthenticated: bool = False

    def key_files(self) -> dict[str, Path]:
        """Return the key arguments of a `Client` for our own commands."""
        if self.keys is None:
            return {}
        if self.client is None:
            raise BadInputError(
                "[security] has keys, so it needs `client`: the name of the key to use"
            )
        return {
            "server_key": Path(self.keys, "server.key"),
            "secret_key": Path(self.keys, f"{self.client}.key_secret"),
        }

    def require_safe(self, key: str, address: str | None, *, curve: bool = False) -> None:
        """Refuse to listen off loopback, unless CURVE guards the listener or the user opted out."""
        if (
            address is None
            or is_loopback(address)
            or self.allow_unauthenticated
            or (curve and self.keys)
        ):
            return
        remedy = "set keys (see `beamctl keys`), or" if curve else "it cannot authenticate, so set"
        raise BadInputError(
            f"{key} is {address}, which other machines can reach; under [security], "
            f"{remedy} allow_unauthenticated = true"
        )


def is_loopback(address: str) -> bool:
    """Return whether only this machine can reach a ZeroMQ address or a HOST:PORT."""
    if address.startswith("ipc://"):
        return True
    host, _ = host_and_port("the address", address.removeprefix("tcp://"))
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class KeyFolder:
    """`server.key` and `server.key_secret`; each client's secret; and allowed keys by role.

    The files are ZeroMQ certificates. The daemon needs no client's secret.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)

    def add(self, name: str, role: Role) -> Path:
        """Make and allow a client's key, and the server's if there is none; return the secret."""
        if name == "server" or not _NAME.fullmatch(name):
            raise BadInputError(f"{name!r} is no key name; use up to 64 letters, digits, _ and -")
        if (secret := self.path / f"{name}.key_secret").exists() or name in dict(self.listed()):
            raise BadInputError(f"{self.path} has a key {name!r} already; remove it first")
        (self.path / role).mkdir(parents=True, exist_ok=True)
        for each in [name] + ["server"] * (not (self.path / "server.key_secret").exists()):
            (self.path / f"{each}.key_secret").touch(0o600)
            zmq.auth.create_certificates(self.path, each)
        (self.path / f"{name}.key").rename(self.path / role / f"{name}.key")
        return secret

    def remove(self, name: str) -> None:
        """Stop allowing a key, and delete its secret if that is here."""
        if (role := dict(self.listed()).get(name)) is None:
            raise BadInputError(f"{self.path} allows no key {name!r}")
        (self.path / role / f"{name}.key").unlink()
        (self.path / f"{name}.key_secret").unlink(missing_ok=True)

    def listed(self) -> list[tuple[str, Role]]:
        """Return the name and role of each allowed key."""
        return [
            (path.stem, role)
            for role in get_args(Role)
            for path in sorted((self.path / role).glob("*.key"))
        ]


def _certificate(path: Path, *, secret: bool = False) -> tuple[bytes, bytes]:
    try:
        public, private = zmq.auth.load_certificate(path)
    except (OSError, ValueError) as error:
        raise BadInputError(f"cannot read the key {path} ({error}); see `beamctl keys`") from None
    if len(public) != 40 or (secret and len(private or b"") != 40):
        raise BadInputError(f"{path} does not hold a {'secret' if secret else 'public'} CURVE key")
    return public, private or b""


def client_options(server_key: Path, secret_key: Path) -> dict[str, bytes]:
    """Return the socket options with which a client proves itself, and knows the daemon."""
    public, secret = _certificate(secret_key, secret=True)
    return {
        "curve_serverkey": _certificate(server_key)[0],
        "curve_publickey": public,
        "curve_secretkey": secret,
    }


class Gatekeeper:
    """The daemon's side of CURVE.

    Attributes
    ----------
    options
        What a listening socket needs.
    roles
        The role of each allowed public key, which is also its connection's User-Id.
    """

    def __init__(self, folder: KeyFolder) -> None:
        public, secret = _certificate(folder.path / "server.key_secret", secret=True)
        self.options: dict[str, Any] = {
            "curve_secretkey": secret,
            "curve_publickey": public,
            "curve_server": True,
        }
        self.roles = {
            _certificate(folder.path / role / f"{name}.key")[0].decode(): role
            for name, role in folder.listed()
        }

    def callback(self, _domain: str, key: bytes) -> bool:
        """Tell pyzmq whether a client's key is allowed."""
        return key.decode() in self.roles

    @contextmanager
    def on_duty(self, context: zmq.Context[Socket]) -> Iterator[None]:
        """Check keys for the context's sockets. Without this, CURVE would admit anyone."""
        from zmq.auth.thread import ThreadAuthenticator

        authenticator = ThreadAuthenticator(context)
        authenticator.start()
        try:
            authenticator.configure_curve_callback(credentials_provider=self)
            yield
        finally:
            authenticator.stop()
