"""Read a page of the manual, and run its blocks as a reader would."""

import contextlib
import re
import subprocess
import warnings

from tests import warm
from tests.outside import ROOT

DOCS = ROOT / "docs"


def text(page, section=None):
    """Return a page such as `how-to/modes.md`, or only what stands under one of its headings."""
    whole = (DOCS / page).read_text(encoding="utf-8")
    if section is None:
        return whole
    kept, depth, fenced = [], None, False
    for line in whole.splitlines(keepends=True):
        fenced ^= line.startswith("```")
        heading = None if fenced else re.match(r"(#+) (.*)", line)
        if depth and heading and len(heading[1]) <= depth:
            break
        if depth:
            kept.append(line)
        elif heading and heading[2] == section:
            depth = len(heading[1])
    assert depth, f"{page} has no heading {section!r}."
    return "".join(kept)


def blocks(page, language, section=None):
    """Return the fenced blocks of one language, in order."""
    pattern = rf"^```{language}\n(.*?)^```"
    found = re.findall(pattern, text(page, section), re.DOTALL | re.MULTILINE)
    assert found, f"{page} has no {language} block under {section!r}."
    return found


def length(block):
    """Count a block's lines or commands, without blank lines, comments and continuations."""
    lines = block.replace("\\\n", " ").splitlines()
    return sum(1 for line in lines if line.strip() and not line.lstrip().startswith("#"))


def run_shell(block, folder, timeout_s=120):
    """Run a block in `sh -e`, and return what it printed."""
    done = subprocess.run(
        ["sh", "-ec", block],
        cwd=folder,
        env=warm.shell_environment(),
        capture_output=True,
        text=True,
        timeout=timeout_s,
    )
    assert done.returncode == 0, f"{block}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def run_python(block, folder, names=None):
    """Run a block in this process and return its variables, which a later block can be given."""
    names = {} if names is None else names
    with contextlib.chdir(folder), warnings.catch_warnings():
        # The warning of `plt.show()` on a machine with no screen.
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
        exec(compile(block, "<the manual>", "exec"), names)
    return names
