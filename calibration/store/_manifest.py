"""An `Array` as JSON values, with the hash of a file in place of each NumPy array.

Objects are saved field by field under their class's name. A new field with a default therefore
needs no change here, and older calibrations load with that default. A new class goes in `_CLASSES`.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from beamctl.synthesis import (
    AbsoluteGain,
    Array,
    BadInputError,
    Element,
    ElementArray,
    Measurement,
    PatternSet,
    Sweep,
)
from beamctl.synthesis._core.kept_readings import KeptReadings

from ._array_files import ArrayFiles

# The keys are part of the store's format: they stay, whatever the classes come to be called.
_CLASSES: dict[str, type] = {
    "absolute_gain": AbsoluteGain,
    "array": Array,
    "element": Element,
    "element_array": ElementArray,
    "kept_readings": KeptReadings,
    "measurement": Measurement,
    "pattern_set": PatternSet,
    "sweep": Sweep,
}
_NAMES = {cls: name for name, cls in _CLASSES.items()}


def encode(value: Any, files: ArrayFiles) -> Any:
    """Write the arrays within `value` to `files`, and return what `decode` needs."""
    if isinstance(value, np.ndarray):
        return {"type": "npy", "sha256": files.put(value)}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, tuple | list):
        return [encode(item, files) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    fields = {name: encode(getattr(value, name), files) for name in _field_names(type(value))}
    # None and (), always defaults here, are not written: a release without the field can read the
    # rest.
    return {
        "type": _NAMES[type(value)],
        "fields": {name: field for name, field in fields.items() if field not in (None, [])},
    }


def decode(value: Any, files: ArrayFiles) -> Any:
    """Rebuild what `encode` was given."""
    if isinstance(value, list):
        return tuple(decode(item, files) for item in value)
    if not isinstance(value, dict):
        return value
    if value["type"] == "npy":
        return files.get(value["sha256"])
    cls = _CLASSES.get(value["type"])
    unknown = set(value["fields"]) - set(_field_names(cls)) if cls else {value["type"]}
    if cls is None or unknown:
        raise BadInputError(
            f"it holds {min(unknown)!r}, which a newer beamctl wrote; upgrade beamctl"
        )
    return cls(**{name: decode(field, files) for name, field in value["fields"].items()})


def digests(value: Any) -> Iterator[str]:
    """Yield the hash of each file that `decode` would read."""
    if isinstance(value, dict) and value["type"] == "npy":
        yield value["sha256"]
    elif isinstance(value, dict | list):
        for item in value["fields"].values() if isinstance(value, dict) else value:
            yield from digests(item)


def forbidden_channels(array: Any) -> set[int]:
    """Return those of an encoded `Array`. No file is read, so a damaged one hides no mark."""
    fields = array["fields"]
    return set(fields.get("failed_channels", ())) - set(fields.get("dead_channels", ()))


def _field_names(cls: Any) -> list[str]:
    if issubclass(cls, msgspec.Struct):
        return list(cls.__struct_fields__)
    return [field.name for field in dataclasses.fields(cls) if field.init]
