"""Pictures of beams and calibrations. Matplotlib is imported only when one is drawn."""

from ._beam import plot_beam
from ._calibration import plot_calibration
from ._captions import name_direction
from ._comparison import plot_comparison
from ._files import image_format

__all__ = ["image_format", "name_direction", "plot_beam", "plot_calibration", "plot_comparison"]
