"""`calibrate check`: which way round the array is, by the active calibration."""

import msgspec

from beamctl.calibration.campaigns import Check
from beamctl.controller._config.config import Config
from beamctl.controller._config.store import open_store
from beamctl.synthesis import Direction
from beamctl.synthesis._core.directions import DirectionLike, as_direction

from ._bench import open_bench
from ._folder import CHECK, CheckOutcome, sole_campaign
from ._measuring import Unwatched, Watcher
from ._order import order_of, setting_of

# Off both axes, and by different angles, so that no mirror image or turn of it falls near it.
_OFF_BOTH_AXES = Direction(az_deg=30.0, el_deg=10.0)


def check(
    config: Config, direction: DirectionLike | None = None, watcher: Watcher | None = None
) -> CheckOutcome:
    """See whether a beam that is steered to the probe arrives there, or at a mirror image.

    The array is taken as for a campaign. The store's calibrations do not change, but after a check
    that rules out every image, campaigns from this calibration no longer warn of them.

    Parameters
    ----------
    config
        Gives the store, the devices, `[receiver]`, `[campaign]` and any `[positioner]`.
    direction
        Where the probe stands, or where the positioner is to go. By default a positioner goes to
        az 30°, el 10°, and without one the probe is where `[campaign]` says.
    watcher
        Is told of news and of each reading.

    Returns
    -------
    CheckOutcome
        The verdict. A check that fails does not raise.

    Raises
    ------
    BadInputError
        If the configuration does not allow it, or the direction is outside the patterns.
    BeamctlError
        If a campaign is running on the store, or a device, an instrument or the daemon fails.
    """
    watcher = watcher or Unwatched()
    order = order_of(config, CHECK, {}, open_store(config).load().id)
    if direction is None and config.positioner is not None:
        direction = _OFF_BOTH_AXES
    if direction is not None:
        probe = msgspec.structs.replace(order.probe, direction=as_direction(direction))
        order = msgspec.structs.replace(order, probe=probe)
    beams = Check(setting_of(config, order))
    with sole_campaign(config.store):
        with open_bench(config, order, beams.plan, None, watcher) as (bench, folder):
            bench.measure(folder, "campaign", beams.plan, watcher)
        verdict = beams.judge(folder.readings_file("campaign").readings())
        outcome = CheckOutcome(
            passed=verdict.passed,
            oriented=verdict.oriented,
            sentence=verdict.sentence,
            warnings=list(verdict.warnings),
            calibration=order.calibration,
            direction=order.probe.direction,
            readings=len(beams.plan),
            folder=str(folder.path),
        )
        folder.end(outcome)
    return outcome
