"""The receiver's noise, from readings that were repeated, and the room that it needs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beamctl.synthesis._core.numeric import Complexes, Floats

# A limit is passed only if noise would have hidden a breach less than 3 times in 1000. It is
# failed on stricter evidence, since a scan gives noise hundreds of chances to look like a breach.
TO_PASS = 0.997
TO_FAIL = 0.9999
_QUIET = 0.1  # Repeats 20 dB below the strongest show little of its drift and phase noise.
# The variance of the amplitude of noise alone is 1 − π/4 of its power, against ½ beside a signal.
_RAYLEIGH = 0.5 / (1 - math.pi / 4)
_CLEAR_OF_NOISE = 5.0  # A mean power of this many times the scatter holds a signal.


class Noise(NamedTuple):
    """The noise on one reading.

    Attributes
    ----------
    rms
        (F,): its RMS amplitude, in the readings' own units.
    degrees
        The degrees of freedom of that estimate.
    steady
        (F,): the RMS of any further error that repeats exactly, as what a gate leaves of echoes.
    """

    rms: Floats
    degrees: int
    steady: Floats | None = None


def amplitudes(values: Complexes | Floats) -> Floats:
    """Return the amplitude of readings, which are complex or else linear power."""
    if np.iscomplexobj(values):
        return np.abs(values)
    return np.sqrt(np.maximum(values.real, 0))


def mean_amplitude(values: Complexes | Floats, rms: Floats) -> tuple[Floats, Floats]:
    """Return the level, (F,), of repeated readings, (R, F), and its RMS noise.

    Complex readings average their noise away, but not the noise's own power in readings of power.
    A phase that wanders, as between separate visits, must not cancel the field: so readings are
    averaged as amplitudes wherever those give clearly more than noise explains.
    """
    each = amplitudes(values)
    in_power = np.sqrt(np.mean(each**2, axis=0))
    if not np.iscomplexobj(values):
        return in_power, rms
    coherent = np.abs(values.mean(axis=0))
    is_steady = in_power**2 - coherent**2 <= (2 * rms) ** 2
    return np.where(is_steady, coherent, in_power), np.where(
        is_steady, rms / len(values) ** 0.5, rms
    )


def estimate_noise(
    runs: Sequence[Complexes | Floats], averages: int = 1, *, all_quiet: bool = False
) -> Noise | None:
    """Return the noise that the quietest runs show; None if no reading was repeated.

    It is taken from the differences of successive readings, which slow drift does not reach:
    σ² = ½ mean |Δy|² of complex readings. With power alone only half of the noise moves the
    amplitude, so σ² = mean (Δ|y|)².

    Parameters
    ----------
    runs
        Each is (R, F): successive readings of one setting, complex or linear power.
    averages
        How many measurements the receiver averages into a reading. Averaged power scatters less,
        but its floor stays where it was.
    all_quiet
        Whether every run was read in a null, so that all of them count.
    """
    repeated = [run for run in runs if len(run) > 1]
    if not repeated:
        return None
    levels = np.array([amplitudes(run).mean() for run in repeated])
    highest = levels.max() if all_quiet else max(_QUIET * levels.max(), levels.min())
    quiet = [run for run, level in zip(repeated, levels, strict=True) if level <= highest]
    if np.iscomplexobj(quiet[0]):
        steps = np.concatenate([np.diff(run, axis=0) for run in quiet])
        return Noise(np.sqrt(np.mean(np.abs(steps) ** 2, axis=0) / 2), 2 * len(steps))
    steps = np.concatenate([np.diff(amplitudes(run), axis=0) for run in quiet])
    scatter = averages * np.mean(steps**2, axis=0)
    power = np.concatenate(quiet).real.mean(axis=0)
    noise_alone = np.clip(power, scatter, _RAYLEIGH * scatter)
    variance = np.where(power < _CLEAR_OF_NOISE * scatter, noise_alone, scatter)
    return Noise(np.sqrt(variance), len(steps))


def coverage(degrees: int, confidence: float) -> float:
    """Return by how many times the noise's RMS an amplitude may be off, to one side.

    Half of the noise's power lies along the signal. Student's t allows for an RMS that was itself
    estimated, with these degrees of freedom.
    """
    from scipy.special import stdtrit

    return float(stdtrit(degrees, confidence)) / math.sqrt(2)
