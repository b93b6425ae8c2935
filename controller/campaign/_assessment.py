"""From a bench's readings of a beam to its measured figures, and a verdict on each limit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from beamctl.controller._workflows.measured_text import figure_rows, limit_cells, summary
from beamctl.drivers import Codes
from beamctl.synthesis import Result
from beamctl.synthesis._acceptance.cuts import judge_pointing
from beamctl.synthesis._acceptance.expectation import Expectation
from beamctl.synthesis._acceptance.levels import judge_levels
from beamctl.synthesis._acceptance.losses import judge_losses, limits_losses
from beamctl.synthesis._acceptance.noise import Noise, mean_amplitude
from beamctl.synthesis._acceptance.route import Place, Route
from beamctl.synthesis._acceptance.scan import Scan
from beamctl.synthesis._acceptance.verdict import (
    LimitVerdict,
    MeasuredFigures,
    confirms,
    passes,
    unreached,
)
from beamctl.synthesis._core.display import Table
from beamctl.synthesis._core.numeric import TINY, Floats, to_db
from beamctl.synthesis._result_text import doubt_rows

from ._beam_bench import BeamBench, Shot


class MeasuredResult(Result, kw_only=True):
    """A beam's result, with the codes that were read last, and what the readings say of them.

    Attributes
    ----------
    passed
        Whether the stated limits hold in the readings, as far as those reach.
    confirmed
        Whether every one of `limits` has passed, with no part of any beyond the scan's reach.
    measured, limits
        The figures that the readings give, and the verdict on each stated limit.
    readings, floor_db
        How many were taken in all, and the noise of one against the beam; None if it is not known.
    folder
        Where the readings are kept.
    """

    passed: bool
    confirmed: bool
    measured: MeasuredFigures
    limits: list[LimitVerdict]
    readings: int
    floor_db: float | None
    folder: str

    def _table(self) -> Table:
        figures = [
            (name, f"measured {measured}, predicted {predicted}")
            for name, measured, predicted in figure_rows(self)
        ]
        limits = [
            (f"limit on {name}", f"{verdict}: asked {asked}, measured {measured}")
            for name, asked, measured, _, verdict in map(limit_cells, self.limits)
        ]
        rows = [*doubt_rows(self), *limits, *self._own_rows(), *figures]
        rows += [("floor_db", self.floor_db), ("readings", self.readings)]
        rows += [("calibration", self.calibration), ("folder", self.folder)]
        return Table(summary(self), rows)

    def _own_rows(self) -> list[tuple[str, object]]:
        """Return what a kind of measurement adds to its table."""
        return []

    def __repr__(self) -> str:
        return self._table().text()


class Reference(NamedTuple):
    """What the receiver reads of the field that counts as 0 dB, at the beam's F frequencies.

    Attributes
    ----------
    amplitude
        (F,), in the receiver's units.
    noise
        (F,): its RMS complex error, as a fraction of it. That is √2 times its standard deviation.
    drift
        (F,): by what fraction it may have moved during the readings.
    """

    amplitude: Floats
    noise: Floats
    drift: Floats


def scan_of(
    bench: BeamBench,
    expectation: Expectation,
    reference: Reference,
    rows: Sequence[int],
    noise: Noise | None,
    route: Route | None = None,
) -> Scan:
    """Average the readings in each place, and bring them to the scale of the beam's limits.

    Parameters
    ----------
    bench, expectation, reference
        The readings, the beam, and its 0 dB level.
    rows
        The readings that count. Those of other codes than the beam's are passed over.
    noise
        That of one reading at each of the bench's frequencies, if it is known.
    route
        The places, which must all have been read. By default, those that were.
    """
    codes = Codes(*expectation.codes)
    at: dict[Place, list[int]] = {}
    for row in rows:
        if bench.shots[row].codes == codes:
            at.setdefault(bench.shots[row].place, []).append(row)
    route = route or Route(list(at))
    columns = columns_of(bench, expectation)
    rms = np.zeros(len(columns)) if noise is None else noise.rms[columns]
    steady = 0.0 if noise is None or noise.steady is None else noise.steady[columns]
    means, noises = zip(
        *(mean_amplitude(bench.values[at[place]][:, columns], rms) for place in route.places),
        strict=True,
    )
    shots = [Shot(codes, place) for place in route.places]
    predicted = np.abs(bench.predicted(shots, expectation.frequencies_hz))
    far = predicted
    if bench.order.probe.distance_m is not None:
        far = np.abs(bench.predicted(shots, expectation.frequencies_hz, far=True))
    scale = np.maximum(reference.amplitude, TINY)
    positioner = bench.config.positioner
    return Scan(
        route=route,
        measured=np.array(means) / scale,
        predicted=predicted / expectation.references,
        range_error=np.abs(predicted - far) / expectation.references,
        noise=np.hypot(noises, steady) / scale,
        floor=np.hypot(rms, steady) / scale,
        degrees=0 if noise is None else noise.degrees,
        reference_noise=reference.noise,
        drift=reference.drift,
        probe=bench.order.probe.polarisation,
        pointing_tolerance_deg=positioner.tolerance_deg if positioner else 0.0,
    )


def columns_of(bench: BeamBench, expectation: Expectation) -> list[int]:
    """Return the columns of the bench's readings that hold a beam's frequencies."""
    return [bench.frequencies_hz.index(hz) for hz in expectation.frequencies_hz]


def judge(
    expectation: Expectation,
    scan: Scan,
    losses: tuple[Floats, Floats] | str = "each channel's own field was not read",
) -> tuple[MeasuredFigures, list[LimitVerdict]]:
    """Return the figures of a scan, and the verdict on each limit that the beam states.

    `losses` are the readings that `judge_losses` takes.
    """
    figures = MeasuredFigures()
    verdicts = judge_levels(expectation, scan, figures) + judge_pointing(expectation, scan)
    if limits_losses(expectation):
        verdicts += judge_losses(expectation, scan, losses, figures)
    for key in ("cross_polar_db", "axial_ratio_db"):
        if (limit_db := getattr(expectation.beam, f"max_{key}")) is not None:
            predicted_db = getattr(expectation.result.achieved, key)
            stated = LimitVerdict(name=f"max_{key}", limit=limit_db, predicted=predicted_db)
            verdicts.append(unreached(stated, "it needs both polarisations, and the probe has one"))
    return figures, verdicts


def result_fields(
    bench: BeamBench,
    result: Result,
    scan: Scan,
    figures: MeasuredFigures,
    verdicts: list[LimitVerdict],
    *,
    whole: bool,
) -> dict[str, Any]:
    """Return the fields of a `MeasuredResult`, for it or a subclass. `whole` is as for `passes`."""
    return msgspec.structs.asdict(result) | {
        "warnings": [*result.warnings, *(bench.gated.warnings if bench.gated else ())],
        "passed": passes(verdicts, whole=whole),
        "confirmed": confirms(verdicts),
        "measured": figures,
        "limits": verdicts,
        "readings": len(bench.shots),
        "floor_db": to_db(float(scan.floor.max())) if scan.degrees else None,
        "folder": str(bench.folder.path),
    }
