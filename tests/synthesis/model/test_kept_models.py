"""The models that a synthesiser keeps of other frequencies are bounded in bytes."""

import gc
import tracemalloc

import numpy as np

from beamctl.synthesis import _synthesiser
from tests.synthesis.physics import FREQUENCY_HZ, grid, sampled_dipoles, synthesiser, towards


def test_models_that_grow_with_use_are_dropped_by_their_size(monkeypatch):
    """Each takes over 1 MB once its lattice is in use, so eight would be far past the bound."""
    most_bytes = 3 << 20
    monkeypatch.setattr(_synthesiser, "_KEPT_BYTES", most_bytes)
    axes = np.arange(0, 91, 10), np.arange(0, 360, 10)
    array = synthesiser(sampled_dipoles(grid(6, 6), *axes, (FREQUENCY_HZ, 1.1 * FREQUENCY_HZ)))
    beams = [
        {"direction": towards(10), "frequency_hz": ratio * FREQUENCY_HZ}
        for ratio in np.linspace(1.01, 1.09, 9)
    ]
    array.synthesise(beams.pop())  # This imports what the others need.
    tracemalloc.start()
    for beam in beams:
        array.synthesise(beam)
    gc.collect()
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 1 << 20 < held_bytes < 1.1 * most_bytes  # A tenth for what is not in NumPy's arrays.
    newest_hz = beams[-1]["frequency_hz"]
    assert array.model(newest_hz) is array.model(newest_hz)
