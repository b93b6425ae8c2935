"""From a beam to its result: run the method, choose the codes, and check what they radiate."""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from ._aim.lobes import difference_lobes
from ._array.states import Codes
from ._beam.result import AtFrequency, Pair, Result
from ._checker.band import Band, rank, worst_figures
from ._checker.expected_figures import expected_verdict
from ._checker.frequency_sweep import FrequencySweep
from ._checker.highest_sidelobe import highest_sidelobe_db
from ._checker.link_figures import describe_link
from ._checker.main_lobe import describe_main_lobe
from ._checker.verdict import Verdict
from ._checker.warnings import (
    AS_HIGH_DB,
    difference_warnings,
    directivity_warnings,
    expectation_warnings,
    gain_warnings,
    headroom_warnings,
    is_plain_pencil,
    lobe_warnings,
    polarisation_warnings,
)
from ._core.directions import Direction
from ._core.numeric import Complexes
from ._model.base import MAX_LATTICE
from ._trials import Trial, best_trial
from .methods import Design

# The whole pattern is surveyed for warnings alone only if that takes under about two seconds.
_MOST_UNASKED_FIELDS = 1e8
_LEAST_SHORTFALL_DB = 0.005  # Less would be printed as 0.00 dB.
_MOST_REDESIGNS = 3  # For a band whose limits break between the frequencies of its design.


def compute(
    band: Band,
    calibration: str,
    full: bool,
    expired: Callable[[], bool],
    chosen: Codes | None = None,
    sweep: FrequencySweep | None = None,
    power_dbm: float | None = None,
) -> Result:
    """Design the weights, choose their codes, and report what those codes radiate.

    Parameters
    ----------
    band
        The beam, with the array at each of its frequencies.
    calibration
        The id that the result carries.
    full
        Whether to add the weights, and the figures that no limit asks for.
    expired
        Returns True once it is time to settle for the best so far.
    chosen
        The codes to report on, if the live path has chosen some.
    sweep
        The frequencies of `band_hz`, if the beam has that key.
    power_dbm
        What one channel feeds to its element at the least attenuation, if that is known.

    Returns
    -------
    result
        Its figures are the checker's, at the worst frequency, and never the method's own.
    """
    beam = band.beam
    trial = best_trial(band, expired, chosen)
    if sweep:
        band, trial = _hold_over_sweep(sweep, band, trial, expired, chosen is None)
    method, design, ideal, codes, weights, verdicts = trial
    if full:
        for checker, row, verdict in zip(band.checkers, weights, verdicts, strict=True):
            checker.describe_polarisation(verdict.look, row, verdict.achieved)
    unmet = band.unmet(verdicts)
    result = Result(
        method=method,
        calibration=calibration,
        frequency_hz=band.checkers[0].model.frequency_hz,
        phase_codes=codes and codes.phase.tolist(),
        attenuator_codes=codes and codes.attenuator.tolist(),
        met=not unmet,
        unmet=unmet,
        achieved=worst_figures([verdict.achieved for verdict in verdicts]),
        bound=design.bound,
    )
    result.warnings = [
        *design.warnings,
        *polarisation_warnings(beam, verdicts[0].look),
        *gain_warnings(beam, method, result.achieved),
        *headroom_warnings(beam, verdicts[0].look, band.states[0], codes, weights[0]),
    ]
    if unmet:  # A search that was cut short says nothing of the parts.
        result.warnings += _diagnosis(band, design, ideal if codes and not expired() else None)
    if expired():
        result.cut_short = True
        result.warnings.append(
            f"time_limit_s ({beam.time_limit_s:g}) ran out, so this may not be the best beam"
        )
    _describe_pattern(band, trial, full, power_dbm, result)
    expected = list(map(expected_verdict, band.checkers, band.states, weights, verdicts))
    if result.met:
        result.warnings += difference_warnings(verdicts)
        result.warnings += expectation_warnings(expected)
    if full or beam.nulls or beam.difference:
        result.expected = worst_figures([verdict.achieved for verdict in expected])
    if full:
        result.weights = _pairs(weights[0])
        result.ideal_weights = _pairs(ideal)
    return result


def _describe_pattern(
    band: Band, trial: Trial, full: bool, power_dbm: float | None, result: Result
) -> None:
    """Add what needs the whole pattern: its warnings, each frequency's peak, the full figures."""
    checker = band.checkers[0]
    model = checker.model
    weights = trial.weights[0]
    verdict = trial.verdicts[0]
    is_affordable = model.lattice_size <= min(MAX_LATTICE, _MOST_UNASKED_FIELDS / model.channels)
    if not is_affordable and model.lattice_size <= MAX_LATTICE:
        is_affordable = model.rough_floor(weights) > 0  # It has factors, which sum no such fields.
    if not (full or is_affordable or checker.surveys or len(band.checkers) > 1):
        result.warnings.append(
            "the array is too large for its other lobes to be checked unasked; ask for a full "
            "result, or limit the sidelobes"
        )
        return
    if not full and len(band.checkers) == 1 and is_plain_pencil(checker, weights):
        return
    peaks = [each.peak(row)[0] for each, row in zip(band.checkers, trial.weights, strict=True)]
    if full:
        sidelobe_db = highest_sidelobe_db(checker, weights, verdict)
    else:
        sidelobe_db = highest_sidelobe_db(checker, weights, verdict, AS_HIGH_DB)
    warnings = lobe_warnings(checker, weights, peaks[0], sidelobe_db)
    for other, row, peak in zip(band.checkers[1:], trial.weights[1:], peaks[1:], strict=True):
        where = f"at {other.model.frequency_hz / 1e9:.9g} GHz"
        warnings = warnings or [f"{where} {line}" for line in lobe_warnings(other, row, peak, None)]
    result.warnings += warnings
    if len(peaks) > 1:
        _describe_band(band, [peak.direction(0) for peak in peaks], trial.verdicts, result)
        if checker.beam.difference:
            result.achieved.squint_deg = _lobe_squint_deg(band, trial.weights)
    if full:
        achieved = result.achieved
        radiated = model.radiated_power(weights)
        achieved.peak_sidelobe_db = sidelobe_db
        describe_main_lobe(checker, weights, peaks[0], radiated, achieved)
        describe_link(checker, verdict.look, weights, radiated, power_dbm, achieved)
        result.warnings += directivity_warnings(model, achieved)


def _hold_over_sweep(
    sweep: FrequencySweep, band: Band, trial: Trial, expired: Callable[[], bool], may_redesign: bool
) -> tuple[Band, Trial]:
    """Add the frequency at which each figure is worst, and design again if a limit breaks there.

    This is an exchange method over frequency. Every design is swept, even once the time is up,
    since its figures would not be true otherwise.
    """
    swept: list[tuple[Band, Trial]] = []
    while True:
        met_as_designed = not rank(trial.verdicts).shortfall_db
        band = band.including(sweep.worst_arrays(band, trial.verdicts, trial.codes, trial.ideal))
        weights = band.radiated(trial.codes, trial.ideal)
        trial = trial._replace(weights=weights, verdicts=band.check(weights))
        swept.append((band, trial))
        met = not rank(trial.verdicts).shortfall_db
        is_worth_it = may_redesign and met_as_designed and len(swept) <= _MOST_REDESIGNS
        if met or not is_worth_it or expired():
            return min(swept, key=lambda each: rank(each[1].verdicts))
        trial = best_trial(band, expired)


def _describe_band(
    band: Band, peaks: list[Direction], verdicts: list[Verdict], result: Result
) -> None:
    """Add each frequency's figures and peak to `result`, and the squint between the peaks."""
    result.achieved.squint_deg = max(peak.angle_to_deg(peaks[0]) for peak in peaks)
    result.band = sorted(
        (
            AtFrequency(
                frequency_hz=checker.model.frequency_hz,
                achieved=replace(
                    verdict.achieved, peak=peak, peak_as_asked=peak.like(band.beam.direction)
                ),
            )
            for checker, verdict, peak in zip(band.checkers, verdicts, peaks, strict=True)
        ),
        key=lambda each: each.frequency_hz,
    )


def _lobe_squint_deg(band: Band, weights: Complexes) -> float | None:
    """Return how far either lobe of a difference beam moves; the peak may hop between them."""
    tops = [difference_lobes(each, row) for each, row in zip(band.checkers, weights, strict=True)]
    if (main := tops[0]) is None:
        return None
    return max(
        lobes.direction(side).angle_to_deg(main.direction(side))
        for lobes in tops
        if lobes is not None
        for side in (0, 1)
    )


def _diagnosis(band: Band, design: Design, ideal: Complexes | None) -> list[str]:
    """Say, where it is known, whether the array or its parts are why a beam is not met."""
    shortfall_db = design.bound.shortfall_db if design.bound else None
    if shortfall_db is not None and shortfall_db > _LEAST_SHORTFALL_DB:
        return [
            f"no weights can meet this beam: the best would be at least {shortfall_db:.2f} dB short"
        ]
    if (
        ideal is not None
        and not rank(band.check(np.tile(ideal, (len(band.checkers), 1)))).shortfall_db
    ):
        return [
            "continuous weights meet this beam, but no codes were found that do; finer parts might"
        ]
    return []


def _pairs(values: Complexes) -> list[Pair]:
    return [(value.real, value.imag) for value in values.tolist()]
