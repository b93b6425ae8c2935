"""How well a prediction agrees with a verification's readings at one frequency.

Whatever the solvers model is modelled here too. The drift is read from the references and divided
out. Then, in each place, the random codes' readings y are fitted by c p + L, with p the prediction,
c a common factor and L the leakage. The error is what that leaves, against the RMS reading.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration.campaigns._outliers import LEAST_OUTLIER, MOST_LOST
from beamctl.calibration.campaigns._types import (
    Complexes,
    Flags,
    Floats,
    Plan,
    Readings,
    UnsolvableError,
    rows_of,
)

from .faulty_bit import FaultyBit, find_faulty_bit
from .plan import AFTER, RANDOM

_FLOOR = 1e-10  # -200 dB: keeps the level of an exact null finite.
_REFERENCE_JUMP = 0.35  # Nepers: a reference 3 dB from its neighbours' median is an outlier.
# Two readings of one setting that differ by this many times the median difference hold an outlier.
# For real readings that is 5.4 standard deviations, and for complex ones more.
_OUTLIER_MEDIANS = 8
_POWER_STEPS = 6  # Of Gauss-Newton, for the leakage in readings of power.
# The error's own share is the whole less the noise's. That difference scatters by about an eighth
# of the noise, which is left in so that the figure is rarely too hopeful.
_NOISE_REMOVED = 7 / 8


@dataclass(frozen=True, kw_only=True, eq=False)
class Agreement:
    """How one calibration fared at one frequency.

    Attributes
    ----------
    predicted
        Its readings for the random codes, scaled to fit the measured ones.
    error_db
        The RMS error of those, against the RMS reading.
    beam_db
        Its beam as measured, against the new calibration's.
    null_db, predicted_null_db
        Its null, against its own beam.
    worst_db
        The largest of `error_db` and the errors of the beam and the null, against the beam.
    """

    predicted: Complexes | Floats
    error_db: float
    beam_db: float
    null_db: float
    predicted_null_db: float
    worst_db: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """One prediction against the readings.

    Attributes
    ----------
    predicted
        For every reading but the references, fitted to them.
    home, away
        The RMS error at the probe's own place and at the others, against the RMS signal there.
    lasting
        The larger of those without the receiver's noise: what a beam will suffer.
    leakage
        At the probe's own place, against the RMS signal there.
    """

    predicted: Complexes | Floats
    home: float
    away: float
    lasting: float
    leakage: float

    @property
    def error(self) -> float:
        """The larger of `home` and `away`."""
        return max(self.home, self.away)


def without_drift(plan: Plan, readings: Readings, column: int) -> Complexes | Floats:
    """Return the amplitudes but the references', each against the reference at its time."""
    values = readings.values[:, column]
    if not readings.has_phase:
        values = np.sqrt(np.maximum(values.real, 0))
    others = values[~plan.reference]
    rows = np.flatnonzero(plan.reference)
    levels = np.log(np.abs(values[rows]) + 1e-300)
    middles = np.clip(np.arange(len(rows)), 1, len(rows) - 2)
    sound = np.abs(levels - np.median(levels[middles + np.c_[-1:2]], axis=0)) < _REFERENCE_JUMP
    if sound.mean() < 3 / 4:  # So many are no outliers, but noise or fast drift.
        sound[:] = True
    rows = rows[sound]
    if not (values[rows].all() and others[RANDOM].any()):
        raise UnsolvableError("the receiver read nothing in the verification; is the source on?")
    logs = levels[sound]
    if readings.has_phase:
        logs = logs + 1j * np.unwrap(np.angle(values[rows]))
    time = np.arange(len(plan)) if readings.time_s is None else readings.time_s
    return np.asarray(others / np.exp(np.interp(time[~plan.reference], time[rows], logs)))


class Trial:
    """The readings at one frequency, free of drift and outliers.

    Parameters
    ----------
    plan
        The verification's settings, without the references.
    steady
        From `without_drift`.
    prediction
        The new calibration's, which tells the sound one of two readings that disagree.
    one_factor
        Whether all places share c, as they do if the patterns were measured there. Otherwise each
        has its own, since the array need not stand at the positioner's centre.

    Attributes
    ----------
    measured
        The readings, scaled so that those of the random codes have an RMS of 1.
    noise
        The RMS noise of a reading on that scale, from the settings that were read twice.
    outliers
        How many readings were replaced by the other reading of their setting.
    """

    def __init__(
        self, plan: Plan, steady: Complexes | Floats, prediction: Complexes, *, one_factor: bool
    ) -> None:
        self._plan = plan
        self._has_phase = np.iscomplexobj(steady)
        # Amplitudes show half of an error's power; doubled, it is on the scale of complex readings.
        self._per_power = 1 if self._has_phase else 2
        self._one_factor = one_factor and self._has_phase
        places = np.zeros((len(plan), 2)) if plan.directions is None else plan.directions
        self._place = np.unique(places, axis=0, return_inverse=True)[1].ravel()
        self._random = np.arange(len(plan)) >= RANDOM.start
        self._at_home = self._place == self._place[0]
        rows = np.column_stack([plan.phase_codes, plan.attenuator_codes, self._place])
        names: dict[bytes, int] = {}
        self._setting = np.array([names.setdefault(row.tobytes(), len(names)) for row in rows])
        first, second = self._pairs()
        self.measured = steady.copy()
        self.outliers = self._mend(first, second, prediction) if len(first) else 0
        self.measured /= np.sqrt(np.mean(np.abs(self.measured[RANDOM]) ** 2))
        apart = np.abs(self.measured[first] - self.measured[second])
        self.noise = float(np.sqrt(self._per_power * np.sum(apart**2) / max(2 * len(apart), 1)))

    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of the first and the second reading of each random setting."""
        rows = np.flatnonzero(self._random)
        rows = rows[np.argsort(self._setting[rows], kind="stable")]
        same = np.flatnonzero(np.diff(self._setting[rows]) == 0)
        return rows[same], rows[same + 1]

    def _mend(self, first: np.ndarray, second: np.ndarray, prediction: Complexes) -> int:
        """Replace outliers. A real error repeats, so it is never taken for one."""
        measured = self.measured
        apart = np.abs(measured[first] - measured[second])
        typical = np.median(np.abs(measured[RANDOM]))
        limit = max(_OUTLIER_MEDIANS * np.median(apart), LEAST_OUTLIER * typical)
        # The new beam is the references' own setting, against which it must read 1.
        beam_is_off = abs(measured[AFTER.start] - 1) > max(limit, _REFERENCE_JUMP / 2)
        if beam_is_off:
            measured[AFTER.start] = 1
        first, second = first[apart > limit], second[apart > limit]
        if not 0 < len(first) <= MOST_LOST * len(apart):
            return int(beam_is_off)
        sound = self._random.copy()
        sound[first] = sound[second] = False
        misses = np.abs(measured - self._as_read(self._fit(prediction, sound)[0]))
        good = np.where(misses[first] < misses[second], first, second)
        measured[first] = measured[second] = measured[good]
        return len(good) + int(beam_is_off)

    def compare(self, prediction: Complexes, echo_left: float = 0) -> Comparison:
        """Fit a prediction of every reading, (M,), and measure what it leaves.

        `echo_left` is a gate's error away from the probe's own place, against the signal. Like the
        noise, it is no fault of the calibration.
        """
        fitted_fields, leakage = self._fit(prediction, self._random)
        predicted = self._as_read(fitted_fields)
        errors = self._per_power * np.abs(self.measured - predicted) ** 2
        signals = np.abs(self.measured) ** 2 - np.abs(leakage) ** 2
        if self._has_phase:
            signals = np.abs(self.measured - leakage) ** 2
        # Complex unknowns in each place; or, with power alone, a real factor and a complex leakage.
        per_place = (1 if self._one_factor else 2) if self._has_phase else 3
        whole = [0.0, 0.0]
        lasting = 0.0
        home_signal = 1.0
        for index, rows in enumerate((self._random & self._at_home, self._random & ~self._at_home)):
            if rows.any():
                fitted = per_place * len(set(self._place[rows])) / len(set(self._setting[rows]))
                power = errors[rows].mean() / max(1 - fitted, 1 / 4)
                signal = max(signals[rows].mean(), power, _FLOOR)
                whole[index] = np.sqrt(power / signal)
                excused = max(_NOISE_REMOVED * self.noise**2 / signal, index * echo_left**2)
                lasting = max(lasting, power / signal - excused)
                home_signal = home_signal if index else signal
        return Comparison(
            predicted=predicted,
            home=float(whole[0]),
            away=float(whole[1]),
            lasting=float(np.sqrt(lasting)),
            leakage=float(abs(leakage[0]) / np.sqrt(home_signal)),
        )

    def faulty_bit(self, terms: Complexes) -> FaultyBit | None:
        """Return any one bit that causes the error, given each channel's predicted part, (M, N)."""
        prediction = terms.sum(axis=1)
        fitted, leakage = self._fit(prediction, self._random)
        factors = (fitted - leakage) / np.where(prediction == 0, 1, prediction)
        if not self._has_phase:
            factors = factors * np.exp(-1j * np.angle(fitted))
        first, second = self._pairs()
        residual = (self.measured[first] + self.measured[second]) / 2 - self._as_read(fitted[first])
        terms = terms[first] * factors[first, None]
        return find_faulty_bit(rows_of(self._plan, first), terms, residual)

    def _as_read(self, fields: Complexes) -> Complexes | Floats:
        return fields if self._has_phase else np.abs(fields)

    def _fit(self, prediction: Complexes, used: Flags) -> tuple[Complexes, Complexes]:
        """Return the fitted fields, and the leakage in each, from the rows that are `used`."""
        places = self._place[:, None] == np.arange(self._place.max() + 1)
        prediction = prediction / max(np.abs(prediction[used]).max(), 1e-300)
        if not self._has_phase:
            fitted = np.zeros(len(prediction), complex)
            leakage = np.zeros(len(prediction), complex)
            for rows in places.T:
                factor, leakage[rows] = fit_magnitudes(
                    prediction[rows & used], self.measured[rows & used].real
                )
                fitted[rows] = factor * prediction[rows] + leakage[rows]
            return fitted, leakage
        signals = prediction[:, None] * places
        if self._one_factor:
            # With no polarisation named, the model's sign follows θ̂, which reverses across the
            # pole. The probe does not.
            factors = signals[used].conj().T @ self.measured[used]
            strongest = factors[np.abs(factors).argmax()]
            signals = signals @ np.where((factors * strongest.conj()).real < 0, -1, 1)[:, None]
        design = np.hstack([signals, places])
        unknowns = np.linalg.lstsq(design[used], self.measured[used])[0]
        return design @ unknowns, places @ unknowns[signals.shape[1] :]

    def agreement(self, comparison: Comparison, rows: slice) -> Agreement:
        """Return a calibration's figures, given the rows of its beam and its null."""
        beam, null = self.measured[rows]
        predicted_beam, predicted_null = comparison.predicted[rows]
        error_db = in_db(comparison.error)
        misses = np.abs(self.measured - comparison.predicted)[rows]
        return Agreement(
            predicted=comparison.predicted[RANDOM],
            error_db=error_db,
            beam_db=in_db(beam, self.measured[AFTER][0]),
            null_db=in_db(null, beam),
            predicted_null_db=in_db(predicted_null, predicted_beam),
            worst_db=max(error_db, in_db(misses.max(), beam)),
        )


def fit_magnitudes(prediction: Complexes, magnitudes: Floats) -> tuple[float, complex]:
    """Return the real c and the L with which |c p + L| best fits the magnitudes."""
    columns = np.column_stack([prediction, np.ones(len(prediction)), 1j * np.ones(len(prediction))])
    unknowns = np.append(np.linalg.lstsq(np.abs(columns[:, :1]), magnitudes)[0], [0, 0])
    for _ in range(_POWER_STEPS):
        turned = columns * np.exp(-1j * np.angle(columns @ unknowns))[:, None]
        unknowns = np.linalg.lstsq(turned.real, magnitudes)[0]
    return unknowns[0], complex(*unknowns[1:])


def in_db(value: ArrayLike, against: ArrayLike = 1.0) -> float:
    """Return the level of one amplitude against another, no lower than −200 dB."""
    return float(20 * np.log10(max(np.abs(value) / max(np.abs(against), _FLOOR), _FLOOR)))
