"""Time gating, against a room whose direct paths are known."""

import re

import numpy as np
import pytest

from beamctl.calibration.campaigns import (
    Plan,
    Readings,
    UnsolvableError,
    gate_readings,
    make_plan,
    require_gate,
)
from beamctl.synthesis import (
    Array,
    BadInputError,
    Directions,
    build_model,
    sample_patterns,
    state_response,
)

from .room import GATE_S, HZ, SHORT_SWEEP_HZ, SWEEP_HZ, Room, db, misfit, rms

UNEVEN_HZ = np.sort(np.r_[3.3e9, HZ, 3.7e9, np.random.default_rng(1).uniform(3.3e9, 3.7e9, 22)])


def errors_db(room, solution, sweep_hz):
    """The true and the stated error of the gains, at each frequency."""
    true = [misfit(*pair) for pair in zip(solution.channel_gains, map(room.gains, sweep_hz))]  # noqa: B905
    return db(true), db(rms(solution.uncertainty, axis=1))


@pytest.mark.parametrize(
    ("sweep_hz", "channels", "middle_db"),
    [
        (SWEEP_HZ[::2], {"slope_db": 1.5}, -55),
        (SWEEP_HZ[::2], {"spread_s": 12e-9}, -55),  # Most echoes come before some direct path.
        (UNEVEN_HZ, {"slope_db": 1.5}, -55),
        (SWEEP_HZ[::2], {"ripple": 0.06}, -50),  # Dropping the ripple would leave −24 dB.
    ],
    ids=["slope", "delays", "uneven", "ripple"],
)
def test_gains_lose_their_echoes_and_state_what_is_left(sweep_hz, channels, middle_db):
    room = Room(**channels)
    true_db, stated_db = errors_db(room, room.solve(sweep_hz=sweep_hz), sweep_hz)
    assert true_db[sweep_hz == HZ] < middle_db
    assert true_db.max() < -42  # At the edges too, against −23 dB with no gate.
    # An RMS over 8 channels scatters by 1.6 dB, so 4 dB is rare even among 25 frequencies.
    assert (true_db - stated_db).max() < 4
    assert np.mean(true_db - stated_db) > -8


def test_patterns_of_one_frequency_are_calibrated_there_from_the_whole_sweep():
    room = Room(spread_s=6e-9)
    room.array = Array(patterns=sample_patterns(room.array.patterns, HZ, step_deg=15))
    solution = room.solve(sweep_hz=SWEEP_HZ[::2])
    verdict = room.verify(solution, "hadamard", SWEEP_HZ[::2])
    assert verdict.frequencies_hz.tolist() == [HZ]
    assert verdict.after_db < -45
    assert db(misfit(verdict.array.channel_gains.at(HZ, ""), room.gains(HZ))) < -55


def test_a_verification_off_axis_is_gated_and_still_sees_a_real_error():
    room = Room(spread_s=2e-9)
    solution = room.solve(sweep_hz=SHORT_SWEEP_HZ)
    verdict = room.verify(solution, "hadamard", SHORT_SWEEP_HZ, positioner=True)
    assert verdict.after.error_db < -33  # Against −24 dB with no gate.
    assert "the gate leaves" in verdict.warnings[0]
    stored = verdict.array.gain_uncertainty.at(HZ, "")
    assert db(rms(stored) / rms(solution.uncertainty[5])) < 3  # That echo is no fault of the gains.
    room.states[3] *= 1.1  # One channel in 8 that is 10 % off errs by −29 dB.
    assert room.verify(solution, "hadamard", SHORT_SWEEP_HZ).after_db == pytest.approx(-29, abs=4)


def test_states_are_found_through_echoes():
    room = Room(count=4, noise_db=-60)
    room.states *= 1 + 0.1 * room.random.normal(size=(4, 8, 1, 2)) @ [1, 1j]
    array = room.solve("states", SHORT_SWEEP_HZ, readings=96).array
    found = array.channel_gains.at(HZ, "")[:, None, None] * state_response(
        array, room.setting().parts, HZ
    )
    assert db(misfit(found, room.gains(HZ)[:, None, None] * room.states)) < -45


def test_a_scan_is_gated_where_an_echo_is_stronger_than_the_direct_path():
    """At 89° a cosine element gives −35 dB, which is 10 dB below the first echo."""
    room = Room(count=4, noise_db=-60)
    az_deg = [-89, -45, 0, 45, 89]
    solution = room.solve("patterns", SWEEP_HZ[::2], az_deg=az_deg)
    found = build_model(solution.array, HZ).fields(Directions.from_az_el(az_deg, 0))[:, 0]
    error_db = db(misfit(np.abs(found), np.abs(room.fields(az_deg, HZ))))
    assert error_db < -55
    assert error_db < solution.array.noise_db + 3
    assert solution.array.gain_uncertainty.at(SWEEP_HZ[0], "").real.min() > 0


def test_a_null_is_gated_where_its_beam_is():
    """Alone, a null's sweep peaks at an echo."""
    room = Room(noise_db=-70)
    room.array = room.solve(sweep_hz=SHORT_SWEEP_HZ).array
    fields = room.gains(HZ)
    codes = room.random.integers(8, size=(4000, 8))
    levels = np.abs(room.weights(codes, 0) @ fields)
    codes = codes[[levels.argmax(), levels.argmin()]]
    plan = Plan(method="", phase_codes=codes, attenuator_codes=0 * codes, reference=[False] * 2)
    readings = room.read(plan, SWEEP_HZ)
    gated = gate_readings(readings, room.setting(), GATE_S)
    true = room.weights(codes, 0) @ fields * room.range_factor(HZ)
    error = np.abs(gated.direct[20] - true)
    assert db(abs(readings.values[1, 20] - true[1]) / true[0]) > -45
    assert db(error.max() / true[0]) < -60
    assert error.max() < 3 * gated.error[20]


@pytest.mark.parametrize(
    ("echo", "words"),
    [
        ((-25, 4e-9, 40), "keeps a path of -2[56] dB at 3.9"),
        ((-25, 45e-9, 40), "keeps a path"),
        ((-25, 43e-9, 40), "fold into"),
    ],
)
def test_echoes_that_the_gate_may_keep_are_named(echo, words):
    """Steps of 20 MHz fold delays at 50 ns."""
    room = Room(count=4)
    assert room.solve(sweep_hz=SWEEP_HZ[::2]).gated.warnings == ()
    room.echoes = [echo]
    assert re.search(words, " ".join(room.solve(sweep_hz=SWEEP_HZ[::2]).warnings))


@pytest.mark.parametrize(
    ("sweep_hz", "words"),
    [
        ([HZ], "span 400 MHz, but these span 0 MHz"),
        (SWEEP_HZ[10:31], "span 400 MHz, but these span 200 MHz.* gate_s to 1e-08"),
        (SWEEP_HZ[::10], "steps of at most 50 MHz"),
        (np.r_[SWEEP_HZ[:5], SWEEP_HZ[-5:]], "steps of at most 50 MHz"),
        (np.linspace(3e9, 4e9, 1001), "up to 402 frequencies"),
    ],
)
def test_a_sweep_that_cannot_be_gated_is_refused(sweep_hz, words):
    with pytest.raises(BadInputError, match=words):
        require_gate(sweep_hz, GATE_S)


def test_readings_without_a_phase_that_holds_are_refused():
    room = Room()
    with pytest.raises(BadInputError, match="coded-power uses power alone"):
        make_plan("coded-power", room.setting())
    with pytest.raises(BadInputError, match="of power alone"):
        gate_readings(
            Readings(values=np.ones((1, 41)), frequency_hz=SWEEP_HZ), room.setting(), 5e-9
        )
    room.range_factor = lambda hz: np.exp(2j * np.pi * room.random.random())  # A radio, retuned.
    with pytest.raises(UnsolvableError, match="from one frequency to the next"):
        room.solve()
