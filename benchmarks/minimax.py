"""`minimax` through the daemon, beside cvxpy with Clarabel: python benchmarks/minimax.py [SIDE...].

Both find the lowest sidelobes of an irregular square array of cosine elements. Every answer is
judged on a dense grid by plain NumPy. It exits with 1 if a target at 64 elements is missed.
"""

import statistics
import sys
import time

import cvxpy
import numpy as np
from _rig import peak_megabytes, running

from beamctl.controller import Client
from beamctl.synthesis import Array, Element, ElementArray, layouts

GAIN_LOSS_DB = 3
LEAST_RATIO, MOST_GAP_DB = 20, 0.3
AHEAD = np.array([np.sin(np.radians(20)), 0, np.cos(np.radians(20))])
# Grids for cvxpy. Its time is that of the coarsest whose answer is as good as we must be.
PEER_STEPS_DEG = (4, 3, 2.5, 2, 1.5)


def circle(axis, angle_deg, step_deg):
    angle = np.radians(angle_deg)
    turn = np.linspace(0, 2 * np.pi, int(360 * np.sin(angle) / step_deg) + 1, endpoint=False)
    across = np.stack([np.cos(turn), np.sin(turn)], axis=1) @ np.linalg.svd(axis[None])[2][1:]
    return np.cos(angle) * axis + np.sin(angle) * across


def sidelobe_directions(beyond_deg, step_deg):
    angles_deg = np.arange(beyond_deg, 110, step_deg)
    vectors = np.vstack([circle(AHEAD, angle_deg, step_deg) for angle_deg in angles_deg])
    return vectors[vectors[:, 2] > 0]


def fields(positions_m, vectors):
    return vectors[..., 2:] * np.exp(2j * np.pi * vectors @ positions_m.T)


def dense_db(positions_m, weights, beyond_deg):
    vectors = sidelobe_directions(beyond_deg, beyond_deg / 60)
    highest = max(
        np.abs(fields(positions_m, part) @ weights).max() for part in np.array_split(vectors, 200)
    )
    return 20 * np.log10(highest / abs(fields(positions_m, AHEAD) @ weights))


def by_cvxpy(positions_m, beyond_deg, step_deg):
    """Return the seconds taken, the weights, and their level on the grid, which none can beat."""
    start_s = time.perf_counter()
    ahead, weights = fields(positions_m, AHEAD), cvxpy.Variable(len(positions_m), complex=True)
    far = fields(positions_m, sidelobe_directions(beyond_deg, step_deg))
    most = 10 ** (GAIN_LOSS_DB / 20) / np.linalg.norm(ahead)
    limits = [ahead @ weights == 1, cvxpy.norm(weights) <= most]
    level = cvxpy.Problem(cvxpy.Minimize(cvxpy.max(cvxpy.abs(far @ weights))), limits).solve(
        cvxpy.CLARABEL
    )
    return time.perf_counter() - start_s, weights.value, 20 * np.log10(level)


def measure(side):
    positions_m = layouts.grid(side, side, 0.5).positions_m
    positions_m = positions_m + np.random.default_rng(0).normal(0, 0.05, (side**2, 3)) * [1, 1, 0]
    patterns = ElementArray(
        positions_m=positions_m, element=Element(kind="cosine"), coverage="hemisphere"
    )
    beyond_deg = 160 / side
    beam = {
        "direction": {"az_deg": 20, "el_deg": 0},
        "sidelobes": {"beyond_deg": beyond_deg},
        "max_gain_loss_db": GAIN_LOSS_DB,
        "time_limit_s": 900,
    }
    with running(Array(patterns=patterns)) as rig, Client(rig.command, timeout_s=1000) as client:

        def timed(repeats, **extra):
            times_s = []
            for repeat in range(repeats):  # Each differs a little, so that no cache can answer.
                start_s = time.perf_counter()
                result = client.synthesize(
                    beam | extra | {"time_limit_s": 900 + repeat}, full=side > 8
                )
                times_s.append(time.perf_counter() - start_s)
            return statistics.median(times_s), result

        ours_s, result = timed(9 if side <= 8 else 1, quantise="none")
        coded_s, coded = timed(9 if side <= 8 else 1)
        if result.weights is None:
            result = client.synthesize(beam | {"quantise": "none"}, full=True)
        megabytes = peak_megabytes(client.status().worker.pid)
    ours_db = dense_db(positions_m, np.array(result.weights) @ [1, 1j], beyond_deg)
    print(
        f"{side**2} elements: {ours_s:.3f} s, {ours_db:.2f} dB "
        f"(bound {result.bound.sidelobe_db:.2f}); with 6-bit codes {coded_s:.3f} s, "
        f"{coded.achieved.sidelobe_db:.2f} dB; worker {megabytes:.0f} MB"
    )
    if side != 8:
        return True
    runs = [by_cvxpy(positions_m, beyond_deg, step_deg) for step_deg in PEER_STEPS_DEG]
    optimum_db, fair_s = max(level_db for _, _, level_db in runs), []
    for step_deg, (peer_s, weights, _) in zip(PEER_STEPS_DEG, runs, strict=True):
        peer_db = dense_db(positions_m, weights, beyond_deg)
        print(f"  cvxpy on a {step_deg}° grid: {peer_s:.2f} s, {peer_db:.2f} dB")
        if peer_db <= optimum_db + MOST_GAP_DB:
            fair_s.append(peer_s)
    ratio = min(fair_s or [runs[-1][0]]) / ours_s
    print(f"  {ratio:.0f} times faster, and within {ours_db - optimum_db:.2f} dB of the optimum")
    return ratio >= LEAST_RATIO and ours_db <= optimum_db + MOST_GAP_DB


if __name__ == "__main__":
    sys.exit(0 if all([measure(int(side)) for side in sys.argv[1:] or (8, 16, 32)]) else 1)  # noqa: C419
