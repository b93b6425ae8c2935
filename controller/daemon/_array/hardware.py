"""An array's devices and its safe state, for the daemon and for a program that runs without one."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Self

from beamctl.controller._config.config import Config
from beamctl.controller._config.limits import ForbiddenError
from beamctl.controller._config.safe import spread_codes
from beamctl.controller._protocol import ArrayCodes
from beamctl.drivers import Codes, DeviceBank, DeviceError
from beamctl.synthesis import BadInputError

from .hold import HELD, HoldFiles

_log = logging.getLogger(__name__)


class Snapshot(NamedTuple):
    """Codes to go back to, with what `status` then says of them.

    Attributes
    ----------
    codes
        The codes by channel.
    steered_with, is_safe
        The values that `Hardware` takes when they are put back.
    """

    codes: ArrayCodes
    steered_with: str | None = None
    is_safe: bool = False


class Hardware:
    """The array's devices, with a record of where their codes came from.

    Entering opens the devices. Entering and leaving set the safe state, if `[safe]` says so.
    While the array is held, entering sets the safe state, and other codes are refused.

    Parameters
    ----------
    config
        Gives the devices, their parts and the safe state.
    channels
        The array's number of channels, which the devices must cover.
    found_in
        The mode that the devices are taken to be in. By default it is the configuration's own,
        which is the mode of all that `set_codes` sets.

    Attributes
    ----------
    bank
        The devices.
    steered_with
        The calibration that gave the commanded codes, if a steer did and it succeeded.
    is_safe
        Whether the commanded codes are those of the safe state.
    mode
        The mode that the devices were last told to be in; None without `[modes]`.
    """

    def __init__(self, config: Config, channels: int, found_in: str | None = None) -> None:
        verify = config.server.verify if config.server else None
        self.mode = found_in or config.mode
        self._devices = {mode: each.require_devices() for mode, each in config.by_mode.items()}
        self.bank = DeviceBank(self._devices[self.mode], channels, verify=verify)
        self.steered_with: str | None = None
        self.is_safe = False
        self._config = config
        self._channels = channels
        self._hold = HoldFiles(config)

    def __enter__(self) -> Self:
        self.bank.__enter__()
        if self._config.safe.at_start or self._hold.exist():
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

    def must_switch(self, mode: str | None) -> bool:
        """Return whether some device has other options in `mode` than it has now."""
        return mode != self.mode and self._devices[mode] != self._devices[self.mode]

    def may_hide_their_mode(self) -> bool:
        """Return whether the devices, as they were found, may have been left in another mode.

        A part with two sides cannot be read under the other side's options. Any other device reads
        alike whichever options it was last written with.
        """
        found = self.bank.status()
        if None in found.phase_codes or None in found.attenuator_codes:
            return any(map(self.must_switch, self._devices))
        return any(
            device.side is None and any(each != spec.options for each in spec.mode_options)
            for device, spec in zip(found.devices, self._devices[self.mode], strict=True)
        )

    def switch(self, mode: str | None, last_check: Callable[[], object] | None = None) -> None:
        """Take devices that hold the safe state to another mode, in which they hold it again.

        Parameters
        ----------
        mode
            The mode to go to.
        last_check
            As in `DeviceBank.impose`: for the switch, and for going back.

        Raises
        ------
        DeviceError
            If a device failed. All are then told to go back to the earlier mode, so that an array
            never starts to transmit by itself, long after the request for that has failed.
        """
        earlier = self.mode
        safe = self.safe_state().to_codes()
        try:
            self.impose(safe, mode, last_check)
        except DeviceError as error:
            outcome = f"The array is back in mode {earlier}, in its safe state."
            try:
                self.impose(safe, earlier, last_check)
            except DeviceError:
                outcome = f"The watchdog will return it to mode {earlier}, in the safe state."
            raise DeviceError(f"{error} The switch to mode {mode} failed. {outcome}") from error

    def impose(
        self, codes: Codes, mode: str | None, last_check: Callable[[], object] | None = None
    ) -> None:
        """Do as `DeviceBank.impose`, in a mode. A change of mode needs the safe state's codes."""

        def check_and_note_mode() -> None:
            if last_check is not None:
                last_check()
            self.mode = mode

        self.bank.impose(*codes, last_check=check_and_note_mode, specs=self._devices[mode])

    def impose_mode(self, mode: str | None, last_check: Callable[[], object] | None = None) -> None:
        """Take every device that answers to a mode, by way of the safe state, and undo nothing.

        Raises
        ------
        DeviceError
            Names any device that missed it. It follows when it returns.
        """
        safe = self.safe_state().to_codes()
        with suppress(DeviceError):  # The next write meets the same trouble.
            self.impose(safe, self.mode, last_check)
        self.impose(safe, mode, last_check)

    def require_armed(self) -> None:
        """Raise `BadInputError` if the array is held in its safe state."""
        if self._hold.exist():
            raise ForbiddenError(f"{HELD}, once `beamctl serve` is running")

    def checked(self, codes: ArrayCodes) -> ArrayCodes:
        """Return `codes` unchanged, if they suit the array.

        Raises
        ------
        BadInputError
            If there is not one for each channel, or one is outside the range of `[channel]`.
        """
        parts = self._config.parts
        for key, given, states in (
            ("phase_codes", codes.phase_codes, parts.phase_states),
            ("attenuator_codes", codes.attenuator_codes, parts.attenuator_states),
        ):
            spread_codes(key, given, states, self._channels)
        return codes

    def set_codes(self, codes: ArrayCodes) -> None:
        """Apply raw `codes`, and return once every device has confirmed them.

        Raises
        ------
        BadInputError
            If they do not suit the array, or it is held. Nothing is then written.
        DeviceError
            If a device fails.
        """
        self.checked(codes)
        self.require_armed()
        self.steered_with = None
        if self.must_switch(self._config.mode):
            self.bank.apply(*self.safe_state().to_codes())
            self.switch(self._config.mode)
        self.mode = self._config.mode
        self.bank.apply(codes.phase_codes, codes.attenuator_codes)
        self.is_safe = False

    def snapshot(self) -> Snapshot | None:
        """Return what `put_back` needs to undo later changes.

        Returns
        -------
        Snapshot or None
            The commanded codes. If any is unknown, the safe state's, or None if there is none.
        """
        now = self.bank.status()
        phase, attenuator = (
            [code for code in codes if code is not None]
            for codes in (now.phase_codes, now.attenuator_codes)
        )
        if len(phase) == len(attenuator) == self._channels:
            codes = ArrayCodes(phase_codes=phase, attenuator_codes=attenuator)
            return Snapshot(codes, self.steered_with, self.is_safe)
        with suppress(BadInputError):
            return Snapshot(self.safe_state(), is_safe=True)
        return None

    def put_back(self, snapshot: Snapshot, mode: str | None = None) -> None:
        """Set the codes of an earlier `snapshot`, in the `mode` of that time if it was another.

        Raises
        ------
        BadInputError
            If the array is held. Nothing is then written.
        DeviceError
            Names any device that missed them. It gets them when it returns.
        """
        self.require_armed()
        codes = snapshot.codes
        mode = mode or self.mode
        if self.must_switch(mode):
            try:
                self.impose_mode(mode)
            except DeviceError as error:
                raise DeviceError(f"The earlier beam and mode are not back. {error}") from error
        self.mode = mode
        self.steered_with = snapshot.steered_with
        self.is_safe = snapshot.is_safe
        with suppress(DeviceError):
            self.bank.apply(codes.phase_codes, codes.attenuator_codes)
            return
        try:
            self.bank.impose(codes.phase_codes, codes.attenuator_codes)
        except DeviceError as error:
            raise DeviceError(f"The earlier beam is not wholly back. {error}") from error

    def safe_state(self) -> ArrayCodes:
        """Return the safe codes, or raise `BadInputError` if there are none."""
        return ArrayCodes.from_codes(self._config.safe.codes(self._config.parts, self._channels))

    def make_safe(self) -> None:
        """Set the safe state on every device that will take it; `DeviceError` names the rest."""
        safe = self.safe_state()
        self.steered_with = None
        self.is_safe = True
        try:
            self.bank.impose(safe.phase_codes, safe.attenuator_codes)
        except DeviceError as error:
            raise DeviceError(f"The array is not wholly in its safe state. {error}") from error
        finally:
            if self._config.safe.hold:
                self._hold.write()
