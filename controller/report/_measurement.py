"""The report of `measure`: the verdict, the overlay, and what they rest on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, SubElement

import msgspec

from beamctl.controller._workflows.measured_text import (
    cut_figure_rows,
    entry_cells,
    figure_rows,
    limit_cells,
    summary,
    table_summary,
)
from beamctl.controller.campaign import BeamMeasurement, TableMeasurement

from ._charts import delay_chart
from ._html import add, add_picture, add_table, new_page, page_text
from ._overlay import cut_chart, scatter_chart

if TYPE_CHECKING:
    from beamctl.calibration.campaigns import DelayProfile

_MOST_DRAWN_ENTRIES = 24  # Each takes about a second to draw, and 100 kB.
_STYLE = """
h3 { margin: 1.2rem 0 .3rem; font-size: 1rem; break-after: avoid }
pre { white-space: pre-wrap; margin: .3rem 0; font-size: .85rem }
input { font: inherit; width: 16rem; max-width: 100%; border: 0; border-bottom: 1px solid #1d2329;
        background: #fffbe6 }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr));
          gap: .5rem 1.5rem; margin: 1rem 0 }
.wide { overflow-x: auto; margin: .8rem 0 }
.figures td { white-space: nowrap }
.figures th:first-child { white-space: normal; overflow-wrap: normal }
.doubtful { border-color: #b26a00; background: #fff4e0 }
.figures td.verdict { font-weight: 600; padding: .15rem .4rem; border: 0; white-space: normal;
                      overflow-wrap: normal; text-align: center }
.figures .verdict + td, .wide thead th:nth-child(3) { padding-left: .6rem }
ul { padding-left: 1.2rem; margin: .5rem 0 }
@media (max-width: 36rem) { body { font-size: 14px } th, td { padding-right: .4rem }
                            th { white-space: normal; overflow-wrap: normal } input { width: 11rem }
                            .figures { font-size: 11px }
                            .figures th:first-child { overflow-wrap: anywhere; min-width: 5rem } }
@media print { input { background: none } .charts { grid-template-columns: 1fr 1fr }
               img, tr { break-inside: avoid } }
"""
_CLASSES = {"passed": "passed", "failed": "failed"}


def measurement_page(
    measurement: BeamMeasurement | TableMeasurement,
    records: Mapping[str, Sequence[tuple[str, object]]],
    profile: DelayProfile | None,
) -> str:
    """Return the report's HTML.

    Parameters
    ----------
    measurement
        A beam's, or a table's.
    records
        Rows that are shown as they are, under their headings: the calibration, the instruments.
    profile
        The room's delay profile, if the readings were gated.
    """
    page, body = new_page("Beam measurement", _STYLE)
    if isinstance(measurement, TableMeasurement):
        _add_verdict(body, table_summary(measurement), measurement, measurement.entries)
        _add_unit(body, measurement.entries[0], [("table", measurement.table)])
        _add_entries(body, measurement)
    else:
        _add_verdict(body, summary(measurement), measurement, [measurement])
        _add_unit(body, measurement, [("direction", measurement.beam.direction)])
        _add_beam(body, measurement, "h2")
    if profile is not None:
        add(body, "h2", "Delay profile")
        add_picture(body, delay_chart(profile), "Power by delay")
    for heading, rows in records.items():
        add(body, "h2", heading)
        add_table(body, rows)
    return page_text(page)


def _add_verdict(
    body: Element,
    sentence: str,
    whole: BeamMeasurement | TableMeasurement,
    beams: Sequence[BeamMeasurement],
) -> None:
    kind = "passed" if whole.confirmed else "doubtful"
    if any(limit.verdict == "failed" for beam in beams for limit in beam.limits):
        kind = "failed"
    add(body, "p", sentence).set("class", f"verdict {kind}")


def _add_unit(body: Element, first: BeamMeasurement, rows: list[tuple[str, object]]) -> None:
    """Add what was measured and when, with fields to fill in on the screen or on paper."""
    table = add_table(body, [*rows, ("measured", f"{first.started:%Y-%m-%d %H:%M} UTC")])
    for name, value in (("serial number", first.serial), ("signed off by", None)):
        line = SubElement(table, "tr")
        add(line, "th", name)
        if value:
            add(line, "td", value)
        else:
            SubElement(SubElement(line, "td"), "input", {"type": "text", "aria-label": name})


def _add_entries(body: Element, whole: TableMeasurement) -> None:
    add(body, "h2", "Entries")
    cells = [entry_cells(entry) for entry in whole.entries]
    keys = [key for key in cells[0] if any(row[key] is not None for row in cells)]
    _add_verdicts(body, [[row[key] or "-" for key in keys] for row in cells], keys)
    add_table(body, [(name, f"not measured: {why}") for name, why in whole.skipped.items()])
    worst_first = sorted(whole.entries, key=lambda entry: (entry.passed, entry.confirmed))
    drawn = {entry.name for entry in worst_first[:_MOST_DRAWN_ENTRIES]}
    if len(drawn) < len(whole.entries):
        add(body, "p", f"{len(drawn)} entries are drawn, those that did not pass before the rest.")
    for entry in whole.entries:
        if entry.name in drawn or not entry.confirmed:
            add(body, "h2", f"Entry {entry.name}")
            _add_verdict(body, summary(entry), entry, [entry])
            _add_beam(body, entry, "h3", with_charts=entry.name in drawn)


def _add_beam(
    body: Element, measurement: BeamMeasurement, heading: str, *, with_charts: bool = True
) -> None:
    add(body, heading, "Limits")
    heads = ("limit", "asked", "measured", "predicted", "verdict")
    _add_verdicts(body, [limit_cells(each) for each in measurement.limits], heads)
    notes = SubElement(body, "ul")
    reasons = [(each.name, each.reason) for each in measurement.limits]
    for name, text in [*reasons, *(("warning", warning) for warning in measurement.warnings)]:
        add(SubElement(notes, "li"), "b", name).tail = f": {text}"
    if not with_charts:
        return
    add(body, heading, f"Pattern at {measurement.frequency_hz / 1e9:.9g} GHz")
    _add_pattern(body, measurement)
    if rows := [*figure_rows(measurement), *cut_figure_rows(measurement)]:
        add(body, heading, "Figures")
        add_table(SubElement(body, "div", {"class": "wide"}), rows, ("", "measured", "predicted"))
    asked = SubElement(body, "details")
    add(asked, "summary", "The beam as asked, and its codes")
    add(asked, "pre", msgspec.json.format(msgspec.json.encode(measurement.beam), indent=0).decode())
    add(asked, "pre", f"phase codes: {measurement.phase_codes}")
    add(asked, "pre", f"attenuator codes: {measurement.attenuator_codes}")


def _add_pattern(body: Element, measurement: BeamMeasurement) -> None:
    points = measurement.points
    floor = f"The noise floor is {measurement.floor_db:.1f} dB."
    if len(points) == 1:
        [point] = points
        add(
            body,
            "p",
            f"One direction was read, az {point.az_deg:g}°, el {point.el_deg:g}°: "
            f"{point.measured_db:z.2f} dB against the beam, where {point.predicted_db:z.2f} dB "
            f"was predicted. {floor}",
        )
        return
    add(body, "p", f"{len(points)} directions were read. Levels are against the beam. {floor}")
    charts = SubElement(body, "div", {"class": "charts"})
    for cut in measurement.cuts:
        add_picture(charts, cut_chart(measurement, cut), f"{cut.title}, measured and predicted")
    add_picture(charts, scatter_chart(measurement), "Measured against predicted, every direction")


def _add_verdicts(body: Element, rows: Sequence[Sequence[str]], heads: Sequence[str]) -> None:
    """Add rows that end in a verdict. It is shown in colour, beside the name, to fit any screen."""
    heads, *rows = ([name, verdict, *figures] for name, *figures, verdict in (heads, *rows))
    table = add_table(SubElement(body, "div", {"class": "wide"}), rows, heads)
    table.findall("thead/tr/th")[1].set("style", "text-align: center; padding-right: 0")
    for line in table.findall("tr"):
        line[1].set("class", f"verdict {_CLASSES.get(line[1].text or '', 'doubtful')}")
