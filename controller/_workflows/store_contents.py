"""An outline of what a calibration holds, as JSON values and in words."""

import dataclasses
from typing import Any

import msgspec
import numpy as np

from beamctl.synthesis import Array, Element, ElementArray, Measurement, PatternSet, Sweep


def contents(array: Array) -> dict[str, Any]:
    """Outline each field of the array."""
    fields = {f.name: _outline(getattr(array, f.name)) for f in dataclasses.fields(array)}
    return {"channels": array.channels} | fields


def in_words(value: Any) -> str:
    """Return one line for a value of `contents`."""
    if isinstance(value, dict) and "count" in value:
        span = f"{value['first']:.9g} to {value['last']:.9g} ({value['count']} values)"
        return span if value["count"] > 1 else f"{value['first']:.9g}"
    if isinstance(value, dict):
        return ", ".join(f"{k} {in_words(v)}" for k, v in value.items() if v is not None)
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "; ".join(map(in_words, value))
    if isinstance(value, list):
        return " ".join(map(in_words, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _outline(value: Any) -> Any:
    if isinstance(value, PatternSet):
        axes = ("frequency_hz", "theta_deg", "phi_deg")
        return {name: _axis(getattr(value, name)) for name in axes} | {
            "components": ["e_theta", "e_phi"][: len(value.components)],
            "phase_reference": value.phase_reference,
            "positions": value.positions_m is not None,
        }
    if isinstance(value, ElementArray):
        turned = value.orientations is not None
        return {"element": _outline(value.element), "coverage": value.coverage, "rotated": turned}
    if isinstance(value, Element):
        return msgspec.structs.asdict(value)
    if isinstance(value, Sweep):
        return {"shape": list(value.values.shape[1:]), "frequency_hz": _axis(value.frequency_hz)}
    if isinstance(value, Measurement):
        fields = {name: _outline(field) for name, field in vars(value).items()}
        del fields["readings"]
        return fields | {"frequencies_hz": _axis(np.array(value.frequencies_hz))}
    return list(map(_outline, value)) if isinstance(value, tuple) else value


def _axis(axis: np.ndarray | None) -> dict[str, float] | None:
    if axis is None or not len(axis):
        return None
    return {"first": float(axis[0]), "last": float(axis[-1]), "count": len(axis)}
