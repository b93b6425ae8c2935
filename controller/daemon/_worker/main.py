"""The program of the worker process. It reads pickles on stdin and answers on stdout.

The first message is the configuration and a calibration. Each later one is a run's number
with its request, or with None to cut that run short. The pipes are private to the daemon.
"""

import os
import pickle
import sys
import threading
from queue import SimpleQueue
from typing import Any, BinaryIO

from beamctl.controller._config.config import Config
from beamctl.controller._config.synthesiser import ConfiguredSynthesiser, JudgedResult, configured
from beamctl.controller._protocol import Reply, SynthesizeRequest, failure_from, read_request
from beamctl.synthesis import Array


class _Inbox:
    """Reads stdin on a thread, and so sees even in mid-job that the daemon has gone."""

    def __init__(self) -> None:
        self.queue: SimpleQueue[Any] = SimpleQueue()
        self.cancelled = -1
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self) -> None:
        try:
            while True:
                first, second = pickle.load(sys.stdin.buffer)
                if second is None:
                    self.cancelled = max(first, self.cancelled)
                else:
                    self.queue.put((first, second))
        finally:
            os._exit(0)


def _load(config: Config, calibration: tuple[str, Array | None]) -> ConfiguredSynthesiser:
    calibration_id, unstored = calibration
    if unstored is None:
        return config.synthesiser(calibration_id)
    return configured(config, unstored, calibration_id)


def _compute(synthesiser: ConfiguredSynthesiser, inbox: _Inbox) -> JudgedResult | Reply:
    number, payload = inbox.queue.get()
    try:
        request = read_request(payload)
        assert isinstance(request, SynthesizeRequest)
        return synthesiser.design(
            request.beam, full=request.full, expired=lambda: inbox.cancelled == number
        )
    except Exception as error:  # noqa: BLE001  # The client is told, and the worker goes on.
        return failure_from(error)


def _send(answers: BinaryIO, answer: JudgedResult | Reply | None) -> None:
    try:
        pickle.dump(answer, answers)
        answers.flush()
    except OSError:
        os._exit(0)


def _main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a method prints must not mix with the answers.
    inbox = _Inbox()
    try:
        synthesiser = _load(*inbox.queue.get())
        synthesiser.prepare()
        _ = synthesiser.limits
    except Exception as error:  # noqa: BLE001  # The daemon reports it, and kills this process.
        _send(answers, failure_from(error))
        threading.Event().wait()
    _send(answers, None)
    while True:
        _send(answers, _compute(synthesiser, inbox))


if __name__ == "__main__":
    _main()
