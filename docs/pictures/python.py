"""Make `python_cut.png` and `python_plots.png` by running the Python page's own text.

From the project's root: python -m docs.pictures.python
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

from tests.manual import blocks, run_python
from tests.outside import ROOT

PICTURES = {"Plot a beam with a null": "python_cut.png", "Plots": "python_plots.png"}

plt.switch_backend("agg")
plt.rcParams["figure.figsize"] = (7, 3.6)
with tempfile.TemporaryDirectory() as folder:
    Path(folder, "examples").symlink_to(ROOT / "examples")
    names = {}
    for section, picture in PICTURES.items():
        (block,) = blocks("tutorials/python.md", "python", section)
        run_python(block, folder, names)
        plt.gcf().savefig(Path(__file__).with_name(picture), dpi=100)
