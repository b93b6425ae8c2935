"""The `[positioner]` table."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from beamctl.drivers._interface.tables import naming_table, parse_table
from beamctl.synthesis import BadInputError

from ._registry import find_positioner
from ._rotator import Angles, Travel

_Angle = Annotated[float, Meta(ge=-720, le=720)]


class PositionerSpec(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A rotator that turns the array or the probe. Neither driver has been tried on a real one.

    A direction out of reach is refused before anything moves. Of the turns of azimuth within the
    travel, a move takes the nearest. It has 2 × (distance / `speed_deg_s` + `settle_s`) +
    `timeout_s` to arrive.

    `rotctld` follows Hamlib's source, and reads the travel in the forms of Hamlib 3.3, of 4.0 to
    4.5.0, and of later versions. `gs232` follows Yaesu's GS-232A manual, Hamlib and K3NG's
    firmware, and assumes the spacing of model B's reply. A GS-232 takes whole degrees, so an angle
    more than `tolerance_deg` from a whole degree is refused.

    Attributes
    ----------
    driver, address
        `rotctld` at HOST:PORT, or `gs232` at a serial port or pySerial URL.
    az_sign, el_sign, az_offset_deg, el_offset_deg
        The rotator's own angle is the offset, plus the sign times the probe's angle as the array
        sees it.
    az_limits_deg, el_limits_deg
        The lowest and the highest angle allowed, in the rotator's own angles. By default `rotctld`
        reports its travel, and a GS-232, which cannot, is taken to have 0° to 450° and 0° to 180°.
    speed_deg_s
        The speed of the slower axis, which sets the deadline of a move. The emulator turns at this
        speed.
    tolerance_deg, settle_s
        A move has ended once both axes have stayed this near their target for this long.
    timeout_s
        The time allowed for each reply.
    baud_rate, model
        For `gs232`. The driver reads the replies of both models; the emulator plays this one.
    """

    driver: Literal["rotctld", "gs232"]
    address: str
    az_sign: Literal[1, -1] = 1
    el_sign: Literal[1, -1] = 1
    az_offset_deg: _Angle = 0.0
    el_offset_deg: _Angle = 0.0
    az_limits_deg: tuple[_Angle, _Angle] | None = None
    el_limits_deg: tuple[_Angle, _Angle] | None = None
    speed_deg_s: Annotated[float, Meta(ge=0.01, le=1e9)] = 6.0
    tolerance_deg: Annotated[float, Meta(ge=0.01, le=10)] = 0.2
    settle_s: Annotated[float, Meta(ge=0, le=600)] = 0.5
    timeout_s: Annotated[float, Meta(gt=0, le=60)] = 2.0
    baud_rate: Annotated[int, Meta(ge=150, le=1_000_000)] = 9600
    model: Literal["A", "B"] = "B"

    def __str__(self) -> str:
        return f"{self.driver} positioner at {self.address}"

    def travel(self, within: Travel | None = None) -> Travel:
        """Return the travel that the configured limits allow, in the rotator's own angles.

        Parameters
        ----------
        within
            The travel that the rotator reports; by default, the most that its protocol can ask for.
        """
        az, el = (
            (max(own[0], limits[0]), min(own[1], limits[1])) if limits else own
            for own, limits in zip(
                within or find_positioner(self.driver).widest,
                (self.az_limits_deg, self.el_limits_deg),
                strict=True,
            )
        )
        return Travel(az, el)

    def seen(self, own: Angles) -> Angles:
        """Return the probe's direction as the array sees it, with the azimuth within ±180°.

        Parameters
        ----------
        own
            The rotator's own angles.
        """
        return Angles(
            math.remainder(self.az_sign * (own.az_deg - self.az_offset_deg), 360),
            self.el_sign * (own.el_deg - self.el_offset_deg),
        )

    def target(self, seen: Angles, travel: Travel, near_az_deg: float) -> Angles:
        """Return the rotator's own angles for a direction, rounded as its protocol carries them.

        Parameters
        ----------
        seen
            The probe's direction as the array sees it.
        travel
            What the rotator can reach.
        near_az_deg
            If it can reach the direction on several turns, the one nearest to this is taken.

        Raises
        ------
        BadInputError
            If the direction is outside `travel`, or between the protocol's steps.
        """
        if not all(map(math.isfinite, seen)):
            raise BadInputError(f"the {self} cannot point at {seen}")
        exact = Angles(
            self.az_offset_deg + self.az_sign * math.remainder(seen.az_deg, 360),
            self.el_offset_deg + self.el_sign * seen.el_deg,
        )
        decimals = find_positioner(self.driver).decimals
        own = Angles(*(round(angle, decimals) + 0.0 for angle in exact))
        if own.distance_deg(exact) > self.tolerance_deg:
            raise BadInputError(
                f"the {self} takes whole degrees, but {seen} is its {exact}; "
                "use whole degrees, or raise tolerance_deg to 0.5"
            )
        turns = (Angles(own.az_deg + 360 * turn, own.el_deg) for turn in range(-4, 5))
        if not (reachable := list(filter(travel.holds, turns))):
            raise BadInputError(
                f"the {self} cannot reach {seen}: that is its {own}, and it travels {travel}; "
                "check the offsets and limits in [positioner]"
            )
        return min(reachable, key=lambda angles: abs(angles.az_deg - near_az_deg))


def parse_positioner(table: Mapping[str, Any], folder: Path) -> PositionerSpec:
    """Check a `[positioner]` table, opening nothing.

    Parameters
    ----------
    table
        The keys and values, as read from TOML.
    folder
        Where a relative path in `address` starts from.

    Returns
    -------
    PositionerSpec
        The positioner, with its address resolved.

    Raises
    ------
    BadInputError
        If a key is unknown or missing, or a value cannot be used.
    """
    with naming_table("[positioner]"):
        spec, _ = parse_table(table, folder, "positioner", PositionerSpec, find_positioner)
        for axis, (low, high) in zip(("az", "el"), spec.travel(), strict=True):
            if low > high:
                widest = find_positioner(spec.driver).widest
                raise BadInputError(
                    f"{axis}_limits_deg must be [lowest, highest], and overlap {widest}"
                )
        serial_keys = sorted({"baud_rate", "model"} & table.keys())
        if serial_keys and spec.driver != "gs232":
            raise BadInputError(f"{serial_keys[0]} is for gs232; give it to rotctld itself")
    return spec
