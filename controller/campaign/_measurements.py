"""What `measure` finds, as `result.json` and `--json` give it, and finding it again."""

from datetime import datetime

import msgspec

from beamctl.controller._config.config import Config
from beamctl.synthesis import Beam
from beamctl.synthesis._acceptance.cuts import MeasuredCut

from ._assessment import MeasuredResult
from ._folder import MEASURE, Folder, measurements_home, read_json


class Point(msgspec.Struct, kw_only=True, omit_defaults=True):
    """One direction of a scan, with its levels against the beam, and any limits on them there.

    Attributes
    ----------
    az_deg, el_deg
        The direction.
    measured_db, predicted_db
        The level there, against the beam.
    lower_db, upper_db
        The beam's limits there, if it has any.
    """

    az_deg: float
    el_deg: float
    measured_db: float
    predicted_db: float
    lower_db: float | None = None
    upper_db: float | None = None


class Trace(msgspec.Struct, kw_only=True):
    """The levels at each of a scan's points, at one of a beam's further frequencies.

    Attributes
    ----------
    frequency_hz
        The frequency.
    measured_db, predicted_db
        The level at each point, against the beam.
    """

    frequency_hz: float
    measured_db: list[float]
    predicted_db: list[float]


class BeamMeasurement(MeasuredResult, kw_only=True):
    """A beam as it was measured.

    Attributes
    ----------
    beam, name
        What was asked for, and the entry's name if it is one of a table.
    points, traces
        Each direction at the main frequency, in the order of reading; and the other frequencies.
    cuts
        The cuts through the beam, each with its measured and predicted figures.
    error_db
        The RMS error of the channels' gains that would explain how far the readings are from the
        prediction, beyond their noise. None if they show none.
    started, serial
        When the first reading was taken, in UTC, and the unit's serial number if it was given.
    """

    beam: Beam
    points: list[Point]
    cuts: list[MeasuredCut]
    started: datetime
    error_db: float | None
    traces: list[Trace] = []
    name: str | None = None
    serial: str | None = None


class TableMeasurement(msgspec.Struct, kw_only=True):
    """A table's entries as they were measured.

    Attributes
    ----------
    table, calibration
        The table's name, and the id of the calibration that it was made for.
    passed, confirmed
        Whether that is so of every entry, with none `skipped`.
    entries
        The measurements, in the table's order.
    skipped
        Why each of these entries was not sent: `[limits]` forbids it.
    readings, folder
        How many were taken in all, and where they are kept.
    """

    table: str
    calibration: str
    passed: bool
    confirmed: bool
    entries: list[BeamMeasurement]
    skipped: dict[str, str]
    readings: int
    folder: str


def last_measurement(config: Config) -> BeamMeasurement | TableMeasurement | None:
    """Return the newest finished measurement in a configuration's store and mode.

    Parameters
    ----------
    config
        Gives the store. `Config.in_mode` chooses another mode.

    Returns
    -------
    BeamMeasurement, TableMeasurement or None
        What `measure` or `measure_table` returned; None if neither has finished. Its codes and
        its calibration tell whether it is of the beam that is live now.

    Raises
    ------
    BadInputError
        If its files are damaged.
    """
    results = measurements_home(config.store).glob(f"*-{MEASURE}/result.json")
    for path in sorted(results, reverse=True):
        order = Folder(path.parent).header.order
        if order.mode != config.mode:
            continue
        if order.options.get("table") is None:
            return read_json(path, BeamMeasurement)
        return read_json(path, TableMeasurement)
    return None
