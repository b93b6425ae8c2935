"""Point nulls need no worker, whichever way they are asked for."""

import json
import socket

import numpy as np

from beamctl import load_config
from beamctl.controller._workflows.beam_tables import make_table
from beamctl.controller.testing import simulated_array
from beamctl.synthesis import parse_beam
from tests.controller.rig import frozen, toward, wait_until, wire
from tests.ports import free_port

NULLS = [toward(-42, 8, level_db=-45), toward(38, -35, level_db=-45)]


def test_steers_streams_and_a_tracker_keep_their_nulls_while_the_worker_is_frozen(tmp_path):
    port = free_port()
    (tmp_path / "tracked.json").write_text(json.dumps(toward(0, 0, nulls=NULLS)))
    toml = (
        f'[mount]\nrotctld = "127.0.0.1:{port}"\nbeam = "tracked.json"\n[limits]\nscan_deg = 70\n'
    )
    with (
        simulated_array(tmp_path, toml=toml) as array,
        frozen(array.client.status().worker.pid),
        wire(load_config(array.config).server.command) as client,
        socket.create_connection(("127.0.0.1", port), 20) as tracker,
    ):

        def probed_db(direction):
            ahead, *aside = (
                np.linalg.norm(array.field(**each))
                for each in (direction, *(null["direction"] for null in NULLS))
            )
            return 20 * np.log10(np.array(aside) / ahead)

        for op, (az_deg, el_deg) in zip(
            ["steer", "stream"] * 3,
            np.random.default_rng(0).uniform(-8, 8, (6, 2)).tolist(),
            strict=True,
        ):
            beam = toward(az_deg, el_deg, nulls=NULLS)
            reply = client.ask({"op": op, "beam": beam})
            levels_db = probed_db(beam["direction"])
            assert levels_db.max() < -45
            # The simulator has the same analytic elements, so only rounding error is left.
            np.testing.assert_allclose(reply["achieved"]["null_db"], levels_db, atol=0.01)
            assert len(reply["expected"]["null_db"]) == 2

        config = load_config(array.config)
        [entry] = make_table(config, "one", [("last", parse_beam(beam))], workers=1).entries
        assert (entry.result.phase_codes, entry.result.attenuator_codes) == array.codes()

        tracker.sendall(b"P 120 84\n")
        wait_until(lambda: array.client.status().tracking.steered)
        theta_deg, phi_deg = config.mount.to_array(120, 84).angles_deg()
        assert probed_db({"theta_deg": theta_deg, "phi_deg": phi_deg}).max() < -45
