"""A campaign from start to end: find or make its folder, measure, solve, verify, conclude."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from beamctl.calibration import Store
from beamctl.calibration.campaigns import (
    Plan,
    Readings,
    Setting,
    Solution,
    UnsolvableError,
    Verification,
    make_plan,
    predict,
    require_gate,
    solve,
    verification_plan,
    verify,
)
from beamctl.controller._config.config import Config
from beamctl.controller._config.reference import load_reference
from beamctl.controller._config.store import open_store
from beamctl.controller._workflows.temperature import channel_temperatures_c
from beamctl.synthesis import BadInputError, BeamctlError, state_response

from ._bench import open_bench
from ._conclusion import conclude
from ._folder import Folder, Order, Outcome, Stage, sole_campaign
from ._marks import NewMarks
from ._measuring import Bench, Unwatched, Watcher
from ._order import changes_since, order_of, setting_of


def run(
    config: Config,
    method: str,
    options: Mapping[str, Any] | None = None,
    watcher: Watcher | None = None,
    *,
    fresh: bool = False,
) -> Outcome:
    """Measure the array, solve for a new calibration, verify it, and activate it if it passes.

    If the last campaign like this one is unfinished, that is resumed. The array is leased from its
    daemon, or driven directly if none is running, and its earlier beam is put back afterwards.

    Parameters
    ----------
    config
        Gives the store, the devices, `[receiver]`, `[campaign]` and any `[positioner]`. The array
        is measured in its mode; `Config.in_mode` chooses another.
    method
        The campaign method, such as `hadamard`, `rev`, `states` or `patterns`.
    options
        The method's options, as `beamctl.calibration.campaigns.make_plan` takes them.
    watcher
        Is told of news and of each reading.
    fresh
        Start anew even if there is a campaign to resume.

    Returns
    -------
    Outcome
        How it ended. A failed verification does not raise: `passed` is False, and the calibration
        is stored but not activated. Nor is one that is clearly `worse` than the active one.

    Raises
    ------
    BadInputError
        If the method, its options or the configuration do not allow the campaign.
    BeamctlError
        If another campaign is running on the store; if a device, an instrument or the daemon
        fails, in which case the readings so far are kept; or if the readings cannot be solved.
    """
    watcher = watcher or Unwatched()
    store = open_store(config)
    active = store.load()
    order = order_of(config, method, options or {}, active.id)
    with sole_campaign(config.store):
        for folder in () if fresh else Folder.newest_first(config.store):
            begun = folder.header.order
            if not changes_since(begun, order):
                if folder.ended:
                    break
                # It may have been cut off just after activating its own result.
                if active.id in (begun.calibration, folder.stored_calibration(store)):
                    return _carry_out(config, begun, folder, watcher)
                break
        return _carry_out(config, order, None, watcher)


def resume(
    config: Config, path: Path | None, watcher: Watcher, *, mode: str | None = None
) -> Outcome:
    """Take the readings that a campaign lacks, and finish it as `run` does.

    Parameters
    ----------
    config
        As for `run`. Its parts, frequencies and probe must be those that the campaign began with.
    path
        The campaign's folder; None for the store's newest unfinished one.
    watcher
        Is told of news and of each reading.
    mode
        Take only a campaign of this mode. A campaign always goes on in its own.

    Returns
    -------
    Outcome
        How it ended.

    Raises
    ------
    BadInputError
        If there is no such campaign, it has ended, its files are damaged, or the configuration or
        the receiver has changed.
    BeamctlError
        As for `run`.
    """
    Store(config.store)
    with sole_campaign(config.store):
        unfinished = (
            each
            for each in Folder.newest_first(config.store)
            if not each.ended and mode in (None, each.header.order.mode)
        )
        folder = Folder(path) if path else next(unfinished, None)
        if folder is None:
            raise BadInputError(
                f"the store {config.store} has no unfinished campaign; start one with "
                "`beamctl calibrate run`"
            )
        if folder.ended:
            raise BadInputError(
                f"{folder.path} has ended; `beamctl calibrate resolve` solves it again"
            )
        config = _in_mode_of(folder, config, mode)
        begun = folder.header.order
        now = order_of(config, begun.method, begun.options, begun.calibration)
        if changed := changes_since(begun, now):
            raise BadInputError(
                f"{config.path} has changed its {' and '.join(changed)} since {folder.path} was "
                "begun; change it back, or start again with `beamctl calibrate run`"
            )
        NewMarks(config, folder).require_none()
        return _carry_out(config, begun, folder, watcher)


def solve_again(
    config: Config, path: Path, *, activate: bool = False, mode: str | None = None
) -> Outcome:
    """Solve and verify a campaign from its folder, without the array or any instrument.

    The result is stored as a further calibration, with a report of its own in the folder.

    Parameters
    ----------
    config
        Gives the store, and the verification's limit.
    path
        The folder of a campaign that has all its readings.
    activate
        If it passes, make it active, and put it in force in any running daemon.
    mode
        Refuse a campaign of another mode. The result always belongs to the campaign's own.

    Returns
    -------
    Outcome
        The new calibration's id, its figures, and whether it passed.

    Raises
    ------
    BadInputError
        If the folder is not a campaign's, is damaged or lacks readings.
    BeamctlError
        If a campaign is running on the store, the readings cannot be solved, or the daemon refuses.
    """
    folder = Folder(path)
    config = _in_mode_of(folder, config, mode)
    side = folder.header.order.side
    if activate and side and config.side and side != config.side:
        raise BadInputError(
            f"{folder.path} was measured with the devices set to {side}, but would be used with "
            f"them set to {config.side}; leave out --activate, or choose a --mode on its side"
        )
    setting = replace(setting_of(config, folder.header.order), reference=load_reference(config))
    with sole_campaign(config.store):
        solution = _solve(config, folder, setting)
        verdict = _verify(config, folder, setting, solution)
        return conclude(config, folder, setting, solution, verdict, activate=activate, again=True)


def _in_mode_of(folder: Folder, config: Config, asked: str | None) -> Config:
    """Return the configuration in a campaign's mode; one from before `[modes]` may go to any."""
    own = folder.header.order.mode
    if own and asked and own != asked:
        raise BadInputError(f"{folder.path} was measured in mode {own}, not {asked}")
    return config.in_mode(own or asked)


def _carry_out(config: Config, order: Order, folder: Folder | None, watcher: Watcher) -> Outcome:
    setting = replace(setting_of(config, order), reference=load_reference(config))
    plan = folder.plan("campaign") if folder else make_plan(order.method, setting, **order.options)
    assert plan is not None
    _check_frequencies(order, plan, setting)
    with open_bench(config, order, plan, folder, watcher) as (bench, folder):
        bench.measure(folder, "campaign", plan, watcher)
        _note_temperatures(bench, folder, setting)
        try:
            solution = _solve(config, folder, setting)
        except UnsolvableError as error:
            raise _ended_by(error, folder) from error
        if (check := folder.plan("verification")) is None:
            check = verification_plan(setting, solution, order.method, bench.can_reach)
            folder.save_verification_plan(check)
        bench.measure(folder, "verification", check, watcher)
        # A device that the campaign has only just started may have had no temperature to give.
        if _note_temperatures(bench, folder, setting):
            solution = _solve(config, folder, setting)
    try:
        verdict = _verify(config, folder, setting, solution)
    except UnsolvableError as error:
        raise _ended_by(error, folder) from error
    return conclude(config, folder, setting, solution, verdict, activate=True, again=False)


def _check_frequencies(order: Order, plan: Plan, setting: Setting) -> None:
    """Refuse now the frequencies, or the probe's distance, that would fail after the measuring."""
    ends_hz = [min(order.frequencies_hz), max(order.frequencies_hz)]
    if setting.gate_s is not None:
        require_gate(order.frequencies_hz, setting.gate_s)
    # A scan replaces the patterns and the gains, and a gate's sweep may reach beyond them.
    if plan.directions is not None or setting.gate_s is not None:
        for frequency_hz in ends_hz:
            state_response(setting.array, setting.parts, frequency_hz)
        ends_hz = [order.frequency_hz]
    if plan.directions is not None:
        return
    first = replace(
        plan,
        phase_codes=plan.phase_codes[:1],
        attenuator_codes=plan.attenuator_codes[:1],
        reference=plan.reference[:1],
    )
    predict(setting.array, first, setting, ends_hz)


def _note_temperatures(bench: Bench, folder: Folder, setting: Setting) -> bool:
    """Keep the channels' temperatures, unless some are kept already; return whether they were."""
    now_c = channel_temperatures_c(bench.access.status().devices, setting.array.channels)
    if folder.temperatures_c() or all(each is None for each in now_c):
        return False
    folder.save_temperatures(now_c)
    return True


def _ended_by(error: UnsolvableError, folder: Folder) -> BeamctlError:
    """End a campaign whose readings are of no use, so that the next one starts anew."""
    folder.end({"error": str(error)})
    return BeamctlError(f"{error} (the readings are in {folder.path})")


def _solve(config: Config, folder: Folder, setting: Setting) -> Solution:
    setting = replace(setting, temperature_c=folder.temperatures_c())
    return solve(*_measured(config, folder, "campaign"), setting)


def _verify(config: Config, folder: Folder, setting: Setting, solution: Solution) -> Verification:
    plan, readings = _measured(config, folder, "verification")
    limit_db = config.campaign.limit_db
    return verify(plan, readings, setting.array, solution.array, setting, limit_db, solution.gated)


def _measured(config: Config, folder: Folder, stage: Stage) -> tuple[Plan, Readings]:
    plan = folder.plan(stage)
    readings_file = folder.readings_file(stage)
    if plan is None or len(readings_file) != len(plan):
        planned = f"{len(plan)} {stage}" if plan else stage
        raise BadInputError(
            f"{folder.path} has {len(readings_file)} of its {planned} "
            "readings; `beamctl calibrate resume` takes any that are missing"
        )
    readings = readings_file.readings()
    return plan, readings.conjugated() if config.campaign.conjugate else readings
