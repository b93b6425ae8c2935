"""The report of a calibration campaign: one HTML file that needs no other."""

from ._page import write_report

__all__ = ["write_report"]
