"""Realised gain, EIRP and the losses to scan and failure, against closed forms and nec2c."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

from beamctl.calibration import Store, read_patterns, write_patterns
from beamctl.synthesis import Array, BadInputError, Parts, Sweep, coupled_dipoles
from tests.outside import data, program
from tests.synthesis.physics import (
    FREQUENCY_HZ,
    complexes,
    db,
    grid,
    ideal,
    line,
    synthesiser,
    towards,
)

FED = Parts(phase_bits=8, attenuator_bits=6, attenuator_step_db=0.5, power_dbm=10)


def figures(array, az_deg=0, **beam):
    return array.synthesise({"direction": towards(az_deg), **beam}, full=True).achieved


@pytest.mark.parametrize("coverage", ["xz-front", "hemisphere", "sphere"])
def test_a_line_at_half_a_wave_has_the_gain_n_and_the_eirp_n_squared(coverage):
    """A common factor in the channel gains, as a campaign leaves, changes neither."""
    array = ideal(line(16), coverage, FED, channel_gains=Sweep(values=np.full((1, 16), 0.03j)))
    achieved = figures(array, 30)
    assert achieved.realised_gain_dbi == pytest.approx(db(4), abs=0.01)
    assert achieved.eirp_dbm == pytest.approx(10 + db(16), abs=0.01)


def test_cosine_elements_lose_the_cosine_to_scan():
    achieved = figures(ideal(grid(4, 4), kind="cosine"), 60)
    assert achieved.scan_loss_db == pytest.approx(db(2), abs=0.01)
    assert achieved.eirp_dbm is None


@pytest.mark.parametrize("failed_gain", [1, 1e-4])
def test_half_of_the_channels_failed_is_half_of_the_field(failed_gain):
    gains = Sweep(values=[[failed_gain] * 32 + [1] * 32])
    achieved = figures(ideal(grid(8, 8), failed_channels=range(32), channel_gains=gains))
    assert achieved.eirp_loss_db == pytest.approx(0, abs=0.005)
    assert achieved.failed_loss_db == pytest.approx(db(2), abs=0.005)


def test_the_power_changes_no_code_so_it_makes_no_table_stale():
    assert {FED} == {Parts(phase_bits=8, attenuator_bits=6, attenuator_step_db=0.5)}
    assert Parts(phase_bits=8) != FED
    with pytest.raises(BadInputError, match="power_dbm"):
        Parts(phase_bits=8, power_dbm=float("nan"))


def test_a_dipole_loses_its_mismatch():
    """Its directivity is 2.15 dBi, and its 73.1 + 42.5j Ω reflect part of what 50 Ω offer."""
    reflection = abs((73.1 + 42.5j - 50) / (73.1 + 42.5j + 50))
    achieved = figures(synthesiser(coupled_dipoles([[0, 0, 0]], FREQUENCY_HZ, step_deg=10)))
    assert achieved.realised_gain_dbi == pytest.approx(
        2.15 + 10 * np.log10(1 - reflection**2), abs=0.02
    )


def run_nec(folder, count, cards, loaded=True):
    """Run dipoles along y, 0.4 waves apart in x, each with 50 Ω at its port if `loaded`."""
    tags = range(1, count + 1)
    wires = [f"GW {n} 11 {0.4 * n:g} -0.235 0 {0.4 * n:g} 0.235 0 0.001" for n in tags]
    loads = [f"LD 4 {n} 6 6 50 0" for n in tags if loaded]
    deck = ["CE", *wires, "GE 0", *loads, "FR 0 1 0 0 299.8 0", *cards, "EN", ""]
    (folder / "in.nec").write_text("\n".join(deck))
    subprocess.run([program("nec2c"), "-i", "in.nec", "-o", "out.txt"], cwd=folder, check=True)
    return folder / "out.txt"


def nec_gain_dbi(report):
    """The total power gain in the first row, and the input power that it counts from."""
    text = report.read_text()
    input_w = float(text.split("INPUT POWER   =")[1].split()[0])
    table = text.split("RADIATION PATTERNS")[1].split("VOLTS/M   DEGREES\n")[1]
    return float(table.split()[4]), input_w


CUT = "RP 0 91 1 1000 -90 0 2 0"


@pytest.mark.parametrize("az_deg", [0, 24, 56])
def test_realised_gain_is_that_of_nec_with_every_port_driven(tmp_path, az_deg):
    """NEC prints gains to 0.01 dB, against what the sources deliver and not what they offer."""
    ports = [card for n in range(1, 7) for card in (f"EX 0 {n} 6 0 1 0", CUT)]
    array = synthesiser(read_patterns([run_nec(tmp_path, 6, ports)]).patterns, FED, 299.8e6)
    beam = {"direction": towards(az_deg), "sidelobes": {"beyond_deg": 40}, "quantise": "round"}
    result = array.synthesise(beam, full=True)
    volts = complexes(result.weights)
    sources = [f"EX 0 {n} 6 0 {v.real:.6f} {v.imag:.6f}" for n, v in enumerate(volts, 1)]
    gain_dbi, input_w = nec_gain_dbi(
        run_nec(tmp_path, 6, [*sources, f"RP 0 1 1 1000 {az_deg} 0 0 0"])
    )
    offered_w = np.sum(np.abs(volts) ** 2) / (8 * 50)
    realised_dbi = gain_dbi + 10 * np.log10(input_w / offered_w)
    assert result.achieved.realised_gain_dbi == pytest.approx(realised_dbi, abs=0.02)
    eirp_dbm = 10 + db(np.linalg.norm(volts)) + realised_dbi
    assert result.achieved.eirp_dbm == pytest.approx(eirp_dbm, abs=0.02)


def test_one_bare_nec_port_is_taken_as_matched_and_several_have_no_scale(tmp_path):
    report = run_nec(tmp_path, 1, ["EX 0 1 6 0 3 0", "RP 0 19 1 1000 0 0 5 0"], loaded=False)
    achieved = figures(synthesiser(read_patterns([report]).patterns, frequency_hz=299.8e6))
    assert achieved.realised_gain_dbi == pytest.approx(nec_gain_dbi(report)[0], abs=0.02)
    report = run_nec(tmp_path, 2, ["EX 0 1 6 0 1 0", CUT, "EX 0 2 6 0 1 0", CUT], loaded=False)
    assert read_patterns([report]).patterns.fed_power_w is None


@pytest.mark.parametrize(
    ("name", "power_w"),
    [("cst-11port-5ghz/farfield_source_(f=5)_[1].ffs", 0.5), ("hfss-2x2-26ghz", 0.01)],
)
def test_solvers_files_state_the_power_that_they_fed(name, power_w):
    assert read_patterns([data(name)]).patterns.fed_power_w == pytest.approx(power_w)


ANGLES = [(theta, phi) for phi in (0, 90, 180, 270) for theta in (0, 30, 60)]
SIX_DBI = {
    "cst.txt": "Theta [deg.] Phi [deg.] Abs(Grlz)[dB] Abs(Theta)[dB] Phase(Theta)[deg.] "
    "Abs(Phi)[dB] Phase(Phi)[deg.] Ax.Ratio[dB]\n-----\n"
    + "".join(f"{theta} {phi} 6 6 10 -90 0 40\n" for theta, phi in ANGLES),
    "hfss.csv": "Freq [GHz],Phi [deg],Theta [deg],dB(RealizedGainTotal) []\n"
    + "".join(f"1,{phi},{theta},6\n" for theta, phi in ANGLES),
    "feko.ffe": "##File Type: Far field\n#Frequency: 1e9\n#No. of Theta Samples: 3\n"
    '#No. of Phi Samples: 4\n#"Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" '
    '"RealisedGain(Theta)" "RealisedGain(Phi)" "RealisedGain(Total)"\n'
    + "".join(f"{theta} {phi} 0.3 0.4 0 0 6 -999 6\n" for theta, phi in ANGLES),
}


@pytest.mark.parametrize("name", SIX_DBI)
def test_two_elements_of_a_stated_realised_gain_have_twice_that(tmp_path, name):
    (tmp_path / name).write_text(SIX_DBI[name])
    (tmp_path / "at.csv").write_text("x_m,y_m,z_m\n0,0,0\n0.15,0,0\n")
    imported = read_patterns([tmp_path / name], positions=tmp_path / "at.csv", frequencies_hz=[1e9])
    achieved = figures(synthesiser(imported.patterns, frequency_hz=1e9), 30)
    assert achieved.realised_gain_dbi == pytest.approx(6 + 10 * np.log10(2), abs=0.02)


def feko_patch(tmp_path, columns, change=lambda gains_db: gains_db):
    """A file that FEKO wrote, with its directivity under another name; and its rows."""
    lines = data("formats/feko-ffe/patch.ffe").read_text().splitlines()
    rows = np.loadtxt(lines[15:])
    rows[:, 6:] = change(rows[:, 6:])
    header = "\n".join(lines[:15]).replace("Directivity", columns)
    np.savetxt(tmp_path / "patch.ffe", rows, header=header, comments="")
    return read_patterns([tmp_path / "patch.ffe"]), rows


@pytest.mark.parametrize("columns", ["RealisedGain", "Realized Gain"])
def test_fekos_columns_are_in_dbi_against_fields_in_peak_volts(tmp_path, columns):
    """With no loss or mismatch, the power fed is that radiated: ∫|rE|²/2η dΩ."""
    imported, rows = feko_patch(tmp_path, columns)
    theta, phi = (np.radians(np.unique(angles)) for angles in rows.T[:2])
    squares = np.sum(rows[:, 2:6] ** 2, axis=1).reshape(len(phi), len(theta))
    radiated_w = np.trapezoid(np.trapezoid(squares * np.sin(theta), theta), phi) / (2 * 376.73)
    # The solver's own powers balance to 0.07 dB here. RMS volts would be 3 dB out.
    assert imported.patterns.fed_power_w == pytest.approx(radiated_w, rel=0.025)


def test_no_other_feko_column_gives_a_scale(tmp_path):
    for columns in ("Directivity", "Gain"):
        assert feko_patch(tmp_path, columns)[0].patterns.fed_power_w is None
    imported, _ = feko_patch(tmp_path, "RealisedGain", lambda gains_db: 10 ** (gains_db / 10))
    assert imported.patterns.fed_power_w is None
    assert any("gives no scale" in warning for warning in imported.warnings)


def test_the_scale_survives_the_store_and_an_export_and_is_never_guessed(tmp_path):
    patterns = coupled_dipoles(line(2, 0.6), FREQUENCY_HZ, step_deg=15)
    store = Store(tmp_path / "store", create=True)
    store.add(Array(patterns=patterns))
    write_patterns(store.load().array.patterns, tmp_path / "set.npz")
    assert read_patterns([tmp_path / "set.npz"]).patterns.fed_power_w == pytest.approx(1 / 400)
    [advice] = write_patterns(patterns, tmp_path / "set.csv")
    assert "--fed-power-w 0.0025" in advice
    unscaled = read_patterns([tmp_path / "set.csv"]).patterns
    assert figures(synthesiser(unscaled, FED)).realised_gain_dbi is None
    scaled = read_patterns([tmp_path / "set.csv"], fed_power_w=0.0025).patterns
    assert scaled.fed_power_w == pytest.approx(1 / 400)
    with pytest.raises(BadInputError, match="state another fed power"):
        read_patterns([tmp_path / "set.npz"], fed_power_w=1)
    with pytest.raises(BadInputError, match="above 0"):
        replace(patterns, fed_power_w=np.zeros((1, 2)))
