"""A beam's far field in chosen directions, as arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from beamctl.controller.plots._cuts import Cut, cut_along
from beamctl.controller.plots._grid import U_V, Grid
from beamctl.controller.plots._map import draw_map
from beamctl.controller.plots._readings import Readings
from beamctl.controller.plots._style import UNKNOWN_BECAUSE, Quantity, name_component, scale_of
from beamctl.controller.plots._surface import draw_surface
from beamctl.controller.plots._traces import Samples, draw_cut
from beamctl.synthesis import BadInputError, OutOfDomainError
from beamctl.synthesis._core.display import ShownAsTable, Table
from beamctl.synthesis._core.numeric import Complexes, Floats
from beamctl.synthesis._core.units import describe_frequency
from beamctl.synthesis._far_field import FarField

from .axes import Axes, Projection, axes_for


class Pattern(ShownAsTable):
    """What a beam's codes radiate in chosen directions. `DesignedBeam.pattern` makes one.

    Every array has the shape of the directions that were asked for, and holds NaN where the array
    has no data.

    Attributes
    ----------
    level_db
        The level against the beam, as its limits count it. This is not a gain.
    e_theta, e_phi
        The complex field, in the units of the element patterns.
    frequency_hz
        The frequency.
    polarisation
        The component that the levels and gains are of, or `total`.
    """

    def __init__(self, field: FarField, grid: Grid, readings: Readings | None = None) -> None:
        if not grid.x.size:
            raise BadInputError("no directions were given")
        self._field = field
        self._grid = grid
        self._readings = readings
        fields = field.fields(grid.directions)
        if np.isnan(fields[grid.visible.ravel()]).all():
            raise OutOfDomainError(
                f"none of these directions has data; the patterns cover {field.model.domain}"
            )
        # A map's pixels on the rim of the u-v disc have their middles outside it.
        self._drawn_db = field.levels_db(grid.directions, fields)
        self.level_db: Floats = self._shaped(self._drawn_db)
        self.e_theta: Complexes = self._shaped(fields[:, 0])
        self.e_phi: Complexes = self._shaped(fields[:, 1])
        self.frequency_hz: float = field.model.frequency_hz
        self.polarisation: str = field.polarisation or "total"

    @property
    def realised_gain_dbi(self) -> Floats | None:
        """The gain against the power fed to the elements; None if the scale is not known."""
        offset_db = self._field.realised_gain_dbi
        return None if offset_db is None else self.level_db + offset_db

    @property
    def directivity_dbi(self) -> Floats | None:
        """The gain against the power radiated; None if the data is less than a hemisphere.

        Whatever the array radiates outside its data is not counted.
        """
        offset_db = self._field.directivity_dbi
        return None if offset_db is None else self.level_db + offset_db

    @property
    def az_deg(self) -> Floats:
        """Each direction's azimuth."""
        return self._coordinate("az_deg")

    @property
    def el_deg(self) -> Floats:
        """Each direction's elevation."""
        return self._coordinate("el_deg")

    @property
    def theta_deg(self) -> Floats:
        """Each direction's θ."""
        return self._coordinate("theta_deg")

    @property
    def phi_deg(self) -> Floats:
        """Each direction's φ."""
        return self._coordinate("phi_deg")

    @property
    def u(self) -> Floats:
        """Each direction's u."""
        return self._coordinate("u")

    @property
    def v(self) -> Floats:
        """Each direction's v."""
        return self._coordinate("v")

    def plot_cut(
        self,
        ax: Axes | None = None,
        *,
        quantity: Quantity = "level_db",
        limits: bool = True,
        **line: Any,
    ) -> Axes:
        """Draw a pattern in which one coordinate changes, as `DesignedBeam.plot_cut` does."""
        return self._plot_line(ax, "rectilinear", quantity, limits, line)

    def plot_polar(
        self,
        ax: Axes | None = None,
        *,
        quantity: Quantity = "level_db",
        limits: bool = True,
        **line: Any,
    ) -> Axes:
        """Draw a pattern in which one angle changes, as `DesignedBeam.plot_polar` does."""
        if self._grid.keys == U_V:
            raise BadInputError("a polar plot needs a pattern in angles, not in u and v")
        return self._plot_line(ax, "polar", quantity, limits, line)

    def plot_map(
        self,
        ax: Axes | None = None,
        *,
        quantity: Quantity = "level_db",
        limits: bool = True,
        **shading: Any,
    ) -> Axes:
        """Draw a pattern of two dimensions in its own coordinates, as `DesignedBeam.plot_map`."""
        self._require_two_dimensions()
        scale = scale_of(self._field, quantity)
        ax = axes_for(ax, "rectilinear")
        draw_map(ax, self._field, self._grid, self._drawn_db, scale=scale, limits=limits, **shading)
        return ax

    def plot_3d(
        self,
        ax: Axes | None = None,
        *,
        quantity: Quantity = "level_db",
        limits: bool = True,
        cmap: Any = "viridis",
    ) -> Axes:
        """Draw a pattern of two dimensions as a surface, as `DesignedBeam.plot_3d` does."""
        self._require_two_dimensions()
        scale = scale_of(self._field, quantity)
        ax = axes_for(ax, "3d")
        field = self._field
        draw_surface(ax, field, self._grid, self._drawn_db, scale=scale, limits=limits, cmap=cmap)
        return ax

    def _shaped(self, values: np.ndarray) -> Any:
        """Return values in the grid's shape, or as a number if it has a single direction."""
        return np.where(self._grid.visible, values.reshape(self._grid.x.shape), np.nan)[()]

    def _coordinate(self, key: str) -> Floats:
        grid = self._grid
        if key in grid.keys:
            return np.array(grid.x if key == grid.keys[0] else grid.y)[()]
        return self._shaped(grid.directions.coordinate(key))

    def _plot_line(
        self,
        ax: Axes | None,
        projection: Projection,
        quantity: Quantity,
        limits: bool,
        line: dict[str, Any],
    ) -> Axes:
        cut, places = self._as_cut()
        order = np.argsort(places)
        samples = Samples(places[order], self._grid.directions[order], self.level_db.ravel()[order])
        scale = scale_of(self._field, quantity)
        ax = axes_for(ax, projection)
        readings = self._readings
        draw_cut(
            ax, self._field, cut, samples, scale=scale, readings=readings, limits=limits, **line
        )
        return ax

    def _as_cut(self) -> tuple[Cut, Floats]:
        """Return the cut that the directions lie on, and their places along it."""
        grid = self._grid
        for key, changing, held in zip(grid.keys, (grid.x, grid.y), (grid.y, grid.x), strict=True):
            if np.ptp(changing) > 0 and np.ptp(held) == 0:
                return cut_along(key, float(held.flat[0])), changing.ravel()
        raise BadInputError(
            "a cut needs a pattern in which one coordinate changes and the other is one number"
        )

    def _require_two_dimensions(self) -> None:
        grid = self._grid
        if grid.x.ndim != 2 or min(grid.x.shape) < 2 or not (np.ptp(grid.x) and np.ptp(grid.y)):
            raise BadInputError(
                "this plot needs a pattern over a grid, such as "
                "pattern(az_deg=az, el_deg=el[:, None]); draw a cut with plot_cut"
            )

    def _table(self) -> Table:
        grid = self._grid
        rows: list[tuple[str, object]] = [
            (key, _span(values, "g"))
            for key, values in zip(grid.keys, (grid.x, grid.y), strict=True)
        ]
        rows.append(("level_db", f"{_span(self.level_db, 'z.2f')}, against the beam"))
        for name, reason in UNKNOWN_BECAUSE.items():
            values = getattr(self, name)
            rows.append((name, f"None: {reason}" if values is None else _span(values, "z.2f")))
        if missing := int(np.isnan(self.level_db).sum()):
            rows.append(("without data", f"{missing} of the directions"))
        count = " × ".join(map(str, grid.x.shape)) + " directions" if grid.x.ndim else "1 direction"
        frequency = describe_frequency(self.frequency_hz)
        return Table(f"Pattern in {count} at {frequency}, {name_component(self._field)}", rows)


def _span(values: Floats, form: str) -> str:
    ends = (format(end, form) for end in (np.nanmin(values), np.nanmax(values)))
    return " to ".join(dict.fromkeys(ends))
