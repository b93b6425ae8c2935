"""Saying in the user's words what is wrong with a beam, a configuration or a request.

msgspec checks them all, but complains in a programmer's words and gives nothing but that text. So
the text is reworded here, and nowhere else. A complaint of an unknown form is passed on as it is.
"""

import difflib
import inspect
import re
from collections.abc import Iterator
from functools import cache
from typing import Any

from msgspec import inspect as types

_PLACE = re.compile(r"(.*) - at (`key` in )?`\$\.?([^`]*)`", re.DOTALL)
_STEP = re.compile(r"\[[^\]]*\]|[^.\[]+")
_KINDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a table of keys",
    "null": "null",
}
_FOUND = _KINDS | {"float": "a decimal number", "int": "a number"}
_RELATIONS = {"<=": "at most", ">=": "at least", "<": "below", ">": "above"}

_type_info = cache(types.type_info)  # The daemon asks for it between two beams.


def in_plain_words(error: Exception, kind: Any = None) -> str:
    """Reword a complaint of msgspec's.

    Parameters
    ----------
    error
        What `msgspec.convert` or a decoder raised. Any other error keeps its own words.
    kind
        The type that was asked for. With it, the sentence also gives the keys or values that are
        allowed, or what a missing key means.

    Returns
    -------
    str
        Such as "sidelobes.level_db must be at most 0". Keys are spelt as the user writes them.
    """
    complaint = str(error)
    place = ""
    if found := _PLACE.fullmatch(complaint):
        complaint = found[1]
        place = f"a key of {found[3] or 'it'}" if found[2] else found[3]
    allowed = _types_at(kind, place)
    subject = place or "it"
    if found := re.fullmatch(r"Object missing required field `(.*)`", complaint):
        key = f"{place}.{found[1]}" if place else found[1]
        return f"{key} is missing{_meaning(allowed, found[1])}"
    if found := re.fullmatch(r"Object contains unknown field `(.*)`", complaint, re.DOTALL):
        where = f" in {place}" if place else ""
        return f"there is no key `{found[1]}`{where}{_other_keys(allowed, found[1])}"
    if found := re.fullmatch(r"Invalid (?:enum )?value (.*)", complaint, re.DOTALL):
        return f"{subject} cannot be {found[1]}{_choices(allowed, kind, place)}"
    if requirement := _requirement(complaint):
        return f"{subject} must {requirement}"
    return f"{place}: {complaint}" if place else complaint


def _requirement(complaint: str) -> str | None:
    """Return what a value must be or have, if the complaint is of its type, range or length."""
    if found := re.fullmatch(r"Expected `([^`]*)`, got `([^`]*)`", complaint):
        wanted = [_KINDS.get(name, name) for name in found[1].split(" | ") if name != "null"]
        return f"be {' or '.join(wanted) or 'null'}, not {_FOUND.get(found[2], found[2])}"
    if found := re.fullmatch(r"Expected `(\w+)` ([<>]=?) (\S+)", complaint):
        return f"be {_KINDS[found[1]]} that is {_RELATIONS[found[2]]} {float(found[3]):.12g}"
    length = r"Expected `(\w+)` of (at least |at most )?length (?:([<>]=) )?(\d+)(?:, got (\d+))?"
    if found := re.fullmatch(length, complaint):
        relation = f"{_RELATIONS[found[3]]} " if found[3] else found[2] or ""
        unit = "character" if found[1] == "str" else "item"
        plural = "" if found[4] == "1" else "s"
        given = f", not {found[5]}" if found[5] else ""
        return f"have {relation}{found[4]} {unit}{plural}{given}"
    return None


def _types_at(kind: Any, place: str) -> list[types.Type]:
    """Return the types that are allowed at a place such as `nulls[0].direction`."""
    if kind is None:
        return []
    allowed = list(_alternatives(_type_info(kind)))
    for step in _STEP.findall(place):
        inner = [part for each in allowed for part in _parts(each, step)]
        allowed = [choice for part in inner for choice in _alternatives(part)]
    return allowed


def _alternatives(kind: types.Type) -> Iterator[types.Type]:
    if isinstance(kind, types.Metadata):
        yield from _alternatives(kind.type)
    elif isinstance(kind, types.UnionType):
        for each in kind.types:
            yield from _alternatives(each)
    else:
        yield kind


def _parts(kind: types.Type, step: str) -> list[types.Type]:
    if isinstance(kind, types.StructType):
        return [field.type for field in kind.fields if field.encode_name == step]
    if isinstance(kind, types.DictType):
        return [kind.value_type]
    if isinstance(kind, types.CollectionType):
        return [kind.item_type]
    return []


def _tables(allowed: list[types.Type]) -> list[types.StructType]:
    return list({each.cls: each for each in allowed if isinstance(each, types.StructType)}.values())


def _meaning(allowed: list[types.Type], key: str) -> str:
    """Return the first sentence on a key in its table's NumPy-style docstring, after a colon."""
    tables = _tables(allowed)
    if len(tables) != 1:
        return ""
    entry = rf"^{re.escape(key)}\n((?: +.*\n?)+)"
    found = re.search(entry, inspect.getdoc(tables[0].cls) or "", re.MULTILINE)
    if not found:
        return ""
    sentence = " ".join(found[1].split()).split(". ")[0].removesuffix(".")
    return f" ({sentence[0].lower()}{sentence[1:]})"


def _other_keys(allowed: list[types.Type], key: str) -> str:
    tables = _tables(allowed)
    if len(tables) != 1:  # Of several kinds of request, msgspec does not say which this was.
        return ""
    keys = [field.encode_name for field in tables[0].fields]
    if near := difflib.get_close_matches(key[:100], keys, n=1):
        return f"; did you mean `{near[0]}`?"
    return f"; the keys are {', '.join(keys)}" if keys else "; it takes none"


def _choices(allowed: list[types.Type], kind: Any, place: str) -> str:
    values: list[object] = [
        value for each in allowed if isinstance(each, types.LiteralType) for value in each.values
    ]
    parent, _, key = place.rpartition(".")
    values += [table.tag for table in _tables(_types_at(kind, parent)) if table.tag_field == key]
    return f"; use one of {', '.join(map(str, dict.fromkeys(values)))}" if values else ""
