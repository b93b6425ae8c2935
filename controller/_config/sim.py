"""The `[sim]` table: how large the simulated array's errors are, but not their values."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from beamctl.synthesis import BadInputError, Direction

_Channel = Annotated[int, Meta(ge=0)]
_SpreadDb = Annotated[float, Meta(ge=0, le=40)]
_SpreadDeg = Annotated[float, Meta(ge=0, le=180)]
_LevelDb = Annotated[float, Meta(ge=-300, le=0)]
_Name = Annotated[str, Meta(pattern=r"^[^\x00-\x1f]+$")]


class Echo(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A further path from the array to the probe.

    Attributes
    ----------
    direction
        Where it leaves the array. It turns with the positioner.
    level_db
        Its level against the direct path.
    delay_s
        How much later than the direct path it arrives.
    """

    direction: Direction
    level_db: _LevelDb
    delay_s: Annotated[float, Meta(ge=0, le=1e-3)] = 0.0


class SimTable(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """The array that `beamctl sim` plays, with errors that the daemon cannot see.

    It has no errors unless these keys ask for them. See docs/how-to/simulation.md for their use.

    Attributes
    ----------
    probe
        The ZeroMQ address at which the simulator answers questions about the true array.
    store, calibration
        The store, and the id of the calibration in it, to which the errors are added. By default
        that is the calibration that was active in `[array] store` before any campaign.
    seed
        One seed always gives the same array, and turning on one kind of error leaves the others as
        they were.
    gain_error_db, phase_error_deg
        Each channel's gain and phase are off by a uniform error within ± this.
    delay_error_s
        Each channel's delay is off likewise. It turns the phase away from the `[array]` frequency.
    state_error_db, state_error_deg
        The RMS of a normal error on each phase state of each channel, and of another on each
        attenuator state.
    attenuator_phase_deg_per_db
        The phase that each nominal dB of attenuation adds.
    leakage_db
        A path around each channel's phase shifter and attenuator, against full drive, with a random
        fixed phase.
    coupling_db
        The share of an element's drive that reaches its nearest neighbour. It falls as 1/distance,
        with the phase of free space.
    dead
        Channels that give nothing.
    swapped
        Pairs of channels that feed each other's elements.
    drift_db, drift_deg, drift_period_s
        The amplitudes and the period of a sinusoidal drift that all channels share. It follows the
        wall clock.
    noise_db
        The receiver's complex normal noise on each reading, against the RMS signal of one
        error-free channel at the `[campaign]` probe.
    reversed_shifter
        Each phase code advances the phase, instead of delaying it.
    conjugate_receiver
        The receiver's phase has the opposite sign.
    mirrored
        Each channel feeds the element at its mirror image in this coordinate.
    cross_polar_db
        A further cross-polar field of each element, against its own, with a random fixed phase.
    echoes
        Further paths to the probe. They reach the receiver, but not the reply to `field`.
    compression_db
        The level at which the receiver reads 1 dB low, against one channel as for `noise_db`. A
        beam of 16 channels is at 24 dB.
    dropped_share
        The share of readings that hold noise alone.
    latency_s
        Every device holds each reply back for this long. An FTDI adapter takes 0.016 s.
    boot_s
        Every device hears nothing for this long at first, as an Arduino whose port has just been
        opened.
    """

    probe: str | None = None
    store: _Name | None = None
    calibration: _Name | None = None
    seed: Annotated[int, Meta(ge=0)] = 0
    gain_error_db: _SpreadDb = 0.0
    phase_error_deg: _SpreadDeg = 0.0
    delay_error_s: Annotated[float, Meta(ge=0, le=1e-3)] = 0.0
    state_error_db: _SpreadDb = 0.0
    state_error_deg: _SpreadDeg = 0.0
    attenuator_phase_deg_per_db: Annotated[float, Meta(ge=-180, le=180)] = 0.0
    leakage_db: _LevelDb | None = None
    coupling_db: _LevelDb | None = None
    dead: tuple[_Channel, ...] = ()
    swapped: tuple[tuple[_Channel, _Channel], ...] = ()
    drift_db: _SpreadDb = 0.0
    drift_deg: _SpreadDeg = 0.0
    drift_period_s: Annotated[float, Meta(ge=0.01, le=1e9)] = 600.0
    noise_db: Annotated[float, Meta(ge=-300, le=100)] | None = None
    reversed_shifter: bool = False
    conjugate_receiver: bool = False
    mirrored: Literal["x", "y"] | None = None
    cross_polar_db: _LevelDb | None = None
    echoes: Annotated[tuple[Echo, ...], Meta(max_length=64)] = ()
    compression_db: Annotated[float, Meta(ge=-100, le=300)] | None = None
    dropped_share: Annotated[float, Meta(ge=0, le=1)] = 0.0
    latency_s: Annotated[float, Meta(ge=0, le=60)] = 0.0
    boot_s: Annotated[float, Meta(ge=0, le=60)] = 0.0

    def __post_init__(self) -> None:
        ends = [channel for pair in self.swapped for channel in pair]
        if len(set(ends)) < len(ends):
            raise BadInputError("sim.swapped names a channel twice")
