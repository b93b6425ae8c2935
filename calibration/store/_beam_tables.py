"""Beam tables: codebooks computed ahead, each tied to the calibration that gave it."""

import hashlib
import re
from datetime import datetime
from pathlib import Path

import msgspec

from beamctl.calibration._io.atomic import atomic_write
from beamctl.synthesis import BadInputError, Beam, Parts, Result, parse_beam

MAX_TABLE_ENTRIES = 100_000
_FORMAT = 1
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")


class TableEntry(msgspec.Struct, frozen=True):
    """A beam as it was asked for, and its result.

    Attributes
    ----------
    name
        The entry's name in its table.
    beam, result
        The request, and the codes with their predicted figures.
    """

    name: str
    beam: Beam
    result: Result

    def __post_init__(self) -> None:
        if isinstance(self.beam, dict):
            msgspec.structs.force_setattr(self, "beam", parse_beam(self.beam))


class BeamTable(msgspec.Struct, frozen=True, kw_only=True):
    """Entries that hold only for this calibration, these parts and this frequency.

    Attributes
    ----------
    name, created
        The table's name in the store, and when this version was made.
    calibration, parts, frequency_hz
        The id of the calibration, the parts and the frequency that the codes were chosen for.
    entries
        The beams, in order.
    format
        The version of the file's format.
    side
        The side that the devices were configured for, such as `transmit`, if they have two.
    """

    name: str
    created: datetime
    calibration: str
    parts: Parts
    frequency_hz: float
    entries: list[TableEntry]
    format: int = _FORMAT
    side: str | None = None


class Tables:
    """A store's tables. Making one again adds a version; nothing is overwritten."""

    def __init__(self, folder: Path, mode: str | None = None) -> None:
        self._folder = folder
        self._mode = mode

    def names(self) -> list[str]:
        """Return every table's name."""
        return sorted({path.parent.name for path in self._folder.glob("*/*.table")})

    def add(self, table: BeamTable) -> None:
        """Save a table, in a file that bears its checksum.

        Parameters
        ----------
        table
            It becomes a new version of the table of its name.
        """
        data = msgspec.msgpack.encode(table)
        folder = self.folder_of(table.name)
        folder.mkdir(parents=True, exist_ok=True)
        stem = f"{table.created:%Y%m%dT%H%M%S%f}_{table.calibration}"
        with atomic_write(folder / f"{stem}_{hashlib.sha256(data).hexdigest()}.table") as file:
            file.write(data)

    def load(self, name: str, calibration: str | None = None) -> BeamTable:
        """Return the newest version for a calibration if there is one, and else the newest.

        Parameters
        ----------
        name
            The table's name.
        calibration
            The whole id of the calibration to prefer.
        """
        paths = sorted(self.folder_of(name).glob("*.table"))
        if not paths:
            where = f" in mode {self._mode}" if self._mode else ""
            raise BadInputError(f"the store has no table {name!r}{where}; see `beamctl table list`")
        return _read(([path for path in paths if f"_{calibration}_" in path.name] or paths)[-1])

    def verify(self) -> list[str]:
        """Return a sentence for each damaged file."""
        faults = []
        for path in sorted(self._folder.glob("*/*.table")):
            try:
                _read(path)
            except BadInputError as error:
                faults.append(str(error))
        return faults

    def folder_of(self, name: str) -> Path:
        """Return where a table's versions go, or raise `BadInputError` for a name that is unfit."""
        if not _NAME.fullmatch(name):
            raise BadInputError(f"{name!r} is no table name; use up to 64 letters, digits, _ . -")
        return self._folder / name


class _Version(msgspec.Struct):
    format: int


def _read(path: Path) -> BeamTable:
    data = path.read_bytes()
    if not path.stem.endswith(hashlib.sha256(data).hexdigest()):
        raise BadInputError(f"{path} is damaged: its checksum is wrong; make the table again")
    if (version := msgspec.msgpack.decode(data, type=_Version).format) > _FORMAT:
        raise BadInputError(
            f"{path} has table format {version}, newer than {_FORMAT}; upgrade beamctl"
        )
    return msgspec.msgpack.decode(data, type=BeamTable)
