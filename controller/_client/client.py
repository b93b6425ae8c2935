"""A Python client for the daemon."""

import uuid
from collections.abc import Sequence

from beamctl.controller._protocol import (
    Armed,
    ArmRequest,
    ArrayCodes,
    History,
    HistoryRequest,
    Loaded,
    LoadRequest,
    Marked,
    MarkRequest,
    SafeRequest,
)

from .beam_calls import BeamCalls
from .caller import LOAD_LIMIT_S
from .lease_calls import LeaseCalls


class Client(BeamCalls, LeaseCalls):
    """A connection to the daemon, for one thread. It outlives restarts of the daemon.

    A call that is made while no daemon is up waits for the next one. A request whose connection
    breaks is sent again with the same id, but only reads and `safe` take effect on a daemon that
    has started since: any other call fails with `busy`, or with `no_lease` if it relied on a lease.
    Once a call has given up or been interrupted, the daemon will not start to carry it out, unless
    it is `safe` or `release`. Every failed call raises `DaemonError`.

    Parameters
    ----------
    address
        The daemon's `[server] command`.
    timeout_s
        How long a call waits for the daemon. A beam that is more than a bare direction gets its
        `time_limit_s` on top, once it has been sent.
    name
        What the journal and the console call this client. By default, its program and host.
    server_key, secret_key
        For a daemon with `[security] keys`: the files of its public key, and this client's secret.
    mode
        For an array with `[modes]`: that of each call which names none. By default, the daemon's
        `[array] mode`.

    Attributes
    ----------
    lease_token
        The token that every request carries. `lease` sets it and `release` clears it; give it to
        another client to share the lease.

    Raises
    ------
    BadInputError
        If the address, the time-out or a key file is unusable. Nothing connects until a call.

    Notes
    -----
    Each method names the values of `DaemonError.code` that are its own. Any call may also fail
    with `bad_request`, `unreachable`, `timeout` or `internal`; with `busy` over the daemon's rate
    limit; and, unless it only reads, with `forbidden` for a read-only key. A call that sets or
    leases the array is `forbidden` while the safe state is held.
    """

    def history(self) -> History:
        """Return the last changes of the array.

        Returns
        -------
        History
            Up to 32 changes, oldest first. The last is live, unless it has an `error`.
        """
        return self._ask_any_daemon(HistoryRequest(), History)

    def safe(self, hold: bool = False) -> ArrayCodes:
        """Put the array in its safe state, ending any lease and every write that came earlier.

        Parameters
        ----------
        hold
            Refuse every write until `arm`, even after the daemon has restarted.

        Returns
        -------
        ArrayCodes
            The safe state's codes, which every device has confirmed.

        Raises
        ------
        DaemonError
            `bad_request` if the configuration has no safe state; `device` if a device missed
            it, in which case the others have it even so.
        """
        request = SafeRequest(id=uuid.uuid4().hex, hold=hold)
        return self._ask_any_daemon(request, ArrayCodes)

    def arm(self) -> Armed:
        """End the hold on the safe state. The codes stay until the next write.

        Returns
        -------
        Armed
            Whether there was a hold.

        Raises
        ------
        DaemonError
            `busy` if a request for the safe state overtook it, or the daemon restarted.
        """
        return self._ask(ArmRequest(), Armed)

    def load(self, calibration: str | None = None, *, mode: str | None = None) -> Loaded:
        """Have the daemon switch to a calibration, by default its store's active one.

        This returns once the calibration is in force, and waits up to ten minutes for that.
        The live codes stay until the next steer, unless they now break a standing limit. The
        store's active calibration does not change.

        Parameters
        ----------
        calibration
            Its id, or a start of it that no other id shares.
        mode
            The mode that is to use it; by default the client's. The array is not switched.

        Returns
        -------
        Loaded
            The ids of the calibration now in force and of the one before it.

        Raises
        ------
        DaemonError
            `bad_request` if it is unknown, damaged or for another array; `out_of_domain` if
            it does not cover the configured frequency; `busy` during another load. The old
            calibration then stays in force.
        """
        request = LoadRequest(calibration=calibration, mode=mode or self.mode)
        return self._ask(request, Loaded, LOAD_LIMIT_S)

    def mark(self, failed: Sequence[int] = (), well: Sequence[int] = ()) -> Marked:
        """Mark channels as failed or well, and return once the live beam is designed again.

        Failed channels are parked first. The change is then stored as a new calibration, which
        becomes the active one; `Marked.warnings` tells if that could not be done.

        Parameters
        ----------
        failed
            The channels to take out of use.
        well
            The channels to bring back into use.

        Returns
        -------
        Marked
            The calibration now in force, all its failed channels, and the new design, which is
            applied whether or not it is met.

        Raises
        ------
        DaemonError
            `bad_request` if a channel does not exist or is in both lists; `busy` if another
            client has the lease; `device` if a device failed, in which case the mark is made.
        """
        request = MarkRequest(failed=list(map(int, failed)), well=list(map(int, well)))
        return self._ask(request, Marked, LOAD_LIMIT_S)
