"""The words on a plot."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from beamctl.synthesis import Beam, Result
from beamctl.synthesis._core.directions import DirectionLike, as_direction
from beamctl.synthesis._result_text import (
    beside_cross_polar,
    beside_null,
    describe_spans,
)

from ._style import LIMIT_COLOUR

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure


_MAX_LINES = 4
_MAX_NULLS = 6


def summarise(beam: Beam, result: Result) -> list[str]:
    """Return the lines under the title: the figures, what is unmet, and the warnings."""
    achieved = result.achieved
    figures = [
        f"{name} {value:.1f}{unit}"
        for name, value, unit in (
            ("directivity", achieved.directivity_dbi, " dBi"),
            ("realised gain", achieved.realised_gain_dbi, " dBi"),
            ("system gain", achieved.system_gain_db, " dB"),
            ("EIRP", achieved.eirp_dbm, " dBm"),
            ("beamwidth along θ", achieved.beamwidth_theta_deg, "°"),
            ("beamwidth along φ", achieved.beamwidth_phi_deg, "°"),
            ("gain loss", achieved.gain_loss_db, " dB"),
            ("EIRP loss", achieved.eirp_loss_db, " dB"),
            ("sidelobes", achieved.sidelobe_db, " dB"),
            ("ripple", achieved.ripple_db, " dB"),
        )
        if value is not None
    ]
    if achieved.peak:
        figures.insert(0, f"peak at {name_direction(achieved.peak, like=beam.direction)}")
    figures += _describe_nulls(result)
    figures += [f"{name} {text}" for name, text in describe_spans(achieved)]
    notes = [f"Not met: {line}" for line in result.unmet]
    notes += [f"Warning: {line}" for line in result.warnings]
    if len(notes) > _MAX_LINES:
        notes[_MAX_LINES - 1 :] = [f"… and {len(notes) - _MAX_LINES + 1} more"]
    # No-break spaces keep each figure on one line.
    lines = ["  ·  ".join(figure.replace(" ", "\N{NO-BREAK SPACE}") for figure in figures), *notes]
    wrapped = [part for line in lines for part in textwrap.wrap(line, 190, max_lines=3)]
    return [*wrapped, f"calibration {result.calibration}" if result.calibration else ""]


def _describe_nulls(result: Result) -> Iterator[str]:
    """Yield the nominal nulls, the cross-polar one too, each kind with what to expect beside it."""
    achieved = result.achieved
    expected = result.expected or achieved
    if achieved.cross_polar_db is not None:
        beside = beside_cross_polar(result, decimals=1)
        yield f"cross-polar {achieved.cross_polar_db:.1f} dB {beside}".strip()
    if achieved.difference_null_db is not None:
        beside = beside_null(result, f"{expected.difference_null_db:.1f}")
        yield f"difference null {achieved.difference_null_db:.1f} dB {beside}"
    if not (achieved.null_db and expected.null_db):
        return
    if (count := len(achieved.null_db)) > _MAX_NULLS:
        beside = beside_null(result, f"{max(expected.null_db):.1f}")
        yield f"{count} nulls, the worst {max(achieved.null_db):.1f} dB {beside}"
    else:
        nominal, to_expect = (
            ", ".join(f"{level_db:.1f}" for level_db in levels_db)
            for levels_db in (achieved.null_db, expected.null_db)
        )
        yield f"nulls {nominal} dB {beside_null(result, to_expect)}"


def name_direction(direction: DirectionLike, like: DirectionLike) -> str:
    """Write a direction, rounded, in the coordinates that another was given in.

    Parameters
    ----------
    direction
        The direction to write.
    like
        The one whose coordinates are used: u and v, azimuth and elevation, or θ and φ.

    Returns
    -------
    str
        For example "az 20.0°, el -5.0°".
    """
    named = as_direction(direction).like(like, decimals=1)
    if named.u is not None:
        return f"u {named.u:.3f}, v {named.v:.3f}"
    if named.az_deg is not None:
        return f"az {named.az_deg:.1f}°, el {named.el_deg:.1f}°"
    return f"θ {named.theta_deg:.1f}°, φ {named.phi_deg:.1f}°"


def describe_aim(beam: Beam, result: Result) -> str:
    """Say where the beam points, and at what frequency."""
    aim = name_direction(beam.direction, like=beam.direction)
    kind = f", difference along {beam.difference}" if beam.difference else ""
    return f"to {aim} at {result.frequency_hz / 1e9:.6g} GHz{kind}"


def _verdict(result: Result) -> tuple[str, bool]:
    """Return the verdict and whether it is good. That of readings outranks the prediction's."""
    passed = getattr(result, "passed", None)
    if passed is None:
        return "met" if result.met else "NOT MET", result.met
    if not passed:
        return "measured: NOT PASSED", False
    confirmed = getattr(result, "confirmed", False)
    return "measured: passed" if confirmed else "measured: passed in part", True


def draw_heading(figure: SubFigure, beam: Beam, result: Result, summary: list[str]) -> None:
    """Write the title, the verdict and the summary."""
    title = f"{result.method} {describe_aim(beam, result)}"
    verdict, is_good = _verdict(result)
    colour = "#2e7d32" if is_good else LIMIT_COLOUR
    style: dict[str, Any] = {"va": "top", "parse_math": False}
    figure.text(0.01, 0.92, title, size=14, weight="bold", **style)
    figure.text(0.99, 0.92, verdict, size=14, weight="bold", ha="right", color=colour, **style)
    top = 0.92 - 1.5 / (len(summary) + 3)
    figure.text(0.01, top, "\n".join(summary), size=9.5, linespacing=1.4, **style)


def legend_entries(figure: Figure) -> dict[str, Any]:
    """Return one handle for each label in any panel."""
    return {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
