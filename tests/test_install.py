"""The package as a user installs it: from a wheel or a git URL, away from the checkout."""

import os
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from tests.outside import ROOT, program

FOLDERS = ("calibration", "controller", "drivers", "synthesis")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir")
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")


def run(*command, cwd):
    # PYTHONPATH could lead back to the checkout, and so could GIT_DIR, which git's hooks set.
    env = {k: v for k, v in os.environ.items() if k != "PYTHONPATH" and not k.startswith("GIT_")}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """A copy of the tracked files, so that a build leaves nothing in the checkout."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    copy = tmp_path / "source"
    for name in run(program("git"), "ls-files", "-z", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    return copy


def install(requirement, home, *options):
    """Install into a new environment that borrows our dependencies, but not our beamctl."""
    venv.create(home, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    # A folder named in a .pth file has its own .pth files ignored: an editable install is unseen.
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    python = home / "bin" / "python"
    options = (*OFFLINE, "--ignore-installed", *options)
    run(python, *PIP[1:], "install", *options, requirement, cwd=home)
    return packages


def source_files(source):
    """Return the names that the source's files should have, once installed."""
    files = (path for folder in FOLDERS for path in (source / folder).rglob("*") if path.is_file())
    names = {f"beamctl/{path.relative_to(source).as_posix()}" for path in files}
    return names | {f"beamctl/{path.name}" for path in (source / "api").iterdir()}


def test_a_wheel_holds_all_the_source_under_one_name_and_runs_the_demo(source, tmp_path):
    expected = source_files(source)

    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, source, cwd=tmp_path)

    (wheel,) = tmp_path.glob("beamctl-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert held == expected
    assert {f"beamctl/{folder}/py.typed" for folder in FOLDERS} <= held

    home, desk = tmp_path / "environment", tmp_path / "desk"
    packages = install(wheel, home)
    shutil.rmtree(source)
    desk.mkdir()
    output = run(home / "bin" / "beamctl", "demo", cwd=desk)

    assert "simulated" in output
    assert (desk / "beamctl-demo" / "array.toml").is_file()
    assert (desk / "beamctl-demo" / "nulls.png").read_bytes().startswith(b"\x89PNG")
    script = "import sys, pkgutil\nfor n in sys.argv[1:]: print(pkgutil.resolve_name(n).__file__)"
    modules = [f"beamctl.{folder}" for folder in FOLDERS]
    loaded = run(home / "bin" / "python", "-c", script, *modules, cwd=desk).splitlines()
    assert loaded == [str(packages / "beamctl" / folder / "__init__.py") for folder in FOLDERS]


def test_an_install_from_a_git_url_gives_the_same_files_and_the_command(source, tmp_path):
    expected = source_files(source)
    git = (program("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    run(*git, "init", cwd=source)
    run(*git, "add", "--all", "--force", cwd=source)
    run(*git, "commit", "--no-gpg-sign", "--no-verify", "--message", "Copy", cwd=source)

    home = tmp_path / "environment"
    packages = install(f"git+{source.as_uri()}", home, "--no-compile")
    shutil.rmtree(source)

    files = (path for path in (packages / "beamctl").rglob("*") if path.is_file())
    assert {path.relative_to(packages).as_posix() for path in files} == expected
    assert "calibrate" in run(home / "bin" / "beamctl", "--help", cwd=tmp_path)
