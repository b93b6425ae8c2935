"""The `[modes.NAME]` tables, and whether a calibration was measured in the mode that uses it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta

from beamctl.drivers import DeviceSpec, parse_device
from beamctl.drivers._interface.config import check_wiring, keys_of
from beamctl.drivers._interface.tables import naming_table
from beamctl.synthesis import Array, BadInputError, Parts
from beamctl.synthesis._core.mode_names import check_mode_name

_MAX_MODES = 16  # The daemon keeps a calibration and a worker process for each.
_FIXED_KEYS = ("driver", "address", "channels", "controls")


class ModeTable(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What one mode replaces in `[array]`, and in each device that takes the keys.

    There may be 16 modes, and the daemon keeps a worker process for each. A name has up to 32
    letters, digits, `_` and `-`. All modes share `[channel]`, `[safe]`, `[limits]` and
    `[campaign]`, whose `frequencies_hz` each mode's calibration must cover.

    Attributes
    ----------
    frequency_hz
        The array's frequency in this mode; by default that of `[array]`.
    device
        Keys that replace those of each `[[device]]` that takes them. They may not change `driver`,
        `address`, `channels` or the parts that a device controls.
    """

    frequency_hz: Annotated[float, Meta(gt=0, le=1e15)] | None = None
    device: dict[str, Any] = {}


class Mode(NamedTuple):
    """A mode's name, with the array's frequency and devices in it."""

    name: str
    frequency_hz: float
    devices: tuple[DeviceSpec, ...]


def parse_modes(
    tables: Mapping[str, ModeTable],
    frequency_hz: float,
    devices: Sequence[Mapping[str, Any]],
    folder: Path,
    parts: Parts,
) -> tuple[Mode, ...]:
    """Lay each mode's table over the array's frequency and the `[[device]]` tables."""
    if len(tables) > _MAX_MODES:
        raise BadInputError(f"there are {len(tables)} [modes]; the limit is {_MAX_MODES}")
    by_mode = {}
    for name, table in tables.items():
        check_mode_name(name)
        with naming_table(f"[modes.{name}]"):
            changed = _with_keys(devices, table.device)
            by_mode[name] = [parse_device(each, folder, parts) for each in changed]
    options = [
        tuple(spec.options for spec in specs) for specs in zip(*by_mode.values(), strict=True)
    ]
    modes = []
    for name, specs in by_mode.items():
        own = tuple(
            msgspec.structs.replace(spec, mode_options=in_modes)
            for spec, in_modes in zip(specs, options, strict=True)
        )
        with naming_table(f"[modes.{name}]"):
            check_wiring(own)
            _require_same_controls(own, next(iter(by_mode.values())))
        modes.append(Mode(name, tables[name].frequency_hz or frequency_hz, own))
    return tuple(modes)


def _require_same_controls(specs: Sequence[DeviceSpec], others: Sequence[DeviceSpec]) -> None:
    """Refuse keys, such as a template, by which a device sets other parts in another mode."""
    for spec, other in zip(specs, others, strict=True):
        if spec.controls != other.controls:
            raise BadInputError(
                f'the {spec} has controls = "{spec.controls}" here and "{other.controls}" in '
                "another mode; it must set the same parts in all"
            )


def _with_keys(
    devices: Sequence[Mapping[str, Any]], keys: Mapping[str, Any]
) -> list[dict[str, Any]]:
    changed = [dict(table) for table in devices]
    for key, value in keys.items():
        if key in _FIXED_KEYS:
            raise BadInputError(f"device.{key} must be the same in every mode; remove it here")
        takers = [table for table in changed if key in keys_of(table)]
        if devices and not takers:
            raise BadInputError(f"no [[device]] takes the key {key!r}")
        for table in takers:
            table[key] = value
    return changed


def no_such_mode(name: str, modes: Sequence[str]) -> str:
    """Return the sentence that refuses a mode which the array does not have."""
    known = f"its modes are {', '.join(modes)}" if modes else "its configuration has no [modes]"
    return f"the array has no mode {name!r}; {known}"


def other_mode_warning(array: Array, mode: str | None, side: str | None) -> str | None:
    """Say so if a calibration was measured in another mode, or on the devices' other side."""
    calibrated = any(each.channels and not each.imported for each in array.measurements)
    in_mode = (
        f", in --mode {mode}" if mode else ", or keep a calibration for each side under [modes]"
    )
    for each in reversed(array.measurements):
        is_table = each.part == "states" or not each.channels
        if each.method == "patterns" and not each.channels:
            continue  # An antenna is the same on both sides, and its paths have been measured anew.
        if each.imported and calibrated and not is_table:
            continue
        if each.imported and each.mode is None and each.side is None:
            if mode and side and not calibrated:
                return (
                    f"the imported {each.part} state no side, but a channel's path differs between "
                    f"receiving and transmitting; import those of {side} with --mode {mode}"
                )
            continue
        if each.holds_in(mode, side):
            continue
        what = "the calibration's state table" if is_table else "the calibration"
        remedy = "calibrate again with --method states" if is_table else "calibrate again"
        return (
            f"{what} was measured {_in_words(each.mode, each.side)}, but is used "
            f"{_in_words(mode, side)}, so beams may be far from their figures; {remedy}{in_mode}"
        )
    return None


def _in_words(mode: str | None, side: str | None) -> str:
    if mode is None:
        return f"with the devices set to {side}" if side else "without [modes]"
    return f"in mode {mode} ({side})" if side else f"in mode {mode}"
