"""The program of a process of `in_parallel`. It reads pickles on stdin and answers on stdout.

The first message is the asker's import path and the computation. Each later one is a piece.
"""

import pickle
import sys
import traceback

from .worker_process import Pipes


def _main() -> None:
    pipes = Pipes()
    sys.path[:], pickled = pipes.inbox.get()
    compute = None
    while True:
        packet = pipes.inbox.get()
        try:
            compute = compute or pickle.loads(pickled)
            outcome = compute(pickle.loads(packet))
        except Exception as error:  # noqa: BLE001  # The asker raises it.
            error.add_note(f"In the worker process:\n{traceback.format_exc()}")
            outcome = error
        pipes.answer(pickle.dumps(outcome))


if __name__ == "__main__":
    _main()
