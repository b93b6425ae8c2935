"""From the receiver's units to levels against the beam."""

import math

import numpy as np

from beamctl.synthesis._acceptance.noise import amplitudes
from beamctl.synthesis._array.states import Codes
from beamctl.synthesis._core.errors import BeamctlError
from beamctl.synthesis._core.numeric import TINY, Complexes, Floats, to_db

from .channels import stacked
from .estimate import Estimate, Evidence
from .log import BEAM, Log
from .plan import TrimPlan

CLEARLY = 4.0  # A field this many times another, 12 dB, stands clear of it.
# The sizes that the scale's error in a null may have. After a reading in the beam it is small,
# unless the positioner turns the array about another point than its origin, and so moves the phase.
_SMALL_ERROR = 0.05
_ANY_PHASE = 1.0
_MOST_DRIFT_DB = 3.0  # Less than this is allowed for in the levels, with a warning.
_ROUGH_ERROR = 0.5  # That of a first value from known changes.


def read_in_beam(plan: TrimPlan, log: Log, codes: Codes) -> complex:
    """Read codes in the beam, and return what the receiver gives for the modelled field 1."""
    value = log.values([log.take(codes, BEAM)])
    modelled = complex(plan.beam_row @ plan.movable.whole_weights(codes))
    if log.has_phase:
        return complex(value[0] / modelled) or TINY
    return complex(max(amplitudes(value)[0] / abs(modelled), TINY))


def read_known_changes(plan: TrimPlan, log: Log, opening: list[int]) -> complex:
    """Read the known changes in the first null, and return the same, roughly.

    `opening` holds the numbers of that null's readings with the starting codes.

    Raises
    ------
    BeamctlError
        If the receiver does not show the change.
    """
    nulls = len(plan.targets)
    numbers = [log.take(plan.changes[0], 0)]
    # One change is enough if it dwarfs the null's own field, and so the noise too.
    is_clear = log.mean(numbers)[0] > CLEARLY * log.mean(opening)[0]
    if len(plan.changes) > 1 and (plan.has_spare or not is_clear) and log.left > 2 * nulls:
        numbers.append(log.take(plan.changes[1], 0))
    read = stacked([plan.movable.start, *plan.changes[: len(numbers)]])
    modelled = plan.movable.fields(plan.rows[:1], read)[:, 0]
    changes = modelled[1:] - modelled[0]
    rises = log.values(numbers) - log.values(opening).mean()
    if log.has_phase:
        scale = complex(np.vdot(changes, rises) / np.vdot(changes, changes))
    else:
        # |F + Δ|² − |F|² = |Δ|² + 2 Re(F* Δ). With these shares, opposite Δ cancel the unknown F.
        shares = 1 / np.abs(changes)
        scale = complex(math.sqrt(max(shares @ rises.real / np.abs(changes).sum(), 0)))
    if not (is_clear or log.noise().degrees) and log.left > nulls:
        log.take(log.sets[-1], 0)
    if abs(scale * changes[0]) <= CLEARLY * log.noise().rms[0]:
        raise BeamctlError(
            f"the receiver does not show a change of {to_db(abs(changes[0])):.0f} dB against the "
            f"beam in {plan.targets[0].name}; check that the probe is where [campaign] says, and "
            "that its signal is well above the receiver's noise"
        )
    return scale


def read_again(plan: TrimPlan, log: Log, codes: Codes, scale: complex) -> float:
    """Read the scale once more, at the end, and return its magnitude for `codes`.

    A signal that has faded looks just like a null that has deepened, and only this can tell.

    Raises
    ------
    BeamctlError
        If it has moved so far that the trials cannot be compared.
    """
    if plan.reads_beam:
        ratio = abs(read_in_beam(plan, log, codes) / scale)
    else:
        first, _ = log.mean([log.first_of(plan.changes[0])])
        last, noise = log.mean([log.take(plan.changes[0], 0)])
        # The known change is weak. Where noise may explain the difference, the scale stands.
        has_moved = abs(last - first) > CLEARLY * noise and log.noise().degrees
        ratio = last / first if has_moved or last < first / CLEARLY else 1.0
    if abs(to_db(ratio)) > _MOST_DRIFT_DB:
        raise BeamctlError(
            f"the signal changed by {to_db(ratio):+.0f} dB during the trim, so its readings say "
            "nothing of the nulls; check the source, the cables and the receiver"
        )
    return abs(scale) * ratio


class Scale:
    """The receiver's reading of the field that counts as 0 dB for the starting codes.

    Attributes
    ----------
    value, spread
        That reading, and the standard deviation of its magnitude as a fraction of it.
    """

    def __init__(self, plan: TrimPlan, log: Log, value: complex) -> None:
        self._plan = plan
        self._log = log
        self.value = value
        self.spread = 0.0

    @property
    def floor(self) -> float:
        """The noise of one reading against the beam; 0 until a reading has been repeated."""
        return float(self._log.noise().rms[0]) / abs(self.value)

    def level(self, numbers: list[int]) -> tuple[float, float]:
        """Return the level of repeated readings against the beam, and its RMS noise."""
        amplitude, noise = self._log.mean(numbers)
        return amplitude / abs(self.value), noise / abs(self.value)

    def estimate(self, rng: np.random.Generator) -> Estimate:
        """Return the estimate from all the readings in nulls, and improve a rough scale by it."""
        plan = self._plan
        log = self._log
        entries = [entry for entry in log.entries if entry.null != BEAM]
        codes = stacked([log.sets[entry.codes] for entry in entries])
        nulls = np.array([entry.null for entry in entries])
        values = np.array([entry.value for entry in entries])
        fields = values / self.value if log.has_phase else amplitudes(values) / abs(self.value)
        noise = self.floor if log.noise().degrees else None
        has_several_phases = log.has_phase and len(plan.targets) > 1
        errors = [_SMALL_ERROR if plan.reads_beam else _ROUGH_ERROR]
        if has_several_phases or (log.has_phase and plan.reads_beam):
            errors.append(_ANY_PHASE)

        def fit(fields: Complexes | Floats, *, shared: bool) -> Estimate:
            evidence = Evidence(codes, nulls, fields, noise, tuple(errors))
            return Estimate(plan.movable, plan.rows, evidence, rng, shared=shared)

        if has_several_phases:  # Each must be brought to the model's before one tells of another.
            fields = fields * np.exp(-1j * np.angle(fit(fields, shared=False).scales))[nulls]
        estimate = fit(fields, shared=True)
        if plan.reads_beam:
            self.spread = estimate.noise / math.sqrt(2)
        else:
            correction = complex(estimate.scales[0])
            self.value *= correction if log.has_phase else abs(correction)
            self.spread = float(estimate.scale_spreads[0])
        return estimate
