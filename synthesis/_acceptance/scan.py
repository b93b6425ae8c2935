"""A beam's readings, brought to the scale of its limits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamctl.synthesis._beam.regions import Polarisation
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import Floats

from .noise import coverage
from .route import Route, directions_of


@dataclass(frozen=True, kw_only=True, eq=False)
class Scan:
    """Amplitudes against the beam, at the P places of a route and the F frequencies of the beam.

    Attributes
    ----------
    measured, predicted
        (P, F): what the probe read, and what it should have.
    range_error
        (P, F): by how much the probe's finite distance moves the prediction from the far field's.
    noise
        (P, F): the RMS noise of each level, after any averaging.
    floor
        (F,): that of one reading.
    degrees
        The degrees of freedom with which the noise is known; 0 if it is not.
    reference_noise, drift
        (F,): the RMS noise of the 0 dB level, and how far that moved, both as fractions of it.
    probe
        The probe's polarisation; None for the array's strongest.
    pointing_tolerance_deg
        How far the positioner may stop from its target.
    """

    route: Route
    measured: Floats
    predicted: Floats
    range_error: Floats
    noise: Floats
    floor: Floats
    degrees: int
    reference_noise: Floats
    drift: Floats
    probe: Polarisation | None
    pointing_tolerance_deg: float

    @cached_property
    def directions(self) -> Directions:
        """The route's P directions."""
        return directions_of(self.route.places)

    def doubt(self, confidence: float) -> Floats:
        """Return how far each far-field level, (P, F), may lie to one side of its reading."""
        noise = np.hypot(self.noise, self.measured * self.reference_noise)
        room = coverage(max(self.degrees, 1), confidence) * noise
        return room + self.measured * self.drift + self.range_error
