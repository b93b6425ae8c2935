"""What the page draws of a set of codes: a u-v map, a polar cut, cuts with limits, the channels."""

import math
from typing import Any

import numpy as np
from msgspec.structs import replace

from beamctl.controller.campaign import BeamMeasurement
from beamctl.controller.plots import choose_cuts
from beamctl.controller.plots._cuts import Cut, cut_along
from beamctl.synthesis import ArrayModel, Beam, Direction, Directions, Synthesiser
from beamctl.synthesis._core.numeric import TINY, Complexes, Floats, to_db

from ._snapshot import CodeLists

_MAP_POINTS = 141
_LEAST_CUT_STEPS = 720  # Half a degree each.
_MOST_CUT_STEPS = 7200
_MAX_CUTS = 3
_PEAK_HALVINGS = 5  # The lattice may miss a peak by 0.5 dB, and each halving quarters that.
_THIN = 0.02  # An array that is this much narrower than long is a line.
_AZ_EL = Direction(az_deg=0, el_deg=0)


def view_of(
    synthesiser: Synthesiser,
    beam: Beam | None,
    codes: CodeLists,
    measurement: BeamMeasurement | None = None,
) -> dict[str, Any]:
    """Return the pattern in dB against the beam; raw codes are shown against their own peak.

    Parameters
    ----------
    synthesiser
        Has the calibration to draw through.
    beam, codes
        What was asked for, if anything, and the codes that came of it.
    measurement
        Readings of this very beam, to draw on the cuts.

    Returns
    -------
    dict
        `map` runs through u and v as text is read. A cut's levels are evenly spaced from −180° to
        180°. A level is NaN, which is null in JSON, where there is no data.
    """
    frequency_hz = beam.frequency_hz if beam else None
    model = synthesiser.model(frequency_hz)
    weights = synthesiser.weights(*codes, frequency_hz)
    drawn = beam or Beam(direction=_strongest(model, weights))
    disc = _disc()
    steps = min(_LEAST_CUT_STEPS * math.ceil(1 / model.step_deg), _MOST_CUT_STEPS)
    angles_deg = np.linspace(-180, 180, steps + 1)
    polar, polar_facts = _polar_cut(model, drawn)
    others = [polar] if model.domain.is_cut else choose_cuts(model, _as_scanned(drawn, measurement))
    cuts = [polar, *others[:_MAX_CUTS]]
    paths = [cut.directions(angles_deg) for cut in cuts]
    levels_db = synthesiser.levels_db(drawn, weights, Directions.join([disc, *paths]))
    on_cuts = levels_db[len(disc) :].reshape(len(cuts), -1)
    traces = [
        {
            "title": cut.title,
            "label": cut.label,
            "levels": _rounded(levels, 2),
            "limits": [_rounded(side, 2) for side in synthesiser.bounds_db(drawn, path)],
            "aim_deg": cut.angle_deg(beam.direction) if beam else None,
            "nulls": [
                [at, null.level_db]
                for null in drawn.nulls
                if (at := cut.angle_deg(null.direction)) is not None
            ],
            "measured": _readings_on(cut, measurement) if measurement else [],
        }
        for cut, path, levels in zip(cuts, paths, on_cuts, strict=True)
    ]
    return {
        "kind": "beam" if beam else "raw",
        "frequency_hz": model.frequency_hz,
        "map": _rounded(levels_db[: len(disc)]),
        "aim": drawn.direction.unit_vector(),
        "nulls": [null.direction.unit_vector() for null in drawn.nulls],
        "edge_deg": drawn.sidelobes.beyond_deg if drawn.sidelobes else None,
        "polar": traces[0] | polar_facts,
        "cuts": traces[1:],
        "channels": _channels(synthesiser, model, codes, weights),
    }


def safe_view(synthesiser: Synthesiser, codes: CodeLists) -> dict[str, Any]:
    """Return the safe state's view. Its 0 dB is not its own peak, but full drive in phase there.

    `safe_db` is its peak on that scale.
    """
    model = synthesiser.model()
    weights = synthesiser.weights(*codes)
    fields = model.field_at(_strongest(model, weights))
    field = fields @ weights
    peak = max(float(np.linalg.norm(field)), TINY)
    full_drive = float(np.abs(field.conj() @ fields).sum()) / peak  # In the peak's polarisation.
    safe_db = to_db(peak / max(full_drive, TINY))
    view = view_of(synthesiser, None, codes)
    view["map"] = _rounded(np.add(view["map"], safe_db))
    for cut in (view["polar"], *view["cuts"]):
        cut["levels"] = _rounded(np.add(cut["levels"], safe_db), 2)
    return view | {"kind": "safe", "safe_db": safe_db}


def _strongest(model: ArrayModel, weights: Complexes) -> Direction:
    """Return where the field is strongest: the best of the lattice, refined in halving steps."""
    on_lattice = np.linalg.norm(model.lattice_pattern(weights), axis=1)
    best = model.lattice.directions[[on_lattice.argmax()]]
    for halvings in range(1, _PEAK_HALVINGS + 1):
        near = Directions.join([best, model.domain.around(best, model.step_deg / 2**halvings)])
        near = near[model.domain.contains(near)]
        best = near[[np.linalg.norm(model.pattern(weights, near), axis=1).argmax()]]
    exact = best.direction(0)
    rounded = exact.like(_AZ_EL, decimals=1)  # For the cuts' titles.
    return rounded if model.domain.contains(Directions.of(rounded))[0] else exact


def _disc() -> Directions:
    """Return the map's directions. Its corners take the horizon's, so that the rim is smooth."""
    u, v = np.meshgrid(np.linspace(-1, 1, _MAP_POINTS), np.linspace(1, -1, _MAP_POINTS))
    w = np.sqrt(np.maximum(1 - u**2 - v**2, 0))
    return Directions.from_vectors(np.stack([u, v, w], axis=-1))


def _positions_m(model: ArrayModel) -> Floats:
    return model.centres_m if model.positions_m is None else model.positions_m


def _polar_cut(model: ArrayModel, beam: Beam) -> tuple[Cut, dict[str, Any]]:
    """Choose the plane of the polar plot: the data's own cut, a line's plane, or a ring's.

    The facts say which angle is `fixed` along it, whether there is a map as well, and whether the
    cut is the better picture of the two.
    """
    domain = model.domain
    positions_m = _positions_m(model)
    _, extents, axes = np.linalg.svd(positions_m - positions_m.mean(axis=0), full_matrices=False)
    is_line = len(extents) < 2 or extents[1] <= _THIN * extents[0]
    sees_behind = domain.polar_span_deg[1] > 90
    is_off_the_map = beam.direction.unit_vector()[2] < _THIN
    if domain.runs_along_theta:
        fixed = {"phi_deg": float(domain.phi_deg[0])}
    elif domain.is_cut:
        fixed = {"theta_deg": float(domain.theta_deg[0])}
    elif is_line and abs(axes[0, 2]) < 1 - _THIN:
        fixed = {"phi_deg": round(math.degrees(math.atan2(axes[0, 1], axes[0, 0]))) % 180}
    elif sees_behind and not is_line:
        fixed = {"theta_deg": 90}
    else:
        fixed = {"phi_deg": 0}
    if "theta_deg" in fixed:
        cut = cut_along("phi_deg", fixed["theta_deg"])
    elif fixed["phi_deg"] == 0 and beam.direction.theta_deg is None:
        cut = cut_along("az_deg", 0)  # The same circle, in the words that the beam was asked in.
    else:
        cut = cut_along("theta_deg", fixed["phi_deg"])
    is_better = domain.is_cut or is_line or (sees_behind and is_off_the_map)
    return cut, {"fixed": fixed, "has_map": not domain.is_cut, "is_better": bool(is_better)}


def _as_scanned(beam: Beam, measurement: BeamMeasurement | None) -> Beam:
    """Return the beam in azimuth and elevation if it was scanned so: those cuts have readings."""
    if measurement and any(cut.along in ("az_deg", "el_deg") for cut in measurement.cuts):
        return replace(beam, direction=beam.direction.like(_AZ_EL))
    return beam


def _readings_on(cut: Cut, measurement: BeamMeasurement) -> list[list[float]]:
    """Return the angle and the level of each reading that lies on a cut."""
    az_deg, el_deg, levels_db = np.reshape(
        [(point.az_deg, point.el_deg, point.measured_db) for point in measurement.points], (-1, 3)
    ).T
    angles_deg = cut.places(Directions.from_az_el(az_deg, el_deg))
    readings = np.column_stack([angles_deg, levels_db])[np.isfinite(angles_deg)]
    return sorted(readings.round(3).tolist())


def _channels(
    synthesiser: Synthesiser, model: ArrayModel, codes: CodeLists, weights: Complexes
) -> dict[str, Any]:
    """Return each channel's setting, and its place along the array's two longest axes."""
    positions_m = _positions_m(model)
    plane = np.sort(np.argsort(-np.ptp(positions_m, axis=0), kind="stable")[:2])
    return {
        "places": positions_m[:, plane].tolist(),
        "phase_codes": codes[0],
        "attenuator_codes": codes[1],
        "phase_deg": _rounded(np.degrees(np.angle(weights))),
        "attenuation_db": _rounded(-20 * np.log10(np.abs(weights) + 1e-10)),
        "failed": synthesiser.array.failed_channels,
    }


def _rounded(values: np.ndarray, decimals: int = 1) -> list[float]:
    """Return plain numbers, with no −0."""
    return (values.astype(float).round(decimals) + 0.0).tolist()
