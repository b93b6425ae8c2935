"""One beam as designed, and as the simulator's probe saw it: at first, calibrated and trimmed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.controller._workflows.processes import Probe
from beamctl.synthesis import Beam, Directions, Result, Synthesiser

from ._figures import power_at

_AZ_DEG = np.union1d(np.arange(-80, 81, 2), np.arange(26, 30, 0.25))  # Finer through the null.
_LOWEST_DB = -80


def _cut_through(beam: Beam) -> Directions:
    """Return the azimuth cut through a beam given in az and el."""
    return Directions.from_az_el(_AZ_DEG, np.array(beam.direction.el_deg))


def predict_cut(beam: Beam, result: Result, synthesiser: Synthesiser) -> Any:
    """Return the power along the cut that a full result's weights should give."""
    weights = np.array(result.weights) @ [1, 1j]
    return np.square(abs(synthesiser.model().pattern(weights, _cut_through(beam)))).sum(axis=1)


def measure_cut(beam: Beam, probe: Probe) -> Any:
    """Return the live power along the cut."""
    return power_at(probe, _cut_through(beam))


def plot_cuts(beam: Beam, cuts: Mapping[str, Any], path: Path) -> None:
    """Draw the cuts against the highest level in any, and mark the beam and the nulls on them."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5))
    axes = figure.add_axes((0.08, 0.11, 0.9, 0.81))
    peak = max(power.max() for power in cuts.values())
    styles = (("dimgrey", "--"), ("C1", "-"), ("C0", "-"), ("C2", "-"))
    for (name, power), (colour, line) in zip(cuts.items(), styles, strict=True):
        levels_db = 10 * np.log10(power / peak)
        # The curves run together through the null, so a dot shows how deep each goes.
        [null_db] = levels_db[beam.nulls[0].direction.az_deg == _AZ_DEG]
        label = f"{name}: null at {null_db:.0f} dB".replace("-", "−")
        axes.plot(_AZ_DEG, levels_db, line, color=colour, label=label)
        axes.plot(
            beam.nulls[0].direction.az_deg or 0, null_db, "o", color=colour, mec="k", zorder=3
        )
    marks = [("beam", beam.direction), *(("null", null.direction) for null in beam.nulls)]
    for name, direction in marks:
        if direction.az_deg is not None and direction.el_deg == beam.direction.el_deg:
            axes.axvline(direction.az_deg, color="grey", ls=":", lw=1)
            axes.text(direction.az_deg + 1, 2, name, color="dimgrey")
    axes.set(
        title="One beam with a null, on a simulated array with hidden errors",
        xlabel=f"azimuth (°), at {beam.direction.el_deg:g}° elevation",
        ylabel="level (dB)",
        xlim=_AZ_DEG[[0, -1]],
        ylim=(_LOWEST_DB, 6),
    )
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")
    figure.savefig(path, dpi=110)
