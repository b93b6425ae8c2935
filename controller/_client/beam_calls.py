"""The client's calls that compute beams or put them on the array, now or at a stated time."""

import operator
import time
from collections.abc import Sequence
from typing import Any

from beamctl.controller._protocol import (
    Cancelled,
    CancelRequest,
    LoadTableRequest,
    RecallRequest,
    ScheduleRequest,
    SteerRequest,
    StreamRequest,
    SweepRequest,
    SynthesizeRequest,
    TableLoaded,
    TimedJob,
)
from beamctl.synthesis import BadInputError, Beam, Result, parse_beam

from .caller import LOAD_LIMIT_S, Caller
from .connection import DaemonError

_LONGEST_WAIT_S = 1e6


class BeamCalls(Caller):
    """The part of `Client` that deals in beams."""

    def steer(
        self,
        beam: Beam | dict[str, Any],
        best_effort: bool = False,
        full: bool = False,
        *,
        mode: str | None = None,
    ) -> Result:
        """Apply a beam, and return once every device has confirmed it.

        Parameters
        ----------
        beam
            A `Beam`, or a dict of the same keys.
        best_effort
            Apply a beam even if it misses its limits.
        full
            Add the weights, peak, directivity and beamwidths to the result.
        mode
            The mode to switch the array to; by default the client's.

        Returns
        -------
        Result
            The codes that are now live, and the figures that they achieve.

        Raises
        ------
        DaemonError
            `not_met` if the beam misses a limit; `out_of_domain` if it is outside the
            calibration's data; `forbidden` by a standing limit; `busy` if it was superseded
            or another client has the lease; `device` if a device failed.
        """
        request = SteerRequest(
            beam=sendable_beam(beam), best_effort=best_effort, full=full, mode=mode or self.mode
        )
        return self._ask(request, Result, _computing_s(request.beam))

    def recall(
        self, table: str, entry: int | str, best_effort: bool = False, *, mode: str | None = None
    ) -> Result:
        """Apply a beam of a table, and return once every device has confirmed it.

        Parameters
        ----------
        table
            The name of a beam table in the daemon's store.
        entry
            The beam's index, from 0, or its name.
        best_effort
            Apply a beam even if it misses its limits.
        mode
            The mode to switch the array to; by default the client's.

        Returns
        -------
        Result
            The entry's result, as it was when the table was made.

        Raises
        ------
        DaemonError
            `bad_request` if there is no such table or entry, or the table was made for
            another calibration; otherwise as for `steer`.
        """
        entry = entry if isinstance(entry, str) else operator.index(entry)
        request = RecallRequest(
            table=table, entry=entry, best_effort=best_effort, mode=mode or self.mode
        )
        return self._ask(request, Result)

    def load_table(self, table: str, *, mode: str | None = None) -> TableLoaded:
        """Have the daemon read a table now, so that no recall waits for the disk.

        Parameters
        ----------
        table
            The name of a beam table in the daemon's store.
        mode
            The mode whose table it is; by default the client's.

        Returns
        -------
        TableLoaded
            Its name and its number of entries.

        Raises
        ------
        DaemonError
            `bad_request` if there is no such table, or it was made for another calibration.
        """
        request = LoadTableRequest(table=table, mode=mode or self.mode)
        return self._ask(request, TableLoaded, LOAD_LIMIT_S)

    def stream(
        self, beam: Beam | dict[str, Any], best_effort: bool = False, *, mode: str | None = None
    ) -> Result:
        """Steer in stream mode, in which the newest beam wins and none queues up.

        Parameters
        ----------
        beam
            A `Beam`, or a dict of the same keys.
        best_effort
            Apply a beam even if it misses its limits.
        mode
            The mode to switch the array to; by default the client's.

        Returns
        -------
        Result
            The codes that went live, and the figures that they achieve.

        Raises
        ------
        DaemonError
            `busy` if a newer beam arrived first; otherwise as for `steer`.
        """
        request = StreamRequest(
            beam=sendable_beam(beam), best_effort=best_effort, mode=mode or self.mode
        )
        return self._ask(request, Result, 2 * request.beam.time_limit_s)

    def schedule(
        self,
        beam: Beam | dict[str, Any],
        at_unix_s: float,
        *,
        wait: bool = False,
        best_effort: bool = False,
        mode: str | None = None,
    ) -> TimedJob:
        """Apply a beam at a stated time.

        Parameters
        ----------
        beam
            A `Beam`, or a dict of the same keys.
        at_unix_s
            When, on the daemon's clock (`Status.time_unix_s`): ahead, by at most a day.
        wait
            Return once the beam is live, and not as soon as it is computed.
        best_effort
            Apply a beam even if it misses its limits.
        mode
            The mode to switch the array to; by default the client's.

        Returns
        -------
        TimedJob
            The job with the beam's result: `pending`, or with `wait`, `done`.

        Raises
        ------
        DaemonError
            `bad_request` if the time is past or too far ahead; `busy` if it passed while the
            beam was computed, or the job was cancelled during the call; otherwise as for
            `steer`.
        """
        request = ScheduleRequest(
            beam=sendable_beam(beam),
            at_unix_s=float(at_unix_s),
            wait=wait,
            best_effort=best_effort,
            mode=mode or self.mode,
        )
        ahead_s = min(max(0.0, request.at_unix_s - time.time()), _LONGEST_WAIT_S)
        return self._ask(request, TimedJob, request.beam.time_limit_s + wait * ahead_s)

    def sweep(
        self,
        table: str,
        dwell_s: float,
        *,
        entries: Sequence[int | str] | None = None,
        repeats: int = 1,
        at_unix_s: float | None = None,
        wait: bool = False,
        best_effort: bool = False,
        mode: str | None = None,
    ) -> TimedJob:
        """Step through a table's beams at a steady rate.

        Parameters
        ----------
        table
            The name of a beam table in the daemon's store.
        dwell_s
            The time from one beam to the next, from 1 ms to a day.
        entries
            Indices or names, in the order wanted. By default, the whole table.
        repeats
            How many times to go through them; 0 goes on until cancelled.
        at_unix_s
            When to start, on the daemon's clock. By default, now.
        wait
            Return after the last beam, and not as soon as the sweep is accepted.
        best_effort
            Apply a beam even if it misses its limits.
        mode
            The mode to switch the array to; by default the client's.

        Returns
        -------
        TimedJob
            The job: `pending`, or with `wait`, `done`.

        Raises
        ------
        DaemonError
            `busy` if the sweep was cancelled during the call; otherwise as for `recall`.
        """
        order = None if entries is None else [e if isinstance(e, str) else int(e) for e in entries]
        request = SweepRequest(
            table=table,
            dwell_s=float(dwell_s),
            entries=order,
            repeats=repeats,
            at_unix_s=at_unix_s,
            wait=wait,
            best_effort=best_effort,
            mode=mode or self.mode,
        )
        return self._ask(request, TimedJob, wait * _LONGEST_WAIT_S)

    def cancel(self, job: int | None = None) -> Cancelled:
        """Stop a scheduled beam or a sweep. The live beam stays.

        Parameters
        ----------
        job
            Its number, `TimedJob.job`. By default, every pending job.

        Returns
        -------
        Cancelled
            The numbers of the jobs that were stopped.

        Raises
        ------
        DaemonError
            `bad_request` if `job` is not pending; `busy` if another client has the lease.
        """
        return self._ask(CancelRequest(job=job), Cancelled)

    def synthesize(
        self, beam: Beam | dict[str, Any], full: bool = False, *, mode: str | None = None
    ) -> Result:
        """Compute a beam, met or not, and leave the devices alone.

        Parameters
        ----------
        beam
            A `Beam`, or a dict of the same keys.
        full
            Add the weights, peak, directivity and beamwidths to the result.
        mode
            The mode to compute it for; by default the client's.

        Returns
        -------
        Result
            The codes, the figures that they achieve, and whether those meet the beam's limits.

        Raises
        ------
        DaemonError
            `out_of_domain` if the beam is outside the calibration's data; `forbidden` by a
            standing limit; `busy` if the worker's queue is full.
        """
        request = SynthesizeRequest(beam=sendable_beam(beam), full=full, mode=mode or self.mode)
        return self._ask(request, Result, _computing_s(request.beam))

    def synthesise(
        self, beam: Beam | dict[str, Any], full: bool = False, *, mode: str | None = None
    ) -> Result:
        """Do as `synthesize`, under the spelling that `Synthesiser.synthesise` has."""
        return self.synthesize(beam, full, mode=mode)


def _computing_s(beam: Beam) -> float:
    return 0.0 if beam == Beam(direction=beam.direction) else beam.time_limit_s


def sendable_beam(beam: Beam | dict[str, Any]) -> Beam:
    """Check a beam, and refuse a bad one as the daemon would."""
    try:
        return parse_beam(beam)
    except BadInputError as error:
        raise DaemonError(str(error), "bad_request") from None
