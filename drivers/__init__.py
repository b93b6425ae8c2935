"""Talking to devices, and the emulator of each."""

from ._bank import DeviceBank
from ._claims import holder_of
from ._config import parse_device
from ._emulation import Emulator, Firmware, Server, TcpServer, TerminalServer, emulate, live_codes
from ._errors import DeviceError, LinkLostError, RefusedError, UnknownCodesError
from ._examine import examine
from ._nominal import nominal_levels
from ._plugin import Capabilities, Codes, Connection, DeviceSpec, Driver, Identity, time_left_s
from ._status import BankStatus, DeviceStatus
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
    "UnknownCodesError",
    "emulate",
    "examine",
    "holder_of",
    "live_codes",
    "nominal_levels",
    "parse_device",
    "time_left_s",
    "trace",
    "tracing",
]
