"""The `shift-register` driver: write-only phase shifters and attenuators on an SPI bus.

It has been tried only on its emulator. The word formats come from the open-source drivers named
below, and only the PE4302's data sheet was read, for its wiring. See docs/how-to/shift-registers.md
for how to wire the parts.

`PE44820`
    Steps of 1.40625°. 13 bits, lowest first: 8 of state, OPT (a copy of the 90° bit) and 4 of
    address. From nguyenmanhthao996tn/Arduino_PE44820 and kobeprior99/Gui_Controlled_Phased_Array.
`MAPS-010164`
    Steps of 5.625°. 6 bits, highest first. From xialulee/WaveSyn.
`PE43711`
    Steps of 0.25 dB. 8 bits, lowest first: 7 of state and a zero. From yuheng14/STM32-MODULE.
`PE4312`, `PE4302`
    Steps of 0.5 dB. 6 bits, highest first. From tritri0903/PE44820-STM32.

A daisy chain holds at most 32768 bits. Padding to whole bytes goes out first, and then the farthest
part's word. The driver assumes that:

- A larger state delays the phase.
- Data is taken on the rising clock edge. One of the PE44820's three drivers disagrees.
- The PE44820 can be daisy-chained, and the PE4312 and PE43711 latch as the PE4302 does.
- With `refresh`, latching an unchanged word does not disturb the signal.

The emulated parts start at code 0. They report a state between two codes as the lower one, and the
lowest code where states share a word.
"""

from beamctl.drivers._emulation import Firmware, Server
from beamctl.drivers._interface.driver import Capabilities, DeviceSpec, Driver
from beamctl.drivers._transports.spi import check_bus, resolve_bus, serve_spi

from ._connection import ShiftRegisters
from ._emulator import EmulatedParts
from ._layout import Layout
from ._options import Options
from ._wiring import check_wiring


def _capabilities(spec: DeviceSpec) -> Capabilities:
    check_bus(spec.options, spec.options.latch_line)
    layout = Layout(spec)
    return Capabilities(stages=layout.stages, reads=False, controls=layout.controls)


def _serve(spec: DeviceSpec, firmware: Firmware) -> Server:
    return serve_spi(spec, firmware, EmulatedParts(spec, firmware))


DRIVER = Driver(
    options=Options,
    resolve=resolve_bus,
    connect=ShiftRegisters,
    serve=_serve,
    capabilities=_capabilities,
    check_wiring=check_wiring,
)
