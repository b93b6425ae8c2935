"""Reading one `[[device]]` table."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import msgspec

from beamctl.synthesis import BadInputError, Parts

from .channel_lists import parse_channels
from .driver import Controls, DeviceSpec
from .errors import printable
from .registry import find_driver
from .tables import naming_table, parse_table


class _Common(msgspec.Struct):
    """The keys that every device has.

    Attributes
    ----------
    driver
        One of the drivers below, or an installed plug-in.
    address
        Where the device is, in the form that its driver takes. A relative path starts at the
        configuration's folder.
    channels
        The array's channel on each port, in port order: a list, or text such as `"0-7"`, `"0-3,8"`
        or `"7-0"`. A device has at most 4096 channels, and codes from 0 to 65535.
    timeout_s
        The time allowed for one operation, connecting included. An operation of many round trips,
        as on an SPI bridge, has this long for each answer, and in all 20 times as long or 20 s,
        whichever is more.
    controls
        The part of its channels that the device sets; by default, all that its driver offers. It is
        sent zeros for the other part, and what it reads back there is ignored.
    """

    driver: str
    address: str
    channels: Any
    timeout_s: Annotated[float, msgspec.Meta(gt=0, le=60)] = 1.0
    controls: Controls | None = None


def parse_device(table: Mapping[str, Any], folder: Path, parts: Parts | None = None) -> DeviceSpec:
    """Check one `[[device]]` table, opening nothing.

    Parameters
    ----------
    table
        The keys and values, as read from TOML.
    folder
        Where a relative path in `address` starts from.
    parts
        The `[channel]` table, which a driver needs if it turns codes into dB or degrees.

    Returns
    -------
    DeviceSpec
        The device, with its address resolved and its driver's options checked.

    Raises
    ------
    BadInputError
        If a key is unknown or missing, or a value cannot be used.
    """
    title = "[[device]]"
    if isinstance(table, Mapping) and table.get("address"):
        title += f" at {printable(table['address'])}"
    with naming_table(title):
        return _parse(table, folder, parts)


def check_wiring(specs: Sequence[DeviceSpec]) -> None:
    """Raise `BadInputError` if an array's devices are described as wired in a way that fails."""
    for spec in specs:
        if check := find_driver(spec.driver).check_wiring:
            with naming_table(f"[[device]] at {printable(spec.address)}"):
                check(spec, [other for other in specs if other is not spec])


def keys_of(table: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the keys that a `[[device]]` table may have, given its driver."""
    common = _Common.__struct_encode_fields__
    if not isinstance(name := table.get("driver"), str):
        return common
    with naming_table("[[device]]"):
        return (*common, *find_driver(name).options.__struct_encode_fields__)


def side_of(specs: Iterable[DeviceSpec]) -> str | None:
    """Name the side that devices are configured for; None if none of them has two."""
    return sides_in_words(side(spec) for spec in specs if (side := find_driver(spec.driver).side))


def sides_in_words(sides: Iterable[str | None]) -> str | None:
    """Return one name for the sides of an array's devices; None if none has one."""
    return " and ".join(sorted(set(filter(None, sides)))) or None


def _parse(table: Mapping[str, Any], folder: Path, parts: Parts | None) -> DeviceSpec:
    common, options = parse_table(table, folder, "device", _Common, find_driver)
    spec = DeviceSpec(
        driver=common.driver,
        address=common.address,
        channels=parse_channels(common.channels, allow_repeats=False),
        timeout_s=common.timeout_s,
        options=options,
        controls=common.controls or "both",
        parts=parts,
        folder=folder,
    )
    offered = find_driver(spec.driver).capabilities(spec).controls
    if offered == "both":
        return spec
    if common.controls not in (None, offered):
        raise BadInputError(f'controls is "{common.controls}", but it can only be "{offered}" here')
    return msgspec.structs.replace(spec, controls=offered)
