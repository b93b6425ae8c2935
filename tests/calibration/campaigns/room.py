"""A line of cosine elements in a room with echoes, worked out from the conventions alone.

`python -m tests.calibration.campaigns.room` prints the errors of a gate in several such rooms.
"""

import numpy as np

from beamctl.calibration.campaigns import (
    Readings,
    Setting,
    make_plan,
    solve,
    verification_plan,
    verify,
)
from beamctl.synthesis import Array, Element, ElementArray, Parts

HZ, LIGHT, GATE_S = 3.5e9, 299_792_458.0, 5e-9
SWEEP_HZ = np.linspace(3.3e9, 3.7e9, 41)
SHORT_SWEEP_HZ = SWEEP_HZ[::4]  # Tells delays apart up to 25 ns.
PARTS = Parts(phase_bits=3, attenuator_bits=2, attenuator_step_db=6, power_dbm=7)
IDEAL = np.outer(np.exp(-2j * np.pi * np.arange(8) / 8), 10 ** (-6 * np.arange(4) / 20))
# Each echo's level in dB, its delay, and its azimuth from the probe.
ECHOES = ((-25, 6e-9, 40), (-28, 11e-9, -25), (-31, 16e-9, 55))


def db(value):
    return 20 * np.log10(np.abs(value))


def rms(values, axis=None):
    return np.sqrt(np.mean(np.abs(values) ** 2, axis=axis))


def misfit(found, true):
    """The relative RMS error, after the best common factor."""
    found, true = np.ravel(found), np.ravel(true)
    return rms(found * np.vdot(found, true) / np.vdot(found, found) - true) / rms(true)


class Room:
    """Channels with their own gain, delay, slope and ripple, read through 13 ns of cable."""

    def __init__(self, seed=0, count=8, *, spread_s=1e-9, slope_db=0, ripple=0, noise_db=-50):
        self.random = random = np.random.default_rng(seed)
        self.count, self.echoes, self.noise = count, ECHOES, 10 ** (noise_db / 20)
        self.x_m = (np.arange(count) - (count - 1) / 2) * LIGHT / HZ / 2
        positions_m = np.outer(self.x_m, [1, 0, 0])
        patterns = ElementArray(positions_m=positions_m, element=Element(kind="cosine"))
        self.array = Array(patterns=patterns)
        phasors = np.exp(2j * np.pi * random.random((2, count)))
        self._gains = 10 ** random.uniform(-0.1, 0.1, count) * phasors[0]
        self._delays_s = random.uniform(-spread_s, spread_s, count)
        self._slopes_db = random.uniform(-slope_db, slope_db, count)  # At the band's edges.
        self._ripples = ripple * phasors[1]  # A reflection in each channel, 2 ns late.
        self.states = np.tile(IDEAL, (count, 1, 1))
        self.range_factor = lambda hz: np.exp(-2j * np.pi * hz * 13e-9)

    def gains(self, hz):
        late = np.exp(-2j * np.pi * (hz - HZ) * self._delays_s)
        slope = 10 ** (self._slopes_db * (hz - HZ) / 200e6 / 20)
        return self._gains * late * slope * (1 + self._ripples * np.exp(-2j * np.pi * hz * 2e-9))

    def _steering(self, az_deg, hz):
        return np.exp(2j * np.pi * hz / LIGHT * np.outer(np.sin(np.radians(az_deg)), self.x_m))

    def fields(self, az_deg, hz, el_deg=0):
        """Each channel's direct path, (directions, N)."""
        az, el = np.radians(np.atleast_1d(az_deg)), np.radians(el_deg)
        along = np.degrees(np.arcsin(np.sin(az) * np.cos(el)))
        return (np.cos(az) * np.cos(el))[:, None] * self._steering(along, hz) * self.gains(hz)

    def weights(self, phase_codes, attenuator_codes):
        return self.states[np.arange(self.count), phase_codes, attenuator_codes]

    def read(self, plan, sweep_hz):
        places = np.zeros((len(plan), 2)) if plan.directions is None else plan.directions
        weights = self.weights(plan.phase_codes, plan.attenuator_codes)
        columns = []
        for hz in sweep_hz:
            fields = self.fields(places[:, 0], hz, places[:, 1])
            for level_db, delay_s, az_deg in self.echoes:
                echo = 10 ** (level_db / 20) * np.exp(-2j * np.pi * hz * delay_s)
                fields = fields + echo * self._steering(places[:, 0] + az_deg, hz) * self.gains(hz)
            noise = self.noise * self.random.normal(size=(len(plan), 2)) @ [1, 1j] / np.sqrt(2)
            columns.append((np.sum(weights * fields, axis=1) + noise) * self.range_factor(hz))
        return Readings(values=np.array(columns).T, frequency_hz=np.asarray(sweep_hz))

    def setting(self, gate_s=GATE_S, **more):
        return Setting(array=self.array, parts=PARTS, frequency_hz=HZ, gate_s=gate_s, **more)

    def solve(self, method="hadamard", sweep_hz=SWEEP_HZ, setting=None, **options):
        setting = setting or self.setting()
        plan = make_plan(method, setting, **options)
        return solve(plan, self.read(plan, sweep_hz), setting)

    def verify(self, solution, method, sweep_hz, *, positioner=False):
        setting = self.setting()
        plan = verification_plan(
            setting, solution, method, (lambda *_: True) if positioner else None
        )
        readings = self.read(plan, sweep_hz)
        return verify(plan, readings, self.array, solution.array, setting, -15, solution.gated)


def print_gate_errors(seeds=8):
    """Print the RMS error of 16 gains: with no gate; true and stated, mid-band and at the edges."""
    random = np.random.default_rng(0)
    uneven_hz = np.sort(np.r_[3.3e9, HZ, 3.7e9, random.uniform(3.3e9, 3.7e9, 38)])
    dense = [(-40, 6e-9 + random.exponential(12e-9), random.uniform(-80, 80)) for _ in range(50)]
    for name, channels, echoes, sweep_hz in (
        ("delays of 1 ns", {}, ECHOES, SWEEP_HZ),
        ("delays of 12 ns", {"spread_s": 12e-9}, ECHOES, SWEEP_HZ),
        ("slopes", {"slope_db": 1.5}, ECHOES, SWEEP_HZ),
        ("slopes and ripple", {"slope_db": 1.5, "ripple": 0.06}, ECHOES, SWEEP_HZ),
        ("uneven steps", {"slope_db": 1.5}, ECHOES, uneven_hz),
        ("50 echoes", {"slope_db": 1.5}, dense, SWEEP_HZ),
        ("no echoes", {"slope_db": 1.5, "ripple": 0.06}, (), SWEEP_HZ),
    ):
        rows = []
        for seed in range(seeds):
            room = Room(seed, 16, noise_db=-45, **channels)
            room.echoes = echoes
            plain = room.solve(sweep_hz=[HZ], setting=room.setting(None))
            gated = room.solve(sweep_hz=sweep_hz)
            row = [misfit(plain.channel_gains, room.gains(HZ))]
            for columns in (np.flatnonzero(sweep_hz == HZ), [0, -1]):
                true = [misfit(gated.channel_gains[n], room.gains(sweep_hz[n])) for n in columns]
                row += [rms(true), rms(gated.uncertainty[columns])]
            rows.append(row)
        print(f"{name:20}", *(f"{level:6.0f}" for level in db(rms(rows, axis=0))), flush=True)


if __name__ == "__main__":
    print_gate_errors()
