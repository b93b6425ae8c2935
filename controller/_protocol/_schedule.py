"""The messages of `schedule`, `sweep` and `cancel`."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from beamctl.synthesis import Beam, Result

from ._base import BaseRequest, UnixTime
from ._recall import TableName


class ScheduleRequest(BaseRequest, tag="schedule", kw_only=True):
    """Apply a beam at a time.

    Scheduled beams do not cancel each other. A change of calibration cancels all jobs of its mode,
    and a restart forgets them. Up to 256 jobs may be pending.

    Attributes
    ----------
    beam
        The beam, which is computed at once.
    at_unix_s
        When it is due, on the daemon's clock, up to a day ahead. If that clock is stepped, the job
        follows within 0.5 s. A beam that would be over 1 s late fails.
    best_effort
        Apply the beam even if it misses its own limits. Standing limits still hold.
    wait
        Reply only once the job has ended. Otherwise the reply comes once it has been accepted.
    """

    beam: Beam
    at_unix_s: UnixTime
    best_effort: bool = False
    wait: bool = False


class SweepRequest(BaseRequest, tag="sweep", kw_only=True):
    """Step through a table. The sweep is refused whole if any of its entries would be.

    Attributes
    ----------
    table
        The table's name.
    dwell_s
        The time from one beam to the next. Times count from the start, on a steady clock, so errors
        do not add up. No beam is skipped for being late.
    entries
        The indices or names to step through; by default the whole table.
    repeats
        The number of passes; 0 goes on until cancelled.
    at_unix_s
        When to start, on the daemon's clock; by default now.
    best_effort
        Apply entries even if they are not met.
    wait
        Reply only once the job has ended. Otherwise the reply comes once it has been accepted.
    """

    table: TableName
    dwell_s: Annotated[float, Meta(ge=0.001, le=86_400)]
    entries: Annotated[list[int | str], Meta(min_length=1, max_length=100_000)] | None = None
    repeats: Annotated[int, Meta(ge=0, le=1 << 40)] = 1
    at_unix_s: UnixTime | None = None
    best_effort: bool = False
    wait: bool = False


class TimedJob(msgspec.Struct, kw_only=True):
    """A scheduled beam or a sweep.

    Attributes
    ----------
    job
        Its number, for `cancel`.
    kind
        `beam` or `sweep`.
    at_unix_s
        When its first beam is due, on the daemon's clock.
    state
        `pending`, `done`, `cancelled` or `failed`.
    reason
        Why it was cancelled or failed.
    applied
        How many of its beams have gone live.
    overruns
        How many of them were late: a sweep's, after the next was due; a lone beam, by over 50 ms.
    live_unix_s
        When the devices confirmed the last of them.
    result
        A scheduled beam's result. A sweep has none, and `status` leaves it out.
    """

    job: int
    kind: Literal["beam", "sweep"]
    at_unix_s: float
    state: Literal["pending", "done", "cancelled", "failed"] = "pending"
    reason: str | None = None
    applied: int = 0
    overruns: int = 0
    live_unix_s: float | None = None
    result: Result | None = None


class CancelRequest(BaseRequest, tag="cancel", kw_only=True):
    """Stop one timed job, or all.

    Attributes
    ----------
    job
        The job's number; by default all jobs. Each daemon starts its numbers at random, so that an
        old `cancel` stops nothing.
    """

    job: int | None = None


class Cancelled(msgspec.Struct, kw_only=True):
    """The reply to `cancel`.

    Attributes
    ----------
    jobs
        The numbers of the jobs that were stopped.
    """

    jobs: list[int]
