"""The daemon: its services, put together, and `status`."""

import gc
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from .._config import Config
from .._protocol import Status, StatusRequest
from .._synthesis import load_synthesiser
from ._beams import Beams
from ._control import Control
from ._hardware import Hardware
from ._holding import Holding
from ._loading import Engines
from ._replies import Caller
from ._switchboard import Switchboard


class Daemon:
    """The command socket, the devices and the worker, which stay open until `stack` closes."""

    def __init__(self, config: Config, stack: ExitStack, stopped: Callable[[], bool]) -> None:
        server = config.require_server()
        config.require_devices()
        self._stopped = stopped
        synthesiser = load_synthesiser(config)
        synthesiser.prepare(optimise=False)
        hardware = Hardware(config, synthesiser.channels)
        self._board = board = Switchboard(server.command, stack)
        self._engines = engines = stack.enter_context(closing(Engines(board, config, synthesiser)))
        self._control = control = Control(board, stack.enter_context(hardware))
        self._beams = Beams(board, control, engines, server.queue_length)
        stack.enter_context(closing(Holding(board, control)))
        board.serve(StatusRequest, self._status)
        engines.worker.wait_until_warm(stopped)

    @property
    def calibration(self) -> str:
        """The id of the calibration in force."""
        return self._engines.synthesiser.calibration

    def run(self) -> None:
        """Serve until told to stop."""
        gc.freeze()  # What start-up made is never scanned again, in the middle of a steer.
        self._board.run(self._stopped)

    def _status(self, _caller: Caller, request: StatusRequest) -> Status:
        hardware = self._control.hardware
        bank = hardware.bank.status()
        return Status(
            state=bank.state,
            calibration=self.calibration,
            phase_codes=bank.phase_codes,
            attenuator_codes=bank.attenuator_codes,
            devices=bank.devices,
            worker=self._engines.worker.status(),
            time_unix_s=time.time(),
            steered_with=hardware.steered_with,
            safe=hardware.is_safe,
            loading=self._engines.loading,
            lease=self._control.leases.status(request.lease),
        )
