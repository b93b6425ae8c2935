"""What is known about the array: file readers and the store."""

from ._export import write_patterns
from ._import import Imported, read_patterns
from ._sources import Source
from .readers import RawPatterns, Reader
from .store import Calibration, Store

__all__ = [
    "Calibration",
    "Imported",
    "RawPatterns",
    "Reader",
    "Source",
    "Store",
    "read_patterns",
    "write_patterns",
]
