"""One `minimax` beam in a process of its own: python _minimax_case.py SIDE PATTERNS QUANTISE.

It prints the CPU time, the peak memory and the result as JSON. It uses only released names, so the
Python of any checkout can run it.
"""

import json
import os
import statistics
import sys
import time

import numpy as np
from _rig import FREQUENCY_HZ, peak_megabytes

from beamctl.synthesis import Array, Element, ElementArray, Parts, PatternSet, Synthesiser, layouts

PARTS = Parts(phase_bits=6, attenuator_bits=6, attenuator_step_db=0.5)
GAIN_LOSS_DB = 3
AZIMUTH_DEG = 20
NEIGHBOUR_COUPLING = 0.15  # −16.5 dB at half a wave, as between patches.
COUPLING_REACH_M = 2.0


def positions_of(side):
    """Return a square of half-wave spacing, with each element moved by 0.05 waves RMS."""
    jitter_m = np.random.default_rng(0).normal(0, 0.05, (side**2, 3)) * [1, 1, 0]
    return layouts.grid(side, side, 0.5).positions_m + jitter_m


def currents_of(positions_m):
    """Return the current on each element, (N, N), when each port in turn is fed."""
    from scipy.sparse import csr_array, eye_array
    from scipy.spatial import KDTree

    first, second = KDTree(positions_m).query_pairs(COUPLING_REACH_M, output_type="ndarray").T
    apart_m = np.linalg.norm(positions_m[first] - positions_m[second], axis=1)
    coupling = NEIGHBOUR_COUPLING * (0.5 / apart_m) ** 1.5 * np.exp(-2j * np.pi * apart_m)
    upper = csr_array((coupling, (first, second)), (len(positions_m),) * 2)
    return eye_array(len(positions_m)) + upper + upper.T


def embedded_patterns(positions_m):
    """Return coupled cosine elements, sampled every 2° by 3°. No two patterns are alike."""
    currents = currents_of(positions_m)
    theta_deg = np.arange(0.0, 91, 2)
    phi_deg = np.arange(0.0, 360, 3)
    phi = np.radians(phi_deg)
    fields = np.empty((1, len(positions_m), len(theta_deg), len(phi)), np.complex64)
    for row, theta in enumerate(np.radians(theta_deg)):
        across = np.sin(theta) * np.stack([np.cos(phi), np.sin(phi)])
        isolated = np.cos(theta) * np.exp(2j * np.pi * positions_m[:, :2] @ across)
        fields[0, :, row] = currents @ isolated
    return PatternSet(
        frequency_hz=np.array([FREQUENCY_HZ]),
        theta_deg=theta_deg,
        phi_deg=phi_deg,
        e_theta=fields,
        positions_m=positions_m,
    )


def array_of(side, patterns):
    positions_m = positions_of(side)
    if patterns == "embedded":
        return Array(patterns=embedded_patterns(positions_m))
    element = Element(kind="cosine")
    return Array(
        patterns=ElementArray(positions_m=positions_m, element=element, coverage="hemisphere")
    )


def beam_of(side):
    return {
        "direction": {"az_deg": AZIMUTH_DEG, "el_deg": 0},
        "sidelobes": {"beyond_deg": 160 / side},
        "max_gain_loss_db": GAIN_LOSS_DB,
    }


def run(side, patterns, quantise):
    synthesiser = Synthesiser(array_of(side, patterns), PARTS, FREQUENCY_HZ)
    synthesiser.prepare()
    beam = beam_of(side) | {"quantise": quantise}
    times_s = []
    for _ in range(9 if side <= 8 else 1):
        start_s = time.process_time()
        result = synthesiser.synthesise(beam)
        times_s.append(time.process_time() - start_s)
    if quantise == "none":  # Only a full result has the weights.
        result = synthesiser.synthesise(beam, full=True)
    return {
        "seconds": statistics.median(times_s),
        "megabytes": peak_megabytes(os.getpid()),
        "phase_codes": result.phase_codes,
        "attenuator_codes": result.attenuator_codes,
        "weights": result.weights,
        "claimed_db": result.achieved.sidelobe_db,
        "bound_db": result.bound and result.bound.sidelobe_db,
        "met": result.met,
    }


if __name__ == "__main__":
    print(json.dumps(run(int(sys.argv[1]), *sys.argv[2:])))
