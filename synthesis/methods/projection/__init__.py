"""`projection`: S. W. Ellingson, "Simple Pattern Synthesis for Complicated Arrays".

The weights are b = A⁻¹c, with A the Gram matrix of the patterns and c their correlation with the
target. That is the least-squares fit, and for an impulse the beam of greatest directivity.
"""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from beamctl.synthesis._aim.aim import FAIRLY_NEAR_DB, Aim
from beamctl.synthesis._core.directions import Spec
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import Complexes, Floats
from beamctl.synthesis.methods._common.best_so_far import Best
from beamctl.synthesis.methods._common.paper_form import Form, as_published
from beamctl.synthesis.methods._common.problem import Design, Problem
from beamctl.synthesis.methods._least_squares.constraints import (
    Constraints,
    constraint_figures,
    constraint_rows,
)
from beamctl.synthesis.methods._least_squares.fit import (
    beam_correlation,
    default_loading,
    project,
    restrict,
    whitener,
)
from beamctl.synthesis.methods._least_squares.margins import Aims, with_margins
from beamctl.synthesis.methods._least_squares.targets import (
    Entry,
    Sector,
    correlation,
    sector_target,
    table_target,
)

from ._active_set import ActiveSet

_NO_LOADING = 1e-12  # The least that keeps a singular Gram matrix from dividing by zero.


class Options(Spec, frozen=True, kw_only=True):
    """The settings of `projection`.

    Attributes
    ----------
    loading
        Added to the diagonal of A, as a fraction of its mean; by default it suits the beam.
    sector, table
        A target in place of the beam's own.
    phase
        Where that target's phase counts from: the middle of the array, or the origin.
    constraints
        Magnitudes and derivatives that hold exactly.
    rounds
        The most rounds of added constraints in each try at the beam's limits; 0 for none.
    form
        `paper` is the plain projection, with no loading and no constraints but those asked for.

    Notes
    -----
    It makes no difference beams. In `constraints`, `"magnitude": 0, "derivatives": 2` widens a
    null, and `"derivatives": 1` in the beam's direction puts the co-polar peak exactly there. The
    default `loading` is 0.01; under a mask it is raised until the impulse beam loses at most 1 dB.
    The phase `origin` is the paper's, and needs one polarisation.
    """

    loading: Annotated[float, Meta(ge=1e-12, le=1e6)] | None = None
    sector: Sector | None = None
    table: Annotated[tuple[Entry, ...], Meta(max_length=100_000)] = ()
    phase: Literal["centred", "origin"] = "centred"
    constraints: Constraints = ()
    rounds: Annotated[int, Meta(ge=0, le=10_000)] = 60
    form: Form = "extended"

    def __post_init__(self) -> None:
        if self.sector and self.table:
            raise BadInputError("give a sector or a table, not both")


def synthesise(problem: Problem, options: Options) -> Design:
    """Project the target onto the patterns that obey the constraints and the beam's limits.

    Parameters
    ----------
    problem
        The beam, on the N working channels of the array.
    options
        The target, the constraints and the loading.

    Returns
    -------
    Design
        Complex weights, (N,), at any scale. They are the nearest found if the limits cannot be met.

    Raises
    ------
    BadInputError
        If the target is zero throughout, or the constraints cancel the beam or lie outside the
        patterns.
    """
    if options.form == "paper":
        options = as_published(problem, options, {"rounds": 0}, {"loading": _NO_LOADING})
    basis = whitener(problem, options.loading or default_loading(problem))
    correlations = _correlations(problem, options)
    if options.constraints:
        free = project(basis, correlations)
        basis = restrict(basis, constraint_rows(problem, options.constraints, free))
    weights = project(restrict(basis, problem.null_rows), correlations)
    if not options.rounds or _holds_exactly(problem):
        return Design(
            weights,
            aim=Aim(constraint_figures(problem, options.constraints, weights), FAIRLY_NEAR_DB),
        )
    best = Best(problem)
    best.offer(weights)

    def attempt(aims: Aims, nulls: Complexes) -> None:
        ActiveSet(aims, restrict(basis, nulls), correlations, best).run(options.rounds)

    with_margins(problem, best, problem.null_rows, attempt)
    design = best.design()
    figures = constraint_figures(problem, options.constraints, design.weights)
    design.aim = Aim(figures, FAIRLY_NEAR_DB)
    return design


def _holds_exactly(problem: Problem) -> bool:
    """Return whether the beam has only limits that the null constraints settle."""
    points = all(b.kind == "null" and (b.is_point or b.level_db is None) for b in problem.bounds)
    return (
        points
        and not problem.derived_rows
        and bool(np.isinf([problem.max_norm, problem.max_magnitude]).all())
    )


def _correlations(problem: Problem, options: Options) -> Complexes:
    if not (options.sector or options.table):
        return beam_correlation(problem)
    target: Floats | Complexes
    if options.sector:
        target = sector_target(problem, options.sector)
    else:
        target = table_target(problem, options.table)
    correlations = correlation(problem, target, centred=options.phase == "centred")
    if not correlations.any():
        raise BadInputError(
            f"the target is zero wherever the array radiates within {problem.model.domain}"
        )
    return correlations
