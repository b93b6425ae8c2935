"""A beam's losses, measured: they need each channel's own field in its direction.

With the rest of the beam R left as it is, channel n goes to full drive and through four phases sₖ:

    |yₖ|² = |R + e sₖ|² = A + 2 Re(B sₖ/|s|),    A = |R|² + |e s|²,    |B| = |R| |e s|.

So (|R| ± |e s|)² = A ± 2|B|, from power alone.

The channels' shares must add up to the beam y: with their weights w,

    Σ Re(y* w e) = Σ Re(R* w e) + Σ |w e|² = |y|².

A receiver or an amplifier that compresses shows every small change too small, which would hide a
loss: 0.3 dB of compression hides 0.6 dB. The sum then falls short by as much, and so restores it.
"""

import math

import numpy as np

from beamctl.synthesis._array.states import Codes
from beamctl.synthesis._checker.look_direction import field_at_full_drive, losses_db
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import TINY, Complexes, Floats, Integers, to_db

from .expectation import Expectation
from .noise import TO_FAIL, TO_PASS, coverage
from .scan import Scan
from .verdict import LimitVerdict, MeasuredFigures, decide, unreached

_PHASES = 4
_NOISE_TRIALS = 16
_LEAST_SHARE = 0.01  # Readings that are only noise may add up to nothing at all.
_NOTABLE_SHORTFALL_DB = 0.3
_KEYS = ("gain_loss_db", "eirp_loss_db")


def limits_losses(expectation: Expectation) -> bool:
    """Return whether the beam states a limit on either loss."""
    return any(getattr(expectation.beam, f"max_{key}") is not None for key in _KEYS)


def channel_settings(expectation: Expectation) -> list[tuple[list[int], list[int]]] | None:
    """Return the beam's codes, and then those that turn each working channel in turn.

    None if the phase shifters have too few states.
    """
    turns = _turns(expectation)
    if turns is None:
        return None
    settings = [expectation.codes]
    for channel in _working(expectation):
        for turn in turns:
            phase, attenuator = map(list, expectation.codes)
            phase[channel] = int(turn.phase[channel])
            attenuator[channel] = int(turn.attenuator[channel])
            settings.append((phase, attenuator))
    return settings


def judge_losses(
    expectation: Expectation,
    scan: Scan,
    readings: tuple[Floats, Floats] | str,
    figures: MeasuredFigures,
) -> list[LimitVerdict]:
    """Return the verdicts on the limits on the losses, and add those to `figures`.

    Parameters
    ----------
    expectation, scan, figures
        The beam, its scan, and the figures to add to.
    readings
        The measured and the predicted amplitudes, (M, F), of `channel_settings`, on the scale of
        the scan; or why there are none.
    """
    achieved = expectation.result.achieved
    stated = {
        key: LimitVerdict(name=f"max_{key}", limit=limit_db, predicted=getattr(achieved, key))
        for key in _KEYS
        if (limit_db := getattr(expectation.beam, f"max_{key}")) is not None
    }
    if isinstance(readings, str):
        return [unreached(each, readings) for each in stated.values()]
    if unread := expectation.why_unread(None, scan.probe, Directions.of(expectation.look)):
        return [unreached(each, unread) for each in stated.values()]
    measured, predicted = readings
    estimate = _Estimator(expectation, predicted)
    found_db = estimate(measured)
    draws = np.random.default_rng(0).normal(size=(_NOISE_TRIALS, *measured.shape))
    trials_db = np.array([estimate(np.abs(measured + draw * scan.floor)) for draw in draws])
    noise_db = np.sqrt(np.mean((trials_db - found_db) ** 2, axis=0))
    # What the method makes of the calibration's own array shows the error of a probe that is near.
    bias_db = np.abs(estimate(predicted) - [getattr(achieved, key) for key in _KEYS])
    doubt_db = bias_db + 20 * math.log10(1 + float(scan.drift.max()))
    to_pass_db = doubt_db + coverage(scan.degrees, TO_PASS) * noise_db
    # An attenuator that takes away less than its table says leaves a shortfall too, but no loss.
    shortfall_db = -to_db(float(estimate.shares(measured).min()))
    basis = "from each channel's own field, read in the beam's direction"
    if shortfall_db > _NOTABLE_SHORTFALL_DB:
        basis += f"; they add up to {shortfall_db:.1f} dB less than the beam, as under compression"
    to_fail_db = doubt_db + shortfall_db + coverage(scan.degrees, TO_FAIL) * noise_db
    figures.gain_loss_db, figures.eirp_loss_db = found_db.tolist()
    verdicts = []
    for key, limit in stated.items():
        index = _KEYS.index(key)
        limit.measured = float(found_db[index])
        verdicts.append(
            decide(
                limit,
                holds=limit.measured + to_pass_db[index] <= limit.limit,
                is_broken=limit.measured - to_fail_db[index] > limit.limit,
                basis=basis,
            )
        )
    return verdicts


def _working(expectation: Expectation) -> Integers:
    array = expectation.synthesiser.array
    return np.setdiff1d(np.arange(array.channels), array.failed_channels)


def _turns(expectation: Expectation) -> list[Codes] | None:
    """Return, for every channel at once, full drive at four phases that are evenly spread."""
    states = expectation.synthesiser._at(expectation.frequencies_hz[0]).states
    count = states.response.shape[1]
    channels = expectation.synthesiser.channels
    turns = [
        states.measured(Codes(np.full(channels, step * count // _PHASES), states.loudest))
        for step in range(_PHASES)
    ]
    return turns if len({int(turn.phase[0]) for turn in turns}) == _PHASES else None


class _Estimator:
    """Gives the two losses, each at its worst frequency, from amplitudes (M, F)."""

    def __init__(self, expectation: Expectation, predicted: Floats) -> None:
        working = _working(expectation)
        weights = expectation.synthesiser.weights
        turns = _turns(expectation) or []
        frequencies_hz = expectation.frequencies_hz
        states = np.array([[weights(*t, hz)[working] for t in turns] for hz in frequencies_hz])
        states = states.transpose(0, 2, 1)  # (F, N, K)
        drives = np.array([weights(*expectation.codes, hz)[working] for hz in frequencies_hz])
        self._drives = drives
        self._powers = np.sum(np.abs(drives) ** 2, axis=1)
        drives_by_hz = [expectation.synthesiser.model(hz).full_drive for hz in frequencies_hz]
        self._full_drives = [None if each is None else each[working] for each in drives_by_hz]
        self._sizes = np.abs(states).mean(axis=2)
        units = states / self._sizes[..., None]
        design = np.stack([np.ones(units.shape), 2 * units.real, 2 * units.imag], axis=-1)
        self._solver = np.linalg.pinv(design)
        # The equations do not say whether the channel or the rest is the stronger.
        parts = np.abs(drives) / np.abs(drives).sum(axis=1, keepdims=True)
        rest = predicted[0][:, None] * (1 - parts)
        smaller, larger = self._roots(predicted)
        self._is_stronger = np.abs(smaller - rest) < np.abs(larger - rest)

    def _fit(self, amplitudes: Floats) -> tuple[Floats, Complexes]:
        """Return A, and B = R* e |s|, (F, N) each."""
        powers = (amplitudes[1:].T ** 2).reshape(*self._sizes.shape, _PHASES, 1)
        mean, real, imaginary = np.moveaxis((self._solver @ powers)[..., 0], -1, 0)
        return mean, real - 1j * imaginary

    def _roots(self, amplitudes: Floats) -> tuple[Floats, Floats]:
        """Return the smaller and the larger of |R| and |e s|, (F, N)."""
        mean, cross = self._fit(amplitudes)
        product = np.abs(cross)
        total = np.sqrt(np.maximum(mean + 2 * product, 0))
        difference = np.sqrt(np.maximum(mean - 2 * product, 0))
        return (total - difference) / 2, (total + difference) / 2

    def _fields(self, amplitudes: Floats) -> Floats:
        """Return |e|, (F, N), as the readings show it."""
        smaller, larger = self._roots(amplitudes)
        return np.asarray(np.where(self._is_stronger, larger, smaller) / self._sizes)

    def shares(self, amplitudes: Floats) -> Floats:
        """Return the fraction of the beam, up to 1, that the channels' shares add up to, (F,)."""
        with_rest = (self._fit(amplitudes)[1] * self._drives).real / self._sizes
        own = np.abs(self._drives * self._fields(amplitudes)) ** 2
        fraction = np.sum(with_rest + own, axis=1) / np.maximum(amplitudes[0] ** 2, TINY)
        return np.asarray(np.clip(fraction, _LEAST_SHARE, 1.0))

    def __call__(self, amplitudes: Floats) -> Floats:
        fields = self._fields(amplitudes) / self.shares(amplitudes)[:, None]
        losses = [
            losses_db(
                float(beam),
                field_at_full_drive(each, drive),
                float(np.linalg.norm(each)),
                float(power),
            )
            for beam, each, drive, power in zip(
                amplitudes[0], fields, self._full_drives, self._powers, strict=True
            )
        ]
        return np.max(losses, axis=0)
