"""An emulated device on its own thread."""

import threading
from typing import Protocol, Self

from beamctl.synthesis import BadInputError

from .._errors import DeviceError
from .._plugin import MAX_CODE, DeviceSpec
from .._registry import find_driver
from ._firmware import OPS, Fault, Firmware

_STOP_CHECK_S = 0.05


class Server(Protocol):
    """The wire side of an emulator, already listening."""

    def poll(self, timeout_s: float) -> None:
        """Answer what has arrived, waiting up to `timeout_s` for something to."""

    def close(self) -> None:
        """Stop listening and free the address."""


class Emulator:
    """A device that answers at its configured address while the context is open.

    Entering it again is a power cycle: all codes start at zero. Entering raises `BadInputError`
    for an address that cannot be emulated, and `DeviceError` for one that is taken.
    """

    def __init__(self, spec: DeviceSpec, firmware: Firmware) -> None:
        self.spec = spec
        self._firmware = firmware

    @property
    def phase_codes(self) -> list[int]:
        """The live phase codes in port order, as decoded from the wire."""
        return list(self._firmware.live.phase)

    @property
    def attenuator_codes(self) -> list[int]:
        """The live attenuator codes in port order, as decoded from the wire."""
        return list(self._firmware.live.attenuator)

    def inject(
        self,
        *,
        silent: bool = False,
        delay_s: float = 0.0,
        garbage: bool = False,
        refuse: bool = False,
        op: str | None = None,
    ) -> None:
        """Misbehave from now on, in place of any earlier fault; `inject()` clears them all.

        Parameters
        ----------
        silent
            Neither act nor reply.
        delay_s
            Be busy for this long, then act and reply.
        garbage
            Act, but corrupt the reply.
        refuse
            Reply with an error and do not act.
        op
            Do so for this operation alone, and leave the faults of the others as they are.
        """
        if op is not None and op not in OPS:
            raise BadInputError(f"there is no operation {op!r}; they are {', '.join(OPS)}")
        fault = Fault(silent, delay_s, garbage, refuse)
        self._firmware.faults.update(dict.fromkeys([op] if op else OPS, fault))

    def __enter__(self) -> Self:
        serve = find_driver(self.spec.driver).serve
        failure = f"cannot emulate the {self.spec}"
        if serve is None:
            raise BadInputError(f"{failure}: its driver has no emulator")
        try:
            server = serve(self.spec, self._firmware)
        except BadInputError as error:
            raise BadInputError(f"{failure}: {error}") from None
        except OSError as error:
            raise DeviceError(
                f"{failure}: {error.strerror or error}; free that address or choose another"
            ) from error
        self._firmware.reset()
        self._firmware.stopping.clear()
        self._thread = threading.Thread(
            target=self._run, args=(server,), name="beamctl-emulator", daemon=True
        )
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._firmware.stopping.set()
        self._thread.join()

    def _run(self, server: Server) -> None:
        try:
            while not self._firmware.stopping.is_set():
                server.poll(_STOP_CHECK_S)
        finally:
            server.close()


def emulate(spec: DeviceSpec, *, phase_states: int, attenuator_states: int) -> Emulator:
    """Return an emulator of `spec`, to be used as a context manager.

    It refuses codes at or above the number of states. A channel with no attenuator has one state.
    """
    if not all(1 <= states <= MAX_CODE + 1 for states in (phase_states, attenuator_states)):
        raise BadInputError(f"an emulated part has between 1 and {MAX_CODE + 1} states")
    return Emulator(spec, Firmware(len(spec.channels), phase_states, attenuator_states))
