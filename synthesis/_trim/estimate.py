"""What the readings so far say of the field in each null, for any codes.

With xₙ = aₙ wₙ the modelled field of channel n in a null, against the beam, a reading is

    z = (1 + s) Σ xₙ + Σ xₙ (gₙ + pₙ(phase code) + qₙ(attenuator code)) + noise.

The errors of the gains g, of each state p and q, and of the receiver's scale s are unknown, and are
taken as independent circular normal numbers. So z is a Gaussian process over the codes, and its
mean and variance given the readings are those of Rasmussen and Williams, "Gaussian Processes for
Machine Learning", 2006, chapter 2. A state that has been read once is known thereafter, in every
null; a lucky reading is pulled back towards the others. The size of each kind of error is the one,
of a few, that makes the readings likeliest.

A power meter gives only |z|. Each of many particles then draws the missing phases in turn. Where a
particle expects z ~ CN(μ, σ²), |z| has Rice's distribution, which weights the particle, and the
phase has von Mises's, about arg μ with the concentration 2 |z| |μ| / σ².
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import i0e

from beamctl.synthesis._array.states import Codes
from beamctl.synthesis._core.numeric import TINY, Complexes, Floats, Integers

from .channels import Movable

LEAST_GAIN_ERROR = 0.056  # −25 dB, which an ordinary calibration leaves after some drift.
_MOST_GAIN_ERROR = 0.5
USUAL_STATE_ERROR = 0.025  # 0.15 dB and 1° RMS.
USUAL_NOISE = 1e-3  # −60 dB against the beam.
# The sizes that are tried, with the first taken unless another is e times as likely.
_STATE_ERRORS = (USUAL_STATE_ERROR, 0.008, 0.075)
_UNMEASURED_NOISES = (USUAL_NOISE, USUAL_NOISE / 4, USUAL_NOISE * 4)
_LEAST_NOISE = 1e-5  # Keeps the covariance of repeated readings from being singular.
_DRIFT = 0.02  # The receiver's gain may move by 0.1 dB and 1° between readings.
# Element patterns and echoes differ between directions, so an error in one null is only partly that
# in another.
_SHARED_GAIN = 0.5
_SHARED_STATE = 0.9
_PARTICLES_TO_COMPARE = 48
_PARTICLES = 384  # They resolve the first reading's phase to about a degree.


@dataclass(frozen=True)
class Evidence:
    """The I readings so far.

    Attributes
    ----------
    codes, nulls
        (I, M) and (I,): the codes of each reading, and the null that it was taken in.
    values
        (I,), on the scale of the beam as far as that is known: complex, or else magnitudes.
    noise
        The RMS of the noise on that scale; None until it has been measured.
    scale_errors
        The sizes that s may have, the likeliest first.
    """

    codes: Codes
    nulls: Integers
    values: Complexes | Floats
    noise: float | None
    scale_errors: tuple[float, ...]


class Estimate:
    """The distribution of the field in each null, given the evidence.

    Parameters
    ----------
    movable, rows
        The channels, and their fields in each null against the beam, (P, N).
    evidence
        The readings. The first are of the starting codes.
    rng
        Draws the phases that a power meter does not give.
    shared
        Whether a reading in one null tells of the others, which needs their phases to agree.

    Attributes
    ----------
    scales, scale_spreads
        (P,): 1 + s in each null, and the standard deviation of its magnitude against itself.
    noise
        The RMS of the noise, as measured or else as is likeliest.
    """

    def __init__(
        self,
        movable: Movable,
        rows: Complexes,
        evidence: Evidence,
        rng: np.random.Generator,
        *,
        shared: bool = True,
    ) -> None:
        self._movable = movable
        self._rows = rows
        self._evidence = evidence
        self._rng = rng
        self._shared = shared
        nulls = evidence.nulls
        every = np.arange(len(nulls))
        self._moved_rows = rows[:, movable.channels]
        self._read_fields = movable.weights(evidence.codes) * self._moved_rows[nulls]
        fixed = rows * movable.fixed_weights
        self._fixed_products = fixed @ fixed.conj().T
        self._modelled = movable.fields(rows, evidence.codes)[every, nulls]

        terms = self._covariance_terms(evidence.codes)[:, every, nulls]
        sizes, log_priors = self._hypotheses()
        covariances = np.tensordot(sizes[:, :-1] ** 2, terms, 1)
        unexplained = sizes[:, -1:] ** 2 + (_DRIFT * np.abs(evidence.values)) ** 2
        covariances[:, every, every] += unexplained
        factors = np.linalg.cholesky(covariances)
        _, log_likelihoods = self._innovations(factors, _PARTICLES_TO_COMPARE)
        best = int(np.argmax(log_likelihoods + log_priors))
        self._variances = sizes[best, :-1] ** 2
        self.noise = float(sizes[best, -1])
        self._whitening = np.linalg.inv(factors[best])
        self._drawn = self._innovations(factors[[best]], _PARTICLES)[0][0]
        self.scales, self.scale_spreads = self._scales()

    @property
    def particles(self) -> int:
        """How many particles there are; 1 with complex readings."""
        return len(self._drawn)

    def predict(self, codes: Codes, particles: Integers) -> tuple[Complexes, Floats]:
        """Return the field's mean for some S particles, (K, P, S), and its variance, (K, P)."""
        covariances = np.tensordot(self._variances, self._covariance_terms(codes), 1)
        whitened = covariances @ self._whitening.conj().T
        modelled = self._movable.fields(self._rows, codes)
        means = modelled[..., None] + whitened @ self._drawn[particles].T
        powers = np.abs(self._movable.weights(codes)) ** 2 @ np.abs(self._moved_rows.T) ** 2
        powers += self._fixed_products.diagonal().real
        prior = self._variances[:-1].sum() * powers + self._variances[-1] * np.abs(modelled) ** 2
        return means, np.maximum(prior - np.sum(np.abs(whitened) ** 2, axis=2), 0)

    def _covariance_terms(self, codes: Codes) -> Complexes:
        """Return the covariance with each reading for unit errors g, p, q and s, (4, K, P, I)."""
        evidence = self._evidence
        is_own = np.arange(len(self._rows))[:, None] == evidence.nulls
        products = self._movable.weights(codes)[:, None] * self._read_fields.conj()
        fixed = self._fixed_products[:, evidence.nulls]
        terms = []
        for is_same_error, share in (
            (True, _SHARED_GAIN),
            (codes.phase[:, None] == evidence.codes.phase, _SHARED_STATE),
            (codes.attenuator[:, None] == evidence.codes.attenuator, _SHARED_STATE),
        ):
            moved = ((products * is_same_error) @ self._moved_rows.T).transpose(0, 2, 1)
            terms.append((moved + fixed) * np.where(is_own, 1.0, share * self._shared))
        modelled = self._movable.fields(self._rows, codes)
        terms.append(modelled[..., None] * self._modelled.conj() * is_own)
        return np.array(terms)

    def _hypotheses(self) -> tuple[Floats, Floats]:
        """Return the sizes of g, p, q, s and the noise to try, (H, 5), and their log priors."""
        evidence = self._evidence
        # The gains are at least as wrong as it takes to explain the first reading in each null.
        _, first = np.unique(evidence.nulls, return_index=True)
        powers = np.sum(np.abs(self._read_fields[first]) ** 2, axis=1)
        powers += self._fixed_products.diagonal().real
        unexplained = np.abs(evidence.values[first]) - np.abs(self._modelled[first])
        gain_error = np.sqrt(np.mean(unexplained**2 / np.maximum(powers, TINY)))
        noises: tuple[float, ...] = _UNMEASURED_NOISES
        if evidence.noise is not None:
            noises = (max(evidence.noise, _LEAST_NOISE),)
        gain_errors = (float(np.clip(gain_error, LEAST_GAIN_ERROR, _MOST_GAIN_ERROR)),)
        choices = (gain_errors, _STATE_ERRORS, _STATE_ERRORS, evidence.scale_errors, noises)
        sizes = np.array(list(product(*choices)))
        return sizes, -np.sum(sizes != sizes[0], axis=1, dtype=float)

    def _innovations(self, factors: Complexes, particles: int) -> tuple[Complexes, Floats]:
        """Return L⁻¹ (z − Σx) for each particle, (H, S, I), and each log likelihood, (H,).

        `factors` holds L, (H, I, I), the Cholesky factor of each hypothesis's covariance.
        """
        values = self._evidence.values
        spreads = factors.diagonal(axis1=1, axis2=2).real
        log_likelihoods = -2 * np.log(spreads).sum(axis=1)
        if np.iscomplexobj(values):
            whole = np.linalg.solve(factors, (values - self._modelled)[None, :, None])[..., 0]
            return whole[:, None], log_likelihoods - np.sum(np.abs(whole) ** 2, axis=1)
        drawn = np.zeros((len(factors), particles, len(values)), complex)
        each = np.arange(len(factors))[:, None]
        for index, magnitude in enumerate(values):
            spread = spreads[:, [index]]
            learnt = drawn[..., :index] @ factors[:, index, :index, None]
            means = self._modelled[index] + learnt[..., 0]
            concentrations = 2 * magnitude * np.abs(means) / spread**2
            log_weights = np.log(i0e(concentrations)) - ((magnitude - np.abs(means)) / spread) ** 2
            highest = log_weights.max(axis=1)
            weights = np.exp(log_weights - highest[:, None])
            log_likelihoods += highest + np.log(weights.mean(axis=1))
            kept = self._resampled(weights)
            drawn[..., :index] = drawn[each, kept, :index]
            means = means[each, kept]
            phases_rad = self._rng.vonmises(np.angle(means), concentrations[each, kept])
            drawn[..., index] = (magnitude * np.exp(1j * phases_rad) - means) / spread
        return drawn, log_likelihoods

    def _resampled(self, weights: Floats) -> Integers:
        """Return which particles go on in each row, (H, S), by systematic resampling."""
        count = weights.shape[1]
        # Each row is lifted clear of the last, so that one search serves them all.
        lifts = np.arange(len(weights))[:, None]
        borders = lifts + weights.cumsum(axis=1) / weights.sum(axis=1, keepdims=True)
        marks = lifts + (np.arange(count) + self._rng.random()) / count
        return np.clip(np.searchsorted(borders.ravel(), marks) - count * lifts, 0, count - 1)

    def _scales(self) -> tuple[Complexes, Floats]:
        is_own = np.arange(len(self._rows))[:, None] == self._evidence.nulls
        prior = self._variances[-1]
        whitened = (prior * self._modelled.conj() * is_own) @ self._whitening.conj().T
        scales = 1 + whitened @ self._drawn.T
        magnitudes = np.maximum(np.abs(scales).mean(axis=1), TINY)
        # Half of a circular error's power moves the magnitude.
        variances = np.maximum(prior - np.sum(np.abs(whitened) ** 2, axis=1), 0) / 2
        spreads = np.sqrt(variances + np.abs(scales).var(axis=1)) / magnitudes
        return magnitudes * np.exp(1j * np.angle(scales[:, 0])), spreads
