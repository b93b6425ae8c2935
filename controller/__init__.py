"""Putting the parts together: configuration, daemon, protocol, client and command line."""

from ._client import Client
from ._config import load_config
from ._link import DaemonError

__all__ = ["Client", "DaemonError", "load_config"]
