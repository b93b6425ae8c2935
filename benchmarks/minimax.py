"""`minimax` beside another checkout, and beside cvxpy with Clarabel: see `--help`.

All find the lowest sidelobes of an irregular square array of cosine elements. Every answer is
judged on a dense grid by plain NumPy. It exits with 1 if a target is missed.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from _minimax_case import AZIMUTH_DEG, GAIN_LOSS_DB, PARTS, beam_of, currents_of, positions_of

CASES = ("8", "16", "32", "64", "32-embedded")
AHEAD = np.array([np.sin(np.radians(AZIMUTH_DEG)), 0, np.cos(np.radians(AZIMUTH_DEG))])
MOST_GAP_DB = 0.3
# Against the other checkout, which is not run on the largest array. Two runs of the same code
# differ by a tenth, so "no slower" allows that.
LEAST_RATIOS = {"8": 0.9, "16": 0.9, "32": 12, "32-embedded": 3}
MOST_MEGABYTES = {"32": 300, "64": 1000}
MOST_SECONDS = 20  # The default time limit.
LEAST_RATIO_TO_CVXPY = 20
# Grids for cvxpy. Its time is that of the coarsest whose answer is as good as we must be.
CVXPY_STEPS_DEG = (4, 3, 2.5, 2, 1.5)
SAMPLES_PER_LOBE = 32  # This misses 0.01 dB of an ordinary lobe, and 0.04 dB of one half as wide.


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


def dense_db(side, currents):
    """Return the highest sidelobe, on a grid of u and v and along the edge of the main lobe."""
    positions_m = positions_of(side)
    beyond_deg = beam_of(side)["sidelobes"]["beyond_deg"]
    axis = np.linspace(-1, 1, SAMPLES_PER_LOBE * side + 1)
    along_x, along_y = (np.exp(2j * np.pi * np.outer(axis, each)) for each in positions_m.T[:2])
    u = axis[:, None]
    cosine = np.sqrt(np.maximum(1 - u**2 - axis**2, 0))
    levels = cosine * np.abs((along_x * currents) @ along_y.T)
    is_beyond = u * AHEAD[0] + cosine * AHEAD[2] <= np.cos(np.radians(beyond_deg))
    on_edge = np.abs(fields(positions_m, circle(AHEAD, beyond_deg, beyond_deg / 60)) @ currents)
    highest = max(levels[is_beyond].max(), on_edge.max())
    return 20 * np.log10(highest / abs(fields(positions_m, AHEAD) @ currents))


def by_cvxpy(positions_m, beyond_deg, step_deg):
    """Return the seconds taken, the weights, and their level on the grid, which none can beat."""
    import cvxpy

    start_s = time.process_time()
    ahead, weights = fields(positions_m, AHEAD), cvxpy.Variable(len(positions_m), complex=True)
    far = fields(positions_m, sidelobe_directions(beyond_deg, step_deg))
    most = 10 ** (GAIN_LOSS_DB / 20) / np.linalg.norm(ahead)
    limits = [ahead @ weights == 1, cvxpy.norm(weights) <= most]
    level = cvxpy.Problem(cvxpy.Minimize(cvxpy.max(cvxpy.abs(far @ weights))), limits).solve(
        cvxpy.CLARABEL
    )
    return time.process_time() - start_s, weights.value, 20 * np.log10(level)


def run(python, case, quantise="search", saved=None):
    """Return the figures of one case from a fresh process, or from `saved` if that exists."""
    side, _, patterns = case.partition("-")
    if saved and saved.exists():
        text = saved.read_text()
    else:
        script = Path(__file__).with_name("_minimax_case.py")
        command = [python, script, side, patterns or "repeated", quantise]
        text = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        if saved:
            saved.write_text(text)
    figures = json.loads(text)
    if quantise == "none":
        currents = np.array(figures["weights"]) @ [1, 1j]
    else:
        turns = np.array(figures["phase_codes"]) / 2**PARTS.phase_bits
        loss_db = np.array(figures["attenuator_codes"]) * PARTS.attenuator_step_db
        currents = 10 ** (-loss_db / 20) * np.exp(-2j * np.pi * turns)
    if patterns:
        currents = currents_of(positions_of(int(side))) @ currents
    return figures | {"dense_db": dense_db(int(side), currents)}


def describe(figures):
    return (
        "{seconds:.3g} s, {megabytes:.0f} MB, {dense_db:.2f} dB "
        "(claimed {claimed_db:.2f}, bound {bound_db:.2f})"
    ).format(**figures)


def measure(case, peer, folder):
    """Print one case with 6-bit codes, and return whether it meets its targets."""
    ours = run(sys.executable, case)
    print(f"{case}: {describe(ours)}", flush=True)
    is_good = ours["met"] and ours["seconds"] < MOST_SECONDS
    is_good &= ours["megabytes"] < MOST_MEGABYTES.get(case, np.inf)
    if peer and case in LEAST_RATIOS:
        theirs = run(peer, case, saved=folder and folder / f"{case}.json")
        ratio = theirs["seconds"] / ours["seconds"]
        gap_db = ours["dense_db"] - theirs["dense_db"]
        print(f"  the peer: {describe(theirs)}; {ratio:.2f} times as fast, {gap_db:+.2f} dB")
        is_good &= ratio >= LEAST_RATIOS[case] and gap_db <= MOST_GAP_DB
    return is_good


def measure_against_cvxpy(side=8):
    """Print the unquantised beam beside cvxpy's, and return whether it meets its targets."""
    ours = run(sys.executable, str(side), "none")
    print(f"{side}, unquantised: {describe(ours)}")
    beyond_deg = beam_of(side)["sidelobes"]["beyond_deg"]
    runs = [by_cvxpy(positions_of(side), beyond_deg, step_deg) for step_deg in CVXPY_STEPS_DEG]
    optimum_db = max(level_db for _, _, level_db in runs)
    fair_s = []
    for step_deg, (peer_s, weights, _) in zip(CVXPY_STEPS_DEG, runs, strict=True):
        peer_db = dense_db(side, weights)
        print(f"  cvxpy on a {step_deg}° grid: {peer_s:.2f} s, {peer_db:.2f} dB")
        if peer_db <= optimum_db + MOST_GAP_DB:
            fair_s.append(peer_s)
    ratio = min(fair_s or [runs[-1][0]]) / ours["seconds"]
    gap_db = ours["dense_db"] - optimum_db
    print(f"  {ratio:.0f} times faster, and within {gap_db:.2f} dB of the optimum")
    return ratio >= LEAST_RATIO_TO_CVXPY and gap_db <= MOST_GAP_DB


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases", nargs="*", default=[*CASES, "cvxpy"], help="SIDE, SIDE-embedded or cvxpy"
    )
    parser.add_argument("--peer", help="the Python of another checkout, to compare with")
    parser.add_argument(
        "--keep", type=Path, help="a folder in which the peer's runs are saved, and found again"
    )
    arguments = parser.parse_args()
    if arguments.keep:
        arguments.keep.mkdir(exist_ok=True)
    met = [
        measure_against_cvxpy()
        if case == "cvxpy"
        else measure(case, arguments.peer, arguments.keep)
        for case in arguments.cases
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
