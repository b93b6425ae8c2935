"""Pure numerics: directions, the array model, beams, methods, code choice and the checker."""

from ._array.absolute_gain import AbsoluteGain
from ._array.array import Array
from ._array.coupled_dipoles import coupled_dipoles
from ._array.elements import Element, ElementArray
from ._array.measurement import Measurement
from ._array.parts import Parts
from ._array.pattern_set import PatternSet
from ._array.sweep import Sweep
from ._beam.polarisation import polarisation_factors
from ._beam.regions import Box, Cone, Lobe, Polarisation, Profile, Region
from ._beam.result import Achieved, AtFrequency, LowerBound, Result, Span, Trimmed
from ._beam.spec import Beam, FlatTop, Null, Sidelobes, parse_beam
from ._core.directions import Direction, Directions
from ._core.errors import BadInputError, BeamctlError, OutOfDomainError
from ._model.base import ArrayModel
from ._model.build import build_model, sample_patterns, state_response
from ._model.domain import Domain
from ._synthesiser import Synthesiser

__all__ = [
    "AbsoluteGain",
    "Achieved",
    "Array",
    "ArrayModel",
    "AtFrequency",
    "BadInputError",
    "Beam",
    "BeamctlError",
    "Box",
    "Cone",
    "Direction",
    "Directions",
    "Domain",
    "Element",
    "ElementArray",
    "FlatTop",
    "Lobe",
    "LowerBound",
    "Measurement",
    "Null",
    "OutOfDomainError",
    "Parts",
    "PatternSet",
    "Polarisation",
    "Profile",
    "Region",
    "Result",
    "Sidelobes",
    "Span",
    "Sweep",
    "Synthesiser",
    "Trimmed",
    "build_model",
    "coupled_dipoles",
    "parse_beam",
    "polarisation_factors",
    "sample_patterns",
    "state_response",
]
