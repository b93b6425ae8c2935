"""Adding calibrations to a store, and loading them."""

import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from beamctl.calibration._derive import with_failed
from beamctl.calibration._io.atomic import sync_folder
from beamctl.calibration._io.sources import Source
from beamctl.synthesis import Array, BadInputError, BeamctlError
from beamctl.synthesis._core.mode_names import check_mode_name

from . import _modes
from ._array_files import ArrayFiles
from ._beam_tables import Tables
from ._catalogue import damaged, transaction
from ._manifest import decode, digests, encode, forbidden_channels
from ._records import Calibration, Entry, History, Record, id_of

_CATALOGUE = "catalogue.sqlite"


class Store:
    """A folder of calibrations, one of them active. Threads and processes may share it.

    Parameters
    ----------
    path
        The folder.
    create
        Make the store if it is not there.
    mode
        A mode of the array. The active calibration and `tables` are then that mode's own. Until a
        calibration has been activated in it, it has the plain active one: that of no mode.
    """

    def __init__(
        self, path: str | os.PathLike[str], *, create: bool = False, mode: str | None = None
    ) -> None:
        if mode is not None:
            check_mode_name(mode)
        self.path = Path(path)
        self.mode = mode
        self._catalogue = self.path / _CATALOGUE
        self.tables = self._tables_of(mode)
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

    @staticmethod
    def _is_at(path: Path) -> bool:
        """Return whether a folder is a store."""
        return (path / _CATALOGUE).is_file()

    @property
    def active_id(self) -> str | None:
        """The id of the active calibration as of now; None if there is none."""
        with transaction(self._catalogue) as catalogue:
            return self._active_id(catalogue)

    @property
    def active_by_mode(self) -> dict[str, str]:
        """The id of the active calibration in each mode that has its own, as of now."""
        with transaction(self._catalogue) as catalogue:
            return {each.mode: each.id for each in _modes.activations(catalogue, self._catalogue)}

    def add(
        self,
        array: Array,
        *,
        sources: Iterable[Source] = (),
        note: str = "",
        activate: bool = True,
        replaces: str | None = None,
    ) -> str:
        """Save `array` as a new calibration and return its id. A failure changes nothing.

        If `array` was made from the active calibration, give that one's id as `replaces`. Should
        another writer have come in between, this then fails instead of undoing its work.

        Parameters
        ----------
        array
            The calibration's content.
        sources
            The files that it came from.
        note
            A remark to keep with it.
        activate
            Whether it becomes the active one.
        replaces
            The id that must still be the active one.

        Returns
        -------
        str
            The new id: 12 hexadecimal digits.
        """
        note = note.encode(errors="backslashreplace").decode()
        # The files are on the disk before the catalogue refers to them.
        with self._naming_disk_errors("write to"):
            manifest = encode(array, self._files)
        with transaction(self._catalogue, write=True) as catalogue:
            parent = self._active_id(catalogue)
            if replaces not in (None, parent):
                raise BeamctlError(
                    f"nothing was stored: calibration {parent} has meanwhile replaced {replaces} "
                    f"in {self.path}; run the command again"
                )
            number = catalogue.execute("SELECT count(*) + 1 FROM calibration").fetchone()[0]
            now = datetime.now(UTC)
            record = msgspec.json.encode(
                Record(number, parent, now, tuple(sources), note, manifest)
            )
            new_id = id_of(record)
            catalogue.execute("INSERT INTO calibration VALUES (?, ?, ?)", (number, new_id, record))
            if activate:
                self._log_activation(catalogue, new_id, now)
        return new_id

    def load(self, id: str | None = None) -> Calibration:
        """Return a calibration, after checking all its checksums.

        Parameters
        ----------
        id
            An id, or a start of one that no other shares. By default, the active one.

        Returns
        -------
        Calibration
            The array, read-only, and where it came from.
        """
        id = self.active_id if id is None else id
        if id is None:
            in_mode = f" in mode {self.mode}" if self.mode else ""
            raise BadInputError(
                f"the store {self.path} has no active calibration{in_mode}; add one with "
                f"`beamctl import FILES --store {self.path}`"
            )
        with transaction(self._catalogue) as catalogue:
            number, id = self._find(catalogue, id)
            record = self._record(catalogue, number, id)
        with self._naming_disk_errors("read"):
            try:
                array = decode(record.array, self._files)
            except BadInputError as error:
                raise BadInputError(f"cannot load calibration {id}: {error}") from error
        return Calibration(array=array, **record.provenance(id))

    def activate(self, id: str) -> str:
        """Make a calibration the active one, if it loads, and return the active one's whole id.

        Among modes, going back never frees a forbidden channel: what becomes active is then the
        copy that `with_marks` makes. Without modes, going back undoes a mark like any other change.

        Parameters
        ----------
        id
            An id, or a start of one that no other shares.
        """
        while True:
            with transaction(self._catalogue) as catalogue:
                actives = self._active_ids(catalogue)
            has_modes = self.mode is not None or bool(actives.keys() - {None})
            id = self.with_marks(id) if has_modes else self.load(id).id
            with transaction(self._catalogue, write=True) as catalogue:
                if has_modes and self._active_ids(catalogue) != actives:
                    continue  # Another writer may have marked a channel meanwhile.
                follows_plain = self.mode is not None and self.mode not in actives
                if follows_plain or self._active_id(catalogue) != id:
                    self._log_activation(catalogue, id, datetime.now(UTC))
            return id

    def with_marks(self, id: str) -> str:
        """Return the id of a calibration like this one, that forbids all that is now forbidden.

        Parameters
        ----------
        id
            An id, or a start of one that no other shares.

        Returns
        -------
        str
            Its whole id, if it forbids every channel that an active calibration does, in any mode.
            Otherwise that of a copy with those marks, which is added if need be, but not activated.
        """
        old = self.load(id)
        with transaction(self._catalogue) as catalogue:
            actives = set(self._active_ids(catalogue).values())
            records = self._records(catalogue)[0]
        lacking: set[int] = set()
        for active in actives & records.keys():
            marks = forbidden_channels(records[active].array) - set(old.array.forbidden_channels)
            if marks and self._may_have(active, old.array.channels):
                lacking |= {channel for channel in marks if channel < old.array.channels}
        if not lacking:
            return old.id
        # The old note stays in front, since it says where the content came from.
        remark = f"copy of {old.id} that keeps the forbidden channels {sorted(lacking)}"
        note = "; ".join(filter(None, (old.note, remark)))
        for copy, record in records.items():
            if record.note == note:
                return copy
        array = with_failed(old.array, failed=lacking)
        return self.add(array, sources=old.sources, note=note, activate=False)

    def resolve(self, prefix: str) -> str:
        """Return the one id that starts with `prefix`.

        Parameters
        ----------
        prefix
            The first digits of an id, in either case.
        """
        with transaction(self._catalogue) as catalogue:
            return self._find(catalogue, prefix)[1]

    def history(self) -> History:
        """List the calibrations and activations, oldest first, without reading any array.

        Returns
        -------
        History
            Damaged records are among its faults, and raise no error. A mode's activations follow
            the plain ones that came before its first.
        """
        with transaction(self._catalogue) as catalogue:
            records, faults = self._records(catalogue)
            log = catalogue.execute("SELECT time, id FROM activation ORDER BY number").fetchall()
            if own := self._own_log(catalogue):
                log = [(time, id) for time, id in log if time < own[0].time]
                log += [(each.time, each.id) for each in own]
        return History(
            entries=tuple(Entry(**record.provenance(id)) for id, record in records.items()),
            activations=tuple((datetime.fromisoformat(time), id) for time, id in log),
            faults=tuple(faults),
        )

    def verify(self) -> list[str]:
        """Check the catalogue and every calibration's arrays; return a sentence for each fault."""
        with transaction(self._catalogue) as catalogue:
            records, faults = self._records(catalogue)
            _modes.activations(catalogue, self._catalogue)
            (finding,) = catalogue.execute("PRAGMA integrity_check(1)").fetchone()
        if finding != "ok":
            faults.append(str(damaged(self._catalogue, " ".join(finding.split()))))
        users = defaultdict(list)
        for id, record in records.items():
            for digest in dict.fromkeys(digests(record.array)):
                users[digest].append(id)
        for digest, ids in users.items():
            try:
                with self._naming_disk_errors("read"):
                    self._files.check(digest)
            except BeamctlError as error:
                faults.append(f"calibration {', '.join(ids)}: {error}")
        for mode in (None, *sorted(folder.name for folder in self.path.glob("modes/*"))):
            faults += self._tables_of(mode).verify()
        return faults

    def _tables_of(self, mode: str | None) -> Tables:
        folder = self.path if mode is None else self.path / "modes" / mode
        return Tables(folder / "tables", mode)

    def _own_log(self, catalogue: sqlite3.Connection) -> list[_modes.Activation]:
        if self.mode is None:
            return []
        log = _modes.activations(catalogue, self._catalogue)
        return [each for each in log if each.mode == self.mode]

    def _active_id(self, catalogue: sqlite3.Connection) -> str | None:
        if own := self._own_log(catalogue):
            return own[-1].id
        # Read forwards, as the seal is: in a damaged tree, a search may find another row.
        rows = catalogue.execute("SELECT id FROM activation ORDER BY number").fetchall()
        return str(rows[-1][0]) if rows else None

    def _active_ids(self, catalogue: sqlite3.Connection) -> dict[str | None, str]:
        """Return the active id of each mode that has its own, and under None the plain one."""
        plain = catalogue.execute("SELECT id FROM activation ORDER BY number").fetchall()
        ids: dict[str | None, str] = {None: str(plain[-1][0])} if plain else {}
        return ids | {each.mode: each.id for each in _modes.activations(catalogue, self._catalogue)}

    def _may_have(self, id: str, channels: int) -> bool:
        """Return whether a calibration has so many channels, or is too damaged to tell."""
        try:
            return self.load(id).array.channels == channels
        except BadInputError:
            return True

    def _log_activation(self, catalogue: sqlite3.Connection, id: str, time: datetime) -> None:
        if self.mode is not None:
            _modes.log_activation(catalogue, self.mode, id, time)
            return
        catalogue.execute("INSERT INTO activation (id, time) VALUES (?, ?)", (id, time.isoformat()))

    def _find(self, catalogue: sqlite3.Connection, prefix: str) -> tuple[int, str]:
        start = prefix.strip().lower()
        rows = catalogue.execute("SELECT number, id FROM calibration ORDER BY number")
        found = [(number, id) for number, id in rows if start and id.startswith(start)]
        if not found:
            raise BadInputError(
                f"the store {self.path} has no calibration {prefix!r}; see `beamctl store list`"
            )
        if len(found) > 1:
            ids = ", ".join(id for _, id in found)
            raise BadInputError(f"{prefix!r} could be any of {ids}; give more digits")
        return found[0]

    def _record(self, catalogue: sqlite3.Connection, number: int, id: str) -> Record:
        query = "SELECT record FROM calibration WHERE number = ?"
        (record,) = catalogue.execute(query, (number,)).fetchone() or (None,)
        if not isinstance(record, bytes) or id_of(record) != id:
            raise BadInputError(
                f"{self._catalogue} is damaged: the checksum of calibration {id} is wrong; "
                "restore it from a backup, or import the source files again"
            )
        return msgspec.json.decode(record, type=Record)

    def _records(self, catalogue: sqlite3.Connection) -> tuple[dict[str, Record], list[str]]:
        records = {}
        faults = []
        for number, id in catalogue.execute("SELECT number, id FROM calibration ORDER BY number"):
            try:
                records[id] = self._record(catalogue, number, id)
            except BadInputError as error:
                faults.append(str(error))
        return records, faults

    @contextmanager
    def _naming_disk_errors(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise BeamctlError(
                f"cannot {verb} the store {self.path}: {error.strerror or error}"
            ) from error
