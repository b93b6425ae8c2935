"""Arrays of loaded dipoles in nec2c, a method-of-moments solver that shares nothing with ours."""

import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.synthesis import PatternSet

# Decks are in wavelengths, which leaves r·E as it is. NEC's wavelength is 1 m at this frequency.
DECK_FREQUENCY_MHZ = 299.8


@dataclass(frozen=True)
class NecArray:
    """Centre-fed dipoles, each with `source_ohm` in series with its port. Fields are r·E in volts.

    `axes` is (3,) or (N, 3). `lengths_m` is one length or N, by default half a wavelength.
    `ground` is a perfect conductor at z = 0.
    """

    positions_m: np.ndarray
    frequency_hz: float
    axes: tuple | np.ndarray = (1.0, 0.0, 0.0)
    lengths_m: float | np.ndarray | None = None
    source_ohm: complex = 50.0
    ground: bool = False
    radius_wavelengths: float = 1e-5
    segments: int = 11  # Odd, so that one lies at the centre.

    def patterns(self, theta_deg, phi_deg):
        """Return each port's embedded pattern, for 1 V, on a grid with even steps."""
        grid = [np.atleast_1d(axis).astype(float) for axis in (theta_deg, phi_deg)]
        steps = [np.ptp(axis) / max(len(axis) - 1, 1) for axis in grid]
        for axis, step in zip(grid, steps, strict=True):
            assert np.allclose(np.diff(axis), step), "NEC needs even steps"
        counts = [len(axis) for axis in grid]
        request = _card("RP", 0, *counts, 1000, grid[0][0], grid[1][0], *steps)
        ports = np.eye(len(self.positions_m))
        cards = [card for voltages in ports for card in (*self._sources(voltages), request)]
        # θ runs fastest in NEC's tables.
        fields = self._run(cards).reshape(1, len(ports), counts[1], counts[0], 2).swapaxes(2, 3)
        return PatternSet(
            frequency_hz=[self.frequency_hz],
            theta_deg=grid[0],
            phi_deg=grid[1],
            e_theta=fields[..., 0],
            e_phi=fields[..., 1],
            positions_m=self.positions_m,
        )

    def field(self, voltages, directions):
        """Return Eθ and Eφ, (M, 2), with all ports driven at once."""
        angles = zip(directions.theta_deg, directions.phi_deg, strict=True)
        requests = [_card("RP", 0, 1, 1, 1000, theta, phi, 0, 0) for theta, phi in angles]
        return self._run([*self._sources(voltages), *requests]).reshape(len(directions), 2)

    @property
    def _feed(self):
        return self.segments // 2 + 1

    def _sources(self, voltages):
        assert len(voltages) == len(self.positions_m)
        # NEC reads a source of 0 V as 1 V, so those are left out.
        return [
            _card("EX", 0, tag, self._feed, 0, volts.real, volts.imag)
            for tag, volts in enumerate(np.asarray(voltages, complex), 1)
            if abs(volts) > 1e-15
        ]

    def _structure(self):
        wavelength_m = 299_792_458 / self.frequency_hz
        centres = np.asarray(self.positions_m) / wavelength_m
        lengths = 0.5 if self.lengths_m is None else np.asarray(self.lengths_m) / wavelength_m
        axes = np.broadcast_to(self.axes, centres.shape)
        arms = axes * (lengths / 2 / np.linalg.norm(axes, axis=1))[:, None]
        yield "CE"
        for tag, ends in enumerate(np.hstack([centres - arms, centres + arms]), 1):
            yield _card("GW", tag, self.segments, *ends, self.radius_wavelengths)
        yield from ["GE 1", "GN 1"] if self.ground else ["GE 0"]
        load = complex(self.source_ohm)
        for tag in range(1, len(centres) + 1):
            yield _card("LD", 4, tag, self._feed, self._feed, load.real, load.imag)
        yield _card("FR", 0, 1, 0, 0, DECK_FREQUENCY_MHZ, 0)

    def _run(self, cards):
        if not shutil.which("nec2c"):
            raise FileNotFoundError("the solver nec2c is not installed; Debian has it as nec2c")
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "in.nec").write_text("\n".join([*self._structure(), *cards, "EN", ""]))
            # nec2c refuses long paths.
            command = ["nec2c", "-i", "in.nec", "-o", "out.txt"]
            subprocess.run(command, cwd=folder, check=True, timeout=120)
            return _fields(Path(folder, "out.txt").read_text())


def _card(name, *values):
    return " ".join([name, *(f"{value:.8g}" for value in values)])


def _fields(report):
    """Read every pattern table: a row ends in the magnitude and phase of Eθ, then of Eφ."""
    rows = []
    for table in report.split("RADIATION PATTERNS")[1:]:
        lines = table.splitlines()
        first = next(n for n, line in enumerate(lines) if line.split()[:1] == ["DEGREES"]) + 1
        for words in map(str.split, lines[first:]):
            if not words or words[0] == "DATA":
                break
            rows.append(words[-4:])
    polar = np.array(rows, float).reshape(-1, 2, 2)
    return polar[..., 0] * np.exp(1j * np.radians(polar[..., 1]))
