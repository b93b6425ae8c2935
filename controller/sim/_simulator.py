"""The simulated array: an emulator at each address, and a probe socket that tells the truth."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Annotated, Any

import msgspec
import numpy as np
import zmq
from numpy.typing import ArrayLike, NDArray

from beamctl.controller._config.config import Config
from beamctl.controller._net.sockets import listening, split_envelope
from beamctl.controller._protocol import (
    Header,
    Reply,
    check_size,
    decode,
    encode,
    failure_from,
    read_header,
)
from beamctl.drivers import DeviceBank, emulate, live_codes
from beamctl.drivers.positioners import emulate_positioner
from beamctl.synthesis import BadInputError, Direction

from ._sides import Side, Sides

_POLL_MS = 100
_Frequency = Annotated[float, msgspec.Meta(gt=0, le=1e15)]


class _Codes(Header, tag_field="op", tag="codes", forbid_unknown_fields=True):
    """Ask for the live `phase_codes` and `attenuator_codes`, by channel."""


class _Gates(Header, tag_field="op", tag="gates", forbid_unknown_fields=True):
    """Ask for `gate_voltages_v`: the voltages on each device's bias outputs.

    They are listed by the output's name, and one that is not driven is nil.
    """


class _Sides(Header, tag_field="op", tag="sides", forbid_unknown_fields=True):
    """Ask for `sides`: each device's `receive` or `transmit`, or nil if it has no sides."""


class _Field(Header, tag_field="op", tag="field", forbid_unknown_fields=True, kw_only=True):
    """Ask for the true field of the live codes: `e_theta` and `e_phi`, each `[re, im]`.

    Attributes
    ----------
    direction
        Where the field is taken.
    frequency_hz
        By default, the configured frequency.
    """

    direction: Direction
    frequency_hz: _Frequency | None = None


class _Truth(Header, tag_field="op", tag="truth", forbid_unknown_fields=True, kw_only=True):
    """Ask for the hidden errors.

    The reply has `calibration`, `channel_gains` against that calibration, `dead`, `swapped`,
    `drift`, `noise_rms` and `probe_direction`.

    Attributes
    ----------
    frequency_hz
        By default, the configured frequency.
    full
        Add `state_table`, by channel, phase code and attenuator code, and `feed`, by element and
        channel, which holds the coupling and the swaps.
    """

    frequency_hz: _Frequency | None = None
    full: bool = False


class _Inject(Header, tag_field="op", tag="inject", kw_only=True):
    """Give a fault to a device. The other keys describe the fault, and the emulator checks them.

    Attributes
    ----------
    device
        The device's index in the configuration.
    """

    device: int


class _Move(Header, tag_field="op", tag="move", forbid_unknown_fields=True, kw_only=True):
    """Carry the probe antenna to another direction, as by hand, if there is no positioner.

    Attributes
    ----------
    direction
        Where to put it.
    """

    direction: Direction


_Request = _Codes | _Gates | _Sides | _Field | _Truth | _Inject | _Move
_REQUEST: msgspec.msgpack.Decoder[_Request] = msgspec.msgpack.Decoder(_Request)
_KEYS = msgspec.msgpack.Decoder(dict[str, Any])


class Simulator:
    """The array that `beamctl sim` runs: an emulator for each device and instrument, and a probe.

    The emulators listen as soon as it is made. The probe socket answers only during `run`.

    Parameters
    ----------
    config
        Gives the addresses to listen at, the store, and in `[sim]` the size of the hidden errors.
    stack
        Takes charge of everything that listens. Closing it shuts the simulator down.

    Raises
    ------
    BadInputError
        If the devices or `[sim]` do not suit the calibration.
    BeamctlError
        If an address cannot be bound.
    """

    def __init__(self, config: Config, stack: ExitStack) -> None:
        devices = config.require_devices()
        self._sides = Sides(config)
        for side in self._sides.configured:
            DeviceBank(devices, side.truth.base.channels)  # Checks the cover, and opens nothing.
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
        self._latency_s = config.sim.latency_s
        for emulator in self._emulators:
            emulator.inject(latency_s=self._latency_s, boot_s=config.sim.boot_s)
        self._direction = config.campaign.direction
        self._positioner = None
        if config.positioner is not None:
            self._positioner = stack.enter_context(emulate_positioner(config.positioner))
        if config.receiver is not None:
            from beamctl.drivers.instruments import emulate_receiver

            for side in self._sides.configured:
                side.range.prepare()
            stack.enter_context(emulate_receiver(config.receiver, self._measure))

    def run(self, stopped: Callable[[], bool]) -> None:
        """Answer requests at `[sim] probe`.

        Parameters
        ----------
        stopped
            Polled at least every 0.1 s; once it returns True, this returns.
        """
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
        if isinstance(request, _Gates):
            voltages_v = [emulator.gate_voltages_v for emulator in self._emulators]
            return {"ok": True, "gate_voltages_v": voltages_v}
        if isinstance(request, _Codes):
            codes = live_codes(self._emulators)
            return {"ok": True, "phase_codes": codes.phase, "attenuator_codes": codes.attenuator}
        if isinstance(request, _Sides):
            return {"ok": True, "sides": [emulator.side for emulator in self._emulators]}
        side, codes = self._sides.live(self._emulators)
        if isinstance(request, _Move):
            return self._move(side, request.direction)
        frequency_hz = request.frequency_hz or side.truth.base.frequency_hz
        if isinstance(request, _Truth):
            return self._reveal(side, frequency_hz, request.full)
        e_theta, e_phi = _pairs(side.truth.field(codes, request.direction, frequency_hz))
        return {"ok": True, "e_theta": e_theta, "e_phi": e_phi}

    def _reveal(self, side: Side, frequency_hz: float, full: bool) -> Reply:
        truth = side.truth
        reply = {
            "ok": True,
            "calibration": truth.base.calibration,
            "channel_gains": _pairs(truth.channel_gains(frequency_hz)),
            "dead": truth.errors.dead,
            "swapped": truth.errors.swapped,
            "drift": _pairs(truth.drift()),
            "noise_rms": side.range.noise_rms,
            "probe_direction": msgspec.to_builtins(self._probe_direction()),
        }
        if full:
            reply["state_table"] = _pairs(truth.state_table(frequency_hz))
            reply["feed"] = _pairs(truth.feed(frequency_hz))
        return reply

    def _move(self, side: Side, direction: Direction) -> Reply:
        if self._positioner is not None:
            raise BadInputError("the positioner decides where the probe is; move that instead")
        side.truth.base.model().domain.require(direction, "the probe")
        self._direction = direction
        return {"ok": True}

    def _probe_direction(self) -> Direction:
        if self._positioner is None:
            return self._direction
        az_deg, el_deg = self._positioner.position
        if abs(el_deg := math.remainder(el_deg, 360)) > 90:  # Over the top.
            az_deg, el_deg = az_deg + 180, math.copysign(180, el_deg) - el_deg
        return Direction(az_deg=az_deg, el_deg=el_deg)

    def _measure(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        side, codes = self._sides.live(self._emulators)
        return side.range.measure(codes, self._probe_direction(), frequencies_hz).astype(complex)

    def _inject(self, device: int, keys: dict[str, Any]) -> Reply:
        if not 0 <= device < len(self._emulators):
            raise BadInputError(
                f"there is no device {device}; they are 0 to {len(self._emulators) - 1}, "
                "in the configuration's order"
            )
        fault = {key: value for key, value in keys.items() if key not in ("op", "id", "device")}
        op = fault.pop("during", None)
        if op is None:
            fault.setdefault("latency_s", self._latency_s)  # It is the link's, and no fault.
        self._emulators[device].inject(op=op, **fault)
        return {"ok": True}


def _pairs(values: ArrayLike) -> Any:
    values = np.asarray(values, complex)
    return np.stack([values.real, values.imag], axis=-1).tolist()
