"""The three verdicts on a stated limit, and what they add up to."""

from collections.abc import Sequence
from typing import Literal

import msgspec

from beamctl.synthesis._beam.result import Span
from beamctl.synthesis._core.directions import Direction


class LimitVerdict(msgspec.Struct, kw_only=True):
    """What the readings say of one stated limit.

    Attributes
    ----------
    name
        The beam's key, such as `nulls[0]` or `regions[1], upper`.
    verdict
        `passed` if it holds with room for all that is in doubt, `failed` if it is broken by more
        than that, and otherwise `not confirmed`.
    limit, measured, predicted, unit
        The limit; the worst that was read, if anything was; and the worst by the calibration.
    reason
        What the verdict rests on, for people.
    reached
        Whether the probe went where the limit holds.
    in_part
        Whether it holds over an area of which the scan leaves some out, as a single cut does. The
        verdict is then on the part that was read, and the beam is not `confirmed`.
    """

    name: str
    verdict: Literal["passed", "failed", "not confirmed"] = "not confirmed"
    limit: float
    measured: float | None = None
    predicted: float | None = None
    unit: Literal["dB", "deg"] = "dB"
    reason: str = ""
    reached: bool = True
    in_part: bool = False


class MeasuredFigures(msgspec.Struct, kw_only=True, omit_defaults=True, repr_omit_defaults=True):
    """The figures of `Achieved` that readings give; the others are None.

    Attributes
    ----------
    gain_loss_db, eirp_loss_db
        From each channel's own field, which is read if the beam limits either.
    sidelobe_db, ripple_db, difference_null_db
        The worst that was read, at any of the beam's frequencies.
    null_db, regions, beams
        Likewise, in the beam's order; None, or an empty span, for one that was not read.
    peak, peak_as_asked, pointing_error_deg, peak_sidelobe_db
        From the cuts through the beam.
    beamwidth_theta_deg, beamwidth_phi_deg
        Where a cut runs that way.
    system_gain_db, realised_gain_dbi, eirp_dbm
        In the beam's direction and by substitution, if `[campaign]` has a reference antenna.
    """

    gain_loss_db: float | None = None
    eirp_loss_db: float | None = None
    sidelobe_db: float | None = None
    ripple_db: float | None = None
    null_db: list[float | None] | None = None
    regions: list[Span] | None = None
    beams: list[Span] | None = None
    difference_null_db: float | None = None
    peak: Direction | None = None
    beamwidth_theta_deg: float | None = None
    beamwidth_phi_deg: float | None = None
    pointing_error_deg: float | None = None
    peak_as_asked: Direction | None = None
    peak_sidelobe_db: float | None = None
    system_gain_db: float | None = None
    realised_gain_dbi: float | None = None
    eirp_dbm: float | None = None


def decide(
    stated: LimitVerdict, *, holds: bool, is_broken: bool, basis: str, obstacle: str | None = None
) -> LimitVerdict:
    """Return the verdict on a limit that was read.

    Parameters
    ----------
    stated
        The limit, with its figures.
    holds, is_broken
        Whether the readings keep it, or break it, by more than all that is in doubt.
    basis
        What was read.
    obstacle
        Why these readings cannot show that it holds, whatever they are. They can still break it.
    """
    replace = msgspec.structs.replace
    if is_broken:
        return replace(stated, verdict="failed", reason=basis)
    if obstacle is not None:
        return replace(stated, reason=obstacle)
    if holds:
        return replace(stated, verdict="passed", reason=basis)
    return replace(stated, reason=f"what is in doubt could take it either side; {basis}")


def unreached(stated: LimitVerdict, reason: str) -> LimitVerdict:
    """Return the verdict on a limit of which nothing was read."""
    return msgspec.structs.replace(stated, reason=reason, reached=False)


def passes(verdicts: Sequence[LimitVerdict], *, whole: bool) -> bool:
    """Return whether a beam passes.

    Parameters
    ----------
    verdicts
        Those on its limits.
    whole
        Whether the readings were meant to reach every limit. Otherwise, as with a probe that
        stands still, those that they reach decide, and there must be one.
    """
    counted = [each for each in verdicts if whole or each.reached]
    return bool(counted) and all(each.verdict == "passed" for each in counted)


def confirms(verdicts: Sequence[LimitVerdict]) -> bool:
    """Return whether every limit has passed, and over all of its area."""
    return passes(verdicts, whole=True) and not any(each.in_part for each in verdicts)
