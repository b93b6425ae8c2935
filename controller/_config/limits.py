"""`[limits]`: where the array may never point or radiate, judged from the codes themselves."""

import math
import threading
from array import array
from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta
from msgspec.structs import replace

from beamctl.synthesis import (
    BadInputError,
    Beam,
    Cone,
    Direction,
    Directions,
    OutOfDomainError,
    Region,
    Synthesiser,
)
from beamctl.synthesis._core.numeric import Complexes, Floats, from_db, to_db

from .radiation import Radiation, Site

_BORESIGHT = Direction(theta_deg=0.0, phi_deg=0.0)
_DESIGN_MARGIN_DB = 0.3  # The checker, which a design follows, is right to 0.2 dB.
# A band is swept in steps that move the pattern by a third of the lattice's step. That can miss a
# narrow lobe's top by 0.7 dB, so steps with an end that is near a limit are divided by four. What
# is left, 0.05 dB for such a lobe and 0.08 dB for an undivided main lobe, is covered by the doubt.
_BAND_SAMPLES_PER_STEP = 3
_LEAST_BAND_INTERVALS = 12
_BAND_NEAR_DB = 1.5
_BAND_SUBDIVISION = 4
_BAND_DOUBT = from_db(0.1)
_VERDICTS_BEFORE_PREPARING = 50  # Without the bounds, these take about as long as making them.
_KEPT_VERDICT_BYTES = 8 << 20
_VERDICT_BYTES = 400  # About what a verdict takes beside its codes and its sentences.
_KEPT_SITE_BYTES = 256 << 20  # For the frequencies other than the configured one,
_KEPT_SITES = 16  # which are no more than the synthesiser keeps models of.

_Span = tuple[float, float]  # The ends of a band, or one frequency twice.


class ForbiddenError(BadInputError):
    """A standing limit, or the client's role, does not allow the request."""


class KeepOut(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A cone that no beam may point into, and in which the field stays below any `level_db`.

    Attributes
    ----------
    direction, within_deg
        The cone's axis and its half-angle. The patterns must have data on the axis, unless the cone
        has no level and overlaps a sector; otherwise the daemon does not start. A cone that is
        partly outside the data is judged where there is data, with a warning.
    level_db
        The highest level in the cone, against the strongest field that the working channels can
        make in any direction. Without it, only the tops of lobes within 3 dB of the peak are kept
        out, and not their flanks.
    """

    direction: Direction
    within_deg: Annotated[float, Meta(ge=0, le=180)]
    level_db: Annotated[float, Meta(ge=-120, le=0)] | None = None


class LimitsTable(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """The standing limits, which every beam's codes must keep. The safe state is exempt.

    The total field of both polarisations is judged, as the calibration predicts it: at the
    configured frequency, at each of the beam's own, and over all of its `band_hz`. Between samples,
    0.03 dB is added to the field, and over a band 0.1 dB. A lobe is in a cone if the cone comes
    within 0.02 dB of its top.

    Attributes
    ----------
    scan_deg
        The farthest from boresight that a beam, a flat top, or any lobe within 3 dB of the peak may
        point. Rounding moves a beam that is aimed at the limit, so its top may lie outside by 0.05
        dB, or by what the phase shifters' step can cause, and by a quarter of a lobe at most.
    keep_out
        The cones to keep out of.
    allow_raw_codes
        Exempt `set_codes` from the limits. Campaigns need this, since they radiate everywhere.
    """

    scan_deg: Annotated[float, Meta(gt=0, le=180)] | None = None
    keep_out: Annotated[tuple[KeepOut, ...], Meta(max_length=32)] = ()
    allow_raw_codes: bool = False

    @property
    def in_force(self) -> bool:
        """Whether there is any limit."""
        return bool(self.scan_deg or self.keep_out)


class StandingLimits:
    """The limits on one calibration.

    Parameters
    ----------
    table, synthesiser
        The limits, and the array that they hold for.

    Attributes
    ----------
    warnings
        A sentence for each cone that the patterns cover only in part.

    Raises
    ------
    OutOfDomainError
        If the patterns do not show what is radiated into one of the cones.
    """

    def __init__(self, table: LimitsTable, synthesiser: Synthesiser) -> None:
        self._table = table
        self._synthesiser = synthesiser
        self._cones = [
            Cone(direction=keep_out.direction, within_deg=keep_out.within_deg)
            for keep_out in table.keep_out
        ]
        self._levels_db = {
            index: keep_out.level_db
            for index, keep_out in enumerate(table.keep_out)
            if keep_out.level_db is not None
        }
        self._lock = threading.Lock()  # Over changes to the two caches.
        self._verdicts: dict[tuple[bytes, _Span], tuple[str, ...]] = {}
        self._verdict_bytes = 0
        self._is_prepared = False
        self._other_sites: dict[float, Site] = {}
        self._site = self._survey(synthesiser.frequency_hz)
        self._site.prepare(whole_pattern=table.scan_deg is not None)
        self.warnings = self._partly_seen()

    def prepare(self) -> None:
        """Work out what makes most beams quick to judge. It is done unasked after some dozens."""
        if self._is_prepared:
            return
        self._is_prepared = True
        self._site.make_bounds(self._levels_db, self._table.scan_deg)

    def judge(
        self, phase_codes: Sequence[int], attenuator_codes: Sequence[int], beam: Beam | None
    ) -> None:
        """Raise `ForbiddenError` with the first of the `violations`, if there are any."""
        if found := self.violations(phase_codes, attenuator_codes, beam):
            raise ForbiddenError(found[0])

    def violations(
        self, phase_codes: Sequence[int], attenuator_codes: Sequence[int], beam: Beam | None = None
    ) -> list[str]:
        """Judge codes at the configured frequency, and at each of their beam's.

        Parameters
        ----------
        phase_codes, attenuator_codes
            (N,) each.
        beam
            What the codes were designed for; None for raw codes.

        Returns
        -------
        violations
            A sentence, with the key's name, for each limit that the beam's aim breaks, or else for
            each that the codes break at the first frequency where they break any.
        """
        if beam is not None and (misaimed := self._misaimed(beam)):
            return misaimed
        return self.broken_by(phase_codes, attenuator_codes, beam)

    def broken_by(
        self, phase_codes: Sequence[int], attenuator_codes: Sequence[int], beam: Beam | None
    ) -> list[str]:
        """Return the `violations` of codes whose beam has passed `require_aim`."""
        if not self._is_prepared and len(self._verdicts) >= _VERDICTS_BEFORE_PREPARING:
            self.prepare()
        packed = array("H", [*phase_codes, *attenuator_codes]).tobytes()
        for span_hz in self._spans_hz(beam):
            verdict = self._verdicts.get((packed, span_hz))
            if verdict is None:
                verdict = self._judge_span(packed, span_hz, beam)
                self._keep_verdict((packed, span_hz), verdict)
            if verdict:
                return list(verdict)
        return []

    def hold_with_errors(
        self,
        phase_codes: Sequence[int],
        attenuator_codes: Sequence[int],
        beam: Beam,
        errors: Complexes,
    ) -> bool:
        """Return whether codes keep the limits with a further factor, (N,), on each channel."""
        packed = array("H", [*phase_codes, *attenuator_codes]).tobytes()
        spans_hz = dict.fromkeys(self._spans_hz(beam))
        return not any(self._judge_span(packed, span_hz, beam, errors) for span_hz in spans_hz)

    def require_aim(self, beam: Beam) -> None:
        """Raise `ForbiddenError` if a beam, its flat top or a further beam points amiss."""
        if misaimed := self._misaimed(beam):
            raise ForbiddenError(misaimed[0])

    @property
    def quiet_cones(self) -> list[int]:
        """The indices of the keep-outs that have a level, in the order of their regions."""
        return list(self._levels_db)

    def with_regions(self, beam: Beam, deeper_db: float = 0.0) -> Beam:
        """Return a beam with a region added for each keep-out that has a level.

        A beam's levels refer to its own field, which is no stronger than the array's greatest, so
        a design that meets the regions keeps the limits. `deeper_db` lowers them further.
        """
        if not self._levels_db:
            return beam
        quietest = np.array(self._synthesiser.quietest_codes)
        parked = self._site.radiation(np.zeros_like(quietest), quietest)
        component: Literal["total"] | None = "total" if beam.polarisation else None
        regions = []
        for index, level_db in self._levels_db.items():
            # The working channels have what the parked ones leave. If that is nothing, no design
            # can help, and the judge says why.
            room = from_db(level_db) - parked.leak_in(index)
            room_db = to_db(room) if room > 0 else level_db
            upper_db = room_db - _DESIGN_MARGIN_DB - deeper_db
            label = f"for limits.keep_out[{index}]"
            cone = self._cones[index]
            regions.append(
                Region(cone=cone, upper_db=upper_db, polarisation=component, label=label)
            )
        return replace(beam, regions=(*beam.regions, *regions))

    def _misaimed(self, beam: Beam) -> list[str]:
        aims = [(beam.direction, beam.flat_top.within_deg if beam.flat_top else 0.0)]
        aims += [(lobe.direction, lobe.within_deg) for lobe in beam.beams]
        scan_deg = self._table.scan_deg
        found = []
        for direction, radius_deg in aims:
            if scan_deg and direction.angle_to_deg(_BORESIGHT) + radius_deg > scan_deg + 1e-9:
                found.append(
                    f"the beam at {direction} reaches past limits.scan_deg ({scan_deg:g}°)"
                )
            for index, cone in enumerate(self._cones):
                if direction.angle_to_deg(cone.direction) - radius_deg <= cone.within_deg + 1e-9:
                    found.append(f"the beam at {direction} reaches into limits.keep_out[{index}]")
        return found

    def _spans_hz(self, beam: Beam | None) -> list[_Span]:
        """Return the configured frequency, and then the beam's others and its band."""
        frequencies_hz = [self._synthesiser.frequency_hz]
        if beam is not None and beam.frequency_hz:
            frequencies_hz.append(beam.frequency_hz)
        if beam is not None:
            frequencies_hz += beam.frequencies_hz
        spans_hz = [(hz, hz) for hz in frequencies_hz]
        if beam is not None and beam.band_hz:
            spans_hz.append((beam.band_hz[0], beam.band_hz[1]))
        return spans_hz

    def _judge_span(
        self, packed: bytes, span_hz: _Span, beam: Beam | None, errors: Complexes | None = None
    ) -> tuple[str, ...]:
        """Judge codes at one frequency, or through a band: more finely where a level comes near."""
        phases, attenuations = np.frombuffer(packed, np.uint16).reshape(2, -1)
        low_hz, high_hz = span_hz
        if low_hz == high_hz:
            radiation = self._site_at(low_hz).radiation(phases, attenuations, errors)
            return self._broken(radiation, beam, doubt=1.0)
        swept_hz = self._sweep_hz(low_hz, high_hz)
        near = np.zeros(len(swept_hz), bool)
        for place, frequency_hz in enumerate(swept_hz.tolist()):
            radiation = self._site_at(frequency_hz).radiation(phases, attenuations, errors)
            if found := self._broken(radiation, beam, _BAND_DOUBT):
                return found
            near[place] = any(
                radiation.level_above(index, from_db(level_db - _BAND_NEAR_DB))
                for index, level_db in self._levels_db.items()
            )
        for place in np.flatnonzero(near[:-1] | near[1:]).tolist():
            between_hz = np.linspace(swept_hz[place], swept_hz[place + 1], _BAND_SUBDIVISION + 1)
            for frequency_hz in between_hz[1:-1].tolist():
                radiation = self._site_at(frequency_hz).radiation(phases, attenuations, errors)
                if found := self._broken(radiation, beam, _BAND_DOUBT):
                    return found
        return ()

    def _sweep_hz(self, low_hz: float, high_hz: float) -> Floats:
        """Return frequencies through a band, with those of the data, where interpolation bends.

        A change of frequency by the fraction δ moves the pattern by at most δ in sin θ.
        """
        step_hz = self._synthesiser.frequency_hz * math.radians(self._site.model.step_deg)
        intervals = math.ceil(_BAND_SAMPLES_PER_STEP * (high_hz - low_hz) / step_hz)
        even_hz = np.linspace(low_hz, high_hz, max(intervals, _LEAST_BAND_INTERVALS) + 1)
        data_hz = self._synthesiser._data_frequencies_hz()
        return np.union1d(even_hz, data_hz[(data_hz > low_hz) & (data_hz < high_hz)])

    def _broken(self, radiation: Radiation, beam: Beam | None, doubt: float) -> tuple[str, ...]:
        """Return a sentence for each limit broken, taking fields in cones as `doubt` times more."""
        least_peak = radiation.towards(beam.direction) if beam else 0.0
        found = [
            self._broken_cone(radiation, index, least_peak, doubt, beam)
            for index in range(len(self._cones))
        ]
        scan_deg = self._table.scan_deg
        if scan_deg and (lobe := radiation.lobe_past(scan_deg, least_peak)):
            found.append(f"{_lobe_at(lobe, beam)}, past limits.scan_deg ({scan_deg:g}°)")
        where = ""
        if radiation.frequency_hz != self._synthesiser.frequency_hz:
            where = f"at {radiation.frequency_hz / 1e9:.6g} GHz, "
        return tuple(where + sentence for sentence in found if sentence)

    def _broken_cone(
        self, radiation: Radiation, index: int, least_peak: float, doubt: float, beam: Beam | None
    ) -> str | None:
        limit_db = self._levels_db.get(index)
        if limit_db is not None and (
            level := radiation.level_above(index, from_db(limit_db) / doubt)
        ):
            sentence = (
                f"these codes radiate {to_db(level * doubt):.1f} dB into limits.keep_out[{index}], "
                f"whose limit is {limit_db:g} dB"
            )
            if leak := radiation.leak_in(index):
                sentence += f"; the failed channels alone may radiate {to_db(leak):.1f} dB there"
            return sentence
        if lobe := radiation.lobe_in(index, least_peak, doubt):
            return f"{_lobe_at(lobe, beam)}, into limits.keep_out[{index}]"
        return None

    def _survey(self, frequency_hz: float) -> Site:
        """Work out the fields over the cones, and refuse a cone that the patterns do not show."""
        site = Site(self._synthesiser, frequency_hz, self._cones)
        domain = site.model.domain
        for index, samples in enumerate(site.samples):
            cone = samples.cone
            # A cut that misses the axis sees only a chord, while a line's beam is a fan that
            # crosses the rest. A cone that is only not to be pointed into may straddle a rim.
            needs_axis = domain.is_cut or index in self._levels_db
            sees_axis = domain.contains(Directions.of(cone.direction))[0]
            if not len(samples.directions) or (needs_axis and not sees_axis):
                raise OutOfDomainError(
                    f"limits.keep_out[{index}] at {cone.direction} is outside the patterns, which "
                    f"cover {domain}, so nothing can be shown to keep out of it; import patterns "
                    "that cover it, or move or remove the cone"
                )
        return site

    def _partly_seen(self) -> list[str]:
        domain = self._site.model.domain
        sentences = []
        for index, cone in enumerate(self._cones):
            if not cone.within_deg:
                continue
            if domain.is_cut or _reaches(cone, self._site.model.rim):
                sentences.append(
                    f"limits.keep_out[{index}] reaches outside the patterns, which cover {domain}; "
                    "it is judged only within them"
                )
        return sentences

    def _site_at(self, frequency_hz: float) -> Site:
        if frequency_hz == self._synthesiser.frequency_hz:
            return self._site
        sites = self._other_sites
        if (site := sites.get(frequency_hz)) is None:
            site = self._survey(frequency_hz)
            with self._lock:
                sites[frequency_hz] = site
                while (
                    len(sites) > _KEPT_SITES
                    or sum(each.most_bytes for each in sites.values()) > _KEPT_SITE_BYTES
                ):
                    del sites[next(iter(sites))]
        return site

    def _keep_verdict(self, key: tuple[bytes, _Span], verdict: tuple[str, ...]) -> None:
        """Remember a verdict, and forget the oldest while there are too many."""
        with self._lock:
            if key not in self._verdicts:
                self._verdicts[key] = verdict
                self._verdict_bytes += _size_bytes(key, verdict)
            while self._verdict_bytes > _KEPT_VERDICT_BYTES:
                oldest = next(iter(self._verdicts))
                self._verdict_bytes -= _size_bytes(oldest, self._verdicts.pop(oldest))


def _size_bytes(key: tuple[bytes, _Span], verdict: tuple[str, ...]) -> int:
    return _VERDICT_BYTES + len(key[0]) + sum(map(len, verdict))


def _reaches(cone: Cone, directions: Directions) -> bool:
    return bool((directions.angle_to_deg(cone.direction) < cone.within_deg).any())


def _lobe_at(top: Direction, beam: Beam | None) -> str:
    """Say where a lobe lies, in the beam's coordinates if the codes are a beam's."""
    rounded = top.like(beam.direction if beam else top, decimals=1)
    return f"these codes put a main or grating lobe at {rounded}"
