"""Putting the parts together: configuration, daemon, protocol, client and command line."""

from ._client import Client, DaemonError
from ._config import load_config

__all__ = ["Client", "DaemonError", "load_config"]
