"""The order of jobs among several worker processes, with processes that the test answers for."""

from queue import SimpleQueue
from types import SimpleNamespace

from beamctl.controller._protocol import SynthesizeRequest, failure, read_request
from beamctl.controller._workflows.worker_process import WorkerError
from beamctl.controller.daemon._worker import jobs
from beamctl.synthesis import parse_beam
from tests.controller.rig import toward

PATIENCE_S = 20


class EndlessProcess:
    """Works at each beam until it is cut short or killed. `begun` hears of each, by its azimuth."""

    pid = 0

    def __init__(self, begun):
        self._begun = begun
        self._ends = SimpleQueue()

    def ask(self, message, limit_s):
        if not isinstance(message[1], bytes):  # The calibration.
            return None
        self._begun.put((read_request(message[1]).beam.direction.az_deg, self))
        if self._ends.get() == "killed":
            raise WorkerError("the worker process died")
        return failure("internal", "cut short")

    def tell(self, message):
        self._ends.put("cut short")

    def kill(self):
        self._ends.put("killed")

    close = kill

    def is_alive(self):
        return True


def test_a_steer_that_waited_for_a_process_that_dies_interrupts_a_preview(monkeypatch):
    begun = SimpleQueue()
    monkeypatch.setattr(jobs, "WorkerProcess", lambda _: EndlessProcess(begun))
    server = SimpleNamespace(worker_grace_s=1, worker_processes=2)
    config = SimpleNamespace(require_server=lambda: server)
    worker = jobs.Worker(config, "", None, lambda action: action())

    def submit(az_deg, urgent):
        beam = parse_beam(toward(az_deg, 0, time_limit_s=3600))
        worker.submit(jobs.Job(SynthesizeRequest(beam=beam), urgent))

    try:
        submit(1, urgent=False)
        begun.get(timeout=PATIENCE_S)
        submit(2, urgent=False)
        _, further = begun.get(timeout=PATIENCE_S)
        worker.cancel(worker.pending[1])
        submit(3, urgent=True)
        assert begun.get(timeout=PATIENCE_S) == (3, further)
        submit(4, urgent=True)
        further.kill()
        assert begun.get(timeout=PATIENCE_S)[0] == 4
    finally:
        worker.close()
