"""The `zmq` driver: msgpack maps over ZeroMQ.

The protocol is beamctl's own, and has been tried only against software. `address` is
`tcp://HOST:PORT` or `ipc://PATH`.

The device binds a REP or ROUTER socket. Each message is an empty frame and then a msgpack map of at
most 1 MiB. REP handles the empty frame itself, and a ROUTER returns the whole envelope. A request
has `op` and a non-negative integer `seq`. The reply repeats `seq` beside `"ok": true`, or beside
`"ok": false` and an `error` text. Further keys in a reply are ignored.

| `op` | The request adds | The reply adds |
| --- | --- | --- |
| `identify` | | `model` (text), `channels` (a count) |
| `stage`, `apply` | `phase_codes`, `attenuator_codes` (lists of integers) | |
| `commit` | | |
| `read` | | `phase_codes`, `attenuator_codes` |

For example:

    → {"op": "apply", "seq": 3, "phase_codes": [1, 2], "attenuator_codes": [3, 4]}
    ← {"seq": 3, "ok": true}
"""

import re
from pathlib import Path

import msgspec

from beamctl.drivers._interface.driver import Driver
from beamctl.synthesis import BadInputError

from ._connection import ZmqConnection
from ._server import ZmqServer

_TCP = re.compile(r"tcp://(?:[A-Za-z0-9][\w.-]*|\[[0-9A-Fa-f:.]+\]):([0-9]{1,5})", re.ASCII)


class Options(msgspec.Struct, frozen=True):
    """The driver has no keys of its own."""


def _resolve(address: str, folder: Path) -> str:
    if path := re.fullmatch(r"ipc://(.+)", address):
        return address if path[1].startswith("@") else f"ipc://{folder.absolute() / path[1]}"
    tcp = _TCP.fullmatch(address)
    if tcp is None or not 0 < int(tcp[1]) < 65536:
        raise BadInputError("a zmq address is tcp://HOST:PORT (port 1 to 65535) or ipc://PATH")
    return address


DRIVER = Driver(options=Options, resolve=_resolve, connect=ZmqConnection, serve=ZmqServer)
