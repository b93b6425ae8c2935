"""`measure`: the acceptance test of a beam, or of each entry of a table."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration import BeamTable, TableEntry
from beamctl.controller._config.config import Config
from beamctl.controller._config.limits import ForbiddenError
from beamctl.controller._config.reference import load_reference
from beamctl.controller._config.store import open_store
from beamctl.controller._config.synthesiser import ConfiguredSynthesiser
from beamctl.controller._workflows.stale_tables import why_stale
from beamctl.synthesis import BadInputError, Beam, Result, parse_beam
from beamctl.synthesis._acceptance.expectation import Expectation

from ._beam_bench import BeamBench, Shot, codes_of, designed, open_beam_bench, reported
from ._folder import MEASURE, Folder, measurements_home
from ._measure_files import require_writable, write_csv, write_report
from ._measure_plan import BeamPlan, plan_beam
from ._measure_result import measurement_of
from ._measurements import BeamMeasurement, TableMeasurement
from ._measuring import Unwatched, Watcher

MAX_READINGS = 100_000  # A day of a positioner's moves.
_MOST_VALUES = 2_000_000  # Readings times frequencies: about 100 MB on the disk.
_MOST_CODES = 20_000_000  # Readings times channels, which the folder's plan lists.
_LONGEST_SERIAL = 200
_RESUMED_WITHIN_S = 3600.0  # After a longer pause, the unit on the bench may well be another.

Measured = TypeVar("Measured", BeamMeasurement, TableMeasurement)
FilePath = str | os.PathLike[str]


def measure(
    config: Config,
    beam: Beam | dict[str, Any],
    watcher: Watcher | None = None,
    *,
    az_deg: ArrayLike | None = None,
    el_deg: ArrayLike | None = None,
    out: FilePath | None = None,
    report: FilePath | None = None,
    serial: str | None = None,
    fresh: bool = False,
) -> BeamMeasurement:
    """Apply a beam, scan it, and judge each limit that it states by the readings.

    The beam is designed as the daemon would. The array is taken as for a campaign, and its earlier
    beam is put back afterwards. If the same measurement was cut short within the last hour, it
    goes on from its first missing reading.

    Parameters
    ----------
    config
        Gives the store, the devices, `[receiver]`, `[campaign]` and any `[positioner]`. With no
        positioner, only the probe's own direction is read. `Config.in_mode` chooses a mode.
    beam
        A `Beam`, or its keys as plain values.
    watcher
        Is told of news and of each reading.
    az_deg, el_deg
        The angles to scan, as a grid; one that is left out is the beam's own. With neither, the
        scan is the two principal cuts, each null, where each other limit is tightest, and a survey
        of the sidelobes and regions between the cuts.
    out, report
        Files to write: the points as CSV, and the report as HTML.
    serial
        The unit's serial number, for the result and the report.
    fresh
        Start anew even if there is a measurement to go on with.

    Returns
    -------
    BeamMeasurement
        The beam's result with what was read. A beam that does not pass raises no error.

    Raises
    ------
    BadInputError
        Before the first reading: if the beam, the scan or the configuration does not allow the
        measurement, or `[limits]` forbids the beam.
    BeamctlError
        If a campaign is running on the store, a device, an instrument or the daemon fails, or the
        safe state is held or asked for. The readings so far are kept.
    """
    request = _Request.checked(config, az_deg, el_deg, out, report, serial, fresh)
    synthesiser = config.synthesiser()
    beam = parse_beam(beam)
    subject = _Subject(None, beam, designed(synthesiser, beam))
    bench, [measurement] = _measure(config, synthesiser, [subject], None, request, watcher)
    return _conclude(bench, measurement, request)


def measure_table(
    config: Config,
    table: str,
    watcher: Watcher | None = None,
    *,
    entries: Sequence[str] = (),
    az_deg: ArrayLike | None = None,
    el_deg: ArrayLike | None = None,
    out: FilePath | None = None,
    report: FilePath | None = None,
    serial: str | None = None,
    fresh: bool = False,
) -> TableMeasurement:
    """Measure each entry of a table, with the codes that the table holds, as `measure` does.

    Parameters
    ----------
    config, watcher, az_deg, el_deg, out, report, serial, fresh
        As for `measure`.
    table
        The table's name in the store.
    entries
        The names of the entries to measure; by default all.

    Returns
    -------
    TableMeasurement
        A measurement of each entry.

    Raises
    ------
    BadInputError, BeamctlError
        As for `measure`; or if the table is stale, or lacks an entry.
    """
    request = _Request.checked(config, az_deg, el_deg, out, report, serial, fresh)
    synthesiser = config.synthesiser()
    stored = open_store(config).tables.load(table, synthesiser.calibration)
    if reason := why_stale(stored, config, synthesiser.calibration):
        raise BadInputError(
            f"the table {table!r} is stale: {reason}; run `beamctl table make` again"
        )
    subjects = []
    skipped = {}
    for entry in _chosen(stored, entries):
        limits = synthesiser.limits
        if limits and (broken := limits.violations(*codes_of(entry.result), entry.beam)):
            skipped[entry.name] = broken[0]
        else:
            subjects.append(_Subject(entry.name, entry.beam, entry.result))
    if not subjects:
        name, reason = next(iter(skipped.items()))
        raise ForbiddenError(f"entry {name!r}: {reason}")
    bench, measurements = _measure(config, synthesiser, subjects, table, request, watcher)
    whole = TableMeasurement(
        table=table,
        calibration=synthesiser.calibration,
        passed=not skipped and all(each.passed for each in measurements),
        confirmed=not skipped and all(each.confirmed for each in measurements),
        entries=measurements,
        skipped=skipped,
        readings=len(bench.shots),
        folder=str(bench.folder.path),
    )
    return _conclude(bench, whole, request)


class _Subject(NamedTuple):
    """A beam to measure, with its name if it is a table's entry."""

    name: str | None
    beam: Beam
    result: Result


@dataclass(frozen=True)
class _Request:
    """The arguments that `measure` and `measure_table` share."""

    az_deg: list[float] | None
    el_deg: list[float] | None
    out: Path | None
    report: Path | None
    serial: str | None
    fresh: bool

    @classmethod
    def checked(
        cls,
        config: Config,
        az_deg: ArrayLike | None,
        el_deg: ArrayLike | None,
        out: FilePath | None,
        report: FilePath | None,
        serial: str | None,
        fresh: bool,
    ) -> "_Request":
        axes = _angles("azimuths", az_deg, 360), _angles("elevations", el_deg, 90)
        if any(axes) and config.positioner is None:
            raise BadInputError(
                f"{config.path} needs a [positioner] table to scan; without --az and --el, the "
                "probe's own direction is read"
            )
        _require_size(len(axes[0] or [0]) * len(axes[1] or [0]), MAX_READINGS)
        if serial is not None and not (len(serial) <= _LONGEST_SERIAL and serial.isprintable()):
            raise BadInputError(
                f"a serial number is one line of up to {_LONGEST_SERIAL} characters"
            )
        files = [None if each is None else Path(each) for each in (out, report)]
        require_writable([each for each in files if each is not None], config)
        return cls(*axes, files[0], files[1], serial, fresh)


def _angles(name: str, given: ArrayLike | None, limit_deg: float) -> list[float] | None:
    if given is None:
        return None
    try:
        angles_deg = np.unique(np.asarray(given, float).round(4)) + 0.0
    except (TypeError, ValueError):
        angles_deg = np.zeros(0)
    if not (len(angles_deg) and np.abs(angles_deg).max() <= limit_deg):
        raise BadInputError(f"the scan's {name} must be one or more angles within ±{limit_deg}°")
    return [float(angle) for angle in angles_deg]


def _chosen(table: BeamTable, names: Sequence[str]) -> list[TableEntry]:
    wanted = {names} if isinstance(names, str) else set(names)
    if unknown := wanted - {entry.name for entry in table.entries}:
        raise BadInputError(f"the table {table.name!r} has no entry {min(unknown)!r}")
    return [entry for entry in table.entries if entry.name in wanted or not wanted]


def _measure(
    config: Config,
    synthesiser: ConfiguredSynthesiser,
    subjects: list[_Subject],
    table: str | None,
    request: _Request,
    watcher: Watcher | None,
) -> tuple[BeamBench, list[BeamMeasurement]]:
    beams = [subject.beam for subject in subjects]
    options = {"table": table, "serial": request.serial, "instruments": _settings(config)}
    watcher = watcher or Unwatched()
    antenna = load_reference(config)
    with open_beam_bench(config, synthesiser, MEASURE, beams, options, watcher) as bench:
        plans = _plans(bench, subjects, request)
        shots = [shot for plan in plans for part in plan.parts for shot in part]
        bench.read(shots, resume=None if request.fresh else _unfinished(bench, shots))
    measurements = []
    first_row = 0
    for subject, plan in zip(subjects, plans, strict=True):
        measurements.append(
            measurement_of(bench, plan, first_row, subject.name, request.serial, antenna)
        )
        first_row += measurements[-1].readings
    return bench, measurements


def _settings(config: Config) -> str:
    """Return the instruments' settings that change what a reading means, so bar resuming."""
    keys = (
        (config.receiver, ("averages", "options")),
        (config.positioner, ("az_sign", "el_sign", "az_offset_deg", "el_offset_deg")),
    )
    settings = {key: getattr(spec, key) for spec, names in keys if spec for key in names}
    return msgspec.json.encode(settings).decode()


def _plans(bench: BeamBench, subjects: list[_Subject], request: _Request) -> list[BeamPlan]:
    """Plan every beam, and refuse too many readings as soon as the first ones show it."""
    synthesiser = bench.synthesiser
    most = min(
        MAX_READINGS,
        _MOST_VALUES // len(bench.order.frequencies_hz),
        _MOST_CODES // synthesiser.channels,
    )
    plans = []
    readings = 0
    for name, beam, result in subjects:
        try:
            if name is not None:  # A table keeps only the figures of its beams' limits.
                full = reported(synthesiser, beam, result, codes_of(result))
                result = msgspec.structs.replace(
                    result, achieved=full.achieved, band=full.band, weights=full.weights
                )
            expectation = Expectation(synthesiser, beam, result)
            plans.append(plan_beam(bench, expectation, request.az_deg, request.el_deg))
        except BadInputError as error:
            if name is None:
                raise
            raise type(error)(f"entry {name!r}: {error}") from None
        readings += sum(map(len, plans[-1].parts))
        _require_size(readings * len(subjects) // len(plans), most)
    return plans


def _require_size(readings: int, most: int) -> None:
    if readings > most:
        raise BadInputError(
            f"that is about {readings} readings, over the limit of {most}; scan fewer directions "
            "with --az and --el, or fewer of a table's entries with --entry"
        )


def _unfinished(bench: BeamBench, shots: list[Shot]) -> Folder | None:
    """Return the store's newest measurement, if it is this very one and was cut short lately."""
    newest = max(measurements_home(bench.config.store).glob("*/setting.json"), default=None)
    if newest is None:
        return None
    try:
        folder = Folder(newest.parent)
        begun = folder.plan("campaign")
        taken = folder.readings_file("campaign")
    except BadInputError:  # A damaged folder only means that there is nothing to go on with.
        return None
    assert begun is not None
    plan = bench.plan_of(shots)
    is_same = (
        folder.header.order == bench.order
        and folder.header.receiver == bench.instruments.receiver.model
        and folder.header.has_phase == bench.has_phase
        and np.array_equal(begun.phase_codes, plan.phase_codes)
        and np.array_equal(begun.attenuator_codes, plan.attenuator_codes)
        and np.array_equal(np.asarray(begun.directions), np.asarray(plan.directions))
    )
    if not (is_same and 0 < len(taken) < len(plan)):
        return None
    return folder if time.time() - taken.path.stat().st_mtime < _RESUMED_WITHIN_S else None


def _conclude(bench: BeamBench, measurement: Measured, request: _Request) -> Measured:
    """Keep the result in the folder first, so that a file that cannot be written loses nothing."""
    bench.folder.end(measurement)
    if request.out is not None:
        write_csv(request.out, measurement)
    if request.report is not None:
        write_report(request.report, measurement, bench)
    return measurement
