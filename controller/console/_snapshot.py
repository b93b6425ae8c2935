"""What the array holds at one moment, and which beam that is."""

import hashlib
from dataclasses import dataclass

import msgspec

from beamctl.controller._client.client import Client
from beamctl.controller._protocol import Applied, Status
from beamctl.synthesis import Beam

CodeLists = tuple[list[int], list[int]]  # Phase and attenuator codes, by channel.


@dataclass(frozen=True)
class Snapshot:
    """The daemon's status, and its history as it was just afterwards.

    Attributes
    ----------
    status, applied
        The two replies.
    origin
        The change that gave the status's codes; None if the daemon found them on the devices.
    """

    status: Status
    applied: list[Applied]
    origin: Applied | None

    @property
    def beam(self) -> Beam | None:
        """The beam that the commanded codes were made for, if any."""
        return self.origin.beam if self.origin else None

    @property
    def codes(self) -> CodeLists | None:
        """The commanded codes; None while any is unknown, or a change of mode is unconfirmed."""
        status = self.status
        phase = [code for code in status.phase_codes if code is not None]
        attenuator = [code for code in status.attenuator_codes if code is not None]
        is_whole = len(phase) == len(attenuator) == len(status.phase_codes)
        is_switching = bool(status.calibrations) and status.mode is None
        return (phase, attenuator) if is_whole and not is_switching else None

    @property
    def revision(self) -> str:
        """A digest of all that decides what the page says of the array."""
        status = self.status
        facts = [
            status.started_unix_s,
            status.state,
            status.calibration,
            status.steered_with,
            status.mode,
            status.safe,
            status.held,
            status.phase_codes,
            status.attenuator_codes,
            self.origin and self.origin.number,
        ]
        return hashlib.sha256(msgspec.msgpack.encode(facts)).hexdigest()[:16]

    def holds_trimmed(self, beam: Beam, mode: str | None) -> bool:
        """Return whether this beam is live in this mode, as trimmed under today's calibration."""
        status = self.status
        is_sound = status.state == "ready" and status.steered_with == status.calibration
        return status.trimmed and is_sound and (self.beam, status.mode) == (beam, mode)


def take_snapshot(client: Client) -> Snapshot:
    """Ask the daemon. A tracker may steer between the two questions, so the codes are sought."""
    status = client.status()
    applied = client.history().applied
    codes = (status.phase_codes, status.attenuator_codes)
    same = [each for each in applied if (each.phase_codes, each.attenuator_codes) == codes]
    return Snapshot(status, applied, same[-1] if same else None)
