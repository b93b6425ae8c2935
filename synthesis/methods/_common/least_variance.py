"""The weights that receive the least power from a covariance, under linear constraints.

Minimising wᴴQw subject to C·w = h gives w = Q⁻¹Cᴴ(C Q⁻¹Cᴴ)⁻¹h (O. L. Frost, "An algorithm for
linearly constrained adaptive array processing", Proceedings of the IEEE 60, 1972). With Q = V·Λ·Vᴴ
and w = V·Λ^(−½)·z, the power is ‖z‖², so z is the shortest solution of the constraints. Loading
only adds to Λ, so one factorisation serves every loading.
"""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from msgspec import Meta

from beamctl.synthesis._aim.aim import Aim
from beamctl.synthesis._core.directions import Spec
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import Complexes, Floats

from .aims import figure
from .channel_options import Number, per_channel, require_each_channel
from .difference import with_equal_lobes
from .problem import Design, Problem, UnsuitableError

_SIDE = Meta(max_length=1024)
_ROUNDING = 1e-4  # Entries written to five figures are still Hermitian and positive to this.
_SINGULAR = 1e-13  # An eigenvalue this far under the largest is little more than rounding error.
# Tried in turn, for the least that keeps to the loss limits: from next to none to white noise.
_LOADINGS_DB = np.arange(-60.0, 41.0)
_LOSS_MARGIN_DB = 0.1  # For rounding to use up.


class Options(Spec, frozen=True):
    """What the array receives.

    Attributes
    ----------
    covariance
        R[m][n] is the mean of xₘ·conj(xₙ), where x holds the channels' signals and the array's
        output is Σ wₙxₙ. It has a row and a column for every channel, failed ones too, and each
        entry is a real number or `[re, im]`, in any unit of power. By default white noise.
    loading_db
        Noise to add to R's diagonal, in dB against that diagonal's mean.

    Notes
    -----
    `mvdr` and `lcmv` do not aim for sidelobe limits or regions, and refuse a flat top or
    `lower_db`. With `difference`, `lcmv` holds a null ahead and the slope through it, on an array
    of any shape.

    R is `X @ X.conj().T / K` for K snapshots in columns, and must be Hermitian and positive. The
    weights are the conjugates of those in texts that write wᴴx. If they break a loss limit, loading
    is added, and the result says how much. Rounding fills a strong jammer's null: set `"quantise":
    "search"` to win back the SINR.
    """

    covariance: Annotated[tuple[Annotated[tuple[Number, ...], _SIDE], ...], _SIDE] | None = None
    loading_db: Annotated[float, Meta(ge=-120, le=60)] | None = None


def least_variance(problem: Problem, options: Options, rows: Complexes, values: Floats) -> Design:
    """Minimise the output power with `rows @ w == values`, loading R to keep to the loss limits.

    Parameters
    ----------
    problem, options
        The beam, and what the array receives.
    rows, values
        C, (K, N), and h, (K,). The first row is the response that the power is judged against.
    """
    beam = problem.beam
    if beam.flat_top or any(region.lower_db is not None for region in beam.regions):
        raise UnsuitableError("point constraints make no flat top or regions with lower_db")
    if options.covariance is None:
        return Design(_solved(problem, _shortest, rows, values))
    powers, modes = _modes(problem, options.covariance)
    if options.loading_db is not None:
        powers = powers + 10 ** (options.loading_db / 10)
    if powers[0] < _SINGULAR * powers[-1]:
        raise BadInputError(
            "options.covariance is singular, as one from fewer snapshots than channels is; "
            "set options.loading_db, to -30 for example"
        )
    # wᴴQw is ‖Λ^½·Vᴴ·w‖², so the output power is a sum over these rows.
    roots = (modes * np.sqrt(powers)).conj().T
    aim = Aim(near_db=None, objective=figure(problem, roots[:, None], rows[:1, None], "sum"))

    def loaded(loading: float) -> Complexes:
        whitener = modes * (powers + loading) ** -0.5
        return _solved(problem, lambda c, h: whitener @ _shortest(c @ whitener, h), rows, values)

    plain = loaded(0.0)
    if not _within_losses(problem, plain):
        for loading_db in _LOADINGS_DB:
            weights = loaded(10 ** (loading_db / 10))
            if _within_losses(problem, weights):
                note = f"the covariance has {loading_db:g} dB of loading added, for the loss limit"
                return Design(weights, [note], aim=aim)
            if problem.expired():
                break
    return Design(plain, aim=aim)


def _solved(
    problem: Problem,
    solve: Callable[[Complexes, Floats], Complexes],
    rows: Complexes,
    values: Floats,
) -> Complexes:
    """Return `solve(C, h)`; for a difference beam, with one more row that makes its lobes equal."""
    if not problem.beam.difference:
        return solve(rows, values)
    return with_equal_lobes(
        problem, lambda more: solve(np.vstack([rows, more]), np.pad(values, (0, len(more))))
    )


def _within_losses(problem: Problem, weights: Complexes) -> bool:
    """Return whether the weights keep to the beam's loss limits, with a margin for rounding."""
    beam = problem.beam
    limits_db = beam.max_gain_loss_db, beam.max_eirp_loss_db
    if limits_db == (None, None):
        return True
    achieved = problem.check(weights).achieved
    losses_db = achieved.gain_loss_db, achieved.eirp_loss_db
    return all(
        limit_db is None or loss_db <= limit_db - min(_LOSS_MARGIN_DB, limit_db / 2)
        for loss_db, limit_db in zip(losses_db, limits_db, strict=True)
    )


def _shortest(rows: Complexes, values: Floats) -> Complexes:
    """Return the shortest z with `rows @ z == values`, or refuse if there is none."""
    solution = np.linalg.lstsq(rows, values, rcond=1e-12)[0]
    if np.abs(rows @ solution - values).max() > 1e-4:
        raise UnsuitableError(
            f"{rows.shape[1]} channels cannot hold these {len(rows)} constraints together; "
            "ask for fewer nulls or beams, or move them apart"
        )
    return solution


def _modes(problem: Problem, given: tuple[tuple[Number, ...], ...]) -> tuple[Floats, Complexes]:
    """Return the eigenvalues, with a mean of 1, and vectors of Q, for which wᴴQw is the power."""
    require_each_channel(problem, len(given), "covariance", "rows")
    whole = np.array([per_channel(problem, row, f"covariance[{m}]") for m, row in enumerate(given)])
    matrix = whole[np.ix_(problem.working, problem.working)]
    skew = np.abs(matrix - matrix.conj().T)
    if skew.max() > _ROUNDING * np.abs(matrix).max():
        m, n = problem.working[list(np.unravel_index(skew.argmax(), skew.shape))]
        raise BadInputError(
            f"options.covariance is not Hermitian: [{m}][{n}] is {whole[m, n]:.5g}, "
            f"which is not the conjugate of [{n}][{m}], {whole[n, m]:.5g}"
        )
    # The output has no conjugate on w, so its power is wᵀR·conj(w), and Q is conj(R).
    powers, modes = np.linalg.eigh((matrix.conj() + matrix.T) / 2)
    if not powers[-1] > 0 or powers[0] < -_ROUNDING * powers[-1]:
        raise BadInputError(
            f"options.covariance is not positive: it has the eigenvalue {powers[0]:.3g}"
        )
    powers = np.maximum(powers, 0)
    return powers / powers.mean(), modes
