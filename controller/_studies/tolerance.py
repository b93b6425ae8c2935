"""The yield of a beam over arrays with random errors."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import asdict
from numpy.typing import ArrayLike

from beamctl.controller._config.synthesiser import ConfiguredSynthesiser
from beamctl.controller.plots._studies import draw_spread, draw_yield
from beamctl.synthesis import BadInputError, Beam, Result
from beamctl.synthesis._studies.bits import with_bits
from beamctl.synthesis._studies.columns import limit_columns
from beamctl.synthesis._studies.errors import Outcome, Tolerances, TrialJudge, confidence_interval

from .designs import MET, NOT_MET
from .inputs import ArraySource, BeamLike, numbers, open_array, whole_numbers
from .running import Runner
from .study import Panel, Study
from .tables import Columns, columns_of, only

MAX_CASES = 64
MAX_TRIALS = 250_000  # Of all the cases together.
_MOST_VALUES = 5_000_000  # Trials times limits: about a gigabyte while they are gathered.
_TRIALS_AT_ONCE = 10  # Enough to outweigh sending them, and few enough to share out slow ones.
_ALL = "all"
_STANDING = "standing limits"
_PERCENTILES = {"p5": 5, "median": 50, "p95": 95}
_MOST_FIGURES_DRAWN = 3
_LABELS = {
    "phase_bits": "{} phase bits",
    "attenuator_bits": "{} attenuator bits",
    "gain_rms_db": "{:g} dB RMS",
    "phase_rms_deg": "{:g}° RMS",
    "failure_rate": "failure rate {:g}",
}


def tolerance(
    array: ArraySource,
    beam: BeamLike,
    *,
    gain_rms_db: ArrayLike = 0.0,
    phase_rms_deg: ArrayLike = 0.0,
    failure_rate: ArrayLike = 0.0,
    phase_bits: ArrayLike | None = None,
    attenuator_bits: ArrayLike | None = None,
    design: BeamLike | None = None,
    trials: int = 1000,
    seed: int = 0,
    full: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Study:
    """Find by Monte Carlo what share of arrays with random errors still meet a beam.

    The beam is designed for the array as it is known. Each trial gives every channel errors of its
    own, the same for all its codes and frequencies, which the controller does not know. The checker
    then judges what the unchanged codes radiate, against the beam's limits and any standing ones.

    Each tolerance and number of bits may be a list. Every combination is a case, up to 64.

    Parameters
    ----------
    array
        A `PhasedArray`, a `Synthesiser`, or a configuration or its path.
    beam
        The beam, with the limits that an array must meet.
    gain_rms_db, phase_rms_deg
        The standard deviations of a channel's errors, which are independent, of zero mean, and
        normal in dB and in degrees. They are not bounds: a third of the channels lie outside.
    failure_rate
        The chance, from 0 to 1, that a channel radiates nothing.
    phase_bits, attenuator_bits
        By default the parts' own. The beam is designed afresh for each. Each bit fewer doubles the
        part's step; a part with a table of its states cannot have more bits than that.
    design
        What the codes are designed for, if that is tighter than `beam`: another beam, or the keys
        that differ. A method stops soon after it meets its limits, so without this there is little
        margin, and the yield is low.
    trials
        The arrays to try in each case; at most 250 000 in all the cases together, and fewer for a
        beam with over 20 limits.
    seed
        From 0 to 2³² − 1. Every case has the same random numbers, so cases compare closely.
    full
        Whether to add the figures of a full result, such as pointing and gain, to the losses and
        those of the beam's limits. A trial then takes about ten times as long.
    workers, scheduler, progress
        See `beamctl.studies`.

    Returns
    -------
    Study
        A row for each trial: its case, `trial`, `failed_channels`, `met`, the figures, and the
        `unmet` limits. The table `yield` has `yield_percent` for each limit and for `all`, within
        `low_percent` and `high_percent` with 95 % confidence (Clopper-Pearson). The table `spread`
        has each figure's `p5`, `median` and `p95`. The panels are `yield` and any figure.

    Raises
    ------
    BadInputError
        If an argument is malformed or past its limit, or the beam cannot be designed.
    """
    runner = Runner(workers, scheduler, progress)
    [trials] = whole_numbers("trials", trials, 1, 1, MAX_TRIALS)
    [seed] = whole_numbers("seed", seed, 1, 0, 2**32 - 1)
    spreads = [
        numbers("gain_rms_db", gain_rms_db, MAX_CASES, 0, 20),
        numbers("phase_rms_deg", phase_rms_deg, MAX_CASES, 0, 360),
        numbers("failure_rate", failure_rate, MAX_CASES, 0, 1),
    ]
    synthesiser, _ = open_array(array)
    asked = synthesiser._checked(beam)
    if isinstance(design, dict):
        design = asdict(asked) | design
    aim = None if design is None else synthesiser._checked(design)
    parts = synthesiser.parts
    phase_bits = parts.phase_bits if phase_bits is None else phase_bits
    attenuator_bits = parts.attenuator_bits if attenuator_bits is None else attenuator_bits
    bits = [
        whole_numbers("phase_bits", phase_bits, MAX_CASES, 1, 12),
        whole_numbers("attenuator_bits", attenuator_bits, MAX_CASES, 0, 12),
    ]
    _require_affordable(math.prod(map(len, bits)) * math.prod(map(len, spreads)), trials, asked)

    resolutions = list(dict.fromkeys(product(*bits)))
    synthesisers = [
        synthesiser.with_parts(*with_bits(synthesiser.array, parts, *each)) for each in resolutions
    ]
    results = runner.map(partial(_design, asked, aim), synthesisers, "designs")
    cases = [
        _Case(index, Tolerances(*spread), dict(zip(_LABELS, (*resolution, *spread), strict=True)))
        for index, resolution in enumerate(resolutions)
        for spread in dict.fromkeys(product(*spreads))
    ]
    bench = _Bench(synthesisers, asked, results, seed, bool(full))
    batches = [range(trials)[at : at + _TRIALS_AT_ONCE] for at in range(0, trials, _TRIALS_AT_ONCE)]
    pieces = list(product(cases, batches))
    found = runner.map(bench.run, pieces, "trials", [len(batch) for _, batch in pieces])
    tried = [trial for batch in found for trial in batch]
    by_case = [tried[at : at + trials] for at in range(0, len(tried), trials)]
    return _study(bench, cases, by_case)


class _Case(NamedTuple):
    """The number of a design, the tolerances, and the case's own columns."""

    design: int
    tolerances: Tolerances
    settings: dict[str, float]


class _Trial(NamedTuple):
    failed_channels: int
    outcome: Outcome


def _require_affordable(cases: int, trials: int, beam: Beam) -> None:
    if cases > MAX_CASES:
        raise BadInputError(f"{cases} cases are over the limit of {MAX_CASES}; give shorter lists")
    most = min(MAX_TRIALS, _MOST_VALUES // max(len(limit_columns(beam)), 1))
    if cases * trials > most:
        raise BadInputError(f"{cases * trials} trials in all are over the limit of {most}")


def _design(beam: Beam, aim: Beam | None, synthesiser: ConfiguredSynthesiser) -> Result:
    """Return the full result of a beam, with the codes that are designed for `aim` if given."""
    if aim is None:
        return synthesiser.synthesise(beam, full=True)
    designed = synthesiser.synthesise(aim, full=True)
    result = synthesiser.held(beam, designed, full=True)
    result.warnings += [f"the design itself is not met: {line}" for line in designed.unmet]
    result.warnings += designed.warnings
    return result


class _Bench:
    """The designs, one for each synthesiser, ready to be tried on arrays with errors."""

    def __init__(
        self,
        synthesisers: list[ConfiguredSynthesiser],
        beam: Beam,
        results: list[Result],
        seed: int,
        full: bool,
    ) -> None:
        self._synthesisers = synthesisers
        self.beam = beam
        self.results = results
        self.seed = seed
        self._full = full
        self._judges: dict[int, TrialJudge] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_judges": {}}  # Each process makes its own.

    def run(self, piece: tuple[_Case, range]) -> list[_Trial]:
        """Draw and judge some of a case's trials."""
        case, batch = piece
        synthesiser = self._synthesisers[case.design]
        trials = []
        for trial in batch:
            errors = case.tolerances.draw(synthesiser.channels, self.seed, trial)
            failed = np.count_nonzero(np.delete(errors, synthesiser.array.failed_channels) == 0)
            trials.append(_Trial(int(failed), self.judge(case.design, errors)))
        return trials

    def judge(self, design: int, errors: np.ndarray | None = None) -> Outcome:
        """Judge a design with a factor on each channel, (N,); by default, with no errors."""
        synthesiser = self._synthesisers[design]
        result = self.results[design]
        if errors is None:
            errors = np.ones(synthesiser.channels, complex)
        if design not in self._judges:
            self._judges[design] = TrialJudge(synthesiser, self.beam, result, self._full)
        figures, holds = self._judges[design].judge(errors)
        radiates = bool(figures)
        if synthesiser.limits and result.phase_codes and result.attenuator_codes:
            codes = result.phase_codes, result.attenuator_codes
            kept = radiates and synthesiser.limits.hold_with_errors(*codes, self.beam, errors)
            holds = holds | {_STANDING: kept}
        return Outcome(figures, {_ALL: radiates and all(holds.values())} | holds)


def _study(bench: _Bench, cases: list[_Case], by_case: list[list[_Trial]]) -> Study:
    nominal = [bench.judge(design) for design in range(len(bench.results))]
    rows = []
    yields = []
    spreads = []
    for case, trials in zip(cases, by_case, strict=True):
        rows += [case.settings | _trial_row(*numbered) for numbered in enumerate(trials)]
        outcomes = [trial.outcome for trial in trials]
        yields += [case.settings | row for row in _yield_rows(nominal[case.design], outcomes)]
        spreads += [case.settings | row for row in _spread_rows(nominal[case.design], outcomes)]
    columns = columns_of(rows)
    tables = {"yield": columns_of(yields), "spread": columns_of(spreads)}

    varied = [name for name in _LABELS if len({case.settings[name] for case in cases}) > 1]
    varied = varied or ["phase_bits"]
    labels = [_label(case, varied) for case in cases]
    fixed = [name for name in _LABELS if name not in varied and cases[0].settings[name]]
    title = f"Yield of {len(by_case[0])} arrays (seed {bench.seed}): {_label(cases[0], fixed)}"
    shown = [
        only(table, [*varied, *(name for name in table if name not in _LABELS)])
        for table in tables.values()
    ]
    warnings = list(_warnings(bench, cases, nominal))
    limits = limit_columns(bench.beam)
    panels = _panels(columns, tables, labels, limits)
    usual = [name for name in dict.fromkeys([*limits, "gain_loss_db"]) if name in panels]
    usual = ["yield", *usual[:_MOST_FIGURES_DRAWN]]
    title = title.removesuffix(": ")
    return Study(title, columns, tables, warnings, shown=shown, panels=panels, usual_panels=usual)


def _label(case: _Case, names: list[str]) -> str:
    return ", ".join(_LABELS[name].format(case.settings[name]) for name in names)


def _trial_row(number: int, trial: _Trial) -> dict[str, Any]:
    figures, holds = trial.outcome
    unmet = [name for name, held in holds.items() if not held and name != _ALL]
    return {
        "trial": number,
        "failed_channels": trial.failed_channels,
        "met": holds[_ALL],
        **figures,
        "unmet": "; ".join(unmet),
    }


def _yield_rows(nominal: Outcome, outcomes: list[Outcome]) -> Iterator[dict[str, Any]]:
    for limit, holds in nominal.holds.items():
        met = sum(outcome.holds.get(limit, True) for outcome in outcomes)
        low, high = confidence_interval(met, len(outcomes))
        yield {
            "limit": limit,
            "without_errors": MET if holds else NOT_MET,
            "yield_percent": 100 * met / len(outcomes),
            "low_percent": 100 * low,
            "high_percent": 100 * high,
        }


def _spread_rows(nominal: Outcome, outcomes: list[Outcome]) -> Iterator[dict[str, Any]]:
    """Yield each figure's percentiles, over the trials that have it."""
    for figure, value in nominal.figures.items():
        values = [outcome.figures[figure] for outcome in outcomes if figure in outcome.figures]
        row = {"figure": figure, "without_errors": value}
        for name, percent in _PERCENTILES.items():
            row[name] = float(np.percentile(values, percent)) if values else math.nan
        yield row


def _warnings(bench: _Bench, cases: list[_Case], nominal: list[Outcome]) -> Iterator[str]:
    if list(nominal[0].holds) == [_ALL]:
        yield "the beam states no limit, so any array that radiates meets it; see the spread"
    designs = {case.design: _label(case, ["phase_bits", "attenuator_bits"]) for case in cases}
    said = set()
    for design, result in enumerate(bench.results):
        if not result.met:
            reasons = "; ".join(result.unmet)
            yield f"with {designs[design]} the beam is not met even without errors: {reasons}"
        for warning in result.warnings:
            if warning not in said:
                said.add(warning)
                yield f"with {designs[design]}: {warning}"


def _panels(
    columns: Columns, tables: dict[str, Columns], labels: list[str], limits: dict[str, float]
) -> dict[str, Panel]:
    panels: dict[str, Panel] = {"yield": partial(draw_yield, cases=labels, table=tables["yield"])}
    for figure in dict.fromkeys(tables["spread"]["figure"]):
        if figure in columns:
            by_case = dict(zip(labels, columns[figure].reshape(len(labels), -1), strict=True))
            panels[figure] = partial(
                draw_spread, figure=figure, by_case=by_case, limit=limits.get(figure)
            )
    return panels
