"""NEC-2 printed output: each excitation is a channel.

It is the output of NEC-2D or nec2c, whatever its extension. Fields become r·E in volts: where the
`RP` card gives a range, the printed factor exp(−jkR)/R is divided out.

Channels are in the order printed, and hold their position phase. If each drives one segment, those
segments' centres are the positions. Keep the other ports' loads in place with `LD` cards. NEC
sweeps once for each `FR` card, so for several ports and frequencies give `FR`, `EX` and `RP` for
each port. Several `RP` cards for one excitation are joined on one grid, and directions that none
asks for are missing samples.

The power sent towards a port is |V|²/8R, if an `LD` card loads the source's segment with the series
resistance R. A file's only port, if it has no load, is taken as matched.

These are refused: output that stops before the `EN` card, a table that differs from its `RP` card,
a pattern with no voltage source, and two different fields for one excitation, frequency and
direction.
"""

import re
from pathlib import Path
from typing import TypeVar

import numpy as np

from beamctl.calibration._io.text import head_lines, open_text
from beamctl.calibration.readers._interface import RawPatterns
from beamctl.synthesis import BadInputError

from .nec_report import Report, Source, Table

FORMAT = "NEC-2 output"

_Key = TypeVar("_Key")

_BANNER = re.compile(r"[\s|*]*NUMERICAL ELECTROMAGNETICS CODE")
_MAX_CELLS_PER_ROW = 100  # Cuts that cross leave most of their common grid empty.
_REPEAT_TOLERANCE = 1e-3  # Of the peak; tables print five digits, and phases to 0.01°.


def recognises(path: Path) -> bool:
    """Tell whether the file starts with NEC's banner."""
    return any(map(_BANNER.match, head_lines(path)))


def read(path: Path) -> RawPatterns:
    """Read every excitation at every frequency, as r·E in volts."""
    with open_text(path) as file:
        tables = list(Report(file.readlines()).tables())
    if not tables:
        raise BadInputError("the output holds no far field; add an RP card of mode 0 to the deck")
    frequencies = _numbered([table.frequency_hz for table in tables])
    channels = _numbered([table.sources for table in tables])
    angles_deg = np.concatenate([table.angles_deg for table in tables])
    theta_deg, phi_deg = map(np.unique, angles_deg.T)
    _check_complete(tables, list(frequencies), list(channels))
    sets = (len(frequencies), len(channels))
    if sets[0] * sets[1] * len(theta_deg) * len(phi_deg) > _MAX_CELLS_PER_ROW * len(angles_deg):
        raise BadInputError("the RP cards ask for scattered directions; ask for one grid")
    fields = np.full((*sets, len(theta_deg), len(phi_deg), 2), complex(np.nan, np.nan))
    radiated_w = np.full(sets, np.nan)
    fed_power_w = np.full(sets, np.nan)
    for table in tables:
        place = frequencies[table.frequency_hz], channels[table.sources]
        theta, phi = table.angles_deg.T
        cells = (*place, np.searchsorted(theta_deg, theta), np.searchsorted(phi_deg, phi))
        slack = _REPEAT_TOLERANCE * np.abs(table.fields).max() + 1e-9
        if (np.abs(fields[cells] - table.fields) > slack).any():
            raise BadInputError(
                f"the pattern at line {table.line} repeats an excitation, frequency and direction "
                "with another field; put each version of the antenna in a file of its own"
            )
        fields[cells] = table.fields
        radiated_w[place] = table.radiated_w
        fed_power_w[place] = _fed_power_w(table.sources, alone=len(channels) == 1)
    centres_m = [sources[0].centre_m if len(sources) == 1 else None for sources in channels]
    return RawPatterns(
        frequency_hz=np.array(list(frequencies)),
        theta_deg=theta_deg,
        phi_deg=phi_deg,
        e_theta=fields[..., 0],
        e_phi=fields[..., 1],
        radiated_w=radiated_w,
        fed_power_w=fed_power_w,
        positions_m=None if None in centres_m else np.array(centres_m),
        phase_reference="origin",
        warnings=_doubts(list(channels)),
    )


def _fed_power_w(sources: tuple[Source, ...], alone: bool) -> float:
    """Return the power that an excitation offers: |V|²/8R for a source behind the resistance R.

    A bare source has no such limit. If it is the only port, it is taken as matched, as NEC's own
    gains are. The powers of several bare ports do not add, so they are unknown.
    """
    if all(source.series_ohm > 0 for source in sources):
        power_w = sum(abs(source.volts) ** 2 / (8 * source.series_ohm) for source in sources)
    else:
        power_w = sum(source.input_w for source in sources) if alone else np.nan
    return power_w if power_w > 0 else np.nan


def _numbered(keys: list[_Key]) -> dict[_Key, int]:
    return {key: index for index, key in enumerate(dict.fromkeys(keys))}


def _check_complete(
    tables: list[Table], frequencies_hz: list[float], channels: list[tuple[Source, ...]]
) -> None:
    present = {(table.frequency_hz, table.sources) for table in tables}
    for sources in channels:
        for frequency_hz in frequencies_hz:
            if (frequency_hz, sources) not in present:
                raise BadInputError(
                    f"the excitation of segment {sources[0].segment} has no pattern at "
                    f"{frequency_hz:g} Hz; NEC sweeps only once for each FR card, so repeat that "
                    "card before each EX card"
                )


def _doubts(channels: list[tuple[Source, ...]]) -> tuple[str, ...]:
    if len(channels) > 1 and any(len(sources) > 1 for sources in channels):
        return ("an excitation drives several segments at once; it is taken as one channel",)
    if len({sources[0].volts for sources in channels}) > 1:
        return ("the excitations differ in voltage, and the channels keep that difference",)
    return ()
