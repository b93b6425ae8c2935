"""The daemon: its services, put together, and `status`."""

import gc
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from beamctl.controller._config.config import Config
from beamctl.controller._net.security import Gatekeeper, KeyFolder
from beamctl.controller._protocol import Status, StatusRequest
from beamctl.controller._workflows.temperature import temperature_warnings
from beamctl.synthesis import BeamctlError

from ._array.gate import ArrayGate
from ._array.hardware import Hardware
from ._array.state import Calibration
from ._loop.event_loop import EventLoop
from ._loop.systemd import keep_alive, notify
from ._loop.ticket import Ticket
from ._services.history import HistoryService
from ._services.lease import LeaseService
from ._services.load import LoadService, prepare
from ._services.mark import MarkService
from ._services.recall import RecallService
from ._services.rotctld import RotctldService
from ._services.safe import SafeService
from ._services.schedule import ScheduleService
from ._services.steer import SteerService
from ._services.stream import StreamService
from ._services.upkeep import Upkeep

_log = logging.getLogger(__name__)


class Daemon:
    """The daemon that `beamctl serve` runs: the command socket, the devices and the worker.

    Making one opens all three and waits for the worker to be warm; `run` then serves requests.

    Parameters
    ----------
    config
        A configuration with `[server]` and at least one `[[device]]`.
    stack
        Takes charge of everything that is opened. Closing it shuts the daemon down.
    stopped
        Polled at least every 0.1 s while the daemon is idle; once it returns True, `run` ends.

    Raises
    ------
    BadInputError
        If the configuration, its keys or the store's active calibration cannot be used.
    BeamctlError
        If an address cannot be bound, or the worker cannot start.
    """

    def __init__(self, config: Config, stack: ExitStack, stopped: Callable[[], bool]) -> None:
        server = config.require_server()
        config.require_devices()
        config.require_safe_listeners()
        keys = Gatekeeper(KeyFolder(config.security.keys)) if config.security.keys else None
        self._stopped = stopped
        self._tracking: RotctldService | None = None
        self._safe_at_shutdown = config.safe.at_shutdown
        calibrations = {mode: Calibration(config.synthesiser(mode=mode)) for mode in config.by_mode}
        channels = calibrations[config.mode].synthesiser.channels
        for calibration in calibrations.values():
            prepare(calibration, channels)
        hardware = Hardware(config, channels)
        self._loop = loop = EventLoop(server, keys, stack)
        stack.enter_context(hardware.bank)
        self._gate = gate = stack.enter_context(closing(ArrayGate(loop, hardware, calibrations)))
        self._loading = loading = stack.enter_context(closing(LoadService(loop, gate, config)))
        self._safety = safety = stack.enter_context(closing(SafeService(loop, gate, config)))
        self._steering = steering = SteerService(loop, gate, loading, server.queue_length)
        upkeep = Upkeep(loop, gate, steering, safety)
        loading.after_load = upkeep.after_load
        recalling = stack.enter_context(closing(RecallService(loop, gate, loading, config)))
        self._scheduling = ScheduleService(loop, gate, loading, steering, recalling)
        self._leasing = LeaseService(loop, gate, upkeep, config.limits.allow_raw_codes)
        StreamService(loop, gate, steering)
        MarkService(loop, gate, loading, upkeep, config)
        self._history = HistoryService(loop, gate, config.telemetry, self._status, stack)
        loop.serve(StatusRequest, self._serve_status)
        stack.callback(self._shut_down)
        loop.complete(upkeep.start(config.safe.at_start))
        if config.mount is not None and config.mount.rotctld is not None:
            self._tracking = RotctldService(loop, gate, config.mount)
            stack.enter_context(closing(self._tracking.server))
        for worker in loading.workers.values():
            worker.wait_until_warm(stopped)

    @property
    def calibration(self) -> str:
        """The id of the calibration in force."""
        return self._gate.calibration.id

    def run(self) -> None:
        """Serve requests until `stopped` returns True, on the thread that made the daemon."""
        gc.freeze()  # What start-up made is never scanned again, in the middle of a steer.
        notify("READY=1")
        self._loop.spawn(keep_alive(self._loop))
        self._loop.run(self._stopped)
        notify("STOPPING=1")
        self._loop.refuse_from_now()

    def _shut_down(self) -> None:
        self._loop.refuse_from_now()
        self._gate.supersede(self._loop.next_number(), "the daemon's stopping")
        try:
            self._loop.complete(self._leave_the_array())
        finally:
            self._loop.close()

    async def _leave_the_array(self) -> None:
        """Carry out any `safe` that has arrived, end the lease, and heed `[safe] at_shutdown`."""
        await self._loop.socket_read()
        await self._loop.turn()
        try:
            await self._leasing.end(redesign=False)
        except BeamctlError as error:
            _log.warning("%s", error)
        if self._safe_at_shutdown:
            await self._loop.turn()
            await self._safety.make_safe(self._gate.own_ticket())

    async def _serve_status(self, ticket: Ticket, _request: StatusRequest) -> Status:
        return self._status(ticket.lease)

    def _status(self, lease: str | None = None) -> Status:
        gate = self._gate
        mode = gate.hardware.mode
        bank = gate.hardware.bank.status()
        switching = bank.switching or mode != gate.hardware.mode  # Another thread may be writing.
        origin = gate.state.origin_of(bank)
        synthesiser = gate.calibration.synthesiser
        warnings = temperature_warnings(synthesiser.array, bank.devices)
        if synthesiser.mode_warning is not None:
            warnings.append(synthesiser.mode_warning)
        return Status(
            state=bank.state,
            calibration=self.calibration,
            phase_codes=bank.phase_codes,
            attenuator_codes=bank.attenuator_codes,
            devices=bank.devices,
            worker=self._loading.worker_status(),
            time_unix_s=time.time(),
            steered_with=origin.calibration if origin else None,
            trimmed=origin is not None and origin.trimmed,
            safe=origin is not None and origin.safe and bank.state == "ready",
            loading=self._loading.loading,
            lease=gate.leases.status(lease),
            timed=self._scheduling.status(),
            cache_hits=self._steering.cache_hits,
            journal_dropped=self._history.dropped,
            held=gate.held,
            violations=gate.state.violations,
            started_unix_s=self._loop.started_unix_s,
            tracking=self._tracking.status if self._tracking else None,
            warnings=warnings,
            mode=None if switching else mode,
            calibrations={name: each.id for name, each in gate.calibrations.items() if name},
        )
