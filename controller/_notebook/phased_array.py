"""An array to design beams on, opened from files or from a configuration."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from beamctl.calibration import TableEntry
from beamctl.controller._config.synthesiser import ConfiguredSynthesiser
from beamctl.controller._protocol import Applied
from beamctl.synthesis import BadInputError, Beam, Result, Synthesiser
from beamctl.synthesis._core.display import ShownAsTable, Table
from beamctl.synthesis._core.numeric import complex_weights
from beamctl.synthesis._core.units import describe_frequency

from .designed_beam import DesignedBeam, beam_at_peak
from .sources import Source, open_source

_SAME_WEIGHT = 1e-4  # Above single precision's error, and under the finest part's step.


class PhasedArray(ShownAsTable):
    """An array to design beams on. It touches no hardware, and writes no file.

    Parameters
    ----------
    source
        Pattern files or a folder of them, in any format that `beamctl import` reads; a
        configuration, as a `.toml` file or a `Config`; a store's folder; or a layout, `PatternSet`,
        `Array`, `Calibration` or `Synthesiser`. A configuration gives the daemon's codes.
    phase_bits, attenuator_bits, attenuator_step_db, power_dbm
        As for `Parts`. `phase_bits` is needed, unless the source states its own parts, as a
        configuration and a synthesiser do.
    frequency_hz
        The frequency of a beam that names none, as `3.5e9` or `"3.5 GHz"`. It may be left out if
        the patterns have only one.
    mode, calibration
        For a configuration or a store: the mode, and a calibration's id in place of the active one.
    **reading
        For pattern files: the options of `read_patterns`, such as `positions`.

    Attributes
    ----------
    synthesiser
        What computes the beams. Its `array`, `parts`, `channels` and `frequency_hz` describe this.
    config
        The configuration, in the chosen mode; None if the source was not one.

    Raises
    ------
    BadInputError
        If the source cannot be read, or an argument is missing or does not apply to it.

    Warns
    -----
    UserWarning
        For each doubt about the files, as `beamctl import` would print it.
    """

    def __init__(
        self,
        source: Source,
        *,
        phase_bits: int | None = None,
        attenuator_bits: int | None = None,
        attenuator_step_db: float | None = None,
        power_dbm: float | None = None,
        frequency_hz: float | str | None = None,
        mode: str | None = None,
        calibration: str | None = None,
        **reading: Any,
    ) -> None:
        parts = {
            "phase_bits": phase_bits,
            "attenuator_bits": attenuator_bits,
            "attenuator_step_db": attenuator_step_db,
            "power_dbm": power_dbm,
        }
        given = {name: value for name, value in parts.items() if value is not None}
        opened = open_source(source, given, frequency_hz, mode, calibration, reading)
        self.synthesiser = opened.synthesiser
        self.config = opened.config
        for doubt in opened.warnings:
            warnings.warn(doubt, stacklevel=2)

    def design(self, beam: Beam | dict[str, Any] | None = None, **keys: Any) -> DesignedBeam:
        """Compute a beam's codes, and check what the array radiates with them.

        Parameters
        ----------
        beam
            A `Beam`, or a dict of its keys.
        **keys
            Keys of the beam, in place of those in `beam` or without it.

        Returns
        -------
        DesignedBeam
            A limit that cannot be reached raises no error: `met` is then False.

        Raises
        ------
        OutOfDomainError
            If the beam, a null or the frequency is outside the data.
        BadInputError
            If the beam is malformed, points where `[limits]` forbids, or cannot be served by its
            method.
        """
        synthesiser = self.synthesiser
        asked = synthesiser._checked(_merged({} if beam is None else beam, keys))
        result = synthesiser.synthesise(asked, full=True)
        return DesignedBeam(synthesiser, asked, result)

    def check(
        self,
        beam: Beam | dict[str, Any],
        phase_codes: Sequence[int] | np.ndarray,
        attenuator_codes: Sequence[int] | np.ndarray | None = None,
    ) -> DesignedBeam:
        """Check what the array radiates with given codes, wherever those came from.

        Parameters
        ----------
        beam
            The direction, the frequency and the limits to judge the codes by.
        phase_codes, attenuator_codes
            (N,) each. By default every attenuator is at code 0, its least attenuation.

        Returns
        -------
        DesignedBeam
            Its result's `method` is `codes`.

        Raises
        ------
        BadInputError
            If the beam is malformed or outside the data, or the codes do not fit the parts.
        """
        if attenuator_codes is None:
            attenuator_codes = [0] * self.synthesiser.channels
        return _checked(self.synthesiser, beam, phase_codes, attenuator_codes)

    def view(
        self, result: Result | TableEntry | Applied, beam: Beam | dict[str, Any] | None = None
    ) -> DesignedBeam:
        """Give weights, patterns and plots to a beam that was computed or measured elsewhere.

        Parameters
        ----------
        result
            What a daemon answered, a change in its history, a table's entry, or what `measure` or
            `trim` returned. Readings are drawn over the predicted cuts.
        beam
            What was asked for, so that its limits are drawn. Only a plain `Result` does not hold
            that; without it, levels are against the pattern's peak.

        Returns
        -------
        DesignedBeam
            If this array is a configuration's, in the result's own mode and calibration.

        Raises
        ------
        BadInputError
            If the result is of a calibration or of parts that this array does not have.
        """
        if beam is None:
            beam = getattr(result, "beam", None)
        if isinstance(result, TableEntry):
            result = result.result
        if not isinstance(result, Result | Applied):
            raise BadInputError(
                f"cannot view a {type(result).__name__}; give one beam's result, a table's entry "
                "or a change in the history, or give codes to `check`"
            )
        synthesiser = self._synthesiser_of(result)
        if isinstance(result, Result):
            asked = None if beam is None else synthesiser._checked(beam)
            return _with_the_same_weights(DesignedBeam(synthesiser, asked, result))
        if result.error is not None:
            raise BadInputError(f"not every device took these codes: {result.error}")
        return _checked(synthesiser, beam, result.phase_codes, result.attenuator_codes)

    def _synthesiser_of(self, result: Result | Applied) -> Synthesiser:
        """Return the synthesiser of a result's calibration and mode."""
        own = self.synthesiser
        is_ours = result.calibration in (own.calibration, None)  # Raw codes have no calibration.
        if self.config is None and not is_ours:
            raise BadInputError(
                f"the result is of calibration {result.calibration or 'none'}, which this array is "
                "not; open its configuration, or see its codes on this array with `check`"
            )
        if self.config is None or (is_ours and result.mode in (self.config.mode, None)):
            return own
        if result.calibration == "":
            raise BadInputError(
                "the result was not computed from a store; see its codes on this array with `check`"
            )
        return self.config.synthesiser(result.calibration, mode=result.mode)

    def _table(self) -> Table:
        synthesiser = self.synthesiser
        parts = synthesiser.parts
        model = synthesiser.model()
        attenuator = None
        if parts.attenuator_bits:
            attenuator = f"{parts.attenuator_bits} bits of {parts.attenuator_step_db:g} dB"
        rows: list[tuple[str, object]] = [
            ("frequency", describe_frequency(synthesiser.frequency_hz)),
            ("directions", model.domain),
            ("field", "Eθ and Eφ" if model.components == 2 else "one component"),
            ("phase shifter", f"{parts.phase_bits} bits"),
            ("attenuator", attenuator),
        ]
        optional = {
            "failed channels": list(synthesiser.array.failed_channels),
            "mode": self.config and self.config.mode,
            "calibration": synthesiser.calibration,
        }
        rows += [row for row in optional.items() if row[1]]
        return Table(f"Array of {synthesiser.channels} channels", rows)


def _merged(beam: Beam | dict[str, Any], keys: dict[str, Any]) -> Beam | dict[str, Any]:
    if keys and isinstance(beam, Beam):
        return msgspec.structs.asdict(beam) | keys
    return beam | keys if isinstance(beam, dict) else beam


def _with_the_same_weights(design: DesignedBeam) -> DesignedBeam:
    """Refuse a full result whose codes give other weights on this array than they gave it."""
    if design.result.weights is not None:
        stated = complex_weights(design.result.weights, len(design.weights))
        if np.abs(stated - design.weights).max() > _SAME_WEIGHT:
            raise BadInputError(
                "the result was computed for other parts than this array's; see its codes on this "
                "array with `check`"
            )
    return design


def _checked(
    synthesiser: Synthesiser,
    beam: Beam | dict[str, Any] | None,
    phase_codes: Sequence[int] | np.ndarray,
    attenuator_codes: Sequence[int] | np.ndarray,
) -> DesignedBeam:
    """Judge codes against a beam, or else about their own peak, and against any standing limits."""
    phases = np.asarray(phase_codes)
    attenuations = np.asarray(attenuator_codes)
    if phases.dtype.kind not in "iu" or attenuations.dtype.kind not in "iu":
        raise BadInputError("codes must be whole numbers, one of each kind for each channel")
    weights = synthesiser.weights(phases, attenuations)
    if beam is None:
        asked = beam_at_peak(synthesiser.model(), weights)
    else:
        asked = synthesiser._checked(beam)
    codes = phases.tolist(), attenuations.tolist()
    result = synthesiser._report_on(asked, codes, full=True, warns=True)
    result = replace(result, method="codes", ideal_weights=None)
    if isinstance(synthesiser, ConfiguredSynthesiser):
        synthesiser._judged(result, asked)
        synthesiser._in_mode(result)
    return DesignedBeam(synthesiser, asked, result)
