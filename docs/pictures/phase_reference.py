"""Make `phase_reference.png`. From the project's root: python -m docs.pictures.phase_reference."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

# Eight like elements, half a wave apart on x. The position phase is k x sin θ.
theta_deg = np.linspace(-60, 60, 481)
k_x = np.pi * (np.arange(8) - 3.5)
position_phase = np.outer(np.sin(np.radians(theta_deg)), k_x)
ASKED_DEG = 15

figure, panels = plt.subplot_mosaic("oe;bb", figsize=(8, 5.6), layout="constrained")
panels["o"].plot(theta_deg, np.degrees(position_phase))
panels["o"].set(title="origin: the phases fan out", ylabel="Each element's phase (°)")
panels["e"].plot(theta_deg, np.zeros_like(position_phase))
panels["e"].set(title="element: the phases coincide", ylim=panels["o"].get_ylim())

# The weights undo the position phase as often as the import believes it to be there.
CASES = {1: "read correctly", 2: "origin read as element", 0: "element read as origin"}
for times, name in CASES.items():
    weights = np.exp(-1j * times * k_x * np.sin(np.radians(ASKED_DEG)))
    field = np.exp(1j * position_phase) @ weights / len(k_x)
    style = "-" if times == 1 else "--"
    panels["b"].plot(theta_deg, 20 * np.log10(np.abs(field) + 1e-9), style, label=name)
panels["b"].set(title=f"What a beam asked for at {ASKED_DEG}° radiates", ylabel="Level (dB)")
panels["b"].set_ylim(-25, 2)
panels["b"].legend(loc="upper left")
for axes in panels.values():
    axes.set(xlabel="θ (°)", xlim=(-60, 60))
    axes.grid(alpha=0.3)

figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
