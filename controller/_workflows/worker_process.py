"""A worker process and its private pipes, seen from each end. They carry pickles."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from beamctl.synthesis import BeamctlError

_ONE_BLAS_THREAD = dict.fromkeys(
    (
        "OPENBLAS_NUM_THREADS",
        "OMP_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)


def _environment() -> dict[str, str]:
    """Return a worker's environment: ours, with one BLAS thread and the usual allocator.

    Dask sets `MALLOC_TRIM_THRESHOLD_` in its workers. glibc then maps every large array afresh, and
    the page faults make an optimiser take about 1.7 times as long.
    """
    inherited = {key: value for key, value in os.environ.items() if key != "MALLOC_TRIM_THRESHOLD_"}
    return inherited | _ONE_BLAS_THREAD


def usable_cores() -> int:
    """Return how many cores this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class WorkerError(BeamctlError):
    """The worker process died, overran or could not start."""


class WorkerProcess:
    """A fresh interpreter that runs a module. Its methods block: not for the live thread."""

    def __init__(self, module: str) -> None:
        self._popen = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_environment(),
            start_new_session=True,  # Ctrl-C is for the asker, which then ends its worker.
        )
        assert self._popen.stdin is not None
        assert self._popen.stdout is not None
        self._orders = self._popen.stdin
        self._answers = self._popen.stdout
        self._writing = threading.Lock()
        self._overdue = False
        self.pid = self._popen.pid

    def is_alive(self) -> bool:
        """Return whether it is still running."""
        return self._popen.poll() is None

    def tell(self, message: object) -> None:
        """Send a message from any thread; if the process is dead, `ask` will report that."""
        with self._writing, suppress(OSError, ValueError):
            pickle.dump(message, self._orders)
            self._orders.flush()

    def ask(self, message: object, limit_s: float = threading.TIMEOUT_MAX) -> Any:
        """Send a message and return its answer, killing the process if that takes too long."""
        watchdog = threading.Timer(limit_s, self._kill_as_overdue)
        watchdog.start()
        try:
            self.tell(message)
            return pickle.load(self._answers)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.kill()
            status = self._popen.wait()
            fate = f"gave no answer in {limit_s:g} s" if self._overdue else f"died ({status=})"
            raise WorkerError(f"the worker process {fate}") from None
        finally:
            watchdog.cancel()

    def kill(self) -> None:
        """End it from any thread. It holds nothing that needs saving."""
        self._popen.kill()

    def close(self) -> None:
        """End it and release its pipes."""
        self.kill()
        self._popen.wait()
        self._answers.close()
        with self._writing, suppress(OSError):
            self._orders.close()

    def _kill_as_overdue(self) -> None:
        self._overdue = True
        self.kill()


class Pipes:
    """The worker's own end. A thread reads it, and so sees the asker go even in mid-job.

    Parameters
    ----------
    takes
        Sees each message as it arrives, and returns whether it has dealt with it.

    Attributes
    ----------
    inbox
        The other messages.
    """

    def __init__(self, takes: Callable[[Any], bool] = lambda _: False) -> None:
        self.inbox: SimpleQueue[Any] = SimpleQueue()
        self._takes = takes
        self._answers = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # What a method prints must not mix with the answers.
        threading.Thread(target=self._read, daemon=True).start()

    def answer(self, answer: object) -> None:
        """Send an answer, or end the process if nobody is there to take it."""
        try:
            pickle.dump(answer, self._answers)
            self._answers.flush()
        except OSError:
            os._exit(0)

    def _read(self) -> None:
        try:
            while True:
                message = pickle.load(sys.stdin.buffer)
                if not self._takes(message):
                    self.inbox.put(message)
        finally:
            os._exit(0)
