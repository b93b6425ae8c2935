"""`steer` and `synthesize`: from the cache, on the live thread, or through the worker."""

from functools import partial

from beamctl.controller._protocol import SteerRequest, SynthesizeRequest, encode
from beamctl.controller.daemon._array.gate import ArrayGate, CalibrationChangedError
from beamctl.controller.daemon._array.state import Change
from beamctl.controller.daemon._loop.event_loop import EventLoop
from beamctl.controller.daemon._loop.tasks import blocking
from beamctl.controller.daemon._loop.ticket import Answer, RefusalError, Ticket
from beamctl.controller.daemon._worker.jobs import Job
from beamctl.synthesis import BadInputError, Beam, Result

from .beam_cache import BeamCache, Computed
from .load import LoadService


def require_codes(beam: Beam) -> None:
    """Refuse a beam that gives no codes to send."""
    if beam.quantise == "none":
        raise BadInputError("quantise 'none' gives no codes to send; use synthesize")


def require_met(result: Result, best_effort: bool) -> None:
    """Refuse a result that misses its limits, unless the client takes the best effort."""
    if not (result.met or best_effort):
        message = f"the beam is not met, so it was not applied: {'; '.join(result.unmet)}"
        raise RefusalError("not_met", message, achieved=result.achieved, unmet=result.unmet)


class SteerService:
    """Computes beams for the calibration in force in their mode, and applies those of `steer`."""

    def __init__(
        self, loop: EventLoop, gate: ArrayGate, loading: LoadService, queue_length: int
    ) -> None:
        self._loop = loop
        self._gate = gate
        self._loading = loading
        self._queue_length = queue_length
        self._caches = {mode: BeamCache() for mode in gate.calibrations}
        loop.serve(SteerRequest, self._steer)
        loop.serve(SynthesizeRequest, self._synthesize)
        loading.listeners.append(self._empty_cache)

    @property
    def cache_hits(self) -> int:
        """How many beams have come from a cache since its calibration came into force."""
        return sum(cache.hits for cache in self._caches.values())

    def _empty_cache(self, mode: str | None) -> None:
        self._caches[mode] = BeamCache()

    async def _steer(self, ticket: Ticket, request: SteerRequest) -> Answer:
        computed = await self.apply(ticket, request.beam, request.best_effort, full=request.full)
        return computed.encoded

    async def _synthesize(self, ticket: Ticket, request: SynthesizeRequest) -> Answer:
        return (await self.compute(ticket, request.beam, request.full)).encoded

    async def apply(
        self,
        ticket: Ticket,
        beam: Beam,
        best_effort: bool,
        *,
        full: bool = False,
        by: str = "a newer steer",
        origin: Ticket | None = None,
    ) -> Computed:
        """Compute a beam, commit it and answer with it. If the calibration changes, start again.

        `origin` is the request that the journal names, if that is not `ticket`'s own.
        """
        require_codes(beam)
        while True:
            if self._gate.being_marked:
                await self._loading.marks_in_force(ticket)
            computed = await self.compute(ticket, beam, full)
            ticket.calibration = self._gate.calibrations[ticket.mode].serial
            if not (computed.result.met or computed.violations):  # The gate refuses the latter.
                require_met(computed.result, best_effort)
            change = Change.of(computed.result, beam, origin or ticket, computed.violations)
            try:
                await self._gate.commit(ticket, change, by, computed.encoded)
            except CalibrationChangedError:
                ticket.calibration = None
            else:
                return computed

    async def compute(self, ticket: Ticket, beam: Beam, full: bool = False) -> Computed:
        """Return a beam's result, under the calibration that is in force as this returns."""
        key = encode(beam), full
        if (computed := self._caches[ticket.mode].get(key)) is not None:
            return computed
        # Decoding the request has checked the beam's ranges.
        synthesiser = self._gate.calibrations[ticket.mode].synthesiser
        if full:
            design = None
        elif synthesiser.limits is None:
            design = synthesiser.design_if_quick(beam)
        elif ticket.operation.writes and synthesiser.may_be_quick(beam):
            # Judging can be slow, so it is blocking work. A preview has no turn to do that in.
            if not self._loop.has_turn:
                await self._gate.turn(ticket)
            design = await blocking(
                partial(self._gate.calibrations[ticket.mode].synthesiser.design_if_quick, beam)
            )
        else:
            design = None
        if design is None:
            job = self._submit(ticket, beam, full)
            try:
                design = await self._gate.wait(ticket, job.outcome)
            finally:
                self._loading.workers[ticket.mode].cancel(job)
        computed = Computed(design.result, encode(design.result), design.violations)
        if not design.result.cut_short:  # Given its time, the same request may do better.
            self._caches[ticket.mode].put(key, computed)
        return computed

    def _submit(self, ticket: Ticket, beam: Beam, full: bool) -> Job:
        """Hand a beam to the worker; refuse now whatever can be, not after a wait in its queue."""
        synthesiser = self._gate.calibrations[ticket.mode].synthesiser
        if synthesiser.limits is not None:
            synthesiser.limits.require_aim(beam)
        synthesiser.screen(beam)
        worker = self._loading.workers[ticket.mode]
        urgent = ticket.operation.writes
        if sum(job.urgent == urgent for job in worker.pending) >= self._queue_length:
            raise RefusalError(
                "busy", f"the worker already has {self._queue_length} requests; try later"
            )
        job = Job(SynthesizeRequest(beam=beam, full=full), urgent)
        worker.submit(job)
        return job
