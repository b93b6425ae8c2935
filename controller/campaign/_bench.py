"""Opening all that a series of readings needs: the instruments, a folder, and the array.

Nothing here knows what the readings are for.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from beamctl.calibration.campaigns import Plan, require_gate
from beamctl.controller._config.config import Config
from beamctl.drivers import DeviceBank
from beamctl.drivers.instruments import Receiver, open_receiver
from beamctl.drivers.positioners import Positioner, open_positioner
from beamctl.synthesis import BadInputError

from ._array_access import take_array
from ._folder import TRIM, Folder, Header, Order
from ._marks import NewMarks
from ._measuring import Bench, Watcher, az_el_deg, warner


class Instruments(NamedTuple):
    """The receiver and any positioner, both open."""

    receiver: Receiver
    positioner: Positioner | None


@contextmanager
def open_bench(
    config: Config, order: Order, plan: Plan, folder: Folder | None, watcher: Watcher
) -> Iterator[tuple[Bench, Folder]]:
    """Hold the instruments and the array, having first refused whatever would stop the plan.

    Parameters
    ----------
    config
        Gives the devices, `[receiver]`, `[campaign]` and any `[positioner]`.
    order, plan
        What is to be measured, and its first settings.
    folder
        The folder of readings to resume; None makes a new one.
    watcher
        Is told of news.
    """
    if plan.directions is not None and config.receiver is not None and config.positioner is None:
        raise BadInputError(f"{config.path} needs a [positioner] table for {order.method}")
    with open_instruments(config, plan.phase_codes.shape[1], order.frequencies_hz) as instruments:
        receiver, positioner = instruments
        if plan.needs_phase and (gate_s := config.campaign.gate_s) is not None:
            require_gate(order.frequencies_hz, gate_s, has_phase=receiver.has_phase)
        if plan.needs_phase and not receiver.has_phase:
            raise BadInputError(
                f"{order.method} needs phase, but the receiver ({receiver.model}) reads power "
                "alone; use --method coded-power or rev"
            )
        if positioner is not None:
            places = [az_el_deg(order.probe.direction)]
            if plan.directions is not None:
                places = np.unique(plan.directions, axis=0).tolist()
            for az_deg, el_deg in places:
                positioner.check(az_deg, el_deg)
        with take_bench(config, instruments, order, plan, folder, watcher) as taken:
            yield taken


@contextmanager
def open_instruments(
    config: Config, channels: int, frequencies_hz: Sequence[float]
) -> Iterator[Instruments]:
    """Hold the receiver and any positioner, and leave the array alone."""
    DeviceBank(config.require_devices(), channels)  # Checks the cover only.
    if config.receiver is None:
        raise BadInputError(
            f"{config.path} needs a [receiver] table; to measure with your own equipment, use "
            "`beamctl calibrate plan` and `solve`"
        )
    with ExitStack() as stack:
        receiver = stack.enter_context(open_receiver(config.receiver, frequencies_hz))
        positioner = None
        if config.positioner is not None:
            positioner = stack.enter_context(open_positioner(config.positioner))
        yield Instruments(receiver, positioner)


@contextmanager
def take_bench(
    config: Config,
    instruments: Instruments,
    order: Order,
    plan: Plan,
    folder: Folder | None,
    watcher: Watcher,
    *,
    judged: bool = False,
) -> Iterator[tuple[Bench, Folder]]:
    """Make or resume the folder, and hold the array. `judged` is as for `take_array`."""
    receiver, positioner = instruments
    channels = plan.phase_codes.shape[1]
    header = Header(
        order=order,
        started=datetime.now(UTC),
        receiver=receiver.model,
        has_phase=receiver.has_phase,
    )
    if folder is None:
        folder = Folder.create(config.store, header, plan)
        count = "its" if order.method == TRIM else len(plan)  # A trim's plan grows as it goes.
        watcher.say(f"{order.method}: {count} readings, kept in {folder.path}")
    elif (folder.header.receiver, folder.header.has_phase) != (
        header.receiver,
        header.has_phase,
    ):
        raise BadInputError(
            f"{folder.path} was begun with the receiver {folder.header.receiver}, not "
            f"{receiver.model}; start again with `beamctl calibrate run --fresh`"
        )
    else:
        watcher.say(
            f"resuming {folder.path}, begun {folder.header.started:%Y-%m-%d %H:%M} UTC; "
            "if the array or probe has been disturbed since, start again with `--fresh`"
        )
    say = watcher.say
    marks = NewMarks(config, folder)
    with take_array(config, folder, marks, channels, say, warner(watcher), judged=judged) as access:
        yield Bench(access, marks, receiver, positioner, config.campaign.settle_s), folder
