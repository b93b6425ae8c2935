"""The shared suite, for every driver over each kind of link that it can be emulated on."""

import pytest

from beamctl.drivers.testing import DriverSuite
from beamctl.synthesis import Parts
from tests.drivers.rig import ADDRESSES

SIX_AND_SIX = Parts(phase_bits=6, attenuator_bits=6, attenuator_step_db=0.5)

# A [[device]] table and the [channel] table for it. Few channels keep the cuts at every byte quick.
DEVICES = {
    **{
        link: ({"driver": driver, "address": address, "channels": [1, 0]}, SIX_AND_SIX)
        for link, (driver, address) in ADDRESSES.items()
    },
}


@pytest.mark.parametrize(("table", "parts"), DEVICES.values(), ids=DEVICES)
class TestDriver(DriverSuite):
    pass
