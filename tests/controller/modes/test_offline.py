"""Modes in the configuration, the store and the commands that need no daemon."""

import json
import re
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from beamctl.calibration import Store
from beamctl.calibration.campaigns import Readings, Setting, make_plan, predict, solve
from beamctl.controller import load_config
from beamctl.controller._config.modes import other_mode_warning
from beamctl.controller._workflows.doctor import diagnose
from beamctl.controller.cli import _app
from beamctl.synthesis import BadInputError, Measurement, Parts
from tests.calibration.campaigns.antenna_range import Range
from tests.controller.daemon.bench import line
from tests.controller.modes.conftest import config_text, without_modes
from tests.controller.rig import toward

OFFLINE = re.sub(r"\[server\]\n.*\n", "", config_text())


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store", create=True)


@pytest.fixture
def config_of(tmp_path):
    def write(text=OFFLINE):
        (tmp_path / "array.toml").write_text(text)
        return load_config(tmp_path / "array.toml")

    return write


def run(*arguments):
    done = CliRunner().invoke(_app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def complaints(*arguments):
    done = CliRunner().invoke(_app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stderr


def measured(mode, side):
    record = Measurement(
        method="hadamard", part="gains", channels=tuple(range(16)), mode=mode, side=side
    )
    return replace(line(), measurements=(record,))


def store_checks(config):
    return [(each.ok, each.message) for each in diagnose(config.path) if each.name == "store"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('mode = "rx"', "", "needs the mode to start in: one of rx, tx"),
        ('mode = "rx"', 'mode = "RX"', "no mode 'RX'; its modes are rx, tx"),
        ("[modes.tx]", '[modes."../tx"]', "is no mode's name"),
        ('{ mode = "transmit"', '{ side = "transmit"', "no [[device]] takes the key 'side'"),
        ('{ mode = "transmit"', '{ mode = "send"', "[modes.tx]: [[device]] at a.tty"),
        ('{ mode = "transmit"', '{ address = "c.tty"', "address must be the same in every mode"),
        ('{ mode = "transmit"', '{ pa_bias = "none"', "needs its off voltage in all of them"),
        ("attenuator_bits = 8", "attenuator_bits = 0", "give [safe] phase_codes"),
    ],
)
def test_a_bad_mode_is_refused_with_its_cause(config_of, old, new, message):
    with pytest.raises(BadInputError, match=re.escape(message)):
        config_of(OFFLINE.replace(old, new))


def test_a_mode_follows_the_plain_calibration_until_it_has_its_own(store):
    tx = Store(store.path, mode="tx")
    first = store.add(line())
    assert tx.active_id == first
    own = tx.add(line(0.4), replaces=first)
    second = store.add(line(0.6))
    assert (tx.active_id, Store(store.path, mode="rx").active_id) == (own, second)
    assert [id for _, id in tx.history().activations] == [first, own]
    assert (tx.load().parent, store.active_by_mode, store.verify()) == (first, {"tx": own}, [])
    with closing(sqlite3.connect(store.path / "catalogue.sqlite")) as catalogue, catalogue:
        assert catalogue.execute("PRAGMA user_version").fetchone() == (1,)
        catalogue.execute("UPDATE mode_activation SET id = ?", (first,))
    for action in (tx.load, store.verify):
        with pytest.raises(BadInputError, match="damaged"):
            action()


@pytest.mark.parametrize(
    ("mode", "side", "warned"),
    [
        ("rx", "receive", {"tx", "transmit"}),
        (None, "receive", {"tx", "transmit"}),  # It was calibrated before it had modes.
        ("rx", "transmit", {"rx", "tx", "receive"}),  # The mode's device keys have been edited.
        (None, None, {"rx", "tx"}),
    ],
)
def test_a_calibration_never_serves_another_side_unremarked(store, config_of, mode, side, warned):
    store.add(measured(mode, side))
    for name in ("rx", "tx", "receive", "transmit"):
        has_modes = name in ("rx", "tx")
        config = config_of(OFFLINE if has_modes else without_modes(OFFLINE, name))
        synthesiser = config.synthesiser(mode=name if has_modes else None)
        for full in (False, True):
            warnings = synthesiser.synthesise(toward(10, 0), full=full).warnings
            assert sum("but is used" in each for each in warnings) == (name in warned), name
        assert store_checks(config)[name == "tx"][0] == (name not in warned)


def test_a_state_table_from_the_other_side_is_remarked_until_it_is_measured_again(store):
    def after(array, method, side):
        setting = Setting(array=array, parts=Parts(phase_bits=3), frequency_hz=3.5e9, side=side)
        plan = make_plan(method, setting)
        values = predict(line(), plan, setting, [3.5e9])
        readings = Readings(values=values, frequency_hz=np.array([3.5e9]))
        return store.load(store.add(solve(plan, readings, setting).array)).array

    array = after(line(), "states", "receive")
    for _ in range(2):
        array = after(array, "hadamard", "transmit")
        assert "state table was measured" in other_mode_warning(array, None, "transmit")
        assert len(array.measurements) == 2
    assert other_mode_warning(after(array, "states", "transmit"), None, "transmit") is None


def test_going_back_frees_no_forbidden_channel_in_any_mode(store, config_of):
    config = config_of()
    first = store.add(line())
    run("store", "amend", "--config", config.path, "--failed", 3)
    for where in (("--config", config.path, "--mode", "tx"), ("--store", store.path)):
        assert "channel 3 stays forbidden" in complaints("store", "activate", first, *where)
    rx = Store(store.path, mode="rx")
    assert rx.activate(store.add(line(0.4), activate=False)) == rx.active_id
    for mode in (None, "rx", "tx"):
        assert Store(store.path, mode=mode).load().array.forbidden_channels == (3,)
    assert Store(store.path, mode="tx").active_id == store.active_id  # One copy serves both.

    run("store", "amend", "--config", config.path, "--well", 3)
    assert rx.activate(first) == first


def test_without_modes_going_back_undoes_a_mark_and_says_so(store):
    first = store.add(line())
    run("store", "amend", "--store", store.path, "--failed", 3)
    assert "may be driven again" in complaints("store", "activate", first, "--store", store.path)
    assert store.active_id == first


def test_a_mode_that_starts_from_nothing_or_from_damage_keeps_the_marks(store):
    def generate(mode):
        run("generate", "line", 16, "--spacing-m", 0.04, "--store", store.path, "--mode", mode)
        return Store(store.path, mode=mode).load().array.forbidden_channels

    generate("rx")
    run("store", "amend", "--store", store.path, "--mode", "rx", "--failed", 3)
    assert generate("tx") == (3,)
    for file in (store.path / "arrays").iterdir():
        file.unlink()
    assert generate("tx") == (3,)


@pytest.mark.parametrize(
    ("options", "warned"),
    [((), ["rx", "tx"]), (("--side", "receive"), ["tx"]), (("--mode", "tx"), ["rx"])],
)
def test_imported_gains_never_serve_another_side_unremarked(store, config_of, options, warned):
    config = config_of()
    store.add(line())
    file = store.path.with_name("gains.csv")
    file.write_text("channel,re,im\n" + "".join(f"{n},1,{n / 10}\n" for n in range(16)))
    run("import", file, "--store", store.path, *options)
    imported = store.history().entries[-1].id
    synthesisers = [config.synthesiser(imported, mode=mode) for mode in ("rx", "tx")]
    assert [each.mode for each in synthesisers if each.mode_warning] == warned


def test_patterns_from_the_other_side_are_neither_joined_nor_forgotten():
    def on_side(side):
        bench.setting = lambda **probe: replace(Range.setting(bench, **probe), side=side)

    bench = Range("dual", positioner=True)
    on_side("receive")
    bench.campaign("patterns", options={"az_deg": "-20:20:10"}, polarisation="x")
    received = bench.array
    on_side("transmit")
    setting = bench.setting(polarisation="y")
    plan = make_plan("patterns", setting, az_deg="-20:20:10")
    solution = solve(plan, bench.read(plan, setting.probe), setting)
    assert any("only y polarisation" in each for each in solution.warnings)

    bench.campaign("hadamard", polarisation="x")
    assert bench.array.patterns is received.patterns
    assert other_mode_warning(bench.array, None, "transmit") is None
    with pytest.raises(BadInputError, match="hold these very paths"):
        bench.import_gains()


def test_commands_take_a_mode_and_marks_reach_all_of_them(store, config_of, tmp_path):
    config = config_of()
    store.add(line())
    (tmp_path / "beam.json").write_text(json.dumps(toward(10, 0)))
    run("generate", "line", 16, "--frequency-hz", "3.9e9", "--store", store.path, "--mode", "tx")
    run("store", "amend", "--config", config.path, "--failed", 3)
    for mode, frequency_hz in (("rx", 3.5e9), ("tx", 3.9e9)):
        chosen = ("--config", config.path, "--mode", mode, "--json")
        result = json.loads(run("synth", tmp_path / "beam.json", *chosen))
        assert (result["mode"], result["frequency_hz"]) == (mode, frequency_hz)
        shown = json.loads(run("store", "show", *chosen))
        assert (shown["id"], shown["failed_channels"]) == (result["calibration"], [3])
    assert list(store.active_by_mode) == ["tx"]

    Store(store.path, mode="rx").add(line())  # A program may add what it likes.
    ok, message = store_checks(config)[-1]
    assert not ok
    assert "only some modes forbid channel 3" in message
