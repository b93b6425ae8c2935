"""What a result warns of: ways in which a beam can meet its limits and not be what was meant."""

import numpy as np

from beamctl.synthesis._array.states import Codes, States
from beamctl.synthesis._beam.result import Achieved
from beamctl.synthesis._beam.spec import Beam
from beamctl.synthesis._core.directions import Directions
from beamctl.synthesis._core.numeric import TINY, Complexes, from_db, to_db
from beamctl.synthesis._model.base import ArrayModel

from .checker import Checker
from .look_direction import Look
from .main_lobe import beamwidth_towards_deg
from .verdict import Verdict

_NOTABLE_LOSS_DB = 3.0
_NOTABLE_SHAPED_LOSS_DB = 15.0  # A wide main lobe gives up gain on purpose.
_FAINT_POLARISATION = from_db(-10.0)  # Of two equal ports, or a circular field, each has −3 dB.
_FAINT_CHANNEL = from_db(-20.0)  # Against the strongest, in the beam's direction.
AS_HIGH_DB = -0.2  # The checker cannot tell a lobe this near the beam from one as high.
_ALL_BUT_HIGHEST = from_db(0.2)  # A quarter of a beamwidth from its top, a lobe is 0.75 dB down.
_HIGH_LOBE = from_db(
    -6.0
)  # The lattice shows more than this of a lobe that is as high as the beam.
_MOST_LIMITS_NAMED = 3
_LOW_LOBE_DB = -1.0  # Well past the 0.2 dB to which the methods hold a difference's lobes equal.


def polarisation_warnings(beam: Beam, look: Look) -> list[str]:
    """Warn if the named component is a small part of what the channels radiate."""
    if look.share >= _FAINT_POLARISATION:
        return []
    return [
        f"the array hardly has the polarisation {beam.polarisation} towards {look.direction}: it "
        f"is {-to_db(look.share):.1f} dB below the whole field, which the losses do not count"
    ]


def gain_warnings(beam: Beam, method: str, achieved: Achieved) -> list[str]:
    """Warn if an optimiser has given up much gain, with no limit to say how much it may."""
    notable_db = _NOTABLE_SHAPED_LOSS_DB if beam.has_shaped_main_lobe else _NOTABLE_LOSS_DB
    limited = beam.max_gain_loss_db is not None or beam.max_eirp_loss_db is not None
    if limited or method == "steer" or achieved.gain_loss_db <= notable_db:
        return []
    return [
        f"this beam gives up {achieved.gain_loss_db:.1f} dB of gain; "
        "set max_gain_loss_db to limit that"
    ]


def headroom_warnings(
    beam: Beam, look: Look, states: States, codes: Codes | None, weights: Complexes
) -> list[str]:
    """Warn if every channel that makes the beam is attenuated, which gives field away."""
    if beam.max_eirp_loss_db is not None:
        return []
    drives = np.abs(weights)
    if codes is not None:
        drives = drives / np.maximum(
            np.abs(states.weights(Codes(codes.phase, states.loudest))), TINY
        )
    matters = look.magnitudes >= _FAINT_CHANNEL * look.magnitudes.max()
    headroom_db = -to_db(float(drives[matters].max()))
    if headroom_db <= _NOTABLE_LOSS_DB:
        return []
    return [
        f"every channel that adds to this beam is attenuated by {headroom_db:.1f} dB or more, "
        "which gives field away; set max_eirp_loss_db to limit that, and mark any faint channel "
        "as failed"
    ]


def is_plain_pencil(checker: Checker, weights: Complexes) -> bool:
    """Return True if a glance shows that `lobe_warnings` would find nothing; False if in doubt.

    That needs one high lobe on the lattice, with its top beside the beam's direction, and a level
    there that is all but the highest. It takes a tenth of the time of finding the peak and lobes.
    """
    model = checker.model
    if checker.beam.has_shaped_main_lobe:
        return False
    ahead = Directions.of(checker.beam.direction)
    near = Directions.join([ahead, model.domain.around(ahead, model.step_deg / 2)])
    if not model.domain.contains(near).all():
        return False
    near_levels = checker.amplitudes(weights, near, rough=True)
    levels = checker.lattice_amplitudes(weights)
    if max(levels.max(), near_levels.max()) > _ALL_BUT_HIGHEST * near_levels[0]:
        return False
    high = np.flatnonzero(levels >= _HIGH_LOBE * near_levels[0])
    tops = high[levels[high] >= levels[model.lattice.neighbours[:, high]].max(axis=0)]
    offsets_deg = model.lattice.directions[tops].angle_to_deg(checker.beam.direction)
    return bool((offsets_deg < model.step_deg).all())


def lobe_warnings(
    checker: Checker, weights: Complexes, peak: Directions, sidelobe_db: float | None
) -> list[str]:
    """Warn if another lobe is as high as the beam, or a pencil beam peaks well off its direction.

    Parameters
    ----------
    checker, weights
        The checker at one frequency, and the weights there, (N,).
    peak, sidelobe_db
        The highest point; and the highest other lobe, against the beam, if that is known.
    """
    beam = checker.beam
    place = peak.direction(0).like(beam.direction, decimals=2)
    error_deg = float(peak.angle_to_deg(beam.direction)[0])
    if not beam.has_shaped_main_lobe and beam.max_pointing_error_deg is None:
        # No lobe is narrower than a step of the lattice, so a smaller error needs no beamwidth.
        width_deg = None
        if error_deg > checker.model.step_deg / 4:
            width_deg = beamwidth_towards_deg(checker, weights, peak, beam.direction)
        if width_deg is not None and error_deg > width_deg / 4:
            top, ahead = checker.amplitudes(
                weights, Directions.join([peak, Directions.of(beam.direction)])
            )
            found = (
                f"the pattern peaks at {place}, {error_deg:.1f}° from the beam's direction and "
                f"{to_db(top / max(ahead, TINY)):.1f} dB above it"
            )
            if error_deg > width_deg:
                return [f"{found}: that is another lobe, such as a grating lobe"]
            return [
                f"{found}, which is over a quarter of its {width_deg:.1f}° beamwidth; "
                "set max_pointing_error_deg to limit that"
            ]
    if sidelobe_db is not None and sidelobe_db > AS_HIGH_DB:
        return [
            f"the pattern has another lobe, such as a grating lobe, at {sidelobe_db:+.1f} dB "
            "against the beam"
        ]
    return []


def difference_warnings(verdicts: list[Verdict]) -> list[str]:
    """Warn if a lobe of a difference beam is low, at the worst frequency."""
    lower_db, higher_db = min((sorted(v.lobes_db) for v in verdicts if v.lobes_db), default=(0, 0))
    if lower_db >= _LOW_LOBE_DB:
        return []
    if higher_db < _LOW_LOBE_DB / 2:  # The other lobe is low too, so neither is the highest.
        return [
            f"levels count from another lobe, such as a grating lobe: those beside the null are "
            f"{-higher_db:.1f} and {-lower_db:.1f} dB below it"
        ]
    return [f"the two lobes beside the null differ by {higher_db - lower_db:.1f} dB"]


def expectation_warnings(expected: list[Verdict]) -> list[str]:
    """Warn of the limits that the real array is expected to miss, at the worst frequency."""
    missed = max(expected, key=lambda verdict: verdict.shortfall_db).unmet
    if not missed:
        return []
    others = len(missed) - _MOST_LIMITS_NAMED
    listed = "; ".join(missed[:_MOST_LIMITS_NAMED]) + f"; and {others} more" * (others > 0)
    return ["given its calibration's uncertainty, the real array is expected to miss " + listed]


def directivity_warnings(model: ArrayModel, achieved: Achieved) -> list[str]:
    """Say so if the directivity leaves out directions in which the array may radiate."""
    if achieved.directivity_dbi is None or model.knows_all_round:
        return []
    return [
        f"directivity_dbi counts only what the patterns cover ({model.domain}); whatever the array "
        "radiates elsewhere, such as behind, is unknown and would lower it"
    ]
