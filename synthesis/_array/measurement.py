"""The record of what was measured to make a calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from beamctl.synthesis._core.kept_readings import KeptReadings
from beamctl.synthesis._core.numeric import Integers

# A measurement holds this far, relatively, from its frequency. At 3.5 GHz, paths that differ by
# ±1 ns then turn by 0.7° RMS.
NEAR_FREQUENCY = 1e-3


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """One pass over some of an array's channels: a campaign, or an import.

    Attributes
    ----------
    method
        The campaign's method, or `import`.
    part
        Where it put each channel's path (the loss and phase of its cables and amplifiers).
    channels
        Those that it really saw. There are none if it gives no channel's gain, and all that counts
        of it is a state table or patterns.
    frequencies_hz
        Where they were measured. Of an imported sweep, only the ends are given.
    spans_hz
        The bands, as (low, high), in which the result holds, also between its frequencies. With
        none, it states no frequency and holds at all.
    direction_deg
        The azimuth and elevation of the probe, if that stood still.
    error_db
        The RMS error that a verification found, without the receiver's noise; None if unverified.
    oriented
        Whether readings from a second position have shown that the array is not mirrored.
    mode
        The name of the array's mode, if it has several.
    side
        The side that its devices were on, such as `receive` or `transmit`, if they have two.
    temperature_c
        For each of `channels`, the temperature that its device gave, or None. It may be empty.
    direction_error
        The RMS error of a channel's field, as a fraction of it, that is shown by how passes from
        different directions disagree; None if there have been no such passes.
    readings
        Those of its verification, by which later imports are judged. Their form is private.
    """

    method: str
    part: Literal["patterns", "gains", "states"]
    channels: tuple[int, ...] = ()
    frequencies_hz: tuple[float, ...] = ()
    spans_hz: tuple[tuple[float, float], ...] = ()
    direction_deg: tuple[float, float] | None = None
    error_db: float | None = None
    oriented: bool = False
    mode: str | None = None
    temperature_c: tuple[float | None, ...] = ()
    side: str | None = None
    direction_error: float | None = None
    readings: KeptReadings | None = field(default=None, compare=False, repr=False)

    @property
    def imported(self) -> bool:
        """Whether it came from files, and not from a campaign."""
        return self.method == "import"

    def holds_in(self, mode: str | None, side: str | None) -> bool:
        """Return whether it measured the paths that are in use in a mode, on a side.

        Where only one of the two modes has a name, as after `[modes]` is first added, an equal side
        is enough.
        """
        if self.side is None or side is None:
            return self.mode == mode
        return self.side == side and (self.mode == mode or None in (self.mode, mode))

    def holds_at(self, frequency_hz: float) -> bool:
        """Return whether `frequency_hz` lies in one of the spans."""
        margin_hz = NEAR_FREQUENCY * frequency_hz
        return not self.spans_hz or any(
            low - margin_hz <= frequency_hz <= high + margin_hz for low, high in self.spans_hz
        )


def in_force(measurements: Sequence[Measurement]) -> Sequence[Measurement]:
    """Return the campaigns, which have corrected any imports; without campaigns, the imports."""
    with_channels = [each for each in measurements if each.channels]
    return [each for each in with_channels if not each.imported] or with_channels


def direction_error(measurements: Sequence[Measurement]) -> float | None:
    """Return the `direction_error` of the newest pass in force that has one."""
    errors = [each.direction_error for each in in_force(measurements)]
    return next((error for error in reversed(errors) if error is not None), None)


def tied_groups(
    measurements: Sequence[Measurement], channels: int, frequency_hz: float
) -> Integers:
    """Label each channel, (N,), so that passes which share a channel have one label; else −1."""
    groups = np.full(channels, -1)
    for label, measurement in enumerate(in_force(measurements)):
        if measurement.holds_at(frequency_hz):
            own = list(measurement.channels)
            joined = groups[own][groups[own] >= 0]
            groups[np.isin(groups, joined)] = label
            groups[own] = label
    return groups
