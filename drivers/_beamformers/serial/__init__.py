"""The `serial` driver: checksummed binary frames through pySerial.

The protocol is beamctl's own, and has been tried only against software. `address` is a port, such
as `/dev/ttyUSB0` or `COM3`, or a pySerial URL. `beamctl sim` emulates a path outside `/dev`, or
`socket://HOST:PORT`.

A message is a SLIP frame (RFC 1055). It starts and ends with `C0`, and in between `C0` is sent as
`DB DC` and `DB` as `DB DD`. Integers are little-endian. Before escaping, a frame holds:

| Bytes | Field |
| --- | --- |
| 2 | A sequence number, which the reply repeats. It may start anywhere |
| 1 | The operation. The reply adds `80` |
| 1 | In a reply only: 0 for done, or 1 for refused, with an optional reason as the payload |
| any | The payload |
| 4 | The CRC-32 of all the above, as in zlib and Ethernet: `123456789` gives 0xCBF43926 |

| Operation | Request's payload | Reply's payload |
| --- | --- | --- |
| `01` identify | | The version, 1 (1 byte); the channel count (2 bytes); the model (UTF-8) |
| `02` stage | A code block | |
| `03` commit | | |
| `04` apply | A code block | |
| `05` read | | A code block |

A code block is the width of a code in bytes (1 byte: 1 or 2), the channel count N (2 bytes), N
phase codes and N attenuator codes. The driver sends width 1 whenever every code fits, so firmware
for parts of up to 8 bits can refuse width 2, and needs a buffer of 2N + 10 bytes. It may reply in
either width.

Firmware collects bytes up to each `C0`. It silently drops a frame that is shorter than 7 bytes,
overflows its buffer, fails the CRC or has the `80` bit set, and it refuses an unknown operation.
Request 7 here applies the phase codes 1 and 192 with the attenuator codes 3 and 4:

    → C0 07 00 04 01 02 00 01 DB DC 03 04 B5 B1 F0 6B C0
    ← C0 07 00 84 00 EA BA 7C E3 C0

The time on the line is added to `timeout_s`. At 115200 baud, 4096 channels take 0.7 s with 8-bit
codes and 1.4 s with wider ones, before escaping.

The driver locks the port against other programs that ask for the lock, and asks FTDI adapters for
low latency. Opening a port resets most Arduinos, so it keeps the port open through time-outs and
leaves DTR up on closing. For 3 s after opening a port, it repeats its first question while the
board boots. So do `scpi` and `scpi-template` on ASRL, the SPI bridges and `gs232`.
"""

from beamctl.drivers._interface.driver import Connection, DeviceSpec, Driver
from beamctl.drivers._transports.settings import SerialOptions, resolve_serial

from ._server import serve


def _connect(spec: DeviceSpec) -> Connection:
    from ._connection import SerialConnection  # Reading a configuration should not load pySerial.

    return SerialConnection(spec)


DRIVER = Driver(options=SerialOptions, resolve=resolve_serial, connect=_connect, serve=serve)
