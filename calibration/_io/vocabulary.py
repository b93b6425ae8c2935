"""What the columns of any table may be called, and in which units they may be.

A heading is a name and perhaps a unit. Case, spaces and punctuation mean nothing, so `x_mm`, `X
(mm)`, `x/mm` and `x in mm` are one heading. The units may also stand in a row of their own under
the header. An unknown unit is refused, and so is a missing one unless it has a default. A column
that is not used is named in a warning. Of two columns with one meaning, the earlier name below is
read.

Channel
    `element`, `channel`, `port`, `ch` or `antenna`, each also with `number`, `no`, `index` or `id`.
    Cells may be labelled alike, as `Port 3`. Two such columns in different orders give a warning.
Frequency
    `frequency`, `freq` or `f`, in Hz to THz. With no unit, values of a million or more are hertz.
Position
    `x`, `y`, `z` or `pos_x` and the like, in m, cm, mm, µm, in, mil or ft.
Direction
    `theta` or `θ`; `phi` or `φ`; `az`, `azimuth` or `pan`; `el`, `elevation` or `tilt`; each also
    with `scan`, `steer` or `angle`; and `angle` alone. In deg or ° (the default), or rad.
Complex value
    `re` or `real`, and `im` or `imag`, each also with `s21`. In V (the default), mV or µV.
Magnitude
    `gain`, `magnitude`, `mag`, `amplitude`, `s21`, `level`, or a power in dB. In dB, dBi, dBic,
    dBm, V, mV, µV, `power`, or `linear` for a field. A pattern's linear `gain` gives a warning.
Loss
    `loss`, `insertion_loss` or `attenuation`, in dB.
Power reading
    `power`, in dB or dBm.
Phase
    `phase`, `angle`, `s21`, `s21_phase` or `shift`, in deg, ° or rad.
State
    `phase_code` or `attenuator_code`, each also with `_state`; `code` or `state`; `voltage`.
Setting
    `setting`, `phase_setting`, `phase_state`, and the same for the attenuator, in deg, ° or dB.
Others
    `reading`, `row`, `column`, `name`, `u`, `v`, and `time` in s, ms, min or h.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

from beamctl.synthesis._core.units import DEGREES, HERTZ, METRES

VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6}
DECIBELS = {"db": 1.0, "dbi": 1.0, "dbic": 1.0, "dbm": 1.0}
# A magnitude that is not in decibels is a field, unless its unit is `power`.
MAGNITUDES = {**DECIBELS, "linear": 1.0, "field": 1.0, "power": 1.0, **VOLTS}
_SECONDS = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0}

_SPELLINGS = {
    "deg": "degree degrees degs",
    "rad": "radian radians rads",
    "hz": "hertz",
    "m": "metre metres meter meters",
    "cm": "centimetre centimetres centimeter centimeters",
    "mm": "millimetre millimetres millimeter millimeters",
    "um": "micron microns",
    "in": "inch inches",
    "mil": "mils",
    "ft": "foot feet",
    "v": "volt volts vm",
    "mv": "mvm",
    "linear": "lin",
    "s": "sec secs seconds",
}
# A byte of a legacy code page is read as U+FFFD. Alone, where a unit stands, it is a degree sign.
_DEGREE_SIGN = re.compile(r"[°º˚]|(?<![^\W_])\ufffd+(?![^\W_]|\ufffd)")
_LETTERS = str.maketrans({"θ": "theta", "φ": "phi", "μ": "u"})
# After a known name, these words make another column (`x_error`), and are no unit.
_QUALIFIERS = frozenset(
    {"id", "index", "idx", "no", "name", "label", "note", "type", "band", "step", "count", "stamp"}
    | {"error", "err", "std", "sigma", "min", "max", "ref", "offset", "nominal", "code", "state"}
)


@dataclass(frozen=True)
class Quantity:
    """One meaning that a column may have.

    Attributes
    ----------
    names
        Separated by spaces, and without punctuation. Of two columns, the earlier name is read.
    units
        The size of each unit that it may have. A count or a code has none.
    default_unit
        The unit of a column that states none. Without it, such a column is refused.
    examples
        Headings to offer for a column that lacks its unit.
    bare_units
        Units that, as a whole heading, name this quantity.
    """

    names: str
    units: Mapping[str, float] = field(default_factory=dict)
    default_unit: str | None = None
    examples: str = ""
    bare_units: tuple[str, ...] = ()

    @cached_property
    def ranks(self) -> dict[str, int]:
        """Each name's place in the order of preference."""
        return {name: rank for rank, name in enumerate(self.names.split())}

    @cached_property
    def spellings(self) -> dict[str, str]:
        """The unit that each way of writing one means."""
        return {
            spelling: unit
            for unit in self.units
            for spelling in (unit, *_SPELLINGS.get(unit, "").split())
        }


def _joined(firsts: str, seconds: str) -> str:
    """Return each first word followed by each second one; `-` stands for none."""
    pairs = (first + second for first in firsts.split() for second in seconds.split())
    return " ".join(pair.replace("-", "") for pair in pairs)


def _either_order(subjects: str, parts: str) -> str:
    return f"{_joined(subjects, parts)} {_joined(parts, subjects)}"


CHANNEL_WORDS = "element channel port ch chan elem antenna ant"
_NUMBERED = "- number no nr num index idx id"
_REAL = "re real"
_IMAGINARY = "im imag imaginary"
_LEVEL = "magnitude mag amplitude amp ampl abs"
_PHASE = "phase ph arg"
_MEASURED = "s21 gain e field"
_HOW_TAKEN = "measured meas relative rel normalised normalized"


def _component(name: str, words: str) -> dict[str, Quantity]:
    """Return the parts of `e_theta` or `e_phi`. With a part's name, `theta` alone will do."""
    subjects = f"{words} {name.removeprefix('e_')}"
    return {
        f"{name}_re": Quantity(_either_order(subjects, _REAL), VOLTS, "v"),
        f"{name}_im": Quantity(_either_order(subjects, _IMAGINARY), VOLTS, "v"),
        f"{name}_mag": Quantity(
            f"{_either_order(subjects, f'{_LEVEL} gain')} {words}",
            MAGNITUDES,
            None,
            f"{name}_db or {name}_v",
        ),
        f"{name}_phase": Quantity(
            f"{_either_order(subjects, _PHASE)} {words}",
            DEGREES,
            None,
            f"{name}_phase_deg or {name}_phase_rad",
        ),
    }


def _angle(words: str) -> Quantity:
    return Quantity(
        _joined("- scan steer steering beam", _joined(words, "- angle")), DEGREES, "deg"
    )


def _coordinate(axis: str) -> Quantity:
    names = f"{axis} {_either_order(axis, 'pos position coord coordinate location')}"
    return Quantity(names, METRES, None, f"{axis}_m or {axis}_mm")


QUANTITIES = {
    "channel": Quantity(_joined(CHANNEL_WORDS, _NUMBERED)),
    "name": Quantity("name beamname label beam beamid id"),
    "reading": Quantity(_joined("reading measurement", _NUMBERED)),
    "row": Quantity("row toport"),
    "column": Quantity("column col fromport"),
    "phase_code": Quantity(_joined("phase phaseshifter shifter ps", "code state word")),
    "attenuator_code": Quantity(_joined("attenuator attenuation atten att dsa", "code state word")),
    "code": Quantity("code state"),
    "setting": Quantity(
        _joined("- phase attenuator attenuation", "setting state")
        + " nominalphase nominalattenuation",
        {"deg": 1.0, "db": 1.0},
    ),
    "voltage": Quantity("voltage controlvoltage vctrl", VOLTS, "v"),
    "frequency": Quantity(
        "frequency freq f", HERTZ, None, "frequency_hz or frequency_ghz", tuple(HERTZ)
    ),
    "time": Quantity("time t elapsed", _SECONDS, None, "time_s"),
    **{axis: _coordinate(axis) for axis in "xyz"},
    "theta": _angle("theta"),
    "phi": _angle("phi"),
    "az": _angle("az azimuth azim pan"),
    "el": _angle("el elevation elev tilt"),
    "angle": Quantity("angle scanangle", DEGREES, "deg"),
    "u": Quantity("u"),
    "v": Quantity("v"),
    **_component("e_theta", "etheta eth"),
    **_component("e_phi", "ephi eph"),
    "re": Quantity(f"{_REAL} realpart {_either_order(_MEASURED, _REAL)}", VOLTS, "v"),
    "im": Quantity(
        f"{_IMAGINARY} imaginarypart {_either_order(_MEASURED, _IMAGINARY)}", VOLTS, "v"
    ),
    "magnitude": Quantity(
        f"gain {_LEVEL} s21 {_either_order('s21 e', _LEVEL)} s21gain s21logmag logmag level "
        f"realizedgain realisedgain {_joined(_HOW_TAKEN, f'gain {_LEVEL}')}",
        MAGNITUDES,
        None,
        "gain_db or gain_linear",
        ("db", "dbi"),
    ),
    "loss": Quantity("loss insertionloss attenuation il", {"db": 1.0}, None, "loss_db"),
    "power": Quantity("power receivedpower pwr", DECIBELS, None, "power_db or power_dbm", ("dbm",)),
    "phase": Quantity(
        f"{_PHASE} angle ang s21 {_either_order('s21 e', 'phase angle ang arg')} phaseshift shift "
        f"insertionphase phaseangle {_joined(_HOW_TAKEN, 'phase phaseshift')}",
        DEGREES,
        None,
        "phase_deg or phase_rad",
        ("deg",),
    ),
}
_ALL_UNITS = frozenset(unit for quantity in QUANTITIES.values() for unit in quantity.spellings)


class Meaning(NamedTuple):
    """What a heading says.

    Attributes
    ----------
    role
        A key of `QUANTITIES`.
    rank
        The name's place in that quantity's order of preference.
    unit
        One of the quantity's units; None if the heading states none, or an unknown one.
    unknown_unit
        What stands in the unit's place, if that is no unit of this quantity.
    """

    role: str
    rank: int
    unit: str | None = None
    unknown_unit: str | None = None


def words_of(heading: str) -> list[str]:
    """Return a heading's words in lower case, with θ, φ and the degree sign spelled out."""
    text = unicodedata.normalize("NFKC", _DEGREE_SIGN.sub(" deg ", heading[:200]))
    return re.findall(r"(?:[^\W_]|\ufffd)+", text.lower().translate(_LETTERS))


def is_unit(cell: str) -> bool:
    """Tell whether a cell holds a unit of any quantity, and nothing else."""
    return "".join(words_of(cell)) in _ALL_UNITS


def unit_at_end(heading: str, units: Mapping[str, float]) -> str | None:
    """Return the one of `units` that a heading's last word spells, if any."""
    return Quantity("", units).spellings.get("".join(words_of(heading)[-1:]))


@lru_cache(maxsize=4096)
def meaning_of(heading: str, roles: tuple[str, ...]) -> Meaning | None:
    """Return the first of `roles` that a heading names, or None if it names none.

    A role with a fitting unit goes before any other: `S21 (deg)` is a phase, and no magnitude.
    """
    words = words_of(heading)
    if words[-2:-1] == ["in"] and words[-1] in _ALL_UNITS and words[-1] != "in":
        del words[-2]
    if len(words) > 1 and words[0] in ("db", "deg"):  # As in dB(S21).
        words = [*words[1:], words[0]]
    for match in (_known, _with_unknown_unit):
        for role in roles:
            if meaning := match(words, role):
                return meaning
    # A power in decibels is a magnitude too, but any other heading for that goes first.
    if "magnitude" in roles and (power := _known(words, "power")) and power.unit:
        return Meaning("magnitude", len(QUANTITIES["magnitude"].ranks) + 1, power.unit)
    return None


def _known(words: list[str], role: str) -> Meaning | None:
    quantity = QUANTITIES[role]
    text = "".join(words)
    if text in quantity.ranks:
        return Meaning(role, quantity.ranks[text])
    for spelling, unit in quantity.spellings.items():
        if not text.endswith(spelling):
            continue
        name = text.removesuffix(spelling)
        # A unit of one letter must stand apart, or `rev` would be a real part in volts.
        if name in quantity.ranks and (len(spelling) > 1 or words[-1] == spelling):
            return Meaning(role, quantity.ranks[name], unit)
        if not name and unit in quantity.bare_units:
            return Meaning(role, len(quantity.ranks), unit)
    return None


def _with_unknown_unit(words: list[str], role: str) -> Meaning | None:
    quantity = QUANTITIES[role]
    name = "".join(words[:-1])
    if not quantity.units or name not in quantity.ranks:
        return None
    if words[-1] in _QUALIFIERS or words[-1].isdigit():
        return None
    return Meaning(role, quantity.ranks[name], None, words[-1])
