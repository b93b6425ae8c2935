"""The array as the daemon drives it: its devices, its safe state, and what it was last sent."""

import logging
from typing import Self

from beamctl.drivers import DeviceBank, DeviceError
from beamctl.synthesis import Result

from .._config import Config
from .._protocol import Safe

_log = logging.getLogger(__name__)


class Hardware:
    """Entering opens the devices; entering and leaving set the safe state if so configured.

    Attributes
    ----------
    steered_with
        The calibration that gave the commanded codes, if a steer did and it succeeded.
    is_safe
        Whether the commanded codes are those of the safe state.
    """

    def __init__(self, config: Config, channels: int) -> None:
        verify = config.require_server().verify
        self.bank = DeviceBank(config.require_devices(), channels, verify=verify)
        self.steered_with: str | None = None
        self.is_safe = False
        self._config, self._channels = config, channels

    def __enter__(self) -> Self:
        self.bank.__enter__()
        if self._config.safe.at_start:
            try:
                self.make_safe()
            except DeviceError as error:
                _log.warning("%s The watchdog will go on trying.", error)
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._config.safe.at_shutdown:
                self.make_safe()
        finally:
            self.bank.__exit__()

    def steer(self, result: Result) -> None:
        """Apply a result's codes, or raise `DeviceError`."""
        assert result.phase_codes is not None
        assert result.attenuator_codes is not None
        try:
            self.bank.apply(result.phase_codes, result.attenuator_codes)
        except DeviceError:
            self.steered_with = None
            raise
        self.steered_with, self.is_safe = result.calibration, False

    def safe_state(self) -> Safe:
        """Return the safe codes, or raise `BadInputError` if there are none."""
        phase, attenuator = self._config.safe.codes(self._config.parts, self._channels)
        return Safe(phase_codes=phase, attenuator_codes=attenuator)

    def make_safe(self) -> None:
        """Set the safe state on every device that will take it; `DeviceError` names the rest."""
        safe = self.safe_state()
        self.steered_with, self.is_safe = None, True
        try:
            self.bank.impose(safe.phase_codes, safe.attenuator_codes)
        except DeviceError as error:
            raise DeviceError(f"The array is not wholly in its safe state. {error}") from error
