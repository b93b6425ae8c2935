"""The `adar1000` driver: Analog Devices' four-channel beamformer, up to four on a chip select.

It has been tried only on its emulator. For wiring and bias, read docs/how-to/adar1000.md first.

`phase_bits` is at most 7. A larger phase code is always more delay, so by default code p of 7 bits
is state (128 − p) mod 128. Attenuator code a is the gain register 0xFF − a. `attenuator_bits` is 8
(codes from 128 switch the step attenuator in), 7 (the VGA alone) or 0 (full gain). Status gives
`temperature_c` for the hottest chip, and each chip's raw reading.

| If the chips are | Status shows | The next beam |
| --- | --- | --- |
| running this configuration | their codes | is loaded |
| off, as after power-up | phase 0 and the most attenuation | starts them |
| running other settings | a fault | starts them |
| left in mid-update by a daemon that died | a fault | is loaded |

Each read compares all settings, and so finds a chip that has reset. Chips that still run are left
alone while it starts again. With no bias configured, start-up resets only chips that are off and
hold no bias.

SPI reads the holding registers, not the working ones. The driver keeps a mark in the scratchpad
(0x00A) that says whether they have been loaded, and other software must leave it alone. No read can
show that a `load_line` pulse reached the chips.

A connection offers the beam memory as `memory_size` (121), `store(index, codes, deadline_s)` and
`recall(index, deadline_s)`. Storing leaves the beam alone. A recall is refused unless this
connection has stored that position since the chips last restarted.

With `bridge = "iio"`, `address` is `ip:HOST`, or `ip:HOST:PORT` if the port is not 30431. One
server takes one `[[device]]` of one to four chips, on any chip selects. They are loaded one after
the other, and there is no `load_line`. The bridge uses each chip's `direct_reg_access`, so every
write is read back. `beamctl sim` serves the chips with a Phaser's oscillator and switches beside
them, and takes 0.5 ms for a round trip and 0.2 ms for each command.

The register map and tables follow Analog Devices' Linux driver, pyadi-iio and workshop code, and
two pages of the data sheet. The `iio` bridge follows libiio's server and the dump of a real Phaser.
None of those confirms these assumptions:

- A larger state advances the signal.
- A reset clears the scratchpad, switches both sides off and needs no delay. The emulator clears
  everything.
- With bit 6 of 0x030, a bias output takes its on value only while its side is chosen and switched
  on. If the TR pin chooses the side, it may take either value. The bias RAM gives 0 V.
- One frame reads ascending registers. On a SPIDriver or `spidev` the driver tries that on
  connecting, and otherwise reads them one by one.
- The temperature code is 145 at 25 °C, and rises by 0.8 for each °C.
- The beam memory reads back as registers do. Eight clocks fetch a position, and the beam changes
  only at the load that follows.
- The last slope of the nominal gain curve holds to VGA code 0. Above its fit, the step attenuator
  costs what it does at the fit's end.
"""

from beamctl.drivers._emulation import Firmware, Server
from beamctl.drivers._interface.driver import Capabilities, DeviceSpec, Driver
from beamctl.drivers._transports.spi import check_bus, serve_spi

from ._chips import Chips
from ._coding import Coding
from ._connection import Adar1000Connection
from ._iio_options import check_iio, resolve_address
from ._options import Options, check_modes, chip_settings
from ._tables import nominal_gains_db


def _capabilities(spec: DeviceSpec) -> Capabilities:
    check_bus(spec.options, spec.options.load_line)
    chip_settings(spec)
    check_iio(spec)
    Coding(spec)
    return Capabilities()


def _serve(spec: DeviceSpec, firmware: Firmware) -> Server:
    if spec.options.bridge == "iio":
        from ._iio_emulator import serve_kit

        return serve_kit(spec, firmware)
    return serve_spi(spec, firmware, Chips(spec, firmware))


DRIVER = Driver(
    options=Options,
    resolve=resolve_address,
    connect=Adar1000Connection,
    serve=_serve,
    capabilities=_capabilities,
    nominal_gains_db=lambda spec: nominal_gains_db(spec.options.mode),
    check_wiring=lambda spec, _: check_modes(spec),
    side=lambda spec: spec.options.mode,
)
