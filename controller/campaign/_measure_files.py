"""The files that `measure` writes for people: its points as CSV, and its report."""

import csv
import io
import os
from collections.abc import Iterator
from pathlib import Path

from beamctl import __version__
from beamctl.calibration import atomic_write
from beamctl.controller._config.config import Config
from beamctl.controller._config.store import open_store
from beamctl.controller._workflows.codebooks.formats import as_cell
from beamctl.synthesis import BadInputError

from ._beam_bench import BeamBench
from ._measurements import BeamMeasurement, TableMeasurement

_COLUMNS = (
    "az_deg",
    "el_deg",
    "measured_db",
    "predicted_db",
    "lower_db",
    "upper_db",
    "frequency_hz",
)


def require_writable(paths: list[Path], config: Config) -> None:
    """Refuse now the files that could not be written after the readings."""
    resolved = [path.resolve() for path in paths]
    for path, whole in zip(paths, resolved, strict=True):
        if resolved.count(whole) > 1 or whole == config.path.resolve():
            raise BadInputError(f"{path} is named twice; give each file a name of its own")
        if whole.is_dir() or not whole.parent.is_dir():
            what = "it is a folder" if whole.is_dir() else "its folder does not exist"
            raise BadInputError(f"cannot write {path}: {what}")
        if not os.access(whole.parent, os.W_OK):
            raise BadInputError(f"cannot write {path}: its folder is read-only")


def write_csv(path: Path, measurement: BeamMeasurement | TableMeasurement) -> None:
    """Write a row for each point at each frequency; a table's rows start with the entry's name."""
    text = io.StringIO()
    writer = csv.writer(text)
    if isinstance(measurement, TableMeasurement):
        writer.writerow(["entry", *_COLUMNS])
        for entry in measurement.entries:
            writer.writerows([as_cell(entry.name or ""), *row] for row in _rows(entry))
    else:
        writer.writerows([_COLUMNS, *_rows(measurement)])
    _write(path, text.getvalue(), measurement.folder)


def write_report(
    path: Path, measurement: BeamMeasurement | TableMeasurement, bench: BeamBench
) -> None:
    """Write the report, as one HTML file that needs no other."""
    from beamctl.controller.report._measurement import measurement_page

    records = {"Calibration": _calibration(bench), "Instruments": _instruments(bench)}
    profile = bench.gated.profile if bench.gated else None
    page = measurement_page(measurement, {k: list(v) for k, v in records.items()}, profile)
    _write(path, page, measurement.folder)


def _rows(measurement: BeamMeasurement) -> Iterator[list[float | None]]:
    points = measurement.points
    traces = [
        (
            measurement.frequency_hz,
            [p.measured_db for p in points],
            [p.predicted_db for p in points],
        ),
        *((each.frequency_hz, each.measured_db, each.predicted_db) for each in measurement.traces),
    ]
    for frequency_hz, measured_db, predicted_db in traces:
        for point, *levels_db in zip(points, measured_db, predicted_db, strict=True):
            yield [
                point.az_deg,
                point.el_deg,
                *levels_db,
                point.lower_db,
                point.upper_db,
                frequency_hz,
            ]


def _calibration(bench: BeamBench) -> Iterator[tuple[str, object]]:
    config = bench.config
    calibration = open_store(config).load(bench.order.calibration)
    yield "id", calibration.id
    yield "made", f"{calibration.created:%Y-%m-%d %H:%M} UTC"
    if calibration.note:
        yield "note", calibration.note
    yield "channels", calibration.array.channels
    yield "failed channels", ", ".join(map(str, calibration.array.failed_channels)) or "none"
    if config.mode is not None:
        yield "mode", config.mode
    yield "configuration", config.path.absolute()
    yield "store", config.store


def _instruments(bench: BeamBench) -> Iterator[tuple[str, object]]:
    config = bench.config
    assert config.receiver is not None
    kind = "amplitude and phase" if bench.has_phase else "power alone"
    yield "receiver", f"{bench.instruments.receiver.model} ({config.receiver}), which reads {kind}"
    yield "averages", config.receiver.averages
    if config.positioner is None:
        yield "positioner", f"none; the probe stands at {config.campaign.direction}"
    else:
        yield "positioner", f"{config.positioner}, to within {config.positioner.tolerance_deg:g}°"
    probe = bench.order.probe
    yield "probe distance", "far field" if probe.distance_m is None else f"{probe.distance_m:g} m"
    yield "probe polarisation", probe.polarisation or "the array's strongest"
    if (gate_s := config.campaign.gate_s) is not None:
        yield (
            "time gate",
            f"{gate_s * 1e9:.4g} ns, over {len(bench.order.frequencies_hz)} frequencies",
        )
    if (antenna := config.campaign.reference) is not None:
        reading = antenna.reading or f"{antenna.reading_db} dB"
        yield "reference antenna", f"gain_dbi {antenna.gain_dbi}, which read {reading}"
    for index, device in enumerate(config.devices):
        yield f"device {index}", f"{device.driver} at {device.address}"
    yield "readings", f"{len(bench.shots)}, kept in {bench.folder.path}"
    yield "beamctl", __version__


def _write(path: Path, text: str, folder: str) -> None:
    try:
        with atomic_write(path) as file:
            file.write(text.encode(errors="backslashreplace"))
    except OSError as error:
        raise BadInputError(
            f"cannot write {path}: {error.strerror or error}; the result is in {folder}"
        ) from None
