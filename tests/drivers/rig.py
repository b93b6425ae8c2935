"""Devices on free loopback ports and pseudo-terminals, for the driver tests."""

import time

from beamctl.drivers import DeviceBank, emulate, parse_device
from tests.ports import free_port

ADDRESSES = {
    "zmq": ("zmq", "tcp://127.0.0.1:{port}"),
    "scpi": ("scpi", "TCPIP::127.0.0.1::{port}::SOCKET"),
    "scpi-asrl": ("scpi", "ASRL{port}.tty::INSTR"),
    "serial": ("serial", "{port}.tty"),
    "serial-socket": ("serial", "socket://127.0.0.1:{port}"),
}
SHORT_S = 0.4  # The time-out where a test waits for one; loopback answers in under 1 ms.
NEVER_S = 3600  # A read interval that keeps the monitor off the wire.


def device(link, folder, channels="0-3", timeout_s=5.0, port=None):
    driver, address = ADDRESSES[link]
    address = address.format(port=port or free_port())
    table = {"driver": driver, "address": address, "channels": channels, "timeout_s": timeout_s}
    return parse_device(table, folder)


def emulator(spec, states=64):
    return emulate(spec, phase_states=states, attenuator_states=states)


def bank_of(*specs, read_interval_s=0.02):
    channels = sum(len(spec.channels) for spec in specs)
    return DeviceBank(specs, channels, read_interval_s=read_interval_s)


def held(emulated):
    return emulated.phase_codes, emulated.attenuator_codes


def commanded(bank):
    status = bank.status()
    return status.phase_codes, status.attenuator_codes


def read_back(bank):
    status = bank.status().devices[0]
    return status.phase_codes, status.attenuator_codes


def wait_until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)


def wait_for_state(bank, state):
    wait_until(lambda: bank.status().state == state)
