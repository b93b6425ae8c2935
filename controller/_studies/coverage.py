"""How well a codebook covers a region."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np

from beamctl.calibration import BeamTable
from beamctl.controller._config.config import Config
from beamctl.controller._config.store import open_store
from beamctl.controller._config.synthesiser import ConfiguredSynthesiser
from beamctl.controller._workflows.stale_tables import why_stale
from beamctl.controller.plots._studies import (
    CoverageMap,
    draw_best_entry,
    draw_best_gain,
    draw_distribution,
)
from beamctl.synthesis import BadInputError, Beam, Box, Cone, Direction, OutOfDomainError, Result
from beamctl.synthesis._core.numeric import Floats, Integers
from beamctl.synthesis._studies.coverage import Codebook, Entry, scales_db, weighted_percentiles
from beamctl.synthesis._studies.region import RegionGrid, region_grid

from .designs import FORBIDDEN, NO_DATA, attempt, status_warnings
from .inputs import ArraySource, BeamLike, open_array
from .running import Runner
from .study import Panel, Study
from .tables import Columns, columns_of

MAX_ENTRIES = 10_000
_COVERED_PERCENTS = (5, 50, 80, 90, 95, 99)
_UNKNOWN_BECAUSE = {
    "realised_gain_dbi": "the patterns' absolute scale is not known",
    "eirp_dbm": "it needs patterns of a known absolute scale, and power_dbm in the parts",
}

Beams = str | BeamTable | Sequence[BeamLike] | Mapping[str, BeamLike]
Quantity = Literal["realised_gain_dbi", "eirp_dbm", "gain_db"]


def coverage(
    array: ArraySource,
    beams: Beams,
    region: Box | Cone | dict[str, Any] | None = None,
    *,
    quantity: Quantity | None = None,
    step_deg: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Study:
    """Find the best gain that a codebook has in each direction, and its worst hole.

    Each entry counts at its own frequency and in its own polarisation. One that is not met counts
    too, with a warning; one that the standing limits forbid does not.

    Parameters
    ----------
    array
        A `PhasedArray`, a `Synthesiser`, or a configuration or its path.
    beams
        Up to 10 000: the name of a table in the configuration's store, or a `BeamTable`, whose
        codes are kept; or beams to design, as a list or a dict by name.
    region
        A `Box` or a `Cone`, or a dict such as `{"az_deg": [-60, 60], "el_deg": [-15, 15]}`. By
        default all that is within `[limits] scan_deg`, or else all that has data. If the region or
        the data is a line, shares are of angle along it; otherwise they are of solid angle.
    quantity
        By default `realised_gain_dbi` if that is known, and else `gain_db`, which is against the
        highest gain in the region.
    step_deg
        Of the grid, which may have 1 000 000 directions. The default puts some 16 across a lobe.
    workers, scheduler, progress
        See `beamctl.studies`.

    Returns
    -------
    Study
        A row for each direction: its angles, its `share` of the region, `status` (`covered` or
        `no data`), the quantity, and the best `entry`. The table `distribution` has the level that
        is reached over `covered_percent` of the part with data. Its first row is the peak, and its
        last the worst hole, which is sought between the samples too. The table `entries` has each
        one's `status`, and the `served_percent` where it is best. The panels are `gain`, `entry`
        and `distribution`.

    Raises
    ------
    BadInputError
        If an argument is malformed or past its limit, no entry can be used, or the region has no
        data at all.
    """
    runner = Runner(workers, scheduler, progress)
    if quantity not in (None, "gain_db", *_UNKNOWN_BECAUSE):
        raise BadInputError(f"quantity is {quantity!r}, not realised_gain_dbi, eirp_dbm or gain_db")
    synthesiser, config = open_array(array)
    area = _area(region, synthesiser)
    grid = region_grid(synthesiser.model(), area, step_deg)
    x_deg, y_deg = np.meshgrid(grid.x_deg, grid.y_deg)
    everywhere = grid.directions(x_deg, y_deg)
    inside = grid.holds(everywhere).reshape(x_deg.shape)
    directions = everywhere[inside.ravel()]
    domain = synthesiser.model().domain
    if not domain.contains(directions).any():
        raise OutOfDomainError(f"the region is wholly outside the patterns, which cover {domain}")

    asked, warnings = _asked(beams, synthesiser, config)
    loaded = runner.map(partial(_load, synthesiser), asked, "beams")
    entry_rows = [each.row for each in loaded]
    warnings += status_warnings(entry_rows, [repr(each.name) for each in asked], "entries")
    usable = [each for each in loaded if each.entry is not None]
    entries = [each.entry for each in usable if each.entry is not None]
    if not usable:
        raise BadInputError(f"no entry can be used; {asked[0].name!r}: {entry_rows[0]['reason']}")
    if len({entry.frequency_hz for entry in entries}) > 1:
        warnings.append("the entries are for different frequencies, and each counts at its own")
    quantity = _known_quantity(quantity, usable)
    codebook = Codebook(synthesiser, entries, [each.scales_db[quantity] for each in usable])

    size = codebook.directions_at_once
    pieces = [directions[at : at + size] for at in range(0, len(directions), size)]
    found = runner.map(codebook.best, pieces, "directions", [len(piece) for piece in pieces])
    gain_db = np.full(x_deg.shape, np.nan)
    best = np.full(x_deg.shape, -1)
    gain_db[inside] = np.concatenate([levels_db for levels_db, _ in found])
    # From a place among the usable entries to one among all; −1, for none, stays.
    places = np.array([*(i for i, each in enumerate(loaded) if each.entry is not None), -1])
    best[inside] = places[np.concatenate([indices for _, indices in found])]
    hole_db, *hole_deg = codebook.worst_hole(grid, gain_db)
    reference_db = float(np.nanmax(gain_db)) if quantity == "gain_db" else 0.0

    shares = grid.measure() * inside
    covered = CoverageMap(
        keys=grid.keys,
        x_deg=grid.x_deg,
        y_deg=grid.y_deg,
        shares=shares / shares.sum(),
        quantity=quantity,
        gain_db=gain_db - reference_db,
        best=best,
        names=[each.name for each in asked],
        hole=(hole_deg[0], hole_deg[1], hole_db - reference_db),
    )
    _, [beside_hole] = codebook.best(grid.directions(*np.array(hole_deg)))
    title = f"Coverage of {len(asked)} beams over {_describe(area, grid)}"
    return _study(title, covered, int(places[beside_hole]), loaded, warnings)


class _Asked(NamedTuple):
    """A beam to design; or one with a stored result, which is judged again if it is stale."""

    name: str
    beam: Beam
    stored: Result | None = None
    is_stale: bool = False


class _Loaded(NamedTuple):
    """An entry's row; and if it can be used, its weights and the scales of its gain."""

    row: dict[str, Any]
    entry: Entry | None
    scales_db: dict[str, float]


def _area(
    region: Box | Cone | dict[str, Any] | None, synthesiser: ConfiguredSynthesiser
) -> Box | Cone | None:
    if region is None:
        scan_deg = synthesiser._limits_table.scan_deg
        if scan_deg is None:
            return None
        return Cone(direction=Direction(az_deg=0.0, el_deg=0.0), within_deg=scan_deg)
    try:
        plain = msgspec.to_builtins(region, enc_hook=lambda given: np.array(given, float).tolist())
        if isinstance(plain, dict) and ("direction" in plain or "within_deg" in plain):
            return msgspec.convert(plain, Cone)
        return msgspec.convert(plain, Box)
    except (ValueError, TypeError, msgspec.ValidationError) as error:
        raise BadInputError(f"bad region: {error}") from None


def _describe(area: Box | Cone | None, grid: RegionGrid) -> str:
    if isinstance(area, Cone):
        return f"{area.within_deg:g}° about {area.direction}"
    if area is None:
        return str(grid.domain)
    return ", ".join(f"{key} {low:g} to {high:g}" for key, (low, high) in area.ranges.items())


def _asked(
    beams: Beams, synthesiser: ConfiguredSynthesiser, config: Config | None
) -> tuple[list[_Asked], list[str]]:
    """Return the entries, and a warning if they are a stale table's."""
    if isinstance(beams, str):
        if config is None:
            raise BadInputError(
                f"the table {beams!r} is in a store, but this array has no configuration to name "
                "one; give the configuration, or the BeamTable itself"
            )
        beams = open_store(config).tables.load(beams, synthesiser.calibration)
    if not isinstance(beams, BeamTable | Mapping | Sequence):
        raise BadInputError("beams must be a table or its name, a list of beams, or beams by name")
    count = len(beams.entries if isinstance(beams, BeamTable) else beams)
    if not 1 <= count <= MAX_ENTRIES:
        raise BadInputError(f"there are {count} beams, but coverage takes 1 to {MAX_ENTRIES}")

    if isinstance(beams, BeamTable):
        stale = why_stale(beams, synthesiser, synthesiser.calibration)
        if beams.parts != synthesiser.parts:
            raise BadInputError(
                f"the table's codes are for {beams.parts}, not {synthesiser.parts}; make it again"
            )
        asked = [_Asked(each.name, each.beam, each.result, bool(stale)) for each in beams.entries]
        warning = f"the table is stale: {stale}; its codes are judged on the array as it is now"
        return asked, [warning] if stale else []
    named: Mapping[str, Any]
    named = beams if isinstance(beams, Mapping) else {f"beam{i}": b for i, b in enumerate(beams)}
    asked = []
    for name, beam in named.items():
        try:
            asked.append(_Asked(str(name), synthesiser._checked(beam)))
        except BadInputError as error:
            raise BadInputError(f"entry {name!r}: {error}") from None
    return asked, []


def _load(synthesiser: ConfiguredSynthesiser, asked: _Asked) -> _Loaded:
    beam = asked.beam

    def compute() -> Result:
        if asked.stored is None:  # Only a full result has weights, for a beam that has no codes.
            return synthesiser.synthesise(beam, full=beam.quantise == "none")
        return synthesiser.held(beam, asked.stored, full=False) if asked.is_stale else asked.stored

    status, reason, result = attempt(compute)
    warnings = "; ".join(result.warnings) if result else ""
    row = {"entry": asked.name, "status": status, "reason": reason, "warnings": warnings}
    if result is None:
        return _Loaded(row, None, {})
    if result.phase_codes is None or result.attenuator_codes is None:
        weights = np.array(result.weights) @ [1, 1j]
    else:
        codes = result.phase_codes, result.attenuator_codes
        if synthesiser.limits and (broken := synthesiser.limits.violations(*codes, beam)):
            return _Loaded(row | {"status": FORBIDDEN, "reason": "; ".join(broken)}, None, {})
        weights = synthesiser.weights(*codes, result.frequency_hz)
    model = synthesiser.model(result.frequency_hz)
    entry = Entry(weights, result.frequency_hz, beam.polarisation)
    return _Loaded(row, entry, scales_db(model, weights, synthesiser.parts.power_dbm))


def _known_quantity(asked: Quantity | None, usable: list[_Loaded]) -> Quantity:
    wanted = asked or "realised_gain_dbi"
    if all(wanted in each.scales_db for each in usable):
        return wanted
    if asked is not None:
        raise BadInputError(f"there is no {asked}: {_UNKNOWN_BECAUSE[asked]}; use gain_db")
    return "gain_db"


def _study(
    title: str, covered: CoverageMap, beside_hole: int, loaded: list[_Loaded], warnings: list[str]
) -> Study:
    inside = covered.shares > 0
    shares = covered.shares[inside]
    best = covered.best[inside]
    x_deg, y_deg = np.meshgrid(covered.x_deg, covered.y_deg)
    columns = {
        covered.keys[0]: x_deg[inside],
        covered.keys[1]: y_deg[inside],
        "share": shares,
        "status": np.array(["covered", NO_DATA], object)[(best < 0).astype(int)],
        covered.quantity: covered.gain_db[inside],
        "entry": np.array([*covered.names, ""], object)[best],
    }
    if unseen := shares[best < 0].sum():
        warnings.append(
            f"{100 * unseen:.3g} % of the region is outside the data; the distribution and the "
            "worst hole are of the rest"
        )
    distribution = _distribution(covered, columns, beside_hole)
    tables = {"distribution": distribution, "entries": _entries(loaded, best, shares)}
    panels: dict[str, Panel] = {
        "gain": partial(draw_best_gain, covered=covered),
        "entry": partial(draw_best_entry, covered=covered),
        "distribution": partial(draw_distribution, covered=covered),
    }
    usual = list(panels)
    return Study(
        title, columns, tables, warnings, shown=[distribution], panels=panels, usual_panels=usual
    )


def _distribution(covered: CoverageMap, columns: Columns, beside_hole: int) -> Columns:
    quantity = covered.quantity
    known = np.isfinite(columns[quantity])
    below = [100 - percent for percent in _COVERED_PERCENTS]
    levels_db = weighted_percentiles(columns[quantity][known], columns["share"][known], below)
    top = int(np.nanargmax(columns[quantity]))
    peak = {name: columns[name][top] for name in (quantity, *covered.keys, "entry")}
    hole = dict(zip((*covered.keys, quantity), covered.hole, strict=True))
    rows: list[dict[str, Any]] = [{"point": "peak", "covered_percent": 0, **peak}]
    for percent, level_db in zip(_COVERED_PERCENTS, levels_db, strict=True):
        point = "median" if percent == 50 else ""
        rows.append({"point": point, "covered_percent": percent, quantity: level_db})
    entry = covered.names[beside_hole]
    rows.append({"point": "worst hole", "covered_percent": 100, **hole, "entry": entry})
    return columns_of(rows)


def _entries(loaded: list[_Loaded], best: Integers, shares: Floats) -> Columns:
    known = best >= 0
    percents = 100 * np.bincount(best[known], shares[known], len(loaded)) / shares[known].sum()
    served = zip(loaded, percents, strict=True)
    return columns_of([each.row | {"served_percent": percent} for each, percent in served])
