"""A real HFSS export goes in; the codes at the far end of three wires make the beam asked for."""

import numpy as np
import pytest

from tests.controller.rig import FREQUENCY_HZ, Rig, beamctl, codes_of, toward
from tests.outside import data

THETA, PHI = np.meshgrid(
    np.radians(np.linspace(0, 180, 91)), np.radians(np.linspace(0, 360, 181)), indexing="ij"
)
VECTORS = np.stack([np.sin(THETA) * np.cos(PHI), np.sin(THETA) * np.sin(PHI), np.cos(THETA)], -1)


def read_fields(folder):
    """Return (channel, theta, phi, polarisation), using nothing of beamctl."""
    fields = []
    for line in (folder / "exportelement.txt").read_text().strip().splitlines()[1:]:
        _, name, *position_m = line.split()
        if (file := folder / f"{name}.ffd").exists():
            field = np.loadtxt(file, skiprows=4).view(complex).reshape(91, 181, 2)
            path_m = VECTORS @ np.array(position_m, float)
            fields.append(field * np.exp(2j * np.pi * FREQUENCY_HZ / 299792458 * path_m)[..., None])
    return np.array(fields)


def test_lopsided_beams_peak_where_asked(tmp_path):
    folder = data("hfss-4x4-3p5ghz")
    imported = beamctl("import", folder, "--store", tmp_path / "store")
    assert imported.returncode == 0, imported.stderr
    assert "64" in imported.stderr
    assert "16" in imported.stderr
    fields = read_fields(folder)

    with Rig(tmp_path, "store") as rig:
        rig.start("sim", "serve")

        def steer(beam):
            reply = rig.ask("steer", beam=beam)
            assert reply["ok"], reply
            phase, attenuator = live = rig.live_codes()
            assert live == codes_of(reply) == codes_of(rig.ask("status"))
            weights = 10 ** (-np.array(attenuator) / 40) * np.exp(
                -2j * np.pi * np.array(phase) / 64
            )
            return np.tensordot(weights, fields, 1)

        def peak_error_deg(pattern, wanted):
            peak = VECTORS.reshape(-1, 3)[np.argmax(np.linalg.norm(pattern, axis=-1))]
            return np.degrees(np.arccos(min(peak @ wanted, 1)))

        # The element pattern pulls the peak of a 26 degree wide beam towards boresight, by about
        # 3 degrees at 30, and the grid adds up to 1.4. Any mirror or swap misses by over 12.
        for az_deg, el_deg in [(24, -9), (-13, 27), (-21, -8)]:
            az, el = np.radians([az_deg, el_deg])
            wanted = [np.cos(el) * np.sin(az), np.sin(el), np.cos(el) * np.cos(az)]
            assert peak_error_deg(steer(toward(az_deg, el_deg)), wanted) < 5

        direction = {"theta_deg": 26, "phi_deg": 112}  # The sample at row 13, column 56.
        pattern = steer({"direction": direction})
        assert peak_error_deg(pattern, VECTORS[13, 56]) < 5
        # No codes can beat the sum of the channels' magnitudes. Rounding to 6 bits costs 0.004 dB;
        # the rest of the 0.2 dB is for channels whose polarisations differ.
        ceiling = np.linalg.norm(fields[:, 13, 56], axis=-1).sum()
        assert 20 * np.log10(ceiling / np.linalg.norm(pattern[13, 56])) < 0.2
        probe = rig.ask_probe("field", direction=direction)
        simulated = [complex(*probe["e_theta"]), complex(*probe["e_phi"])]
        assert simulated == pytest.approx(pattern[13, 56], abs=1e-4 * ceiling)  # Single precision.

        null = {"direction": {"theta_deg": 40, "phi_deg": 250}, "level_db": -30}
        pattern = steer({"direction": direction, "nulls": [null]})
        assert np.linalg.norm(pattern[20, 125]) < 10 ** (-30 / 20) * np.linalg.norm(pattern[13, 56])
