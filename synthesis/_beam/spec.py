"""The beam specification: what a user asks for."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from beamctl.synthesis._core.directions import Direction, Spec, plain_value, type_parts
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis._core.input_errors import in_plain_words
from beamctl.synthesis._core.units import without_units

from .polarisation import MOST_AXIAL_RATIO_DB
from .regions import Component, Level, Lobe, Polarisation, Region

MAX_NULLS = 256
MAX_REGIONS = 64
MAX_NESTING = 8
MAX_FREQUENCIES = 16

# Both ends of each range are given, so that NaN and infinity are refused too.
Angle = Annotated[float, Meta(gt=0, le=180)]
Depth = Annotated[float, Meta(ge=-300, le=0)]
Loss = Annotated[float, Meta(ge=0, le=300)]
Frequency = Annotated[float, Meta(gt=0, le=1e15)]


class FlatTop(Spec, frozen=True, kw_only=True):
    """A main lobe that is flat about the beam's direction.

    Parameters
    ----------
    within_deg
        The radius of the flat part.
    ripple_db
        The most that the level may vary there, peak to trough.
    """

    within_deg: Angle
    ripple_db: Annotated[float, Meta(gt=0, le=100)]


class Sidelobes(Spec, frozen=True, kw_only=True):
    """A limit on the level away from the main lobe.

    Parameters
    ----------
    beyond_deg
        The angle from the beam, and from each further beam, at which the limit starts.
    level_db
        The highest level, against the beam; None for as low as possible.
    """

    beyond_deg: Angle
    level_db: Depth | None = None


class Null(Spec, frozen=True, kw_only=True):
    """A direction in which the array is to be quiet.

    Parameters
    ----------
    direction
        The null's centre.
    level_db
        The highest level, against the beam; None for as deep as possible.
    width_deg
        The full width of the cone over which the level holds.
    polarisation
        The component that is to be quiet, or `total`; by default, the beam's.
    """

    direction: Direction
    level_db: Depth | None = None
    width_deg: Annotated[float, Meta(ge=0, le=360)] = 0.0
    polarisation: Component | None = None

    def __post_init__(self) -> None:
        type_parts(self, direction=Direction)


class Beam(Spec, frozen=True, kw_only=True):
    """A request for a beam. Only `direction` is needed; see docs/explanation/beams.md.

    Parameters
    ----------
    direction
        Where the beam points.
    method, options
        The synthesis method, which `auto` chooses to suit the limits, and its own settings.
    flat_top, sidelobes, nulls, regions, beams
        Limits on the pattern, in dB against the beam.
    difference
        The axis across which a difference beam changes sign. Its losses, gain and polarisation are
        those of its higher lobe, and it is not met unless both lobes reach −6 dB.
    difference_null_db
        The highest level in a difference beam's null. By default it is as deep as possible, and
        must reach −20 dB.
    max_pointing_error_deg
        The furthest that a pencil beam's peak may lie from `direction`.
    max_cross_polar_db, max_axial_ratio_db
        Limits on the polarisation in `direction`. The first needs `polarisation`, and both need
        patterns with two components.
    max_gain_loss_db, max_eirp_loss_db
        The most gain and EIRP to give up, against the best that the array can do in `direction`.
    polarisation
        The component that levels refer to; by default, the whole field.
    frequency_hz, frequencies_hz
        The main frequency, and others at which the same codes must meet the limits.
    band_hz
        (low, high): the limits also hold at every frequency between these.
    quantise
        How weights become codes. `search` chooses them by their effect on the limits, and is the
        default if the pattern has any. `round` takes each channel's nearest state, at the common
        phase that rounds best. `none` gives no codes, so the beam cannot be steered.
    time_limit_s
        When an optimiser must settle for its best so far. A plain `Synthesiser` has no clock, and
        does not keep it.

    Raises
    ------
    BadInputError
        If limits contradict each other. Ranges are checked when the beam is used.
    """

    direction: Direction
    method: Annotated[str, Meta(max_length=64)] = "auto"
    options: dict[str, Any] = {}
    flat_top: FlatTop | None = None
    sidelobes: Sidelobes | None = None
    nulls: Annotated[tuple[Null, ...], Meta(max_length=MAX_NULLS)] = ()
    regions: Annotated[tuple[Region, ...], Meta(max_length=MAX_REGIONS)] = ()
    beams: Annotated[tuple[Lobe, ...], Meta(max_length=MAX_REGIONS)] = ()
    difference: Literal["x", "y"] | None = None
    max_gain_loss_db: Loss | None = None
    max_eirp_loss_db: Loss | None = None
    polarisation: Polarisation | None = None
    frequency_hz: Frequency | None = None
    frequencies_hz: Annotated[tuple[Frequency, ...], Meta(max_length=MAX_FREQUENCIES)] = ()
    quantise: Literal["search", "round", "none"] | None = None
    time_limit_s: Annotated[float, Meta(gt=0, le=3600)] = 20.0
    difference_null_db: Depth | None = None
    max_pointing_error_deg: Angle | None = None
    max_cross_polar_db: Level | None = None
    max_axial_ratio_db: Annotated[float, Meta(gt=0, lt=MOST_AXIAL_RATIO_DB)] | None = None
    band_hz: tuple[Frequency, Frequency] | None = None

    def __post_init__(self) -> None:
        # A bare direction, which the live path decodes for every steer, is spared these calls.
        if type(self.direction) is not Direction or self.sidelobes or self.flat_top:
            type_parts(self, direction=Direction, sidelobes=Sidelobes, flat_top=FlatTop)
        if self.nulls or self.regions or self.beams:
            type_parts(self, nulls=Null, regions=Region, beams=Lobe)
        if self.options and _is_deeper(self.options, MAX_NESTING):
            raise BadInputError(f"options are nested more than {MAX_NESTING} deep")
        if self.band_hz is not None and not self.band_hz[0] <= self.band_hz[-1]:
            raise BadInputError(f"band_hz is {list(self.band_hz)}; give the lower frequency first")
        if self.difference_null_db is not None and not self.difference:
            raise BadInputError("difference_null_db needs a difference beam; set difference")
        if self.max_cross_polar_db is not None and not self.polarisation:
            raise BadInputError("max_cross_polar_db needs polarisation, to name the co-polar field")
        if self.max_pointing_error_deg is not None and self.has_shaped_main_lobe:
            raise BadInputError(
                "max_pointing_error_deg is for pencil beams; a flat top, a difference beam, "
                "further beams and lower bounds have no single peak"
            )
        if self.sidelobes or self.nulls or self.difference:
            self._require_clear_main_lobe()

    def _require_clear_main_lobe(self) -> None:
        within_deg = self.flat_top.within_deg if self.flat_top else 0.0
        if self.sidelobes and self.sidelobes.beyond_deg <= within_deg:
            raise BadInputError(
                f"sidelobes.beyond_deg ({self.sidelobes.beyond_deg:g}) must exceed "
                f"flat_top.within_deg ({within_deg:g})"
            )
        if self.difference and (self.flat_top or self.beams):
            raise BadInputError("a difference beam cannot have a flat_top or further beams")
        lobes = [(self.direction, within_deg), *((b.direction, b.within_deg) for b in self.beams)]
        for index, null in enumerate(self.nulls):
            if null.polarisation not in (None, "total", self.polarisation):
                continue  # Another component may well be quiet on the beam.
            clear_deg = min(null.direction.angle_to_deg(at) - radius for at, radius in lobes)
            if clear_deg - null.width_deg / 2 <= 1e-6:
                raise BadInputError(
                    f"nulls[{index}] at {null.direction} lies on the beam; move it or narrow it"
                )

    @property
    def has_shaped_main_lobe(self) -> bool:
        """Whether it has a flat top, further beams, a difference null or a lower bound."""
        if self.flat_top or self.beams or self.difference:
            return True
        return bool(self.regions) and any(region.lower_db is not None for region in self.regions)

    @property
    def has_pattern_limits(self) -> bool:
        """Whether it limits the pattern's level anywhere, its pointing or its polarisation."""
        return (
            bool(self.sidelobes or self.nulls or self.regions)
            or self.has_shaped_main_lobe
            or self.max_pointing_error_deg is not None
            or self.max_cross_polar_db is not None
            or self.max_axial_ratio_db is not None
        )

    @property
    def quantisation(self) -> Literal["search", "round", "none"]:
        """`quantise`, or else its default: `search` if the pattern has limits."""
        return self.quantise or ("search" if self.has_pattern_limits else "round")

    @property
    def is_shaped(self) -> bool:
        """Another name for `has_shaped_main_lobe`."""
        return self.has_shaped_main_lobe

    @property
    def shapes_pattern(self) -> bool:
        """Another name for `has_pattern_limits`."""
        return self.has_pattern_limits


def parse_beam(beam: Beam | dict[str, Any]) -> Beam:
    """Check a beam against every range.

    Parameters
    ----------
    beam
        A `Beam`, or its keys as plain values. NumPy's numbers and arrays are taken too, and a
        frequency may be a text with its unit, such as `"3.5 GHz"`.

    Returns
    -------
    beam
        A new `Beam` of plain values; a complex option becomes `[re, im]`.

    Raises
    ------
    BadInputError
        Naming the key at fault.
    """
    try:
        plain = msgspec.to_builtins(beam, enc_hook=plain_value)
        try:
            return msgspec.convert(plain, Beam)
        except msgspec.ValidationError:  # Only now look for units, which few beams have.
            return msgspec.convert(without_units(plain), Beam)
    except (msgspec.ValidationError, TypeError, RecursionError) as error:
        raise BadInputError(f"bad beam: {in_plain_words(error, Beam)}") from None


def checked_beam(beam: Beam | dict[str, Any]) -> Beam:
    """Check a beam as `parse_beam` does, but leave the options of a `Beam` as they are.

    A `Beam` built in Python may hand its method any object, and the method checks its own options.
    """
    if not (isinstance(beam, Beam) and beam.options):
        return parse_beam(beam)
    checked = parse_beam(msgspec.structs.replace(beam, options={}))
    return msgspec.structs.replace(checked, options=beam.options)


def _is_deeper(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list | tuple):
        return False
    parts = value.values() if isinstance(value, dict) else value
    return not levels or any(_is_deeper(part, levels - 1) for part in parts)
