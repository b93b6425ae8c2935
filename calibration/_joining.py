"""The channels of several files, joined into one set."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.synthesis import BadInputError

from ._conversion import AXES
from .readers import RawPatterns


def join(parts: list[tuple[Path, RawPatterns]]) -> RawPatterns:
    """Return the files' channels in order, emptying `parts` so that each is freed once copied."""
    first_path, first = parts[0]
    if len(parts) == 1:
        return parts.pop()[1]
    for path, part in parts[1:]:
        if difference := _difference(part, first):
            raise BadInputError(f"{path} has {difference[0]}, but {first_path} has {difference[1]}")
    positions = [part.positions_m for _, part in parts if part.positions_m is not None]
    sets, _, thetas, phis = first.e_theta.shape
    end = sum(part.e_theta.shape[1] for _, part in parts)
    types = {f.dtype for _, part in parts for f in (part.e_theta, part.e_phi) if f is not None}
    e_theta = np.empty((sets, end, thetas, phis), np.result_type(*types))
    e_phi = None if first.e_phi is None else np.empty_like(e_theta)
    while parts:
        part = parts.pop()[1]
        start = end - part.e_theta.shape[1]
        e_theta[:, start:end] = part.e_theta
        if e_phi is not None:
            e_phi[:, start:end] = part.e_phi
        end = start
    positions_m = np.concatenate(positions) if positions else None
    return replace(first, e_theta=e_theta, e_phi=e_phi, positions_m=positions_m)


def _difference(one: RawPatterns, other: RawPatterns) -> tuple[str, str] | None:
    """Return the first thing that the two do not share, as each of them has it."""
    for name in AXES:
        ours, theirs = getattr(one, name), getattr(other, name)
        if len(ours) != len(theirs):
            return (
                f"{len(ours)} values of {name} from {ours[0]:g} to {ours[-1]:g}",
                f"{len(theirs)} from {theirs[0]:g} to {theirs[-1]:g}",
            )
        if (unequal := ~np.isclose(ours, theirs, rtol=1e-7, atol=1e-6)).any():
            return f"{name} {ours[unequal][0]:.9g}", f"{theirs[unequal][0]:.9g}"
    pairs = zip(_traits(one), _traits(other), strict=True)
    return next(((ours, theirs) for ours, theirs in pairs if ours != theirs), None)


def _traits(raw: RawPatterns) -> tuple[str, ...]:
    return (
        "no e_phi" if raw.e_phi is None else "e_phi",
        "no positions" if raw.positions_m is None else "positions",
        "complex fields" if raw.has_phase else "no phase",
        f"the phase reference {raw.phase_reference or 'origin'}",
    )
