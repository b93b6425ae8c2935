"""What every panel shares: colours, and the range of levels."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from beamctl.synthesis import BadInputError, Beam, Result, Synthesiser
from beamctl.synthesis._core.numeric import complex_weights
from beamctl.synthesis._far_field import FarField

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Vector = NDArray[Any]

LIMIT_COLOUR = "#c62828"
REGION_COLOUR = "#ef6c00"
COORDINATE_LABELS = {
    "az_deg": "az (°)",
    "el_deg": "el (°)",
    "theta_deg": "θ (°)",
    "phi_deg": "φ (°)",
    "u": "u",
    "v": "v",
}

_MARKS = {"limit", "null", "region", "further beam", "sidelobe edge", "measured", "noise"}

Quantity = Literal["level_db", "realised_gain_dbi", "directivity_dbi"]
UNKNOWN_BECAUSE = {
    "realised_gain_dbi": "the patterns' absolute scale is not known",
    "directivity_dbi": "the patterns cover less than a hemisphere",
}


class Scale(NamedTuple):
    """What a plot's levels are: their label, and the value at which the beam's 0 dB is drawn."""

    label: str
    offset_db: float


LEVEL = Scale("level (dB against the beam)", 0.0)


def scale_of(field: FarField, quantity: Quantity) -> Scale:
    """Return the scale for a quantity, or raise `BadInputError` if the data does not give it."""
    if quantity == "level_db":
        return LEVEL
    if quantity == "realised_gain_dbi":
        label = "realised gain (dBi)"
        offset_db = field.realised_gain_dbi
    elif quantity == "directivity_dbi":
        label = "directivity (dBi)"
        offset_db = field.directivity_dbi
    else:
        raise BadInputError(f"quantity is {quantity!r}, not one of {', '.join(get_args(Quantity))}")
    if offset_db is None:
        raise BadInputError(
            f"there is no {quantity} to plot: {UNKNOWN_BECAUSE[quantity]}; plot level_db instead"
        )
    return Scale(label, offset_db)


def name_component(field: FarField) -> str:
    """Say which component of the field is shown."""
    return f"{field.polarisation} polarisation" if field.polarisation else "total field"


def lowest_shown_db(beam: Beam) -> float:
    """Return a level well below every limit."""
    levels_db = [null.level_db or -45.0 for null in beam.nulls]
    if beam.sidelobes:
        levels_db.append(beam.sidelobes.level_db or -35.0)
    levels_db += [lobe.level_db - lobe.tolerance_db for lobe in beam.beams]
    for region in beam.regions:
        stated_db = [db for db in (region.lower_db, region.upper_db) if db is not None]
        dip_db = min(region.profile.level_db) if region.profile else 0.0
        levels_db.append(min(stated_db, default=-35.0) + dip_db)
    return 10.0 * math.floor(min([-25.0, *levels_db]) / 10 - 1.5)


def weights_of(
    synthesiser: Synthesiser, result: Result, frequency_hz: float | None = None
) -> Vector:
    """Return the weights of a result's codes, by default at its frequency; or else its own."""
    if result.phase_codes is None or result.attenuator_codes is None:
        if result.weights is None:
            raise BadInputError("a result without codes must be a full result, to hold its weights")
        return complex_weights(result.weights, synthesiser.channels)
    codes = result.phase_codes, result.attenuator_codes
    weights = np.array(synthesiser.weights(*codes, frequency_hz or result.frequency_hz))
    weights[list(synthesiser.array.failed_channels)] = 0  # As in a full result.
    return weights


def field_of(synthesiser: Synthesiser, beam: Beam, result: Result) -> FarField:
    """Return what a result radiates, in the beam's own polarisation."""
    model = synthesiser.model(result.frequency_hz)
    return FarField(model, beam, weights_of(synthesiser, result), beam.polarisation)


def shaded_range_db(beam: Beam, levels_db: Vector) -> tuple[float, float]:
    """Return the lowest and highest level that the colours of a map or a surface tell apart."""
    return min(-40.0, lowest_shown_db(beam) + 10), float(np.nanmax(levels_db, initial=0))


def name_marks_once(axes: Axes) -> None:
    """Keep all but the first mark of each kind out of a legend."""
    named = set()
    for artist, label in zip(*axes.get_legend_handles_labels(), strict=True):
        if label in _MARKS and label in named:
            artist.set_label(f"_{label}")
        named.add(label)
