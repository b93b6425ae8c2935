"""The SQLite file of a store: its schema, its format version and its transactions."""

import hashlib
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from beamctl.synthesis import BadInputError, BeamctlError

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"beam")
_LOCK_TIMEOUT_S = 30.0

# Rows are only ever added. The last row of `activation` names the active calibration.
_SCHEMA = (
    "CREATE TABLE calibration ("
    " number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, record BLOB NOT NULL)",
    "CREATE TABLE activation (number INTEGER PRIMARY KEY, id TEXT NOT NULL, time TEXT NOT NULL)",
    "CREATE TABLE seal (sha256 TEXT NOT NULL)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)


@contextmanager
def transaction(path: Path, *, write: bool = False) -> Iterator[sqlite3.Connection]:
    """Open the catalogue for one transaction; a writer waits its turn, and makes a new file.

    No connection outlives its transaction, so threads and processes can share a `Store`.
    """
    uri = f"{path.absolute().as_uri()}?mode={'rwc' if write else 'rw'}"
    try:
        with closing(
            sqlite3.connect(uri, uri=True, timeout=_LOCK_TIMEOUT_S, isolation_level=None)
        ) as connection:
            connection.execute("PRAGMA synchronous = EXTRA")
            connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            blank = not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
            if blank and not connection.execute("PRAGMA application_id").fetchone()[0]:
                if not write:
                    raise BadInputError(f"{path} is empty; fill the store with `beamctl import`")
                for statement in _SCHEMA:
                    connection.execute(statement)
                _seal(connection)
            _check_format(connection, path)
            _check_seal(connection, path)
            yield connection
            if write and connection.total_changes:
                _seal(connection)
            connection.execute("COMMIT")
    except (sqlite3.Error, UnicodeDecodeError) as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
            raise damaged(path, str(error)) from error
        raise BeamctlError(f"cannot {'write' if write else 'read'} {path}: {error}") from error


def damaged(path: Path, how: str) -> BadInputError:
    """Return the error for a catalogue that cannot be trusted."""
    return BadInputError(
        f"{path} is damaged ({how}); restore it from a backup, or import into a new store"
    )


def _digest(connection: sqlite3.Connection) -> str:
    """Hash all but the records, whose ids are their hashes. A row lost or moved changes it too."""
    hasher = hashlib.sha256()
    for query in (
        "SELECT number, id FROM calibration ORDER BY number",
        "SELECT number, id, time FROM activation ORDER BY number",
    ):
        for row in connection.execute(query):
            hasher.update(" ".join(map(str, row)).encode() + b"\n")
    return hasher.hexdigest()


def _seal(connection: sqlite3.Connection) -> None:
    connection.execute("DELETE FROM seal")
    connection.execute("INSERT INTO seal VALUES (?)", (_digest(connection),))


def _check_seal(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("SELECT sha256 FROM seal").fetchall() != [(_digest(connection),)]:
        raise damaged(path, "the checksum of its calibrations and activations is wrong")


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise BadInputError(f"{path} is not the catalogue of a beamctl store")
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT_VERSION:
        raise BadInputError(
            f"the store {path.parent} has format {version}, which is newer than this beamctl's "
            f"format {FORMAT_VERSION}; upgrade beamctl"
        )
