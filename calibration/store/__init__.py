"""The store: an SQLite catalogue of calibrations, and the array files that they refer to.

`catalogue.sqlite`
    One JSON record for each calibration, a log of activations, and one SHA-256 over the ids and the
    log. A calibration's id is the first 12 hex digits of its record's SHA-256. The modes'
    activations have a log and a SHA-256 of their own, which release 0.1.0 passes over.
`arrays/HASH.npy`
    One NumPy array, named by the SHA-256 of the file. Calibrations share equal arrays, and nothing
    is pickled. Arrays above 64 MiB are memory-mapped after their check.
`tables/`, `modes/NAME/tables/`
    The beam tables, without a mode and in each.
`holds/`
    Empty files that keep a held safe state, named for the configuration's path and for each
    device's address.

The format is 1, which every later release opens. A store in a newer format is refused with both
format numbers, and left unchanged. A store does not depend on its location.

Arrays reach the disk before one transaction records them. A failed writer may leave unused arrays,
and a killed one `arrays/.*.partial`, which can be deleted. A writer waits up to 30 s for the
catalogue. Of two writers, both calibrations are kept and the later is active; but `store amend` and
`add(..., replaces=ID)` fail if the active calibration has changed under them.
"""

from ._beam_tables import MAX_TABLE_ENTRIES, BeamTable, TableEntry, Tables
from ._records import Calibration, Entry, History
from ._store import Store

__all__ = [
    "MAX_TABLE_ENTRIES",
    "BeamTable",
    "Calibration",
    "Entry",
    "History",
    "Store",
    "TableEntry",
    "Tables",
]
