"""What is known about the array: file readers and the store."""

from ._atomic import atomic_write
from ._export import write_patterns
from ._import import Imported, holds_patterns, read_patterns
from ._positions import positions_from
from ._sources import Source, source_of
from .networks import ImportedNetwork, is_network, read_network, read_touchstone
from .readers import RawPatterns, Reader
from .store import MAX_TABLE_ENTRIES, BeamTable, Calibration, Store, TableEntry

__all__ = [
    "MAX_TABLE_ENTRIES",
    "BeamTable",
    "Calibration",
    "Imported",
    "ImportedNetwork",
    "RawPatterns",
    "Reader",
    "Source",
    "Store",
    "TableEntry",
    "atomic_write",
    "holds_patterns",
    "is_network",
    "positions_from",
    "read_network",
    "read_patterns",
    "read_touchstone",
    "source_of",
    "write_patterns",
]
