"""`mark`: taking channels out of use, or back into it, while the beam stays up."""

import logging
from dataclasses import replace
from functools import partial

from beamctl.calibration import Store
from beamctl.calibration._derive import with_failed
from beamctl.controller._config.config import Config
from beamctl.controller._config.store import open_store
from beamctl.controller._config.synthesiser import configured
from beamctl.controller._protocol import Marked, MarkRequest, describe
from beamctl.controller._workflows.store_marks import holder_of_active, mark_other_modes
from beamctl.controller.daemon._array.gate import ArrayGate
from beamctl.controller.daemon._array.state import Calibration, Calibrations
from beamctl.controller.daemon._loop.event_loop import EventLoop
from beamctl.controller.daemon._loop.ticket import Answer, Ticket
from beamctl.drivers import DeviceError
from beamctl.synthesis import Array, Beam, BeamctlError, Result

from .load import LoadService
from .upkeep import Upkeep

_log = logging.getLogger(__name__)


class MarkService:
    """Parks the failed channels first. Then it switches calibration, and designs the beam again.

    A mark holds in every mode.
    """

    def __init__(
        self, loop: EventLoop, gate: ArrayGate, loading: LoadService, upkeep: Upkeep, config: Config
    ) -> None:
        self._loop = loop
        self._gate = gate
        self._loading = loading
        self._upkeep = upkeep
        self._config = config
        loop.serve(MarkRequest, self._mark)

    async def _mark(self, ticket: Ticket, request: MarkRequest) -> Answer:
        gate = self._gate
        self._changes_marks(request)  # This refuses a bad request, before anything is done.
        self._loading.require_room()
        if gate.leases.held is not None:
            gate.leases.held.failed_before -= set(request.failed)
        gate.refresh()
        beam = self._live_beam()
        parking = gate.own_ticket()
        warnings: list[str] = []
        # A switch that is in hand may yet bring back a channel that is failed now.
        known = set() if self._loading.loading else self._failed_in_every_mode()
        with self._loading.marking(list(set(request.failed) - known)):
            try:
                await self._upkeep.park(parking, request.failed, ticket)
            except DeviceError as error:  # The mark is made even so, and `_follow` tries again.
                _log.warning("%s", error)
            await self._put_in_force(request, warnings)
        calibration = gate.calibration
        if parking.amends != gate.state.serial:  # Otherwise, parking may have ended the beam.
            beam = self._live_beam()
        result = await self._follow(ticket, beam)
        for warning in warnings:
            _log.warning("%s", warning)
        return Marked(
            calibration=calibration.id,
            failed_channels=list(calibration.failed_channels),
            result=result,
            warnings=warnings,
        )

    async def _put_in_force(self, request: MarkRequest, warnings: list[str]) -> None:
        """Switch to a calibration that has the marks, and return with the turn."""
        async with self._loading.alone():
            old = dict(self._gate.calibrations)
            if self._changes_marks(request) or not all(each.stored for each in old.values()):
                await self._loading.switch(partial(self._marked, old, request, warnings))
            else:
                await self._loop.turn()

    def _changes_marks(self, request: MarkRequest) -> bool:
        # The state table is too slow to check on the live thread.
        arrays = [
            replace(each.synthesiser.array, state_table=None)
            for each in self._gate.calibrations.values()
        ]
        marked = [with_failed(each, failed=request.failed, well=request.well) for each in arrays]
        return any(new is not old for new, old in zip(marked, arrays, strict=True))

    def _failed_in_every_mode(self) -> set[int]:
        calibrations = self._gate.calibrations.values()
        return set.intersection(*(set(each.failed_channels) for each in calibrations))

    def _live_beam(self) -> Beam | None:
        live = self._gate.state.live
        return (live.beam or live.instead_of) if live else None

    async def _follow(self, origin: Ticket, beam: Beam | None) -> Result | None:
        """Bring whatever is live by now into line with the new calibration."""
        gate = self._gate
        ticket = gate.own_ticket()
        if ticket.lease not in (None, origin.lease):  # Another client has leased the array since.
            await self._upkeep.after_load()
            return None
        await self._upkeep.park(ticket, gate.calibration.failed_channels, origin)
        await self._upkeep.enforce_limits(ticket)
        if gate.state.error is not None:
            raise DeviceError(f"The channels are marked, but a device failed. {gate.state.error}")
        return await self._upkeep.redesign(ticket, beam, True, origin)

    def _marked(self, old: Calibrations, request: MarkRequest, warnings: list[str]) -> Calibrations:
        """Return each mode's calibration with the marks: stored, or failing that in memory."""
        new = {}
        ids: dict[tuple[str | None, str], str] = {}  # Modes may share the plain calibration.
        for mode, calibration in old.items():
            config = self._config.in_mode(mode)
            array = with_failed(
                calibration.synthesiser.array, failed=request.failed, well=request.well
            )
            try:
                store = holder_of_active(open_store(config))
                key = store.mode, calibration.id
                if key not in ids:
                    ids[key] = _store(store, calibration, array, warnings)
                new[mode] = Calibration(config.synthesiser(ids[key]))
            except (BeamctlError, OSError) as error:
                warnings.append(
                    f"the mark is in force but is not stored, so a restart or `load` undoes it: "
                    f"{describe(error)}"
                )
                new[mode] = Calibration(configured(config, array, calibration.id), stored=False)
        if all(calibration.stored for calibration in new.values()):
            channels = self._gate.calibration.synthesiser.channels
            done = [mode for mode, _ in ids]
            try:
                mark_other_modes(self._config.store, done, channels, request.failed, request.well)
            except (BeamctlError, OSError) as error:
                warnings.append(f"the store's other modes lack the mark: {describe(error)}")
        return new


def _store(store: Store, old: Calibration, marked: Array, warnings: list[str]) -> str:
    base = store.load(old.id)  # Without the drivers' gain curve.
    failed = marked.failed_channels
    well = set(base.array.failed_channels) - set(failed)
    array = with_failed(base.array, failed=marked.forbidden_channels, well=well)
    if array is base.array:
        return base.id
    note = f"failed channels: {list(failed)}"
    if (active_id := store.active_id) == base.id:
        return store.add(array, sources=base.sources, note=note, replaces=base.id)
    new_id = store.add(array, sources=base.sources, note=note, activate=False)
    warnings.append(
        f"the mark is stored as calibration {new_id}, but the store's active one is "
        f"{active_id}, which the daemon has not loaded; mark again after `load` or a restart"
    )
    return new_id
