"""Modes on a device that has no sides of its own, and so cannot show which mode it was left in."""

from contextlib import ExitStack

import pytest

from beamctl.controller import load_config
from beamctl.synthesis import BadInputError
from tests.controller.daemon.bench import SAFE, Bench
from tests.controller.rig import OFFLINE, PATIENCE_S, codes_of, toward
from tests.ports import free_port

TEMPLATES = """
[server]
command = "{command}"
verify = true

[[device]]
driver = "scpi-template"
address = "TCPIP::127.0.0.1::{port}::SOCKET"
channels = "0-15"
timeout_s = {timeout_s}
set = ["PHAS {{all_phase_code}}", "ATT {{all_attenuator_code}}"]
read."PHAS?" = "{{all_phase_code}}"
read."ATT?" = "{{all_attenuator_code}}"

[modes.rx]

[modes.tx]
"""


class TemplateBench(Bench):
    """One instrument, which by default cannot be read in the mode `tx`."""

    def configure(self, tx="device = { read = {} }"):
        self.address = f"tcp://127.0.0.1:{free_port()}"
        text = OFFLINE.format(store="store").replace("[array]", '[array]\nmode = "rx"')
        text += TEMPLATES.format(command=self.address, port=self._ports[0], timeout_s=PATIENCE_S)
        (self.folder / "array.toml").write_text(text + tx)
        self.config = load_config(self.folder / "array.toml")

    def held(self):
        return tuple(self.tiles[0].codes)


@pytest.fixture
def bench(tmp_path, monkeypatch):
    with ExitStack() as stack:
        yield TemplateBench(tmp_path, monkeypatch, stack)


def test_a_beam_of_one_mode_is_not_taken_for_anothers_after_a_restart(bench):
    unreadable = "device = { read = {} }"
    bench.start(unreadable)
    for mode, verifies in (("tx", False), ("rx", True), ("tx", False)):
        assert codes_of(bench.must("steer", beam=toward(20, 0), mode=mode)) == bench.held()
        assert bench.must("status")["devices"][0]["verifies"] == verifies
    status = bench.start(unreadable).must("status")
    assert (status["mode"], status["safe"], bench.held()) == ("rx", True, SAFE)

    same_keys = "frequency_hz = 3.9e9"
    steered = codes_of(bench.start(same_keys).must("steer", beam=toward(20, 0)))
    assert codes_of(bench.start(same_keys).must("status")) == steered == bench.held()


def test_a_mode_may_not_change_the_parts_that_a_device_sets(bench):
    with pytest.raises(BadInputError, match="must set the same parts in all"):
        bench.configure('device = { set = "PHAS {all_phase_code}", read = {} }')
