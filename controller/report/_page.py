"""The page of a calibration's report."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import ArrayLike

from beamctl import __version__
from beamctl.calibration.campaigns import Gated, Setting, Solution, Verification
from beamctl.synthesis import BadInputError

from ._channels import Channels
from ._charts import agreement_chart, delay_chart, gains_chart
from ._html import add, add_picture, add_table, new_page, page_text

_NOT_VERIFIED = "Not verified: no fresh settings were measured against this calibration."


def write_report(
    path: Path,
    setting: Setting,
    solution: Solution,
    verification: Verification | None,
    provenance: Mapping[str, object],
    frequencies_hz: ArrayLike | None = None,
) -> None:
    """Write a calibration's report, as one HTML file that needs no other.

    Parameters
    ----------
    path
        The file.
    setting
        The array, the main frequency and the probe of the campaign.
    solution
        What the campaign found.
    verification
        How it predicted fresh settings. With None, the report says that it is not verified.
    provenance
        Rows that are shown as they are: method, ids, receiver, times, files.
    frequencies_hz
        The solution's frequencies, (F,). By default the verification's, or the main one alone.

    Raises
    ------
    BadInputError
        If the file cannot be written.
    """
    if frequencies_hz is None:
        frequencies_hz = verification.frequencies_hz if verification else setting.frequency_hz
    channels = Channels(solution, frequencies_hz, setting.frequency_hz)
    page, body = new_page("Calibration report")
    if verification is None:
        add(body, "p", _NOT_VERIFIED).set("class", "verdict")
    else:
        verdict = add(body, "p", verification.sentence[0].upper() + verification.sentence[1:] + ".")
        accepted = verification.passed and not verification.worse
        verdict.set("class", "verdict passed" if accepted else "verdict failed")
    _add_findings(body, solution, verification.warnings if verification else ())
    if verification is not None:
        _add_verification(body, verification)
    _add_gains(body, channels)
    if solution.gated is not None:
        _add_delays(body, solution.gated, channels.frequency_hz)
    add(body, "h2", "Provenance")
    add_table(body, [*provenance.items(), *_conditions(setting, frequencies_hz)])
    try:
        path.write_text(page_text(page), encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise BadInputError(f"cannot write the report {path}: {error.strerror}") from None


def _add_findings(body: Element, solution: Solution, more: Sequence[str]) -> None:
    swapped = "; ".join(f"{a} and {b}" for a, b in solution.swapped)
    rows = [
        ("dead channels", ", ".join(map(str, solution.dead)) or "none"),
        ("swapped channels", swapped or "none seen (only a pattern campaign can see them)"),
        ("residual of the fit", f"{solution.residual_db:.1f} dB"),
    ]
    add_table(body, [*rows, *(("warning", warning) for warning in (*solution.warnings, *more))])


def _add_verification(body: Element, verification: Verification) -> None:
    add(body, "h2", "Before and after, at the probe")
    before = verification.before
    after = verification.after
    rows = [
        (name, _level(getattr(before, key)), _level(getattr(after, key)))
        for name, key in (
            ("beam, measured, against the new one", "beam_db"),
            ("null, predicted, against its beam", "predicted_null_db"),
            ("null, measured, against its beam", "null_db"),
            ("RMS error of the prediction", "error_db"),
        )
    ]
    add_table(body, rows, ("", "before", "after"))
    add(
        body,
        "p",
        "Each calibration steered a beam, and then a null, at the probe. Both then predicted "
        f"{len(verification.measured)} readings of random settings that had no part in the fit. "
        f"Levels below are against their RMS, at {verification.frequency_hz / 1e9:.9g} GHz.",
    )
    add_picture(body, agreement_chart(verification), "Measured against predicted levels")


def _level(level_db: float) -> str:
    return f"{level_db:z.1f} dB" if level_db >= -100 else "below -100 dB"


def _add_gains(body: Element, channels: Channels) -> None:
    add(body, "h2", f"Channel gains at {channels.frequency_hz / 1e9:.9g} GHz")
    add(
        body,
        "p",
        "Each channel against the old calibration's prediction, up to one common factor. The bars "
        "reach two standard deviations; the table gives one.",
    )
    add_picture(body, gains_chart(channels), "Gain and phase by channel")
    rows = [list(row.values()) for row in channels.rows()]
    add_table(body, rows, ("channel", "gain (dB)", "phase (°)", ""))


def _add_delays(body: Element, gated: Gated, frequency_hz: float) -> None:
    add(body, "h2", "Delay profile")
    add(
        body,
        "p",
        "The power that reaches the probe at each delay, as a mean over the channels, each counted "
        "from its own direct path. The gate is shaded. A peak's width, and the ripples 58 dB and "
        "more below it, come from the Blackman window that draws this chart, not from the gate.",
    )
    add_picture(body, delay_chart(gated.profile), "Power by delay")
    kept = np.sqrt(np.mean(np.abs(gated.direct) ** 2))
    dropped = np.sqrt(np.mean(np.abs(gated.echoes) ** 2))
    error = gated.error[np.abs(gated.frequency_hz - frequency_hz).argmin()]
    levels = [
        ("echoes dropped, against the direct path", dropped),
        (f"error after gating, at {frequency_hz / 1e9:.9g} GHz", error),
        ("error after gating, at the worst frequency", gated.error.max()),
    ]
    rows = [(name, _level(20 * np.log10(max(level / kept, 1e-10)))) for name, level in levels]
    add_table(body, [("gate", f"{gated.profile.gate_s[1] * 1e9:.4g} ns"), *rows])


def _conditions(setting: Setting, frequencies_hz: ArrayLike) -> Iterable[tuple[str, object]]:
    probe = setting.probe
    sweep_ghz = np.ravel(frequencies_hz) / 1e9
    yield "frequency", f"{setting.frequency_hz / 1e9:.9g} GHz"
    if len(sweep_ghz) > 1:
        yield "sweep", f"{len(sweep_ghz)} points, {min(sweep_ghz):.9g} to {max(sweep_ghz):.9g} GHz"
    yield "probe direction", probe.direction
    yield "probe distance", "far field" if probe.distance_m is None else f"{probe.distance_m:g} m"
    yield "probe polarisation", probe.polarisation or "the array's strongest"
    if (reference := setting.reference) is not None:
        for name, table in (
            ("reference antenna's gain (dBi)", reference.gain_dbi),
            ("reference antenna's reading (dB)", reference.reading_db),
            ("channel gain (dB)", reference.channel_gain_db),
        ):
            if table is not None:
                yield name, f"{np.interp(setting.frequency_hz, *np.transpose(table)):.2f}"
    yield "beamctl", __version__
