"""The messages of `steer`, `synthesize` and `stream`."""

from beamctl.synthesis import Beam

from ._base import BaseRequest


class SteerRequest(BaseRequest, tag="steer", kw_only=True):
    """Compute a beam and send it to the devices. The reply comes once all have confirmed it.

    The daemon keeps its last 1024 results, up to 32 MiB, until the calibration changes.

    Attributes
    ----------
    beam
        The beam.
    best_effort
        Apply the beam even if it misses its own limits. Standing limits still hold.
    full
        Add the weights and every figure to the result. The worker computes such a result.
    """

    beam: Beam
    best_effort: bool = False
    full: bool = False


class SynthesizeRequest(BaseRequest, tag="synthesize", kw_only=True):
    """Preview a beam: compute it, whether it is met or not, and leave the devices alone.

    A beam that is to be applied interrupts a preview in the worker, which starts again with what is
    left of its `time_limit_s`. Under `[limits]`, every preview goes to the worker.

    Attributes
    ----------
    beam
        The beam.
    full
        Add the weights and every figure to the result. The worker computes such a result.
    """

    beam: Beam
    full: bool = False


class StreamRequest(BaseRequest, tag="stream", kw_only=True):
    """Steer, unless a newer direction arrives first.

    Of all that have arrived, only the newest is applied, and the others are answered as superseded.
    If the newest is refused, the one before it is tried, up to 32. A beam that the worker is
    computing is still applied, and the newest follows it.

    Attributes
    ----------
    beam
        The beam.
    best_effort
        Apply the beam even if it misses its own limits. Standing limits still hold.
    """

    beam: Beam
    best_effort: bool = False
