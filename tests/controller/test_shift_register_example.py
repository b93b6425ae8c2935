"""The example configuration for shift-register parts, under the real `sim` and `serve`."""

from tests.controller.rig import codes_of, toward, wait_until
from tests.outside import ROOT


def test_the_example_steers_and_outlives_a_power_cycle(own_rig, sector_store):
    text = (ROOT / "examples" / "configs" / "shift-register.toml").read_text()
    text = text.replace('"store"', f'"{sector_store}"')
    text = text.replace("tcp://127.0.0.1:5555", own_rig.command)
    own_rig.config.write_text(text.replace("tcp://127.0.0.1:6100", own_rig.probe))
    rig = own_rig.start("sim", "serve")
    reply = rig.ask("steer", beam=toward(20, 5, nulls=[toward(-40, -25)]), best_effort=True)
    assert reply["ok"], reply
    assert codes_of(reply) == rig.live_codes()
    assert all(map(any, rig.live_codes()))
    rig.stop("sim")
    rig.start("sim")
    wait_until(lambda: rig.live_codes() == codes_of(reply))
    wait_until(lambda: rig.ask("status")["state"] == "ready")
