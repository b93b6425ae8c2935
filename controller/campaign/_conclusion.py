"""The end of a campaign: store the calibration, put it in force if it passed, and report."""

from pathlib import Path

import numpy as np

from beamctl.calibration.campaigns import Setting, Solution, Verification
from beamctl.controller._config.config import Config
from beamctl.controller._config.store import open_store
from beamctl.controller._workflows.daemon_access import put_in_force

from ._folder import Folder, Outcome


def note_for(folder: Folder, verdict: Verification, *, again: bool) -> str:
    """Return the note that the store's history shows beside a campaign's calibration."""
    note = f"campaign {folder.path.name}"
    if again:
        note += ", solved again"
    if not verdict.passed:
        note += ", failed verification"
    elif verdict.worse:
        note += ", worse than its parent"
    return note


def conclude(
    config: Config,
    folder: Folder,
    setting: Setting,
    solution: Solution,
    verdict: Verification,
    *,
    activate: bool,
    again: bool,
) -> Outcome:
    """Finish a campaign. This may be cut off and repeated; only `again` stores a second time."""
    from beamctl.controller.report import write_report

    store = open_store(config)
    order = folder.header.order
    new = None if again else folder.stored_calibration(store)
    if new is None:
        entries = {entry.id: entry for entry in store.history().entries}
        note = note_for(folder, verdict, again=again)
        sources = [*entries[order.calibration].sources, *folder.sources()]
        new = store.add(verdict.array or solution.array, sources=sources, note=note, activate=False)
    warnings = [*solution.warnings, *verdict.warnings]
    activated = activate and verdict.passed and not verdict.worse
    loaded = False
    if (marked := store.with_marks(new)) != new:
        warnings.append(
            f"the campaign began without a channel's present forbidden mark, so {marked}, which "
            f"has it, takes the place of {new}"
        )
    solved = new
    new = marked
    if activated and not again and (active := store.active_id) not in (order.calibration, new):
        activated = False
        warnings.append(
            f"calibration {active} has replaced {order.calibration} since the campaign began, and "
            f"stays active; to use the campaign's, run `beamctl store activate {new}`"
        )
    if activated:
        loaded = put_in_force(config, new)  # First, since the daemon may refuse it.
        store.activate(new)
    main = order.frequencies_hz.index(order.frequency_hz)
    outcome = Outcome(
        method=order.method,
        folder=str(folder.path),
        report=str(folder.report_path(solved if again else None)),
        calibration=new,
        previous=order.calibration,
        passed=bool(verdict.passed),
        activated=bool(activated),
        loaded=loaded,
        verification={"sentence": verdict.sentence}
        | {key: float(getattr(verdict, key)) for key in ("before_db", "after_db", "limit_db")},
        readings=len(folder.readings_file("campaign")),
        frequency_hz=order.frequency_hz,
        channel_gains=[(z.real, z.imag) for z in solution.channel_gains[main].tolist()],
        uncertainty=np.asarray(solution.uncertainty[main], float).tolist(),
        residual_db=float(solution.residual_db),
        dead=tuple(map(int, solution.dead)),
        swapped=tuple((int(a), int(b)) for a, b in solution.swapped),
        warnings=warnings,
        worse=verdict.worse,
        mode=order.mode,
    )
    provenance = {
        "method": order.method,
        "calibration": f"{new}, {'activated' if activated else 'stored but not activated'}",
        "made from": order.calibration,
        "receiver": folder.header.receiver,
        "begun": f"{folder.header.started:%Y-%m-%d %H:%M:%S} UTC",
        "readings": f"{outcome.readings}, in {folder.path}",
    }
    if order.mode is not None:
        provenance["mode"] = order.mode
    write_report(
        Path(outcome.report), setting, solution, verdict, provenance, np.array(order.frequencies_hz)
    )
    if not again:
        folder.end(outcome)
    return outcome
