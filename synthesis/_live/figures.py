"""The checker's verdicts on a beam whose only limits are point nulls and losses.

They are those of `Checker.check` and `expected_verdict`, less the work that zones need.
"""

import math

import numpy as np

from beamctl.synthesis._array.states import States
from beamctl.synthesis._beam.mask import bounds_of
from beamctl.synthesis._beam.polarisation import polarisation_factors
from beamctl.synthesis._beam.spec import Beam
from beamctl.synthesis._checker.expected_figures import noise_loss_db, parked_power
from beamctl.synthesis._checker.look_direction import Look
from beamctl.synthesis._checker.verdict import Finding, Verdict, figures, judge
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import TINY, Complexes, Floats, from_db, phasor, to_db
from beamctl.synthesis._model.base import ArrayModel

_NOWHERE = Directions([], []), np.zeros(0)  # No search follows, to ask where a bound is worst.
# Sampled fields are interpolated in single precision, and the checker adds their terms in another
# order. Its field may differ by this share of Σ|w e|, thirty times the most seen on real data.
_FIELD_DOUBT = 1e-6
_LOSS_DOUBT_DB = 1e-4


class PointChecker:
    """Grades weights against one beam on one model.

    Attributes
    ----------
    look
        The fields in the beam's direction.
    rows
        (K·C, N): for each of the K nulls, the C rows that make up its level.
    limits
        (K·C,): each row's limit, as an amplitude against the beam.

    Raises
    ------
    BadInputError
        If the beam or a null has no data, or the array radiates nothing towards the beam.
    """

    def __init__(self, model: ArrayModel, beam: Beam) -> None:
        self._model = model
        self._beam = beam
        self._bounds = bounds_of(beam)
        self.look = Look(model, beam)
        count = len(beam.nulls)
        fields = np.zeros((count, model.components, model.channels), complex)
        phases_rad = np.empty((count, 1, model.channels))
        for index, (null, bound) in enumerate(zip(beam.nulls, self._bounds, strict=True)):
            slow, phases_rad[index] = model.split_at(null.direction)
            if bound.polarisation is None:
                fields[index] = slow
            else:
                _, phi_deg = null.direction.angles_deg()
                fields[index, 0] = polarisation_factors(slow, bound.polarisation, phi_deg).dot(slow)
        fields *= phasor(phases_rad)
        self.rows: Complexes = fields.reshape(-1, model.channels)
        levels = [from_db(null.level_db or 0.0) for null in beam.nulls]
        self.limits: Floats = np.array(levels).repeat(model.components)

    def check(self, weights: Complexes) -> Verdict:
        """Return the verdict on some weights, (N,)."""
        look = self.look
        if self._beam.polarisation:
            reference = abs(complex(look.co_polar.dot(weights)))
        else:
            reference = math.hypot(*map(abs, look.fields.dot(weights).tolist()))
        reference = max(reference, TINY)
        powers = self._by_null(np.abs(self.rows.dot(weights)) ** 2)
        levels_db = [to_db(math.sqrt(power) / reference) for power in powers]
        return self._verdict(levels_db, look.losses_db(weights), reference)

    def is_surely_met(self, verdict: Verdict) -> bool:
        """Return whether the limits hold by more than the full checker's figures can differ."""
        if verdict.shortfall_db > -_LOSS_DOUBT_DB:
            return False
        if not verdict.findings:
            return True
        # Σ|w e| ≤ Σ|e| ≤ √(N Σ|e|²), and the rows of all the nulls have more than any one's.
        most = math.sqrt(self._model.channels * np.vdot(self.rows, self.rows).real)
        doubt = _FIELD_DOUBT * most / verdict.reference
        return all(
            from_db(finding.reached_db) + doubt < from_db(finding.bound.level_db or 0.0)
            for finding in verdict.findings
        )

    def expected(self, states: States, weights: Complexes, verdict: Verdict) -> Verdict:
        """Return the verdict to expect of the real array: each null gains the error's power."""
        model = self._model
        drive = np.abs(weights) ** 2
        noise = float(model.noise_variance.dot(drive))
        errors = [0.0] * len(self._bounds)
        if model.gain_variance is not None:
            errors = self._by_null((np.abs(self.rows) ** 2).dot(model.gain_variance * drive))
        levels_db = []
        for null, finding, error in zip(self._beam.nulls, verdict.findings, errors, strict=True):
            polarisation = finding.bound.polarisation
            components = 1 if polarisation else model.components
            if model.leaking:
                at = Directions.of(null.direction)
                error += components * parked_power(model, states, at, polarisation)[0]
            spread = math.sqrt(components * noise + error) / verdict.reference
            levels_db.append(to_db(math.hypot(from_db(finding.reached_db), spread)))
        lost_db = noise_loss_db(model, self.look)
        achieved = verdict.achieved
        losses_db = achieved.gain_loss_db + lost_db, achieved.eirp_loss_db + lost_db
        return self._verdict(levels_db, losses_db, verdict.reference)

    def _by_null(self, powers: Floats) -> list[float]:
        """Sum the powers of the rows, (K·C,), for each null."""
        each = powers.tolist()
        if self._model.components == 1:
            return each
        return [theta + phi for theta, phi in zip(each[::2], each[1::2], strict=True)]

    def _verdict(
        self, levels_db: list[float], losses_db: tuple[float, float], reference: float
    ) -> Verdict:
        findings = [
            Finding(bound, level_db, *_NOWHERE)
            for bound, level_db in zip(self._bounds, levels_db, strict=True)
        ]
        achieved = figures(findings, *losses_db)
        unmet, shortfall_db = judge(self._beam, achieved, findings)
        return Verdict(achieved, findings, reference, self.look, unmet, shortfall_db)
