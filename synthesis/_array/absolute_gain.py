"""The scale of a calibration's fields, as substitution against a reference antenna found it.

Substitution compares two things on one connector. So what it measures is the system gain, from the
array's own connector to the far field, with the feed network's loss and the channels' gain in it:

    system gain = EIRP / power at the connector = κ |F|²

F is the calibration's field. Realised gain counts from the elements' ports instead. It needs T, the
gain from the connector to the port of the median channel at full drive:

    realised gain = system gain / (T · drive),    EIRP = (channel power / T) · system gain

where the drive is the power that all the elements are fed, against that one channel's.
"""

import math
from dataclasses import dataclass

import numpy as np

from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import Floats, to_db

from .measurement import NEAR_FREQUENCY

# Channels of unknown gain may be fed this share of the power, as they may before a beam warns.
_MOST_UNKNOWN = 0.01


@dataclass(frozen=True, kw_only=True, eq=False)
class AbsoluteGain:
    """What turns a calibration's fields into gains, at F ascending frequencies.

    It belongs to the patterns, channel gains and state table that it was measured with.

    Attributes
    ----------
    frequency_hz, scale_db
        (F,) each: the frequencies, and κ.
    full_drive
        (F,): what the median channel feeds at full drive, in the units of `ArrayModel.feeds`.
    channel_gain_db
        (F,): T, or NaN where it is not known.
    channels
        Those whose gains are known against the reference antenna.
    """

    frequency_hz: Floats
    scale_db: Floats
    full_drive: Floats
    channel_gain_db: Floats
    channels: tuple[int, ...]

    def __post_init__(self) -> None:
        columns = (self.frequency_hz, self.scale_db, self.full_drive, self.channel_gain_db)
        if {np.shape(each) for each in columns} != {(np.size(self.frequency_hz),)}:
            raise BadInputError("an absolute gain needs one of each value at each frequency")

    def figures(
        self, frequency_hz: float, field: float, fed: Floats, power_dbm: float | None
    ) -> dict[str, float]:
        """Return those of `system_gain_db`, `realised_gain_dbi` and `eirp_dbm` that are known.

        Parameters
        ----------
        frequency_hz
            The beam's. Outside the measured band nothing is known.
        field
            |F|, in the beam's direction and polarisation.
        fed
            (N,): `ArrayModel.feeds` times the squared magnitudes of the weights.
        power_dbm
            What the median channel feeds to its element at full drive, if that is known.
        """
        low_hz, high_hz = self.frequency_hz[[0, -1]]
        in_band = low_hz * (1 - NEAR_FREQUENCY) <= frequency_hz <= high_hz * (1 + NEAR_FREQUENCY)
        if not in_band or np.delete(fed, self.channels).sum() >= _MOST_UNKNOWN * fed.sum():
            return {}
        scale_db, full_drive, channel_gain_db = (
            float(np.interp(frequency_hz, self.frequency_hz, each))
            for each in (self.scale_db, self.full_drive, self.channel_gain_db)
        )
        system_gain_db = to_db(field) + scale_db
        figures = {"system_gain_db": system_gain_db}
        if not math.isnan(channel_gain_db):
            drive_db = 10 * math.log10(fed.sum() / full_drive)
            figures["realised_gain_dbi"] = system_gain_db - channel_gain_db - drive_db
            if power_dbm is not None:
                figures["eirp_dbm"] = power_dbm - channel_gain_db + system_gain_db
        return figures
