"""An antenna range with hidden faults, worked out from the conventions alone.

    E(r) = Σ gain(f) · state(codes) · element(r) · exp(+jk r·p)

`run_case` draws an array, a fault and a chain of imports and campaigns, and sets what the final
calibration claims beside what the range radiates. To run many cases:

    python -m tests.calibration.campaigns.antenna_range 500

Every calibration that ends up active is judged, whatever was warned of. A warning counts only once
the truth is found worse than expected, and only if it names a fault that the case really has.
"""

import itertools
import sys
from collections import Counter
from dataclasses import dataclass, field
from unittest.mock import patch

import numpy as np

from beamctl.calibration._derive import with_failed, with_gains, with_state_table
from beamctl.calibration.campaigns import (
    Check,
    Probe,
    Readings,
    Setting,
    UnsolvableError,
    make_plan,
    solve,
    verification_plan,
    verify,
)
from beamctl.calibration.campaigns._prediction import Reception
from beamctl.calibration.campaigns._verification.verdict import _ECHOES_IN_SCAN, _ONE_POSITION
from beamctl.synthesis import (
    Array,
    BadInputError,
    Direction,
    Element,
    ElementArray,
    Parts,
    Sweep,
    Synthesiser,
    build_model,
    state_response,
)

HZ, LIGHT = 3.5e9, 299_792_458.0
HALF_WAVE_M = LIGHT / HZ / 2
PARTS = Parts(phase_bits=5, attenuator_bits=3, attenuator_step_db=4)
PHASES, LEVELS = PARTS.phase_states, PARTS.attenuator_states
IDEAL = np.outer(np.exp(-2j * np.pi * np.arange(PHASES) / PHASES), 10 ** (-np.arange(LEVELS) / 5))


def unit(az_deg, el_deg):
    az, el = np.radians(az_deg), np.radians(el_deg)
    return np.stack([np.cos(el) * np.sin(az), np.sin(el), np.cos(el) * np.cos(az)], axis=-1)


def db(value):
    return 20 * np.log10(np.abs(value) + 1e-15)


def grid(columns, rows):
    x, y = np.meshgrid(np.arange(columns) - (columns - 1) / 2, np.arange(rows) - (rows - 1) / 2)
    return np.c_[x.ravel(), y.ravel(), np.zeros(x.size)] * HALF_WAVE_M


class Range:
    """One array, as its files describe it and as it really is, with a probe and a receiver."""

    def __init__(self, kind="flat", seed=0, *, positioner=False, has_phase=True, noise_db=-40):
        self.kind, self.positioner, self.has_phase = kind, positioner, has_phase
        self.random = random = np.random.default_rng(seed)
        turns, self.port = None, None
        if kind == "flat":
            self.positions_m = grid(4, 4)
        elif kind == "dual":  # Two ports to a patch: the second is turned by 90° about z.
            self.positions_m = np.repeat(grid(4, 2), 2, axis=0)
            self.port = np.arange(16) % 2
            turns = np.array([np.eye(3), [[0, -1, 0], [1, 0, 0], [0, 0, 1]]])[self.port]
        else:  # Two rows of 12 on 165° of a cylinder about y, which no one probe sees whole.
            angles = np.tile(np.radians(15 * (np.arange(12) - 5.5)), 2)
            cos, sin, zero = np.cos(angles), np.sin(angles), 0 * angles
            turns = np.array([[cos, zero, sin], [zero, zero + 1, zero], [-sin, zero, cos]])
            turns = turns.transpose(2, 0, 1)
            self.positions_m = turns[:, :, 2] * HALF_WAVE_M / np.radians(15)
            self.positions_m[:, 1] = np.repeat([-0.5, 0.5], 12) * HALF_WAVE_M
        self.count = count = len(self.positions_m)
        self.normals = np.tile([0.0, 0, 1], (count, 1)) if turns is None else turns[:, :, 2]
        element = Element(kind="cosine", polarisation="x" if kind == "dual" else None)
        self.array = Array(
            patterns=ElementArray(positions_m=self.positions_m, element=element, orientations=turns)
        )
        self.gains = 10 ** random.uniform(-0.1, 0.1, count) * self.phasors()
        self.delays_s = random.uniform(-1e-9, 1e-9, count)
        self.states = np.tile(IDEAL, (count, 1, 1))
        self.exponent, self.cross_polar, self.leakage, self.drift = 1.0, 0.0, 0.0, 0.0
        self.turntable, self.echo = np.ones(2), None
        self.receiver = lambda values: values
        self.noise = 10 ** (noise_db / 20)
        self.plans = []

    def phasors(self):
        return np.exp(2j * np.pi * self.random.random(self.count))

    def fields(self, vectors, hz=HZ, polarisation=None):
        """Each channel's field at unit weight, (..., N)."""
        element = np.maximum(vectors @ self.normals.T, 0) ** self.exponent
        if self.port is not None:
            co_polar = {"x": self.port == 0, "y": self.port == 1}.get(polarisation)
            circular = np.where(self.port, 1j, 1) / np.sqrt(2)
            element = element * (
                circular if co_polar is None else np.where(co_polar, 1, self.cross_polar)
            )
        paths_s = vectors @ self.positions_m.T / LIGHT
        return (
            self.gains * element * np.exp(2j * np.pi * (hz * paths_s - (hz - HZ) * self.delays_s))
        )

    def terms(self, phase_codes, attenuator_codes):
        return self.states[np.arange(self.count), phase_codes, attenuator_codes]

    def read(self, plan, probe, frequencies_hz=(HZ,)):
        self.plans.append(plan)
        places = np.tile([probe.direction.az_deg or 0, probe.direction.el_deg or 0], (len(plan), 1))
        if plan.directions is not None:
            places = plan.directions
        places = places * self.turntable
        weights = self.terms(plan.phase_codes, plan.attenuator_codes)
        columns = []
        for hz in frequencies_hz:
            fields = self.fields(unit(*places.T), hz, probe.polarisation)
            if self.echo:  # The array turns in the room, so the echo's direction turns too.
                level, offset = self.echo
                fields = fields + level * self.fields(
                    unit(*(places + offset).T), hz, probe.polarisation
                )
            columns.append(np.sum(weights * fields, axis=1) + self.leakage)
        values = np.array(columns).T * np.exp(self.drift * np.linspace(0, 1, len(plan)))[:, None]
        values += self.noise * self.random.normal(size=(*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
        values = self.receiver(values) * np.exp(2j * np.pi * np.array(frequencies_hz) * 13.1e-9)
        values = values if self.has_phase else np.abs(values) ** 2
        return Readings(values=values, frequency_hz=np.array(frequencies_hz))

    def setting(self, az_deg=0.0, el_deg=0.0, polarisation=None, hz=HZ):
        probe = Probe(direction=Direction(az_deg=az_deg, el_deg=el_deg), polarisation=polarisation)
        return Setting(array=self.array, parts=PARTS, frequency_hz=hz, probe=probe)

    def campaign(self, method, frequencies_hz=(HZ,), options=None, **probe):
        """Measure, solve and verify, and activate as the controller does."""
        setting = self.setting(hz=HZ if HZ in frequencies_hz else frequencies_hz[0], **probe)
        plan = make_plan(method, setting, **options or {})
        solution = solve(plan, self.read(plan, setting.probe, frequencies_hz), setting)
        reachable = (lambda az_deg, el_deg: True) if self.positioner else None
        fresh = verification_plan(setting, solution, method, reachable)
        readings = self.read(fresh, setting.probe, frequencies_hz)
        verdict = verify(fresh, readings, self.array, solution.array, setting, -15)
        if verdict.passed and not verdict.worse:
            self.array = verdict.array
        return solution, verdict

    def check(self, az_deg=30, el_deg=10, misplaced_deg=(0, 0), polarisation=None):
        beams = Check(self.setting(az_deg, el_deg, polarisation))
        really = self.setting(az_deg + misplaced_deg[0], el_deg + misplaced_deg[1], polarisation)
        return beams.judge(self.read(beams.plan, really.probe))

    def import_states(self, *, each):
        """Import what an analyser reads through each whole channel, or through one bare part."""
        table = self.states * self.gains[:, None, None] if each else self.states[:1]
        self.array, _, warnings = with_state_table(self.array, Sweep(values=table[None]))
        return warnings

    def import_gains(self, band=(HZ,)):
        """Import each channel's path, as an analyser sweeps it over the band."""
        gains = Sweep(values=self.gains[None])
        if len(band) > 1:
            hz = np.linspace(*band, 41)
            turns = np.exp(-2j * np.pi * np.outer(hz - HZ, self.delays_s))
            gains = Sweep(values=self.gains * turns, frequency_hz=hz)
        self.array, warnings = with_gains(self.array, gains)
        return warnings

    def beam(self, direction, nulls=(), hz=HZ, polarisation=None):
        """Return a result, the true level of each null, and the true loss in dB."""
        beam = {"direction": dict(zip(("az_deg", "el_deg"), direction, strict=True))}
        if nulls:
            beam["nulls"] = [{"direction": {"az_deg": az, "el_deg": el}} for az, el in nulls]
            beam |= {"method": "projection", "quantise": "search"}
        beam |= {"polarisation": polarisation, "frequency_hz": hz}
        # The first few rounds of the search make deep enough nulls, and the lobes are not judged.
        looks = itertools.count()
        with patch("beamctl.synthesis._pipeline._describe_pattern"):
            result = Synthesiser(self.array, PARTS, HZ).synthesise(
                beam, full=True, expired=lambda: next(looks) >= 8
            )
        weights = self.terms(result.phase_codes, result.attenuator_codes)
        fields = self.fields(unit(*np.array([direction, *nulls]).T), hz, polarisation)
        pattern = fields @ weights
        # Against every working channel at full drive, in phase, as `eirp_loss_db` is.
        working = np.delete(np.abs(fields[0]), self.array.failed_channels)
        if self.port is not None:  # But not the ports of the other polarisation.
            working = working[working > 0.2 * working.max()]
        loss_db = db(working.sum() * np.abs(self.states[:, :, 0]).mean()) - db(pattern[0])
        return result, db(pattern[1:] / pattern[0]), loss_db

    def against_the_model(self, result, direction, nulls, hz, polarisation):
        """Return the power that the calibration's error puts in each null, and a loss in dB.

        The power is against the beam's. It is what would be left if the search had made the nominal
        null perfect, so a shallow search cannot hide it. The loss is the part of `eirp_loss_db`
        that only its reference makes: full drive is a channel's strongest phase state there, and
        its mean one here.
        """
        codes = result.phase_codes, result.attenuator_codes
        places = [direction, *nulls]
        true = self.fields(unit(*np.array(places).T), hz, polarisation) * self.terms(*codes)
        receive = Reception(
            self.setting(*direction, polarisation, hz),
            [Direction(az_deg=az, el_deg=el) for az, el in places],
        )
        fields = receive(build_model(self.array, hz))
        response = np.broadcast_to(state_response(self.array, PARTS, hz), self.states.shape)
        model = fields * response[np.arange(self.count), *codes]
        factors = np.sum(true * model.conj(), axis=1) / np.sum(np.abs(model) ** 2, axis=1)
        errors = (true.sum(axis=1) - factors * model.sum(axis=1))[1:] / true[0].sum()
        levels = np.abs(fields[0, :, None] * response[:, :, 0])
        return np.abs(errors) ** 2, db(levels.max(axis=1).sum() / levels.mean(axis=1).sum())


def _states_err(bench):
    errors = bench.random.normal(0, 0.03, (2, bench.count, PHASES, 1))
    bench.states = bench.states * np.exp(errors[0] + 1j * errors[1])


def _stuck_bit(bench):
    bench.states[bench.count // 2] = IDEAL[np.arange(PHASES) & ~4]


def _spoiled(bench, spoil):
    def receiver(values):
        values[bench.random.integers(len(values))] *= spoil
        return values

    bench.receiver = receiver


def _mirrored(bench):
    flip = [-1, 1, 1] if bench.random.random() < 0.5 else [1, -1, 1]
    bench.positions_m, bench.normals = bench.positions_m * flip, bench.normals * flip


def _dead(bench):
    bench.gains[bench.count // 4] = 0


def _set(**values):
    return lambda bench: vars(bench).update(values)


#: Each fault: how to give it to a range, and words by which a warning names it.
FAULTS = {
    "none": (_set(), ()),
    "noise": (_set(noise=0.1), ()),
    "drift": (_set(drift=0.1 + 0.4j), ()),
    "leakage": (_set(leakage=0.5j), ()),
    "state errors": (_states_err, ()),
    "stuck bit": (_stuck_bit, ("may be stuck",)),
    "attenuator phase": (
        lambda bench: _set(states=bench.states * np.exp(0.07j * np.arange(LEVELS)))(bench),
        (),
    ),
    "dropout": (lambda bench: _spoiled(bench, 0), ()),
    "spike": (lambda bench: _spoiled(bench, 6j), ()),
    "compression": (
        _set(receiver=lambda y: y / np.sqrt(1 + np.abs(y / 25) ** 2)),
        ("compression",),
    ),
    "reversed shifter": (
        lambda bench: _set(states=bench.states.conj())(bench),
        ("reversed phase",),
    ),
    "conjugate receiver": (_set(receiver=np.conj), ("conjugate receiver",)),
    "mirrored map": (_mirrored, ("mirrored",)),
    "turntable sign": (_set(turntable=np.array([-1, 1])), ("az_sign",)),
    "echo": (_set(echo=(0.04j, (40, -15))), ("echoes",)),
    "element pattern": (_set(exponent=1.3), ("element patterns",)),
    "cross-polar": (
        lambda bench: _set(cross_polar=0.04 * bench.phasors())(bench),
        ("element patterns",),
    ),
    "dead channel": (_dead, ()),
    "forbidden channel": (
        lambda bench: _set(array=with_failed(bench.array, failed=[bench.count // 3]))(bench),
        (),
    ),
}
#: A campaign must cope with these, so it is wrong to fail on them.
HARMLESS = ("none", "drift", "leakage", "dropout", "spike", "dead channel", "forbidden channel")
#: The warning that every campaign from one position gives excuses these only if its advice, a check
#: with the probe moved by hand, then fails.
WRONG_WAY_ROUND = ("reversed shifter", "conjugate receiver", "mirrored map")
#: What the manual says that no reading can show, by the standing warning that says so too.
UNSEEN = {_ONE_POSITION: ("echo", "element pattern", "cross-polar"), _ECHOES_IN_SCAN: ("echo",)}
# Errors are judged as if the search had made each nominal null this deep.
_NOMINAL_NULL = 10 ** (-70 / 10)
_BEAMS = (
    ((20, 5), ((-25, -10), (50, 12))),
    ((-10, 12), ((35, 0), (-42, -15))),
    ((5, -10), ((-40, 15), (38, 8))),
    ((-24, -4), ((15, 18), (30, -12))),
)


@dataclass
class Case:
    """How one drawn case went.

    Attributes
    ----------
    excess_db, loss_db
        The true RMS null and the worst beam's true loss, less what was expected.
    deep_excess_db
        The same for nulls that are nominally 70 dB deep.
    expected_db, deep_expected_db
        The RMS null that was expected, of each kind.
    excuse
        `named` by a warning that not every campaign gives, `caught by check`, or `unseen`.
    """

    seed: int
    kind: str
    fault: str
    steps: list = field(default_factory=list)
    refused: bool = False
    excuse: str | None = None
    excess_db: float | None = None
    deep_excess_db: float | None = None
    loss_db: float | None = None
    expected_db: float | None = None
    deep_expected_db: float | None = None

    @property
    def outcome(self):
        """The verdict by the promise: 6 dB on the RMS null, and 0.5 dB on the loss."""
        if self.refused:
            return "wrong" if self.fault in HARMLESS else "refused"
        if max(self.excess_db, self.deep_excess_db) > 6 or self.loss_db > 0.5:
            return self.excuse or "wrong"
        if self.excess_db < -6 or self.loss_db < -0.5:
            return "better than expected"
        return "as expected"


def run_case(seed):
    random = np.random.default_rng([seed, 1])
    kind = ("flat", "dual", "curved")[seed % 3]
    fault = "none" if random.random() < 0.15 else str(random.choice(list(FAULTS)[1:]))
    positioner = fault == "turntable sign" or random.random() < 0.5
    has_phase = fault == "conjugate receiver" or random.random() < 0.75
    bench = Range(kind, seed, positioner=positioner, has_phase=has_phase)
    give, words = FAULTS[fault]
    give(bench)
    case = Case(seed, kind, fault)
    band = [(HZ,), (HZ,), (3.3e9, HZ)][random.integers(3)]
    sides = {
        "flat": [{}],
        "dual": [{"polarisation": "x"}, {"polarisation": "y"}],
        "curved": [{"az_deg": az_deg} for az_deg in random.permutation([-45.0, 45.0]).tolist()],
    }[kind]
    methods = ["hadamard", "hadamard", "hadamard", "states"] if has_phase else ["coded-power"]
    methods += ["patterns"] * (has_phase and positioner)
    before = [["each"], ["gains"], ["shared"], [], []][random.integers(5)]
    campaigns = random.choice(methods, random.integers(1, 3)).tolist()
    after = [["each"], ["shared"], ["gains"], [], [], []][random.integers(6)]
    warnings = []
    for step in [*before, *campaigns, *after]:
        if step == "each" and fault == "dead channel" and not bench.array.failed_channels:
            continue  # A table with no output is refused, unless its channel is marked.
        if step == "gains":
            try:
                warnings += bench.import_gains(band)
            except BadInputError:
                if "patterns" not in case.steps:  # Only these leave no room for the paths.
                    raise
                step += " (refused)"
        elif step in ("each", "shared"):
            warnings += bench.import_states(each=step == "each")
        else:
            was = bench.array
            said = _passes(bench, step, band, sides)
            if said is None:
                case.steps.append(step)
                case.refused = True
                return case
            if bench.array is was:
                step += " (worse)"
                warnings += said
            else:  # What was said of an earlier calibration does not excuse this one.
                warnings = said
        case.steps.append(step)
    warnings += _judge(bench, case, band)
    case.excuse = _excuse(bench, fault, warnings, words)
    return case


def _passes(bench, method, band, sides):
    """Run a campaign from every side; return its warnings, or None if one was not accepted."""
    options = {"readings": 512} if method == "states" else None
    if method == "patterns":
        options = {"theta_deg": "0:60:10", "phi_deg": "0:330:30"}
        sides = sides if bench.kind == "dual" else [{}]
    warnings = []
    for side in sides:
        try:
            solution, verdict = bench.campaign(method, band, options, **side)
        except UnsolvableError:
            return None
        if not verdict.passed:
            return None
        warnings += [*solution.warnings, *verdict.warnings]
    return warnings


def _judge(bench, case, band):
    """Set the case's figures, and return the beams' warnings."""
    powers, losses_db, warnings = [], [], []
    hz = (band[0] + HZ) / 2  # In a band, between the measured frequencies.
    for index, (direction, nulls) in enumerate(_BEAMS):
        polarisation = "xy"[index % 2] if bench.kind == "dual" else None
        result, nulls_db, loss_db = bench.beam(direction, nulls, hz, polarisation)
        errors, no_loss_db = bench.against_the_model(result, direction, nulls, hz, polarisation)
        true, expected, nominal = 10 ** (
            np.array([nulls_db, result.expected.null_db, result.achieved.null_db]) / 10
        )
        powers.append([true, expected, errors + _NOMINAL_NULL, expected - nominal + _NOMINAL_NULL])
        losses_db.append(loss_db - (result.expected.eirp_loss_db - no_loss_db))
        warnings += result.warnings
    true_db, case.expected_db, deep_db, case.deep_expected_db = (
        (10 * np.log10(np.mean(powers, axis=(0, 2)))).round(2).tolist()
    )
    case.excess_db = round(true_db - case.expected_db, 2)
    case.deep_excess_db = round(deep_db - case.deep_expected_db, 2)
    case.loss_db = round(float(max(losses_db)), 2)
    return warnings


def _excuse(bench, fault, warnings, words):
    """Return how the user was told of the case's own fault, if at all."""
    if any(word in warning for word in words for warning in warnings if warning not in UNSEEN):
        return "named"
    if fault in WRONG_WAY_ROUND and _ONE_POSITION in warnings:
        check = bench.check(polarisation="x" if bench.kind == "dual" else None)
        return None if check.passed else "caught by check"
    return "unseen" if any(fault in UNSEEN.get(warning, ()) for warning in warnings) else None


def summarise(cases):
    judged = [case for case in cases if case.outcome in ("as expected", "better than expected")]
    print(Counter(case.outcome for case in cases))
    print("fault-free:", Counter(case.outcome for case in cases if case.fault == "none"))
    print("as expected or better (least, 5 %, median, 95 %, most):")
    for name in ("expected_db", "excess_db", "deep_expected_db", "deep_excess_db", "loss_db"):
        figures = np.percentile([getattr(case, name) for case in judged], [0, 5, 50, 95, 100])
        print(f"  {name}: {figures.round(2)}")


def main(count, first=0):
    cases = []
    for seed in range(first, first + count):
        cases.append(case := run_case(seed))
        print(f"{case.outcome}: {case}", flush=True)
    summarise(cases)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
