"""`wtls`: L. Xu, Y. Yang, R. Li and X. W. Shi, "Fast Arrays Synthesis by the Matrix Method".

A step fits A·w to a target S by weighted total least squares, which allows for errors in the
patterns A as well as in S. The paper takes one step; meeting a mask takes a few, reweighted.
"""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from beamctl.synthesis._core.directions import Spec
from beamctl.synthesis._core.numeric import MAX_CHANNELS
from beamctl.synthesis.methods._common.best_so_far import Best
from beamctl.synthesis.methods._common.problem import Design, Problem, UnsuitableError

from ._fit import Fit, null_basis, paper_equations
from ._standard_cell import with_standard_cell
from ._step import solve

_MOST_CHANNELS = 4096
_CHECK_EVERY = 5  # Steps; on a small array, a check costs more than one.
_CHECK_ALWAYS_CHANNELS = 256  # From here on, a check costs less than a step.
# The iteration ends after this many checks without this much progress. The values are empirical:
# more patience meets harder masks, but spends longer on impossible ones.
_PATIENCE = 5
_PROGRESS_DB = 0.03
_SPARE_DB = 0.1  # Enough margin when nothing will round the weights.


class Options(Spec, frozen=True, kw_only=True):
    """The settings of `wtls`.

    Attributes
    ----------
    standard_cell
        The channel whose pattern stands for every channel's; by default each has its own.
    form
        `paper` is one step to a rectangular target with W = 1/S; `unweighted` leaves out W.
    steps
        The most steps that the `shaped` form may take.

    Notes
    -----
    It makes no difference beams, and serves up to 4096 channels. The forms `paper` and `unweighted`
    need stated sidelobe levels, and ignore the loss limits.

    `standard_cell` moves that channel's pattern to each position, or fitted phase centre, and does
    not turn it; for a conformal array, use an `ElementArray` with `orientations` instead. It leaves
    room for cells that differ by 1 %. The result is still graded on the channels' own patterns, and
    warns if only the standard cell met the limits.
    """

    standard_cell: Annotated[int, Meta(ge=0, lt=MAX_CHANNELS)] | None = None
    form: Literal["shaped", "paper", "unweighted"] = "shaped"
    steps: Annotated[int, Meta(ge=1, le=10_000)] = 200


def synthesise(problem: Problem, options: Options) -> Design:
    """Fit the beam's limits, on the embedded patterns or on one standard cell's.

    Parameters
    ----------
    problem
        The beam, on the N working channels of the array.
    options
        The form of the method, and whose patterns it uses.

    Returns
    -------
    Design
        Complex weights, (N,), at any scale. It warns if the limits hold on the standard cell's
        patterns but not on the channels' own.

    Raises
    ------
    UnsuitableError
        If there are over 4096 working channels, or a one-step form is given an open-ended level.
    BadInputError
        If the standard cell is not a working channel.
    """
    if problem.channels > _MOST_CHANNELS:
        raise UnsuitableError(
            f"wtls serves up to {_MOST_CHANNELS} channels, and this array has {problem.channels}"
        )
    cell = options.standard_cell
    assumed = problem if cell is None else with_standard_cell(problem, cell)
    if options.form == "shaped":
        design = _reweighted(assumed, options.steps)
    else:
        equations = paper_equations(assumed, weighted=options.form == "paper")
        design = Design(solve([equations], basis=null_basis(assumed)))
    if assumed is not problem:
        predicted = assumed.check(design.weights)
        actual = problem.check(design.weights)
        if actual.unmet and not predicted.unmet:
            design.warnings.append(
                f"the limits hold with every channel like channel {cell}, but not on the "
                "channels' own patterns; leave out standard_cell"
            )
    return design


def _reweighted(problem: Problem, steps: int) -> Design:
    """Step until the limits hold with some to spare, or the result stops improving."""
    fit = Fit(problem)
    best = Best(problem)
    open_ended = bool(np.isfinite(problem.samples.goal).any())
    every = 1 if problem.channels >= _CHECK_ALWAYS_CHANNELS else _CHECK_EVERY
    # The penalties for a limit on EIRP make it worse before they make it better.
    patience = _PATIENCE * (1 if problem.beam.max_eirp_loss_db is None else 3)
    # The least so far, in dB, of the shortfall, the open-ended level and the fit's worst error.
    record = np.full(3, np.inf)
    stalled = 0
    for step in range(steps):
        weights = fit.step()
        if not np.isfinite(weights).all():
            break
        worst = fit.reweight(weights)
        last = step == steps - 1 or problem.expired()
        within_aims = worst <= 1
        check_is_due = step % every == 0 or last or (within_aims and not open_ended)
        if not check_is_due:
            continue
        verdict = best.offer(weights)
        if verdict is None or last:
            break
        has_spare = not problem.error_variance and verdict.shortfall_db < -_SPARE_DB
        if not open_ended and not verdict.unmet and (within_aims or has_spare):
            break
        shortfall_db, _, open_db, _ = verdict.rank
        if verdict.unmet:  # An open-ended level counts only once the stated limits hold.
            open_db = np.inf
        progress = np.array([shortfall_db, open_db, 20 * np.log10(max(worst, 1))])
        if (progress < record - _PROGRESS_DB).any():
            stalled = 0
        else:
            stalled += 1
        record = np.minimum(record, progress)
        if stalled >= patience:
            break
        fit.admit(verdict, weights)
    return best.design()
