"""The manual's examples run as written, and its links and command list are true."""

import math
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from functools import cache

import pytest
import typer.main

from beamctl.controller import load_config
from beamctl.controller._workflows.processes import probe_at
from beamctl.controller.cli import _app as app
from docs import generator
from docs.generator.keys import anchor as anchor_of
from tests import warm
from tests.controller.rig import toward
from tests.manual import DOCS, blocks
from tests.outside import ROOT
from tests.ports import free_port

PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def null_db(config):
    with probe_at(config.sim.probe) as probe:
        fields = [probe({"op": "field", **toward(az, 0)}) for az in (20, -35)]
    beam, null = (math.hypot(*each["e_theta"], *each["e_phi"]) for each in fields)
    return 20 * math.log10(null / beam)


def test_the_tutorial_ends_with_a_null_that_the_array_radiates(tmp_path):
    how = {"env": warm.shell_environment(), "text": True, "cwd": tmp_path}
    with ExitStack() as stack:
        for block in blocks("tutorials/tutorial.md", "sh"):
            block = block.replace("127.0.0.1:24533", f"127.0.0.1:{free_port()}")
            if block.endswith("&\n"):
                command = shlex.split(block)[:-1]
                command += ["--listen", f"127.0.0.1:{free_port()}"] * ("console" in command)
                job = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, **how))
                stack.callback(job.terminate)
                assert "ready" in job.stdout.readline()
            else:
                subprocess.run(["sh", "-ec", block], check=True, timeout=120, **how)
            how["cwd"] = tmp_path / "my-array"
        assert null_db(load_config(how["cwd"] / "array.toml")) < -37
        # The tutorial has just run the recipe for an acceptance report, word for word.
        [recipe] = blocks("how-to/measuring.md", "sh", section="An acceptance report")
        assert recipe in "".join(blocks("tutorials/tutorial.md", "sh"))
        assert "A-0042" in (how["cwd"] / "report.html").read_text(encoding="utf-8")
        for block in blocks("tutorials/python.md", "python", "Steer an array"):
            assert subprocess.check_output([sys.executable, "-c", block], **how).startswith("True")


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


@cache
def anchors(page):
    return {anchor_of(each) for each in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)}


@pytest.mark.parametrize(
    "page",
    [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "examples" / "first_beam.ipynb"],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            assert anchor in anchors(linked.resolve()), f"{target}#{anchor}"


def test_the_home_page_lists_every_page_once():
    home = DOCS / "index.md"
    listed = re.findall(r"^- \[.*?\]\((\S+\.md)\)", home.read_text(), re.MULTILINE)
    assert sorted(DOCS / name for name in listed) == [page for page in PAGES[1:] if page != home]


def test_every_command_in_the_manual_has_the_options_that_it_is_given():
    root, checked = typer.main.get_command(app), 0
    for page in PAGES:
        if page.parent == generator.FOLDER:
            continue
        text = page.read_text().replace("\\\n", " ")
        for line in re.findall(r"^beamctl +([a-z][^#\n]*--[^#\n]*)", text, re.MULTILINE):
            command, words = root, line.split()
            while hasattr(command, "commands"):
                command = command.commands[words.pop(0)]
            known = {name for each in command.params for name in each.opts + each.secondary_opts}
            assert {word.split("=")[0] for word in words if word.startswith("--")} <= known, line
            checked += 1
    assert checked > 30


@pytest.fixture(scope="module")
def generated():
    return generator.generate()


def test_the_reference_is_that_of_the_code(generated):
    pages, _ = generated
    kept = {page.name: page.read_text(encoding="utf-8") for page in generator.FOLDER.glob("*.md")}
    stale = sorted(name for name in pages | kept if pages.get(name) != kept.get(name))
    assert not stale, "Remake docs/reference/ with: python -m docs.generator"


def test_the_reference_gives_a_key_with_its_range_default_and_meaning(generated):
    page = generated[0]["configuration.md"]
    assert "| `queue_length` | integer 1 to 1024 | `16` | How many beams" in page
    assert "| `frequency_hz` | number above 0, up to 1e15 | required | The frequency" in page
    assert "## `[[limits.keep_out]]`" in page
    assert "| `direction`, `within_deg` | [Direction](beams.md#direction) / number 0 to 180" in page


def test_the_site_builds_without_warnings_and_loads_nothing_from_a_network(tmp_path):
    pytest.importorskip("mkdocs")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    for page in PAGES[1:]:
        html = (tmp_path / page.relative_to(DOCS).with_suffix(".html")).read_text(encoding="utf-8")
        assert not re.findall(r'<(?:script|link|img|iframe)\b[^>]*="(?:https?:)?//[^>]*', html), (
            page
        )


def test_every_key_and_option_has_a_meaning(generated):
    _, unexplained = generated
    assert not unexplained, "Describe each of these in its docstring, or with `help=`."
