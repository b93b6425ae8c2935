"""One known antenna, written as each solver would write it.

It is a pair of short dipoles in quadrature, off the origin. A component is the projection of
their moment on a unit vector, so nothing here shares a formula with the conversion step.
"""

import itertools

import numpy as np

MOMENT = np.array([1.0, 0.6j, 0.3 - 0.2j])
THETAS, PHIS = (0, 45, 90, 135, 180), (0, 90, 180, 270)
GRID = [(theta, phi) for phi in PHIS for theta in THETAS]


def _unit_vectors(theta_deg, phi_deg):
    t, p = np.radians([theta_deg, phi_deg])
    radial = np.array([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)])
    phi = np.array([-np.sin(p), np.cos(p), 0])
    return radial, np.cross(phi, radial), phi


def _projected(radial, first, second, circular):
    if circular:  # The right-hand unit vector is (first − j·second)/√2.
        first, second = (first - 1j * second) / 2**0.5, (first + 1j * second) / 2**0.5
    moment = MOMENT * np.exp(1j * radial @ [0.3, -0.2, 0.1])
    return np.array([np.vdot(first, moment), np.vdot(second, moment)])


def field(theta_deg, phi_deg, basis="theta_phi"):
    radial, a, b = _unit_vectors(theta_deg, phi_deg)
    if "ludwig3" in basis:
        cos, sin = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
        a, b = cos * a - sin * b, sin * a + cos * b
    return _projected(radial, a, b, "circular" in basis)


def field_along_az_el(az_deg, el_deg, circular):
    az, el = np.radians([az_deg, el_deg])
    radial = np.array([np.cos(el) * np.sin(az), np.sin(el), np.cos(el) * np.cos(az)])
    along_az = np.array([np.cos(az), 0, -np.sin(az)])
    return _projected(radial, along_az, np.cross(radial, along_az), circular)


def assert_is_the_antenna(patterns, levels=((1,),), atol=1e-6):
    """The writers print seven digits of fields near 1."""
    grid = [[field(theta, phi) for phi in patterns.phi_deg] for theta in patterns.theta_deg]
    found = np.stack([patterns.e_theta, patterns.e_phi], axis=-1)
    expected = np.multiply.outer(levels, grid)
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected, atol=atol * np.max(levels))


def _row(*values):
    return " ".join(f"{value: .7E}" for value in values)


def ffs(levels=(1,), version=3):
    lines = ["// CST Farfield Source File", "", "// Version:", f"{version}.0", ""]
    if version == 3:
        lines += ["// Data Type", "Farfield", "// #Frequencies", str(len(levels))]
        lines += ["// zAxis", "0 0 1", "// Radiated/Accepted/Stimulated Power , Frequency"]
        for n in range(len(levels)):
            lines += ["-1", "-1", "-1", f"{n + 1}e9", ""]
    else:
        lines += ["// Radiated Power", "-1", "// Accepted Power", "-1", "// Frequency", "1e9"]
    for level in levels:
        lines += ["// >> Total #phi samples, total #theta samples", "4 5", ""]
        lines += ["// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):"]
        lines += [_row(p, t, *(level * field(t, p)).view(float)) for t, p in GRID]
    return lines


def cst_ascii(quantity="E   ", unit="V/m", names=("Theta", "Phi  "), rows=None, axes=None):
    def level(magnitude):
        magnitude *= 1e6 if "uV" in unit else 1
        if "dB" in unit:
            return 20 * np.log10(magnitude)
        return magnitude if "V" in unit else magnitude**2

    header = f"{axes or 'Theta [deg.]  Phi   [deg.]'}  Abs({quantity})[{unit:6}]  "
    header += "".join(f"Abs({name})[{unit:6}]  Phase({name})[deg.]  " for name in names)
    lines = [header + "Ax.Ratio[      ]", "-" * 150]
    for angles, pair in rows or [(angles, field(*angles)) for angles in GRID]:
        parts = [x for e in pair for x in (level(abs(e)), np.angle(e, deg=True) % 360)]
        lines.append(_row(*angles, level(np.linalg.norm(pair)), *parts, 1))
    return lines


def ffe_rows(level=1, grid=GRID):
    for angles in grid:
        pair = level * field(*angles)
        power = np.abs(pair) ** 2
        yield _row(*angles, *pair.view(float), *10 * np.log10([*power, power.sum()]))


def ffe_block(level=1, hz=1e9, configuration="Port1", request="Sphere", grid=GRID):
    thetas, phis = (len(set(axis)) for axis in zip(*grid, strict=True))
    return [
        "",
        f"#Configuration Name: {configuration}",
        f"#Request Name: {request}",
        f"#Frequency: {hz:.8E}",
        "#Coordinate System: Spherical",
        f"#No. of Theta Samples: {thetas}",
        f"#No. of Phi Samples: {phis}",
        "#Result Type: Gain",
        "#Efficiency: 0.9",
        "#No. of Header Lines: 1",
        '# "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "Gain(Theta)"'
        '"Gain(Phi)""Gain(Total)"',
        *ffe_rows(level, grid),
    ]


def ffe(*blocks):
    head = ["##File Type: Far field", "##File Format: 8", "** exported: #1"]
    return [*head, *itertools.chain(*blocks)]


def cut(icomp=1, icut=1, levels=(1,), title="Field data in cuts"):
    basis = {1: "theta_phi", 2: "circular_ludwig3", 3: "ludwig3"}[abs(icomp)]
    swept, fixed = (THETAS, PHIS) if icut == 1 else (PHIS, THETAS)
    lines = []
    for level, constant in itertools.product(levels, fixed):
        lines += [title, f"{_row(0, swept[1])} {len(swept)} {_row(constant)} {icomp} {icut} 2"]
        for angle in swept:
            angles = (angle, constant) if icut == 1 else (constant, angle)
            lines.append(_row(*(level * field(*angles, basis)).view(float)))
    return lines


def report(traces, basis="theta_phi"):
    """`traces` maps each column's name to its value, as a function of the two components."""
    names = ["Freq [MHz]", "Phi [rad]", "Theta [deg]", *traces]
    lines = [",".join(f'"{name}"' for name in names)]
    for theta, phi in GRID:
        values = [trace(*field(theta, phi, basis)) for trace in traces.values()]
        lines.append(",".join(f"{x:.15g}" for x in (1000, np.radians(phi), theta, *values)))
    return lines


RE_IM = {
    "im(rEPhi) [uV]": lambda a, b: b.imag * 1e6,
    "re(rETheta) [V]": lambda a, b: a.real,
    "re(rEPhi) [mV]": lambda a, b: b.real * 1e3,
    "im(rETheta) [kV]": lambda a, b: a.imag / 1e3,
}
