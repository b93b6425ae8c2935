"""What the reports share. A page is built as a tree, so that no text can become markup."""

import base64
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2329; background: white;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin: 2rem 0 .5rem; font-size: 1.2rem; break-after: avoid }
img { width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15rem 2rem .15rem 0; border-bottom: 1px solid #dde1e5; text-align: left;
         vertical-align: top }
th { font-weight: 600; white-space: nowrap }
.figures td, .figures thead th + th { text-align: right }
.verdict { padding: .7rem 1rem; border-left: 6px solid #777; background: #f1f2f4 }
.passed { border-color: #2e7d32; background: #e9f5ea }
.failed { border-color: #c62828; background: #fdecea }
"""


def new_page(title: str, more_style: str = "") -> tuple[Element, Element]:
    """Return a page that can load and run nothing, and its body, which starts with the title."""
    page = Element("html", lang="en")
    head = SubElement(page, "head")
    body = SubElement(page, "body")
    SubElement(head, "meta", charset="utf-8")
    SubElement(head, "meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY})
    SubElement(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    add(head, "title", title)
    add(head, "style", _STYLE + more_style)
    add(body, "h1", title)
    return page, body


def page_text(page: Element) -> str:
    """Return a page as HTML."""
    return "<!DOCTYPE html>\n" + tostring(page, encoding="unicode", method="html")


def add(parent: Element, tag: str, text: object) -> Element:
    """Add an element that holds a text."""
    child = SubElement(parent, tag)
    child.text = str(text)
    return child


def add_table(
    body: Element, rows: Iterable[Sequence[object]], heads: Sequence[str] = ()
) -> Element:
    """Add rows that each start with their name; under `heads`, the rest are figures."""
    table = SubElement(body, "table", {"class": "figures"} if heads else {})
    if heads:
        line = SubElement(SubElement(table, "thead"), "tr")
        for head in heads:
            add(line, "th", head)
    for name, *cells in rows:
        line = SubElement(table, "tr")
        add(line, "th", name)
        for cell in cells:
            add(line, "td", cell)
    return table


def add_picture(body: Element, svg: bytes, description: str) -> None:
    """Add a picture, which the page then holds itself."""
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    SubElement(body, "img", src=source, alt=description)
