"""All that is worked out before a trim's first reading, and what is refused then."""

from collections.abc import Callable

import numpy as np

from beamctl.synthesis._array.states import Codes
from beamctl.synthesis._beam.regions import Polarisation
from beamctl.synthesis._beam.spec import Beam
from beamctl.synthesis._checker.checker import Checker
from beamctl.synthesis._core.directions import Direction
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.numeric import Complexes
from beamctl.synthesis._synthesiser import Synthesiser

from .channels import Movable
from .guard import Guard
from .known_changes import known_changes
from .targets import Target, probe_row, without_limits

MAX_READINGS = 200  # The estimate's work grows as their cube, and trials gain little past 100.
_LEAST_ROUNDS = 3  # The opening, one trial and the closing.
_LEAST_BEAM_SHARE = 0.3  # A probe that gets less of the beam's field, −10 dB, is cross-polar to it.
# Of the rounds that the budget allows, each a reading in every null, a seventh repeat the opening
# and a fifth the closing. With 40 readings the noise is then known to about 1 dB.
_ROUNDS_PER_OPENING = 7
_MOST_OPENINGS = 4
_ROUNDS_PER_CLOSING = 5
_MOST_CLOSINGS = 12
_ROUNDS_TO_SPARE = 16


class TrimPlan:
    """How a trim is to spend its readings.

    Parameters
    ----------
    synthesiser, beam
        The array, and the beam with a region for each keep-out.
    codes
        The phase and attenuator codes to start from. They keep all limits but the targets'.
    targets, probe
        The P nulls to deepen, and the probe's polarisation.
    budget
        The most readings, of every kind.
    can_reach
        Whether the probe can read a direction.
    is_allowed
        Whether the standing limits allow phase and attenuator codes.

    Attributes
    ----------
    rows, beam_row
        (P, N) and (N,): each channel's field at the probe, in each null and in the beam, against
        the field that counts as 0 dB.
    reads_beam, changes
        Whether the receiver's scale is read in the beam; if not, the `known_changes` that give it.
    openings, closings
        How many times each null is read with the first codes, and with the last.
    has_spare
        Whether the budget allows a second reading of the scale.

    Raises
    ------
    BadInputError
        If the budget is too small or too large, or nothing can give the receiver's scale.
    """

    def __init__(
        self,
        synthesiser: Synthesiser,
        beam: Beam,
        codes: tuple[list[int], list[int]],
        targets: list[Target],
        probe: Polarisation | None,
        *,
        budget: int,
        can_reach: Callable[[Direction], bool],
        is_allowed: Callable[[list[int], list[int]], bool],
    ) -> None:
        least = _LEAST_ROUNDS * len(targets) + 1
        if budget not in range(least, MAX_READINGS + 1):
            raise BadInputError(
                f"a trim takes at least {_LEAST_ROUNDS} readings for each null and one more, here "
                f"{least}, and at most {MAX_READINGS}; it was given {budget}"
            )
        self.targets = targets
        self.budget = budget
        rounds = (budget - 1) // len(targets)
        self.openings = min(max(rounds // _ROUNDS_PER_OPENING, 1), _MOST_OPENINGS)
        self.closings = min(max(rounds // _ROUNDS_PER_CLOSING, 1), _MOST_CLOSINGS)
        self.has_spare = rounds >= _ROUNDS_TO_SPARE

        array = synthesiser._at(beam.frequency_hz)
        rows = np.array([probe_row(array.model, target.direction, probe) for target in targets])
        start = Codes(*np.array(codes))
        self.movable = Movable(array.states, start, synthesiser._working, np.abs(rows).max(axis=0))
        self.guard = Guard(
            Checker(array.model, without_limits(beam, targets)),
            self.movable,
            targets,
            lambda whole: is_allowed(whole.phase.tolist(), whole.attenuator.tolist()),
        )
        ahead = self.guard.reference_direction
        self.rows: Complexes = np.asarray(rows / self.guard.reference, complex)
        self.beam_row: Complexes = probe_row(array.model, ahead, probe) / self.guard.reference
        share = abs(self.beam_row @ self.movable.whole_weights(self.movable.start))
        self.reads_beam = bool(share > _LEAST_BEAM_SHARE and can_reach(ahead))
        self.changes: list[Codes] = []
        if not self.reads_beam:
            self.changes = known_changes(self.movable, self.guard, self.rows[0])
            if not self.changes:
                raise BadInputError(
                    "the probe cannot read the beam, so its level must be found from a known "
                    f"change in {targets[0].name}, and the other limits leave no room for one; "
                    "loosen them, or use a positioner"
                )
