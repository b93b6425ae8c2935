"""Putting the parts together: configuration, daemon, protocol, client and command line."""

from importlib import import_module
from typing import TYPE_CHECKING

from ._client.client import Client
from ._client.connection import DaemonError
from ._config.config import Config, load_config
from ._protocol import (
    Applied,
    Armed,
    ArrayCodes,
    Cancelled,
    History,
    Lease,
    LeaseStatus,
    Loaded,
    Marked,
    Released,
    Status,
    TableLoaded,
    TimedJob,
    TrackingStatus,
    WorkerStatus,
)

if TYPE_CHECKING:
    from ._notebook.designed_beam import DesignedBeam
    from ._notebook.pattern import Pattern
    from ._notebook.phased_array import PhasedArray

__all__ = [
    "Applied",
    "Armed",
    "ArrayCodes",
    "Cancelled",
    "Client",
    "Config",
    "DaemonError",
    "DesignedBeam",
    "History",
    "Lease",
    "LeaseStatus",
    "Loaded",
    "Marked",
    "Pattern",
    "PhasedArray",
    "Released",
    "Status",
    "TableLoaded",
    "TimedJob",
    "TrackingStatus",
    "WorkerStatus",
    "load_config",
]

# These bring the file readers and the store with them, which a client or a quick command never
# needs. So each is imported from its module in `_notebook` when it is first used.
_FOR_NOTEBOOKS = {
    "DesignedBeam": "designed_beam",
    "Pattern": "pattern",
    "PhasedArray": "phased_array",
}

if not TYPE_CHECKING:  # A type checker would otherwise accept any misspelt name.

    def __getattr__(name: str) -> object:
        if name in _FOR_NOTEBOOKS:
            return getattr(import_module(f"{__name__}._notebook.{_FOR_NOTEBOOKS[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
