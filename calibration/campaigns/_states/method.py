"""The `states` campaign: every channel's response in every state, from one probe."""

from dataclasses import replace
from itertools import compress

import numpy as np

from beamctl.calibration._derive import with_dead
from beamctl.calibration.campaigns._gating.campaigns import (
    gate_state_fits,
    solved_frequencies,
    with_gate,
)
from beamctl.calibration.campaigns._outliers import MOST_LOST
from beamctl.calibration.campaigns._passes import unseen_warnings, with_pass
from beamctl.calibration.campaigns._prediction import Reception, plan_weights
from beamctl.calibration.campaigns._record import among, earlier_campaigns, merged
from beamctl.calibration.campaigns._types import (
    Complexes,
    Flags,
    Floats,
    Integers,
    Plan,
    Readings,
    Setting,
    Solution,
    UnsolvableError,
)
from beamctl.calibration.campaigns._view import (
    PLAINLY_SEEN,
    driven_channels,
    parked_codes,
    require_probe_as_stated,
    seen_channels,
    view,
    whole_model,
)
from beamctl.synthesis import BadInputError, Sweep, build_model, state_response

from .fit import StateFit, fit_states

_MAX_STATES = 256
_MAX_CODES = 1 << 24
_BETWEEN_REFERENCES = 32  # Two references to each knot of the drift.
_DEAD_DB = -20.0  # Against the upper quartile of the gains, which holds though half are dead.
_LEAST_FIT_DB = -3.0  # The fit must explain half of the readings' variance.
_DOUBTFUL = 0.16  # 1 dB and 6.5° RMS.
# A sound reading's error is this many times the median one with a probability of 2⁻⁴⁹, were the
# noise even. It is not quite, since loud readings carry more of the model's own error.
_OUTLIER_MEDIANS = 7
_LEAST_OUTLIER = 0.1  # Of the RMS reading: among hundreds of readings, less does no harm.
_MOST_STRAYS = 3  # Fewer than the readings of any one code.
_MOST_FITS = 3  # Each without the outliers that the last one showed.
# The share of codes drawn at random in the loud half. It is empirical: more mixes the levels
# better, and leaves less signal.
_ATTENUATED_SHARE = 1 / 8


def plan(setting: Setting, readings: int | None = None) -> Plan:
    """Code all channels at once, by default with two readings for each of their codes.

    Half of the readings are near full drive, where phase states show best. In the others the
    channels go down the attenuator roughly together, so that strong ones do not hide weak ones.

    Parameters
    ----------
    readings
        How many to take. The default is 4225 for 16 channels of 6 + 6 bits; channels that are alike
        need far fewer. Each part may have up to 256 codes, and a plan up to 2²⁴ / N readings.

    Notes
    -----
    A state is modelled as the phase code's response times the attenuator code's, with a smooth term
    that joins them. That covers loss that moves with phase and phase that moves with attenuation,
    but not a fault in one pair of codes alone. Leakage and drift are fitted, and are not stored in
    the table. A state near the noise leans on its neighbours and on the other channels; channels
    that differ by less than the noise share one table. Tables of other frequencies are kept, and
    outside them all the nearest is used.
    """
    response = state_response(setting.array, setting.parts, setting.frequency_hz)
    channels, (phases, attenuations) = setting.array.channels, response.shape[1:]
    if max(phases, attenuations) > _MAX_STATES:
        raise BadInputError(
            f"states measures up to {_MAX_STATES} codes a part, not {max(phases, attenuations)}; "
            "import the part's own state table instead"
        )
    least = 4 * (phases + attenuations + channels)
    most = _MAX_CODES // channels
    if least > most:
        raise BadInputError(
            f"{channels} channels are too many for a states campaign; import the parts' own state "
            "table instead"
        )
    if readings is None:
        readings = min(max(2 * channels * (phases + attenuations), least, 256), most)
    if not isinstance(readings, int) or not least <= readings <= most:
        raise BadInputError(
            f"readings is {readings!r}; for this array, give a whole number from {least} to {most}"
        )
    random = np.random.default_rng(0)
    quiet = readings // 2 if attenuations > 1 else 0
    loud = (readings - quiet, channels)
    places = np.arange(quiet)[:, None] + random.uniform(0, quiet / 4, (quiet, channels))
    rank = np.vstack(
        [
            random.integers(attenuations, size=loud) * (random.random(loud) < _ATTENUATED_SHARE),
            places.argsort(axis=0).argsort(axis=0) * attenuations // max(quiet, 1),
        ]
    )
    phase = np.vstack([_balanced(random, count, channels, phases) for count in (loud[0], quiet)])
    by_level = np.argsort(-np.abs(response).mean(axis=(0, 1)), kind="stable")
    fields = Reception(setting)(build_model(setting.array, setting.frequency_hz))[0]
    beam = (fields[:, None] * response[:, :, by_level[0]]).real.argmax(axis=1)
    order = random.permutation(readings)  # Else drift would pass for the attenuator's phase.
    gaps = [*range(0, readings, _BETWEEN_REFERENCES), readings]
    phase_codes = np.insert(phase[order], gaps, beam, axis=0)
    attenuator_codes = by_level[np.insert(rank[order], gaps, 0, axis=0)]
    forbidden = list(setting.array.forbidden_channels)
    phase_codes[:, forbidden] = 0
    attenuator_codes[:, forbidden] = parked_codes(setting)[forbidden]
    return Plan(
        method="states",
        phase_codes=phase_codes,
        attenuator_codes=attenuator_codes,
        reference=np.insert(np.zeros(readings, bool), gaps, True),
    )


def _balanced(random: np.random.Generator, count: int, channels: int, codes: int) -> Integers:
    """Return (count, channels) codes, in which each channel takes every code about as often."""
    return random.permuted(np.tile(np.arange(count)[:, None] % codes, channels), axis=0)


def solve(plan: Plan, readings: Readings, setting: Setting) -> Solution:
    """Find the gains and the state table. An uncertainty covers both, over a channel's states."""
    old = setting.array
    hz = readings.frequency_hz
    driven = driven_channels(old)
    seen = seen_channels(setting)
    fits, rejections = zip(
        *(_fit(plan, readings, column, setting) for column in range(len(hz))), strict=True
    )
    gated = None
    solved = solved_frequencies(old, hz, setting.gate_s)
    if setting.gate_s is not None:
        gated_fits, gated = gate_state_fits(fits, plan, readings, setting)
        fits = tuple(compress(gated_fits, solved))
        hz = hz[solved]
    receive = Reception(setting)
    fields = np.array([receive(whole_model(old, each))[0] for each in hz])
    seen &= fields.all(axis=0)
    own = seen[driven]
    for fit in fits:
        require_probe_as_stated(fit.gains, own)
    gains = np.ones(fields.shape, complex)
    gains[:, seen] = np.array([fit.gains[own] for fit in fits]) / fields[:, seen]
    power = np.array([np.abs(fit.table[own]) ** 2 for fit in fits])
    variance = np.array([fit.variance for fit in fits])
    uncertainty = np.ones(fields.shape)
    uncertainty[:, seen] = np.sqrt(np.sum(power * variance[:, own], axis=2) / power.sum(axis=2))
    levels = np.abs(gains) / np.quantile(np.abs(gains[:, seen]), 0.75, axis=1, keepdims=True)
    silent = seen & (levels < 10 ** (_DEAD_DB / 20)).all(axis=0)
    dead = np.flatnonzero(silent & (view(setting) > PLAINLY_SEEN))
    known = seen & ~silent
    unseen = np.setdiff1d(driven[~known[driven]], dead)

    # A shared table would also change the channels that were not seen.
    shared = not len(unseen) and all(fit.shared is not None for fit in fits)
    tables = []
    for fit, row, each in zip(fits, gains, hz, strict=True):
        expected = state_response(old, setting.parts, each)
        if shared:
            table, common = _against(np.reshape(fit.shared, expected[:1].shape), expected[:1])
        else:
            table = np.broadcast_to(expected, (old.channels, *expected.shape[1:])).copy()
            found = fit.table[known[driven]].reshape(table[known].shape)
            table[known], common = _against(found, table[known])
        row[known] *= common
        tables.append(table)
    gains[:, seen] = _levelled(gains[:, seen], known[seen])

    array, warnings = with_pass(
        setting, "states", hz, gains, uncertainty, np.tile(known, (len(hz), 1))
    )
    array = with_dead(array, dead=dead.tolist(), alive=np.flatnonzero(known).tolist())
    warnings += _warnings(variance[:, known[driven]] > _DOUBTFUL**2, tables[0].shape[2])
    warnings += unseen_warnings(array, unseen, hz)
    assert array.channel_gains is not None
    state_table = _with_earlier(setting, tables, hz, array.channel_gains.frequency_hz)
    if len(state_table.values) == 1 and old.state_table and len(old.state_table.values) > 1:
        warnings.append("the new state table, of one frequency, replaces one of several")
    solution = Solution(
        array=replace(array, state_table=state_table),
        channel_gains=gains,
        uncertainty=uncertainty,
        residual_db=float(10 * np.log10(np.mean([fit.residual for fit in fits]))),
        dead=tuple(dead.tolist()),
        warnings=tuple(warnings),
        unseen=tuple(unseen.tolist()),
        rejected=tuple(sorted(set().union(*rejections))),
    )
    return with_gate(solution, gated, solved)


def _against(table: Complexes, expected: Complexes) -> tuple[Complexes, Complexes]:
    """Split each (P, A) table into its shape, and the gain that it has over the old one."""
    common = np.linalg.norm(table, axis=(1, 2)) / np.linalg.norm(expected, axis=(1, 2))
    common = common * np.exp(1j * np.angle(np.sum(table * expected.conj(), axis=(1, 2))))
    return table / common[:, None, None], common


def _fit(
    plan: Plan, readings: Readings, column: int, setting: Setting
) -> tuple[StateFit, set[int]]:
    """Fit the driven channels at one frequency, and return also the readings left out."""
    hz = readings.frequency_hz[column]
    values = readings.values[:, column].astype(complex)
    response = state_response(setting.array, setting.parts, hz)
    weights = plan_weights(plan, response)
    time = np.arange(len(plan), dtype=float) if readings.time_s is None else readings.time_s
    driven = driven_channels(setting.array)
    states = (plan.phase_codes * response.shape[2] + plan.attenuator_codes)[:, driven]
    kept = np.setdiff1d(np.arange(len(plan)), _stray(values, weights[:, driven], plan.reference))
    if (values != values[0]).any():
        for fits in range(1, _MOST_FITS + 1):
            fit = fit_states(
                values[kept],
                states[kept],
                plan.reference[kept],
                time[kept],
                response[driven % len(response)],
            )
            errors = np.abs(fit.errors)
            # An outlier drags its neighbours along, so only those near the worst go at once.
            limit = max(_OUTLIER_MEDIANS * np.median(errors), errors.max() / 4, _LEAST_OUTLIER)
            sound = errors <= limit
            if sound.all() or fits == _MOST_FITS or sound.sum() < (1 - MOST_LOST) * len(plan):
                break
            kept = kept[sound]
        varied = np.var(values[kept]) / np.mean(np.abs(values[kept]) ** 2)
        if fit.residual < 10 ** (_LEAST_FIT_DB / 10) * varied:
            return fit, set(range(len(plan))) - set(kept.tolist())
    raise UnsolvableError(
        f"at {hz / 1e9:.9g} GHz the readings hardly follow the codes; check that the source is "
        "on, that the codes reach the array, and that the readings are in the plan's order"
    )


def _stray(values: Complexes, weights: Complexes, reference: Flags) -> Integers:
    """Return the few readings that are far from a fit of gains alone.

    The full fit has terms enough to follow a stray reading. But a state that is really wrong is
    wrong in every reading that uses it, and so in more than a few.
    """
    rows = np.flatnonzero(~reference)
    columns = np.column_stack([weights[rows], np.ones(len(rows))])
    # By the normal equations, since there may be 10⁴ readings of 10³ channels.
    gains = np.linalg.lstsq(columns.conj().T @ columns, columns.conj().T @ values[rows])[0]
    errors = np.abs(values[rows] - columns @ gains)
    least = _LEAST_OUTLIER * np.sqrt(np.mean(np.abs(values[rows]) ** 2))
    stray = rows[errors > max(_OUTLIER_MEDIANS * np.median(errors), errors.max() / 4, least)]
    return stray if len(stray) <= _MOST_STRAYS else stray[:0]


def _with_earlier(
    setting: Setting, tables: list[Complexes], measured_hz: Floats, gains_hz: Floats | None
) -> Sweep:
    """Join the tables to those of earlier campaigns, and hold the outer ones to the gains' ends."""
    earlier_hz = np.unique(
        [
            hz
            for each in earlier_campaigns(setting)
            if each.method == "states"
            for hz in each.frequencies_hz
        ]
    )
    earlier_hz = earlier_hz[~among(earlier_hz, measured_hz)]
    tables = tables + [state_response(setting.array, setting.parts, hz) for hz in earlier_hz]
    axis_hz, rows = np.unique(np.append(measured_hz, earlier_hz), return_index=True)
    if len(axis_hz) == 1 or gains_hz is None:
        return Sweep(values=tables[0][None])
    wider_hz = merged(axis_hz, gains_hz[[0, -1]])
    nearest = np.abs(wider_hz[:, None] - axis_hz).argmin(axis=1)
    return Sweep(
        values=np.array(np.broadcast_arrays(*tables))[rows[nearest]], frequency_hz=wider_hz
    )


def _levelled(gains: Complexes, live: Flags) -> Complexes:
    """Remove each frequency's common factor, keeping the phase continuous between them."""
    gains = gains / np.sqrt(np.mean(np.abs(gains[:, live]) ** 2, axis=1, keepdims=True))
    last = np.ones(gains.shape[1], complex)
    for row in gains:
        row *= np.exp(-1j * np.angle(np.vdot(last, row)))
        last = row
    return gains


def _warnings(doubtful: Flags, attenuations: int) -> list[str]:
    warnings = []
    if doubtful.mean() > 0.01:
        warnings.append(
            f"{doubtful.mean():.0%} of the states are uncertain by over 1 dB and 6.5°; raise the "
            "source's level, or take more readings"
        )
    if attenuations == 1:
        warnings.append(
            "with no attenuator, a signal that bypasses a phase shifter cannot be told from other "
            "leakage; the table has the offset that leaves its states most regular"
        )
    return warnings
