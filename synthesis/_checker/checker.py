"""The one checker: what a set of weights radiates, against every limit of a beam."""

from functools import cache, cached_property, partial

import numpy as np
from msgspec.structs import replace

from beamctl.synthesis._beam.mask import Bound, bounds_of
from beamctl.synthesis._beam.polarisation import (
    amplitude,
    axial_ratio_db,
    cross_polar_db,
    select,
    widened,
)
from beamctl.synthesis._beam.regions import Polarisation
from beamctl.synthesis._beam.result import Achieved
from beamctl.synthesis._beam.spec import Beam
from beamctl.synthesis._beam.zones import Cap
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.errors import BadInputError, OutOfDomainError
from beamctl.synthesis._core.numeric import TINY, Complexes, Floats, to_db
from beamctl.synthesis._model.base import ArrayModel
from beamctl.synthesis._model.operator import Operator, combine

from .lobe_tops import beside_null
from .look_direction import Look
from .peak import find_peak, smooth_top
from .peak_search import Survey
from .verdict import Finding, Verdict, figures, judge


class Checker:
    """Grades weights against one beam on one model.

    Parameters
    ----------
    model, beam
        The array at one frequency, and the limits to hold it to.
    bounds
        Those of the same beam's checker at its main frequency, if this is at another.

    Attributes
    ----------
    bounds
        The beam's limits on the level.
    components
        How many rows make up a level: 1 if the beam and every bound name a component.

    Raises
    ------
    BadInputError
        If a limit needs a component that the patterns lack.
    OutOfDomainError
        If the beam, a null or a whole region has no data.
    """

    def __init__(self, model: ArrayModel, beam: Beam, bounds: list[Bound] | None = None) -> None:
        self.model = model
        self.beam = beam
        self.look = Look(model, beam)
        self.bounds = bounds or bounds_of(beam, self.look.stronger_hand)
        if model.components == 1:
            _require_both_components(beam, self.bounds)
        all_named = beam.polarisation and all(bound.polarisation for bound in self.bounds)
        self.components = 1 if all_named else model.components
        named = [(f"nulls[{i}]", null.direction) for i, null in enumerate(beam.nulls)]
        named += [(f"beams[{i}]", lobe.direction) for i, lobe in enumerate(beam.beams)]
        named += [
            (b.name, b.zone.centre) for b in self.bounds if b.is_point and isinstance(b.zone, Cap)
        ]
        if named:
            inside = model.domain.contains(Directions.of(*(direction for _, direction in named)))
            name, direction = named[int(inside.argmin())]
            model.domain.require(direction, f"{name} at")

    @cached_property
    def surveys(self) -> dict[Bound, Survey]:
        """The samples of each bound that is more than a point."""
        survey_of = cache(partial(Survey, self.model))
        surveys = {
            bound: survey_of(
                bound.zone, bound.creases(self.model.step_deg), bool(bound.polarisation)
            )
            for bound in self.bounds
            if not bound.is_point
        }
        for bound, survey in surveys.items():
            if not len(survey.extra) and not survey.inside.any():
                raise OutOfDomainError(
                    f"the region of {bound.name} is wholly outside the patterns, "
                    f"which cover {self.model.domain}"
                )
        return surveys

    @cached_property
    def extras(self) -> dict[Bound, Operator]:
        """Each bound's directions off the lattice, with its component's fields there."""
        extras = {}
        for bound in self.bounds:
            at = bound.zone.interior(1.0) if bound.is_point else self.surveys[bound].extra
            extras[bound] = self.model.operator(at, bound.polarisation, rough=_is_rough(bound))
        return extras

    def rows(
        self, directions: Directions, bound: Bound | None = None, *, rough: bool = False
    ) -> Complexes:
        """Return the channels' fields in the component that a bound holds for.

        Parameters
        ----------
        directions, rough
            The M directions, and whether single precision will do.
        bound
            Gives the component; by default it is the beam's.

        Returns
        -------
        rows
            (M, `components`, N): the level in a direction is the length of `rows[m] @ w`.
        """
        return self.rows_of(self.model.fields(directions, rough=rough), directions, bound)

    def rows_of(
        self, fields: Complexes, directions: Directions, bound: Bound | None = None
    ) -> Complexes:
        """Return `rows` from the model's `fields`, (M, C, N), in those directions."""
        polarisation = (bound or self.beam).polarisation
        return widened(select(fields, polarisation, directions.phi_deg), self.components)

    def amplitudes(
        self,
        weights: Complexes,
        directions: Directions,
        bound: Bound | None = None,
        *,
        rough: bool = False,
    ) -> Floats:
        """Return the strength of the field.

        Parameters
        ----------
        weights
            (N,), complex.
        directions, bound, rough
            As for `rows`.

        Returns
        -------
        amplitudes
            (M,), in the patterns' own units.
        """
        pattern = self.model.pattern(weights, directions, rough=rough)
        return amplitude(select(pattern, (bound or self.beam).polarisation, directions.phi_deg))

    def lattice_amplitudes(self, weights: Complexes, bound: Bound | None = None) -> Floats:
        """Return `amplitudes` over the model's lattice."""
        phi_deg = self.model.lattice.directions.phi_deg
        pattern = self.model.lattice_pattern(weights)
        return amplitude(select(pattern, (bound or self.beam).polarisation, phi_deg))

    def peak(self, weights: Complexes) -> tuple[Directions, float]:
        """Return the highest point and its amplitude; of equal lobes, that nearest the beam."""
        return find_peak(
            self.model,
            self.beam.direction,
            self.lattice_amplitudes(weights),
            partial(self.amplitudes, weights),
        )

    def check(self, weights: Complexes) -> Verdict:
        """Test every limit of the beam.

        Levels are against the field in the beam's direction or, for a flat or difference beam, the
        highest field in its main lobe. Each bound's zone is sampled, and its worst lobes climbed.

        Parameters
        ----------
        weights
            (N,), complex.

        Returns
        -------
        verdict
            The figures, where each bound is worst, and the limits that are broken.
        """
        beam = self.beam
        look = self.look
        one_for_each_component = {bound.polarisation: bound for bound in self.surveys}
        on_lattice = {
            polarisation: self.lattice_amplitudes(weights, bound)
            for polarisation, bound in one_for_each_component.items()
        }
        worst = [self._worst(bound, weights, on_lattice) for bound in self.bounds]
        ahead = look.co_polar[None] if beam.polarisation else look.fields
        reference = float(np.linalg.norm(ahead @ weights))
        if self.bounds and self.bounds[0].kind == "reference":
            directions, levels = worst[0]
            reference = float(levels.max())
            if beam.difference:  # It has no field ahead, so its losses are those of a lobe.
                lobe = self._top_of_lobe(weights, directions[[int(levels.argmax())]]).direction(0)
                look = Look(self.model, replace(beam, direction=lobe, nulls=()))
        reference = max(reference, TINY)
        findings = []
        for bound, (directions, levels) in zip(self.bounds, worst, strict=True):
            reached_db = to_db(float(levels.max() if bound.sign > 0 else levels.min()) / reference)
            levels_db = 20 * np.log10(np.maximum(levels / reference, TINY))
            findings.append(Finding(bound, reached_db, directions, levels_db))
        achieved = figures(findings, *look.losses_db(weights))
        if _limits_polarisation(beam):
            self.describe_polarisation(look, weights, achieved)
        peak = None
        if beam.max_pointing_error_deg is not None:
            peak, _ = self.peak(weights)
            achieved.pointing_error_deg = float(peak.angle_to_deg(beam.direction)[0])
        lobes_db = self._difference_lobes_db(weights, reference) if beam.difference else None
        unmet, shortfall_db = judge(beam, achieved, findings, lobes_db)
        return Verdict(achieved, findings, reference, look, unmet, shortfall_db, peak, lobes_db)

    def describe_polarisation(self, look: Look, weights: Complexes, achieved: Achieved) -> None:
        """Fill in the axial ratio and the cross-polar level, if the data has both components."""
        if self.model.components == 1:
            return
        field = look.fields @ weights
        achieved.axial_ratio_db = axial_ratio_db(field)
        if named := self.beam.polarisation:
            achieved.cross_polar_db = cross_polar_db(field, named, look.direction.angles_deg()[1])

    def _top_of_lobe(self, weights: Complexes, start: Directions) -> Directions:
        """Place a difference lobe's top closely: losses and polarisation change across it."""
        lobes = self.surveys[self.bounds[0]]
        score = partial(self.amplitudes, weights)
        top = smooth_top(self.model, start, score)
        return top if top is not None and lobes.admits(top)[0] else lobes.polished(start, score)

    def _difference_lobes_db(self, weights: Complexes, reference: float) -> list[float] | None:
        """Return the levels of the two lobes beside the null, if the patterns hold both."""
        score = partial(self.amplitudes, weights, rough=True)
        tops = beside_null(self.model, self.beam, score)
        return None if tops is None else [to_db(float(top) / reference) for top in score(tops)]

    def _worst(
        self, bound: Bound, weights: Complexes, on_lattice: dict[Polarisation | None, Floats]
    ) -> tuple[Directions, Floats]:
        """Return where a bound is locally worst, and the amplitude there over the bound's shape."""
        extra = self.extras[bound].directions
        on_extra = amplitude(self.extras[bound].pattern(weights))
        if bound.is_point:
            return extra, on_extra / bound.shape(extra)

        # The power of −1 turns a lower bound's troughs into peaks, so one search serves both.
        def badness(directions: Directions, levels: Floats) -> Floats:
            return np.maximum(levels / bound.shape(directions), TINY) ** bound.sign

        def score(at: Directions) -> Floats:
            return badness(at, self.amplitudes(weights, at, bound, rough=_is_rough(bound)))

        survey = self.surveys[bound]
        lattice = self.model.lattice.directions
        levels = on_lattice[bound.polarisation]
        floor = self.model.rough_floor(weights)
        if floor and max(levels[survey.inside].max(initial=0), on_extra.max(initial=0)) < floor:
            # The zone lies too deep for a large array's factors, so its fields are summed plainly.
            levels = levels.copy()
            levels[survey.inside] = self.amplitudes(
                weights, lattice[survey.inside], bound, rough=True
            )
            on_extra = self.amplitudes(weights, extra, bound, rough=_is_rough(bound))
        if len(survey.on_creases):
            pattern = combine(self.model.crease_fields, weights)[survey.on_creases]
            phi_deg = self.model.creases.phi_deg[survey.on_creases]
            on_extra = np.append(on_extra, amplitude(select(pattern, bound.polarisation, phi_deg)))
        seeds, heights = survey.seeds(
            badness(lattice, levels), badness(survey.off_lattice, on_extra), score
        )
        directions, scores = survey.summits(seeds, heights, score, troughs=bound.sign < 0)
        return directions, scores**bound.sign


def _limits_polarisation(beam: Beam) -> bool:
    return beam.max_cross_polar_db is not None or beam.max_axial_ratio_db is not None


def _is_rough(bound: Bound) -> bool:
    """Return whether single precision will do: nulls may lie below its floor."""
    return not (bound.is_null or bound.is_point)


def _require_both_components(beam: Beam, bounds: list[Bound]) -> None:
    """Refuse limits that data with only Eθ would seem to meet, for want of the other component."""
    known = (None, "theta", beam.polarisation)
    names = [bound.name for bound in bounds if bound.polarisation not in known]
    if names or _limits_polarisation(beam):
        raise BadInputError(
            f"{names[0] if names else 'a limit on polarisation'} needs both components of the "
            "field, but the patterns hold only one; use polarised elements, or import Eθ and Eφ"
        )
