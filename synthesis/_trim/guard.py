"""All that a trim must leave as it is: the beam, its other limits, and the standing limits."""

from collections.abc import Callable

import numpy as np

from beamctl.synthesis._array.states import Codes
from beamctl.synthesis._beam.mask import Bound
from beamctl.synthesis._checker.checker import Checker
from beamctl.synthesis._checker.verdict import Finding, Verdict
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import Complexes, Floats, from_db, to_db

from .channels import Movable
from .estimate import LEAST_GAIN_ERROR
from .targets import Target

# By the model, the beam's field and its gain change by no more than this. The rest of half a
# decibel is left for the model's errors.
MOST_BEAM_CHANGE_DB = 0.35
# A level that was to be as low as possible may rise by 1 dB, and by a third of what errors in the
# gains would add to it anyway, which raises the real level by half a decibel.
_OPEN_RISE = from_db(1.0)
_OPEN_ERROR_SHARE = 1 / 3
_MOST_WATCHED = 64  # More lobes slow the search; the checker finds any other that grows.
_REACH = 0.15  # No set of moves changes a field by more, against the beam.


class Guard:
    """Judges codes by the checker, and gives the search a quick stand-in for that.

    Parameters
    ----------
    checker
        Of the beam without the targets' limits. The starting codes must meet it.
    movable, targets
        The channels that may move, and the nulls that the readings judge instead.
    is_allowed
        Whether the standing limits allow every channel's codes.

    Attributes
    ----------
    reference, reference_direction
        The field that the starting codes' levels count against, and where it is.
    """

    def __init__(
        self,
        checker: Checker,
        movable: Movable,
        targets: list[Target],
        is_allowed: Callable[[Codes], bool],
    ) -> None:
        self._checker = checker
        self._movable = movable
        self._is_allowed = is_allowed
        self._weights = movable.whole_weights(movable.start)
        self._start = start = checker.check(self._weights)
        self.reference = start.reference
        self.reference_direction = checker.beam.direction
        if start.findings[0].bound.kind == "reference":
            top = start.findings[0]
            self.reference_direction = top.directions.direction(int(top.levels_db.argmax()))
        ahead = Directions.of(self.reference_direction)
        self._reference_rows = checker.rows(ahead).astype(complex) / start.reference
        trimmed = {target.name for target in targets}
        self._limits = {
            finding.bound: self._limit_of(finding)
            for finding in start.findings
            if finding.bound.kind != "reference" and finding.bound.name not in trimmed
        }
        self._rows = np.zeros((0, *self._reference_rows.shape[1:]), complex)
        self._levels = np.zeros(0)
        self._signs = np.zeros(0)
        self._watch(start, _REACH)

    def verdict(self, codes: Codes) -> Verdict:
        """Return the checker's verdict on the movable channels' codes."""
        return self._checker.check(self._movable.whole_weights(codes))

    def allows(self, codes: Codes) -> bool:
        """Return whether codes may be sent. The lobes that forbid them are watched from then on."""
        verdict = self.verdict(codes)
        if verdict.unmet or any(map(self._has_risen, verdict.findings)):
            self._watch(verdict, 0.0)
            return False
        changes_db = (
            abs(to_db(verdict.reference / self.reference)),
            verdict.achieved.gain_loss_db - self._start.achieved.gain_loss_db,
        )
        if max(changes_db) > MOST_BEAM_CHANGE_DB:
            return False
        return self._is_allowed(self._movable.whole_codes(codes))

    def sums(self, codes: Codes) -> Complexes:
        """Return what `excess` needs of K sets of codes, (K, R); each is a sum over channels.

        They are Σ|w|², the co-polar field in the beam, and then each component of the reference
        and of the watched lobes.
        """
        movable = self._movable
        look = self._start.look
        rows = np.concatenate([self._reference_rows, self._rows]).reshape(-1, len(self._weights))
        fields = movable.fields(np.vstack([look.co_polar / look.norm, rows]), codes)
        power = np.sum(np.abs(movable.weights(codes)) ** 2, axis=1)
        power += np.sum(np.abs(movable.fixed_weights) ** 2)
        return np.column_stack([power, fields])

    def excess(self, sums: Complexes) -> Floats:
        """Return Σ of the squares by which fields pass their limits, against the beam, (...)."""
        beam = self._checker.beam
        start = self._start.achieved
        look = self._start.look
        powers = sums.real[..., 1:] ** 2 + sums.imag[..., 1:] ** 2
        signal = np.sqrt(powers[..., 0])
        by_component = powers[..., 1:].reshape(*signal.shape, -1, self._rows.shape[1])
        levels = np.sqrt(by_component.sum(axis=-1))
        reference = levels[..., 0]
        most_gain_loss_db = start.gain_loss_db + MOST_BEAM_CHANGE_DB
        if beam.max_gain_loss_db is not None:
            most_gain_loss_db = min(most_gain_loss_db, beam.max_gain_loss_db)
        least_signal = np.sqrt(sums.real[..., 0]) / from_db(most_gain_loss_db)
        if beam.max_eirp_loss_db is not None:
            full_drive = look.magnitudes.sum() / look.norm
            least_signal = np.maximum(least_signal, full_drive / from_db(beam.max_eirp_loss_db))
        over = self._signs * (levels[..., 1:] - self._levels * reference[..., None])
        return np.asarray(
            np.sum(np.maximum(over, 0) ** 2, axis=-1)
            + np.maximum(1 - signal / least_signal, 0) ** 2
            + np.maximum(np.abs(reference - 1) - (1 - from_db(-MOST_BEAM_CHANGE_DB)), 0) ** 2
        )

    def _limit_of(self, finding: Finding) -> float:
        """Return the level that a bound is held to, as an amplitude against the beam."""
        bound = finding.bound
        if bound.level_db is not None:
            if finding.excess_db > 0:  # A `purity` bound asks more than its limit needs.
                return from_db(finding.reached_db)
            return from_db(bound.level_db)
        worst = finding.directions[[int(finding.levels_db.argmax())]]
        fields = self._rows_of(bound, worst) * self._weights
        error = _OPEN_ERROR_SHARE * LEAST_GAIN_ERROR * np.linalg.norm(fields)
        return float(np.hypot(_OPEN_RISE * from_db(finding.reached_db), error))

    def _has_risen(self, finding: Finding) -> bool:
        """Return whether an open-ended level is past its limit; the checker judges the others."""
        limit = self._limits.get(finding.bound)
        is_open = finding.bound.level_db is None
        return is_open and limit is not None and from_db(finding.reached_db) > limit

    def _watch(self, verdict: Verdict, reach: float) -> None:
        """Add the lobes that are nearest their limits, of those within `reach` of them."""
        near = []
        for finding in verdict.findings:
            bound = finding.bound
            if (limit := self._limits.get(bound)) is not None:
                rooms = bound.sign * (limit - 10 ** (finding.levels_db / 20))
                for index in np.argsort(rooms)[:_MOST_WATCHED]:
                    if rooms[index] < reach:
                        near.append((rooms[index], bound, finding.directions[[index]], limit))
        near.sort(key=lambda lobe: lobe[0])
        # The lobes that refusals add may take as many places again, and then the oldest give way.
        kept = slice(-2 * _MOST_WATCHED, None)
        for _, bound, direction, limit in reversed(near[:_MOST_WATCHED]):
            self._rows = np.concatenate([self._rows, self._rows_of(bound, direction)])[kept]
            self._levels = np.append(self._levels, limit)[kept]
            self._signs = np.append(self._signs, bound.sign)[kept]

    def _rows_of(self, bound: Bound, direction: Directions) -> Complexes:
        return self._checker.rows(direction, bound) / (bound.shape(direction)[0] * self.reference)
