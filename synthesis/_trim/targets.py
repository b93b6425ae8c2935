"""Which of a beam's nulls a probe can read, and so can be trimmed."""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from beamctl.synthesis._acceptance.expectation import Expectation
from beamctl.synthesis._beam.polarisation import co_polar
from beamctl.synthesis._beam.regions import Polarisation
from beamctl.synthesis._beam.spec import Beam
from beamctl.synthesis._beam.zones import Cap
from beamctl.synthesis._core.directions import Direction, Directions
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import Complexes
from beamctl.synthesis._model.base import ArrayModel


@dataclass(frozen=True)
class Target:
    """A null that is to be trimmed.

    Attributes
    ----------
    name, index
        Its key in the beam, and its place in `nulls`; None for a difference beam's own.
    direction, level_db
        Where it is, and its limit; None for as deep as possible.
    """

    name: str
    index: int | None
    direction: Direction
    level_db: float | None


def find_targets(
    expectation: Expectation,
    probe: Polarisation | None,
    why_unreachable: Callable[[Target], str | None],
) -> tuple[list[Target], list[str]]:
    """Sort a beam's nulls into those that can be trimmed and those that cannot.

    Parameters
    ----------
    expectation
        The beam and its codes, on the array's model.
    probe
        The probe's polarisation; None for the array's strongest.
    why_unreachable
        Says why the probe cannot read a null, or returns None if it can.

    Returns
    -------
    targets, reasons
        Those that can, and a sentence for each of the others.

    Raises
    ------
    BadInputError
        If there is none that can.
    """
    beam = expectation.beam
    if not (beam.nulls or beam.difference):
        raise BadInputError("the beam has no null to trim; give it `nulls`, or `difference`")
    if len(expectation.frequencies_hz) > 1:
        raise BadInputError(
            "a beam with band_hz or frequencies_hz cannot be trimmed: deepening a null at one "
            "frequency may fill it at another; ask for one frequency_hz"
        )
    indices = {f"nulls[{index}]": index for index in range(len(beam.nulls))}
    seen = set()
    targets = []
    reasons = []
    for bound in expectation.bounds:
        # A difference beam with no stated depth has two bounds of one name; the first is the goal.
        if not bound.is_null or bound.name in seen:
            continue
        seen.add(bound.name)
        assert isinstance(bound.zone, Cap)
        direction = bound.zone.centre
        target = Target(bound.name, indices.get(bound.name), direction, bound.level_db)
        reason = why_unreachable(target)
        reason = reason or expectation.why_unread(bound, probe, Directions.of(direction))
        if not bound.is_point:
            reason = "it has a width_deg, and a reading deepens a null in one direction only"
        if reason is None:
            targets.append(target)
        else:
            reasons.append(f"{bound.name} at {direction} cannot be trimmed: {reason}")
    if not targets:
        raise BadInputError("; ".join(reasons))
    return targets, reasons


def probe_row(model: ArrayModel, direction: Direction, probe: Polarisation | None) -> Complexes:
    """Return each channel's field, (N,), as a distant probe of that polarisation receives it."""
    return co_polar(model.field_at(direction).astype(complex), probe, direction.angles_deg()[1])


def without_limits(beam: Beam, targets: list[Target]) -> Beam:
    """Return the beam with its targets as deep as possible, so that only its other limits stay."""
    indices = {target.index for target in targets}
    nulls = tuple(
        replace(null, level_db=None) if index in indices else null
        for index, null in enumerate(beam.nulls)
    )
    if None in indices:
        beam = replace(beam, difference_null_db=None)
    return replace(beam, nulls=nulls)
