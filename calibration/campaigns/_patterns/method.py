"""The `patterns` campaign: embedded element patterns, with all channels on.

In each direction, orthogonal codes switch the channels between opposite states. The fields that
they give replace the old patterns, and are compared with them to find dead channels and crossed
cables.
"""

from dataclasses import replace
from itertools import count

import msgspec
import numpy as np

from beamctl.calibration._derive import with_dead, with_patterns
from beamctl.calibration.campaigns._delays import follow
from beamctl.calibration.campaigns._gating.campaigns import gate_scan, with_noise_by_frequency
from beamctl.calibration.campaigns._paley import paley, suits_paley
from beamctl.calibration.campaigns._record import measurement_of, unsure_warnings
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
    view,
    whole_model,
)
from beamctl.synthesis import (
    BadInputError,
    Directions,
    OutOfDomainError,
    Sweep,
    build_model,
    polarisation_factors,
    state_response,
)
from beamctl.synthesis._core.numeric import SPEED_OF_LIGHT_M_PER_S

from .cabling import elements_fed, exchanges, remedy
from .decoding import decode
from .pattern_set import as_asked, joined, pattern_set
from .scan import Axis, grid_of, places_deg

_MAX_CODES = 1 << 25
_DEAD_DB = -20.0  # Against the upper quartile of the channels' powers.
_SAME_SCAN = 0.3  # Allows 17° of drift between scans; circular elements differ by 90°.
_OPPOSITE = {"x": "y", "y": "x", "theta": "phi", "phi": "theta", "rhcp": "lhcp", "lhcp": "rhcp"}
# Patterns with less of their field in the probe's polarisation are no guide to the cabling.
_UNSEEN = 1e-3


def plan(
    setting: Setting,
    az_deg: Axis | None = None,
    el_deg: Axis | None = None,
    theta_deg: Axis | None = None,
    phi_deg: Axis | None = None,
    return_every: int = 16,
) -> Plan:
    """Read one orthogonal code in each direction; by default, azimuth ±60° in steps of 5°.

    The scan starts and ends at its nearest place to the probe's direction, and goes back there
    after `return_every` places, which shows the drift.

    Parameters
    ----------
    az_deg, el_deg
        Each an angle, a list or `START:STOP:STEP`. The grid is interpolated onto θ and φ.
    theta_deg, phi_deg
        The same, stored as measured. With one φ, θ may be signed.
    return_every
        After this many directions, the scan returns to follow the drift.

    Notes
    -----
    A scan has up to 100 000 directions, and takes 20 readings in each for 16 channels. Verification
    reads between them, so a grid that is too coarse fails it. The new patterns hold the channels'
    gains, and replace the old ones. With `[campaign] distance_m`, each element's spherical wave is
    corrected to the far field, but the angle at which it sees the probe is not.

    Swapped cables are named, and the new calibration is right for the array as it is wired. A cut
    cannot tell apart elements that differ only across its plane. Patterns that mirror the positions
    fail verification. A scan cannot tell how unequally the elements are fed, so a realised gain
    takes every channel as the median one.
    """
    places = places_deg(
        {"az_deg": az_deg, "el_deg": el_deg, "theta_deg": theta_deg, "phi_deg": phi_deg}
    )
    if not isinstance(return_every, int) or return_every < 1:
        raise BadInputError(f"return_every is {return_every!r}; give a whole number above 0")
    polarisation = setting.probe.polarisation
    if polarisation is None and build_model(setting.array, setting.frequency_hz).components == 2:
        raise BadInputError(
            "patterns needs to know the probe's polarisation; set polarisation in [campaign]"
        )
    if grid_of(places).az_el and polarisation in ("theta", "phi"):
        raise BadInputError(
            f"{polarisation} polarisation jumps at boresight, so it cannot be interpolated from "
            "an az/el grid; use x or y, or give theta_deg and phi_deg"
        )
    home = int(Directions.from_az_el(*places.T).angle_to_deg(setting.probe.direction).argmin())
    others = np.delete(np.arange(len(places)), home)
    visits = np.insert(others, [*range(0, len(others), return_every), len(others)], home)
    channels = setting.array.channels
    driven = driven_channels(setting.array)
    # Two rows more than the channels and the leakage need, which show the noise and any outlier.
    prime = next(filter(suits_paley, count(len(driven) + 2)))
    flipped = np.zeros((prime + 1, channels), bool)
    flipped[:, driven] = paley(prime, len(driven))
    if (size := len(visits) * flipped.size) > _MAX_CODES:
        raise BadInputError(
            f"the scan needs {size // channels} readings, over this array's limit of "
            f"{_MAX_CODES // channels}; use a coarser grid"
        )
    response = state_response(setting.array, setting.parts, setting.frequency_hz)
    tables = np.arange(channels) % len(response)
    loudest = np.abs(response).mean(axis=1).argmax(axis=1)[tables]
    loud = response[tables, :, loudest]
    phase = np.tile(flipped * np.abs(loud - loud[:, :1]).argmax(axis=1), (len(visits), 1))
    forbidden = list(setting.array.forbidden_channels)
    loudest[forbidden] = parked_codes(setting)[forbidden]
    return Plan(
        method="patterns",
        phase_codes=phase,
        attenuator_codes=np.tile(loudest, (len(phase), 1)),
        reference=np.outer(visits == home, np.arange(len(flipped)) == 0).ravel(),
        directions=np.repeat(places[visits], len(flipped), axis=0),
    )


def solve(plan: Plan, readings: Readings, setting: Setting) -> Solution:
    """Find the patterns, in the receiver's units, with the channels' gains in them."""
    if plan.directions is None:
        raise BadInputError("a patterns plan needs the direction of each reading")
    old = setting.array
    hz = readings.frequency_hz
    polarisation = setting.probe.polarisation
    decoded = decode(plan, readings, setting)
    gated = None
    if setting.gate_s is not None:
        decoded, gated = gate_scan(decoded, hz, setting)
    places, fields, noise, residual, rejected, warnings = decoded
    asked = as_asked(places)
    grid = grid_of(places)
    main = int(np.abs(hz - setting.frequency_hz).argmin())
    strong = _above_the_rest(fields, noise, driven_channels(old))
    expected = np.array([_expected(setting, asked, each) for each in hz])
    patterns = pattern_set(fields.swapaxes(1, 2), hz, grid, asked, polarisation)
    fed: Integers = np.arange(old.channels)
    dead = np.zeros(old.channels, bool)
    # A weak cross-polar pattern says nothing of the channel or its cable.
    second_pass = joined(patterns, old, polarisation) is not None and all(
        each.holds_in(setting.mode, setting.side)
        for each in old.measurements
        if each.method == "patterns"
    )
    if not second_pass:
        if not strong.any():
            raise UnsolvableError(
                "no channel stands above the noise; check that the source is on, that the codes "
                "reach the array, and the probe's polarisation"
            )
        in_plain_view = _in_plain_view(setting, asked)
        dead = ~strong & in_plain_view
        if not (strong & in_plain_view).any():
            warnings.append(
                "only channels that the probe should not see gave a signal; unless their cables "
                "are swapped, the probe lacks the polarisation that [campaign] gives, and this "
                "calibration is wrong"
            )
        fed = elements_fed(fields[main], expected[main], strong)
        if not expected.any():
            warnings.append("cables were not checked: that needs positions, or patterns here")
    positions_m = old.patterns.positions_m
    if positions_m is not None:
        positions_m = positions_m[fed]
    if (distance_m := setting.probe.distance_m) is not None:
        if positions_m is None:
            warnings.append(f"with no positions, the patterns are as seen from {distance_m:g} m")
        else:
            fields = fields * _to_far_field(asked, positions_m, distance_m, hz)
    if second_pass and _repeats_first_pass(setting, asked, fields[main], hz[main]):
        warnings.append(
            "this scan reads the same as that of the other polarisation; unless the elements are "
            "slanted by 45°, the probe was not switched, and this calibration is wrong"
        )
    expected = _aligned(expected[:, :, fed], fields * strong)
    gains = np.sum(fields * expected.conj(), axis=1)
    gains /= np.maximum(np.sum(np.abs(expected) ** 2, axis=1), 1e-300)
    scale = np.sqrt(np.sum(np.abs(gains * strong) ** 2, axis=1) / max(strong.sum(), 1))[:, None]
    uncertainty = np.sqrt(noise / np.maximum(np.mean(np.abs(fields) ** 2, axis=1), noise))
    if not second_pass:  # Their old patterns stand in, so that a later pass can find their gains.
        absent = [*np.flatnonzero(dead), *old.forbidden_channels]
        fields[:, :, absent] = expected[:, :, absent] * scale[:, None]
    patterns = pattern_set(fields.swapaxes(1, 2), hz, grid, asked, polarisation)
    measured = np.setdiff1d(driven_channels(old), np.flatnonzero(dead))
    if second_pass:
        patterns = joined(patterns, old, polarisation) or patterns
        measured = np.flatnonzero(strong | ~np.isin(fed, old.failed_channels))
        warnings.append(
            f"joined {polarisation} to the active patterns' other polarisation; drift between "
            "the two passes stays in their ratio"
        )
    elif polarisation is not None:
        warnings.append(
            f"only {polarisation} polarisation is measured, and the other is taken as zero; to "
            "add it, switch the probe and campaign.polarisation, and run the same scan again"
        )
    axis_hz, rows = np.unique(hz, return_index=True)
    gaps_hz = np.column_stack([axis_hz[:-1], axis_hz[1:]])
    sure = np.ones(len(gaps_hz), bool)
    if strong.any():
        sure = follow(
            axis_hz, _paths(fields, asked, positions_m, hz)[rows][:, strong], by_delay=False
        ).sure
    warnings += unsure_warnings(gaps_hz[~sure].tolist())
    if swapped := exchanges(fed):
        warnings.append(remedy(fed))
    level = np.nanmean(np.abs(patterns.components) ** 2)
    array = with_patterns(
        old,
        replace(patterns, positions_m=positions_m),
        noise_db=float(np.clip(10 * np.log10(noise.mean() / level), -400, 0)),
    )
    if gated is not None:
        array = with_noise_by_frequency(array, noise, hz)
    # The antenna is the same one, so its coupling holds, in the order in which it is now cabled.
    coupling = old.s_matrix
    if coupling is not None:
        coupling = Sweep(
            values=coupling.values[:, fed][:, :, fed], frequency_hz=coupling.frequency_hz
        )
    record = measurement_of(setting, "patterns", measured, axis_hz, gaps_hz[sure])
    array = replace(array, s_matrix=coupling, measurements=(*array.measurements, record))
    dead_channels = np.flatnonzero(dead).tolist()
    return Solution(
        array=with_dead(array, dead=dead_channels, alive=np.flatnonzero(strong).tolist()),
        channel_gains=np.divide(gains, scale, out=np.ones_like(gains), where=scale > 0),
        uncertainty=uncertainty,
        residual_db=float(10 * np.log10(residual)),
        dead=tuple(dead_channels),
        swapped=swapped,
        warnings=tuple(warnings),
        rejected=tuple(sorted(rejected)),
        gated=gated,
    )


def _above_the_rest(fields: Complexes, noise: Floats, driven: Integers) -> Flags:
    """Return the channels, (N,), that are above the noise and not far below the others."""
    floor = noise.mean(axis=0)
    signal = np.maximum(np.mean(np.abs(fields) ** 2, axis=(0, 1)) - floor, 0)
    return np.asarray(
        (signal > floor) & (signal >= np.quantile(signal[driven], 0.75) * 10 ** (_DEAD_DB / 10))
    )


def _in_plain_view(setting: Setting, asked: Directions) -> Flags:
    """Return the channels, (N,), that the active patterns expect to be strong in this scan."""
    model = whole_model(setting.array, setting.frequency_hz)
    inside = model.domain.contains(asked)
    if inside.any() and (views := view(setting, asked[inside])).any():
        return views > PLAINLY_SEEN
    return np.isin(np.arange(model.channels), driven_channels(setting.array))


def _repeats_first_pass(
    setting: Setting, asked: Directions, fields: Complexes, frequency_hz: float
) -> bool:
    """Return whether `fields`, (D, N), are the active patterns in the opposite polarisation."""
    opposite = _OPPOSITE[str(setting.probe.polarisation)]
    probe = msgspec.structs.replace(setting.probe, polarisation=opposite)
    first = _expected(replace(setting, probe=probe), asked, frequency_hz)
    return bool(np.linalg.norm(fields - first) < _SAME_SCAN * np.linalg.norm(first))


def _aligned(expected: Complexes, fields: Complexes) -> Complexes:
    """Give expected patterns, (F, D, N), the phase that all measured ones share in a direction.

    That comes from an array off the positioner's centre, and from the sign of θ across the pole.
    """
    common = np.linalg.svd(fields * expected.conj(), full_matrices=False)[0][:, :, :1]
    return np.asarray(expected * np.exp(1j * np.angle(common)))


def _paths(
    fields: Complexes, asked: Directions, positions_m: Floats | None, hz: Floats
) -> Complexes:
    """Return each channel's factor, (F, N), against the first frequency, less its position's."""
    turned = fields * fields[0].conj()
    if positions_m is not None:
        delays_s = asked.vectors @ positions_m.T / SPEED_OF_LIGHT_M_PER_S
        turned = turned * np.exp(-2j * np.pi * (hz - hz[0])[:, None, None] * delays_s)
    return np.asarray(np.linalg.svd(turned, full_matrices=False)[2][:, 0])


def _expected(setting: Setting, asked: Directions, frequency_hz: float) -> Complexes:
    """Return (D, N) patterns: the active ones if they cover most of the scan, else bare phases."""
    array = setting.array
    expected = np.zeros((len(asked), array.channels), complex)
    try:
        model = whole_model(array, frequency_hz)
    except OutOfDomainError:
        model = None
    if model and (inside := np.flatnonzero(model.domain.contains(asked))).size > len(asked) / 2:
        known = model.fields(asked[inside])
        for index, field in zip(inside, known, strict=True):
            factors = polarisation_factors(field, setting.probe.polarisation, asked.phi_deg[index])
            expected[index] = factors @ field
        if np.linalg.norm(expected) > _UNSEEN * np.linalg.norm(known):
            return expected
    if (positions_m := array.patterns.positions_m) is None:
        return 0 * expected
    return np.exp(
        2j * np.pi * frequency_hz / SPEED_OF_LIGHT_M_PER_S * asked.vectors @ positions_m.T
    )


def _to_far_field(
    asked: Directions, positions_m: Floats, distance_m: float, hz: Floats
) -> Complexes:
    """Return the factors, (F, D, N), that turn each element's spherical wave into a plane one.

    With R the probe's distance, u its direction and r its range from the element at p, the factor
    is (r / R) exp(jk (r − R + u·p)).
    """
    ranges_m = np.linalg.norm(distance_m * asked.vectors[:, None] - positions_m, axis=2)
    extra_m = ranges_m - distance_m + asked.vectors @ positions_m.T
    turns = hz[:, None, None] * extra_m / SPEED_OF_LIGHT_M_PER_S
    return np.asarray(ranges_m / distance_m * np.exp(2j * np.pi * turns))
