"""The manual's recipes for transmit and receive and for a codebook, run from their own text."""

import subprocess

import numpy as np
import pytest

from beamctl import Store, load_config
from beamctl.controller._workflows.processes import probe_at
from tests import warm
from tests.controller.rig import toward
from tests.manual import blocks, length, run_shell
from tests.outside import compiler

PRINT_CODEBOOK = r"""
#include <stdio.h>
#include "pol_x.h"
#include "pol_y.h"
#define PRINT(table, TABLE) \
    for (int i = 0; i < TABLE##_ENTRIES; i++) { \
        printf("%g", table[i].direction[0]); \
        for (int n = 0; n < TABLE##_CHANNELS; n++) \
            printf(" %d %d", table[i].phase_codes[n], table[i].attenuator_codes[n]); \
        printf("\n"); \
    }
int main(void) { PRINT(beamctl_pol_x, BEAMCTL_POL_X) PRINT(beamctl_pol_y, BEAMCTL_POL_Y) }
"""


@pytest.fixture
def start(tmp_path):
    processes = []

    def start(name):
        command = ["python", "-m", "beamctl.controller", name, "--config", "array.toml"]
        processes.append(warm.popen(command, cwd=tmp_path, stdout=subprocess.PIPE))
        assert b"ready" in processes[-1].stdout.readline()

    yield start
    for process in reversed(processes):
        with process:
            process.terminate()


def test_separate_calibrations_each_give_their_own_side_a_null(tmp_path, start):
    page, section = "how-to/modes.md", "Separate calibrations"
    (keys,), (commands,) = blocks(page, "toml", section), blocks(page, "sh", section)
    run_shell("beamctl init . --frequency-hz 10GHz --layout line 8 --driver adar1000", tmp_path)
    path = tmp_path / "array.toml"
    of_array, modes = keys.split("\n\n", 1)
    path.write_text(path.read_text().replace("[array]", of_array) + modes)
    start("sim")
    start("serve")

    assert length(commands) <= 3
    run_shell(commands, tmp_path)

    config = load_config(path)
    with config.client(60) as client, probe_at(config.sim.probe) as probe:
        assert probe({"op": "sides"})["sides"] == ["transmit"]
        for mode in ("tx", "rx"):
            client.steer(toward(20, 0, nulls=[toward(-10, 0, level_db=-40)]), mode=mode)
            beam, null = (
                abs(complex(*probe({"op": "field", **toward(az, 0)})["e_theta"]))
                for az in (20, -10)
            )
            # Uncorrected, the errors of 45° RMS that each side has would leave about −10 dB.
            # The simulated ADAR1000's steps and the receiver's noise leave about −35 dB.
            assert 20 * np.log10(null / beam) < -25, mode


def test_the_dual_polarised_codebook_steers_each_polarisation_alone(tmp_path):
    (commands,) = blocks("how-to/codebooks.md", "sh", "A dual-polarised codebook for an FPGA")
    assert length(commands) <= 10
    run_shell(commands, tmp_path)

    (tmp_path / "main.c").write_text(PRINT_CODEBOOK)
    subprocess.run([compiler("gcc"), "main.c", "-o", "main"], cwd=tmp_path, check=True)
    rows = np.loadtxt(subprocess.check_output([tmp_path / "main"], text=True).splitlines())
    x_m = Store(tmp_path / "panel/store").load().array.patterns.positions_m[:, 0]
    assert rows[:, 0].tolist() == [-45, -30, -15, 0, 15, 30, 45] * 2
    for index, (az_deg, *codes) in enumerate(rows):
        phase, attenuator = np.reshape(codes, (32, 2)).T
        driven = np.arange(32) % 2 == index // 7
        assert attenuator.tolist() == np.where(driven, 0, 63).tolist()
        turns = x_m * np.sin(np.radians(az_deg)) * 3.5e9 / 299_792_458 - phase / 64
        # No channel is more than half of a 6-bit step from the common phase.
        assert abs(np.exp(2j * np.pi * turns[driven]).mean()) > np.cos(np.pi / 64)
