"""Telling one channel's faulty bit from an error that all channels share.

A bit that is stuck, or has the wrong weight, changes its channel's term t in just the readings that
set it. The fitted gain has taken up a part of that, so the residual r of the readings is

    r = α t [the bit is set] + β t [the bit is clear].

This is fitted for every bit of every channel. By chance, K real unknowns explain a share of the
power of D real values that follows the beta distribution B(K/2, (D − K)/2). That gives the test.
"""

from typing import NamedTuple

import numpy as np

from beamctl.calibration.campaigns._types import Complexes, Floats, Plan

_FALSE_ALARM = 1e-5  # For all the bits together, at one frequency.
_LEAST_SHARE = 0.5  # With less of the error's power, the bit is not what limits a beam.
_LEAST_ERROR = 0.05  # Of the channel's field: 3° or 0.4 dB RMS is within any part's tolerance.
_FITTED_ALREADY = 12  # Real unknowns: a factor and a leakage in each of about three places.
_RIDGE = 1e-9  # A bit that never changes leaves one of α and β free.


class FaultyBit(NamedTuple):
    """A bit, counted from the least, with its share of the error's power.

    `error` is the RMS error that it gives its channel, as a fraction of that channel's field.
    """

    channel: int
    part: str
    bit: int
    share: float
    error: float

    @property
    def sentence(self) -> str:
        """The finding, and what to do about it."""
        return (
            f"{self.share:.0%} of the error follows bit {self.bit} of channel {self.channel}'s "
            f"{self.part} code, which may be stuck: repair it, measure it with --method states, or "
            f"forbid the channel with `beamctl store amend --failed {self.channel}`"
        )


def find_faulty_bit(plan: Plan, terms: Complexes, residual: Complexes | Floats) -> FaultyBit | None:
    """Return the bit that explains most of a residual, if one clearly does.

    Parameters
    ----------
    plan
        M random settings, all different.
    terms
        (M, N): each channel's part in each fitted reading. For magnitudes, they are turned so that
        their real parts are what changes the reading.
    residual
        (M,): the readings less the fit.
    """
    from scipy.special import betainc

    # An error grows with its reading's drive. Without that, all readings count alike.
    drives = np.maximum(np.linalg.norm(terms, axis=1), 1e-300)
    terms = terms / drives[:, None]
    residual = residual / drives
    has_phase = np.iscomplexobj(residual)
    values = np.concatenate([residual.real, residual.imag]) if has_phase else residual
    spare = len(values) - 4 - (_FITTED_ALREADY if plan.directions is not None else 4)
    if spare < 1 or not values.any():
        return None
    found = []
    for part, codes in (("phase", plan.phase_codes), ("attenuator", plan.attenuator_codes)):
        for bit in range(int(codes.max()).bit_length()):
            on = terms * (codes >> bit & 1)
            columns = np.stack([on, 1j * on, terms - on, 1j * (terms - on)], axis=-1)
            design = np.concatenate([columns.real, columns.imag]) if has_phase else columns.real
            normal = np.einsum("mni,mnj->nij", design, design) + _RIDGE * np.eye(4)
            projections = np.einsum("mni,m->ni", design, values)
            unknowns = np.linalg.solve(normal, projections[:, :, None])[:, :, 0]
            shares = np.sum(unknowns * projections, axis=1) / (values @ values)
            channel = int(shares.argmax())
            change = np.linalg.norm(columns[:, channel] @ unknowns[channel])
            error = change / np.maximum(np.linalg.norm(terms[:, channel]), 1e-300)
            found.append(FaultyBit(channel, part, bit, float(shares[channel]), float(error)))
    best = max(found, key=lambda each: each.share)
    chance = betainc(spare / 2, 2, max(1 - best.share, 0)) * len(found) * terms.shape[1]
    is_clear = chance < _FALSE_ALARM and best.share > _LEAST_SHARE and best.error > _LEAST_ERROR
    return best if is_clear else None


def channel_errors(error: float, fault: FaultyBit | None, channels: int) -> Floats:
    """Share a verified RMS error out among the channels, (N,): evenly, but for a faulty bit."""
    if fault is None:
        return np.full(channels, error)
    errors = np.full(channels, error * np.sqrt(max(1 - fault.share, 0)))
    errors[fault.channel] = np.hypot(errors[fault.channel], fault.error)
    return errors
