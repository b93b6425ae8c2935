"""`[telemetry]`: what the daemon tells of itself, and where."""

from typing import Annotated

import msgspec
from msgspec import Meta


class TelemetryTable(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """What the daemon tells of itself. Each output is off unless it is given.

    Attributes
    ----------
    publish
        The address of a ZeroMQ PUB socket. A message has two frames: a topic, and a msgpack map of
        `sequence` and `data`. `beam` carries the record of a change, `status` comes every
        `interval_s`, and `state` when the state or calibration is seen to change. A subscriber that
        falls 4096 messages behind misses some, which `sequence` shows.
    metrics
        The HOST:PORT for Prometheus: beams, steer latency, errors by code, the worker's queue,
        cache hits, and each device's state, health and watchdog counts.
    journal
        A file with one line of JSON for each change. It is written within about 20 ms, and is not
        synced. Records lost to a full disk, or past a backlog of 4096 or 64 MiB, are counted in
        `status` as `journal_dropped`.
    journal_bytes, journal_files
        The size of each file of the journal, and how many are kept.
    interval_s
        The time between two `status` messages.
    """

    publish: str | None = None
    metrics: str | None = None
    journal: str | None = None
    journal_bytes: Annotated[int, Meta(ge=4096, le=1 << 40)] = 64 << 20
    journal_files: Annotated[int, Meta(ge=1, le=1000)] = 8
    interval_s: Annotated[float, Meta(ge=0.05, le=3600)] = 1.0
