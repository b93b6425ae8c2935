"""The generator of `docs/reference/`. From the project's root: python -m docs.generator."""

from pathlib import Path

from . import commands, key_pages, python
from .keys import Reference

FOLDER = Path(__file__).parents[1] / "reference"
_NOTICE = "<!-- Made from the code by `python -m docs.generator`. Edit the docstrings instead. -->"


def generate() -> tuple[dict[str, str], list[str]]:
    """Return each page's text by its file name, and the keys and options that have no meaning."""
    reference = Reference()
    commands.write(reference)
    key_pages.write(reference)
    python.write(reference)
    pages = {name: f"{text}\n\n{_NOTICE}\n" for name, text in reference.finished().items()}
    return pages, reference.unexplained
