"""The program of the worker process. It reads pickles on stdin and answers on stdout.

The first message is the configuration and a calibration. Each later one is a run's number
with its request, or with None to cut that run short. The pipes are private to the daemon.
"""

import threading
from typing import Any

from beamctl.controller._config.config import Config
from beamctl.controller._config.synthesiser import ConfiguredSynthesiser, JudgedResult, configured
from beamctl.controller._protocol import Reply, SynthesizeRequest, failure_from, read_request
from beamctl.controller._workflows.worker_process import Pipes
from beamctl.synthesis import Array


class _Orders:
    """Keeps the requests in order, and notes at once that a run is to be cut short."""

    def __init__(self) -> None:
        self.cancelled = -1
        self.pipes = Pipes(self._takes)
        self.queue = self.pipes.inbox

    def _takes(self, message: tuple[Any, Any]) -> bool:
        first, second = message
        if second is None:
            self.cancelled = max(first, self.cancelled)
        return second is None


def _load(config: Config, calibration: tuple[str, Array | None]) -> ConfiguredSynthesiser:
    calibration_id, unstored = calibration
    if unstored is None:
        return config.synthesiser(calibration_id)
    return configured(config, unstored, calibration_id)


def _compute(synthesiser: ConfiguredSynthesiser, orders: _Orders) -> JudgedResult | Reply:
    number, payload = orders.queue.get()
    try:
        request = read_request(payload)
        assert isinstance(request, SynthesizeRequest)
        return synthesiser.design(
            request.beam, full=request.full, expired=lambda: orders.cancelled == number
        )
    except Exception as error:  # noqa: BLE001  # The client is told, and the worker goes on.
        return failure_from(error)


def _main() -> None:
    orders = _Orders()
    try:
        synthesiser = _load(*orders.queue.get())
        synthesiser.prepare()
        _ = synthesiser.limits
    except Exception as error:  # noqa: BLE001  # The daemon reports it, and kills this process.
        orders.pipes.answer(failure_from(error))
        threading.Event().wait()
    orders.pipes.answer(None)
    while True:
        orders.pipes.answer(_compute(synthesiser, orders))


if __name__ == "__main__":
    _main()
