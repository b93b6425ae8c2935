"""An instrument's templates, checked against each other and against the channels."""

from typing import Annotated, get_args

import msgspec

from beamctl.drivers._interface.codes import Control, zeros
from beamctl.drivers._interface.driver import Capabilities, DeviceSpec
from beamctl.drivers._transports.settings import MAX_LINE_BYTES, VisaOptions
from beamctl.synthesis import BadInputError

from ._text import Field, Template, fields_of

_Label = Annotated[int, msgspec.Meta(ge=0, le=999_999)]
_LONGEST_VALUE = len("-179.912109375,")
MAX_BEAM_BYTES = 2 * MAX_LINE_BYTES - 4096  # PyVISA-py blocks for ever if the socket is full.


class Options(VisaOptions, frozen=True, kw_only=True):
    """The instrument's commands; an empty text turns one off.

    Attributes
    ----------
    set
        The templates that set a beam, which get no reply. Their fields decide whether the device
        controls phase, attenuation or both.
    commit
        The command that makes what was set live. Without it, the device cannot stage.
    read
        Each query, with a template of its reply. They must cover what `set` sets, and without them
        the device cannot be read. If they give staged values instead of live ones, a missed commit
        goes unnoticed.
    verify
        Read back after each beam, which fails if the values differ.
    identify
        Asks what the instrument is. The reply must not look like a number, an error entry or a
        reply to `read`.
    identity
        What that whole reply must be, in either case. `*` is any text, and `?` any character.
    done
        A query that answers 1 once the commands have acted, or `""` for none.
    error
        A query that is repeated after `done` until it answers 0, or `""` for none. Any other entry
        fails the beam.
    ports
        The instrument's own number for each port, for `{channel}`; by default 1, 2, 3, …
    """

    set: str | list[str]
    commit: str = ""
    read: dict[str, str] = {}
    verify: bool = True
    identify: str = "*IDN?"
    identity: Annotated[str, msgspec.Meta(min_length=1, max_length=256)] = "*"
    done: str = "*OPC?"
    error: str = "SYST:ERR?"
    ports: list[_Label] | None = None


class CommandSet:
    """The templates of one device; making it raises `BadInputError` if they cannot work.

    Attributes
    ----------
    reads
        Each query, with the form of its reply.
    parts
        The parts of a channel that `sets` set.
    """

    def __init__(self, spec: DeviceSpec) -> None:
        options: Options = spec.options
        self._count = count = len(spec.channels)
        labels = list(range(1, count + 1)) if options.ports is None else options.ports
        if len(labels) != count or len(set(labels)) != count:
            raise BadInputError(f"ports needs {count} different numbers, one for each channel")
        known = fields_of(spec.require_parts())
        lines = [options.set] if isinstance(options.set, str) else options.set
        self.sets = [Template("set", line, known, labels) for line in lines]
        self.reads = [
            (Template("read", query, {}, labels), Template("the reply", reply, known, labels))
            for query, reply in options.read.items()
        ]
        self.commit, self.done, self.error = (
            _fixed(key, text) if (text := getattr(options, key)) else ""
            for key in ("commit", "done", "error")
        )
        self.identify = _fixed("identify", options.identify)
        self.parts = self._check_values("set", [(line, line) for line in self.sets])
        self._check_sets(spec)
        if self.reads and self._check_values("read", self.reads) != self.parts:
            raise BadInputError(f"read must give just what set sets: {' and '.join(self.parts)}")
        checked = self.done or self.error or (self.reads and options.verify)
        if not checked and spec.address.upper().startswith("ASRL"):
            raise BadInputError(
                "a serial line needs done, error or a verified read, to tell a late reply apart"
            )
        self.capabilities = Capabilities(
            stages=bool(self.commit),
            reads=bool(self.reads),
            controls="both" if len(self.parts) == 2 else self.parts[0],
        )

    def _check_values(self, key: str, pairs: list[tuple[Template, Template]]) -> list[Control]:
        """Check commands with the templates that hold their values, and return the parts."""
        parts = []
        for command, values in pairs:
            if values.per_port and not command.per_port:
                raise values.error("has {channel}, but its query does not")
            for name, field in values.fields.items():
                if field.listed and command.per_port:
                    raise command.error(f"is for one {{channel}}, so it cannot have {{{name}}}")
                if not (field.listed or command.per_port or self._count == 1):
                    raise command.error(f"needs {{channel}}, or {{all_{name}}} for a list")
                if field.scale.part in parts:
                    raise values.error(f"gives the {field.scale.part} a second time")
                parts.append(field.scale.part)
        if not parts:
            raise BadInputError(f"{key} has no value field, such as {{attenuation_db}}")
        return [part for part in get_args(Control) if part in parts]

    def _check_sets(self, spec: DeviceSpec) -> None:
        if "attenuator" in self.parts and not spec.require_parts().attenuator_bits:
            raise BadInputError("set has an attenuator field, but [channel] has no attenuator_bits")
        if spec.controls != "both" and len(self.parts) == 2:
            raise BadInputError(f'controls is "{spec.controls}", but set has fields for both parts')
        if "?" in self.commit or any("?" in line.text for line in self.sets):
            raise BadInputError("set and commit cannot hold a query; use done, error or read")
        size = sum(len(line.ports()) * self._longest(line) for line in self.sets)
        if size > MAX_BEAM_BYTES:
            raise BadInputError(f"a beam could take {size} bytes; the limit is {MAX_BEAM_BYTES}")

    def _longest(self, line: Template) -> int:
        values = sum(map(self._longest_value, line.fields.values()))
        return len(line.fill(zeros(self._count), -1)) + values

    def _longest_value(self, field: Field) -> int:
        length = len(str(field.scale.states)) if field.scale.step == 1 else _LONGEST_VALUE
        return length * (self._count if field.listed else 1)


def _fixed(key: str, text: str) -> str:
    if "{" in text:
        raise BadInputError(f"{key} takes no fields")
    return Template(key, text, {}, []).text
