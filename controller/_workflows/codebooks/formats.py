"""A codebook as CSV, as JSON, or as a C header.

Each format gives every entry's name, frequency and codes, whether it is `met` and `trimmed`, and
its direction in the form in which it was asked for. Each also states these keys:

`calibration`
    The id of the calibration that the codes suit.
`phase_bits`, `attenuator_bits`, `attenuator_step_db`
    The `[channel]` table.
`phase_sign`
    −1 if a higher code delays the signal, and +1 if it advances it, with the time factor exp(+jωt).
`phase_law`, `attenuator_law`
    `ideal` if each code is one equal step. `table` if the codes were chosen from measured states or
    a gain curve, and so suit only that part.
`channel_order`
    Codes are listed by the calibration's channel number, from 0, and not in any device's port
    order.

The name of the file chooses the layout:

`.json`
    The keys above, `entries`, and `channels`: each one's `position_m`, whether it has `failed`, and
    its `ports` on the configuration's devices.
`.h`
    C99 or C++. For a table called `sectors`, the keys are macros such as
    `BEAMCTL_SECTORS_PHASE_BITS`, the entries are the array `beamctl_sectors`, and a comment lists
    the channels. Codes are `uint8_t`, or `uint16_t` above 8 bits.
Any other
    CSV with one header line, then a row for each entry: `index`, `name`, `theta_deg`, `phi_deg`,
    `calibration`, `met`, `gain_loss_db`, `eirp_loss_db`, `sidelobe_db`, `phase_code_N`,
    `attenuator_code_N`, any other form of direction, `frequency_hz`, the keys above and `trimmed`.
    A name that starts like a formula gets a leading `'`.
"""

import csv
import io
import re
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec

from .description import FIGURES, Codebook, own_form

_FORMULA_STARTS = ("=", "+", "-", "@")
_FORMS = (("theta_deg", "phi_deg"), ("az_deg", "el_deg"), ("u", "v"))
_MEANING = (
    "An ideal channel with the phase code p and the attenuator code a has the weight "
    "10^(-a ATTENUATOR_STEP_DB / 20) exp(PHASE_SIGN j 2 pi p / 2^PHASE_BITS), with the time factor "
    "exp(+j omega t). Where a law is 'table', the codes were chosen from the part's own states, "
    "and suit only that part. Boresight is +z; az turns towards +x, and el towards +y."
)


def codebook_text(codebook: Codebook, path: Path) -> str:
    """Return the file's content in the format that its name calls for: `.json`, `.h`, else CSV."""
    suffix = path.suffix.lower()
    if suffix == ".json":
        return _as_json(codebook)
    return _as_header(codebook) if suffix in (".h", ".hpp") else _as_csv(codebook)


def _as_csv(codebook: Codebook) -> str:
    """Give each beam a row. Every row states the conventions, so the first line is the header."""
    table = codebook.table
    used = {key for entry in table.entries for key in own_form(entry)}
    forms = [key for form in _FORMS[1:] for key in form if key in used]
    codes = [
        f"{part}_code_{channel}"
        for part in ("phase", "attenuator")
        for channel in range(len(codebook.channels))
    ]
    conventions = codebook.conventions
    text = io.StringIO()
    writer = csv.writer(text)
    leading = ["index", "name", *_FORMS[0], "calibration", "met", *FIGURES]
    writer.writerow([*leading, *codes, *forms, "frequency_hz", *conventions, "trimmed"])
    for index, entry in enumerate(table.entries):
        result = entry.result
        direction = dict(zip(_FORMS[0], entry.beam.direction.angles_deg(), strict=True))
        direction |= own_form(entry)
        row: list[object] = [index, as_cell(entry.name), *(direction[key] for key in _FORMS[0])]
        row += [table.calibration, result.met]
        row += [getattr(result.achieved, figure) for figure in FIGURES]
        row += [*(result.phase_codes or []), *(result.attenuator_codes or [])]
        row += [*map(direction.get, forms), result.frequency_hz, *conventions.values()]
        row.append(result.trimmed is not None)
        writer.writerow(row)
    return text.getvalue()


def as_cell(name: str) -> str:
    """Keep a spreadsheet from running a name that starts like a formula."""
    return f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name


def from_cell(cell: str) -> str:
    """Return the name that a CSV cell holds, without any apostrophe that guards it."""
    return cell[1:] if cell[:1] == "'" and as_cell(cell[1:]) == cell else cell


def _as_json(codebook: Codebook) -> str:
    table = codebook.table
    entries = [
        {
            "index": index,
            "name": entry.name,
            "direction": own_form(entry),
            "frequency_hz": entry.result.frequency_hz,
            "met": entry.result.met,
            "trimmed": entry.result.trimmed,
            **{figure: getattr(entry.result.achieved, figure) for figure in FIGURES},
            "phase_codes": entry.result.phase_codes,
            "attenuator_codes": entry.result.attenuator_codes,
        }
        for index, entry in enumerate(table.entries)
    ]
    head = {
        "table": table.name,
        "created": table.created,
        "calibration": table.calibration,
        "frequency_hz": table.frequency_hz,
        **codebook.conventions,
    }
    # One line for each fact, channel and entry.
    members = [f"  {_json(key)}: {_json(value)}" for key, value in head.items()]
    for key, items in (("channels", codebook.channels), ("entries", entries)):
        lines = ",\n".join(f"    {_json(item)}" for item in items)
        members.append(f'  "{key}": [\n{lines}\n  ]')
    return "{\n" + ",\n".join(members) + "\n}\n"


def _json(value: object) -> str:
    return msgspec.json.format(msgspec.json.encode(value), indent=0).decode()


def _as_header(codebook: Codebook) -> str:
    """Write C99, which is also C++. All names start with the table's, so tables can be combined."""
    table = codebook.table
    prefix = "beamctl_" + re.sub(r"[^a-z0-9]+", "_", table.name.lower()).strip("_")
    macro = prefix.upper()
    facts = {
        "entries": len(table.entries),
        "channels": len(codebook.channels),
        "calibration": table.calibration,
        "frequency_hz": table.frequency_hz,
        **codebook.conventions,
        "attenuator_step_db": float(table.parts.attenuator_step_db or 0),
    }
    lines = [
        f"/* The beam table {table.name}, made by beamctl on {table.created:%Y-%m-%d}.",
        " *",
        *textwrap.wrap(_MEANING, 100, initial_indent=" * ", subsequent_indent=" * "),
        " *",
        *map(_channel_comment, codebook.channels),
        " */",
        f"#ifndef {macro}_H",
        f"#define {macro}_H",
        "",
        "#include <stdint.h>",
        "",
        *(f"#define {macro}_{key.upper()} {_literal(value)}" for key, value in facts.items()),
        "",
        "typedef struct {",
        "    const char *name; /* In UTF-8. */",
        '    const char *form; /* The keys of `direction`, such as "az_deg,el_deg". */',
        "    double direction[2];",
        "    double frequency_hz;",
        "    uint8_t met; /* 0 if these codes miss a limit of the beam. */",
        f"    {_integer_type(table.parts.phase_bits)} phase_codes[{macro}_CHANNELS];",
        f"    {_integer_type(table.parts.attenuator_bits)} attenuator_codes[{macro}_CHANNELS];",
        "    uint8_t trimmed; /* 1 if they were trimmed on one array, and so suit only that. */",
        f"}} {prefix}_entry;",
        "",
        f"static const {prefix}_entry {prefix}[{macro}_ENTRIES] = {{",
    ]
    for entry in table.entries:
        result = entry.result
        direction = own_form(entry)
        members = [
            _literal(entry.name),
            _literal(",".join(direction)),
            _braced(map(float, direction.values())),
            _literal(float(result.frequency_hz)),
            str(int(result.met)),
            _braced(result.phase_codes or []),
            _braced(result.attenuator_codes or []),
            str(int(result.trimmed is not None)),
        ]
        lines.append(f"    {{{', '.join(members)}}},")
    return "\n".join([*lines, "};", "", "#endif", ""])


def _channel_comment(channel: dict[str, Any]) -> str:
    words = [f"device {each['device']} port {each['port']}" for each in channel["ports"]]
    if channel["position_m"]:
        words.insert(0, "at ({:.6g}, {:.6g}, {:.6g}) m".format(*channel["position_m"]))
    words += ["failed"] * channel["failed"]
    return f" * channel {channel['channel']}: {', '.join(words) or 'no position is known'}"


def _integer_type(bits: int) -> str:
    return "uint8_t" if bits <= 8 else "uint16_t"


def _braced(numbers: Iterable[float]) -> str:
    return "{" + ", ".join(map(repr, numbers)) + "}"


def _literal(value: object) -> str:
    if not isinstance(value, str):
        return f"({value!r})" if repr(value).startswith("-") else repr(value)
    # An octal escape ends after three digits. `?` could start a trigraph.
    characters = (
        chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\?' else f"\\{byte:03o}"
        for byte in value.encode(errors="replace")
    )
    return f'"{"".join(characters)}"'
