"""Several methods' patterns for one beam, against its limits."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from beamctl.synthesis import Beam, Result

from ._captions import describe_aim, legend_entries
from ._cuts import choose_cuts
from ._files import save
from ._style import weights_of
from ._traces import draw_cuts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from beamctl.synthesis import Synthesiser


def plot_comparison(
    synthesiser: Synthesiser, beam: Beam, results: Mapping[str, Result], path: Path | str
) -> None:
    """Write the plot of one or more full results, by name, as `plot_beam` does for one."""
    save(comparison_figure(synthesiser, beam, results), Path(path))


def comparison_figure(
    synthesiser: Synthesiser, beam: Beam, results: Mapping[str, Result]
) -> Figure:
    """Draw every result along the same cuts."""
    from matplotlib.figure import Figure

    traces = {
        f"{name} ({'met' if result.met else 'not met'})": weights_of(result)
        for name, result in results.items()
    }
    cuts = choose_cuts(synthesiser.model(beam.frequency_hz), beam)
    figure = Figure(figsize=(14, 9 if len(cuts) > 1 else 6), layout="constrained")
    draw_cuts(figure.add_subfigure(figure.add_gridspec()[0]), synthesiser, beam, cuts, traces)
    aim = describe_aim(beam, next(iter(results.values())))
    figure.suptitle(f"Methods for a beam {aim}", size=14, weight="bold")
    legend = legend_entries(figure)
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=6, frameon=False)
    return figure
