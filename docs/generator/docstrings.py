"""NumPy-style docstrings, turned into Markdown."""

import inspect
import re
import textwrap

_SECTION = re.compile(r"^([A-Z][A-Za-z ]+)\n-{3,}\n", re.MULTILINE)
_ITEM = re.compile(r"(- |\d+\. )")
_CODE_SPAN = re.compile(r"(``.+?``|`[^`]+`)")


def sections(owner: object) -> dict[str, str]:
    """Return a docstring's sections by title. The text before the first has the title ""."""
    opening, *rest = _SECTION.split(inspect.cleandoc(owner.__doc__ or ""))
    return {"": opening.strip()} | dict(zip(rest[::2], rest[1::2], strict=True))


def entries(section: str) -> list[tuple[str, str]]:
    """Return each name of a section such as Parameters, with what is indented under it."""
    found = re.findall(r"^(\S.*)((?:\n(?: .*)?$)*)", section, re.MULTILINE)
    return [(name.split(" : ")[0], inline(text)) for name, text in found]


def meanings(owner: object) -> list[tuple[list[str], str]]:
    """Return each group of parameters or attributes that is described, with its description."""
    found = sections(owner)
    described = entries(found.get("Parameters", "")) + entries(found.get("Attributes", ""))
    return [(names.split(", "), text) for names, text in described]


def description(owner: object) -> str:
    """Return what a docstring says before its sections, and its Notes."""
    found = sections(owner)
    return markdown(found[""] + "\n\n" + found.get("Notes", ""))


def summary(owner: object) -> str:
    """Return a docstring's first paragraph."""
    return inline(sections(owner)[""].split("\n\n")[0])


def inline(text: str) -> str:
    """Put text on one line, keep Markdown from reading its symbols, and link the manual's pages."""
    parts = _CODE_SPAN.split(" ".join(text.split()))
    for index in range(0, len(parts), 2):
        plain = re.sub(r"(\*|\](?=[(\[])|(?<!\w)_|_(?!\w))", r"\\\1", parts[index])
        plain = re.sub(r"<(?=[\w/])", "&lt;", plain)
        parts[index] = re.sub(r"\bdocs/([\w/-]+\.md(?:#[\w-]+)?)", r"[\1](../\1)", plain)
    return "".join(parts)


def markdown(text: str) -> str:
    """Convert paragraphs, lists, tables, terms with indented definitions, and indented code."""
    # An indented block goes on through blank lines.
    blocks = re.findall(r"^ +\S.*(?:\n+ +\S.*)*|^\S.*(?:\n.+)*", text, re.MULTILINE)
    return "\n\n".join(map(_block, blocks))


def _block(block: str) -> str:
    if block.startswith((" ", ">>>")):
        return f"```text\n{textwrap.dedent(block)}\n```"
    if block.startswith("|"):
        return block
    if _ITEM.match(block):
        return "\n".join(map(inline, re.split(r"\n(?=\S)", block)))
    if re.match(r".*\n +\S", block):
        return "\n".join(f"- {inline(term)}: {text}" for term, text in entries(block))
    return inline(re.sub(r"::$", ":", block))
