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
    """A second path to the probe, which leaves the array in `direction`."""

    direction: Direction
    level_db: _LevelDb
    delay_s: Annotated[float, Meta(ge=0, le=1e-3)] = 0.0


class SimTable(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """`[sim]`; docs/how-to/simulation.md defines each key."""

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
