"""Finding the readings that a least-squares fit cannot explain, such as dropouts and spikes.

With P the projection onto what the fit cannot follow, and r the residual, leaving reading i out
lowers the squared error by |rᵢ|² / Pᵢᵢ. Over the noise that is then left, that is the square of its
studentised residual. Without reading i,

    r ← r − P[:, i] rᵢ / Pᵢᵢ,    P ← P − P[:, i] P[i, :] / Pᵢᵢ

so the worst readings are taken out one by one with no new fit. One outlier inflates the noise and
may hide another, so the search goes on past the first that fails the test.

Two readings may be checked by little but each other, as the two of a channel in `single` are.
Leaving out either then explains nearly as much. Unless one is clearly the likelier, both go, and
the fit's covariance tells how well the remaining readings give what those two measured.
"""

from collections.abc import Callable

import numpy as np

from beamctl.calibration._io.messages import some
from beamctl.synthesis import BadInputError

from ._types import Floats, Integers

MOST_LOST = 0.1  # The share of readings that may be missing, and the share that may be rejected.
# A reading that is off by under 1 % of the RMS reading does no harm, however small the noise.
LEAST_OUTLIER = 0.01
_FALSE_ALARM = 1e-3  # For a whole fit of sound readings.
_MOST_SOUGHT = 8  # In one search; the fit may search again.
# A gross outlier bends a nonlinear fit, so much lesser ones wait until it is fitted again.
_LEAST_BESIDE_WORST = 0.1
_LEAST_SPARE = 4  # With fewer spare readings, the noise is not known well enough.
# If leaving one reading out leaves another less of its Pᵢᵢ than this, either could be at fault.
_TWIN = 0.1
# One twin is the likelier by about 1000 to 1 if it explains this many times the noise power more.
_CLEAR_MARGIN = 14.0
_LEAST_FREE = 1e-6  # With a smaller Pᵢᵢ, the fit cannot do without a reading.


def find_outliers(
    residual: np.ndarray,
    diagonal: Floats,
    column: Callable[[int], np.ndarray],
    spare: int,
    rms_reading: float,
) -> list[int]:
    """Return the rows to leave out.

    Parameters
    ----------
    residual
        r, (M,): complex or real.
    diagonal, column
        Pᵢᵢ, (M,), and a function that gives P[:, i].
    spare
        The readings beyond the number of unknowns.
    rms_reading
        The scale of the readings.
    """
    count = len(residual)
    taken: list[int] = []
    removed: list[np.ndarray] = []
    confirmed = 0
    worst = 0.0

    def leave_out(row: int) -> None:
        nonlocal residual, diagonal
        share = column(row) - sum(each * each[row].conjugate() for each in removed)
        share = share / np.sqrt(diagonal[row])
        residual = residual - share * residual[row] / np.sqrt(diagonal[row])
        diagonal = diagonal - np.abs(share) ** 2
        taken.append(row)
        removed.append(share)

    while len(taken) < min(int(MOST_LOST * count), _MOST_SOUGHT, spare - _LEAST_SPARE):
        free = diagonal > _LEAST_FREE
        scores = np.where(free, np.abs(residual) ** 2 / np.maximum(diagonal, _LEAST_FREE), 0)
        row = int(scores.argmax())
        if abs(residual[row]) <= LEAST_OUTLIER * rms_reading * diagonal[row] or not free[row]:
            break
        worst = max(worst, scores[row])
        if scores[row] < _LEAST_BESIDE_WORST * worst:
            break
        was = diagonal
        leave_out(row)
        freedom = spare - len(taken)
        noise = np.vdot(residual, residual).real / freedom
        free[row] = False
        twins = np.flatnonzero(free & (diagonal < _TWIN * was))
        if (diagonal[twins] <= _LEAST_FREE).any():
            break
        rivals = twins[scores[twins] > scores[row] - _CLEAR_MARGIN * noise]
        if len(rivals) > 1:
            break
        if len(rivals):
            leave_out(int(rivals[0]))
        if scores[row] > noise * _threshold(count, freedom, np.iscomplexobj(residual)):
            confirmed = len(taken)
    return taken[:confirmed]


def _threshold(count: int, freedom: int, is_complex: bool) -> float:
    """Return the squared studentised residual that sound readings exceed only by a false alarm."""
    from scipy.special import fdtri

    parts = 2 if is_complex else 1
    return float(fdtri(parts, parts * freedom, 1 - _FALSE_ALARM / count))


def missing_rows(values: np.ndarray) -> Integers:
    """Return the readings of (M, F) that lack a value, or refuse if they are too many."""
    missing = np.flatnonzero(np.isnan(values).any(axis=1))
    if len(missing) > max(MOST_LOST * len(values), 1):
        raise BadInputError(
            f"there is no row for reading {some(missing)}, at one frequency or more; of the plan's "
            f"{len(values)}, at most a tenth may be missing"
        )
    return missing


def rejection_warnings(numbers: set[int]) -> list[str]:
    """Return the warning, if any, for readings that were left out."""
    if not numbers:
        return []
    return [
        f"reading {some(sorted(numbers))} is far from what the others say, and was left out; "
        "look for dropouts or interference"
    ]
