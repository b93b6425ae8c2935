"""What looks wrong in a set that is nevertheless usable.

Position phase absent, doubled or of the opposite sign
    Up to 12 channels are compared at the middle frequency, with 0, 1, 2 and −1 times the position
    phase taken out. Without positions, only its absence shows. Elements that are not alike, as on a
    curved surface, give no verdict.
Grid too coarse
    θ has steps above 20°, or every other sample predicts the rest with an error above −4 dB. An
    axis with under 5 samples is not judged.
Far from the stated power
    The integrated field is over 2 dB from the radiated power in the file or its metadata. Part of a
    sphere is judged only for excess.
Edge-on
    The positions lie in a plane, or on a line, within 20° of the direction in which the elements
    radiate.
Others
    Missing samples, silent channels, and frequencies, spacings or angles that look like other
    units. A set in which every sample is missing is refused.

The checks of phase and grid look at a fixed number of channels, however many there are.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.messages import some
from beamctl.calibration.readers import RawPatterns
from beamctl.synthesis import (
    Array,
    BadInputError,
    Directions,
    ElementArray,
    PatternSet,
    build_model,
)
from beamctl.synthesis._core.geometry_doubts import attitude_doubt, spacing_doubt
from beamctl.synthesis._core.numeric import SPEED_OF_LIGHT_M_PER_S
from beamctl.synthesis._core.units import frequency_slip

_IMPEDANCE_OHM = 376.730  # Of free space.
_POWER_TOLERANCE_DB = 2.0  # Sound solver exports integrate to within 0.6 dB of what they state.
_WHOLE_SPHERE = 0.95  # The trapezoid rule gives a coarse sphere a few per cent less than 4π.
# An element's main lobe is some 60° wide, and needs three samples across it.
_WIDEST_STEP_DEG = 20.0
_COARSE_ERROR_DB = -4.0  # The noise of a rough but finely sampled measurement reaches −7 dB.
_FEWEST_SAMPLES = 5  # An axis with fewer is a choice of cuts, and shows nothing.
# Axes in radians end between π/2 and 2π, here with room for rounding.
_RADIAN_SPAN = (1.5, 6.3)
# Likeness is 1 for equal patterns. With a position phase left in, two elements half a wave apart
# reach at most |J₀(π)| = 0.3 on a cut and 0 on the sphere. The threshold lies between.
_ALIKE = 0.6
# With no positions to try, a compact array is alike by nature, so only near equality tells.
_ALL_BUT_EQUAL = 0.9
# Another multiple of the position phase must win by more than sampling can account for.
_CLEARLY_BETTER = 0.1
# Over a narrower spread of direction cosines, neighbours' phases part by under a quarter turn.
_LEAST_SPREAD = 0.5
# These bound the cost. 66 pairs in 2000 directions give a likeness to about 1/√2000 = 0.02.
_CHANNELS = 12
_DIRECTIONS = 2000
# The power-weighted mean direction has the length 0.75 for a cosine element, 0.5 for a cardioid
# and 0 for a dipole or a ring of elements, which have no boresight.
_LEAST_FORWARDNESS = 0.4


def count_missing(patterns: PatternSet) -> int:
    """Return how many samples lack a component."""
    return sum(
        int(np.any([np.isnan(field[:, channel]) for field in patterns.components], axis=0).sum())
        for channel in range(patterns.channels)
    )


def doubts(patterns: PatternSet, assumed_origin: bool) -> Iterator[str]:
    """Yield a sentence for each doubt; `assumed_origin` if nothing stated the phase reference."""
    if silent := [
        channel
        for channel in range(patterns.channels)
        if not any((np.abs(field[:, channel]) > 0).any() for field in patterns.components)
    ]:
        yield f"these channels have no field in any direction: {some(silent, 16)}"
    if slip := frequency_slip(patterns.frequency_hz[0]):
        yield slip
    angles_deg = np.concatenate([patterns.theta_deg, patterns.phi_deg])
    if (
        _RADIAN_SPAN[0] < np.abs(angles_deg).max() < _RADIAN_SPAN[1]
        and np.ptp(patterns.phi_deg) > 0
    ):
        yield "every angle is within 6.3°; were they given in radians?"
    live = np.setdiff1d(np.arange(patterns.channels), silent)
    channels = np.sort(np.random.default_rng(0).permutation(live)[:_CHANNELS])
    likeness = _likeness_by_multiple(patterns, channels)
    if doubt := _position_phase(patterns, likeness):
        yield doubt
    elif assumed_origin and likeness.get(0, 1) > max(_ALIKE, likeness.get(1, 0)):
        yield (
            "nothing states the phase reference, so the patterns are taken to hold their position "
            "phase (origin); if each is referred to its own element, as in an HFSS array export, "
            "give --phase-reference element and --positions"
        )
    yield from _coarse_grid(patterns, channels)


def geometry_doubts(patterns: PatternSet | ElementArray) -> Iterator[str]:
    """Yield a sentence if the positions do not suit the frequency, or the way the elements face."""
    sampled = patterns if isinstance(patterns, PatternSet) else patterns.element
    if patterns.positions_m is None or not isinstance(sampled, PatternSet):
        return
    middle = len(sampled.frequency_hz) // 2
    frequency_hz = sampled.frequency_hz[middle]
    if not frequency_slip(frequency_hz) and (
        doubt := spacing_doubt(patterns.positions_m, frequency_hz)
    ):
        yield doubt
    some_channels = slice(None, None, max(1, sampled.channels // _CHANNELS))
    power = sum(
        np.nansum(np.abs(e[middle, some_channels]) ** 2, axis=0) for e in sampled.components
    )
    if min(np.shape(power)) > 1:
        power = power * _solid_angles_sr(sampled.theta_deg, sampled.phi_deg)
    mean = np.ravel(power) @ Directions(sampled.theta_deg[:, None], sampled.phi_deg).vectors
    length = float(np.linalg.norm(mean))
    has_boresight = np.size(power) >= _FEWEST_SAMPLES and length > _LEAST_FORWARDNESS * np.sum(
        power
    )
    if has_boresight and (
        doubt := attitude_doubt(patterns.positions_m, mean / length, "--rotate-positions")
    ):
        yield doubt


def power_doubts(raw: RawPatterns) -> Iterator[str]:
    """Yield a sentence for each channel whose field carries another power than is stated."""
    stated_w = raw.radiated_w
    if stated_w is None or raw.axes != "theta_phi" or min(raw.e_theta.shape[2:]) < _FEWEST_SAMPLES:
        return
    areas_sr = _solid_angles_sr(raw.theta_deg, raw.phi_deg)
    complete = areas_sr.sum() > _WHOLE_SPHERE * 4 * np.pi and raw.e_phi is not None
    found = []
    for channel in np.flatnonzero((stated_w > 0).any(axis=0)):
        squares = sum(np.abs(field[:, channel].astype(complex)) ** 2 for field in raw.components)
        power_w = np.nansum(squares * areas_sr, axis=(1, 2)) / (2 * _IMPEDANCE_OHM)
        ratio = power_w / np.where(stated_w[:, channel] > 0, stated_w[:, channel], np.nan)
        limit = 10 ** (_POWER_TOLERANCE_DB / 10)
        # Part of the sphere may hold any share of the power, but never more than all of it.
        whole = complete & ~np.isnan(squares).any(axis=(1, 2))
        if (off := (ratio > limit) | (whole & (ratio < 1 / limit))).any():
            times = " to ".join(dict.fromkeys(f"{r:.2g}" for r in np.sort(ratio[off])[[0, -1]]))
            where = some((f"{f / 1e9:g}" for f in np.asarray(raw.frequency_hz)[off]), 6)
            found.append(
                f"channel {channel} radiates {times} times its stated power at {where} GHz; "
                "was it exported with other ports driven, or in other units?"
            )
    yield from found[:8]
    if found[8:]:
        yield f"{len(found) - 8} more channels are far from their stated power"


def _solid_angles_sr(theta_deg: NDArray[Any], phi_deg: NDArray[Any]) -> NDArray[Any]:
    theta = np.radians(theta_deg)
    phi = np.radians(phi_deg)
    down, across = (np.convolve(np.diff(axis), [0.5, 0.5]) for axis in (theta, phi))
    gap = 2 * np.pi - np.ptp(phi)
    if gap < 1.01 * np.diff(phi).max():
        across[[0, -1]] += gap / 2
    # Where −θ is there too, more than half a turn of φ passes the same directions again.
    twice = (-theta >= theta[0] - 1e-6) & (-theta <= theta[-1] + 1e-6)
    share = np.where(twice, min(1, np.pi / across.sum()), 1)
    return np.outer(down * np.abs(np.sin(theta)) * share, across)


def _likeness_by_multiple(patterns: PatternSet, channels: NDArray[Any]) -> dict[int, float]:
    """Return how alike the channels are with each multiple of the position phase taken out.

    The multiple that the data holds makes them most alike. Too few directions give no answer.
    """
    directions = Directions(patterns.theta_deg[:, None], patterns.phi_deg)
    pick = np.random.default_rng(0).permutation(len(directions))[:_DIRECTIONS]
    vectors = directions[pick].vectors
    if (
        len(channels) < 2
        or len(pick) < _FEWEST_SAMPLES**2
        or np.ptp(vectors, axis=0).max() < _LEAST_SPREAD
    ):
        return {}
    rows, columns = np.unravel_index(pick, patterns.e_theta.shape[2:])
    middle = len(patterns.frequency_hz) // 2
    fields = np.nan_to_num(
        [field[middle][channels[:, None], rows, columns] for field in patterns.components]
    ).astype(complex)
    if patterns.positions_m is None:
        return {0: _likeness(fields)}
    wavenumber = 2 * np.pi * patterns.frequency_hz[middle] / SPEED_OF_LIGHT_M_PER_S
    phase = wavenumber * patterns.positions_m[channels] @ vectors.T
    return {times: _likeness(fields * np.exp(-1j * times * phase)) for times in (0, 1, 2, -1)}


def _position_phase(patterns: PatternSet, likeness: dict[int, float]) -> str | None:
    if len(likeness) < 2:
        if not likeness.get(0, 0) > _ALL_BUT_EQUAL:
            return None
        return (
            "the position phase seems absent: all channels' phases turn alike with direction, "
            "so no beam can be steered; give --positions and --phase-reference element"
        )
    found = max(likeness, key=likeness.__getitem__)
    expected = int(patterns.phase_reference != "element")
    if likeness[found] > max(_ALIKE, likeness[expected] + _CLEARLY_BETTER):
        return {
            0: "the position phase seems absent from the data; give --phase-reference element",
            1: "the position phase would be doubled: the data seems to hold it already; "
            "give --phase-reference origin",
            2: "the position phase seems doubled in the data; was it added to patterns that "
            "held it, or are the positions half their true size?",
            -1: "the position phase has the opposite sign to exp(+jk r·p); if the data has the "
            "other time convention give --conjugate, or else check the positions' axes",
        }[found]
    return None


def _likeness(fields: NDArray[Any]) -> float:
    """Return how steady the phase between channels is, from 0 to 1, for (C, N, M) fields."""
    rows = fields.swapaxes(0, 1).reshape(fields.shape[1], -1)
    pairs = np.triu_indices(len(rows), 1)
    most = (np.abs(rows) @ np.abs(rows).T)[pairs].sum()
    return float(np.abs(rows @ rows.conj().T)[pairs].sum() / most) if most else 0.0


def _coarse_grid(patterns: PatternSet, channels: NDArray[Any]) -> Iterator[str]:
    for dimension, name in enumerate(("theta", "phi"), 2):
        axis = getattr(patterns, f"{name}_deg")
        if len(axis) < _FEWEST_SAMPLES:
            continue
        step_deg = np.median(np.diff(axis))
        start = f"the grid may be too coarse to interpolate: {name} has steps of {step_deg:.3g}°"
        if name == "theta" and step_deg > _WIDEST_STEP_DEG:
            yield f"{start}; export it with {_WIDEST_STEP_DEG / 4:g}° or less"
            return
        if (error_db := _left_out_error_db(patterns, channels, dimension)) > _COARSE_ERROR_DB:
            yield (
                f"{start}, and its even samples predict the odd ones with an error of "
                f"{error_db:.0f} dB; use a finer grid, unless that is noise"
            )
            return


def _left_out_error_db(patterns: PatternSet, channels: NDArray[Any], dimension: int) -> float:
    """Interpolate every other sample of one axis from the rest, at the highest frequency."""
    # The other axis is only visited, so twenty or so of its samples do.
    across = slice(None, None, max(1, patterns.e_theta.shape[5 - dimension] // 20))
    kept, left = (
        (slice(first, None, 2), across)[:: 1 if dimension == 2 else -1] for first in (0, 1)
    )
    fields = [field[-1:, :, kept[0], kept[1]][:, channels] for field in patterns.components]
    placed = patterns.positions_m is not None and patterns.phase_reference != "element"
    try:
        thinned = PatternSet(
            frequency_hz=patterns.frequency_hz[-1:],
            theta_deg=patterns.theta_deg[kept[0]],
            phi_deg=patterns.phi_deg[kept[1]],
            e_theta=fields[0],
            e_phi=fields[1] if len(fields) == 2 else None,
            positions_m=np.asarray(patterns.positions_m)[channels] if placed else None,
            phase_reference="relative" if patterns.phase_reference == "relative" else "origin",
        )
        model = build_model(Array(patterns=thinned), thinned.frequency_hz[0])
    except BadInputError:  # What is left has no field or no domain, so it shows nothing.
        return -np.inf
    directions = Directions(patterns.theta_deg[left[0], None], patterns.phi_deg[left[1]])
    true = np.stack([field[-1, :, left[0], left[1]][channels] for field in patterns.components])
    true = true.reshape(len(true), len(channels), -1).transpose(2, 0, 1).astype(complex)
    usable = model.domain.contains(directions) & ~np.isnan(true).any(axis=(1, 2))
    if not (true := true[usable]).any():
        return -np.inf
    guess = model.fields(directions[usable])
    if patterns.phase_reference == "relative":
        guess *= np.exp(1j * np.angle(np.sum(true * guess.conj(), axis=(1, 2), keepdims=True)))
    error = np.linalg.norm(guess - true) / max(float(np.linalg.norm(true)), 1e-300)
    return float(20 * np.log10(error + 1e-15))
