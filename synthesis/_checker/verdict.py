"""What the checker found, as figures and as a judgement on each limit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from beamctl.synthesis._beam.mask import Bound
from beamctl.synthesis._beam.result import Achieved, Span
from beamctl.synthesis._beam.spec import Beam
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import Floats, to_db

from .look_direction import Look

_ROUNDING_DB = 1e-5  # A limit that holds but for floating-point error holds.
_DEEP_ENOUGH_DB = -100.0  # Open-ended nulls past this are as good as each other.
# Every null of a pencil beam lies between two lobes too, but the lower is 13 dB down or more.
LOWEST_DIFFERENCE_LOBE_DB = -6.0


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
    achieved, findings
        The figures, and how each bound fared.
    unmet
        A line for each stated limit that is broken.
    reference
        The field that levels are measured against.
    look
        The fields that the losses refer to.
    shortfall_db
        The worst excess over a stated limit; zero or less if all hold.
    peak
        The pattern's highest point, if the beam limits its pointing.
    lobes_db
        The levels of the two lobes beside a difference beam's null.
    """

    achieved: Achieved
    findings: list[Finding]
    reference: float
    look: Look
    unmet: list[str]
    shortfall_db: float
    peak: Directions | None = None
    lobes_db: list[float] | None = None

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower is better: stated limits, then open-ended nulls and sidelobes, then gain."""
        goals = [f for f in self.findings if f.bound.level_db is None]
        nulls = [f.reached_db for f in goals if f.bound.is_null]
        rest = [f.reached_db for f in goals if not f.bound.is_null]
        return (
            self.shortfall_db if self.unmet else 0.0,
            max([_DEEP_ENOUGH_DB, *nulls]),
            max(rest, default=0.0),
            self.achieved.gain_loss_db,
        )


def figures(findings: list[Finding], gain_loss_db: float, eirp_loss_db: float) -> Achieved:
    """Gather the findings under the names that a result uses."""
    achieved = Achieved(gain_loss_db=gain_loss_db, eirp_loss_db=eirp_loss_db)
    spans: dict[str, dict[str, Span]] = {"region": {}, "beam": {}}
    for finding in findings:
        bound = finding.bound
        reached_db = finding.reached_db
        if bound.kind == "flat_top":
            achieved.ripple_db = -reached_db
        elif bound.kind == "sidelobes":
            achieved.sidelobe_db = reached_db
        elif bound.kind == "null":
            achieved.null_db = [*(achieved.null_db or []), reached_db]
        elif bound.kind == "difference_null":
            achieved.difference_null_db = reached_db
        elif bound.kind in spans:
            span = spans[bound.kind].setdefault(bound.name, Span())
            setattr(span, "highest_db" if bound.sign > 0 else "lowest_db", reached_db)
    achieved.regions, achieved.beams = (list(group.values()) or None for group in spans.values())
    return achieved


def judge(
    beam: Beam, achieved: Achieved, findings: list[Finding], lobes_db: list[float] | None = None
) -> tuple[list[str], float]:
    """Return a line for each stated limit that is broken, and the worst excess over any."""
    unmet = []
    worst_db = -math.inf
    for _, excess_db, line in judged_limits(beam, achieved, findings, lobes_db):
        worst_db = max(worst_db, excess_db)
        if line:
            unmet.append(line)
    return unmet, worst_db


def judged_limits(
    beam: Beam, achieved: Achieved, findings: list[Finding], lobes_db: list[float] | None = None
) -> Iterator[tuple[str, float, str | None]]:
    """Yield each stated limit's name, the excess over it in dB, and a line if it is broken.

    A pointing error's excess is its ratio to the limit, in dB, so that it ranks with the levels.
    A difference beam must also have both its lobes, whose levels are `lobes_db`.
    """
    ripple_db = beam.flat_top.ripple_db if beam.flat_top else None
    limits = [
        ("max_gain_loss_db", 1, beam.max_gain_loss_db, achieved.gain_loss_db),
        ("max_eirp_loss_db", 1, beam.max_eirp_loss_db, achieved.eirp_loss_db),
        ("flat_top.ripple_db", 1, ripple_db, achieved.ripple_db),
        ("max_cross_polar_db", 1, beam.max_cross_polar_db, achieved.cross_polar_db),
        ("max_axial_ratio_db", 1, beam.max_axial_ratio_db, achieved.axial_ratio_db),
    ]
    for finding in findings:
        bound = finding.bound
        if bound.kind not in ("reference", "flat_top", "purity"):
            name = bound.name
            if bound.kind in ("region", "beam"):
                name += ", upper" if bound.sign > 0 else ", lower"
            limits.append((name, bound.sign, bound.level_db, finding.reached_db))
    for name, sign, asked_db, reached_db in limits:
        if asked_db is not None and reached_db is not None:
            excess_db = sign * (reached_db - asked_db)
            line = None
            if excess_db > _ROUNDING_DB:
                line = (
                    f"{name}: asked {asked_db:g} dB, reached {reached_db:.2f} dB "
                    f"({excess_db:.3g} dB short)"
                )
            yield name, excess_db, line
    asked_deg = beam.max_pointing_error_deg
    if asked_deg is not None and (reached_deg := achieved.pointing_error_deg) is not None:
        excess_db = to_db(reached_deg / asked_deg)
        line = None
        if excess_db > _ROUNDING_DB:
            line = f"max_pointing_error_deg: asked {asked_deg:g}°, reached {reached_deg:.3g}°"
        yield "max_pointing_error_deg", excess_db, line
    if lobes_db and min(lobes_db) < LOWEST_DIFFERENCE_LOBE_DB:
        line = (
            f"difference: the lobes beside the null must both reach "
            f"{LOWEST_DIFFERENCE_LOBE_DB:g} dB, but the lower is at {min(lobes_db):.2f} dB"
        )
        yield "difference", LOWEST_DIFFERENCE_LOBE_DB - min(lobes_db), line
    elif lobes_db:  # The room under this limit is not worth a search's while.
        yield "difference", -math.inf, None
