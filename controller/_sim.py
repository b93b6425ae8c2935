"""The simulated array: an emulator at each device's address, and a probe that tells the truth."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import msgspec
import numpy as np
import zmq

from beamctl.drivers import DeviceBank, emulate, live_codes
from beamctl.synthesis import BadInputError, Direction, Directions

from ._config import Config
from ._protocol import Header, Reply, check_size, decode, encode, failure_from, read_header
from ._sockets import listening, split_envelope
from ._synthesis import load_synthesiser

_POLL_MS = 100


class _Codes(Header, tag_field="op", tag="codes", forbid_unknown_fields=True):
    """Ask for the live codes."""


class _Field(Header, tag_field="op", tag="field", forbid_unknown_fields=True, kw_only=True):
    """Ask for the field that the live codes radiate."""

    direction: Direction


class _Inject(Header, tag_field="op", tag="inject", kw_only=True):
    """Give a fault to the device with this index. The emulator checks the other keys."""

    device: int


_Request = _Codes | _Field | _Inject
_REQUEST: msgspec.msgpack.Decoder[_Request] = msgspec.msgpack.Decoder(_Request)
_KEYS = msgspec.msgpack.Decoder(dict[str, Any])


class Simulator:
    """The emulators and the probe, which listen until `stack` closes."""

    def __init__(self, config: Config, stack: ExitStack) -> None:
        devices = config.require_devices()
        self._synthesiser = load_synthesiser(config)
        DeviceBank(devices, self._synthesiser.channels)  # Checks the cover, and opens nothing.
        self._probe = None
        if config.sim.probe is not None:
            # To its clients this is a REP socket, but a true one stalls on a bad envelope.
            self._probe = stack.enter_context(listening(zmq.ROUTER, config.sim.probe))
        self._emulators = [
            stack.enter_context(
                emulate(
                    spec,
                    phase_states=config.parts.phase_states,
                    attenuator_states=config.parts.attenuator_states,
                )
            )
            for spec in devices
        ]

    def run(self, stopped: Callable[[], bool]) -> None:
        """Answer the probe until `stopped`."""
        while not stopped():
            if self._probe is None:
                time.sleep(_POLL_MS / 1000)
            elif self._probe.poll(_POLL_MS):
                envelope, body = split_envelope(self._probe.recv_multipart())
                try:
                    reply = self._answer(body)
                except Exception as error:  # noqa: BLE001  # No request may stop the simulator.
                    reply = failure_from(error)
                self._probe.send_multipart([*envelope, encode(reply)])

    def _answer(self, body: list[bytes]) -> Reply:
        read_header(body)
        check_size(body[0])
        request = decode(_REQUEST, body[0])
        if isinstance(request, _Inject):
            return self._inject(request.device, decode(_KEYS, body[0]))
        phase, attenuator = np.array(live_codes(self._emulators))
        if isinstance(request, _Codes):
            return {
                "ok": True,
                "phase_codes": phase.tolist(),
                "attenuator_codes": attenuator.tolist(),
            }
        weights = self._synthesiser.weights(phase, attenuator)
        field = self._synthesiser.model().pattern(weights, Directions.of(request.direction))[0]
        e_theta, e_phi = ([float(part.real), float(part.imag)] for part in field)
        return {"ok": True, "e_theta": e_theta, "e_phi": e_phi}

    def _inject(self, device: int, keys: dict[str, Any]) -> Reply:
        if not 0 <= device < len(self._emulators):
            raise BadInputError(
                f"there is no device {device}; they are 0 to {len(self._emulators) - 1}, "
                "in the configuration's order"
            )
        fault = {key: value for key, value in keys.items() if key not in ("op", "id", "device")}
        self._emulators[device].inject(op=fault.pop("during", None), **fault)
        return {"ok": True}
