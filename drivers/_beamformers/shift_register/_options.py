"""The keys of a `shift-register` device, and the parts that are known by name."""

import math
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from beamctl.drivers._transports.spi import Line, SpiOptions
from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.input_errors import in_plain_words

_Count = Annotated[int, Meta(ge=0)]


class Part(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A part's serial word. Bit 0 is the word's least significant, whichever is sent first.

    Attributes
    ----------
    part
        A known part, whose keys the others then amend, or else a name for messages.
    sets
        What the part controls.
    bits, offset
        The size and the lowest bit of the state's field.
    first
        The end of the word that is clocked first.
    width
        The length of the shift register; by default just enough for the fields. Give it if the top
        bits are unused. A known part that is given another width counts as behind a register.
    address_bits, address_offset
        The size and the lowest bit of the address field, which by default lies above the state.
    invert, fixed
        Masks of the word's bits that are inverted (`true`: the state's and OPT), and of those that
        are always set.
    opt_bit
        Whether the bit above the state, OPT, repeats its 90° bit.
    step_db
        An attenuator's step.
    advances
        Whether a larger state advances the phase, so that the driver must count backwards. The
        known parts are assumed to delay it.
    table, column
        A CSV file, from the configuration's folder, and its column (by default `word`) whose words
        replace the binary count.
    serial_output
        Whether it passes its bits on, so that another part can follow it.
    transparent_latch
        Whether it follows its shift register for as long as LE is high, not just at the edge.

    Notes
    -----
    An entry of `chain` may also have `parallel = true`, for a part in parallel mode behind shift
    registers. Then `first` is `"msb"`, `width` is whole bytes, and there is no address.

    A word table has at most 1 MiB, with a header and a row for each of the part's states. Rows are
    in state order, unless a `state` column numbers them from 0. A word holds the state's bits and
    OPT but no address, and is written as `37`, `0x25` or `0b100101`.
    """

    part: str = "custom part"
    sets: Literal["phase", "attenuator"]
    bits: Annotated[int, Meta(ge=1, le=12)]
    first: Literal["msb", "lsb"]
    offset: Annotated[int, Meta(ge=0, le=63)] = 0
    width: Annotated[int, Meta(ge=1, le=64)] | None = None
    address_bits: Annotated[int, Meta(ge=0, le=12)] = 0
    address_offset: Annotated[int, Meta(ge=0, le=63)] | None = None
    invert: bool | _Count = False
    fixed: _Count = 0
    opt_bit: bool = False
    step_db: Annotated[float, Meta(ge=0.001, le=100)] | None = None
    advances: bool = False
    table: str | None = None
    column: str | None = None
    serial_output: bool = True
    transparent_latch: bool = False


class Options(SpiOptions, frozen=True, kw_only=True):
    """The parts of one channel, and how those of all channels are wired.

    Attributes
    ----------
    chain
        One channel's parts, nearest the bridge first: a phase shifter, an attenuator or one of
        each. Each is a known part's name, or a table that describes the part. The device controls
        only the kinds of part that it has.
    wiring
        `"by-channel"` is one daisy chain of port 0's parts, then port 1's, and so on. `"by-part"`
        is one of every port's first part, then every second. With `"addressed"`, all parts share
        data, clock and LE. The default is `"addressed"` if every part has an address, and otherwise
        `"by-channel"`.
    addresses
        One for each part that has an address, in wiring order; by default 0, 1, 2, … A daisy chain
        of such parts needs the key, and takes one number for all.
    latch
        What drives LE. `"cs"` is chip select, and `"cs-pulse"` a circuit that makes a short pulse
        of its rising edge. `"a"` or `"b"` pulses that output of a SPIDriver, and `["a", "b"]` gives
        two parts a line each, in wiring order.
    refresh
        Write the last beam again at each look of the watchdog.
    """

    chain: Annotated[list[str | dict[str, Any]], Meta(min_length=1, max_length=2)]
    wiring: Literal["by-channel", "by-part", "addressed"] | None = None
    addresses: _Count | list[_Count] | None = None
    latch: Literal["cs", "cs-pulse", "a", "b"] | Annotated[list[Line], Meta(min_length=1)] = "cs"
    refresh: bool = False

    @property
    def latch_line(self) -> Line | None:
        """The first spare line that latches, or None if the rising chip select does."""
        if isinstance(self.latch, list):
            return self.latch[0]
        if self.latch == "cs" or self.latch == "cs-pulse":
            return None
        return self.latch


# These formats come from open-source drivers of the parts, not from data sheets.
# The PE4302's data sheet gives its three wires and its latch. Assumption: its kin are alike.
_THREE_WIRES = {"sets": "attenuator", "serial_output": False, "transparent_latch": True}
_PE4312 = _THREE_WIRES | {"bits": 6, "first": "msb", "step_db": 0.5}
_KNOWN: dict[str, dict[str, Any]] = {
    "PE44820": {"sets": "phase", "bits": 8, "first": "lsb", "opt_bit": True, "address_bits": 4},
    "PE43711": _THREE_WIRES | {"bits": 7, "first": "lsb", "step_db": 0.25, "width": 8},
    "PE4312": _PE4312,
    "PE4302": _PE4312,
    "MAPS-010164": {"sets": "phase", "bits": 6, "first": "msb"},
}
# A shift register with an output latch, such as a 74HC595.
_REGISTER = {"serial_output": True, "transparent_latch": False}


def describe(entry: str | dict[str, Any]) -> Part:
    """Return the part that an entry of `chain` names, describes, or names and amends."""
    keys: dict[str, Any] = {"part": entry} if isinstance(entry, str) else dict(entry)
    parallel = keys.pop("parallel", False)
    known = _KNOWN.get(str(keys.get("part")).strip().upper(), {})
    if "part" in keys and not known and "sets" not in keys:
        raise BadInputError(
            f"the part {keys['part']!r} is not one of {', '.join(_KNOWN)}; describe it with "
            "`sets`, `bits` and `first`"
        )
    if not isinstance(parallel, bool):
        raise BadInputError("in `chain`: `parallel` is true or false")
    # A word wider than the part's own can only be that of a register in front of it.
    if known and "width" in keys and keys["width"] != known.get("width", known["bits"]):
        known = known | _REGISTER
    if parallel:
        known = known | _REGISTER | {"first": "msb", "address_bits": 0, "width": None}
    try:
        part = msgspec.convert(known | keys, Part)
    except msgspec.ValidationError as error:
        raise BadInputError(
            f"in `chain`: {in_plain_words(error)}; "
            f"a part takes parallel, {', '.join(Part.__struct_fields__)}"
        ) from None
    if not part.part.isprintable():
        raise BadInputError("a part's name holds a control character")
    if parallel and part.width is None:
        used_bits = max(part.offset + part.bits + part.opt_bit, part.fixed.bit_length())
        return msgspec.structs.replace(part, width=8 * math.ceil(used_bits / 8))
    return part
