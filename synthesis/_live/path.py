"""Which beams the live path serves, and their results."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from beamctl.synthesis._array.states import Codes
from beamctl.synthesis._beam.result import Achieved, Result
from beamctl.synthesis._beam.spec import Beam
from beamctl.synthesis._checker.band import ArrayAtFrequency
from beamctl.synthesis._checker.look_direction import Look, losses_db
from beamctl.synthesis._checker.warnings import (
    expectation_warnings,
    gain_warnings,
    headroom_warnings,
    polarisation_warnings,
)
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import TINY, Integers
from beamctl.synthesis.methods._common.parking import unparked_warnings
from beamctl.synthesis.methods._tapers.taper import levelled

from .figures import PointChecker
from .nulls import NullSpace, nulling_codes
from .steer import SteeringTables, channels_to_park, co_phased
from .tapers import TAPERS, Windows

_MOST_NULLS = 4
_DEEPEST_NULL_DB = -100.0  # Single moves do not reach this, even with the finest parts.
# Weights are scaled so that each channel's own table can give them, but the rest are not turned
# down by over 6 dB for the sake of a weak one. Moves make up for what it then lacks.
_LEAST_REACH = 0.5
_NULLING_METHOD = "lcmv"  # With no covariance, its weights are the matched beam's, projected.


class LivePath:
    """Computes, at one frequency, the beams that need neither an optimiser nor the whole pattern.

    Parameters
    ----------
    array
        The model and the parts.
    working
        The numbers of the channels that have not failed.
    calibration
        The id that results carry.
    """

    def __init__(self, array: ArrayAtFrequency, working: Integers, calibration: str) -> None:
        self._model = model = array.model
        self._states = states = array.states
        self._working = working
        self._calibration = calibration
        self._alive = np.isin(np.arange(model.channels), working)
        self._failed: list[int] = np.flatnonzero(~self._alive).tolist()
        self._full_drive: list[int] = np.where(
            self._alive, states.loudest, states.quietest
        ).tolist()
        self._can_park = states.least_ratio < 1
        self._reach = np.maximum(states.drives, _LEAST_REACH)
        self._windows = Windows(model, working)

    @cached_property
    def _tables(self) -> SteeringTables | None:
        return SteeringTables.of(self._model, self._states)

    def prepare(self) -> None:
        """Do the work that beams share, so that none waits for it."""
        _ = self._tables, self._model.noise_variance
        if self._model.leaking:
            _ = self._model.intact
        self._states.prepare()

    # Plain steering.

    def steer(self, beam: Beam) -> Result:
        """Serve a beam that `Synthesiser.is_quick`."""
        wants_parking = beam.options.get("park", True)
        park = wants_parking and self._can_park
        tables = self._tables
        steered = None
        warnings = []
        # A polarised beam whose idle channels cannot be parked may need a warning.
        if tables is not None and (park == wants_parking or beam.polarisation is None):
            steered = tables.steer(beam.direction, beam.polarisation, park)
        if steered is None:
            look = Look(self._model, beam)
            parked = channels_to_park(look.magnitudes, look.cross_magnitudes) if park else None
            steered = co_phased(
                self._states,
                look.phases_rad,
                look.magnitudes,
                look.norm,
                parked,
                self._model.full_drive,
            )
            warnings = polarisation_warnings(beam, look)
            if wants_parking and not park:
                warnings += unparked_warnings(look, beam.polarisation)
        phase, field, most, norm, power, parked = steered
        if parked is None and not self._failed:
            attenuator_codes = self._full_drive.copy()
            power = power or len(attenuator_codes)
        else:
            states = self._states
            phase[self._failed] = 0
            idle = ~self._alive if parked is None else parked  # A failed channel has no field.
            attenuator = np.where(idle, states.quietest, states.loudest)
            attenuator_codes = attenuator.tolist()
            weights = states.weights(Codes(phase, attenuator))[self._working]
            power = float(np.vdot(weights, weights).real)
        gain_loss_db, eirp_loss_db = losses_db(field, most, norm, power)
        return Result(
            method="steer",
            calibration=self._calibration,
            frequency_hz=self._model.frequency_hz,
            phase_codes=phase.tolist(),
            attenuator_codes=attenuator_codes,
            met=True,
            unmet=[],
            achieved=Achieved(gain_loss_db=gain_loss_db, eirp_loss_db=eirp_loss_db),
            warnings=warnings,
        )

    # Nulls and tapers.

    def may_shape(self, beam: Beam) -> bool:
        """Return whether a beam is of a kind that `shape` tries."""
        if beam.nulls:
            is_own = beam.method == "auto" and beam.quantise in (None, "search")
            if not is_own or beam.options or not self._has_point_nulls(beam):
                return False
        elif beam.method not in TAPERS or beam.quantise not in (None, "round"):
            return False
        return (
            beam.frequency_hz in (None, self._model.frequency_hz)
            and not (beam.frequencies_hz or beam.band_hz or beam.sidelobes or beam.regions)
            and not beam.has_shaped_main_lobe
            and beam.max_pointing_error_deg is None
            and beam.max_cross_polar_db is None
            and beam.max_axial_ratio_db is None
        )

    def _has_point_nulls(self, beam: Beam) -> bool:
        """Return whether the nulls are few, have levels, and need no component that is missing."""
        return len(beam.nulls) <= _MOST_NULLS and all(
            null.level_db is not None
            and null.level_db >= _DEEPEST_NULL_DB
            and not null.width_deg
            and (self._model.components == 2 or null.polarisation in (None, "total"))
            for null in beam.nulls
        )

    def shape(self, beam: Beam) -> Result | None:
        """Serve a beam that it `may_shape`, or return None unless its codes are surely met.

        The usual path then tries harder, or says what is wrong with the beam.
        """
        try:
            checker = PointChecker(self._model, beam)
            if beam.nulls:
                return self._first_met(beam, checker, _NULLING_METHOD, self._nulled(checker), [])
            codes, warnings = self._tapered(beam, checker.look)
        except BadInputError:
            return None
        return self._first_met(beam, checker, beam.method, iter([codes]), warnings)

    def _nulled(self, checker: PointChecker) -> Iterator[Codes]:
        """Yield codes that seem to make the nulls, with nearly the most gain that any could."""
        look = checker.look
        matched = look.co_polar.conj() * (1 / look.norm)
        rows = checker.rows / (look.norm * checker.limits)[:, None]
        space = NullSpace(rows)
        if not space.is_economical(matched):
            return
        if self._can_park:
            ideal = space.at_full_drive(matched, self._reach)
        else:
            ideal = space.with_phases_alone(matched, self._alive * self._states.drives)
        field = max(abs(complex(np.vdot(matched, ideal))), TINY)
        nulls = len(rows) // self._model.components
        yield from nulling_codes(self._states, ideal, rows * (1 / field), nulls)

    def _tapered(self, beam: Beam, look: Look) -> tuple[Codes, list[str]]:
        """Return the codes that the taper's method and plain rounding give, and its warnings."""
        fields = look.co_polar[self._working] if self._failed else look.co_polar
        weights, warnings = levelled(fields * (1 / look.norm), len(self._failed))
        weights *= self._windows.amplitudes(beam)
        ideal = np.zeros(self._model.channels, complex)
        ideal[self._working] = weights / np.abs(weights).max()
        return self._states.round(ideal, look.importance), warnings

    def _first_met(
        self,
        beam: Beam,
        checker: PointChecker,
        method: str,
        candidates: Iterator[Codes],
        warnings: list[str],
    ) -> Result | None:
        """Return the result of the first codes that surely meet the beam, if any do."""
        states = self._states
        for codes in candidates:
            weights = states.weights(codes)
            if failed := self._failed:
                codes.phase[failed] = 0
                codes.attenuator[failed] = states.quietest[failed]
                weights[failed] = 0
            verdict = checker.check(weights)
            if checker.is_surely_met(verdict):
                break
        else:
            return None
        expected = checker.expected(states, weights, verdict)
        return Result(
            method=method,
            calibration=self._calibration,
            frequency_hz=self._model.frequency_hz,
            phase_codes=codes.phase.tolist(),
            attenuator_codes=codes.attenuator.tolist(),
            met=True,
            unmet=[],
            achieved=verdict.achieved,
            expected=expected.achieved if beam.nulls else None,
            warnings=[
                *warnings,
                *polarisation_warnings(beam, checker.look),
                *gain_warnings(beam, method, verdict.achieved),
                *headroom_warnings(beam, checker.look, states, codes, weights),
                *expectation_warnings([expected]),
            ],
        )
