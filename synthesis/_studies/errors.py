"""Arrays with random errors that the controller does not know, judged by the one checker."""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from beamctl.synthesis._array.states import Codes, States
from beamctl.synthesis._beam.result import Achieved, Result
from beamctl.synthesis._beam.spec import Beam
from beamctl.synthesis._checker.band import ArrayAtFrequency, Band, worst_figures
from beamctl.synthesis._checker.checker import Checker
from beamctl.synthesis._checker.frequency_sweep import FrequencySweep
from beamctl.synthesis._checker.highest_sidelobe import highest_sidelobe_db
from beamctl.synthesis._checker.link_figures import describe_link
from beamctl.synthesis._checker.main_lobe import describe_main_lobe
from beamctl.synthesis._checker.verdict import Verdict, judged_limits
from beamctl.synthesis._core.numeric import Complexes
from beamctl.synthesis._model.build import frequency_axes
from beamctl.synthesis._synthesiser import Synthesiser

from .columns import figure_columns


class Tolerances(NamedTuple):
    """The RMS errors of a channel's gain and phase, and the chance that it radiates nothing."""

    gain_rms_db: float
    phase_rms_deg: float
    failure_rate: float

    def draw(self, channels: int, seed: int, trial: int) -> Complexes:
        """Return one trial's factor on each channel, (N,): 10^(σ_g x/20) exp(j σ_φ y), or 0.

        x and y are standard normal. They, and the number that decides a failure, depend only on
        the seed and the trial. So every case of a study is tried on the same arrays, and its
        differences are those of the cases rather than of chance.
        """
        random = np.random.default_rng([seed, trial])
        x, y = random.standard_normal((2, channels))
        works = random.random(channels) >= self.failure_rate
        gains = 10 ** (self.gain_rms_db * x / 20)
        return works * gains * np.exp(1j * np.radians(self.phase_rms_deg * y))


class Outcome(NamedTuple):
    """One array's figures by their columns, and whether each stated limit holds."""

    figures: dict[str, float]
    holds: dict[str, bool]


@dataclass(frozen=True)
class _StatesWithErrors:
    """All that a `Band` needs of a state table to say what given codes radiate."""

    states: States
    errors: Complexes

    def weights(self, codes: Codes) -> Complexes:
        return self.states.weights(codes) * self.errors


def _with_errors(states: States, errors: Complexes) -> States:
    return cast(States, _StatesWithErrors(states, errors))


class TrialJudge:
    """Judges one design on arrays whose channels each have a further complex factor.

    Parameters
    ----------
    synthesiser, beam, result
        The array as the controller knows it, the beam, and its full result.
    full
        Whether to add the figures of a full result, which take several times as long.
    """

    def __init__(self, synthesiser: Synthesiser, beam: Beam, result: Result, full: bool) -> None:
        self._synthesiser = synthesiser
        self._full = full
        self._codes = None
        if result.phase_codes is not None:
            self._codes = Codes(np.array(result.phase_codes), np.array(result.attenuator_codes))
        self._weights = np.array(result.weights) @ [1, 1j]
        others_hz = [each.frequency_hz for each in result.band or ()]
        frequencies_hz = dict.fromkeys([result.frequency_hz, *others_hz])
        self._band = Band(
            beam, [synthesiser._at(hz) for hz in frequencies_hz], synthesiser._working
        )
        self.without_errors = self._checked(np.ones(synthesiser.channels, complex))

    def judge(self, errors: Complexes) -> Outcome:
        """Return how the design fares with these factors, (N,), at its worst frequency."""
        if not (self._weights * errors).any():  # Silence is under every limit, but is no beam.
            return Outcome({}, dict.fromkeys(self.without_errors.holds, False))
        return self._checked(errors)

    def _checked(self, errors: Complexes) -> Outcome:
        band = copy(self._band)  # The checkers keep their samples from trial to trial.
        band.states = [_with_errors(states, errors) for states in band.states]
        weights = band.radiated(self._codes, self._weights * errors)
        verdicts = band.check(weights)
        if band.beam.band_hz:
            band = band.including(self._worst_arrays(band, verdicts, errors))
            weights = band.radiated(self._codes, self._weights * errors)
            verdicts = band.check(weights)

        holds: dict[str, bool] = {}
        for checker, row, verdict in zip(band.checkers, weights, verdicts, strict=True):
            limits = judged_limits(band.beam, verdict.achieved, verdict.findings, verdict.lobes_db)
            for name, _, complaint in limits:
                holds[name] = holds.get(name, True) and complaint is None
            if self._full:
                checker.describe_polarisation(verdict.look, row, verdict.achieved)
        achieved = worst_figures([verdict.achieved for verdict in verdicts])
        if self._full:
            self._describe(band.checkers[0], weights[0], verdicts[0], achieved)
        return Outcome(figure_columns(achieved), holds)

    def _worst_arrays(
        self, band: Band, verdicts: list[Verdict], errors: Complexes
    ) -> list[ArrayAtFrequency]:
        """Sweep `band_hz` again, since errors move the frequency at which a figure is worst."""

        def array_at(frequency_hz: float) -> ArrayAtFrequency:
            known = self._synthesiser._at(frequency_hz)
            return ArrayAtFrequency(known.model, _with_errors(known.states, errors))

        sampled_hz = frequency_axes(self._synthesiser.array).values()
        sweep = FrequencySweep(band.beam, band.checkers[0].model, sampled_hz, array_at)
        return sweep.worst_arrays(band, verdicts, self._codes, self._weights * errors)

    def _describe(
        self, checker: Checker, weights: Complexes, verdict: Verdict, achieved: Achieved
    ) -> None:
        peak, _ = checker.peak(weights)
        radiated = checker.model.radiated_power(weights)
        power_dbm = self._synthesiser.parts.power_dbm
        achieved.peak_sidelobe_db = highest_sidelobe_db(checker, weights, verdict)
        describe_main_lobe(checker, weights, peak, radiated, achieved)
        describe_link(checker, verdict.look, weights, radiated, power_dbm, achieved)
        # These two are of the array as it is known, and the same in every trial.
        achieved.scan_loss_db = None
        achieved.failed_loss_db = None


def confidence_interval(met: int, trials: int, confidence: float = 0.95) -> tuple[float, float]:
    """Return Clopper and Pearson's interval of a yield, which holds at 0 and at 100 % too.

    Its ends are the yields at which a count as far out as `met` has the chance (1 − confidence)/2.
    """
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2
    low = betaincinv(met, trials - met + 1, tail) if met else 0.0
    high = betaincinv(met + 1, trials - met, 1 - tail) if met < trials else 1.0
    return float(low), float(high)
