"""Fields worked out from first principles, with none of the code under test."""

import numpy as np

from beamctl.synthesis import Array, Element, ElementArray, Parts, PatternSet, Synthesiser

FREQUENCY_HZ = 299_792_458.0  # A wavelength of one metre.
FINE_PARTS = Parts(phase_bits=8, attenuator_bits=8, attenuator_step_db=0.25)
PARTS = Parts(phase_bits=6, attenuator_bits=6, attenuator_step_db=0.5)


def unit(theta_deg, phi_deg):
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def az_el(az_deg, el_deg):
    az, el = np.broadcast_arrays(np.radians(az_deg), np.radians(el_deg))
    return np.stack([np.cos(el) * np.sin(az), np.sin(el), np.cos(el) * np.cos(az)], -1)


def towards(az_deg, el_deg=0.0):
    return {"az_deg": float(az_deg), "el_deg": float(el_deg)}


def line(count, pitch_m=0.5):
    return grid(count, 1, pitch_m)


def grid(across, up, pitch_m=0.5):
    x, y = np.meshgrid(np.arange(across) - (across - 1) / 2, np.arange(up) - (up - 1) / 2)
    return pitch_m * np.stack([x.ravel(), y.ravel(), 0 * x.ravel()], axis=1)


def short_dipoles(positions_m, theta_deg, phi_deg, frequency_hz=FREQUENCY_HZ):
    """Eθ and Eφ, (..., 2, N), of short dipoles along x."""
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    element = np.stack([np.cos(theta) * np.cos(phi), -np.sin(phi)], axis=-1)
    k = 2 * np.pi * frequency_hz / FREQUENCY_HZ
    return (
        element[..., None] * np.exp(1j * k * unit(theta_deg, phi_deg) @ positions_m.T)[..., None, :]
    )


def sampled_dipoles(positions_m, theta_deg, phi_deg, frequencies_hz=(FREQUENCY_HZ,), **extra):
    theta_deg, phi_deg = np.asarray(theta_deg, float), np.asarray(phi_deg, float)
    fields = np.array(
        [short_dipoles(positions_m, theta_deg[:, None], phi_deg, f) for f in frequencies_hz]
    )
    e_theta, e_phi = fields.transpose(3, 0, 4, 1, 2).copy()
    return PatternSet(
        frequency_hz=np.array(frequencies_hz),
        theta_deg=theta_deg,
        phi_deg=phi_deg,
        e_theta=e_theta,
        e_phi=e_phi,
        **extra,
    )


def synthesiser(patterns, parts=PARTS, frequency_hz=FREQUENCY_HZ, **known):
    return Synthesiser(Array(patterns=patterns, **known), parts, frequency_hz)


def ideal(positions_m, coverage="hemisphere", parts=PARTS, kind="isotropic", **known):
    array = ElementArray(positions_m=positions_m, element=Element(kind=kind), coverage=coverage)
    return synthesiser(array, parts, **known)


def complexes(pairs):
    return np.array(pairs) @ [1, 1j]


def array_factor(positions_m, weights, vectors):
    return np.abs(np.exp(2j * np.pi * vectors @ positions_m.T) @ weights)


def db(amplitude):
    return 20 * np.log10(np.maximum(amplitude, 1e-20))


def summed_field(patterns, weights):
    """The total field, (θ, φ), from patterns that hold no position phase."""
    vectors = unit(patterns.theta_deg[:, None], patterns.phi_deg)
    k = 2 * np.pi * patterns.frequency_hz[0] / FREQUENCY_HZ
    drive = weights * np.exp(1j * k * vectors @ patterns.positions_m.T)
    parts = (np.einsum("tpn,ntp->tp", drive, e[0]) for e in (patterns.e_theta, patterns.e_phi))
    return np.hypot(*map(np.abs, parts))


def hemisphere(step_deg):
    """Unit vectors about `step_deg` apart over z ≥ 0, the horizon included."""
    rings = np.linspace(0, 90, round(90 / step_deg) + 1)
    counts = np.ceil(360 * np.sin(np.radians(rings)) / step_deg).astype(int) + 1
    return np.vstack([unit(t, np.arange(n) * 360 / n) for t, n in zip(rings, counts, strict=True)])


def beyond(centre, angle_deg, step_deg):
    """The `hemisphere` at least `angle_deg` from `centre`, with that edge exactly."""
    edge = unit(angle_deg, np.arange(0, 360, step_deg))
    edge = edge @ np.vstack([np.linalg.svd(centre[None])[2][1:], centre])
    vectors = hemisphere(step_deg)
    return np.vstack(
        [vectors[vectors @ centre < np.cos(np.radians(angle_deg))], edge[edge[:, 2] >= 0]]
    )
