"""`[mount]`: how the array stands, which turns geographic directions into its own."""

import math
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from beamctl.synthesis import BadInputError, Direction

_Turn = Annotated[float, Meta(ge=-360, le=360)]


class Mount(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """How the array stands, which turns geographic directions into its own.

    Attributes
    ----------
    az_deg, el_deg
        Where boresight points: clockwise from north, and above the horizon.
    roll_deg
        At 0, the array's y points up the sky from boresight. Roll turns x towards y.
    rotctld
        The HOST:PORT at which trackers steer. It takes 8 connections, azimuths from −180° to 540°,
        and elevations past the zenith to 180°.
    beam
        A beam file with the method and limits of each tracked beam. Its direction is replaced.

    Notes
    -----
    The port reads commands as Hamlib's `rotctld` does: ended by LF, CR or a space, several to a
    line, and with labelled replies after `+` or other punctuation. It has `P`, `p`, `S`, `K`, `R`,
    `M`, `_`, `dump_state` and `dump_caps`. `p` gives the live beam's direction, or boresight if
    there is none. A beam that takes over 0.5 s is acknowledged before it is live.

    A lease, a held safe state or a failed device gets error −9. Unlike Hamlib, the port answers an
    unknown line with −4 and an incomplete one with −1, and closes the connection on a web request.
    """

    az_deg: _Turn = 0.0
    el_deg: Annotated[float, Meta(ge=-90, le=90)] = 90.0
    roll_deg: _Turn = 0.0
    rotctld: str | None = None
    beam: str | None = None

    def _axes(self) -> np.ndarray:
        """Return the array's x, y and z as rows of east, north and up."""
        z, y = _sky(self.az_deg, self.el_deg), _sky(self.az_deg, self.el_deg + 90)
        x, roll = np.cross(y, z), math.radians(self.roll_deg)
        cosine, sine = math.cos(roll), math.sin(roll)
        return np.array([cosine * x + sine * y, cosine * y - sine * x, z])

    def to_array(self, az_deg: float, el_deg: float) -> Direction:
        """Return the array's direction for a geographic one; elevation may pass the zenith."""
        if not (abs(az_deg) <= 720 and abs(el_deg) <= 180):
            raise BadInputError(f"az {az_deg}, el {el_deg} is outside ±720°, ±180°")
        x, y, z = self._axes() @ _sky(az_deg, el_deg)
        theta_deg = math.degrees(math.atan2(math.hypot(x, y), z))
        return Direction(theta_deg=theta_deg, phi_deg=math.degrees(math.atan2(y, x)))

    def to_sky(self, direction: Direction) -> tuple[float, float]:
        """Return the geographic azimuth, from 0 to 360°, and elevation of an array's direction."""
        east, north, up = np.array(direction.unit_vector()) @ self._axes()
        az_deg = round(math.degrees(math.atan2(east, north)), 9) % 360
        return az_deg, math.degrees(math.atan2(up, math.hypot(east, north)))


def _sky(az_deg: float, el_deg: float) -> np.ndarray:
    az, el = math.radians(az_deg), math.radians(el_deg)
    return np.array([math.cos(el) * math.sin(az), math.cos(el) * math.cos(az), math.sin(el)])
