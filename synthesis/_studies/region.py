"""A region as a grid of directions, each with the solid angle that it stands for."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamctl.synthesis._beam.regions import Box, Cone
from beamctl.synthesis._beam.zones import Cap, Patch, Zone, covers
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import Booleans, Floats
from beamctl.synthesis._model.base import ArrayModel
from beamctl.synthesis._model.domain import Domain

MAX_DIRECTIONS = 1_000_000

# Samples to each step of the model, which has about four across a lobe. A line costs little.
_SAMPLES_PER_STEP = 4
_SAMPLES_PER_STEP_ON_LINE = 32
_LEAST_INTERVALS = 32  # Across a small region, by default.
_USUAL_MOST_DIRECTIONS = 250_000  # The default step grows to keep under this.

_AZ_EL = ("az_deg", "el_deg")
_PHI_THETA = ("phi_deg", "theta_deg")
_WHOLE = {"az_deg": (-180, 180), "el_deg": (-90, 90), "phi_deg": (-180, 180), "theta_deg": (0, 180)}

Span = tuple[float, float]


@dataclass(frozen=True)
class RegionGrid:
    """Even steps of a longitude x and a latitude y; one of them may have a single value.

    Attributes
    ----------
    keys
        The names of x and y: azimuth and elevation, or φ and θ.
    x_deg, y_deg
        (X,) and (Y,), ascending, with the region's edges.
    zone, domain
        Where they are given, only the directions in them belong to the region.
    """

    keys: tuple[str, str]
    x_deg: Floats
    y_deg: Floats
    zone: Zone | None
    domain: Domain | None

    @property
    def is_line(self) -> bool:
        """Whether the region is a line, so that its shares are of angle, not of solid angle."""
        return len(self.x_deg) == 1 or len(self.y_deg) == 1

    def directions(self, x_deg: Floats, y_deg: Floats) -> Directions:
        """Return the directions at these coordinates, broadcast together and flattened."""
        if self.keys == _AZ_EL:
            return Directions.from_az_el(x_deg, y_deg)
        return Directions(y_deg, x_deg)

    def holds(self, directions: Directions) -> Booleans:
        """Return which directions within the grid's bounds belong to the region."""
        inside = np.ones(len(directions), bool)
        if self.zone is not None:
            inside &= covers(self.zone, directions)
        if self.domain is not None:
            inside &= self.domain.contains(directions)
        return inside

    def measure(self) -> Floats:
        """Return each point's cell, (Y, X), in steradians; on a line, in radians.

        A cell reaches half way to its neighbours. Its solid angle is Δaz Δ(sin el), or
        Δφ ∫|sin θ| dθ, exactly.
        """
        x_edges = _cell_edges_rad(self.x_deg)
        y_edges = _cell_edges_rad(self.y_deg)
        if self.is_line:
            heights = y_edges
        elif self.keys == _AZ_EL:
            heights = np.sin(y_edges)
        else:
            heights = np.sign(y_edges) * (1 - np.cos(y_edges))
        return np.outer(np.diff(heights), np.diff(x_edges))

    def lowest_near(
        self, x_deg: float, y_deg: float, level: Callable[[Directions], Floats]
    ) -> tuple[float, float, float]:
        """Follow `level` down from a point of the grid; return the lowest level, and its x and y.

        The hole between two beams is a cusp, which has no gradient and which samples straddle. So
        a small grid is laid about the lowest point so far, half as large each time.
        """
        offsets = np.linspace(-1, 1, 9)
        lowest = math.inf
        for size in 0.5 ** np.arange(12):  # Down to 10⁻⁴ of the grid's own step.
            x, y = np.meshgrid(
                _about(x_deg, self.x_deg, size * offsets), _about(y_deg, self.y_deg, size * offsets)
            )
            directions = self.directions(x, y)
            levels = np.where(self.holds(directions), level(directions), np.nan)
            if (levels < lowest).any():
                index = int(np.nanargmin(levels))
                lowest = float(levels[index])
                x_deg = float(x.flat[index])
                y_deg = float(y.flat[index])
        return lowest, x_deg, y_deg


def _about(centre_deg: float, axis_deg: Floats, steps: Floats) -> Floats:
    step_deg = np.ptp(axis_deg) / max(len(axis_deg) - 1, 1)
    return np.unique(np.clip(centre_deg + step_deg * steps, axis_deg[0], axis_deg[-1]))


def _cell_edges_rad(axis_deg: Floats) -> Floats:
    if len(axis_deg) == 1:
        return np.array([0.0, 1.0])
    middles_deg = (axis_deg[:-1] + axis_deg[1:]) / 2
    return np.radians(np.concatenate([axis_deg[:1], middles_deg, axis_deg[-1:]]))


def region_grid(
    model: ArrayModel, region: Box | Cone | None, step_deg: float | None = None
) -> RegionGrid:
    """Lay a grid over a region; on an array whose data is a cut, along that cut's circle.

    Parameters
    ----------
    model
        The array. Its lobes set the default step.
    region
        None for wherever the array has data.
    step_deg
        The largest step in either angle.

    Raises
    ------
    BadInputError
        If the step is not positive, or gives over `MAX_DIRECTIONS`.
    """
    if step_deg is not None and not 0 < step_deg <= 180:
        raise BadInputError(f"step_deg is {step_deg}, but must be above 0, and at most 180")
    keys, spans, zone = _frame(model.domain, region)
    widths_deg = [high - low for low, high in spans]
    if step_deg is None:
        step_deg = _usual_step_deg(model, widths_deg)
    intervals = np.ceil(np.divide(widths_deg, step_deg) - 1e-9)
    if (count := np.prod(intervals + 1)) > MAX_DIRECTIONS:
        raise BadInputError(
            f"a step of {step_deg:g}° gives {count:.0f} directions, over the limit of "
            f"{MAX_DIRECTIONS}; take a larger step or a smaller region"
        )
    x_deg, y_deg = (
        np.linspace(*span, int(steps) + 1).round(9)
        for span, steps in zip(spans, intervals, strict=True)
    )
    return RegionGrid(keys, x_deg, y_deg, zone, model.domain if region is None else None)


def _usual_step_deg(model: ArrayModel, widths_deg: list[float]) -> float:
    """Return a step that resolves the lobes, and is 1, 2 or 5 times a power of ten."""
    samples = _SAMPLES_PER_STEP if all(widths_deg) else _SAMPLES_PER_STEP_ON_LINE
    step_deg = min(model.step_deg / samples, (max(widths_deg) or 1.0) / _LEAST_INTERVALS)
    decade = 10 ** math.floor(math.log10(step_deg))
    step_deg = max(decade * round_ for round_ in (1, 2, 5) if decade * round_ <= step_deg * 1.001)
    return max(step_deg, math.sqrt(math.prod(widths_deg) / _USUAL_MOST_DIRECTIONS))


def _frame(
    domain: Domain, region: Box | Cone | None
) -> tuple[tuple[str, str], list[Span], Zone | None]:
    """Return the coordinates and their spans that bound a region, and its zone if that is less."""
    zone: Zone | None = None
    if isinstance(region, Cone):
        zone = Cap(region.direction, region.within_deg)
    elif region is not None:
        zone = Patch(region)

    if domain.is_cut:
        start_deg, stop_deg = domain.cut_ends_deg
        if region is not None:  # The whole circle, so that what has no data can be told.
            middle_deg = 0.0 if domain.runs_along_theta else (start_deg + stop_deg) / 2
            start_deg = middle_deg - 180
            stop_deg = middle_deg + 180
        spans = [(domain.phi_deg[0], domain.phi_deg[0]), (domain.theta_deg[0], domain.theta_deg[0])]
        spans[int(domain.runs_along_theta)] = (start_deg, stop_deg)
        return _PHI_THETA, spans, zone
    if region is None:
        reach_deg = min(domain.polar_span_deg[1], 90)
        if domain.polar_span_deg[1] > 90:
            return _PHI_THETA, [_WHOLE["phi_deg"], domain.polar_span_deg], None
        return _AZ_EL, [(-reach_deg, reach_deg), (-reach_deg, reach_deg)], None
    if isinstance(region, Cone):
        return _AZ_EL, _around_cone(region), zone
    if region.u or region.v:
        return _AZ_EL, [(-90, 90), (-90, 90)], zone

    keys = _AZ_EL if region.az_deg or region.el_deg else _PHI_THETA
    (left, right), (low, high) = (region.ranges.get(key, _WHOLE[key]) for key in keys)
    if keys == _PHI_THETA and low < 0 < high and right - left > 180:
        # A negative θ and its twin at φ + 180° would both be counted.
        return keys, [_WHOLE["phi_deg"], (0, max(-low, high))], zone
    return keys, [(left, min(right, left + 360)), (low, high)], None


def _around_cone(cone: Cone) -> list[Span]:
    """Return the azimuths and elevations that bound a cone: sin Δaz = sin r / cos el."""
    axis = Directions.of(cone.direction)
    az_deg, el_deg = (float(axis.coordinate(key)[0]) for key in _AZ_EL)
    radius_deg = cone.within_deg
    half_deg = 180.0
    if abs(el_deg) + radius_deg < 90:
        sine = math.sin(math.radians(radius_deg)) / math.cos(math.radians(el_deg))
        half_deg = math.degrees(math.asin(sine))
    elevations = (max(el_deg - radius_deg, -90), min(el_deg + radius_deg, 90))
    return [(az_deg - half_deg, az_deg + half_deg), elevations]
