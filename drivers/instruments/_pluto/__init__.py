"""The `pluto` receiver: the power of a tone in an ADALM-Pluto, alone or on a Phaser kit.

`address` is `ip:HOST[:PORT]`. The driver speaks iiod's text protocol, so libiio need not be
installed. It sets 30 MS/s and 18 MHz of bandwidth, turns off the FIR filter, and leaves the
transmitter alone. It writes only the settings that differ, since the phase between the two inputs
may move when the radio is retuned.

The first reading searches 10.0 to 10.7 GHz on a kit, and otherwise ±0.2 % around the array's
frequency. It takes the strongest tone that is 15 dB above the noise and keeps its frequency when
the tuning moves, which a spur does not. A source more than 0.2 % from `[array] frequency_hz` is an
error, which gives the value to put there. Each later reading finds the tone again, and searches if
it has jumped. With no tone it gives the noise, as in a deep null, but the fifth such reading in a
row is an error.

A reading is the power in 11 bins of 7.3 kHz, against full scale, and a clipped sample is an error.
The kernel fills its buffers ahead of the reader, so the stream is opened anew for each reading.
Afterwards every setting is read back, and one that another program changed is an error.

The driver follows pyadi-iio, its Phaser examples and the kernel's ADF4159 driver, and assumes that
the kit's oscillator locks within 2 ms. The emulator starts with automatic gain and four buffers,
and has a wandering source, a spur, DC and noise at made-up levels. A field of 64 clips it.
"""

from beamctl.drivers._emulation import Firmware, Server
from beamctl.drivers._transports.settings import resolve_iiod

from .._plugin import Measure, ReceiverConnection, ReceiverDriver, ReceiverSpec
from ._options import Options


def _connect(spec: ReceiverSpec) -> ReceiverConnection:
    from ._connection import PlutoConnection  # Reading a configuration should not load pySerial.

    return PlutoConnection(spec)


def _serve(spec: ReceiverSpec, firmware: Firmware, measure: Measure) -> Server:
    from ._emulator import PlutoEmulator

    return PlutoEmulator(spec, firmware, measure)


DRIVER = ReceiverDriver(Options, lambda address, _: resolve_iiod(address), _connect, _serve)
