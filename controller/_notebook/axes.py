"""The axes that a plot goes on: the user's own, or those of a new figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, NewType

from beamctl.synthesis import BadInputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:  # Matplotlib is slow to import, but tools that read annotations must find these names.
    Axes = NewType("Axes", object)
    Figure = NewType("Figure", object)

Projection = Literal["rectilinear", "polar", "3d"]


def axes_for(ax: Axes | None, projection: Projection) -> Axes:
    """Return `ax` if it has this projection; for None, the axes of a new pyplot figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.figure(layout="constrained").add_subplot(projection=projection)
    if getattr(ax, "name", None) != projection:
        keywords = "" if projection == "rectilinear" else f'projection="{projection}"'
        raise BadInputError(
            f"this plot needs one set of {projection} axes, as `figure.add_subplot({keywords})` "
            f"makes, but it was given a {type(ax).__name__}"
        )
    return ax
