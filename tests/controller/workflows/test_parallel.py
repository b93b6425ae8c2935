import logging
import operator
import os
import time
from functools import partial

import pytest

from beamctl.controller._workflows import parallel
from beamctl.controller._workflows.parallel import in_parallel
from beamctl.synthesis import BeamctlError
from tests.controller.daemon.test_worker import is_running
from tests.controller.rig import wait_until


def test_outcomes_come_in_order_up_to_the_piece_that_fails():
    with in_parallel(partial(operator.truediv, 12), [1, 2, 3, 0, 4], workers=2) as outcomes:
        assert [next(outcomes) for _ in range(3)] == [12, 6, 4]
        with pytest.raises(ZeroDivisionError):
            next(outcomes)


def test_a_process_that_dies_is_reported():
    with in_parallel(os._exit, [7]) as outcomes, pytest.raises(BeamctlError, match="status=7"):
        next(outcomes)


def test_leaving_does_not_wait_for_pieces_that_are_running():
    with in_parallel(time.sleep, [0, 3600, 3600, 3600], workers=2) as outcomes:
        assert next(outcomes) is None


@pytest.mark.filterwarnings("ignore")  # Dask's own.
def test_a_dask_workers_threads_compute_in_processes_that_end_when_idle(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(parallel, "_LONGEST_IDLE_S", 0.2)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")  # As Dask does for its own processes.
    names = ("OMP_NUM_THREADS", "MALLOC_TRIM_THRESHOLD_")
    pieces = [os.getpid, *(partial(os.getenv, name) for name in names)]
    with LocalCluster(
        n_workers=1, threads_per_worker=2, processes=False, protocol="tcp://", **options
    ) as cluster:
        with in_parallel(operator.call, pieces, scheduler=cluster.scheduler_address) as outcomes:
            pid, *settings = outcomes
        assert (pid != os.getpid(), settings) == (True, ["1", None])
        wait_until(lambda: not is_running(pid))


@pytest.mark.filterwarnings("ignore")  # Dask's own.
def test_a_dask_cluster_that_loses_all_its_workers_is_reported(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(parallel, "_answer_on_a_dask_worker", _slow_answer)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", **options
        ) as cluster,
        in_parallel(abs, range(200), scheduler=cluster.scheduler_address) as outcomes,
    ):
        cluster.scale(0)
        with pytest.raises(BeamctlError, match="lost the work"):
            list(outcomes)


def _slow_answer(run, packet, compute):
    time.sleep(0.2)
    return packet
