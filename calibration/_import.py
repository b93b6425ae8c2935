"""From users' files to a set of patterns."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.synthesis import BadInputError, ElementArray, PatternSet

from ._conversion import convert
from ._doubts import doubts
from ._joining import join
from ._messages import reading, some
from ._positions import Positions, read_positions
from ._selection import Selection, select
from ._sources import Source, source_of
from .readers import RawPatterns

_PathLike = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True, eq=False)
class Imported:
    """What `read_patterns` found.

    Attributes
    ----------
    patterns
        An `ElementArray` if one pattern came with several positions.
    warnings
        A sentence for each doubt.
    sources
        The pattern files in channel order, then the files that gave order and positions.
    formats
        The names of the formats that were read.
    """

    patterns: PatternSet | ElementArray
    warnings: list[str]
    sources: tuple[Source, ...]
    formats: tuple[str, ...]


def read_patterns(
    paths: _PathLike | Iterable[_PathLike],
    *,
    positions: _PathLike | None = None,
    phase_reference: str | None = None,
    frequencies_hz: Sequence[float] = (),
) -> Imported:
    """Read pattern files and folders as one array.

    Parameters
    ----------
    paths
        Channels follow an element list if there is one; else the order of `paths`, and natural
        number order within a folder.
    positions
        A table of `x_m, y_m, z_m`, or an HFSS element list.
    phase_reference
        `origin`, `element` or `relative`, in place of what the files state or imply.
    frequencies_hz
        One for each set of samples in a file that states no frequency.

    Raises
    ------
    BadInputError
        If a file cannot be read, or the files do not fit together.
    """
    inputs = [Path(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not inputs:
        raise BadInputError("no pattern files were given")
    if phase_reference not in (None, "origin", "element", "relative"):
        raise BadInputError(
            f"the phase reference {phase_reference!r} is unknown; use origin, element or relative"
        )
    given = None
    if positions is not None:
        with reading(Path(positions)):
            given = read_positions(Path(positions))
    warnings: list[str] = []
    selection = select(inputs, given, warnings)
    raw = join(_read_each(selection, frequencies_hz, warnings), len(selection.files))
    lists = dict.fromkeys(file.path for file in (selection.element_list, given) if file)
    sources = []
    for path in [*(path for path, _ in selection.files), *lists]:
        with reading(path):
            sources.append(source_of(path))
    with reading(some(inputs, 2)):
        patterns = _placed(raw, selection, given, phase_reference, warnings)
    return Imported(
        patterns=patterns,
        warnings=warnings,
        sources=tuple(sources),
        formats=tuple(dict.fromkeys(reader.FORMAT for _, reader in selection.files)),
    )


def _read_each(
    selection: Selection, frequencies_hz: Sequence[float], warnings: list[str]
) -> Iterator[tuple[Path, RawPatterns]]:
    for path, reader in selection.files:
        with reading(path):
            raw = convert(reader.read(path), frequencies_hz)
        warnings += [f"{path}: {warning}" for warning in raw.warnings]
        yield path, raw


def _placed(
    raw: RawPatterns,
    selection: Selection,
    given: Positions | None,
    asked_reference: str | None,
    warnings: list[str],
) -> PatternSet | ElementArray:
    """Give the patterns their positions and phase reference."""
    channels = raw.e_theta.shape[1]
    if given and channels == 1 and len(given.positions_m) > 1 and not selection.element_list:
        if "relative" in (asked_reference, raw.phase_reference):
            raise BadInputError("a standard pattern cannot have the phase reference 'relative'")
        element = _pattern_set(raw, raw.positions_m, raw.phase_reference or "origin", warnings)
        return ElementArray(positions_m=given.positions_m, element=element)

    positions_m = _positions_m(raw, selection, given)
    stated = raw.phase_reference or ("element" if selection.element_list else None)
    reference = asked_reference or stated or "origin"
    if reference == "element" and positions_m is None:
        raise BadInputError("the phase reference 'element' needs positions; give --positions")
    if channels > 1 and not raw.has_phase and reference != "element":
        raise BadInputError(
            "the fields are real numbers, so they hold no phase; save complex fields, or import "
            "one of them with --positions as a standard pattern"
        )
    if stated and stated != reference:
        warnings.append(
            f"the files imply the phase reference {stated}; taking {reference} as asked"
        )
    elif not (stated or asked_reference) and channels > 1 and (given or len(selection.files) > 1):
        warnings.append(
            "nothing states the phase reference, so the patterns are taken to hold their position "
            "phase (origin); if each is referred to its own element, as in an HFSS array export, "
            "give --phase-reference element and --positions"
        )
    return _pattern_set(raw, positions_m, reference, warnings)


def _positions_m(
    raw: RawPatterns, selection: Selection, given: Positions | None
) -> NDArray[Any] | None:
    listed = selection.element_list
    if (source := given or listed) is None:
        return raw.positions_m
    positions_m, channels = source.positions_m, raw.e_theta.shape[1]
    if listed and len(positions_m) == len(listed.positions_m):
        positions_m = positions_m[selection.rows]
    if len(positions_m) != channels:
        raise BadInputError(
            f"there are {channels} channels, but {source.path} gives {len(positions_m)} positions"
        )
    return positions_m


def _pattern_set(
    raw: RawPatterns, positions_m: NDArray[Any] | None, reference: Any, warnings: list[str]
) -> PatternSet:
    patterns = PatternSet(
        frequency_hz=np.asarray(raw.frequency_hz),
        theta_deg=raw.theta_deg,
        phi_deg=raw.phi_deg,
        e_theta=raw.e_theta,
        e_phi=raw.e_phi,
        positions_m=positions_m,
        phase_reference=reference,
    )
    warnings += doubts(patterns)
    return patterns
