"""The simulated array and its hidden truth, which only `beamctl sim` may import."""

from ._simulator import Simulator

__all__ = ["Simulator"]
