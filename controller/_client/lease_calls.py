"""The client's calls that take the lease, set raw codes under it, and give it up."""

import operator
import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self

import msgspec

from beamctl.controller._protocol import (
    ArrayCodes,
    Lease,
    LeaseRequest,
    Released,
    ReleaseRequest,
    SetCodesRequest,
)
from beamctl.synthesis import Beam

from .beam_calls import sendable_beam
from .caller import Caller
from .connection import DaemonError


class LeaseCalls(Caller):
    """The part of `Client` that deals in the lease, which the end of a `with` block gives up."""

    _granted: str | None = None  # The token of the last lease that this client took itself.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._granted is not None and self._granted == self.lease_token:
            with suppress(DaemonError):  # It lapses by itself.
                self.release()
        self.close()

    def lease(
        self,
        holder: str,
        duration_s: float = 10.0,
        restore: bool | tuple[Sequence[int], Sequence[int]] = False,
        *,
        purpose: str | None = None,
        mode: str | None = None,
    ) -> Lease:
        """Take the sole right to set the array, until `release` or the end of the `with` block.

        Parameters
        ----------
        holder
            The name that other clients are shown.
        duration_s
            The lease lapses after this long without a call; `status` will do.
        restore
            Whether the present beam is put back when it ends; or the phase and attenuator codes
            to set then.
        purpose
            A word by which other programs can tell what the lease is for, in `LeaseStatus.purpose`.
        mode
            The mode of any codes that `restore` gives; by default the client's.

        Returns
        -------
        Lease
            Its token, which this client sends from now on, and its terms.

        Raises
        ------
        DaemonError
            `busy` if another client has the lease; `forbidden` if the codes to restore break
            a standing limit.
        """
        request = LeaseRequest(
            holder=holder,
            duration_s=duration_s,
            restore=restore if isinstance(restore, bool) else _codes(*restore),
            purpose=purpose,
            mode=mode or self.mode,
        )
        if self.lease_token is not None and not ((now := self.status().lease) and now.yours):
            self.lease_token = None
        lease = self._ask(request, Lease)
        self.lease_token = self._granted = lease.lease
        return lease

    def release(self, *, keep: bool = False) -> Released:
        """Give the lease up, and return once any earlier beam is back.

        Parameters
        ----------
        keep
            Leave the live codes as they are, even if the lease was to put others back.

        Returns
        -------
        Released
            Whether codes were put back.

        Raises
        ------
        DaemonError
            `no_lease` if the lease has lapsed; `busy` if another client has it, or the safe
            state ended it; `device` if a device missed the earlier beam.
        """
        try:
            request = ReleaseRequest(id=uuid.uuid4().hex, keep=keep)
            return self._ask_any_daemon(request, Released)
        finally:
            self.lease_token = None

    def set_codes(
        self,
        phase_codes: Sequence[int],
        attenuator_codes: Sequence[int],
        *,
        mode: str | None = None,
        beam: Beam | dict[str, Any] | None = None,
        trimmed_from: str | None = None,
    ) -> ArrayCodes:
        """Set raw codes by channel, under a lease, and return once every device has confirmed.

        Parameters
        ----------
        phase_codes, attenuator_codes
            One integer for each channel, within the range that `[channel]` gives.
        mode
            The mode to switch the array to; by default the client's.
        beam, trimmed_from
            For a beam's codes that were trimmed: the beam, and the id of the calibration that they
            started from. The daemon then holds, judges and records them as that beam.

        Returns
        -------
        ArrayCodes
            The codes that are now live.

        Raises
        ------
        DaemonError
            `no_lease` without a lease; `busy` if another client has it; `forbidden` by a
            standing limit; `device` if a device failed.
        """
        codes = msgspec.structs.asdict(_codes(phase_codes, attenuator_codes))
        beam = None if beam is None else sendable_beam(beam)
        request = SetCodesRequest(
            **codes, mode=mode or self.mode, beam=beam, trimmed_from=trimmed_from
        )
        return self._ask(request, ArrayCodes)


def _codes(phase_codes: Sequence[int], attenuator_codes: Sequence[int]) -> ArrayCodes:
    try:
        return ArrayCodes(
            phase_codes=list(map(operator.index, phase_codes)),
            attenuator_codes=list(map(operator.index, attenuator_codes)),
        )
    except TypeError as error:
        raise DaemonError(f"codes must be lists of integers: {error}", "bad_request") from None
