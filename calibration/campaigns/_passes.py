"""Adding one pass's gains to those of a calibration.

A pass changes only the channels and frequencies that it saw. Its gains have an unknown common
factor at each frequency, which is found from the channels that it shares with earlier passes. Each
channel's gain is then laid out again through all the frequencies at which it was ever measured.
"""

from dataclasses import replace

import numpy as np

from beamctl.calibration._io.messages import some
from beamctl.synthesis import Array, Directions, Measurement, Sweep

from ._delays import follow
from ._record import among, earlier_campaigns, held_at, measurement_of, merged, unsure_warnings
from ._types import Complexes, Flags, Floats, Integers, Setting

# Shared channels that differ by this between passes, 3 dB and 20° RMS, are not the same array any
# more. Errors of an element's pattern near its horizon reach about half of it.
_CHANGED = 0.5
_LEAST_VARIANCE = 1e-6  # No channel outweighs the others in a tie by more than −60 dB of error.
_OTHER_DIRECTION_DEG = 10.0  # Nearer probes see much the same echoes, and part of each element.
_LEAST_SHARED = 3  # Channels; their scatter says little if there are fewer.
# Three shared channels scatter by this many times their stated variance once in 300 passes, and
# eight less than once in a million.
_BEYOND_THE_NOISE = 6.0
_NOTABLE_DIRECTION_ERROR_DB = -50.0  # 0.2° RMS.
_SHAPES = (
    "states",
    "patterns",
)  # These methods find more than gains, so gains do not outdate them.


def with_pass(
    setting: Setting,
    method: str,
    frequency_hz: Floats,
    factors: Complexes,
    uncertainty: Floats,
    known: Flags,
) -> tuple[Array, list[str]]:
    """Return the array with a pass added, and any warnings.

    Parameters
    ----------
    setting
        The calibration that the pass was measured against.
    method
        The campaign's method.
    frequency_hz
        (F,).
    factors, uncertainty, known
        (F, N) each: the gains against the old prediction, their relative errors, and which of them
        were measured.
    """
    measured_hz, first = np.unique(frequency_hz, return_index=True)
    known = known[first]
    ledger = _Ledger(setting, measured_hz, np.asarray(known.any(axis=0)))
    for row in zip(measured_hz, factors[first], uncertainty[first], known, strict=True):
        ledger.enter(*row)
    warnings = ledger.forget_outdated()
    gains, holds = ledger.lay_out()

    gaps_hz = np.column_stack([ledger.axis_hz[:-1], ledger.axis_hz[1:]])
    new = []
    masks, mask_of_row = np.unique(known, axis=0, return_inverse=True)
    for index, mask in enumerate(masks):
        own_hz = measured_hz[mask_of_row.ravel() == index]
        spanned = holds[:, mask].all(axis=1) & ledger.gaps_to_claim(own_hz, mask)
        new.append(measurement_of(setting, method, np.flatnonzero(mask), own_hz, gaps_hz[spanned]))
    new = [replace(each, direction_error=ledger.direction_error()) for each in new]
    warnings += ledger.direction_warnings()
    within = (gaps_hz[:, 0] >= measured_hz[0]) & (gaps_hz[:, 1] <= measured_hz[-1])
    warnings += unsure_warnings(gaps_hz[within & ~holds[:, known.all(axis=0)].all(axis=1)].tolist())

    old = setting.array
    kept = [each for each in ledger.earlier if not _is_superseded(each, new, old)]
    array = replace(
        old,
        channel_gains=gains,
        gain_uncertainty=ledger.uncertainty(),
        measurements=(*_imports(old), *kept, *new),
    )
    if any((array.tied_groups(hz) < 0).all() for hz in _own_frequencies_hz(setting)):
        span = " to ".join(dict.fromkeys(f"{hz / 1e9:.9g}" for hz in ledger.axis_hz[[0, -1]]))
        warnings.append(
            f"the gains were measured at {span} GHz; at the calibration's other frequencies "
            "the correction is carried on from the nearest, and beams say so"
        )
    return array, warnings


def unseen_warnings(array: Array, unseen: Integers, frequency_hz: Floats) -> list[str]:
    """Return the warning, if any, for unseen channels that no earlier pass has measured either."""
    lacking = np.any([array.tied_groups(hz) < 0 for hz in frequency_hz], axis=0)
    channels = np.setdiff1d(unseen[lacking[unseen]], array.failed_channels)
    if not len(channels):
        return []
    return [
        f"channel {some(channels)}: too weak at the probe to measure, so the old gain stays there; "
        "add a pass with the probe in another direction or polarisation, or average more"
    ]


class _Ledger:
    """Each channel's gain and error at every frequency that any campaign has measured.

    Attributes
    ----------
    earlier
        The earlier campaigns that still count.
    axis_hz
        Their frequencies and the new pass's, (A,).
    """

    def __init__(self, setting: Setting, measured_hz: Floats, seen: Flags) -> None:
        array = setting.array
        self._setting = setting
        self._measured_hz = measured_hz
        self._seen = seen
        self.earlier = earlier_campaigns(setting)
        self._before = replace(array, measurements=tuple(self.earlier), state_table=None)
        self._old = array.channel_gains or Sweep(values=np.ones((1, array.channels), complex))
        earlier_hz = np.unique([hz for each in self.earlier for hz in each.frequencies_hz])
        if (band_hz := self._old.frequency_hz) is not None:
            earlier_hz = earlier_hz[(earlier_hz >= band_hz[0]) & (earlier_hz <= band_hz[-1])]
        self.axis_hz = merged(measured_hz, earlier_hz)
        self._gains = np.array([self._old.at(hz, "channel gains") for hz in self.axis_hz])
        self._entered = np.zeros(self._gains.shape, bool)
        self._outdated = np.zeros(array.channels, bool)
        self._disagreements: list[float] = []
        # What no campaign has measured may be anything.
        self._errors = np.where(self._measured_earlier(), 0.0, 1.0)
        if array.gain_uncertainty:
            self._errors = np.abs(held_at(array.gain_uncertainty, self.axis_hz))

    def _measured_earlier(self) -> Flags:
        measured = np.zeros(self._gains.shape, bool)
        for each in self.earlier:
            rows = np.flatnonzero(among(self.axis_hz, each.frequencies_hz))
            measured[rows[:, None], list(each.channels)] = True
        return measured

    def enter(self, hz: float, factors: Complexes, uncertainty: Floats, known: Flags) -> None:
        """Enter one frequency's factors, (N,), tied to each group that shares channels with it."""
        row = np.abs(self.axis_hz - hz).argmin()
        groups = self._before.tied_groups(hz)
        groups[list(self._before.failed_channels)] = -1
        labels = np.unique(groups[known & (groups >= 0)])
        common = None
        for label in sorted(labels, key=lambda label: -np.sum((groups == label) & ~known)):
            shared = known & (groups == label)
            rest = ~known & (groups == label)
            weights = 1 / (uncertainty**2 + self._errors[row] ** 2 + _LEAST_VARIANCE)[shared]
            tie = np.average(factors[shared], weights=weights)
            scatter = np.sqrt(np.average(np.abs(factors[shared] - tie) ** 2, weights=weights))
            if scatter > _CHANGED * abs(tie):
                self._outdated |= groups == label
                continue
            elsewhere = self._seen_from_elsewhere(hz)[shared]
            self._compare_directions(factors[shared][elsewhere], weights[elsewhere])
            if rest.any():
                if common is None:  # The largest group stays as it is, and all else turns to it.
                    common = tie
                else:
                    self._gains[row, rest] *= tie / common
                    self._entered[row, rest] = True
                tie_variance = max((scatter / abs(tie)) ** 2 / shared.sum(), 1 / weights.sum())
                self._errors[row, rest] = np.sqrt(self._errors[row, rest] ** 2 + tie_variance)
        self._gains[row, known] *= factors[known] / (1 if common is None else common)
        self._errors[row, known] = uncertainty[known]
        self._entered[row, known] = True

    def _seen_from_elsewhere(self, hz: float) -> Flags:
        """Return which channels, (N,), were last measured at `hz` from another direction."""
        here = Directions.of(self._setting.probe.direction).vectors[0]
        elsewhere = np.zeros(len(self._seen), bool)
        for each in self.earlier:
            if among(np.array([hz]), each.frequencies_hz)[0]:
                there = here
                if each.direction_deg is not None:
                    there = Directions.from_az_el(*each.direction_deg).vectors[0]
                is_far = here @ there < np.cos(np.radians(_OTHER_DIRECTION_DEG))
                elsewhere[list(each.channels)] = is_far
        return elsewhere

    def _compare_directions(self, factors: Complexes, weights: Floats) -> None:
        """Note how far gains from two directions differ, beyond the errors that `weights` invert.

        A true gain is the same from everywhere. What differs is an error of the element's pattern,
        an echo, or a probe that is not where it is said to be; each pass is taken to hold half.
        """
        if len(factors) < _LEAST_SHARED:
            return
        tie = np.average(factors, weights=weights)
        misses = np.abs(factors / tie - 1) ** 2
        excess = weights @ misses / (len(factors) - 1)
        variance = (excess - 1) / weights.mean() / 2 if excess > _BEYOND_THE_NOISE else 0.0
        self._disagreements.append(float(variance))

    def direction_error(self) -> float | None:
        """Return the RMS error that this pass's direction shows, or else what earlier ones did."""
        if self._disagreements:
            return float(np.sqrt(np.mean(self._disagreements)))
        return replace(self._before, measurements=tuple(self.earlier)).direction_error

    def direction_warnings(self) -> list[str]:
        """Return the warning, if any, that passes from different directions disagree."""
        error = self.direction_error() or 0.0
        if error <= 10 ** (_NOTABLE_DIRECTION_ERROR_DB / 20):
            return []
        return [
            "passes from different directions disagree about the channels that they share, by an "
            f"error of {20 * np.log10(error):.1f} dB in each, which beams will expect; the element "
            "patterns differ from the model's, the room has echoes, or the probe was not where "
            "[campaign] says, and --method patterns mends the first"
        ]

    def forget_outdated(self) -> list[str]:
        """Let go of the earlier passes of an array that has changed since; return any warning."""
        had = self._measured_earlier()
        kept = []
        for each in self.earlier:
            if not self._outdated[list(each.channels)].any():
                kept.append(each)
            elif each.method in _SHAPES:  # The shapes are still theirs, under the new gains.
                channels = np.flatnonzero(self._entered.all(axis=0))
                anew = measurement_of(self._setting, each.method, channels, self._measured_hz, [])
                kept.append(replace(anew, error_db=each.error_db))
        self.earlier = kept
        lost = had & ~self._measured_earlier() & ~self._entered
        lost[:, list(self._before.failed_channels)] = False
        self._errors[lost] = 1
        if not lost.any():
            return []
        return [
            "the array has changed since the earlier passes, which therefore count no more; "
            f"measure channel {some(np.flatnonzero(lost.any(axis=0)))} again at "
            f"{some(f'{hz / 1e9:.9g}' for hz in self.axis_hz[lost.any(axis=1)])} GHz"
        ]

    def lay_out(self) -> tuple[Sweep, Flags]:
        """Return the new gains, and in which gaps of the axis each channel holds, (A − 1, N)."""
        old = self._old
        measured = self._measured_earlier() | self._entered
        # Imported gains know the course between the measured frequencies; campaigns correct that.
        on_import = old.frequency_hz is not None and bool(_imports(self._setting.array, "gains"))
        if old.frequency_hz is not None:
            full_hz = merged(self.axis_hz, old.frequency_hz)
        elif len(self.axis_hz) > 1:
            # Analytic elements have no band of their own: an octave each way stands for it.
            own_hz = _own_frequencies_hz(self._setting)
            if not _has_band(self._setting.array):
                own_hz = np.append(own_hz, self.axis_hz[[0, -1]] * [0.5, 2])
            full_hz = merged(self.axis_hz, np.array([own_hz.min(), own_hz.max()]))
        else:
            full_hz = self.axis_hz
        values = held_at(old, full_hz)
        found = self._gains
        if on_import:
            base = held_at(old, self.axis_hz)
            found = np.divide(found, base, out=np.ones_like(found), where=base != 0)
        delay_s = np.zeros(len(measured.T)) if old.delay_s is None else old.delay_s.copy()
        holds = np.zeros((len(self.axis_hz) - 1, len(measured.T)), bool)
        for rows, channels in _alike(measured, self._seen):
            course = follow(self.axis_hz[rows], found[np.ix_(rows, channels)])
            if on_import:
                values[:, channels] *= course.at(full_hz)
                delay_s[channels] += course.delay_s
            else:
                values[:, channels] = course.at(full_hz)
                delay_s[channels] = course.delay_s
            holds[rows[0] : rows[-1], channels] = np.repeat(course.sure, np.diff(rows))[:, None]
        # A tie may have turned channels that this pass did not see, at its frequencies alone.
        row, channel = np.nonzero(self._entered & ~self._seen)
        values[np.searchsorted(full_hz, self.axis_hz[row]), channel] = self._gains[row, channel]
        if old.frequency_hz is None and len(full_hz) == 1:
            return Sweep(values=values), holds
        sweep = Sweep(
            values=values, frequency_hz=full_hz, delay_s=delay_s if delay_s.any() else None
        )
        return sweep, holds

    def gaps_to_claim(self, own_hz: Floats, channels: Flags) -> Flags:
        """Return the gaps, (A − 1,), within a pass, and those beside it that no earlier one holds.

        In the others it has tied nothing, and must not seem to.
        """
        own = among(self.axis_hz, own_hz)
        claimed = (self.axis_hz[:-1] >= own_hz[0]) & (self.axis_hz[1:] <= own_hz[-1])
        for gap in np.flatnonzero((own[:-1] | own[1:]) & ~claimed):
            middle_hz = self.axis_hz[gap : gap + 2].mean()
            claimed[gap] = (self._before.tied_groups(middle_hz)[channels] < 0).any()
        return claimed

    def uncertainty(self) -> Sweep:
        """Return the errors, with each seen channel's interpolated between its own frequencies."""
        errors = self._errors.copy()
        measured = self._measured_earlier() | self._entered
        for channel in np.flatnonzero(self._seen & ~measured.all(axis=0)):
            rows = measured[:, channel]
            errors[:, channel] = np.interp(self.axis_hz, self.axis_hz[rows], errors[rows, channel])
        axis_hz = self.axis_hz if len(self.axis_hz) > 1 else None
        return Sweep(values=errors.astype(complex), frequency_hz=axis_hz)


def _alike(measured: Flags, chosen: Flags) -> list[tuple[Integers, Integers]]:
    """Group the chosen channels by the rows of (A, N) at which they were measured."""
    channels = np.flatnonzero(chosen)
    columns, kind = np.unique(measured[:, channels], axis=1, return_inverse=True)
    return [
        (np.flatnonzero(column), channels[kind.ravel() == index])
        for index, column in enumerate(columns.T)
    ]


def _imports(array: Array, part: str | None = None) -> list[Measurement]:
    """Return the record's imports. Swept gains with no record at all count as one."""
    found = [each for each in array.measurements if each.imported]
    swept = array.channel_gains and array.channel_gains.frequency_hz is not None
    if swept and not any(each.part == "gains" for each in array.measurements):
        channels = tuple(range(array.channels))
        found.append(Measurement(method="import", part="gains", channels=channels))
    return [each for each in found if part in (None, each.part)]


def _is_superseded(old: Measurement, new: list[Measurement], array: Array) -> bool:
    """Return whether one of the new passes has measured all that an old one did."""
    channels = set(old.channels) - set(array.failed_channels)
    return any(
        (old.method == each.method or old.method not in _SHAPES)
        and channels <= set(each.channels)
        and among(np.array(old.frequencies_hz), each.frequencies_hz).all()
        and all(each.holds_at(sum(span) / 2) for span in old.spans_hz)
        for each in new
    )


def _axes_hz(array: Array) -> list[Floats]:
    patterns = getattr(array.patterns, "element", array.patterns)
    parts = [patterns, array.state_table]
    if _imports(array, "gains"):
        parts.append(array.channel_gains)
    return [axis for part in parts if (axis := getattr(part, "frequency_hz", None)) is not None]


def _has_band(array: Array) -> bool:
    return bool(_axes_hz(array))


def _own_frequencies_hz(setting: Setting) -> Floats:
    """Return the main frequency, and the ends of the bands that the calibration's files cover."""
    ends_hz = [axis[[0, -1]] for axis in _axes_hz(setting.array)]
    return np.concatenate([[setting.frequency_hz], *ends_hz])
