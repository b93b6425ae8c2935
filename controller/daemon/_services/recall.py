"""`recall` and `load_table`: beam tables, read from the store and kept ready."""

from concurrent.futures import ThreadPoolExecutor

from beamctl.calibration import BeamTable
from beamctl.controller._config.config import Config
from beamctl.controller._config.store import open_store
from beamctl.controller._protocol import LoadTableRequest, RecallRequest, TableLoaded, encode
from beamctl.controller._workflows.stale_tables import why_stale
from beamctl.controller.daemon._array.gate import ArrayGate
from beamctl.controller.daemon._array.state import Calibration, Change, codes_of
from beamctl.controller.daemon._loop.event_loop import EventLoop
from beamctl.controller.daemon._loop.ticket import Answer, RefusalError, Ticket
from beamctl.synthesis import BadInputError

from .load import LoadService
from .steer import require_met

_KEPT_TABLES = 8
_KEPT_BYTES = 1 << 30  # The newest table is kept whatever its size.
_MAX_READS = 16
_BYTES_PER_ENCODED_BYTE = 9  # Itself, and eight more for each one-byte code in a list.


class LoadedTable:
    """A table, with each entry's reply encoded ahead.

    Attributes
    ----------
    violations
        The standing limits that each entry breaks; None until it has been judged.
    """

    def __init__(self, table: BeamTable, has_limits: bool) -> None:
        self.name = table.name
        self.entries = table.entries
        self.replies = [encode(entry.result) for entry in table.entries]
        self.violations: list[list[str] | None] = [None if has_limits else []] * len(self.entries)
        self.size = _BYTES_PER_ENCODED_BYTE * sum(map(len, self.replies))
        self._codes = [codes_of(entry.result) for entry in table.entries]
        self._index = {entry.name: index for index, entry in enumerate(table.entries)}

    def index(self, entry: int | str) -> int:
        """Return the index of an entry given by index or name."""
        index = self._index.get(entry, -1) if isinstance(entry, str) else entry
        if not 0 <= index < len(self.entries):
            raise BadInputError(
                f"the table {self.name!r} has no entry {entry!r} among its {len(self.entries)}"
            )
        return index

    def change(self, index: int, ticket: Ticket) -> Change:
        """Return the change that applies an entry, from the devices' memory if they have one."""
        entry = self.entries[index]
        return Change(
            self._codes[index],
            ticket,
            ticket.request,
            entry.beam,
            entry.result.calibration,
            index,
            self.violations[index],
            mode=ticket.mode,
            trimmed=entry.result.trimmed is not None,
        )


class RecallService:
    """Holds only tables that suit the calibration in force."""

    def __init__(
        self, loop: EventLoop, gate: ArrayGate, loading: LoadService, config: Config
    ) -> None:
        self._loop = loop
        self._gate = gate
        self._config = config
        self._loaded: dict[tuple[str | None, str], LoadedTable] = {}  # By mode and name.
        self._thread = ThreadPoolExecutor(1, "tables")
        self._reads = 0
        loop.serve(RecallRequest, self._recall)
        loop.serve(LoadTableRequest, self._load)
        loading.listeners.append(self._forget)

    def close(self) -> None:
        """End the thread that reads."""
        self._thread.shutdown(cancel_futures=True)

    def _forget(self, mode: str | None) -> None:
        self._loaded = {key: table for key, table in self._loaded.items() if key[0] != mode}

    async def table(self, ticket: Ticket, name: str) -> LoadedTable:
        """Return a table for a request to use, and tie the request to its calibration."""
        ticket.calibration = self._gate.calibrations[ticket.mode].serial
        return self._loaded.get((ticket.mode, name)) or await self._read(ticket, name)

    async def _recall(self, ticket: Ticket, request: RecallRequest) -> Answer:
        ticket.calibration = self._gate.calibrations[ticket.mode].serial
        loaded = self._loaded.get((ticket.mode, request.table))
        if loaded is None:
            loaded = await self._read(ticket, request.table)
        index = loaded.index(request.entry)
        change = loaded.change(index, ticket)
        if change.violations is None:
            loaded.violations[index] = await self._gate.judge(ticket, change)
        result = loaded.entries[index].result
        if not (result.met or change.violations):  # The gate refuses the latter, as forbidden.
            require_met(result, request.best_effort)
        await self._gate.commit(ticket, change, "a newer steer", loaded.replies[index])
        return loaded.replies[index]

    async def _load(self, ticket: Ticket, request: LoadTableRequest) -> Answer:
        ticket.calibration = self._gate.calibrations[ticket.mode].serial
        loaded = await self._read(ticket, request.table)
        return TableLoaded(table=loaded.name, entries=len(loaded.entries))

    async def _read(self, ticket: Ticket, name: str) -> LoadedTable:
        if self._reads >= _MAX_READS:
            raise RefusalError("busy", f"{_MAX_READS} requests already wait for tables; try later")
        self._reads += 1
        calibration = self._gate.calibrations[ticket.mode]
        reading = self._thread.submit(_fetch, self._config.in_mode(ticket.mode), name, calibration)
        try:
            loaded = await self._gate.wait(ticket, self._loop.outcome_of(reading))
        finally:
            self._reads -= 1
            reading.cancel()
        kept = self._loaded
        kept.pop((ticket.mode, name), None)
        while kept and (
            len(kept) >= _KEPT_TABLES
            or loaded.size + sum(each.size for each in kept.values()) > _KEPT_BYTES
        ):
            del kept[next(iter(kept))]
        kept[ticket.mode, name] = loaded
        return loaded


def _fetch(config: Config, name: str, calibration: Calibration) -> LoadedTable:
    if not calibration.stored:
        raise BadInputError(
            f"the table {name!r} is stale: channels have been marked since it was made, and "
            "the store could not take that; mark them again, then run `beamctl table make`"
        )
    table = open_store(config).tables.load(name, calibration.id)
    if reason := why_stale(table, config, calibration.id):
        raise BadInputError(
            f"the table {name!r} is stale: {reason}; run `beamctl table make` again"
        )
    return LoadedTable(table, config.limits.in_force)
