"""All that is known about one array."""

from dataclasses import dataclass

from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import Integers

from .absolute_gain import AbsoluteGain
from .elements import ElementArray
from .measurement import Measurement, direction_error, tied_groups
from .pattern_set import PatternSet
from .states import degeneracy
from .sweep import Sweep


@dataclass(frozen=True, kw_only=True, eq=False)
class Array:
    """The content of a calibration.

    Attributes
    ----------
    patterns
        Each channel's far field.
    channel_gains
        (F, N): a complex factor on each channel's pattern.
    state_table
        (F, 1 or N, phase states, attenuator states): the measured response of each state, shared
        or per channel. Without it the parts are taken as ideal.
    failed_channels
        Channels that are left out of every beam, and are taken to radiate nothing.
    noise_db
        The RMS error of a pattern sample, against the RMS of all samples (for analytic elements,
        against their peak). Without it, the noise of sampled patterns is estimated from them.
    s_matrix
        (F, N, N): the coupling between the antenna ports. It gives active reflections only: the
        patterns already hold its effect on the beam.
    gain_uncertainty
        (F, N), real: the RMS error of each channel's complex gain, as a fraction of the gain.
    dead_channels
        Those of `failed_channels` that a campaign found dead, and that the next one tries again.
        The others are forbidden: no campaign drives them.
    measurements
        What was measured to make this calibration, oldest first.
    absolute_gain
        The scale that a reference antenna gave these patterns, gains and states.
    """

    patterns: PatternSet | ElementArray
    channel_gains: Sweep | None = None
    state_table: Sweep | None = None
    failed_channels: tuple[int, ...] = ()
    noise_db: float | None = None
    s_matrix: Sweep | None = None
    gain_uncertainty: Sweep | None = None
    dead_channels: tuple[int, ...] = ()
    measurements: tuple[Measurement, ...] = ()
    absolute_gain: AbsoluteGain | None = None

    def __post_init__(self) -> None:
        channels = self.channels
        for what, sweep in (
            ("channel gains", self.channel_gains),
            ("gain uncertainties", self.gain_uncertainty),
        ):
            if sweep and (shape := sweep.values.shape)[1:] != (channels,):
                raise BadInputError(f"{what} have the shape {shape}, not (F, {channels})")
        if self.s_matrix and (shape := self.s_matrix.values.shape)[1:] != (channels, channels):
            raise BadInputError(
                f"the S-matrix has the shape {shape}, not (F, {channels}, {channels})"
            )
        if self.state_table:
            shape = self.state_table.values.shape
            if len(shape) != 4 or shape[1] not in (1, channels):
                raise BadInputError(
                    f"the state table has the shape {shape}, "
                    f"not (F, 1 or {channels}, phase states, attenuator states)"
                )
        failed = tuple(sorted({int(channel) for channel in self.failed_channels}))
        for channel in failed:
            if not 0 <= channel < channels:
                raise BadInputError(f"failed channel {channel} is outside 0 to {channels - 1}")
        if len(failed) == channels:
            raise BadInputError("every channel is marked as failed")
        object.__setattr__(self, "failed_channels", failed)
        dead = set(self.dead_channels)
        object.__setattr__(self, "dead_channels", tuple(n for n in failed if n in dead))
        for measurement in self.measurements:
            if not all(0 <= channel < channels for channel in measurement.channels):
                raise BadInputError(f"a measurement names a channel outside 0 to {channels - 1}")
        if self.state_table:  # A wide sweep may well be degenerate outside the part's band.
            tables = self.state_table.values
            if all(degeneracy(table, failed) for table in tables):
                raise BadInputError(degeneracy(tables[len(tables) // 2], failed))
        if self.noise_db is not None and not -400 <= self.noise_db <= 0:
            raise BadInputError(f"noise_db is {self.noise_db}, outside -400 to 0")

    @property
    def channels(self) -> int:
        """The number of channels, N."""
        return self.patterns.channels

    @property
    def forbidden_channels(self) -> tuple[int, ...]:
        """The failed channels that the user marked, and that must never be driven."""
        return tuple(sorted(set(self.failed_channels) - set(self.dead_channels)))

    @property
    def direction_error(self) -> float | None:
        """A channel's RMS error by how passes from different directions disagree, if any met."""
        return direction_error(self.measurements)

    def tied_groups(self, frequency_hz: float) -> Integers:
        """Say which channels' gains are known against each other at a frequency.

        Parameters
        ----------
        frequency_hz
            Where the gains are wanted.

        Returns
        -------
        groups
            (N,): −1 for a channel that was not measured there. Channels with the same other number
            were measured in one pass, or in passes that share channels.
        """
        return tied_groups(self.measurements, self.channels, frequency_hz)
