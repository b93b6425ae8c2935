"""Putting the parts together: configuration, daemon, protocol, client and command line."""

from ._client.client import Client
from ._client.connection import DaemonError
from ._config.config import Config, load_config
from ._notebook.designed_beam import DesignedBeam
from ._notebook.pattern import Pattern
from ._notebook.phased_array import PhasedArray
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
