"""Tables of keys. Type, range and default come from a class, and meaning from its docstring."""

import json
import re
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import msgspec
from msgspec import inspect as kinds

from . import docstrings

_PLAIN = {
    kinds.DateTimeType: "date and time",
    kinds.AnyType: "any",
    kinds.BoolType: "true or false",
    kinds.BytesType: "bytes",
    kinds.FloatType: "number",
    kinds.IntType: "integer",
    kinds.StrType: "text",
}
_LISTS = (kinds.ListType, kinds.VarTupleType, kinds.SetType, kinds.FrozenSetType)
_RECORDS = (kinds.StructType, kinds.DataclassType, kinds.NamedTupleType)


class Reference:
    """The pages as they are written. A class is described once, and linked from everywhere else."""

    def __init__(self) -> None:
        self.unexplained: list[str] = []
        self._pages: dict[str, list[str]] = {}
        self._page = ""
        self._places: dict[type, tuple[str, str]] = {}
        self._mentioned: list[type] = []

    def page(self, name: str, title: str, *paragraphs: str) -> None:
        """Start a page."""
        self._page = name
        self._pages[name] = []
        self.add(f"# {title}", *paragraphs)

    def add(self, *paragraphs: str) -> None:
        """Add Markdown to the page."""
        self._pages[self._page].extend(filter(None, paragraphs))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        """Add a table, unless it has no rows."""
        if rows := list(rows):
            lines = [header, ["---"] * len(header), *rows]
            self.add("\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines))

    def has_placed(self, record: type) -> bool:
        """Say whether a class has been described."""
        return record in self._places

    def section(self, record: type, heading: str, *, null: str = "", level: int = 2) -> None:
        """Describe a class under a heading of its own."""
        self._places[record] = self._page, heading
        self.add(f"{'#' * level} {heading}", docstrings.description(record))
        self.keys(record, null=null)

    def nested(self, *, null: str = "", level: int = 2) -> None:
        """Describe each class that the tables so far have mentioned, and that has no place yet."""
        for record in self._mentioned:  # It grows on the way.
            if record not in self._places:
                heading = record.__name__.strip("_")
                # Anchors have no case, so the reply `Status` must not take that of `status`.
                if f"{'#' * level} `{heading.lower()}`" in self._pages[self._page]:
                    heading += " reply"
                self.section(record, heading, null=null, level=level)

    def keys(self, record: type, *, null: str = "", without: Sequence[str] = ()) -> None:
        """Add the table of a class's keys.

        With `null`, the word for None, they are keys that beamctl answers, and have no defaults.
        """
        fields = [each for each in kinds.type_info(record).fields if each.name not in without]
        self.fields(fields, record.__mro__, null=null)

    def fields(self, fields: Sequence[kinds.Field], owners: Sequence[Any], null: str = "") -> None:
        """Add a table of fields, each explained by the first of `owners` that names it."""
        described = [group for owner in owners for group in docstrings.meanings(owner)]
        groups: dict[Any, tuple[list[kinds.Field], str]] = {}
        for field in fields:
            names, text = next((each for each in described if field.name in each[0]), ([], ""))
            if not text:
                owner = owners[0]
                self.unexplained.append(f"{owner.__module__}.{owner.__name__}.{field.name}")
            groups.setdefault(tuple(names) or field.name, ([], text))[0].append(field)
        rows = []
        for group, text in groups.values():
            row = [", ".join(f"`{field.encode_name}`" for field in group)]
            row.append(_each(self._type(field.type, null) for field in group))
            if null:
                rows.append([*row, re.sub(r"\bNone\b", f"`{null}`", text)])
            else:
                rows.append([*row, _each(map(_default, group)), text])
        self.table(["Key", "Type and range", *([] if null else ["Default"]), "Meaning"], rows)

    def link(self, record: type) -> str:
        """Return what `finished` turns into a link to the class's description."""
        if record not in self._mentioned:
            self._mentioned.append(record)
        return f"\0{self._mentioned.index(record)}\0"

    def finished(self) -> dict[str, str]:
        """Return each page's text by its file name."""

        def link(here: str, match: re.Match[str]) -> str:
            page, heading = self._places[self._mentioned[int(match[1])]]
            return f"[{heading}]({'' if page == here else page}#{anchor(heading)})"

        return {
            name: re.sub("\0(\\d+)\0", partial(link, name), "\n\n".join(paragraphs))
            for name, paragraphs in self._pages.items()
        }

    def _type(self, kind: kinds.Type, null: str) -> str:
        if isinstance(kind, kinds.Metadata):
            return self._type(kind.type, null)
        if isinstance(kind, kinds.NoneType):
            return f"`{null or 'null'}`"
        if isinstance(kind, kinds.UnionType):
            shown = [each for each in kind.types if null or not isinstance(each, kinds.NoneType)]
            return ", or ".join(self._type(each, null) for each in shown)
        if isinstance(kind, kinds.LiteralType):
            return ", ".join(map(literal, kind.values))
        if isinstance(kind, _RECORDS):
            return self.link(kind.cls)
        if isinstance(kind, kinds.TupleType):
            return f"({'; '.join(self._type(each, null) for each in kind.item_types)})"
        if isinstance(kind, _LISTS):
            count = span(kind.min_length, kind.max_length)
            return f"list of {count + ': ' if count else ''}{self._type(kind.item_type, null)}"
        if isinstance(kind, kinds.DictType):
            if isinstance(kind.value_type, kinds.AnyType):
                return "keys and values"
            return f"by name: {self._type(kind.value_type, null)}"
        if isinstance(kind, kinds.CustomType):
            return kind.cls.__name__
        return " ".join(filter(None, [_PLAIN[type(kind)], _range(kind)]))


def anchor(heading: str) -> str:
    """Return the anchor that GitHub gives a heading, as the site does too."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def literal(value: Any) -> str:
    """Write a value as JSON, which TOML reads alike."""
    if isinstance(value, float):
        return f"`{_number(value)}`"
    return f"`{json.dumps(msgspec.to_builtins(value), ensure_ascii=False)}`"


def span(least: float | None, most: float | None) -> str:
    """Put a closed range into words."""
    if least is None:
        return "" if most is None else f"up to {_number(most)}"
    if most is None:
        return f"{_number(least)} or more"
    return _number(most) if least == most else f"{_number(least)} to {_number(most)}"


def _range(kind: kinds.Type) -> str:
    if isinstance(kind, kinds.StrType):
        return f"of {span(kind.min_length, kind.max_length)} characters" if kind.max_length else ""
    if not isinstance(kind, kinds.IntType | kinds.FloatType):
        return ""
    if kind.gt is None and kind.lt is None:
        return span(kind.ge, kind.le)
    ends = {"above": kind.gt, "from": kind.ge, "below": kind.lt, "up to": kind.le}
    return ", ".join(f"{word} {_number(end)}" for word, end in ends.items() if end is not None)


def _number(value: float) -> str:
    short = re.sub(r"e\+?(-?)0*", r"e\1", f"{value:g}")
    return short if float(short) == value else str(value)


def _default(field: kinds.Field) -> str:
    if field.required:
        return "required"
    value = field.default_factory() if field.default is msgspec.NODEFAULT else field.default
    return "optional" if value in (None, (), [], {}) else literal(value)


def _each(texts: Iterable[str]) -> str:
    """Return what the keys of one row share, or else each one's own in order."""
    listed = list(texts)
    return listed[0] if len(set(listed)) == 1 else " / ".join(listed)


def _cell(text: str) -> str:
    return text.replace("|", "\\|")
