"""Where an optimiser may start, if a beam like its own has just been designed."""

import numpy as np
from msgspec.structs import replace

from ._beam.spec import Beam
from ._checker.look_direction import Look
from ._core.numeric import Complexes, phasor
from ._model.base import ArrayModel

# A pattern changes as it scans, so only a near beam's weights are a good start. Steps of 4° and 5°
# have been tried; this bound is a guess beyond them. A start that misses gives way to fresh ones.
_FURTHEST_DEG = 10.0


def gains_by_it(beam: Beam) -> bool:
    """Return whether a beam is one that `alternating` shapes at its default settings.

    Most of that work goes into choosing among starts. A convex problem needs no such choice, and
    most of its time goes into the codes.
    """
    return beam.has_shaped_main_lobe and beam.method in ("auto", "alternating") and not beam.options


def is_like(beam: Beam, earlier: Beam) -> bool:
    """Return whether two beams differ only in their direction, and by little."""
    return (
        replace(earlier, direction=beam.direction) == beam
        and beam.direction.angle_to_deg(earlier.direction) <= _FURTHEST_DEG
    )


def scanned(weights: Complexes, model: ArrayModel, earlier: Beam, beam: Beam) -> Complexes:
    """Turn an earlier beam's weights, (N,), towards `beam`.

    With eₙ a channel's field in each direction, w′ₙ = wₙ·exp(j(arg eₙ − arg e′ₙ)). So each channel
    adds to the new direction in the phase in which it added to the old one.
    """
    turn_rad = Look(model, earlier).phases_rad - Look(model, beam).phases_rad
    return weights * phasor(np.asarray(turn_rad, float))
