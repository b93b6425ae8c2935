"""Slips that once sent right numbers to the wrong channel, code or unit, from the command line."""

import gzip
import json
import sys
from pathlib import Path

import h5py
import msgspec
import numpy as np
import pytest
from skrf.io.touchstone import Touchstone

from beamctl.calibration import Store, positions_from, read_network, read_patterns, read_touchstone
from beamctl.calibration.campaigns import Readings, Setting, make_plan, solve, verification_plan
from beamctl.controller._protocol._codec import read_request
from beamctl.synthesis import BadInputError, Parts, Synthesiser, parse_beam
from tests.calibration.samples import ffd_text, neutral, save
from tests.calibration.small_array import (
    CONFIG,
    THETAS_DEG,
    X_M,
    assert_steers,
    field,
    run,
    save_workbook,
)
from tests.calibration.test_every_layout import BEAM, LINE, save_matlab_7_3
from tests.outside import data


@pytest.fixture(autouse=True)
def bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("array.toml", CONFIG.format(3e9, 6))
    write("beam.json", json.dumps(BEAM))
    write(
        "element.csv", ["theta_deg,re,im", *(f"{t},{np.cos(np.radians(t))},0" for t in THETAS_DEG)]
    )
    write("line.csv", ["x_m", *map(str, X_M)])


def write(name, content):
    Path(name).parent.mkdir(exist_ok=True)
    return save(Path(name), content)


def ok(line):
    done = run(line)
    assert done.status == 0, done.err
    return done


def refused(line):
    done = run(line)
    assert done.status == 2, done.out
    return done.err


def with_positions(name):
    return f"import element.csv --positions {name} --frequency-hz 3GHz --store store"


def synth(config="array.toml"):
    return json.loads(ok(f"synth --config {config} beam.json --json").out)


def cut(channel, frequency_hz=3e9):
    values = field(channel, frequency_hz, THETAS_DEG)
    rows = (f"{t},{e.real},{e.imag}" for t, e in zip(THETAS_DEG, values, strict=True))
    return ["theta,re,im", *rows]


def two_port(name, s21):
    write(name, ["# GHz S RI R 50", *(f"{f} 0 0 {s21.real} {s21.imag} 0 0 0 0" for f in (2, 4))])


def test_a_frequency_in_gigahertz_is_refused_wherever_it_enters():
    ok(with_positions("line.csv"))
    write("slip.toml", CONFIG.format(3, 6))
    write("slip.json", json.dumps(BEAM | {"frequency_hz": 3000}))
    assert '"3 GHz"' in refused("synth --config slip.toml beam.json")
    assert '"3000 MHz"' in refused("synth --config array.toml slip.json")
    assert '"3 GHz"' in refused("init new --frequency-hz 3 --positions line.csv")
    assert '"3 GHz"' in refused("generate line 4 --frequency-hz 3 --spacing-m 0.05 --store new")
    assert '"3 GHz"' in refused("init new --frequency-hz 3")
    assert not Path("new").exists()
    write("gains.csv", ["channel,frequency_hz,re,im", *(f"{n},3,1,0" for n in range(4))])
    assert '"3 GHz"' in ok("import gains.csv --store store").err


def test_a_scaled_model_that_is_true_to_itself_still_steers():
    assert '"3000 MHz"' in ok("generate line 4 --frequency-hz 3000 --store store").err
    write("array.toml", CONFIG.format(3000, 6))
    # At half a wave, 20° is 180° · sin 20° = 10.9 steps of 5.625°.
    assert set(np.diff(synth()["phase_codes"]) % 64) <= {10, 11}


@pytest.mark.parametrize("typed", ["3.6 GHz", "3600MHz", " 3,6 ghz", "3.6e9", "3600000 kHz"])
def test_frequencies_may_be_typed_with_units(typed):
    write("typed.toml", CONFIG.format(json.dumps(typed), 6))
    ok(f"init new --frequency-hz '{typed}' --positions line.csv")
    Path("new/store").rename("store")
    assert_steers(synth("typed.toml")["phase_codes"], 3.6e9)
    beam = BEAM | {"frequency_hz": typed, "frequencies_hz": [typed, 1e9]}
    request = read_request(msgspec.msgpack.encode({"op": "steer", "beam": beam}))
    assert request.beam == parse_beam(beam)
    assert (request.beam.frequency_hz, *request.beam.frequencies_hz) == (3.6e9, 3.6e9, 1e9)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [("3 mm", "not one of hz"), ("2,450 MHz", "thousands"), ("-3 GHz", "above 0")],
)
def test_a_doubtful_unit_is_refused(typed, cause):
    with pytest.raises(BadInputError, match=cause):
        parse_beam(BEAM | {"frequency_hz": typed})


def test_lengths_in_millimetres_are_read_or_doubted():
    write("mm.csv", ["x_m,y_m,z_m", *(f"{1e3 * x},0,0" for x in X_M)])
    assert "millimetres" in ok(with_positions("mm.csv")).err
    assert "millimetres" in synth()["warnings"][-1]
    assert "millimetres" in ok("generate line 4 --spacing-m 50 --frequency-hz 3e9 --store s").err
    assert not ok("generate line 4 --spacing-m 50mm --frequency-hz 3e9 --store s").err
    assert np.diff(Store("s").load().array.patterns.positions_m[:, 0]) == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("x,y,z", "x has no unit"),
        ("x_m,y_m,z (yd)", "unknown unit 'yd'"),
        ("x_m,y_m,z_ghz", "unknown unit 'ghz'"),
        ("x_m,X (m),z_m", "2 columns named"),
        ("x_m,y_m,z (µm)".encode("cp1252"), "unknown unit"),  # It must not pass for metres.
    ],
)
def test_a_heading_without_a_known_unit_is_refused(header, cause):
    write("p.csv", (header if isinstance(header, bytes) else header.encode()) + b"\n0,0,0\n1,0,0\n")
    assert cause in refused(with_positions("p.csv"))


def test_positions_follow_their_port_column_and_other_columns_are_named():
    rows = [f'{n + 1},{X_M[n]},"bent,\nreplaced"  ' for n in (3, 1, 0, 2)]
    write("p.csv", ["% Panel B", "port,x_m,remark", *rows, "// end"])
    assert "not read: remark" in ok(with_positions("p.csv")).err
    assert_steers(synth()["phase_codes"])


def test_a_port_column_that_numbers_nothing_leaves_the_rows_in_order():
    write("p.csv", ["x_m,y_m,z_m,port", *(f"{x},0,0,{n % 2}" for n, x in enumerate(X_M))])
    assert "in the file's order" in ok(with_positions("p.csv")).err
    assert_steers(synth()["phase_codes"])


def test_a_panel_in_matlabs_axes_is_doubted_and_can_be_turned():
    write("ura.csv", ["x_m,y_m,z_m", *(f"0,{y},{z}" for z in (0, 0.05) for y in X_M)])
    assert "--rotate z=-90,x=-90" in ok("init a --frequency-hz 3e9 --positions ura.csv").err
    assert "--rotate-positions z=-90,x=-90" in ok(with_positions("ura.csv")).err
    assert not ok("init b --frequency-hz 3e9 --positions ura.csv --rotate z=-90,x=-90").err
    # MATLAB's azimuth turns from its normal towards y, and its elevation towards z.
    turned_m = Store("b/store").load().array.patterns.positions_m
    assert turned_m == pytest.approx(np.array([[x, y, 0] for y in (0, 0.05) for x in X_M]))
    assert_steers(synth("b/array.toml")["phase_codes"][:4])


def test_a_generated_array_turns_into_matlabs_axes():
    ok("generate line 4 --element cosine --frequency-hz 3e9 --rotate x=90,z=90 --store store")
    patterns = Store("store").load().array.patterns
    assert (patterns.coverage, np.ptp(patterns.positions_m, axis=0).nonzero()[0]) == ("xy", [1])
    write("beam.json", json.dumps({"direction": {"theta_deg": 90, "phi_deg": 20}}))
    assert set(np.diff(synth()["phase_codes"]) % 64) <= {10, 11}


def test_a_set_with_no_samples_changes_nothing():
    ok(with_positions("line.csv"))
    before = Store("store").active_id
    write("p.csv", ["theta_deg,e_theta_re,e_theta_im", "0,1,", "10,1,"])
    assert "every sample is missing" in refused("import p.csv --store store --frequency-hz 3e9")
    assert Store("store").active_id == before


def test_names_give_the_frequencies_even_if_the_option_gives_one():
    for channel in range(4):
        for ghz in (3, 3.6):
            write(f"x/farfield (f={ghz}) [{channel + 1}].txt", cut(channel, ghz * 1e9))
    done = ok("import x --store store --frequency-hz 3e9")
    assert "farfield (f=3.6) [4].txt at 3.6 GHz" in done.out.partition("channel 3")[2]
    assert "all are read" in done.err
    assert_steers(synth()["phase_codes"])
    write("x/farfield (f=3) [2] (2).txt", cut(1))
    assert "[2] (2).txt has another form" in refused("import x --store store")


def test_an_unnatural_order_a_gap_and_an_odd_name_are_told():
    for channel, number in enumerate((8, 9, 10, 11)):
        write(f"x/port{number}.csv", cut(channel))
    as_a_shell_does = " ".join(sorted(map(str, Path("x").iterdir())))
    options = "--store store --frequency-hz 3e9"
    write("p.csv", ["port,x_m", *(f"{n + 8},{x}" for n, x in enumerate(X_M))])
    done = ok(f"import {as_a_shell_does} {options} --positions p.csv")
    assert "(10, 11, 8, 9), which is not the natural order" in done.err
    assert Store("store").load().array.patterns.positions_m[:, 0] == pytest.approx(
        X_M[[2, 3, 0, 1]]
    )
    assert "natural" not in ok(f"import {as_a_shell_does} {options} --names port{{channel}}").err
    assert_steers(synth()["phase_codes"])
    Path("x/port11.csv").rename("x/port12_old.csv")
    warnings = ok(f"import x {options}").err
    assert "jumps from 10 to 12" in warnings
    assert "port12_old.csv is unlike the others" in warnings


def test_two_files_of_one_port_that_differ_in_nothing_known_stay_channels():
    for channel in range(4):
        write(f"x/port{channel // 2}_{'HV'[channel % 2]}.csv", cut(channel))
    assert (
        "2 port numbers, but each of the 4 files"
        in ok("import x --store store --frequency-hz 3e9").err
    )
    assert_steers(synth()["phase_codes"])


def test_a_missing_frequency_is_named():
    for number, frequencies_hz in enumerate([(1e9, 1.5e9, 2e9), (1e9, 2e9)]):
        write(f"x/e{number}.ffd", ffd_text(frequencies_hz=frequencies_hz))
    assert "e1.ffd has 2 values" in (reason := refused("import x --store store"))
    assert "lacks 1.5 GHz" in reason


def state_rows(codes, step_deg):
    return ["phase_code,loss_db,phase_deg", *(f"{code},4,{code * step_deg}" for code in codes)]


@pytest.mark.parametrize("seed", range(4))
def test_no_beam_uses_a_code_that_was_not_measured(seed):
    rng = np.random.default_rng(seed)
    phases = sorted({0, *rng.choice(64, 20).tolist()})
    levels = sorted({0, *rng.choice(16, 5).tolist()})
    write("phase.csv", state_rows(phases, -5.625))
    write("att.csv", ["attenuator_code,loss_db", *(f"{code},{code / 2}" for code in levels)])
    ok("generate line 8 --frequency-hz 3e9 --store store")
    for name in ("phase", "att")[:: (-1) ** seed]:
        assert "not measured" in ok(f"import {name}.csv --store store").err
    parts = Parts(phase_bits=6, attenuator_bits=4, attenuator_step_db=0.5)
    synthesiser = Synthesiser(Store("store").load().array, parts, 3e9)
    shaped = BEAM | {"sidelobes": {"beyond_deg": 25, "level_db": -18}}
    for beam in (BEAM, shaped, shaped | {"quantise": "round"}):
        result = synthesiser.synthesise(beam, full=True)
        assert set(result.phase_codes) <= set(phases)
        assert set(result.attenuator_codes) <= set(levels)
        ideal = np.exp(-2j * np.pi * np.array(result.phase_codes) / 64)
        ideal *= 10 ** (-np.array(result.attenuator_codes) / 40)
        assert np.array(result.weights) @ [1, 1j] == pytest.approx(ideal)


def test_every_second_code_also_serves_a_part_that_is_driven_by_its_upper_bits():
    write("s.csv", state_rows(range(0, 64, 2), -5.625))
    array = read_network(["s.csv"], LINE).array
    six, five = (Synthesiser(array, Parts(phase_bits=n), 3e9).synthesise(BEAM) for n in (6, 5))
    assert six.phase_codes == [2 * code for code in five.phase_codes]
    assert_steers(five.phase_codes, bits=5)
    with pytest.raises(BadInputError, match="no phase code 3"):
        Synthesiser(array, Parts(phase_bits=6), 3e9).weights([0, 2, 3, 4], [0] * 4)


def test_delays_written_as_positive_shifts_are_doubted_and_can_be_conjugated():
    ok(with_positions("line.csv"))
    write("s.csv", state_rows(range(64), 5.625))
    done = ok("import s.csv --store store")
    assert "rises with the code" in done.out
    assert "--conjugate" in done.err
    assert not ok("import s.csv --store store --conjugate").err
    assert_steers(synth()["phase_codes"])


def test_a_missing_bit_is_refused_and_the_offered_pattern_works():
    for size, word in ((22.5, "a"), (45, "a"), (180, "a")):
        for on in (0, 1):
            two_port(f"x/{word}{size}_{on}.s2p", np.exp(-1j * np.radians(size * on)))
    with pytest.raises(BadInputError, match=r"--names.*\{bit\}_\{on\}"):
        read_network(["x"], LINE)
    with pytest.raises(BadInputError, match="is one missing"):
        read_network(["x"], LINE, names="*{bit}_{on}")
    for on in (0, 1):
        two_port(f"x/a90_{on}.s2p", (-1j) ** on)
    table = read_network(["x"], LINE, names="*{bit}_{on}").array.state_table
    assert table.values[0, 0, :, 0] == pytest.approx(np.exp(-2j * np.pi * np.arange(16) / 16))


def test_a_workbook_with_two_tables_names_them():
    rows = [["x_m", "y_m"], [0, 0], [1, 0]]
    save_workbook("p.xlsx", Old=rows, New=rows)
    assert "several sheets ('Old', 'New')" in refused(with_positions("p.xlsx"))
    write("p.xlsx", Path("p.xlsx").read_bytes()[:-200])
    assert "damaged workbook" in refused(with_positions("p.xlsx"))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"NAME a\nFREQUENCY 900\nHORIZONTAL 360\n0 0.0\n1 0.1\n", "MSI"),
        (b"modes\nid\n 3 6 2 2\nFrequency\n 0. 0. 0. 0. 0.\n", ".sph"),
        (b"Field data in grid\n++++\n1\n 1 3 2 7\n", ".grd"),
        (b"SIMPLE  =                    T", "FITS"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", ".xls"),
        (gzip.compress(b"theta,re,im", mtime=0), "compressed"),
    ],
)
def test_an_unread_format_is_named_with_a_remedy_that_can_work(content, name):
    write("x/file", content)
    for given in ("x", "x/file", "x/file --column theta=1 --column e_theta_mag=2:db"):
        reason = refused(f"import {given} --store store")
        assert name in reason
        assert "--column" not in reason


def test_the_real_unread_formats_are_named():
    for folder, name in (("sph", "spherical-wave"), ("msi-planet", "MSI Planet")):
        for path in data(f"formats/{folder}").iterdir():
            assert name in refused(f"import {path} --store store")


def test_the_real_touchstone_files_read_as_scikit_rf_reads_them():
    paths = list(data("formats/touchstone").iterdir())
    assert paths
    for path in paths:
        frequency_hz, values = Touchstone(str(path)).get_sparameter_arrays()
        sweep = read_touchstone(path)
        np.testing.assert_array_equal(sweep.frequency_hz, frequency_hz)
        np.testing.assert_allclose(sweep.values, values, rtol=1e-12)


def test_a_matrix_of_negative_levels_is_in_decibels_and_a_doubtful_one_is_refused():
    rows = [f"{phi},0,-1,-4" for phi in range(0, 360, 90)]
    write("m.csv", ["phi \\ theta,0,30,60", *rows])
    element = read_patterns("m.csv", positions="line.csv", frequencies_hz=[3e9]).patterns.element
    assert 20 * np.log10(element.e_theta[0, 0]) == pytest.approx(np.outer([0, -1, -4], np.ones(4)))
    write("m.csv", ["theta,0,30,60", *rows])
    assert "theta \\ phi" in refused("import m.csv --store store")
    write("m.csv", ["phi \\ theta,0,30,60", *(row.replace("-", "") for row in rows)])
    assert "Gain (dB)" in refused("import m.csv --store store")


def test_matlab_7_3_with_a_structure_a_text_and_no_h5py(monkeypatch):
    arrays = neutral() | {"positions_m": np.arange(9.0).reshape(3, 3), "phase_reference": "element"}
    save_matlab_7_3(Path("a.mat"), **arrays)
    patterns = read_patterns("a.mat").patterns
    np.testing.assert_equal({name: getattr(patterns, name) for name in arrays}, arrays)
    with h5py.File("a.mat", "r+") as file:
        file.create_group("ff")
        file.move("e_phi", "ff/E")
    columns = {"frequency": "frequency_hz", "theta": "theta_deg", "phi": "phi_deg"}
    options = {"columns": columns | {"e_theta": "ff.E"}, "phase_reference": "origin"}
    found = read_patterns("a.mat", dimensions=["frequency", "element", "theta", "phi"], **options)
    np.testing.assert_array_equal(found.patterns.e_theta, arrays["e_phi"])
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "extra [matlab]" in refused("import a.mat --store store")


@pytest.mark.parametrize(
    ("radial", "outcome"), [(1e-5, ""), (0.02, "left out"), (0.3, "near field")]
)
def test_a_near_field_cut_is_read_if_its_radial_part_is_negligible(radial, outcome):
    write("a.cut", ["cut", "-10 10 3 0 1 1 3", *[f"1 0 0 0 0 {radial}"] * 3])
    done = run("import a.cut --store store --frequency-hz 3e9")
    assert (done.status, bool(done.err)) == (2 * (radial > 0.1), bool(outcome))
    assert outcome in done.err


def test_plans_and_readings_share_the_vocabulary():
    ok(with_positions("line.csv"))
    ok("calibrate plan --config array.toml --method hadamard --out plan.csv")
    rows = np.loadtxt("plan.csv", delimiter=",", skiprows=1)
    gains = np.array([1, 0.8j, -1.1, 0.9 - 0.3j])
    readings = np.exp(-2j * np.pi * rows[:, 2].reshape(-1, 4) / 64) @ gains + 1e-12
    save_workbook(
        "plan.xlsx", Plan=[["Reading No.", "Port", "Phase State", "Att code"], *rows.tolist()]
    )
    lines = [
        f"{n};3000;{20 * np.log10(abs(e))};{np.angle(e, deg=True)};ok"
        for n, e in enumerate(readings)
    ]
    write("r.csv", ["Reading;Freq;S21 Mag;S21 Phase;Remark", ";MHz;dB;°;", *lines])
    done = ok("calibrate solve --config array.toml plan.xlsx r.csv --json")
    solved = np.array(json.loads(done.out)["channel_gains"]) @ [1, 1j]
    assert solved / solved[0] == pytest.approx(gains, abs=1e-6)
    assert "not read: Remark" in done.err


@pytest.mark.parametrize(
    ("lines", "outcome"),
    [
        (["```", "port,x (mm)", "-,-", "2,750 mm", "1,５００", "```"], [0.5, 0.75]),
        (["X (mm)  Y (mm)", "-------", "500 0 # first", "750 0"], [0.5, 0.75]),
        (["name,x_mm", "a,500", "b,750", "Total,1250"], "line 4 is a summary"),
        (["port,x_mm", "2,500", "1,750", "spare,0"], "'spare' is not a number"),
        (["x_mm;y_mm", "750;0", "1.000;0", "1.250;0"], "may separate thousands"),
        (["x_mm,y_mm", "750,0", "End of data"], "line 3, 'End of data', is no row"),
    ],
)
def test_what_people_leave_in_a_table(lines, outcome):
    path = write("p.csv", lines)
    if isinstance(outcome, list):
        assert positions_from(path)[:, 0].tolist() == outcome
    else:
        with pytest.raises(BadInputError, match=outcome):
            positions_from(path)


def test_a_described_table_is_never_taken_for_gains():
    write("t.csv", ["Port,Stop,Gain (dB),Phase (deg)", "1,0,0,0", "1,5,0,0", "2,0,0,0", "2,5,0,9"])
    roles = ("element=Port", "theta=Stop", "'e_theta_mag=Gain (dB)'", "e_theta_phase=Phase")
    ok("import t.csv --store store --frequency-hz 3e9 --column " + " --column ".join(roles))
    assert Store("store").load().array.channels == 2


def test_an_analysers_parameters_are_elements_only_if_they_come_from_the_probe():
    for names, channels in (("S21 S11", 1), ("S21 S31", 2)):
        header = ",".join(f"{name} (dB),{name} (deg)" for name in names.split())
        write("t.csv", [f"Angle,{header}", "0,0,90,-20,0", "5,0,90,-20,0"])
        e_theta = read_patterns("t.csv", frequencies_hz=[3e9]).patterns.e_theta
        assert e_theta[0, :, 0, 0] == pytest.approx([1j, 0.1][:channels])


@pytest.mark.parametrize(
    "names",
    ["0deg 22.5deg 45deg 90deg 180deg", "all_off 22.5 45 90 180", "off bit1 bit2 bit3 bit4"],
)
def test_bits_against_one_state_with_all_off_are_cascaded(names):
    for name, size_deg in zip(names.split(), (0, 22.5, 45, 90, 180), strict=True):
        two_port(f"x/{name}.s2p", 0.5j * np.exp(-1j * np.radians(size_deg)))
    table = read_network(["x"], LINE).array.state_table.values[0, 0, :, 0]
    assert table == pytest.approx(0.5j * np.exp(-2j * np.pi * np.arange(16) / 16))


@pytest.mark.parametrize("form", ["{:04b}", "{:b}", "0x{:02X}"])
def test_a_table_may_write_its_codes_in_binary_or_hexadecimal(form):
    write("s.csv", ["Code,Phase (deg)", *(f"{form.format(n)},{-22.5 * n}" for n in range(16))])
    table = read_network(["s.csv"], LINE).array.state_table.values[0, 0, :, 0]
    assert table == pytest.approx(np.exp(-2j * np.pi * np.arange(16) / 16))


@pytest.mark.parametrize(
    ("header", "row", "doubt"),
    [
        ("gain_db,phase_deg", "0,{}", "in radians"),
        ("gain_db,phase_rad", "0,{}0", "in degrees"),
        ("gain_linear,phase_deg", "-1.{},0", "in dB"),
    ],
)
def test_values_that_look_like_another_unit_are_doubted(header, row, doubt):
    write("g.csv", [f"channel,{header}", *(f"{n},{row.format(n)}" for n in range(4))])
    assert doubt in read_network(["g.csv"], LINE).warnings[0]


def test_a_folder_for_each_frequency_or_channel():
    for channel in range(4):
        for mhz in (3000, 3600):
            write(f"{mhz}MHz/port{channel}.csv", cut(channel, mhz * 1e6))
        for code in range(4):
            two_port(f"ch{channel}/{code}.s2p", (-1j) ** code + 0j)
    for parent, pattern in (("patterns", "*MHz"), ("states", "ch?")):
        Path(parent).mkdir()
        for folder in list(Path().glob(pattern)):
            folder.rename(Path(parent, folder))
    assert "3 to 3.6 GHz" in ok("import patterns --store store").out
    assert_steers(synth()["phase_codes"])
    assert "4 phase × 1 attenuator, for each channel" in ok("import states --store store").out


def test_an_underscore_that_may_be_a_decimal_mark_is_not_guessed_at():
    for channel in range(4):
        for name, hz in (("3_0", 3e9), ("3_6", 3.6e9)):
            write(f"x/ant{channel}_{name}GHz.csv", cut(channel, hz))
    assert "or at 3.0ghz" in refused("import x --store store")
    ok("import x --store store --names ant{channel}_{frequency_ghz}GHz")
    assert_steers(synth()["phase_codes"])


@pytest.mark.parametrize("method", ["hadamard", "coded-power"])
def test_a_campaign_uses_only_measured_codes(method):
    write("s.csv", state_rows(range(0, 64, 4), -5.625))
    array = read_network(["s.csv"], LINE).array
    setting = Setting(array=array, parts=Parts(phase_bits=6), frequency_hz=3e9)
    plan = make_plan(method, setting)
    gains = np.array([1, 0.8j, -1.1, 0.9 - 0.3j])
    values = np.exp(-2j * np.pi * plan.phase_codes / 64) @ gains[:, None]
    values = values if plan.needs_phase else np.abs(values) ** 2
    solution = solve(plan, Readings(values=values, frequency_hz=np.array([3e9])), setting)
    for each in (plan, verification_plan(setting, solution, method)):
        assert each.phase_codes.any()
        assert not (each.phase_codes % 4).any()
