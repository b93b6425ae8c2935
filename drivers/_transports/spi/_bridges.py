"""Choosing the bridge that a device's options name."""

from pathlib import Path
from urllib.parse import urlsplit

from beamctl.drivers._emulation import Firmware, Server, TcpServer, TerminalServer
from beamctl.drivers._interface.driver import DeviceSpec
from beamctl.drivers._transports.settings import resolve_serial
from beamctl.synthesis import BadInputError

from ._bus import Line, SpiBus, SpiOptions, SpiTarget

resolve_bus = resolve_serial

_KEYS = {
    "spidriver": (),
    "serprog": ("baud_rate", "clock_hz", "chip_select"),
    "spidev": ("clock_hz",),
    "iio": (),
}


def check_bus(options: SpiOptions, line: Line | None = None) -> None:
    """Raise `BadInputError` if the bridge cannot honour `options`, or lacks the spare `line`."""
    for key in _KEYS["serprog"]:
        if getattr(options, key) is not None and key not in _KEYS[options.bridge]:
            raise BadInputError(f"the {options.bridge} bridge cannot set {key}; remove that key")
    if line is not None and options.bridge != "spidriver":
        raise BadInputError(
            f"the {options.bridge} bridge has no line {line!r}; only a spidriver has spare lines"
        )


def open_bus(spec: DeviceSpec, latch: Line | None = None) -> SpiBus:
    """Return the bus of a device whose options are `SpiOptions`, without touching the wire.

    The spare line `latch` is lowered before any frame, even in a batch that does not pulse it.
    """
    if spec.options.bridge == "spidev":
        from ._spidev import Spidev

        return Spidev(spec)
    if spec.options.bridge == "serprog":
        from ._serprog import Serprog

        return Serprog(spec)
    from ._spidriver import SpiDriver

    return SpiDriver(spec, latch)


def serve_spi(spec: DeviceSpec, firmware: Firmware, target: SpiTarget) -> Server:
    """Emulate the device's bridge at its address, with `target` on its pins.

    A restart resets the bridge and the target together.
    """
    from ._serprog_emulator import SerprogEmulator
    from ._spidriver_emulator import SpiDriverEmulator

    if spec.options.bridge == "spidev":
        raise BadInputError('spidev is part of the kernel; simulate with bridge = "serprog"')
    kind = SerprogEmulator if spec.options.bridge == "serprog" else SpiDriverEmulator
    bridge = kind(spec, firmware, target)
    firmware.on_restart(bridge.restart)
    if "://" not in spec.address:
        return TerminalServer(Path(spec.address), bridge.feed, firmware)
    url = urlsplit(spec.address)
    if url.scheme != "socket":
        raise BadInputError("only a path and socket://127.0.0.1:PORT are emulated")
    # One parser for all connections: behind a serial server, the bridge sees none of them end.
    return TcpServer(url.hostname or "", url.port or 0, lambda: bridge.feed, firmware)
