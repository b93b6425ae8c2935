"""Reading a `[[device]]`, `[receiver]` or `[positioner]` table."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.input_errors import in_plain_words

Common = TypeVar("Common", bound=msgspec.Struct)


class _NamesDriver(msgspec.Struct):
    driver: str


@contextmanager
def naming_table(title: str) -> Iterator[None]:
    """Turn any complaint about a table into a `BadInputError` that starts with its `title`."""
    try:
        yield
    except (BadInputError, msgspec.ValidationError) as error:
        raise BadInputError(f"{title}: {in_plain_words(error)}") from None


def parse_table(
    table: Mapping[str, Any],
    folder: Path,
    kind: str,
    common_type: type[Common],
    find_driver: Callable[[str], Any],
) -> tuple[Common, Any]:
    """Check a table against its driver, opening nothing. Call this within `naming_table`.

    Parameters
    ----------
    table, folder
        The table, and where a relative path in its address starts from.
    kind
        "device", "receiver" or "positioner", for messages.
    common_type
        The keys that every driver of this kind takes, among them `driver` and `address`.
    find_driver
        Given a name, returns a driver, which has `options` and `resolve`.

    Returns
    -------
    common
        The common keys, with the address resolved.
    options
        The driver's own keys, as an instance of its `options`.
    """
    name = msgspec.convert(table, _NamesDriver).driver
    driver = find_driver(name)
    common_keys = common_type.__struct_encode_fields__
    own_keys = driver.options.__struct_encode_fields__
    common = _convert(_only(table, common_keys), common_type)
    keys = (*common_keys, *own_keys)
    for key in table:
        if key not in keys:
            raise BadInputError(f"unknown key {key!r}; the {name} {kind} takes {', '.join(keys)}")
    address = table["address"].strip()
    if not address or not address.isprintable():
        raise BadInputError("address is empty or holds a control character")
    common = msgspec.structs.replace(common, address=driver.resolve(address, folder))
    return common, _convert(_only(table, own_keys), driver.options)


def _convert(keys: dict[str, Any], kind: type[Common]) -> Common:
    try:
        return msgspec.convert(keys, kind)
    except msgspec.ValidationError as error:
        raise BadInputError(in_plain_words(error, kind)) from None


def _only(table: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: table[key] for key in keys if key in table}
