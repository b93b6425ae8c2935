import math
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from beamctl.controller import Client, DaemonError, Lease, Status
from beamctl.synthesis import parse_beam
from tests.controller.rig import PATIENCE_S, frozen, impossible, nulled, toward, wait_until


def codes(result):
    return result.phase_codes, result.attenuator_codes


def test_results_are_typed(rig):
    with Client(rig.command) as client:
        steered = client.steer(parse_beam(toward(21, 6)))
        assert codes(steered) == codes(client.status()) == rig.live_codes()
        peak = client.synthesize(toward(0, 0), full=True).achieved.peak
        assert peak.theta_deg < 0.5
        assert codes(client.synthesise(toward(21, 6))) == codes(steered)
        assert not client.steer(impossible(1, 2), best_effort=True).met


def test_other_clients_see_the_purpose_of_a_lease(rig):
    with Client(rig.command) as holder, Client(rig.command) as other:
        assert isinstance(holder.lease("range 2", purpose="campaign"), Lease)
        status = other.status()
        assert isinstance(status, Status)
        assert (status.lease.holder, status.lease.purpose) == ("range 2", "campaign")
        holder.release()
        holder.lease("beamctl calibrate")
        assert other.status().lease.purpose is None


@pytest.mark.parametrize(
    ("beam", "code"),
    [
        (toward(80, 0), "out_of_domain"),
        (toward(math.nan, 0), "bad_request"),
        (toward(1, 2, options={"x": "x" * 9_000_000}), "bad_request"),
        (impossible(1, 2), "not_met"),
    ],
)
def test_errors_carry_the_code(rig, beam, code):
    with Client(rig.command) as client:
        with pytest.raises(DaemonError) as caught:
            client.steer(beam)
        assert client.status().state == "ready"
    assert caught.value.code == code
    assert bool(caught.value.unmet) == bool(caught.value.achieved) == (code == "not_met")


def test_a_steer_that_timed_out_is_not_applied_when_the_daemon_wakes(rig):
    with Client(rig.command, timeout_s=1) as client:
        before = codes(client.steer(toward(2, 2)))
        with frozen(rig.processes["serve"].pid), pytest.raises(DaemonError) as caught:
            client.steer(toward(-30, 12))
        assert caught.value.code == "timeout"
        assert rig.ask("synthesize", beam=nulled(1, 2))["ok"]  # The daemon has caught up.
        assert codes(client.status()) == rig.live_codes() == before


def test_restarts_of_the_daemon(own_rig):
    rig = own_rig.start("sim", "serve")
    with (
        Client(rig.command, PATIENCE_S) as client,
        Client(rig.command, 0.3) as hasty,
        ThreadPoolExecutor(1) as pool,
    ):
        before = codes(client.steer(toward(5, 5)))
        assert rig.stop("serve", signal.SIGINT) == 0
        with pytest.raises(DaemonError) as caught:
            hasty.steer(toward(-25, 9))
        assert caught.value.code == "unreachable"
        rig.start("serve")
        assert codes(client.status()) == rig.live_codes() == before

        for number, exit_status in ((signal.SIGKILL, -9), (signal.SIGTERM, 0)):
            with frozen(rig.worker()["pid"]):
                in_flight = pool.submit(client.steer, nulled(int(number), 3))
                wait_until(lambda: rig.worker()["pending"])
                assert rig.stop("serve", number) == exit_status
            rig.start("serve")
            with pytest.raises(DaemonError, match="earlier daemon") as caught:
                in_flight.result()
            assert (caught.value.code, rig.live_codes()) == ("busy", before)
            before = codes(client.steer(toward(int(number), 3)))
            assert before == rig.live_codes()
    assert rig.stop("sim", signal.SIGINT) == 0
    assert rig.stderr("sim") == ""
    assert all(" device at " in line for line in rig.stderr("serve").splitlines())
