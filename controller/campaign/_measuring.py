"""Taking the readings of a plan that a folder still lacks."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from beamctl.calibration.campaigns import Plan
from beamctl.drivers import Codes, DeviceError
from beamctl.drivers.instruments import Receiver
from beamctl.drivers.positioners import Positioner
from beamctl.synthesis import BadInputError, Direction, Directions

from ._array_access import ArrayAccess, Say
from ._folder import Folder, Stage
from ._marks import NewMarks

_ATTEMPTS = 3


class Watcher(Protocol):
    """Whoever is told how a campaign is going.

    It may also have `warn(message)`, which then takes the warnings. Otherwise they go to `say`,
    after the word "warning".
    """

    def say(self, message: str) -> None:
        """Take a sentence of news, `message`, which is meant for people."""

    def advance(self, stage: str, done: int, total: int) -> None:
        """Take the count of readings on the disk, as a stage starts and after each reading.

        Parameters
        ----------
        stage
            `campaign`, and then `verification`.
        done, total
            The stage's readings so far, and in all.
        """


class Unwatched:
    """The watcher of a caller who wants no news."""

    def say(self, message: str) -> None:
        """Drop the news."""

    def advance(self, stage: str, done: int, total: int) -> None:
        """Drop the count."""


def warner(watcher: Watcher) -> Say:
    """Return the function by which a watcher takes warnings."""
    own: Say | None = getattr(watcher, "warn", None)
    return own or (lambda message: watcher.say(f"warning: {message}"))


@dataclass(frozen=True)
class Bench:
    """The array and the instruments, all open."""

    access: ArrayAccess
    marks: NewMarks
    receiver: Receiver
    positioner: Positioner | None
    settle_s: float

    def can_reach(self, az_deg: float, el_deg: float) -> bool:
        """Return whether there is a positioner that can go there."""
        return can_reach(self.positioner, az_deg, el_deg)

    def measure(
        self,
        folder: Folder,
        stage: Stage,
        plan: Plan,
        watcher: Watcher,
        on_zero: Callable[[], None] | None = None,
    ) -> None:
        """Complete a stage's readings. With no directions in the plan, the probe's is used.

        `on_zero` is called before a reading is kept that was zero at every attempt, and may raise.
        """
        readings_file = folder.readings_file(stage)
        header = folder.header
        rest = az_el_deg(header.order.probe.direction)
        place = None
        watcher.advance(stage, len(readings_file), len(plan))
        for row in range(len(readings_file), len(plan)):
            wanted = rest if plan.directions is None else plan.directions[row].tolist()
            if self.positioner is not None and wanted != place:
                self.positioner.move(*wanted)
                place = wanted
            codes = Codes(plan.phase_codes[row].tolist(), plan.attenuator_codes[row].tolist())
            for attempt in range(1, _ATTEMPTS + 1):
                self.marks.require_none()
                self.access.set_codes(codes)
                time.sleep(self.settle_s)
                began_s = time.time()
                values = self.receiver.read()
                middle_s = (began_s + time.time()) / 2 - header.started.timestamp()
                # A receiver that drops out gives nothing at all, which noise alone never does.
                dropped = not (np.isfinite(values).all() and values.all())
                if self.access.holds(codes) and not (dropped and attempt < _ATTEMPTS):
                    break
            else:
                raise DeviceError(
                    f"the array did not hold its codes through reading {row}, {_ATTEMPTS} times "
                    "running; see `beamctl doctor`"
                )
            if dropped and on_zero is not None:
                on_zero()
            readings_file.append(middle_s, values)
            watcher.advance(stage, row + 1, len(plan))


def can_reach(positioner: Positioner | None, az_deg: float, el_deg: float) -> bool:
    """Return whether there is a positioner, and it can go there."""
    if positioner is None:
        return False
    try:
        positioner.check(az_deg, el_deg)
    except BadInputError:
        return False
    return True


def az_el_deg(direction: Direction) -> list[float]:
    """Return a direction as a positioner takes it."""
    x, y, z = Directions.of(direction).vectors[0]
    return [math.degrees(math.atan2(x, z)), math.degrees(math.atan2(y, math.hypot(x, z)))]
