"""The page's table of a beam's figures: as asked, nominal, expected and measured."""

from collections.abc import Iterator
from typing import Any

from beamctl.controller.campaign import BeamMeasurement
from beamctl.synthesis import Beam, Result, Synthesiser
from beamctl.synthesis._result_text import (
    IF_EXACT,
    describe_spans,
    describe_trim,
    takes_calibration_as_exact,
)

from ._snapshot import Snapshot

_FIGURES = {
    "pointing_error_deg": "Pointing error, °",
    "directivity_dbi": "Directivity, dBi",
    "realised_gain_dbi": "Realised gain, dBi",
    "system_gain_db": "System gain, dB",
    "eirp_dbm": "EIRP, dBm",
    "beamwidth_theta_deg": "Width along θ, °",
    "beamwidth_phi_deg": "Width along φ, °",
    "gain_loss_db": "Gain loss, dB",
    "eirp_loss_db": "EIRP loss, dB",
    "peak_sidelobe_db": "Highest sidelobe, dB",
    "sidelobe_db": "Sidelobes, dB",
    "ripple_db": "Ripple, dB",
    "squint_deg": "Squint, °",
    "difference_null_db": "Difference null, dB",
    "cross_polar_db": "Cross-polar, dB",
    "axial_ratio_db": "Axial ratio, dB",
}
_COORDINATES = {
    "az_deg": "az, °",
    "el_deg": "el, °",
    "theta_deg": "θ, °",
    "phi_deg": "φ, °",
    "u": "u",
    "v": "v",
}


def report_of(
    beam: Beam, result: Result, measurement: BeamMeasurement | None = None
) -> dict[str, Any]:
    """Return what the page says of a result.

    Returns
    -------
    dict
        `rows` holds each figure's name and limit, and its nominal, expected and measured value, as
        text; a cell is empty where nothing is known. `met` is None where nobody can say.
    """
    notes = []
    if takes_calibration_as_exact(result):
        notes.append(f"the nulls are as deep as expected {IF_EXACT}")
    warnings = list(result.warnings)
    if measurement is not None:
        notes.append(f"measured {measurement.started:%Y-%m-%d %H:%M} UTC")
        if measurement.measured.peak_sidelobe_db is not None:
            notes.append("the highest measured sidelobe is that of the cuts alone")
        if not measurement.passed:
            warnings.append("the beam failed its last measurement")
    columns = (result.achieved, result.expected, measurement and measurement.measured)
    return {
        "method": result.method,
        "frequency_hz": result.frequency_hz,
        "met": result.met,
        "unmet": result.unmet,
        "warnings": warnings,
        "notes": notes,
        "rows": [row for row in _rows(beam, columns) if any(row[2:])],
    }


def report_of_live(
    synthesiser: Synthesiser,
    now: Snapshot,
    measurement: BeamMeasurement | None,
    trim: Result | None,
) -> dict[str, Any]:
    """Judge the live codes against their beam, under the calibration that is in force now.

    `trim` is the stored result of trimmed codes, whose nulls only the readings can judge.
    """
    beam = now.beam
    status = now.status
    assert beam is not None
    assert now.codes is not None
    result = synthesiser._report_on(beam, now.codes, full=True, warns=True)
    result.method = beam.method  # The daemon does not record which method `auto` chose.
    if trim is not None and trim.calibration == status.calibration:
        result.trimmed = trim.trimmed
        result.expected = trim.expected
        result.met = trim.met
        result.unmet = trim.unmet
        result.warnings = trim.warnings
    elif status.trimmed:
        result.expected = None
    report = report_of(beam, result, measurement)
    if status.trimmed:
        when = f" {describe_trim(result.trimmed)}" if result.trimmed else " on the hardware"
        report["notes"].append(f"trimmed{when}; the calibration cannot show a trimmed null's depth")
        if result.trimmed is None and not result.met:
            report["met"] = None
            report["unmet"] = [f"by the calibration alone, {line}" for line in result.unmet]
    if status.steered_with not in (None, status.calibration):
        report["warnings"].append(
            f"these codes were made with the earlier calibration {status.steered_with}; "
            "apply the beam to design it again"
        )
    return report


def _rows(beam: Beam, columns: tuple[Any, ...]) -> Iterator[list[str]]:
    """Yield the table's rows. A column has figures under the names of `Achieved`, or is None."""
    peaks = [column and column.peak and column.peak.like(beam.direction) for column in columns]
    for key, name in _COORDINATES.items():
        decimals = 1 if key.endswith("_deg") else 3
        yield [f"Peak {name}", "", *(_number(getattr(at, key, None), decimals) for at in peaks)]
    limits = _limits(beam)
    for key, name in _FIGURES.items():
        values = [_number(getattr(column, key, None)) for column in columns]
        yield [name, _limit(limits.get(key)), *values]
    for index, null in enumerate(beam.nulls):
        lists = [getattr(column, "null_db", None) for column in columns]
        levels = [_number(each[index] if each else None) for each in lists]
        yield [f"Null {index}, dB", _limit(null.level_db), *levels]
    spans = [dict(describe_spans(column)) if column else {} for column in columns]
    for name in spans[0]:
        yield [name, "", *(each.get(name, "") for each in spans)]


def _limits(beam: Beam) -> dict[str, float | None]:
    """Return the most that the beam allows of each figure."""
    return {
        "pointing_error_deg": beam.max_pointing_error_deg,
        "gain_loss_db": beam.max_gain_loss_db,
        "eirp_loss_db": beam.max_eirp_loss_db,
        "sidelobe_db": beam.sidelobes.level_db if beam.sidelobes else None,
        "ripple_db": beam.flat_top.ripple_db if beam.flat_top else None,
        "difference_null_db": beam.difference_null_db,
        "cross_polar_db": beam.max_cross_polar_db,
        "axial_ratio_db": beam.max_axial_ratio_db,
    }


def _limit(value: float | None) -> str:
    return "" if value is None else f"≤\N{NO-BREAK SPACE}{value:g}".replace("-", "−")


def _number(value: float | None, decimals: int = 1) -> str:
    return "" if value is None else f"{value:z.{decimals}f}".replace("-", "−")
