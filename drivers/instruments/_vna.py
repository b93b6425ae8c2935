"""The `vna` receiver: one S-parameter from a network analyser.

`address` is a VISA resource. For a LibreVNA it is the desktop program, of version 1.6.0 or later:
`TCPIP::127.0.0.1::19542::SOCKET`.

All frequencies come from one even sweep of at most 1001 points. A sweep may take `timeout_s` plus
six sweep times, since error correction sweeps from each port. The sweep time is the analyser's own
figure or points / bandwidth, whichever is longer.

The error queue (`*ESR?` on a LibreVNA) is checked after each command of the set-up, and after each
sweep. Frequencies, points, bandwidth, power, trigger source and averaging are read back after the
set-up and after each sweep. Frequencies must agree within 1 Hz plus 0.1 ppm.

An analyser that is done in under half its sweep time is given that time twice over, and is refused
if it then sends its last trace again. Sweeps under 5 ms are not timed. A LibreVNA is stopped before
each trigger, and its sweep is either seen under way or timed in the same way. Its flags for
overload, an unlocked source and an unlevelled source must be clear.

The emulator speaks the `dialect` named, or else `pna`, and gives the same field for every
S-parameter. It shares the driver's assumptions, of which none has been checked on an instrument:

Every dialect
    The model names in `*IDN?` are as expected, text data has enough digits, and the frequencies
    reported are those swept. On all but a LibreVNA, `OUTP?` answers 0 or 1, queries can be joined
    with `;:`, and `*OPC?` waits for the sweep.
`pna`
    `ABOR` is accepted on hold, and a CW sweep may have one point. The commands follow scikit-rf,
    QCoDeS and, for defining and triggering the measurement, Keysight's command reference.
`ena`, `copper-mountain`
    One frequency can be swept as two points 1 Hz apart, and a model that refuses `TRIG:POIN OFF`
    has no point triggering. An ENA's `CALC1:DATA:SDAT?` gives corrected complex data. The commands
    follow open-source drivers. Copper Mountain's manual was read only for the syntax, and for the
    absence of binary data on a socket.
`rohde-schwarz`
    `CALC1:PAR:SDEF` replaces a trace of the same name, and a CW sweep may have one point. The
    commands follow scikit-rf, QCoDeS, other drivers and, for the CW sweep, the ZNB manual.
`librevna`
    Two points 1 Hz apart are accepted, the default traces `S11` to `S22` exist, the sweep is
    linear, and the flags are up to date when it ends. The commands follow the desktop program's
    source and programming guide.
"""

import re
from typing import Annotated

import msgspec

from beamctl.drivers._transports.settings import VisaOptions, resolve_visa

from ._dialects import DIALECTS
from ._plugin import ReceiverConnection, ReceiverDriver, ReceiverSpec
from ._vna_emulator import serve


class Options(VisaOptions, frozen=True):
    """The analyser's keys.

    Attributes
    ----------
    dialect
        Keysight's `pna` or `ena`, `rohde-schwarz`, `copper-mountain` or `librevna`. By default it
        is told from `*IDN?`.
    parameter
        The S-parameter between the array's feed and the probe.
    if_bandwidth_hz
        The analyser may round it by up to a factor of 2.5. If left out, it stays as it is.
    power_dbm
        The source power, which must read back within 0.1 dB. If left out, it stays as it is.
    """

    dialect: str | None = None
    parameter: str = "S21"
    if_bandwidth_hz: Annotated[float, msgspec.Meta(ge=1, le=1e8)] | None = None
    power_dbm: Annotated[float, msgspec.Meta(ge=-150, le=30)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dialect is not None and self.dialect not in DIALECTS:
            raise ValueError(f"dialect must be one of {', '.join(DIALECTS)}")
        if not re.fullmatch("[Ss][1-9][1-9]", self.parameter):
            raise ValueError("parameter must be an S-parameter, such as S21")


def _connect(spec: ReceiverSpec) -> ReceiverConnection:
    from ._vna_connection import VnaConnection  # Reading a configuration should not load PyVISA.

    return VnaConnection(spec)


DRIVER = ReceiverDriver(Options, resolve_visa, _connect, serve)
