"""Loopback ports that neither the system nor another test process will hand out."""

import itertools
import os
import socket
from contextlib import suppress

_SPAN = 250
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_FIRST = 10_000 + _WORKER % 40 * _SPAN
_NEXT = itertools.cycle(range(_FIRST, _FIRST + _SPAN))


def free_port():
    for port in itertools.islice(_NEXT, _SPAN):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError(f"no port is free from {_FIRST} up")


def free_ports(count):
    return [free_port() for _ in range(count)]
