"""The judge of `[limits]`, against a dense evaluation of Σ w e that uses only NumPy.

`BEAMCTL_LIMIT_SEEDS=2000` runs the seeded comparisons on more arrays than the default.
"""

import os
from dataclasses import dataclass, replace

import msgspec
import numpy as np
import pytest

from beamctl import Array, BadInputError
from beamctl.controller._config.limits import LimitsTable
from beamctl.controller._config.radiation import Radiation
from beamctl.controller._config.synthesiser import ConfiguredSynthesiser
from beamctl.synthesis import Element, ElementArray, OutOfDomainError, Parts, layouts, parse_beam
from tests.controller.rig import toward

SEEDS = range(int(os.environ.get("BEAMCTL_LIMIT_SEEDS", 20)))
FREQUENCY_HZ = 3.5e9
WAVELENGTH_M = 299_792_458 / FREQUENCY_HZ
PARTS = Parts(phase_bits=6, attenuator_bits=6, attenuator_step_db=0.5)


def configured(array, parts=PARTS, **limits):
    table = msgspec.convert(limits, LimitsTable)
    return ConfiguredSynthesiser(array, parts, FREQUENCY_HZ, "test", table)


def cone(az_deg, el_deg, within_deg, level_db=None):
    return toward(float(az_deg), float(el_deg), within_deg=float(within_deg), level_db=level_db)


def unit(az_deg, el_deg):
    az, el = np.radians(az_deg), np.radians(el_deg)
    return np.stack([np.cos(el) * np.sin(az), np.sin(el) + 0 * az, np.cos(el) * np.cos(az)], -1)


def cap(axis, within_deg, rings=40, spokes=360):
    """Return unit vectors that cover a cone, its edge included."""
    first = np.cross(axis, [0.3, 0.9, 0.1])
    first /= np.linalg.norm(first)
    radius = np.radians(np.linspace(0, within_deg, rings))[:, None, None]
    turn = np.linspace(0, 2 * np.pi, spokes, endpoint=False)[:, None]
    across = np.cos(turn) * first + np.sin(turn) * np.cross(axis, first)
    return (np.cos(radius) * axis + np.sin(radius) * across).reshape(-1, 3)


@dataclass
class Grid:
    """Scalar cos^exponent elements in the plane z = 0; a single row has data on the xz cut only."""

    columns: int
    rows: int
    spacing: float = 0.5
    exponent: float = 0
    failed: tuple = ()

    def __post_init__(self):
        x, y = np.meshgrid(np.arange(self.columns), np.arange(self.rows))
        self.places = self.spacing * np.c_[x.ravel(), y.ravel(), np.zeros(x.size)]
        self.places -= self.places.mean(axis=0)
        self.working = ~np.isin(np.arange(x.size), self.failed)

    @classmethod
    def drawn(cls, random, **more):
        columns, rows = [(16, 1), (8, 1), (4, 4), (6, 3), (6, 6)][random.integers(5)]
        return cls(columns, rows, random.uniform(0.4, 1.0), int(random.integers(2)), **more)

    @property
    def array(self):
        patterns = ElementArray(
            positions_m=self.places * WAVELENGTH_M,
            element=Element(kind="cosine" if self.exponent else "isotropic"),
            coverage="xz-front" if self.rows == 1 else "hemisphere",
        )
        return Array(patterns=patterns, failed_channels=self.failed)

    def codes_toward(self, vector, attenuator=0):
        phase = np.rint(64 * self.places @ vector).astype(int) % 64
        return phase.tolist(), (attenuator + np.zeros_like(phase)).tolist()

    def inside(self, az_deg, el_deg, within_deg):
        if self.rows == 1:
            vectors = unit(az_deg + np.linspace(-1, 1, 2001) * within_deg, 0.0)
        else:
            vectors = cap(unit(az_deg, el_deg), within_deg)
        return vectors[vectors[:, 2] >= 0]

    def field(self, codes, vectors, frequency=1.0):
        """Return the most that the field can be, whatever the failed channels' phases are."""
        weights = np.exp(-2j * np.pi * np.array(codes[0]) / 64) * 10 ** (-np.array(codes[1]) / 40)
        phasors = np.exp(2j * np.pi * frequency * vectors @ self.places[self.working].T)
        most = abs(phasors @ weights[self.working]) + abs(weights[~self.working]).sum()
        return most * np.maximum(vectors[:, 2], 0) ** self.exponent

    def level_db(self, codes, vectors, frequency=1.0):
        return 20 * np.log10(self.field(codes, vectors, frequency).max() / self.working.sum())


def nulling_codes(grid, vectors, random):
    """Return codes that are as quiet over `vectors` as can be, so that their lobes are narrow."""
    rows = np.exp(2j * np.pi * vectors[:: len(vectors) // 200 + 1] @ grid.places.T) * grid.working
    gram = rows.conj().T @ rows + 1e-3 * np.eye(len(grid.places))
    weights = np.linalg.solve(gram, np.exp(2j * np.pi * random.random(len(gram)))) * grid.working
    levels = np.maximum(abs(weights) / abs(weights).max(), 1e-9)
    phase = np.rint(-np.angle(weights) * 32 / np.pi).astype(int) % 64
    return phase.tolist(), np.minimum(np.rint(-40 * np.log10(levels)), 63).astype(int).tolist()


@pytest.mark.parametrize("seed", SEEDS)
def test_a_level_is_never_passed_and_is_refused_only_when_it_nearly_is(seed):
    random = np.random.default_rng(seed)
    grid = Grid.drawn(random, failed=(3,) if seed % 3 == 0 else ())
    az_deg = random.uniform(-88, 88)  # Many of these cones cross the rim of the data.
    el_deg = 0 if grid.rows == 1 else random.uniform(-60, 60)
    place = az_deg, el_deg, random.choice([0, 0.5, 2, 5, 12, 25])
    inside = grid.inside(*place)
    codes = nulling_codes(grid, inside, random)
    if seed % 2:
        codes = grid.codes_toward(
            unit(*random.uniform(-50, 50, 2)), random.integers(12, size=len(grid.places))
        )
    true_db = grid.level_db(codes, inside)

    def too_loud(limit_db):
        limits = configured(grid.array, keep_out=[cone(*place, min(limit_db, 0.0))]).limits
        return any("radiate" in sentence for sentence in limits.violations(*codes))

    assert too_loud(float(true_db) - 0.001)
    # The judge adds 0.03 dB, the dense grid may miss as much, and the greatest field is sampled.
    assert true_db > -0.1 or not too_loud(float(true_db) + 0.1)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_lobe_is_found_in_a_cone_however_small_and_not_beside_it(seed):
    random = np.random.default_rng(seed)
    grid = Grid.drawn(random)
    grid.exponent = 0  # So a grating lobe is as high as the beam, exactly λ/d from it in u.
    flat = grid.rows == 1
    u, v = random.uniform(-0.6, 0.6, 2) * [1, not flat]
    codes = grid.codes_toward(np.array([u, v, 0]))
    if abs(grating := u - np.sign(u) / grid.spacing) < 0.7:
        u = grating
    az_deg = np.degrees(np.arctan2(u, np.sqrt(1 - u**2 - v**2)))
    nearby = grid.inside(az_deg, np.degrees(np.arcsin(v)), 3)
    x, y, z = nearby[grid.field(codes, nearby).argmax()]
    az_deg, el_deg = np.degrees([np.arctan2(x, z), np.arcsin(y)])

    def violations(off_deg, within_deg):
        keep_out = [cone(az_deg + off_deg / np.cos(np.radians(el_deg)), el_deg, within_deg)]
        return configured(grid.array, keep_out=keep_out).limits.violations(*codes)

    within_deg = random.choice([0, 0.3, 2, 9])
    assert "keep_out[0]" in violations(within_deg * random.uniform(-0.98, 0.98), within_deg)[0]
    # A third of the way to the first null, the field is within 3 dB of the top, but on a flank.
    flank_deg = np.degrees(1 / (3 * grid.columns * grid.spacing))
    assert not violations(-np.sign(az_deg) * (1 + flank_deg), 1)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_beam_may_be_aimed_at_the_scan_limit_but_codes_may_not_peak_past_it(seed):
    random = np.random.default_rng(seed)
    grid = replace(Grid.drawn(random), spacing=0.45)  # So that there is no grating lobe.
    scan_deg = random.uniform(15, 55)
    flat = grid.rows == 1
    phi_deg = 0.0 if flat else random.uniform(0, 360)
    synthesiser = configured(grid.array, scan_deg=scan_deg)
    assert synthesiser.synthesise({"direction": {"theta_deg": scan_deg, "phi_deg": phi_deg}}).met

    theta, phi = np.radians([scan_deg + random.uniform(1, 25), phi_deg])
    aim = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    codes = grid.codes_toward(aim)
    lobe = grid.inside(0, 0, 90) if flat else cap(aim, 30)
    limit = grid.inside(0, 0, scan_deg) if flat else cap(unit(0.0, 0.0), scan_deg, 2, 3600)
    allowed = np.r_[limit, lobe[lobe[:, 2] >= np.cos(np.radians(scan_deg))]]
    if grid.level_db(codes, lobe) - grid.level_db(codes, allowed) > 0.06:  # It allows 0.05 dB.
        assert "scan_deg" in synthesiser.limits.violations(*codes)[0]


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_a_level_holds_between_the_frequencies_of_a_band(seed):
    random = np.random.default_rng(seed)
    grid = Grid(16, 1)
    place = random.uniform(20, 70), 0, random.choice([0, 1])
    inside = grid.inside(*place)[::50]
    ratios = np.linspace(1, 1 + random.uniform(0.05, 0.3), 301)
    codes = nulling_codes(grid, np.concatenate([ratio * inside for ratio in ratios]), random)
    true_db = max(grid.level_db(codes, inside, ratio) for ratio in ratios)
    beam = parse_beam(toward(0, 0, band_hz=FREQUENCY_HZ * ratios[[0, -1]]))

    def too_loud(limit_db):
        limits = configured(grid.array, keep_out=[cone(*place, float(limit_db))]).limits
        return any("radiate" in sentence for sentence in limits.violations(*codes, beam))

    assert too_loud(true_db - 0.001)
    assert not too_loud(true_db + 0.2)  # The judge adds 0.13 dB in a band.


def test_a_lobe_that_squints_through_a_cone_within_a_band_is_found():
    # Phase shifters squint: the beam at 45° lies at asin(sin 45° / r) at r times the frequency.
    grid = Grid(16, 1)
    beam = toward(45, 0, band_hz=[FREQUENCY_HZ, 1.3 * FREQUENCY_HZ])
    for az_deg in np.linspace(36, 37, 6):
        result = configured(grid.array, keep_out=[cone(az_deg, 0, 0)]).synthesise(beam)
        assert "limits.keep_out[0]" in result.unmet[-1]


def test_a_fan_beam_is_in_every_cone_that_it_crosses():
    line = layouts.line(16, WAVELENGTH_M / 2, coverage="sphere")
    synthesiser = configured(Array(patterns=line), keep_out=[cone(0.2, -35, 0.5)])
    assert "keep_out[0]" in synthesiser.synthesise(toward(0, 0)).unmet[0]
    assert synthesiser.synthesise(toward(10, 0)).met


def crossed_ports():
    """Return 4 × 4 places with an x port and a y port each, half a wave apart."""
    places_m = np.repeat(Grid(4, 4).places, 2, axis=0) * WAVELENGTH_M
    quarter_turn = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
    patterns = ElementArray(
        positions_m=places_m,
        element=Element(polarisation="x"),
        orientations=np.array([np.eye(3), quarter_turn] * 16),
        coverage="hemisphere",
    )
    return Array(patterns=patterns)


def test_both_polarisations_count_against_a_field_that_the_array_can_make():
    # Only the y ports are driven, 10 dB down. At boresight they make 16 · 10^(−10/20), and all
    # ports together can make 16 √2, not 32: that is −13.0 dB.
    codes = [0] * 32, [63, 20] * 16
    limits = configured(crossed_ports(), keep_out=[cone(0, 0, 1, -14.0)]).limits
    assert "radiate -13.0 dB" in limits.violations(*codes)[0]


def test_a_polarised_beam_is_designed_to_keep_its_other_polarisation_out_too():
    patterns = layouts.grid(4, 4, WAVELENGTH_M / 2, element=Element(polarisation="x"))
    synthesiser = configured(Array(patterns=patterns), keep_out=[cone(0, 30, 2, -30.0)])
    # These elements have no Eθ in the plane x = 0, so there a limit on that component asks nothing.
    result = synthesiser.synthesise(toward(10, 8, polarisation="theta"))
    assert result.met
    grid = Grid(4, 4)
    grid.places = patterns.positions_m / WAVELENGTH_M
    codes = result.phase_codes, result.attenuator_codes
    assert grid.level_db(codes, grid.inside(0, 30, 2)) <= -30


@pytest.mark.parametrize("az_deg", [-20, 0, 10])
def test_a_design_leaves_room_for_what_a_failed_channel_may_radiate(az_deg):
    # Parked, channel 7 is 31.5 dB + 20 log 15 = 55 dB down, which is half of the limit's field.
    grid = Grid(16, 1, failed=(7,))
    result = configured(grid.array, keep_out=[cone(30, 0, 1, -49.0)]).synthesise(toward(az_deg, 0))
    assert result.met
    codes = result.phase_codes, result.attenuator_codes
    assert grid.level_db(codes, grid.inside(30, 0, 1)) <= -49


def test_a_failed_channel_that_cannot_be_attenuated_forbids_a_deep_keep_out():
    parts = Parts(phase_bits=6, attenuator_bits=0)
    array = Grid(16, 1, failed=(7,)).array
    result = configured(array, parts, keep_out=[cone(30, 0, 2, -35.0)]).synthesise(toward(0, 0))
    assert "the failed channels alone may radiate -23.5 dB" in result.unmet[-1]  # 20 log 1/15.


@pytest.mark.parametrize(
    ("grid", "keep_out"),
    [
        (Grid(16, 1), cone(0, -35, 12)),
        (Grid(16, 1), cone(0, -10, 12)),
        (Grid(4, 4), cone(150, 0, 20)),
        (Grid(4, 4), cone(100, 0, 20, -30.0)),
    ],
)
def test_a_cone_that_the_patterns_do_not_show_is_refused(grid, keep_out):
    with pytest.raises(OutOfDomainError, match=r"limits.keep_out\[1\] .* outside the patterns"):
        _ = configured(grid.array, keep_out=[cone(40, 0, 1), keep_out]).limits


def test_a_cone_across_the_rim_is_judged_where_there_is_data_with_a_warning():
    grid = Grid(4, 4)
    limits = configured(grid.array, keep_out=[cone(-30, 0, 5), cone(180, 0, 120)]).limits
    assert ["keep_out[1]" in sentence for sentence in limits.warnings] == [True]
    assert limits.violations(*grid.codes_toward(unit(70.0, 0.0)))
    assert not limits.violations(*grid.codes_toward(unit(30.0, 0.0)))


def test_each_broken_limit_has_its_sentence():
    grid = Grid(8, 1, spacing=1.0)  # The beam at 30° has a grating lobe at −30°.
    limits = configured(grid.array, scan_deg=25, keep_out=[cone(-30, 0, 1), cone(30, 0, 1, -9.0)])
    found = limits.limits.violations(*grid.codes_toward(unit(30.0, 0.0)))
    keys = ["limits.keep_out[0]", "limits.keep_out[1]", "limits.scan_deg"]
    assert [key in sentence for key, sentence in zip(keys, found, strict=True)] == [True] * 3
    with pytest.raises(BadInputError, match=r"keep_out\[0\]"):
        limits.limits.judge(*grid.codes_toward(unit(30.0, 0.0)), None)


@pytest.mark.parametrize("time_limit_s", [20, 1e-6])
@pytest.mark.parametrize("level_db", [-35, -60])
def test_wishes_that_are_out_of_reach_give_way_to_the_limits(level_db, time_limit_s):
    grid = Grid(16, 1)
    synthesiser = configured(grid.array, keep_out=[cone(14, 0, 2, -35.0)])
    wish = {"level_db": level_db, "beyond_deg": 6}
    beam = parse_beam(toward(-10, 0, sidelobes=wish, time_limit_s=time_limit_s))
    design = synthesiser.design(beam, full=True)
    result, violations = design.result, design.violations
    codes = result.phase_codes, result.attenuator_codes
    assert not violations
    assert grid.level_db(codes, grid.inside(14, 0, 2)) <= -35

    assert not result.met
    assert result.unmet[0].startswith(f"sidelobes: asked {level_db} dB")
    az_deg = np.r_[np.linspace(-90, -16, 3000), np.linspace(-4, 90, 3000)]
    true_db = grid.level_db(codes, unit(az_deg, 0.0)) - grid.level_db(codes, unit([-10.0], 0.0))
    assert result.achieved.sidelobe_db == pytest.approx(true_db, abs=0.2)  # The checker's promise.


def test_a_keep_out_that_is_missed_is_named_and_the_beams_own_regions_are_not():
    beam = toward(0, 0, method="taylor", regions=[{"cone": toward(-9, 0, within_deg=1.0)}])
    beam["regions"][0]["upper_db"] = -60
    synthesiser = configured(Grid(16, 1).array, keep_out=[cone(-50, 0, 1), cone(6, 0, 1, -50.0)])
    own, added, *_ = synthesiser.synthesise(beam | {"quantise": "round"}).unmet
    assert own.startswith("regions[0], upper: asked -60 dB")
    assert added.startswith("regions[1] (for limits.keep_out[1]), upper: asked -50.3 dB")


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_the_bounds_are_never_passed_and_change_no_verdict(seed):
    random = np.random.default_rng(seed)
    grid = Grid.drawn(random, failed=(3,) if seed % 3 == 0 else ())
    flat = grid.rows == 1
    place = random.uniform(-60, 60), 0 if flat else random.uniform(-40, 40), random.uniform(0, 15)
    level_db = random.uniform(-25, -5) if seed % 4 else None
    table = {"scan_deg": random.uniform(35, 80), "keep_out": [cone(*place, level_db)]}
    plain, quick = (configured(grid.array, **table).limits for _ in range(2))
    quick.prepare()
    samples = quick._site.samples[0].directions.vectors
    for angles in random.uniform(-40, 40, (4, 2)) * [1, not flat]:
        codes = grid.codes_toward(unit(*angles), random.integers(6, size=len(grid.places)))
        beam = parse_beam(toward(*angles.tolist()))
        assert quick.violations(*codes, beam) == plain.violations(*codes, beam)
        weights = quick._synthesiser.weights(*codes) * grid.working
        field = abs(np.exp(2j * np.pi * samples @ grid.places.T) @ weights)
        field *= np.maximum(samples[:, 2], 0) ** grid.exponent
        assert field.max() <= quick._site.cone_bounds[0].most(weights)


def test_a_beam_that_is_well_inside_the_limits_is_passed_without_a_search(monkeypatch):
    synthesiser = configured(Grid(6, 6).array, scan_deg=55, keep_out=[cone(-40, 0, 10)])
    synthesiser.limits.prepare()
    monkeypatch.delattr(Radiation, "_on_lattice")
    monkeypatch.delattr(Radiation, "_at_samples")
    assert synthesiser.synthesise(toward(10, 5)).met
