"""Adding calibrations to a store, and loading them."""

import hashlib
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec

from beamctl.synthesis import Array, BadInputError, BeamctlError

from .._atomic import sync_folder
from .._sources import Source
from ._array_files import ArrayFiles
from ._catalogue import transaction
from ._manifest import decode, encode


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """One state of knowledge about the array, and where it came from.

    Attributes
    ----------
    id
        Its name in the store.
    array
        Patterns, channel gains, state table and failed channels. The arrays are read-only.
    parent
        The id of the calibration that was active when this one was added.
    created
        When it was added, in UTC.
    sources, note
        As given to `Store.add`.
    """

    id: str
    array: Array
    parent: str | None
    created: datetime
    sources: tuple[Source, ...]
    note: str


class _Record(msgspec.Struct):
    """A calibration in the catalogue, as JSON. Its id is the start of that JSON's hash."""

    number: int
    parent: str | None
    created: datetime
    sources: tuple[Source, ...]
    note: str
    array: Any


class Store:
    """A folder of calibrations, one of them active. Threads and processes may share it.

    Parameters
    ----------
    path
        The folder.
    create
        Make the store if it is not there.
    """

    def __init__(self, path: str | os.PathLike[str], *, create: bool = False) -> None:
        self.path = Path(path)
        self._catalogue = self.path / "catalogue.sqlite"
        self._files = ArrayFiles(self.path / "arrays")
        with self._naming_disk_errors("open"):
            if create:
                if self.path.exists() and not self.path.is_dir():
                    raise BadInputError(f"{self.path} is a file, but a store is a folder")
                (self.path / "arrays").mkdir(parents=True, exist_ok=True)
                sync_folder(self.path.absolute().parent)
            elif not self._catalogue.is_file():
                raise BadInputError(
                    f"there is no store at {self.path}; make one with "
                    f"`beamctl import FILES --store {self.path}`"
                )
        with transaction(self._catalogue, write=create):
            pass  # Opening makes the schema, or checks the format.

    @property
    def active_id(self) -> str | None:
        """The id of the active calibration as of now; None if there is none."""
        with transaction(self._catalogue) as catalogue:
            return _active_id(catalogue)

    def add(
        self, array: Array, *, sources: Iterable[Source] = (), note: str = "", activate: bool = True
    ) -> str:
        """Save `array` as a new calibration and return its id. A failure changes nothing."""
        # The files are on the disk before the catalogue refers to them.
        with self._naming_disk_errors("write to"):
            manifest = encode(array, self._files)
        with transaction(self._catalogue, write=True) as catalogue:
            number = catalogue.execute("SELECT count(*) + 1 FROM calibration").fetchone()[0]
            now = datetime.now(UTC)
            record = msgspec.json.encode(
                _Record(number, _active_id(catalogue), now, tuple(sources), note, manifest)
            )
            new_id = _id_of(record)
            catalogue.execute("INSERT INTO calibration VALUES (?, ?, ?)", (number, new_id, record))
            if activate:
                catalogue.execute(
                    "INSERT INTO activation (id, time) VALUES (?, ?)", (new_id, now.isoformat())
                )
        return new_id

    def load(self, id: str | None = None) -> Calibration:
        """Return a calibration, by default the active one, after checking all its checksums."""
        id = self.active_id if id is None else id
        if id is None:
            raise BadInputError(
                f"the store {self.path} has no active calibration; add one with "
                f"`beamctl import FILES --store {self.path}`"
            )
        record = self._record(id)
        with self._naming_disk_errors("read"):
            try:
                array = decode(record.array, self._files)
            except BadInputError as error:
                raise BadInputError(f"cannot load calibration {id}: {error}") from error
        return Calibration(
            id=id,
            array=array,
            parent=record.parent,
            created=record.created,
            sources=record.sources,
            note=record.note,
        )

    def _record(self, id: str) -> _Record:
        with transaction(self._catalogue) as catalogue:
            row = catalogue.execute("SELECT record FROM calibration WHERE id = ?", (id,)).fetchone()
        if row is None:
            raise BadInputError(f"the store {self.path} has no calibration {id!r}")
        if not isinstance(row[0], bytes) or _id_of(row[0]) != id:
            raise BadInputError(
                f"{self._catalogue} is damaged: the checksum of calibration {id} is wrong; "
                "restore it from a backup, or import the source files again"
            )
        return msgspec.json.decode(row[0], type=_Record)

    @contextmanager
    def _naming_disk_errors(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise BeamctlError(
                f"cannot {verb} the store {self.path}: {error.strerror or error}"
            ) from error


def _id_of(record: bytes) -> str:
    return hashlib.sha256(record).hexdigest()[:12]


def _active_id(catalogue: sqlite3.Connection) -> str | None:
    row = catalogue.execute("SELECT id FROM activation ORDER BY number DESC LIMIT 1").fetchone()
    return None if row is None else str(row[0])
