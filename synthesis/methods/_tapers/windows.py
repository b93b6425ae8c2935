"""The windows of Dolph, Taylor and Bayliss, for a sidelobe level in (negative) dB.

Each takes a count of places and returns that many real amplitudes, at any scale. SciPy has the
first two, but takes most of a second to import them, for which the live path cannot wait.
"""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from beamctl.synthesis._core.numeric import Floats, from_db

DesignLevel = Annotated[float, Meta(ge=-150, le=-10)]
NearLobes = Annotated[int, Meta(ge=2, le=100)]

# Polynomials in the level for A and the first four zeros, from figure 4 of E. T. Bayliss, "Design
# of monopulse antenna difference patterns with low sidelobes", Bell Syst. Tech. J. 47 (1968).
_BAYLISS_FITS = np.array(
    [
        [0.30387530, -0.05042922, -0.00027989, -0.00000343, -0.00000002],
        [0.98583020, -0.03338850, 0.00014064, 0.00000190, 0.00000001],
        [2.00337487, -0.01141548, 0.00041590, 0.00000373, 0.00000001],
        [3.00636321, -0.00683394, 0.00029281, 0.00000161, 0.0],
        [4.00518423, -0.00501795, 0.00021735, 0.00000088, 0.0],
    ]
)


def chebyshev_window(count: int, level_db: float) -> Floats:
    """Return the amplitudes that put every sidelobe at the level.

    With ψ the phase between neighbours, the pattern is T(x₀ cos ψ/2). T is Chebyshev's polynomial
    of the degree `count` − 1, and T(x₀) is the lobes' ratio. The amplitudes are its Fourier series.
    """
    if count == 1:
        return np.ones(1)
    degree = count - 1
    half_psi = np.pi * np.arange(count) / count
    x = math.cosh(math.acosh(from_db(-level_db)) / degree) * np.cos(half_psi)
    pattern = np.cos(degree * np.arccos(x.astype(complex))).real
    window = np.fft.fft(pattern * np.exp(1j * degree * half_psi)).real
    return window / window.max()


def taylor_window(count: int, level_db: float, nbar: int | None) -> Floats:
    """Return the amplitudes that put `nbar` − 1 sidelobes near the level, and the rest lower."""
    nbar = nbar or _least_nbar(level_db)
    # The pattern's zeros are √(A² + (n − ½)²), stretched so that the last falls at n̄, where the
    # unmoved ones begin.
    a = math.acosh(from_db(-level_db)) / math.pi
    orders = np.arange(1, nbar)
    zeros = np.hypot(a, orders - 0.5) * nbar / math.hypot(a, nbar - 0.5)
    # The aperture is 1 + Σ Fₘ·cos(2πmx) for x within ±½, and the zeros give each Fₘ.
    others = 1 - (orders[:, None] / orders) ** 2 + np.eye(nbar - 1)
    series = -((-1.0) ** orders) * np.prod((1 - (orders[:, None] / zeros) ** 2) / others, axis=1)
    across = (np.arange(count) - (count - 1) / 2) / count
    return 1 + np.cos(2 * np.pi * across[:, None] * orders) @ series


def bayliss_window(count: int, level_db: float, nbar: int | None) -> Floats:
    """Return the odd amplitudes of a difference pattern: Bayliss's line source, sampled."""
    nbar = nbar or max(_least_nbar(level_db), 5)
    # The pattern's zeros: four from the fits, then √(A² + n²), all stretched so that the last falls
    # at n̄ + ½, where the unmoved ones begin.
    a, *moved = _BAYLISS_FITS @ level_db ** np.arange(5)
    zeros = np.r_[moved, np.hypot(a, np.arange(5, nbar + 1))][:nbar]
    zeros = zeros[:-1] * (nbar + 0.5) / zeros[-1]
    # The aperture is Σ Bₘ·sin(2π(m + ½)x) for x within ±½, and the zeros give each Bₘ.
    orders = np.arange(nbar) + 0.5
    others = 1 - (orders[:, None] / orders) ** 2 + np.eye(nbar)
    series = np.prod(1 - (orders[:, None] / zeros) ** 2, axis=1) / others.prod(axis=1)
    series *= (-1) ** np.arange(nbar) * orders**2
    across = (np.arange(count) - (count - 1) / 2) / count
    return np.sin(2 * np.pi * across[:, None] * orders) @ series


def _least_nbar(level_db: float) -> int:
    """Return the least n̄ that reaches the level: 2A² + ½, where cosh πA is the lobes' ratio."""
    return math.ceil(2 * (math.acosh(from_db(-level_db)) / math.pi) ** 2 + 0.5)
