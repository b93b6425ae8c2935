"""The channels' fields in a beam's own direction, and the losses that follow from them."""

import math

import numpy as np

from ._beam import Beam
from ._errors import BadInputError
from ._model import ArrayModel
from ._polarisation import co_polar
from ._types import TINY, Complexes, to_db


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
        field = max(abs(complex(self.co_polar @ weights)), TINY)
        gain = math.sqrt(np.vdot(weights, weights).real) * self.norm
        return max(to_db(gain / field), 0.0), to_db(float(self.magnitudes.sum()) / field)
