"""Positioners that turn the array or carry the probe, and the emulator of each."""

from ._emulator import emulate_positioner
from ._positioner import Positioner, open_positioner
from ._rotator import Angles, Travel
from ._rotctld_server import rotctld_responder
from ._spec import PositionerSpec, parse_positioner

__all__ = [
    "Angles",
    "Positioner",
    "PositionerSpec",
    "Travel",
    "emulate_positioner",
    "open_positioner",
    "parse_positioner",
    "rotctld_responder",
]
