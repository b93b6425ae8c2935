"""The store: an SQLite catalogue of calibrations, and the array files that they refer to."""

from ._records import Calibration
from ._store import Store

__all__ = ["Calibration", "Store"]
