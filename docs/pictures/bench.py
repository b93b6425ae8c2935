"""Make `bench.png`. From the project's root: python -m docs.pictures.bench."""

from pathlib import Path

from ._diagram import CONTROL, SIGNAL, box, label, sheet, wire

axes = sheet(100, 50)
box(axes, 13, 20, 22, 10, "Computer", "beamctl")
box(axes, 50, 43, 26, 10, "Network analyser", "[receiver]")
box(axes, 50, 20, 26, 10, "Array", "[[device]]")
box(axes, 50, 7, 26, 10, "Positioner", "[positioner]")
box(axes, 89, 20, 19, 10, "Probe", "[campaign]")
wire(axes, [(50, 12), (50, 15)], "#334155")

wire(axes, [(13, 25), (13, 43), (37, 43)], CONTROL)
label(axes, 25, 45, "readings", CONTROL)
wire(axes, [(24, 20), (37, 20)], CONTROL)
label(axes, 30.5, 22, "codes", CONTROL)
wire(axes, [(13, 15), (13, 7), (37, 7)], CONTROL)
label(axes, 25, 9, "angles", CONTROL)

wire(axes, [(50, 38), (50, 25)], SIGNAL, arrow=True)
label(axes, 60.5, 32, "port 1 to the feed", SIGNAL)
wire(axes, [(63, 20), (79.5, 20)], SIGNAL, arrow=True, style="--")
label(axes, 71, 22.5, "over the air", SIGNAL)
wire(axes, [(89, 25), (89, 43), (63, 43)], SIGNAL, arrow=True)
label(axes, 77, 45, "to port 2", SIGNAL)

axes.figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
