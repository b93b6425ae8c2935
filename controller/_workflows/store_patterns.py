"""Storing new patterns, imported or generated, with what they inherit."""

from collections.abc import Iterable
from dataclasses import dataclass

from beamctl.calibration import Source, Store
from beamctl.calibration._derive import lost_with_patterns, with_patterns
from beamctl.synthesis import Array, BeamctlError

# The gains' uncertainty goes with the gains, and is not named apart.
_IN_WORDS = {
    "state_table": "the state table",
    "failed_channels": "the failed channels",
    "channel_gains": "the channel gains",
    "noise_db": "the noise",
    "s_matrix": "the S-matrix",
}


@dataclass(frozen=True)
class Stored:
    """The new calibration's id, rows that say what was kept and dropped, and any warning."""

    id: str
    inherited: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()


def where_active(store: Store) -> str:
    """Say where a calibration that was just added is active, and which modes it does not reach."""
    if store.mode is not None:
        return f"now active in {store.path}, in mode {store.mode}"
    if own := ", ".join(store.active_by_mode):
        return f"now active in {store.path}, but not in the modes that have their own: {own}"
    return f"now active in {store.path}"


def add_patterns(store: Store, new: Array, *, sources: Iterable[Source] = (), note: str) -> Stored:
    """Make the patterns and noise of `new` active, with what still applies of the old array."""
    if store.active_id is None:
        return Stored(_add_afresh(store, new, sources, note))
    try:
        active = store.load()
    except BeamctlError as error:  # Importing again is the remedy for a damaged calibration.
        warning = f"nothing was kept from the active calibration but any marks: {error}"
        return Stored(_add_afresh(store, new, sources, note), warnings=(warning,))

    array = with_patterns(active.array, new.patterns, noise_db=new.noise_db)
    kept = [words for words in _held(array) if words not in _held(new)]
    dropped = [words for words in _held(active.array) if words not in _held(array)]
    # What was kept must not undo a change that another writer makes meanwhile.
    replaces = active.id if kept else None
    rows = tuple(
        (verb, f"{', '.join(words)} of {active.id}")
        for verb, words in (("kept", kept), ("dropped", dropped))
        if words
    )
    new_id = store.add(array, sources=sources, note=note, replaces=replaces)
    return Stored(new_id, rows, tuple(lost_with_patterns(active.array)))


def _add_afresh(store: Store, new: Array, sources: Iterable[Source], note: str) -> str:
    """Activate an array that inherits only the channels that are forbidden, in any mode."""
    if store.active_id is None and not store.active_by_mode:
        return store.add(new, sources=sources, note=note)
    added = store.add(new, sources=sources, note=note, activate=False)
    return store.activate(store.with_marks(added))


def _held(array: Array) -> list[str]:
    """Name what an array holds besides its patterns."""
    return [words for name, words in _IN_WORDS.items() if getattr(array, name) not in (None, ())]
