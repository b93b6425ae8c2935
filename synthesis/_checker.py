"""The one checker: what a set of weights radiates, against every limit of a beam."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ._beam import Beam
from ._directions import Directions
from ._errors import BadInputError, OutOfDomainError
from ._mask import Bound, bounds_of
from ._model import ArrayModel, combine
from ._polarisation import amplitude, co_polar, select
from ._result import Achieved
from ._survey import Survey
from ._types import Complexes, Floats, to_db

_ROUNDING_DB = 1e-5  # A limit that holds but for floating-point error holds.
_TINY = 1e-30
_DEEP_ENOUGH_DB = -100.0  # Open-ended nulls past this are as good as each other.


@dataclass(frozen=True)
class Finding:
    """How one bound fared: its worst level, and every local worst with its level in dB.

    Levels are against the beam's reference and the bound's shape.
    """

    bound: Bound
    reached_db: float
    directions: Directions
    levels_db: Floats

    @property
    def excess_db(self) -> float:
        """By how much a stated bound is broken; negative if it holds."""
        if self.bound.level_db is None:
            return -math.inf
        return self.bound.sign * (self.reached_db - self.bound.level_db)


@dataclass(frozen=True)
class Verdict:
    """The checker's answer.

    Attributes
    ----------
    reference
        The field that levels are measured against.
    shortfall_db
        The worst excess over a stated limit; zero or less if all hold.
    """

    achieved: Achieved
    unmet: list[str]
    findings: list[Finding]
    reference: float
    shortfall_db: float

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower is better: stated limits, then open-ended nulls and sidelobes, then gain."""
        goals = [f for f in self.findings if f.bound.level_db is None]
        nulls = [f.reached_db for f in goals if f.bound.kind == "null"]
        rest = [f.reached_db for f in goals if f.bound.kind != "null"]
        return (
            self.shortfall_db if self.unmet else 0.0,
            max([_DEEP_ENOUGH_DB, *nulls]),
            max(rest, default=0.0),
            self.achieved.gain_loss_db,
        )


class Look:
    """The channels' fields in a beam's direction.

    Attributes
    ----------
    fields
        (C, N), both components.
    co_polar
        (N,), in the named polarisation or else the strongest.
    """

    def __init__(self, model: ArrayModel, beam: Beam) -> None:
        self.fields = model.field_at(beam.direction)
        phi_deg = beam.direction.angles_deg()[1] if beam.polarisation else 0.0
        self.co_polar = co_polar(self.fields, beam.polarisation, phi_deg)
        self.magnitudes = np.abs(self.co_polar)
        self.norm = math.sqrt(self.magnitudes @ self.magnitudes)
        least = 1e-6 * np.linalg.norm(self.fields) if beam.polarisation else 0
        if not self.norm > max(least, 1e-15 * model.field_scale):
            kind = f"{beam.polarisation}-polarised " if beam.polarisation else ""
            raise BadInputError(f"the array radiates no {kind}field towards {beam.direction}")

    def losses_db(self, weights: Complexes) -> tuple[float, float]:
        """Return `gain_loss_db` and `eirp_loss_db`."""
        field = max(abs(complex(self.co_polar @ weights)), _TINY)
        gain = math.sqrt(np.vdot(weights, weights).real) * self.norm
        return max(to_db(gain / field), 0.0), to_db(float(self.magnitudes.sum()) / field)


class Checker:
    """Grades weights against one beam on one model.

    Raises
    ------
    OutOfDomainError
        If the beam, a null or a whole region has no data.
    """

    def __init__(self, model: ArrayModel, beam: Beam) -> None:
        self.model, self.beam = model, beam
        self.look = Look(model, beam)
        self.bounds = bounds_of(beam)
        if beam.nulls:
            nulls = [null.direction for null in beam.nulls]
            first = int(model.domain.contains(Directions.of(*nulls)).argmin())
            model.domain.require(nulls[first], f"nulls[{first}] at")

    @cached_property
    def surveys(self) -> dict[Bound, Survey]:
        """The samples of each bound that is more than a point."""
        survey_of = cache(lambda region: Survey(self.model, region))
        surveys = {bound: survey_of(bound.region) for bound in self.bounds if not bound.is_point}
        for bound, survey in surveys.items():
            if not len(survey.extra) and not survey.inside.any():
                raise OutOfDomainError(
                    f"the region of {bound.name} is wholly outside the patterns, "
                    f"which cover {self.model.domain}"
                )
        return surveys

    @cached_property
    def extras(self) -> dict[Bound, tuple[Directions, Complexes]]:
        """Each bound's directions off the lattice, and the fields there, in the polarisation."""
        extras = {}
        for bound in self.bounds:
            at = bound.region.interior(1.0) if bound.is_point else self.surveys[bound].extra
            fields = self.model.fields(at, rough=bound.kind != "null")
            extras[bound] = at, select(fields, self.beam.polarisation, at.phi_deg)
        return extras

    def amplitudes(
        self, weights: Complexes, directions: Directions, *, rough: bool = False
    ) -> Floats:
        """Return the strength of the field in the beam's polarisation."""
        pattern = self.model.pattern(weights, directions, rough=rough)
        return amplitude(select(pattern, self.beam.polarisation, directions.phi_deg))

    def lattice_amplitudes(self, weights: Complexes) -> Floats:
        """Return `amplitudes` over the model's lattice."""
        phi_deg = self.model.lattice.directions.phi_deg
        return amplitude(
            select(self.model.lattice_pattern(weights), self.beam.polarisation, phi_deg)
        )

    def check(self, weights: Complexes) -> Verdict:
        """Test every limit of the beam."""
        beam = self.beam
        gain_loss_db, eirp_loss_db = self.look.losses_db(weights)
        achieved = Achieved(gain_loss_db=gain_loss_db, eirp_loss_db=eirp_loss_db)
        findings, reference = self._findings(weights)
        # Each stated limit: its name, its excess, the asked and the reached value.
        limits = [
            (name, reached - asked, asked, reached)
            for name, asked, reached in (
                ("max_gain_loss_db", beam.max_gain_loss_db, gain_loss_db),
                ("max_eirp_loss_db", beam.max_eirp_loss_db, eirp_loss_db),
            )
            if asked is not None
        ]
        for finding in findings:
            bound, reached_db = finding.bound, finding.reached_db
            if bound.kind == "flat_top":
                if bound.sign < 0 and bound.level_db is not None:
                    achieved.ripple_db = -reached_db
                    limits.append(
                        ("flat_top.ripple_db", finding.excess_db, -bound.level_db, -reached_db)
                    )
                continue
            if bound.kind == "sidelobes":
                achieved.sidelobe_db = reached_db
            else:
                achieved.null_db = [*(achieved.null_db or []), reached_db]
            if bound.level_db is not None:
                limits.append((bound.name, finding.excess_db, bound.level_db, reached_db))
        unmet = [
            f"{name}: asked {asked:g} dB, reached {reached:.2f} dB ({excess:.2g} dB short)"
            for name, excess, asked, reached in limits
            if excess > _ROUNDING_DB
        ]
        shortfall_db = max((excess for _, excess, _, _ in limits), default=-math.inf)
        return Verdict(achieved, unmet, findings, reference, shortfall_db)

    def _findings(self, weights: Complexes) -> tuple[list[Finding], float]:
        beam = self.beam
        look = self.look.co_polar[None] if beam.polarisation else self.look.fields
        reference = float(np.linalg.norm(look @ weights))
        on_lattice = self.lattice_amplitudes(weights) if self.surveys else np.zeros(0)
        worst = [self._worst(bound, weights, on_lattice) for bound in self.bounds]
        if beam.flat_top:
            reference = float(worst[0][1].max())
        findings = []
        for bound, (directions, levels) in zip(self.bounds, worst, strict=True):
            ratios = levels / max(reference, _TINY)
            reached_db = to_db(float(ratios.max() if bound.sign > 0 else ratios.min()))
            levels_db = 20 * np.log10(np.maximum(ratios, _TINY))
            findings.append(Finding(bound, reached_db, directions, levels_db))
        return findings, reference

    def _worst(
        self, bound: Bound, weights: Complexes, on_lattice: Floats
    ) -> tuple[Directions, Floats]:
        """Return where a bound is locally worst, and the amplitude there over the bound's shape."""
        extra, fields = self.extras[bound]
        on_extra = amplitude(combine(fields, weights))
        if bound.is_point:
            return extra, on_extra / bound.shape(extra)

        def badness(directions: Directions, levels: Floats) -> Floats:
            return np.maximum(levels / bound.shape(directions), _TINY) ** bound.sign

        directions, scores = self.surveys[bound].summits(
            badness(self.model.lattice.directions, on_lattice),
            badness(extra, on_extra),
            lambda at: badness(at, self.amplitudes(weights, at, rough=bound.kind != "null")),
        )
        return directions, scores**bound.sign
