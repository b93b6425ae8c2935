"""What a list of frequencies can tell of delays, and whether that is enough for a gate."""

import math

import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration.campaigns._types import Complexes, Floats, Plan
from beamctl.synthesis import BadInputError

# A sweep of span B resolves delays 1 / B apart. With two such cells in the gate, an echo at its end
# lies outside the direct path's main lobe. The tenth less allows for a span that was rounded.
_CELLS_IN_GATE = 2.0
_SPAN_TOLERANCE = 0.9
# The gate reaches as far before the direct path as after it. Delays must be told apart over twice
# that width, or most echoes would fold back into it.
_GATES_IN_RANGE = 4
# The work grows as the cube of the count. A sweep of 401 and the array's own takes some seconds.
MOST_FREQUENCIES = 402
# Two delays whose sweeps correlate this well are taken for one.
_ALIAS = 0.7
# Of a grid of delays. With half as many, an echo just past the gate's end leaves 8 dB more error.
STEPS_PER_CELL = 8


def require_gate(frequency_hz: ArrayLike, gate_s: float, *, has_phase: bool = True) -> None:
    """Refuse a sweep that cannot be gated, and say what it needs.

    Parameters
    ----------
    frequency_hz
        The sweep, (F,), in any order.
    gate_s
        What arrives more than this after the direct path is to be dropped.
    has_phase
        Whether the readings are complex.

    Raises
    ------
    BadInputError
        If the receiver reads power alone, or the frequencies are too narrow, too far apart or
        too many.
    """
    if not 0 < gate_s < math.inf:
        raise BadInputError(f"gate_s is {gate_s}; it must be above 0")
    if not has_phase:
        raise BadInputError(
            "gate_s needs amplitude and phase, but these readings are of power alone; use a "
            "receiver that reads phase, or remove gate_s from [campaign]"
        )
    axis_hz = np.unique(np.asarray(frequency_hz, float))
    span_hz = float(np.ptp(axis_hz))
    needed_hz = _CELLS_IN_GATE / gate_s
    widest_step_hz = 1 / (_GATES_IN_RANGE * gate_s)
    gate = f"a gate of {in_ns(gate_s)}"
    if span_hz < _SPAN_TOLERANCE * needed_hz:
        remedy = "widen frequencies_hz in [campaign]"
        if span_hz:
            remedy += f", or lengthen gate_s to {_CELLS_IN_GATE / span_hz:.3g}"
        raise BadInputError(
            f"{gate} needs frequencies that span {needed_hz / 1e6:.4g} MHz, but these span "
            f"{span_hz / 1e6:.4g} MHz; {remedy}"
        )
    if len(axis_hz) > MOST_FREQUENCIES:
        raise BadInputError(
            f"gate_s takes up to {MOST_FREQUENCIES} frequencies, not {len(axis_hz)}; use fewer "
            "frequencies_hz in [campaign]"
        )
    range_s = unambiguous_range_s(axis_hz)
    if range_s < _SPAN_TOLERANCE * _GATES_IN_RANGE * gate_s:
        raise BadInputError(
            f"these frequencies cannot tell an echo that is {in_ns(range_s)} late from the direct "
            f"path; {gate} needs steps of at most {widest_step_hz / 1e6:.4g} MHz in frequencies_hz "
            "of [campaign], and better under 1 / the delay of the room's last echo"
        )


def require_method_with_phase(plan: Plan) -> None:
    """Refuse a method that would not use the phase, in which the delays lie."""
    if not plan.needs_phase:
        raise BadInputError(
            f"gate_s needs amplitude and phase, but {plan.method} uses power alone; use --method "
            "hadamard with a receiver that reads phase, or remove gate_s from [campaign]"
        )


def in_ns(delay_s: float) -> str:
    """Return a delay as a message gives it."""
    return f"{delay_s * 1e9:.3g} ns"


def unambiguous_range_s(frequency_hz: Floats) -> float:
    """Return the least delay that the sweep confuses with none at all.

    For even steps Δf it is 1 / Δf. An uneven list is good up to 1 / its mean step, unless the
    correlation |mean exp(j2πfτ)| returns to a high peak before that.
    """
    axis_hz = np.unique(frequency_hz)
    cells = len(axis_hz) - 1
    steps = 2 * STEPS_PER_CELL
    delay_s = np.arange(steps * cells + 1) / (steps * np.ptp(axis_hz))
    correlation = np.abs(sweeps_of(axis_hz, delay_s).mean(axis=0))
    rising = np.diff(correlation) > 0
    peaks = 1 + np.flatnonzero(rising[:-1] & ~rising[1:] & (correlation[1:-1] > _ALIAS))
    return float(delay_s[peaks[0] if len(peaks) else -1])


def sweeps_of(frequency_hz: Floats, delay_s: ArrayLike) -> Complexes:
    """Return exp(−j2π (f − f̄) τ), (F, delays): the sweep of a path with each delay."""
    offset_hz = frequency_hz - (frequency_hz.min() + frequency_hz.max()) / 2
    return np.asarray(np.exp(-2j * np.pi * np.outer(offset_hz, np.asarray(delay_s))))


def delay_power(
    frequency_hz: Floats, sweeps: Complexes, delay_s: Floats, *, to_draw: bool = False
) -> Floats:
    """Return the power of each of (F, K) sweeps at each delay, (delays, K), by a Hann window.

    A lone path of amplitude 1 gives 1 at its delay. With `to_draw` the window is Blackman's, whose
    peaks are half as wide again, but whose sidelobes of −58 dB will not be taken for echoes.
    """
    count = len(frequency_hz)
    # The window ends one mean step beyond the band, so that the outer frequencies count too.
    share = (frequency_hz - frequency_hz.min()) / np.ptp(frequency_hz)
    window = np.sin(np.pi * (share * (count - 1) + 1) / (count + 1)) ** 2
    if to_draw:
        window = 0.36 * window + 0.64 * window**2
    weighted = sweeps * (window / window.sum())[:, None]
    return np.asarray(np.abs(sweeps_of(frequency_hz, delay_s).conj().T @ weighted) ** 2)


def condensed(sweeps: Complexes) -> Complexes:
    """Return at most F sweeps that have the same Σ y yᴴ as these (F, K), and so the same delays."""
    return np.asarray(np.linalg.qr(sweeps.conj().T, mode="r")).conj().T


def delay_grid_s(frequency_hz: Floats, low_s: float, high_s: float) -> Floats:
    """Return delays from `low_s` to `high_s`, close enough to follow what the sweep resolves."""
    step_s = 1 / (STEPS_PER_CELL * np.ptp(frequency_hz))
    return np.linspace(low_s, high_s, max(round((high_s - low_s) / step_s), 2) + 1)
