"""Checking a configuration, its store and its devices, without changing any of them."""

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Literal

import msgspec

from beamctl.calibration import Store
from beamctl.controller._client.connection import DaemonError
from beamctl.controller._config.config import Config, load_config
from beamctl.controller._config.own_client import OtherDaemonError
from beamctl.controller._config.synthesiser import load_configured
from beamctl.controller._protocol import Status
from beamctl.drivers import (
    DeviceBank,
    DeviceError,
    DeviceSpec,
    UnknownCodesError,
    examine,
)
from beamctl.drivers._interface.channel_lists import format_channels
from beamctl.synthesis import BadInputError, BeamctlError

from .daemon_access import find_daemon

_DAEMON_TIMEOUT_S = 0.5


class Check(msgspec.Struct):
    """One finding. If it is not `ok`, `message` says what to fix.

    Attributes
    ----------
    device
        The index of the `[[device]]` table, in a check of a device.
    """

    name: Literal[
        "configuration", "store", "channels", "daemon", "device", "receiver", "positioner"
    ]
    ok: bool
    message: str
    device: int | None = None


def diagnose(path: Path, mode: str | None = None) -> Iterator[Check]:
    """Yield every check that can be made; one failure does not hide the others.

    The store is checked in each of the array's modes, unless `mode` names one.
    """
    try:
        config = load_config(path).in_mode(mode)
        config.require_devices()
    except BadInputError as error:
        yield Check("configuration", False, str(error))
        return
    offline = "" if config.server else "; `beamctl serve` will need a [server] table"
    yield Check("configuration", True, f"{path} is valid{offline}")
    yield from _check_store(config, [config] if mode else list(config.by_mode.values()))
    if config.server is None:
        yield from _check_devices(config, None)
    else:
        daemon, status = _ask_daemon(config)
        of_devices = _check_devices(config, status)
        if status is None and daemon.ok and not all(check.ok for check in of_devices):
            daemon, status = _ask_daemon(config)  # One that was starting may have taken them since.
            if status is not None:
                of_devices = _check_devices(config, status)
        yield daemon
        yield from of_devices
    if config.receiver or config.positioner:
        from beamctl.controller.campaign import examine_instruments

        yield from (Check(*found) for found in examine_instruments(config))


def _check_devices(config: Config, status: Status | None) -> list[Check]:
    """Take each device's state from the daemon's status, or else examine the device itself."""
    devices = config.devices
    watched = {(each.driver, each.address): each for each in status.devices} if status else {}

    def check_device(index: int, spec: DeviceSpec) -> Check:
        if seen := watched.get((spec.driver, spec.address)):
            found = seen.error or f"{spec}: {seen.model}, ready"
            return Check("device", seen.error is None, f"{found} (from the daemon)", index)
        try:
            in_modes = [each.devices[index] for each in config.by_mode.values()]
            return Check("device", True, f"{spec}: {_examine_in_any_mode(in_modes)}", index)
        except DeviceError as error:
            return Check("device", False, str(error), index)

    with ThreadPoolExecutor(len(devices)) as pool:
        return list(pool.map(check_device, range(len(devices)), devices))


def _examine_in_any_mode(specs: list[DeviceSpec]) -> str:
    """Examine a device that may have been left in any mode, and tells its codes only in that."""
    for spec in specs[:-1]:
        try:
            return examine(spec)
        except DeviceError as error:
            if not isinstance(error.__cause__, UnknownCodesError):
                raise
    return examine(specs[-1])


def _check_store(config: Config, in_modes: list[Config]) -> Iterator[Check]:
    try:
        if faults := Store(config.store).verify():
            raise BadInputError("; ".join(faults))
    except (BeamctlError, OSError) as error:
        yield Check("store", False, str(error))
        return
    arrays = {}
    for each in in_modes:
        prefix = f"mode {each.mode}: " if each.mode else ""
        try:
            synthesiser = load_configured(each)
            limits = synthesiser.limits  # The daemon does not start with a cone that it cannot see.
        except (BeamctlError, OSError) as error:
            yield Check("store", False, f"{prefix}{error}")
            continue
        arrays[each.mode] = synthesiser.array
        sound = (
            f"calibration {synthesiser.calibration} is sound and serves {each.frequency_hz:g} Hz"
        )
        found = synthesiser.mode_warning or "; ".join([sound, *(limits.warnings if limits else [])])
        yield Check("store", synthesiser.mode_warning is None, prefix + found)
    forbidding = Counter(n for array in arrays.values() for n in array.forbidden_channels)
    if uneven := [channel for channel, modes in forbidding.items() if modes < len(arrays)]:
        channels = format_channels(sorted(uneven))
        remedy = f"run `beamctl store amend` with --failed or --well {channels}"
        yield Check("store", False, f"only some modes forbid channel {channels}; {remedy}")
    for count in sorted({array.channels for array in arrays.values()}):
        try:
            DeviceBank(config.devices, count)  # Checks the cover, and opens nothing.
        except BadInputError as error:
            yield Check("channels", False, str(error))
        else:
            yield Check("channels", True, f"the devices cover all {count} channels")


def _ask_daemon(config: Config) -> tuple[Check, Status | None]:
    address = config.require_server().command
    try:
        config.require_safe_listeners()
        status = find_daemon(config, look_s=_DAEMON_TIMEOUT_S)
    except OtherDaemonError as error:
        return Check("daemon", False, str(error)), error.status
    except (BadInputError, DaemonError) as error:
        return Check("daemon", False, str(error)), None
    if status is None:
        return Check("daemon", True, f"none is running at {address}"), None
    found = f"running at {address} with calibration {status.calibration}, state {status.state}"
    if status.mode is not None:
        found += f", in mode {status.mode}"
    if status.held:
        found += "; the safe state is held until `beamctl arm`"
    return Check("daemon", status.state != "fault", found), status
