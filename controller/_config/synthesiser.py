"""Designing beams as a configuration asks: within its standing limits, and against the clock."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import msgspec

from beamctl.synthesis import Array, BadInputError, Beam, Parts, Result, Synthesiser

from .limits import LimitsTable, StandingLimits
from .modes import other_mode_warning
from .nominal_states import with_nominal_states
from .store import open_store

if TYPE_CHECKING:
    from .config import Config

# How much lower the keep-outs are asked to be, in turn, so that they win against a beam's own
# limits. A shortfall is shared equally in dB, so each serves wishes that far out of reach.
_DEEPER_DB = (6.0, 20.0)
_LAST_CHANCE_S = 2.0  # For the design without wishes, which may start after `time_limit_s`.
_NOT_WISHES = (
    "direction",
    "method",
    "options",
    "difference",
    "polarisation",
    "frequency_hz",
    "frequencies_hz",
    "band_hz",
    "quantise",
    "time_limit_s",
)


class JudgedResult(msgspec.Struct, frozen=True):
    """A result, and a sentence for each standing limit that its codes break."""

    result: Result
    violations: list[str]


class ConfiguredSynthesiser(Synthesiser):
    """Computes beams as the daemon does: within the standing limits, and against the clock.

    Parameters
    ----------
    array, parts, frequency_hz, calibration
        As for `Synthesiser`. Any gain curve is already in the array's state table.
    limits
        The `[limits]` table.
    mode, side
        The array's mode, which results carry, and the side that its devices are on in it.

    Attributes
    ----------
    mode_warning
        What every result says if the calibration was not measured in this mode, on this side.
    """

    def __init__(
        self,
        array: Array,
        parts: Parts,
        frequency_hz: float,
        calibration: str,
        limits: LimitsTable,
        mode: str | None = None,
        side: str | None = None,
    ) -> None:
        super().__init__(array, parts, frequency_hz, calibration)
        self._limits_table = limits
        self.mode = mode
        self.side = side
        self.mode_warning = other_mode_warning(array, mode, side)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """Pickle only what this was made from: a worker process builds the models again."""
        return ConfiguredSynthesiser, (self.array, self.parts, *self._setting)

    def with_parts(self, array: Array, parts: Parts) -> "ConfiguredSynthesiser":
        """Return a synthesiser like this one for other parts, and an array with their states."""
        return ConfiguredSynthesiser(array, parts, *self._setting)

    @property
    def _setting(self) -> tuple[float, str, LimitsTable, str | None, str | None]:
        return self.frequency_hz, self.calibration, self._limits_table, self.mode, self.side

    @cached_property
    def limits(self) -> StandingLimits | None:
        """The judge of `[limits]`, or None if there are none."""
        return StandingLimits(self._limits_table, self) if self._limits_table.in_force else None

    def with_keep_outs(self, beam: Beam | dict[str, Any]) -> Beam:
        """Return the beam as it is designed: with a region for each keep-out, if it needs them.

        Raises
        ------
        BadInputError
            If the beam points where `[limits]` forbids.
        """
        beam = self._checked(beam)
        if self.limits is None or self.design_if_quick(beam) is not None:
            return beam
        return self.limits.with_regions(beam)

    def synthesise(
        self,
        beam: Beam | dict[str, Any],
        *,
        full: bool = False,
        expired: Callable[[], bool] | None = None,
    ) -> Result:
        """Compute a beam, and settle for the best so far once its `time_limit_s` has passed.

        Parameters
        ----------
        beam
            A `Beam`, or a dict of the same keys.
        full
            Add the weights, peak, directivity and beamwidths to the result.
        expired
            Stop sooner still, once this returns True.

        Returns
        -------
        Result
            The codes and their figures. Codes that the daemon would refuse under `[limits]` are
            not `met`, and `unmet` says why.

        Raises
        ------
        OutOfDomainError
            If the beam, a null or the frequency is outside the data.
        BadInputError
            If the beam is malformed, points where `[limits]` forbids, or cannot be served by its
            method.
        """
        return self.design(self._checked(beam), full=full, expired=expired).result

    def may_be_quick(self, beam: Beam) -> bool:
        """Return whether `design_if_quick` would try a beam."""
        return self._may_be_live(beam)

    def design_if_quick(self, beam: Beam) -> JudgedResult | None:
        """Do the work of `design` if the live path serves the beam; otherwise return None.

        Raises
        ------
        ForbiddenError
            If the beam points where `[limits]` forbids.
        """
        limits = self.limits
        if limits is not None:
            limits.require_aim(beam)
        if (result := self._on_live_path(beam)) is None:
            return None
        self._in_mode(result)
        if limits is None:
            return JudgedResult(result, [])
        judged = self._judged(result, beam)
        if judged.violations and (limits.quiet_cones or beam != _without_wishes(beam)):
            return None  # Other codes may keep the limits.
        return judged

    def design(
        self,
        beam: Beam,
        *,
        full: bool = False,
        expired: Callable[[], bool] | None = None,
        after: tuple[Beam, Result] | None = None,
    ) -> JudgedResult:
        """Do the work of `synthesise` for a beam whose ranges have been checked already.

        A method that cannot meet everything shares the shortfall among all that it was asked, the
        keep-outs too. The beam is then designed again so that only its own wishes fall short.

        `after` is the beam before this one, with its result. A shaped beam that is like it starts
        from its codes, and starts afresh only if that misses.
        """
        quick = self.design_if_quick(beam)
        if quick is not None and not full:
            return quick
        should_stop = _either(timer(beam.time_limit_s), expired)
        if quick is not None:
            judged = self._judged(self._in_full(beam, quick.result, should_stop), beam)
        else:
            asked = self.limits.with_regions(beam) if self.limits else beam
            start = self._start_from(*after, beam) if after else None
            judged = self._judged(self._compute(asked, full, should_stop, None, start), beam)
            if start is not None and not (judged.result.met or should_stop()):
                judged = self._judged(self._compute(asked, full, should_stop, None), beam)
            if judged.violations and (
                other := self._give_way(beam, judged, full, should_stop, expired)
            ):
                judged = JudgedResult(self._as_answer_to(asked, other, full), [])
        self._in_mode(judged.result)
        return judged

    def parked(self, beam: Beam, reason: str) -> Result:
        """Return a result that stands in for a forbidden beam: the most attenuation, not met."""
        codes = [0] * self.channels, self.quietest_codes
        result = self._report_on(_without_wishes(beam), codes, full=False)
        return msgspec.structs.replace(result, met=False, unmet=[reason], mode=self.mode)

    def held(self, beam: Beam, designed: Result, *, full: bool) -> Result:
        """Judge the codes of another design against a beam; if it has none, its full weights."""
        if designed.phase_codes is None or designed.attenuator_codes is None:
            options = {"weights": designed.weights}
            given = msgspec.structs.replace(
                beam, method="weights", options=options, quantise="none"
            )
            result = self._synthesise_checked(given, full=full)
        else:
            codes = designed.phase_codes, designed.attenuator_codes
            result = self._judged(self._report_on(beam, codes, full), beam).result
            if self.array.measurements:
                self._warn_of_unmeasured(beam, result)
        self._in_mode(result)
        return result

    def _in_mode(self, result: Result) -> None:
        """Note the mode in a finished result, with any warning that it was not calibrated."""
        result.mode = self.mode
        if self.mode_warning is not None:
            result.warnings = [*result.warnings, self.mode_warning]

    def _judged(self, result: Result, beam: Beam) -> JudgedResult:
        """Judge a result's codes, and count what they break among its unmet limits."""
        if not (self.limits and result.phase_codes and result.attenuator_codes):
            return JudgedResult(result, [])
        violations = self.limits.broken_by(result.phase_codes, result.attenuator_codes, beam)
        if violations:
            result.met = False
            result.unmet = [*result.unmet, *violations]
        return JudgedResult(result, violations)

    def _give_way(
        self,
        beam: Beam,
        first: JudgedResult,
        full: bool,
        should_stop: Callable[[], bool],
        cancelled: Callable[[], bool] | None,
    ) -> Result | None:
        """Look for codes that keep the standing limits, at the cost of the beam's own."""
        limits = self.limits
        assert limits is not None
        bare = _without_wishes(beam)
        if bare == beam:
            return None
        for deeper_db in _DEEPER_DB if limits.quiet_cones else ():
            if should_stop():
                break
            deeper = limits.with_regions(beam, deeper_db)
            result = self._synthesise_checked(deeper, full=full, expired=should_stop)
            if not self._judged(result, beam).violations:
                return result
            if result.phase_codes == first.result.phase_codes:  # The method ignores regions.
                break
        last_chance = _either(timer(_LAST_CHANCE_S), cancelled)
        try:
            result = self._synthesise_checked(
                self.with_keep_outs(bare), full=full, expired=last_chance
            )
        except BadInputError:  # The method needs what was taken out, as a taper needs its level.
            return None
        result.cut_short = result.cut_short or should_stop()
        return None if self._judged(result, beam).violations else result

    def _as_answer_to(self, beam: Beam, other: Result, full: bool) -> Result:
        """Report the codes of a design for other limits against those that `beam` has."""
        codes = other.phase_codes or [], other.attenuator_codes or []
        return msgspec.structs.replace(
            self._report_on(beam, codes, full),
            method=other.method,
            ideal_weights=other.ideal_weights,
            cut_short=other.cut_short,
            warnings=["the beam's own limits gave way to the standing limits"],
        )


def _without_wishes(beam: Beam) -> Beam:
    """Return a beam with its aim, method and frequencies, but none of its limits."""
    return Beam(**{key: getattr(beam, key) for key in _NOT_WISHES})


def _either(first: Callable[[], bool], second: Callable[[], bool] | None) -> Callable[[], bool]:
    return first if second is None else lambda: first() or second()


def load_configured(config: "Config", calibration_id: str | None = None) -> ConfiguredSynthesiser:
    """Build the synthesiser for a calibration in the store, by default the active one."""
    calibration = open_store(config).load(calibration_id)
    return configured(config, with_nominal_states(calibration.array, config), calibration.id)


def configured(config: "Config", array: Array, calibration_id: str) -> ConfiguredSynthesiser:
    """Build the synthesiser for an array whose state table already has any gain curve."""
    if array.absolute_gain and other_mode_warning(array, config.mode, config.side):
        array = replace(array, absolute_gain=None)  # That is the gain of other amplifiers.
    return ConfiguredSynthesiser(
        array,
        config.parts,
        config.frequency_hz,
        calibration_id,
        config.limits,
        config.mode,
        config.side,
    )


def timer(limit_s: float) -> Callable[[], bool]:
    """Return a function that tells whether `limit_s` has passed since now."""
    deadline_s = time.monotonic() + limit_s
    return lambda: time.monotonic() >= deadline_s
