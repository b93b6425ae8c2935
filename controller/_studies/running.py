"""Running a study's pieces: here while that is quick, and else as tables are computed."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from beamctl.controller._workflows.parallel import in_parallel
from beamctl.controller._workflows.worker_process import usable_cores
from beamctl.synthesis import BadInputError

if TYPE_CHECKING:
    from collections.abc import Generator

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")

# In seconds of CPU. The pace is known after the first. Processes take one or two to start and to
# build their models, so they repay only if more than the second is left.
_TRIED_HERE_S = 1.0
_WORTH_PROCESSES_S = 4.0
_QUIET_S = 2.0  # Work that ends sooner shows no progress.


@dataclass(frozen=True)
class Runner:
    """Where a study runs, and whether it shows progress; see `beamctl.studies`."""

    workers: int | None
    scheduler: str | None
    progress: bool

    def __post_init__(self) -> None:
        workers = self.workers
        if workers is not None and not (hasattr(workers, "__index__") and workers >= 1):
            raise BadInputError(f"workers is {workers!r}, but must be a whole number from 1")

    def map(
        self,
        compute: Callable[[Piece], Outcome],
        pieces: Sequence[Piece],
        unit: str,
        sizes: Sequence[int] | None = None,
    ) -> list[Outcome]:
        """Return each piece's outcome, in order.

        Parameters
        ----------
        compute, pieces
            As for `in_parallel`.
        unit, sizes
            What the progress counts, in the plural, and how many each piece has; by default one.
        """
        sizes = sizes or [1] * len(pieces)
        total = sum(sizes)
        done = 0
        outcomes = []
        display = None
        show_from_s = time.monotonic() + _QUIET_S
        with ExitStack() as stack:
            computed = stack.enter_context(closing(self._outcomes(compute, pieces)))
            for size, outcome in zip(sizes, computed, strict=True):
                outcomes.append(outcome)
                done += size
                is_long = done < total and time.monotonic() >= show_from_s
                if self.progress and display is None and is_long:
                    from beamctl.controller.cli._progress import ProgressDisplay

                    display = stack.enter_context(ProgressDisplay(unit))
                if display is not None:
                    display.advance("study", done, total)
        return outcomes

    def _outcomes(
        self, compute: Callable[[Piece], Outcome], pieces: Sequence[Piece]
    ) -> "Generator[Outcome]":
        done = 0
        if not self.scheduler:
            for outcome in self._while_quick(compute, pieces):
                done += 1
                yield outcome
        if rest := pieces[done:]:
            with in_parallel(compute, rest, workers=self.workers, scheduler=self.scheduler) as more:
                yield from more

    def _while_quick(
        self, compute: Callable[[Piece], Outcome], pieces: Sequence[Piece]
    ) -> Iterator[Outcome]:
        """Compute pieces in this process, until the rest would be done sooner in others."""
        import scipy.linalg  # noqa: F401  # It has a BLAS of its own, which is to be limited too.
        from threadpoolctl import threadpool_limits

        may_share = (self.workers or usable_cores()) > 1
        spent_s = 0.0
        # One thread, as in a worker process, so that sums are rounded alike wherever they are made.
        with threadpool_limits(1):
            for index, piece in enumerate(pieces):
                began_s = time.thread_time()
                outcome = compute(piece)
                taken_s = time.thread_time() - began_s
                yield outcome
                # The first piece pays for imports and models, unless it is long in its own right.
                if index or taken_s > _WORTH_PROCESSES_S:
                    spent_s += taken_s
                left = len(pieces) - index - 1
                left_s = spent_s / max(index, 1) * left
                is_long = spent_s > _TRIED_HERE_S and left_s > _WORTH_PROCESSES_S
                if may_share and left > 1 and is_long:
                    return
