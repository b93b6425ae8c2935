"""The keys of a `pluto` receiver."""

from typing import Annotated

import msgspec

from beamctl.drivers._transports.settings import resolve_iiod


class Options(msgspec.Struct, frozen=True):
    """The radio's own keys.

    Attributes
    ----------
    phaser
        The `ip:HOST[:PORT]` of a Phaser kit's Raspberry Pi. The driver then sets the kit's switches
        and oscillator, and adds the radio's two inputs. Without it, the first input is tuned to the
        source itself.
    gain_db
        The radio's fixed gain. The ends of its range depend on the frequency.
    emulated_source_hz
        Where the emulator's source is: by default at 10.525 GHz on a kit, and otherwise near the
        first tuning. The driver does not use it.
    """

    phaser: str | None = None
    gain_db: Annotated[int, msgspec.Meta(ge=-3, le=71)] = 0
    emulated_source_hz: Annotated[float, msgspec.Meta(ge=1e6, le=1e11)] | None = None

    def __post_init__(self) -> None:
        if self.phaser is not None:
            resolve_iiod(self.phaser)
