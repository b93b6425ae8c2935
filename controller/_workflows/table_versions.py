"""What a new version of a beam table means for the daemon, and for entries that were trimmed."""

from contextlib import suppress
from datetime import UTC, datetime
from itertools import count

from beamctl.calibration import MAX_TABLE_ENTRIES, BeamTable, TableEntry
from beamctl.controller._client.connection import DaemonError
from beamctl.controller._config.config import Config
from beamctl.controller._config.own_client import OtherDaemonError
from beamctl.controller._config.store import open_store
from beamctl.synthesis import BadInputError, Beam, Result

from .stale_tables import why_stale

_LOOK_S = 0.5


def tell_daemon(config: Config, name: str) -> str | None:
    """Have any daemon read a table's newest version; return a warning if one runs and did not."""
    if config.server is None:
        return None
    try:
        with config.client(_LOOK_S, "beamctl") as client:
            client.load_table(name)
    except OtherDaemonError as error:
        return f"no daemon has loaded it: {error}"
    except DaemonError as error:
        if error.code != "unreachable":
            return f"the daemon did not load it: {error}"
    return None


def trimmed_names(config: Config, name: str) -> list[str]:
    """Return the names of a table's trimmed entries; none if it is absent or damaged."""
    store = open_store(config)
    with suppress(BadInputError):
        entries = store.tables.load(name, store.active_id).entries
        return [entry.name for entry in entries if entry.result.trimmed is not None]
    return []


def entries_to_keep(config: Config, name: str, calibration: str) -> list[TableEntry]:
    """Return the entries that a trimmed beam of this calibration is to be saved among.

    A table that is stale and holds only trimmed entries is begun anew, since nothing else could
    make it again.

    Raises
    ------
    BadInputError
        If the name is unfit, or the table is damaged, full, or stale with computed entries.
    """
    tables = open_store(config).tables
    tables.folder_of(name)
    if name not in tables.names():
        return []
    table = tables.load(name, calibration)
    if reason := why_stale(table, config, calibration):
        if all(entry.result.trimmed is not None for entry in table.entries):
            return []
        raise BadInputError(
            f"the table {name!r} is stale: {reason}; run `beamctl table make` again, or save to "
            "another table"
        )
    if len(table.entries) >= MAX_TABLE_ENTRIES:
        raise BadInputError(f"the table {name!r} is full; save to another table")
    return table.entries


def save_entry(config: Config, name: str, entry: str | None, beam: Beam, result: Result) -> str:
    """Add a version of a table that has this entry, and return the entry's name.

    It takes the place of any entry of that name. With no name, it takes the place of the first
    entry for the same beam, or else comes last as `trimmed`, `trimmed-2` and so on.
    """
    kept = entries_to_keep(config, name, result.calibration)
    entries = {each.name: each for each in kept}
    if entry is None:
        same = [each.name for each in kept if each.beam == beam]
        fresh = ("trimmed" if number == 1 else f"trimmed-{number}" for number in count(1))
        entry = same[0] if same else next(each for each in fresh if each not in entries)
    entries[entry] = TableEntry(entry, beam, result)
    table = BeamTable(
        name=name,
        created=datetime.now(UTC),
        calibration=result.calibration,
        parts=config.parts,
        frequency_hz=config.frequency_hz,
        entries=list(entries.values()),
        side=config.side,
    )
    open_store(config).tables.add(table)
    return entry
