"""All the devices of an array, driven as one."""

import threading
from array import array
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Literal, Self

import msgspec

from beamctl.synthesis import BadInputError

from ._channels import format_channels, repeated
from ._device import Device, DeviceStatus
from ._errors import DeviceError
from ._plugin import MAX_CODE, Codes, DeviceSpec
from ._registry import find_driver
from ._turns import Turns


class BankStatus(msgspec.Struct, frozen=True):
    """What is known of the array's devices.

    Attributes
    ----------
    state
        `fault` while any device's codes are unknown or differ from those commanded.
    phase_codes, attenuator_codes
        The commanded codes by array channel. Before the first command they are what was read,
        with None for a device that has never answered.
    """

    state: Literal["ready", "fault"]
    phase_codes: list[int | None]
    attenuator_codes: list[int | None]
    devices: list[DeviceStatus]


class DeviceBank:
    """Sets a beam on all of an array's devices, and watches that they keep it.

    Entering the context reads each device without changing it and starts the monitor. An absent
    device does not prevent that: the state is then `fault`.

    Parameters
    ----------
    channels
        The number of channels in the array.
    read_interval_s
        The monitor's pause between two reads of a device.

    Raises
    ------
    BadInputError
        Unless the devices cover each channel exactly once.
    """

    def __init__(
        self, specs: Sequence[DeviceSpec], channels: int, *, read_interval_s: float = 1.0
    ) -> None:
        _check_cover(specs, channels)
        self._specs = tuple(specs)
        self._channels = channels
        self._read_interval_s = read_interval_s
        self._in_order = specs[0].channels == tuple(range(channels))
        self._record = threading.Lock()
        self._turns = Turns()
        self._devices: list[Device] = []

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.callback(self._disconnect)
            for spec in self._specs:
                connection = find_driver(spec.driver).connect(spec)
                self._devices.append(Device(spec, connection, self._record))
            self._pool = stack.enter_context(ThreadPoolExecutor(len(self._specs), "beamctl-device"))
            self._side_by_side(Device.read)
            stop = threading.Event()
            for device in self._devices:
                monitor = threading.Thread(
                    target=self._monitor, args=(device, stop), name="beamctl-monitor", daemon=True
                )
                monitor.start()
                stack.callback(monitor.join)
                stack.callback(stop.set)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def apply(self, phase_codes: list[int], attenuator_codes: list[int]) -> None:
        """Set the beam, by array channel, and return once every device has confirmed it.

        This takes at most four device time-outs: one each for a read in progress, staging,
        committing, and restoring the previous beam.

        Raises
        ------
        BadInputError
            If the lists are not one code for each channel.
        DeviceError
            If a device failed. The message says which beam the array holds; the commanded codes
            stay as they were.
        """
        beam = Codes(self._checked(phase_codes), self._checked(attenuator_codes))
        with self._turns:
            self._require_open()
            if len(self._devices) == 1:
                self._apply_alone(self._devices[0], beam)
            else:
                self._stage_and_commit(beam)

    def status(self) -> BankStatus:
        """Return what is known, without touching the wire or waiting for it."""
        self._require_open()
        phase: list[int | None] = [None] * self._channels
        attenuator = phase.copy()
        with self._record:
            devices = [device.status() for device in self._devices]
            commanded = [device.commanded for device in self._devices]
        for spec, codes in zip(self._specs, commanded, strict=True):
            if codes is not None:
                for channel, *pair in zip(spec.channels, *codes, strict=True):
                    phase[channel], attenuator[channel] = pair
        ready = all(device.state == "ready" for device in devices)
        return BankStatus("ready" if ready else "fault", phase, attenuator, devices)

    def _require_open(self) -> None:
        if not self._devices:
            raise DeviceError("The devices are not connected; use DeviceBank in a `with` block.")

    def _checked(self, codes: list[int]) -> list[int]:
        if len(codes) != self._channels:
            raise BadInputError(f"got {len(codes)} codes for {self._channels} channels")
        try:
            return array("H", codes).tolist()  # Checks the type and range, and copies, at C speed.
        except (OverflowError, TypeError):
            raise BadInputError(f"codes must be integers from 0 to {MAX_CODE}") from None

    def _apply_alone(self, device: Device, beam: Codes) -> None:
        codes = beam if self._in_order else _share(beam, device.spec)
        device.disturbed = False
        try:
            device.apply(codes)
        except DeviceError as error:
            outcome = self._restore() if device.disturbed else "The new beam was not sent."
            raise DeviceError(f"{error} {outcome}") from error
        with self._record:
            device.confirm(codes)

    def _stage_and_commit(self, beam: Codes) -> None:
        shares = {device: _share(beam, device.spec) for device in self._devices}
        if failures := self._side_by_side(lambda d: d.stage(shares[d])):
            raise DeviceError(f"{' '.join(failures.values())} No device committed the new beam.")
        if failures := self._side_by_side(Device.commit):
            raise DeviceError(f"{' '.join(failures.values())} {self._restore()}")
        with self._record:
            for device, codes in shares.items():
                device.confirm(codes)

    def _restore(self) -> str:
        """Send every device its commanded codes again, and say how that went."""

        def restore(device: Device) -> None:
            previous = device.commanded
            assert previous is not None  # A device is read before it is first written.
            device.apply(previous)
            with self._record:
                device.confirm(previous)

        failures = self._side_by_side(restore)
        if not failures:
            return "The previous beam was restored."
        names = " and the ".join(str(device.spec) for device in failures)
        rest = " The other devices hold it." if len(failures) < len(self._devices) else ""
        return (
            f"The previous beam could not be restored on the {names}, whose codes are unknown."
            f"{rest}"
        )

    def _side_by_side(self, action: Callable[[Device], None]) -> dict[Device, str]:
        """Run `action` on all devices at once; return the message of each that failed."""
        futures = {device: self._pool.submit(action, device) for device in self._devices}
        errors = {device: future.exception() for device, future in futures.items()}
        return {device: str(error) for device, error in errors.items() if error is not None}

    def _monitor(self, device: Device, stop: threading.Event) -> None:
        while not stop.wait(self._read_interval_s):
            with self._turns.reading(), suppress(DeviceError):  # The device records its failure.
                device.read()

    def _disconnect(self) -> None:
        with self._turns, ExitStack() as stack:
            for device in self._devices:
                stack.callback(device.close)
            self._devices = []


def _share(beam: Codes, spec: DeviceSpec) -> Codes:
    phase, attenuator = beam
    return Codes([phase[c] for c in spec.channels], [attenuator[c] for c in spec.channels])


def _check_cover(specs: Sequence[DeviceSpec], channels: int) -> None:
    if not specs:
        raise BadInputError(f"no [[device]] is configured; the array has {channels} channels")
    covered = [channel for spec in specs for channel in spec.channels]
    wanted = set(range(channels))
    problems = [
        f"{what}: {format_channels(which)}"
        for what, which in (
            ("on no device", wanted.difference(covered)),
            ("on more than one device", repeated(covered)),
            ("not in the array", set(covered) - wanted),
        )
        if which
    ]
    if problems:
        raise BadInputError(
            f"the devices must cover channels 0-{channels - 1} once each ({'; '.join(problems)})"
        )
    addresses = [spec.address for spec in specs]
    for address in addresses:
        if addresses.count(address) > 1:
            raise BadInputError(f"two devices have the address {address}; give each its own")
