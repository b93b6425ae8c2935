"""A real daemon and simulator on a scratch store, for the benchmarks."""

import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from beamctl.calibration import Store
from beamctl.synthesis import Array

FREQUENCY_HZ = 299_792_458.0  # A wavelength of one metre.
_CONFIG = """
[array]
store = "store"
frequency_hz = {frequency_hz}
[channel]
phase_bits = 6
attenuator_bits = 6
attenuator_step_db = 0.5
[server]
command = "{command}"
[[device]]
driver = "zmq"
address = "{device}"
channels = "0-{last}"
"""


@dataclass(frozen=True)
class Rig:
    """Where the daemon and its device listen, and their configuration."""

    command: str
    device: str
    config: Path


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"tcp://127.0.0.1:{listener.getsockname()[1]}"


@contextmanager
def running(array: Array, more: str = "") -> Iterator[Rig]:
    """Serve an array, with `more` added to the end of its configuration."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        rig = Rig(free_address(), free_address(), folder / "array.toml")
        Store(folder / "store", create=True).add(array)
        rig.config.write_text(
            _CONFIG.format(frequency_hz=FREQUENCY_HZ, last=array.channels - 1, **vars(rig)) + more
        )
        for name in ("sim", "serve"):
            start(stack, name, rig.config)
        yield rig


def start(stack: ExitStack, name: str, config: Path) -> subprocess.Popen:
    """Run `beamctl sim` or `beamctl serve` until `stack` closes, and return once it is ready."""
    command = [sys.executable, "-m", "beamctl.controller", name, "--config", config]
    process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
    stack.callback(process.terminate)
    if b"ready" not in process.stdout.readline():
        raise SystemExit(f"beamctl {name} did not start")
    return process


def peak_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024
