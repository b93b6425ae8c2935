"""A beam's figures as the daemon predicts them, and as the simulator's probe gives them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from beamctl.controller._workflows.processes import Probe
from beamctl.controller.plots import name_direction
from beamctl.synthesis import Beam, BeamctlError, Direction, Directions, Result
from beamctl.synthesis._result_text import beside_null

# The checker is right to 0.2 dB; 0.25° is a hundredth of this array's beamwidth.
_TOLERANCE_DB = 0.2
_TOLERANCE_DEG = 0.25
# Each part's states are wrong by 1 %, both now and when the gains were measured. Over 15 channels
# that leaves an error of about −46 dB RMS in any null; this is three times as much.
ERROR_FLOOR_DB = -36


class Row(NamedTuple):
    """One figure, as the daemon predicted it and as the simulator gave it."""

    figure: str
    predicted: str
    simulated: str
    agrees: bool
    remark: str = ""


def power_at(probe: Probe, directions: Directions) -> Any:
    """Return the power that the simulated array radiates in each direction."""
    angles = zip(directions.theta_deg.tolist(), directions.phi_deg.tolist(), strict=True)
    replies = [
        probe({"op": "field", "direction": {"theta_deg": theta, "phi_deg": phi}})
        for theta, phi in angles
    ]
    return np.square([reply["e_theta"] + reply["e_phi"] for reply in replies]).sum(axis=1)


def compare(beam: Beam, result: Result, probe: Probe) -> list[Row]:
    """Set a full result's figures beside those worked out from the probe's answers alone."""
    power = partial(power_at, probe)

    def level(figure: str, predicted: float, ratio: float, unit: str) -> Row:
        simulated = 10 * np.log10(ratio)
        in_errors = abs(10 ** (predicted / 20) - ratio**0.5) <= 10 ** (ERROR_FLOOR_DB / 20)
        agrees = bool(abs(predicted - simulated) <= _TOLERANCE_DB or in_errors)
        return Row(figure, f"{predicted:.2f} {unit}", f"{simulated:.2f} {unit}", agrees)

    achieved, live = result.achieved, probe({"op": "codes"})
    if achieved.peak is None or achieved.directivity_dbi is None:
        raise BeamctlError("the daemon's full result lacks the peak or the directivity")
    sent = np.array([result.phase_codes, result.attenuator_codes])
    same = (sent == [live["phase_codes"], live["attenuator_codes"]]).all(axis=0)
    peak, directivity = _survey(power)
    on_peak = peak.angle_to_deg(achieved.peak) <= _TOLERANCE_DEG
    predicted_peak, simulated_peak = (
        name_direction(each, like=beam.direction) for each in (achieved.peak, peak)
    )
    on_beam, *in_nulls = power(Directions.of(beam.direction, *(n.direction for n in beam.nulls)))
    expected = result.expected or achieved
    nulls = []
    for n, levels in enumerate(
        zip(achieved.null_db or [], expected.null_db or [], in_nulls, strict=True)
    ):
        level_db, expected_db, left = levels
        row = level(f"null {n}", level_db, left / on_beam, "dB")
        nulls.append(row._replace(remark=beside_null(result, f"{expected_db:.2f} dB")))
    return [
        Row("codes", f"{len(same)} sent", f"{same.sum()} the same", bool(same.all())),
        Row("peak", predicted_peak, simulated_peak, on_peak),
        level("directivity", achieved.directivity_dbi, directivity, "dBi"),
        *nulls,
    ]


def null_db(beam: Beam, probe: Probe) -> float:
    """Return the level that the simulated array radiates in a beam's first null."""
    on_beam, in_null = power_at(probe, Directions.of(beam.direction, beam.nulls[0].direction))
    return float(10 * np.log10(in_null / on_beam))


def _survey(power: Callable[[Directions], Any]) -> tuple[Direction, float]:
    """Return the peak of a pattern over the upper hemisphere, and its directivity as a ratio."""
    nodes, shares = np.polynomial.legendre.leggauss(7)  # In cos θ; ample for 2 wavelengths.
    grid = Directions(np.degrees(np.arccos((nodes + 1) / 2))[:, None], np.arange(0, 360, 20))
    powers = power(grid)
    mean = shares @ powers.reshape(len(nodes), -1).mean(axis=1) / 4

    square = np.array([(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1)])
    for step_rad in 0.12 * 0.5 ** np.arange(9):
        best = grid[powers.argmax()]
        vectors = best.vectors + step_rad * square @ best.tangents[0]
        grid = Directions.from_vectors(vectors[vectors[:, 2] >= 0])
        powers = power(grid)
    return grid.direction(powers.argmax()), powers.max() / mean
