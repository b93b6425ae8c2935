"""The example configurations for bench instruments, under the real `sim` and `serve`."""

import re

import pytest

from tests.controller.rig import codes_of, toward
from tests.outside import ROOT
from tests.ports import free_ports


@pytest.mark.parametrize("name", ["minicircuits", "scpi-template"])
def test_the_example_steers(own_rig, sector_store, name):
    text = (ROOT / "examples" / "configs" / f"{name}.toml").read_text()
    text = text.replace('"store"', f'"{sector_store}"')
    text = text.replace("tcp://127.0.0.1:5555", own_rig.command)
    text = text.replace("tcp://127.0.0.1:6100", own_rig.probe)
    ports = iter(free_ports(2))
    own_rig.config.write_text(re.sub(r"(?<=:)[56]02[0-9]\b", lambda _: str(next(ports)), text))
    rig = own_rig.start("sim", "serve")
    reply = rig.ask("steer", beam=toward(20, 5, nulls=[toward(-40, -25)]), best_effort=True)
    assert reply["ok"], reply
    assert codes_of(reply) == rig.live_codes()
    assert all(map(any, rig.live_codes()))
    assert rig.ask("status")["state"] == "ready"
