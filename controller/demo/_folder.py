"""The demonstration's files.

It runs on fresh ones in a scratch folder, so that a configuration which the user has since pointed
at hardware is never driven. Only what the working folder lacks is then moved there.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.calibration import Store
from beamctl.controller._workflows.processes import free_ports
from beamctl.synthesis import Array, BadInputError, coupled_dipoles

_FREQUENCY_HZ = 3.5e9
_PITCH_M = 0.0428  # Half a wavelength.

BEAMS: dict[str, dict[str, Any]] = {
    "boresight": {"direction": {"az_deg": 0, "el_deg": 0}},
    "lopsided": {"direction": {"az_deg": 25, "el_deg": -12}},
    "nulls": {
        "method": "projection",
        "direction": {"az_deg": -15, "el_deg": 10},
        "nulls": [
            {"direction": {"az_deg": 28, "el_deg": 10}, "level_db": -30},
            {"direction": {"az_deg": -20, "el_deg": -32}, "level_db": -30},
        ],
        "max_gain_loss_db": 2,
    },
}
# This null is deeper than the calibration can promise, so it has to be trimmed.
DEEP_BEAM: dict[str, Any] = {
    **BEAMS["nulls"],
    "nulls": [{"direction": {"az_deg": 28, "el_deg": 10}, "level_db": -60}],
}
BEAM_FILES = {**BEAMS, "deep": DEEP_BEAM}

_CONFIG = """\
# A 4 x 4 array of coupled dipoles over a ground plane, driven by three devices.

[array]
store = "store"            # Relative to this file. `beamctl import` adds your own patterns.
frequency_hz = {frequency_ghz:g}e9       # For beams that name no frequency.

[channel]
phase_bits = 6
attenuator_bits = 6        # 0: no attenuator.
attenuator_step_db = 0.5

[server]
command = "tcp://127.0.0.1:{0}"   # Where `beamctl serve` takes requests.

# The devices cover each channel exactly once. `beamctl sim` emulates each at its address.

[[device]]
driver = "zmq"
address = "tcp://127.0.0.1:{1}"
channels = "0-7"

[[device]]
driver = "scpi"
address = "TCPIP::127.0.0.1::{2}::SOCKET"   # Any VISA resource.
channels = [10, 8, 11, 9]  # In the device's own port order.

[[device]]
driver = "serial"
address = "tile-c.tty"     # A port or a pySerial URL. `beamctl sim` links a pseudo-terminal here.
channels = "12-15"

[receiver]                 # What `beamctl calibrate run`, `measure` and `trim` read.
driver = "vna"
address = "TCPIP::127.0.0.1::{4}::SOCKET"

[positioner]               # Turns the array, so that the probe can read any direction.
driver = "rotctld"
address = "127.0.0.1:{5}"
speed_deg_s = 1000         # Only an emulated one is so quick.
settle_s = 0

[sim]
probe = "tcp://127.0.0.1:{3}"     # Tells the live codes, and the field that they radiate.
# Errors that only the simulator knows. Another seed is another array; without them it is perfect.
seed = 1
gain_error_db = 2
phase_error_deg = 90
state_error_db = 0.06
state_error_deg = 0.4
dead = [7]
drift_deg = 5
noise_db = -50
"""


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """Make a scratch folder from which a move into `folder` is all or nothing."""
    try:
        (folder / "beams").mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".running-", dir=folder)
    except OSError as error:
        raise BadInputError(
            f"cannot work in {folder}: {error.strerror} ({error.filename}); "
            "name another folder with --folder"
        ) from None
    with scratch as name:
        yield Path(name).absolute()


def move_if_absent(source: Path, target: Path) -> bool:
    """Move a file or folder unless that would replace one, and return whether it moved."""
    if os.path.lexists(target):
        return False
    shutil.move(source, target)
    return True


def write_files(folder: Path) -> Path:
    """Write the store, the beams and the configuration, and return the last one's path."""
    steps = np.arange(4) - 1.5
    positions_m = _PITCH_M * np.array([(x, y, 0.5) for y in steps for x in steps])
    # Slanted, the wires clear each other at this pitch.
    patterns = coupled_dipoles(positions_m, _FREQUENCY_HZ, axis=(1, 1, 0), ground=True)
    store = Store(folder / "store", create=True)
    store.add(Array(patterns=patterns), note="4 x 4 coupled dipoles, from beamctl demo")
    (folder / "beams").mkdir()
    for name, beam in BEAM_FILES.items():
        (folder / "beams" / f"{name}.json").write_text(json.dumps(beam, indent=2) + "\n")
    path = folder / "array.toml"
    path.write_text(_CONFIG.format(*free_ports(6), frequency_ghz=_FREQUENCY_HZ / 1e9))
    return path
