"""What the emulators of all drivers share."""

from ._emulator import Emulator, Server, emulate
from ._firmware import Firmware

__all__ = ["Emulator", "Firmware", "Server", "emulate"]
