"""How late scheduled beams go live, beside sleeping and then steering: python benchmarks/timing.py.

Both are timed by the daemon's history, which records when the device confirmed the beam.
"""

import time

import numpy as np
from _rig import running

from beamctl.controller import Client
from beamctl.synthesis import Array, layouts

ROUNDS = 150
AHEAD_S = 0.07

if __name__ == "__main__":
    late_s = {"scheduled": [], "sleep, then steer": []}
    with running(Array(patterns=layouts.grid(16, 16, 0.5))) as rig, Client(rig.command) as client:
        for az_deg in np.linspace(-40, 40, ROUNDS):
            for el_deg, (name, errors) in enumerate(late_s.items()):
                beam = {"direction": {"az_deg": az_deg, "el_deg": el_deg}}
                at_s = time.time() + AHEAD_S
                if name == "scheduled":
                    client.schedule(beam, at_s, wait=True)
                else:
                    time.sleep(at_s - time.time())
                    client.steer(beam)
                errors.append(client.history().applied[-1].time_unix_s - at_s)
    for name, errors in late_s.items():
        least, median, tail = 1e3 * np.percentile(errors, [0, 50, 99])
        print(f"{name}: late by {least:.2f} ms at least, {median:.2f} median, {tail:.2f} at p99")
