"""A beam's figures against its direction, and against frequency."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from beamctl.controller._config.synthesiser import ConfiguredSynthesiser
from beamctl.controller._notebook.coordinates import coordinate_of, pair_of
from beamctl.controller.plots._studies import draw_curves
from beamctl.synthesis import BadInputError, Beam, Direction, Result
from beamctl.synthesis._core.directions import COORDINATE_LIMITS
from beamctl.synthesis._core.units import describe_frequency, frequency_slip
from beamctl.synthesis._studies.columns import limit_columns

from .designs import MET, REFUSED, attempt, status_warnings
from .inputs import ArraySource, BeamLike, numbers, open_array
from .running import Runner
from .study import Study
from .tables import Columns, columns_of, only

MAX_POINTS = 10_000
_HELD = "held"
_REDESIGNED = "redesigned"
_MOST_LIMITS_SHOWN = 3


def scan(
    array: ArraySource,
    beam: BeamLike | None = None,
    *,
    az_deg: ArrayLike | None = None,
    el_deg: ArrayLike | None = None,
    theta_deg: ArrayLike | None = None,
    phi_deg: ArrayLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Study:
    """Design a beam at each of several angles, and gather its figures.

    Parameters
    ----------
    array
        A `PhasedArray`, a `Synthesiser`, or a configuration or its path.
    beam
        The method and the limits; by default, plain steering. A dict needs no `direction`. Nulls
        and regions stay where they are.
    az_deg, el_deg, theta_deg, phi_deg
        Up to 10 000 values of one angle, and perhaps one value of the other of its pair. That is by
        default the beam's own, or else 0; for a scan in φ, θ is 90°.
    workers, scheduler, progress
        See `beamctl.studies`.

    Returns
    -------
    Study
        A row for each angle: the direction, `status`, the figures of a full result, `reason` and
        `warnings`. Any figure can be plotted.

    Raises
    ------
    BadInputError
        If an argument is malformed, or the beam is refused at every angle.
    """
    runner = Runner(workers, scheduler, progress)
    angles = {"az_deg": az_deg, "el_deg": el_deg, "theta_deg": theta_deg, "phi_deg": phi_deg}
    given = {
        key: numbers(key, values, MAX_POINTS, -COORDINATE_LIMITS[key], COORDINATE_LIMITS[key])
        for key, values in angles.items()
        if values is not None
    }
    if not given or sum(len(values) > 1 for values in given.values()) > 1:
        raise BadInputError(
            "a scan runs along one angle; give a list for one of az_deg, el_deg, theta_deg and "
            "phi_deg, and at most one value for the other of its pair"
        )
    along = max(given, key=lambda key: len(given[key]))
    [across] = set(pair_of(*given)) - {along}
    synthesiser, _ = open_array(array)

    beam = {} if beam is None else beam
    is_aimed = not isinstance(beam, dict) or "direction" in beam
    template = synthesiser._checked(beam) if is_aimed else None
    if across in given:
        [across_deg] = given[across]
    elif template is not None:
        across_deg = round(coordinate_of(template.direction, across), 9)
    else:
        across_deg = 90.0 if across == "theta_deg" else 0.0
    places = [{along: angle_deg, across: across_deg} for angle_deg in given[along]]
    directions = [Direction(**place) for place in places]
    if template is None:
        assert isinstance(beam, dict)
        template = _aimed_anywhere(beam, directions)

    found = runner.map(partial(_row_towards, synthesiser, template), directions, "beams")
    rows = [place | row for place, row in zip(places, found, strict=True)]
    names = [f"{along} {place[along]:g}" for place in places]
    columns = _columns(rows)
    frequency_hz = template.frequency_hz or synthesiser.frequency_hz
    # The width that scanning broadens is that in the plane of the scan.
    width = "beamwidth_phi_deg" if along == "phi_deg" else "beamwidth_theta_deg"
    return _study(
        f"Figures against {along}, at {across} {across_deg:g} and "
        f"{describe_frequency(frequency_hz)}",
        columns,
        status_warnings(rows, names, "beams"),
        template,
        leading={along: columns[along]},
        usual=["scan_loss_db", "peak_sidelobe_db", _gain_column(columns), width],
    )


def frequency(
    array: ArraySource,
    beam: BeamLike,
    frequencies_hz: ArrayLike,
    *,
    codes: Literal["held", "redesigned", "both"] = "both",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Study:
    """Gather a beam's figures at each of several frequencies.

    Parameters
    ----------
    array
        A `PhasedArray`, a `Synthesiser`, or a configuration or its path.
    beam
        It is first designed as it stands, with any band of its own.
    frequencies_hz
        Up to 10 000. At each, the beam's limits are judged at that frequency alone.
    codes
        `held` keeps the codes of that first design, which shows squint. `redesigned` designs the
        beam afresh at each frequency. `both` gives the rows of one and then of the other.
    workers, scheduler, progress
        See `beamctl.studies`.

    Returns
    -------
    Study
        Rows of `frequency_hz`, `codes`, `status`, the figures of a full result, `reason` and
        `warnings`. A pencil beam's `squint_deg` is from the first design's peak to this one. Any
        figure can be plotted.

    Raises
    ------
    BadInputError
        If an argument is malformed, or the beam cannot be designed at its own frequency.
    """
    runner = Runner(workers, scheduler, progress)
    if codes not in (_HELD, _REDESIGNED, "both"):
        raise BadInputError(f"codes is {codes!r}, not held, redesigned or both")
    swept_hz = numbers("frequencies_hz", frequencies_hz, MAX_POINTS, 0, 1e15)
    if slip := frequency_slip(min(swept_hz)):
        raise BadInputError(slip)
    synthesiser, _ = open_array(array)
    asked = synthesiser._checked(beam)
    [first] = runner.map(partial(synthesiser.synthesise, full=True), [asked], "beams")

    kinds = (_HELD, _REDESIGNED) if codes == "both" else (codes,)
    # Both kinds at one frequency follow each other, and so share its model.
    pieces = [(frequency_hz, kind) for frequency_hz in swept_hz for kind in kinds]
    rows = runner.map(partial(_row_at, synthesiser, asked, first), pieces, "beams")
    rows.sort(key=lambda row: row["codes"])
    names = [f"{row['codes']} at {describe_frequency(row['frequency_hz'])}" for row in rows]
    columns = _columns(rows)
    return _study(
        f"Beam at {asked.direction}, designed at {describe_frequency(first.frequency_hz)}",
        columns,
        status_warnings(rows, names, "beams"),
        asked,
        leading={"frequency_ghz": columns["frequency_hz"] / 1e9, "codes": columns["codes"]},
        usual=["squint_deg", "gain_loss_db", "peak_sidelobe_db", _gain_column(columns)],
    )


def _aimed_anywhere(keys: dict[str, Any], directions: Sequence[Direction]) -> Beam:
    """Make a beam of keys that have no direction. Some of the scan's may lie on its nulls."""
    refusals = []
    for direction in directions:
        try:
            return ConfiguredSynthesiser._checked(keys | {"direction": direction})
        except BadInputError as error:
            refusals.append(error)
    raise refusals[0]


def _row_towards(
    synthesiser: ConfiguredSynthesiser, template: Beam, direction: Direction
) -> dict[str, Any]:
    def design() -> Result:
        return synthesiser.synthesise(replace(template, direction=direction), full=True)

    return attempt(design).row()


def _row_at(
    synthesiser: ConfiguredSynthesiser, beam: Beam, first: Result, piece: tuple[float, str]
) -> dict[str, Any]:
    frequency_hz, kind = piece
    alone = replace(beam, frequency_hz=frequency_hz, frequencies_hz=(), band_hz=None)
    if kind == _HELD:
        outcome = attempt(partial(synthesiser.held, alone, first, full=True))
    else:
        outcome = attempt(partial(synthesiser.synthesise, alone, full=True))
    row = {"frequency_hz": frequency_hz, "codes": kind} | outcome.row()
    peak = outcome.result.achieved.peak if outcome.result else None
    if peak and first.achieved.peak and not beam.has_shaped_main_lobe:  # Those have no one peak.
        row["squint_deg"] = peak.angle_to_deg(first.achieved.peak)
    return row


def _columns(rows: list[dict[str, Any]]) -> Columns:
    """Return the rows' columns, unless the beam is at fault wherever it is tried."""
    if all(row["status"] == REFUSED for row in rows):
        raise BadInputError(rows[0]["reason"])
    return columns_of(rows)


def _gain_column(columns: Columns) -> str:
    return "realised_gain_dbi" if "realised_gain_dbi" in columns else "eirp_loss_db"


def _study(
    title: str,
    columns: Columns,
    warnings: list[str],
    beam: Beam,
    leading: Mapping[str, np.ndarray],
    usual: list[str],
) -> Study:
    """Make the study. `leading` has the column that it runs along, and any that parts its lines."""
    limits = limit_columns(beam)
    along, *_ = leading
    figures = [name for name, column in columns.items() if column.dtype == float]
    figures = [name for name in figures if name not in (*COORDINATE_LIMITS, "frequency_hz")]
    usual = [name for name in usual if name in figures] or ["gain_loss_db"]
    usual += [name for name in limits if name in figures][:_MOST_LIMITS_SHOWN]
    usual = list(dict.fromkeys(usual))
    unknown = np.full(len(columns["status"]), np.nan)
    panels = {
        name: partial(
            draw_curves,
            along=(along, leading[along]),
            figure=(name, columns.get(name, unknown)),
            lines=leading.get("codes"),
            statuses=np.where(columns["status"] == MET, "", columns["status"]),
            limit=limits.get(name),
        )
        for name in (*figures, *usual)
    }
    shown = [dict(leading) | only(columns, ["status", *usual])]
    return Study(title, columns, {}, warnings, shown=shown, panels=panels, usual_panels=usual)
