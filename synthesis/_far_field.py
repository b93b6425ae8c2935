"""What one set of weights radiates, on the scale of a beam's limits and, where known, in dBi."""

import math
from functools import cached_property

import numpy as np

from ._beam.mask import bounds_of, bounds_on, limits_at
from ._beam.polarisation import amplitude, select
from ._beam.regions import Polarisation
from ._beam.spec import Beam
from ._checker.checker import Checker
from ._checker.link_figures import gain_figures
from ._core.directions import Direction, Directions
from ._core.errors import BadInputError
from ._core.numeric import FLOOR_DB, TINY, Complexes, Floats, to_db
from ._model.base import ArrayModel


class FarField:
    """One component of the far field of some weights.

    Parameters
    ----------
    model
        The array at one frequency.
    beam
        Gives the field that counts as 0 dB, and the limits.
    weights
        (N,), complex.
    polarisation
        The component that levels are of; None for the whole field.
    """

    def __init__(
        self, model: ArrayModel, beam: Beam, weights: Complexes, polarisation: Polarisation | None
    ) -> None:
        self.model = model
        self.beam = beam
        self.weights = weights
        self.polarisation = polarisation
        self._checker = Checker(model, beam)
        if model.components == 1 and polarisation not in (None, "theta", beam.polarisation):
            raise BadInputError(
                f"the {polarisation} polarisation needs both components of the field, but the "
                "patterns hold only one; use polarised elements, or import Eθ and Eφ"
            )

    @cached_property
    def reference(self) -> float:
        """The field that counts as 0 dB, in the patterns' own units."""
        return max(self._checker.check(self.weights).reference, TINY)

    @cached_property
    def _radiated(self) -> float | None:
        return self.model.radiated_power(self.weights)

    @cached_property
    def realised_gain_dbi(self) -> float | None:
        """The realised gain where the level is 0 dB, if the patterns' absolute scale is known."""
        radiated = self._radiated if self.model.is_ideal else None
        figures = gain_figures(self.model, self.weights, self.reference, radiated, None)
        return figures.get("realised_gain_dbi")

    @cached_property
    def directivity_dbi(self) -> float | None:
        """4π |F|² / ∫|F|² dΩ where the level is 0 dB, if the data covers at least a hemisphere."""
        if not self._radiated:
            return None
        return to_db(self.reference * math.sqrt(4 * math.pi / self._radiated))

    def fields(self, directions: Directions) -> Complexes:
        """Return Eθ and Eφ, (M, 2), in the patterns' own units; NaN where there is no data."""
        inside = self.model.domain.contains(directions)
        fields = np.full((len(directions), 2), complex(np.nan, np.nan))
        fields[inside] = self.model.pattern(self.weights, directions[inside])
        return fields

    def levels_db(self, directions: Directions, fields: Complexes | None = None) -> Floats:
        """Return the levels against the beam, (M,), from `fields` if those are at hand."""
        if fields is None:
            fields = self.fields(directions)
        levels = amplitude(select(fields, self.polarisation, directions.phi_deg))
        return 20 * np.log10(np.maximum(levels / self.reference, 10 ** (FLOOR_DB / 20)))


def peak_of(model: ArrayModel, weights: Complexes) -> Direction:
    """Return the direction in which weights radiate the most."""
    strongest = int(amplitude(model.lattice_pattern(weights)).argmax())
    near = Beam(direction=model.lattice.directions.direction(strongest))
    return Checker(model, near).peak(weights)[0].direction(0)


def stated_limits_db(
    beam: Beam, polarisation: Polarisation | None, directions: Directions
) -> tuple[Floats, Floats]:
    """Return a beam's tightest lower and upper limit on a component, (M,) each; NaN for none."""
    bounds = bounds_on(bounds_of(beam), polarisation)
    lower, upper = (
        20 * np.log10(np.where((limit > 0) & (limit < np.inf), limit, np.nan))
        for limit in limits_at(bounds, directions)[:2]
    )
    return lower, upper
