"""docs/tutorials/phaser.md, followed word for word against the emulated kit, ends with a true null.

BEAMCTL_PHASER_SEEDS=N runs N kits, of which eight cover every mix of reversed shifters, element 1
at the other end, and a source far from its nominal frequency. `pytest -s` prints each one's null.
"""

import math
import os
import random
import re
import shlex
import subprocess
from contextlib import ExitStack

import pytest

from beamctl.controller import load_config
from beamctl.controller._workflows.processes import probe_at
from tests import warm
from tests.controller.rig import toward
from tests.outside import ROOT

# Kit 8 needs no step repeated, and so is the quickest.
SEEDS = range(1, 1 + int(os.environ.get("BEAMCTL_PHASER_SEEDS", 0))) or [8]


def commands_by_step():
    """Return the shell blocks under each numbered heading."""
    sections = re.split(
        r"^## ", (ROOT / "docs/tutorials/phaser.md").read_text(), flags=re.MULTILINE
    )
    return {
        int(section[0]): re.findall(r"^```sh\n(.*?)^```", section, re.DOTALL | re.MULTILINE)
        for section in sections
        if section[0].isdigit()
    }


class Reader:
    """Somebody who types the page's commands, and edits array.toml when the page says to."""

    def __init__(self, stack, folder):
        self._stack, self._folder = stack, folder
        self.config = folder / "my-phaser" / "array.toml"
        self._environment = warm.shell_environment()

    def type(self, *blocks):
        """Run blocks up to the first that fails, and return its status and all that was said."""
        said = ""
        for block in blocks:
            folder = self.config.parent if self.config.exists() else self._folder
            how = {"env": self._environment, "text": True, "cwd": folder}
            if block.endswith("&\n"):
                job = subprocess.Popen(shlex.split(block)[:-1], stdout=subprocess.PIPE, **how)
                self._stack.enter_context(job)
                self._stack.callback(job.terminate)
                assert "ready" in job.stdout.readline()
                continue
            done = subprocess.run(["sh", "-ec", block], capture_output=True, timeout=300, **how)
            said += done.stdout + done.stderr
            if done.returncode:
                return done.returncode, said
        return 0, said

    def succeed(self, *blocks):
        status, said = self.type(*blocks)
        assert status == 0, said
        return said

    def set(self, line):
        key = line.split()[0]
        text, count = re.subn(rf"(?m)^{key} = \S+", line, self.config.read_text())
        assert count == 1
        self.config.write_text(text)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_page_ends_with_a_null_that_the_kit_has(tmp_path, seed):
    is_reversed, is_detuned, is_mirrored = (bool(seed & bit) for bit in (1, 2, 4))
    steps = commands_by_step()
    with ExitStack() as stack:
        reader = Reader(stack, tmp_path)
        reader.succeed(steps[1][0])
        # Before the kit is switched on, it is given what its owner does not know.
        reader.set(f"seed = {seed}\nreversed_shifter = {str(is_reversed).lower()}")
        if is_mirrored:
            reader.set(f'seed = {seed}\nmirrored = "x"')
        if is_detuned:
            reader.set(f"emulated_source_hz = {random.Random(seed).uniform(10.1e9, 10.49e9)}")
        reader.succeed(*steps[1][1:])

        status, said = reader.type(*steps[2])
        assert status == (1 if is_detuned else 0), said
        if is_detuned:
            reader.set(re.search(r"set (frequency_hz = [0-9.e]+)", said)[1])
            said = reader.succeed(*steps[2])
        assert "verification passed" in said

        status, said = reader.type(*steps[3])
        assert status == (3 if is_reversed != is_mirrored else 0), said
        if status:
            assert "weaker than a mirror image's" in said
            reader.set("reverse_phase = true")
            said = reader.succeed(*steps[2], *steps[3])
        assert "check passed" in said

        assert "expect" in reader.succeed(*steps[4])
        config = load_config(reader.config)
        with probe_at(config.sim.probe) as probe:
            source = {"op": "field", "frequency_hz": config.receiver.options.emulated_source_hz}
            fields = [probe(source | toward(az, 0)) for az in (20, -25)]
        beam, null = (math.hypot(*each["e_theta"], *each["e_phi"]) for each in fields)
        null_db = 20 * math.log10(null / beam)
        said = reader.succeed("python move.py -25", *steps[5])
    print(f"\n{seed=} {is_reversed=} {is_mirrored=} {is_detuned=} {null_db=:.1f}")
    assert null_db < -30
    # The emulated Pluto turns a field of 1 into 32 counts of 2048. The simulator's noise on that
    # field is 0.01 RMS, and this allows four times as much.
    seen = 10 ** (float(re.search(r"reads (\S+) dB", said)[1]) / 20) * 2048 / 32
    assert seen == pytest.approx(null, abs=0.04)
