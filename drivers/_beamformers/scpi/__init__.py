"""The `scpi` driver: text commands through PyVISA.

The command set is beamctl's own, and has been tried only against software. `address` is any VISA
resource that takes text. `beamctl sim` emulates `TCPIP::HOST::PORT::SOCKET` and
`ASRL<path>::INSTR`.

Lines are ASCII, end in LF and hold at most 65536 bytes. A reply may end in CR LF, and its integers
may have a `+`. Semicolons separate the commands of a line, and the answers in its one reply line.
The driver sends the short forms, in capitals below, each with its full path.

| Command | Answer or effect |
| --- | --- |
| `*IDN?` | `maker,model,serial,version` |
| `:BEAM:CHANnels?` | The channel count, N |
| `:BEAM:STAGe p1,…,pN,a1,…,aN` | Stages all phase codes, then all attenuator codes |
| `:BEAM:COMMit` | Commits |
| `:BEAM:APPLy p1,…,pN,a1,…,aN` | Stages and commits |
| `:BEAM:CODes?` | The live codes, in the same order |
| `*CLS` | Empties the error queue |
| `:SYSTem:ERRor?` | Takes the oldest error as `number,"text"`, or `0,"No error"` |
| `:SYSTem:ECHO? n` | `n`, an integer below 2³¹ |

Each operation is one line that ends in the error query and a new number to echo. A command that
fails adds an error to the queue and gives no answer, but the rest of the line must still run. Any
error number but 0 is a refusal. The driver passes over a reply that ends in another number than the
one it sent.

    → *CLS;*IDN?;:BEAM:CHAN?;:SYST:ERR?;:SYST:ECHO? 41
    ← Acme,Tile,17,1.0;2;0,"No error";41
    → *CLS;:BEAM:APPL 1,2,3,4;:SYST:ERR?;:SYST:ECHO? 42
    ← 0,"No error";42
    → *CLS;:BEAM:STAG 99,2,3,4;:SYST:ERR?;:SYST:ECHO? 43
    ← -200,"Execution error: phase codes must be from 0 to 63";43

After a time-out the driver closes the resource and opens it again, so the device must accept a new
connection at any time.
"""

from beamctl.drivers._interface.driver import Connection, DeviceSpec, Driver
from beamctl.drivers._transports.settings import VisaOptions, resolve_visa

from ._server import serve


def _connect(spec: DeviceSpec) -> Connection:
    from ._connection import ScpiConnection  # Reading a configuration should not load PyVISA.

    return ScpiConnection(spec)


DRIVER = Driver(options=VisaOptions, resolve=resolve_visa, connect=_connect, serve=serve)
