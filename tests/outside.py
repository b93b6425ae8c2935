"""Data and programs from outside the project: their absence skips a test, or fails it in CI."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        _absent(f"the data set ../shared/data/{name} is not here")
    return path


def program(name):
    return shutil.which(name) or _absent(f"the program {name} is not installed")


def _absent(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
