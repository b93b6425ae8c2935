"""The reports of a calibration and of a measured beam: each one HTML file that needs no other."""

from ._channels import Channels
from ._page import write_report

__all__ = ["Channels", "write_report"]
