"""`lease`, `set_codes` and `release`: one client's sole use of the array."""

import logging

from beamctl.controller._protocol import (
    ArrayCodes,
    Lease,
    LeaseRequest,
    Released,
    ReleaseRequest,
    SetCodesRequest,
)
from beamctl.controller.daemon._array.gate import ArrayGate
from beamctl.controller.daemon._array.leases import HeldLease
from beamctl.controller.daemon._array.state import Change
from beamctl.controller.daemon._loop.event_loop import EventLoop
from beamctl.controller.daemon._loop.ticket import Answer, Ticket
from beamctl.synthesis import BadInputError

from .upkeep import Upkeep

_LOOK_INTERVAL_S = 0.5  # How soon it is seen that a holder which awaits a reply has gone.

_log = logging.getLogger(__name__)


class LeaseService:
    """Serves those requests, and lets a silent holder's lease lapse."""

    def __init__(
        self, loop: EventLoop, gate: ArrayGate, upkeep: Upkeep, allow_raw_codes: bool
    ) -> None:
        self._loop = loop
        self._gate = gate
        self._upkeep = upkeep
        self._leases = gate.leases
        self._allow_raw_codes = allow_raw_codes
        loop.serve(LeaseRequest, self._lease)
        loop.serve(ReleaseRequest, self._release)
        loop.serve(SetCodesRequest, self._set_codes)

    async def end(self, *, redesign: bool = True) -> bool:
        """With the turn, end any lease; return whether its codes were put back."""
        held = self._leases.held
        if held is None:
            return False
        self._gate.supersede_admitted("the end of the lease")
        self._leases.held = None
        if held.restore is None:
            return False
        calibration = self._gate.calibrations[held.restore.mode]
        failed = {*calibration.failed_channels, *self._gate.being_marked}
        failed_since = failed - held.failed_before
        return await self._upkeep.put_back(held.restore, failed_since, redesign)

    async def _lease(self, ticket: Ticket, request: LeaseRequest) -> Answer:
        held = self._leases.held or await self._grant(ticket, request)
        codes = ArrayCodes.from_codes(held.restore.codes) if held.restore else None
        mode = held.restore.mode if held.restore else None
        return Lease(lease=held.token, duration_s=held.duration_s, restore=codes, mode=mode)

    async def _grant(self, ticket: Ticket, request: LeaseRequest) -> HeldLease:
        gate = self._gate
        restore = None
        if isinstance(request.restore, ArrayCodes):
            restore = self._raw(request.restore, ticket.mode)
            await gate.judge(ticket, restore)
            gate.check(ticket, restore)
        elif request.restore:
            gate.refresh()
            restore = gate.state.live
            if restore is None and gate.safe_codes is not None:
                restore = Change(gate.safe_codes, exempt=True, safe=True, mode=gate.hardware.mode)
        gate.supersede(ticket.number, "a lease")
        held = self._leases.grant(request.holder, request.purpose, request.duration_s, restore)
        gate.review()  # The daemon's own repairs give way to the holder.
        if restore is not None:
            held.failed_before = set(gate.calibrations[restore.mode].failed_channels)
        self._loop.spawn(self._lapse_if_silent(held))
        return held

    async def _lapse_if_silent(self, held: HeldLease) -> None:
        """Let the lease lapse, unless its holder is silent only because it awaits a reply."""
        while held is self._leases.held:
            await self._loop.sleep(min(held.left_s(), held.duration_s / 2, _LOOK_INTERVAL_S))
            if not self._renewed(held):
                await self._loop.turn()
                if held is self._leases.held and not self._renewed(held):
                    _log.warning("the lease of %r has lapsed", held.holder)
                    await self.end()

    def _renewed(self, held: HeldLease) -> bool:
        if any(each.lease == held.token and not each.caller_has_left for each in self._loop.owed):
            held.renew()
        return held.left_s() > 0

    async def _release(self, _ticket: Ticket, request: ReleaseRequest) -> Answer:
        if request.keep and self._leases.held is not None:
            self._leases.held.restore = None
        return Released(restored=await self.end())

    async def _set_codes(self, ticket: Ticket, request: SetCodesRequest) -> Answer:
        codes = ArrayCodes(
            phase_codes=request.phase_codes, attenuator_codes=request.attenuator_codes
        )
        change = self._raw(codes, ticket.mode)
        if (request.beam is None) != (request.trimmed_from is None):
            raise BadInputError("give set_codes both beam and trimmed_from, or neither")
        if request.beam is not None:  # `allow_raw_codes` does not exempt a beam.
            change.exempt = change.safe = False
            change.beam = request.beam
            change.calibration = request.trimmed_from
            change.trimmed = True
        change.origin = ticket
        change.request = request
        await self._gate.commit(ticket, change, "newer codes")
        return codes

    def _raw(self, codes: ArrayCodes, mode: str | None) -> Change:
        checked = self._gate.hardware.checked(codes).to_codes()
        safe = checked == self._gate.safe_codes
        return Change(checked, exempt=safe or self._allow_raw_codes, safe=safe, mode=mode)
