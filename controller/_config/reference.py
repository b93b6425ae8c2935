"""`[campaign.reference]`: the antenna of known gain that stood in for the array."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import numpy as np
from msgspec import Meta

from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.numeric import Floats

if TYPE_CHECKING:
    from beamctl.calibration.campaigns import ReferenceAntenna

    from .config import Config

_LevelDb = Annotated[float, Meta(ge=-300, le=300)]
_Row = tuple[Annotated[float, Meta(gt=0, le=1e15)], _LevelDb]
_OverFrequency = _LevelDb | Annotated[tuple[_Row, ...], Meta(min_length=1, max_length=10_000)]


class ReferenceTable(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """An antenna of known gain that was read in the array's place.

    Each level is rows of `[frequency_hz, value]`, which are interpolated, or one number, which
    holds at the array's frequency only. Give either `reading` or `reading_db`.

    Attributes
    ----------
    gain_dbi
        The reference antenna's realised gain, which includes its mismatch.
    reading
        A table of `frequency_hz` with `re, im` or `power_db`, or a Touchstone file, of which S21 is
        read. With `gate_s`, complex readings are gated.
    reading_db
        The level that the receiver showed. Levels alone cannot be gated.
    channel_gain_db
        The gain from the connector to one element's port at the least attenuation, the divider's
        loss included, for the median working channel. No reading over the air gives it, so measure
        it with a cable. Without it, `realised_gain_dbi` and `eirp_dbm` stay those of the element
        patterns, if they have any.
    """

    gain_dbi: _OverFrequency
    reading: Annotated[str, Meta(pattern=r"^[^\x00-\x1f]+$")] | None = None
    reading_db: _OverFrequency | None = None
    channel_gain_db: _OverFrequency | None = None

    def __post_init__(self) -> None:
        if (self.reading is None) == (self.reading_db is None):
            raise BadInputError(
                "campaign.reference needs either reading, a file such as `beamctl calibrate "
                "reference` writes, or reading_db"
            )


def reading_path(config: "Config") -> Path | None:
    """Return the file of the reference antenna's reading, if the configuration names one."""
    table = config.campaign.reference
    if table is None or table.reading is None:
        return None
    return config.path.absolute().parent / Path(table.reading).expanduser()


def load_reference(config: "Config") -> "ReferenceAntenna | None":
    """Return the reference antenna, with its reading gated as the campaigns' are; None if none.

    Raises
    ------
    BadInputError
        If its reading cannot be had, or a value does not cover the array's frequency.
    """
    from beamctl.calibration.campaigns import ReferenceAntenna, read_reference

    table = config.campaign.reference
    if table is None:
        return None
    if (path := reading_path(config)) and not path.exists():
        raise BadInputError(
            f"{config.path}: the reference antenna's reading {path} does not exist; put that "
            "antenna in the array's place, and run `beamctl calibrate reference`"
        )
    reading_db = None
    if path is not None:
        sweep_hz = config.campaign_frequencies_hz
        reading_db = read_reference(path, config.frequency_hz, sweep_hz, config.campaign.gate_s)
    try:
        reference = ReferenceAntenna(
            gain_dbi=_rows(config, "gain_dbi"),
            reading_db=_rows(config, "reading_db") if reading_db is None else reading_db,
            channel_gain_db=(
                None if table.channel_gain_db is None else _rows(config, "channel_gain_db")
            ),
        )
        reference.require(config.frequency_hz)
    except BadInputError as error:
        raise BadInputError(f"{config.path}: in campaign.reference, {error}") from None
    return reference


def _rows(config: "Config", key: str) -> Floats:
    """Return a key's value as rows of a frequency and a level."""
    value = getattr(config.campaign.reference, key)
    if isinstance(value, tuple):
        return np.array(sorted(value), float)
    if len({mode.frequency_hz for mode in config.modes}) > 1:
        raise BadInputError(
            f"{key} is one number, but the modes have several frequencies; give it as "
            "[[frequency_hz, value], ...]"
        )
    return np.array([[config.frequency_hz, value]])
