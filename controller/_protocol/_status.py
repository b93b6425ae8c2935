"""The messages of `status`."""

import msgspec

from beamctl.drivers import DeviceStatus

from ._base import BaseRequest
from ._lease import LeaseStatus
from ._schedule import TimedJob


class StatusRequest(BaseRequest, tag="status"):
    """Ask what the array holds."""


class WorkerStatus(msgspec.Struct, kw_only=True):
    """The process that computes slow beams.

    Attributes
    ----------
    pid
        Its process id; None while there is no process.
    pending
        The number of requests that it has yet to answer.
    """

    pid: int | None
    pending: int


class TrackingStatus(msgspec.Struct, frozen=True, kw_only=True):
    """The directions that trackers have sent to the rotctld port since the daemon started.

    Attributes
    ----------
    steered
        How many went live.
    out_of_reach
        How many were acknowledged, but left the beam where it was.
    refused
        How many failed for a reason other than their direction, such as a lease or a device.
    at_stop
        The last direction out of reach and the reason, until another has gone live.
    """

    steered: int = 0
    out_of_reach: int = 0
    refused: int = 0
    at_stop: str | None = None


class Status(msgspec.Struct, kw_only=True):
    """The reply to `status`.

    Attributes
    ----------
    state
        `ready`, or `fault` while any device's codes are unknown or differ from those commanded.
        `steer` is accepted in both.
    calibration
        The id of the calibration in force, in the mode that the array was last told to be in.
    phase_codes, attenuator_codes
        The commanded codes by channel, or before the first command those read from the devices;
        None for a channel whose code is unknown.
    devices
        Each device, in the configuration's order.
    worker
        The process that computes slow beams.
    time_unix_s
        The daemon's clock.
    steered_with
        The id of the calibration that gave the commanded codes; None if no beam gave them, or a
        write has left the devices holding different beams.
    loading
        Whether another calibration is being readied.
    safe
        Whether every device has confirmed the safe state, and is known to hold it still.
    held
        Whether every write is refused until `arm`.
    violations
        A sentence for each standing limit that live codes were found to break. They stay, also
        once the daemon has replaced those codes, until a client next sets the array.
    lease
        The lease in force, if any.
    timed
        The 32 timed jobs that ended last, then those pending, without their results.
    cache_hits
        The beams served from the cache since the calibration came into force.
    journal_dropped
        The changes that missed the journal.
    started_unix_s
        When the daemon started; None from release 0.1.0.
    tracking
        What trackers have asked; None unless `[mount] rotctld` is set.
    warnings
        A sentence if a device's temperature is 10 °C or more from where it was calibrated, and
        one if the calibration was measured in another mode.
    mode
        The mode that the array is in; None without `[modes]`, and while a device has yet to
        confirm a change of mode.
    calibrations
        The id of the calibration in force in each mode; empty without `[modes]`.
    trimmed
        Whether the commanded codes are a beam's that were trimmed on the hardware.
    """

    state: str
    calibration: str
    phase_codes: list[int | None]
    attenuator_codes: list[int | None]
    devices: list[DeviceStatus]
    worker: WorkerStatus
    time_unix_s: float
    steered_with: str | None = None
    loading: bool = False
    safe: bool = False
    lease: LeaseStatus | None = None
    timed: list[TimedJob] = []
    cache_hits: int = 0
    journal_dropped: int = 0
    held: bool = False
    violations: list[str] = []
    started_unix_s: float | None = None
    tracking: TrackingStatus | None = None
    warnings: list[str] = []
    mode: str | None = None
    calibrations: dict[str, str] = {}
    trimmed: bool = False
