"""A daemon on a simulated array, for users' own tests. It is also a pytest plug-in."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest

from beamctl.calibration import Store
from beamctl.synthesis import Array, layouts
from beamctl.synthesis._core.numeric import SPEED_OF_LIGHT_M_PER_S

from ._client.client import Client
from ._workflows.processes import PATIENCE_S, Probe, free_ports, probe_at, run_service

__all__ = ["SimulatedArray", "simulated_array"]

_CONFIG = """\
[array]
store = "store"
frequency_hz = {frequency_hz!r}

[channel]
{channel}

[server]
command = "tcp://127.0.0.1:{0}"

[[device]]
driver = "zmq"
address = "tcp://127.0.0.1:{1}"
channels = "0-{last}"

{instruments}
{toml}

[sim]
probe = "tcp://127.0.0.1:{2}"
{sim}
"""
_INSTRUMENTS = """\
[receiver]
driver = "vna"
address = "TCPIP::127.0.0.1::{3}::SOCKET"

[positioner]
driver = "rotctld"
address = "127.0.0.1:{4}"
speed_deg_s = 1000
settle_s = 0
"""
_CHANNEL = {"phase_bits": 6, "attenuator_bits": 6, "attenuator_step_db": 0.5}


@dataclass(frozen=True)
class SimulatedArray:
    """A running daemon, and the simulated array behind it.

    Attributes
    ----------
    address
        The daemon's command address.
    config
        The configuration file, for `load_config` or a command's `--config`.
    client
        A client of the daemon.
    probe
        Sends a request, as a dict, to the simulator's probe socket and returns the reply.
    """

    address: str
    config: Path
    client: Client
    probe: Probe

    def codes(self) -> tuple[list[int], list[int]]:
        """Return the phase and attenuator codes that the emulated device holds."""
        reply = self.probe({"op": "codes"})
        return reply["phase_codes"], reply["attenuator_codes"]

    def field(self, **direction: float) -> tuple[complex, complex]:
        """Return the far field that the array radiates now, hidden errors included.

        Parameters
        ----------
        **direction
            `az_deg` and `el_deg`, `theta_deg` and `phi_deg`, or `u` and `v`.

        Returns
        -------
        tuple of complex
            Eθ and Eφ, at the configured frequency.
        """
        reply = self.probe(
            {"op": "field", "direction": {key: float(value) for key, value in direction.items()}}
        )
        return complex(*reply["e_theta"]), complex(*reply["e_phi"])

    def inject(self, **fault: Any) -> None:
        """Make the device misbehave; with no fault, make it well.

        Parameters
        ----------
        **fault
            The keys of the probe's `inject` request; see docs/how-to/simulation.md#faults.
        """
        self.probe({"op": "inject", "device": 0, **fault})


@contextmanager
def simulated_array(
    folder: Path,
    array: Array | None = None,
    *,
    frequency_hz: float = 3.5e9,
    channel: dict[str, Any] | None = None,
    sim: dict[str, Any] | None = None,
    toml: str = "",
    instruments: bool = False,
) -> Iterator[SimulatedArray]:
    """Run a simulator and a daemon on free loopback ports, for the length of a `with` block.

    Parameters
    ----------
    folder
        An existing folder, in which the store and the configuration are made.
    array
        By default 4 × 4 cosine elements, half a wave apart. `Store(path).load().array` is yours.
    frequency_hz
        The configured frequency.
    channel
        The keys of `[channel]`. By default 6 phase bits, and 6 attenuator bits of 0.5 dB.
    sim
        The keys of `[sim]`. By default the array has no hidden errors.
    toml
        Further tables for the configuration, such as `[limits]`.
    instruments
        Whether to add a network analyser and a turntable, for campaigns, `measure` and `trim`.

    Yields
    ------
    SimulatedArray
        Both processes, ready for requests.

    Raises
    ------
    BeamctlError
        If either does not start.
    """
    half_wave_m = SPEED_OF_LIGHT_M_PER_S / frequency_hz / 2
    array = array or Array(patterns=layouts.grid(4, 4, half_wave_m))
    Store(folder / "store", create=True).add(array)
    ports, config = free_ports(5), folder / "array.toml"
    keys = {"channel": _lines(channel or _CHANNEL), "sim": _lines(sim or {}), "toml": toml}
    keys["instruments"] = _INSTRUMENTS.format(*ports) if instruments else ""
    config.write_text(
        _CONFIG.format(*ports, frequency_hz=frequency_hz, last=array.channels - 1, **keys)
    )
    address = f"tcp://127.0.0.1:{ports[0]}"
    with (
        run_service("sim", config),
        run_service("serve", config),
        Client(address, PATIENCE_S) as client,
        probe_at(f"tcp://127.0.0.1:{ports[2]}") as probe,
    ):
        yield SimulatedArray(address, config, client, probe)


def _lines(table: dict[str, Any]) -> str:
    return "\n".join(f"{key} = {json.dumps(value)}" for key, value in table.items())


def pytest_configure(config: pytest.Config) -> None:
    """Declare the marker."""
    config.addinivalue_line("markers", "beamctl(**arguments): set up the beamctl_array fixture")


@pytest.fixture
def beamctl_array(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[SimulatedArray]:
    """Give a test a daemon; `@pytest.mark.beamctl` passes arguments to `simulated_array`."""
    marker = request.node.get_closest_marker("beamctl")
    with simulated_array(
        tmp_path_factory.mktemp("beamctl"), **(marker.kwargs if marker else {})
    ) as array:
        yield array
