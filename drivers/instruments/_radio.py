"""The `zmq` receiver: a software radio that answers msgpack requests, and its emulator.

The protocol is beamctl's own. The radio binds a REP or ROUTER socket at `address`, which is
`tcp://HOST:PORT` or `ipc://PATH`. Each request and reply is one msgpack map in one frame of at most
1 MiB. A request has `op` and an integer `seq`. Its reply has the same `seq`, and either `ok: true`
with the keys below, or `ok: false` with an `error` text. Ignore keys that you do not know.

The reply to `op: "identify"` has:

`protocol`
    1.
`has_phase`
    True only if the radio's phase is locked to the source's, across retuning too.
`model`
    Optional text.
`measure_s`
    Optional: the seconds that one frequency takes, up to 600. Twice that is added to the time-out.

`op: "measure"` comes with `frequencies_hz`, up to 1001 rising numbers. Its reply has:

`frequencies_hz`
    The frequencies really measured, in that order.
`iq`
    With phase: `[real, imaginary]` for each frequency. A delay makes the phase more negative.
`power`
    Without phase: linear power for each frequency.
`age_s`
    Optional: how long before this reply its first sample was taken. Samples from before the request
    are then refused. Without it, the radio is trusted to discard its buffers.
"""

import math
import time
from typing import Annotated, Any

import msgspec
import numpy as np
import zmq
from numpy.typing import NDArray

from beamctl.drivers._beamformers import zmq as _zmq
from beamctl.drivers._beamformers.zmq._connection import MAX_MESSAGE_BYTES
from beamctl.drivers._beamformers.zmq._server import ZmqServer
from beamctl.drivers._emulation import Firmware
from beamctl.drivers._interface.errors import DeviceError, LinkLostError, RefusedError, printable
from beamctl.drivers._transports.trace import trace

from ._plugin import Frequencies, Measure, ReceiverDriver, ReceiverSpec, as_device
from ._receiver import MAX_FREQUENCIES
from ._session import require_frequency

_PROTOCOL = 1
_CLOCK_ERROR = 1e-3  # NTP may slew each of the two clocks by 500 ppm.


class Options(msgspec.Struct, frozen=True):
    """A `zmq` receiver's own keys.

    Attributes
    ----------
    power_only
        Turn `iq` into power, for a radio that is not locked to the source.
    """

    power_only: bool = False


class _Reply(msgspec.Struct):
    seq: int
    ok: bool
    error: Any = "no reason given"
    protocol: int | None = None
    model: str = "software radio"
    has_phase: bool | None = None
    measure_s: Annotated[float, msgspec.Meta(ge=0, le=600)] = 0.0
    age_s: Annotated[float, msgspec.Meta(ge=0)] = 0.0
    frequencies_hz: list[float] = []
    iq: list[tuple[float, float]] = []
    power: list[float] = []


class _Connection:
    """A REQ socket, which is thrown away with any late reply after a failure."""

    def __init__(self, spec: ReceiverSpec) -> None:
        self._spec = spec
        self._device = as_device(spec)
        self._socket: zmq.Socket[bytes] | None = None
        self._seq = 0

    def prepare(self, frequencies_hz: Frequencies) -> tuple[str, bool]:
        self._frequencies_hz = frequencies_hz.tolist()
        radio = self._request({"op": "identify"}, 0.0)
        if radio.protocol != _PROTOCOL or radio.has_phase is None:
            raise DeviceError(f"its reply lacks `protocol` {_PROTOCOL} or `has_phase`")
        self._busy_s = 2 * radio.measure_s * frequencies_hz.size
        self._sends_iq = radio.has_phase
        return radio.model, radio.has_phase and not self._spec.options.power_only

    def measure(self) -> NDArray[Any]:
        wanted_hz = self._frequencies_hz
        asked_s = time.monotonic()
        reply = self._request({"op": "measure", "frequencies_hz": wanted_hz}, self._busy_s)
        took_s = time.monotonic() - asked_s
        if reply.age_s > took_s * (1 + _CLOCK_ERROR):
            raise DeviceError(
                f"its samples began {reply.age_s - took_s:.3g} s before they were asked for; "
                "it must discard those that it has buffered"
            )
        if len(reply.frequencies_hz) != len(wanted_hz):
            raise DeviceError("its reply does not list the frequencies measured")
        for held, wanted in zip(reply.frequencies_hz, wanted_hz, strict=True):
            require_frequency("frequency", held, wanted)
        if not self._sends_iq:
            return np.array(reply.power)
        field = np.array([complex(*pair) for pair in reply.iq])
        return np.abs(field) ** 2 if self._spec.options.power_only else field

    def close(self) -> None:
        if self._socket is not None:
            self._socket.context.destroy(linger=0)
            self._socket = None

    def _request(self, request: dict[str, Any], busy_s: float) -> _Reply:
        self._seq += 1
        message = msgspec.msgpack.encode(request | {"seq": self._seq})
        try:
            if (socket := self._socket) is None:
                self._socket = socket = zmq.Context().socket(zmq.REQ)
                socket.maxmsgsize = MAX_MESSAGE_BYTES
                socket.ipv6 = self._spec.address.startswith("tcp://[")
                socket.connect(self._spec.address)
            socket.sndtimeo = socket.rcvtimeo = math.ceil((self._spec.timeout_s + busy_s) * 1e3)
            trace(self._device, ">", message)
            socket.send(message)
            answer = socket.recv_multipart()[0]
            trace(self._device, "<", answer)
            reply = msgspec.msgpack.decode(answer, type=_Reply)
        except zmq.Again:
            raise TimeoutError from None
        except zmq.ZMQError as error:
            raise LinkLostError(str(error)) from error
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            raise DeviceError(f"its reply is malformed ({printable(error)})") from None
        if reply.seq != self._seq:
            raise DeviceError(f"it answered request {reply.seq} when asked {self._seq}")
        if not reply.ok:
            raise RefusedError(printable(reply.error))
        return reply


class _Request(msgspec.Struct):
    seq: int
    op: str
    frequencies_hz: Annotated[list[float], msgspec.Meta(max_length=MAX_FREQUENCIES)] = []


class _Server(ZmqServer):
    def __init__(self, spec: ReceiverSpec, firmware: Firmware, measure: Measure) -> None:
        super().__init__(as_device(spec), firmware)
        self._measure = measure

    def _answer(self, message: bytes) -> dict[str, Any]:
        seq = None
        try:
            request = msgspec.msgpack.decode(message, type=_Request)
            seq = request.seq
            return {"seq": seq, "ok": True} | self._result(request)
        except (RefusedError, ValueError, msgspec.DecodeError, RecursionError) as failure:
            return {"seq": seq, "ok": False, "error": str(failure)}

    def _result(self, request: _Request) -> dict[str, Any]:
        if request.op == "identify":
            return {"protocol": _PROTOCOL, "model": "beamctl radio emulator", "has_phase": True}
        if request.op != "measure" or not request.frequencies_hz:
            raise RefusedError("expected identify, or measure with frequencies_hz")
        started_s = time.monotonic()
        field = self._measure(np.array(request.frequencies_hz))
        pairs = np.column_stack([field.real, field.imag]).tolist()
        age_s = time.monotonic() - started_s
        return {"frequencies_hz": request.frequencies_hz, "iq": pairs, "age_s": age_s}


DRIVER = ReceiverDriver(Options, _zmq.DRIVER.resolve, _Connection, _Server)
