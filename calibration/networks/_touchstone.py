"""Touchstone files, versions 1 and 2.

They may hold S, Y, Z, G or H parameters, in any unit and form, as full or triangular matrices.
Noise data is passed over. Mixed-mode files and files over 256 MB are refused.

A sweep may descend, or repeat a frequency where its segments meet. Repeats are averaged with a
warning, or refused if one lies further from their mean than a tenth of the largest parameter.
Version 1 states no length, so a lone file that is cut between two frequencies reads as a shorter
sweep: check the band that the import prints.

scikit-rf turns the text into S-parameters. It names no line in its errors and reads some broken
files without complaint, so the lines are checked first, and it is given a tidied copy.
"""

import io
import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.messages import log_warnings, reading, some
from beamctl.calibration._io.text import NumberParser, head_lines, open_text, quoted
from beamctl.synthesis import BadInputError, Sweep
from beamctl.synthesis._core.units import describe_frequency

from ._report import Report

_MAX_BYTES = 256 << 20
_EXTENSION = re.compile(r"\.[sghyz]([0-9]{1,5})p", re.IGNORECASE)
_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
_NOISE_WIDTH = 5
# Repeats may lie this far from their mean, against the largest parameter. Two segments of one sweep
# agree far better, and two states 22.5° apart do not.
_MOST_SPREAD = 0.1
_MAGNITUDE = r"[0-9]+\.?[0-9]*(e[-+]?[0-9]+)?"
# The standard allows a resistance only, but scikit-rf also writes the likes of `(50+50j)`.
_IMPEDANCE = re.compile(rf"{_MAGNITUDE}|\({_MAGNITUDE}[-+]{_MAGNITUDE}j\)")


def is_touchstone(path: Path) -> bool:
    """Tell whether a file is Touchstone, by its extension or else by its first statement."""
    if not path.is_file():
        return False
    if _EXTENSION.fullmatch(path.suffix):
        return True
    with reading(path):
        first = next(filter(None, map(_statement, head_lines(path))), "")
    return bool(re.match(r"\[version\]|#\s*[kmg]?hz\s+[sghyz]\s+(ma|db|ri)\b", first))


def read_touchstone(path: str | os.PathLike[str]) -> Sweep:
    """Return a file's S-parameters, (F, ports, ports), at its own reference impedances.

    Parameters
    ----------
    path
        A Touchstone file.

    Returns
    -------
    Sweep
        Linear complex S-parameters, (F, ports, ports), and their frequencies in hertz. Those
        ascend, whatever their order in the file, and the values at a repeated one are averaged.

    Raises
    ------
    BadInputError
        If the file is malformed, cut short or in mixed-mode form.
    """
    report = Report()
    sweep = read_sweep(Path(path), report)
    log_warnings(Path(path), report.warnings)
    return sweep


def read_sweep(path: Path, report: Report) -> Sweep:
    """Do what `read_touchstone` does, and put any warning in the report."""
    # Not `skrf.Network`, which tries to unpickle what it is given.
    from skrf.io.touchstone import Touchstone

    with reading(path):
        if path.stat().st_size > _MAX_BYTES:
            raise BadInputError(f"it is over {_MAX_BYTES >> 20} MB; export fewer frequencies")
        with open_text(path) as file:
            layout = _Layout(path, file)
        text = io.StringIO(layout.tidied())
        text.name = "tidied.ts"
        try:
            with np.errstate(all="ignore"):
                frequency_hz, values = Touchstone(text).get_sparameter_arrays()
        except (ValueError, IndexError) as error:
            raise BadInputError(f"its values give no S-parameters: {error}") from error
        if (absurd := ~(np.abs(values) < 1e9).all(axis=(1, 2))).any():
            raise BadInputError(f"line {layout.starts[absurd.argmax()]}: a value is out of range")
        return _ascending(frequency_hz, values, lambda at: f"line {layout.starts[at]}", report)


def joined_sweeps(paths: Sequence[Path], sweeps: Sequence[Sweep], report: Report) -> Sweep:
    """Return the bands of one network, which several files hold, as one sweep."""
    if len(sweeps) == 1:
        return sweeps[0]
    for path, sweep in zip(paths, sweeps, strict=True):
        if sweep.values.shape[1] != sweeps[0].values.shape[1]:
            raise BadInputError(f"{path} has another number of ports than {paths[0]}")
    files = np.repeat(np.arange(len(paths)), [len(sweep.values) for sweep in sweeps])
    frequency_hz = np.concatenate([np.asarray(sweep.frequency_hz) for sweep in sweeps])
    values = np.concatenate([sweep.values for sweep in sweeps])
    return _ascending(frequency_hz, values, lambda at: str(paths[files[at]]), report)


def _ascending(
    frequency_hz: NDArray[np.float64],
    values: NDArray[np.complex128],
    origin: Callable[[int], str],
    report: Report,
) -> Sweep:
    """Sort a sweep, and average the repeats that the shared edges of its segments make."""
    if (np.diff(frequency_hz) > 0).all():
        return Sweep(values=values, frequency_hz=frequency_hz)
    distinct_hz, places, counts = np.unique(
        frequency_hz.round(3), return_inverse=True, return_counts=True
    )
    means = np.zeros((len(distinct_hz), *values.shape[1:]), complex)
    np.add.at(means, places, values / counts[places, None, None])
    spread = np.abs(values - means[places]).max(axis=(1, 2))
    if (unlike := spread > _MOST_SPREAD * np.abs(values).max(axis=(1, 2))).any():
        first, *_, last = np.flatnonzero(places == places[unlike.argmax()]).tolist()
        raise BadInputError(
            f"{origin(first)} and {origin(last)} give {describe_frequency(frequency_hz[first])} "
            "quite different values; save each measurement in a file of its own"
        )
    if len(repeated_hz := distinct_hz[counts > 1]):
        listed = some(map(describe_frequency, repeated_hz))
        report.warn_once([f"the sweep repeats {listed}; the values there were averaged"])
    return Sweep(values=means, frequency_hz=distinct_hz)


def _statement(line: str) -> str:
    return line.partition("!")[0].strip(" \t\n\xa0\x1a\ufeff").lower()


class _Layout:
    """A file's options, keywords and one record of numbers for each frequency."""

    def __init__(self, path: Path, lines: Iterable[str]) -> None:
        self.starts: list[int] = []
        self._records: list[list[float]] = []
        self._keywords: dict[str, str] = {}
        self._options: list[str] = []
        self._parser = NumberParser()
        rows = self._sort_lines(lines)
        if not rows:
            raise BadInputError("it holds no network data")
        if not self._options:
            raise BadInputError("it has no option line, such as `# GHz S MA R 50`, to give units")
        if "mixed-mode order" in self._keywords:
            raise BadInputError("it holds mixed-mode parameters; export single-ended ones")
        self._ports = self._count_ports(path, rows)
        self._shape = self._keywords.get("matrix format", "full")
        if self._shape not in ("full", "lower", "upper"):
            raise BadInputError(f"[Matrix Format] is {quoted(self._shape)}")
        self._group(rows)
        stated = self._count("number of frequencies")
        if stated not in (None, len(self._records)):
            raise BadInputError(
                f"it states {stated} frequencies but holds {len(self._records)}; is it cut short?"
            )

    def tidied(self) -> str:
        """Return the same network as a plain version 2 file."""
        legacy = self._shape == "full" and "12_21" not in self._keywords.get(
            "two-port data order", ""
        )
        # Version 1 gives Y, Z, G and H already divided by the reference.
        references = "1"
        if "version" in self._keywords and self._options[1] != "s":
            references = self._keywords.get("reference", self._options[3]).strip()
        if len(references.split()) == 1:
            references = f"{references} " * self._ports
        if len(references.split()) != self._ports:
            raise BadInputError(f"[Reference] does not list {self._ports} impedances")
        return "\n".join(
            [
                "[Version] 2.0",
                f"# {' '.join(self._options[:3])} r 1",
                f"[Number of Ports] {self._ports}",
                f"[Two-Port Data Order] {'21_12' if legacy else '12_21'}",
                f"[Matrix Format] {self._shape}",
                f"[Reference] {references}",
                *(" ".join(map(repr, record)) for record in self._records),
            ]
        )

    def _sort_lines(self, lines: Iterable[str]) -> list[tuple[int, list[float]]]:
        """Take in the options and keywords, and return each line of network data by number."""
        rows = []
        section = ""
        for number, line in enumerate(lines, 1):
            if not (text := _statement(line)):
                continue
            if text[0] == "[":
                keyword, _, value = text[1:].partition("]")
                if section != "begin information" or keyword == "end information":
                    section = keyword
                    self._keywords[keyword] = value.strip()
            elif section in ("begin information", "noise data", "end"):
                continue
            elif text[0] == "#":
                self._options = self._options or _read_options(text, number)
            elif section == "reference":
                self._keywords[section] += f" {text}"
            else:
                rows.append((number, self._numbers(text.split(), number, line.endswith("\n"))))
        return rows

    def _numbers(self, cells: list[str], number: int, ended: bool) -> list[float]:
        if not ended and len(cells) > 2 and all("e" in cell for cell in cells[1:-1]):
            digits = [len(cell.partition("e")[2]) for cell in cells[-2:]]
            if digits[1] < digits[0]:
                raise BadInputError(f"line {number} stops inside a number; is the file cut short?")
        values = [self._parser.number(cell, number) for cell in cells]
        if any(map(math.isnan, values)):
            raise BadInputError(f"line {number}: a value is missing")
        return values

    def _count(self, keyword: str) -> int | None:
        if (text := self._keywords.get(keyword)) is None:
            return None
        if not re.fullmatch(r"0*[1-9][0-9]{0,8}", text):
            raise BadInputError(f"[{keyword}] is {quoted(text)}, not a count")
        return int(text)

    def _count_ports(self, path: Path, rows: list[tuple[int, list[float]]]) -> int:
        if ports := self._count("number of ports"):
            return ports
        if (match := _EXTENSION.fullmatch(path.suffix)) and int(match[1]):
            return int(match[1])
        # Only a line that starts with a frequency has an odd number of values.
        end = next((i for i, (_, row) in enumerate(rows) if i and len(row) % 2), len(rows))
        return max(math.isqrt(sum(len(row) for _, row in rows[:end]) // 2), 1)

    def _group(self, rows: list[tuple[int, list[float]]]) -> None:
        ports = self._ports
        records = self._records
        width = 1 + (2 * ports**2 if self._shape == "full" else ports * (ports + 1))
        for index, (number, row) in enumerate(rows):
            if not records or len(records[-1]) == width:
                # In version 1, noise data follows a 2-port's, and starts at a lower frequency.
                falls = records and row[0] <= records[-1][0]
                if falls and ports == 2 and all(len(r) == _NOISE_WIDTH for _, r in rows[index:]):
                    return
                records.append([])
                self.starts.append(number)
            records[-1] += row
            if len(records[-1]) > width:
                raise BadInputError(
                    f"line {self.starts[-1]}: this frequency does not have the {width - 1} "
                    f"values of {ports} ports"
                )
        if len(records[-1]) < width:
            raise BadInputError(
                f"line {self.starts[-1]}: the last frequency has {len(records[-1]) - 1} of "
                f"{width - 1} values; is the file cut short?"
            )


def _read_options(text: str, number: int) -> list[str]:
    """Return unit, parameter, form and references; a file may give them in any order, or not."""
    words = text[1:].replace(",", ".").split()
    references = [word for word in words if _IMPEDANCE.fullmatch(word)]
    if unknown := set(words).difference(*_OPTIONS, ["r"], references):
        raise BadInputError(f"line {number}: {quoted(min(unknown))} is not a Touchstone option")
    chosen = [next((word for word in words if word in group), group[0]) for group in _OPTIONS]
    return [*chosen, " ".join(references) or "50"]
