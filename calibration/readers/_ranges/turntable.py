"""Turntable logs: `name: value` settings, a row of frequencies, then a row for each position.

Numbers may have decimal points or commas, and the one polarisation goes in `e_theta`. Beside
`Frequencies`, `f_low` and `f_high`, the settings have one of these:

`Angles`
    A row holds the angle, then dB for each frequency. It is a cut with θ = angle and φ = 0. It has
    no phase, so it serves only as a standard pattern.
`Azimuth start` and the like
    A row holds azimuth, elevation, polarisation and offset, then dB and degrees for each frequency.
    It is a cut with θ = azimuth and φ = 0, or an az/el grid if there are elevations.

Rows or frequencies that differ from the settings are refused, and so is a log that sweeps
polarisation or offset.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.text import head_lines, is_blank, open_text
from beamctl.calibration.readers._interface import RawPatterns
from beamctl.calibration.readers._units import field_from
from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.units import HERTZ

from .rows import block_rows, finite, grid_axes, whole

FORMAT = "turntable log"

_SETTING = re.compile(r'"?([A-Za-z][\w ]*?) *(?:\[(\w+)\])? *:\s*([^\s;"]*)')
_MOTIONS = ("azimuth", "elevation", "polarization", "offset")


class _Settings:
    """The lines above the table."""

    def __init__(self, lines: list[str]) -> None:
        self.entries: dict[str, tuple[str, int]] = {}
        self.units: dict[str, str] = {}
        self.end = len(lines)
        for index, line in enumerate(lines):
            if match := _SETTING.match(line):
                self.entries[match[1].lower()] = match[3], index + 1
                self.units[match[1].lower()] = (match[2] or "").lower()
            elif self.entries and not is_blank(line):
                self.end = index
                break

    def __getitem__(self, name: str) -> tuple[str, int]:
        if name not in self.entries:
            raise BadInputError(f"the settings above line {self.end + 1} lack {name!r}")
        return self.entries[name]

    def positions(self, motion: str) -> int:
        """Return how many stops one axis of the positioner makes."""
        start, stop, step = (finite(*self[f"{motion} {key}"]) for key in ("start", "stop", "step"))
        return int(abs((stop - start) / step) + 1e-6) + 1 if abs(step) > 1e-9 else 1


def recognises(path: Path) -> bool:
    """Tell whether the settings give a frequency sweep and the turntable's travel."""
    names = _Settings(head_lines(path)).entries.keys()
    return {"frequencies", "f_low"} <= names and bool({"angles", "azimuth start"} & names)


def read(path: Path) -> RawPatterns:
    """Read one channel in one polarisation: levels in dB, with phases in the four-axis form."""
    with open_text(path) as file:
        lines = file.readlines()
    settings = _Settings(lines)
    count = whole(*settings["frequencies"])
    warnings = []
    if "angles" in settings.entries:
        lead = 1
        stride = 1
        positions = whole(*settings["angles"])
        warnings.append("the turntable's angle is taken as theta, so 0° must be the boresight")
    else:
        lead = len(_MOTIONS)
        stride = 2
        positions = 1
        for motion in _MOTIONS:
            stops = settings.positions(motion)
            if stops > 1 and motion in _MOTIONS[2:]:
                raise BadInputError(
                    f"the log sweeps {motion} through {stops} values, and does not say what "
                    "field each one measures; log one at a time"
                )
            positions *= stops
    values, numbers = block_rows(
        lines, settings.end, len(lines), lead + stride * count, positions + 1
    )
    frequency_hz = _frequencies_hz(values[0, lead:].reshape(count, stride), settings)
    angles = values[1:, :2] if lead > 1 else np.pad(values[1:, :1], [(0, 0), (0, 1)])
    azimuth_deg, elevation_deg, rows = grid_axes(angles, numbers[1:])
    field = field_from(*values[1:, lead:].reshape(-1, count, stride).T, db=True)
    return RawPatterns(
        frequency_hz=frequency_hz,
        theta_deg=azimuth_deg,
        phi_deg=elevation_deg,
        e_theta=field[:, None, rows],
        # At no elevation, azimuth is a signed θ at φ = 0.
        axes="az_el" if elevation_deg.any() else "theta_phi",
        warnings=tuple(warnings),
    )


def _frequencies_hz(titles: NDArray[Any], settings: _Settings) -> NDArray[Any]:
    """Return the frequencies in the table's first row, (F, 1 or 2), checked against the sweep."""
    low = finite(*settings["f_low"])
    high = finite(*settings["f_high"])
    if (unit := settings.units["f_low"]) not in HERTZ:
        raise BadInputError(f"line {settings['f_low'][1]} gives no unit of frequency")
    ends = [low, high if len(titles) > 1 else low]
    if (titles != titles[:, :1]).any() or not np.allclose(titles[[0, -1], 0], ends, rtol=1e-3):
        raise BadInputError(
            f"line {settings.end + 1} does not list the frequencies from {low:g} to {high:g}"
        )
    return np.round(titles[:, 0] * HERTZ[unit], 3)
