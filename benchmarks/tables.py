"""How a table scales, on local cores and on Dask: python benchmarks/tables.py [WORKERS].

It makes 189 optimised beams on 8 × 8 elements with one worker and with WORKERS (by default 2). Dask
is given as many in two ways: as processes of one thread each, and as the threads of one process,
which is what `dask worker` starts. It exits with 1 unless every table has the same entries.
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

import msgspec
from _rig import FREQUENCY_HZ
from distributed import LocalCluster

from beamctl import Array, Beam, Store, load_config
from beamctl.controller._workflows.beam_tables import make_table
from beamctl.synthesis import layouts

CONFIG = f"""
[array]
store = "store"
frequency_hz = {FREQUENCY_HZ}
[channel]
phase_bits = 6
attenuator_bits = 6
attenuator_step_db = 0.5
"""
LIMITS = {"method": "minimax", "sidelobes": {"level_db": -22, "beyond_deg": 25}}
BEAMS = [
    (f"az{az}_el{el}", msgspec.convert({"direction": {"az_deg": az, "el_deg": el}, **LIMITS}, Beam))
    for el in range(-20, 21, 5)
    for az in range(-30, 31, 3)
]
CLUSTER = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}


def timed(config, **where):
    start_s = time.perf_counter()
    entries = make_table(config, "scan", BEAMS, **where).entries
    return time.perf_counter() - start_s, entries


def on_dask(config, processes, threads):
    with LocalCluster(n_workers=processes, threads_per_worker=threads, **CLUSTER) as cluster:
        return timed(config, scheduler=cluster.scheduler_address)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 2
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        Store(folder / "store", create=True).add(Array(patterns=layouts.grid(8, 8, 0.5)))
        (folder / "array.toml").write_text(CONFIG)
        config = load_config(folder / "array.toml")
        runs = {
            "one local worker": timed(config, workers=1),
            f"{count} local workers": timed(config, workers=count),
            f"{count} Dask processes": on_dask(config, count, 1),
            f"{count} Dask threads": on_dask(config, 1, count),
        }
    alone_s, expected = runs["one local worker"]
    for name, (taken_s, _) in runs.items():
        print(f"{name}: {taken_s:.1f} s, {alone_s / taken_s:.2f} times as fast as one")
    sys.exit(any(entries != expected for _, entries in runs.values()))
