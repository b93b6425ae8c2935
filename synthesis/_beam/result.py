"""What a beam came to."""

from typing import Any

import msgspec

from beamctl.synthesis._core.directions import Direction
from beamctl.synthesis._core.display import Table
from beamctl.synthesis._result_text import doubt_rows, result_rows

Pair = tuple[float, float]


class Span(msgspec.Struct, kw_only=True, omit_defaults=True, repr_omit_defaults=True):
    """The extreme levels in a region or a further beam.

    Attributes
    ----------
    lowest_db, highest_db
        Each is given if there is a bound on that side. A region's profile is subtracted, so they
        compare directly with `lower_db` and `upper_db`.
    """

    lowest_db: float | None = None
    highest_db: float | None = None


class Achieved(msgspec.Struct, kw_only=True, omit_defaults=True, repr_omit_defaults=True):
    """The checker's figures; those for limits that the beam lacks are None.

    Those from `peak` on come with a full result, where the data allows, or with a limit on them.

    Attributes
    ----------
    gain_loss_db, eirp_loss_db
        Against the most gain, and the most EIRP, that any weights give in the beam's direction, in
        its polarisation or else the strongest. Each channel's full drive is that of its own states.
    sidelobe_db, null_db
        The highest sidelobe, and the highest level in each null, against the beam.
    ripple_db
        Peak to trough over the flat top.
    regions, beams
        The extreme levels in each, in the beam's order.
    difference_null_db
        The level in a difference beam's own direction, against its lobes.
    squint_deg
        The furthest that the peak, or a difference beam's lobe, moves from its main frequency's.
    peak, directivity_dbi
        The highest point (of lobes within 0.01 dB, the nearest), and the total field's directivity
        there if the data covers at least a hemisphere. Ideal elements count what they radiate
        outside their coverage too; samples cannot, and the result says so.
    beamwidth_theta_deg, beamwidth_phi_deg
        The half-power widths along θ and φ; None where the lobe runs out of the data.
    pointing_error_deg
        From the beam's direction to `peak`, for a pencil beam.
    cross_polar_db, axial_ratio_db
        In the beam's direction: the other component of the pair against the named one, and the
        major axis of the field's ellipse against its minor axis, up to 50 dB.
    peak_as_asked
        `peak`, in the coordinates that the beam's direction was given in.
    peak_sidelobe_db
        The highest lobe past the main lobe's first minimum, grating lobes included. A lobe is past
        it if every way from the main lobe's top dips 1 dB below the lower of the two; on a cut,
        0.05 dB. A difference beam's main lobes are the two beside its null.
    scan_loss_db, failed_loss_db
        The field at full drive: in the array's best direction against the beam's, and with the
        failed channels against without them. A dead channel counts at the median gain. On a
        dual-polarised array with no `polarisation`, the scan loss takes each channel's whole field.
    realised_gain_dbi, eirp_dbm
        In the beam's direction and polarisation, against the power sent towards the elements, if
        the patterns' absolute scale is known. Ideal elements are lossless. Channel gains count as
        part of the feed. The EIRP needs `[channel] power_dbm`, which is the median working
        channel's.
    system_gain_db
        Likewise, the EIRP against the power at the array's connector, by a reference antenna. There
        is none outside the calibrated band, in another mode, or if 1 % of the beam's power is in
        channels that are not joined to the last pass. Its error is not part of `expected`.
    """

    gain_loss_db: float
    eirp_loss_db: float
    sidelobe_db: float | None = None
    ripple_db: float | None = None
    null_db: list[float] | None = None
    regions: list[Span] | None = None
    beams: list[Span] | None = None
    difference_null_db: float | None = None
    squint_deg: float | None = None
    peak: Direction | None = None
    directivity_dbi: float | None = None
    beamwidth_theta_deg: float | None = None
    beamwidth_phi_deg: float | None = None
    pointing_error_deg: float | None = None
    cross_polar_db: float | None = None
    axial_ratio_db: float | None = None
    peak_as_asked: Direction | None = None
    peak_sidelobe_db: float | None = None
    scan_loss_db: float | None = None
    failed_loss_db: float | None = None
    realised_gain_dbi: float | None = None
    eirp_dbm: float | None = None
    system_gain_db: float | None = None


class AtFrequency(msgspec.Struct, kw_only=True):
    """A wideband beam's figures, and its peak, at one frequency.

    Attributes
    ----------
    frequency_hz, achieved
        The frequency, and the figures of the codes there.
    """

    frequency_hz: float
    achieved: Achieved


class LowerBound(msgspec.Struct, kw_only=True, omit_defaults=True, repr_omit_defaults=True):
    """What no weights at all can beat, within the beam's loss limits.

    Attributes
    ----------
    sidelobe_db
        On the level that the beam asks to have as low as possible.
    shortfall_db
        On the worst excess over the stated levels; above zero, the beam is impossible. On a large
        array, either needs a limit on loss.
    """

    sidelobe_db: float | None = None
    shortfall_db: float | None = None


class Trimmed(msgspec.Struct, kw_only=True, omit_defaults=True, repr_omit_defaults=True):
    """What was read of codes that were trimmed on the hardware, as against the calibration.

    Attributes
    ----------
    time_unix_s
        When they were read. The levels hold for that site, and until the array drifts.
    null_db, difference_null_db
        The measured level in each null, against the beam; None for one that was not trimmed.
    floor_db
        The noise of one reading, against the beam, if it is known.
    passed
        Whether the stated limits held with room for the noise, as far as the readings reached.
    """

    time_unix_s: float
    null_db: list[float | None] | None = None
    difference_null_db: float | None = None
    floor_db: float | None = None
    passed: bool


class Result(msgspec.Struct, kw_only=True, omit_defaults=True, repr_omit_defaults=True):
    """The codes for a beam, and what the array radiates with them.

    The codes are None where `quantise` is `none`. `weights` and `ideal_weights`, as `[re, im]`
    pairs, come with a full result only. So does `active_reflection`, given an S-matrix; it is None
    for a port that is not driven. `expected` comes with a full result, and with any that has nulls.

    Attributes
    ----------
    method, calibration, frequency_hz
        The method that ran, the calibration's id, and the main frequency.
    phase_codes, attenuator_codes
        One for each channel.
    met, unmet
        Whether every stated limit holds, and a line for each that does not.
    achieved, band
        The figures at the worst frequency, and at each if there are several.
    expected
        The figures to expect of the real array, given the calibration's uncertainty.
    bound
        What no weights can beat, if the method proves it.
    weights, ideal_weights
        What the codes give, and what the method asked for, with a largest magnitude of 1. They
        multiply the calibration's patterns and channel gains.
    mode
        The array's mode that the codes are for, if its configuration has `[modes]`.
    trimmed
        What was read, if the codes were trimmed. `achieved` is then still the calibration's, which
        no longer sees the trimmed nulls as deep; `met` and `expected` take those from the readings.
    warnings
        A sentence for each way in which the beam may not be what was meant.
    active_reflection, worst_active_reflection_db
        Each port's active reflection coefficient, and the largest of them.
    cut_short
        Whether `time_limit_s` ran out, so that this may not be the best beam.
    """

    method: str
    calibration: str
    frequency_hz: float
    phase_codes: list[int] | None
    attenuator_codes: list[int] | None
    met: bool
    unmet: list[str]
    achieved: Achieved
    warnings: list[str] = []
    bound: LowerBound | None = None
    band: list[AtFrequency] | None = None
    expected: Achieved | None = None
    weights: list[Pair] | None = None
    ideal_weights: list[Pair] | None = None
    active_reflection: list[Pair | None] | None = None
    worst_active_reflection_db: float | None = None
    cut_short: bool = False  # The time ran out, so this may not be the best beam.
    mode: str | None = None
    trimmed: Trimmed | None = None

    def _table(self) -> Table:
        title = "Result: met" if self.met else "Result: NOT MET"
        return Table(title, [*doubt_rows(self), *result_rows(self)])

    def _repr_html_(self) -> str:
        """Show as a table in Jupyter."""
        return self._table().html()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Show as a table at IPython's prompt; `repr` still gives every field."""
        printer.text(self._table().text())
