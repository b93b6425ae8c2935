"""What the emulators of all drivers share."""

from ._emulator import Emulator, Server, emulate, live_codes
from ._firmware import Firmware, Responder
from ._tcp import TcpServer
from ._terminal import TerminalServer

__all__ = [
    "Emulator",
    "Firmware",
    "Responder",
    "Server",
    "TcpServer",
    "TerminalServer",
    "emulate",
    "live_codes",
]
