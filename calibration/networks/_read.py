"""Adding network measurements to what is known about an array."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from beamctl.calibration._derive import with_gains, with_state_table
from beamctl.calibration._io.file_names import is_reference, read_names
from beamctl.calibration._io.messages import reading, some
from beamctl.calibration._io.sources import Source, source_of
from beamctl.synthesis import Array, BadInputError, PatternSet, Sweep
from beamctl.synthesis._core.units import frequency_slip

from ._csv import is_network_table, table_rows
from ._file_sets import as_kind, kind_of_rows, two_port_rows
from ._multiport import doubt_s_matrix, feed_gains, kind_of
from ._parts import PARTS, combine, describe_phase_sense
from ._report import Report, describe_band
from ._touchstone import is_touchstone, joined_sweeps, read_sweep

_FIELDS = {"states": "state_table", "gains": "channel_gains", "s-matrix": "s_matrix"}
_SIDES = ("receive", "transmit")


@dataclass(frozen=True, kw_only=True, eq=False)
class ImportedNetwork:
    """What `read_network` found.

    Attributes
    ----------
    array
        The array with the measurements in place.
    sources
        The files that were read.
    facts
        What was understood, as names and values.
    warnings
        A sentence for each doubt.
    """

    array: Array
    sources: tuple[Source, ...]
    facts: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]


def is_network(path: Path) -> bool:
    """Tell whether a file is Touchstone, or plainly a table of states, gains or S-parameters.

    Parameters
    ----------
    path
        The file to look at.
    """
    if is_touchstone(path):
        return True
    with reading(path):
        return path.is_file() and is_network_table(path)


def read_network(
    paths: Sequence[str | os.PathLike[str]],
    array: Array,
    *,
    kind: str | None = None,
    part: str | None = None,
    names: str | None = None,
    conjugate: bool = False,
    mode: str | None = None,
    side: str | None = None,
) -> ImportedNetwork:
    """Read a state table, channel gains or an S-matrix for `array`.

    Parameters
    ----------
    paths
        Touchstone files or tables, or folders of them.
    array
        The array that was measured. It is not changed.
    kind
        `states`, `gains` or `s-matrix`. By default it is told from the content.
    part
        `phase` or `attenuator`: whose states they are, where the files do not say. By default it
        is told from whether they change phase or loss more.
    names
        The form of the files' names, such as `ch{channel}_s{code}`, where guessing fails.
    conjugate
        The data gives a delay as a positive phase.
    mode, side
        For the record: the array's mode, and the side (`receive` or `transmit`) that its devices
        were on, when the states or gains were measured.

    Returns
    -------
    ImportedNetwork
        A copy of `array` with the measurements in place.

    Raises
    ------
    BadInputError
        If a file is malformed, or the set is incomplete, ambiguous or not for this array.
    """
    for name, value, choices in (
        ("kind", kind, _FIELDS),
        ("part", part, PARTS),
        ("side", side, _SIDES),
    ):
        if value is not None and value not in choices:
            raise BadInputError(f"the {name} {value!r} is not one of {', '.join(choices)}")
    if part and kind not in (None, "states"):
        raise BadInputError(f"a part goes with states, not with {kind}")
    report = Report()
    files = _files([Path(path) for path in paths], report)
    kind, sweep = _read(files, array.channels, "states" if part else kind, part, names, report)
    if conjugate:
        sweep = replace(sweep, values=sweep.values.conj())
        report.facts.append(("converted", "conjugated, from the opposite sign of phase"))
    if kind == "states":
        _report_states(sweep, not is_touchstone(files[0]), report)
        sweep = combine(sweep, array.state_table, report)
        _, tables, phases, levels = sweep.values.shape
        if sweep.measured_codes:
            phases, levels = map(len, sweep.measured_codes)
        whose = "shared by all channels" if tables == 1 else "for each channel"
        report.facts.append(("states", f"{phases} phase × {levels} attenuator, {whose}"))
    elif getattr(array, _FIELDS[kind]):
        report.facts.append(("replaced", f"the earlier {kind}"))
    if kind == "s-matrix":
        doubt_s_matrix(sweep, report)
    with reading(some(paths)):
        array = _with_sweep(array, kind, sweep, report, mode, side)
        sources = tuple(map(source_of, files))
    _doubt(array, kind, sweep, report)
    return ImportedNetwork(
        array=array,
        sources=sources,
        facts=(("kind", kind), ("frequency", describe_band(sweep)), *dict.fromkeys(report.facts)),
        warnings=tuple(report.warnings),
    )


def _with_sweep(
    array: Array, kind: str, sweep: Sweep, report: Report, mode: str | None, side: str | None
) -> Array:
    """Put the sweep in its place, so that no channel's path is lost or counts twice unremarked."""
    if kind == "s-matrix":
        return replace(array, s_matrix=sweep)
    if kind == "gains":
        array, warnings = with_gains(array, sweep, mode, side)
        if array.channel_gains is not sweep:
            report.facts.append(("converted", "divided by the paths that the state table holds"))
    else:
        array, kept, warnings = with_state_table(array, sweep, mode, side)
        report.facts += [("kept", phrase) for phrase in kept]
    report.warnings += warnings
    return array


def _files(paths: list[Path], report: Report) -> list[Path]:
    """Return the files named, and those of each folder and its sub-folders that we can read."""
    files = []
    for path in paths:
        with reading(path):
            if not path.is_dir():
                path.stat()
                files.append(path)
                continue
            inside = sorted(
                f for f in (*path.glob("[!.]*"), *path.glob("[!.]*/[!.]*")) if f.is_file()
            )
        found = list(filter(is_touchstone, inside)) or list(filter(is_network, inside))
        if not found:
            raise BadInputError(f"{path} holds no Touchstone file, nor a table of states or gains")
        if others := sorted(set(inside) - set(found)):
            report.facts.append(("passed over", some(file.name for file in others)))
        files += found
    if not files:
        raise BadInputError("no file was given")
    return list(dict.fromkeys(files))


def _read(
    files: list[Path],
    channels: int,
    kind: str | None,
    part: str | None,
    pattern: str | None,
    report: Report,
) -> tuple[str, Sweep]:
    touchstones = list(filter(is_touchstone, files))
    if 0 < len(touchstones) < len(files):
        raise BadInputError(f"give either Touchstone files or tables, but here are {some(files)}")
    where = files[0] if len(files) == 1 else os.path.commonpath([f.absolute() for f in files])
    if touchstones and _are_one_network(files, pattern):
        network = joined_sweeps(files, [read_sweep(path, report) for path in files], report)
        with reading(where):
            found = kind_of(network, channels)
            if kind not in (None, found):
                raise BadInputError(
                    f"with {network.values.shape[1]} ports for {channels} channels it can only be "
                    f"read as {found}, not {kind}"
                )
            return found, feed_gains(network, report) if found == "gains" else network
    if touchstones and kind == "s-matrix":
        raise BadInputError(f"an S-matrix is one file for each band, but here are {some(files)}")
    rows = (two_port_rows if touchstones else table_rows)(files, pattern, report)
    kind = kind or kind_of_rows(rows, channels, files[0].absolute().parent)
    with reading(where):
        if kind == "s-matrix":
            return kind, rows.by_channel(channels, ("row", "column"), report)
        if kind == "gains":
            return kind, as_kind(rows, kind).by_channel(channels, ("channel",), report)
        return kind, as_kind(rows, kind).states(channels, part, report)


def _are_one_network(files: list[Path], pattern: str | None) -> bool:
    """Tell whether there is one file, or the names differ only in frequency."""
    if len(files) == 1:
        return True
    if any(map(is_reference, files)):
        return False
    names = read_names(files, pattern)
    varying = [field for field in names.fields if field.varies]
    return (
        bool(varying)
        and not names.unlike
        and all(f.role == "frequency" and f.unit for f in varying)
    )


def _report_states(table: Sweep, from_tables: bool, report: Report) -> None:
    """Say which way the phase goes. Only a table can have been written with the other sign."""
    if not (sense := describe_phase_sense(table)):
        return
    words, rises = sense
    report.facts.append(("phase", words + ", though an ideal part's falls" * rises))
    if rises and from_tables:
        report.warnings.append(
            f"the phase {words}, so the part is taken to advance it, unlike an ideal one; if the "
            "table lists delays as positive shifts, as data sheets do, give --conjugate"
        )


def _doubt(array: Array, kind: str, sweep: Sweep, report: Report) -> None:
    patterns = array.patterns
    band = sweep.frequency_hz
    if band is not None and (slip := frequency_slip(band[-1])):
        report.warnings.append(slip)
    if isinstance(patterns, PatternSet) and band is not None:
        low, high = patterns.frequency_hz[[0, -1]]
        if band[0] > high * (1 + 1e-6) or band[-1] < low * (1 - 1e-6):
            span = " to ".join(dict.fromkeys(f"{end / 1e9:.9g}" for end in (low, high)))
            lost = "active reflection" if kind == "s-matrix" else "beam"
            report.warnings.append(
                f"these share no frequency with the patterns ({span} GHz), so no {lost} can be "
                "computed with this calibration"
            )
    if kind == "gains":
        levels = np.abs(sweep.values).mean(axis=0)
        if not levels.any():
            raise BadInputError("every channel's gain is 0")
        if len(weak := np.flatnonzero(levels < 0.1 * np.median(levels))):
            report.warnings.append(f"over 20 dB below the median gain: channel {some(weak)}")
