import numpy as np

from tests.calibration.samples import csv_lines, ffd_text, neutral, save
from tests.controller import rig


def beamctl(folder, arguments):
    return rig.beamctl(*arguments.split(), cwd=folder)


def test_export_gives_back_what_was_imported(tmp_path):
    save(tmp_path / "set.csv", [line + ",x" for line in csv_lines(neutral())])
    done = beamctl(tmp_path, "import set.csv --store s")
    assert "2.4 to 3.5 GHz, 2 values" in done.stdout
    assert "columns that were not read: x" in done.stderr
    assert beamctl(tmp_path, "export --store s --out out.npz").returncode == 0
    with np.load(tmp_path / "out.npz") as archive:
        np.testing.assert_equal(dict(archive), neutral() | {"phase_reference": "origin"})


def test_a_truncated_file_stores_nothing(tmp_path):
    save(tmp_path / "a.ffd", ffd_text()[:-23])
    done = beamctl(tmp_path, "import a.ffd --store s")
    assert done.returncode == 2
    assert "a.ffd: line 16" in done.stderr
    assert not (tmp_path / "s").exists()


def test_a_standard_pattern_is_exported_for_every_position(tmp_path):
    save(tmp_path / "one.csv", csv_lines(neutral(channels=1)))
    save(tmp_path / "p.csv", ["x_m,y_m,z_m", "0,0,0", "0.04,0,0"])
    done = beamctl(tmp_path, "import one.csv --store s --positions p.csv")
    assert "2, sharing one standard pattern" in done.stdout
    assert "--frequency-hz" in beamctl(tmp_path, "export --store s --out out.npz").stderr
    assert beamctl(tmp_path, "export --store s --out out.npz --frequency-hz 3.5e9").returncode == 0
    with np.load(tmp_path / "out.npz") as archive:
        # Moving an element changes only the phase of its pattern.
        first, second = np.abs(archive["e_theta"][0])
        np.testing.assert_allclose(first, second, rtol=1e-5)
        assert archive["positions_m"][1].tolist() == [0.04, 0, 0]
