"""Gating the sweeps of single channels, or of whole readings, and saying what was dropped."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from beamctl.calibration.campaigns._prediction import Reception
from beamctl.calibration.campaigns._types import (
    Complexes,
    DelayProfile,
    Floats,
    Gated,
    Readings,
    Setting,
    UnsolvableError,
)
from beamctl.calibration.campaigns._view import az_el_deg
from beamctl.synthesis import BadInputError, Directions, OutOfDomainError, build_model
from beamctl.synthesis._core.numeric import SPEED_OF_LIGHT_M_PER_S

from .arrival import channel_delays_s, common_delay_s
from .band import condensed, delay_power, in_ns, require_gate, sweeps_of, unambiguous_range_s
from .separation import Separation, separate

_LEAST_KEPT = 1 / 3  # Of the power. Phases that jump between frequencies leave far less.
# Paths below −40 dB change a gain by under 0.6°, and are not worth a warning,
_NOTABLE = 1e-4
_ABOVE_NOISE = 10  # nor are those within 10 dB of the noise that their delays hold.
_LAST_SHARE = 1 / 5  # Echoes in this last share of the range show that later ones may fold over.
# In a sum of channels, the latest keeps at least this share of the gate for its slope and ripple.
_LEAST_TAIL = 1 / 4
_GATES_BEYOND_SPREAD = 3  # One each side of the direct paths, and one at least for the echoes.
_STRONG_ECHOES = 0.1  # Of the power kept. Rooms seldom give as much.
STRONG = 0.1  # Of the strongest channel's field. A weaker one's delay may be that of noise.
_NUDGE = 1e-4  # Relative: the change of frequency over which a model's group delay is taken.


def gate_channels(
    frequency_hz: Floats, sweeps: Complexes, gate_s: float, geometric_s: Floats | None = None
) -> Gated:
    """Gate each channel about its own direct path.

    Parameters
    ----------
    frequency_hz
        (F,).
    sweeps
        (F, N): what each channel gave at the probe; or (F, D, N), in D directions.
    gate_s
        What arrives more than this after a channel's direct path, or as much before, is dropped.
    geometric_s
        (D, N): what the elements' positions add to the delays.
    """
    by_place = sweeps.reshape(len(sweeps), -1, sweeps.shape[-1])
    if geometric_s is None:
        geometric_s = np.zeros(by_place.shape[1:])
    delay_s = channel_delays_s(frequency_hz, by_place, geometric_s, gate_s)
    gated = _gated(frequency_hz, sweeps.reshape(len(sweeps), -1), delay_s.ravel(), gate_s, 0.0)
    return replace(
        gated,
        direct=gated.direct.reshape(sweeps.shape),
        echoes=gated.echoes.reshape(sweeps.shape),
        delay_s=delay_s.reshape(sweeps.shape[1:]),
    )


def gate_readings(
    readings: Readings, setting: Setting, gate_s: float, directions: Floats | None = None
) -> Gated:
    """Keep the direct path of swept readings in which all the channels add.

    One gate serves every reading, so a null, which has no peak of its own, is gated as its beam is.
    The gate's place comes from the strongest readings, and its width from the delays that the
    calibration gives the channels.

    Parameters
    ----------
    readings
        Complex, (M, F), at least one of them of a beam that points at the probe.
    setting
        The calibration and the probe. The calibration need not cover the sweep.
    gate_s
        What arrives more than this after the direct path, or as much before it, is dropped.
    directions
        (M, 2): the probe's azimuth and elevation in degrees, if it moved.

    Returns
    -------
    Gated
        `direct` is (F, M), and `error` the RMS error of a reading at each frequency, noise
        included.

    Raises
    ------
    BadInputError
        If the readings are of power or not finite, or their frequencies do not suit the gate.
    UnsolvableError
        If they show no direct path, or the channels' delays differ too much for the steps.
    """
    frequency_hz = readings.frequency_hz
    require_gate(frequency_hz, gate_s, has_phase=readings.has_phase)
    sweeps = readings.values.T.astype(complex)
    if not np.isfinite(sweeps).all():
        raise BadInputError("gating needs a finite reading at every frequency")
    return gate_sums(frequency_hz, sweeps, gate_s, *modelled_delays_s(setting, directions))


def gate_sums(
    frequency_hz: Floats, sweeps: Complexes, gate_s: float, offsets_s: Floats, moved_s: Floats
) -> Gated:
    """Gate (F, M) sweeps of the sum of channels, with one gate that holds every direct path.

    `offsets_s`, (N,), are the channels' delays but for one that they share, and NaN for those that
    add little. `moved_s`, (D, N), is what each of the probe's places adds to them.
    """
    strong = ~np.isnan(offsets_s)
    offsets_s = offsets_s[strong] - np.median(offsets_s[strong])
    everywhere_s = offsets_s + moved_s[:, strong]
    spread_s = float(np.ptp(everywhere_s))
    needed_s = spread_s + _GATES_BEYOND_SPREAD * gate_s
    if needed_s > unambiguous_range_s(frequency_hz):
        raise UnsolvableError(
            f"the channels' delays differ by {in_ns(spread_s)}, so gating their sum needs steps of "
            f"at most {1e-6 / needed_s:.4g} MHz in frequencies_hz of [campaign]"
        )
    first_s = common_delay_s(frequency_hz, sweeps, offsets_s) + everywhere_s.min()
    return _gated(frequency_hz, sweeps, np.full(sweeps.shape[1], first_s), gate_s, spread_s)


def geometric_delays_s(positions_m: Floats, places_deg: Floats) -> Floats:
    """Return −u·p / c, (D, N), for positions (N, 3) and azimuths and elevations (D, 2)."""
    vectors = Directions.from_az_el(*places_deg.T).vectors
    return np.asarray(-vectors @ positions_m.T / SPEED_OF_LIGHT_M_PER_S)


def modelled_delays_s(setting: Setting, directions: Floats | None) -> tuple[Floats, Floats]:
    """Return the calibration's `offsets_s` and `moved_s`, as `gate_sums` takes them."""
    main_hz = setting.frequency_hz
    model = build_model(setting.array, main_hz)
    positions_m = model.centres_m if model.positions_m is None else model.positions_m
    home = Directions.of(setting.probe.direction)
    places_deg = az_el_deg(home)
    if directions is not None:
        places_deg = np.vstack([places_deg, np.unique(directions, axis=0)])
    geometric_s = geometric_delays_s(positions_m, places_deg)
    offsets_s = geometric_s[0].copy()  # All that a calibration of one frequency tells.
    if model.domain.contains(home)[0]:
        receive = Reception(setting)
        fields = receive(model)[0]
        for step_hz in (_NUDGE * main_hz, -_NUDGE * main_hz):
            with suppress(OutOfDomainError):
                nudged = receive(build_model(setting.array, main_hz + step_hz))[0]
                offsets_s = -np.angle(nudged * fields.conj()) / (2 * np.pi * step_hz)
                break
        offsets_s[np.abs(fields) < STRONG * np.abs(fields).max()] = np.nan
    return offsets_s, geometric_s - geometric_s[0]


def _gated(
    frequency_hz: Floats, sweeps: Complexes, delay_s: Floats, gate_s: float, spread_s: float
) -> Gated:
    """Gate (F, K) sweeps whose direct paths arrive from `delay_s`, (K,), to `spread_s` later."""
    if not sweeps.any():
        raise UnsolvableError("the receiver read nothing; is the source on?")
    turns = sweeps_of(frequency_hz, delay_s)
    aligned = sweeps / turns
    end_s = max(gate_s, spread_s + _LEAST_TAIL * gate_s)
    parts = separate(frequency_hz, aligned, -gate_s, end_s)
    kept = float(np.mean(np.abs(parts.direct) ** 2))
    if kept < _LEAST_KEPT * np.mean(np.abs(aligned) ** 2):
        raise UnsolvableError(
            "no direct path stands out in delay, so the readings cannot be gated; the receiver's "
            "phase must hold from one frequency to the next, as a network analyser's does, and the "
            "direct path must be stronger than the echoes and the noise"
        )
    variance = parts.variance
    warnings = _warnings(parts, frequency_hz, kept, gate_s, spread_s, end_s)
    if end_s > gate_s:
        # The first channel's early echoes arrive with the last one's direct path, and stay. They
        # cannot be seen, so they are taken to be as strong as those that were dropped.
        overlap = min((end_s - gate_s) / gate_s, 1)
        variance = variance + overlap * np.mean(np.abs(parts.echoes) ** 2)
        warnings.append(
            f"the channels' delays differ by {in_ns(spread_s)}, so in readings of their sum the "
            f"gate drops only what arrives over {in_ns(end_s)} after the first"
        )
    whole, direct, echoes = (
        delay_power(frequency_hz, condensed(each), parts.delay_s, to_draw=True)
        for each in (aligned, parts.direct, parts.echoes)
    )
    peak = whole.sum(axis=1).max()
    profile = DelayProfile(
        delay_s=parts.delay_s,
        read=whole.sum(axis=1) / peak,
        kept=direct.sum(axis=1) / peak,
        dropped=echoes.sum(axis=1) / peak,
        gate_s=(-gate_s, end_s),
    )
    return Gated(
        frequency_hz=frequency_hz,
        direct=parts.direct * turns,
        echoes=parts.echoes * turns,
        delay_s=delay_s,
        error=np.sqrt(variance),
        noise=float(np.sqrt(parts.noise)),
        profile=profile,
        warnings=tuple(warnings),
    )


def _warnings(
    parts: Separation,
    frequency_hz: Floats,
    kept: float,
    gate_s: float,
    spread_s: float,
    end_s: float,
) -> list[str]:
    """Return warnings of echoes that the gate may have kept."""
    delay_s = parts.delay_s
    range_s = unambiguous_range_s(frequency_hz)

    def level_db(where: np.ndarray) -> float | None:
        power = parts.power[where].sum()
        if power < max(_NOTABLE * kept, _ABOVE_NOISE * parts.noise * where.mean()):
            return None
        return float(10 * np.log10(power / kept))

    warnings = []
    cell_s = 1 / np.ptp(frequency_hz)
    inside = (delay_s >= -gate_s) & (delay_s <= end_s)
    apart = inside & ((delay_s < -cell_s) | (delay_s > spread_s + cell_s))
    if (found_db := level_db(apart)) is not None:
        late_s = delay_s[(parts.power * apart).argmax()]
        warnings.append(
            f"the gate keeps a path of {found_db:.0f} dB at {in_ns(late_s)} from the direct one, "
            "as part of the channels' ripple; if it is an echo of the room, shorten gate_s, or use "
            "finer steps if it has folded over"
        )
    if (dropped := parts.power[~inside].sum() / kept) > _STRONG_ECHOES:
        warnings.append(
            f"what the gate dropped is as strong as {10 * np.log10(dropped):.0f} dB against what "
            "it kept; unless the room is that live, some is the array's own, so lengthen gate_s"
        )
    last = ~inside & ((delay_s < 0) | (delay_s > (1 - _LAST_SHARE) * range_s))
    if (found_db := level_db(last)) is not None:
        warnings.append(
            f"echoes of {found_db:.0f} dB arrive nearly {in_ns(range_s)} late, the most that these "
            "frequencies tell apart; later ones fold into the gate unseen, so use finer steps in "
            "frequencies_hz of [campaign]"
        )
    return warnings
