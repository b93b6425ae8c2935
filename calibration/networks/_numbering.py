"""From the numbers in file names and table columns to channels and codes.

Codes are kept as stated, and may be decimal, hexadecimal or binary: `code5`, `0x0A`, `0101`, or
`00` to `0F` with none missing. Code 0 must be among them, unless they count 1, 2, 3, …, which
become 0, 1, 2, … with a warning. If the codes are 0, 2, … 62 and `phase_bits` is 5, the part is
taken to be driven by its upper bits, and they serve as 0 to 31.

Settings become the codes 0, 1, … in numeric order, with a warning, and a gap takes no code. Numbers
are settings if they have a unit or a fraction, as `-1p5V` and `22.5deg` do. So are bare numbers
that start above 1, or that match each state's measured degrees or dB to 15 % of the range. Numbers
that divide a turn, as 0, 45, … 315 do, are settings even if they are called states. Degrees or dB
that run from 0 downwards keep 0 as code 0.

A date or a serial number in a name is passed over, if the numbers with a word before them tell the
files apart.
"""

import numpy as np
from numpy.typing import NDArray

from beamctl.calibration._io.file_names import Field
from beamctl.calibration._io.messages import some
from beamctl.synthesis import BadInputError

from ._parts import PARTS
from ._report import Report

_MOST_CODES = 1 << 12  # As many as `Parts` allows.
# A number is a state's nominal size if the measured sizes lie this near to it, as a share of the
# whole range. Data sheets allow a few per cent. Codes come this near only at one unit to a step.
_NOMINAL_TOLERANCE = 0.15
_OR_SETTINGS = "; if the numbers are settings and no codes, say so with --names and {setting}"


def to_codes(
    field: Field, states: NDArray[np.complexfloating], what: str, report: Report
) -> NDArray[np.intp]:
    """Return the code of each measurement.

    Codes are kept as they are stated. Settings, such as volts or degrees, become the codes 0, 1, …
    in numeric order.

    Parameters
    ----------
    field
        The number that the user gave to each measurement.
    states
        Each one's value, at one frequency.
    what
        Names the numbers in messages.
    """
    numbers = field.numbers if field.unit else _from_binary(field.numbers, report)
    levels, first_rows, places = np.unique(numbers, return_index=True, return_inverse=True)
    whole = not (levels % 1).any() and levels[0] >= 0 and levels[-1] < _MOST_CODES
    consecutive = (np.diff(levels) == 1).all()
    if len(levels) == 1 or (whole and consecutive and levels[0] == 0 and not field.unit):
        return places
    # Data sheets call 22.5° and 0.5 dB states too, and no code is such a number.
    is_size = not field.is_stated and ((levels % 1).any() or _divide_a_turn(levels))
    if field.is_called_code and not whole and not is_size:
        raise BadInputError(
            f"each {what} is a whole number from 0 to {_MOST_CODES - 1}, but these run from "
            f"{levels[0]:g} to {levels[-1]:g}; for voltages, call them voltage_v or V0.5"
        )
    is_setting = field.unit or not whole or is_size
    if not (is_setting or field.is_called_code):
        is_setting = levels[0] > 1 or _are_nominal_sizes(levels, states[first_rows])
    is_loss_or_delay = field.unit in ("db", "deg") or (not field.unit and field.role in PARTS)
    if is_setting and is_loss_or_delay and levels[-1] == 0:  # Code 0 is 0 dB, and not −31.5 dB.
        _report_renumbering(levels[::-1], what, report)
        return len(levels) - 1 - places
    if is_setting:
        _report_renumbering(levels, what, report)
        return places
    if levels[0] == 0:
        absent = np.setdiff1d(np.arange(levels[-1]), levels)
        report.warnings.append(
            f"the {what}s keep their numbers, and no beam will use those that were not measured: "
            f"{some(f'{code:g}' for code in absent)}" + _OR_SETTINGS * (not field.is_called_code)
        )
        return numbers.astype(np.intp)
    # One short of a power of two, they lack a state. Otherwise they are counted from 1.
    if levels[0] == 1 and consecutive and (len(levels) + 1).bit_count() != 1:
        _report_renumbering(levels, what, report)
        return places
    raise BadInputError(
        f"{what} 0 is missing: there are only {some(f'{level:g}' for level in levels)}; "
        "measure it too, or number the states from 0"
    )


def _from_binary(numbers: NDArray[np.float64], report: Report) -> NDArray[np.float64]:
    """Read 0, 1, 10, 11, 100 as binary codes, which have lost any leading zeros."""
    levels, places = np.unique(numbers, return_inverse=True)
    texts = [f"{level:.13g}" for level in levels]
    if len(texts) < 4 or set("".join(texts)) != {"0", "1"}:
        return numbers
    report.facts.append(("converted", "codes of only 0 and 1, read as binary"))
    return np.array([int(text, 2) for text in texts], float)[places]


def _divide_a_turn(levels: NDArray[np.float64]) -> bool:
    """Tell whether numbers are the degrees of a part of whole bits, as 0, 45, … 315 are."""
    sizes_deg = np.arange(len(levels)) * 360 / len(levels)
    # Names round 22.5° to 22 or 23.
    return len(levels).bit_count() == 1 and np.allclose(np.sort(abs(levels)), sizes_deg, atol=0.99)


def _are_nominal_sizes(levels: NDArray[np.float64], states: NDArray[np.complexfloating]) -> bool:
    """Tell whether numbers with no unit are each state's phase in degrees, or its loss in dB."""
    steps = np.diff(levels)
    if len(levels) < 3 or steps.min() == 1 or not states.all():
        return False
    ratios = states[1:] / states[:-1]
    for measured in (np.angle(ratios, deg=True), 20 * np.log10(np.abs(ratios))):
        error = np.abs(np.abs(measured).cumsum() - steps.cumsum()).max()
        if error < _NOMINAL_TOLERANCE * steps.sum():
            return True
    return False


def _report_renumbering(levels: NDArray[np.float64], what: str, report: Report) -> None:
    report.warnings.append(
        f"the {what}s {levels[0]:g} to {levels[-1]:g} became codes 0 to {len(levels) - 1}, in "
        f"{'numeric order' if levels[0] < levels[-1] else 'order of size'}; the driver must give "
        "those codes the same meaning"
    )
    steps = np.abs(np.diff(levels))
    step = np.sort(steps)[(len(steps) - 1) // 2]
    if len(gaps := np.flatnonzero(steps > 1.5 * step)):
        between = some(f"{levels[gap]:g} and {levels[gap + 1]:g}" for gap in gaps)
        report.warnings.append(
            f"the {what}s step by {step:g}, but there is none between {between}; "
            "the codes run on without a gap"
        )


def to_channels(values: NDArray[np.float64], channels: int, report: Report) -> NDArray[np.intp]:
    """Return each value's channel; there must be one number for each."""
    levels, places = np.unique(values, return_inverse=True)
    if len(levels) != channels:
        first = min(levels[0], 1)
        absent = np.setdiff1d(first + np.arange(channels), levels)
        lacking = len(absent) + len(levels) == channels
        raise BadInputError(
            f"there are {len(levels)} channels here, but the calibration has {channels}"
            + (f"; missing: {some(f'{number:g}' for number in absent)}" if lacking else "")
        )
    span = f"{levels[0]:g} to {levels[-1]:g}"
    if levels[0] not in (0, 1) or (np.diff(levels) != 1).any():
        report.warnings.append(f"the channels {span} are not consecutive from 0 or 1")
    report.facts.append(("channels", f"{span}, taken in order as 0 to {channels - 1}"))
    return places
