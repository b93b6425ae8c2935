"""What a method is given: one beam on one array, reduced to matrices."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ._checker import Checker, Verdict
from ._directions import Directions
from ._errors import BadInputError
from ._polarisation import select
from ._types import Complexes, Integers, from_db

_OPEN_WIDE_NULL_DB = -70.0


class UnsuitableError(BadInputError):
    """A method cannot serve this array or this beam."""


@dataclass
class Design:
    """What a method returns: a weight for each working channel, at any scale."""

    weights: Complexes
    warnings: list[str] = field(default_factory=list)


class Problem:
    """One beam on the working channels of an array.

    Fields are scaled so that `look` has unit length. Weights with `look @ w == 1` then give
    levels directly, and ‖w‖² is their gain loss.

    Attributes
    ----------
    look
        (N,): the channels' co-polar fields in the beam's direction.
    expired
        True once the method should return its best so far.
    """

    def __init__(self, checker: Checker, working: Integers, expired: Callable[[], bool]) -> None:
        self.model, self.beam, self.bounds = checker.model, checker.beam, checker.bounds
        self.working, self.expired, self._checker = working, expired, checker
        self.channels = len(working)
        self._scale = 1 / checker.look.norm
        self.look: Complexes = self._reduce(checker.look.co_polar).astype(complex)

    def _reduce(self, fields: Complexes) -> Complexes:
        whole = self.channels == self.model.channels
        return (fields if whole else fields[..., self.working]) * self._scale

    def rows(self, directions: Directions) -> Complexes:
        """Return the fields that the beam's levels refer to, (M, C, N)."""
        fields = self.model.fields(directions)
        return self._reduce(select(fields, self.beam.polarisation, directions.phi_deg))

    @cached_property
    def gram(self) -> Complexes:
        """The matrix A, (N, N), for which wᴴAw is the power radiated into the domain."""
        return self.model.gram[np.ix_(self.working, self.working)] * self._scale**2

    @cached_property
    def null_rows(self) -> Complexes:
        """Orthonormal rows, (K, N), such that weights orthogonal to them make the beam's nulls.

        A wide null, or a weak cross-polar field, contributes only what matters at its depth.
        """
        parts = [np.zeros((0, self.channels), complex)]
        for bound in self.bounds:
            if bound.kind != "null":
                continue
            rows = self._reduce(self._checker.extras[bound][1]).reshape(-1, self.channels)
            left, strength, right = np.linalg.svd(rows.astype(complex), full_matrices=False)
            level_db = bound.level_db
            if level_db is None:
                level_db = -140.0 if bound.is_point else _OPEN_WIDE_NULL_DB
            reach = strength * np.abs(left).max(axis=0) / from_db(level_db)
            right = right[reach > 0.5]
            if bound.is_point and np.linalg.norm(right.conj() @ self.look) > 1 - 1e-7:
                raise BadInputError(
                    f"the array cannot tell the direction of {bound.name} from the beam's, "
                    "so the null would cancel the beam; move the null"
                )
            parts.append(right * reach[: len(right), None] ** 0.25)
        _, strength, right = np.linalg.svd(np.concatenate(parts), full_matrices=False)
        return right[strength > 1e-7 * strength.max(initial=0)][: self.channels - 1]

    def check(self, weights: Complexes) -> Verdict:
        """Ask the checker about weights, as they would be driven: the largest at full power."""
        return self._checker.check(self.spread(weights))

    def spread(self, weights: Complexes) -> Complexes:
        """Return a weight for every channel, zero for failed ones, with the largest magnitude 1."""
        spread = np.zeros(self.model.channels, complex)
        spread[self.working] = weights / max(np.abs(weights).max(), 1e-300)
        return spread
