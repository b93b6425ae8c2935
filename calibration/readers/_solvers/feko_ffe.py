"""FEKO far field: a block of rows for each configuration, request and frequency.

Each configuration is a channel, in the file's order. So is a further request on the same grid, or a
block that repeats a frequency. Requests on smaller grids are left out with a warning. Every channel
needs every frequency. Format 1 has no header, and needs `--frequency-hz` once for each set. A moved
origin or turned axes give a warning. Near fields, RCS and Cartesian (u, v) grids are refused.

A column `RealisedGain(Total)`, however spelt or spaced, gives the absolute scale if it follows the
fields in dB. The units were checked against FEKO's own directivity, but not on a real export of
realised gain. Only formats 4 and 6, with one block, have been tried with files that FEKO wrote.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from beamctl.calibration._io.messages import some
from beamctl.calibration._io.text import NumberParser, head_lines, is_blank, open_text, quoted
from beamctl.calibration.readers._interface import RawPatterns
from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.numeric import UNIT_GAIN_W

from .counted_blocks import Block, count_in, finite_rows, on_grid, stacked

FORMAT = "FEKO .ffe"

_FILE_TYPE = re.compile(r"\s*##\s*File Type\s*:\s*(.*)", re.IGNORECASE)
_COLUMNS = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_REALISED_GAIN = re.compile(r"reali[sz]edgain\(total\)")
_DEFAULT_FRAME = {"origin": (0, 0, 0), "u-vector": (1, 0, 0), "v-vector": (0, 1, 0)}
_BARE_WIDTH = 9
_SAME_POWER = 1.025  # A ratio that allows for gains that were rounded to 0.1 dB.

_Channel = tuple[str, str, int]  # Configuration, request, and which repeat of the two.


@dataclass
class _Header:
    line: int
    last_line: int = 0
    entries: dict[str, tuple[str, int]] = field(default_factory=dict)
    columns: list[str] = field(default_factory=list)

    def text(self, key: str) -> str:
        return self.entries.get(key, ("", 0))[0]

    def required(self, key: str) -> tuple[str, int]:
        if key.lower() not in self.entries:
            raise BadInputError(
                f"the header from line {self.line} has no `#{key}:`; is the file cut short?"
            )
        return self.entries[key.lower()]


def recognises(path: Path) -> bool:
    """Tell whether the file has FEKO's first line, or the bare rows of format 1."""
    lines = head_lines(path)
    return any(map(_FILE_TYPE.match, lines)) or _is_bare_row(lines[0])


def read(path: Path) -> RawPatterns:
    """Read every block; configurations become channels, in the file's order."""
    with open_text(path) as file:
        lines = ["\n" if line.lstrip().startswith("**") else line for line in file]
    if _is_bare_row(lines[0]):
        return _read_bare(lines)
    for number, line in enumerate(lines[:100], 1):
        if (kind := _FILE_TYPE.match(line)) and "farfield" not in kind[1].lower().replace(" ", ""):
            raise BadInputError(f"line {number}: the file holds {quoted(kind[1])}, not a far field")
    channels: dict[_Channel, dict[float, Block]] = {}
    repeats: Counter[tuple[str, str, float]] = Counter()
    warnings: dict[str, None] = {}
    for header, end in _headers(lines):
        block = _block(header, lines[header.last_line : end], warnings)
        frequency_hz = NumberParser().number(*header.required("Frequency"))
        names = header.text("configuration name"), header.text("request name")
        channels.setdefault((*names, repeats[*names, frequency_hz]), {})[frequency_hz] = block
        repeats[*names, frequency_hz] += 1
        warnings |= dict.fromkeys(_frame_warnings(header))
    if not channels:
        raise BadInputError(f"the file ends at line {len(lines)} with no samples; is it cut short?")
    kept = _largest_requests(channels)
    if left_out := [_name(channel) for channel in channels if channel not in kept]:
        warnings[f"left out, as requests on other, smaller grids: {some(left_out)}"] = None
    if len(kept) > 1:
        warnings[f"these are taken as channels, in this order: {some(map(_name, kept))}"] = None
    frequencies_hz = list(dict.fromkeys(hz for channel in kept for hz in channels[channel]))
    for channel in kept:
        if absent := [hz for hz in frequencies_hz if hz not in channels[channel]]:
            raise BadInputError(
                f"{_name(channel)} has no block at {absent[0]:g} Hz; is the file cut short?"
            )
    sets = [[channels[channel][hz] for channel in kept] for hz in frequencies_hz]
    return stacked(
        sets,
        fed_power_w=np.array([[block.fed_power_w for block in blocks] for blocks in sets]),
        frequency_hz=np.array(frequencies_hz),
        warnings=tuple(warnings),
    )


def _headers(lines: list[str]) -> Iterator[tuple[_Header, int]]:
    """Yield each block's header, and the number of the block's last line."""
    header = None
    for number in [n for n, line in enumerate(lines, 1) if "#" in line]:
        text = lines[number - 1].strip()
        if not text.startswith("#") or text.startswith("##"):
            continue
        if header and not all(map(is_blank, lines[header.last_line : number - 1])):
            yield header, number - 1
            header = None
        header = header or _Header(number)
        header.last_line = number
        key, colon, value = text[1:].partition(":")
        if colon:
            if header.columns:
                raise BadInputError(f"the block from line {header.line} has no rows")
            header.entries[key.strip().lower()] = value.strip(), number
        elif not header.columns:
            header.columns = re.findall(r'"([^"]*)"', key.lower()) or key.lower().split()
    if header:
        yield header, len(lines)


def _block(header: _Header, body: list[str], warnings: dict[str, None]) -> Block:
    """Read one block's rows, and add any doubt of them to `warnings`."""
    if "rcs" in header.text("result type").lower():
        raise BadInputError(
            f"the block from line {header.line} holds a scattered field (RCS), not an antenna's"
        )
    if (system := header.text("coordinate system")).lower() not in ("", "spherical"):
        raise BadInputError(
            f"the block from line {header.line} has the coordinate system {quoted(system)}; "
            "request the far field in spherical coordinates"
        )
    thetas, phis = (count_in(*header.required(f"No. of {a} Samples")) for a in ("Theta", "Phi"))
    names = [re.sub(r"[\s_']", "", name) for name in header.columns]
    if absent := [name for name in _COLUMNS if name not in names]:
        raise BadInputError(
            f"the header that ends on line {header.last_line} names no column {some(absent)}; "
            "patterns need the angles and the complex fields"
        )
    columns = [names.index(name) for name in _COLUMNS]
    rows, numbers = finite_rows(body, header.last_line + 1, len(names), columns)
    block = on_grid(rows, numbers, (thetas, phis), header.line)
    if not (gains := [n for n, name in enumerate(names) if _REALISED_GAIN.fullmatch(name)]):
        return block
    # The fields are in volts, so a row's gain in dBi tells what power made them. A row about 10 dB
    # down must tell the same; it would not if the gain were a ratio, or not that of these fields.
    squares = np.sum(rows[:, 2:] ** 2, axis=1)
    if not squares.any():
        return block
    powers_w = []
    for share in (1, 0.1):
        row = np.where(squares > 0, np.abs(squares - share * squares.max()), np.inf).argmin()
        line = int(numbers[row])
        [[gain_db]], _ = finite_rows([body[line - header.last_line - 1]], line, len(names), gains)
        powers_w.append(UNIT_GAIN_W * squares[row] / 10 ** (np.clip(gain_db, -300, 300) / 10))
    if max(powers_w) > _SAME_POWER * min(powers_w):
        warnings["the realised gain is not that of the fields in dBi, so it gives no scale"] = None
        return block
    return block._replace(fed_power_w=powers_w[0])


def _frame_warnings(header: _Header) -> Iterator[str]:
    for key, default in _DEFAULT_FRAME.items():
        text, line = header.entries.get(key, ("", 0))
        vector = [NumberParser().number(word, line) for word in re.findall(r"[^\s(),;]+", text)]
        if len(vector) == 3 and not np.allclose(vector, default, atol=1e-9):
            yield (
                f"a request has the {key} {quoted(text)}; its angles and phase are read as they "
                "stand, in that request's own frame"
            )


def _largest_requests(channels: dict[_Channel, dict[float, Block]]) -> list[_Channel]:
    """Return, for each configuration, the requests that share its largest grid."""
    blocks = {channel: next(iter(sets.values())) for channel, sets in channels.items()}
    largest: dict[str, Block] = {}
    for (configuration, _, _), block in blocks.items():
        if block.fields.size > largest.setdefault(configuration, block).fields.size:
            largest[configuration] = block
    return [name for name, block in blocks.items() if block.shares_angles(largest[name[0]])]


def _name(channel: _Channel) -> str:
    name = quoted("/".join(filter(None, channel[:2])) or "the unnamed request")
    return f"{name} (repeat {channel[2]})" if channel[2] else name


def _is_bare_row(line: str) -> bool:
    """Tell whether a line has nine numbers, the last being the sum in dB of the two before it."""
    try:
        values = np.array(line.split(), float)
    except ValueError:
        return False
    if len(values) != _BARE_WIDTH or not (np.abs(values) < 1e6).all():
        return False
    theta, phi, total = values[-3:] * np.log(10) / 10
    return bool(abs(np.logaddexp(theta, phi) - total) < 0.005 or max(theta, phi, total) < -200)


def _read_bare(lines: list[str]) -> RawPatterns:
    """Read format 1, in which only the return of the first angles marks a new set."""
    rows, numbers = finite_rows(lines, 1, _BARE_WIDTH, range(len(_COLUMNS)))
    thetas, phis = (len(np.unique(angles)) for angles in rows.T[:2])
    starts = np.flatnonzero((rows[:, :2] == rows[0, :2]).all(axis=1))[1:]
    parts = zip(np.split(rows, starts), np.split(numbers, starts), strict=True)
    return stacked(
        [[on_grid(part, at, (thetas, phis), int(at[0]))] for part, at in parts], frequency_hz=None
    )
