"""Tables that find a weight's codes, and their neighbours, without searching a state table.

A table for each of 256 channels takes 16 MB, so every step of a search there misses the processor's
caches. These are a twentieth of the size, because they take an attenuator to turn all the phase
states alike. Real ones nearly do, and what is built on this reads the true weights afterwards.
"""

import numpy as np

from beamctl.synthesis._core.numeric import Complexes, Floats, Integers

_LEAST_ANGLES = 1024
_ANGLES_PER_STATE = 4
_STEPS = np.array([0, -1, 1])


class StateIndex:
    """The phase codes by angle, and each code's neighbours, for each of T tables.

    Parameters
    ----------
    response
        (T, phase states, attenuator states).
    table
        (N,): each channel's table.
    phase_codes
        Those that may be chosen.
    by_level
        (T, levels): the attenuator codes that may be chosen, from the loudest. A code's place
        here is its rank.
    """

    def __init__(
        self, response: Complexes, table: Integers, phase_codes: Integers, by_level: Integers
    ) -> None:
        tables, phases, attenuations = response.shape
        levels = by_level.shape[1]
        self._angles = angles = max(_LEAST_ANGLES, _ANGLES_PER_STATE << (phases - 1).bit_length())
        self._per_rad = angles / (2 * np.pi)
        self._first_angle = table * angles
        self._first_phase = table * phases
        self._first_level = table * levels

        self._turns_rad = np.empty((tables, levels))
        self._codes = np.empty((tables, angles), np.int16)
        self._errors = np.empty((tables, angles), np.float32)
        neighbours = np.zeros((tables, phases, len(_STEPS)), int)
        angles_rad = np.arange(angles) / self._per_rad
        ring = (np.arange(len(phase_codes))[:, None] + _STEPS) % len(phase_codes)
        for index, states in enumerate(response):
            usable = states[phase_codes][:, by_level[index]]
            self._turns_rad[index] = np.angle(usable[:, 0].conj() @ usable)
            own_rad = np.angle(usable[:, 0]) % (2 * np.pi)
            order = own_rad.argsort(kind="stable")
            in_order = phase_codes[order]
            neighbours[index, in_order] = in_order[ring]
            own_rad = own_rad[order]
            wrapped = np.r_[own_rad[-1] - 2 * np.pi, own_rad, own_rad[0] + 2 * np.pi]
            nearest = ((wrapped[1:] + wrapped[:-1]) / 2).searchsorted(angles_rad)
            self._codes[index] = in_order[(nearest - 1) % len(order)]
            self._errors[index] = (angles_rad - wrapped[nearest]) ** 2

        # A state's place in the flattened response is the sum of one of each of these.
        rows = np.arange(tables)[:, None, None] * phases + neighbours
        self._phase_places = (rows * attenuations).reshape(tables * phases, -1).astype(np.int32)
        steps = _STEPS if levels > 1 else _STEPS[:1]
        ranks = np.clip(np.arange(levels)[:, None] + steps, 0, levels - 1)
        self._level_places = by_level[:, ranks].reshape(tables * levels, -1).astype(np.int32)

    def _angles_of(self, weights: Complexes, ranks: Integers) -> Integers:
        """Return the phase that each shifter must give, (N,), in steps of the tables, unwrapped."""
        angles_rad = np.arctan2(weights.imag, weights.real)
        angles_rad -= self._turns_rad.take(self._first_level + ranks)
        return np.rint(angles_rad * self._per_rad).astype(int)

    def around(self, weights: Complexes, ranks: Integers) -> Integers:
        """Return the states nearest in phase to weights, (N,), at the attenuations `ranks`.

        Returns
        -------
        places
            (9, N), or (3, N) with no attenuator, in the flattened response. The first row has those
            states, and the others have the states a step away in phase, attenuation or both.
        """
        angles = self._angles_of(weights, ranks) & (self._angles - 1)
        codes = self._codes.take(self._first_angle + angles)
        phases = self._phase_places.take(self._first_phase + codes, axis=0).T.astype(int, order="C")
        levels = self._level_places.take(self._first_level + ranks, axis=0).T.astype(int, order="C")
        return (phases[:, None] + levels).reshape(-1, len(weights))

    def phase_errors(self, weights: Complexes, ranks: Integers, common_rad: Floats) -> Floats:
        """Return the squared errors of phase, (N, J), that rounding leaves at J common phases."""
        common = np.rint(common_rad * self._per_rad).astype(int)
        angles = self._angles_of(weights, ranks)[:, None] + common
        angles &= self._angles - 1
        angles += self._first_angle[:, None]
        return self._errors.take(angles)
