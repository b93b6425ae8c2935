"""Small sets with known values, and writers that share no code with the product's."""

import itertools

import numpy as np

HEADER = "element,frequency_hz,theta_deg,phi_deg,e_theta_re,e_theta_im,e_phi_re,e_phi_im"


def neutral(channels=3, seed=0):
    rng = np.random.default_rng(seed)
    fields = rng.normal(size=(2, 2, channels, 3, 4, 2)).view(complex)[..., 0]
    return {
        "frequency_hz": np.array([2.4e9, 3.5e9]),
        "theta_deg": np.array([0, 22.5, 90]),
        "phi_deg": np.array([-180.0, -90, 0, 90]),
        "e_theta": fields[0],
        "e_phi": fields[1],
    }


def csv_lines(arrays, first_element=0):
    lines = [HEADER]
    sets, channels, thetas, phis = map(range, arrays["e_theta"].shape)
    for n, f, t, p in itertools.product(channels, sets, thetas, phis):
        a, b = arrays["e_theta"][f, n, t, p], arrays["e_phi"][f, n, t, p]
        keys = arrays["frequency_hz"][f], arrays["theta_deg"][t], arrays["phi_deg"][p]
        numbers = (repr(float(x)) for x in (*keys, a.real, a.imag, b.real, b.imag))
        lines.append(",".join([str(n + first_element), *numbers]))
    return lines


def ffd_text(level=1, frequencies_hz=(1e9,), theta="0 180 3", phi="0 270 4", sets=None):
    """Row r of block b holds Eθ = level + j·r and Eφ = b + 0.5j."""
    lines = [theta, phi] + [f"Frequencies {len(frequencies_hz)}"] * bool(frequencies_hz)
    for block in range(sets or len(frequencies_hz)):
        if frequencies_hz:
            lines.append(f"Frequency {frequencies_hz[block]:.15e}")
        for row in range(int(theta.split()[2]) * int(phi.split()[2])):
            lines.append(" ".join(f"{x:.15e}" for x in (level, row, block, 0.5)))
    return "\n".join(lines) + "\n"


def save(path, content):
    if isinstance(content, list):
        content = "\n".join(content) + "\n"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def assert_holds(patterns, arrays):
    for name, expected in arrays.items():
        np.testing.assert_array_equal(getattr(patterns, name), expected, err_msg=name)
