"""`band_hz`: the frequencies to design at, and the search for the worst ones between them.

Across a band of half width B, a channel that is a distance R from the array's middle turns by up to
x = 2πBR/c. So the field in any direction is a smooth function of frequency, and the polynomial
through its values at n Chebyshev points follows it to about 2(x/2)ⁿ/n! of the beam's own field.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from beamctl.synthesis._array.states import Codes
from beamctl.synthesis._beam.mask import bounds_of
from beamctl.synthesis._beam.polarisation import (
    MOST_AXIAL_RATIO_DB,
    axial_ratio_db,
    cross_polar_db,
    ellipticity,
)
from beamctl.synthesis._beam.spec import MAX_FREQUENCIES, Beam
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import Complexes, Floats, from_db, to_db, wavenumber
from beamctl.synthesis._model.base import ArrayModel

from .band import ArrayAtFrequency, Band
from .checker import Checker
from .verdict import Verdict

MAX_SWEPT = 1024
# The depths to resolve for an open-ended null, and at the least. More depth takes more frequencies.
_OPEN_NULL_DB = -50.0
_LEAST_DEPTH_DB = -25.0
# A level that is low at two design frequencies arches between them. Four samples to an arch can
# miss its top by 0.7 dB, and each halving of the step quarters that: two leave 0.04 dB.
_SAMPLES_PER_INTERVAL = 4
_REFINED_WITHIN_DB = (1.5, 0.4)
_NEGLIGIBLE_DB = 0.02  # A frequency that is worse by less, and breaks no limit, is not reported.
_SEARCHES_FOR_LINEAR = 3  # One is enough unless the data bends between the samples.
_ROUNDING_ERROR_DB = -140.0  # A lower cross-polar level has no worst frequency.
_SAME_SHARE = 0.01  # Design frequencies nearer than this share of the band are as good as one.


class FrequencySweep:
    """The frequencies of a beam's `band_hz`.

    Parameters
    ----------
    beam, model
        The beam, and the array at its main frequency.
    sampled_hz
        The frequency axes of the array's data. Interpolation bends at each, so all are checked.
    array_at
        Builds the array at any frequency of the band.

    Raises
    ------
    BadInputError
        If the band would need more than `MAX_SWEPT` frequencies.
    """

    def __init__(
        self,
        beam: Beam,
        model: ArrayModel,
        sampled_hz: Iterable[Floats],
        array_at: Callable[[float], ArrayAtFrequency],
    ) -> None:
        assert beam.band_hz is not None
        self._low_hz, self._high_hz = beam.band_hz
        self._array_at = array_at
        turn_rad = wavenumber((self._high_hz - self._low_hz) / 2) * model.radius_m
        self._points = _chebyshev_count(turn_rad, _deepest_db(beam))
        samples_hz = np.unique(np.concatenate([[], *sampled_hz]))
        self._bends_hz = samples_hz[(samples_hz > self._low_hz) & (samples_hz < self._high_hz)]
        if self._points * _SAMPLES_PER_INTERVAL + 2 * len(self._bends_hz) > MAX_SWEPT:
            raise BadInputError(
                f"band_hz would have to be checked at over {MAX_SWEPT} frequencies, for this "
                f"array's size and the {len(self._bends_hz)} frequencies of its data within it; "
                "narrow the band, or list frequencies_hz instead"
            )

    def design_frequencies_hz(self, given_hz: list[float]) -> list[float]:
        """Return the frequencies to design at, besides those that the beam has already."""
        same_hz = _SAME_SHARE * (self._high_hz - self._low_hz)
        points_hz = self._chebyshev_hz(min(self._points, MAX_FREQUENCIES - 1)).tolist()
        inner_hz = [hz for hz in points_hz[1:-1] if min(abs(hz - g) for g in given_hz) > same_hz]
        return [self._low_hz, *inner_hz, self._high_hz]

    def worst_arrays(
        self, band: Band, verdicts: list[Verdict], codes: Codes | None, ideal: Complexes
    ) -> list[ArrayAtFrequency]:
        """Find where each figure is worst, if that is not at one of the band's own frequencies.

        Parameters
        ----------
        band, verdicts
            The frequencies of the design, and its verdict at each.
        codes, ideal
            The design's codes; if there are none, its weights, (N,).

        Returns
        -------
        arrays
            The array at each frequency that the band must include for its figures to be true.
        """
        designed_hz = [checker.model.frequency_hz for checker in band.checkers]
        rows = band.radiated(codes, ideal)
        checked = dict(zip(designed_hz, map(_sample, band.checkers, rows, verdicts), strict=True))

        def check(frequencies_hz: Floats) -> Floats:
            """Check at any of these that are new, and return all so far that lie in the band."""
            for frequency_hz in set(frequencies_hz.tolist()) - set(checked):
                alone = Band(band.beam, [self._array_at(frequency_hz)], band.working)
                [checker], [weights] = alone.checkers, alone.radiated(codes, ideal)
                checked[frequency_hz] = _sample(checker, weights, checker.check(weights))
            return np.array(sorted(hz for hz in checked if self._low_hz <= hz <= self._high_hz))

        swept_hz = check(self._first_sweep_hz(designed_hz))
        for within_db in _REFINED_WITHIN_DB:
            badness_db = np.array([checked[hz].badness_db for hz in swept_hz])
            swept_hz = check(_beside_maxima_hz(swept_hz, badness_db, within_db))
        for _ in range(_SEARCHES_FOR_LINEAR):
            ellipticities = np.array([checked[hz].ellipticity for hz in swept_hz])
            swept_hz = check(_most_linear_hz(swept_hz, ellipticities))

        all_hz = list(checked)
        badness_db = np.array([sample.badness_db for sample in checked.values()])
        rise_db = badness_db.max(axis=0) - badness_db[: len(designed_hz)].max(axis=0)
        worst_hz = {
            all_hz[row]
            for row, rise in zip(badness_db.argmax(axis=0), rise_db, strict=True)
            if rise > _NEGLIGIBLE_DB or (rise > 0 and not checked[all_hz[row]].met)
        }
        return [self._array_at(frequency_hz) for frequency_hz in sorted(worst_hz)]

    def _first_sweep_hz(self, designed_hz: list[float]) -> Floats:
        """Divide each interval of the design, and take each bend and the middles between them."""
        inside_hz = [hz for hz in designed_hz if self._low_hz <= hz <= self._high_hz]
        if self._points >= MAX_FREQUENCIES:  # The design has fewer points than the band needs.
            inside_hz += self._chebyshev_hz(self._points).tolist()
        knots_hz = np.unique(inside_hz)
        divided_hz = np.linspace(knots_hz[:-1], knots_hz[1:], _SAMPLES_PER_INTERVAL, endpoint=False)
        middles_hz = (self._bends_hz[:-1] + self._bends_hz[1:]) / 2
        return np.concatenate([divided_hz.ravel(), self._bends_hz, middles_hz])

    def _chebyshev_hz(self, count: int) -> Floats:
        """Return Chebyshev points of the second kind, which include the band's ends."""
        shares = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        return np.interp(shares, [0, 1], [self._low_hz, self._high_hz])


def _deepest_db(beam: Beam) -> float:
    """Return the lowest level that the beam's limits must tell apart."""
    bounds = bounds_of(beam)
    levels_db = [bound.level_db for bound in bounds if bound.level_db is not None]
    if any(bound.is_null and bound.level_db is None for bound in bounds):
        levels_db.append(_OPEN_NULL_DB)
    return min([_LEAST_DEPTH_DB, *levels_db])


def _chebyshev_count(turn_rad: float, depth_db: float) -> int:
    """Return the least n, from 3, for which 2(x/2)ⁿ/n! is under the depth."""
    log_half_turn = math.log(max(turn_rad / 2, 1e-9))
    log_depth = math.log(from_db(depth_db) / 2)
    counts = range(3, MAX_SWEPT)
    return next(
        (n for n in counts if n * log_half_turn - math.lgamma(n + 1) < log_depth), MAX_SWEPT
    )


class _Sample(NamedTuple):
    """One frequency: each figure in dB, signed so that higher is worse; and the `ellipticity`."""

    badness_db: list[float]
    ellipticity: float
    met: bool


def _sample(checker: Checker, weights: Complexes, verdict: Verdict) -> _Sample:
    """Gather a verdict's figures, with the polarisation's, which a full result always has."""
    achieved = verdict.achieved
    badness_db = [
        achieved.gain_loss_db,
        achieved.eirp_loss_db,
        to_db(achieved.pointing_error_deg or 0.0),
        *(finding.bound.sign * finding.reached_db for finding in verdict.findings),
    ]
    if checker.model.components == 1:
        return _Sample(badness_db, 0.0, not verdict.unmet)
    field = verdict.look.fields @ weights
    _, phi_deg = verdict.look.direction.angles_deg()
    badness_db.append(axial_ratio_db(field))
    if named := checker.beam.polarisation:
        badness_db.append(max(cross_polar_db(field, named, phi_deg), _ROUNDING_ERROR_DB))
    return _Sample(badness_db, ellipticity(field), not verdict.unmet)


def _most_linear_hz(swept_hz: Floats, ellipticities: Floats) -> Floats:
    """Return the frequency at which the axial ratio should be highest, if that is a new one.

    The ratio has a pole wherever the hand changes, which no halving of steps would find. The
    ellipticity is smooth there, so it is interpolated instead.
    """
    least = np.abs(ellipticities).min()
    if len(swept_hz) < 2 or least <= from_db(-MOST_AXIAL_RATIO_DB):
        return np.zeros(0)
    from scipy.interpolate import CubicSpline

    curve = CubicSpline(swept_hz, ellipticities)
    trials_hz = np.append(curve.roots(extrapolate=False), curve.derivative().roots(False, False))
    trials_hz = trials_hz[np.abs(curve(trials_hz)) < from_db(-_NEGLIGIBLE_DB) * least]
    return trials_hz[np.argsort(np.abs(curve(trials_hz)))[:1]]


def _beside_maxima_hz(swept_hz: Floats, badness_db: Floats, within_db: float) -> Floats:
    """Return the middles of the intervals beside each figure's highest local maxima.

    `badness_db` is (frequencies, figures). A maximum that hardly stands above its neighbours is
    known well enough already.
    """
    padded = np.pad(badness_db, ((1, 1), (0, 0)), mode="edge")
    above_left = badness_db - padded[:-2]
    above_right = badness_db - padded[2:]
    is_maximum = np.minimum(above_left, above_right) >= 0
    is_sharp = np.maximum(above_left, above_right) > _NEGLIGIBLE_DB
    is_high = badness_db > badness_db.max(axis=0) - within_db
    maxima = (is_maximum & is_sharp & is_high).any(axis=1)
    return ((swept_hz[:-1] + swept_hz[1:]) / 2)[maxima[:-1] | maxima[1:]]
