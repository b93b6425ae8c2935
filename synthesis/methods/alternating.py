"""`alternating`: the projection method of Fleuriault, Gonnet, Fuchs and Terret, after Bucci.

Each step clips the pattern's amplitude to its bounds, keeping the phase, and fits the weights to
that by least squares. Several starts run side by side, and Newton's method finishes the best.
"""

import numpy as np

from beamctl.synthesis._core.numeric import Complexes

from ._common.paper_form import as_published
from ._common.problem import Design, Problem
from ._power_bounds.options import Iterations, PowerOptions, Starts, best_of
from ._power_bounds.polish import polish, polish_warm_start
from ._power_bounds.projections import Bounds
from ._power_bounds.starts import starts

# The cap on the momentum, which grows as k/(k + 3) as in Nesterov's method. It is empirical: more
# is quicker along a shallow valley, but overshoots.
_MOMENTUM = 0.9
# Without momentum, the paper's own example needs thousands of steps, so there are fewer starts.
_PAPERS_SETTINGS = {"loading": 0.0, "iterations": 5000, "starts": 3}
_CHECK_EVERY = 250  # Steps of the paper's form between asking whether the mask is met.


class Options(PowerOptions, frozen=True, kw_only=True):
    """The settings of `alternating`.

    Those of `PowerOptions` apply too: `margin_db`, `loading`, `seed`, `polish` and `form`.

    Attributes
    ----------
    starts
        How many sets of weights to start from. More are likelier to find the best minimum.
    iterations
        The pairs of projections from each start.
    accelerate
        Add momentum, and weight low limits more. Without it, the steps are the paper's.

    Notes
    -----
    It makes no difference beams. An impossible mask gets the least shortfall that was found.
    """

    starts: Starts = 12
    iterations: Iterations = 60
    accelerate: bool = True


def synthesise(problem: Problem, options: Options) -> Design:
    """Find weights whose pattern lies between the beam's bounds.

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
        additions = {"polish": False, "accelerate": False}
        options = as_published(problem, options, additions, _PAPERS_SETTINGS)
    bounds = Bounds(problem, options.margin_db)
    if warm := polish_warm_start(bounds):
        return warm
    ends = _alternate(bounds, starts(bounds, options.starts, options.seed), options)
    if options.polish:
        return polish(bounds, ends)
    return best_of(problem, ends, options.form)


def _alternate(bounds: Bounds, weights: Complexes, options: Options) -> Complexes:
    """Project every start, (N, S), onto the bounds and back onto the array, in turn."""
    importance = bounds.mass
    if options.accelerate:
        importance = importance / np.clip(bounds.upper, 1e-4, 1)
    inverse = bounds.inverse(importance, options.loading)
    extrapolated = weights
    for step in range(options.iterations):
        fields = bounds.fields(extrapolated)
        fitted = inverse @ bounds.correlate(bounds.project(fields), importance)
        momentum = min(step / (step + 3), _MOMENTUM) if options.accelerate else 0.0
        extrapolated = fitted + momentum * (fitted - weights)
        weights = fitted
        if bounds.problem.expired():
            break
        is_due = options.form == "paper" and (step + 1) % _CHECK_EVERY == 0
        if is_due and any(_is_finished(bounds.problem, each) for each in weights.T):
            break
    return weights


def _is_finished(problem: Problem, weights: Complexes) -> bool:
    """Return whether the paper would stop here: the mask is met, with nothing left to lower."""
    is_stated = all(bound.level_db is not None or bound.is_null for bound in problem.bounds)
    return is_stated and not problem.check_band(weights.astype(complex)).unmet
