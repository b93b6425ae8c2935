"""The channels' fields in a beam's own direction, and the losses that follow from them."""

import math
from functools import cached_property

import numpy as np

from beamctl.synthesis._beam.polarisation import co_polar
from beamctl.synthesis._beam.regions import Polarisation
from beamctl.synthesis._beam.spec import Beam
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import TINY, Complexes, Floats, phasor, to_db
from beamctl.synthesis._model.base import ArrayModel

# A weaker field may be only rounding error: against both components, which may be in single
# precision, and against the array's RMS field.
_LEAST_COMPONENT = 1e-6
_LEAST_FIELD = 1e-15
_EVEN_HANDS = 1.01  # Rounding error must not choose the hand of linear elements.
# Every channel's rounding error counts by at least this empirical share of the mean field: one that
# is weak towards the beam still radiates its error elsewhere.
_LEAST_IMPORTANCE = 0.1


class Look:
    """The channels' fields in a beam's direction.

    Attributes
    ----------
    direction
        The beam's.
    magnitudes, phases_rad
        Those of `co_polar`.
    norm
        Its length.
    share
        That length against the whole field's, if the beam names a polarisation; otherwise 1.
    """

    def __init__(self, model: ArrayModel, beam: Beam) -> None:
        self.direction = beam.direction
        self._slow, self._shift_rad = slow, shift_rad = model.split_at(beam.direction)
        phi_deg = beam.direction.angles_deg()[1] if beam.polarisation else 0.0
        self._chosen = chosen = co_polar(slow, beam.polarisation, phi_deg)
        self.magnitudes: Floats = np.abs(chosen).astype(float, copy=False)
        self.phases_rad: Floats = shift_rad + np.arctan2(chosen.imag, chosen.real)
        self.norm = math.sqrt(self.magnitudes.dot(self.magnitudes))
        whole = math.sqrt(np.vdot(slow, slow).real) if beam.polarisation else self.norm
        if not self.norm > max(_LEAST_COMPONENT * whole, _LEAST_FIELD * model.field_scale):
            kind = f"{beam.polarisation}-polarised " if beam.polarisation else ""
            raise BadInputError(f"the array radiates no {kind}field towards {beam.direction}")
        self.share = self.norm / whole
        self._full_drive = model.full_drive

    @property
    def at_full_drive(self) -> float:
        """The field with every channel in phase at its own full drive, Σ|e| for equal parts."""
        return field_at_full_drive(self.magnitudes, self._full_drive)

    @cached_property
    def _shift(self) -> Complexes:
        return phasor(np.asarray(self._shift_rad, float))

    @cached_property
    def fields(self) -> Complexes:
        """Both components, (C, N)."""
        return self._slow * self._shift

    @cached_property
    def co_polar(self) -> Complexes:
        """The fields, (N,), in the named polarisation or else the strongest."""
        return self._chosen * self._shift

    @property
    def importance(self) -> Floats:
        """How much each channel's rounding error matters, (N,)."""
        return self.magnitudes + _LEAST_IMPORTANCE * self.magnitudes.mean()

    @property
    def cross_magnitudes(self) -> Floats | None:
        """The magnitudes, (N,), in the polarisation orthogonal to `co_polar`; None for scalars."""
        if len(self._slow) == 1:
            return None
        e_theta, e_phi = np.abs(self._slow) ** 2
        return np.sqrt(np.maximum(e_theta + e_phi - self.magnitudes**2, 0))

    @property
    def stronger_hand(self) -> Polarisation:
        """The circular polarisation in which the channels are stronger; `rhcp` if they are even."""
        if len(self._slow) == 1:
            return "rhcp"
        e_theta, e_phi = self._slow
        right = np.abs(e_theta + 1j * e_phi).sum()
        left = np.abs(e_theta - 1j * e_phi).sum()
        return "lhcp" if left > _EVEN_HANDS * right else "rhcp"

    def losses_db(self, weights: Complexes) -> tuple[float, float]:
        """Return `gain_loss_db` and `eirp_loss_db` of `weights`, (N,)."""
        field = abs(complex(self.co_polar @ weights))
        power = float(np.vdot(weights, weights).real)
        return losses_db(field, self.at_full_drive, self.norm, power)


def field_at_full_drive(magnitudes: Floats, full_drive: Floats | None) -> float:
    """Return Σ|e|, with each term scaled by its channel's largest |w| if a model gives those."""
    return float(magnitudes.sum() if full_drive is None else magnitudes.dot(full_drive))


def losses_db(field: float, most: float, norm: float, power: float) -> tuple[float, float]:
    """Return the losses of the weights w, where e is each channel's co-polar field in the beam.

        gain loss = Σ|w|² Σ|e|² / |Σ w e|²        EIRP loss = (Σ|e|)² / |Σ w e|²

    The first is 1 for w ∝ e*, by the Cauchy-Schwarz inequality. The second is 1 with every
    channel in phase at full drive, |w| = 1. Where each channel has a state table of its own, only
    the strongest reaches that, so each term of Σ|e| is scaled by its channel's largest |w|.

    Parameters
    ----------
    field, most, norm, power
        |Σ w e|, Σ|e|, √Σ|e|² and Σ|w|².

    Returns
    -------
    gain_loss_db, eirp_loss_db
        Zero or more.
    """
    if field < TINY:
        field = TINY
    gain_db = to_db(math.sqrt(power) * norm / field)
    eirp_db = to_db(most / field)
    return gain_db if gain_db > 0 else 0.0, eirp_db if eirp_db > 0 else 0.0
