"""The report's charts, each as the bytes of an SVG picture."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from beamctl.calibration.campaigns import DelayProfile, Verification

    from ._channels import Channels

_BEFORE, _AFTER = "#d9730d", "#1565c0"
_RANGE_DB = 50
_DELAY_RANGE_DB = 90
_GATES_IN_DETAIL = 6


def gains_chart(channels: Channels) -> bytes:
    """Draw each working channel's gain and phase, with bars of two standard deviations."""
    figure, panels = _two_panels()
    index = np.flatnonzero(channels.working)
    series = (
        ("gain (dB)", channels.gain_db, channels.gain_sigma_db),
        ("phase (°)", channels.phase_deg, channels.phase_sigma_deg),
    )
    for axes, (name, values, sigmas) in zip(panels, series, strict=True):
        axes.axhline(0, color=_BEFORE, lw=1, label="before")
        size = 4 if len(values) <= 128 else 1.5
        axes.errorbar(
            index, values[index], 2 * sigmas[index], fmt="o", ms=size, color=_AFTER, label="after"
        )
        if len(dead := np.flatnonzero(~channels.working)):
            axes.plot(dead, 0 * dead, "x", color="#c62828", ms=8, label="dead")
        axes.set(xlabel="channel", ylabel=name)
        axes.locator_params(axis="x", integer=True)
    return _svg(figure)


def agreement_chart(verification: Verification) -> bytes:
    """Draw the measured level of each random setting against both predictions, and the errors."""
    figure, (levels, errors) = _two_panels()
    measured_db = _db(verification.measured)
    for name, colour, fit in (
        ("before", _BEFORE, verification.before),
        ("after", _AFTER, verification.after),
    ):
        levels.plot(_db(fit.predicted), measured_db, "o", ms=4, color=colour, label=name)
        error_db = _db(fit.predicted - verification.measured, 2 * _RANGE_DB)
        errors.plot(error_db, "o", ms=4, color=colour)
    levels.axline((0, 0), slope=1, color="grey", lw=0.8, zorder=0)
    levels.set(xlabel="predicted (dB)", ylabel="measured (dB)")
    errors.set(xlabel="random setting", ylabel="error (dB)")
    return _svg(figure)


def delay_chart(profile: DelayProfile) -> bytes:
    """Draw the power at each delay, as read and as the gate split it: all, and near the gate."""
    figure, panels = _two_panels()
    delay_ns = profile.delay_s * 1e9
    start_ns, end_ns = (each * 1e9 for each in profile.gate_s)
    for axes in panels:
        axes.axvspan(start_ns, end_ns, color=_AFTER, alpha=0.08, lw=0)
        for name, power, style in (
            ("as read", profile.read, {"color": "#b4bac0", "lw": 3}),
            ("kept", profile.kept, {"color": _AFTER, "lw": 1}),
            ("dropped", profile.dropped, {"color": _BEFORE, "lw": 1}),
        ):
            axes.plot(delay_ns, _db(np.sqrt(power), 2 * _DELAY_RANGE_DB), label=name, **style)
        axes.set(xlabel="delay after the direct path (ns)", ylabel="power (dB)")
        axes.set(xlim=delay_ns[[0, -1]], ylim=(-_DELAY_RANGE_DB, 3))
    panels[1].set_xlim(right=min(_GATES_IN_DETAIL * end_ns, delay_ns[-1] / 2))
    return _svg(figure)


def _db(values: Any, range_db: float = _RANGE_DB) -> Any:
    return 20 * np.log10(np.maximum(np.abs(values), 10 ** (-range_db / 20)))


def _two_panels() -> tuple[Figure, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9.6, 3.3))
    margins = {"left": 0.07, "right": 0.99, "bottom": 0.15, "top": 0.88, "wspace": 0.2}
    panels = figure.subplots(1, 2, gridspec_kw=margins)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _svg(figure: Figure) -> bytes:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="upper center", ncols=3, frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    return picture.getvalue()
