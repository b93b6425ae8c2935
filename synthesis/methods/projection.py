"""`projection`: S. W. Ellingson, "Simple Pattern Synthesis for Complicated Arrays".

The weights are b = A⁻¹c, with A the Gram matrix of the patterns and c their correlation with the
target. For an impulse that is the beam of greatest directivity.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

from .._directions import Spec
from ._problem import Design, Problem


class Options(Spec, frozen=True, kw_only=True):
    """`loading` is added to the diagonal of A, as a fraction of its mean."""

    loading: Annotated[float, Meta(ge=1e-12, le=1e6)] = 1e-2


def synthesise(problem: Problem, options: Options) -> Design:
    """Project an impulse onto the patterns that have the beam's nulls."""
    gram = problem.gram
    loaded = gram + options.loading * np.trace(gram).real / len(gram) * np.eye(len(gram))
    constraints = np.vstack([problem.look, problem.null_rows])
    solved = np.linalg.solve(loaded, constraints.conj().T)
    wanted = np.eye(len(constraints))[0]
    return Design(solved @ np.linalg.lstsq(constraints @ solved, wanted)[0])
