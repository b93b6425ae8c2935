"""Make `daisy_chain.png`. From the project's root: python -m docs.pictures.daisy_chain."""

from pathlib import Path

from ._diagram import CONTROL, SIGNAL, box, label, sheet, wire

axes = sheet(112, 43)
box(axes, 8, 27, 15, 24, "SPIDriver")
wire(axes, [(15, 37), (110, 37)], CONTROL)
label(axes, 27, 39.5, "SCK, and A to latch", CONTROL)
label(axes, 19.5, 30, "MOSI", SIGNAL)

data_from = 15.5
for port, left in enumerate((33, 77)):
    right = left + 21
    for x, width, name in ((left, 19, "MAPS-010164"), (right, 14, "74HC595")):
        box(axes, x, 27, width, 9, name, f"port {port}")
        wire(axes, [(x, 37), (x, 31)], CONTROL)
        wire(axes, [(data_from, 27), (x - width / 2, 27)], SIGNAL, arrow=True)
        data_from = x + width / 2
    box(axes, right, 8, 14, 9, "PE4312", f"port {port}")
    for bit in range(6):
        x = right - 3.75 + 1.5 * bit
        wire(axes, [(x, 23), (x, 12)], SIGNAL)
    label(axes, right - 11, 17, "QA to QF", SIGNAL)
wire(axes, [(data_from, 27), (111, 27)], SIGNAL, arrow=True, style=":")

axes.figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
