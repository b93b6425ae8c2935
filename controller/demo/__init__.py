"""The demonstration: a simulated array, calibrated and steered through the real daemon."""

from ._story import run_demo

__all__ = ["run_demo"]
