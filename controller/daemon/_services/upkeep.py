"""Keeping whatever is live within the standing limits, and off the channels that have failed.

Codes that break a limit give way to the safe state at once. If they came from a beam, that is then
designed again. Each such repair has one ticket of the daemon's own, so a client's write, or a
request for the safe state, ends it wherever it has got to.
"""

import logging
from collections.abc import Iterable
from contextlib import suppress

from msgspec.structs import replace

from beamctl.controller._protocol import describe
from beamctl.controller.daemon._array.gate import ArrayGate, LimitsError
from beamctl.controller.daemon._array.state import Change
from beamctl.controller.daemon._loop.event_loop import EventLoop
from beamctl.controller.daemon._loop.ticket import RefusalError, Ticket
from beamctl.drivers import Codes, DeviceError
from beamctl.synthesis import BadInputError, Beam, BeamctlError, Result

from .safe import SafeService
from .steer import SteerService

_WATCH_INTERVAL_S = 0.1

_log = logging.getLogger(__name__)


class Upkeep:
    """The daemon's own changes to the array. Each method starts with the turn."""

    def __init__(
        self, loop: EventLoop, gate: ArrayGate, steering: SteerService, safety: SafeService
    ) -> None:
        self._loop = loop
        self._gate = gate
        self._steering = steering
        self._safety = safety
        self._watching = False
        gate.listeners.append(self._note)
        gate.after_partial_write = self._after_partial_write

    async def start(self, safe_at_start: bool) -> None:
        """Take in the codes that the devices hold, and set the safe state if there is reason to."""
        await self._loop.turn()
        gate = self._gate
        gate.refresh()
        astray = gate.hardware.may_hide_their_mode()
        try:
            if (safe_at_start or gate.held or astray) and gate.safe_codes is not None:
                await self._safety.make_safe(gate.own_ticket())
            else:
                await self.enforce_limits(gate.own_ticket())
        except DeviceError as error:
            _log.warning("%s The watchdog will go on trying.", error)
        self._loop.spawn(self._watch())

    async def after_load(self) -> None:
        """Judge the live codes under the calibration that has just come into force."""
        ticket = self._gate.own_ticket()
        live = self._gate.state.live
        try:
            if await self.enforce_limits(ticket) and live is not None:
                await self.redesign(ticket, live.beam or live.instead_of, _took_best_effort(live))
        except DeviceError as error:
            _log.warning("%s", error)

    async def put_back(self, earlier: Change, failed_since: Iterable[int], redesign: bool) -> bool:
        """Set the codes that a lease is to leave behind; return whether they, or their beam, are.

        Raises
        ------
        DeviceError
            Names any device that missed them. It gets them when it returns.
        """
        ticket = self._gate.own_ticket()
        ticket.mode = earlier.mode
        change = replace(earlier, origin=None, request=None, position=None, violations=None)
        parked = self._parked(change, failed_since)
        try:
            restored = await self._set(ticket, parked or change)
        except DeviceError as error:
            raise DeviceError(f"The earlier beam is not wholly back. {error}") from error
        if redesign and (parked or not restored):
            best_effort = parked is not None or _took_best_effort(earlier)
            if await self.redesign(ticket, earlier.beam or earlier.instead_of, best_effort):
                return True
        return restored

    async def park(self, ticket: Ticket, channels: Iterable[int], origin: Ticket) -> None:
        """Give channels the most attenuation, on every device that answers."""
        live = self._gate.state.live
        if not (channels := list(channels)) or self._gate.held:
            return
        if live is None:  # A device is written whole, so its other channels cannot be kept.
            await self._go_safe(ticket, "the live codes are unknown, so no channel can be parked")
        elif parked := self._parked(live, channels):
            await self._set(ticket, replace(parked, origin=origin, request=origin.request))

    async def enforce_limits(self, ticket: Ticket) -> bool:
        """Set the safe state unless the live codes keep the limits; return whether they did not."""
        live = self._gate.state.live
        if self._gate.calibration.synthesiser.limits is None:
            return False
        if live is None:
            await self._go_safe(ticket, "the live codes are unknown, so may break [limits]")
            return True
        try:
            violations = await self._gate.judge(ticket, replace(live))
            violations = violations or await self._gate.judge_mixtures(ticket)
        except RefusalError:
            return False  # Other codes have taken their place.
        except BadInputError as error:  # The calibration does not cover the beam's frequency, say.
            violations = [f"the live codes cannot be shown to keep [limits]: {error}"]
        if violations and live.safe:  # A device has missed it, and no more can be done.
            self._gate.report(violations)
            return False
        if violations:
            await self._break_off(ticket, violations)
        return bool(violations)

    async def redesign(
        self, ticket: Ticket, beam: Beam | None, best_effort: bool, origin: Ticket | None = None
    ) -> Result | None:
        """Design a beam afresh and apply it; return None if that cannot or may not be done."""
        if beam is None:
            return None
        try:
            self._gate.check(ticket)
            return (await self._steering.apply(ticket, beam, best_effort, origin=origin)).result
        except DeviceError:
            raise
        except BeamctlError as error:
            _log.warning("the live beam was not designed again: %s", error)
            return None

    async def _after_partial_write(self) -> bool:
        try:
            gave_way = await self.enforce_limits(self._gate.own_ticket())
        except DeviceError:  # The device that failed has missed the safe state too.
            return True
        return gave_way and self._gate.safe_codes is not None

    def _parked(self, change: Change, channels: Iterable[int]) -> Change | None:
        """Return the same codes with channels parked, or None if they are so already."""
        quietest = self._gate.calibrations[change.mode].synthesiser.quietest_codes
        attenuator = list(change.codes.attenuator)
        for channel in channels:
            attenuator[channel] = quietest[channel]
        if attenuator == change.codes.attenuator:
            return None
        codes = Codes(change.codes.phase, attenuator)
        beam = change.beam or change.instead_of
        return Change(codes, exempt=change.exempt, instead_of=beam, mode=change.mode)

    async def _set(self, ticket: Ticket, change: Change) -> bool:
        """Set codes, or the safe state if they break a limit; return whether they are live."""
        try:
            await self._gate.commit(ticket, change, insist=True)
        except LimitsError as error:
            await self._break_off(ticket, error.violations)
        except BadInputError as error:
            await self._break_off(ticket, [f"the codes cannot be shown to keep [limits]: {error}"])
        except RefusalError:
            pass  # A client's write, or the safe state, has come first.
        else:
            return True
        return False

    async def _break_off(self, ticket: Ticket, violations: list[str]) -> None:
        self._gate.report(violations)
        await self._go_safe(ticket, "; ".join(violations))

    async def _go_safe(self, ticket: Ticket, reason: str) -> None:
        if self._gate.safe_codes is None:
            _log.error("%s, and the array has no safe state to go to", reason)
            return
        with suppress(RefusalError):
            if not self._loop.has_turn:
                await self._gate.turn(ticket)
            self._gate.check(ticket)
            _log.warning("%s; setting the safe state", reason)
            await self._safety.make_safe(ticket)

    def _note(self, _change: Change, error: str | None, _time_unix_s: float) -> None:
        if error is not None:
            self._loop.spawn(self._watch())

    async def _watch(self) -> None:
        """Follow the watchdog, for as long as it may know more of the codes than the gate does."""
        if self._watching:
            return
        self._watching = True
        gate = self._gate
        judged = None if gate.state.in_doubt else gate.state.live
        while not gate.state.written or gate.state.error is not None:
            await self._loop.sleep(_WATCH_INTERVAL_S)
            await self._loop.turn()
            try:
                gate.refresh()
                live = gate.state.live
                if live is not None and live is not judged and live.violations is None:
                    judged = live
                    await self.enforce_limits(gate.own_ticket())
            except Exception as error:  # noqa: BLE001  # The watch must go on.
                _log.warning("%s", describe(error))
        self._watching = False


def _took_best_effort(change: Change) -> bool:
    return bool(getattr(change.request, "best_effort", False))
