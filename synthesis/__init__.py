"""Pure numerics: directions, the array model, beams, methods, code choice and the checker."""

from ._array import Array
from ._beam import Beam, FlatTop, Null, Polarisation, Sidelobes, parse_beam
from ._dipoles import coupled_dipoles
from ._directions import Direction, Directions
from ._elements import Element, ElementArray
from ._errors import BadInputError, BeamctlError, OutOfDomainError
from ._model import ArrayModel
from ._models import build_model, sample_patterns, state_response
from ._parts import Parts
from ._patterns import PatternSet
from ._polarisation import polarisation_factors
from ._result import Achieved, Result
from ._shapes import Box, Cone, Lobe, Profile, Region
from ._sweep import Sweep
from ._synthesiser import Synthesiser

__all__ = [
    "Achieved",
    "Array",
    "ArrayModel",
    "BadInputError",
    "Beam",
    "BeamctlError",
    "Box",
    "Cone",
    "Direction",
    "Directions",
    "Element",
    "ElementArray",
    "FlatTop",
    "Lobe",
    "Null",
    "OutOfDomainError",
    "Parts",
    "PatternSet",
    "Polarisation",
    "Profile",
    "Region",
    "Result",
    "Sidelobes",
    "Sweep",
    "Synthesiser",
    "build_model",
    "coupled_dipoles",
    "parse_beam",
    "polarisation_factors",
    "sample_patterns",
    "state_response",
]
