"""The `[safe]` table: the codes that an array is parked on, and when."""

import msgspec

from beamctl.drivers import Codes
from beamctl.synthesis import BadInputError, Parts


class SafeTable(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The codes of the safe state, and when the daemon sets it unasked.

    Attributes
    ----------
    phase_codes
        One code for every channel, or a list by channel; by default 0. An array without attenuators
        has no safe state unless this is given.
    attenuator_codes
        One code for every channel, or a list by channel; by default the highest.
    at_start
        Set the safe state as the daemon starts. Otherwise it only reads the devices.
    at_shutdown
        Set it on SIGINT or SIGTERM; `serve` exits with status 1 if a device misses it. Otherwise
        the beam stays.
    hold
        Hold every safe state until `arm`, those of `at_start` and `at_shutdown` included. One that
        a failed change of mode leaves is not held.
    """

    phase_codes: int | list[int] | None = None
    attenuator_codes: int | list[int] | None = None
    at_start: bool = False
    at_shutdown: bool = False
    hold: bool = False

    def codes(self, parts: Parts, channels: int) -> Codes:
        """Return the codes by channel, or raise `BadInputError` if they do not suit the array."""
        if not parts.attenuator_bits and self.phase_codes is None:
            raise BadInputError(
                "an array without attenuators has no default safe state; give [safe] phase_codes"
            )
        most = parts.attenuator_states - 1
        attenuator = most if self.attenuator_codes is None else self.attenuator_codes
        phase = 0 if self.phase_codes is None else self.phase_codes
        return Codes(
            spread_codes("safe.phase_codes", phase, parts.phase_states, channels),
            spread_codes("safe.attenuator_codes", attenuator, parts.attenuator_states, channels),
        )


def spread_codes(key: str, given: int | list[int], states: int, channels: int) -> list[int]:
    """Return a code for each channel, or raise `BadInputError` naming `key`."""
    codes = [given] * channels if isinstance(given, int) else given
    if len(codes) != channels:
        raise BadInputError(f"{key} has {len(codes)} codes for {channels} channels")
    for code in codes:
        if not 0 <= code < states:
            raise BadInputError(f"{key} has {code}, but [channel] allows 0 to {states - 1}")
    return codes
