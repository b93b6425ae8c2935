"""What `beamctl init --kit phaser` writes: Analog Devices' CN0566, as it is wired."""

import re

from beamctl.controller._workflows.processes import free_ports
from beamctl.synthesis import BadInputError

ELEMENTS = 8
PITCH_M = 0.014  # As pyadi-iio's examples have it. An early version of its class has 0.015.
SOURCE_HZ = 10.525e9  # The nominal frequency of the HB100 that comes with the kit.
BEAM = {
    "direction": {"az_deg": 20, "el_deg": 0},
    "nulls": [{"direction": {"az_deg": -25, "el_deg": 0}, "level_db": -45}],
}

_HOST = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]*")
_CONFIG = """\
# Analog Devices' Phaser kit (CN0566). docs/tutorials/phaser.md leads to a calibrated beam.

[array]
store = "store"
frequency_hz = {frequency_hz!r}  # The source's. A campaign stops and tells you, if it is another.
gain_curve = "nominal"
reverse_phase = false  # `beamctl calibrate check` tells whether this must be true.

[channel]
phase_bits = 7
attenuator_bits = 8
attenuator_step_db = 0.5  # Not used: the gain curve replaces it.

[server]
command = "tcp://127.0.0.1:{command_port}"

[[device]]
driver = "adar1000"
bridge = "iio"
address = "{board}"  # The kit's Raspberry Pi.
channels = [6, 7, 4, 5, 2, 3, 0, 1]  # BEAM0 feeds elements 7, 8, 5 and 6, and BEAM1 3, 4, 1 and 2.
mode = "receive"
tr_switch = true
bias_currents = [8, 22]
pa_bias = "none"
lna_bias = "none"  # The board's amplifiers bias themselves.

[receiver]
driver = "pluto"
address = "{radio}"
phaser = "{board}"  # Whose oscillator and switches it sets.
gain_db = 0
"""
_REHEARSAL = """\
emulated_source_hz = {source_hz:.0f}  # For `beamctl sim` only.

# With no --host, the addresses above are those of `beamctl sim`, whose kit has these errors.
[sim]
probe = "tcp://127.0.0.1:{probe_port}"
seed = 1
gain_error_db = 2
phase_error_deg = 180
state_error_db = 0.1
state_error_deg = 1
noise_db = -40
"""
_REHEARSAL_DETUNING = 0.99924  # Enough that the receiver must search, but not that it objects.


def phaser_config(frequency_hz: float, host: str | None) -> str:
    """Return the configuration of the kit whose Raspberry Pi is `host`, or of an emulated one."""
    if not 1e9 <= frequency_hz <= 1e11:  # The receiver knows the band; this catches a lost unit.
        raise BadInputError(
            f"--frequency-hz is {frequency_hz:g}, but a Phaser receives near 10.5e9"
        )
    command_port, board_port, radio_port, probe_port = free_ports(4)
    rehearsal = ""
    if host is None:
        board = f"ip:127.0.0.1:{board_port}"
        radio = f"ip:127.0.0.1:{radio_port}"
        source_hz = frequency_hz * _REHEARSAL_DETUNING
        rehearsal = _REHEARSAL.format(source_hz=source_hz, probe_port=probe_port)
    elif _HOST.fullmatch(host := host.removeprefix("ip:")):
        board = f"ip:{host}"
        # The Pi reaches the Pluto over USB, and forwards one port to it for other computers.
        on_the_pi = host in ("localhost", "127.0.0.1")
        radio = "ip:192.168.2.1" if on_the_pi else f"ip:{host}:50901"
    else:
        raise BadInputError(f"--host is {host!r}; give a name or an IPv4 address, with no port")
    kit = _CONFIG.format(
        frequency_hz=frequency_hz, command_port=command_port, board=board, radio=radio
    )
    return kit + rehearsal
