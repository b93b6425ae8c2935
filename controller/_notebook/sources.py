"""From whatever a user has of an array to its synthesiser."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from beamctl.calibration import Calibration, Imported, Store, read_patterns
from beamctl.controller._config.config import Config, load_config
from beamctl.controller._config.limits import LimitsTable
from beamctl.controller._config.synthesiser import ConfiguredSynthesiser
from beamctl.synthesis import Array, BadInputError, ElementArray, Parts, PatternSet, Synthesiser
from beamctl.synthesis._core.units import (
    HERTZ,
    describe_frequency,
    frequency_slip,
    parse_quantity,
)

FilePath = str | os.PathLike[str]
Source = (
    FilePath
    | Iterable[FilePath]
    | Config
    | Synthesiser
    | Calibration
    | Imported
    | Array
    | PatternSet
    | ElementArray
)


class Opened(NamedTuple):
    """A synthesiser, the configuration that it is of if any, and the doubts about its files."""

    synthesiser: Synthesiser
    config: Config | None = None
    warnings: tuple[str, ...] = ()


def open_source(
    source: Source,
    parts: dict[str, Any],
    frequency_hz: float | str | None,
    mode: str | None,
    calibration: str | None,
    reading: dict[str, Any],
) -> Opened:
    """Open an array; the arguments are `PhasedArray`'s, with those given of `Parts` in `parts`."""
    choice = _given(mode=mode, calibration=calibration)
    hardware = parts | _given(frequency_hz=frequency_hz)
    if isinstance(source, str | os.PathLike):
        source = Path(source).expanduser()
        if source.suffix.lower() == ".toml":
            source = load_config(source)
    if isinstance(source, Config):
        _refuse(hardware | reading, "a configuration, which states its own parts and frequency")
        config = source.in_mode(mode)
        return Opened(config.synthesiser(calibration), config)
    if isinstance(source, Synthesiser):
        _refuse(hardware | choice | reading, "a synthesiser, which is complete already")
        return Opened(source)

    if "phase_bits" not in parts:
        raise BadInputError(
            "give phase_bits, and any attenuator_bits and attenuator_step_db: a pattern is that of "
            "the codes, and only a configuration states the parts"
        )
    channel = Parts(**parts)
    if isinstance(frequency_hz, str):
        frequency_hz = parse_quantity(frequency_hz, HERTZ)
    if frequency_hz is not None and (slip := frequency_slip(frequency_hz)):
        raise BadInputError(slip)
    if isinstance(source, Path) and Store._is_at(source):
        source = Store(source, mode=mode).load(calibration)
    else:
        _refuse(choice, "an array that is in no store")
    if isinstance(source, Calibration | Imported | Array | PatternSet | ElementArray):
        _refuse(reading, "patterns that have been read already")
    else:
        source = _read(source, frequency_hz, reading)

    array = _array_of(source)
    if frequency_hz is None:
        frequency_hz = _only_frequency_hz(array)
    calibration_id = source.id if isinstance(source, Calibration) else ""
    # With no standing limits, this differs from a plain synthesiser only in heeding `time_limit_s`.
    synthesiser = ConfiguredSynthesiser(array, channel, frequency_hz, calibration_id, LimitsTable())
    return Opened(synthesiser, None, tuple(source.warnings) if isinstance(source, Imported) else ())


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _refuse(arguments: dict[str, Any], source: str) -> None:
    if arguments:
        raise BadInputError(f"{', '.join(arguments)} cannot be given with {source}")


def _read(paths: Any, frequency_hz: float | None, reading: dict[str, Any]) -> Imported:
    """Read pattern files. Those that state no frequency are taken to be at `frequency_hz`."""
    listed = list(paths) if isinstance(paths, Iterable) else [paths]  # A lone path is a `Path`.
    if not all(isinstance(path, str | os.PathLike) for path in listed):
        raise BadInputError(
            f"cannot make an array from this {type(paths).__name__}; give pattern files, a folder, "
            "a configuration, or a layout of beamctl.synthesis.layouts"
        )
    try:
        return read_patterns(listed, **reading)
    except BadInputError as error:
        if frequency_hz is None or "frequencies_hz" in reading:
            raise
        try:
            return read_patterns(listed, frequencies_hz=[frequency_hz], **reading)
        except BadInputError:
            raise error from None


def _array_of(source: Calibration | Imported | Array | PatternSet | ElementArray) -> Array:
    if isinstance(source, Calibration):
        return source.array
    if isinstance(source, Imported):
        return Array(patterns=source.patterns)
    return source if isinstance(source, Array) else Array(patterns=source)


def _only_frequency_hz(array: Array) -> float:
    sampled = getattr(array.patterns, "element", array.patterns)
    if not isinstance(sampled, PatternSet):
        raise BadInputError("analytic elements have no frequency; give frequency_hz")
    if len(sampled.frequency_hz) > 1:
        low, high = map(describe_frequency, sampled.frequency_hz[[0, -1]])
        raise BadInputError(f"the patterns run from {low} to {high}; choose one with frequency_hz")
    return float(sampled.frequency_hz[0])
