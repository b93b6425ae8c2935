"""The bench on which a finished beam is read: what `measure` and `trim` share."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import msgspec
import numpy as np

from beamctl.calibration.campaigns import (
    Gated,
    Plan,
    Setting,
    gate_readings,
    probe_fields,
    require_gate,
)
from beamctl.controller._config.config import Config
from beamctl.controller._config.limits import ForbiddenError
from beamctl.controller._config.synthesiser import ConfiguredSynthesiser
from beamctl.drivers import Codes, DeviceError
from beamctl.synthesis import BadInputError, Beam, Result
from beamctl.synthesis._acceptance.expectation import frequencies_to_read
from beamctl.synthesis._acceptance.noise import Noise, estimate_noise
from beamctl.synthesis._acceptance.route import SAME_PLACE_DEG, Place, directions_of, place_of
from beamctl.synthesis._core.numeric import Complexes, Floats

from ._bench import Instruments, open_instruments, take_bench
from ._folder import Folder, Order, sole_campaign
from ._measuring import Bench, Watcher, can_reach, warner
from ._order import order_of


class Shot(NamedTuple):
    """One reading to take: the codes, and the probe's azimuth and elevation in degrees."""

    codes: Codes
    place: Place


def codes_of(result: Result) -> Codes:
    """Return a result's codes."""
    if result.phase_codes is None or result.attenuator_codes is None:
        raise BadInputError("quantise 'none' gives no codes to measure")
    return Codes(result.phase_codes, result.attenuator_codes)


def designed(synthesiser: ConfiguredSynthesiser, beam: Beam) -> Result:
    """Return the full result that the daemon would give for a beam.

    Raises
    ------
    BadInputError
        If the beam is malformed or outside the data, has no codes, or breaks a standing limit.
    """
    result = synthesiser.synthesise(beam, full=True)
    codes = codes_of(result)
    if synthesiser.limits is not None:
        synthesiser.limits.judge(*codes, beam)
    return result


def reported(
    synthesiser: ConfiguredSynthesiser, beam: Beam, result: Result, codes: Codes
) -> Result:
    """Return the full result of other codes for a beam, with `result`'s method and warnings."""
    report = synthesiser._report_on(beam, codes, full=True)
    if result.trimmed is not None:  # The calibration cannot judge nulls that were trimmed.
        report = msgspec.structs.replace(
            report,
            met=result.met,
            unmet=result.unmet,
            expected=result.expected,
            trimmed=result.trimmed,
        )
    return msgspec.structs.replace(
        report,
        method=result.method,
        ideal_weights=result.ideal_weights,
        warnings=result.warnings,
        mode=synthesiser.mode,
    )


@contextmanager
def open_beam_bench(
    config: Config,
    synthesiser: ConfiguredSynthesiser,
    method: str,
    beams: Sequence[Beam],
    options: Mapping[str, Any],
    watcher: Watcher,
    *,
    budget: int | None = None,
) -> Iterator["BeamBench"]:
    """Hold the store and the instruments, and from the first reading the array too.

    However the block ends, the earlier beam is put back, unless `BeamBench.keep` was called and
    there was no error. A safe state that was asked for meanwhile stays.

    Parameters
    ----------
    config, synthesiser
        The configuration in its mode, and its synthesiser.
    method
        `MEASURE` or `TRIM`.
    beams
        The beams to read, which give the frequencies.
    options
        What else was asked, for the folder's record.
    watcher, budget
        Is told of each reading, against this total; by default, against those asked for so far.
    """
    frequencies_hz = list(
        dict.fromkeys(hz for beam in beams for hz in frequencies_to_read(synthesiser, beam))
    )
    gate_s = config.campaign.gate_s
    sweep_hz = {*frequencies_hz, *(config.campaign.frequencies_hz if gate_s else ())}
    order = msgspec.structs.replace(
        order_of(config, method, options, synthesiser.calibration),
        frequency_hz=frequencies_hz[0],
        frequencies_hz=tuple(sorted(sweep_hz)),
    )
    with ExitStack() as stack:
        stack.enter_context(sole_campaign(config.store))
        instruments = stack.enter_context(
            open_instruments(config, synthesiser.channels, order.frequencies_hz)
        )
        if gate_s is not None:
            require_gate(order.frequencies_hz, gate_s, has_phase=instruments.receiver.has_phase)
        progress = _Progress(watcher, method, budget)
        yield BeamBench(config, synthesiser, order, frequencies_hz, instruments, progress, stack)


class BeamBench:
    """Reads given codes in given directions, and knows what the calibration expects of them.

    Attributes
    ----------
    frequencies_hz
        The F frequencies that the beams are judged at, the first beam's main one first.
    has_phase, has_positioner
        Whether readings are complex, and whether the probe can move.
    rest
        Where `[campaign]` puts the probe.
    shots, values
        The M readings so far, and what they gave, (M, F): complex, or else linear power.
    gated
        With `gate_s` in `[campaign]`, what the gate made of them. One gate serves them all, and it
        is set anew at each `read`, so earlier `values` may change a little.
    """

    def __init__(
        self,
        config: Config,
        synthesiser: ConfiguredSynthesiser,
        order: Order,
        frequencies_hz: list[float],
        instruments: Instruments,
        watcher: Watcher,
        stack: ExitStack,
    ) -> None:
        self.config = config
        self.synthesiser = synthesiser
        self.order = order
        self.frequencies_hz = frequencies_hz
        self.instruments = instruments
        self.has_phase = instruments.receiver.has_phase
        self.has_positioner = instruments.positioner is not None
        self.rest = place_of(order.probe.direction)
        self.shots: list[Shot] = []
        self.values: Complexes | Floats = np.zeros((0, len(frequencies_hz)))
        self.gated: Gated | None = None
        self._columns = [order.frequencies_hz.index(hz) for hz in frequencies_hz]
        self._watcher = watcher
        self._stack = stack
        self._taken: tuple[Bench, Folder] | None = None

    @property
    def folder(self) -> Folder:
        """Where the readings are kept, once there is one."""
        assert self._taken is not None
        return self._taken[1]

    @cached_property
    def setting(self) -> Setting:
        """The calibration and the probe."""
        return Setting(
            array=self.synthesiser.array,
            parts=self.order.parts,
            frequency_hz=self.order.frequency_hz,
            probe=self.order.probe,
        )

    def can_reach(self, place: Place) -> bool:
        """Return whether the probe is there, or can go there."""
        if self.has_positioner:
            return can_reach(self.instruments.positioner, *place)
        away_deg = directions_of([place]).angle_to_deg(self.order.probe.direction)[0]
        return bool(away_deg <= SAME_PLACE_DEG)

    def allows(self, codes: Codes) -> bool:
        """Return whether `[limits]` lets these codes be sent."""
        return not self._violations(codes)

    def fields(
        self, places: Sequence[Place], frequencies_hz: Sequence[float], *, far: bool = False
    ) -> Complexes:
        """Return what the probe should get of each channel, (F, P, N); with `far`, from afar."""
        setting = self.setting
        if far:
            setting = replace(
                setting, probe=msgspec.structs.replace(setting.probe, distance_m=None)
            )
        return probe_fields(setting, [self.synthesiser.model(hz) for hz in frequencies_hz], places)

    def predicted(
        self, shots: Sequence[Shot], frequencies_hz: Sequence[float], *, far: bool = False
    ) -> Complexes:
        """Return what the shots should read, (M, F), in the patterns' own units."""
        places = {place: index for index, place in enumerate({shot.place for shot in shots})}
        fields = self.fields(list(places), frequencies_hz, far=far)
        values = []
        for codes, same in groupby(shots, key=lambda shot: shot.codes):
            weigh = partial(self.synthesiser.weights, codes.phase, codes.attenuator)
            weights = np.array([weigh(hz) for hz in frequencies_hz])
            at = [places[shot.place] for shot in same]
            values.append(np.einsum("fpn,fn->pf", fields[:, at], weights))
        return np.concatenate(values)

    def read(self, shots: Sequence[Shot], *, resume: Folder | None = None) -> Complexes | Floats:
        """Take readings, each of which is on the disk at once, and return them, (M, F).

        The first call makes the folder and takes the array.

        Parameters
        ----------
        shots
            What to read, in order.
        resume
            For the first call: an unfinished folder with just these shots, to go on with.

        Raises
        ------
        BadInputError
            If codes break a standing limit, or the array is held. None of the shots is then sent.
        BeamctlError
            If a device or an instrument fails, or the safe state is asked for.
        """
        for codes, _ in groupby(shot.codes for shot in shots):
            if violations := self._violations(codes):
                raise ForbiddenError(violations[0])
        plan = self.plan_of([*self.shots, *shots])
        if self._taken is None:
            self._taken = self._stack.enter_context(
                take_bench(
                    self.config,
                    self.instruments,
                    self.order,
                    plan,
                    resume,
                    self._watcher,
                    judged=True,
                )
            )
        else:
            self.folder.extend_plan(plan)
        on_zero = partial(self._refuse_dropout, [*self.shots, *shots])
        self._taken[0].measure(self.folder, "campaign", plan, self._watcher, on_zero)
        self.shots += shots
        readings = self.folder.readings_file("campaign").readings()
        if self.config.campaign.conjugate:
            readings = readings.conjugated()
        values = readings.values
        if (gate_s := self.config.campaign.gate_s) is not None:
            self.gated = gate_readings(readings, self.setting, gate_s, plan.directions)
            values = self.gated.direct.T
        self.values = values[:, self._columns]
        return self.values[len(self.shots) - len(shots) :]

    def plan_of(self, shots: Sequence[Shot]) -> Plan:
        """Return shots in the form that a folder keeps them."""
        return Plan(
            method=self.order.method,
            phase_codes=np.array([shot.codes.phase for shot in shots], np.int32),
            attenuator_codes=np.array([shot.codes.attenuator for shot in shots], np.int32),
            reference=np.zeros(len(shots), bool),
            directions=np.array([shot.place for shot in shots]) if self.has_positioner else None,
            needs_phase=False,
        )

    def noise(self, rows: slice = slice(None), *, all_quiet: bool = False) -> Noise | None:
        """Return the noise that successive repeats among these readings show, if there are any."""
        assert self.config.receiver is not None
        lengths = [len(list(same)) for _, same in groupby(self.shots[rows])]
        runs: list[Any] = np.split(self.values[rows], np.cumsum(lengths)[:-1])
        noise = estimate_noise(runs, self.config.receiver.averages, all_quiet=all_quiet)
        if noise is None or self.gated is None:
            return noise
        echoes = np.sqrt(np.maximum(self.gated.error[self._columns] ** 2 - noise.rms**2, 0))
        return noise._replace(steady=echoes)

    def keep(self, codes: Codes, beam: Beam) -> None:
        """Leave a beam's trimmed codes live, in place of the earlier beam."""
        assert self._taken is not None
        self._taken[0].marks.require_none()
        self._taken[0].access.keep(codes, beam, self.synthesiser.calibration)

    def _refuse_dropout(self, shots: Sequence[Shot]) -> None:
        """Stop at a reading of zero, which would pass for a perfect null.

        Only a receiver without noise can truly read zero, and its repeats are all the same.
        """
        taken = self.folder.readings_file("campaign")
        rows = zip(shots, taken.readings().values.tolist(), strict=False) if len(taken) else ()
        if any(one[0] == next_[0] and one[1] != next_[1] for one, next_ in pairwise(rows)):
            raise DeviceError(
                f"the receiver keeps giving zero for reading {len(taken)}, where even noise would "
                "give more; check its connection and its range"
            )

    def _violations(self, codes: Codes) -> list[str]:
        limits = self.synthesiser.limits
        if limits is None or self.config.limits.allow_raw_codes:
            return []
        return limits.violations(*codes)


class _Progress:
    """Shows the readings under the command's name, and against its budget."""

    def __init__(self, watcher: Watcher, stage: str, budget: int | None) -> None:
        self.warn = warner(watcher)
        self._watcher = watcher
        self._stage = stage
        self._budget = budget

    def say(self, message: str) -> None:
        self._watcher.say(message)

    def advance(self, stage: str, done: int, total: int) -> None:
        del stage
        self._watcher.advance(self._stage, done, self._budget or total)
