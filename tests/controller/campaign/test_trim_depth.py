"""How deep a trim gets, and what it claims, over many simulated arrays and with no sockets between.

The depths are the simulator's own. `BEAMCTL_TRIM_SEEDS=40` gives every test that many arrays.
"""

import os
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from beamctl.controller._config.config import CampaignTable
from beamctl.controller._config.sim import SimTable
from beamctl.controller.sim._range import Range
from beamctl.controller.sim._truth import Truth
from beamctl.drivers import Codes
from beamctl.synthesis import Array, BeamctlError, Directions, Synthesiser, layouts, parse_beam
from beamctl.synthesis._acceptance.expectation import Expectation
from beamctl.synthesis._trim.plan import TrimPlan
from beamctl.synthesis._trim.run import run_trim
from beamctl.synthesis._trim.targets import find_targets
from tests.controller.rig import FREQUENCY_HZ, toward
from tests.synthesis.physics import PARTS

# Uniform within ± these, gains are wrong by −25 dB RMS. Each part's states are wrong by 2.1 % RMS,
# and so a channel's by 3 %.
ERRORS = {
    "gain_error_db": 0.6,
    "phase_error_deg": 3.94,
    "state_error_db": 0.13,
    "state_error_deg": 0.86,
}
ONE_NULL = [toward(-25, -10)]
TWO_NULLS = [toward(-25, -10), toward(-10, 35)]


def db(ratio):
    return 20 * np.log10(np.abs(ratio))


@cache
def synthesiser():
    return Synthesiser(Array(patterns=layouts.grid(4, 4, 0.0428)), PARTS, FREQUENCY_HZ)


def trims(seeds, budget, *, phase=True, moves=False, floor_db=-60, spoil=None, **keys):
    """Trim a beam on each of several arrays, and gather what is true and what was claimed."""
    base = synthesiser()
    beam = parse_beam(toward(20, 5, **{"nulls": ONE_NULL, "max_gain_loss_db": 2, **keys}))
    result = base.synthesise(beam, full=True)
    first = Codes(result.phase_codes, result.attenuator_codes)
    targets, _ = find_targets(Expectation(base, beam, result), None, lambda _: None)
    plan = TrimPlan(
        base,
        beam,
        first,
        targets,
        None,
        budget=budget,
        can_reach=lambda _: moves,
        is_allowed=lambda *_: True,
    )
    ahead = base.model().field_at(beam.direction)[0]
    over_one_channel_db = db(ahead @ base.weights(*first) / ahead[0])

    def one(seed):
        errors = SimTable(seed=seed, noise_db=floor_db + over_one_channel_db, **ERRORS)
        truth = Truth(base, errors)
        site = Range(truth, CampaignTable(direction=beam.direction), errors)
        sent = []

        def read(phase_codes, attenuator_codes, direction):
            sent.append(Codes(phase_codes, attenuator_codes))
            value = complex(site.measure(sent[-1], direction, FREQUENCY_HZ)[0]) * 0.02j
            if spoil:
                value = spoil(value, direction, np.random.default_rng([seed, len(sent)]))
            return value if phase else abs(value) ** 2

        def field(codes, direction):
            return np.linalg.norm(truth.field(codes, direction, FREQUENCY_HZ))

        def nulls_db(codes):
            return db([field(codes, each.direction) for each in targets] / field(codes, ahead_at))

        ahead_at = beam.direction
        outcome = run_trim(plan, read)
        last = Codes(outcome.phase_codes, outcome.attenuator_codes)
        assert len(sent) <= budget
        assert all(sent[number] == last for number in outcome.after)
        return SimpleNamespace(
            outcome=outcome,
            sent=sent,
            before_db=nulls_db(first),
            after_db=nulls_db(last),
            beam_change_db=db(field(last, ahead_at) / field(first, ahead_at)),
            scale_error_db=db(outcome.beam_after / (0.02 * field(last, ahead_at))),
        )

    return [one(seed) for seed in range(int(os.environ.get("BEAMCTL_TRIM_SEEDS", seeds)))]


def gathered(runs, name):
    return np.array([getattr(run, name) for run in runs])


@pytest.mark.parametrize(
    ("seeds", "budget", "phase", "depth_db"), [(20, 6, True, -55), (3, 12, False, -50)]
)
def test_a_probe_that_stands_in_the_null_deepens_it_in_a_few_readings(
    seeds, budget, phase, depth_db
):
    runs = trims(seeds, budget, phase=phase)
    before_db, after_db = gathered(runs, "before_db"), gathered(runs, "after_db")
    print(f"median null: {np.median(before_db):.1f} dB, then {np.median(after_db):.1f} dB")

    # Errors of 6.4 % RMS in 16 channels give a median of −38 dB.
    assert np.median(before_db) == pytest.approx(-38, abs=5)
    assert np.median(after_db) <= depth_db
    assert (after_db <= before_db).all()
    assert np.abs(gathered(runs, "beam_change_db")).max() < 0.5
    # The beam was never read, so its level is inferred: within four of its stated deviations.
    stated_db = db([1 + run.outcome.beam_spread for run in runs])
    assert (np.abs(gathered(runs, "scale_error_db")) < 4 * stated_db).all()
    assert np.median(stated_db) < 0.6


def test_two_nulls_each_gain_12_db_though_the_positioner_turns_the_phase():
    def off_centre(value, direction, _):
        return value * np.exp(1j * direction.az_deg)

    runs = trims(1, 40, moves=True, nulls=TWO_NULLS, spoil=off_centre)
    gains_db = np.median(gathered(runs, "before_db") - gathered(runs, "after_db"), axis=0)
    print(f"median gains: {gains_db.round(1)} dB")

    assert (gains_db >= 12).all()
    assert np.abs(gathered(runs, "beam_change_db")).max() < 0.5


def test_it_stops_once_the_limit_holds_and_then_it_truly_does():
    runs = trims(6, 40, nulls=[toward(-25, -10, level_db=-50)])

    assert {run.outcome.ending for run in runs} == {"limits"}
    assert gathered(runs, "after_db").max() <= -50
    assert np.median([len(run.sent) for run in runs]) < 20


def test_with_the_null_already_in_the_noise_no_lucky_reading_makes_it_worse():
    """To keep the lowest reading would make about half of these worse."""
    runs = trims(10, 8, moves=True, floor_db=-36)

    assert np.mean(gathered(runs, "after_db") > gathered(runs, "before_db") + 1) <= 0.1


def test_a_reading_that_drops_out_is_not_taken_for_a_null():
    def dropping(value, direction, rng):
        return value / 100 if direction.az_deg < 0 and rng.random() < 0.1 else value

    runs = trims(6, 40, moves=True, nulls=[toward(-25, -10, level_db=-50)], spoil=dropping)

    assert all(run.after_db <= -50 for run in runs if run.outcome.ending == "limits")
    assert (gathered(runs, "after_db") <= gathered(runs, "before_db")).all()


def test_every_set_of_codes_that_is_sent_keeps_tight_sidelobes():
    [run, *_] = trims(1, 10, sidelobes={"level_db": -22, "beyond_deg": 40})
    directions = Directions.from_az_el(*np.meshgrid(*[np.arange(-90, 90.1, 1.5)] * 2))
    ahead = parse_beam(toward(20, 5)).direction
    model = synthesiser().model()
    rows = model.fields(directions[directions.angle_to_deg(ahead) >= 40])[:, 0]

    for codes in run.sent:
        weights = synthesiser().weights(*codes)
        # The checker is right to 0.2 dB.
        assert db(rows @ weights / (model.field_at(ahead)[0] @ weights)).max() <= -22 + 0.2
    assert run.after_db < run.before_db - 10


@pytest.mark.parametrize(
    ("moves", "phase", "cause"),
    [(False, True, "does not show a change"), (False, False, "not show"), (True, True, "no null")],
)
def test_a_receiver_that_reads_only_noise_is_found_out(moves, phase, cause):
    with pytest.raises(BeamctlError, match=cause):
        trims(1, 40, moves=moves, phase=phase, floor_db=30)
