"""The figures of a link budget: realised gain, EIRP, and the field lost to scan and to failures."""

import math
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from beamctl.synthesis._beam.polarisation import co_polar, select
from beamctl.synthesis._beam.regions import Polarisation
from beamctl.synthesis._beam.result import Achieved
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import UNIT_GAIN_W, Complexes, Floats, to_db
from beamctl.synthesis._model.base import ArrayModel

from .checker import Checker
from .look_direction import Look
from .peak_search import climb

_CHUNK_VALUES = 1 << 19
# Σ|e| is as smooth as an element's pattern, so a large array has a coarser lattice for it: 4000
# directions at 4096 channels.
_MOST_SUMMED_FIELDS = 1 << 24
_CLIMB_RADII = 0.5 ** np.arange(1, 5)  # In steps of the lattice. Σ|e| has no lobes, so few will do.
# With this share of the strongest polarisation's power in the other, an array has both. Which is
# the stronger is then chance, and must not move the scan loss.
_DUAL_POLARISED = 0.5

# The best Σ|e| of each model, by polarisation. Finding it takes every field over the lattice.
_BEST_SUMS: WeakKeyDictionary[ArrayModel, dict[Polarisation | None, tuple[float, bool]]]
_BEST_SUMS = WeakKeyDictionary()


def describe_link(
    checker: Checker,
    look: Look,
    weights: Complexes,
    radiated: float | None,
    power_dbm: float | None,
    achieved: Achieved,
) -> None:
    """Fill in the losses to scan and to failed channels, and where known the gain and EIRP.

    Parameters
    ----------
    checker, look
        The checker at one frequency, and the fields in the direction that the figures are for.
    weights, radiated
        The weights, (N,), and their `radiated_power`.
    power_dbm
        What the median working channel feeds to its element at the least attenuation.
    achieved
        The figures to add to.
    """
    model = checker.model
    polarisation = checker.beam.polarisation
    achieved.scan_loss_db = _scan_loss_db(model, look, polarisation)
    achieved.failed_loss_db = _failed_loss_db(model, look, polarisation)

    ahead = look.co_polar[None] if polarisation else look.fields
    field = float(np.linalg.norm(ahead @ weights))
    for name, value in gain_figures(model, weights, field, radiated, power_dbm).items():
        setattr(achieved, name, value)


def gain_figures(
    model: ArrayModel,
    weights: Complexes,
    field: float,
    radiated: float | None,
    power_dbm: float | None,
) -> dict[str, float]:
    """Return those of `realised_gain_dbi`, `eirp_dbm` and `system_gain_db` that are known.

    With F the field, g the channel gains and P the power that made each port's pattern,

        realised gain = 4π |F|² / (2η Σ |w g|² P).

    Ideal elements radiate all that they are fed, so theirs is 4π |F|² / ∫|F|² dΩ. Whatever a
    reference antenna has measured takes the place of these.

    Parameters
    ----------
    model, field
        The array at one frequency, and |F| in the direction that the figures are for.
    weights, radiated, power_dbm
        As for `describe_link`.
    """
    figures: dict[str, float] = {}
    feeds = model.feeds
    each = feeds * np.abs(weights) ** 2
    fed = float(each.sum())
    if model.fed_power_w is not None and fed:
        figures["realised_gain_dbi"] = to_db(field * math.sqrt(UNIT_GAIN_W / fed))
    elif model.is_ideal and radiated:
        figures["realised_gain_dbi"] = to_db(field * math.sqrt(4 * math.pi / radiated))
    if figures and power_dbm is not None:
        # Channel gains are known only up to a common factor, which `power_dbm` fixes.
        channels_worth = fed / float(np.median(feeds[feeds > 0]))
        fed_dbm = power_dbm + 10 * math.log10(channels_worth)
        figures["eirp_dbm"] = fed_dbm + figures["realised_gain_dbi"]
    if model.absolute_gain is not None:
        figures |= model.absolute_gain.figures(model.frequency_hz, field, each, power_dbm)
    return figures


def _failed_loss_db(model: ArrayModel, look: Look, polarisation: Polarisation | None) -> float:
    """Return Σ|e| over every channel against Σ|e| over those that work."""
    if model.intact is None:
        return 0.0
    fields = model.intact.field_at(look.direction)
    magnitudes = np.abs(co_polar(fields, polarisation, look.direction.angles_deg()[1]))
    return max(to_db(float(magnitudes.sum() / look.magnitudes.sum())), 0.0)


def _scan_loss_db(model: ArrayModel, look: Look, polarisation: Polarisation | None) -> float:
    """Return Σ|e| in the array's best direction against Σ|e| in the beam's."""
    known = _BEST_SUMS.setdefault(model, {})
    if polarisation not in known:
        known[polarisation] = _best_sum(model, polarisation)
    best, whole = known[polarisation]
    here = np.linalg.norm(look.fields, axis=0).sum() if whole else look.magnitudes.sum()
    return max(to_db(best / float(here)), 0.0)


def _best_sum(model: ArrayModel, polarisation: Polarisation | None) -> tuple[float, bool]:
    """Return the greatest Σ|e| over the domain, and whether |e| is each channel's whole field."""
    best, height = _highest_sum(model, polarisation, whole=polarisation is None)
    if polarisation or model.components == 1:
        return height, False
    strengths = np.linalg.svd(model.fields(best)[0], compute_uv=False) ** 2
    if strengths[1:].sum() > _DUAL_POLARISED * strengths[0]:
        return height, True
    return _highest_sum(model, None, whole=False)[1], False


def _highest_sum(
    model: ArrayModel, polarisation: Polarisation | None, whole: bool
) -> tuple[Directions, float]:
    sums = partial(_sums, polarisation=polarisation, whole=whole)

    def score(directions: Directions) -> Floats:
        return sums(model.fields(directions, rough=True), directions)

    lattice = model.lattice.directions
    step_deg = model.step_deg
    thinning = math.sqrt(len(lattice) * model.channels / _MOST_SUMMED_FIELDS)
    is_thinned = thinning > 1 and not model.domain.is_cut
    if is_thinned:
        step_deg *= thinning
        lattice = Directions.join([model.domain.lattice(step_deg).directions, lattice[:1]])
    size = max(_CHUNK_VALUES // model.channels, 1)
    chunks = (slice(start, start + size) for start in range(0, len(lattice), size))
    if is_thinned:
        on_lattice = np.concatenate([score(lattice[c]) for c in chunks])
    else:
        on_lattice = np.concatenate([sums(model.lattice_fields(c), lattice[c]) for c in chunks])
    best = lattice[[int(on_lattice.argmax())]]
    height = score(best)
    for radius_deg in step_deg * _CLIMB_RADII:
        best, height, _ = climb(model.domain, best, height, radius_deg, score)
    return best, float(height[0])


def _sums(
    fields: Complexes, directions: Directions, polarisation: Polarisation | None, whole: bool
) -> Floats:
    """Return Σ|e|, (M,), of fields, (M, C, N): whole, or in the named or strongest polarisation."""
    fields = select(fields, polarisation, directions.phi_deg)
    if fields.shape[1] == 2 and not whole:
        strongest = np.linalg.eigh(fields @ fields.conj().transpose(0, 2, 1))[1][:, :, -1:]
        fields = strongest.conj().transpose(0, 2, 1) @ fields
    return np.linalg.norm(fields, axis=1).sum(axis=1, dtype=float)
