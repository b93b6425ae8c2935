"""Talking to devices, and the emulator of each."""

from ._bank import BankStatus, DeviceBank
from ._config import parse_device
from ._device import DeviceStatus
from ._emulation import Emulator, Firmware, Server, TcpServer, TerminalServer, emulate
from ._errors import DeviceError, LinkLostError, RefusedError
from ._plugin import Capabilities, Codes, Connection, DeviceSpec, Driver, Identity
from ._trace import trace, tracing

__all__ = [
    "BankStatus",
    "Capabilities",
    "Codes",
    "Connection",
    "DeviceBank",
    "DeviceError",
    "DeviceSpec",
    "DeviceStatus",
    "Driver",
    "Emulator",
    "Firmware",
    "Identity",
    "LinkLostError",
    "RefusedError",
    "Server",
    "TcpServer",
    "TerminalServer",
    "emulate",
    "parse_device",
    "trace",
    "tracing",
]
