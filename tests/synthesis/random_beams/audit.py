"""Hold a result's every figure, and its `met`, against the dense evaluator.

To run many cases: `python -m tests.synthesis.random_beams.audit FIRST_SEED COUNT`.
"""

import sys
import time
from dataclasses import dataclass, field

import msgspec
import numpy as np

from beamctl.synthesis import BadInputError
from tests.synthesis.physics import db

from .cases import POWER_DBM, draw
from .dense import LINEAR_DB, Radiated, Survey, angle_deg, annulus, vector_of

TOLERANCE_DB = 0.2  # What the checker promises, for a figure and for a limit that it calls met.
# Levels that differ by less than this against the beam agree: single precision, or the error of
# interpolating between samples, hides the rest.
_FLOOR_DB = -120
_SAMPLED_FLOOR_DB = -70
_AT_TOP_FLOOR_DB = -60  # A lobe's top is placed to about 0.01°, over which its axes turn this much.
_AS_GOOD_AS_ZERO_DB = -40  # A zero within a lower bound has no level to agree on.
_NO_LOBE_DB = -400
# The dip that parts two lobes, as the manual states it; then the same, less and plus its accuracy.
_DIPS_DB = (1.0, 1.0 - TOLERANCE_DB, 1.0 + TOLERANCE_DB)
_DIPS_ON_CUT_DB = (0.05, 0.03, 0.07)


@dataclass
class Audit:
    """Each figure's error, and by how much each limit of a beam that is called met is broken."""

    met: bool
    errors_db: dict = field(default_factory=dict)
    broken_db: dict = field(default_factory=dict)
    is_borderline: bool = False  # Whether the highest sidelobe hangs on a dip of the stated depth.

    @property
    def faults(self):
        wrong = {k: round(e, 3) for k, e in self.errors_db.items() if not abs(e) <= TOLERANCE_DB}
        return wrong | {f"met: {k}": e for k, e in self.broken_db.items() if e > TOLERANCE_DB}


def audit(truth, synthesiser, beam):
    result = synthesiser.synthesise(beam, full=True)
    parts = synthesiser.parts
    weights = 10 ** (-np.array(result.attenuator_codes) * (parts.attenuator_step_db or 0) / 20)
    weights = weights * np.exp(-2j * np.pi * np.array(result.phase_codes) / 2**parts.phase_bits)
    said = msgspec.to_builtins(result.achieved)
    main = Radiated(truth, beam, weights)
    if "difference" in beam:
        _settle_on_lobe(main, said)
    frequencies_hz = np.linspace(*beam["band_hz"], 41) if "band_hz" in beam else []
    across_band = [Radiated(truth, beam, weights, hz) for hz in frequencies_hz]
    each = [radiated.limited() for radiated in (main, *across_band)]
    if {1, -1} <= {radiated.hand() for radiated in across_band}:  # Somewhere between, it is linear.
        each[0]["axial_ratio_db"] = (LINEAR_DB, *each[0]["axial_ratio_db"][1:])
    found = Audit(result.met)
    floor = 10 ** ((_SAMPLED_FLOOR_DB if truth.coverage == "sector" else _FLOOR_DB) / 20)
    for name, (_, sign, limit_db) in each[0].items():
        true_db = sign * max(sign * figures[name][0] for figures in each)
        said_db = _look_up(said, name)
        pair = np.array([said_db, true_db])
        is_at_top = name == "cross_polar_db" and "difference" in beam
        agree = np.ptp(10 ** (pair / 20)) < (10 ** (_AT_TOP_FLOOR_DB / 20) if is_at_top else floor)
        if name == "ripple_db" or name.endswith("lowest_db"):
            agree |= (-np.abs(pair) < _AS_GOOD_AS_ZERO_DB).all()
        found.errors_db[name] = 0.0 if agree else said_db - true_db
        if result.met and limit_db is not None:
            found.broken_db[name] = sign * (true_db - limit_db)
    _audit_whole_pattern(main, said, found)
    return found


def _settle_on_lobe(radiated, said):
    """Of a difference beam's lobes that are as high to 0.1 dB, take the one reported on."""
    ahead, look = radiated.ahead, radiated.look
    within_deg = radiated.beam.get("sidelobes", {}).get("beyond_deg", 180)
    survey = Survey(radiated.truth, annulus(ahead, 0, within_deg), radiated.level)
    tops = survey.tops[survey.values.ravel()[survey.tops] > 0.97 * survey.values.max()][:8]
    lobes = [survey.zoom(np.array([top])) for top in tops]

    def mismatch_db(lobe):
        radiated.look = lobe
        figures = radiated.losses() | radiated.polarisation()
        return max(abs(said[name] - true_db) for name, (true_db, _, _) in figures.items())

    equal = [where for height, where in lobes if db(height / radiated.reference) > -0.1]
    radiated.look = min([look, *equal], key=mismatch_db)
    if radiated.polarisation():  # It changes across a top, as the level does not.
        radiated.look = survey.polished(radiated.look)


def _audit_whole_pattern(radiated, said, found):
    truth, beam = radiated.truth, radiated.beam
    errors_db = found.errors_db
    whole = Survey(truth, annulus(radiated.ahead, 0, 180), radiated.level)
    height, top = whole.highest()
    peak = vector_of(said["peak"])
    # A peak is judged by its height, since lobes may be equal or flat. A pole's own φ is lost in a
    # vector, so the level is taken from just beside it.
    _, near_peak = radiated.extreme(annulus(peak, 0, 0.01)) if not truth.is_cut else (0, peak)
    errors_db["peak"] = db(radiated.level(near_peak[None])[0] / height)
    assert angle_deg(vector_of(said["peak_as_asked"]), peak) < 1e-4
    if "pointing_error_deg" in said and "band_hz" not in beam:
        assert abs(said["pointing_error_deg"] - angle_deg(peak, radiated.ahead)) < 1e-3
    if found.met and (limit_deg := beam.get("max_pointing_error_deg")):
        # Of lobes within 0.01 dB, the nearest is the peak.
        nearest, where = radiated.extreme(annulus(radiated.ahead, 0, 2 * limit_deg))
        top = where if db(nearest / height) > -0.011 else top
        found.broken_db["pointing"] = db(angle_deg(top, radiated.ahead) / limit_deg)

    errors_db["peak_sidelobe_db"] = _sidelobe_error_db(radiated, whole, said, found)
    errors_db["failed_loss_db"] = said["failed_loss_db"] - radiated.failed_loss_db()
    errors_db["scan_loss_db"] = said["scan_loss_db"] - radiated.scan_loss_db()
    if truth.coverage == "sector":
        assert not {"directivity_dbi", "realised_gain_dbi", "eirp_dbm"} & set(said)
        return
    isotropic = np.sqrt(radiated.power() / (4 * np.pi))
    if not truth.is_cut:
        directivity_dbi = db(radiated.level(peak[None], "total")[0] / isotropic)
        errors_db["directivity_dbi"] = said["directivity_dbi"] - directivity_dbi
    gain_dbi = db(radiated.level(radiated.look[None])[0] / isotropic)
    errors_db["realised_gain_dbi"] = said["realised_gain_dbi"] - gain_dbi
    fed = np.linalg.norm(radiated.weights * truth.gains)
    typical = np.median(np.abs(truth.gains[radiated.working]))
    errors_db["eirp_dbm"] = said["eirp_dbm"] - (POWER_DBM + db(fed / typical) + gain_dbi)


def _sidelobe_error_db(radiated, whole, said, found):
    """Hold the figure to that for the stated dip, unless a lobe's own dip is all but that deep.

    The figure jumps from one lobe to another as a dip passes the stated depth. So where a dip is
    within the checker's accuracy of it, either lobe is right, but no level between them is.
    """
    said_db = said.get("peak_sidelobe_db", _NO_LOBE_DB)
    dips_db = _DIPS_ON_CUT_DB if radiated.truth.is_cut else _DIPS_DB
    errors_db = said_db - np.maximum(radiated.peak_sidelobes_db(whole, dips_db), _NO_LOBE_DB)
    nearest_db = float(min(errors_db, key=abs))
    found.is_borderline = bool(abs(nearest_db) <= TOLERANCE_DB < abs(errors_db[0]))
    return nearest_db if found.is_borderline else float(errors_db[0])


def _look_up(said, name):
    for key in name.split("."):
        said = said[int(key) if key.isdecimal() else key]
    return said


def main(first, count):
    """Print a line for each case as it ends, and then the totals."""
    audits = []
    for seed in range(first, first + count):
        start_s = time.process_time()
        try:
            found = audit(*draw(seed))
        except BadInputError as error:
            print(seed, "refused:", error, flush=True)
            continue
        audits.append(found)
        name, error_db = max(found.errors_db.items(), key=lambda item: abs(item[1]))
        broken_db = max(found.broken_db.values(), default=-np.inf)
        print(
            f"{seed} met={found.met} worst={name} {error_db:.3f} broken={broken_db:.3f}",
            f"{time.process_time() - start_s:.2f}s",
            *["borderline dip"] * found.is_borderline,
            *(["FAULTS", found.faults] if found.faults else []),
            flush=True,
        )
    met = sum(found.met for found in audits)
    faulty = sum(bool(found.faults) for found in audits)
    borderline = sum(found.is_borderline for found in audits)
    print(f"{len(audits)} cases, {met} met, {faulty} with faults, {borderline} on a borderline dip")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
