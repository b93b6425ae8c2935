"""The `scpi-template` driver: any SCPI instrument, by commands given in the configuration.

It has been tried only on its emulator and on scripted peers, and assumes that the instrument
answers in order. `address` is a VISA resource, as for `scpi`.

A template is one line of up to 256 ASCII characters, and a beam may take up to 124 KiB. Fields are
plain names, with no formats or expressions. For the phase code p of N states and the attenuator
code a, they are:

| Field | Value | p = 1 of 64; a = 3 at 0.5 dB |
| --- | --- | --- |
| `{phase_code}` | p | `1` |
| `{phase_deg}` | The phase, −360° · p / N, from 0 up to 360 | `354.375` |
| `{signed_phase_deg}` | The same, from −180 up to 180 | `-5.625` |
| `{lag_deg}` | 360° · p / N, where more degrees mean more delay | `5.625` |
| `{attenuator_code}` | a | `3` |
| `{attenuation_db}` | a · `attenuator_step_db` | `1.5` |
| `{gain_db}` | The negative of that | `-1.5` |

A template with `{channel}` is sent once for each port, before the next template starts. With `all_`
before its name, as in `{all_phase_deg}`, a field is a comma-separated list for all the ports. An
instrument of one channel needs neither.

A reply's numbers may have a sign and an exponent. One within a tenth of a step of a code's value is
that code. Any other is read back as code 65535, which cannot be restored after a failed beam.

The error queue is emptied on connecting. An error while staging prevents the commit. Any other
error may have left part of the beam set, so the previous beam is sent again. With no `done`,
`error` or `read`, a beam is confirmed only by a reply to `identify`, which shows that the
instrument is there but not that it obeyed. That is refused on a serial line, where a late reply
could stand in for it.

The emulator takes commands in either case, but only as the templates spell them. It queues error
−113 for any other line, and −222 for a value that no code stands for. With a `commit`, a fault
injected for `apply` strikes that command.
"""

from beamctl.drivers._interface.driver import Connection, DeviceSpec, Driver
from beamctl.drivers._transports.settings import resolve_visa

from ._commands import CommandSet, Options
from ._server import serve


def _connect(spec: DeviceSpec) -> Connection:
    from ._connection import TemplateConnection  # Reading a configuration should not load PyVISA.

    return TemplateConnection(spec)


DRIVER = Driver(
    options=Options,
    resolve=resolve_visa,
    connect=_connect,
    serve=serve,
    capabilities=lambda spec: CommandSet(spec).capabilities,
)
