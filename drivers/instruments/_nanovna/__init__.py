"""The `nanovna` receiver: the NanoVNA family and the LiteVNA, on a USB serial port.

`address` is a port such as `/dev/ttyACM0`, or for `beamctl sim` a path such as `vna.tty`.
Frequencies must fit one even sweep, as for `vna`. The family has two unrelated protocols, and the
driver asks the unit which it speaks:

The text shell
    The NanoVNA, -H and -H4, from firmware 0.7.1. They reach from 50 kHz to 2.7 GHz, on ever weaker
    harmonics above 300 MHz, and do not report overload. A reading is fresh because `scan` sweeps
    once, after it is received. The command's echo and each frequency are checked.
Binary registers
    The V2, SAA-2 and LiteVNA. They reach from 50 kHz to 3 GHz, to 4.4 GHz from board 4, and to 6.3
    GHz on a LiteVNA. A reading is fresh because the queue is emptied and the next two records are
    dropped. Each point's index, any checksum and overflow are checked.

The unit's own calibration is left out, since a campaign compares readings only with each other. The
source power stays as you set it, and the unit gets its screen back at the end.

The driver follows the NanoVNA-D and NanoVNA2 firmware, and pynanovna. The LiteVNA's firmware was
not read, so that unit is treated as NanoVNA-Saver treats it. A delay is assumed to make the phase
more negative.

The emulated shell takes 10 ms, plus 1.5 ms a point at a bandwidth of 1 kHz. The emulated V2 takes
10 ms a point, and the LiteVNA 5 ms. The emulated V2 overflows above +6 dB as the real one does, so
simulate an array with another `model`.
"""

from beamctl.drivers._emulation import Firmware, Server
from beamctl.drivers._transports.settings import resolve_serial

from .._plugin import Measure, ReceiverConnection, ReceiverDriver, ReceiverSpec
from ._options import Options


def _connect(spec: ReceiverSpec) -> ReceiverConnection:
    from ._connection import NanoVnaConnection  # Reading a configuration should not load pySerial.

    return NanoVnaConnection(spec)


def _serve(spec: ReceiverSpec, firmware: Firmware, measure: Measure) -> Server:
    from ._emulator import serve

    return serve(spec, firmware, measure)


DRIVER = ReceiverDriver(Options, resolve_serial, _connect, _serve)
