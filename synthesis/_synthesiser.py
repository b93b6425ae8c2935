"""The front door of synthesis: one array with its parts, ready to compute beams."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from msgspec.structs import astuple, replace
from numpy.typing import ArrayLike

from ._array.array import Array
from ._array.parts import Parts
from ._array.states import Codes, IdealStates, measured_states
from ._beam.result import Result
from ._beam.spec import MAX_FREQUENCIES, Beam, checked_beam
from ._checker.active_reflection import describe_reflection
from ._checker.band import ArrayAtFrequency, Band
from ._checker.checker import Checker
from ._checker.frequency_sweep import FrequencySweep
from ._checker.look_direction import Look
from ._core.directions import Direction, Directions
from ._core.errors import BadInputError
from ._core.geometry_doubts import require_steerable, spacing_doubt
from ._core.memory import held_bytes
from ._core.numeric import Complexes, Floats, complex_weights
from ._far_field import FarField, stated_limits_db
from ._live.path import LivePath
from ._model.base import ArrayModel
from ._model.build import build_model, frequency_axes, require_frequency
from ._pipeline import compute
from ._unmeasured import is_wholly_measured, unmeasured_warnings
from ._warm_start import gains_by_it, is_like, scanned
from .methods import candidates, load_methods, method_options

_PREPARED_BYTES = 64 << 20  # A larger lattice of fields is left until a beam needs it.
_KEPT_BYTES = 512 << 20  # For the models and state tables at other frequencies than the main one.
_NO_OTHER_KEYS = astuple(Beam(direction=Direction(u=0.0, v=0.0)))[1:]


def _never() -> bool:
    return False


def _says_only_whether_to_park(options: dict[str, Any]) -> bool:
    return len(options) == 1 and isinstance(options.get("park"), bool)


class Synthesiser:
    """Computes beams for one array with given parts.

    Parameters
    ----------
    array
        The patterns, and all else that is known of the array.
    parts
        The resolution of each channel's phase shifter and attenuator.
    frequency_hz
        The frequency of a beam that names none.
    calibration
        The id that results carry.

    Raises
    ------
    OutOfDomainError
        If the array's data does not cover `frequency_hz`.
    BadInputError
        If the array's state table does not fit the parts.
    """

    def __init__(
        self, array: Array, parts: Parts, frequency_hz: float, calibration: str = ""
    ) -> None:
        self.array = array
        self.parts = parts
        self.channels = array.channels
        self.frequency_hz = float(frequency_hz)
        self.calibration = calibration
        self._working = np.setdiff1d(np.arange(self.channels), array.failed_channels)
        self._main = self._build_at(self.frequency_hz)
        self._spacing_doubt = spacing_doubt(array.patterns.positions_m, self.frequency_hz)
        self._live = LivePath(self._main, self._working, calibration)
        self._wholly_measured = is_wholly_measured(array, self.frequency_hz)
        self._others: dict[float, ArrayAtFrequency] = {}

    def _build_at(self, frequency_hz: float) -> ArrayAtFrequency:
        array = self.array
        require_steerable(array.patterns.positions_m, frequency_hz)
        model = build_model(self.array, frequency_hz)
        if array.state_table is None:
            return ArrayAtFrequency(model, IdealStates(self.parts, self.channels))
        table = array.state_table.at(frequency_hz, "state table")
        measured = array.state_table.measured_codes
        states = measured_states(table, self.parts, self.channels, array.failed_channels, measured)
        if len(table) > 1:
            model.full_drive = np.abs(states.response).max(axis=(1, 2))
        return ArrayAtFrequency(model, states)

    def _at(self, frequency_hz: float | None) -> ArrayAtFrequency:
        """Return the array at a frequency; those used most recently are kept."""
        if frequency_hz is None or frequency_hz == self.frequency_hz:
            return self._main
        kept = self._others.pop(frequency_hz, None)
        array = self._others[frequency_hz] = kept or self._build_at(frequency_hz)
        if kept is None:
            self._forget_old_frequencies()
        return array

    def _forget_old_frequencies(self) -> None:
        """Keep the newest of the other frequencies, and as many more as there is room for."""
        total_bytes = 0
        for count, (frequency_hz, array) in enumerate(reversed(list(self._others.items()))):
            total_bytes += held_bytes(array, apart_from=self.array)
            if count >= MAX_FREQUENCIES or (count and total_bytes > _KEPT_BYTES):
                self._others.pop(frequency_hz, None)

    @property
    def quietest_codes(self) -> list[int]:
        """Each channel's attenuator code for the most attenuation."""
        return self._main.states.quietest.tolist()

    def model(self, frequency_hz: float | None = None) -> ArrayModel:
        """Return the array's model at a frequency.

        Parameters
        ----------
        frequency_hz
            By default, the synthesiser's own.

        Returns
        -------
        model
            Every channel's field, with the channel gains applied.

        Raises
        ------
        OutOfDomainError
            If the array's data does not cover the frequency.
        """
        return self._at(frequency_hz).model

    def prepare(self, *, optimise: bool = True) -> None:
        """Load the methods and do the work that beams share, so that the first is not slow.

        Parameters
        ----------
        optimise
            Whether to prepare for optimised beams, or else for those of the live path.
        """
        load_methods()
        if not optimise:
            self._live.prepare()
        elif self._main.model.lattice_bytes <= _PREPARED_BYTES:
            _ = self._main.model.gram, self._main.model.rim, self._main.model.noise_variance
            self._main.model.lattice_pattern(np.zeros(self.channels, complex))

    def screen(self, beam: Beam | dict[str, Any]) -> None:
        """Raise at once whichever errors of `synthesise` take no work to find.

        Parameters
        ----------
        beam
            The beam that is to be computed later.

        Raises
        ------
        OutOfDomainError
            If the beam, a null or the frequency is outside the data.
        BadInputError
            If the beam is malformed, or its method cannot serve it.
        """
        beam = checked_beam(beam)
        method_options(candidates(beam)[0], beam)
        if beam.frequency_hz is None or beam.frequency_hz == self.frequency_hz:
            Checker(self._main.model, beam)
        else:
            require_frequency(self.array, beam.frequency_hz)
        for frequency_hz in (*beam.frequencies_hz, *(beam.band_hz or ())):
            require_frequency(self.array, frequency_hz)

    def is_quick(self, beam: Beam | dict[str, Any]) -> bool:
        """Return whether a result that is not full takes only microseconds.

        Parameters
        ----------
        beam
            The beam to judge; the ranges of a `Beam` are not checked.

        Returns
        -------
        quick
            True for plain steering at the synthesiser's own frequency, with no limits.
        """
        if isinstance(beam, dict):
            beam = checked_beam(beam)
        if astuple(beam)[1:] == _NO_OTHER_KEYS:  # The usual case, in one step.
            return True
        return (
            beam.method in ("auto", "steer")
            and beam.quantise in (None, "round")
            and beam.frequency_hz in (None, self.frequency_hz)
            and beam.max_gain_loss_db is None
            and beam.max_eirp_loss_db is None
            and (not beam.options or _says_only_whether_to_park(beam.options))
            and not (beam.frequencies_hz or beam.band_hz or beam.has_pattern_limits)
        )

    def synthesise(
        self,
        beam: Beam | dict[str, Any],
        *,
        full: bool = False,
        expired: Callable[[], bool] = _never,
    ) -> Result:
        """Compute a beam's codes, and check what the array radiates with them.

        Parameters
        ----------
        beam
            A `Beam`, or its keys as plain values. Both are held to the same ranges.
        full
            Whether to add the weights, the main lobe's figures and the expected figures.
        expired
            Asked from time to time; once it returns True, the best found so far is returned.

        Returns
        -------
        result
            The codes and their figures. A limit that cannot be reached raises no error: `met` is
            then False, and `unmet` says by how much.

        Raises
        ------
        OutOfDomainError
            If the beam, a null or the frequency is outside the data.
        BadInputError
            If the beam is malformed, or its method cannot serve it.
        """
        return self._synthesise_checked(checked_beam(beam), full=full, expired=expired)

    def synthesize(
        self,
        beam: Beam | dict[str, Any],
        *,
        full: bool = False,
        expired: Callable[[], bool] = _never,
    ) -> Result:
        """Compute a beam: the other spelling of `synthesise`, which describes the arguments."""
        if expired is _never:  # A subclass may have a default clock of its own.
            return self.synthesise(beam, full=full)
        return self.synthesise(beam, full=full, expired=expired)

    @staticmethod
    def _checked(beam: Beam | dict[str, Any]) -> Beam:
        """Check a beam's ranges, for a subclass that goes on to `_synthesise_checked`."""
        return checked_beam(beam)

    def _synthesise_checked(
        self, beam: Beam, *, full: bool = False, expired: Callable[[], bool] = _never
    ) -> Result:
        """Do the work of `synthesise` for a beam whose ranges have been checked already."""
        live = self._on_live_path(beam)
        if live is None:
            return self._compute(beam, full, expired, None)
        return self._in_full(beam, live, expired) if full else live

    def _may_be_live(self, beam: Beam) -> bool:
        """Return whether `_on_live_path` would try a beam."""
        return self.is_quick(beam) or self._live.may_shape(beam)

    def _on_live_path(self, beam: Beam) -> Result | None:
        """Return a result that is met but not full, if the live path can find one for the beam."""
        live = self._live
        result: Result | None
        if self.is_quick(beam):
            result = live.steer(beam)
        elif not live.may_shape(beam) or (result := live.shape(beam)) is None:
            return None
        if self._spacing_doubt:
            result.warnings = [*result.warnings, self._spacing_doubt]
        if not self._wholly_measured:
            self._warn_of_unmeasured(beam, result)
        return result

    def _in_full(self, beam: Beam, live: Result, expired: Callable[[], bool]) -> Result:
        """Return the full result of the codes that the live path chose."""
        codes = Codes(np.array(live.phase_codes), np.array(live.attenuator_codes))
        return self._compute(replace(beam, method=live.method), True, expired, codes)

    def _compute(
        self,
        beam: Beam,
        full: bool,
        expired: Callable[[], bool],
        codes: Codes | None,
        start: Complexes | None = None,
    ) -> Result:
        """Run the pipeline at all of a beam's frequencies; it reports on `codes`, if given."""
        main_hz = beam.frequency_hz or self.frequency_hz
        frequencies_hz = [main_hz, *beam.frequencies_hz]
        sweep = None
        if beam.band_hz:
            for edge_hz in beam.band_hz:
                require_frequency(self.array, edge_hz)
            sampled_hz = frequency_axes(self.array).values()
            sweep = FrequencySweep(beam, self._at(main_hz).model, sampled_hz, self._at)
            frequencies_hz += sweep.design_frequencies_hz(frequencies_hz)
        band = Band(beam, [self._at(f) for f in dict.fromkeys(frequencies_hz)], self._working)
        band.start = start
        result = compute(band, self.calibration, full, expired, codes, sweep, self.parts.power_dbm)
        if len(frequencies_hz) > 1 or main_hz != self.frequency_hz:
            self._forget_old_frequencies()  # Their models have grown with use.
        describe_reflection(self.array, result)
        if self._spacing_doubt:
            result.warnings = [*result.warnings, self._spacing_doubt]
        if self.array.measurements:
            self._warn_of_unmeasured(beam, result)
        return result

    def _start_from(self, earlier: Beam, result: Result, beam: Beam) -> Complexes | None:
        """Return weights for `beam` to start from, if the earlier beam is like it and was met."""
        codes = result.phase_codes, result.attenuator_codes
        is_useful = gains_by_it(beam) and is_like(beam, earlier) and result.met
        if not (is_useful and codes[0] and codes[1]):
            return None
        weights = self.weights(codes[0], codes[1], beam.frequency_hz)
        return scanned(weights, self.model(beam.frequency_hz), earlier, beam)

    def _warn_of_unmeasured(self, beam: Beam, result: Result) -> None:
        """Add a warning if the beam leans on channels or frequencies that were never measured."""
        fields = Look(self.model(beam.frequency_hz), beam).magnitudes
        if result.phase_codes and result.attenuator_codes:
            weights = self.weights(result.phase_codes, result.attenuator_codes, beam.frequency_hz)
            fields = fields * np.abs(weights)
        frequencies_hz = [result.frequency_hz, *(each.frequency_hz for each in result.band or ())]
        warnings = unmeasured_warnings(self.array, frequencies_hz, fields**2)
        result.warnings = result.warnings + warnings

    def _data_frequencies_hz(self) -> Floats:
        """Return every frequency at which some of the array's data was sampled."""
        return np.concatenate([[], *frequency_axes(self.array).values()])

    def _report_on(
        self, beam: Beam, codes: tuple[list[int], list[int]], full: bool, *, warns: bool = False
    ) -> Result:
        """Check phase and attenuator codes that were not designed for this beam against it.

        Only with `warns` does the result have the checker's warnings.
        """
        # A method has to run, though its weights are not used, so a quick one that suits is taken.
        method = "weights" if beam.difference else "steer"
        beam = replace(beam, method=method, options={}, quantise="round")
        # With the time up, no work is spent on finding why a beam is not met.
        result = self._compute(beam, full, lambda: not warns, Codes(*np.array(codes)))
        return result if warns else replace(result, cut_short=False, warnings=[])

    def weights(
        self,
        phase_codes: Sequence[int] | np.ndarray,
        attenuator_codes: Sequence[int] | np.ndarray,
        frequency_hz: float | None = None,
    ) -> Complexes:
        """Return the complex weights that codes give.

        Parameters
        ----------
        phase_codes, attenuator_codes
            (N,) each.
        frequency_hz
            By default, the synthesiser's own.

        Returns
        -------
        weights
            (N,): field ratios against the strongest state, without the channel gains.

        Raises
        ------
        BadInputError
            If there are not N codes of each kind, or one is out of range.
        OutOfDomainError
            If the array's data does not cover the frequency.
        """
        states = self._at(frequency_hz).states
        codes = Codes(np.asarray(phase_codes), np.asarray(attenuator_codes))
        for name, given, count in zip(
            ("phase", "attenuator"), codes, states.response.shape[1:], strict=True
        ):
            if given.shape != (self.channels,) or given.min() < 0 or given.max() >= count:
                raise BadInputError(f"{name} codes must be {self.channels} of 0 to {count - 1}")
        if self.array.state_table and self.array.state_table.measured_codes:
            for name, given, usable in zip(
                codes._fields, codes, states.measured(codes), strict=True
            ):
                if (unknown := given[given != usable]).size:
                    raise BadInputError(f"the state table has no {name} code {unknown[0]}")
        return states.weights(codes)

    def levels_db(
        self, beam: Beam | dict[str, Any], weights: ArrayLike, directions: Directions
    ) -> Floats:
        """Return the pattern as the beam's limits see it.

        Parameters
        ----------
        beam
            Gives the frequency, the polarisation and the field that counts as 0 dB.
        weights
            (N,), complex, as `weights` returns them; or a full result's `[re, im]` pairs.
        directions
            The M directions to evaluate.

        Returns
        -------
        levels_db
            (M,); NaN where there is no data.

        Raises
        ------
        BadInputError
            If the beam is malformed or outside the data.
        """
        beam = checked_beam(beam)
        model = self.model(beam.frequency_hz)
        weights = complex_weights(weights, self.channels)
        return FarField(model, beam, weights, beam.polarisation).levels_db(directions)

    def bounds_db(
        self, beam: Beam | dict[str, Any], directions: Directions
    ) -> tuple[Floats, Floats]:
        """Return the limits that a beam states on its own component, on the scale of `levels_db`.

        Parameters
        ----------
        beam
            The beam whose limits are wanted.
        directions
            The M directions to evaluate.

        Returns
        -------
        lower_db, upper_db
            (M,) each: the tightest limit on that side, or NaN where there is none.

        Raises
        ------
        BadInputError
            If the beam is malformed.
        """
        beam = checked_beam(beam)
        return stated_limits_db(beam, beam.polarisation, directions)
