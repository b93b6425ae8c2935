"""Taking the array for a campaign, from the daemon or directly, and giving it back as it was."""

import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Protocol, Self

import msgspec

from beamctl.controller._client.connection import DaemonError
from beamctl.controller._config.config import Config
from beamctl.controller._protocol import ArrayCodes, Status
from beamctl.controller._workflows.daemon_access import find_daemon
from beamctl.controller.daemon import Hardware, Snapshot
from beamctl.drivers import BankStatus, Codes, DeviceError
from beamctl.drivers._interface.config import sides_in_words
from beamctl.synthesis import BadInputError, Beam, BeamctlError

from ._folder import Folder, home, read_json, write_json
from ._marks import NewMarks

_LEASE_PURPOSE = "campaign"
_LOOK_S = 1.0
_PATIENCE_S = 20.0  # A daemon that restarts within this time does not stop a campaign.
_POLL_S = 0.05

Say = Callable[[str], None]


class ArrayAccess(Protocol):
    """The array, in the campaign's hands."""

    def set_codes(self, codes: Codes) -> None:
        """Return once every device has confirmed the codes."""

    def holds(self, codes: Codes) -> bool:
        """Return whether, as far as is known, the array has held them ever since."""

    def status(self) -> Status | BankStatus:
        """Return what is known of the devices."""

    def keep(self, codes: Codes, beam: Beam, calibration: str) -> None:
        """Leave a beam's trimmed codes live, and not the earlier beam, unless an error follows."""


@contextmanager
def take_array(
    config: Config,
    folder: Folder,
    marks: NewMarks,
    channels: int,
    say: Say,
    warn: Say,
    *,
    judged: bool = False,
) -> Iterator[ArrayAccess]:
    """Hold the array, and put its beam back however the block ends.

    With `judged`, the caller sends only codes that it has held to the standing limits.
    """
    to_restore = BeamToRestore(config, folder)
    if find_daemon(config) is None:
        say("no daemon is running, so the campaign drives the devices itself")
        if config.limits.in_force and not (judged or config.limits.allow_raw_codes):
            raise BadInputError(
                "a campaign's codes radiate in every direction; set allow_raw_codes under [limits]"
            )
        hardware = Hardware(config, channels, config.default_mode)
        hardware.require_armed()
        with hardware.bank, _DirectAccess(config, hardware, to_restore, marks) as direct:
            yield direct
    else:
        with _LeasedAccess(config, to_restore, say, warn) as leased:
            yield leased


class _EarlierBeam(msgspec.Struct):
    campaign: str
    beam: ArrayCodes
    mode: str | None = None


class BeamToRestore:
    """The beam to put back, on the disk, for when neither campaign nor daemon lives to do it."""

    def __init__(self, config: Config, folder: Folder) -> None:
        self._path = home(config.store) / "earlier-beam.json"
        self._folder = folder
        self._modes = config.by_mode

    def outstanding(self, now: Status | BankStatus) -> _EarlierBeam | None:
        """Return an earlier beam, if the array still has a campaign's codes in its place."""
        if not self._path.exists():
            return None
        earlier = read_json(self._path, _EarlierBeam)
        if len(earlier.beam.phase_codes) != len(now.phase_codes):
            return None
        with suppress(msgspec.ValidationError):  # Unknown codes are taken to be the campaign's.
            live = msgspec.convert(now, ArrayCodes, from_attributes=True).to_codes()
            campaign = Path(earlier.campaign)
            if not (campaign.is_dir() and Folder(campaign).plans_for(live)):
                return None
        if earlier.mode is not None and earlier.mode not in self._modes:
            return None
        return earlier

    def record(self, beam: ArrayCodes | None, mode: str | None = None) -> None:
        """Note the beam to put back, or that there is none."""
        if beam is None:
            self._path.unlink(missing_ok=True)
        else:
            write_json(self._path, _EarlierBeam(str(self._folder.path), beam, mode))


class _DirectAccess:
    """The devices themselves."""

    def __init__(
        self, config: Config, hardware: Hardware, to_restore: BeamToRestore, marks: NewMarks
    ) -> None:
        self._config = config
        self._marks = marks
        self._hardware = hardware
        self._to_restore = to_restore
        self._kept: Codes | None = None

    def __enter__(self) -> Self:
        earlier = self._to_restore.outstanding(self._hardware.bank.status())
        self._earlier = Snapshot(earlier.beam) if earlier else self._hardware.snapshot()
        self._earlier_mode = (earlier.mode if earlier else None) or self._hardware.mode
        self._to_restore.record(self._earlier.codes if self._earlier else None, self._earlier_mode)
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if self._kept is not None and error is None:
            self._to_restore.record(None)
        elif (earlier := self._to_put_back()) is not None:
            try:
                with _uninterrupted():
                    self._hardware.put_back(earlier, self._earlier_mode)
            except DeviceError as failure:
                raise DeviceError(f"{error or ''} {failure}".strip()) from failure
            self._to_restore.record(None)

    def _to_put_back(self) -> Snapshot | None:
        """Return the earlier codes, with any channel parked that has been forbidden since."""
        with suppress(BeamctlError):  # A store that cannot be read must not keep the beam away.
            marked = self._marks.channels()
            if marked and (earlier := self._earlier or self._hardware.snapshot()):
                quietest = self._config.in_mode(self._earlier_mode).synthesiser().quietest_codes
                phase, attenuator = earlier.codes.to_codes()
                parked = [quietest[n] if n in marked else code for n, code in enumerate(attenuator)]
                return Snapshot(ArrayCodes.from_codes(Codes(phase, parked)))
        return self._earlier

    def set_codes(self, codes: Codes) -> None:
        with _uninterrupted():
            self._hardware.set_codes(ArrayCodes.from_codes(codes))

    def holds(self, codes: Codes) -> bool:
        return _ready_with(self.status(), codes)

    def status(self) -> BankStatus:
        return self._hardware.bank.status()

    def keep(self, codes: Codes, beam: Beam, calibration: str) -> None:
        del beam, calibration  # Only a daemon keeps a record of the live beam.
        self.set_codes(codes)
        self._kept = codes


class _LeasedAccess:
    """The daemon's array, under a lease that is renewed through long sweeps and moves."""

    def __init__(self, config: Config, to_restore: BeamToRestore, say: Say, warn: Say) -> None:
        self._config = config
        self._duration_s = config.campaign.lease_s
        self._to_restore = to_restore
        self._say = say
        self._warn = warn
        slowest_s = max(spec.timeout_s for spec in config.devices)
        self._client = config.client(max(_PATIENCE_S, 8 * slowest_s))
        self._kept: Callable[[], object] | None = None  # Sets the codes that are to stay.
        self._done = threading.Event()
        self._renewer = threading.Thread(target=self._renew_lease, name="lease", daemon=True)

    def __enter__(self) -> Self:
        try:
            self._take_lease()
        except BaseException:
            self._client.__exit__()
            raise
        self._renewer.start()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._done.set()
        self._renewer.join()
        if error is not None:
            self._kept = None
        try:
            if not (isinstance(error, DaemonError) and error.code in ("unreachable", "timeout")):
                self._give_back()
        except DaemonError as failure:
            if error is None:
                raise
            if failure.code != "busy":
                self._warn(f"the beam was not put back: {failure}")
        finally:
            self._client.close()

    def set_codes(self, codes: Codes) -> None:
        self._with_lease(lambda: self._client.set_codes(*codes))

    def holds(self, codes: Codes) -> bool:
        now = self._client.status()
        self._require_configured_side(now)
        return now.lease is not None and now.lease.yours and _ready_with(now, codes)

    def status(self) -> Status:
        return self._client.status()

    def keep(self, codes: Codes, beam: Beam, calibration: str) -> None:
        self.set_codes(codes)
        self._kept = partial(self._client.set_codes, *codes, beam=beam, trimmed_from=calibration)

    def _require_configured_side(self, now: Status) -> None:
        """Refuse readings of one side that would be recorded as the other's."""
        theirs = sides_in_words(device.side for device in now.devices)
        if now.mode == self._config.mode and theirs not in (None, self._config.side):
            raise BadInputError(
                f"the daemon has its devices set to {theirs}, but {self._config.path} says "
                f"{self._config.side}; restart it"
            )

    def _give_back(self) -> None:
        if self._client.lease_token is not None:
            self._with_lease(self._release)
            self._to_restore.record(None)

    def _release(self) -> None:
        if self._kept is not None:  # Set again, since a lease that lapsed has undone them.
            self._kept()
        self._client.release(keep=self._kept is not None)

    def _with_lease(self, action: Callable[[], object]) -> None:
        try:
            action()
        except DaemonError as error:
            if error.code != "no_lease":
                raise
            self._say("the lease was lost, or the daemon restarted; taking it again")
            self._take_lease()
            action()

    def _take_lease(self) -> None:
        self._client.lease_token = None
        now = self._client.status()
        if now.lease is not None and now.lease.purpose == _LEASE_PURPOSE:
            self._say(f"waiting {now.lease.left_s:.0f} s for an earlier campaign's lease to lapse")
            deadline_s = time.monotonic() + now.lease.left_s + _LOOK_S
            while now.lease is not None and time.monotonic() < deadline_s:
                time.sleep(_POLL_S)
                now = self._client.status()
        earlier = None if now.steered_with or now.safe else self._to_restore.outstanding(now)
        holder = f"beamctl calibrate, process {os.getpid()} on {socket.gethostname()[:100]}"
        take = partial(self._client.lease, holder, self._duration_s, restore=True)
        if earlier is not None:
            take = partial(take, restore=earlier.beam.to_codes(), mode=earlier.mode)
        try:
            lease = take(purpose=_LEASE_PURPOSE)
        except DaemonError as error:
            if error.code == "busy" and self._client.status().started_unix_s != now.started_unix_s:
                self._take_lease()  # A restart cut the request off.
                return
            if error.code != "bad_request":
                raise
            lease = take()  # A daemon that has run since before an upgrade may not know the key.
        self._to_restore.record(lease.restore, lease.mode)

    def _renew_lease(self) -> None:
        with self._config.client(_LOOK_S) as renewer:
            while not self._done.wait(self._duration_s / 4):
                renewer.lease_token = self._client.lease_token
                with suppress(DaemonError):  # The campaign's next request meets the same trouble.
                    renewer.status()


def _ready_with(now: Status | BankStatus, codes: Codes) -> bool:
    live = (now.state, now.phase_codes, now.attenuator_codes)
    return live == ("ready", codes.phase, codes.attenuator)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM, which could cut a beam's write in two."""
    caught: list[int] = []
    on_main = threading.current_thread() is threading.main_thread()
    usual = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in ((signal.SIGINT, signal.SIGTERM) if on_main else ())
    }
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
