"""Rewrite `docs/reference/`, and name what still needs a docstring."""

import sys

from . import FOLDER, generate

pages, unexplained = generate()
FOLDER.mkdir(exist_ok=True)
for old in FOLDER.glob("*.md"):
    if old.name not in pages:
        old.unlink()
for name, text in pages.items():
    (FOLDER / name).write_text(text, encoding="utf-8")
for line in unexplained:
    sys.stderr.write(f"no meaning: {line}\n")
