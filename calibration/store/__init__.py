"""The store: an SQLite catalogue of calibrations, and the array files that they refer to."""

from ._store import Calibration, Store

__all__ = ["Calibration", "Store"]
