"""What the tapers share: choosing the level, and laying windows on the real patterns."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from beamctl.synthesis._aim.aim import FAIRLY_NEAR_DB, Aim, Figure
from beamctl.synthesis._aim.lobes import difference_lobes, highest_sidelobes
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import Complexes, Floats, from_db, to_db
from beamctl.synthesis.methods._common.best_so_far import Best
from beamctl.synthesis.methods._common.difference import with_equal_lobes
from beamctl.synthesis.methods._common.problem import Design, Problem, UnsuitableError

from .grid import Axis
from .windows import taylor_window

Window = Callable[[int, float], Floats]
"""From a count of places and a sidelobe level in dB, the amplitude at each place."""

DEFAULT_LEVEL_DB = -30.0  # For a beam that says nothing of its sidelobes.

# The values of these constants are empirical. Each comment says what its constant trades.

# The range of the margin under a sidelobe limit. More survives coarser rounding, but costs gain.
_LEAST_MARGIN_DB = 1.0
_MOST_MARGIN_DB = 6.0
_STEP_DB = 1.5  # Between trial levels. A finer step wastes less gain, but needs more checks.
# A channel this far under the median is not made up for, since all others would be turned down.
_MAX_LEVELLING_DB = 10.0


def taper(
    problem: Problem,
    windows: Sequence[tuple[Axis, Window]],
    level_db: float | None,
    levels_db: tuple[float, float] = (-100.0, -13.0),
) -> Design:
    """Multiply one window for each axis, at `level_db` or at the best within `levels_db`.

    Parameters
    ----------
    problem
        The beam and the array.
    windows
        Each axis of the grid, with its window.
    level_db
        The windows' sidelobe level, in (negative) dB; None to choose it from the beam's limits.
    levels_db
        The lowest and the highest level to choose from.

    Returns
    -------
    Design
        The tapered weights, (N,), projected off the beam's nulls.
    """
    beam = problem.beam
    if beam.flat_top or beam.beams or any(r.lower_db is not None for r in beam.regions):
        raise UnsuitableError("a taper makes no flat top, further beams or regions with lower_db")
    even, warnings = levelled(problem.look, problem.model.channels - problem.channels)
    zero_rows = problem.null_rows
    if beam.difference:  # Failed and weak channels would otherwise unbalance the halves.
        zero_rows = np.vstack([zero_rows, problem.look])

    def weights_at(design_db: float) -> Complexes:
        weights = even * amplitudes(windows, design_db)
        if not beam.difference:
            return _projected_off(zero_rows, weights, np.ones(len(weights)))
        # Levelling the lobes adds a sum beam. It is tapered too, or its sidelobes would show.
        smooth = np.ones(len(weights))
        for axis, _ in windows:
            smooth = smooth * taylor_window(axis.count, design_db, None)[axis.places]
        return with_equal_lobes(
            problem, lambda more: _projected_off(np.vstack([zero_rows, more]), weights, smooth)
        )

    if level_db is not None or not (beam.sidelobes or beam.regions):
        weights = weights_at(level_db or DEFAULT_LEVEL_DB)
        return Design(weights, warnings, aim=_sidelobes_of(problem, weights))
    margin_db = _margin_db(problem, max((axis.count for axis, _ in windows), default=1))
    best = Best(problem, margin_db)
    for design_db in _trial_levels_db(problem, margin_db, *levels_db):
        verdict = best.offer(weights_at(design_db))
        spare = verdict is not None and verdict.shortfall_db <= -0.9 * margin_db
        has_limit = beam.sidelobes is not None and beam.sidelobes.level_db is not None
        if problem.expired() or (spare and has_limit):
            break
    design = best.design(*warnings)
    design.aim = _sidelobes_of(problem, design.weights)
    return design


def amplitudes(windows: Sequence[tuple[Axis, Window]], level_db: float) -> Floats:
    """Return the product of the axes' windows at each channel, (N,); (1,) if there is no axis."""
    product = np.ones(1)
    for axis, window in windows:
        product = product * window(axis.count, level_db)[axis.places]
    return product


def _projected_off(rows: Complexes, weights: Complexes, freedom: Floats) -> Complexes:
    """Return weights, (N,), with no field in `rows`, (K, N), for the least Σ|Δwₙ|²/`freedom`ₙ."""
    if len(rows) >= len(weights):
        raise UnsuitableError(
            f"{len(weights)} channels cannot hold a taper with {len(rows)} nulls and constraints"
        )
    root = np.sqrt(np.abs(freedom))
    return weights - root * np.linalg.lstsq(rows * root, rows @ weights)[0]


def _sidelobes_of(problem: Problem, weights: Complexes) -> Aim:
    """Return a taper's aim: its highest sidelobe, wherever the beam's own limits lie."""
    if problem.beam.quantisation != "search":
        return Aim()  # Finding the sidelobes of a large array takes longer than all the rest.
    checker = problem.checker
    guide = problem.spread(weights)
    sidelobes = highest_sidelobes(checker, guide)
    tops: Directions | None = Directions.of(problem.beam.direction)
    if problem.beam.difference:
        tops = difference_lobes(checker, guide)
    if tops is None or not len(sidelobes):
        return Aim()
    return Aim((Figure(checker.rows(sidelobes), checker.rows(tops[:1])),), FAIRLY_NEAR_DB)


def _margin_db(problem: Problem, columns: int) -> float:
    """Return how far under the sidelobe limit to aim: by 3 times the r.m.s. field of rounding.

    A column's channels may all round alike, so the errors average over `columns` alone.
    """
    sidelobes = problem.beam.sidelobes
    if not sidelobes or sidelobes.level_db is None:
        return _LEAST_MARGIN_DB
    rounding = 3 * math.sqrt(problem.error_variance / columns)
    margin_db = -to_db(1 - rounding / from_db(sidelobes.level_db))
    return min(max(margin_db, _LEAST_MARGIN_DB), _MOST_MARGIN_DB)


def _trial_levels_db(
    problem: Problem, margin_db: float, lowest_db: float, highest_db: float
) -> list[float]:
    """Return levels to try: just under the beam's limit, then deeper ones, then milder ones."""
    sidelobes = problem.beam.sidelobes
    if sidelobes and sidelobes.level_db is not None:
        first_db = sidelobes.level_db - margin_db
        last_db = first_db - 20
    else:  # A taper deeper than the floor that rounding leaves would only cost gain.
        first_db = highest_db
        last_db = 10 * math.log10(max(problem.error_variance / problem.channels, 1e-8))
    first_db = min(max(first_db, lowest_db), highest_db)
    deeper_db = np.arange(first_db, max(last_db, lowest_db), -_STEP_DB)[1:]
    return [first_db, *deeper_db, *np.arange(first_db, highest_db, _STEP_DB)[1:]]


def levelled(look: Complexes, failed: int) -> tuple[Complexes, list[str]]:
    """Return the weights that give every channel the same field in the beam's direction.

    `look` has the working channels' fields there, (N,), and `failed` counts the others.
    """
    strength = np.abs(look)
    least = float(np.median(strength[strength > 0])) / from_db(_MAX_LEVELLING_DB)
    warnings = []
    if weak := np.count_nonzero(strength < least):
        warnings.append(
            f"the taper leaves out or under-drives {weak} of the channels, which are over "
            f"{_MAX_LEVELLING_DB:g} dB below the median in the beam's direction"
        )
    if failed:
        warnings.append(
            f"a taper does not make up for failed channels, and this array has {failed}"
        )
    return look.conj() / np.maximum(strength, least) ** 2, warnings
