"""What the console reads from files: the configuration, calibrations, tables and measurements."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

from beamctl.calibration import BeamTable, Store
from beamctl.controller._config.config import Config, load_config
from beamctl.controller._config.store import open_store
from beamctl.controller._workflows.stale_tables import why_stale
from beamctl.controller.campaign import BeamMeasurement, TableMeasurement, last_measurement
from beamctl.controller.campaign._folder import measurements_home
from beamctl.synthesis import Beam, BeamctlError, Result, Synthesiser

from ._snapshot import CodeLists, Snapshot

_MOST_ENTRIES = 2000  # A longer list is of no use in a menu.


class Stored:
    """One array's files.

    Attributes
    ----------
    config
        The configuration, as the running daemon is taken to have read it.
    """

    def __init__(self, config: Config) -> None:
        self._daemon_started_unix_s: float | None = None
        self._use(config)

    def _use(self, config: Config) -> None:
        self.config = config
        self._config_version = self._file_version()
        kept = lru_cache(len(config.by_mode))
        self._synthesiser = kept(lambda id, mode: config.in_mode(mode).synthesiser(id))
        self._store = kept(lambda mode: open_store(config.in_mode(mode)))

    def _file_version(self) -> int | None:
        try:
            return self.config.path.stat().st_mtime_ns
        except OSError:
            return None

    def follow_daemon(self, started_unix_s: float | None) -> None:
        """Read the configuration again if a new daemon has started since the file was edited."""
        if started_unix_s == self._daemon_started_unix_s:
            return
        if self._file_version() not in (None, self._config_version):
            edited = load_config(self.config.path)
            mode = self.config.mode
            self._use(edited.in_mode(mode if mode in edited.by_mode else None))
        self._daemon_started_unix_s = started_unix_s

    def synthesiser(self, calibration: str, mode: str | None) -> Synthesiser:
        """Return the synthesiser that the daemon has for a calibration, in a mode."""
        return self._synthesiser(calibration, mode)

    def store(self, mode: str | None) -> Store:
        """Return the store as a mode sees it."""
        return self._store(mode)

    def table_versions(self, mode: str | None) -> list[tuple[str, str]]:
        """Return each table's name, with a text that changes when it is made again."""
        try:
            tables = self.store(mode).tables
            return [
                (name, str(tables.folder_of(name).stat().st_mtime_ns)) for name in tables.names()
            ]
        except (BeamctlError, OSError):  # The status must still show; the pattern tells of this.
            return []

    def entries(self, name: str, calibration: str, mode: str | None) -> dict[str, Any]:
        """Return the first of a table's entries, how many it has, and any reason to remake it."""
        table = self._table(name, calibration, mode)
        return {
            "entries": [
                {"name": each.name, "met": each.result.met, "trimmed": bool(each.result.trimmed)}
                for each in table.entries[:_MOST_ENTRIES]
            ],
            "count": len(table.entries),
            "stale": why_stale(table, self.config.in_mode(mode), calibration),
        }

    def _table(self, name: str, calibration: str, mode: str | None) -> BeamTable:
        return self.store(mode).tables.load(name, calibration)

    def trim_of(self, now: Snapshot) -> Result | None:
        """Return the stored result of the live codes, if they are a table's trimmed entry."""
        name = (now.origin.request or {}).get("table") if now.origin else None
        if name is None:
            return None
        with suppress(BeamctlError, OSError):  # The table may have gone since it was recalled.
            for entry in self._table(name, now.status.calibration, now.status.mode).entries:
                if entry.result.trimmed and (entry.beam, _codes(entry.result)) == (
                    now.beam,
                    now.codes,
                ):
                    return entry.result
        return None

    def measurements_version(self) -> str:
        """Return a text that changes when a measurement has finished."""
        results = measurements_home(self.config.store).glob("*/result.json")
        return max((path.parent.name for path in results), default="")

    def measurement_of(
        self, beam: Beam, codes: CodeLists, mode: str | None
    ) -> tuple[BeamMeasurement | None, list[str]]:
        """Return the last measurement if it is of this beam with these codes, and any warning."""
        try:
            last = last_measurement(self.config.in_mode(mode))
        except (BeamctlError, OSError) as error:
            return None, [f"the last measurement cannot be shown: {error}"]
        for each in last.entries if isinstance(last, TableMeasurement) else [last]:
            if each is not None and (each.beam, _codes(each)) == (beam, codes):
                return each, []
        return None, []


def _codes(result: Result) -> tuple[list[int] | None, list[int] | None]:
    return result.phase_codes, result.attenuator_codes
