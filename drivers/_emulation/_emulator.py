"""An emulated device on its own thread."""

from collections.abc import Sequence
from typing import Self, get_args

import msgspec

from beamctl.drivers._interface.codes import CONTROLS, MAX_CODE, Codes, zeros
from beamctl.drivers._interface.driver import DeviceSpec
from beamctl.drivers._interface.faults import Fault, Op
from beamctl.drivers._interface.firmware import Firmware
from beamctl.drivers._interface.registry import find_driver
from beamctl.synthesis import BadInputError
from beamctl.synthesis._core.input_errors import in_plain_words

from ._serving import emulating, serve_in_thread


class Emulator:
    """A device that answers at its configured address while the context is open.

    Entering it again is a power cycle: all codes start at zero. Entering raises `BadInputError`
    for an address that cannot be emulated, and `DeviceError` for one that is taken.

    Parameters
    ----------
    spec
        The device, from `parse_device`.
    firmware
        Its registers and faults. `emulate` makes these for you.
    """

    def __init__(self, spec: DeviceSpec, firmware: Firmware) -> None:
        self.spec = spec
        self._firmware = firmware

    @property
    def codes(self) -> Codes:
        """Both lists of live codes, taken at one instant."""
        return Codes(*map(list, self._firmware.live))

    @property
    def phase_codes(self) -> list[int]:
        """The live phase codes in port order, as decoded from the wire."""
        return self.codes.phase

    @property
    def attenuator_codes(self) -> list[int]:
        """The live attenuator codes in port order, as decoded from the wire."""
        return self.codes.attenuator

    @property
    def side(self) -> str | None:
        """The side that was last switched on, such as `transmit`; None if the part has only one."""
        return self._firmware.side

    @property
    def carried_bytes(self) -> int:
        """How many bytes have crossed the link, in both directions."""
        return self._firmware.carried_bytes

    @property
    def round_trips(self) -> int:
        """How many times the device has replied; on a real link each costs its latency."""
        return self._firmware.round_trips

    @property
    def gate_voltages_v(self) -> dict[str, float | None]:
        """The voltage on each bias output by name, or None where it is not driven."""
        return self._firmware.gate_voltages_v()

    def inject(self, /, **fault: object) -> None:
        """Misbehave from now on, in place of any earlier fault; `inject()` clears them all.

        Parameters
        ----------
        **fault
            The attributes of `Fault`, such as `silent=True` or `stuck={"port": 3, "bit": 5}`.

        Raises
        ------
        BadInputError
            If that is no fault which this device can have.
        """
        try:
            checked = msgspec.convert(fault, Fault)
        except msgspec.ValidationError as error:
            raise BadInputError(
                f"cannot inject that: {in_plain_words(error)}; the keys are "
                f"{', '.join(Fault.__struct_fields__)}, and an operation is one of "
                f"{', '.join(get_args(Op))}"
            ) from None
        self._check(checked)
        self._firmware.inject(checked)

    def _check(self, fault: Fault) -> None:
        cuts = fault.cut or fault.cut_after_bytes is not None
        if fault.op and (cuts or fault.stuck or fault.restart):
            raise BadInputError("a cut, a restart and a stuck bit cannot be kept to one operation")
        if fault.op and (fault.latency_s or fault.boot_s):
            raise BadInputError("a latency and a boot time cannot be kept to one operation")
        if fault.cut_for_s is not None and not cuts:
            raise BadInputError("`cut_for_s` needs `cut` or `cut_after_bytes`")
        if stuck := fault.stuck:
            ports, states = self._firmware.channels, self._firmware.states
            if stuck.port >= ports:
                raise BadInputError(f"the {self.spec} has ports 0 to {ports - 1}")
            if 1 << stuck.bit >= states[CONTROLS.index(stuck.part)]:
                raise BadInputError(f"the {stuck.part} codes have no bit {stuck.bit}")

    def __enter__(self) -> Self:
        serve = find_driver(self.spec.driver).serve
        with emulating(self.spec):
            if serve is None:
                raise BadInputError("its driver has no emulator")
            server = serve(self.spec, self._firmware)
        self._firmware.restart()
        self._firmware.stopping.clear()
        self._thread = serve_in_thread(server, self._firmware.stopping, "beamctl-emulator")
        return self

    def __exit__(self, *_: object) -> None:
        self._firmware.power_off()
        self._thread.join()


def emulate(spec: DeviceSpec, *, phase_states: int, attenuator_states: int) -> Emulator:
    """Make an emulator of a device.

    Parameters
    ----------
    spec
        The device, from `parse_device`.
    phase_states, attenuator_states
        It refuses codes at or above these. A channel with no attenuator has one state.

    Returns
    -------
    Emulator
        A context manager; it listens only while it is entered.

    Raises
    ------
    BadInputError
        If a number of states is outside 1 to 65536.
    """
    if not all(1 <= states <= MAX_CODE + 1 for states in (phase_states, attenuator_states)):
        raise BadInputError(f"an emulated part has between 1 and {MAX_CODE + 1} states")
    return Emulator(spec, Firmware(len(spec.channels), phase_states, attenuator_states))


def live_codes(emulators: Sequence[Emulator]) -> Codes:
    """Return the beam that an emulated array holds.

    Parameters
    ----------
    emulators
        One for each device of the array.

    Returns
    -------
    Codes
        By array channel, each control from the emulator that sets it, and 0 where none does.
    """
    channels = 1 + max(max(emulator.spec.channels) for emulator in emulators)
    beam = zeros(channels)
    for emulator in emulators:
        for part, by_channel, by_port in zip(CONTROLS, beam, emulator.codes, strict=True):
            if emulator.spec.sets(part):
                for channel, code in zip(emulator.spec.channels, by_port, strict=True):
                    by_channel[channel] = code
    return beam
