"""The demonstration: a built-in array, steered through a real daemon and real emulators.

It runs on fresh files in a scratch folder, so that a configuration which the user has since pointed
at hardware is never driven. Only what the working folder lacks is then moved there.
"""

import json
import os
import random
import select
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
import zmq

from beamctl.calibration import Store
from beamctl.synthesis import (
    Array,
    BadInputError,
    Beam,
    BeamctlError,
    Direction,
    Directions,
    Result,
    coupled_dipoles,
    parse_beam,
)

from ._client import Client
from ._config import load_config
from ._synthesis import load_synthesiser
from .plots import name_direction, plot_beam

_FREQUENCY_HZ = 3.5e9
_PITCH_M = 0.0428  # Half a wavelength.
_PATIENCE_S = 60
_PLOTTED = "nulls"

# The checker is right to 0.2 dB; 0.2° is a hundredth of this array's beamwidth.
_TOLERANCE_DB = 0.2
_TOLERANCE_DEG = 0.2

_BEAMS: dict[str, dict[str, Any]] = {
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

[sim]
probe = "tcp://127.0.0.1:{3}"     # Tells the live codes, and the field that they radiate.
"""


class Row(NamedTuple):
    """One figure, as the daemon predicted it and as the simulator gave it."""

    figure: str
    predicted: str
    simulated: str
    agrees: bool


def run_demo(folder: Path, say: Callable[[str], None]) -> None:
    """Steer the demonstration's beams, and leave in `folder` the files that it lacks.

    Raises
    ------
    BeamctlError
        If a process fails, or a simulated figure differs from the predicted one.
    """
    with _scratch_in(folder) as scratch:
        say("Modelling 16 coupled dipoles over a ground plane, at 3.5 GHz.")
        config_file = _write_files(scratch)
        config = load_config(config_file)
        say("Starting the daemon and three emulated devices: ZeroMQ, VISA and serial.")
        with (
            run_service("sim", config_file),
            run_service("serve", config_file),
            Client(config.require_server().command, _PATIENCE_S) as client,
            _probe_at(str(config.sim.probe)) as probe,
        ):
            say(f"\n{'':<16}{'predicted':>24}{'simulated':>24}")
            results = {name: _show(name, client, probe, say) for name in _BEAMS}
        plot = f"{_PLOTTED}.png"
        beam = parse_beam(_BEAMS[_PLOTTED])
        plot_beam(load_synthesiser(config), beam, results[_PLOTTED], scratch / plot)
        names = ["store", config_file.name, plot, *(f"beams/{name}.json" for name in _BEAMS)]
        kept = [name for name in names if not _move_if_absent(scratch / name, folder / name)]
    say("\nThe simulated figures come from the codes that the emulators decoded. They all agree.")
    if kept:
        say(f"Already in {folder}, and left as they were: {', '.join(kept)}.")
    say(_next_steps(folder, plot))


def _next_steps(folder: Path, plot: str) -> str:
    on_path = shutil.which("beamctl")
    beside = Path(sys.executable).with_name("beamctl")
    program = "beamctl" if on_path or not beside.exists() else shlex.quote(str(beside))
    return f"""
The plot is {folder / plot}. To go on by yourself:

  cd {shlex.quote(str(folder))}
  {program} synth --config array.toml beams/{_PLOTTED}.json --plot beam.png
  {program} sim --config array.toml &
  {program} serve --config array.toml &
  {program} steer --config array.toml --az 20 --el -10
  {program} status --config array.toml"""


@contextmanager
def _scratch_in(folder: Path) -> Iterator[Path]:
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


def _move_if_absent(source: Path, target: Path) -> bool:
    if os.path.lexists(target):
        return False
    shutil.move(source, target)
    return True


def _write_files(folder: Path) -> Path:
    """Write the store, the beams and the configuration, and return the last one's path."""
    steps = np.arange(4) - 1.5
    positions_m = _PITCH_M * np.array([(x, y, 0.5) for y in steps for x in steps])
    # Slanted, the wires clear each other at this pitch.
    patterns = coupled_dipoles(positions_m, _FREQUENCY_HZ, axis=(1, 1, 0), ground=True)
    store = Store(folder / "store", create=True)
    store.add(Array(patterns=patterns), note="4 x 4 coupled dipoles, from beamctl demo")
    (folder / "beams").mkdir()
    for name, beam in _BEAMS.items():
        (folder / "beams" / f"{name}.json").write_text(json.dumps(beam, indent=2) + "\n")
    path = folder / "array.toml"
    path.write_text(_CONFIG.format(*_free_ports(4), frequency_ghz=_FREQUENCY_HZ / 1e9))
    return path


def _free_ports(count: int) -> list[int]:
    """Find ports below those that the system hands out, so that they are likely to stay free."""
    ports: list[int] = []
    for port in random.SystemRandom().sample(range(20_000, 32_000), 200):
        with socket.socket() as listener, suppress(OSError):
            listener.bind(("127.0.0.1", port))
            ports.append(port)
        if len(ports) == count:
            return ports
    raise BeamctlError("the demo finds no free port on 127.0.0.1; is the loopback interface up?")


@contextmanager
def run_service(name: str, config_file: Path) -> Iterator[None]:
    """Run `beamctl sim` or `beamctl serve`, from when it says that it is ready."""
    command = [sys.executable, "-P", "-m", "beamctl.controller", name, "--config", str(config_file)]
    with ExitStack() as stack:
        log = stack.enter_context(tempfile.TemporaryFile())
        process = stack.enter_context(
            subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log)
        )
        stack.callback(process.kill)  # For one that has not stopped in time.
        stack.callback(_stop, process)
        assert process.stdout is not None
        spoke = select.select([process.stdout], [], [], _PATIENCE_S)[0]
        if not (spoke and b"ready" in process.stdout.readline()):
            log.seek(0)
            reason = log.read().decode(errors="replace").strip().removeprefix("beamctl: ")
            raise BeamctlError(f"`beamctl {name}` did not start: {reason or 'it said nothing'}")
        yield


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(10)


Probe = Callable[[dict[str, Any]], dict[str, Any]]


@contextmanager
def _probe_at(address: str) -> Iterator[Probe]:
    """Connect to the simulator's probe, as a function from request to reply."""
    with zmq.Context() as context, context.socket(zmq.REQ) as link:
        link.linger = 0
        link.connect(address)

        def ask(request: dict[str, Any]) -> dict[str, Any]:
            link.send(msgspec.msgpack.encode(request))
            if not link.poll(_PATIENCE_S * 1000):
                raise BeamctlError(f"the simulator's probe at {address} does not answer")
            reply = msgspec.msgpack.decode(link.recv())
            if not reply["ok"]:
                raise BeamctlError(f"the simulator's probe refused: {reply['error']['message']}")
            return reply

        yield ask


def _show(name: str, client: Client, probe: Probe, say: Callable[[str], None]) -> Result:
    beam = parse_beam(_BEAMS[name])
    result = client.steer(beam, full=True)
    rows = compare(beam, result, probe)
    say(f"{name}: {result.method} to {name_direction(beam.direction, like=beam.direction)}")
    for row in rows:
        say(f"  {row.figure:<14}{row.predicted:>24}{row.simulated:>24}")
    if differing := [row.figure for row in rows if not row.agrees]:
        raise BeamctlError(
            f"the simulated array does not radiate the beam '{name}' as predicted: "
            f"it differs in {' and '.join(differing)}"
        )
    return result


def compare(beam: Beam, result: Result, probe: Probe) -> list[Row]:
    """Set a full result's figures beside those worked out from the probe's answers alone."""

    def power(directions: Directions) -> Any:
        angles = zip(directions.theta_deg.tolist(), directions.phi_deg.tolist(), strict=True)
        replies = [
            probe({"op": "field", "direction": {"theta_deg": theta, "phi_deg": phi}})
            for theta, phi in angles
        ]
        return np.square([reply["e_theta"] + reply["e_phi"] for reply in replies]).sum(axis=1)

    def level(figure: str, predicted: float, ratio: float, unit: str) -> Row:
        simulated = 10 * np.log10(ratio)
        agrees = bool(abs(predicted - simulated) <= _TOLERANCE_DB)
        return Row(figure, f"{predicted:.2f} {unit}", f"{simulated:.2f} {unit}", agrees)

    achieved, live = result.achieved, probe({"op": "codes"})
    if achieved.peak is None or achieved.directivity_dbi is None:
        raise BeamctlError("the daemon's full result lacks the peak or the directivity")
    sent = np.array([result.phase_codes, result.attenuator_codes])
    same = (sent == [live["phase_codes"], live["attenuator_codes"]]).all(axis=0)
    peak, directivity = _survey(power)
    on_peak = peak.angle_to_deg(achieved.peak) <= _TOLERANCE_DEG
    predicted_peak, simulated_peak = (
        name_direction(each, like=beam.direction) for each in (achieved.peak, peak)
    )
    on_beam, *in_nulls = power(Directions.of(beam.direction, *(n.direction for n in beam.nulls)))
    nulls = enumerate(zip(achieved.null_db or [], in_nulls, strict=True))
    return [
        Row("codes", f"{len(same)} sent", f"{same.sum()} the same", bool(same.all())),
        Row("peak", predicted_peak, simulated_peak, on_peak),
        level("directivity", achieved.directivity_dbi, directivity, "dBi"),
        *(level(f"null {n}", level_db, left / on_beam, "dB") for n, (level_db, left) in nulls),
    ]


def _survey(power: Callable[[Directions], Any]) -> tuple[Direction, float]:
    """Return the peak of a pattern over the upper hemisphere, and its directivity as a ratio."""
    nodes, shares = np.polynomial.legendre.leggauss(10)  # In cos θ; ample for 2 wavelengths.
    grid = Directions(np.degrees(np.arccos((nodes + 1) / 2))[:, None], np.arange(0, 360, 15))
    powers = power(grid)
    mean = shares @ powers.reshape(len(nodes), -1).mean(axis=1) / 4

    square = np.array([(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1)])
    for step_rad in 0.1 * 0.6 ** np.arange(14):
        best = grid[powers.argmax()]
        vectors = best.vectors + step_rad * square @ best.tangents[0]
        grid = Directions.from_vectors(vectors[vectors[:, 2] >= 0])
        powers = power(grid)
    return grid.direction(powers.argmax()), powers.max() / mean
