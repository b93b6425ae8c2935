"""What the names of a set of files say of each: its channel, frequency, cut, state or bit.

A name is words and numbers, and includes the names of its folders. The role of each number is told
by the word before it and the unit after it:

The channel
    `port3`, `ch_3`, `element 03`, `ant3`, `rx3`, or a number that nothing explains.
The frequency
    `3.6GHz`, `3p6GHz` or `3600 MHz`. `(f=3.6)` and `freq3600` take the unit that agrees with
    `--frequency-hz`. Without that option they are GHz below 300 and MHz above, with a warning.
The cut
    `phi90`, `cut90`, or `xz` beside `yz`, for a file that holds one cut and states no φ. `phi1`,
    `phi2`, … only count the files. A cut that all names share must be a multiple of 15°, and
    applies only to plain tables. `Eplane` beside `Hplane`, or `az` beside `el`, is refused unless
    the files state their φ.
A state or a bit
    `code5`, `state_05`, `phase3_att12`, `V0.5` or `22.5deg_on`.

Pattern files join along whichever of channel, frequency and cut differ. What a file states goes
before its name: if two names differ in one place and the files hold different frequencies or cuts,
that place joins them, whatever it is called. Otherwise it tells channels apart. A gap in the
numbers, a repeated port number and a name that is unlike the others each give a warning.

`--names` states the form instead. Channels then follow their numbers, and `*` is any text.

| For | Placeholders |
| --- | --- |
| Any set | `{channel}`, and `{frequency_hz}` or the same with `_khz`, `_mhz` or `_ghz` |
| Patterns | `{phi}`, `{theta}` |
| Codes | `{code}`, `{phase_code}`, `{attenuator_code}` |
| Volts, degrees or dB | `{setting}`, `{phase_setting}`, `{attenuator_setting}` |
| Single bits | `{bit}` and `{on}` |
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.units import HERTZ

from .messages import some
from .vocabulary import CHANNEL_WORDS

_DIGITS = r"0x[0-9a-f]{1,8}|[0-9]+(?:[.,][0-9]+|p[0-9]+(?=[ _]?(?:v|db|deg|[kmg]hz)))?"
_NUMBER = re.compile(rf"(-?)({_DIGITS})")
_SWITCH = re.compile(r"(?<![a-z])(on|off)(?![a-z])")
_ROLES = {
    "channel": f"{CHANNEL_WORDS} el path tx rx feed",
    "frequency": "f freq frequency",
    "phi": "phi",
    "theta": "theta",
    "phase": "p ph ps phs phase",
    "attenuator": "a at att attn atten attenuation attenuator dsa",
    "state": "state code word v volt volts",
    "bit": "bit b",
}
_ROLE_OF_WORD = {word: role for role, words in _ROLES.items() for word in words.split()}
_UNITS = ("v", "mv", "volt", "volts", "db", "deg", *HERTZ)
# What each placeholder of a user's pattern gives: its role, and its unit.
_PLACEHOLDERS: dict[str, tuple[str, str | None]] = {
    **{role: (role, None) for role in ("channel", "phi", "theta", "bit")},
    **{f"frequency_{unit}": ("frequency", unit) for unit in HERTZ},
    "port": ("channel", None),
    "code": ("state", None),
    "phase_code": ("phase", None),
    "attenuator_code": ("attenuator", None),
    "setting": ("state", "setting"),
    "phase_setting": ("phase", "setting"),
    "attenuator_setting": ("attenuator", "setting"),
    "on": ("switch", None),
}
_PLANE = re.compile(r"(?<![a-z])([xy])o?z(?:[ _-]?(?:plane|cut))?(?![a-z])")
_CODE_WORDS = ("code", "state", "word")


@dataclass(frozen=True)
class Field:
    """One place in a set of names.

    Attributes
    ----------
    texts
        What each name has there.
    values
        The same as numbers; None if they are words. A frequency with a unit is in hertz, and
        `on` and `off` are 1 and 0.
    role
        `channel`, `frequency`, `phi`, `theta`, `phase`, `attenuator`, `state`, `bit` or `switch`;
        None if nothing says.
    word
        The word before the number, with any `=` after it; `_` if only that parts it from another.
    unit
        The unit after it. A state that has one is a setting, as a control voltage is, and no code.
    is_stated
        Whether the user's pattern gave the role, so that it is no guess.
    """

    texts: tuple[str, ...]
    values: NDArray[np.float64] | None = None
    role: str | None = None
    word: str = ""
    unit: str | None = None
    is_stated: bool = False

    @property
    def varies(self) -> bool:
        """Whether it tells any of the names apart."""
        if self.values is None:
            return len(set(self.texts)) > 1
        return len(set(self.texts)) > 1 and (self.role != "frequency" or bool(np.ptp(self.values)))

    @property
    def numbers(self) -> NDArray[np.float64]:
        """The values of a field that is known to hold numbers."""
        assert self.values is not None
        return self.values

    @property
    def is_called_code(self) -> bool:
        """Whether the name says in so many words that these are the part's own codes."""
        is_hexadecimal = self.texts[0].startswith("0x")
        return not self.unit and (self.is_stated or is_hexadecimal or self.word in _CODE_WORDS)


@dataclass(frozen=True)
class Names:
    """The reading of a set of names.

    Attributes
    ----------
    fields
        Every place, in the order of the names. With `unlike`, these are the other files' alone.
    unlike
        The files whose names have more or fewer numbers than most.
    odd
        The files that alone have another word, as `port3_old` has among `port1` and `port2`.
    """

    fields: list[Field]
    unlike: list[Path]
    odd: list[Path]


def natural_order(path: Path) -> tuple[list[str | int], str]:
    """Return the key that sorts `port2` before `port10`."""
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def is_reference(path: Path) -> bool:
    """Tell whether a file's name marks it as a through reference."""
    words = set(re.split("[^a-z]", path.stem.lower()))
    return bool({"ref", "reference", "thru", "through"} & words)


def is_all_off(path: Path) -> bool:
    """Tell whether a file's name marks it as the state with every bit off."""
    return bool(_SWITCH.findall(path.stem.lower()) == ["off"] and not re.search("[0-9]", path.stem))


def read_names(paths: Sequence[Path], pattern: str | None = None) -> Names:
    """Read the names of some files, and of their folders if those differ.

    Parameters
    ----------
    paths
        The files.
    pattern
        The form of every name, such as `port{channel}_{frequency_ghz}GHz*`, in place of guessing.
    """
    if pattern is not None:
        return Names(_by_pattern(paths, pattern), [], [])
    names = _guessed(paths, [_stem(path) for path in paths])
    folders = [path.absolute().parent for path in paths]
    if names.unlike or len(set(folders)) == 1:
        return names
    above = _guessed(paths, [folder.name for folder in folders])
    if above.unlike:
        above = Names([Field(tuple(map(str, folders)))], [], [])
    return replace(names, fields=[*above.fields, *names.fields])


def _stem(path: Path) -> str:
    """Return a name without its extension; the end of `scan_3.5GHz` is none."""
    return path.name if re.match(r"\.[0-9]", path.suffix) else path.stem


def _guessed(paths: Sequence[Path], names: Sequence[str]) -> Names:
    plain = _with_planes_as_angles(_with_hexadecimal_marked([name.lower() for name in names]))
    pieces = [_NUMBER.split(name) for name in plain]
    [(usual, _)] = Counter(map(len, pieces)).most_common(1)
    unlike = [path for path, parts in zip(paths, pieces, strict=True) if len(parts) != usual]
    alike = [path for path, parts in zip(paths, pieces, strict=True) if len(parts) == usual]
    # Each number gives three pieces: the text before it, its sign and its digits.
    places = list(zip(*(parts for parts in pieces if len(parts) == usual), strict=True))
    fields: list[Field] = []
    odd: list[Path] = []
    for at in range(0, usual, 3):
        texts = places[at]
        if fields and fields[-1].role == "frequency":  # Its unit may differ from name to name.
            texts = tuple(re.sub(r"^[ _]?[kmgt]?hz", "", text) for text in texts)
        if switch := _switch(texts):
            fields.append(switch)
        elif len(counts := Counter(texts)) > 1:
            [(common, count)] = counts.most_common(1)
            if count > 2 * (len(texts) - count) or count == len(texts) - 1 > 1:
                odd += [path for path, text in zip(alike, texts, strict=True) if text != common]
            fields.append(Field(texts))
        if at + 3 < usual:
            fields.append(_number_field(*places[at : at + 4]))
    return Names(fields, unlike, list(dict.fromkeys(odd)))


def _with_hexadecimal_marked(names: list[str]) -> list[str]:
    """Put `0x` before the codes, if the names count 00, 01, … 0F or further, without a gap."""
    start = len(_shared_start(names).rstrip("0"))
    tail = len(_shared_start([name[::-1] for name in names]))
    codes = [name[start : len(name) - tail] for name in names]
    if len(codes) < 16 or not all(re.fullmatch("[0-9a-f]{1,3}", code) for code in codes):
        return names
    if {int(code, 16) for code in codes} != set(range(len(codes))):
        return names
    return [f"{name[:start]} 0x{code}" for name, code in zip(names, codes, strict=True)]


def _shared_start(names: list[str]) -> str:
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in alike)


def _with_planes_as_angles(names: list[str]) -> list[str]:
    """Write `xz` as `phi0` and `yz` as `phi90`, if the names hold both and no other plane."""
    if {"".join(_PLANE.findall(name)) for name in names} != {"x", "y"}:
        return names
    return [_PLANE.sub(lambda m: " phi0 " if m[1] == "x" else " phi90 ", name) for name in names]


def _switch(texts: Sequence[str]) -> Field | None:
    found = tuple("".join(_SWITCH.findall(text)) for text in texts)
    if set(found) != {"on", "off"}:
        return None
    return Field(found, np.array([word == "on" for word in found], float), "switch")


def _number_field(
    before: Sequence[str], signs: Sequence[str], digits: Sequence[str], after: Sequence[str]
) -> Field:
    match = re.search(r"([a-z]+)([\W_]*)$", before[0])
    word = match[1] if match else "_" * (before[0] == "_")
    units = ["".join(re.findall(r"^[ _]?([a-z]+)", text.replace("°", "deg"))) for text in after]
    role = _ROLE_OF_WORD.get(word)
    unit = units[0] if units[0] in _UNITS else None
    if word in ("v", "volt", "volts") or (word in ("mv", "db", "deg") and before[0] == word):
        unit = unit or word
    if all(each in HERTZ for each in units):
        role = "frequency"
    values = _values(digits, may_be_binary=not unit and role not in ("frequency", "phi", "theta"))
    # A hyphen in every name, or before a channel or a frequency, is no minus.
    if role not in ("channel", "frequency") and not (all(signs) and before[0]):
        values = np.where(np.array(signs) == "-", -values, values) + 0.0
        digits = [sign + text for sign, text in zip(signs, digits, strict=True)]
    if role == "frequency" and all(each in HERTZ for each in units):
        values = np.round(values * [HERTZ[each] for each in units], 3)
        digits = [text + each for text, each in zip(digits, units, strict=True)]
    elif role == "frequency":
        unit = None
    equals = "=" if match and "=" in match[2] and role == "frequency" else ""
    return Field(tuple(digits), values, role, word + equals, unit)


def _values(digits: Sequence[str], may_be_binary: bool) -> NDArray[np.float64]:
    alike = len(set(map(len, digits))) == 1
    if may_be_binary and alike and len(set(digits)) > 2 and set("".join(digits)) == {"0", "1"}:
        return np.array([int(text, 2) for text in digits], float)
    return np.array(
        [int(text, 16) if "x" in text else float(re.sub("[,p_]", ".", text)) for text in digits],
        float,
    )


def _by_pattern(paths: Sequence[Path], pattern: str) -> list[Field]:
    """Return the fields that a pattern names; `*` in it stands for any text."""
    pieces = re.split(r"\{([^{}]*)\}", re.sub(r"\*+", "*", pattern.lower()))
    placeholders = pieces[1::2]
    if not placeholders or not set(placeholders) <= _PLACEHOLDERS.keys():
        known = ", ".join(f"{{{name}}}" for name in _PLACEHOLDERS)
        raise BadInputError(
            f"--names {pattern!r} must mark the names' numbers with some of {known}"
        )
    roles = [_PLACEHOLDERS[name][0] for name in placeholders]
    if len(set(roles)) < len(roles):
        raise BadInputError(f"--names {pattern!r} gives one thing twice")
    expression = "".join(
        _placeholder_expression(piece) if at % 2 else re.escape(piece).replace(r"\*", "[^/]*?")
        for at, piece in enumerate(pieces)
    )
    rows = []
    for path in paths:
        folders = path.absolute().parts[-1 - pattern.count("/") : -1]
        forms = ("/".join([*folders, name]).lower() for name in (_stem(path), path.name))
        if not (match := next(filter(None, (re.fullmatch(expression, f) for f in forms)), None)):
            raise BadInputError(f"the name of {path} does not fit --names {pattern!r}")
        rows.append(match.groups())
    fields = []
    for name, texts in zip(placeholders, zip(*rows, strict=True), strict=True):
        role, unit = _PLACEHOLDERS[name]
        digits = [{"on": "1", "off": "0"}.get(text, text) for text in texts]
        is_code = role in ("phase", "attenuator", "state") and not unit
        values = np.round(_values(digits, is_code) * HERTZ.get(unit or "", 1), 9)
        fields.append(Field(texts, values, role, unit=unit, is_stated=True))
    return fields


def _placeholder_expression(name: str) -> str:
    role, unit = _PLACEHOLDERS[name]
    if role == "switch":
        return "(on|off|1|0)"
    if role in ("channel", "phase", "attenuator", "state") and not unit:
        return r"(?<![0-9])(0x[0-9a-f]{1,8}|[0-9]+)(?![0-9])"
    sign = "" if role in ("frequency", "bit") else "-?"
    return rf"(?<![0-9])({sign}[0-9]+(?:[.,p_][0-9]+)?)(?![0-9])"


def describe_odd(paths: Sequence[Path]) -> str:
    """Return the warning for files whose names stand out from their set."""
    return (
        f"the name of {some(path.name for path in paths)} is unlike the others; check that it "
        "belongs to the set"
    )
