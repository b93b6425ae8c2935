"""What the calibration says of a beam's codes, in the form that readings are set against."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beamctl.synthesis._beam.mask import Bound
from beamctl.synthesis._beam.polarisation import select
from beamctl.synthesis._beam.regions import Polarisation
from beamctl.synthesis._beam.result import Result
from beamctl.synthesis._beam.spec import Beam
from beamctl.synthesis._checker.checker import Checker
from beamctl.synthesis._core.directions import Direction, Directions
from beamctl.synthesis._core.numeric import Floats
from beamctl.synthesis._synthesiser import Synthesiser

# A probe stands for a component whose power it gets to within this share, −10 dB. The channels'
# errors then put a tenth as much into what it misses as into what it reads.
_UNREAD_SHARE = 0.1
_LEAST_BAND_INTERVALS = 4


class Worst(NamedTuple):
    """A bound's worst level over the beam's frequencies, and its worst places, the worst first."""

    level_db: float
    places: Directions


def frequencies_to_read(synthesiser: Synthesiser, beam: Beam) -> list[float]:
    """Return a beam's frequencies: the main one, then its others and enough through its band.

    A change of frequency by the fraction δ moves the pattern by at most δ in sin θ, so a band is
    read in steps that move it by half of the model's step.
    """
    main_hz = beam.frequency_hz or synthesiser.frequency_hz
    frequencies_hz = [main_hz, *beam.frequencies_hz]
    if beam.band_hz is not None:
        low_hz, high_hz = beam.band_hz
        step_hz = main_hz * np.radians(synthesiser.model(main_hz).step_deg) / 2
        intervals = max(int(np.ceil((high_hz - low_hz) / step_hz)), _LEAST_BAND_INTERVALS)
        frequencies_hz += np.linspace(low_hz, high_hz, intervals + 1).round().tolist()
    return list(dict.fromkeys(frequencies_hz))


class Expectation:
    """A beam's codes on the array's model.

    Parameters
    ----------
    synthesiser, beam, result
        The array, the beam, and the full result of the codes that are read.

    Attributes
    ----------
    frequencies_hz
        The F frequencies that are read, the main one first.
    model, weights
        The model and the codes' weights, (N,), at the main frequency.
    bounds, worst
        The beam's limits on the level, and how each fares.
    references
        (F,): the field that counts as 0 dB, in the patterns' own units.
    top
        Where that field is: the beam's direction, or the top of a flat or difference beam.
    look
        The direction that the losses and the gain refer to.
    """

    def __init__(self, synthesiser: Synthesiser, beam: Beam, result: Result) -> None:
        assert result.phase_codes is not None
        assert result.attenuator_codes is not None
        self.synthesiser = synthesiser
        self.beam = beam
        self.result = result
        self.codes = (result.phase_codes, result.attenuator_codes)
        self.frequencies_hz = frequencies_to_read(synthesiser, beam)
        self.model = synthesiser.model(self.frequencies_hz[0])
        self.weights = synthesiser.weights(*self.codes, self.frequencies_hz[0])
        main = Checker(self.model, beam)
        verdicts = [main.check(self.weights)]
        # The design has found where in a band each figure is worst, which may lie between readings.
        worst_hz = [each.frequency_hz for each in result.band or ()]
        for hz in list(dict.fromkeys([*self.frequencies_hz, *worst_hz]))[1:]:
            checker = Checker(synthesiser.model(hz), beam, main.bounds)
            verdicts.append(checker.check(synthesiser.weights(*self.codes, hz)))
        self.references: Floats = np.array(
            [verdict.reference for verdict in verdicts[: len(self.frequencies_hz)]]
        )
        self.bounds: list[Bound] = [bound for bound in main.bounds if bound.kind != "purity"]
        self.worst: dict[Bound, Worst] = {}
        for findings in zip(*(verdict.findings for verdict in verdicts), strict=True):
            bound = findings[0].bound
            worst = findings[int(np.argmax([bound.sign * each.reached_db for each in findings]))]
            order = np.argsort(-bound.sign * worst.levels_db)
            self.worst[bound] = Worst(worst.reached_db, worst.directions[order])
        self.look: Direction = verdicts[0].look.direction
        self.top: Direction = self.look
        if beam.flat_top:
            reference = verdicts[0].findings[0]
            self.top = reference.directions.direction(int(reference.levels_db.argmax()))

    def why_unread(
        self, bound: Bound | None, probe: Polarisation | None, directions: Directions
    ) -> str | None:
        """Say why a probe does not read the component that a limit holds for; None if it does.

        Parameters
        ----------
        bound
            The limit; None for the beam's own component.
        probe
            The probe's polarisation; None for the array's strongest in each direction.
        directions
            Where the limit was read.
        """
        wanted = (bound or self.beam).polarisation
        if self.model.components == 1 or (wanted is not None and wanted == probe):
            return None
        has = f"is {probe}" if probe else "has the array's strongest polarisation"
        reason = f"it holds for the {wanted or 'total'} field, and the probe {has}"
        asks_for_total = wanted is None and self.beam.polarisation is not None
        if asks_for_total or (wanted and probe):
            return reason
        fields = self.model.fields(directions) * np.abs(self.weights)
        whole = _power(fields)
        strongest = np.linalg.eigvalsh(fields @ fields.conj().transpose(0, 2, 1))[:, -1].sum()
        read = _power(select(fields, probe, directions.phi_deg)) if probe else strongest
        asked = _power(select(fields, wanted, directions.phi_deg)) if wanted else whole
        return reason if max(whole - read, whole - asked) > _UNREAD_SHARE * whole else None

    def radiates(self, directions: Directions, least: float) -> Sequence[bool]:
        """Return where the channels, all in phase, could reach `least` times the beam's field."""
        inside = self.model.domain.contains(directions)
        fields = np.linalg.norm(self.model.fields(directions[inside], rough=True), axis=1)
        inside[inside] = fields @ np.abs(self.weights) >= least * self.references[0]
        return inside.tolist()


def _power(fields: np.ndarray) -> float:
    return float(np.sum(np.abs(fields) ** 2))
