"""Short tables of names and values, for the terminal, the Python prompt and Jupyter."""

from collections.abc import Iterable
from html import escape
from typing import NamedTuple

_MOST_ROWS = 40
_MOST_CHARACTERS = 300
_MOST_LISTED = 32


def printable(text: str) -> str:
    """Escape control characters: a file or a device must not be able to drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def cell_text(value: object) -> str:
    """Return a value as a table shows it: numbers to two decimals, and lists without brackets."""
    if isinstance(value, list):
        return " ".join(map(cell_text, value))
    if isinstance(value, float):
        return f"{value:.2f}"
    return "none" if value is None else str(value)


class Table(NamedTuple):
    """A title over names and values. Long lists, texts and tables are cut short."""

    title: str
    rows: Iterable[tuple[str, object]]

    def text(self) -> str:
        """Return the table in two columns of plain text."""
        cells = self._cells()
        width = max((len(name) for name, _ in cells), default=0)
        lines = [f"  {name:<{width}}  {value}" for name, value in cells]
        return "\n".join([printable(self.title), *lines])

    def html(self) -> str:
        """Return the table as HTML, in which no text is read as markup or as mathematics."""
        left = ' style="text-align:left"'
        rows = "".join(
            f"<tr><th{left}>{escape(name)}</th><td{left}>{escape(value)}</td></tr>"
            for name, value in self._cells()
        )
        caption = (
            f'<caption style="text-align:left;caption-side:top">{escape(self.title)}</caption>'
        )
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{rows}</table>'

    def _cells(self) -> list[tuple[str, str]]:
        cells = [(printable(name), _short(value)) for name, value in self.rows]
        if len(cells) > _MOST_ROWS:
            cells[_MOST_ROWS - 1 :] = [("…", f"{len(cells) - _MOST_ROWS + 1} more rows")]
        return cells


def _short(value: object) -> str:
    if isinstance(value, list) and len(value) > _MOST_LISTED:
        return f"{cell_text(value[: _MOST_LISTED // 2])} … ({len(value)} in all)"
    text = printable(cell_text(value))
    return text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + "…"


class ShownAsTable:
    """Base of what shows as its `_table` at the prompt and in Jupyter."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
