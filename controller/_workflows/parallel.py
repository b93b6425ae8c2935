"""One computation on many pieces: on this machine's cores, or on a Dask cluster.

Either way, each piece is computed in a worker process of ours, with one BLAS thread. So the results
are the same wherever they come from, and the threads of a Dask worker, which share one interpreter
and its lock, each keep a core busy.
"""

import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from beamctl.synthesis import BeamctlError

from .worker_process import WorkerProcess, usable_cores

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")

# A cluster's workers outlive the run, and are not told of its end. A process that has had no piece
# for this long ends; starting another costs about a second.
_LONGEST_IDLE_S = 10.0


@contextmanager
def in_parallel(
    compute: Callable[[Piece], Outcome],
    pieces: Sequence[Piece],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[Iterator[Outcome]]:
    """Compute every piece, and give the outcomes in order. Leaving the block stops the rest.

    Parameters
    ----------
    compute
        Is pickled, and sent once to each process, where it may keep what it has prepared.
    workers
        How many processes to run on this machine; by default, one for each core.
    scheduler
        The address of a Dask scheduler, to compute on its cluster instead.

    Yields
    ------
    Iterator
        The outcomes. It raises what `compute` raised, on reaching that piece.
    """
    pickled = pickle.dumps(compute)
    packets = [pickle.dumps(piece) for piece in pieces]
    runner = (
        _on_dask(pickled, packets, scheduler)
        if scheduler
        else _on_cores(pickled, packets, workers or usable_cores())
    )
    with runner as answers:
        yield map(_unpack, answers)


def _unpack(answer: bytes) -> Any:
    outcome = pickle.loads(answer)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


@contextmanager
def _on_cores(compute: bytes, packets: list[bytes], workers: int) -> Iterator[Iterator[bytes]]:
    count = max(min(workers, len(packets)), 1)
    idle: SimpleQueue[WorkerProcess] = SimpleQueue()

    def answer(packet: bytes) -> bytes:
        process = idle.get()
        try:
            return bytes(process.ask(packet))
        finally:
            idle.put(process)

    with ExitStack() as stack:
        processes = [stack.enter_context(closing(_new_process())) for _ in range(count)]
        threads = ThreadPoolExecutor(count)
        stack.callback(threads.shutdown, cancel_futures=True)
        for process in processes:
            stack.callback(process.kill)  # First, so that the threads need not be waited for.
        for process in processes:
            process.tell((sys.path, compute))
            idle.put(process)
        yield threads.map(answer, packets)


def _new_process() -> WorkerProcess:
    return WorkerProcess(f"{__package__}.parallel_main")


@contextmanager
def _on_dask(compute: bytes, packets: list[bytes], scheduler: str) -> Iterator[Iterator[bytes]]:
    try:
        from distributed import Client
    except ImportError:
        raise BeamctlError("--scheduler needs Dask; install beamctl's extra [dask]") from None
    with Client(scheduler, timeout=20, set_as_default=False) as client:  # type: ignore[no-untyped-call]
        client.wait_for_workers(1, timeout=60)
        [shared] = client.scatter([compute], broadcast=True, hash=False)
        # Sent as one graph, the pieces wait at the scheduler for whichever worker comes free.
        task = partial(_answer_on_a_dask_worker, uuid.uuid4().hex)
        futures = client.map(task, packets, compute=shared, pure=False)
        yield map(_result_of, futures)


def _result_of(future: Any) -> bytes:
    from distributed import KilledWorker

    try:
        return bytes(future.result())
    except (CancelledError, KilledWorker) as error:
        raise BeamctlError(
            "the Dask cluster lost the work, as it does when its workers or its scheduler stop; "
            "run it again"
        ) from error


class _KeptProcess(threading.local):
    """The process that one thread of a Dask worker keeps from piece to piece."""

    run: str | None = None
    process: WorkerProcess | None = None
    ending: threading.Timer | None = None


_kept = _KeptProcess()


def _answer_on_a_dask_worker(run: str, packet: bytes, compute: bytes) -> bytes:
    if _kept.ending is not None:
        _kept.ending.cancel()
        _kept.ending.join()
    if _kept.process is None or _kept.run != run or not _kept.process.is_alive():
        if _kept.process is not None:
            _kept.process.close()
        _kept.run, _kept.process = run, _new_process()
        _kept.process.tell((sys.path, compute))
    try:
        return bytes(_kept.process.ask(packet))
    finally:
        _kept.ending = threading.Timer(_LONGEST_IDLE_S, _kept.process.close)
        _kept.ending.daemon = True
        _kept.ending.start()
