"""Boxes and wires, for the pictures that show how hardware is connected."""

import matplotlib.pyplot as plt
from matplotlib.patches import FancyBboxPatch

SIGNAL = "#c2410c"
CONTROL = "#1d4ed8"


def sheet(width, height):
    """Return blank axes of this size, with equal scales."""
    _, axes = plt.subplots(figsize=(8, 8 * height / width), layout="constrained")
    axes.set(xlim=(0, width), ylim=(0, height), aspect="equal")
    axes.axis("off")
    return axes


def box(axes, x, y, width, height, title, note=""):
    """Draw a box about (x, y), over any wires."""
    corner = (x - width / 2, y - height / 2)
    style = {"facecolor": "#f1f5f9", "edgecolor": "#334155", "zorder": 3}
    axes.add_patch(FancyBboxPatch(corner, width, height, "round,pad=0,rounding_size=1", **style))
    axes.text(x, y + (1.6 if note else 0), title, ha="center", va="center", size=11, weight="bold")
    axes.text(x, y - 1.9, note, ha="center", va="center", size=10)


def wire(axes, points, colour, *, arrow=False, style="-"):
    """Draw a line through points, with an arrow at its end if asked."""
    axes.plot(*zip(*points, strict=True), color=colour, linestyle=style)
    if arrow:
        head = {"arrowstyle": "-|>", "color": colour, "linewidth": 0, "mutation_scale": 18}
        axes.annotate("", points[-1], points[-2], arrowprops=head | {"shrinkB": 0})


def label(axes, x, y, text, colour):
    """Name a wire."""
    axes.text(x, y, text, color=colour, ha="center", va="center", size=10)
