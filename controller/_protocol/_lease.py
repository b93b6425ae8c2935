"""The messages of `lease`, `set_codes` and `release`."""

from typing import Annotated, Self

import msgspec
from msgspec import Meta

from beamctl.drivers import Codes
from beamctl.synthesis import Beam

from ._base import BaseRequest


class ArrayCodes(msgspec.Struct, kw_only=True):
    """Codes by channel. As the reply to `safe` or `set_codes`, every device has confirmed them.

    Attributes
    ----------
    phase_codes, attenuator_codes
        One code for each channel, in channel order.
    """

    phase_codes: list[int]
    attenuator_codes: list[int]

    @classmethod
    def from_codes(cls, codes: Codes) -> Self:
        """Return the form in which a `beamctl.drivers.Codes` travels on the wire."""
        return cls(phase_codes=codes.phase, attenuator_codes=codes.attenuator)

    def to_codes(self) -> Codes:
        """Return the same two lists as a `beamctl.drivers.Codes`."""
        return Codes(self.phase_codes, self.attenuator_codes)


class LeaseRequest(BaseRequest, tag="lease", kw_only=True):
    """Take the sole right to set the array.

    Taking or ending a lease supersedes every write that is under way. `lease` with the token
    returns the same lease, on its first terms. A lease does not outlive the daemon.

    Attributes
    ----------
    holder
        A name for people, which other clients are told.
    duration_s
        The silence after which the lease lapses, within 0.1 s. Every request with the token renews
        it, and so does waiting for a reply on an open connection. A timed job that has been
        answered renews nothing.
    restore
        What to set on release, on a lapse, and when the daemon is told to stop: these codes, or
        with `true` the codes of the moment. If some of those are unknown, the safe state stands in.
        The codes are judged again, and channels that were marked meanwhile are parked.
    purpose
        A word for programs. A campaign gives `campaign`.
    """

    holder: Annotated[str, Meta(min_length=1, max_length=200)] = "another client"
    duration_s: Annotated[float, Meta(ge=0.1, le=3600)] = 10.0
    restore: bool | ArrayCodes = False
    purpose: Annotated[str, Meta(min_length=1, max_length=64)] | None = None


class Lease(msgspec.Struct, kw_only=True):
    """The reply to `lease`.

    Attributes
    ----------
    lease
        The token, which each of the holder's requests carries.
    duration_s
        The silence after which the lease lapses.
    restore
        The codes that are set when it ends; None if the array is left as it is.
    mode
        The mode in which they are set; None without `[modes]`.
    """

    lease: str
    duration_s: float
    restore: ArrayCodes | None
    mode: str | None = None


class SetCodesRequest(BaseRequest, tag="set_codes", kw_only=True):
    """Send raw codes to the devices. Only the lease's holder may.

    Attributes
    ----------
    phase_codes, attenuator_codes
        One code for each channel, in channel order.
    beam, trimmed_from
        A beam and a calibration's id. With both, the codes are held, judged and recorded as that
        beam, trimmed. They are judged against `[limits]`; that they give the beam is taken on the
        holder's word.
    """

    phase_codes: list[int]
    attenuator_codes: list[int]
    beam: Beam | None = None
    trimmed_from: Annotated[str, Meta(min_length=1, max_length=200)] | None = None


class ReleaseRequest(BaseRequest, tag="release", kw_only=True):
    """Give the lease up. The reply comes once any earlier beam is back.

    Attributes
    ----------
    keep
        Leave the live codes, whatever `restore` said.
    """

    keep: bool = False


class Released(msgspec.Struct, kw_only=True):
    """The reply to `release`.

    Attributes
    ----------
    restored
        Whether codes were put back. It is false if they now break a standing limit, so that the
        safe state took their place.
    """

    restored: bool


class LeaseStatus(msgspec.Struct, kw_only=True):
    """The lease in force, as `status` gives it.

    Attributes
    ----------
    holder
        The holder's name, for people to read.
    duration_s
        The silence after which the lease lapses.
    left_s
        How much of that is left.
    restores
        Whether codes are put back when it ends.
    yours
        Whether the request for status carried its token.
    purpose
        What the holder said that it is for, if anything: `campaign` for a calibration campaign.
    """

    holder: str
    duration_s: float
    left_s: float
    restores: bool
    yours: bool
    purpose: str | None = None
