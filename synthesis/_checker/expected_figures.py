"""The figures to expect of the real array, given that its calibration is uncertain."""

import math

import numpy as np

from beamctl.synthesis._array.states import Codes, States
from beamctl.synthesis._beam.polarisation import MOST_AXIAL_RATIO_DB, ORTHOGONAL, select
from beamctl.synthesis._beam.regions import Polarisation
from beamctl.synthesis._beam.result import Achieved
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import TINY, Complexes, Floats, from_db, to_db
from beamctl.synthesis._model.base import ArrayModel

from .checker import Checker
from .look_direction import Look
from .verdict import Finding, Verdict, figures, judge

_DRAWS = 64  # More draws steady the figures, and take longer.
_MOST_LOBES = 512  # The worst of a bound; noise is the less likely to lift the others above them.
_LEAST_SIGNAL_SHARE = 0.01  # Caps the loss put down to noise at 20 dB.


def expected_verdict(
    checker: Checker, states: States, weights: Complexes, verdict: Verdict
) -> Verdict:
    """Return the RMS of each figure when noise is added to the field at each of its lobes.

    For one direction that is √(|F|² + C σ²), with σ² the error power in each of C components. The
    worst of several lobes has no such formula, so it is drawn, with a fixed seed.

    Parameters
    ----------
    checker, states, weights, verdict
        The checker and the parts at one frequency, the weights, (N,), and the verdict on them.

    Returns
    -------
    expected
        The same figures as `verdict` has, but for pointing, and the limits that they would miss.
    """
    model = checker.model
    rng = np.random.default_rng(0)
    findings = []
    for finding in verdict.findings:
        bound = finding.bound
        components = 1 if bound.polarisation else model.components
        worst = np.argsort(-bound.sign * finding.levels_db)[:_MOST_LOBES]
        directions = finding.directions[worst]
        nominal = 10 ** (finding.levels_db[worst] / 20)
        stray = model.error_power(weights, directions, bound.polarisation)
        stray += parked_power(model, states, directions, bound.polarisation)
        spread = np.sqrt(stray / 2)
        spread /= verdict.reference * bound.shape(directions)
        if len(worst) == 1:
            reached = np.sqrt(nominal**2 + 2 * components * spread**2)
        else:
            draws = spread * rng.standard_normal((2 * components, _DRAWS, len(worst)))
            draws[0] += nominal
            levels = np.linalg.norm(draws, axis=0)
            reached = levels.max(axis=1) if bound.sign > 0 else levels.min(axis=1)
        reached_db = to_db(float(np.sqrt(np.mean(reached**2))))
        findings.append(Finding(bound, reached_db, finding.directions, finding.levels_db))
    lost_db = noise_loss_db(model, checker.look)
    achieved = verdict.achieved
    expected = figures(findings, achieved.gain_loss_db + lost_db, achieved.eirp_loss_db + lost_db)
    _expect_polarisation(checker, states, weights, verdict, expected)
    unmet, shortfall_db = judge(checker.beam, expected, findings)
    return Verdict(expected, findings, verdict.reference, verdict.look, unmet, shortfall_db)


def noise_loss_db(model: ArrayModel, look: Look) -> float:
    """Return how much more the losses are than they seem.

    Noise adds to the channels' measured power, but not to the field that they really sum to.
    """
    noise = float(model.noise_variance.sum())
    if model.gain_variance is not None:
        noise += float(model.gain_variance @ look.magnitudes**2)
    return -to_db(math.sqrt(max(1 - noise / look.norm**2, _LEAST_SIGNAL_SHARE)))


def parked_power(
    model: ArrayModel, states: States, directions: Directions, polarisation: Polarisation | None
) -> Floats:
    """Return what forbidden channels radiate through their attenuators, as `error_power` does.

    No campaign measures those channels, so their phases count as unknown and their powers add.
    """
    leaking = list(model.leaking)
    if not leaking or model.intact is None:
        return np.zeros(len(directions))
    weights = states.weights(Codes(np.zeros_like(states.quietest), states.quietest))[leaking]
    fields = model.intact.fields(directions)[:, :, leaking]
    fields = select(fields, polarisation, directions.phi_deg)
    return np.asarray(np.mean(np.abs(fields) ** 2, axis=1) @ np.abs(weights) ** 2)


def _expect_polarisation(
    checker: Checker, states: States, weights: Complexes, verdict: Verdict, expected: Achieved
) -> None:
    """Add the error's power to the weaker component of whichever figures the verdict has."""
    achieved = verdict.achieved
    if achieved.axial_ratio_db is None:
        return
    look = verdict.look
    field = look.fields @ weights
    at = Directions.of(look.direction)

    def with_error(ratio: float, unwanted: Polarisation | None) -> float:
        """Return the RMS of one component against the other, from their nominal ratio."""
        wanted_power = max(float(np.vdot(field, field).real) / (1 + ratio**2), TINY)
        stray = checker.model.error_power(weights, at, unwanted)
        stray += parked_power(checker.model, states, at, unwanted)
        return math.sqrt(ratio**2 + stray[0] / wanted_power)

    if achieved.cross_polar_db is not None and (named := checker.beam.polarisation):
        ratio = with_error(from_db(achieved.cross_polar_db), ORTHOGONAL[named])
        expected.cross_polar_db = to_db(ratio)
    # An axial ratio a has circular components in the ratio (a − 1)/(a + 1).
    axial_ratio = from_db(achieved.axial_ratio_db)
    ratio = with_error((axial_ratio - 1) / (axial_ratio + 1), None)
    axial_ratio_db = to_db((1 + ratio) / max(1 - ratio, TINY))
    expected.axial_ratio_db = min(axial_ratio_db, MOST_AXIAL_RATIO_DB)
