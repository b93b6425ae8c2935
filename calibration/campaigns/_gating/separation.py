"""Splitting sweeps into what arrives inside a gate and what arrives outside it.

A window and a transform would bend the band's edges, and need even steps. Here a sweep is instead
a sum of paths on a fine grid of delays, and noise:

    y = Σ x(τ) a(τ) + n,    a(τ) = exp(−j2πfτ)

The paths have independent amplitudes of power p(τ), and all the sweeps share that profile. So

    R = Σ p(τ) a aᴴ + σ² I

is the covariance of a sweep. With D the part of that sum inside the gate, the least-squares
(Wiener) estimate of the direct path, and the covariance of its error, are

    d = D R⁻¹ y,    C = D − D R⁻¹ D

C is the error that gating leaves and adds. It grows at the band's edges, and where an echo lies
close to the gate's end. The profile is the most likely one for the sweeps' own covariance S. It is
found by sparse Bayesian learning, whose fixed-point step is

    p(τ) ← p(τ) · (aᴴ R⁻¹ S R⁻¹ a) / (aᴴ R⁻¹ a)

and likewise for σ². A channel's slope and ripple are paths inside the gate, and are kept.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.calibration.campaigns._types import Complexes, Floats

from .band import STEPS_PER_CELL, condensed, delay_power, sweeps_of, unambiguous_range_s

# More rounds change the estimate by under 1 dB, and with few sweeps begin to fit their noise.
_ROUNDS = 15
_LEAST_NOISE = 1e-10  # Of the sweeps' power; keeps R invertible for exact readings.
# Learning draws the profile into single delays, which few sweeps cannot justify. Spread so to its
# neighbours, the stated error stays within a few dB of the true one down to a single sweep.
_BLUR = (0.1, 0.8, 0.1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Separation:
    """K sweeps at F frequencies, split at a gate.

    Attributes
    ----------
    direct, echoes
        (F, K) each: what arrives inside the gate, and outside it. The rest is noise.
    variance
        (F,): the power of the error in `direct`, as a mean over the sweeps.
    noise
        The power of what has no delay of its own, at one frequency.
    delay_s, power
        The grid of delays, and the profile p on it.
    """

    direct: Complexes
    echoes: Complexes
    variance: Floats
    noise: float
    delay_s: Floats
    power: Floats


def separate(frequency_hz: Floats, sweeps: Complexes, start_s: float, end_s: float) -> Separation:
    """Split (F, K) sweeps at a gate that reaches from `start_s` to `end_s`."""
    count = len(frequency_hz)
    step_s = 1 / (STEPS_PER_CELL * np.ptp(frequency_hz))
    # The grid starts a cell before the gate, whose end lies midway between two of its delays.
    steps_to_end = np.ceil((end_s - start_s) / step_s) + STEPS_PER_CELL
    steps = np.arange(round(unambiguous_range_s(frequency_hz) / step_s))
    delay_s = end_s + step_s * (steps + 0.5 - steps_to_end)
    inside = (delay_s >= start_s) & (delay_s <= end_s)
    paths = sweeps_of(frequency_hz, delay_s)

    scale = float(np.mean(np.abs(sweeps) ** 2))
    root = condensed(sweeps) / np.sqrt(scale * sweeps.shape[1])  # S = root rootᴴ
    power = delay_power(frequency_hz, root, delay_s).sum(axis=1) / STEPS_PER_CELL
    noise = float(np.median(power)) * STEPS_PER_CELL * count + _LEAST_NOISE
    for _ in range(_ROUNDS):
        inverse = np.linalg.inv(_covariance(paths, power) + noise * np.eye(count))
        whitened = inverse @ root
        precision = np.sum(paths.conj() * (inverse @ paths), axis=0).real
        power = power * np.sum(np.abs(paths.conj().T @ whitened) ** 2, axis=1) / precision
        noise = max(noise * np.sum(np.abs(whitened) ** 2) / inverse.trace().real, _LEAST_NOISE)
    # A flat profile and noise are the same thing. A floor that fills most delays outside the gate,
    # such as echoes that have folded over many times, lies inside it too: it counts as noise.
    noise = max(noise, count / float(np.median(precision[~inside])))
    for side in (inside, ~inside):
        power[side] = np.convolve(power * side, _BLUR, "same")[side]

    direct = _covariance(paths, power * inside)
    echoes = _covariance(paths, power * ~inside)
    unwanted = echoes + noise * np.eye(count)
    inverse = np.asarray(np.linalg.inv(direct + unwanted), complex)
    weighted = inverse @ sweeps
    # C = D R⁻¹ (R − D), which unlike the difference keeps its precision when the error is small.
    variance = np.abs(np.sum((direct @ inverse) * unwanted.T, axis=1))
    return Separation(
        direct=direct @ weighted,
        echoes=echoes @ weighted,
        variance=scale * variance,
        noise=scale * noise,
        delay_s=delay_s,
        power=scale * power,
    )


def _covariance(paths: Complexes, power: Floats) -> Complexes:
    """Return Σ p(τ) a aᴴ, (F, F)."""
    return np.asarray((paths * power) @ paths.conj().T)
