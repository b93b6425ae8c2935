"""What an array may hold after a write that some of its devices did not confirm."""

import itertools
import math
from collections.abc import Sequence

from beamctl.controller._config.limits import StandingLimits
from beamctl.drivers import Codes, DeviceStatus

from .state import MAX_IN_DOUBT, Change

_Share = tuple[tuple[int, ...], tuple[int, ...]]  # Phase and attenuator codes, in port order.

# Each takes up to some milliseconds to judge, and the safe state waits for that.
_MAX_MIXTURES = 16
_MAY_HOLD = "after a write that stopped half way, the array may hold parts of two beams"


def mixture_violations(
    limits: StandingLimits,
    live: Change,
    in_doubt: Sequence[Change],
    devices: Sequence[DeviceStatus],
) -> list[str]:
    """Judge all that the devices may hold between them.

    Parameters
    ----------
    limits
        Those of the array's mode.
    live
        The commanded codes, which each device that is ready holds.
    in_doubt
        Other codes. A device at fault may hold its share of any of them instead.
    devices
        As the bank reports them.

    Returns
    -------
    violations
        A sentence for each limit that the first forbidden mixture breaks.
    """
    changes = [live, *in_doubt]
    at_fault = [device for device in devices if device.state != "ready"]
    if not at_fault or any(change.exempt and not change.safe for change in changes):
        return []  # Raw codes that are allowed may radiate anywhere, in part as in whole.
    choices = [{_share(change.codes, device) for change in changes} for device in at_fault]
    if len(in_doubt) >= MAX_IN_DOUBT or math.prod(map(len, choices)) > _MAX_MIXTURES:
        return [f"{_MAY_HOLD}, in too many ways to show that it keeps [limits]"]
    beams = [change.beam for change in changes if change.mode == live.mode]
    for shares in itertools.product(*map(sorted, choices)):
        codes = _with_shares(live.codes, at_fault, shares)
        if codes == live.codes:
            continue
        for beam in beams:  # Each may have frequencies of its own.
            if violations := limits.violations(*codes, beam):
                return [f"{_MAY_HOLD}, and {each}" for each in violations]
    return []


def _share(codes: Codes, device: DeviceStatus) -> _Share:
    """Return a device's part of the codes, with none for a control that it does not set."""
    phase = tuple(codes.phase[channel] for channel in device.channels)
    attenuator = tuple(codes.attenuator[channel] for channel in device.channels)
    if device.controls == "phase":
        return phase, ()
    if device.controls == "attenuator":
        return (), attenuator
    return phase, attenuator


def _with_shares(codes: Codes, devices: Sequence[DeviceStatus], shares: Sequence[_Share]) -> Codes:
    mixed = Codes(list(codes.phase), list(codes.attenuator))
    for device, share in zip(devices, shares, strict=True):
        for by_channel, by_port in zip(mixed, share, strict=True):
            for channel, code in zip(device.channels, by_port, strict=False):
                by_channel[channel] = code
    return mixed
