"""Small arrays whose studies have closed forms."""

from beamctl.calibration import Store
from beamctl.synthesis import Array, Element, Parts, Synthesiser, layouts

FREQUENCY_HZ = 10e9
HALF_WAVE_M = 299_792_458 / FREQUENCY_HZ / 2
FINE = Parts(phase_bits=12)  # Rounding then costs 10⁻⁶ dB.
COSINE = Element(kind="cosine")

CONFIG = """
[array]
store = "store"
frequency_hz = 10e9

[channel]
phase_bits = 6
attenuator_bits = 6
attenuator_step_db = 0.5
"""


def line(count, parts=FINE, element=None, **known):
    patterns = layouts.line(count, HALF_WAVE_M, element=element or Element())
    return Synthesiser(Array(patterns=patterns, **known), parts, FREQUENCY_HZ)


def configured(folder, more="", patterns=None):
    """Write a configuration, by default of 16 cosine elements in a line, and return its path."""
    patterns = patterns or layouts.line(16, HALF_WAVE_M, element=COSINE)
    Store(folder / "store", create=True).add(Array(patterns=patterns))
    (folder / "array.toml").write_text(CONFIG + more)
    return folder / "array.toml"
