"""The readings that measure one beam."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamctl.controller._config.limits import ForbiddenError
from beamctl.drivers import Codes
from beamctl.synthesis import BadInputError, Beam, Direction, OutOfDomainError
from beamctl.synthesis._acceptance.expectation import Expectation
from beamctl.synthesis._acceptance.losses import channel_settings, limits_losses
from beamctl.synthesis._acceptance.route import (
    SAME_PLACE_DEG,
    Place,
    Route,
    default_route,
    directions_of,
    grid_route,
    place_of,
    reachable_near,
)
from beamctl.synthesis._core.numeric import Floats, from_db

from ._beam_bench import BeamBench, Shot, codes_of

_NOISE_READINGS = 16  # They give the floor to about 1.3 dB with phase, and 2 dB without.
_MOST_TURNED_CHANNELS = 1024  # Their codes, in four readings for each, take 70 MB.
_REPEATS = 4  # Of a null and of the reference. With phase, they halve the noise.
# The reading that gives 0 dB must itself be predicted at this level or more, so that the
# calibration's errors hardly touch it: the beam's own codes, or else a beam steered at the probe.
_LEAST_OWN_REFERENCE = from_db(-6.0)
_LEAST_STEERED_REFERENCE = from_db(-20.0)


@dataclass(frozen=True)
class BeamPlan:
    """One beam's readings, in order: its reference, its route, its channels, its reference again.

    Attributes
    ----------
    reference, reference_level
        The shot that gives 0 dB, and its predicted amplitude against the beam, (F,).
    scan
        The route's places, with repeats in the nulls and in the quietest place.
    channels
        The shots that give the losses; or why there are none.
    """

    expectation: Expectation
    route: Route
    reference: Shot
    reference_level: Floats
    scan: list[Shot]
    channels: list[Shot] | str

    @property
    def has_steered_reference(self) -> bool:
        """Whether 0 dB comes from other codes than the beam's."""
        return self.reference.codes != self.scan[-1].codes

    @property
    def parts(self) -> list[list[Shot]]:
        """Those four parts, and after a steered reference the beam's own codes once more."""
        references = [self.reference] * _REPEATS
        channels = [] if isinstance(self.channels, str) else self.channels
        last = self.scan[-1:] if self.has_steered_reference else []
        return [references, self.scan, channels, references, last]


def plan_beam(
    bench: BeamBench,
    expectation: Expectation,
    az_deg: Sequence[float] | None,
    el_deg: Sequence[float] | None,
) -> BeamPlan:
    """Choose a beam's readings, and refuse now whatever would stop them."""
    route = _route(bench, expectation, az_deg, el_deg)
    codes = Codes(*expectation.codes)
    shots = [Shot(codes, place) for place in route.places]
    repeats = np.ones(len(shots), int)
    directions = directions_of(route.places)
    for bound in expectation.bounds:
        if bound.is_null and bound.is_point:
            repeats[bound.zone.depth_deg(directions) >= -SAME_PLACE_DEG] = _REPEATS
    quietest = np.abs(bench.predicted(shots, expectation.frequencies_hz[:1])).argmin()
    repeats[quietest] = _NOISE_READINGS
    scan = [shot for shot, count in zip(shots, repeats, strict=True) for _ in range(count)]
    reference, level = _reference(bench, expectation, route)
    return BeamPlan(expectation, route, reference, level, scan, _channels(bench, expectation))


def _route(
    bench: BeamBench,
    expectation: Expectation,
    az_deg: Sequence[float] | None,
    el_deg: Sequence[float] | None,
) -> Route:
    positioner = bench.instruments.positioner
    domain = expectation.model.domain
    if positioner is None:
        domain.require(bench.order.probe.direction, "the probe's direction in [campaign],")
        return Route([bench.rest])
    if az_deg is None and el_deg is None:
        route = default_route(expectation, bench.can_reach)
        if not route.places:
            raise BadInputError(
                f"the {positioner.spec} reaches neither cut through the beam at "
                f"{expectation.beam.direction}, nor any of its limits; give --az and --el"
            )
        return route
    aim = place_of(expectation.beam.direction)
    aim = reachable_near(aim, bench.can_reach) or aim
    route = grid_route(az_deg or aim[:1], el_deg or aim[1:], aim)
    inside = domain.contains(directions_of(route.places))
    for (az, el), has_data in zip(route.places, inside, strict=True):
        positioner.check(az, el)
        if not has_data:
            raise OutOfDomainError(
                f"the scan's az {az:g}°, el {el:g}° is outside the patterns, which cover {domain}; "
                "narrow --az or --el"
            )
    return route


def _reference(bench: BeamBench, expectation: Expectation, route: Route) -> tuple[Shot, Floats]:
    """Return the shot that gives 0 dB, and its predicted amplitude against the beam, (F,)."""

    def level_of(shot: Shot) -> Floats:
        return (
            np.abs(bench.predicted([shot], expectation.frequencies_hz)[0]) / expectation.references
        )

    top = _where_to_read(bench, expectation.top) or route.places[0]
    own = Shot(Codes(*expectation.codes), top)
    if (level := level_of(own)).min() >= _LEAST_OWN_REFERENCE:
        return own, level
    place = _where_to_read(bench, expectation.top) or _nearest(route, expectation.top)
    at_probe = Beam(
        direction=Direction(az_deg=place[0], el_deg=place[1]),
        polarisation=bench.order.probe.polarisation,
        frequency_hz=expectation.frequencies_hz[0],
    )
    why = "the probe cannot read the beam itself, so a beam that is steered at it gives 0 dB"
    steered = Shot(codes_of(bench.synthesiser._synthesise_checked(at_probe)), place)
    if not bench.allows(steered.codes):
        raise ForbiddenError(
            f"{why}, and [limits] forbids that one; move the probe, or set allow_raw_codes"
        )
    if (level := level_of(steered)).min() < _LEAST_STEERED_REFERENCE:
        raise BadInputError(
            f"{why}, and that one is over 20 dB weaker; check direction and polarisation in "
            "[campaign]"
        )
    return steered, level


def _where_to_read(bench: BeamBench, direction: Direction) -> Place | None:
    place = place_of(direction)
    if bench.has_positioner:
        return reachable_near(place, bench.can_reach)
    return bench.rest if bench.can_reach(place) else None


def _nearest(route: Route, direction: Direction) -> Place:
    return route.places[int(directions_of(route.places).angle_to_deg(direction).argmin())]


def _channels(bench: BeamBench, expectation: Expectation) -> list[Shot] | str:
    if not limits_losses(expectation):
        return "the beam limits no loss"
    place = _where_to_read(bench, expectation.look)
    if place is None:
        return "the probe cannot go to the beam's direction"
    if bench.synthesiser.channels > _MOST_TURNED_CHANNELS:
        return f"it needs each channel's own field, which is read of up to {_MOST_TURNED_CHANNELS}"
    settings = channel_settings(expectation)
    if settings is None:
        return "a channel's own field is read at four phases, and the phase shifters have fewer"
    shots = [Shot(Codes(*codes), place) for codes in settings]
    if not all(bench.allows(shot.codes) for shot in shots):
        return "the codes that show each channel's own field break [limits]; set allow_raw_codes"
    return shots
