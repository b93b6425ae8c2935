"""A reference antenna's gain and reading, over frequency."""

from dataclasses import dataclass

import numpy as np

from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.numeric import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class ReferenceAntenna:
    """An antenna of known gain, and what the receiver read with it in the array's place.

    Each attribute is (K, 2): rows of a frequency in hertz, ascending, and a value. Values are
    interpolated between the rows, and are not known beyond them.

    Attributes
    ----------
    gain_dbi
        Its realised gain towards the probe, in the probe's polarisation.
    reading_db
        The reading: 20 log of an amplitude, or 10 log of a power.
    channel_gain_db
        The array's gain from its connector to the port of the median element, at the least
        attenuation; None if it is not known.
    """

    gain_dbi: Floats
    reading_db: Floats
    channel_gain_db: Floats | None = None

    def __post_init__(self) -> None:
        for name, table in self._tables().items():
            if np.shape(table)[1:] != (2,) or not len(table) or not np.isfinite(table).all():
                raise BadInputError(f"{name} must be rows of a frequency and a finite value")
            if (np.diff(np.asarray(table)[:, 0]) <= 0).any():
                raise BadInputError(f"the frequencies of {name} must ascend")

    def _tables(self) -> dict[str, Floats]:
        return {name: table for name, table in vars(self).items() if table is not None}

    def require(self, frequency_hz: float) -> None:
        """Raise `BadInputError` unless all that is given covers `frequency_hz`."""
        for name, table in self._tables().items():
            if np.isnan(_interpolated(table, np.array([frequency_hz]))).any():
                ends_hz = np.unique(np.asarray(table)[[0, -1], 0])
                span = " to ".join(f"{end / 1e9:.9g}" for end in ends_hz)
                raise BadInputError(
                    f"{'the reading' if name == 'reading_db' else name} is given at "
                    f"{span} GHz, which does not cover {frequency_hz / 1e9:.9g} GHz"
                )

    def offset_db(self, frequency_hz: Floats) -> Floats:
        """Return what turns a reading in dB into a system gain at each frequency, or NaN."""
        gain_dbi = _interpolated(self.gain_dbi, frequency_hz)
        return gain_dbi - _interpolated(self.reading_db, frequency_hz)

    def channel_gain_at(self, frequency_hz: Floats) -> Floats:
        """Return `channel_gain_db` at each frequency, or NaN."""
        if self.channel_gain_db is None:
            return np.full(len(frequency_hz), np.nan)
        return _interpolated(self.channel_gain_db, frequency_hz)


def _interpolated(table: Floats, frequency_hz: Floats) -> Floats:
    axis_hz, values = np.asarray(table, float).T
    # Files round their frequencies, so one that is close to an end counts as inside.
    inside = np.isclose(frequency_hz, np.clip(frequency_hz, axis_hz[0], axis_hz[-1]))
    return np.where(inside, np.interp(frequency_hz, axis_hz, values), np.nan)
