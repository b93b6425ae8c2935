"""The TOML file that describes an array, its devices and its daemon."""

import os
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import msgspec
from msgspec import Meta

from beamctl.controller._client.client import Client
from beamctl.controller._net.security import SecurityTable
from beamctl.controller._net.sockets import checked_address, host_and_port
from beamctl.drivers import DeviceSpec, DeviceStatus, parse_device
from beamctl.drivers._interface.config import check_wiring, side_of
from beamctl.drivers.instruments import ReceiverSpec
from beamctl.drivers.positioners import PositionerSpec
from beamctl.synthesis import BadInputError, Direction, Parts, Polarisation
from beamctl.synthesis._core.input_errors import in_plain_words
from beamctl.synthesis._core.units import without_units

from .limits import LimitsTable
from .modes import Mode, ModeTable, no_such_mode, parse_modes
from .mount import Mount
from .own_client import OwnClient
from .reference import ReferenceTable
from .safe import SafeTable
from .sim import SimTable
from .synthesiser import ConfiguredSynthesiser, load_configured
from .telemetry import TelemetryTable
from .user_files import read_text


class _Table(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Base of the file's tables: an unknown key is an error."""


class ArrayTable(_Table, frozen=True):
    """Where the array's calibration is kept, and the frequency at which it works.

    Attributes
    ----------
    store
        The store's folder. Its active calibration is used.
    frequency_hz
        The frequency of a beam that names none. It must lie within the calibration's data.
    gain_curve
        `nominal` uses the typical gains of an ADAR1000 where the calibration has no measured ones.
    reverse_phase
        Each phase code advances the phase instead of delaying it. Measured phase states take its
        place.
    mode
        The mode at start, and that of a command that names none. It is needed if there are
        `[modes]`.
    """

    store: Annotated[str, Meta(pattern=r"^[^\x00-\x1f]+$")]
    frequency_hz: Annotated[float, Meta(gt=0, le=1e15)]
    gain_curve: Literal["nominal"] | None = None
    reverse_phase: bool = False
    mode: str | None = None


class ServerTable(_Table, frozen=True):
    """The daemon. Only `serve` and the commands that talk to the daemon need this table.

    Attributes
    ----------
    command
        Where the daemon takes requests: `tcp://HOST:PORT` or `ipc://PATH`. To listen, HOST must be
        an address of this machine, `localhost`, or `*` for every interface, which clients take as
        this machine. Off loopback it needs `[security]`.
    queue_length
        How many beams to be applied the worker may have in hand, and how many previews. One more
        gets `busy`.
    worker_grace_s
        How long the worker may overrun a beam's `time_limit_s` before it is replaced. The request
        then gets `internal`.
    verify
        `true` reads every beam back before the reply, on each device that can be read, and `false`
        never does. By default a device is read back once it has confirmed codes and held others.
    max_requests_per_s
        The most requests that one connection may make in a second. Further ones get `busy`, but
        `safe` always gets through.
    worker_processes
        The most processes that compute previews at once; by default the cores but one, up to 4.
        Each holds a copy of the calibration, and an extra one ends after a minute without work.
        Beams to be applied are computed one at a time, in their order.
    """

    command: str
    queue_length: Annotated[int, Meta(ge=1, le=1024)] = 16
    worker_grace_s: Annotated[float, Meta(gt=0, le=3600)] = 30.0
    verify: bool | None = None
    max_requests_per_s: Annotated[int, Meta(ge=1, le=10_000_000)] = 10_000
    worker_processes: Annotated[int, Meta(ge=1, le=256)] | None = None


class CampaignTable(_Table, frozen=True):
    """Where the probe stands, and how readings are taken.

    Attributes
    ----------
    direction
        The probe's direction from the array. A positioner is moved there, except by `patterns`,
        then off axis to verify, and stays where the last reading left it.
    distance_m
        From the array's origin to the probe. Without it, the probe is in the far field.
    polarisation
        The probe's polarisation; by default the array's strongest.
    frequencies_hz
        Frequencies to measure as well as `[array] frequency_hz`, in the same sweep.
    settle_s
        A wait between setting the codes and reading.
    conjugate
        The receiver's phase has the opposite sign, as with I and Q exchanged. It applies when
        readings are solved, so the files keep them as read.
    lease_s
        How long after a campaign is killed the daemon puts the beam back.
    limit_db
        The largest error with which a calibration passes its verification. −15 dB is 7° and 1.1 dB
        RMS.
    gate_s
        Drop echoes that arrive more than this after the direct path. It needs up to 402 frequencies
        that span 2 / `gate_s`, in steps of at most 1 / (4 `gate_s`); a receiver whose phase holds
        from one frequency to the next; and a state table, if there is one, that covers the sweep.
    reference
        A reference antenna, for absolute gain.
    """

    direction: Direction = Direction(az_deg=0.0, el_deg=0.0)
    distance_m: Annotated[float, Meta(gt=0, le=1e6)] | None = None
    polarisation: Polarisation | None = None
    frequencies_hz: Annotated[
        tuple[Annotated[float, Meta(gt=0, le=1e15)], ...], Meta(max_length=1601)
    ] = ()
    settle_s: Annotated[float, Meta(ge=0, le=60)] = 0.0
    conjugate: bool = False
    lease_s: Annotated[float, Meta(ge=0.1, le=3600)] = 5.0
    limit_db: Annotated[float, Meta(ge=-100, le=-3)] = -15.0  # Errors of 7° and 1.1 dB RMS.
    gate_s: Annotated[float, Meta(ge=1e-12, le=1e-4)] | None = None
    reference: ReferenceTable | None = None


class ConfigFile(_Table, frozen=True):
    """One TOML file describes an array, its devices and its daemon.

    An unknown key is an error. Paths are relative to the file. A key that ends in `_hz` or `_m` may
    be typed with its unit, as `"3.5 GHz"`. The file may be UTF-8 or UTF-16, with or without a
    byte-order mark, with any line ends, and up to 4 MiB.
    """

    array: ArrayTable
    channel: Parts
    server: ServerTable | None = None
    device: list[dict[str, Any]] = []
    safe: SafeTable = SafeTable()
    receiver: dict[str, Any] | None = None
    positioner: dict[str, Any] | None = None
    campaign: CampaignTable = CampaignTable()
    sim: SimTable = SimTable()
    limits: LimitsTable = LimitsTable()
    mount: Mount | None = None
    telemetry: TelemetryTable = TelemetryTable()
    security: SecurityTable = SecurityTable()
    modes: dict[str, ModeTable] = {}


@dataclass(frozen=True, kw_only=True)
class Config:
    """A checked configuration, with the paths inside it made absolute.

    Attributes
    ----------
    path
        The file that it came from.
    store, frequency_hz, gain_curve, reverse_phase
        The `[array]` table.
    parts
        The `[channel]` table.
    server, devices, safe, sim
        The `[server]`, `[[device]]`, `[safe]` and `[sim]` tables.
    receiver, positioner, campaign
        The tables of those names, which calibration campaigns use.
    limits, mount, telemetry, security
        The tables of those names, for live operation.
    modes, default_mode
        The `[modes]`, and the one that `[array] mode` names; none and None if there are none.
    mode
        The one of them that `frequency_hz` and `devices` are those of. `in_mode` gives another.
    """

    path: Path
    store: Path
    frequency_hz: float
    gain_curve: Literal["nominal"] | None = None
    reverse_phase: bool = False
    parts: Parts
    server: ServerTable | None
    devices: tuple[DeviceSpec, ...]
    safe: SafeTable
    sim: SimTable
    receiver: "ReceiverSpec | None" = None
    positioner: "PositionerSpec | None" = None
    campaign: CampaignTable = field(default_factory=CampaignTable)
    limits: LimitsTable = field(default_factory=LimitsTable)
    mount: Mount | None = None
    telemetry: TelemetryTable = field(default_factory=TelemetryTable)
    security: SecurityTable = field(default_factory=SecurityTable)
    modes: tuple[Mode, ...] = ()
    default_mode: str | None = None
    mode: str | None = None

    def in_mode(self, mode: str | None) -> Self:
        """Return the configuration as it is in one of its modes.

        Parameters
        ----------
        mode
            A name under `[modes]`. None keeps the present one.

        Raises
        ------
        BadInputError
            If there is no such mode.
        """
        if mode is None or mode == self.mode:
            return self
        for each in self.modes:
            if each.name == mode:
                return replace(
                    self, mode=mode, frequency_hz=each.frequency_hz, devices=each.devices
                )
        names = [each.name for each in self.modes]
        raise BadInputError(f"{self.path}: {no_such_mode(mode, names)}")

    @property
    def by_mode(self) -> dict[str | None, Self]:
        """The configuration in each mode, the present one first. Without modes, its key is None."""
        names = [self.mode, *(each.name for each in self.modes)]
        return {name: self.in_mode(name) for name in names}

    @property
    def side(self) -> str | None:
        """The side that the devices are configured for, such as `transmit`, if they have two."""
        return side_of(self.devices)

    def require_safe_listeners(self) -> None:
        """Refuse a listener of the daemon that other machines could use without a key.

        Raises
        ------
        BadInputError
            Naming the listener's key; or if there is no `[server]`.
        """
        require_safe = self.security.require_safe
        require_safe("server.command", self.require_server().command, curve=True)
        require_safe("telemetry.publish", self.telemetry.publish, curve=True)
        require_safe("telemetry.metrics", self.telemetry.metrics)
        require_safe("mount.rotctld", self.mount.rotctld if self.mount else None)

    def require_server(self) -> ServerTable:
        """Return `[server]`, or raise `BadInputError` if the file has none."""
        if self.server is None:
            raise BadInputError(
                f'{self.path} needs a [server] table, with command = "tcp://127.0.0.1:5555" say'
            )
        return self.server

    def synthesiser(
        self, calibration_id: str | None = None, *, mode: str | None = None
    ) -> ConfiguredSynthesiser:
        """Return a synthesiser that gives the codes that this array's daemon would.

        Parameters
        ----------
        calibration_id
            A calibration of the store; by default the mode's active one.
        mode
            A name under `[modes]`; by default the configuration's own.

        Returns
        -------
        Synthesiser
            Its `synthesise` heeds `gain_curve`, `[limits]` and the beam's `time_limit_s`.

        Raises
        ------
        BadInputError
            If the store has no such calibration, or it does not suit the parts or `gain_curve`.
        OutOfDomainError
            If the calibration does not cover `frequency_hz`.
        """
        return load_configured(self.in_mode(mode), calibration_id)

    def client(self, timeout_s: float = 10.0, name: str | None = None) -> Client:
        """Return a client of this configuration's daemon.

        Parameters
        ----------
        timeout_s
            How long a call waits for the daemon.
        name
            What the journal calls this client.

        Returns
        -------
        Client
            It has the keys of `[security]` and the configuration's mode, and connects at its first
            call. That raises `BadInputError` if the daemon drives other devices than this
            configuration lists; `safe` does so only if the daemon drives none of them.

        Raises
        ------
        BadInputError
            If there is no `[server]`, or a key file is unusable.
        """
        return OwnClient(self, timeout_s, name)

    def other_devices(self, driven: Sequence[DeviceStatus]) -> str | None:
        """Say what is wrong if a daemon that drives these devices is not this array's.

        Parameters
        ----------
        driven
            The daemon's `Status.devices`.

        Returns
        -------
        str or None
            The message; None if drivers, addresses and channels are those listed, in any order.
            A copy of the daemon's file in another folder lists the same devices, provided that
            one of them has an address that is not relative.
        """
        theirs = sorted((each.driver, tuple(each.channels), each.address) for each in driven)
        ours = sorted((spec.driver, spec.channels, spec.address) for spec in self.devices)
        if theirs == ours or _is_a_copy(ours, theirs, self.path.parent.absolute()):
            return None
        return (
            f"the daemon at {self.require_server().command} drives other devices or channels than "
            f"{self.path} lists; restart it, or give this array another server.command"
        )

    @property
    def campaign_frequencies_hz(self) -> tuple[float, ...]:
        """The frequencies that a campaign measures, the array's own among them, ascending."""
        return tuple(sorted({self.frequency_hz, *self.campaign.frequencies_hz}))

    def require_devices(self) -> tuple[DeviceSpec, ...]:
        """Return the devices, or raise `BadInputError` if a part of the channels has none."""
        if not self.devices:
            raise BadInputError(f"{self.path} needs a [[device]] table for each device")
        controls = {spec.controls for spec in self.devices}
        for part, bits in (
            ("phase", self.parts.phase_bits),
            ("attenuator", self.parts.attenuator_bits),
        ):
            if bits and controls.isdisjoint({"both", part}):
                raise BadInputError(
                    f"{self.path}: {part}_bits is {bits}, but no [[device]] controls the {part}"
                )
        return self.devices


def load_config(path: str | os.PathLike[str]) -> Config:
    """Read and check a configuration, without opening its store or its devices.

    Parameters
    ----------
    path
        The TOML file. Relative paths inside it start from its folder.

    Returns
    -------
    Config
        Its `synthesiser()` computes beams offline, and its `client()` reaches the daemon.

    Raises
    ------
    BadInputError
        Naming the file and the key at fault.
    """
    path = Path(path)
    text = read_text(path)
    try:
        return _resolved(msgspec.convert(without_units(tomllib.loads(text)), ConfigFile), path)
    except (msgspec.ValidationError, BadInputError) as error:
        raise BadInputError(f"{path}: {in_plain_words(error, ConfigFile)}") from None
    except (ValueError, RecursionError) as error:
        raise BadInputError(f"{path} is not valid TOML: {error}") from None


def _resolved(file: ConfigFile, path: Path) -> Config:
    folder = path.absolute().parent
    server, sim = file.server, file.sim
    if server is not None:
        command = checked_address("server.command", server.command, folder)
        server = msgspec.structs.replace(server, command=command)
    if sim.probe is not None:
        sim = msgspec.structs.replace(sim, probe=checked_address("sim.probe", sim.probe, folder))
    if sim.store is not None:
        sim = msgspec.structs.replace(sim, store=str(folder / os.path.expanduser(sim.store)))  # noqa: PTH111
    modes = parse_modes(file.modes, file.array.frequency_hz, file.device, folder, file.channel)
    if default := _default_mode(file.array.mode, modes):
        frequency_hz = default.frequency_hz
        devices = default.devices
    else:
        frequency_hz = file.array.frequency_hz
        devices = tuple(parse_device(table, folder, file.channel) for table in file.device)
        check_wiring(devices)
    switches = any(mode.devices != devices for mode in modes)
    if switches and not file.channel.attenuator_bits and file.safe.phase_codes is None:
        raise BadInputError(
            "devices change mode in the safe state, and an array without attenuators has no "
            "default one; give [safe] phase_codes"
        )
    if devices and file.safe != SafeTable():
        file.safe.codes(file.channel, 1 + max(max(spec.channels) for spec in devices))
    receiver = positioner = None
    if file.receiver is not None:
        from beamctl.drivers.instruments import parse_receiver

        receiver = parse_receiver(file.receiver, folder)
    if file.positioner is not None:
        from beamctl.drivers.positioners import parse_positioner

        positioner = parse_positioner(file.positioner, folder)
    return Config(
        path=path,
        store=folder / os.path.expanduser(file.array.store),  # noqa: PTH111  # It never raises.
        frequency_hz=frequency_hz,
        gain_curve=file.array.gain_curve,
        reverse_phase=file.array.reverse_phase,
        parts=file.channel,
        server=server,
        devices=devices,
        safe=file.safe,
        receiver=receiver,
        positioner=positioner,
        campaign=file.campaign,
        limits=file.limits,
        security=msgspec.structs.replace(
            file.security, keys=file.security.keys and str(folder / file.security.keys)
        ),
        mount=_resolved_mount(file.mount, folder) if file.mount else None,
        telemetry=_resolved_telemetry(file.telemetry, folder),
        sim=sim,
        modes=modes,
        default_mode=file.array.mode,
        mode=file.array.mode,
    )


def _default_mode(name: str | None, modes: Sequence[Mode]) -> Mode | None:
    names = [each.name for each in modes]
    if name is None and modes:
        raise BadInputError(f"[array] needs the mode to start in: one of {', '.join(names)}")
    if name is None:
        return None
    if name not in names:
        raise BadInputError(f"array.mode: {no_such_mode(name, names)}")
    return modes[names.index(name)]


def _resolved_mount(mount: Mount, folder: Path) -> Mount:
    if mount.rotctld is not None:
        host_and_port("mount.rotctld", mount.rotctld)
    return msgspec.structs.replace(mount, beam=mount.beam and str(folder / mount.beam))


def _resolved_telemetry(table: TelemetryTable, folder: Path) -> TelemetryTable:
    if table.metrics is not None:
        host_and_port("telemetry.metrics", table.metrics)
    publish = table.publish and checked_address("telemetry.publish", table.publish, folder)
    journal = table.journal and str(folder / table.journal)
    return msgspec.structs.replace(table, publish=publish, journal=journal)


_Listing = list[tuple[str, tuple[int, ...], str]]  # Each device's driver, channels and address.


def _is_a_copy(ours: _Listing, theirs: _Listing, folder: Path) -> bool:
    """Tell whether the listings differ only in the folder from which relative paths start.

    Two arrays may each have a `tile.tty` beside their files, but they cannot share a device. So
    one device must be the very same.
    """
    if len(ours) != len(theirs) or set(ours).isdisjoint(theirs):
        return False
    for (*our_device, our_address), (*their_device, their_address) in zip(
        ours, theirs, strict=True
    ):
        _, in_folder, relative = our_address.partition(f"{folder}{os.sep}")
        moved = bool(in_folder) and their_address.endswith(os.sep + relative)
        if our_device != their_device or not (our_address == their_address or moved):
            return False
    return True
