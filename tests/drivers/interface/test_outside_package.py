"""The example in docs/how-to/adding-a-driver.md, installed as a package and tested by the suite."""

import os
import re
import subprocess
import sys

import pytest

from tests.outside import ROOT

PAGE = ROOT / "docs/how-to/adding-a-driver.md"


@pytest.fixture
def package(tmp_path):
    for name, text in re.findall(r"```\w+\n# (\S+)\n(.*?)```", PAGE.read_text(), re.DOTALL):
        (tmp_path / name).write_text(text)
    # Writes the metadata that an editable install would, and leaves the environment alone.
    metadata = [sys.executable, "-c", "import setuptools; setuptools.setup()", "egg_info"]
    (tmp_path / "test_acme.py").rename(tmp_path / "held")
    subprocess.run(metadata, cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "held").rename(tmp_path / "test_acme.py")
    return tmp_path


def run_suite(folder, *options):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
    command = [sys.executable, "-m", "pytest", "-q", "-Werror", f"--basetemp={folder}/t", *options]
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=200
    )


def test_the_example_passes_the_suite(package):
    done = run_suite(package)
    assert done.returncode == 0, done.stdout
    assert re.search(r"\d\d passed, 1 skipped", done.stdout)


def test_the_suite_catches_a_driver_that_hides_a_lost_beam(package):
    source = package / "acme_tile.py"
    careless = """
def apply(self, codes, deadline_s, honest=Connection.apply):
    try:
        honest(self, codes, deadline_s)
    except LinkLostError:
        pass
Connection.apply = apply
"""
    source.write_text(source.read_text() + careless)
    done = run_suite(package, "-x", "-k", "cut_at_any_byte")
    assert done.returncode == 1
    assert "confirmed but is not held" in done.stdout
