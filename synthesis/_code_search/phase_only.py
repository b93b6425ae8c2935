"""Tuning all phases at once, for arrays that have no attenuators.

Their low sidelobes need many channels to move together, which single changes of code cannot do.

With w = exp(jφ), the gradient is ∂J/∂φ = −2 Im(g w), where g is as in `descent`. The minimiser is
L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995), whose bounds serve as a trust region.
"""

from collections.abc import Callable

import numpy as np

from beamctl.synthesis._checker.band import Band
from beamctl.synthesis._core.numeric import Complexes, Floats

from .cost import Cost

# Empirical: more checks, and more iterations between them, come nearer the minimum but take longer.
_ROUNDS = 8
_STEPS = 30
_STEP_RAD = 0.25  # Between checks; a lobe that is not watched could grow unseen in a longer one.
# A pair of channels turned by ±arccos|w| sums as if each had the magnitude |w|. The start takes
# this empirical share of that turn: more tapers the aperture further, but scatters more power.
_TURN_SHARE = 0.5
_LARGEST_MAGNITUDE = 0.999  # Keeps arccos defined, and turns even the strongest channel a little.


def tune_phases(
    band: Band, cost: Cost, ideal: Complexes, seed: int, expired: Callable[[], bool]
) -> Complexes:
    """Return weights of magnitude 1 near a local minimum of the cost, starting from `ideal`.

    Parameters
    ----------
    band, cost
        The beam at its frequencies, and what to minimise. The cost comes to watch more lobes.
    ideal
        (N,): the method's weights, of magnitude at most 1.
    seed
        Chooses which way each channel is first turned.
    expired
        Returns True once it is time to stop.

    Returns
    -------
    weights
        (N,); zero where `ideal` is.
    """
    from scipy.optimize import Bounds, minimize

    alive = np.abs(ideal) > 0
    bands = len(band.checkers)
    # A channel turned off its phase adds less to the beam; random signs scatter the rest.
    signs = np.random.default_rng(seed).choice([-1, 1], len(ideal))
    turns_rad = np.arccos(np.minimum(np.abs(ideal), _LARGEST_MAGNITUDE))
    phases = np.angle(ideal) + _TURN_SHARE * signs * turns_rad

    def value_and_slope(phases: Floats) -> tuple[float, Floats]:
        weights = alive * np.exp(1j * phases)
        fields = cost.watched.fields(np.tile(weights, (1, bands, 1)))
        powers = cost.powers(fields, np.full((1, bands), float(alive.sum())))
        by_field = cost.slopes(powers[0])[0][: len(cost.watched), None] * fields[0].conj()
        linear = cost.watched.transpose(by_field).sum(axis=0)
        return float(cost(powers)[0]), -2 * (linear * weights).imag

    for round_ in range(_ROUNDS):
        if expired():
            break
        cost.extend(band.check(np.tile(alive * np.exp(1j * phases), (bands, 1))))
        # The trust region shrinks over the second half of the rounds.
        reach = _STEP_RAD * min(1, 2 - 2 * round_ / _ROUNDS)
        limits = Bounds(phases - reach, phases + reach)
        phases = minimize(
            value_and_slope,
            phases,
            jac=True,
            method="L-BFGS-B",
            bounds=limits,
            options={"maxiter": _STEPS},
        ).x
    return alive * np.exp(1j * phases)
