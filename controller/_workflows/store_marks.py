"""Keeping a channel that the user forbids out of use in every mode of a store."""

from collections.abc import Collection
from pathlib import Path

from beamctl.calibration import Store
from beamctl.calibration._derive import with_failed
from beamctl.drivers._interface.channel_lists import format_channels
from beamctl.synthesis import BadInputError


def holder_of_active(store: Store) -> Store:
    """Return the store of a mode that has a calibration of its own, or else the plain store."""
    return store if store.mode in store.active_by_mode else Store(store.path)


def to_activate(store: Store, prefix: str) -> tuple[str, list[str]]:
    """Return the id that `Store.activate` would make active, and what that does to the marks."""
    asked = store.load(prefix)
    id = asked.id
    has_modes = store.mode is not None or store.active_by_mode
    try:
        if has_modes:
            id = store.with_marks(asked.id)
        marked = store.load(id if has_modes else None).array
    except BadInputError:
        if has_modes:
            raise
        return id, []  # Going back is the remedy for a damaged active calibration.
    lacking = set(marked.forbidden_channels) - set(asked.array.forbidden_channels)
    if not lacking or marked.channels != asked.array.channels:
        return id, []
    channels = format_channels(sorted(lacking))
    if has_modes:
        return id, [
            f"channel {channels} stays forbidden, so {id} takes the place of {asked.id}, which "
            f"lacks the mark; `beamctl store amend --well {channels}` lifts it"
        ]
    return id, [
        f"channel {channels} is not forbidden in {id}, and may be driven again; "
        f"`beamctl store amend --failed {channels}` forbids it"
    ]


def mark_other_modes(
    path: Path,
    done: Collection[str | None],
    channels: int,
    failed: Collection[int],
    well: Collection[int],
) -> list[str | None]:
    """Give marks to the active calibrations of a store that lack them.

    The plain one gets them too, since a mode that is added later starts from it.

    Parameters
    ----------
    path
        The store's folder.
    done
        The modes to leave alone; None stands for the plain calibration.
    channels
        The array's number of channels. A calibration with another is not this array's.
    failed, well
        The channels to take out of use, and to put back into it.

    Returns
    -------
    list
        The modes whose active calibration has changed.
    """
    changed: list[str | None] = []
    if not (failed or well):
        return changed
    for mode in (None, *Store(path).active_by_mode):
        store = Store(path, mode=mode)
        if mode in done or store.active_id is None:
            continue
        old = store.load()
        if old.array.channels != channels:
            continue
        array = with_failed(old.array, failed=failed, well=well)
        if array is not old.array:
            note = f"failed channels: {list(array.failed_channels)}"
            store.add(array, sources=old.sources, note=note, replaces=old.id)
            changed.append(mode)
    return changed
