"""The `minicircuits` driver: RCDAT, RC4DAT and RC8DAT attenuators over TCP.

It has been tried only on its emulator and on scripted peers. Its commands are those of public
clients, such as Google's Mobly and QCoDeS, and have not been checked against the maker's manual.
USB, HTTP, password log-in and ZTDAT racks are not supported.

`address` is `HOST`, `HOST:PORT` or `tcp://HOST:PORT`, by default on port 23. `channels` starts at
the unit's channel 1, and must use all of them. The unit sets only attenuation, and cannot stage.

Code a is sent as a · `attenuator_step_db`, which must be a multiple of the unit's step. The last
code must lie within the range that ends the model's name: 120 dB for an RCDAT-6G-120H, and 63 dB
for an RCDAT-3000-63W2. A setting that no code stands for is read back as code 65535. The next beam
replaces it, but it cannot be restored if that beam fails.

Lines end in CR LF, and every command gets a reply. After a failure the driver connects anew, so a
late reply is lost with the old socket.

| Command | Reply |
| --- | --- |
| `:MN?` | `MN=RC4DAT-6G-95` |
| `:ATT?` | The dB of each channel, which also gives the channel count |
| `:CHAN:2:SETATT:12.75` | `1` done, `0` failed, or `2` above range, so the maximum was set |
| `:SETATT=12.75` | The same, on a unit of one channel |

Only `1` counts as done. Each beam ends with `:ATT?`, and fails if the unit holds other values.

The driver assumes that a greeting is at most blank lines, and that the attenuator has settled when
it replies. The emulator sends no greeting, takes any number of connections, starts at 0 dB, rounds
to the nearest `attenuator_step_db`, and answers `0` to a negative value or an absent channel.
"""

from pathlib import Path

import msgspec

from beamctl.drivers._interface.driver import Capabilities, DeviceSpec, Driver
from beamctl.synthesis import BadInputError

from ._connection import MiniCircuitsConnection
from ._server import serve
from ._unit import MAX_PORTS, endpoint, shortfall


class Options(msgspec.Struct, frozen=True):
    """A `minicircuits` device's own keys.

    Attributes
    ----------
    model
        The model that the unit must report, such as RC4DAT-6G-95; any other is a fault. With it,
        the range is checked as the configuration is read.
    """

    model: str | None = None


def _resolve(address: str, _: Path) -> str:
    host, port = endpoint(address)
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


def _capabilities(spec: DeviceSpec) -> Capabilities:
    parts, model = spec.require_parts(), spec.options.model
    if not parts.attenuator_bits:
        raise BadInputError("it is an attenuator, but [channel] has no attenuator_bits")
    if len(spec.channels) > MAX_PORTS:
        raise BadInputError(f"a unit has at most {MAX_PORTS} channels, not {len(spec.channels)}")
    if model is not None and (reason := shortfall(model, parts)):
        raise BadInputError(reason)
    return Capabilities(stages=False, controls="attenuator")


DRIVER = Driver(
    options=Options,
    resolve=_resolve,
    connect=MiniCircuitsConnection,
    serve=serve,
    capabilities=_capabilities,
)
