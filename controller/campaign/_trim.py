"""`trim`: deepen a beam's nulls on the hardware, leave it live, and say what was measured."""

import math
from functools import partial
from typing import Any

import numpy as np

from beamctl.calibration._io.messages import some
from beamctl.controller._config.config import Config
from beamctl.controller._config.synthesiser import ConfiguredSynthesiser
from beamctl.controller._workflows import table_versions
from beamctl.drivers import Codes
from beamctl.synthesis import BadInputError, Beam, BeamctlError, Direction, Result, parse_beam
from beamctl.synthesis._acceptance.expectation import Expectation
from beamctl.synthesis._acceptance.route import place_of
from beamctl.synthesis._core.numeric import from_db, to_db
from beamctl.synthesis._trim.plan import TrimPlan
from beamctl.synthesis._trim.run import run_trim
from beamctl.synthesis._trim.targets import Target, find_targets, without_limits

from ._beam_bench import BeamBench, Shot, codes_of, designed, open_beam_bench
from ._folder import TRIM
from ._measuring import Unwatched, Watcher, warner
from ._trim_result import TrimResult, trim_result

# A probe that is near sees a null filled in, and a trim would empty it there and fill it afar. That
# is let pass while it is 10 dB below the null's limit; or for an open-ended null, below this.
_MOST_RANGE_ERROR = 0.3
_OPEN_NULL_DB = -50.0


def trim(
    config: Config,
    beam: Beam | dict[str, Any],
    watcher: Watcher | None = None,
    *,
    readings: int = 40,
    save: str | None = None,
    entry: str | None = None,
) -> TrimResult:
    """Deepen a beam's nulls by reading the receiver, and leave the beam live.

    The array is taken as for a campaign. All codes that are sent keep the beam's other limits and
    the standing limits, by the calibration. If the trim is stopped, the earlier beam is put back.

    Parameters
    ----------
    config
        Gives the store, the devices, `[receiver]`, `[campaign]` and any `[positioner]`. Without a
        positioner, the null that lies in the `[campaign]` direction is trimmed.
    beam
        A `Beam`, or its keys as plain values.
    watcher
        Is told of news and of each reading.
    readings
        The most readings to take, of every kind.
    save, entry
        A table to keep the result in, and the entry's name. By default it replaces the table's
        entry for the same beam, or else is added as `trimmed`.

    Returns
    -------
    TrimResult
        The codes that are live, with the nulls as measured before and after. A limit that was not
        reached does not raise: `passed` is False.

    Raises
    ------
    BadInputError
        Before any reading, if no null can be trimmed, the beam's other limits are not met, or the
        configuration, the budget or the table does not allow it.
    BeamctlError
        If a device, an instrument or the daemon fails, the safe state is asked for, or the receiver
        does not see the null. The readings so far are kept.
    """
    watcher = watcher or Unwatched()
    synthesiser = config.synthesiser()
    if entry is not None and (save is None or not entry.strip()):
        raise BadInputError("an entry needs a name that is not empty, and a table to be saved in")
    if save is not None:
        table_versions.entries_to_keep(config, save, synthesiser.calibration)
    beam = parse_beam(beam)
    first = designed(synthesiser, beam)
    probe = config.campaign.polarisation
    options = {"readings": readings}
    with open_beam_bench(
        config, synthesiser, TRIM, [beam], options, watcher, budget=readings
    ) as bench:
        expectation = Expectation(synthesiser, beam, first)
        targets, left_out = find_targets(
            expectation, probe, partial(_why_unreachable, bench, expectation)
        )
        first = _keeping_other_limits(synthesiser, beam, first, targets)
        plan = TrimPlan(
            synthesiser,
            _with_keep_outs(synthesiser, beam, first, targets),
            codes_of(first),
            targets,
            probe,
            budget=readings,
            can_reach=lambda direction: bench.can_reach(place_of(direction)),
            is_allowed=partial(_is_allowed, bench, beam),
        )
        if config.campaign.gate_s is not None and not plan.reads_beam:
            raise BadInputError(
                "the gate finds the direct path in a reading of the beam, which the probe cannot "
                "take; use a positioner, or remove gate_s from [campaign] to trim the null with "
                "this site's echoes in it"
            )
        assert config.receiver is not None
        outcome = run_trim(plan, partial(_read, bench), config.receiver.averages)
        result, plain = trim_result(bench, beam, first, plan, outcome, left_out)
        bench.folder.end(result)
        bench.keep(codes_of(result), beam)
    if save is not None:
        result.table = save
        result.entry = _save(config, save, entry, beam, plain, watcher)
    return result


def _why_unreachable(bench: BeamBench, expectation: Expectation, null: Target) -> str | None:
    """Say why the probe cannot read a null as it is in the far field; None if it can."""
    place = place_of(null.direction)
    probe = bench.order.probe
    if not bench.can_reach(place):
        if bench.has_positioner:
            return "the positioner cannot go there"
        return f"there is no positioner, and [campaign] has the probe at {probe.direction}"
    if probe.distance_m is None:
        return None
    shots = [Shot(Codes(*expectation.codes), place)]
    near, far = (bench.predicted(shots, bench.frequencies_hz, far=far) for far in (False, True))
    error = float(np.abs(near - far)[0, 0] / expectation.references[0])
    most = _MOST_RANGE_ERROR * from_db(_OPEN_NULL_DB if null.level_db is None else null.level_db)
    if error <= most:
        return None
    return (  # The error falls as the distance grows.
        f"from {probe.distance_m:g} m the probe sees it filled to {to_db(error):.0f} dB; move the "
        f"probe to {math.ceil(probe.distance_m * error / most)} m, or remove distance_m from "
        "[campaign] to trim for the probe's own place"
    )


def _keeping_other_limits(
    synthesiser: ConfiguredSynthesiser, beam: Beam, first: Result, targets: list[Target]
) -> Result:
    """Return a design that keeps every limit but the targets'; `first`, if that does.

    A method that cannot reach a null shares the shortfall among all the limits.
    """
    others = without_limits(beam, targets)
    if first.met or synthesiser._report_on(others, codes_of(first), full=False).met:
        return first
    second = designed(synthesiser, others)
    if not second.met:
        raise BadInputError(
            f"the beam is not met, and a trim deepens only its nulls: {'; '.join(second.unmet)}"
        )
    return second


def _with_keep_outs(
    synthesiser: ConfiguredSynthesiser, beam: Beam, first: Result, targets: list[Target]
) -> Beam:
    """Return the beam with the keep-outs as regions, for the search to steer clear of.

    The regions ask a little more than the keep-outs do. If the first codes miss them, they are left
    out, and only the judge of `[limits]` holds the search.
    """
    asked = synthesiser.with_keep_outs(beam)
    if asked is beam:
        return beam
    report = synthesiser._report_on(without_limits(asked, targets), codes_of(first), full=False)
    return asked if report.met else beam


def _is_allowed(bench: BeamBench, beam: Beam, phase: list[int], attenuator: list[int]) -> bool:
    """Judge codes as raw ones and as a beam's, which `allow_raw_codes` does not excuse."""
    limits = bench.synthesiser.limits
    if limits is not None and limits.violations(phase, attenuator, beam):
        return False
    return bench.allows(Codes(phase, attenuator))


def _read(
    bench: BeamBench, phase: list[int], attenuator: list[int], direction: Direction
) -> complex | float:
    value = bench.read([Shot(Codes(phase, attenuator), place_of(direction))])[0, 0]
    return complex(value) if bench.has_phase else float(value)


def _save(
    config: Config, table: str, entry: str | None, beam: Beam, result: Result, watcher: Watcher
) -> str:
    """Store a result as a table's entry, tell any daemon, and return the entry's name."""
    earlier = table_versions.trimmed_names(config, table)
    try:
        name = table_versions.save_entry(config, table, entry, beam, result)
    except (BeamctlError, OSError) as error:
        raise BeamctlError(f"the trimmed beam is live, but was not saved: {error}") from error
    now = table_versions.trimmed_names(config, table)
    if lost := [each for each in earlier if each not in now]:
        warner(watcher)(f"the table {table!r} was stale, and begins anew; trim {some(lost)} again")
    if doubt := table_versions.tell_daemon(config, table):
        warner(watcher)(doubt)
    return name
