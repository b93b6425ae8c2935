"""An array as it would be with parts of another resolution."""

from dataclasses import replace

import msgspec

from beamctl.synthesis._array.array import Array
from beamctl.synthesis._array.parts import Parts
from beamctl.synthesis._array.sweep import Sweep
from beamctl.synthesis._core.errors import BadInputError


def with_bits(
    array: Array, parts: Parts, phase_bits: int, attenuator_bits: int
) -> tuple[Array, Parts]:
    """Return an array and its parts with their lowest bits dropped, or with lower ones added.

    So each bit fewer doubles the attenuator's step, as it does the phase shifter's. A part whose
    states are tabulated keeps those that its upper bits select.

    Raises
    ------
    BadInputError
        If the bits are out of range, or the state table lacks states that they need.
    """
    if attenuator_bits and not parts.attenuator_bits:
        raise BadInputError("the parts have no attenuator, so attenuator_bits cannot be varied")
    other = msgspec.structs.replace(parts, phase_bits=phase_bits, attenuator_bits=attenuator_bits)
    if attenuator_bits and parts.attenuator_step_db:
        step_db = parts.attenuator_step_db * parts.attenuator_states / other.attenuator_states
        other = msgspec.structs.replace(other, attenuator_step_db=step_db)
    table = array.state_table
    if table is None or other == parts:
        return array, other
    table = _thinned(table, 0, parts.phase_states, other.phase_states)
    table = _thinned(table, 1, parts.attenuator_states, other.attenuator_states)
    has_states = table.values.shape[2:] != (1, 1)
    return replace(array, state_table=table if has_states else None), other


def _thinned(table: Sweep, part: int, states: int, wanted: int) -> Sweep:
    """Keep `wanted` evenly spaced states of the phase shifter (part 0) or the attenuator (1)."""
    axis = part - 2
    count = table.values.shape[axis]
    if wanted == states or count == 1:  # A part with one state in the table is taken as ideal.
        return table
    known = table.measured_codes[part] if table.measured_codes else range(count)
    # A part may be driven by its upper bits already, and have been measured at just those.
    span = states * known[1] if len(known) == states else states
    kept = range(0, span, max(span // wanted, 1))
    if wanted > states or not set(kept) <= set(known):
        name = ("phase", "attenuator")[part]
        raise BadInputError(
            f"the array has a table of {len(known)} {name} states, which does not give those of "
            f"{wanted.bit_length() - 1} {name} bits; study fewer bits, or an array of ideal parts"
        )
    measured = table.measured_codes
    if measured is not None:
        renumbered = tuple(range(wanted))
        measured = (measured[0], renumbered) if part else (renumbered, measured[1])
    return replace(
        table,
        values=table.values.take(kept, axis),
        delay_s=None if table.delay_s is None else table.delay_s.take(kept, axis),
        measured_codes=measured,
    )
