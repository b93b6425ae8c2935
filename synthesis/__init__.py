"""Pure numerics: directions, the array model, beams, methods, code choice and the checker."""

from ._beam import Beam, FlatTop, Null, Sidelobes, parse_beam
from ._directions import Direction, Directions
from ._errors import BadInputError, BeamctlError, OutOfDomainError
from ._patterns import PatternSet
from ._result import Achieved, Result

__all__ = [
    "Achieved",
    "BadInputError",
    "Beam",
    "BeamctlError",
    "Direction",
    "Directions",
    "FlatTop",
    "Null",
    "OutOfDomainError",
    "PatternSet",
    "Result",
    "Sidelobes",
    "parse_beam",
]
