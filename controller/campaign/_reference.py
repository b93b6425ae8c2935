"""`calibrate reference`: reading the reference antenna, while it stands in the array's place."""

from pathlib import Path

import msgspec
import numpy as np

from beamctl.calibration import Store
from beamctl.calibration.campaigns import require_gate, write_reference
from beamctl.controller._config.config import Config
from beamctl.controller._config.reference import reading_path
from beamctl.drivers.instruments import open_receiver
from beamctl.synthesis import BadInputError, BeamctlError

from ._folder import sole_campaign

_REPEATS = 8  # Enough to show the noise, and to lower it by 9 dB.
# Readings that scatter by more leave over 0.2 dB in their mean, and so in every gain.
_MOST_SCATTER = 0.065


class ReferenceOutcome(msgspec.Struct, kw_only=True):
    """What the receiver read from the reference antenna.

    Attributes
    ----------
    file
        Where the reading is kept.
    frequency_hz, reading_db
        The array's frequency, and the mean reading there, before any gate.
    scatter_db
        The standard deviation of one reading, at the frequency where it is largest.
    """

    file: str
    frequency_hz: float
    reading_db: float
    scatter_db: float


def take_reference(config: Config, *, replace: bool = False) -> ReferenceOutcome:
    """Read the reference antenna over the campaigns' sweep, and save its reading.

    Neither the array nor the positioner is touched.

    Parameters
    ----------
    config
        Gives `[receiver]`, the frequencies, and the file: `reading` in `[campaign.reference]`.
    replace
        Write the file even if it exists.

    Returns
    -------
    ReferenceOutcome
        The file, and the level and scatter of the readings.

    Raises
    ------
    BadInputError
        If the configuration lacks one of those, or the file exists.
    BeamctlError
        If a campaign is running on the store, the receiver fails, or its readings do not repeat.
    """
    path = _file_to_write(config, replace=replace)
    if config.receiver is None:
        raise BadInputError(f"{config.path} needs a [receiver] table")
    sweep_hz = config.campaign_frequencies_hz
    Store(config.store)
    with sole_campaign(config.store), open_receiver(config.receiver, sweep_hz) as receiver:
        if config.campaign.gate_s is not None:
            require_gate(sweep_hz, config.campaign.gate_s, has_phase=receiver.has_phase)
        values = np.array([receiver.read() for _ in range(_REPEATS)])
    amplitudes = np.abs(values) if receiver.has_phase else np.sqrt(np.maximum(values.real, 0))
    level = amplitudes.mean(axis=0)
    scatter = amplitudes.std(axis=0, ddof=1) / np.maximum(level, 1e-300)
    if not (level.all() and (scatter <= _MOST_SCATTER).all()):
        worst = np.where(level > 0, scatter, np.inf).argmax()
        raise BeamctlError(
            f"the reference antenna's reading at {sweep_hz[worst] / 1e9:.9g} GHz does not repeat "
            "to 0.5 dB, and is not saved; check that the antenna is connected and faces the probe, "
            "and that the source is on"
        )
    if receiver.has_phase:
        # The level is the amplitudes' mean, which a phase that drifts does not lower.
        write_reference(path, sweep_hz, level * np.exp(1j * np.angle(values.sum(axis=0))))
    else:
        write_reference(path, sweep_hz, level**2)
    return ReferenceOutcome(
        file=str(path),
        frequency_hz=config.frequency_hz,
        reading_db=float(20 * np.log10(level[sweep_hz.index(config.frequency_hz)])),
        scatter_db=float(20 * np.log10(1 + scatter.max())),
    )


def _file_to_write(config: Config, *, replace: bool) -> Path:
    path = reading_path(config)
    if path is None or path.suffix.lower() != ".csv":
        raise BadInputError(
            f'{config.path} needs a [campaign.reference] table with reading = "NAME.csv", the file '
            "to write, and the antenna's gain_dbi"
        )
    if path.exists() and not replace:
        raise BadInputError(f"{path} exists; give --replace to take the reading anew")
    return path
