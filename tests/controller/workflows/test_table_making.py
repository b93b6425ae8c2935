import logging
from contextlib import nullcontext
from unittest.mock import Mock

import numpy as np
import pytest

from beamctl.calibration import Store
from beamctl.controller import load_config
from beamctl.controller._workflows import beam_tables
from beamctl.synthesis import Array, layouts, parse_beam
from beamctl.synthesis.methods import alternating
from tests.controller.rig import OFFLINE, beamctl, toward


@pytest.mark.filterwarnings("ignore")  # Dask's own.
def test_ten_thousand_beams_are_the_same_on_one_core_on_all_and_on_dask(tmp_path):
    from distributed import LocalCluster

    store, config = tmp_path / "store", tmp_path / "array.toml"
    config.write_text(OFFLINE.format(store=store))
    assert (
        beamctl("generate", "grid", "4x4", "--frequency-hz", "3.5e9", "--store", store).returncode
        == 0
    )
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, protocol="tcp://", **options
    ) as cluster:
        ways = {
            "one": ["--workers", "1"],
            "all": [],
            "dask": ["--scheduler", cluster.scheduler_address],
        }
        for name, way in ways.items():
            made = beamctl(
                "table", "make", name, "--config", config, "--az=-49:50:1", "--el=-49:50:1", *way
            )
            assert made.returncode == 0, made.stderr
            assert "10000 of 10000 beams" in made.stderr
    one, *others = (Store(store).tables.load(name).entries for name in ways)
    assert len({entry.name for entry in one}) == 10_000
    assert all(entries == one for entries in others)
    assert len({tuple(entry.result.phase_codes) for entry in one}) > 5000


def test_forbidden_directions_keep_their_places_as_entries_that_are_not_met(tmp_path):
    store, config = tmp_path / "store", tmp_path / "array.toml"
    Store(store, create=True).add(Array(patterns=layouts.line(16, 299_792_458 / 3.5e9 / 2)))
    keep_out = "{direction = {az_deg = 30, el_deg = 0}, within_deg = 4, level_db = -30}"
    limits = f"[limits]\nscan_deg = 50\nkeep_out = [{keep_out}]\n"
    config.write_text(OFFLINE.format(store=store) + limits)
    made = beamctl("table", "make", "scan", "--config", config, "--az=-60:45:15", "--workers", "1")
    assert made.returncode == 3, made.stderr

    entries = Store(store).tables.load("scan").entries
    unmet = {index: entry.result for index, entry in enumerate(entries) if not entry.result.met}
    assert (len(entries), list(unmet)) == (8, [0, 6])
    assert "limits.scan_deg" in unmet[0].unmet[0]
    assert "limits.keep_out[0]" in unmet[6].unmet[0]
    assert unmet[6].attenuator_codes == [63] * 16


def test_shaped_beams_start_from_their_neighbours_and_the_table_still_repeats(
    tmp_path, monkeypatch
):
    store, path = tmp_path / "store", tmp_path / "array.toml"
    Store(store, create=True).add(Array(patterns=layouts.line(12, 299_792_458 / 3.5e9 / 2)))
    path.write_text(OFFLINE.format(store=store))
    config = load_config(path)
    limits = {
        "flat_top": {"within_deg": 10, "ripple_db": 2},
        "sidelobes": {"level_db": -18, "beyond_deg": 26},
        "quantise": "round",
    }
    angles_deg = [0, 4, 8, -20, -16]  # The fourth is too far from the third to start from it.
    beams = [(str(az), parse_beam(toward(az, 0, **limits))) for az in angles_deg]
    on_two = beam_tables.make_table(config, "flat", beams, workers=2).entries

    fresh_starts = Mock(wraps=alternating.starts)
    monkeypatch.setattr(alternating, "starts", fresh_starts)
    monkeypatch.setattr(beam_tables, "in_parallel", lambda f, each, **_: nullcontext(map(f, each)))
    assert beam_tables.make_table(config, "flat", beams, workers=1).entries == on_two
    assert fresh_starts.call_count == 2

    az_deg = np.arange(-90, 90.1, 0.1)
    steering = np.exp(1j * np.pi * np.outer(np.sin(np.radians(az_deg)), np.arange(12)))
    for centre_deg, entry in zip(angles_deg, on_two, strict=True):
        phase, attenuator = map(np.array, (entry.result.phase_codes, entry.result.attenuator_codes))
        weights = np.exp(-2j * np.pi * phase / 64) * 10 ** (-0.5 * attenuator / 20)
        level_db = 20 * np.log10(abs(steering @ weights) + 1e-12)
        top_db = level_db[abs(az_deg - centre_deg) <= 10]
        assert entry.result.met
        assert np.ptp(top_db) <= 2
        assert level_db[abs(az_deg - centre_deg) >= 26].max() - top_db.max() <= -18
