"""Computing a beam table: on this machine's cores, or on a Dask cluster."""

from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial

from beamctl.calibration import BeamTable, TableEntry
from beamctl.controller._config.config import Config
from beamctl.controller._config.limits import ForbiddenError
from beamctl.controller._config.synthesiser import ConfiguredSynthesiser, load_configured
from beamctl.synthesis import BadInputError, Beam, Result, parse_beam

from .parallel import in_parallel

Chunk = list[tuple[str, Beam]]

_SHAPED_PER_CHUNK = 8  # More would save few fresh starts, and leave cores idle on a small table.


def _compute(synthesiser: ConfiguredSynthesiser, chunk: Chunk) -> list[TableEntry]:
    entries: list[TableEntry] = []
    for name, beam in chunk:
        try:
            if beam.quantise == "none":
                raise BadInputError("quantise 'none' gives no codes to keep")
            result = _result_for(synthesiser, beam, entries[-1] if entries else None)
            entries.append(TableEntry(name, beam, result))
        except BadInputError as error:
            raise BadInputError(f"entry {name!r}: {error}") from None
    return entries


def make_table(
    config: Config,
    name: str,
    beams: Chunk,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int], None] = lambda _: None,
) -> BeamTable:
    """Compute named beams with the active calibration; `progress` hears how many are done.

    A beam that points where `[limits]` forbids keeps its place, as an entry that is not met and
    holds the most attenuation. If every beam does, that is bad input.
    """
    synthesiser = load_configured(config)
    _require_some_allowed(synthesiser, beams)
    compute = partial(_compute, synthesiser)  # A worker may not see the store.
    size = _chunk_size(synthesiser, beams)
    chunks = [beams[start : start + size] for start in range(0, len(beams), size)]
    entries: list[TableEntry] = []
    with in_parallel(compute, chunks, workers=workers, scheduler=scheduler) as results:
        for part in results:
            entries += part
            progress(len(entries))
    return BeamTable(
        name=name,
        created=datetime.now(UTC),
        calibration=synthesiser.calibration,
        parts=config.parts,
        frequency_hz=config.frequency_hz,
        entries=entries,
        side=config.side,
    )


def _chunk_size(synthesiser: ConfiguredSynthesiser, beams: Chunk) -> int:
    """Return how many beams to hand out at a time: the quicker they are, the more.

    A shaped beam starts from the one before it in its chunk. So the size follows from the beams
    alone, and never from the number of workers, which would then change the table.
    """
    least = _SHAPED_PER_CHUNK if any(beam.has_shaped_main_lobe for _, beam in beams) else 1
    if not (synthesiser.limits and synthesiser.limits.quiet_cones):
        if all(synthesiser.is_quick(beam) for _, beam in beams):
            return 250
        if all(synthesiser.may_be_quick(beam) for _, beam in beams):
            least = 10  # Some may yet need an optimiser.
    return max(len(beams) // 2000, least)


def _require_some_allowed(synthesiser: ConfiguredSynthesiser, beams: Chunk) -> None:
    if synthesiser.limits is None:
        return
    refusals = []
    for name, beam in beams:
        try:
            synthesiser.limits.require_aim(beam)
        except ForbiddenError as error:
            refusals.append(f"entry {name!r}: {error}")
        else:
            return
    if refusals:
        raise BadInputError(refusals[0])


def _result_for(synthesiser: ConfiguredSynthesiser, beam: Beam, last: TableEntry | None) -> Result:
    try:
        after = (last.beam, last.result) if last else None
        return synthesiser.design(parse_beam(beam), after=after).result
    except ForbiddenError as error:
        return synthesiser.parked(beam, str(error))
