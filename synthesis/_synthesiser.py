"""From a beam to codes: synthesise, choose the codes, and check what they radiate."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._array import Array
from ._beam import Beam, parse_beam
from ._checker import Checker
from ._directions import Directions
from ._errors import BadInputError, BeamctlError
from ._look import Look
from ._main_lobe import describe_main_lobe
from ._mask import bounds_of, limits_at
from ._model import ArrayModel
from ._models import build_model, require_frequency
from ._parts import Parts, States
from ._result import Achieved, Pair, Result
from ._types import FLOOR_DB, Complexes, Floats
from .methods import Problem, choose_method, load_methods, method_options, run_method

_KEPT_MODELS = 8
_PREPARED_BYTES = 64 << 20
_NOTABLE_LOSS_DB = 3.0
_NOTABLE_SHAPED_LOSS_DB = 15.0  # A wide main lobe gives up gain on purpose.


def _never() -> bool:
    return False


class Synthesiser:
    """Computes beams for one array with given parts.

    Parameters
    ----------
    frequency_hz
        The frequency of a beam that names none.
    calibration
        The id that results carry.
    """

    def __init__(
        self, array: Array, parts: Parts, frequency_hz: float, calibration: str = ""
    ) -> None:
        self.array, self.parts, self.channels = array, parts, array.channels
        self.frequency_hz, self.calibration = float(frequency_hz), calibration
        self._working = np.setdiff1d(np.arange(self.channels), array.failed_channels)
        self._states = States(parts)
        self._default = build_model(array, self.frequency_hz)
        self._others: dict[float, ArrayModel] = {}

    def model(self, frequency_hz: float | None = None) -> ArrayModel:
        """Return the array's model at a frequency."""
        if frequency_hz is None or frequency_hz == self.frequency_hz:
            return self._default
        model = self._others.pop(frequency_hz, None) or build_model(self.array, frequency_hz)
        self._others[frequency_hz] = model
        if len(self._others) > _KEPT_MODELS:
            del self._others[next(iter(self._others))]
        return model

    def prepare(self, *, optimise: bool = True) -> None:
        """Load the methods and, to `optimise`, do the work that beams at the frequency share."""
        load_methods()
        if optimise and self._default.lattice_bytes <= _PREPARED_BYTES:
            _ = self._default.gram, self._default.rim

    def screen(self, beam: Beam) -> None:
        """Raise at once whichever errors of `synthesise` take no work to find."""
        method_options(choose_method(beam), beam)
        if beam.frequency_hz is None or beam.frequency_hz == self.frequency_hz:
            Checker(self._default, beam)
        else:
            require_frequency(self.array, beam.frequency_hz)

    def is_quick(self, beam: Beam) -> bool:
        """Return whether a result that is not full takes only microseconds."""
        return (
            beam.method in ("auto", "steer")
            and beam.quantise in (None, "round")
            and beam.frequency_hz in (None, self.frequency_hz)
            and beam.max_gain_loss_db is None
            and beam.max_eirp_loss_db is None
            and not (beam.options or beam.shapes_pattern)
        )

    def synthesise(
        self,
        beam: Beam | dict[str, Any],
        *,
        full: bool = False,
        expired: Callable[[], bool] = _never,
    ) -> Result:
        """Compute a beam; once `expired` returns True, settle for the best found so far.

        Raises
        ------
        OutOfDomainError
            If the beam, a null or the frequency is outside the data.
        BadInputError
            If the beam is malformed, or its method cannot serve it.
        """
        if not isinstance(beam, Beam):
            beam = parse_beam(beam)
        if not full and self.is_quick(beam):
            return self._steer(beam)
        checker = Checker(self.model(beam.frequency_hz), beam)
        variance = 0.0 if beam.quantise == "none" else self._states.error_variance
        least = 0.0 if beam.quantise == "none" else float(np.abs(self._states.response).min())
        problem = Problem(checker, self._working, variance, expired, least)
        method = choose_method(beam)
        design = run_method(method, problem)
        if not (np.isfinite(design.weights).all() and design.weights.any()):
            raise BeamctlError(f"the method {method} found no usable weights; try another")
        weights = ideal = problem.spread(design.weights)
        codes = None
        if beam.quantise != "none":
            codes = self._states.nearest(ideal, np.abs(ideal) * checker.look.magnitudes)
            weights = self.weights(*codes)
        verdict = checker.check(weights)
        result = Result(
            method=method,
            calibration=self.calibration,
            frequency_hz=checker.model.frequency_hz,
            phase_codes=codes and codes[0].tolist(),
            attenuator_codes=codes and codes[1].tolist(),
            met=not verdict.unmet,
            unmet=verdict.unmet,
            achieved=verdict.achieved,
            warnings=design.warnings + _loss_warnings(beam, method, verdict.achieved),
        )
        if full:
            describe_main_lobe(checker, weights, result.achieved)
            result.weights, result.ideal_weights = _pairs(weights), _pairs(ideal)
        return result

    def _steer(self, beam: Beam) -> Result:
        """Serve the live path: `steer` with no limits to check."""
        look = Look(self._default, beam)
        phase_codes = self._states.nearest_phases(look.co_polar.conj(), look.magnitudes)
        attenuator_codes = np.zeros(self.channels, int)
        gain_loss_db, eirp_loss_db = look.losses_db(
            self._states.weights(phase_codes, attenuator_codes)
        )
        return Result(
            method="steer",
            calibration=self.calibration,
            frequency_hz=self.frequency_hz,
            phase_codes=phase_codes.tolist(),
            attenuator_codes=attenuator_codes.tolist(),
            met=True,
            unmet=[],
            achieved=Achieved(gain_loss_db=gain_loss_db, eirp_loss_db=eirp_loss_db),
        )

    def weights(
        self,
        phase_codes: Sequence[int] | np.ndarray,
        attenuator_codes: Sequence[int] | np.ndarray,
        frequency_hz: float | None = None,
    ) -> Complexes:
        """Return the weights, (N,), that codes give."""
        codes = np.asarray(phase_codes), np.asarray(attenuator_codes)
        for name, given, count in zip(
            ("phase", "attenuator"), codes, self._states.response.shape[1:], strict=True
        ):
            if given.shape != (self.channels,) or given.min() < 0 or given.max() >= count:
                raise BadInputError(f"{name} codes must be {self.channels} of 0 to {count - 1}")
        return self._states.weights(*codes)

    def levels_db(self, beam: Beam, weights: Complexes, directions: Directions) -> Floats:
        """Return the pattern as the beam's limits see it; NaN outside the domain."""
        checker = Checker(self.model(beam.frequency_hz), beam)
        inside = checker.model.domain.contains(directions)
        levels = np.full(len(directions), np.nan)
        levels[inside] = checker.amplitudes(weights, directions[inside])
        reference = max(checker.check(weights).reference, 1e-300)
        return 20 * np.log10(np.maximum(levels / reference, 10 ** (FLOOR_DB / 20)))

    def bounds_db(self, beam: Beam, directions: Directions) -> tuple[Floats, Floats]:
        """Return the beam's lower and upper limits; NaN where it states none."""
        lower, upper = (
            20 * np.log10(np.where((limit > 0) & (limit < np.inf), limit, np.nan))
            for limit in limits_at(bounds_of(beam), directions)[:2]
        )
        return lower, upper


def _loss_warnings(beam: Beam, method: str, achieved: Achieved) -> list[str]:
    notable_db = _NOTABLE_SHAPED_LOSS_DB if beam.is_shaped else _NOTABLE_LOSS_DB
    limited = beam.max_gain_loss_db is not None or beam.max_eirp_loss_db is not None
    if limited or method == "steer" or achieved.gain_loss_db <= notable_db:
        return []
    return [
        f"this beam gives up {achieved.gain_loss_db:.1f} dB of gain; "
        "set max_gain_loss_db to limit that"
    ]


def _pairs(values: Complexes) -> list[Pair]:
    return [(value.real, value.imag) for value in values.tolist()]
