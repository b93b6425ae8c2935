"""A campaign's folder: what was asked, the plans, the readings, and how it ended.

It is `campaigns/TIME-METHOD` in the store, and its calibration lists these files as sources.

`setting.json`
    The method, its options, the probe, the frequencies, the receiver and the first calibration.
`plan.csv`, `plan.npz`
    The settings. beamctl resumes from the second, which also marks the reference readings.
`readings.csv`
    `reading, frequency_hz, time_s`, then `re, im` or `power_db`, uncorrected.
`verification-plan.*`, `verification-readings.csv`
    The same for the verification.
`temperatures.json`
    Each channel's temperature, where a device gives one.
`report.html`, `result.json`
    The report, and what `--json` prints.
"""

import sqlite3
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import msgspec
import numpy as np

from beamctl.calibration import Source, Store, atomic_write, source_of
from beamctl.calibration.campaigns import Plan, Probe, write_plan
from beamctl.drivers import Codes
from beamctl.synthesis import BadInputError, BeamctlError, Direction, Parts

from ._readings_file import ReadingsFile

T = TypeVar("T")
Stage = Literal["campaign", "verification"]
_STAGES: dict[Stage, str] = {"campaign": "", "verification": "verification-"}
CHECK = "check"  # Stands for a method in the order of `calibrate check`.
MEASURE = "measure"  # And these, in the orders of the commands of the same names.
TRIM = "trim"


class Order(msgspec.Struct, frozen=True, kw_only=True):
    """What is to be measured, from which calibration. Only an equal order can be resumed."""

    method: str
    options: dict[str, Any]
    calibration: str
    parts: Parts
    frequency_hz: float
    frequencies_hz: tuple[float, ...]
    probe: Probe
    mode: str | None = None
    side: str | None = None


class Header(msgspec.Struct, frozen=True, kw_only=True):
    """`setting.json`."""

    format: Literal[1] = 1
    order: Order
    started: datetime
    receiver: str
    has_phase: bool


class Outcome(msgspec.Struct, kw_only=True):
    """How a campaign ended, as `result.json` and `--json` give it.

    Attributes
    ----------
    method
        The campaign method.
    folder, report
        The paths of the campaign's folder and of its HTML report.
    calibration, previous
        The ids of the new calibration and of the one that it was measured against.
    passed
        Whether it passed its verification.
    activated
        Whether it became the store's active calibration. One that passed does not if it is `worse`.
    loaded
        Whether a running daemon put it in force.
    verification
        The prediction's error on fresh settings, `before_db` and `after_db`; the `limit_db` on the
        second; and a `sentence` that says so.
    readings
        The number of readings in the fit.
    frequency_hz
        The main frequency, at which the gains and their uncertainties are given.
    channel_gains
        Each channel's gain against the previous calibration, as (real, imaginary).
    uncertainty
        The RMS of each gain's complex error, as a fraction of the gain.
    residual_db
        The RMS of what the fit leaves unexplained, against that of the readings.
    dead, swapped
        The channels found dead, and the pairs found swapped.
    warnings
        Sentences for the user.
    worse
        Whether it is clearly worse than the previous one, which therefore stays.
    mode
        The array's mode that was measured; None without `[modes]`.
    """

    method: str
    folder: str
    report: str
    calibration: str
    previous: str
    passed: bool
    activated: bool
    loaded: bool
    verification: dict[str, Any]
    readings: int
    frequency_hz: float
    channel_gains: list[tuple[float, float]]
    uncertainty: list[float]
    residual_db: float
    dead: tuple[int, ...]
    swapped: tuple[tuple[int, int], ...]
    warnings: list[str]
    worse: bool = False
    mode: str | None = None


class CheckOutcome(msgspec.Struct, kw_only=True):
    """How `calibrate check` ended, as `result.json` and `--json` give it.

    Attributes
    ----------
    passed
        Whether the beam that was steered to the probe arrived, and no mirror image's was stronger.
    oriented
        Whether that rules out every way in which the array could be the wrong way round.
    sentence, warnings
        The verdict, with the likely cause if it failed; and what stays unknown.
    calibration, direction
        The id of the calibration that was checked, and where the probe stood.
    readings, folder
        How many were taken, and where they are kept.
    """

    passed: bool
    oriented: bool
    sentence: str
    warnings: list[str]
    calibration: str
    direction: Direction
    readings: int
    folder: str


class Folder:
    """One campaign. Every file but the readings is written whole or not at all."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        if not (path / "setting.json").is_file():
            raise BadInputError(f"{path} is not a campaign's folder: it has no setting.json")
        self.header = read_json(path / "setting.json", Header)

    @classmethod
    def create(cls, store: Path, header: Header, plan: Plan) -> Self:
        """Make a new folder in a store."""
        method = header.order.method
        parent = measurements_home(store) if method in (MEASURE, TRIM) else home(store)
        path = parent / f"{header.started:%Y%m%dT%H%M%S.%fZ}-{method}"
        path.mkdir(parents=True)
        _save_plan(path / "plan", plan)
        write_json(path / "setting.json", header)  # Last, since it makes the folder a campaign.
        return cls(path)

    @classmethod
    def newest_first(cls, store: Path) -> Iterator[Self]:
        """Yield a store's campaigns."""
        for file in sorted(home(store).glob("*/setting.json"), reverse=True):
            yield cls(file.parent)

    @property
    def ended(self) -> bool:
        """Whether there is nothing left to resume. A check is quick, and never resumed."""
        return self.header.order.method == CHECK or (self.path / "result.json").exists()

    def end(self, result: msgspec.Struct | dict[str, str]) -> None:
        """Record how the campaign ended."""
        write_json(self.path / "result.json", result)

    def plan(self, stage: Stage) -> Plan | None:
        """Return a stage's plan, if it has been made."""
        path = self.path / f"{_STAGES[stage]}plan.npz"
        if stage == "verification" and not path.exists():
            return None
        try:
            with path.open("rb") as file, np.load(file) as saved:
                fields = {key: saved[key] for key in saved.files}
            return Plan(**{key: v if v.ndim else v.item() for key, v in fields.items()})
        except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise BadInputError(f"cannot read {path}: {error}") from error

    def extend_plan(self, plan: Plan) -> None:
        """Keep a plan that has grown, before the first of its new settings is sent."""
        _save_plan(self.path / "plan", plan)

    def save_verification_plan(self, plan: Plan) -> None:
        """Keep the verification's plan, before its first reading."""
        _save_plan(self.path / "verification-plan", plan)

    def readings_file(self, stage: Stage) -> ReadingsFile:
        """Return a stage's readings so far."""
        path = self.path / f"{_STAGES[stage]}readings.csv"
        return ReadingsFile(path, self.header.order.frequencies_hz, self.header.has_phase)

    def temperatures_c(self) -> tuple[float | None, ...]:
        """Return each channel's temperature as the readings ended; none if that is not known."""
        path = self.path / "temperatures.json"
        return read_json(path, tuple[float | None, ...]) if path.exists() else ()

    def save_temperatures(self, temperatures_c: tuple[float | None, ...]) -> None:
        """Keep each channel's temperature."""
        write_json(self.path / "temperatures.json", temperatures_c)

    def sources(self) -> list[Source]:
        """Return the records of the files that a calibration is made from."""
        files = [self.path / "setting.json", *sorted(self.path.glob("*plan.*"))]
        return [source_of(file) for file in [*files, *sorted(self.path.glob("*readings.csv"))]]

    def report_path(self, solved_again_as: str | None = None) -> Path:
        """Return where the campaign's report goes, or that of a calibration solved again."""
        if solved_again_as is None:
            return self.path / "report.html"
        return self.path / f"report-{solved_again_as}.html"

    def stored_calibration(self, store: Store) -> str | None:
        """Return the id of the calibration that this campaign stored, if it got that far.

        A calibration's sources end with the files that it was solved from, so the checksums of
        this folder's files identify it. Two other kinds of calibration end with the same files,
        and are passed over: an amendment, which has them from its parent, and the result of
        `solve_again`, which has a report of its own.
        """
        own = [source.sha256 for source in self.sources()]
        solved_from_here = {
            entry.id: entry
            for entry in store.history().entries
            if [source.sha256 for source in entry.sources[-len(own) :]] == own
        }
        for entry in solved_from_here.values():
            if entry.parent not in solved_from_here and not self.report_path(entry.id).exists():
                return entry.id
        return None

    def plans_for(self, codes: Codes) -> bool:
        """Return whether these codes are one of the campaign's settings."""
        return any(
            plan.phase_codes.shape[1] == len(codes.phase)
            and ((plan.phase_codes == codes.phase) & (plan.attenuator_codes == codes.attenuator))
            .all(axis=1)
            .any()
            for plan in filter(None, map(self.plan, _STAGES))
        )


def home(store: Path) -> Path:
    """Return the folder that holds a store's campaigns."""
    return store / "campaigns"


def measurements_home(store: Path) -> Path:
    """Return the folder that holds a store's readings of finished beams."""
    return store / "measurements"


def was_oriented(store: Path, calibration: str) -> bool:
    """Return whether the latest telling check of a calibration found it the right way round."""
    for path in sorted(home(store).glob(f"*-{CHECK}/result.json"), reverse=True):
        outcome = read_json(path, CheckOutcome)
        if outcome.calibration == calibration and (outcome.oriented or not outcome.passed):
            return outcome.oriented
    return False


@contextmanager
def sole_campaign(store: Path) -> Iterator[None]:
    """Keep out other campaigns on this store, by a lock that ends with the process."""
    home(store).mkdir(exist_ok=True)
    with closing(sqlite3.connect(home(store) / ".lock", timeout=0, isolation_level=None)) as lock:
        try:
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise BeamctlError(f"cannot lock {home(store)}: {error}") from error
            raise BeamctlError(
                f"another campaign is running on the store {store}; wait for it, or stop it"
            ) from None
        yield


def write_json(path: Path, value: object) -> None:
    """Replace a JSON file."""
    with atomic_write(path) as file:
        file.write(msgspec.json.format(msgspec.json.encode(value)) + b"\n")


def read_json(path: Path, kind: type[T]) -> T:
    """Read a JSON file that `write_json` wrote."""
    try:
        return msgspec.json.decode(path.read_bytes(), type=kind)
    except (msgspec.DecodeError, BadInputError) as error:
        raise BadInputError(f"{path} is damaged ({error}); restore it or remove it") from None


def _save_plan(stem: Path, plan: Plan) -> None:
    """Write the CSV for other tools, and the whole plan, with its method and references, for us."""
    write_plan(stem.with_suffix(".csv"), plan)
    with atomic_write(stem.with_suffix(".npz")) as file:
        np.savez_compressed(file, **{k: v for k, v in vars(plan).items() if v is not None})
