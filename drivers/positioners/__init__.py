"""Positioners that turn the array or carry the probe, and the emulator of each."""

from ._emulator import emulate_positioner
from ._positioner import Positioner, open_positioner
from ._spec import PositionerSpec, parse_positioner

__all__ = [
    "Positioner",
    "PositionerSpec",
    "emulate_positioner",
    "open_positioner",
    "parse_positioner",
]
