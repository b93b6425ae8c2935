"""The one record of what the array holds."""

import itertools
from dataclasses import dataclass, field
from typing import Self

import msgspec

from beamctl.controller._config.synthesiser import ConfiguredSynthesiser
from beamctl.controller._protocol import Request
from beamctl.controller.daemon._loop.ticket import Ticket
from beamctl.drivers import BankStatus, Codes
from beamctl.synthesis import Beam, Result

MAX_IN_DOUBT = 16  # Past this, an array's state no longer lists all that its devices may hold.


def codes_of(result: Result) -> Codes:
    """Return the codes of a result that has some."""
    assert result.phase_codes is not None
    assert result.attenuator_codes is not None
    return Codes(result.phase_codes, result.attenuator_codes)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A calibration as the daemon uses it. Each `load` or `mark` makes a new one.

    Attributes
    ----------
    synthesiser
        Computes beams for it, and holds its standing limits.
    stored
        False if it has marks that the store could not take. Its id is then that of the stored
        calibration that it differs from.
    serial
        What tickets know it by. They outlive it, in the history, and must not keep its patterns.
    """

    synthesiser: ConfiguredSynthesiser
    stored: bool = True
    serial: int = field(default_factory=itertools.count().__next__)

    @property
    def id(self) -> str:
        """The id that results carry."""
        return self.synthesiser.calibration

    @property
    def failed_channels(self) -> tuple[int, ...]:
        """The channels that are out of use."""
        return self.synthesiser.array.failed_channels


Calibrations = dict[str | None, Calibration]  # By mode.


class Change(msgspec.Struct, gc=False):
    """Codes for the array, and where they came from.

    Attributes
    ----------
    codes
        The codes by channel.
    origin, request
        Who asked, and for what; None for codes that the daemon found, or sets by itself.
    beam, calibration
        The beam, and the id of the calibration that gave its codes; None for other codes.
    position
        Its index in a beam table, if it is from one.
    violations
        The standing limits that the codes break; None until they have been judged.
    exempt
        Whether the limits do not apply: to the safe state, and to raw codes if allowed.
    safe
        Whether the codes are the safe state.
    instead_of
        The beam that was live until channels were parked, which can be designed again.
    mode
        The mode that the codes are for. The safe state takes whichever the array is in.
    trimmed
        Whether the beam's codes were trimmed on the hardware.
    """

    codes: Codes
    origin: Ticket | None = None
    request: Request | None = None
    beam: Beam | None = None
    calibration: str | None = None
    position: int | None = None
    violations: list[str] | None = None
    exempt: bool = False
    safe: bool = False
    instead_of: Beam | None = None
    mode: str | None = None
    trimmed: bool = False

    @classmethod
    def of(
        cls,
        result: Result,
        beam: Beam | None,
        origin: Ticket,
        violations: list[str],
    ) -> Self:
        """Return the change that applies a result."""
        codes = codes_of(result)
        return cls(
            codes,
            origin,
            origin.request,
            beam,
            result.calibration,
            None,
            violations,
            mode=result.mode,
        )


class ArrayState(msgspec.Struct, gc=False):
    """What the array holds. The gate replaces it once the devices have answered a write.

    Attributes
    ----------
    serial
        Counts the changes of codes.
    live
        The commanded codes and their origin; None while any is unknown.
    written
        False while the codes are still those that the daemon found on the devices.
    error
        Why some device may hold other codes, until the watchdog has given it these.
    violations
        The standing limits that live codes were found to break, since a client last set any.
    in_doubt
        While there is an `error`, those other codes.
    """

    serial: int
    live: Change | None
    written: bool
    error: str | None
    violations: list[str]
    in_doubt: tuple[Change, ...] = ()

    def doubting(self, change: Change | None) -> tuple[Change, ...]:
        """Return `in_doubt` with one more change, which some device may hold."""
        if change is None or any(each.codes == change.codes for each in self.in_doubt):
            return self.in_doubt
        return (*self.in_doubt, change)[-MAX_IN_DOUBT:]

    def origin_of(self, bank: BankStatus) -> Change | None:
        """Return `live`, if it describes the codes that the devices report as commanded.

        It does not while a write is ending, nor after one that left a device behind.
        """
        live = self.live
        if live is None or (self.error is not None and bank.state != "ready"):
            return None
        return live if live.codes == (bank.phase_codes, bank.attenuator_codes) else None
