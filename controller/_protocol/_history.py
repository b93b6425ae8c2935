"""The messages of `history`, whose records the journal and the telemetry share."""

from typing import Any

import msgspec

from beamctl.synthesis import Beam

from ._base import BaseRequest


class HistoryRequest(BaseRequest, tag="history"):
    """Ask for the last 32 changes of the array, the daemon's own included."""


class Applied(msgspec.Struct, kw_only=True):
    """One change of the array, as the history, the journal and the telemetry give it.

    Attributes
    ----------
    number
        Its place among the changes since the daemon started, from 1.
    time_unix_s
        When the devices confirmed it, or failed to.
    client
        The client's name, or else `unnamed client` with the end of its connection's id; None if the
        daemon made the change itself.
    request
        The request's keys, less `beam`, `client` and `lease`; None likewise.
    beam, calibration
        The beam, and the id of the calibration that gave its codes; None for raw codes.
    phase_codes, attenuator_codes
        The codes by channel.
    error
        None if every device confirmed the codes. Otherwise only some may have taken them, and
        this says which failed.
    safe
        Whether the codes are the safe state.
    mode
        The array's mode with these codes; None without `[modes]`.
    trimmed
        Whether the beam's codes were trimmed on the hardware, and so are not the calibration's own.
    """

    number: int
    time_unix_s: float
    client: str | None
    request: dict[str, Any] | None
    beam: Beam | None
    calibration: str | None
    phase_codes: list[int]
    attenuator_codes: list[int]
    error: str | None = None
    safe: bool = False
    mode: str | None = None
    trimmed: bool = False


class History(msgspec.Struct, kw_only=True):
    """The reply to `history`.

    Attributes
    ----------
    applied
        The last changes of the array, oldest first.
    """

    applied: list[Applied]
