"""A beam's result together with its array, so that it can give its patterns and plot itself."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from beamctl.controller._config.synthesiser import ConfiguredSynthesiser
from beamctl.controller.plots._beam import SHEET_INCHES, draw_sheet
from beamctl.controller.plots._captions import describe_aim, name_direction
from beamctl.controller.plots._cuts import Cut, best_cut, cut_along, cut_towards, most_read_cut
from beamctl.controller.plots._grid import U_V, Grid, whole_grid
from beamctl.controller.plots._readings import Readings
from beamctl.controller.plots._style import COORDINATE_LABELS, Quantity, scale_of, weights_of
from beamctl.controller.plots._surface import surface_grid
from beamctl.controller.plots._traces import draw_cut, sample_cut
from beamctl.synthesis import (
    Achieved,
    ArrayModel,
    BadInputError,
    Beam,
    OutOfDomainError,
    Polarisation,
    Result,
    Synthesiser,
)
from beamctl.synthesis._core.display import ShownAsTable, Table
from beamctl.synthesis._core.numeric import Complexes
from beamctl.synthesis._far_field import FarField, peak_of

from .axes import Axes, Figure, Projection, axes_for
from .coordinates import (
    ManyDirections,
    OneDirection,
    coordinate_of,
    direction_of,
    grid_at,
    grid_of,
    pair_of,
)
from .measured import readings_of
from .pattern import Pattern

Component = Polarisation | Literal["total"]
Angle = Literal["az_deg", "el_deg", "theta_deg", "phi_deg"]


def beam_at_peak(model: ArrayModel, weights: Complexes) -> Beam:
    """Return a beam with no limits, towards the highest point of what the weights radiate."""
    return Beam(direction=peak_of(model, weights), frequency_hz=model.frequency_hz)


class DesignedBeam(ShownAsTable):
    """A beam's codes on one array, with their weights, patterns and plots.

    `PhasedArray` makes one. All of it is predicted from the array's data, but for any readings.

    Attributes
    ----------
    beam, result
        What was asked for, and the answer with all its figures and warnings.
    weights
        (N,), complex: what the codes give at the beam's frequency. The field is Σ wₙ eₙ, with no
        conjugate. A failed channel's is 0. With `quantise="none"` they are the method's own.
    synthesiser
        That of the array.
    """

    def __init__(self, synthesiser: Synthesiser, beam: Beam | None, result: Result) -> None:
        self.synthesiser = synthesiser
        self.result = result
        self.weights: Complexes = weights_of(synthesiser, result)
        self.weights.flags.writeable = False  # Every pattern and figure here rests on them.
        self.beam = beam or beam_at_peak(synthesiser.model(result.frequency_hz), self.weights)
        self._fields: dict[Polarisation | None, FarField] = {}

    @property
    def met(self) -> bool:
        """Whether every stated limit holds as predicted; a measured `result` also has `passed`."""
        return self.result.met

    @property
    def achieved(self) -> Achieved:
        """The result's figures, such as `null_db` and `realised_gain_dbi`."""
        return self.result.achieved

    @property
    def phase_codes(self) -> list[int] | None:
        """Each channel's phase code; None with `quantise="none"`."""
        return self.result.phase_codes

    @property
    def attenuator_codes(self) -> list[int] | None:
        """Each channel's attenuator code; None with `quantise="none"`."""
        return self.result.attenuator_codes

    def pattern(
        self,
        at: ManyDirections | None = None,
        *,
        polarisation: Component | None = None,
        frequency_hz: float | None = None,
        **coordinates: ArrayLike,
    ) -> Pattern:
        """Return what the codes radiate, as arrays.

        With no directions, it is the cut that `plot_cut` draws.

        Parameters
        ----------
        at
            A direction or a null, typed or as a dict; or a list of them.
        polarisation
            The component that levels and gains are of, or `total`; by default, the beam's.
        frequency_hz
            Another frequency for the same codes. Levels are against the beam at that frequency.
        **coordinates
            In place of `at`: `az_deg` and `el_deg`, `theta_deg` and `phi_deg`, or `u` and `v`. They
            broadcast as NumPy's arrays do, up to ten million directions. One of a pair that is left
            out is the beam's own.

        Returns
        -------
        Pattern
            With NaN in directions that have no data.

        Raises
        ------
        OutOfDomainError
            If the data covers none of the directions, or not the frequency.
        BadInputError
            If the directions are malformed, or the data lacks the polarisation.
        """
        field = self._field(polarisation, frequency_hz)
        if at is not None and coordinates:
            raise BadInputError("give either directions or their coordinates, not both")
        if at is not None:
            grid = grid_at(at)
        elif coordinates:
            grid = grid_of(coordinates, self.beam.direction)
        else:
            grid = self._first_cut(field)
        return Pattern(field, grid, self._readings_of(field))

    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw the whole sheet of `beamctl synth --plot`: the figures, a map, cuts and the codes.

        Parameters
        ----------
        figure
            An empty one; by default, a new pyplot figure.

        Returns
        -------
        Figure
            Its `savefig` writes it to a file.
        """
        if figure is None:
            import matplotlib.pyplot as plt

            figure = plt.figure(figsize=SHEET_INCHES, layout="constrained")
        field = self._field(None)
        draw_sheet(figure, field, self.result, self._readings_of(field))
        return figure

    def plot_cut(
        self,
        ax: Axes | None = None,
        *,
        along: Angle | None = None,
        through: OneDirection | None = None,
        quantity: Quantity = "level_db",
        polarisation: Component | None = None,
        limits: bool = True,
        **line: Any,
    ) -> Axes:
        """Draw the pattern along a cut, with the beam's limits and any readings that lie on it.

        By default the cut runs through the beam, along azimuth or θ; or along elevation or φ, if
        more nulls lie that way or the array is much wider. Data that is one cut is drawn along it,
        and a measured beam along its scan.

        Parameters
        ----------
        ax
            Matplotlib's axes; by default, those of a new pyplot figure. Earlier traces stay.
        along
            The angle that changes. The other of its pair is the beam's, or that of `through`.
        through
            A direction or a null. Without `along`, the cut is the great circle from the beam to it.
        quantity
            What to draw: one of the arrays of a `Pattern`. The limits move with it. Readings are
            drawn only with `level_db`.
        polarisation
            The component to draw, or `total`; by default, the beam's.
        limits
            Whether to draw the limits on that component, and mark the beam and its nulls.
        **line
            Properties of the trace, such as `label` and `color`.

        Returns
        -------
        Axes
            Those that were drawn on.

        Raises
        ------
        BadInputError
            If the data does not give that quantity, polarisation or cut, or the axes do not suit.
        """
        cut = self._cut(along, through)
        return self._plot_line(ax, "rectilinear", cut, quantity, polarisation, limits, line)

    def plot_polar(
        self,
        ax: Axes | None = None,
        *,
        along: Angle | None = None,
        through: OneDirection | None = None,
        quantity: Quantity = "level_db",
        polarisation: Component | None = None,
        limits: bool = True,
        **line: Any,
    ) -> Axes:
        """Do as `plot_cut`, on axes with the projection `polar`."""
        cut = self._cut(along, through)
        return self._plot_line(ax, "polar", cut, quantity, polarisation, limits, line)

    def plot_map(
        self,
        ax: Axes | None = None,
        *,
        over: tuple[str, str] | None = None,
        quantity: Quantity = "level_db",
        polarisation: Component | None = None,
        limits: bool = True,
        **shading: Any,
    ) -> Axes:
        """Draw the pattern as a map, with the beam, its nulls and the edges of its limits.

        Parameters
        ----------
        ax, quantity, polarisation, limits
            As for `plot_cut`.
        over
            `("u", "v")`, `("az_deg", "el_deg")` or `("theta_deg", "phi_deg")`. By default u and v,
            or θ and φ if the data reaches behind the array.
        **shading
            Arguments for Matplotlib's `pcolormesh`, such as `cmap` and `vmin`.

        Returns
        -------
        Axes
            Those that were drawn on.

        Raises
        ------
        BadInputError
            If the data is a single cut; otherwise as for `plot_cut`.
        """
        field = self._field_over_an_area(polarisation)
        keys = None if over is None else pair_of(*([over] if isinstance(over, str) else over))
        pattern = Pattern(field, whole_grid(field.model, keys))
        return pattern.plot_map(ax, quantity=quantity, limits=limits, **shading)

    def plot_3d(
        self,
        ax: Axes | None = None,
        *,
        quantity: Quantity = "level_db",
        polarisation: Component | None = None,
        limits: bool = True,
        cmap: Any = "viridis",
    ) -> Axes:
        """Draw the pattern as a surface whose radius is the level in dB, in a cage of its limits.

        The surface has steps of 1° to 2.5°. For finer lobes, draw a `pattern` over a finer grid.

        Parameters
        ----------
        ax, quantity, polarisation, limits
            As for `plot_cut`; the axes have the projection `3d`.
        cmap
            Matplotlib's colour map, or its name.

        Returns
        -------
        Axes
            Those that were drawn on.

        Raises
        ------
        BadInputError
            As for `plot_map`.
        """
        field = self._field_over_an_area(polarisation)
        pattern = Pattern(field, surface_grid(field.model, self.beam.direction))
        return pattern.plot_3d(ax, quantity=quantity, limits=limits, cmap=cmap)

    @cached_property
    def _drawn_beam(self) -> Beam:
        """The beam with any keep-outs of `[limits]`, which plots show as limits too."""
        if isinstance(self.synthesiser, ConfiguredSynthesiser):
            try:
                return self.synthesiser.with_keep_outs(self.beam)
            except BadInputError:  # Given codes may well point where no beam is allowed to.
                pass
        return self.beam

    def _field(self, component: Component | None, frequency_hz: float | None = None) -> FarField:
        known = (*get_args(Polarisation), "total")
        if component is not None and component not in known:
            raise BadInputError(f"polarisation is {component!r}, not one of {', '.join(known)}")
        polarisation = None if component == "total" else component or self.beam.polarisation
        synthesiser = self.synthesiser
        if frequency_hz is not None and frequency_hz != self.result.frequency_hz:
            beam = synthesiser._checked(replace(self._drawn_beam, frequency_hz=frequency_hz))
            weights = weights_of(synthesiser, self.result, beam.frequency_hz)
            return FarField(synthesiser.model(beam.frequency_hz), beam, weights, polarisation)
        if polarisation not in self._fields:
            model = synthesiser.model(self.result.frequency_hz)
            field = FarField(model, self._drawn_beam, self.weights, polarisation)
            self._fields[polarisation] = field
        return self._fields[polarisation]

    def _field_over_an_area(self, component: Component | None) -> FarField:
        field = self._field(component)
        if field.model.domain.is_cut:
            raise BadInputError(
                f"the patterns are a single cut ({field.model.domain}); use plot_cut or plot_polar"
            )
        return field

    def _readings_of(self, field: FarField) -> Readings | None:
        """Return the result's readings, if they are of this component and frequency."""
        return readings_of(self.result, self.beam) if field is self._field(None) else None

    def _cut(self, along: Angle | None, through: OneDirection | None) -> Cut:
        target = self.beam.direction if through is None else direction_of(through)
        if along is not None:
            keys = pair_of(along)
            if keys == U_V:
                raise BadInputError(f"along must be an angle; use pattern({along}=...).plot_cut()")
            (held,) = set(keys) - {along}
            return cut_along(along, coordinate_of(target, held))
        model = self._field(None).model
        first = best_cut(model, self.beam)
        readings = readings_of(self.result, self.beam)
        if through is None and readings and len(readings.directions) > 1:
            return (
                first
                if model.domain.is_cut
                else most_read_cut(first, self.beam, readings.directions)
            )
        if model.domain.is_cut:
            model.domain.require(target, "the direction")
        if first.angle_deg(target) is not None:
            return first
        return cut_towards(self.beam, target, name_direction(target, like=target))

    def _first_cut(self, field: FarField) -> Grid:
        """Return the directions of the default cut, from one end of its data to the other."""
        cut = self._cut(None, None)
        along = next(key for key, label in COORDINATE_LABELS.items() if label == cut.label)
        samples = sample_cut(field, cut)
        first, last = np.flatnonzero(np.isfinite(samples.levels_db))[[0, -1]]
        coordinates = {along: samples.places[first : last + 1]}
        (held,) = set(pair_of(along)) - {along}
        return grid_of(coordinates | {held: np.array(cut.held)}, self.beam.direction)

    def _plot_line(
        self,
        ax: Axes | None,
        projection: Projection,
        cut: Cut,
        quantity: Quantity,
        component: Component | None,
        limits: bool,
        line: dict[str, Any],
    ) -> Axes:
        field = self._field(component)
        scale = scale_of(field, quantity)
        samples = sample_cut(field, cut)
        if np.isfinite(samples.levels_db).sum() < 3:
            raise OutOfDomainError(
                f"there is no data along this cut; the patterns cover {field.model.domain}"
            )
        ax = axes_for(ax, projection)
        readings = self._readings_of(field)
        line = {"label": "predicted" if readings else "pattern"} | line
        draw_cut(ax, field, cut, samples, scale=scale, readings=readings, limits=limits, **line)
        return ax

    def _table(self) -> Table:
        of_result = self.result._table()
        aim = describe_aim(self.beam, self.result)
        return Table(f"Beam {aim}. {of_result.title}", of_result.rows)
