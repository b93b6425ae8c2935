"""The pages of keys: beams, configuration, hardware, methods, the protocol and files."""

import inspect
import typing
from importlib import import_module
from typing import Any

import msgspec
from msgspec import inspect as kinds

from beamctl.calibration import store
from beamctl.calibration.campaigns import _registry as campaigns
from beamctl.calibration.readers import _registry as readers
from beamctl.controller import campaign
from beamctl.controller._config.config import ConfigFile
from beamctl.controller._protocol import OPERATIONS, Operation, ReplyHeader
from beamctl.controller._protocol._base import BaseRequest, ErrorBody
from beamctl.controller._workflows.codebooks import beam_lists
from beamctl.controller._workflows.codebooks import formats as codebooks
from beamctl.controller.campaign import _folder as campaign_folder
from beamctl.controller.sim import _simulator as simulator
from beamctl.drivers._beamformers.shift_register._options import Part
from beamctl.drivers._interface import config as devices
from beamctl.drivers._interface import registry as drivers
from beamctl.drivers._interface.faults import Fault
from beamctl.drivers._transports.spi._bus import SpiOptions
from beamctl.drivers.instruments import _config as receivers
from beamctl.drivers.positioners import PositionerSpec
from beamctl.synthesis import Beam, Result, methods

from .docstrings import description, markdown, sections, summary
from .keys import Reference, anchor

_HARDWARE_TABLES = ("device", "receiver", "positioner")
# The sections of the page of formats that hold for many readers, and the module that owns each.
_IMPORT_RULES = {
    "### Formats that are not read": "_io.unread_formats",
    "### Warnings of an import": "_pattern_files.plausibility",
    "## Tables": "_io.text_table",
    "### Names and units": "_io.vocabulary",
    "### Roles of columns": "readers._generic.column_roles",
    "### Positions": "_pattern_files.positions",
    "### Tables of states and gains": "networks._csv",
    "## Touchstone": "networks._touchstone",
    "## File names": "_io.file_names",
    "### Codes and settings": "networks._numbering",
}


def write(reference: Reference) -> None:
    """Add the pages. A class that several of them mention is described on the first."""
    for page in (_beams, _configuration, _hardware, _methods, _campaigns, _protocol, _formats):
        page(reference)


def _beams(reference: Reference) -> None:
    reference.page(
        "beams.md",
        "Keys of a beam and of a result",
        "The keys are the same in a JSON file, in a request to the daemon and in Python.",
    )
    reference.section(Beam, "Beam")
    reference.nested(level=3)
    reference.section(Result, "Result", null="null")
    reference.nested(null="null", level=3)


def _configuration(reference: Reference) -> None:
    reference.page(
        "configuration.md",
        "Configuration keys",
        description(ConfigFile),
        "The keys of `[[device]]`, `[receiver]` and `[positioner]` depend on the driver: see "
        "[hardware keys](hardware.md).",
    )
    for field in kinds.type_info(ConfigFile).fields:
        if field.name not in _HARDWARE_TABLES:
            _toml_tables(reference, field.type, field.name)


def _toml_tables(reference: Reference, kind: Any, path: str, form: str = "[{}]") -> None:
    """Describe each table within a type, under the heading that it has in the file."""
    if isinstance(kind, kinds.UnionType):
        for each in kind.types:
            _toml_tables(reference, each, path)
    elif isinstance(kind, kinds.DictType):
        _toml_tables(reference, kind.value_type, f"{path}.NAME")
    elif isinstance(kind, kinds.ListType | kinds.VarTupleType):
        _toml_tables(reference, kind.item_type, path, "[[{}]]")
    elif isinstance(kind, kinds.StructType) and not reference.has_placed(kind.cls):
        reference.section(kind.cls, f"`{form.format(path)}`")
        for field in kind.fields:
            _toml_tables(reference, field.type, f"{path}.{field.name}")


def _hardware(reference: Reference) -> None:
    reference.page(
        "hardware.md",
        "Hardware keys",
        "Each of these tables of the [configuration](configuration.md) takes the keys that all "
        "drivers of its kind share, and those of its own driver.",
    )
    reference.section(devices._Common, "`[[device]]`")
    _drivers(reference, drivers._DRIVERS, "driver")
    reference.section(Part, "A custom shift-register part", level=3)
    reference.section(SpiOptions, "SPI bridges", level=3)
    reference.section(receivers._Common, "`[receiver]`")
    _drivers(reference, receivers._RECEIVERS, "receiver")
    reference.section(PositionerSpec, "`[positioner]`")
    reference.section(Fault, "Faults of an emulated device")
    reference.nested(level=3)


def _drivers(reference: Reference, plug_ins: Any, kind: str) -> None:
    for name, target in plug_ins.built_in.items():
        options = plug_ins.find(name).options
        reference.add(f"### The `{name}` {kind}", description(import_module(target.split(":")[0])))
        on_spi = issubclass(options, SpiOptions)
        if on_spi:
            reference.add("It also takes the keys of its [SPI bridge](#spi-bridges).")
        reference.keys(options, without=SpiOptions.__struct_fields__ if on_spi else ())
        reference.nested(level=4)


def _methods(reference: Reference) -> None:
    reference.page(
        "methods.md",
        "Options of the methods",
        "A [beam](beams.md#beam) names its `method`, and may give it these keys as `options`.",
    )
    for name in sorted(methods._BUILT_IN):
        method = methods.find_method(name)
        reference.add(f"## `{name}`", summary(method))
        reference.keys(method.Options)
        reference.add(markdown(sections(method.Options).get("Notes", "")))
        reference.nested(level=3)


def _campaigns(reference: Reference) -> None:
    reference.page(
        "campaigns.md",
        "Campaigns' options and results",
        "`beamctl calibrate run` and `plan` take a campaign's name as `--method`, and each of its "
        "options as `--option KEY=VALUE`.",
    )
    for name in campaigns.METHODS:
        module = campaigns._module(name)
        hints = typing.get_type_hints(module.plan, include_extras=True)
        _setting, *options = inspect.signature(module.plan).parameters.values()
        fields = [(each.name, hints[each.name], each.default) for each in options]
        reference.add(f"## `{name}`", summary(module), description(module.plan))
        declared = kinds.type_info(msgspec.defstruct(name, fields)).fields
        reference.fields(declared, [module.plan, campaigns.make_plan])
    for record, heading in (
        (campaign.Outcome, "The result of a campaign"),
        (campaign.CheckOutcome, "The result of `calibrate check`"),
        (campaign.BeamMeasurement, "The result of `measure`"),
        (campaign.TableMeasurement, "The result of `measure --table`"),
        (campaign.TrimResult, "The result of `trim`"),
    ):
        reference.section(record, heading, null="null")
    reference.nested(null="null", level=3)


def _protocol(reference: Reference) -> None:
    reference.page(
        "protocol.md",
        "Requests and replies",
        "[The protocol](../explanation/protocol.md) explains how these are sent and ordered.",
    )
    by_op = dict(sorted((kind.__struct_config__.tag, kind) for kind in OPERATIONS))
    reference.table(
        ["`op`", "Reply", "A write", "Needs the lease", "Read-only key", "Resent after a restart"],
        (_operation_row(reference, op, OPERATIONS[kind]) for op, kind in by_op.items()),
    )
    reference.section(BaseRequest, "Keys of every request")
    for op, kind in by_op.items():
        reply = reference.link(OPERATIONS[kind].reply)
        reference.add(f"### `{op}`", description(kind), f"The reply is {reply}.")
        reference.keys(kind, without=BaseRequest.__struct_fields__)
    reference.section(ReplyHeader, "Keys of every reply", null="nil")
    reference.section(ErrorBody, "Errors", null="nil")
    reference.add("## Replies")
    reference.nested(null="nil", level=3)
    reference.add(
        "## The simulator's probe",
        "`beamctl sim` answers REQ clients at `[sim] probe`, from what its emulators decoded from "
        "the wire. Replies and failures have the same form as the daemon's.",
    )
    for kind in typing.get_args(simulator._Request):
        reference.add(f"### `{kind.__struct_config__.tag}`", description(kind))
        reference.keys(kind, without=["id"])


def _operation_row(reference: Reference, op: str, operation: Operation) -> list[str]:
    lease = "always" if operation.holder_only else "if one is held" if operation.needs_lease else ""
    return [
        f"[`{op}`](#{anchor(op)})",
        reference.link(operation.reply),
        "yes" if operation.writes else "",
        lease,
        "allowed" if operation.read_only else "",
        "yes" if operation.any_daemon else "",
    ]


def _formats(reference: Reference) -> None:
    reference.page(
        "formats.md",
        "File formats",
        "## Patterns",
        "`beamctl import` recognises each of these by a file's content.",
    )
    for reader in sorted(
        (*readers._BUILT_IN, *readers._ANY_TABLE), key=lambda each: each.FORMAT.lower()
    ):
        reference.add(f"### {reader.FORMAT}", description(reader))
    for heading, module in _IMPORT_RULES.items():
        reference.add(heading, description(import_module(f"beamctl.calibration.{module}")))
    reference.add("## Lists of beams", description(beam_lists))
    reference.add("## Exported codebooks", description(codebooks))
    reference.add("## The store", description(store))
    reference.add("## A campaign's folder", description(campaign_folder))
