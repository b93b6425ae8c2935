"""Import speed against `numpy.loadtxt`, and the time and memory that a large array takes.

python benchmarks/importing.py [--ffd FOLDER] [--channels N]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from _rig import FREQUENCY_HZ, free_address, peak_megabytes

from beamctl.calibration import read_patterns
from beamctl.controller import Client

BEAMCTL = [sys.executable, "-m", "beamctl.controller"]
BEAM = '{"direction": {"az_deg": 20, "el_deg": -5}}'
CONFIG = """
array = {{ store = "store", frequency_hz = {} }}
channel = {{ phase_bits = 6, attenuator_bits = 6, attenuator_step_db = 0.5 }}
server = {{ command = "{}" }}
device = [{{ driver = "zmq", address = "{}", channels = "0-{}" }}]
"""


def parse_ffd(folder: Path) -> bool:
    files = sorted(folder.glob("*.ffd"))
    tasks = {
        "loadtxt": lambda: [np.loadtxt(file, skiprows=4) for file in files],
        "beamctl": lambda: read_patterns([folder]),
    }
    best_s = dict.fromkeys(tasks, np.inf)
    for _ in range(5):
        for name, task in tasks.items():
            start_s = time.process_time()
            task()
            best_s[name] = min(best_s[name], time.process_time() - start_s)
    ours_s, peer_s = best_s["beamctl"], best_s["loadtxt"]
    print(f"{len(files)} .ffd: {ours_s:.3f} s, loadtxt {peer_s:.3f} s, ratio {ours_s / peer_s:.2f}")
    return ours_s <= 1.5 * peer_s


def save_sphere(path: Path, channels: int) -> None:
    """Write cardioid elements, half a wave apart in a square, on a 2° sphere."""
    theta_deg, phi_deg = np.arange(0, 181, 2.0), np.arange(0, 360, 2.0)
    theta, phi = np.radians(theta_deg)[:, None], np.radians(phi_deg)
    rows, columns = np.divmod(np.arange(channels), int(np.ceil(channels**0.5)))
    positions_m = np.c_[rows - rows.mean(), columns - columns.mean(), 0 * rows] / 2
    fields = np.empty((2, 1, channels, len(theta_deg), len(phi_deg)), np.complex64)
    for n, (x, y, _) in enumerate(positions_m):
        phase = 2 * np.pi * np.sin(theta) * (x * np.cos(phi) + y * np.sin(phi))
        field = (1 + np.cos(theta)) / 2 * np.exp(1j * phase)
        fields[:, 0, n] = field * np.cos(phi), -field * np.sin(phi)
    axes = {"frequency_hz": [FREQUENCY_HZ], "theta_deg": theta_deg, "phi_deg": phi_deg}
    np.savez(path, e_theta=fields[0], e_phi=fields[1], positions_m=positions_m, **axes)


def run(*arguments: object) -> tuple[float, float]:
    """Return the CPU seconds and the peak megabytes of one command."""
    # A child's peak starts from its parent's, so a small process stands in between.
    meter = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)"
    )
    printed = subprocess.check_output([sys.executable, "-c", meter, *BEAMCTL, *map(str, arguments)])
    cpu_s, megabytes = map(float, printed.split())
    return cpu_s, megabytes


def cpu_seconds(pid: int) -> float:
    ticks = Path(f"/proc/{pid}/stat").read_text().split()[13:15]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def serve(config: Path, address: str) -> dict[str, tuple[float, float]]:
    """Steer once and measure both processes; then time steers before and during a `load`."""
    with ExitStack() as stack:
        for name in ("sim", "serve"):
            command = [*BEAMCTL, name, "--config", config]
            process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
            stack.callback(process.terminate)
            if b"ready" not in process.stdout.readline():
                raise SystemExit(f"beamctl {name} did not start")
        client, loader = (stack.enter_context(Client(address)) for _ in range(2))

        def steer_ms() -> float:
            start_s = time.perf_counter()
            client.steer({"direction": {"az_deg": 20, "el_deg": -5}})
            return 1e3 * (time.perf_counter() - start_s)

        steer_ms()
        pids = {"serve": process.pid, "worker": client.status().worker.pid}
        used = {name: (cpu_seconds(pid), peak_megabytes(pid)) for name, pid in pids.items()}
        times_ms = {"before": [steer_ms() for _ in range(500)], "during": []}
        load = stack.enter_context(ThreadPoolExecutor(1)).submit(loader.load)
        while not load.done():
            times_ms["during"].append(steer_ms())
        load.result()
        for when, each in times_ms.items():
            figures = ", ".join(f"{ms:.1f}" for ms in np.percentile(each, [50, 99, 100]))
            print(f"  steer {when} a load: median, p99, worst {figures} ms of {len(each)}")
        print(f"  serve's peak over the load: {peak_megabytes(process.pid):.0f} MiB")
        return used


def measure(channels: int) -> tuple[float, dict[str, tuple[float, float]]]:
    """Return the data's megabytes, and each process's CPU seconds and peak megabytes."""
    with tempfile.TemporaryDirectory() as name:
        folder, address = Path(name), free_address()
        data, config, beam = folder / "set.npz", folder / "array.toml", folder / "beam.json"
        save_sphere(data, channels)
        config.write_text(CONFIG.format(FREQUENCY_HZ, address, free_address(), channels - 1))
        beam.write_text(BEAM)
        size = data.stat().st_size / 2**20
        print(f"{channels} channels, {size:.0f} MiB")
        used = {
            "import": run("import", data, "--store", folder / "store"),
            "synth": run("synth", beam, "--config", config),
        } | serve(config, address)
    for name, (cpu_s, megabytes) in used.items():
        print(f"  {name:7}{cpu_s:6.2f} s {megabytes:6.0f} MiB, {megabytes / size:.2f} of the data")
    return size, used


def large_array(channels: int) -> bool:
    (_, small), (size, large) = measure(channels // 10), measure(channels)
    growth = {name: large[name][0] / small[name][0] for name in large}
    print("time for ten times the data:", ", ".join(f"{k} {v:.1f}" for k, v in growth.items()))
    return max(growth.values()) < 15 and all(peak < 3 * size for _, peak in large.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ffd", type=Path, help="a folder of single-frequency .ffd files")
    parser.add_argument("--channels", type=int, default=1024, help="0 leaves out the large array")
    options = parser.parse_args()
    met = [parse_ffd(options.ffd)] if options.ffd else []
    met += [large_array(options.channels)] if options.channels else []
    sys.exit(0 if all(met) else "a target is missed")
