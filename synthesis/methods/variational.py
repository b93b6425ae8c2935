"""`variational`: the fixed-point method of Fleuriault, Gonnet, Fuchs and Terret.

With Fᵢ = aᵢ·I the field in direction i, and P(F) that field with its amplitude clipped to the
bounds, the criterion is the sidelobes' energy plus a penalty that is zero while the beam holds:

    C(I) = Σ_sidelobes sᵢ|Fᵢ|² + Σ_beam sᵢ|Fᵢ − P(Fᵢ)|² + ε‖I‖².

The gradient of a squared distance from a set is twice the offset from the nearest point, so C is
stationary where S·I = B(I), with

    S = Σ_both sᵢ aᵢᴴaᵢ + ε,    B(I) = Σ_beam sᵢ aᵢᴴ P(Fᵢ).

S does not depend on I, and no step I ← S⁻¹B(I) raises C. Least energy is not least peak, so
between rounds of steps each sᵢ whose limit is broken grows by the square of the excess.
"""

import numpy as np

from beamctl.synthesis._core.numeric import TINY, Complexes

from ._common.paper_form import as_published
from ._common.problem import Design, Problem
from ._power_bounds.options import Iterations, PowerOptions, Starts, best_of
from ._power_bounds.polish import polish
from ._power_bounds.projections import Bounds, lengths
from ._power_bounds.starts import starts

# The values of these constants are empirical. Each comment says what its constant trades.

_ROUND = 20  # Steps between reweightings. Fewer adapt sooner, but each reweighting inverts S anew.
_BEAM_IMPORTANCE = 0.3  # The first sᵢ in the beam against a sidelobe's: ripple against sidelobes.
_MAX_GROWTH = 10.0  # Of an sᵢ in one round. More is quicker, but overshoots.
_MAX_IMPORTANCE = 1e8  # In all; it keeps S well enough conditioned under an impossible mask.
_WORK = 1e9  # Samples by channels by steps, past which rounds are left to the polish.


class Options(PowerOptions, frozen=True, kw_only=True):
    """The settings of `variational`.

    Those of `PowerOptions` apply too: `margin_db`, `loading`, `seed`, `polish` and `form`.

    Attributes
    ----------
    starts
        How many sets of weights to start from. More are likelier to find the best minimum.
    iterations
        The most steps from each start.
    reweight
        Raise sᵢ where a limit is broken. Without it S never changes, as in the paper.

    Notes
    -----
    It makes no difference beams.
    """

    starts: Starts = 4
    iterations: Iterations = 300
    reweight: bool = True


def synthesise(problem: Problem, options: Options) -> Design:
    """Find the weights of least sidelobe energy whose beam lies between its bounds.

    Parameters
    ----------
    problem
        The beam, on the N working channels of the array.
    options
        The starts, the iterations and the polish.

    Returns
    -------
    Design
        Complex weights, (N,), at any scale. They are the nearest found if the bounds cannot be met.
    """
    if options.form == "paper":
        options = as_published(problem, options, {"polish": False, "reweight": False}, {})
    bounds = Bounds(problem, options.margin_db)
    first = starts(bounds, options.starts, options.seed)
    ends = []
    for start in first.T:
        ends.append(_iterate(bounds, start[:, None], options))
        if problem.expired():
            break
    design = best_of(problem, np.hstack(ends), options.form)
    if not options.polish:
        return design
    verdict = problem.check_band(design.weights)
    open_ended = any(bound.level_db is None for bound in problem.bounds)
    if not (verdict.unmet or open_ended or problem.error_variance):
        return design
    return polish(bounds, np.hstack(ends))


def _iterate(bounds: Bounds, weights: Complexes, options: Options) -> Complexes:
    """Solve S·I = B(I) from one start, (N, 1), reweighting until the bounds hold."""
    beam = bounds.lower > 0
    samples = bounds.samples
    importance = bounds.mass * np.where(beam, _BEAM_IMPORTANCE, np.isfinite(bounds.upper))
    lobes = samples.rows[beam].astype(complex)
    lower = bounds.lower[beam]
    upper = bounds.upper[beam]
    flat = lobes.reshape(-1, len(weights))
    steps = options.iterations
    if options.polish:
        affordable = int(_WORK / (samples.rows.size * options.starts * 10))
        steps = min(steps, max(affordable, _ROUND))
    for done in range(0, steps, _ROUND):
        if options.reweight or not done:
            inverse = bounds.inverse(importance, options.loading)
        for _ in range(min(_ROUND, steps - done)):
            fields = (flat @ weights).reshape(lobes.shape[:2])
            levels = lengths(fields) + TINY
            scale = importance[beam] * np.clip(levels, lower, upper) / levels  # sᵢ·P(Fᵢ)/Fᵢ
            right_side = (flat.T @ (fields.conj() * scale[:, None]).reshape(-1, 1)).conj()  # B(I)
            weights = inverse @ right_side
        levels = lengths(bounds.fields(weights)).astype(float) + TINY
        excess = np.maximum(levels / bounds.ceilings(levels), bounds.lower[:, None] / levels)[:, 0]
        if bounds.problem.expired() or excess.max() <= 1:
            break
        if options.reweight:
            grown = importance * np.clip(excess**2, 1, _MAX_GROWTH)
            importance = np.minimum(grown, _MAX_IMPORTANCE * bounds.mass)
    return weights
