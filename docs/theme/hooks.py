"""What MkDocs needs to build a site from pages that are written to be read as plain files."""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from pymdownx.slugs import slugify

_ROOT = Path(__file__).parents[2]
_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")
_FENCED = re.compile(r"(^```.*?^```)", re.DOTALL | re.MULTILINE)
_COPIED = (".ipynb", ".png", ".svg")  # Any other file of the project is shown as text.


def on_config(config: MkDocsConfig) -> None:
    """Take the navigation from the home page, and give headings the anchors that GitHub does."""
    config.nav = [{"Home": "index.md"}]
    open_sections = [config.nav]
    for line in Path(config.docs_dir, "index.md").read_text(encoding="utf-8").splitlines():
        if heading := re.match(r"#(#+) (.*)", line):
            del open_sections[len(heading[1]) :]
            pages: list[Any] = []
            open_sections[-1].append({heading[2]: pages})
            open_sections.append(pages)
        elif entry := re.match(r"- \[(.*?)\]\((\S+\.md)\)", line):
            open_sections[-1].append({entry[1]: entry[2]})
    config.mdx_configs["toc"]["slugify"] = slugify(case="lower")


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Bring each file that a page links to outside `docs/` into the site, under `source/`."""

    def relinked(text: str, origin: str, uri: str) -> str:
        """Mend the links of a page that is at `origin` in the project, and at `uri` in the site."""

        def link(match: re.Match[str]) -> str:
            target = posixpath.normpath(posixpath.join(posixpath.dirname(origin), match[0]))
            return posixpath.relpath(place(target, origin), posixpath.dirname(uri) or ".")

        parts = _FENCED.split(text)
        parts[::2] = [_LINK.sub(link, part) for part in parts[::2]]
        return "".join(parts)

    def place(target: str, origin: str) -> str:
        path = _ROOT / target
        if not path.exists():
            raise PluginError(f"{origin} links to {target}, which does not exist")
        if target.startswith("docs/") and path.is_file() and path.suffix != ".py":
            return target.removeprefix("docs/")
        uri = f"source/{target}" + ("" if path.suffix in (".md", *_COPIED) else ".md")
        if uri not in files.src_uris:
            file = File.generated(config, uri, content=b"")
            files.append(file)  # Before its links are followed, which may lead back to it.
            if path.suffix in _COPIED:
                file.content_bytes = path.read_bytes()
            elif path.suffix == ".md":
                file.content_string = relinked(path.read_text(encoding="utf-8"), target, uri)
            else:
                file.content_string = _listing(path)
        return uri

    for page in files.documentation_pages():
        page.content_string = relinked(page.content_string, f"docs/{page.src_uri}", page.src_uri)


def on_page_content(html: str, **_: Any) -> str:
    """Mark the tables whose last column is a meaning, which a narrow screen shows as a list."""
    return re.sub(
        r"<table>(?=\s*<thead>\s*<tr>(\s*<th>.*</th>)*\s*<th>Meaning</th>\s*</tr>)",
        "<table data-keys>",
        html,
    )


def _listing(path: Path) -> str:
    """Return a page that shows a file, or the text files of a folder."""
    text = f"# {path.relative_to(_ROOT)}\n"
    for file in sorted(path.iterdir()) if path.is_dir() else [path]:
        if file.is_file() and file.suffix not in _COPIED:
            text += f"\n## {file.name}\n" if file != path else ""
            code = file.read_text(encoding="utf-8", errors="replace")
            text += f"\n````{file.suffix[1:]}\n{code}\n````\n"
    return text
