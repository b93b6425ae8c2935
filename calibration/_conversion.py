"""The one step between every reader and the neutral form."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from beamctl.synthesis import BadInputError

from ._messages import some
from .readers import RawPatterns

AXES = {"frequency_hz": 0, "theta_deg": 2, "phi_deg": 3}


def convert(raw: RawPatterns, frequencies_hz: Sequence[float]) -> RawPatterns:
    """Return a file's patterns with their frequencies known and every axis ascending."""
    raw = _labelled(raw, frequencies_hz)
    for name, dimension in AXES.items():
        raw = _ascending(raw, name, dimension)
    return raw


def _labelled(raw: RawPatterns, frequencies_hz: Sequence[float]) -> RawPatterns:
    sets = len(raw.e_theta)
    if raw.frequency_hz is None:
        if len(frequencies_hz) != sets:
            raise BadInputError(
                f"the file states no frequency and holds {sets} set{'s' * (sets > 1)} of samples; "
                f"give --frequency-hz once for each set, not {len(frequencies_hz)} times"
            )
        return replace(raw, frequency_hz=np.array(frequencies_hz, float))
    if len(frequencies_hz) and not (
        len(frequencies_hz) == sets
        and np.allclose(sorted(frequencies_hz), np.sort(raw.frequency_hz), rtol=1e-6, atol=0)
    ):
        raise BadInputError(
            f"the file states its own frequencies ({some(f'{f:g}' for f in raw.frequency_hz)} Hz), "
            "and --frequency-hz differs; leave that option out"
        )
    return raw


def _ascending(raw: RawPatterns, name: str, dimension: int) -> RawPatterns:
    axis = getattr(raw, name).astype(float)
    if not np.isfinite(axis).all():
        raise BadInputError(f"{name} holds a value that is not finite")
    order = np.argsort(axis)
    if (repeats := np.flatnonzero(np.diff(axis[order]) == 0)).size:
        raise BadInputError(f"{name} holds {axis[order][repeats[0]]:g} twice")
    if (np.diff(order) == 1).all():
        return raw
    # A descending axis, the usual case, is turned round without a copy.
    along = slice(None, None, -1) if (np.diff(order) == -1).all() else order
    index: Any = (*[slice(None)] * dimension, along)
    e_phi = None if raw.e_phi is None else raw.e_phi[index]
    return replace(raw, e_theta=raw.e_theta[index], e_phi=e_phi, **{name: axis[order]})
