"""A calibration made ready to serve, and the thread that readies another beside it."""

import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from beamctl.synthesis import BadInputError, Synthesiser

from .._config import Config
from .._synthesis import load_synthesiser
from ._replies import Caller
from ._worker import Worker

# How long the live thread waits for the interpreter lock during a load. Python's default is 5 ms,
# and one steer takes the lock back many times.
_SWITCH_INTERVAL_S = 1e-4


@dataclass(frozen=True)
class Engine:
    """The live path's synthesiser and a worker, both on the same calibration."""

    synthesiser: Synthesiser
    worker: Worker


class Loader:
    """Readies one engine at a time, on a thread of its own. Its methods are for the live thread.

    Attributes
    ----------
    caller
        Who asked for the load in hand; None if there is none.
    """

    def __init__(self, config: Config, channels: int) -> None:
        self.caller: Caller | None = None
        self._config, self._channels = config, channels
        self._thread = ThreadPoolExecutor(1, "loader")
        self._future: Future[Engine] | None = None
        self._closing = False

    def start(self, caller: Caller, calibration_id: str | None) -> None:
        """Begin to load a calibration, by default the store's active one."""
        self._future = self._thread.submit(self._load, calibration_id)
        self.caller = caller

    def collect(self) -> tuple[Caller, Callable[[], Engine]] | None:
        """Once a load has ended, return its caller and a function that gives or raises its end."""
        caller, future = self.caller, self._future
        if caller is None or future is None or not future.done():
            return None
        self.caller = self._future = None
        return caller, future.result

    def retire(self, engine: Engine) -> None:
        """End an engine's worker, without waiting for it."""
        self._thread.submit(engine.worker.close)

    def close(self) -> None:
        """Abandon any load, and end the thread."""
        self._closing = True
        self._thread.shutdown()
        if self._future is not None and self._future.exception() is None:
            self._future.result().worker.close()

    def _load(self, calibration_id: str | None) -> Engine:
        usual_s = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        try:
            synthesiser = load_synthesiser(self._config, calibration_id)
        finally:
            sys.setswitchinterval(usual_s)
        if synthesiser.channels != self._channels:
            raise BadInputError(
                f"calibration {synthesiser.calibration} has {synthesiser.channels} channels, "
                f"but the devices have {self._channels}"
            )
        worker = Worker(self._config, synthesiser.calibration)
        try:
            worker.wait_until_warm(lambda: self._closing)
        except BaseException:
            worker.close()
            raise
        return Engine(synthesiser, worker)
