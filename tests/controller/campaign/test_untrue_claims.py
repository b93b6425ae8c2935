"""Faults of the array or the bench that can look, in the readings, like a beam that passes."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from beamctl.calibration._derive import with_failed
from beamctl.controller import campaign
from beamctl.controller.sim._range import Range
from beamctl.drivers import Codes, DeviceError
from beamctl.synthesis import Array, BadInputError, BeamctlError, Sweep, layouts
from tests.controller.campaign.test_campaign import Watcher
from tests.controller.campaign.test_trim import BEAM, NULL, POSITIONER, Lab, interrupt
from tests.controller.rig import toward

GRID = layouts.grid(4, 4, 0.0428)


@pytest.fixture
def spoil(monkeypatch):
    """Passes what the simulated receiver reads through a function."""
    true = Range.measure
    return lambda fault: monkeypatch.setattr(Range, "measure", lambda *given: fault(true(*given)))


def test_lobes_between_the_cuts_do_not_pass_and_a_strip_confirms_nothing(tmp_path):
    """Opposite quarters of the array are 70° out of phase, which changes neither principal cut."""
    x, y, _ = GRID.positions_m.T
    quarters = Sweep(values=[np.exp(1j * np.radians(35) * np.sign(x * y))])
    beam = toward(0, 0, method="steer", sidelobes={"level_db": -11.5, "beyond_deg": 40})
    with Lab(tmp_path, POSITIONER, array=Array(patterns=GRID, channel_gains=quarters)) as lab:
        lab.store.add(Array(patterns=GRID))
        lobes_db = []
        lab.at = {5: lambda: lobes_db.append(lab.true_db((31, 27), (0, 0)))}
        found = campaign.measure(lab.config, beam, lab)
        assert lobes_db[0] > -11.5
        assert not found.passed
        strip = campaign.measure(lab.config, beam, az_deg=range(40, 57, 4), el_deg=[0, 1])
        assert (strip.limits[0].in_part, strip.confirmed) == (True, False)


@pytest.mark.parametrize("compression_db", [0, 1])
def test_losses_are_true_with_a_table_for_each_channel_and_under_compression(
    tmp_path, spoil, compression_db
):
    rng = np.random.default_rng(3)
    ideal = np.outer(np.exp(-2j * np.pi * np.arange(64) / 64), 10 ** (-np.arange(64) / 40))
    drives = 10 ** (rng.uniform(-4, 0, 16) / 20)
    known = Array(patterns=GRID, state_table=Sweep(values=[drives[:, None, None] * ideal]))
    stale = Sweep(values=[np.exp(1j * rng.uniform(-0.8, 0.8, 16))])
    beam = toward(*NULL, method="steer", max_gain_loss_db=0.6, max_eirp_loss_db=0.5)
    with Lab(tmp_path, array=replace(known, channel_gains=stale)) as lab:
        lab.store.add(known)
        levels = []

        def compress(value):  # By `compression_db` at the first reading, which is of the beam.
            levels.append(np.abs(value))
            excess = 10 ** (compression_db / 10) - 1
            return value / np.sqrt(1 + excess * (levels[-1] / levels[0]) ** 2)

        spoil(compress)
        found = campaign.measure(lab.config, beam)
        truth = lab.simulator._sides.configured[0].truth
        direction = lab.config.campaign.direction

        def field(phase, attenuator):
            return truth.field(Codes(phase, attenuator), direction, 3.5e9)[0]

        # A channel's own field is half of the change when its phase is reversed.
        whole = field(found.phase_codes, found.attenuator_codes)
        reversed_each = (found.phase_codes + 32 * np.eye(16, dtype=int)) % 64
        parts = np.abs([whole - field(each, found.attenuator_codes) for each in reversed_each]) / 2
    assert set(found.attenuator_codes) == {0}
    gain_loss = np.sum(drives**2) * np.sum((parts / drives) ** 2) / abs(whole) ** 2
    # The states' errors of 1 % and the noise leave about 0.05 dB; compression would hide it all.
    assert found.measured.gain_loss_db == pytest.approx(10 * np.log10(gain_loss), abs=0.15)
    eirp_loss_db = 20 * np.log10(parts.sum() / abs(whole))
    assert found.measured.eirp_loss_db == pytest.approx(eirp_loss_db, abs=0.15)
    assert not any(each.verdict == "passed" for each in found.limits)


def test_a_receiver_that_keeps_giving_zero_shows_no_null(tmp_path, spoil):
    with Lab(tmp_path) as lab:
        lab.at = {4: lambda: spoil(lambda value: 0 * value)}
        with pytest.raises(DeviceError, match="zero for reading 4"):
            campaign.measure(lab.config, BEAM, lab)


def test_a_signal_that_fades_is_not_a_null_that_deepens(tmp_path, spoil):
    with Lab(tmp_path) as lab:
        earlier = lab.live()
        lab.at = {6: lambda: spoil(lambda value: value / 30)}
        with pytest.raises(BeamctlError, match="the signal changed by -"):
            lab.trim()
        assert lab.live() == earlier


@pytest.mark.parametrize(
    "start",
    [
        lambda lab: campaign.run(lab.config, "hadamard", {}, lab),
        lambda lab: campaign.measure(lab.config, BEAM, lab),
        lambda lab: lab.trim(),
    ],
)
def test_a_channel_that_is_forbidden_meanwhile_is_driven_no_more(tmp_path, start):
    with Lab(tmp_path) as lab:
        phase, attenuator = lab.live()
        lab.at = {3: lambda: lab.store.add(with_failed(lab.store.load().array, failed=[5]))}
        with pytest.raises(BadInputError, match="channel 5 has been forbidden since"):
            start(lab)
        assert len(lab.sent) == 3
        assert lab.live() == (phase, [*attenuator[:5], 63, *attenuator[6:]])


def test_readings_are_not_resumed_once_the_positioner_is_set_up_differently(tmp_path):
    beam = toward(20, 5)
    with Lab(tmp_path, POSITIONER) as lab:
        with pytest.raises(KeyboardInterrupt):
            campaign.measure(lab.config, beam, Watcher({("measure", 3): interrupt}), az_deg=[20])
        turned = msgspec.structs.replace(lab.config.positioner, az_offset_deg=5.0)
        campaign.measure(replace(lab.config, positioner=turned), beam, az_deg=[20])
        assert len(list(lab.store.path.glob("measurements/*"))) == 2
