"""The lease: one client's sole right to set the array, for as long as it keeps talking."""

import secrets
import time
from dataclasses import dataclass, field

from beamctl.controller._protocol import LeaseStatus
from beamctl.controller.daemon._loop.ticket import RefusalError

from .state import Change


@dataclass
class HeldLease:
    """A lease in force. `restore` is what the array is given when it ends.

    Failed channels are parked in those codes, but for the `failed_before`: those that had failed
    when it was taken, and have not been marked again.
    """

    token: str
    holder: str
    purpose: str | None
    duration_s: float
    restore: Change | None
    deadline_s: float = 0.0
    failed_before: set[int] = field(default_factory=set)

    def renew(self) -> None:
        """Start the holder's allowance of silence afresh."""
        self.deadline_s = time.monotonic() + self.duration_s

    def left_s(self) -> float:
        """Return the time until it lapses."""
        return max(self.deadline_s - time.monotonic(), 0.0)


class Leases:
    """Who may set the array. This only keeps the record; the daemon acts on it.

    Attributes
    ----------
    held
        The lease in force, if any.
    """

    def __init__(self) -> None:
        self.held: HeldLease | None = None
        self._revoked: str | None = None

    def grant(
        self, holder: str, purpose: str | None, duration_s: float, restore: Change | None
    ) -> HeldLease:
        """Start a lease."""
        self.held = HeldLease(secrets.token_hex(16), holder, purpose, duration_s, restore)
        self.held.renew()
        return self.held

    def renew(self, token: str) -> None:
        """Renew the lease, if `token` is that of the one in force."""
        if self.held is not None and self.held.token == token:
            self.held.renew()

    def revoke(self) -> None:
        """End the lease for the safe state, so that its holder is told not to carry on."""
        if self.held is not None:
            self._revoked, self.held = self.held.token, None

    def require(self, token: str | None) -> None:
        """Raise `RefusalError` unless `token` is that of the lease in force."""
        held = self.held
        if held is not None and token == held.token:
            return
        if held is None and token is None:
            raise RefusalError(
                "no_lease", "this request needs a lease; take one with the op 'lease'"
            )
        if token is not None and token == self._revoked:
            raise RefusalError("busy", "the lease was ended by a request for the safe state")
        if held is not None:
            raise RefusalError(
                "busy",
                f"the array is leased to {held.holder}; try later, or ask for the safe state, "
                "which ends the lease",
            )
        raise RefusalError(
            "no_lease", "the lease has lapsed or been released, or the daemon has restarted"
        )

    def status(self, token: str | None) -> LeaseStatus | None:
        """Describe the lease to a client that sent `token`."""
        if (held := self.held) is None:
            return None
        return LeaseStatus(
            holder=held.holder,
            duration_s=held.duration_s,
            left_s=held.left_s(),
            restores=held.restore is not None,
            yours=held.token == token,
            purpose=held.purpose,
        )
